"""The MILP behind the fast path: the turbine's commitment, and the exclusions that the relaxation breaks."""

from typing import Any

import highspy
import numpy as np

from ies_gym.data import Floats

from .highs import MIP_OPTIONS, Progress, check, is_infeasible, new_solver, run_search
from .parametric import Columns
from .relaxation import GRID, PAIRS, Found, Mask, Relaxation
from .rows import add_integers, add_rows, make_whole
from .tightening import tighten_commitment, tighten_exclusions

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


def search(
    question: Relaxation, best: Found, cycling: Mask, nodes: int, progress: Progress | None = None
) -> Found:
    """Improve on `best` and its bound. Of `PAIRS`, only those that are seen `cycling` get binaries."""
    while True:
        solver = new_solver(**MIP_OPTIONS, **_LEAN, **_FROM_A_START, mip_max_nodes=nodes)
        question.load(solver)
        make_whole(solver, question.on)
        tighten_commitment(solver, question)
        tighten_exclusions(solver, question, cycling)
        binaries = _Exclusions(solver, question, cycling, cycling[:GRID])
        if best.values is not None:
            binaries.start_from(best.values)
        run_search(solver, progress)
        found = binaries.result()
        new = np.zeros_like(cycling) if found.values is None else question.both_ways(found.values).any(axis=1)
        if not new.any():
            return best.merged(found)
        best, cycling = best._replace(bound=max(best.bound, found.bound)), cycling | new


def pinned_search(
    question: Relaxation,
    relaxed: Floats,
    nodes: int,
    target: float = -np.inf,
    progress: Progress | None = None,
) -> Found:
    """The search that picks among the equal optima of a day of the paper's model. It ends at `target`.

    `IESDispatch-v0` builds its safe sets around that pick, so no row, column or option here may change.
    """
    solver = new_solver(**MIP_OPTIONS, **_LEAN, mip_max_nodes=nodes, objective_target=target)
    question.load(solver)
    stores = np.arange(len(PAIRS)) != GRID
    binaries = _Exclusions(
        solver, question, stores, np.asarray(question.both_ways(relaxed)[:GRID].any(axis=1))
    )
    run_search(solver, progress)
    return binaries.result()


class _Exclusions:
    """Adds (20)-(22), (27)-(29) and (32) for some of `PAIRS`, with a binary that is 1 for the way in."""

    def __init__(self, solver: Any, question: Relaxation, pairs: Mask, counted_stores: Mask) -> None:
        self._solver, self._question = solver, question
        stated = np.repeat(pairs[:, None], len(question.inputs.steps), axis=1)
        stated[GRID] &= question.paid_both_ways
        self._in, self._out = question.pairs[:, stated]
        power = question.numbers.column_upper[self._in]
        self._inward = add_integers(solver, np.ones(len(power)))
        add_rows(solver, [(1.0, self._in), (-power, self._inward)], 0.0)
        add_rows(solver, [(1.0, self._out), (power, self._inward)], power)
        # To waste a surplus, a store alternates, and hours are nearly interchangeable. Branching on the
        # count of charging steps settles in under a second what the binaries alone do not in ten minutes.
        by_step: Columns = np.zeros(stated.shape, dtype=np.int32)
        by_step[stated] = self._inward
        self._counted = counted = by_step[:GRID][counted_stores]
        self._so_far = so_far = add_integers(solver, np.ones(counted.shape).cumsum(axis=1))
        add_rows(solver, [(1.0, so_far[:, :1]), (-1.0, counted[:, :1])], 0.0, 0.0)
        add_rows(solver, [(1.0, so_far[:, 1:]), (-1.0, so_far[:, :-1]), (-1.0, counted[:, 1:])], 0.0, 0.0)

    def start_from(self, values: Floats) -> None:
        """Give the decisions of a schedule, from which HiGHS works out the rest."""
        on, start = self._question.on, np.zeros(self._solver.getNumCol())
        start[on] = values[on].round()
        start[self._inward] = values[self._in] > values[self._out]
        start[self._so_far] = start[self._counted].cumsum(axis=1)
        given = np.concatenate([on, self._inward, self._so_far.ravel()])
        check(self._solver.setSolution(len(given), given, start[given]), "take a start")

    def result(self) -> Found:
        """The search's best decisions, solved again as a linear programme to rid them of its tolerances."""
        solver, question = self._solver, self._question
        if is_infeasible(solver):
            return Found(None, np.inf, np.inf)
        if not solver.getSolution().value_valid:
            return Found(None, np.inf, solver.getInfo().mip_dual_bound)
        values = np.array(solver.getSolution().col_value)
        barred = np.where(values[self._inward] > 0.5, self._out, self._in)
        values = question.decided(values[question.on], barred).optimum()
        cost = float(question.cost @ values)
        proven = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return Found(values, cost, cost if proven else solver.getInfo().mip_dual_bound)
