"""The released layouts, and the notice of a compilation."""

import os
import runpy
import subprocess
import sys

from ies_gym.data import DECLARED, Series
from ies_gym.nine.kernel import observation as layout

PROGRAM = """
from ies_gym.engine.compile import entry_point

@entry_point
def double(x):
    return 2 * x

@entry_point
def half(x):
    return x / 2

print(half(double(3)))
"""


def test_declaring_a_series_changes_no_released_observation(monkeypatch):
    released = layout.V0_LAYOUT, layout.v1_layout(15)
    spaces = [one.space() for one in released]
    monkeypatch.setitem(
        DECLARED, "water_price", Series("water_price", "price", "money/m3", "", absent="gas_price")
    )
    again = runpy.run_path(layout.__file__, run_name=f"{layout.__name__}_again")
    now = again["V0_LAYOUT"], again["v1_layout"](15)
    assert [one.names for one in now] == [one.names for one in released]
    assert [one.space() for one in now] == spaces


def test_only_a_process_that_compiles_says_so_and_only_once(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DISABLE_JIT": "0"}
    first, second = (
        subprocess.run(
            [sys.executable, tmp_path / "program.py"],
            capture_output=True,
            text=True,
            env=variables,
            check=True,
        )
        for _ in range(2)
    )
    assert first.stdout == second.stdout == "3.0\n"
    assert ["compiling" in line for line in first.stderr.splitlines()] == [True]
    assert second.stderr == ""
