"""The MILP behind the fast path: the turbine's commitment, and the exclusions that the relaxation breaks."""

from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy.sparse import csr_array

from ies_gym.data import Floats

from .highs import MIP_OPTIONS, check, new_solver, run
from .parametric import Columns
from .relaxation import GRID, Mask, Relaxation

_LEAN_SEARCH = {  # on models this small, these cost more than they save
    "presolve": "off",
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


class Found(NamedTuple):
    """The columns' values, and how much lower the optimum could be."""

    values: Floats
    unproven: float


def search(question: Relaxation, relaxed: Floats, nodes: int) -> Found:
    """Solve with the binaries, in at most so many nodes."""
    broken = question.both_ways(relaxed)
    stated = np.ones_like(broken)
    stated[GRID] = question.paid_both_ways()
    solver = new_solver(**MIP_OPTIONS, **_LEAN_SEARCH, mip_max_nodes=nodes)
    question.load(solver)
    _make_whole(solver, question.on)
    inward = _add_exclusions(solver, question, stated, np.asarray(broken[:GRID].any(axis=1)))
    values = run(solver, or_best_found=True)
    unproven = 0.0
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        unproven = solver.getInfo().objective_function_value - solver.getInfo().mip_dual_bound
    flow_in, flow_out = question.pairs[:, stated]
    barred = np.where(values[inward] > 0.5, flow_out, flow_in)
    return Found(question.decided(values[question.on], barred).optimum(), unproven)


def _add_exclusions(solver: Any, question: Relaxation, stated: Mask, cycling: Mask) -> Columns:
    """Add (20)-(22), (27)-(29) and (32) where `stated`, and return the binaries, which are 1 for inward."""
    flow_in, flow_out = question.pairs[:, stated]
    power = question.numbers.column_upper[flow_in]
    inward = _add_integers(solver, np.ones(len(power)))
    _add_rows(solver, [(1.0, flow_in), (-power, inward)], -np.inf, 0.0)
    _add_rows(solver, [(1.0, flow_out), (power, inward)], -np.inf, power)
    # To waste a surplus, a store alternates, and hours are nearly interchangeable. Branching on the number
    # of charging hours so far settles in under a second what the binaries alone do not in ten minutes.
    counted = inward[: stated[:GRID].size].reshape(GRID, -1)[cycling]
    so_far = _add_integers(solver, np.ones(counted.shape).cumsum(axis=1))
    _add_rows(solver, [(1.0, so_far[:, :1]), (-1.0, counted[:, :1])], 0.0, 0.0)
    _add_rows(solver, [(1.0, so_far[:, 1:]), (-1.0, so_far[:, :-1]), (-1.0, counted[:, 1:])], 0.0, 0.0)
    return inward


def _make_whole(solver: Any, columns: Columns) -> None:
    integer = np.full(columns.size, highspy.HighsVarType.kInteger)
    check(solver.changeColsIntegrality(columns.size, columns, integer), "add the binaries")


def _add_integers(solver: Any, upper: Floats) -> Columns:
    columns = np.arange(upper.size, dtype=np.int32) + solver.getNumCol()
    check(solver.addVars(upper.size, np.zeros(upper.size), upper.ravel()), "add the binaries")
    _make_whole(solver, columns)
    return np.asarray(columns.reshape(upper.shape))


def _add_rows(
    solver: Any, terms: list[tuple[Floats | float, Columns]], lower: float, upper: Floats | float
) -> None:
    """Add `lower <= sum(factor * column) <= upper` for each entry of the terms' arrays."""
    shape, count = terms[0][1].shape, terms[0][1].size
    factors = np.concatenate([np.broadcast_to(factor, shape).ravel() for factor, _ in terms])
    places = np.tile(np.arange(count), len(terms)), np.concatenate([columns.ravel() for _, columns in terms])
    rows = csr_array((factors, places), shape=(count, solver.getNumCol()))
    limits = np.full(count, lower), np.full(shape, upper).ravel()
    check(
        solver.addRows(count, *limits, rows.nnz, rows.indptr[:-1], rows.indices, rows.data),
        "add the exclusions",
    )
