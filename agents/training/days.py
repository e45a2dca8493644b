"""The days and plants that a run trains on. No validation or test day enters them."""

from dataclasses import replace

import numpy as np

from ies_gym.data import DEVICES, Case


def training_case(case: Case) -> Case:
    """The training days alone, so that no other day can even enter a scale."""
    profiles = case.profiles.select(case.days("train")) if case.has_splits else case.profiles
    return replace(
        case, profiles=profiles, day_weights=None, shortfall_price=case.penalty_price, shift_from=None
    )


def random_capacities(case: Case, count: int, rng: np.random.Generator) -> list[dict[str, float]]:
    """Plants within (4). The draw favours the bounds, where best plans tend to lie."""
    lower, upper = np.array(case.plant.bounds.lower.vector()), np.array(case.plant.bounds.upper.vector())
    sizes = lower + rng.beta(0.5, 0.5, (count, len(DEVICES))) * (upper - lower)
    return [dict(zip(DEVICES, row, strict=True)) for row in sizes.tolist()]
