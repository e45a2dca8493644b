"""Scenarios from the past: by how much the corrected forecasts missed the steps after one like this."""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from ies_gym.data import HOURS, Case, Floats
from ies_gym.data.steps import steps_per_day

from ..correction import Correction, past_rows
from ..forecaster import kept_correction

SCENARIOS = 5
RANKED_HOURS = 20
LIKE_DAYS = 150
"""Scenarios come from so many days, whose forecasts strain the peak about as much as the coming one does."""
_WARM_DAYS = 4

_EDGES = np.sin(np.linspace(0, np.pi / 2, SCENARIOS + 1))
"""Each scenario is the mean of one slice of the days, ranked by strain. Hard days get the thinner slices."""
CHANCES = np.diff(_EDGES)


class Misses:
    """Those of some days, joined end to end."""

    def __init__(self, case: Case, days: tuple[int, ...], step_minutes: int) -> None:
        self._forecast, self._actual = past_rows(case, days, step_minutes)
        self._correction = kept_correction(Correction.fit, case, days, step_minutes)
        self._per_day, self._leads = steps_per_day(step_minutes), len(self._correction.weights)
        count = len(days) - 1 - self._leads // self._per_day
        self._daily = self._forecast.reshape(len(days), self._per_day, -1).mean(axis=1)[:count]
        self._by_step: dict[int, Floats] = {}
        self.ranges = self._correction.ranges

    def scenarios(self, step: int, today: Floats, strain: Floats) -> list[Floats]:
        """For each of `CHANCES`, what the rows after this step of the day exceed the expected ones by.

        `today` holds the series' expected means over this day.
        """
        if step not in self._by_step:
            self._by_step[step] = np.array([self._after(day, step) for day in range(len(self._daily))])
        like = np.argsort(abs((self._daily - today) @ strain), kind="stable")[:LIKE_DAYS]
        missed, soon = self._by_step[step][like], RANKED_HOURS * self._per_day // HOURS
        ranked = missed[np.argsort(missed[:, :soon].sum(axis=1) @ strain, kind="stable")]
        slices = pairwise(_EDGES * len(ranked))
        return [ranked[int(first) : int(np.ceil(end))].mean(axis=0) for first, end in slices]

    def _after(self, day: int, step: int) -> Floats:
        first, later = max(0, day - _WARM_DAYS) * self._per_day, day * self._per_day + step + 1
        end = later + self._leads
        expected = self._correction.expected(self._forecast[first:end], self._actual[first:later])
        return self._actual[later:end] - expected


misses_of = lru_cache(maxsize=2)(Misses)
