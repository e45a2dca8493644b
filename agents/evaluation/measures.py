"""The benchmark's statistics: gaps, savings and confidence intervals."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import Floats

RESAMPLES = 2000
FEWEST_WEEKS = 4
NEGLIGIBLE_CNY = 1e-6


def percent_of_optimum(excess: float, optimum: Floats) -> float | None:
    """Money a day, as a percentage of the optimum's mean size; None if every optimum is 0.

    A mean of daily ratios would explode on a day that costs nothing, and a signed mean would shrink, or
    change sign, where profitable days cancel costly ones.
    """
    size = float(np.abs(optimum).mean())
    return 100 * excess / size if size > NEGLIGIBLE_CNY else None


def gap_percent(cost: Floats, optimum: Floats) -> float | None:
    """The gap to perfect foresight."""
    return percent_of_optimum(float((cost - optimum).mean()), optimum)


def excess_interval(excess: Floats, days: Sequence[int], seed: int = 0) -> tuple[float, float] | None:
    """A 95% Student interval of the mean excess; None for a single episode.

    Args:
        days: the first day of each episode.
        seed: unused, as nothing is drawn.
    """
    error, freedom = standard_error(excess, days)
    return student_interval(float(np.mean(excess)), error, freedom) if freedom else None


def standard_error(values: Floats, days: Sequence[int]) -> tuple[float, int]:
    """The jackknife's standard error of the mean over episodes, and its degrees of freedom.

    The repeats of a day count as one, their mean. Only a single day has its different draws count each.
    """
    firsts, which = np.unique(days, return_inverse=True)
    if len(firsts) > 1:
        means, block = np.bincount(which, values) / np.bincount(which), blocks(firsts)
    else:
        means = np.unique(values)
        block = np.arange(len(means))
    if (count := int(block.max()) + 1) == 1:
        return 0.0, 0
    without = (means.sum() - np.bincount(block, means)) / (len(means) - np.bincount(block))
    return float(np.sqrt((count - 1) * without.var())), count - 1


def blocks(days: Sequence[int] | NDArray[np.int64]) -> NDArray[np.int64]:
    """Each episode's block, from 0: its week where there are enough, as neighbouring days are alike."""
    weeks, block = np.unique((np.asarray(days) - 1) // 7, return_inverse=True)
    return block if len(weeks) >= FEWEST_WEEKS else np.unique(days, return_inverse=True)[1]


def student_interval(mean: float, error: float, freedom: float) -> tuple[float, float]:
    """The 95% interval of a mean with this standard error."""
    from scipy.special import stdtrit

    half = float(stdtrit(freedom, 0.975)) * error
    return mean - half, mean + half


def saving_percent(cost: Floats, rule: Floats, optimum: Floats) -> float | None:
    """The share of the rule-to-oracle saving that a policy captures; None if the rule leaves none."""
    possible = float((rule - optimum).mean())
    if possible <= NEGLIGIBLE_CNY * max(1.0, np.abs(optimum).mean()):
        return None
    return 100 * float((rule - cost).mean()) / possible
