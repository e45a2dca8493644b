"""HiGHS with the settings and the status checks that exact answers need."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import count
from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray

from ies_gym.data import Floats
from ies_gym.data.errors import SolverError as SolverError

Columns = NDArray[np.int32]

MIP_OPTIONS = {"mip_rel_gap": 1e-9, "mip_abs_gap": 1e-7, "mip_feasibility_tolerance": 1e-7}
"""The default gap of 1e-4 would let a policy beat the oracle. The tolerance is that of the simplex method:
with a smaller one, HiGHS rejects its own solutions and ends in an error."""

Progress = Callable[[float, float], object]
"""A callback that takes the best cost so far and the bound. Either is infinite until there is one."""

_STATUS = highspy.HighsModelStatus
_REPORT_SECONDS = 0.2
_RETRIES: tuple[dict[str, object], ...] = (
    {},  # a warm start can run into numerical trouble that a cold one does not
    {"presolve": "on", "simplex_scale_strategy": 2},
    {"presolve": "on", "solver": "ipm"},
)


def new_solver(**options: object) -> Any:
    """A silent solver on one thread."""
    solver = highspy.Highs()
    _set(solver, {"output_flag": False, "threads": 1, **options})
    return solver


def _set(solver: Any, options: dict[str, object]) -> None:
    for name, setting in options.items():
        check(solver.setOptionValue(name, setting), f"set {name}")


def check(status: Any, doing: str) -> None:
    """HiGHS reports errors by status and goes on, so every call passes through here."""
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS could not {doing}")


def _run(solver: Any) -> Any:
    # HiGHS keeps the number of threads of a Python thread's first solve, and refuses any other. Making it
    # forget, before and after, keeps the oracle and the caller's own use of HiGHS out of each other's way.
    highspy.Highs.resetGlobalScheduler(False)
    try:
        return solver.run()
    finally:
        highspy.Highs.resetGlobalScheduler(False)


def _run_afresh(solver: Any, options: dict[str, object]) -> Any:
    usual = {name: solver.getOptionValue(name)[1] for name in options}
    solver.clearSolver()
    try:
        _set(solver, options)
        return _run(solver)
    finally:
        _set(solver, usual)


def is_infeasible(solver: Any) -> bool:
    """Whether the last run proved that there is no solution. No programme here is unbounded."""
    return solver.getModelStatus() in (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible)


def try_run(solver: Any) -> Floats | None:
    """Solve a linear programme, and return the columns' values, or None if it is infeasible."""
    status = _run(solver)
    for options in _RETRIES:
        if solver.getModelStatus() == _STATUS.kOptimal or is_infeasible(solver):
            break
        status = _run_afresh(solver, options)
    check(status, "solve the model")
    if is_infeasible(solver):
        return None
    if solver.getModelStatus() != _STATUS.kOptimal:
        raise SolverError(f"HiGHS found no optimum: {solver.modelStatusToString(solver.getModelStatus())}")
    return np.array(solver.getSolution().col_value)


def run(solver: Any) -> Floats:
    """Solve a linear programme that should have an optimum, and return the columns' values."""
    if (values := try_run(solver)) is None:
        raise SolverError("HiGHS found no optimum: Infeasible")
    return values


def run_search(solver: Any, progress: Progress | None = None, most_checks: float = np.inf) -> None:
    """Solve a MILP on a thread of its own, which leaves this one free to report and to take Ctrl-C.

    It stops once HiGHS has asked `most_checks` times whether to go on.
    """
    stopping, standing, checks = False, (np.inf, -np.inf), count(1)

    def between_nodes(event: Any) -> None:
        nonlocal standing
        standing = event.data_out.mip_primal_bound, event.data_out.mip_dual_bound
        event.interrupt(stopping or next(checks) >= most_checks)

    solver.cbMipInterrupt.subscribe(between_nodes)
    with ThreadPoolExecutor(1) as pool:
        try:
            running = pool.submit(_run, solver)
            while wait([running], _REPORT_SECONDS).not_done:
                if progress is not None:
                    progress(*standing)
        finally:
            stopping = True
    check(running.result(), "solve the model")


Terms = Sequence[tuple[Floats | float, Columns]]


def make_whole(solver: Any, columns: Columns) -> None:
    integer = np.full(columns.size, highspy.HighsVarType.kInteger)
    check(solver.changeColsIntegrality(columns.size, columns, integer), "add the binaries")


def add_columns(solver: Any, lower: float, upper: Floats) -> Columns:
    """Add columns that cost nothing, laid out like `upper`."""
    columns = np.arange(upper.size, dtype=np.int32) + solver.getNumCol()
    check(solver.addVars(upper.size, np.full(upper.size, lower), upper.ravel()), "add columns")
    return np.asarray(columns.reshape(upper.shape))


def add_integers(solver: Any, upper: Floats) -> Columns:
    """Add columns that are whole numbers from 0 to `upper`."""
    columns = add_columns(solver, 0.0, upper)
    make_whole(solver, columns.ravel())
    return columns


def add_rows(solver: Any, terms: Terms, upper: Floats | float, lower: float = -np.inf) -> None:
    """Add `lower <= sum(factor * column) <= upper` for each entry of the terms' arrays."""
    shape, count = terms[0][1].shape, terms[0][1].size
    factors = np.column_stack([np.full(shape, factor).ravel() for factor, _ in terms])
    columns = np.column_stack([columns.ravel() for _, columns in terms])
    order = np.arange(count)[:, None], columns.argsort(axis=1)
    starts = np.arange(count, dtype=np.int32) * len(terms)
    limits = np.full(count, lower), np.full(shape, upper).ravel()
    status = solver.addRows(
        count, *limits, factors.size, starts, columns[order].ravel(), factors[order].ravel()
    )
    check(status, "add rows")
