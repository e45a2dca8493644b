"""The capacities that minimise the cost of investment and operation, by a MILP."""

from .model import planning_bounds
from .search import (
    BestPlant,
    Outcome,
    Sizing,
    optimal_capacities,
    shortfall_decimals,
    size_plant,
    warn_if_unproven,
)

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
