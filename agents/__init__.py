"""Policies, their training, and their scores against the oracle. Importing this does not load torch."""

from .agent import Agent
from .baselines import DayAheadPolicy, MPCPolicy, OraclePolicy, RandomPolicy, RulePolicy
from .demonstrations import export_demonstrations
from .loading import load_policy
from .regret import hourly_regret
from .results import Results
from .scoring import benchmark
from .training.config import TrainConfig
from .training.launch import train, train_seeds

__all__ = [
    "Agent",
    "DayAheadPolicy",
    "MPCPolicy",
    "OraclePolicy",
    "RandomPolicy",
    "Results",
    "RulePolicy",
    "TrainConfig",
    "benchmark",
    "export_demonstrations",
    "hourly_regret",
    "load_policy",
    "train",
    "train_seeds",
]
