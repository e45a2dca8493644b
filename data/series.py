"""Each series of the profiles, declared once. Tables, the oracle, the kernel and observations go by name."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

from .settings import LARGEST_VALUE

Kind = Literal["availability", "load", "power", "ratio", "price", "signal"]
"""A `power` is in kW and is no load, such as a market's limit. The kinds with narrower ranges come first."""


@dataclass(frozen=True)
class Series:
    """A quantity that has a value in every step.

    Attributes:
        unit: with `money` for the case's currency.
        forecast: whether it may turn out otherwise, in a column `actual_<name>`.
        absent: for a series that only `IESDispatch-v1` knows, what stands in for it: another series, or
            a key of the plant.
        decimals: to which a made forecast is rounded. By default it keeps seven figures, whatever its size.
    """

    name: str
    kind: Kind
    unit: str
    meaning: str
    forecast: bool = True
    absent: str | None = None
    decimals: int | None = None

    @property
    def published(self) -> bool:
        """Whether a plain column is known beforehand, as a price is, so that no forecast is made of it."""
        return self.kind in ("price", "power", "signal")

    @property
    def low(self) -> float:
        return -LARGEST_VALUE if self.kind in ("price", "signal") else 0.0

    @property
    def high(self) -> float:
        return 1.0 if self.kind == "availability" else LARGEST_VALUE

    @property
    def actual(self) -> str:
        """The column of what happened."""
        return f"actual_{self.name}"


def with_actuals(series: Mapping[str, Series]) -> dict[str, Series]:
    """Every column that profiles can hold, plain and `actual_`, with its series."""
    return {**series, **{one.actual: one for one in series.values() if one.forecast}}


DECLARED = {
    series.name: replace(series, decimals={"load": 3, "availability": 4, "price": 5}[series.kind])
    for series in (
        Series("electricity_kw", "load", "kW", "the electric load"),
        Series("heat_kw", "load", "kW", "the heat load"),
        Series("cooling_kw", "load", "kW", "the cooling load"),
        Series("pv_pu", "availability", "pu", "PV output per kW of capacity"),
        Series("wind_pu", "availability", "pu", "wind output per kW of capacity"),
        Series("electricity_price", "price", "money/kWh", "the price of a purchase"),
        Series("gas_price", "price", "money/Nm3", "the price of gas", forecast=False),
        Series("sale_price", "price", "money/kWh", "the price of a sale", absent="electricity_price"),
        Series(
            "grid_emission_penalty",
            "price",
            "money/kWh",
            "the penalty (8) on a net purchase",
            forecast=False,
            absent="emission_penalty.grid",
        ),
    )
}
"""The paper's seven come first. A new series goes last, and needs `absent`."""

COLUMNS = tuple(name for name, series in DECLARED.items() if series.absent is None)
"""The series of the paper's model."""
SERIES = tuple(name for name in COLUMNS if DECLARED[name].kind != "price")
"""What the paper's model forecasts, and may turn out otherwise."""
PRICES = tuple(name for name in COLUMNS if DECLARED[name].kind == "price")
"""The paper's prices, known a day ahead."""
ACTUALS = {series.actual: series for series in DECLARED.values() if series.forecast}
TABLE_COLUMNS = with_actuals(DECLARED)
"""Every column that profiles can hold, with its series."""
V0_COLUMNS = (*COLUMNS, *(DECLARED[name].actual for name in SERIES))
"""Those that `IESDispatch-v0` uses."""
