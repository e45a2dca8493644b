"""Policies, their training, and their scores against the oracle. Importing this does not load torch."""

from .demonstrations import export_demonstrations
from .evaluation.benchmarking import benchmark
from .evaluation.comparison import Comparison, compare
from .evaluation.results import Results
from .evaluation.scoring import hourly_regret
from .policies.agent import Agent
from .policies.baselines import DayAheadPolicy, MPCPolicy, OraclePolicy, RandomPolicy, RulePolicy
from .policies.hedged.fitting import fit_hedge
from .policies.hedged.hedge import Hedge
from .policies.hedged.policy import HedgedPolicy
from .policies.loading import load_policy
from .policies.nine.stochastic import StochasticPolicy
from .training.config import TrainConfig
from .training.launch import train, train_seeds

__all__ = [
    "Agent",
    "Comparison",
    "DayAheadPolicy",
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
