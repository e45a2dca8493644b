import importlib
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from ies_gym._moved import _LEAF_NAMES, MOVED
from ies_gym.cli import app
from tests.commands import run
from tests.conftest import ROOT


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_a_released_module_name_still_imports(old, new):
    assert importlib.import_module(old) is importlib.import_module(new)


def test_no_old_name_hides_a_module_of_today():
    """Importing `old.child` sets `child` on the package that `old` has become."""
    for old, new in MOVED.items():
        parent, _, child = old.rpartition(".")
        if parent in MOVED and (hidden := f"{MOVED[parent]}.{child}") != new:
            folder = Path(importlib.import_module(MOVED[parent]).__file__)
            assert folder.name != "__init__.py" or not folder.with_name(f"{child}.py").exists(), hidden


@pytest.mark.parametrize("module", _LEAF_NAMES)
def test_a_module_lists_and_gives_its_names_of_the_nine_device_plant(module):
    offering = importlib.import_module(f"ies_gym.{module}")
    for home, names in _LEAF_NAMES[module].items():
        for name in names.split():
            assert name in dir(offering)
            assert getattr(offering, name) is vars(importlib.import_module(f"ies_gym.nine.{home}"))[name]
    assert not hasattr(offering, "no_such_name")


def test_a_hub_is_loaded_and_solved_without_the_nine_device_plant():
    code = """
import sys, ies_gym
assert not {"torch", "pyomo", "matplotlib"} & set(sys.modules)
import ies_gym.agents, ies_gym.cli, ies_gym.planning, ies_gym.wrappers
assert not {"torch", "matplotlib"} & set(sys.modules)
from ies_gym.data import load_case
from ies_gym.oracle import audit, solve
case = load_case("district")
assert not audit(case, 1, solve(case, 1).schedule).violated()
print([name for name in sys.modules if name.startswith("ies_gym.nine")])
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_the_documented_module_runs():
    shown = subprocess.check_output([sys.executable, "-m", "ies_gym.oracle.calibrate", "--help"], text=True)
    assert "--steps" in shown


@pytest.mark.parametrize("command", [command.name for command in app.registered_commands])
def test_each_command_has_its_help(command):
    assert command in run("--help").out
    assert "--json" in run(command, "--help").out


def test_a_checkout_without_links_imports(tmp_path):
    linked = ("agents", "data", "oracle")
    for folder in ("ies_gym", *linked):
        shutil.copytree(
            ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__", *linked)
        )
    for folder in linked:
        (tmp_path / "ies_gym" / folder).write_text(f"../{folder}")  # what git writes in a link's place
    code = "import ies_gym.data as data; print(data.__file__, len(data.load_case()))"
    shown = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert shown.strip() == f"{tmp_path.resolve() / 'data' / '__init__.py'} 4"
