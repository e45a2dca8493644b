"""The benchmark's statistics."""

from collections.abc import Sequence

import numpy as np

from ies_gym.data import Floats

RESAMPLES = 2000
FEWEST_WEEKS = 8
NEGLIGIBLE_CNY = 1e-6


def percent_of_optimum(excess: float, optimum: Floats) -> float | None:
    """CNY a day, as a percentage of the optimum's mean size; None if every optimum is 0.

    A mean of daily ratios would explode on a day that costs nothing, and a signed mean would shrink, or
    change sign, where profitable days cancel costly ones.
    """
    size = float(np.abs(optimum).mean())
    return 100 * excess / size if size > NEGLIGIBLE_CNY else None


def gap_percent(cost: Floats, optimum: Floats) -> float | None:
    """The gap to perfect foresight."""
    return percent_of_optimum(float((cost - optimum).mean()), optimum)


def excess_interval(excess: Floats, days: Sequence[int], seed: int) -> tuple[float, float] | None:
    """A 95% percentile bootstrap interval of the mean excess; None for a single episode.

    Neighbouring days share their weather, so whole weeks are resampled where there are enough of them.
    """
    from scipy.stats import bootstrap

    weeks, block = np.unique((np.array(days) - 1) // 7, return_inverse=True)
    if len(weeks) < FEWEST_WEEKS:
        block = np.arange(len(excess))
    if block.max() == 0:
        return None
    interval = bootstrap(
        (np.bincount(block, excess), np.bincount(block)),
        lambda totals, counts, axis: totals.sum(axis) / counts.sum(axis),
        paired=True,
        n_resamples=RESAMPLES,
        batch=100,
        method="percentile",
        rng=np.random.default_rng(seed),
    ).confidence_interval
    return float(interval.low), float(interval.high)


def saving_percent(cost: Floats, rule: Floats, optimum: Floats) -> float | None:
    """The share of the rule-to-oracle saving that a policy captures; None if the rule leaves none."""
    possible = float((rule - optimum).mean())
    if possible <= NEGLIGIBLE_CNY * max(1.0, np.abs(optimum).mean()):
        return None
    return 100 * float((rule - cost).mean()) / possible
