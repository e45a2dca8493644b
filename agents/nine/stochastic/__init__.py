"""Stochastic dynamic programming: the baseline `stochastic`, and the parts that it is made of."""

from .backward import backward_pass, closing_values, step_back
from .grid import Grid, Resolution
from .one_step import best_move, step_costs
from .policy import StochasticPolicy

__all__ = [
    "Grid",
    "Resolution",
    "StochasticPolicy",
    "backward_pass",
    "best_move",
    "closing_values",
    "step_back",
    "step_costs",
]
