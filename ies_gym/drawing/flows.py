"""What a picture of a dispatch shows: each carrier's balance, the stores and the prices, of any hub."""

import colorsys
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple, Self

import numpy as np

from ies_gym.data import Floats, Horizon, Hub
from ies_gym.data.hub.parts import Converter, Market, Part, Source, Value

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
        hours: those of the whole horizon, of which the steps may fill only the first.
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
    """Colours without end. After the chosen ones, each hue lies as far as it can from the earlier ones."""
    yield from _PALETTE
    for number in count():
        shades = colorsys.hls_to_rgb(0.08 + 0.8 * (0.618 * number % 1), (0.35, 0.55, 0.75)[number % 3], 0.55)
        yield "#" + "".join(f"{round(255 * shade):02x}" for shade in shades)


def labelled_parts(hub: Hub) -> Iterator[tuple[str, str, Part]]:
    """Each part after its label and its name. The label adds the part's kind where the name is ambiguous."""
    names = Counter([LOAD, SHORTFALL, *(name for _, name, _ in hub.parts())])
    for section, name, part in hub.parts():
        yield (name if names[name] == 1 else f"{name} ({section[:-1]})"), name, part


def drawn_carriers(hub: Hub) -> list[str]:
    """All but the fuels: carriers that one market supplies without limit, and that only converters take.

    A fuel's balance would only repeat those converters' levels.
    """
    used = {carrier for carrier, load in hub.loads.items() if load != 0}
    used |= {one.carrier for one in hub.sources.values()} | {one.carrier for one in hub.stores.values()}
    used |= {carrier for unit in hub.converters.values() for carrier in unit.outputs}
    markets = Counter(market.carrier for market in hub.markets.values())
    fuels = {
        market.carrier
        for market in hub.markets.values()
        if markets[market.carrier] == 1
        and (market.sell, market.limit, market.demand_charge) == (None, None, 0)
    }
    return [one for one in hub.carriers if one in used or one not in fuels] or list(hub.carriers)


def _exchanges(
    name: str, part: Part, horizon: Horizon, schedule: Mapping[str, Floats]
) -> Sequence[tuple[str, Floats]]:
    """The kW that a part gives to each carrier."""
    if isinstance(part, Source):
        return [(part.carrier, schedule[name])]
    if isinstance(part, Market):
        return [(part.carrier, schedule[f"{name}_buy"] - schedule[f"{name}_sell"])]
    if not isinstance(part, Converter):
        return [(part.carrier, schedule[f"{name}_discharge"] - schedule[f"{name}_charge"])]
    level = schedule[name]
    on = schedule[f"{name}_on"] if part.committable else np.ones_like(level)
    return [
        *((one, horizon.each_step(ratio)[: len(level)] * level) for one, ratio in part.outputs.items()),
        *((one, -horizon.each_step(ratio)[: len(level)] * level) for one, ratio in part.inputs.items()),
        *((one, -share * part.capacity * on) for one, share in part.no_load.items()),
    ]


def balances(hub: Hub, horizon: Horizon, schedule: Mapping[str, Floats]) -> dict[str, dict[str, Floats]]:
    """`Flows.balances`. Stores and markets come last, as they fill what the other parts leave."""
    found: dict[str, dict[str, Floats]] = {carrier: {} for carrier in hub.carriers}
    for label, name, part in sorted(labelled_parts(hub), key=lambda one: isinstance(one[2], Market)):
        for carrier, kw in _exchanges(name, part, horizon, schedule):
            found[carrier][label] = found[carrier].get(label, 0.0) + kw
    for carrier, flows in found.items():
        flows[SHORTFALL] = schedule[f"unserved_{carrier}"] - schedule[f"dumped_{carrier}"]
    return found


def stored(hub: Hub, schedule: Mapping[str, Floats]) -> dict[str, Stored]:
    """`Flows.stores`."""
    found = {}
    for label, name, part in labelled_parts(hub):
        if part is hub.stores.get(name):
            store = hub.stores[name]
            energy = np.append(store.soc_start * store.capacity, schedule[f"{name}_energy"])
            found[label] = Stored(energy[:-1], energy[1:], store.capacity)
    return found


def hub_flows(hub: Hub, horizon: Horizon, schedule: Mapping[str, Floats]) -> Flows:
    """What a schedule does over a horizon. It may stop early."""
    steps = len(schedule[hub.shortfall_names[0]])

    def given(value: Value) -> Floats:
        return horizon.each_step(value)[:steps]

    colours = dict(zip((label for label, _, _ in labelled_parts(hub)), palette(), strict=False))
    prices, outages = {}, {carrier: dict[str, Floats]() for carrier in hub.carriers}
    curtailed = {carrier: dict[str, Floats]() for carrier in hub.carriers}
    for label, name, part in labelled_parts(hub):
        # A source that is always there at a cost, such as load that may be shed, is idle and not curtailed.
        if isinstance(part, Source) and (isinstance(part.available, str) or part.cost == 0):
            curtailed[part.carrier][label] = (part.capacity * given(part.available) - schedule[name]).clip(0)
        if isinstance(part, Market):
            for side, price in (("purchase", part.buy), ("sale", part.sell)):
                if price is not None:
                    prices[f"{name} {side} price"] = Price(given(price), colours[label], side == "sale")
            if isinstance(part.limit, str):
                outages[part.carrier][f"{name} outage"] = 1.0 * (given(part.limit) == 0)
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
