"""The benchmark's statistics: gaps, savings and confidence intervals."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import Floats

RESAMPLES = 2000
FEWEST_WEEKS = 4
LONG_EPISODE_DAYS = 7 * FEWEST_WEEKS
NEGLIGIBLE_CNY = 1e-6
TOO_NARROW = "The episodes cover fewer than four weeks, so the intervals are too narrow."
NO_INTERVAL = "One episode gives no interval, unless its results hold the daily costs of four weeks or more."
_MOST_DRAWS = 12
"""A bootstrap draws one block more often than this once in ten billion."""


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


def excess_interval(excess: Floats, days: Sequence[int]) -> tuple[float, float] | None:
    """A 95% Student interval of the mean excess; None for a single one of the episodes from `days`."""
    error, freedom = standard_error(excess, days)
    return student_interval(float(np.mean(excess)), error, freedom) if freedom else None


def standard_error(values: Floats, days: Sequence[int]) -> tuple[float, int]:
    """The jackknife's standard error of the mean over episodes, and its degrees of freedom.

    The repeats of a day count as one, their mean. Only on a single day does each draw count, tied
    or not. If all are tied, the episode was merely repeated.
    """
    firsts, which = np.unique(days, return_inverse=True)
    if len(firsts) > 1:
        means, block = np.bincount(which, values) / np.bincount(which), blocks(firsts)
    else:
        means, block = values, np.arange(len(values)) * bool(np.ptp(values))
    if (count := int(block.max()) + 1) == 1:
        return 0.0, 0
    without = (means.sum() - np.bincount(block, means)) / (len(means) - np.bincount(block))
    return float(np.sqrt((count - 1) * without.var())), count - 1


def block_starts(days: Sequence[int] | NDArray[np.int64]) -> NDArray[np.int64]:
    """The first day of each episode's block: its week if there are enough, as neighbouring days are alike."""
    weeks = (np.asarray(days) - 1) // 7 * 7 + 1
    return weeks if len(np.unique(weeks)) >= FEWEST_WEEKS else np.asarray(days)


def blocks(days: Sequence[int] | NDArray[np.int64]) -> NDArray[np.int64]:
    """Each episode's block, numbered from 0."""
    return np.unique(block_starts(days), return_inverse=True)[1]


def bootstrap_weights(days: Sequence[int]) -> Floats:
    """How often each episode is drawn, in each of `RESAMPLES` resamples of whole blocks.

    Each block has a Poisson process that is seeded by its first day, and the first n arrivals are the draw.
    That is an ordinary multinomial bootstrap, in which tasks share a draw as far as they share their days.
    """
    starts, block = np.unique(block_starts(days), return_inverse=True)
    waits = [np.random.default_rng(day).exponential(size=(RESAMPLES, _MOST_DRAWS)) for day in starts]
    arrivals = np.stack(waits, axis=1).cumsum(axis=2)
    last = np.sort(arrivals.reshape(RESAMPLES, -1))[:, len(starts) - 1]
    return np.asarray((arrivals <= last[:, None, None]).sum(axis=2)[:, block], float)


def interval_notes(firsts: Sequence[int], length: int, by_week: bool) -> list[str]:
    """How far intervals can be trusted, on episodes of `length` days that begin on the days `firsts`.

    `by_week` says that a single episode was cut into its weeks.
    """
    if by_week:
        return [
            "There is one episode, so its weeks are the intervals' samples. Stored energy and demand charges "
            "move costs from week to week, which widens them."
        ]
    if len(firsts) == 1:
        return [NO_INTERVAL]
    weeks = {(day - 1) // 7 for day in firsts}
    return [TOO_NARROW] * (len(weeks) < FEWEST_WEEKS and len(set(firsts)) * length < LONG_EPISODE_DAYS)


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
