"""The policies that need no training. Only `OraclePolicy` reads a future actual value."""

from ..planner.mpc import MPCPolicy, RefinedMPCPolicy
from ..policy import EnvPolicy
from .hedged import HedgedPolicy, RefinedHedgedPolicy
from .simple import DayAheadPolicy, GreedyPolicy, OraclePolicy, RandomPolicy, RulePolicy

__all__ = [
    "DayAheadPolicy",
    "EnvPolicy",
    "GreedyPolicy",
    "HedgedPolicy",
    "MPCPolicy",
    "OraclePolicy",
    "RandomPolicy",
    "RefinedHedgedPolicy",
    "RefinedMPCPolicy",
    "RulePolicy",
]
