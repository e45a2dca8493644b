"""The days and plants that a run trains on. No validation or test day enters them."""

from dataclasses import replace

import numpy as np

from ies_gym.data import Case


def training_case(case: Case) -> Case:
    """A nine-device case's training days alone, so that no other day can even enter a scale."""
    profiles = case.profiles.select(case.days("train")) if case.has_splits else case.profiles
    return replace(
        case,
        profiles=profiles,
        day_weights=None,
        shortfall_price=case.penalty_price,
        shift_from=None,
        splits=None,
    )


def random_capacities(case: Case, count: int, rng: np.random.Generator) -> list[dict[str, float]]:
    """Plants within the case's bounds. The draw favours the bounds, where best plans tend to lie."""
    bounds = case.plant.size_bounds()
    lower, upper = np.array([*bounds.values()]).T
    sizes = lower + rng.beta(0.5, 0.5, (count, len(bounds))) * (upper - lower)
    return [dict(zip(bounds, row, strict=True)) for row in sizes.tolist()]
