"""The MILP search of `solve`, with binaries for commitment and for the exclusions that the LP breaks."""

from dataclasses import replace
from typing import Any, NamedTuple

import highspy
import numpy as np

from ies_gym.data import HOURS, Floats

from .cache import cached
from .dive import CLOSE, Dive
from .highs import (
    MIP_OPTIONS,
    Columns,
    Progress,
    SolverError,
    add_integers,
    add_rows,
    check,
    is_infeasible,
    make_whole,
    new_solver,
    run_search,
)
from .relaxation import Mask, Relaxation, SearchResult
from .tightening import tighten_commitment, tighten_exclusions, with_trade_bounded

_LEAN = {  # on models this small, these cost more than they save
    "presolve": "off",
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
_FROM_A_START = {  # and these, once there is a good schedule to start from
    "mip_pscost_minreliable": 0,
    "mip_heuristic_effort": 0.0,
    "mip_allow_cut_separation_at_nodes": False,
}
SEARCH_OPTIONS = {**MIP_OPTIONS, **_LEAN, **_FROM_A_START}
_TO_A_GAP = {  # at a wide gap the bound is soon good enough, and what is wanted is a better schedule
    "presolve": "on",
    "mip_heuristic_effort": 0.1,
    "mip_heuristic_run_rens": True,
    "mip_heuristic_run_rins": True,
}
_WIDE_GAP = 1e-5
_ATTEMPTS: tuple[dict[str, object], ...] = (
    {},
    {"mip_feasibility_tolerance": 1e-9},  # where the optimum leant on the tolerance
    {"mip_feasibility_tolerance": 1e-6, "presolve": "on", "random_seed": 1},  # where HiGHS failed
)
_TOLERATED = 1e-8
"""The share of the cost by which HiGHS's tolerances may leave its own optimum below the true one."""


def search(
    problem: Relaxation,
    best: SearchResult,
    cycling: Mask,
    nodes: int,
    gap: float = MIP_OPTIONS["mip_rel_gap"],
    progress: Progress | None = None,
) -> SearchResult:
    """Improve on `best` and its bound. Only the pairs that have run both ways (`cycling`) get binaries."""
    while True:
        found = _attempts(problem, best, cycling, {"mip_max_nodes": nodes, "mip_rel_gap": gap}, progress)
        new = np.zeros_like(cycling) if found.values is None else problem.both_ways(found.values).any(axis=1)
        if not new.any():
            return best.merged(found)
        best, cycling = best._replace(bound=max(best.bound, found.bound)), cycling | new
        if best.within(gap):
            return best


def bare_search(problem: Relaxation, relaxed: Floats, nodes: int) -> SearchResult:
    """A search with every store's binaries, and no start or tightening. It often proves a day at once."""
    solver = new_solver(**MIP_OPTIONS, **_LEAN, mip_max_nodes=nodes)
    problem.load(solver)
    cycling = np.asarray(problem.both_ways(relaxed).any(axis=1))
    binaries = Exclusions(solver, problem, problem.is_store, cycling)
    try:
        run_search(solver)
        return binaries.result()
    except SolverError:
        return SearchResult(None, np.inf, -np.inf)  # the other searches follow


def _attempts(
    problem: Relaxation, best: SearchResult, cycling: Mask, limits: dict[str, Any], progress: Progress | None
) -> SearchResult:
    """One MILP, tried again with other settings if HiGHS fails, or its schedule misses its bound."""
    found, failure = None, SolverError("HiGHS could not solve the model")
    options = SEARCH_OPTIONS | limits
    options |= _TO_A_GAP if limits["mip_rel_gap"] >= _WIDE_GAP else {}
    for attempt in _ATTEMPTS:
        solver = new_solver(**options | attempt)
        problem.load(solver)
        make_whole(solver, problem.on.ravel())
        tighten_commitment(solver, problem)
        tighten_exclusions(solver, problem, cycling)
        binaries = Exclusions(solver, problem, cycling)
        if best.values is not None:
            binaries.start_from(best.values)
        try:
            run_search(solver, progress)
            result = binaries.result()
        except SolverError as error:
            failure = error
            continue
        found = result if found is None else found.merged(result)
        finished = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
        if not finished or found.within(limits["mip_rel_gap"]):
            break
    if found is None:
        raise failure
    return found


class Exclusions:
    """Gives some of the pairs a binary in each step, which is 1 where the pair takes from its carrier."""

    def __init__(self, solver: Any, problem: Relaxation, pairs: Mask, cycling: Mask | None = None) -> None:
        self._solver, self._problem = solver, problem
        stated = pairs[:, None] & problem.exclusive
        self._in, self._out = problem.pairs[:, stated]
        most_in, most_out = problem.numbers.column_upper[problem.pairs[:, stated]]
        self._inward = add_integers(solver, np.ones(len(most_in)))
        add_rows(solver, [(1.0, self._in), (-most_in, self._inward)], 0.0)
        add_rows(solver, [(1.0, self._out), (most_out, self._inward)], most_out)
        # To waste a surplus, a store alternates, and hours are nearly interchangeable. Branching on the
        # count of charging steps settles in under a second what the binaries alone do not in ten minutes.
        by_step: Columns = np.zeros(stated.shape, dtype=np.int32)
        by_step[stated] = self._inward
        self._counted = counted = by_step[(pairs if cycling is None else cycling) & problem.is_store]
        self._so_far = so_far = add_integers(solver, np.ones(counted.shape).cumsum(axis=1))
        add_rows(solver, [(1.0, so_far[:, :1]), (-1.0, counted[:, :1])], 0.0, 0.0)
        add_rows(solver, [(1.0, so_far[:, 1:]), (-1.0, so_far[:, :-1]), (-1.0, counted[:, 1:])], 0.0, 0.0)

    def start_from(self, values: Floats) -> None:
        """Warm-start the search with a schedule's integer values, from which HiGHS works out the rest."""
        on, start = self._problem.on.ravel(), np.zeros(self._solver.getNumCol())
        start[on] = values[on].round()
        start[self._inward] = values[self._in] > values[self._out]
        start[self._so_far] = start[self._counted].cumsum(axis=1)
        given = np.concatenate([on, self._inward, self._so_far.ravel()])
        check(self._solver.setSolution(len(given), given, start[given]), "take a start")

    def result(self) -> SearchResult:
        """The search's best decisions, solved again as a linear programme to rid them of its tolerances."""
        solver, problem = self._solver, self._problem
        if is_infeasible(solver):
            return SearchResult(None, np.inf, np.inf)
        if not solver.getSolution().value_valid:
            return SearchResult(None, np.inf, solver.getInfo().mip_dual_bound)
        values = np.array(solver.getSolution().col_value)
        barred = np.where(values[self._inward] > 0.5, self._out, self._in)
        exact, bound = (
            problem.decided(values[problem.on], barred).optimum(),
            solver.getInfo().mip_dual_bound,
        )
        if exact is None:
            return SearchResult(None, np.inf, bound)
        cost = float(problem.cost @ exact)
        finished = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
        closed = finished and cost - bound <= _TOLERATED * abs(cost) + 10 * MIP_OPTIONS["mip_abs_gap"]
        return SearchResult(exact, cost, cost if closed else bound)


GOOD_ENOUGH = 1e-4
"""The relative gap at which a search without proof stops."""

DEAREST = 1e6
_DEAREST_IF_PAID = 1e9
"""Caps on a column's cost, in units where prices are near 1. Above them, the usual prices round away."""
_SHORT_STEPS = 96
_RESCUE_NODES = 1000
"""The node limit of HiGHS's search where a dive has found no schedule, though slack allows one."""


class Effort(NamedTuple):
    """How hard to search.

    Attributes:
        nodes: the node limit of a proof. With 0, a good schedule will do.
        gap: the share of the cost that may stay unproven.
        first_nodes: the node limit of a `bare_search` that goes first, if any.
    """

    nodes: int = 0
    gap: float = MIP_OPTIONS["mip_rel_gap"]
    progress: Progress | None = None
    first_nodes: int = 0


def best(problem: Relaxation, effort: Effort) -> SearchResult:
    """The best schedule that the effort finds, and a bound."""
    if problem.cost.max(initial=0.0) <= DEAREST:
        return _best(problem, effort)
    # A schedule that avoids a very dear column at a lower price is the optimum at the true one too.
    found = _best(replace(problem, cost=problem.cost.clip(max=DEAREST)), effort)
    if found.values is None or not found.values[problem.cost > DEAREST].any():
        return found
    unit = max(1.0, problem.cost.max() / _DEAREST_IF_PAID)
    again = _best(replace(problem, cost=problem.cost / unit, money=problem.money * unit), effort)
    found = found._replace(cost=float(problem.cost @ found.values))
    return found.merged(SearchResult(again.values, again.cost * unit, again.bound * unit))


def _best(problem: Relaxation, effort: Effort) -> SearchResult:
    first = SearchResult(None, np.inf, -np.inf)
    if problem.paid_both_ways.any():
        problem = with_trade_bounded(problem)
    elif not problem.on.size and len(problem.inputs.steps) <= _SHORT_STEPS:
        relaxed = problem.optimum()  # most often the answer, and a dive takes longer to set up
        if relaxed is None or not problem.both_ways(relaxed).any():
            return problem.found(relaxed)
        if effort.first_nodes and (first := bare_search(problem, relaxed, effort.first_nodes)).proven:
            return first
    if not effort.nodes:
        dive = Dive(problem, thorough=problem.on.shape[1] > 2 * HOURS)
        found = dive.search(max(effort.gap, GOOD_ENOUGH)).merged(first)
        if found.values is None and not (found.proven or problem.strict):
            return search(problem, found, dive.cycling, _RESCUE_NODES, CLOSE)
        return found
    return cached(problem, effort.nodes, effort.gap, lambda: _proof(problem, first, effort))


def _proof(problem: Relaxation, first: SearchResult, effort: Effort) -> SearchResult:
    def in_money(cost: float, bound: float) -> object:
        return effort.progress and effort.progress(cost * problem.money, bound * problem.money)

    found = (dive := Dive(problem, thorough=True)).search(effort.gap).merged(first)
    if found.within(effort.gap):
        return found
    return search(problem, found, dive.cycling, effort.nodes, effort.gap, in_money)


def any_schedule(strict: Relaxation, nodes: int) -> SearchResult:
    """A schedule at whatever cost. Without one, `proven` says whether there is none."""
    found = (dive := Dive(strict)).search(gap=np.inf)
    if found.values is not None or found.proven or not nodes:
        return found
    free = replace(strict, cost=np.zeros_like(strict.cost))
    return search(free, SearchResult(None, np.inf, -np.inf), dive.cycling & free.exclusive.any(axis=1), nodes)
