"""The MILP behind the fast path: in which hours each store charges, where the relaxation does both."""

import warnings
from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from ies_gym.data import Floats

from .highs import MIP_OPTIONS, check, new_solver, run

MOST_NODES = 30_000
"""The search stops here, after about a minute. Unlike a time limit, it gives every machine one answer."""

_LEAN_SEARCH = {  # on models this small, these cost more than they save
    "presolve": "off",
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}

Columns = NDArray[np.int64]


def new_search() -> Any:
    """A solver to load the relaxation into."""
    return new_solver(**MIP_OPTIONS, **_LEAN_SEARCH, mip_max_nodes=MOST_NODES)


def best_directions(
    solver: Any, charge: Columns, discharge: Columns, power: Floats, cycling: NDArray[np.bool_]
) -> tuple[NDArray[np.bool_], float]:
    """Add (20)-(22) and (27)-(29), and solve. Returns where to charge, and the CNY left unproven.

    Args:
        charge, discharge, power: columns and their limit, with a row for each store.
        cycling: the stores that the relaxation runs both ways at once.
    """
    charging = _add_integers(solver, np.ones(charge.shape))
    _add_rows(solver, [(1.0, charge), (-power, charging)], -np.inf, 0.0)
    _add_rows(solver, [(1.0, discharge), (power, charging)], -np.inf, power)
    # To waste a surplus, a store alternates, and hours are nearly interchangeable. Branching on the number
    # of charging hours so far settles in under a second what the binaries alone do not in ten minutes.
    counted = charging[cycling]
    so_far = _add_integers(solver, np.ones(counted.shape).cumsum(axis=1))
    _add_rows(solver, [(1.0, so_far[:, :1]), (-1.0, counted[:, :1])], 0.0, 0.0)
    _add_rows(solver, [(1.0, so_far[:, 1:]), (-1.0, so_far[:, :-1]), (-1.0, counted[:, 1:])], 0.0, 0.0)

    values = run(solver, or_best_found=True)
    unproven = 0.0
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        unproven = solver.getInfo().objective_function_value - solver.getInfo().mip_dual_bound
        warnings.warn(
            f"the optimum is unproven after {MOST_NODES} nodes, and may be up to {unproven:.3g} CNY lower. "
            "This happens where a store must waste a surplus all day; a lower chp.min_power avoids it",
            RuntimeWarning,
            stacklevel=2,
        )
    return values[charging] > 0.5, unproven


def _add_integers(solver: Any, upper: Floats) -> Columns:
    columns = np.arange(upper.size) + solver.getNumCol()
    check(solver.addVars(upper.size, np.zeros(upper.size), upper.ravel()), "add the binaries")
    integer = np.full(upper.size, highspy.HighsVarType.kInteger)
    check(solver.changeColsIntegrality(upper.size, columns.astype(np.int32), integer), "add the binaries")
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
