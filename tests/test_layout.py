import importlib
import shutil
import subprocess
import sys

import pytest

from ies_gym._moved import MOVED
from ies_gym.cli import app
from tests.commands import run
from tests.conftest import ROOT


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_a_released_module_name_still_imports(old, new):
    assert importlib.import_module(old) is importlib.import_module(new)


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
