"""`SolarHome` and the microgrids against their authors' files and published costs."""

import re

import gymnasium as gym
import numpy as np
import pytest

from benchmarks import published
from ies_gym.agents import Results
from ies_gym.data import load_case, save_case
from ies_gym.data.built_in import pymgrid
from ies_gym.data.load import built_in_recipe
from ies_gym.env import env_for
from ies_gym.oracle import solve
from ies_gym.tasks import TASKS

SOLAR, MICROGRIDS = published.PUBLISHED.values()


def test_the_published_costs_cover_their_tasks():
    assert SOLAR.tasks + MICROGRIDS.tasks == list(TASKS)[8:]
    for one in (SOLAR, MICROGRIDS):
        assert {len(costs) for costs in one.costs.values()} == {len(one.tasks)}
        assert min(one.costs, key=lambda name: sum(one.costs[name])) == one.knows_future


def test_the_solar_home_gives_the_published_optimum_and_self_consumption_cost(solar_home_data):
    task = TASKS["SolarHome"]
    case = task.load()
    month = case.day(152, "actual", days=30, step_minutes=30)
    assert solve(case, month).total / 30 == pytest.approx(SOLAR.costs["perfect foresight"][0], abs=5e-7)
    env = env_for(case, split="test", **task.settings)
    env.reset(seed=0)
    surplus = 4 * month["pv_pu"] - month["electricity_kw"]
    cost = sum(env.step(np.array([kw / 16]))[4]["cost"] for kw in surplus)
    assert cost / 30 == pytest.approx(SOLAR.costs["self-consumption rule"][0], abs=5e-7)


@pytest.mark.parametrize("number", range(25))
def test_a_microgrid_has_its_authors_plant(number, pymgrid_data):
    folder = pymgrid_data / f"microgrid_{number}"
    text = (folder / f"microgrid_{number}.yaml").read_text()
    theirs = {key: float(value) for key, value in re.findall(r"(\w+): ([\d.]+)\n", text)}
    recipe = built_in_recipe(pymgrid.CASES[number])
    hub, battery = recipe.plant, recipe.plant.stores["battery"]
    ours = {
        "max_capacity": battery.capacity,
        "min_capacity": battery.capacity * battery.soc_min,
        "max_charge": battery.power,
        "max_discharge": battery.power,
        "efficiency": battery.efficiency,
        "battery_cost_cycle": battery.cost,
        "loss_load_cost": recipe.details.shortfall_price,
    }
    assert ("generator" in hub.converters, "grid" in hub.markets) == ("!Genset" in text, "!Grid" in text)
    if generator := hub.converters.get("generator"):
        ours |= {"running_max_production": generator.capacity, "running_min_production": generator.lowest}
        ours["genset_cost"] = generator.cost - theirs["co2_per_unit"] * theirs["cost_per_unit_co2"]
    if dump := hub.converters.get("overgeneration"):
        ours["overgeneration_cost"] = dump.cost
    if grid := hub.markets.get("grid"):
        series = np.loadtxt(next(folder.rglob("GridModule/*")), delimiter=",", skiprows=1)
        assert ((series[:, 2] == grid.sell).all(), series[:, 4].all()) == (True, dump is None)
        ours |= dict.fromkeys(("max_import", "max_export"), pymgrid.microgrids()[number].grid_kw)
    assert ours == pytest.approx({key: theirs[key] for key in ours})


def test_overgeneration_costs_1_a_kwh(pymgrid_data):
    env = gym.make("ies/Pymgrid19-v0", safety="hourly").unwrapped
    env.reset(options={"day": 1})
    load = env.case.day(1, "actual")["electricity_kw"][0]
    info = env.step(np.array([1.0, 1.0, 0.0]))[4]  # the generator at its highest, at midnight
    assert info["cost"] == pytest.approx(0.6 * 1529.1 + (1529.1 - load))


def test_a_saved_microgrid_names_its_base_and_copies_no_data(pymgrid_data, tmp_path):
    case = load_case("pymgrid-24").with_capacities({"battery": 1000})
    assert load_case(save_case(case, tmp_path / "plan.toml")).digest() == case.digest()
    assert [path.name for path in tmp_path.iterdir()] == ["plan.toml"]


def test_the_script_compares_over_the_published_window_and_resumes(pymgrid_data, tmp_path, capsys):
    arguments = ["--policy", "rule", "--folder", str(tmp_path), "--task", "Pymgrid13"]
    published.main(arguments)
    assert "saved" in capsys.readouterr().err
    # Its battery is of no use, so every policy has the published cost.
    ours = published.our_costs(MICROGRIDS, [run := published.Run("Pymgrid13", "rule", "test", tmp_path)])
    assert ours == pytest.approx(dict.fromkeys(ours, MICROGRIDS.costs["rule"][13]), abs=0.01)

    published.main([*arguments, "Pymgrid0"])
    out, err = capsys.readouterr()
    assert ("Pymgrid0" in err, "Pymgrid13" in err) == (True, False)
    assert "| Pymgrid0 | 346,679 | -0.06% | 350,157 | 382,500 | +10.33% | +9.24% |" in out
    assert "| Our `rule` | 4,314,198 | +0.84% | +0.76% |" in out

    Results.load(run.path).model_copy(update={"task_digest": "another"}).save(run.path)
    with pytest.raises(SystemExit, match="delete it"):
        published.main(arguments)
