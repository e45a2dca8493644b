"""Sizing the plant: a Gymnasium wrapper that evaluates (2), GA-PSO on top of it, and the exact MILP (39)."""

from ies_gym.data.representative import representative_days

from .business import BusinessCase
from .ga_pso import VARIANTS, GaPsoSettings, Search, ga_pso
from .plans import METHODS, CapacityPlan, Plan, plan
from .problem import Evaluation
from .wrapper import CapacityPlanning

__all__ = [
    "METHODS",
    "VARIANTS",
    "BusinessCase",
    "CapacityPlan",
    "CapacityPlanning",
    "Evaluation",
    "GaPsoSettings",
    "Plan",
    "Search",
    "ga_pso",
    "plan",
    "representative_days",
]
