"""What kind of quantity a series of the profiles is, and the range that follows from that."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from ies_gym._moved import names_from

from .settings import LARGEST_VALUE

__getattr__ = names_from(__name__, "ies_gym.data.nine.series")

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
