"""Policies, their training, and their scores against the oracle. Importing this does not load torch."""

from .demonstrations import export_demonstrations
from .evaluation.comparisons.compare import compare
from .evaluation.comparisons.standings import Comparison
from .evaluation.running.benchmarking import benchmark
from .evaluation.running.regret import hourly_regret
from .evaluation.scores.results import Results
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
