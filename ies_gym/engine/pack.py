"""A hub's primitives and its series, packed into the records that the compiled step works on."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ies_gym.data import HOURS, Floats, Hub, HubCase, HubState
from ies_gym.data.forecasts import error_carry
from ies_gym.data.hub import Value
from ies_gym.data.hub.billing import longest_days
from ies_gym.data.hub.primitives import (
    Billing,
    Commitment,
    Exchange,
    Flow,
    Peak,
    Piece,
    Primitives,
    Storage,
    TwoWay,
    lower,
)
from ies_gym.data.steps import steps_per_day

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
from .scales import Scales

NOTHING_TO_DECIDE = "idle"
"""The one entry of an action that has no other. Gymnasium's tools need at least one."""
ROUNDING_SHARE = 2.5e-13
"""The tolerance, as a share of the plant's largest load or linked part."""
_INDICES = ("action", "on_action", "running", "market", "main", "observed_at")
_SIZED = ("unit", "store", "converter", "source")
_LAST_KINDS = {
    "units": "unit",
    "linked": "store",
    "shared": "unit piece",
    "markets": "piece",
    "peaks": "market",
    "slack": "peak",
}
"""Each of these fields of `MODEL` is where the columns of that kind end."""


class Column(NamedTuple):
    """A column of the step's LP: its kind, and the part or carrier that it belongs to."""

    kind: str
    name: str


def _numbered(keys: Iterable[Any]) -> dict[Any, int]:
    return {key: index for index, key in enumerate(keys)}


def _records(kind: np.dtype[Any], rows: list[dict[str, Any]]) -> Records:
    """Fields that a row leaves out are 0, or `NONE` if they are indices."""
    empty = {
        name: (0.0, NONE) if kind[name].names else NONE if name in _INDICES else 0
        for name in kind.names or ()
    }
    return np.array([tuple((empty | row).values()) for row in rows], kind)


class Layout:
    """Where each of a hub's primitives lies in the LP, the action and the outcome, at any capacities.

    The order of the columns decides the step's ties, so it must never change.
    """

    def __init__(self, hub: Hub, options: Options) -> None:
        self._options, plant = options, lower(hub)
        self.units, self.charged = plant.units, list(plant.peaks)
        self._pieces = {piece.name: (name, piece) for name, own in plant.curves.items() for piece in own}
        kinds = {
            "unit": self.units,
            "store": list(plant.storages),
            "running": [
                name for name, flow in plant.flows.items() if flow.standby or name in plant.commitments
            ],
            "unit piece": [piece for piece, (name, _) in self._pieces.items() if name in self.units],
            "converter": [flow.name for flow in plant.of_kind("converter") if flow.name not in self.units],
            "source": [flow.name for flow in plant.of_kind("source")],
            "piece": [piece for piece, (name, _) in self._pieces.items() if name not in self.units],
            "market": list(plant.market_ways),
            "peak": self.charged,
            "shed": list(plant.carriers),
            "open": list(plant.carriers),
        }
        self.columns = _numbered(Column(kind, name) for kind, names in kinds.items() for name in names)
        ends = dict(zip(kinds, np.cumsum([len(names) for names in kinds.values()]).tolist(), strict=True))
        self._ends = {field: ends[kind] for field, kind in _LAST_KINDS.items()}
        self._ends |= {"shared_pieces": len(kinds["unit piece"]), "own_pieces": len(kinds["piece"])}
        self.action_names = tuple(self._action_names(plant)) or (NOTHING_TO_DECIDE,)
        self._actions, self._out = _numbered(self.action_names), _numbered(hub.schedule_names)
        self._series, self._carriers = _numbered(hub.series), _numbered(plant.carriers)
        self.steps = options.days * steps_per_day(options.step_minutes)
        self.dt = options.step_minutes / 60

    def _action_names(self, plant: Primitives) -> Iterator[str]:
        for flow in (*plant.of_kind("source"), *plant.of_kind("converter")):
            if self._options.actions == "devices" or flow.name in plant.units:
                yield flow.name
            if flow.name in plant.commitments:
                yield plant.commitments[flow.name].on
        yield from plant.storages
        yield from (f"{name}_peak" for name in plant.peaks)

    def _value(self, value: Value) -> tuple[float, int]:
        return (0.0, self._series[value]) if isinstance(value, str) else (value, NONE)

    def _flow(self, flow: Flow, rank: int) -> dict[str, Any]:
        """The fields of a column that has a capacity."""
        return {
            "rank": rank,
            "capacity": flow.capacity,
            "power": flow.rated_kw,
            "highest": flow.rated_kw,
            "emissions": self._value(flow.emissions),
            "derates": flow.derates,
            "available": self._value(flow.available),
            "lowest": flow.lowest or 0.0,
            "cost": self._value(flow.price),
            "weather": flow.follows_weather,
            "weight": 1.0,
            "action": self._actions.get(flow.part, NONE),
            "out": self._out[flow.name],
        }

    def _unit(self, flow: Flow, modes: Commitment | None) -> dict[str, Any]:
        ramp, lowest = np.inf if flow.ramp is None else flow.ramp * self.dt, flow.lowest or 0.0
        fields = self._flow(flow, LINKED) | {
            "ramp": ramp,
            # To reach a plan, a nimble unit serves the stores, and a slow one keeps its own course.
            "rollout_weight": 0.05 if 2 * ramp >= flow.rated_kw - lowest else 3.0,
            "running": self.columns.get(Column("running", flow.name), NONE),
        }
        if modes is None:
            return fields
        return fields | {
            "committable": True,
            "switching": modes.switching_level(self.dt),
            # A unit that is raised by a hair may no longer be able to stop, so it gives way last.
            "weight": 10.0 if ramp < flow.rated_kw else 1.0,
            "start_cost": modes.start_cost,
            "stop_cost": modes.stop_cost,
            "min_up_hours": modes.min_up_hours,
            "min_down_hours": modes.min_down_hours,
            "on_action": self._actions[modes.on],
        }

    def _store(
        self, storage: Storage, charge: Flow, discharge: Flow, marginal_value: float
    ) -> dict[str, Any]:
        return self._flow(charge, LINKED) | {
            "power": max(charge.rated_kw, discharge.rated_kw),
            "lowest": -discharge.rated_kw,
            "efficiency_in": storage.efficiency[0],
            "efficiency_out": storage.efficiency[1],
            "retention": storage.retention(self.dt),
            "opening": storage.soc_start * (charge.capacity or 0.0),
            "rollout_weight": 1.0,
            "marginal_value": marginal_value,
        }

    def _piece(self, plant: Primitives, name: str, piece: Piece) -> dict[str, Any]:
        kw, kind = plant.flows[name].rated_kw, "unit" if name in self.units else "converter"
        return self._idle(piece.width * kw) | {
            "main": self.columns[Column(kind, name)],
            "bottom": piece.bottom * kw,
        }

    def _idle(self, kw: float) -> dict[str, Any]:
        """The fields of a column that has no price and no request."""
        return {"rank": FREE, "capacity": kw, "power": kw, "highest": kw, "available": (1.0, NONE)}

    def _billing(self, billing: Billing) -> dict[str, Any]:
        steps = longest_days(billing.days) * steps_per_day(self._options.step_minutes)
        return {"billing_steps": steps, "monthly": billing.days == "month"}

    def _market(self, plant: Primitives, ways: TwoWay) -> dict[str, Any]:
        billing = plant.billings[ways.part]
        peaks = [name for name, peak in plant.peaks.items() if peak.flow == ways.giving]
        fields = self._billing(billing) | {
            "rank": FREE,
            "carrier": self._carriers[ways.carrier],
            "out": self._out[ways.giving],
            "market": self.columns[Column("peak", peaks[0])] if peaks else NONE,
            "peak_count": len(peaks),
            "fixed_charge": billing.fixed_charge,
            "emissions": self._value(
                plant.flows[ways.giving].emissions if ways.giving in plant.flows else 0.0
            ),
        }
        for name, keys in (
            (ways.giving, ("buys", "cost", "buy_limit")),
            (ways.taking, ("sells", "sale", "sell_limit")),
        ):
            if flow := plant.flows.get(name):
                limit = np.inf if flow.limit is None else flow.limit
                fields |= zip(keys, (True, self._value(flow.price), self._value(limit)), strict=True)
        return fields

    def _peak(self, name: str, peak: Peak, usual: float) -> dict[str, Any]:
        return self._billing(peak.billing) | {
            "rank": FREE,
            "market": self.columns[Column("market", peak.billing.market)],
            "action": self._actions[f"{name}_peak"],
            "demand_charge": peak.rate,
            "peak_weight": self._value(peak.weight),
            "usual_peak": usual,
        }

    def _part(self, plant: Primitives, column: Column, scales: Scales, opening: HubState) -> dict[str, Any]:
        """A column's `PART`."""
        kind, name = column
        match kind:
            case "unit":
                fields = {"opening": opening.level.get(name, np.nan), "curved": name in plant.curves}
                return self._unit(plant.flows[name], plant.commitments.get(name)) | fields
            case "store":
                storage = plant.storages[name]
                ways = plant.flows[storage.charge], plant.flows[storage.discharge]
                return self._store(storage, *ways, scales.marginal_values.get(name, 0.0))
            case "running":
                kw = plant.flows[name].rated_kw
                return self._idle(kw) | {"lowest": 0.0 if name in plant.commitments else kw}
            case "unit piece" | "piece":
                return self._piece(plant, *self._pieces[name])
            case "converter" | "source":
                return self._flow(plant.flows[name], REQUESTED if name in self._actions else FREE)
            case "market":
                return self._market(plant, plant.market_ways[name])
            case "peak":
                return self._peak(name, plant.peaks[name], scales.peaks.get(name, 0.0))
        return {}

    def _exchanges(self, plant: Primitives, column: Column) -> Iterable[Exchange]:
        """A column's terms in the balances. A store's is its net charge, and a market's its net purchase."""
        kind, name = column
        match kind:
            case "running":
                return plant.flows[name].standby
            case "store":
                return plant.flows[plant.storages[name].charge].exchanges
            case "unit piece" | "piece":
                return self._pieces[name][1].exchanges
            case "market":
                return [Exchange(name, plant.market_ways[name].carrier, 1)]
            case "peak":
                return plant.flows[plant.peaks[name].flow].exchanges
            case "shed" | "open":
                return [Exchange(name, name, 1)]
        return () if name in plant.curves else plant.flows[name].exchanges

    def terms(self, plant: Primitives) -> Records:
        rows = [
            {"part": at, "carrier": self._carriers[carrier], "sign": sign, "ratio": self._value(ratio)}
            for column, at in self.columns.items()
            for _, carrier, sign, ratio in self._exchanges(plant, column)
        ]
        return _records(TERM, rows)

    def closing(self, plant: Primitives) -> Records:
        table = np.zeros((self.steps + 1, self._ends["linked"]), RANGE)
        for at, storage in enumerate(plant.storages.values(), len(self.units)):
            table[:, at] = [storage.closing_range(left, self.dt) for left in range(self.steps + 1)]
        return table

    def plant(
        self, case: HubCase, scales: Scales, largest_load: float, observed_sizes: Mapping[str, float]
    ) -> tuple[Records, Records, Records]:
        """A sized case's `MODEL`, `PART`s and `CARRIER`s."""
        plant, options, per_hour = lower(case.plant), self._options, 60 // self._options.step_minutes
        opening = HubState.opening(case.plant)
        parts = [self._part(plant, column, scales, opening) for column in self.columns]
        for at, (name, size) in enumerate(observed_sizes.items()):
            own = next(Column(kind, name) for kind in _SIZED if Column(kind, name) in self.columns)
            parts[self.columns[own]] |= {"observed_size": size, "observed_at": at}
        carriers = [
            {
                "load": self._value(plant.loads.get(name, 0.0)),
                "shortfall_price": case.slack_prices[name].shortfall,
                "excess_price": case.slack_prices[name].excess,
            }
            for name in plant.carriers
        ]
        # Other parts' capacities are left out, as users make one huge to lift a limit.
        largest = max([largest_load, *(part["capacity"] for part in parts[: self._ends["linked"]])])
        model = self._ends | {
            "dt": self.dt,
            "carbon_price": plant.carbon_price,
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
            np.zeros((count, len(self.columns)), PART),
            np.zeros((count, len(self._carriers)), CARRIER),
            self.terms(lower(hub)),
            self.closing(lower(hub)),
        )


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
        np.full((len(forecast), 1 + len(lower(case.plant).peaks)), np.nan),
    )
