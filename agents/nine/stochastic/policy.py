"""The baseline `stochastic`."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ies_gym import ENV_ID, ENV_ID_V1
from ies_gym.data import Case, Floats, InputError
from ies_gym.env import PlantEnv
from ies_gym.oracle import StepState

from ...forecasting.forecaster import Forecaster
from ...planner.mpc import MPCPolicy
from ...policy import EnvPolicy
from .backward import backward_pass, closing_values
from .errors import ErrorModel, rows
from .grid import Grid, Resolution
from .one_step import best_move, step_costs
from .places import Values

HOURS_AHEAD = 30
REPLAN_HOURS = 4
POINTS = Resolution()


class _Forecaster(Forecaster):
    """One that also knows the chances of what its correction misses."""

    model = ErrorModel

    @cached_property
    def errors(self) -> ErrorModel:
        """Fitted on earlier training days or else the case's `forecast_error`."""
        fitted = self.correction
        return (
            fitted
            if isinstance(fitted, ErrorModel)
            else ErrorModel.drawn(self.history.case, self._first_known)
        )


class _Plan(NamedTuple):
    """Made with `done` steps done and `published` known: what later steps are expected to bring, and cost."""

    done: int
    published: int
    expected: Floats
    values: list[Values]


class StochasticPolicy(EnvPolicy):
    """Dynamic programming over the stores, the turbine's mode and the errors of price and net load.

    Each step takes the move with the least cost, at its revealed values, plus expected later cost. The errors
    are those of a `Forecaster`. Where nothing errs, it is `MPCPolicy`.

    Attributes:
        grid: that of `values_after`, once the episode's first step is decided.
    """

    env_settings: Mapping[str, Any] = {"actions": "coupled"}
    fitted_on = "train"

    grid: Grid
    _forecaster: _Forecaster | None = None

    def use_case(self, case: Case) -> None:
        if case.is_hub:
            raise InputError(
                f"stochastic fits only the nine-device plant, on {ENV_ID} or {ENV_ID_V1}; on a hub, "
                "hedged is the baseline that plans for uncertainty, and rule, day-ahead and mpc run too"
            )

    def start(self, env: Any, seed: int | None = None) -> None:
        super().start(env)
        self._forecaster = None

    def act(self, env: PlantEnv) -> NDArray[Any]:
        self.use_case(env.case)
        if (values := self.values_after(env)) is None:
            return self._certain.act(env)
        state = StepState.of(env.state, env.case.plant, env.step_minutes)
        return action_by_values(env, self.grid, values, state)

    def values_after(self, env: PlantEnv) -> Floats | None:
        """The expected cost after the coming step in each state, less a constant. None if nothing errs."""
        done = env.steps_done
        if self._forecaster is None or done == 0:
            self._forecaster, self._certain = _Forecaster(env), MPCPolicy()
            self.grid = Grid.of(env.case, env.episode_days, env.step_minutes, POINTS)
            self._plan: _Plan | None = None
        forecaster, plan = self._forecaster, self._plan
        if env.loads == "forecast" or not len(forecaster.errors.factors):
            return None
        published = len(forecaster.observe(env))
        if not (
            plan
            and plan.published == published
            and 0 <= (done - plan.done) * env.step_minutes < 60 * REPLAN_HOURS
        ):
            plan = self._plan = self._planned(env, forecaster, done, published)
        if not (lead := done - plan.done):
            return plan.values[0][..., 0].astype(float)
        error = forecaster.seen[done] - plan.expected[lead - 1]
        return plan.values[lead] @ forecaster.errors.likeness(error, done, lead)

    def _planned(self, env: PlantEnv, forecaster: _Forecaster, done: int, published: int) -> _Plan:
        end, errors = min(env.steps, done + 1 + HOURS_AHEAD * 60 // env.step_minutes), forecaster.errors
        expected = forecaster.course(env, end)[done + 1 : end]
        outcomes = (errors.outcomes(row, done + lead, lead) for lead, row in enumerate(expected, 1))
        costs = [step_costs(self.grid, possible) for possible in outcomes]
        chances = [stage.chances for stage in errors.stages]
        values = backward_pass(self.grid, done + 1, costs, chances, closing_values(self.grid))
        return _Plan(done, published, expected, values)


def action_by_values(env: PlantEnv, grid: Grid, values: Floats, state: StepState) -> NDArray[Any]:
    """The coupled action of `best_move` in the environment's coming step."""
    happens = rows(env.known_day(), env.case.plant)[state.step - 1]
    on, (power, battery, heat_store), _ = best_move(grid, values, grid.episode(state), happens)
    flows = {"battery_charge": battery, "heat_store_charge": heat_store}
    idle = {"battery_discharge": 0.0, "heat_store_discharge": 0.0}
    return env.action_for({"chp_on": on, "chp_power": power} | flows | idle, np.float64)
