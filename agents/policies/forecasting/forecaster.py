"""What the policies that plan in each step expect of an episode's later steps."""

from functools import cached_property, lru_cache

from ies_gym.data import Case, Floats, Horizon
from ies_gym.data.forecasts import WEEK
from ies_gym.data.steps import steps_per_day
from ies_gym.env import PlantEnv

from .correction import Correction, kept_correction, past_rows, rows
from .guesses import extended
from .misses import Misses, misses_of
from .outages import Outages


def earlier_training_days(case: Case, day: int) -> tuple[int, ...]:
    """The whole weeks of training days before this day. Later ones would tell of the future."""
    days = [one for one in case.training_days if one < day] if case.has_splits else []
    return tuple(days[: len(days) - len(days) % WEEK])


@lru_cache(maxsize=32)
def _outages(case: Case, days: tuple[int, ...], step_minutes: int) -> Outages:
    outages = Outages.unseen(case.plant.series.values(), step_minutes)
    return outages.after(*past_rows(case, days, step_minutes)) if days else outages


class Forecaster:
    """Follows one episode. It corrects the forecasts by their errors so far, and lets a hub's outages last.

    Args:
        days: those to learn from; by default, the `earlier_training_days`.
        outage_quantile: of the lengths of their outages, the one to expect.

    Attributes:
        days: those that it learns from, which are none unless the loads are measured.
        seen: by the steps done, the row of the plant's series that the next one brought.
        forecast: the rows of the latest `course` as they were published or guessed.
    """

    model: type[Correction] = Correction

    def __init__(
        self, env: PlantEnv, days: tuple[int, ...] | None = None, outage_quantile: float = 0.5
    ) -> None:
        self._outage_quantile = outage_quantile
        self._case, self._first_known = env.case, env.known_day()
        self._names = tuple(env.case.plant.series)
        measured = env.loads == "actual"  # sampled errors say nothing of later ones
        self.days = (earlier_training_days(env.case, env.day) if days is None else days) if measured else ()
        self._outages = (
            _outages(env.case, self.days, env.step_minutes) if measured and env.case.is_hub else None
        )
        self.seen: dict[int, Floats] = {}

    @cached_property
    def correction(self) -> Correction | None:
        """None where there are no days to learn from."""
        minutes = self._first_known.step_minutes
        return kept_correction(self.model.fit, self._case, self.days, minutes) if self.days else None

    @property
    def has_errors(self) -> bool:
        """Whether there are days to learn from, and a forecast erred on them."""
        return bool(self.correction and self.correction.scale.any())

    def observe(self, env: PlantEnv) -> Horizon:
        """Take note of the coming step. Returns the environment's `known_day()`."""
        known: Horizon = env.known_day()
        self.seen[env.steps_done] = rows(known, env.case.plant)[env.steps_done]
        return known

    def course(self, env: PlantEnv, least_steps: int) -> Floats:
        """A row for each step from the episode's first: what was seen, and then what is expected.

        It covers whole days: all that are published, and guessed ones until there are `least_steps`.
        """
        known, now = self.observe(env), env.steps_done
        days = known.steps // steps_per_day(known.step_minutes)
        published = env.case.day(env.day, days=days, step_minutes=known.step_minutes)
        self.forecast = forecast = rows(extended(published, least_steps), env.case.plant)
        # The correction takes the forecasts as published, and not as the environment has corrected them.
        course = forecast.copy() if self.correction else rows(extended(known, least_steps), env.case.plant)
        course[: now + 1] = [self.seen.get(step, course[step]) for step in range(now + 1)]
        if self.correction:
            expected = self.correction.expected(forecast, course[: now + 1])
            course[now + 1 :][: len(expected)] = expected
        return (
            self._outages.prolonged(forecast, course, now, self._outage_quantile) if self._outages else course
        )

    def known_day(self, env: PlantEnv, least_steps: int) -> Horizon:
        """`course`, as the oracle takes it."""
        if not (self._outages or self.has_errors):
            known: Horizon = env.known_day()
            return extended(known, least_steps)
        course = self.course(env, least_steps)
        columns = dict(zip(self._names, course.T, strict=True))
        horizon: Horizon = self._first_known.with_columns(columns, len(course))
        return horizon


class RefinedForecaster(Forecaster):
    """Adds to the corrected forecast what a `Refinement` foresees."""

    def misses(self, env: PlantEnv) -> Misses | None:
        """Those of the days that it learns from. None without errors to learn from."""
        return misses_of(env.case, self.days, env.step_minutes) if self.has_errors else None

    def course(self, env: PlantEnv, least_steps: int) -> Floats:
        if (misses := self.misses(env)) is None:
            return super().course(env, least_steps)
        now, per_day = env.steps_done, steps_per_day(env.step_minutes)
        tomorrow_ends = min(env.steps, (now // per_day + 2) * per_day)  # the refinement reads that far
        course = super().course(env, max(least_steps, tomorrow_ends))
        foreseen = misses.foreseen(now, env.day + now // per_day, self.forecast, course)
        later = course[now + 1 :][: len(foreseen)]
        later[:] = misses.ranges.shifted(later, foreseen[: len(later)])
        return course[: max(env.known_day().steps, -(-least_steps // per_day) * per_day)]
