"""What is usual on a case: the sizes by which observations, actions and rewards are scaled.

They come from the forecasts of the training days, or of all days where the case holds none out, and from the
case's own capacities. No actual value enters them.
"""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ies_gym.data import HOURS, Converter, Floats, Hub, HubCase
from ies_gym.data.forecasts import error_carry
from ies_gym.data.hub import Value
from ies_gym.data.steps import steps_per_day

from .kernel.costs import survey
from .kernel.records import (
    CARRIER,
    FREE,
    LINKED,
    MODEL,
    NONE,
    PART,
    RANGE,
    REQUESTED,
    SERIES,
    TERM,
    Plants,
    Records,
    Timeline,
)
from .protocol import Options

MOST_DAYS = 120
"""The plant is run at rest on so many days, evenly spread."""


class Scales(NamedTuple):
    """What is usual on a case.

    Attributes:
        peaks: for each market with a demand charge, the kW that the plant at rest cannot avoid on a high day.
        worth: for each store, the usual price of one more kWh of its carrier.
        money: about what an action can change in an hour.
    """

    peaks: dict[str, float]
    worth: dict[str, float]
    money: float = 1.0


def training_days(case: HubCase, table: Floats) -> Floats:
    """Of a table with a row for each of the case's steps, those that scales come from, by day and step."""
    if not case.training_days:
        warnings.warn(
            f"case {case.name!r} holds every day out, so the scales of observations, actions and rewards "
            "come from the forecasts of held-out days; leave some days out of [splits] to avoid that",
            stacklevel=1,
        )
    days = np.array(case.training_days or case.days()) - 1
    return np.asarray(table.reshape(len(case), len(table) // len(case), table.shape[1])[days])


def _run(plants: Plants, days: Floats) -> tuple[Floats, Floats]:
    model = plants.models[0]
    values = days.reshape(days.shape[0] * days.shape[1], days.shape[2])
    at_rest = np.zeros((len(values), 1 + model["slack"] - model["peaks"]))
    prices = np.zeros((len(values), plants.carriers.shape[1]))
    survey(plants, values, at_rest, prices)
    return at_rest.reshape(*days.shape[:2], -1), prices


def _usual_price(prices: Floats, otherwise: float) -> float:
    known = prices[~np.isnan(prices)]
    return (
        max(float(np.clip(known, *np.quantile(known, [0.02, 0.98])).mean()), 0.0) if len(known) else otherwise
    )


def scales_of(case: HubCase, plants: Plants, days: Floats) -> Scales:
    """Measure the scales on the training days. The first of `plants` is the case's own, and is changed."""
    hub, model, parts = case.plant, plants.models[0], plants.parts[0]
    days = days[np.unique(np.linspace(0, len(days) - 1, MOST_DAYS).astype(int))]
    # A day's share of the charge may be too small to hold a purchase down, so each is run as a whole period.
    parts["billing_steps"] = model["steps"]
    charged = list(hub.charged_markets())
    at_rest, prices = _run(plants, days)
    peaks = np.quantile(at_rest[:, :, 1:].max(axis=1), 0.9, axis=0) if charged else np.zeros(0)
    if charged:
        parts["usual_peak"][model["peaks"] : model["slack"]] = np.inf
        unheld = _run(plants, days)[0][:, :, 1:].max(axis=(0, 1))
        peaks = np.maximum(
            peaks, np.where(unheld > 0, unheld / 4, parts["power"][: model["markets"]].max(initial=1))
        )
        parts["usual_peak"][model["peaks"] : model["slack"]] = peaks
        at_rest, prices = _run(plants, days)
    cheap = min(price.shortfall for price in case.slack_prices.values()) / 50
    price = {name: _usual_price(own, cheap) for name, own in zip(hub.carriers, prices.T, strict=True)}
    worth = {name: price[store.carrier] for name, store in hub.stores.items()}

    stake = sum(store.power * worth[name] for name, store in hub.stores.items())
    for unit in hub.converters.values():
        if unit.links_steps:
            stake += unit.capacity * max(price[carrier] for carrier in (*unit.inputs, *unit.outputs))
    spent = float(np.median(abs(at_rest[:, :, 0]))) / model["dt"]
    money = min((amount for amount in (stake / 2, 2 * spent) if amount > 0), default=1.0)
    return Scales(dict(zip(charged, peaks.tolist(), strict=True)), worth, money)


NOTHING_TO_DECIDE = "idle"
"""The one entry of an action that has no other. Gymnasium's tools need at least one."""
ROUNDING_SHARE = 2.5e-13
"""The tolerance, as a share of the plant's largest load or linked part."""
_INDICES = ("action", "on_action", "running", "market", "size_seen_at")


class Place(NamedTuple):
    """A column of the step's programme: its kind, and the part or carrier that it belongs to."""

    kind: str
    name: str


def _records(kind: np.dtype[Any], rows: list[dict[str, Any]]) -> Records:
    """Fields that a row leaves out are 0, or `NONE` if they are indices."""
    empty = {
        name: (0.0, NONE) if kind[name].names else NONE if name in _INDICES else 0
        for name in kind.names or ()
    }
    return np.array([tuple((empty | row).values()) for row in rows], kind)


class Layout:
    """Where each of a hub's parts lies in the programme, the action and the outcome, at any capacities."""

    def __init__(self, hub: Hub, options: Options) -> None:
        self._options, converters = options, hub.converters
        self.units = [name for name, unit in converters.items() if unit.links_steps]
        self.charged = list(hub.charged_markets())
        kinds = {
            "unit": self.units,
            "store": list(hub.stores),
            "running": [name for name, unit in converters.items() if unit.committable or unit.no_load],
            "converter": [name for name in converters if name not in self.units],
            "source": list(hub.sources),
            "market": list(hub.markets),
            "peak": self.charged,
            "shed": list(hub.carriers),
            "open": list(hub.carriers),
        }
        places = [Place(kind, name) for kind, names in kinds.items() for name in names]
        self.places = {place: at for at, place in enumerate(places)}
        ends = dict(zip(kinds, np.cumsum([len(names) for names in kinds.values()]).tolist(), strict=True))
        fields = {
            "units": "unit",
            "linked": "store",
            "shared": "running",
            "markets": "source",
            "peaks": "market",
        }
        self._ends = {field: ends[kind] for field, kind in fields.items()} | {"slack": ends["peak"]}
        self.action_names = tuple(self._action_names(hub)) or (NOTHING_TO_DECIDE,)
        self._actions = {name: at for at, name in enumerate(self.action_names)}
        self._out = {name: at for at, name in enumerate(hub.schedule_names)}
        self._series = {name: at for at, name in enumerate(hub.series)}
        self._carriers = {name: at for at, name in enumerate(hub.carriers)}
        self.steps = options.days * steps_per_day(options.step_minutes)
        self.dt = options.step_minutes / 60

    def _action_names(self, hub: Hub) -> Iterator[str]:
        every = self._options.actions == "devices"
        yield from hub.sources if every else ()
        for name, unit in hub.converters.items():
            yield from unit.flow_names(name) if every or unit.links_steps else ()
        yield from hub.stores
        yield from (f"{name}_peak" for name in self.charged)

    def _value(self, value: Value | None) -> tuple[float, int]:
        return (0.0, self._series[value]) if isinstance(value, str) else (value or 0.0, NONE)

    def _converter(self, name: str, unit: Converter) -> dict[str, Any]:
        ramp = np.inf if unit.ramp is None else unit.ramp * self.dt
        return {
            "lowest": unit.lowest,
            "switching": unit.switching_level(self.dt),
            "ramp": ramp,
            # A unit that is raised by a hair may no longer be able to stop, so it gives way last.
            "weight": 10.0 if unit.committable and ramp < unit.capacity else 1.0,
            # To reach a plan, a nimble unit serves the stores, and a slow one keeps its own course.
            "steering_weight": 0.05 if 2 * ramp >= unit.capacity - unit.lowest else 3.0,
            "committable": unit.committable,
            "start_cost": unit.start_cost,
            "min_up_hours": unit.min_up_hours,
            "min_down_hours": unit.min_down_hours,
            "on_action": self._actions[f"{name}_on"] if unit.committable else NONE,
            "running": self.places.get(Place("running", name), NONE),
        }

    def _market(self, hub: Hub, name: str) -> dict[str, Any]:
        market = hub.markets[name]
        return {
            "carrier": self._carriers[market.carrier],
            "cost": self._value(market.buy),
            "sale": self._value(market.sell),
            "available": self._value(market.limit),
            "buys": market.buy is not None,
            "sells": market.sell is not None,
            "limited": market.limit is not None,
            "out": self._out[f"{name}_buy"],
            "market": self.places.get(Place("peak", name), NONE),
        }

    def _part(self, hub: Hub, place: Place, scales: Scales) -> dict[str, Any]:
        kind, name = place
        if kind in ("shed", "open"):
            return {}
        if kind == "market":
            return {"rank": FREE, **self._market(hub, name)}
        if kind == "peak":
            return {
                "rank": FREE,
                "market": self.places[Place("market", name)],
                "action": self._actions[f"{name}_peak"],
                "demand_charge": hub.markets[name].demand_charge,
                "billing_steps": hub.markets[name].billing_days * steps_per_day(self._options.step_minutes),
                "usual_peak": scales.peaks.get(name, 0.0),
            }
        part = hub.stores.get(name) or hub.sources.get(name) or hub.converters[name]
        fields = {"capacity": part.capacity, "power": part.capacity, "available": self._value(1.0)}
        if kind == "running":
            return fields | {
                "rank": FREE,
                "lowest": 0.0 if hub.converters[name].committable else part.capacity,
            }
        fields |= {
            "rank": LINKED if kind in ("unit", "store") else REQUESTED if name in self._actions else FREE,
            "action": self._actions.get(name, NONE),
            "weight": 1.0,
            "cost": self._value(part.cost),
            "out": self._out[part.flow_names(name)[0]],
        }
        if kind == "store":
            store = hub.stores[name]
            return fields | {
                "power": store.power,
                "lowest": -store.power,
                "efficiency": store.efficiency,
                "retention": store.retention(self.dt),
                "opening": store.soc_start * store.capacity,
                "steering_weight": 1.0,
                "worth": scales.worth.get(name, 0.0),
            }
        if kind == "source":
            available = hub.sources[name].available
            return fields | {"available": self._value(available), "weather": isinstance(available, str)}
        unit = hub.converters[name]
        return fields | {"available": self._value(unit.available)} | self._converter(name, unit)

    def _terms(self, hub: Hub, place: Place) -> Iterator[tuple[str, float, Value]]:
        """The carriers that a column enters, each with a sign and a ratio."""
        kind, name = place
        if kind in ("unit", "converter"):
            yield from ((carrier, -1, ratio) for carrier, ratio in hub.converters[name].inputs.items())
            yield from ((carrier, 1, ratio) for carrier, ratio in hub.converters[name].outputs.items())
        elif kind == "running":
            yield from ((carrier, -1, ratio) for carrier, ratio in hub.converters[name].no_load.items())
        elif kind in ("shed", "open"):
            yield name, 1, 1.0
        elif kind == "store":
            yield hub.stores[name].carrier, -1, 1.0
        else:
            yield (hub.sources[name] if kind == "source" else hub.markets[name]).carrier, 1, 1.0

    def terms(self, hub: Hub) -> Records:
        rows = [
            {"part": at, "carrier": self._carriers[carrier], "sign": sign, "ratio": self._value(ratio)}
            for place, at in self.places.items()
            for carrier, sign, ratio in self._terms(hub, place)
        ]
        return _records(TERM, rows)

    def closing(self, hub: Hub) -> Records:
        table = np.zeros((self.steps + 1, self._ends["linked"]), RANGE)
        for at, store in enumerate(hub.stores.values(), len(self.units)):
            table[:, at] = [store.closing_range(left, self.dt) for left in range(self.steps + 1)]
        return table

    def plant(
        self, case: HubCase, scales: Scales, largest_load: float, sizes_seen: Mapping[str, float]
    ) -> tuple[Records, Records, Records]:
        """A sized case's `MODEL`, `PART`s and `CARRIER`s."""
        hub, options, per_hour = case.plant, self._options, 60 // self._options.step_minutes
        parts = [self._part(hub, place, scales) for place in self.places]
        for at, (name, seen) in enumerate(sizes_seen.items()):
            own = next(Place(kind, name) for kind in _SIZED if Place(kind, name) in self.places)
            parts[self.places[own]] |= {"size_seen": seen, "size_seen_at": at}
        carriers = [
            {
                "load": self._value(hub.loads.get(name)),
                "shortfall_price": case.slack_prices[name].shortfall,
                "excess_price": case.slack_prices[name].excess,
            }
            for name in hub.carriers
        ]
        # Other parts' capacities are left out, as users make one huge to lift a limit.
        largest = max([largest_load, *(part["capacity"] for part in parts[: self._ends["linked"]])])
        model = self._ends | {
            "dt": self.dt,
            "tolerance": ROUNDING_SHARE * 2 ** np.ceil(np.log2(largest or 1000.0)),
            "error_scale": options.error_scale if options.loads == "sampled" else 1.0,
            "steps": self.steps,
            "last_published": self.steps,
            "steps_per_hour": per_hour,
            "steps_per_day": HOURS * per_hour,
            "notice": (HOURS - case.published_hour) * per_hour,
            "coupled": options.actions == "coupled",
            "closes": options.safety != "penalty",
            "shaped": options.reward == "shaped",
            "sampled": options.loads == "sampled",
            "corrected": case.forecast == "regression" and options.loads == "actual",
        }
        return _records(MODEL, [model]), _records(PART, parts), _records(CARRIER, carriers)

    def plants(self, hub: Hub, count: int) -> Plants:
        """Room for so many plants."""
        return Plants(
            np.zeros(count, MODEL),
            np.zeros((count, len(self.places)), PART),
            np.zeros((count, len(self._carriers)), CARRIER),
            self.terms(hub),
            self.closing(hub),
        )


_SIZED = ("unit", "store", "converter", "source")


def series_table(case: HubCase, loads: str, step_minutes: int) -> Floats:
    """The `"forecast"` or `"actual"` values, with a row for each step and a column for each series."""
    declared, whole = case.plant.series, case.day(1, loads, days=len(case), step_minutes=step_minutes)
    return np.array([whole[name] for name in declared]).reshape(len(declared), whole.steps).T.copy()


def pack_timeline(case: HubCase, options: Options, training: Floats, count: int) -> Timeline:
    """The case's series for `count` episodes, to be observed on the scales of the `training` days.

    All arrays are writable: the step is compiled for one kind.
    """
    declared, forecast = case.plant.series, series_table(case, "forecast", options.step_minutes)
    draws = {name: at for at, name in enumerate(case.forecast_error)}
    series = []
    for at, (name, one) in enumerate(declared.items()):
        centre, spread = training[..., at].mean(), training[..., at].std()
        steady = spread <= 1e-9 * abs(centre)  # such as a grid's limit, which only its actual values leave
        series.append(
            {
                "low": one.low,
                "high": one.high,
                "error": case.forecast_error.get(name, 0.0),
                "draw": draws.get(name, NONE),
                "centre": centre,
                "spread": (abs(centre) / 2 or 1.0) if steady else spread,
                "varies": np.ptp(training[..., at]) > 0,
            }
        )
    hourly = error_carry(case) if options.loads == "actual" else {}
    carry = np.array([hourly.get(name, np.zeros(len(case))) for name in declared]).reshape(
        len(declared), len(case)
    )
    own_rows = count * options.days * steps_per_day(options.step_minutes), len(declared)
    return Timeline(
        _records(SERIES, series),
        len(draws),
        np.zeros(own_rows) if options.loads == "sampled" and options.error_scale != 1 else forecast,
        series_table(case, "actual", options.step_minutes) if options.loads == "actual" else forecast,
        carry.T.copy() ** (options.step_minutes / 60),
        np.full((len(forecast), 1 + len(case.plant.charged_markets())), np.nan),
    )
