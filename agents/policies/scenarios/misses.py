"""Scenarios from the past: by how much the corrected forecasts missed the steps after each earlier day's."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ies_gym.data import HOURS, Case, Floats
from ies_gym.data.steps import steps_per_day

from ..correction import Correction, past_rows

SCENARIOS = 5
_WARM_DAYS = 4
_RANKED_HOURS = 6, 42
"""A day is ranked by what was missed between these hours, counted from its start."""

_EDGES = np.sin(np.linspace(0, np.pi / 2, SCENARIOS + 1))
"""Each scenario stands for one slice of the days, ranked by strain. The hard days get the thinner slices."""
CHANCES = np.diff(_EDGES)


class Misses:
    """Those of some days, joined end to end. Days count from 0 among them."""

    def __init__(self, case: Case, days: Sequence[int], step_minutes: int) -> None:
        self._forecast, self._actual = past_rows(case, days, step_minutes)
        self._correction, self._per_day = (
            Correction.fit(case, days, step_minutes),
            steps_per_day(step_minutes),
        )
        self._leads = len(self._correction.weights)
        self._days = range(len(days) - 1 - self._leads // self._per_day)
        self._found: dict[tuple[int, int], Floats] = {}
        self.ranges = self._correction.ranges

    def after(self, day: int, step: int) -> Floats:
        """The actual rows less the expected ones, for the steps after this one of the day."""
        if (day, step) not in self._found:
            first, later = max(0, day - _WARM_DAYS) * self._per_day, day * self._per_day + step + 1
            end = later + self._leads
            expected = self._correction.expected(self._forecast[first:end], self._actual[first:later])
            self._found[day, step] = self._actual[later:end] - expected
        return self._found[day, step]

    def drawn(self, strain: Floats, rng: np.random.Generator) -> list[int]:
        """A day for each of `CHANCES`, from the easiest to the hardest."""
        begin, end = (hour * self._per_day // HOURS for hour in _RANKED_HOURS)
        strains = [self.after(day, begin)[: end - begin].sum(axis=0) @ strain for day in self._days]
        ranked = np.argsort(strains, kind="stable")
        places = _EDGES[:-1] + CHANCES * rng.uniform(0.3, 0.7, SCENARIOS)
        return [int(ranked[int(place * len(ranked))]) for place in places]


misses_of = lru_cache(maxsize=4)(Misses)
