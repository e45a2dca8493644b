"""Acting by a short plan over scenarios, with a learnt worth of the peak and the stores."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import HOURS, Floats
from ies_gym.data.steps import steps_per_day
from ies_gym.env import PlantEnv
from ies_gym.oracle.guidance import with_late_prices, with_peak_curves, with_worth
from ies_gym.oracle.model import Inputs
from ies_gym.oracle.question import Question
from ies_gym.oracle.scenarios import ScenarioSolver

from ..base import EnvPolicy
from ..forecasting.forecaster import RefinedForecaster
from ..forecasting.misses import CHANCES, Misses
from ..receding import billing_periods
from .outlook import Outlook, PeakCurve, features

PLAN_HOURS = 36
SPREAD, LATE_SHARE = 1.5, 0.3
"""A scenario knows its whole course after the first step, so the plan would put off preparing for a hard one.
Against that, misses are taken `SPREAD` times their size, and a rise of the peak that only some scenarios
make costs `LATE_SHARE` of the charge more."""


class ScenarioPlanner(EnvPolicy):
    """Plans `PLAN_HOURS` ahead from what is published. `layer` leads from `features` to each `PeakCurve`."""

    def __init__(self, env: Any, outlook: Outlook, layer: tuple[Any, Any]) -> None:
        super().__init__(env)
        self._outlook, self._layer = outlook, layer
        self._forecaster: RefinedForecaster | None = None

    def act(self, env: PlantEnv) -> NDArray[Any]:
        now, per_hour = env.steps_done, 60 // env.step_minutes
        if self._forecaster is None or not now:
            self._forecaster, self._solver = RefinedForecaster(env), ScenarioSolver()
        last = min(env.steps, (now // per_hour + PLAN_HOURS) * per_hour)
        course = self._forecaster.course(env, last)
        others = self._scenarios(env, self._forecaster.misses(env), course, last)
        curves, state, known = self._curves(env, course[:last]), env.state, env.known_day()
        worth = self._worth(course[:last][-HOURS * per_hour :]) if last < env.steps else {}

        def inputs(rows: Floats) -> Inputs:
            horizon = known.with_columns(dict(zip(self._outlook.strain, rows.T, strict=True)), len(rows))
            question = Question.of(env.case, horizon, state, env.steps - len(rows), last)
            return with_peak_curves(with_late_prices(with_worth(question.inputs, worth), LATE_SHARE), curves)

        dispatch = self._solver.first_step(inputs(course), [*map(inputs, others)], CHANCES)
        return env.action_for(dispatch, np.float64)

    def _worth(self, last_day: Floats) -> dict[str, float]:
        means = dict(zip(self._outlook.strain, last_day.mean(axis=0), strict=True))
        return {name: own.after(means) for name, own in self._outlook.stores.items()}

    def _curves(self, env: PlantEnv, course: Floats) -> dict[str, tuple[Floats, Floats]]:
        """Those of the markets whose billing period goes on after the plan."""
        per_day, (weights, bias), curves = steps_per_day(env.step_minutes), self._layer, {}
        days = len(course) // per_day
        daily = course[: days * per_day].reshape(days, per_day, course.shape[1]).mean(axis=1)
        for place, (name, period) in enumerate(billing_periods(env, len(course) - 1).items()):
            if left := period.stop - len(course):
                outputs = (features(daily, left / per_day) @ weights + bias).reshape(
                    -1, len(PeakCurve._fields)
                )
                curves[name] = PeakCurve.of(outputs[place]).sliced()
        return curves

    def _scenarios(self, env: PlantEnv, misses: Misses | None, course: Floats, last: int) -> list[Floats]:
        """`course` plus the misses of earlier days. There is none without errors to learn from."""
        later = slice(env.steps_done + 1, last)
        if misses is None or later.start == last:
            return []
        strain, scenarios = np.array([*self._outlook.strain.values()]), [course.copy() for _ in CHANCES]
        missed = misses.scenarios(env.steps_done, course, strain, last - later.start)
        for rows, own in zip(scenarios, missed, strict=True):
            rows[later] = misses.ranges.shifted(rows[later], SPREAD * own)
        return scenarios
