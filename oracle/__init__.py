"""The exact optimum of a plant's dispatch, and an independent audit of any schedule."""

from typing import TYPE_CHECKING

from ies_gym._moved import names_from

from .audit import Audit, audit
from .pyomo_model import build_model, solve_model
from .search.highs import SolverError
from .solution import Shortfall, Solution
from .solver import shortfalls, solve

if TYPE_CHECKING:
    from ies_gym.nine.schedule import DISPATCH, SCHEDULE, SHORTFALL, V1_DISPATCH, State, StepState
else:
    __getattr__, __dir__ = names_from(__name__)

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
