import os
import subprocess
import sys
from dataclasses import replace

import pandas as pd
import pytest

from ies_gym.data import save_case
from ies_gym.oracle import audit
from tests.commands import run
from tests.random_cases import flat_case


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
