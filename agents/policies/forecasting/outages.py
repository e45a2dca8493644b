"""How long a connection or a unit that has failed is expected to stay out.

A regression cannot say: such errors are rare, and the mean of a limit that is all or nothing never occurs.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import Floats
from ies_gym.data.series import Series

FEWEST_OUTAGES, USUAL_HOURS = 3, 4
"""With fewer earlier ones to go by, an outage is taken to last so many hours more."""

_LEAST_FORECAST = {"power": 0.0, "availability": 0.5}
"""By kind of series. The sun that misses half of a low forecast has not failed."""


@dataclass(frozen=True)
class Outages:
    """A limit or an availability is out while it is below half of its forecast.

    Attributes:
        least_forecast: for each series, the forecast from which it can be out.
        lengths: for each series, the steps of each earlier outage.
    """

    least_forecast: Floats
    lengths: list[NDArray[np.intp]]
    step_minutes: int

    @classmethod
    def unseen(cls, series: Iterable[Series], step_minutes: int) -> Self:
        """Before any outage has been seen."""
        least = np.array([_LEAST_FORECAST.get(one.kind, np.inf) for one in series])
        return cls(least, [np.zeros(0, np.intp)] * len(least), step_minutes)

    def after(self, forecast: Floats, actual: Floats) -> Self:
        """Having seen these rows."""
        return replace(self, lengths=[_run_lengths(out) for out in self.are_out(forecast, actual).T])

    def are_out(self, forecast: Floats, actual: Floats) -> NDArray[np.bool_]:
        return (forecast >= self.least_forecast) & (actual < forecast / 2)

    def prolonged(self, forecast: Floats, course: Floats, now: int, quantile: float) -> Floats:
        """`course`, whose rows up to `now` have happened, with the outages of that step going on.

        Each lasts as long as this `quantile` of the earlier ones that had lasted as long.
        """
        out, course = self.are_out(forecast[: now + 1], course[: now + 1]), course.copy()
        for column in np.flatnonzero(out[now]):
            age = int(_run_lengths(out[:, column])[-1])
            later = slice(now + 1, now + 1 + self._steps_left(int(column), age, quantile))
            course[later, column] = forecast[later, column] * course[now, column] / forecast[now, column]
        return course

    def _steps_left(self, column: int, age: int, quantile: float) -> int:
        as_long = self.lengths[column][self.lengths[column] >= age]
        if len(as_long) < FEWEST_OUTAGES:
            return USUAL_HOURS * 60 // self.step_minutes
        return round(float(np.quantile(as_long - age, quantile)))


def _run_lengths(flags: NDArray[np.bool_]) -> NDArray[np.intp]:
    starts, ends = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).T
    return np.asarray(ends - starts)
