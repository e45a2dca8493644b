"""A planner's hedge against what forecasts miss: risks fitted to earlier days, and floors."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, Field
from scipy.optimize import nnls

from ies_gym.data import HOURS, Floats, Horizon, Hub
from ies_gym.data.errors import check_choice
from ies_gym.data.hub.primitives import lower
from ies_gym.oracle.guidance import Interruption
from ies_gym.oracle.scenarios import MarginalValues

from ..forecasting.forecaster import Flags, are_out, runs
from ..forecasting.history import History
from .terminal_value import as_points, hourly, marginal_values, windows

EVENTS, EVENT_HOURS, SLICES = 24, 36, 4
"""Marginal values in an event are found on so many events, over so many hours, in so many slices."""
SURGE_QUANTILE, SURGE_FACTOR = 0.9, 1.5
"""A load or a price surges where it passes its forecast by this factor times this quantile of the errors."""
SCARCE_SHARE = 0.25
"""Surges are a risk only where they make a kWh worth this share of the shortfall price."""
HEDGED_QUANTILE = 0.75
"""A hedged plan expects an outage to last as long as this quantile of earlier ones, and not their median."""
_PRIOR_EVENTS = 3.0
"""The pull of each hour's rate towards the mean."""
_HIGHEST_CHANCE = 0.3


class _Frozen(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    pass


class Alarm(_Frozen, frozen=True):
    """The values of a signal at which its alarm is 0 and 1. Either may be the higher."""

    calm: float
    full: float

    def level(self, signal: Floats) -> Floats:
        return ((signal - self.calm) / ((self.full - self.calm) or np.inf)).clip(0, 1)


class Risk(_Frozen, frozen=True):
    """A kind of event that forecasts miss, such as an outage.

    Attributes:
        rate: how many begin in an hour, and by signal, how many more `at_alarm`.
        by_hour: a factor on that for each hour of the day.
        hours: how long one lasts on average.
        values: by store, the money that a kWh saves once one has begun, in equal slices from empty to full.
    """

    rate: Annotated[float, Field(ge=0)]
    at_alarm: dict[str, Annotated[float, Field(ge=0)]] = {}
    by_hour: Annotated[
        tuple[Annotated[float, Field(ge=0)], ...], Field(min_length=HOURS, max_length=HOURS)
    ] = (1.0,) * HOURS
    hours: Annotated[float, Field(gt=0)]
    values: dict[str, Annotated[tuple[float, ...], Field(min_length=1)]]


class Floor(_Frozen, frozen=True):
    """The share of a store's usable energy to keep: `always`, and by signal, so much more at full alarm."""

    always: float = 0.0
    at_alarm: dict[str, float] = {}


class Peak(_Frozen, frozen=True):
    """How a demand charge is planned for.

    Attributes:
        floor: the kW that the billing period is expected to reach anyway, so that they count as paid.
        proration: the power to which `mpc`'s share of the charge is raised. 0 counts the whole charge.
    """

    floor: float = 0.0
    proration: float = 1.0


class Hedge(_Frozen, frozen=True):
    """A planner's precautions, by the name of their signal, store, market and kind of event."""

    version: Literal[1, 2] = 2
    alarms: dict[str, Alarm] = {}
    floors: dict[str, Floor] = {}
    peaks: dict[str, Peak] = {}
    risks: dict[str, Risk] = {}

    def check(self, hub: Hub) -> None:
        """Refuse a name that the hub lacks."""
        for name in self.alarms:
            check_choice("signal in the hedge,", name, hub.signals)
        for name in (*self.floors, *(name for risk in self.risks.values() for name in risk.values)):
            check_choice("store in the hedge,", name, list(hub.stores))
        alarmed: list[Floor | Risk] = [*self.floors.values(), *self.risks.values()]
        for one in alarmed:
            for signal in one.at_alarm:
                check_choice("alarm in the hedge,", signal, list(self.alarms))
        for name in self.peaks:
            check_choice("market with a demand charge in the hedge,", name, list(lower(hub).peaks))

    def floors_kwh(self, hub: Hub, horizon: Horizon) -> dict[str, Floats]:
        """What each store should hold as each step ends, which is for the risk of the step after."""
        kwh = {}
        for name, floor in self.floors.items():
            store, share = hub.stores[name], self._alarmed(floor.always, floor.at_alarm, horizon).clip(0, 1)
            if share.any():
                kwh[name] = store.capacity * (store.soc_min + (store.soc_max - store.soc_min) * share)
        return kwh

    def interruptions(self, hub: Hub, horizon: Horizon, steps: range, end: int) -> list[Interruption]:
        """The risks after these steps, counted from 0, of an episode that has `end` steps."""
        found, after = [], np.array(steps) + 1
        for risk in self.risks.values():
            rates = self._alarmed(risk.rate, risk.at_alarm, horizon)[steps.start : steps.stop]
            rates = rates * np.take(risk.by_hour, (after * horizon.dt).astype(int), mode="wrap")
            # An event that the episode's end cuts short needs less energy.
            rates *= ((end - after) * horizon.dt / risk.hours).clip(max=1)
            values = {}
            for name, slopes in risk.values.items():
                store = hub.stores[name]
                if store.capacity and store.soc_max > store.soc_min:
                    edges = store.capacity * np.linspace(store.soc_min, store.soc_max, len(slopes) + 1)
                    values[name] = as_points(edges, np.array(slopes))
            most = _HIGHEST_CHANCE * 2 / max(len(self.risks), 2)
            found.append(Interruption((rates * horizon.dt).clip(max=most), values))
        return found

    def _alarmed(self, always: float, at_alarm: Mapping[str, float], horizon: Horizon) -> Floats:
        """For each step, `always` plus `at_alarm` times each signal's alarm in the step after it."""
        total = np.full(horizon.steps, always)
        for signal, more in at_alarm.items():
            total[:-1] += more * self.alarms[signal].level(horizon[signal][1:])
        return total


@lru_cache(maxsize=32)
def fit_risks(history: History, days: tuple[int, ...], timed: bool) -> Hedge:
    """A hedge against the outages and the surges of these days.

    If `timed`, their rates follow the signals and the hour of the day. Otherwise they are constant.
    """
    forecast, actual = history.rows(days)
    names, solver = list(history.case.plant.series), MarginalValues()
    signals = {name: forecast[:, names.index(name)] for name in history.case.plant.signals} if timed else {}
    kinds = {kind: flags for kind, flags in _events(history, forecast, actual).items() if flags.any()}
    if not kinds:
        return Hedge()
    alarms, risks = _alarms(signals, next(iter(kinds.values()))), {}
    hours, dt = hourly(actual, history.step_minutes), history.step_minutes / 60
    for kind, flags in kinds.items():
        starts, lengths = runs(flags)
        chosen = starts[np.unique(np.linspace(0, len(starts) - 1, EVENTS).round().astype(int))]
        courses = windows(history, hours, (chosen * dt).astype(int).tolist(), EVENT_HOURS)
        if not (stores := courses[0].hub.stores):
            return Hedge()
        low, high, close = np.array(
            [one.capacity * np.array([one.soc_min, one.soc_max, one.closing_soc]) for one in stores.values()]
        ).T
        levels = low + np.outer(np.linspace(0.005, 0.995, 2 * SLICES + 1), high - low)
        values = marginal_values(solver, courses, levels, np.minimum(levels, close))
        values = (values[:-2:2] + 2 * values[1::2] + values[2::2]) / 4  # each slice's mean
        scarce = [SCARCE_SHARE * courses[0].shortfall_price[one.carrier] for one in stores.values()]
        if kind == "surge" and not (values > scarce).any():
            continue  # an everyday error, which its opposite makes up for
        began = np.isin(np.arange(len(flags)), starts)
        exposed = began | ~flags
        design = np.column_stack(
            [np.ones(len(flags)), *(one.level(signals[name]) for name, one in alarms.items())]
        )
        rate, *more = nnls(design[exposed], began[exposed] / dt)[0]
        risks[kind] = Risk(
            rate=rate,
            at_alarm={name: one for name, one in zip(alarms, more, strict=True) if one},
            by_hour=_by_hour((starts * dt).astype(int) % HOURS) if timed else (1.0,) * HOURS,
            hours=lengths.mean() * dt,
            values=dict(zip(stores, values.T.tolist(), strict=True)),
        )
    return Hedge(alarms=alarms, risks=risks)


def _events(history: History, forecast: Floats, actual: Floats) -> dict[str, Flags]:
    """By kind, the steps in which an event is under way."""
    series = history.series
    # Weather that falls short is an everyday error, whereas a part that fails gives nothing at all.
    failed = are_out(series, forecast, actual) & ((actual == 0) | [one.kind == "power" for one in series])
    errors = (actual - forecast)[:, [one.kind in ("load", "price") for one in series]]
    surges = errors > SURGE_FACTOR * np.quantile(abs(errors), SURGE_QUANTILE, axis=0)
    outages = failed.any(axis=1)
    return {"outage": outages, "surge": surges.any(axis=1) & ~outages}


def _alarms(signals: Mapping[str, Floats], events: Flags) -> dict[str, Alarm]:
    """A signal is calm at its median, and at full alarm near the end that goes with the events."""
    alarms = {}
    for name, values in signals.items():
        calm, rising = float(np.median(values)), values[events].mean() >= values.mean()
        if (beyond := values[values > calm if rising else values < calm]).size:
            alarms[name] = Alarm(calm=calm, full=np.quantile(beyond, 0.95 if rising else 0.05))
    return alarms


def _by_hour(hours: Sequence[int] | Floats) -> tuple[float, ...]:
    """How much likelier than usual an event is to begin in each hour, given the hours in which some began."""
    counts = np.bincount(hours, minlength=HOURS)
    smooth = counts + (np.roll(counts, 1) + np.roll(counts, -1)) / 2 + _PRIOR_EVENTS
    return tuple((smooth / smooth.mean()).tolist())
