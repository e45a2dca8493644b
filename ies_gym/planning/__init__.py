"""Sizing the plant: a Gymnasium wrapper that evaluates (2), GA-PSO on top of it, and the exact MILP (39)."""

from ies_gym.data.representative import representative_days

from .ga_pso import VARIANTS, GaPsoSettings, Search, ga_pso
from .plans import METHODS, Plan, plan
from .wrapper import CapacityPlanning, Evaluation

__all__ = [
    "METHODS",
    "VARIANTS",
    "CapacityPlanning",
    "Evaluation",
    "GaPsoSettings",
    "Plan",
    "Search",
    "ga_pso",
    "plan",
    "representative_days",
]
