"""Policies, their training, and their scores against the oracle. Importing this does not load torch."""

from typing import TYPE_CHECKING

from ies_gym._moved import names_from

from .baselines import (
    DayAheadPolicy,
    GreedyPolicy,
    HedgedPolicy,
    MPCPolicy,
    OraclePolicy,
    RandomPolicy,
    RulePolicy,
)
from .baselines.hedged import fit_hedge
from .demonstrations import export_demonstrations
from .evaluation.benchmarking import benchmark
from .evaluation.comparison import Comparison, compare
from .evaluation.results import Results
from .evaluation.scoring import hourly_regret
from .loading.policies import load_policy
from .planner.hedge import Hedge
from .saved.agent import Agent
from .training.config import TrainConfig
from .training.launch import train, train_seeds

if TYPE_CHECKING:
    from ies_gym.nine.agents.stochastic import StochasticPolicy
else:
    __getattr__, __dir__ = names_from(__name__)

__all__ = [
    "Agent",
    "Comparison",
    "DayAheadPolicy",
    "GreedyPolicy",
    "Hedge",
    "HedgedPolicy",
    "MPCPolicy",
    "OraclePolicy",
    "RandomPolicy",
    "Results",
    "RulePolicy",
    "StochasticPolicy",
    "TrainConfig",
    "benchmark",
    "compare",
    "export_demonstrations",
    "fit_hedge",
    "hourly_regret",
    "load_policy",
    "train",
    "train_seeds",
]
