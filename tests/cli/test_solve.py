import errno
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from ies_gym.data import load_case, save_case
from ies_gym.nine.audit import BALANCES
from ies_gym.oracle import audit
from ies_gym.oracle import solver as fast
from ies_gym.oracle.search import compiled
from tests.commands import run
from tests.random_cases import V1_FEATURES, flat_case, random_case, random_v1_case


@pytest.mark.parametrize("loads", ["forecast", "actual"])
def test_the_saved_schedule_costs_what_the_command_reports(tmp_path, paper, loads):
    result = run("solve", "--loads", loads, "--json", "--out", tmp_path / "schedule.csv").json
    table = pd.read_csv(tmp_path / "schedule.csv")
    assert [day["day"] for day in result["days"]] == [1, 2, 3, 4]
    assert result["total"] == pytest.approx(sum(day["total"] for day in result["days"]))
    for day in result["days"]:
        checked = audit(paper, day["day"], table[table.day == day["day"]], loads=loads)
        assert not checked.violated()
        assert (checked.direct, checked.emission) == pytest.approx((day["direct"], day["emission"]))


def test_sampled_days_are_those_of_the_benchmark():
    shared = ["--loads", "sampled", "--seed", 5, "--json"]
    optimum = run("benchmark", "--policy", "oracle", "--episodes", 4, *shared).json["optimum"]
    assert run("solve", *shared).json["total"] == pytest.approx(4 * optimum)


def test_an_impossible_day_is_explained(tmp_path):
    save_case(flat_case(600, 0, 0, only={}), tmp_path / "small.toml")
    out = run("solve", "--case", tmp_path / "small.toml").out
    assert "Day 1 is not served in full: hour 1: 100 kWh of electricity unserved" in out


def test_ctrl_c_while_the_model_is_built_prints_no_error(monkeypatch, caplog):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("ies_gym.oracle.model.Inputs.at", interrupted)
    monkeypatch.setattr(compiled, "_compiled", compiled._compiled.__wrapped__)
    assert (run("solve"), caplog.text) == ((130, "", ""), "")


def test_a_failed_run_leaves_an_old_file_alone(tmp_path):
    (tmp_path / "schedule.csv").write_text("old")
    result = run("solve", "--day", 9, "--out", tmp_path / "schedule.csv")
    assert result.status == 2
    assert "day must be a whole number from 1 to 4" in result.err
    assert (tmp_path / "schedule.csv").read_text() == "old"


def test_a_name_that_the_console_cannot_show_is_escaped(tmp_path):
    save_case(replace(flat_case(100, 0, 0, only={}), name="园区"), tmp_path / "site.toml")
    command = [sys.executable, "-m", "ies_gym.cli", "solve", "--case", tmp_path / "site.toml"]
    assert rb"\u56ed\u533a" in subprocess.check_output(
        command, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    """Five days of a plant with every key of v1, in dollars."""
    path = tmp_path_factory.mktemp("market") / "site.toml"
    save_case(replace(random_v1_case(4, 5, 30, V1_FEATURES), currency="USD", exchange_rate=7), path)
    return path


def test_episodes_are_consecutive_and_their_schedules_pass_the_audit(tmp_path, market):
    flags = ["--days", 2, "--step-minutes", 30, "--json", "--out", tmp_path / "schedule.csv"]
    ran, case = run("solve", "--case", market, *flags), load_case(market)
    result, table = ran.json, pd.read_csv(tmp_path / "schedule.csv")
    assert ([episode["day"] for episode in result["days"]], result["left_over_days"]) == ([1, 3], [5])
    assert "1 of the days fill no whole episode" in ran.err
    assert (result["version"], result["currency"], result["bound"]) == (2, "USD", result["total"])
    assert table.iloc[-1][["step", "day", "hour", "minute", "version"]].tolist() == [96, 4, 24, 30, 2]
    audits = [audit(case, first, rows, days=2, step_minutes=30) for first, rows in table.groupby("episode")]
    assert sum(one.total for one in audits) == pytest.approx(result["total"])
    assert all(set(one.violated()) <= set(BALANCES) for one in audits)


def test_v1_on_the_papers_case_costs_the_same_and_v0_keeps_its_keys():
    v0, v1 = run("solve", "--json").json, run("solve", "--env", "v1", "--json").json
    assert v1["total"] == v0["total"]
    assert set(v1) - set(v0) == {
        "env_id",
        "episode_days",
        "step_minutes",
        "currency",
        "left_over_days",
        "bound",
    }


def test_an_unproven_optimum_is_shown_with_its_bound(tmp_path, monkeypatch):
    monkeypatch.setattr(fast, "MOST_NODES", 1)
    save_case(random_case(8), tmp_path / "site.toml")
    ran = run("solve", "--case", tmp_path / "site.toml")
    assert "the optimum lies between the bound and the total" in ran.out
    assert "warning: the search reached its limit" in ran.err
    assert max(map(len, ran.out.splitlines())) < 140


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--env", "v0"], "use IESDispatch-v1"),
        (["--days", 6], "too long"),
        (["--days", 0], "days must be a whole number"),
        (["--days", 2, "--day", 5], "end after the last day"),
        (["--step-minutes", 20], "60, 30 or 15"),
    ],
)
def test_contradictory_flags_are_refused(market, flags, cause):
    ran = run("solve", "--case", market, *flags)
    assert ran.status == 2
    assert cause in ran.err


def test_the_cases_own_table_is_not_overwritten(market):
    (table,) = market.parent.glob("*.csv")
    before = table.read_bytes()
    assert "which is an input" in run("solve", "--case", market, "--out", table).err
    assert table.read_bytes() == before


def test_the_result_is_shown_even_if_it_cannot_be_saved(tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_text", full)
    ran = run("solve", "--day", 2, "--out", tmp_path / "schedule.csv")
    assert "18307.61" in ran.out
    assert "No space left" in ran.err
