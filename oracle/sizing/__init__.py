"""The capacities that minimise the cost of investment and operation, by a MILP."""

from .planner import Outcome, Sizing, optimal_capacities, size_plant, warn_if_unproven

__all__ = ["Outcome", "Sizing", "optimal_capacities", "size_plant", "warn_if_unproven"]
