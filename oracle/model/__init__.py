"""The dispatch model of any hub in Pyomo, stated once for dispatch, MPC and planning.

Each function adds one family of constraints to a block. What it reads from `Inputs` may be a number or a
Pyomo expression, so the same functions serve a fixed horizon, the compiled programme and the planning MILP.
"""

from .exclusions import add_charging_counts, add_exclusions, exclusive_pairs
from .horizon import add_day
from .inputs import Inputs, Term

__all__ = [
    "Inputs",
    "Term",
    "add_charging_counts",
    "add_day",
    "add_exclusions",
    "exclusive_pairs",
]
