"""The hub: its parts, and the carriers, flows and series that follow from them."""

from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Annotated, Any, Self, get_args

from pydantic import AfterValidator, BaseModel, Field, model_validator

from ..errors import InputError, errors_in, unknown
from ..settings import Fraction, NonNegative, Settings
from ..timeseries import Kind, Series
from .checks import check_wiring
from .parts import (
    HUB_VERSION,
    Converter,
    Load,
    Market,
    Name,
    Part,
    Sized,
    Source,
    Store,
    Use,
    both_ways,
    column_name,
    daily_annuity,
)

PART_SECTIONS = ("sources", "markets", "converters", "stores")
SECTIONS = ("loads", *PART_SECTIONS)
"""A case with any of these is a hub."""

MOST_PARTS = 1000
MOST_CARRIERS = 200

_UNITS: dict[Kind, str] = {"availability": "pu", "load": "kW", "power": "kW", "price": "money/kWh"}
_MONEY = ("cost", "buy", "sell", "demand_charge", "fixed_charge", "start_cost", "stop_cost", "capital_cost")


class Hub(Settings):
    """Any plant, as parts that exchange carriers. A carrier exists by being named.

    Field names are the keys of a case file. Where a part takes a `Value`, text names a column of the
    profiles.
    """

    loads: dict[Name, Load] = Field(default_factory=dict, description="kW of each carrier to be served")
    sources: dict[Name, Source] = Field(default_factory=dict)
    markets: dict[Name, Market] = Field(default_factory=dict)
    converters: dict[Name, Converter] = Field(default_factory=dict)
    stores: dict[Name, Store] = Field(default_factory=dict)
    signals: tuple[Annotated[str, AfterValidator(column_name)], ...] = Field(
        default=(), description="columns that policies see, and that enter no equation"
    )
    discount_rate: Fraction = Field(default=0.08, description="per year, for the capital costs")
    carbon_price: NonNegative = Field(default=0.0, description="money per tonne of the parts' emissions")

    @model_validator(mode="before")
    @classmethod
    def _few_enough_parts(cls, values: object) -> object:
        if isinstance(values, Mapping):
            count = sum(len(values[key]) for key in PART_SECTIONS if isinstance(values.get(key), Mapping))
            if count > MOST_PARTS:
                raise ValueError(f"the hub has {count:,} parts, and the limit is {MOST_PARTS:,}")
        return values

    @model_validator(mode="after")
    def _wired(self) -> Self:
        if len(self.carriers) > MOST_CARRIERS:
            raise ValueError(f"the hub has {len(self.carriers):,} carriers, and the limit is {MOST_CARRIERS}")
        check_wiring(self)
        return self

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    def parts(self) -> Iterator[tuple[str, str, Part]]:
        """Each part, after its section and its name. Only a market may share its name with another part."""
        for section in PART_SECTIONS:
            yield from ((section, name, part) for name, part in getattr(self, section).items())

    def mentions(self) -> Iterator[tuple[str, str]]:
        """Each key that names a carrier, such as `stores.ice.carrier`, and that carrier."""
        yield from ((f"loads.{carrier}", carrier) for carrier in self.loads)
        for section, name, part in self.parts():
            if isinstance(part, Converter):
                for side in ("inputs", "outputs", "no_load"):
                    yield from ((f"{section}.{name}.{side}.{one}", one) for one in getattr(part, side))
            else:
                yield f"{section}.{name}.carrier", part.carrier

    @property
    def carriers(self) -> tuple[str, ...]:
        """In the order in which they are first named, which begins with the loads."""
        return tuple(dict.fromkeys(carrier for _, carrier in self.mentions()))

    @property
    def dispatch_names(self) -> tuple[str, ...]:
        """The parts' flows in a step, in kW. A store's energy is in kWh, at the step's end."""
        return tuple(flow for _, name, part in self.parts() for flow in part.flow_names(name))

    @property
    def shortfall_names(self) -> tuple[str, ...]:
        """By how much each balance is left open, in kW."""
        return tuple(f"{kind}_{carrier}" for kind in ("unserved", "dumped") for carrier in self.carriers)

    @property
    def schedule_names(self) -> tuple[str, ...]:
        """The columns of a schedule, and the keys of `info["dispatch"]`."""
        return self.dispatch_names + self.shortfall_names

    def uses(self) -> Iterator[Use]:
        """Each key that names a column, in full, such as `markets.grid.buy`."""
        found = [Use(f"loads.{carrier}", "load", load) for carrier, load in self.loads.items()]
        for section, name, part in self.parts():
            found += [use._replace(key=f"{section}.{name}.{use.key}") for use in part.uses()]
        found += [Use("signals", "signal", column) for column in self.signals]
        return (use for use in found if isinstance(use.value, str))

    @property
    def series(self) -> dict[str, Series]:
        """The columns that the hub names. One with several uses has the narrowest of their ranges."""
        uses: dict[str, list[Use]] = {}
        for use in self.uses():
            uses.setdefault(str(use.value), []).append(use)
        main = {
            name: min(some, key=lambda use: get_args(Kind).index(use.kind)) for name, some in uses.items()
        }
        return {name: Series(name, use.kind, _UNITS.get(use.kind, ""), use.key) for name, use in main.items()}

    def sized_parts(self) -> dict[str, Sized]:
        """The sources, converters and stores."""
        return {**self.sources, **self.converters, **self.stores}

    def charged_markets(self) -> dict[str, Market]:
        """Those with a demand charge."""
        return {name: market for name, market in self.markets.items() if market.rates(name)}

    def sizes(self) -> dict[str, float]:
        """Each source's, converter's and store's capacity."""
        return {name: part.capacity for name, part in self.sized_parts().items()}

    capacities = property(sizes)

    def size_bounds(self) -> dict[str, tuple[float, float]]:
        """The range of each capacity that planning chooses."""
        return {name: part.bounds for name, part in self.sized_parts().items() if part.bounds is not None}

    def with_capacities(self, capacities: Mapping[str, float] | None) -> Self:
        """Return the hub with some capacities replaced."""
        if capacities is None:
            return self
        if isinstance(capacities, BaseModel):
            capacities = dict(capacities)
        if not isinstance(capacities, Mapping):
            raise InputError(f"capacities must map the names of parts to sizes, not {capacities!r}")
        parts, sizes = self.sized_parts(), {}
        with errors_in("capacities"):
            for name, size in capacities.items():
                if name not in parts:
                    raise InputError(unknown("part", name, parts))
                with errors_in(name):
                    sizes[name] = {"capacity": Sized.checked({"capacity": size}).capacity}
        return self.model_copy(
            update={
                section: {
                    name: part.model_copy(update=sizes[name]) if name in sizes else part
                    for name, part in getattr(self, section).items()
                }
                for section in ("sources", "converters", "stores")
            }
        )

    def daily_capital_cost(self, name: str) -> float:
        """Money per day for one unit of a part's capacity, or 0 if it has no capital cost."""
        part = self.sized_parts()[name]
        if part.capital_cost is None or part.lifetime is None:
            return 0.0
        return daily_annuity(part.capital_cost, part.lifetime, self.discount_rate)

    @property
    def investment(self) -> float:
        """The daily equivalent of all capital costs, in the case's money."""
        return sum((self.daily_capital_cost(name) * size for name, size in self.sizes().items()), 0.0)

    @property
    def format_version(self) -> int:
        """The oldest version of the case file that holds the hub."""
        return max(
            [HUB_VERSION + bool(self.carbon_price), *(part.format_version for *_, part in self.parts())]
        )

    def lean_dump(self) -> dict[str, Any]:
        """The keys that are not at their defaults, so that a later key changes no file and no digest."""
        return self.model_dump(exclude_defaults=True)

    def updated(self, changes: Mapping[str, Any]) -> Self:
        """Return a validated copy. A part's keys are replaced one by one, so new `outputs` stand alone."""
        merged = self.lean_dump()
        for key, change in changes.items():
            if key in SECTIONS and isinstance(change, Mapping):
                held = merged.get(key, {})
                change = held | {
                    name: {**held.get(name, {}), **new}
                    if key != "loads" and isinstance(new, Mapping)
                    else new
                    for name, new in change.items()
                }
            merged[key] = change
        return self.checked(merged)

    def in_other_money(self, factor: float) -> Self:
        """The hub with each amount of money that it states as a number multiplied by `factor`."""
        changes: dict[str, dict[str, dict[str, Any]]] = {section: {} for section in PART_SECTIONS}
        for section, name, part in self.parts():
            amounts = {key: value for key, value in part if key in _MONEY and isinstance(value, float)}
            changes[section][name] = {key: value * factor for key, value in amounts.items()}
        for name, market in self.markets.items():
            rates = market.demand_charges.items()
            if factor != 1 and any(isinstance(rate, str) for _, rate in rates):
                raise InputError(
                    f"markets.{name}.demand_charges: a rate that is a column cannot be converted to another "
                    "currency; keep the base's currency, or state the market anew in a file of its own"
                )
            changes["markets"][name]["demand_charges"] = {
                key: rate if isinstance(rate, str) else rate * factor for key, rate in rates
            }
        return self.updated({**changes, "carbon_price": self.carbon_price * factor})

    def check_closing(self, steps: int, dt: float) -> None:
        """Refuse an episode in which a store's power cannot take it from `soc_start` to its close."""
        for name, store in self.stores.items():
            low, high = store.closing_range(steps, dt)
            if store.capacity and not low - 1e-12 <= store.soc_start <= high + 1e-12:
                ratio = both_ways(store.power_ratio)[store.soc_start > high]
                raise InputError(
                    f"stores.{name}: cannot close: at power_ratio {ratio:g}, {steps * dt:g} "
                    f"hours do not take it from soc_start {store.soc_start:g} to soc_end "
                    f"{store.closing_soc:g}"
                )


USUAL_SHARE = 0.1
"""Of a load. Other series come true unless the case says otherwise."""


def sampled_shares(hub: Hub, stated: Mapping[str, float]) -> dict[str, float]:
    """By column, the share by which each step may miss its forecast.

    `stated` may also name a column by the carrier whose load it is, or by the part that it makes available.
    """
    series = hub.series
    parts = {name: part.available for name, part in (hub.sources | hub.converters).items()}
    columns = {key: value for key, value in (parts | hub.loads).items() if isinstance(value, str)}
    columns |= {name: name for name in series}
    shares = {name: USUAL_SHARE * (one.kind == "load") for name, one in series.items()}
    with errors_in("forecast_error"):
        if not isinstance(stated, Mapping):
            raise InputError(f"should give a share for each column, not {stated!r}")
        for key, share in stated.items():
            if key not in columns:
                raise InputError(unknown("column", key, columns))
            if isinstance(share, bool) or not isinstance(share, Real) or not 0 <= float(share) <= 1:
                raise InputError(f"{key}: should be a share from 0 to 1, not {share!r}")
            shares[columns[key]] = float(share)
    return {
        name: share
        for name, share in shares.items()
        if share or series[name].kind in ("load", "availability")
    }
