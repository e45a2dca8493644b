"""The exact optimum of a plant's dispatch, and an independent audit of any schedule."""

from .audit import Audit, audit
from .fast import shortfalls, solve
from .plain import build_model, solve_model
from .schedule import DISPATCH, SCHEDULE, SHORTFALL, V1_DISPATCH, Shortfall, Solution, State, StepState
from .search.highs import SolverError

__all__ = [
    "DISPATCH",
    "SCHEDULE",
    "SHORTFALL",
    "V1_DISPATCH",
    "Audit",
    "Shortfall",
    "Solution",
    "SolverError",
    "State",
    "StepState",
    "audit",
    "build_model",
    "shortfalls",
    "solve",
    "solve_model",
]
