"""The trained agents that plan ahead: `MPCPolicy` with a learnt terminal value, and perhaps scenarios."""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, Self, cast

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field, FiniteFloat, model_validator

from ies_gym.data import HOURS, Case, Floats, Horizon
from ies_gym.env import PlantEnv
from ies_gym.oracle.guidance import Interruption, StoreValues, guided
from ies_gym.oracle.scenarios import ScenarioSolver

from ...forecasting.forecaster import RefinedForecaster
from ...forecasting.history import as_horizon
from ...forecasting.residuals import CHANCES
from ...planner.hedge import HEDGED_QUANTILE, Hedge
from ...planner.mpc import MPCPolicy, billing_periods
from ...policy import Array
from ..form import Form, started
from ..value.policy import ValueForm
from .peak_value import PeakCurve, PeakModel, features

if TYPE_CHECKING:
    from ...saved.card import Card

PLAN_HOURS = 36
SPREAD, SHARED_HOURS, SURCHARGE = 1.5, 20, 0.3
"""A scenario knows its whole course after the first step, so the plan would put off preparing for a hard one.
Against that, residuals are taken `SPREAD` times their size, and within `SHARED_HOURS` a rise of the peak that
only some scenarios make costs `SURCHARGE` times the charge more."""

StoreCurves = Callable[[PlantEnv, Floats, int], StoreValues]
"""Gives the stores' terminal values from the environment, the expected rows and a plan's last step."""


class Planning(BaseModel, frozen=True):
    """How an agent plans ahead, where its network gives the terminal value of the stores.

    Attributes:
        learnt_stores: if false, the stores' terminal value is estimated as `mpc` does it.
        outlook, peak_weights, peak_bias: the terminal value of the peaks, if they have one.
    """

    horizon_hours: Annotated[int, Field(ge=1, le=168)]
    scenarios: bool = False
    learnt_stores: bool = True
    hedge: Hedge = Hedge()
    outlook: PeakModel | None = None
    peak_weights: tuple[tuple[FiniteFloat, ...], ...] = ()
    peak_bias: tuple[FiniteFloat, ...] = ()

    @model_validator(mode="after")
    def _fits_the_outlook(self) -> Self:
        if self.outlook and (np.shape(self.peak_weights), len(self.peak_bias)) != (
            self.outlook.shape,
            self.outlook.shape[1],
        ):
            raise ValueError(
                f"peak_weights must have shape {self.outlook.shape}, and peak_bias as many columns"
            )
        return self


class LearntPlanner(MPCPolicy):
    """Plans a fixed number of hours ahead, on the refined forecast."""

    forecasts, _outage_quantile = RefinedForecaster, HEDGED_QUANTILE
    _forecaster: RefinedForecaster
    _observed_hours = HOURS
    """The network's observation at a plan's end sums up the forecast for so many hours after it."""

    def __init__(self, env: Any, planning: Planning, store_curves: StoreCurves) -> None:
        super().__init__(env, horizon_hours=planning.horizon_hours)
        self._planning, self._store_curves, self.hedge = planning, store_curves, planning.hedge
        self._peak_layer = np.array(planning.peak_weights), np.array(planning.peak_bias)

    def act(self, env: PlantEnv) -> NDArray[Any]:
        if not (self._planning.scenarios and (outlook := self._planning.outlook)):
            return super().act(env)
        self._prepare(env)
        courses = [self._course, *self._scenarios(env, np.array([*outlook.strain.values()]))]
        horizons = [as_horizon(course, env.case, env.step_minutes, env.day) for course in courses]
        asked = self._arguments(env, horizons[0])
        expected, *others = (guided(env.case, horizon, **asked).inputs for horizon in horizons)
        surcharges = [
            SURCHARGE * charge
            for peak in expected.plant.peaks.values()
            for period, charge in peak.periods(env.steps, env.step_minutes, horizons[0].date)
            if env.steps_done in period
        ]
        return env.action_for(self._solver.first_step(expected, others, CHANCES, surcharges), np.float64)

    def _begin(self, env: PlantEnv) -> None:
        super()._begin(env)
        self._solver = ScenarioSolver(SHARED_HOURS * 60 // env.step_minutes)

    def _look_ahead(self, env: PlantEnv) -> None:
        per_hour = 60 // env.step_minutes
        self._last = min(env.steps, (env.steps_done // per_hour + self._planning.horizon_hours) * per_hour)
        self._course = self._forecaster.course(
            env, min(env.steps, self._last + self._observed_hours * per_hour)
        )

    def _store_values(self, env: PlantEnv) -> StoreValues:
        if not self._planning.learnt_stores:
            return super()._store_values(env)
        return self._store_curves(env, self._course, self._last)

    def _peak_values(self, env: PlantEnv) -> dict[str, tuple[Floats, Floats]]:
        """The peak's terminal value for each market whose billing period goes on after the plan."""
        if self._planning.outlook is None:
            return {}
        per_day, (weights, bias), curves = self._forecaster.history.per_day, self._peak_layer, {}
        days = max(self._last // per_day, 1)
        daily = self._course[: days * per_day].reshape(days, per_day, self._course.shape[1]).mean(axis=1)
        for index, (name, period) in enumerate(billing_periods(env, self._last - 1).items()):
            if left := period.stop - self._last:
                outputs = features(daily, left / per_day) @ weights + bias
                curves[name] = PeakCurve.of(outputs.reshape(-1, len(PeakCurve._fields))[index]).sliced()
        return curves

    def _scenarios(self, env: PlantEnv, strain: Floats) -> list[Floats]:
        """The expected rows plus residuals of earlier days. There is none without errors to learn from."""
        later, residuals = slice(env.steps_done + 1, self._last), self._forecaster.residuals
        if residuals is None or later.start == self._last:
            return []
        scenarios = [self._course.copy() for _ in CHANCES]
        drawn = residuals.scenarios(env.steps_done, self._course, strain, self._last - later.start)
        for rows, own in zip(scenarios, drawn, strict=True):
            rows[later] = self._forecaster.history.ranges.shifted(rows[later], SPREAD * own)
        return scenarios


class _UnblendedForecaster(RefinedForecaster):
    blends = False


class ScenarioPlanner(LearntPlanner):
    """The agent of `--algo scenarios`. It has no network and no hedge, and does not blend its forecasts."""

    forecasts, _outage_quantile, _observed_hours = _UnblendedForecaster, 0.5, 0

    def __init__(self, env: Any, outlook: PeakModel, layer: tuple[Any, Any]) -> None:
        def store_curves(env: PlantEnv, course: Floats, last: int) -> StoreValues:
            last_day = course[:last][-HOURS * 60 // env.step_minutes :]
            means = dict(zip(outlook.strain, last_day.mean(axis=0), strict=True))
            return {name: own.after(means) for name, own in outlook.stores.items()}

        weights, bias = (array.tolist() for array in layer)
        planning = Planning(
            horizon_hours=PLAN_HOURS, scenarios=True, outlook=outlook, peak_weights=weights, peak_bias=bias
        )
        super().__init__(env, planning, store_curves)

    def _terminal_value(self, env: PlantEnv) -> StoreValues:
        return self._store_values(env) if self._last < env.steps else {}

    def _interruptions(self, env: PlantEnv, horizon: Horizon) -> list[Interruption]:
        return []


class PlannerForm(ValueForm):
    """The agent of `--algo planner`: a `LearntPlanner`, whose stores' terminal value the network gives."""

    _planner: LearntPlanner | None = None

    @property
    def _planning(self) -> Planning:
        return cast(Planning, self.card.planning)

    def predict(self, observation: Array, state: Any) -> tuple[Any, None]:
        return self._planner.predict(observation) if self._planner else super().predict(observation, state)

    def use_env(self, env: Any) -> None:
        super().use_env(env)
        single = isinstance(env, PlantEnv)
        self._planner = LearntPlanner(env, self._planning, self._store_curves) if single else None
        if not single:
            warnings.warn(
                f"the agent plans {self._planning.horizon_hours} hours ahead, but in a native vector "
                "environment only one step, which can cost more; use vectorization_mode='sync'",
                stacklevel=3,
            )

    def use_case(self, case: Case) -> None:
        self._planner = None
        super().use_case(case)

    def _check_fit(self, env: Any) -> None:
        super()._check_fit(env)
        self._planning.hedge.check(env.case.plant)
        if self._planning.outlook:
            self._planning.outlook.check(env.case)

    def _store_curves(self, env: PlantEnv, course: Floats, last: int) -> StoreValues:
        """The stores' curves after step `last`, from what the network would observe if `course` came true."""
        search, hour = started(self._solver)[0], (last - 1) * env.step_minutes // 60 % HOURS
        outputs = self._outputs(env.engine.observation_at(0, last - 1, course), np.array([hour]))
        return search.store_values(search.slopes(outputs)[0], env.case.plant)


class ScenarioForm(Form):
    """The agent of `--algo scenarios`: a `ScenarioPlanner`, whose one layer gives the curves of its peaks."""

    gives_actions, depth = False, 1
    _planner: ScenarioPlanner | None = None

    @classmethod
    def widths(cls, card: "Card") -> tuple[int, int]:
        return cast(PeakModel, card.outlook).shape

    def predict(self, observation: Array, state: Any) -> tuple[Any, None]:
        return started(self._planner).predict(observation)

    def use_env(self, env: Any) -> None:
        super().use_env(env)
        self._planner = ScenarioPlanner(env, cast(PeakModel, self.card.outlook), self.layers[0])

    def use_case(self, case: Case) -> None:
        self._planner = None
        super().use_case(case)

    def _observe_as(self, env: Any) -> None:
        cast(PeakModel, self.card.outlook).check(env.case)  # its layer takes no observation
