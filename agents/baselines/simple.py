"""The baselines that do not plan in every step: `random`, `rule`, `greedy`, `day-ahead` and `oracle`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import HOURS, Floats
from ies_gym.data.errors import SolverError
from ies_gym.data.hub.primitives import lower
from ies_gym.env import HubEnv, PlantEnv
from ies_gym.ids import IDS
from ies_gym.oracle import Solution, solve
from ies_gym.oracle.problem import Problem
from ies_gym.oracle.search.milp import Effort, best
from ies_gym.oracle.search.relaxation import USUAL_PRICE, Relaxation

from ..forecasting.forecaster import PublishedForecaster
from ..planner.hedge import Hedge
from ..planner.mpc import MPCPolicy, billing_periods
from ..policy import EnvPolicy, PlannedPolicy

_STORING, _DRAWING, _LEAST_PRICE = USUAL_PRICE * np.array([-1e-5, 2e-4, 2e-3])
"""The prices by which `greedy` ranks its aims, in the programme's units. Storing gains a little, drawing on a
store costs more than that, so that no store feeds another, and any purchase costs more still."""


class RandomPolicy(EnvPolicy):
    """Uniform actions."""

    def __init__(self, env: Any = None, seed: int | None = None) -> None:
        super().__init__(env)
        self._rng = np.random.default_rng(seed)

    def start(self, env: Any, seed: int | None = None) -> None:
        super().start(env)
        if seed is not None:
            self._rng = np.random.default_rng([seed, 1])  # not the stream that draws the episode

    def act(self, env: PlantEnv) -> NDArray[Any]:
        return self._rng.uniform(-1, 1, len(env.action_names)).astype(np.float32)

    def _check_env(self, env: PlantEnv, observation: Any) -> None:
        """Its actions suit any environment of the plant."""


class RulePolicy(EnvPolicy):
    """On a hub, the stores rest and each step runs at least cost. The nine devices go by the time of use."""

    env_settings: Mapping[str, Any] = {"actions": "coupled"}

    def act(self, env: PlantEnv) -> NDArray[Any]:
        action: NDArray[Any] = IDS[env.env_id].rule(env)
        return action


def least_cost_action(env: HubEnv) -> NDArray[Any]:
    """The action of `rule` on a hub."""
    return env.action_for(env.least_cost_dispatch(), np.float64)


class GreedyPolicy(EnvPolicy):
    """The self-consumption rule, which reads no forecast.

    The stores take what would otherwise be curtailed, dumped or sold, and give wherever that saves a purchase
    or fuel. Around them the step runs as under `rule`.
    """

    env_settings: Mapping[str, Any] = {"actions": "coupled"}

    def act(self, env: PlantEnv) -> NDArray[Any]:
        known, usual = env.known_day(), env.engine.scales.peaks if isinstance(env, HubEnv) else {}
        problem = Problem.of(env.case, known, env.state, env.steps - known.steps, env.steps_done + 1)
        inputs, units = problem.inputs, problem.inputs.hub.converters
        step = Relaxation.of(
            replace(
                inputs,
                start_cost={
                    name: cost * inputs.dt / units[name].min_up_hours
                    for name, cost in inputs.start_cost.items()
                },
                stop_cost={
                    name: cost * inputs.dt / units[name].min_down_hours
                    for name, cost in inputs.stop_cost.items()
                },
                peak_before={name: max(kw, usual[name]) for name, kw in inputs.peak_before.items()},
            )
        )
        values = _solved(replace(step, cost=_self_consumption_prices(step)))
        if any(unit.links_steps for unit in units.values()):
            stored, (lower, upper) = (
                step.pairs[:, step.is_store],
                (bounds.copy() for bounds in step.numbers[:2]),
            )
            lower[stored] = upper[stored] = values[stored]
            values = _solved(
                replace(step, numbers=step.numbers._replace(column_lower=lower, column_upper=upper)), values
            )
        flows = step.flows(values)
        dispatch = {name: float(problem.flow(name, flows.__getitem__)[0]) for name in problem.names}
        return env.action_for(dispatch | {f"{name}_peak": kw for name, kw in usual.items()}, np.float64)


def _solved(step: Relaxation, otherwise: Floats | None = None) -> Floats:
    values = best(step, Effort()).values
    if (values := otherwise if values is None else values) is None:
        raise SolverError("HiGHS found no dispatch for the coming step")
    return step.netted(values)


def _self_consumption_prices(step: Relaxation) -> Floats:
    """Prices under which a step buys and burns as little as it can, and stores all that is left over."""
    hub, columns, own = step.inputs.hub, step.model.columns, step.cost
    cost = np.zeros_like(own)
    cost[step.model.slack] = own[step.model.slack]
    weather = [name for name, source in hub.sources.items() if isinstance(source.available, str)]
    burnt = [name for name, unit in hub.converters.items() if not unit.inputs]
    made = [name for name in (*hub.sources, *burnt) if name not in weather and own[columns[name][0]] > 0]
    paid = [*made, *(f"{name}_buy" for name, market in hub.markets.items() if market.buy is not None)]
    # A source that follows the weather is free energy, unless it costs as much as what is bought or burnt.
    cheapest = max(min((own[columns[name][0]] for name in paid), default=0.0), 0.0)
    for name in paid + [name for name in weather if own[columns[name][0]] > cheapest]:
        cost[columns[name]] = max(own[columns[name][0]], _LEAST_PRICE)
    cost[step.pairs[:, step.is_store]] = np.array([_STORING, _DRAWING])[:, None, None]
    return cost


class DayAheadPolicy(MPCPolicy):
    """Holds the stores and slow units to a schedule made at each publication. The rest absorbs the errors."""

    env_settings: Mapping[str, Any] = {"actions": "coupled"}
    forecasts, hedge, _followed_hours = PublishedForecaster, Hedge(), HOURS

    def plan(self, env: PlantEnv) -> Solution:
        self._published = env.known_day().steps
        if IDS[env.env_id].hourly_days:
            return solve(env.case, env.case.day(env.day), reserve=env.reserve)
        return super().plan(env)

    def _expected(self, env: PlantEnv, value: float | str) -> Floats:
        """A number or a series in each step to the plan's end, as the plan took it to be."""
        if isinstance(value, str):
            return self._planned_for[:, list(env.case.plant.series).index(value)]
        return np.full(len(self._planned_for), value)

    def outdated(self, env: PlantEnv, plan: Solution) -> bool:
        planned_to = plan.first_hour - 1 + len(next(iter(plan.schedule.values())))
        return bool(env.known_day().steps > self._published or env.steps_done == planned_to)

    def asked(self, env: PlantEnv, plan: Solution) -> dict[str, float]:
        # An error may take any purchase up to the peak that the plan pays for anyway.
        asked, passed = super().asked(env, plan), plan.first_hour - 1
        for name, period in billing_periods(env, env.steps_done).items():
            peak = lower(env.case.plant).peaks[name]
            bought = plan.schedule[peak.flow]
            billed = bought * self._expected(env, peak.weight)[passed:]
            asked[f"{name}_peak"] = float(billed[env.steps_done - passed : period.stop - passed].max())
        return asked


class OraclePolicy(PlannedPolicy):
    """Perfect foresight. A safety filter that trusts the forecast would only be in its way."""

    env_settings: Mapping[str, Any] = {"safety": "penalty"}

    def plan(self, env: PlantEnv) -> Solution:
        return solve(env.case, env.realized_day(), start=env.state)
