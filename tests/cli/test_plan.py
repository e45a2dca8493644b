"""`ies-gym plan` and `reproduce`: policies, outputs, interruptions, and IESDispatch-v1."""

import errno
import json
import sys
import time
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import pytest

from ies_gym.agents import load_policy
from ies_gym.cli import common
from ies_gym.data import load_case, save_case
from ies_gym.oracle import solve
from ies_gym.planning import CapacityPlanning, GaPsoSettings, plan, problem
from tests.commands import run

QUICK = ("--population", 2, "--iterations", 1)
POLICIES = """
import numpy as np
print("loading")

def full_turbine(observation):
    print("acting")
    return np.array([1.0, 0.0, 0.0])

def broken(observation):
    return 1 / 0
"""
V1 = """
base = "paper"
currency = "EUR"
exchange_rate = 8
grid.limit = 900
chp = { committable = true, min_load = 0.4, start_cost = 5, vent = true, ramp = 400 }
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(POLICIES)
    Path("v1.toml").write_text(V1)


def test_a_policy_gets_its_settings_and_its_prints_stay_out_of_the_result():
    settings = ("--actions", "coupled", "--safety", "hourly")
    result = run("plan", "--policy", "mine.py:full_turbine", *settings, *QUICK, "--no-optimum", "--json")
    assert {"actions": "coupled", "safety": "hourly"}.items() <= result.json["settings"].items()
    assert {"loading", "acting"} <= set(result.err.split())
    env = gym.make("IESDispatch-v0", actions="coupled", safety="hourly")
    by_hand = CapacityPlanning(env, load_policy("mine.py:full_turbine")).evaluate(result.json["capacities"])
    assert result.json["total"] == by_hand.total


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--policy", "mine.py:broken", "--no-optimum"], "failed on day 1: ZeroDivisionError"),
        (["--policy", "pretrained", "--safety", "penalty"], "trained with safety"),
        (["--loads", "sampled", "--draws", 10**12], "draws must be a whole number from 1 to 25000"),
        (["--out", "x" * 300 + ".toml"], "too long"),
        (["--days", 5], "too long"),
        (["--days", 2, "--env", "v0"], "need IESDispatch-v1"),
        (["--case", "v1.toml", "--env", "v0"], "use IESDispatch-v1"),
    ],
)
def test_a_fault_is_explained(arguments, cause):
    result = run("plan", *QUICK, *arguments)
    assert (result.status, result.out) == (2, "")
    assert cause in result.err


@pytest.mark.parametrize(("policy", "noted"), [("pretrained", True), ("pretrained-sizing", False)])
def test_an_agent_of_one_plant_is_noted(policy, noted):
    assert ("one fixed plant" in run("plan", "--policy", policy, "--method", "milp").out) == noted


def test_neither_comments_nor_a_base_are_lost():
    Path("site.toml").write_text(text := 'base = "v1.toml"  # as the owner gave it\n')
    for out, cause in (("site.toml", "comments would be lost"), ("v1.toml", "which is an input")):
        result = run("plan", "--case", "site.toml", "--out", out)
        assert (result.status, result.out) == (2, "")
        assert cause in result.err
    assert (Path("site.toml").read_text(), Path("v1.toml").read_text()) == (text, V1)


@pytest.mark.parametrize("command", [["plan", "--method", "milp", "--out", "plan.toml"], ["reproduce"]])
def test_a_full_disk_does_not_hide_the_result(monkeypatch, command):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "replace", full)
    monkeypatch.setitem(sys.modules["ies_gym.planning.ga_pso"].VARIANTS, "paper", GaPsoSettings(iterations=0))
    result = run(*command)
    assert (result.status, "83825.74" in result.out) == (2, True)
    assert "No space left" in result.err


def test_reproduce_takes_any_name_and_refuses_other_money(monkeypatch):
    monkeypatch.setitem(sys.modules["ies_gym.planning.ga_pso"].VARIANTS, "paper", GaPsoSettings(iterations=0))
    Path("gas_$3_vs_$4.toml").write_text('base = "paper"\nprovenance = "$x^$"')
    figures = run("reproduce", "--case", "gas_$3_vs_$4.toml", "--json").json["figures"]
    assert [Path(path).stat().st_size > 0 for path in figures] == [True] * 9
    assert "tables are in CNY" in run("reproduce", "--case", "v1.toml").err


@pytest.mark.parametrize("as_json", [False, True])
def test_an_interrupted_search_prints_its_best_plant(monkeypatch, as_json):
    evaluate, seen = problem.PlanningProblem.evaluate, []

    def three(self, capacities):
        if len(seen) == 3:
            raise KeyboardInterrupt
        seen.append(evaluate(self, capacities))
        return seen[-1]

    monkeypatch.setattr(problem.PlanningProblem, "evaluate", three)
    result = run("plan", "--out", "plan.toml", *["--json"] * as_json)
    best = min(seen, key=lambda one: one.rank)
    assert (result.status, Path("plan.toml").exists()) == (130, False)
    if as_json:
        printed = json.loads(result.out)
        assert (printed["partial"], printed["total"]) == (True, best.total)
        assert printed["bound"] == pytest.approx(83825.74, abs=0.01)
    else:
        assert result.out.startswith("Partial")
        assert f"{best.total:.2f}" in result.out


def test_progress_gives_the_best_cost_and_the_bound(monkeypatch, capsys):
    labels = []
    found = plan(
        settings=GaPsoSettings(population=2, iterations=1), progress=lambda label, *_: labels.append(label)
    )
    assert f"GA-PSO, best {found.result.total:.2f}, bound {found.optimum.total:.2f} CNY" in labels
    monkeypatch.setattr(common, "QUIET_SECONDS", 0.01)
    with common.labelled_progress() as update:
        update("MILP", 0, 1)
        update("MILP, bound 3", 0, 1)
        while "bound 3" not in capsys.readouterr().err:  # told while the solver gives no sign
            time.sleep(0.01)


def test_a_v1_plan_is_what_solve_finds_and_no_search_beats_its_bound():
    horizon = ("--days", 2, "--step-minutes", 30)
    save_case(load_case("v1.toml", day_weights=[1, 3, 0, 0]), "two.toml")
    exact = run(
        "plan", "--case", "two.toml", "--method", "milp", *horizon, "--out", "plan.toml", "--json"
    ).json
    assert (exact["currency"], exact["settings"]["env_id"]) == ("EUR", "IESDispatch-v1")
    assert exact["operating"] == pytest.approx(
        2 * solve(load_case("plan.toml"), 1, days=2, step_minutes=30).total
    )
    assert exact["bound"] == pytest.approx(exact["total"], rel=1e-4)
    for policy in ("oracle", "rule"):
        searched = run(
            "plan", "--case", "two.toml", "--policy", policy, *horizon, *QUICK, "--no-optimum", "--json"
        )
        assert searched.json["total"] > exact["bound"]


def test_a_long_committable_case_states_its_bounds(monkeypatch):
    monkeypatch.setattr("ies_gym.oracle.sizing.search.MOST_DAYS_COMMITTED", 0)
    year = load_case(
        "synthetic", chp={"committable": True, "min_load": 0.6, "no_load_fuel": 0.3, "ramp": 400}
    )
    save_case(replace(year, profiles=year.profiles.select(range(1, 365, 19))), "long.toml")
    result = run("plan", "--case", "long.toml", "--method", "milp", "--representative-days", 2, "--json").json
    few = result["representative"]
    assert len(few["days"]) < 10
    assert few["bound"] <= few["total"]
    assert result["bound"] < result["optimum"]["total"] <= result["total"]
    assert result["gap_percent"] == pytest.approx(100 * (result["total"] / result["bound"] - 1))
