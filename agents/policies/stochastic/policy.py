"""The baseline `stochastic`."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import Case, Day, Floats
from ies_gym.data.forecasts import WEEK
from ies_gym.data.steps import steps_per_day
from ies_gym.env import DispatchEnv
from ies_gym.oracle import StepState

from ..baselines import EnvPolicy, MPCPolicy
from ..receding import coming_step, extended
from .backward import backward_pass, closing_values
from .errors import ErrorModel, rows
from .grid import Grid, Resolution
from .one_step import best_move, step_costs
from .places import Values

HOURS_AHEAD = 30
REPLAN_HOURS = 4
CAUSAL = True
POINTS = Resolution()

_fitted = lru_cache(maxsize=4)(ErrorModel.fit)


def earlier_training_days(case: Case, day: int) -> tuple[int, ...]:
    """The whole weeks of training days before this day. Later ones would tell of the future."""
    days = [one for one in case.days("train") if one < day or not CAUSAL] if case.has_splits else []
    return tuple(days[: len(days) - len(days) % WEEK])


class _Plan(NamedTuple):
    """Made with `done` steps done and `published` known: what later steps are expected to bring, and cost."""

    done: int
    published: int
    expected: Floats
    values: list[Values]


class StochasticPolicy(EnvPolicy):
    """Dynamic programming over the stores, the turbine's mode and the errors of price and net load.

    Each step takes the move with the least cost, at its revealed values, plus expected later cost. The errors
    are fitted on the training days' actual values. Without those, they are the case's `forecast_error`. Where
    nothing errs, it is `MPCPolicy`.

    Attributes:
        grid: that of `values_after`, once the episode's first step is decided.
    """

    env_settings: Mapping[str, Any] = {"actions": "coupled"}
    fitted_on = "train"

    grid: Grid
    _seen: dict[int, Floats] | None = None

    def start(self, env: Any, seed: int | None = None) -> None:
        super().start(env)
        self._seen = None

    def act(self, env: DispatchEnv) -> NDArray[Any]:
        if (values := self.values_after(env)) is None:
            return self._certain.act(env)
        state = StepState.of(env.state, env.case.plant, env.step_minutes)
        return action_by_values(env, self.grid, values, state)

    def values_after(self, env: DispatchEnv) -> Floats | None:
        """The expected cost after the coming step in each state, less a constant. None if nothing errs."""
        done, known, seen = coming_step(env) - 1, env.known_day(), self._seen
        if seen is None or done == 0:
            self._begin(env, known)
            seen = self._seen = {}
        if env.loads == "forecast" or not len(self._errors.factors):
            return None
        seen[done], plan = rows(known, env.case.plant)[done], self._plan
        if not (plan and plan.published == known.steps and 0 <= (done - plan.done) * known.dt < REPLAN_HOURS):
            plan = self._plan = self._planned(env, known, done, seen)
        if not (lead := done - plan.done):
            return plan.values[0][..., 0].astype(float)
        return plan.values[lead] @ self._errors.likeness(seen[done] - plan.expected[lead - 1], done, lead)

    def _begin(self, env: DispatchEnv, known: Day) -> None:
        case, minutes = env.case, env.step_minutes
        days = earlier_training_days(case, env.day) if env.loads == "actual" else ()
        self._measured = bool(days)
        self._errors = _fitted(case, days, minutes) if self._measured else ErrorModel.drawn(case, known)
        self.grid, self._certain = Grid.of(case, env.episode_days, minutes, POINTS), MPCPolicy()
        self._plan: _Plan | None = None

    def _planned(self, env: DispatchEnv, known: Day, done: int, seen: Mapping[int, Floats]) -> _Plan:
        end, errors = min(env.steps, done + 1 + round(HOURS_AHEAD / known.dt)), self._errors
        if self._measured:  # the fitted model corrects the forecasts itself, so it takes them as published
            days = known.steps // steps_per_day(known.step_minutes)
            known = env.case.day(env.day, days=days, step_minutes=known.step_minutes)
        forecast = rows(extended(known, end), env.case.plant)[:end]
        expected = errors.expected(forecast, np.array([seen.get(k, forecast[k]) for k in range(done + 1)]))
        outcomes = (errors.outcomes(row, done + lead, lead) for lead, row in enumerate(expected, 1))
        costs = [step_costs(self.grid, possible) for possible in outcomes]
        chances = [stage.chances for stage in errors.stages]
        values = backward_pass(self.grid, done + 1, costs, chances, closing_values(self.grid))
        return _Plan(done, known.steps, expected, values)


def action_by_values(env: DispatchEnv, grid: Grid, values: Floats, state: StepState) -> NDArray[Any]:
    """The coupled action of `best_move` in the environment's coming step."""
    happens = rows(env.known_day(), env.case.plant)[state.step - 1]
    on, (power, battery, heat_store), _ = best_move(grid, values, grid.episode(state), happens)
    flows = {"battery_charge": battery, "heat_store_charge": heat_store}
    idle = {"battery_discharge": 0.0, "heat_store_discharge": 0.0}
    return env.action_for({"chp_on": on, "chp_power": power} | flows | idle, np.float64)
