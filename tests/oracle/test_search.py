"""Long searches: their limits, progress, interruption and cache, and the quick schedules beside them."""

import _thread
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from ies_gym.data import Profiles, load_case
from ies_gym.oracle import SolverError, audit, solve
from ies_gym.oracle import solver as fast
from ies_gym.oracle.search import cache, highs
from ies_gym.oracle.search import milp as optimum
from tests.random_cases import flat_case, random_case, random_v1_case

HARD = {"day": 1, "days": 3, "step_minutes": 15}


@pytest.fixture(scope="module")
def hard():
    """Its heat store wastes a surplus, and the proof takes far longer than any test."""
    return random_v1_case(8, 3, 15, features=[])


@pytest.mark.parametrize("seed", [11, 19, 41])
def test_a_quick_plan_of_a_v0_day_is_the_optimum_itself(seed):
    case = random_case(seed)
    np.testing.assert_equal(solve(case, 1, prove=False).schedule, solve(case, 1).schedule)


def test_a_quick_schedule_is_repeatable_and_states_its_bound_without_a_warning(hard):
    with warnings.catch_warnings(action="error"):
        first, again = (solve(hard, 1, step_minutes=15, prove=False) for _ in range(2))
    np.testing.assert_equal(first.schedule, again.schedule)
    assert first.bound < first.total == pytest.approx(audit(hard, 1, first.schedule, step_minutes=15).total)


@pytest.mark.parametrize("step_minutes", [60, 15])
def test_a_strict_quick_search_raises_where_only_cycling_would_serve(step_minutes):
    case = flat_case(300, 10, 0, only={"chp": 500, "heat_store": 600})
    with pytest.raises(SolverError, match="Infeasible"):
        solve(case, 1, step_minutes=step_minutes, strict=True, prove=False)


def test_more_effort_proves_more():
    with pytest.warns(RuntimeWarning, match="unproven"):
        hasty, usual = (solve(random_v1_case(29), 1, effort=effort) for effort in (1e-9, 1))
    assert hasty.bound < usual.bound == usual.total <= hasty.total + 1e-6


def test_a_quick_bound_knows_that_buying_and_selling_exclude_each_other():
    case = random_v1_case(1, features=["committable", "vent", "min_load", "start_cost"])
    columns = case.profiles.columns()
    profiles = Profiles.of(columns | {"sale_price": columns["electricity_price"] + 0.2})
    case = replace(case, profiles=profiles, plant=case.plant.updated({"grid": {"limit": 1e6}}))
    both_at_once = 24 * 0.2 * 1e6
    assert solve(case, 1, prove=False).unproven < 0.01 * both_at_once


def test_a_long_search_reports_its_progress_and_stops_on_ctrl_c(hard, monkeypatch):
    monkeypatch.setattr(highs, "_REPORT_SECONDS", 0.01)
    seen, threads = [], threading.active_count()

    def progress(best, bound):
        if np.isfinite(best - bound):
            seen.append(best - bound)
            _thread.interrupt_main()

    with pytest.raises(KeyboardInterrupt):
        solve(hard, **HARD, progress=progress)
    assert seen[0] > 0
    assert threading.active_count() == threads


def test_the_oracle_neither_fixes_nor_minds_highs_thread_count():
    script = """
import highspy
from ies_gym.data import load_case
from ies_gym.oracle import solve
for threads in (2, 3):
    solve(load_case("paper"), 1)
    own = highspy.Highs()
    own.setOptionValue("threads", threads)
    own.addVar(0, 1)
    assert own.run() == highspy.HighsStatus.kOk
"""
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


@pytest.fixture
def searches(tmp_path, monkeypatch):
    """Counts the searches, each of which is cached in `tmp_path`."""
    monkeypatch.setenv("IES_GYM_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "SHORTEST_SECONDS", 0)
    begun, dive = [], optimum.Dive
    monkeypatch.setattr(optimum, "Dive", lambda *args, **more: begun.append(1) or dive(*args, **more))
    return begun


def test_the_cache_answers_the_same_question_and_no_other(paper, searches, tmp_path):
    first, again = (solve(paper, 1, days=3, step_minutes=30) for _ in range(2))
    assert (len(searches), first.total) == (1, again.total)
    np.testing.assert_equal(first.schedule, again.schedule)
    solve(paper, 2, days=3, step_minutes=30)
    solve(paper, 1, days=3, step_minutes=30, strict=True)
    solve(paper.with_capacities({"battery": 799}), 1, days=3, step_minutes=30)
    solve(paper, 1, days=3, step_minutes=30, prove=False)
    assert (len(searches), len(list(tmp_path.iterdir()))) == (5, 4)


def test_a_cached_bound_still_warns_and_an_impossible_day_still_raises(searches, monkeypatch):
    monkeypatch.setattr(fast, "MOST_NODES", 1)
    proofs, prove = [], optimum._proof
    monkeypatch.setattr(optimum, "_proof", lambda *args: proofs.append(1) or prove(*args))
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="unproven"):
            assert solve(random_case(8), 1).unproven > 0
        with pytest.raises(SolverError, match="Infeasible"):
            solve(
                flat_case(300, 10, 0, only={"chp": 500, "heat_store": 600}), 1, step_minutes=30, strict=True
            )
    assert len(proofs) == 2


@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda data: data[:-8], lambda data: data[:99] + b"\x7f" + data[100:]]
)
def test_a_damaged_entry_is_solved_again_and_replaced(paper, searches, tmp_path, damage):
    total = solve(paper, 1, days=3, step_minutes=30).total
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [solve(paper, 1, days=3, step_minutes=30).total for _ in range(2)] == [total, total]
    assert len(searches) == 2


@pytest.mark.parametrize("setting", ["off", "file/folder"])
def test_a_cache_that_is_off_or_cannot_be_written_is_passed_over(
    paper, searches, tmp_path, monkeypatch, setting
):
    (tmp_path / "file").touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("IES_GYM_CACHE", setting)
    assert solve(paper, 1, days=3, step_minutes=30).total == solve(paper, 1, days=3, step_minutes=30).total
    assert (len(searches), len(list(tmp_path.iterdir()))) == (2, 1)


@pytest.mark.usefixtures("searches")
def test_several_writers_leave_one_whole_entry(paper, tmp_path):
    with ThreadPoolExecutor(4) as pool:
        totals = set(pool.map(lambda _: solve(paper, 1, days=3, step_minutes=30).total, range(8)))
    assert (len(totals), len(list(tmp_path.iterdir()))) == (1, 1)


def test_a_dive_that_finds_no_schedule_hands_over_to_highs(monkeypatch):
    least = solve(case := load_case("district"), 200).total

    def dead_end(dive, node, boldness, gap):
        assert dive._solves < 1000
        dive._solves += 1
        dive._open.append(node)

    monkeypatch.setattr(optimum.Dive, "_plunge", dead_end)
    assert solve(case, 200, prove=False).total == pytest.approx(least, rel=0.011)
