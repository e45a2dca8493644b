"""The capacities that minimise the cost of investment and operation, by a MILP."""

from .benders import BestPlant, Outcome, Sizing, shortfall_decimals, warn_if_unproven
from .model import planning_bounds
from .search import optimal_capacities, size_plant

__all__ = [
    "BestPlant",
    "Outcome",
    "Sizing",
    "optimal_capacities",
    "planning_bounds",
    "shortfall_decimals",
    "size_plant",
    "warn_if_unproven",
]
