"""Model predictive control. The baselines that plan, and the trained agents of hubs, are settings of it."""

from collections.abc import Callable, Mapping
from math import ceil
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ies_gym.data import HOURS, Floats, Horizon, HubState, InputError
from ies_gym.data.errors import check_choice, check_reserve
from ies_gym.data.hub.parts import both_ways
from ies_gym.data.hub.primitives import lower
from ies_gym.env import PlantEnv
from ies_gym.ids import IDS
from ies_gym.oracle import Solution, solve
from ies_gym.oracle.guidance import Continuation, Interruption, StoreValues
from ies_gym.oracle.problem import Problem
from ies_gym.oracle.scenarios import prices_at_rest

from ..forecasting.forecaster import Forecaster, PublishedForecaster, RefinedForecaster
from ..forecasting.history import as_horizon
from ..policy import PlannedPolicy
from .hedge import Hedge, Peak, fit_risks
from .terminal_value import RecentValue

LEAST_HOURS = 18
"""Where fewer hours are published, a plan takes in a day of persistence forecast."""
LEAST_DISRUPTION, MOST_DISRUPTION = 2e-4, 0.015
"""The chance in an hour that a plan is dropped. The least is just enough to decide between equal plans."""
STRESS, DISRUPTION_PER_SWING = 0.25, 0.1
"""That chance grows with the share by which prices swing when loads and weather are this far off."""
FORECASTERS = {"published": PublishedForecaster, "corrected": Forecaster, "refined": RefinedForecaster}

TerminalValue: TypeAlias = float | StoreValues | Callable[[PlantEnv, int], StoreValues]
OwnForecast: TypeAlias = Callable[[PlantEnv, int], Mapping[str, ArrayLike]]


class MPCPolicy(PlannedPolicy):
    """In each step it forecasts, optimises the coming steps, and values what they leave in the stores.

    Args:
        reserve: also prepare for later errors of this share; by default, the environment's.
        horizon_hours: how far a plan reaches, and 0 for the coming step alone. By default it covers all that
            is published, and a day of persistence forecast where that is less than 18 hours.
        terminal_value: the value of stored energy after a plan, unless the episode ends there. It is money
            per kWh, or a mapping as the `worth` of `solve`, or a function that gives such a mapping from the
            environment and the number of the plan's last step. By default it is estimated from earlier days.
        forecaster: "published", "corrected" (the default) or "refined"; or a function from the environment
            and a number of steps to a mapping with so many values of some series, for the steps after the
            coming one. The series that it leaves out are as "corrected".
    """

    forecasts: type[PublishedForecaster] = Forecaster
    hedge: Hedge | None = None
    _outage_quantile, _followed_hours = 0.5, 0
    _prepared: int | None = None
    _planned_for: Floats = np.zeros(0)

    def __init__(
        self,
        env: Any = None,
        reserve: float | None = None,
        *,
        horizon_hours: float | None = None,
        terminal_value: TerminalValue | None = None,
        forecaster: str | OwnForecast | None = None,
    ) -> None:
        super().__init__(env)
        self.reserve = None if reserve is None else check_reserve(reserve)
        if horizon_hours is not None and not (
            isinstance(horizon_hours, Real) and 0 <= horizon_hours < np.inf
        ):
            raise InputError(f"horizon_hours must be a number from 0 up, not {horizon_hours!r}")
        if not (
            terminal_value is None or callable(terminal_value) or isinstance(terminal_value, Real | Mapping)
        ):
            raise InputError(
                f"terminal_value must be money per kWh, a mapping by store, or a function, "
                f"not {terminal_value!r}"
            )
        self.horizon_hours, self.terminal_value = horizon_hours, terminal_value
        self._own_forecast = forecaster if callable(forecaster) else None
        self._forecasts = None
        if not (forecaster is None or callable(forecaster)):
            self._forecasts = FORECASTERS[check_choice("forecaster", forecaster, FORECASTERS)]
        self.set_by_hand = terminal_value is not None or callable(forecaster)

    def forecaster(self, env: PlantEnv) -> PublishedForecaster:
        """A new forecaster, for an episode that begins."""
        return (self._forecasts or self.forecasts)(env, outage_quantile=self._outage_quantile)

    def guidance(self, env: PlantEnv, horizon: Horizon) -> dict[str, Any]:
        """Arguments of `solve` by which a subclass prepares for what the horizon does not show."""
        return {}

    def plan(self, env: PlantEnv) -> Solution:
        self._prepare(env)
        self._planned_for = self._course[: self._last]
        horizon = as_horizon(self._course, env.case, env.step_minutes, env.day)
        asked: dict[str, Any] = self._arguments(env, horizon) | {
            "serve_first": False,
            "reserve": env.reserve if self.reserve is None else self.reserve,
            "prove": IDS[env.env_id].hourly_days or (env.episode_days, env.steps_done) == (1, 0),
        }
        if self.hedge and self.hedge.floors and env.loads != "forecast":
            floors = self.hedge.floors_kwh(env.case.plant, horizon)
            asked["floors"] = {name: kwh[: self._last] for name, kwh in floors.items()}
        return solve(env.case, horizon, **asked | self.guidance(env, horizon))

    def outdated(self, env: PlantEnv, plan: Solution) -> bool:
        self._prepare(env)
        # While nothing is new, a quick solve could only lose what the last one found.
        done = env.steps_done
        unchanged = np.array_equal(self._planned_for[done:], self._course[done : self._last])
        return not (unchanged and _has_followed(env, plan))

    def start(self, env: Any, seed: int | None = None) -> None:
        super().start(env)
        self._prepared = None

    def _prepare(self, env: PlantEnv) -> None:
        """Bring the forecast up to the coming step, once."""
        if self._prepared is None or not env.steps_done:
            self._begin(env)
        elif self._prepared == env.steps_done:
            return
        self._look_ahead(env)
        self._prepared = env.steps_done

    def _begin(self, env: PlantEnv) -> None:
        self._forecaster = forecaster = self.forecaster(env)
        self._recent_value = RecentValue(forecaster.history)
        self._disruption: tuple[int, float, dict[str, float]] = 0, 0.0, {}
        self._hub = env.case.hub
        self._last_values: StoreValues = {}
        learns = self.hedge is None and forecaster.days
        self._hedge = (
            fit_risks(forecaster.history, forecaster.days, False) if learns else self.hedge or Hedge()
        )

    def _last_step(self, env: PlantEnv) -> int:
        """The step, counted from 1, that a plan must reach."""
        hours = LEAST_HOURS + self._followed_hours if self.horizon_hours is None else self.horizon_hours
        return min(env.steps, env.steps_done + max(1, ceil(hours * 60 / env.step_minutes)))

    def _look_ahead(self, env: PlantEnv) -> None:
        """Set the rows that are expected, and the last step of a plan that begins now."""
        least, coming = self._last_step(env), env.steps_done + 1
        self._course = self._forecaster.course(env, least)
        self._last = len(self._course) if self.horizon_hours is None else least
        if self._own_forecast and (later := self._course[coming : self._last]).size:
            names = list(env.case.plant.series)
            for name, values in self._own_forecast(env, len(later)).items():
                if np.shape(values) != (len(later),):
                    raise InputError(
                        f"the forecaster must give {len(later)} values of {name}, not {np.shape(values)}"
                    )
                later[:, names.index(check_choice("series from the forecaster,", name, names))] = values

    def _arguments(self, env: PlantEnv, horizon: Horizon) -> dict[str, Any]:
        """The arguments of `guided` for a plan from the coming step."""
        state, last, peaks = env.state, self._last, self._hedge.peaks
        peak_values, shares = self._peak_values(env), charge_shares(env, last)
        # Where the whole period is in sight, the plan itself finds the peak that it needs.
        if paid := {
            name: max(state.peak[name], peaks[name].floor)
            for name, period in billing_periods(env, env.steps_done).items()
            if name in peaks and period.stop > last
        }:
            state = state._replace(peak={**state.peak, **paid})
        return {
            "start": state,
            "steps_after": env.steps - horizon.steps,
            "worth": self._terminal_value(env),
            "charge_shares": {
                name: share ** peaks.get(name, Peak()).proration
                for name, share in shares.items()
                if name not in peak_values
            },
            "continuation": Continuation(last, peak_values, self._interruptions(env, horizon)),
        }

    def _terminal_value(self, env: PlantEnv) -> StoreValues:
        if self._last < env.steps and self._hub.stores:
            self._last_values = self._store_values(env)
            return self._last_values
        # Nothing has a value after the end. Flat curves of the same shape need no new model compiled.
        return {
            name: np.multiply(one, [1, 0] if np.ndim(one) else 0) for name, one in self._last_values.items()
        }

    def _store_values(self, env: PlantEnv) -> StoreValues:
        given = self.terminal_value
        if given is None:
            held = _carried(env.state)
            energy = {name: held[f"{name}_energy"] for name in self._hub.stores}
            return self._recent_value(env, self._course, self._last, energy)
        if callable(given):
            return given(env, self._last)
        return given if isinstance(given, Mapping) else dict.fromkeys(self._hub.stores, given)

    def _peak_values(self, env: PlantEnv) -> dict[str, tuple[Floats, Floats]]:
        """The terminal value of some peaks. The others pay their `charge_shares`."""
        return {}

    def _interruptions(self, env: PlantEnv, horizon: Horizon) -> list[Interruption]:
        steps, certain = range(env.steps_done, self._last), env.loads == "forecast" or env.error_scale == 0
        if not self._hub.stores or (certain and env.known_day().steps == self._last == env.steps):
            return []
        if self._disruption[0] != horizon.steps:
            self._disruption = horizon.steps, *self._everyday_disruption(env)
        _, disruption, values = self._disruption
        chances = np.where(
            np.array(steps) + 1 < env.steps, (LEAST_DISRUPTION if certain else disruption) * horizon.dt, 0
        )
        measured = env.loads == "actual" and not certain  # sampled errors hold no outage and no surge
        risks = self._hedge.interruptions(self._hub, horizon, steps, env.steps) if measured else []
        return [Interruption(chances, values), *risks]

    def _everyday_disruption(self, env: PlantEnv) -> tuple[float, dict[str, float]]:
        """The hourly chance that everyday errors void a plan, and a stored kWh's marginal value then.

        A little below its usual price, that value makes a plan store free energy at once, buy as late as it
        can, and pass over a thin margin that rests on the weather. Where a surplus could fill the store, the
        value also stays below the cheapest purchase, as an early one would take up the room for it. Under a
        demand charge a late purchase may meet a peak, so there a kWh is worth more than it ever costs, which
        only decides between equal plans.
        """
        days = as_horizon(self._course[-2 * self._forecaster.history.per_day :], env.case, env.step_minutes)
        inputs = Problem.of(env.case, days, steps_after=env.steps).inputs
        scarce, ample = (prices_at_rest(inputs, stress) for stress in (STRESS, -STRESS))
        bought = {} if inputs.demand_charge else prices_at_rest(inputs, 1)  # with no sun or wind
        swing, values = 0.0, {}
        for name, store in self._hub.stores.items():
            both, (inward, outward) = np.array([scarce[name], ample[name]]), both_ways(store.efficiency)
            if (prices := both[~np.isnan(both)]).size and inputs.demand_charge:
                values[name] = 1.1 * prices.max() / inward
            elif prices.size:
                values[name] = 0.9 * prices.mean() * outward
                cheapest = np.fmin.reduce(bought[name])
                if prices.min() < cheapest / 2 and both_ways(store.power_ratio)[0] * HOURS >= 1:
                    values[name] = min(values[name], 0.9 * cheapest / inward)
                swing = max(swing, np.nan_to_num(abs(both[0] - both[1])).mean() / prices.mean())
        return min(max(DISRUPTION_PER_SWING * swing, LEAST_DISRUPTION), MOST_DISRUPTION), values


class RefinedMPCPolicy(MPCPolicy):
    """The baseline `mpc-refined`."""

    forecasts = RefinedForecaster


def billing_periods(env: PlantEnv, step: int) -> dict[str, range]:
    """By demand charge, the period of a step. Steps count from 0."""
    return {
        name: period
        for name, peak in lower(env.case.hub).peaks.items()
        for period, _ in peak.periods(env.steps, env.step_minutes, env.case.profiles.date_of(env.day))
        if step in period
    }


def charge_shares(env: PlantEnv, last: int) -> dict[str, float]:
    """By demand charge, the share of the rest of a billing period that a plan covers.

    A higher peak serves all the rest of its period. Charged in full to the plan, it would be held down at any
    cost, only to rise on a later day. The period is that of the plan's `last` step, counted from 1.
    """
    shares = {}
    for name, period in billing_periods(env, last - 1).items():
        first = max(period.start, env.steps_done)
        shares[name] = (last - first) / (period.stop - first)
    return shares


def _has_followed(env: PlantEnv, plan: Solution) -> bool:
    """Whether the last step left the plant as `plan` has it."""
    if env.steps_done < plan.first_hour:
        return False
    planned, carried = plan.dispatch(env.steps_done), _carried(env.state)
    names = [name for name in carried if name in planned]
    return np.allclose([carried[name] for name in names], [planned[name] for name in names], 1e-9)


def _carried(state: Any) -> dict[str, float]:
    """What a state holds of the last step, by the names of a dispatch."""
    if not isinstance(state, HubState):
        return dict(state._asdict())
    modes = {f"{name}_on": float(on) for name, on in state.on.items()}
    return {f"{name}_energy": kwh for name, kwh in state.energy.items()} | dict(state.level) | modes
