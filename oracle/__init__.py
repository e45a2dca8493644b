"""The exact optimum of a plant's dispatch, and an independent audit of any schedule."""

from .audit import Audit, audit
from .pyomo_model import build_model, solve_model
from .search.highs import SolverError
from .solution import DISPATCH, SCHEDULE, SHORTFALL, V1_DISPATCH, Shortfall, Solution, State, StepState
from .solver import shortfalls, solve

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
