"""The baselines, training and the commands on generated hubs with the keys of case version 4."""

import json
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from benchmarks.generated_plants import generated
from ies_gym import ENV_ID, HUB_ID
from ies_gym.agents import benchmark, compare, fit_hedge, train
from ies_gym.agents.training.validation import has_slow_store
from ies_gym.constrained import ShortfallCost
from ies_gym.data import HubState, InputError, load_case, save_case
from ies_gym.env import HubEnv
from ies_gym.oracle import solve
from ies_gym.planning import plan
from tests.commands import run
from tests.conftest import ROOT
from tests.random_hubs import LATER_FEATURES, random_hub

PLANTS = ROOT / "examples" / "plants"
FEATURES = [*LATER_FEATURES, "committable", "ramp", "min_load", "sale", "vent", "actuals", "demand_charge"]


@pytest.fixture(scope="module")
def works():
    return random_hub(3, 3, features=FEATURES)


def test_every_baseline_runs_and_none_beats_the_oracle(works):
    names = ["oracle", "rule", "greedy", "day-ahead", "mpc"]
    results = benchmark(names, works, loads="actual", episodes=1)
    assert results["oracle"].mean_cost == pytest.approx(results.optimum, rel=1e-3)
    assert all(results[name].mean_cost >= results.optimum for name in names[1:])
    assert results["mpc"].mean_cost < results["rule"].mean_cost
    by_kind = results["mpc"].breakdown.cost_by_kind
    assert sum(by_kind.values()) == pytest.approx(results["mpc"].mean_cost)
    assert by_kind["emissions"] == pytest.approx(
        works.plant.carbon_price * results["mpc"].emissions_kg / 1000
    )
    assert "CO2" in str(results)
    assert "emissions_kg" in str(compare([results]))


def test_hedged_is_fitted_to_each_charge_in_its_own_unit():
    shop = load_case(PLANTS / "shop.toml")
    day, tried = replace(shop, profiles=shop.profiles.select([1])), []
    fit_hedge(day, 1, lambda hedge, cost: tried.append(hedge))
    floors = {name: peak.floor for hedge in reversed(tried) for name, peak in hedge.peaks.items()}
    # The summer's rate is a column, so its peak is in money. The fit runs on loads with sampled errors.
    assert floors == pytest.approx({"grid_facility": 0.9 * 115, "grid_summer": 0.9 * 100 * 24.5}, rel=0.05)


def test_the_report_shows_cost_against_co2(tmp_path):
    benchmark(["rule", "oracle"], PLANTS / "engine.toml", episodes=1, report=tmp_path / "report.html")
    assert "Cost against CO2" in (tmp_path / "report.html").read_text()


def test_mpc_and_a_trained_agent_hold_several_peaks_down():
    pytest.importorskip("torch")
    shop, settings = load_case(PLANTS / "shop.toml"), {"days": 7, "loads": "forecast"}
    agent = train(shop, steps=600, **settings)
    results = benchmark({"rule": "rule", "mpc": "mpc", "agent": agent}, shop, **settings)
    assert results["mpc"].saving_percent > 90
    assert results["agent"].saving_percent > 60


def test_the_default_method_trains_on_every_key(works):
    pytest.importorskip("torch")
    agent = train(works, loads="actual", steps=100)
    assert [one["horizon_hours"] for one in agent.card.training["horizons"]] == [0, 6, 36]
    assert benchmark(agent, works, loads="actual", episodes=1).policies[0].gap_percent >= 0


@pytest.mark.parametrize(
    ("name", "is_slow"), [("hydrogen_valley", True), ("heat_pit", True), ("dairy", False)]
)
def test_a_seasonal_store_is_told_from_a_daily_one(name, is_slow):
    assert has_slow_store(generated(name)) == is_slow


def test_a_sized_plant_costs_what_solve_finds_and_no_neighbour_less():
    case = random_hub(3, 1, features=FEATURES, without=["initial_level"])
    sized = {"bounds": [20, 400], "capital_cost": 150, "lifetime": 10}
    case = load_case(case, converters={"unit": sized, "maker_0": sized}, stores={"tank_0": sized})
    best = plan(case, method="milp")
    chosen = best.case.plant.capacities

    def total(**changes):
        other = case.with_capacities(dict(chosen) | changes)
        return other.plant.investment + solve(other, 1).total

    assert best.result.total == pytest.approx(total(), rel=1e-6)
    for name, factor in [(name, factor) for name in ("unit", "maker_0", "tank_0") for factor in (0.9, 1.1)]:
        assert total(**{name: float(np.clip(factor * chosen[name], 20, 400))}) >= best.result.bound


def test_the_commands_take_every_key(works, tmp_path):
    save_case(works, path := tmp_path / "works.toml")
    assert load_case(path).digest() == works.digest()
    run("init", tmp_path / "copy.toml", "--case", path)
    assert load_case(tmp_path / "copy.toml").plant == works.plant
    run("check", path, "--plot", tmp_path / "wiring.png")
    shown = run("solve", "--case", path, "--day", 3, "--plot", tmp_path / "dispatch.png").out
    assert all(text in shown for text in ("CO2 kg", "The bill of grid", "2024-03-01"))
    (episode,) = json.loads(run("solve", "--case", PLANTS / "shop.toml", "--days", 14, "--json").out)["days"]
    assert [list(bill["demand_charges"]) for bill in episode["bills"]] == [["facility", "summer"]] * 2
    assert sum(bill["total"] for bill in episode["bills"]) == pytest.approx(episode["direct"], rel=1e-4)


def test_emissions_can_be_the_constraint(works):
    env = ShortfallCost(gym.make(HUB_ID, case=works, reward_scale=1), cost_scale=2, constraint="emissions")
    env.reset(seed=0)
    _, reward, cost, _, _, info = env.step(env.action_space.sample())
    assert (reward, cost) == pytest.approx((info["emission_cost"] - info["money"], 2 * info["emissions_kg"]))
    with pytest.raises(InputError, match="needs a hub that states some"):
        ShortfallCost(gym.make(ENV_ID), constraint="emissions")


def test_an_episode_begins_from_any_state(works):
    env, level = HubEnv(works), 0.8 * works.plant.converters["unit"].capacity
    opening = HubState.opening(works.plant)
    state = {
        "tank_0_energy": 0.5 * opening.energy["tank_0"],
        "unit": level,
        "unit_held": 2,
        "grid_any_peak": 50,
    }
    env.reset(options={"day": 1, "state": state})
    start = env.state
    assert (start.energy["tank_0"], start.level["unit"], start.peak["grid_any"]) == (
        state["tank_0_energy"],
        level,
        50,
    )
    best = solve(works, 1, start=start)
    costs = [env.step(env.action_for(best.dispatch(step), np.float64))[4]["cost"] for step in range(1, 25)]
    assert sum(costs) == pytest.approx(best.total, rel=1e-6)
    env.reset(options={"day": 1})
    assert env.state.energy == opening.energy

    envs = gym.make_vec(HUB_ID, 3, case=works)
    envs.reset(options={"state": [state, None, start]})
    assert [envs.unwrapped.state_of(index).peak["grid_any"] for index in range(3)] == [50, 0, 50]
    assert envs.step(envs.action_space.sample())[4]["emissions_kg"].min() > 0


@pytest.mark.parametrize(
    ("env_id", "state", "message"),
    [
        (HUB_ID, {"batery_energy": 1}, "did you mean 'battery_energy'"),
        (HUB_ID, {"battery_energy": 1e7}, "battery_energy is 1e\\+07, but"),
        (HUB_ID, {"battery_energy": float("nan")}, "battery_energy must be a finite number"),
        (HUB_ID, 5, "state must map"),
        (ENV_ID, {"battery_energy": 1}, "needs IESHub-v0"),
    ],
)
def test_a_bad_state_is_refused(env_id, state, message):
    with pytest.raises(InputError, match=message):
        gym.make(env_id).reset(options={"state": state})
