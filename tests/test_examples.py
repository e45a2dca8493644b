import re
import runpy
import sys
from pathlib import Path

EXAMPLES = Path(__file__).parent.parent / "examples"


def output(name, capsys, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    return capsys.readouterr().out


def gaps(table, *names):
    return [float(re.search(rf"^{name} +\S+ +(\S+)", table, re.M)[1]) for name in names]


def test_stable_baselines3_on_a_task(capsys, monkeypatch):
    table = output("sb3_on_a_task.py", capsys, monkeypatch, "PaperDay", "1000")
    assert table.startswith("PaperDay")
    assert all(0 < gap < 30 for gap in gaps(table, "ppo", "rule"))


def test_a_policy_of_ones_own(capsys, monkeypatch):
    own, mpc = gaps(output("own_policy.py", capsys, monkeypatch), "PriceFollower", "mpc")
    assert 0 <= mpc < own < 10


def test_a_constraint_of_ones_own(capsys, monkeypatch):
    text = output("own_constraint.py", capsys, monkeypatch)
    free, limited = (map(float, line) for line in re.findall(r"([\d.]+) CNY, peak (\d+) kW", text))
    (free_cost, free_peak), (limited_cost, limited_peak) = free, limited
    assert free_peak > limited_peak == 300
    assert free_cost < limited_cost
    assert "Shortfall: 0 kWh\nEquations violated: none" in text
