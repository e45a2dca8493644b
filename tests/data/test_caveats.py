"""A run says so where it rests on a made forecast, on averaged peaks or on a free first step."""

import json
import warnings

import gymnasium as gym
import numpy as np
import pytest

from ies_gym.agents import benchmark
from ies_gym.agents.training.config import TrainConfig
from ies_gym.data import Case, Hub, Timeseries, load_case, save_case
from ies_gym.oracle import solve
from ies_gym.planning import plan
from tests.commands import run

SIZED = {"bounds": [0, 200], "capital_cost": 365, "lifetime": 10}
RUNS = {
    "make": lambda case, **asked: gym.make("IESHub-v0", case=case, **asked).reset(seed=0),
    "make_vec": lambda case, **asked: gym.make_vec("IESHub-v0", 2, case=case, **asked),
    "solve": lambda case, **asked: solve(case, 1, **asked),
    "plan": lambda case, **asked: plan(case, "milp", **asked),
    "benchmark": lambda case, **asked: benchmark(["mpc", "oracle"], case, episodes=1, **asked),
    "train": lambda case, **asked: TrainConfig(**asked).for_case(case),
}


def site(load, grid=(), **parts):
    hub = {
        "loads": {"power": "load"},
        "markets": {"grid": {"carrier": "power", "buy": 0.3, **dict(grid)}},
        "stores": {"battery": {"carrier": "power", "capacity": 0, **SIZED}},
    }
    return Case(Hub.checked(hub | parts), Timeseries({"load": load}), currency="EUR")


def measured(method):
    return load_case(site(np.random.default_rng(0).uniform(50, 150, (3, 24))), forecast=method)


def spiky():
    load = np.full((1, 96), 100.0)
    load[0, 41] = 300
    return site(load, {"demand_charge": 10, "billing_days": 1})


def engine(hours):
    unit = {"capacity": 100, "outputs": {"power": 1}, "cost": 0.1, "committable": True, "min_load": 0.5}
    load = np.where(np.arange(24) < hours, 100, 0)
    return site(load, stores={}, converters={"engine": unit | SIZED | {"start_cost": 200}})


def said(name, case, **asked):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = RUNS[name](case, **asked)
    return " ".join([*(str(one.message) for one in caught), *getattr(result, "notes", ())])


def printed(command, case, folder, *flags):
    result = run(command, "--case", save_case(case, folder / "site.toml"), *flags)
    return result.out + result.err


@pytest.mark.parametrize("name", RUNS)
def test_a_made_forecast_runs_with_a_warning_unless_loads_are_stated(name):
    for method in ("persistence", "regression"):
        assert 'loads="actual"' in said(name, measured(method))
    for loads in ("forecast", "actual"):
        assert 'loads="actual"' not in said(name, measured("regression"), loads=loads)


@pytest.mark.parametrize(
    "command", [["solve"], ["plan", "--method", "milp"], ["benchmark", "--policy", "rule"]]
)
def test_the_commands_name_the_flag(command, tmp_path):
    case = measured("regression")
    assert "(--loads actual)" in printed(command[0], case, tmp_path, *command[1:])
    assert "(--loads actual)" not in printed(command[0], case, tmp_path, *command[1:], "--loads", "forecast")


@pytest.mark.parametrize("name", RUNS)
def test_a_demand_charge_on_averaged_steps_gets_a_note(name):
    assert "load reaches 300 for 15 minutes, but 150 as a mean" in said(name, spiky())
    assert "--step-minutes" not in said(name, spiky(), step_minutes=15)


def test_check_shows_the_maximum_of_the_file(tmp_path):
    report = json.loads(run("check", save_case(spiky(), tmp_path / "site.toml"), "--json").out)
    assert report["columns"][0]["max"] == 300
    assert "--step-minutes 15" in report["notes"][-1]


@pytest.mark.parametrize("name", ["solve", "plan", "benchmark"])
def test_a_start_in_the_free_first_step_gets_a_note(name):
    assert "leaves out a start of 200 EUR" in said(name, engine(6))
    assert "first step" not in said(name, engine(24))


def test_the_solve_command_notes_it_too(tmp_path):
    assert "leaves out a start of 200 EUR" in printed("solve", engine(6), tmp_path)
