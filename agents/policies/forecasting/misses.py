"""Scenarios from the past: by how much the corrected forecasts missed the steps after one like this."""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from ies_gym.data import HOURS, Case, Floats
from ies_gym.data.forecasts import weekday
from ies_gym.data.steps import steps_per_day

from .correction import Correction, in_units, kept_correction, past_rows
from .guesses import with_guesses
from .refinement import Refinement, signs

SLICES = 3
RANKED_HOURS = 20
LIKE_DAYS = 150
"""Scenarios come from so many days, whose forecasts strain the peak about as much as the coming one does."""
_WARM_DAYS = 4

_EDGES = np.sin(np.linspace(0, np.pi / 2, SLICES + 1))
"""The days are ranked by strain and cut into slices. Hard days get the thinner ones."""
CHANCES = np.diff(_EDGES).repeat(2) / 2
"""Each scenario is the mean of half a slice."""


class Misses:
    """Those of some days, joined end to end."""

    def __init__(self, case: Case, days: tuple[int, ...], step_minutes: int) -> None:
        self._forecast, self._actual = past_rows(case, days, step_minutes)
        self._correction = kept_correction(Correction.fit, case, days, step_minutes)
        self._per_day, self._leads = steps_per_day(step_minutes), len(self._correction.weights)
        self._dates, self._published = case.profiles.dates, case.published_hour * self._per_day // HOURS
        self._days = days[: -1 - self._leads // self._per_day]
        self._daily = self._forecast.reshape(len(days), self._per_day, -1).mean(axis=1)[: len(self._days)]
        self._by_step: dict[int, tuple[Refinement, Floats]] = {}
        self.ranges = self._correction.ranges

    def foreseen(self, now: int, day: int, forecast: Floats, course: Floats) -> Floats:
        """What the rows after step `now` of an episode, which lies in this day, will exceed `course` by."""
        refinement = self._at(now % self._per_day)[0]
        return refinement.expected(self._signs(now, forecast, course), weekday(self._dates, day))

    def scenarios(self, now: int, course: Floats, strain: Floats, leads: int) -> list[Floats]:
        """For each of `CHANCES`, what so many rows after step `now` exceed the foreseen ones by."""
        step = now % self._per_day
        today = course[now - step :][: self._per_day].mean(axis=0)
        like = np.argsort(abs((self._daily - today) @ strain), kind="stable")[:LIKE_DAYS]
        missed, soon = self._at(step)[1][like, :leads], RANKED_HOURS * self._per_day // HOURS
        ranked = missed[np.argsort(missed[:, :soon].sum(axis=1) @ strain, kind="stable")]
        slices = [ranked[int(first) : int(np.ceil(end))] for first, end in pairwise(_EDGES * len(ranked))]
        usual = missed.std(axis=(0, 1))
        return [half.mean(axis=0) for one in slices for half in _halves(one, usual)]

    def _at(self, step: int) -> tuple[Refinement, Floats]:
        """The refinement for this step of the day, and what each day still missed after it."""
        if step not in self._by_step:
            pairs = [self._after(day, step) for day in range(len(self._days))]
            seen, missed = map(np.array, zip(*pairs, strict=True))
            weekdays = [weekday(self._dates, day) for day in self._days]
            refinement = Refinement(seen, weekdays, self._cut(missed))
            self._by_step[step] = refinement, missed - refinement.foretold
        return self._by_step[step]

    def _after(self, day: int, step: int) -> tuple[Floats, Floats]:
        """The signs in this step, and the later misses, with only those days known that were published."""
        per_day, first = self._per_day, max(0, day - _WARM_DAYS) * self._per_day
        now, known = day * per_day + step - first, day + 1 + (step >= self._published)
        forecast = with_guesses(self._forecast[first : known * per_day], per_day, self._leads // per_day)
        course, actual = forecast.copy(), self._actual[first:]
        later = slice(now + 1, now + 1 + self._leads)
        course[: now + 1] = actual[: now + 1]
        course[later] = self._correction.expected(forecast, actual[: now + 1])
        return self._signs(now, forecast, course), actual[later] - course[later]

    def _signs(self, now: int, forecast: Floats, course: Floats) -> Floats:
        return signs(self._cut(course[: now + 1] - forecast[: now + 1]), course, self._per_day)

    def _cut(self, errors: Floats) -> Floats:
        return errors.clip(-self._correction.largest, self._correction.largest)


def _halves(missed: Floats, usual: Floats) -> tuple[Floats, Floats]:
    """The days on either side of the way in which their running sums differ most. Both get a middle one."""
    sums = in_units(missed, usual).cumsum(axis=1).reshape(len(missed), -1)
    sums -= sums.mean(axis=0)
    scores = np.linalg.eigh(sums @ sums.T)[1][:, -1]
    ordered = missed[np.argsort(scores * np.copysign(1, scores @ sums.sum(axis=1)), kind="stable")]
    return ordered[: (len(missed) + 1) // 2], ordered[len(missed) // 2 :]


misses_of = lru_cache(maxsize=2)(Misses)
