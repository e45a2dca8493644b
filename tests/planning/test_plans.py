"""`ies-gym plan` and the planning API on hubs."""

import tomllib
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from ies_gym.agents import load_policy
from ies_gym.data import InputError, PerDevice, load_case, save_case
from ies_gym.oracle import solve
from ies_gym.planning import CapacityPlanning, GaPsoSettings, plan
from tests.commands import run
from tests.oracle.test_sizing import plannable

QUICK = ("--population", 3, "--iterations", 1)
SITE = """
version = 3
profiles = "site.csv"
currency = "EUR"
loads = { power = "load_kw" }
markets.grid = { carrier = "power", buy = "price", limit = "limit_kw" }
sources.diesel = { carrier = "power", capacity = 5, cost = 0.9 }

[sources."[bold]$pv$"]
carrier = "power"
capacity = 0
available = "sun"
bounds = [0, 400]
capital_cost = 900
lifetime = 20

[stores.cell]
carrier = "power"
capacity = 0
efficiency = 0.95
bounds = [0, 900]
capital_cost = 300
lifetime = 12
"""
PV = "[bold]$pv$"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Four days. On the second evening the grid fails, which nothing foretells."""
    monkeypatch.chdir(tmp_path)
    hour = np.arange(96)
    table = {
        "timestamp": pd.date_range("2024-05-01", periods=96, freq="h"),
        "load_kw": 60 + 20 * np.sin(hour / 4),
        "price": np.where(hour % 24 < 6, 0.02, 0.2),
        "sun": np.sin((hour % 24 - 6) * np.pi / 12).clip(min=0).round(3),
        "limit_kw": 150,
        "actual_limit_kw": np.where((hour >= 42) & (hour < 47), 0, 150),
    }
    pd.DataFrame(table).to_csv("site.csv", index=False)
    Path("site.toml").write_text(SITE)


def test_a_hubs_plan_is_a_version_3_case_that_costs_what_was_planned():
    asked = ("--case", "site.toml", "--loads", "actual")
    result = run("plan", *asked, "--method", "milp", "--out", "plan.toml", "--json").json
    planned = load_case("plan.toml")
    assert tomllib.loads(Path("plan.toml").read_text())["version"] == 3
    assert planned.plant.sizes() == result["capacities"]
    assert (result["capacities"]["diesel"], result["shortfall_kwh"], result["notes"]) == (5, 0, [])
    days = [solve(planned, day, loads="actual").total for day in planned.days()]
    assert result["total"] == pytest.approx(planned.plant.investment + np.mean(days), rel=1e-9)
    assert result["bound"] == result["total"]
    shown = run("plan", *asked, *QUICK).out
    assert f"{PV} (kW)" in shown
    assert "cell (kWh)" in shown
    assert shown.count("fixed") == 2


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("seed", "size"), [(13, 1e-3), (17, 1e3), (18, 1), (25, 1e-3), (35, 1)])
def test_ga_pso_never_beats_the_milp(seed, size):
    settings = GaPsoSettings(population=4, iterations=2, polish=2)
    found = plan(plannable(seed, size=size), settings=settings, seed=seed)
    assert found.optimum.unproven == found.optimum.unservable_kwh == 0
    assert found.result.rank >= (0, found.optimum.total - 1e-8 * abs(found.optimum.total))
    assert found.case.plant.sizes() == found.result.capacities


def test_a_hub_without_bounds_is_refused():
    Path("fixed.toml").write_text("\n".join(line for line in SITE.splitlines() if "bounds" not in line))
    result = run("plan", "--case", "fixed.toml")
    assert (result.status, result.out) == (2, "")
    assert "has nothing to size" in result.err


def test_a_hub_without_columns_or_actions_is_planned():
    Path("bare.toml").write_text(
        "version = 3\nloads.heat = 0.004\n"
        'sources.well = { carrier = "heat", capacity = 0, bounds = [0, 1], capital_cost = 90, lifetime = 9 }'
    )
    assert run("plan", "--case", "bare.toml", "--method", "milp", "--json").json["capacities"] == {
        "well": 0.004
    }
    assert "0.00400" in run("plan", "--case", "bare.toml", *QUICK).out


@pytest.mark.parametrize(
    ("change", "note", "cure"),
    [
        (("limit =", "demand_charge = 5, billing_days = 2, limit ="), "plan with --days 2", ["--days", 2]),
        (("limit =", "demand_charge = 5, limit ="), "plan with --days 4", ["--days", 4]),
        (("", ""), "plan with --loads actual", ["--loads", "actual"]),
        (("efficiency", "soc_end = 0.1\nefficiency"), "favours a large store", None),
    ],
)
def test_a_note_says_what_the_plan_misjudges(change, note, cure):
    Path("site.toml").write_text(SITE.replace(*change))
    arguments = ("plan", "--case", "site.toml", "--method", "milp")
    assert note in run(*arguments).out
    assert cure is None or note not in run(*arguments, *cure).out


def test_days_outside_every_episode_are_noted():
    with pytest.warns(UserWarning, match="1 of the 4 days"):
        plan("site.toml", "milp", loads="actual", days=3)


def test_the_wrapper_takes_the_parts_that_have_bounds():
    env = CapacityPlanning(gym.make("IESHub-v0", case="site.toml", safety="hourly"), random_capacities=True)
    assert (env.names, env.capacity_space.high.tolist()) == ((PV, "cell"), [400, 900])
    info = env.reset(options={"capacities": [10, 20]})[1]
    assert info["capacities"] == env.unwrapped.case.plant.sizes() == {"diesel": 5, PV: 10, "cell": 20}
    assert env.reset(seed=0)[1]["capacities"]["diesel"] == 5
    assert env.evaluate(info["capacities"]) == env.evaluate(np.float32([10, 20]))
    for capacities, cause in (({"diesel": 6}, "has no bounds"), ([1], "two numbers"), ([1, 901], "outside")):
        with pytest.raises(InputError, match=cause):
            env.evaluate(capacities)


def test_a_hub_is_sized_for_a_policy_on_any_number_of_processes():
    arguments = ("plan", "--case", "site.toml", "--policy", "rule", "--loads", "sampled", "--json", *QUICK)
    alone = run(*arguments).json
    assert alone == run(*arguments, "--jobs", 2).json
    assert alone["total"] > alone["bound"]


def test_the_controller_changes_the_best_plant():
    env = gym.make("IESHub-v0", case="site.toml")
    by_oracle, by_rule = CapacityPlanning(env), CapacityPlanning(env, load_policy("rule"))
    best = by_oracle.optimum()
    replayed = CapacityPlanning(env, load_policy("oracle")).evaluate(best.capacities)
    assert replayed.total == pytest.approx(best.total, rel=1e-6)
    # The rule leaves the store at rest, so it is better off without one.
    assert best.capacities["cell"] > 100
    without = by_rule.evaluate(best.capacities | {"cell": 0})
    assert best.total < without.total < by_rule.evaluate(best.capacities).total


def test_the_papers_plant_gets_one_plan_in_either_form(paper):
    usual, on_hub = plan(paper, "milp"), plan(paper, "milp", env_id="hub")
    translated = plan(save_case(paper.as_hub(), "hub.toml"), "milp")
    assert isinstance(usual.result.capacities, PerDevice)
    assert on_hub.case.plant == usual.case.plant
    assert translated.result.total == pytest.approx(usual.result.total, rel=1e-9)
