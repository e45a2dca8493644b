"""What a picture of a dispatch shows: each carrier's balance, the stores and the prices, of any hub."""

import colorsys
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple, Self

import numpy as np

from ies_gym.data import Floats, Horizon, Hub
from ies_gym.data.hub.parts import Part, Value
from ies_gym.data.hub.primitives import Flow, Primitives, lower

LOAD, SHORTFALL = "load", "shortfall"
SHORTFALL_COLOUR = "#e6002e"
# No red, which is the shortfall's, and neighbours differ in lightness too.
_PALETTE = (
    *("#f2c230", "#8a8f98", "#56b4e9", "#d55e00", "#8c510a", "#cc79a7", "#0072b2", "#b5d86b"),
    *("#7b4fb3", "#f5b895", "#009e73", "#2a2170", "#7fdbd0", "#6b6b00", "#c9b8ee", "#00565c"),
)


class Price(NamedTuple):
    """Money per kWh in each step."""

    values: Floats
    colour: str
    is_sale: bool


class Stored(NamedTuple):
    """A store's kWh as each step begins and ends."""

    before: Floats
    after: Floats
    capacity: float


@dataclass(frozen=True)
class Flows:
    """The steps of a dispatch so far, by the labels that a legend shows.

    Attributes:
        hours: the length of the whole horizon. The steps may cover only its beginning.
        balances: by carrier, each part's kW. Supply is positive, use is negative, and they sum to the load.
        curtailed: by carrier, the kW that each source had to offer and was not asked for.
        outages: by carrier, whether each market that has a varying limit is closed.
    """

    dt: float
    steps: int
    hours: float
    balances: Mapping[str, Mapping[str, Floats]]
    loads: Mapping[str, Floats]
    curtailed: Mapping[str, Mapping[str, Floats]]
    outages: Mapping[str, Mapping[str, Floats]]
    stores: Mapping[str, Stored]
    prices: Mapping[str, Price]
    colours: Mapping[str, str]

    @property
    def prices_vary(self) -> bool:
        return any((price.values != price.values[:1]).any() for price in self.prices.values())

    def then(self, later: Self) -> Self:
        """These steps, followed by those of another episode of the same plant."""

        def joined(first: Mapping[str, Floats], second: Mapping[str, Floats]) -> dict[str, Floats]:
            return {label: np.append(values, second[label]) for label, values in first.items()}

        stores, prices = later.stores, later.prices
        return replace(
            self,
            steps=self.steps + later.steps,
            hours=self.hours + later.hours,
            balances={name: joined(one, later.balances[name]) for name, one in self.balances.items()},
            loads=joined(self.loads, later.loads),
            curtailed={name: joined(one, later.curtailed[name]) for name, one in self.curtailed.items()},
            outages={name: joined(one, later.outages[name]) for name, one in self.outages.items()},
            stores={
                name: one._replace(
                    before=np.append(one.before, stores[name].before),
                    after=np.append(one.after, stores[name].after),
                )
                for name, one in self.stores.items()
            },
            prices={
                name: one._replace(values=np.append(one.values, prices[name].values))
                for name, one in self.prices.items()
            },
        )


def palette() -> Iterator[str]:
    """Endless colours. After the fixed ones, each hue lies as far as it can from the earlier ones."""
    yield from _PALETTE
    for number in count():
        shades = colorsys.hls_to_rgb(0.08 + 0.8 * (0.618 * number % 1), (0.35, 0.55, 0.75)[number % 3], 0.55)
        yield "#" + "".join(f"{round(255 * shade):02x}" for shade in shades)


def labelled_parts(hub: Hub) -> Iterator[tuple[str, str, Part]]:
    """Yield each part's label, name and settings. The label adds its kind where the name is ambiguous."""
    names = Counter([LOAD, SHORTFALL, *(name for _, name, _ in hub.parts())])
    for section, name, part in hub.parts():
        yield (name if names[name] == 1 else f"{name} ({section[:-1]})"), name, part


def labels(hub: Hub) -> dict[tuple[str, str], str]:
    """The label of each part, by its kind and its name."""
    return {(type(part).__name__.lower(), name): label for label, name, part in labelled_parts(hub)}


def drawn_carriers(hub: Hub) -> list[str]:
    """The carriers that get a panel, which are all but the fuels.

    A fuel is supplied without limit by one market, and only converters take it. Its balance would only
    repeat their levels.
    """
    plant = lower(hub)

    def is_fuel(carrier: str) -> bool:
        terms = [(plant.flows[term.flow], term.sign) for term in plant.wiring[carrier]]
        others = [flow for flow, sign in terms if flow.kind != "converter" or sign > 0]
        bought = [flow for flow in others if flow.is_unlimited and flow.price_sign > 0]
        alone = len(others) == len(bought) == 1 and all(
            peak.flow != bought[0].name for peak in plant.peaks.values()
        )
        return alone and plant.loads.get(carrier, 0) == 0

    return [one for one in hub.carriers if not is_fuel(one)] or list(hub.carriers)


def _exchanges(
    plant: Primitives, flow: Flow, horizon: Horizon, schedule: Mapping[str, Floats]
) -> Iterator[tuple[str, Floats]]:
    """The kW that a flow gives to each carrier."""
    kw, modes = schedule[flow.name], plant.commitments.get(flow.name)
    online = flow.rated_kw * (schedule[modes.on] if modes else np.ones_like(kw))
    slices = [
        (piece.exchanges, (kw - piece.bottom * flow.rated_kw).clip(0, piece.width * flow.rated_kw))
        for piece in plant.curves.get(flow.name, ())
    ]
    for terms, amount in (*(slices or [(flow.exchanges, kw)]), (flow.standby, online)):
        for _, carrier, sign, ratio in terms:
            yield carrier, sign * horizon.each_step(ratio)[: len(kw)] * amount


def balances(hub: Hub, horizon: Horizon, schedule: Mapping[str, Floats]) -> dict[str, dict[str, Floats]]:
    """By carrier, each part's kW. Stores and markets come last, as they fill what the others leave."""
    found: dict[str, dict[str, Floats]] = {carrier: {} for carrier in hub.carriers}
    plant, label = lower(hub), labels(hub)
    for flow in sorted(plant.flows.values(), key=lambda flow: flow.kind == "market"):
        own = label[flow.kind, flow.part]
        for carrier, kw in _exchanges(plant, flow, horizon, schedule):
            found[carrier][own] = found[carrier].get(own, 0.0) + kw
    for carrier, flows in found.items():
        flows[SHORTFALL] = schedule[f"unserved_{carrier}"] - schedule[f"dumped_{carrier}"]
    return found


def stored(hub: Hub, schedule: Mapping[str, Floats]) -> dict[str, Stored]:
    """By store, its kWh as each step begins and ends."""
    found, plant, label = {}, lower(hub), labels(hub)
    for name, storage in plant.storages.items():
        capacity = hub.stores[name].capacity
        energy = np.append(storage.soc_start * capacity, schedule[storage.energy])
        found[label["store", name]] = Stored(energy[:-1], energy[1:], capacity)
    return found


def hub_flows(hub: Hub, horizon: Horizon, schedule: Mapping[str, Floats]) -> Flows:
    """The flows to draw for a schedule, which may stop before the horizon's end."""
    steps = len(schedule[hub.shortfall_names[0]])

    def given(value: Value) -> Floats:
        return horizon.each_step(value)[:steps]

    colours = dict(zip((label for label, _, _ in labelled_parts(hub)), palette(), strict=False))
    prices, outages = {}, {carrier: dict[str, Floats]() for carrier in hub.carriers}
    curtailed = {carrier: dict[str, Floats]() for carrier in hub.carriers}
    label = labels(hub)
    for flow in lower(hub).flows.values():
        own, carrier = label[flow.kind, flow.part], flow.exchanges[0].carrier
        # A source that is always there at a cost, such as load that may be shed, is idle and not curtailed.
        if flow.follows_weather or (flow.kind == "source" and flow.price == 0):
            curtailed[carrier][own] = (flow.most_kw(given) - schedule[flow.name]).clip(0)
        if flow.kind == "market":
            side = "sale" if flow.price_sign < 0 else "purchase"
            prices[f"{flow.part} {side} price"] = Price(given(flow.price), colours[own], side == "sale")
            # A market is out where its first flow is: the purchase, if it has one.
            if isinstance(flow.limit, str) and flow is lower(hub).of_part("market", flow.part)[0]:
                outages[carrier][f"{flow.part} outage"] = 1.0 * (given(flow.limit) == 0)
    return Flows(
        dt=horizon.dt,
        steps=steps,
        hours=horizon.steps * horizon.dt,
        balances=balances(hub, horizon, schedule),
        loads={carrier: given(load) for carrier, load in hub.loads.items()},
        curtailed=curtailed,
        outages=outages,
        stores=stored(hub, schedule),
        prices=prices,
        colours=colours | {SHORTFALL: SHORTFALL_COLOUR},
    )
