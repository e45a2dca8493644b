"""HiGHS with the settings and the status checks that exact answers need."""

from typing import Any

import highspy
import numpy as np

from ies_gym.data import Floats
from ies_gym.data.errors import SolverError as SolverError

MIP_OPTIONS = {"mip_rel_gap": 1e-9, "mip_abs_gap": 1e-7, "mip_feasibility_tolerance": 1e-9}
"""The default gap of 1e-4 would let a policy beat the oracle."""


def new_solver(**options: object) -> Any:
    """A silent solver. `threads` is left alone: a value unlike the process's first makes `run` fail."""
    solver = highspy.Highs()
    for name, setting in {"output_flag": False, **options}.items():
        check(solver.setOptionValue(name, setting), f"set {name}")
    return solver


def check(status: Any, doing: str) -> None:
    """HiGHS reports errors by status and goes on, so every call passes through here."""
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS could not {doing}")


def run(solver: Any, or_best_found: bool = False) -> Floats:
    """Solve to optimality, or else to a MILP's node limit, and return the columns' values."""
    check(solver.run(), "solve the model")
    status = solver.getModelStatus()
    stopped = status == highspy.HighsModelStatus.kSolutionLimit and solver.getSolution().value_valid
    if status != highspy.HighsModelStatus.kOptimal and not (or_best_found and stopped):
        raise SolverError(f"HiGHS found no optimum: {solver.modelStatusToString(status)}")
    return np.array(solver.getSolution().col_value)
