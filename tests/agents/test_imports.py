"""A policy is scored as it now is, whatever ran before it."""

import copy
import importlib
import sys
import sysconfig
import time

import pytest

from ies_gym import parallel
from ies_gym.agents import benchmark, load_policy

LEVEL = "LEVEL = {}\ndef act(seen): return [LEVEL] * 9\n"
LAZY = "def act(seen):\n    import lazy_level\n    return lazy_level.act(seen)\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    yield tmp_path
    for name in ("own_level", "lazy_level"):
        sys.modules.pop(name, None)


def costs(policies, episodes=1, **settings):
    return [one.mean_cost for one in benchmark(policies, episodes=episodes, **settings).policies]


def level(value, episodes=1):
    return costs(lambda seen: [value] * 9, episodes)[0]


def test_workers_score_the_code_as_it_now_is(folder):
    sys.path.append(str(folder))
    (folder / "policy.py").write_text(LAZY)
    for value in (0.0, 0.5):
        for name in ("own_level", "lazy_level"):
            (folder / f"{name}.py").write_text(LEVEL.format(value))
        importlib.invalidate_caches()
        module = importlib.reload(importlib.import_module("own_level"))
        assert costs([module.act, f"{folder}/policy.py:act"], 32, jobs=2) == [level(value, 32)] * 2
    module.LEVEL = -0.5  # which no import of the file would see
    assert costs(module.act, jobs=2) == [level(-0.5)]


def test_what_a_files_function_imported_is_not_kept_for_the_next_run(folder):
    for place, value in (("a", 0.0), ("a", 0.5), ("b", -0.5)):
        (folder / place).mkdir(exist_ok=True)
        (folder / place / "policy.py").write_text(LAZY)
        (folder / place / "lazy_level.py").write_text(LEVEL.format(value))
        assert costs(f"{folder / place}/policy.py:act") == [level(value)]


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize("name", ["act", "Own"])
def test_files_in_one_run_import_their_own_neighbours_while_they_play(folder, jobs, name):
    """Here it is a neighbour's function that imports another, which no look at the file could tell."""
    for place, value in (("a", 0.0), ("b", 0.5)):
        (folder / place).mkdir()
        (folder / place / "lazy_level.py").write_text(LEVEL.format(value))
        (folder / place / "own_level.py").write_text(LAZY)
        (folder / place / "policy.py").write_text(
            "def act(seen):\n    import own_level\n    return own_level.act(seen)\n"
            "class Own:\n    def predict(self, seen): return act(seen)\n"
        )
    policies = [f"{folder / place}/policy.py:{name}" for place in "ab"]
    assert costs(policies, 3, jobs=jobs) == [level(0.0, 3), level(0.5, 3)]


def test_a_tasks_error_waits_for_the_results_before_it():
    def slow_or_failing(number):
        time.sleep(number)
        return 1 / number

    done = []
    with parallel.workers(2) as mapper, pytest.raises(ZeroDivisionError):
        done.extend(mapper(slow_or_failing, [2, 0]))
    assert done == [0.5]


SHAPES = """
import importlib
from dataclasses import dataclass
from types import SimpleNamespace

def act(seen):
    import lazy_level
    return lazy_level.act(seen)

@dataclass(frozen=True, slots=True)
class Frozen:
    def predict(self, seen): return importlib.import_module("lazy_level").act(seen), None

class Called:
    env_settings = {"safety": "hourly"}
    def __call__(self, seen): return act(seen)

bare = SimpleNamespace(predict=lambda seen: (act(seen), None))
"""


@pytest.mark.parametrize("name", ["act", "Frozen", "Called", "bare"])
def test_loaded_policies_keep_their_own_neighbours_in_any_loop(folder, name):
    for place, value in (("a", 0.0), ("b", 0.5), ("mine", -0.5)):
        (folder / place).mkdir()
        (folder / place / "lazy_level.py").write_text(LEVEL.format(value))
        (folder / place / "policy.py").write_text(SHAPES)
    a, b = (load_policy(f"{folder / place}/policy.py:{name}") for place in "ab")
    assert [one.predict(None)[0][0] for one in (a, b, a, b)] == [0.0, 0.5, 0.0, 0.5]
    sys.path.insert(0, str(folder / "mine"))
    mine = importlib.import_module("lazy_level")
    again = load_policy(f"{folder}/a/policy.py:{name}")
    assert [one.predict(None)[0][0] for one in (again, b, copy.deepcopy(a))] == [0.0, 0.5, 0.0]
    assert (mine.LEVEL, sys.modules["lazy_level"]) == (-0.5, mine)
    assert getattr(a, "env_settings", {}) == ({"safety": "hourly"} if name == "Called" else {})


def test_workers_score_a_loaded_file_as_it_was_loaded(folder):
    (file := folder / "policy.py").write_text(LEVEL.format(0.5))
    policy = load_policy(f"{file}:act")
    file.write_text(LEVEL.format(0.0))
    assert costs(policy, jobs=2) == [level(0.5)]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_linked_python_sends_only_the_users_code_by_value(folder, monkeypatch):
    """As under Homebrew, where the standard modules' files do not begin with `sys.base_prefix`."""
    (folder / "link").symlink_to(sysconfig.get_path("stdlib"))
    monkeypatch.setattr(sysconfig, "get_path", lambda name: str(folder / "link"))
    sys.path.append(str(folder))
    code = "import logging\nLEVEL = 0.0\ndef act(seen): return logging.debug(seen) or [LEVEL] * 9"
    (folder / "own_level.py").write_text(code)
    module = importlib.import_module("own_level")
    module.LEVEL = 0.5
    assert costs(module.act, jobs=2) == [level(0.5)]


@pytest.mark.parametrize("obstacle", ["threading.Lock()", "Unopenable()"])
def test_code_that_workers_must_import_from_disk_is_warned_of(folder, obstacle):
    sys.path.append(str(folder))
    (folder / "own_level.py").write_text(
        "import threading\nclass Unopenable:\n    def __reduce__(self): return int, ('x',)\n"
        f"HELD = {obstacle}\ndef double(number): return 2 * number if HELD else 0\n"
    )
    with parallel.workers(2) as mapper, pytest.warns(RuntimeWarning, match="import it from its files"):
        assert [*mapper(importlib.import_module("own_level").double, [1, 2])] == [2, 4]
