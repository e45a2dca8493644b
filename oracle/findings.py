"""The result of an audit, and the reading of the schedule that it checks, for either kind of plant."""

from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ies_gym.data import Floats, InputError
from ies_gym.data.steps import NEGLIGIBLE_KW
from ies_gym.data.text import as_cell

Schedule = Mapping[str, ArrayLike] | Iterable[Mapping[str, float]]
"""Columns by name, a DataFrame, or one dispatch for each step."""


class Bill(NamedTuple):
    """What a market charges for the steps of one billing period, in the case's money.

    Attributes:
        first_day: counted from 1 at the episode's start.
        date: the date of that day, where the case has dates.
        energy: the cost of the purchases, without their carbon.
        sales: minus what the sales earn.
        demand_charges: by name. The key `demand_charge` has the name "demand_charge".
    """

    market: str
    first_day: int
    days: float
    date: str | None
    energy: float
    sales: float
    demand_charges: Mapping[str, float]
    fixed_charge: float

    @property
    def total(self) -> float:
        return self.energy + self.sales + sum(self.demand_charges.values()) + self.fixed_charge


@dataclass(frozen=True)
class Audit:
    """A schedule's cost, and its worst violation of each rule, in kW, kWh, hours or a count.

    A hub's rules have names, such as "balance of heat" or "stores.ice: closing". The nine-device plant's
    go by the paper's equation numbers. `docs/oracle.md` lists both.

    Attributes:
        costs: `direct` and `emission` by kind, such as "purchases", and then by part.
        usage: "bought_kwh", "sold_kwh", "curtailed_kwh", "starts", "cycles" and "emissions_kg", each by part.
        bills: a hub's, market by market and period by period.
    """

    direct: float
    emission: float
    penalty: float
    shortfall_kwh: float
    violations: Mapping[int | str, float]
    costs: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    usage: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    emissions_kg: float = 0.0
    bills: tuple[Bill, ...] = ()

    @property
    def total(self) -> float:
        return self.direct + self.emission + self.penalty

    @property
    def worst(self) -> float:
        """The largest violation of any rule."""
        return max(self.violations.values(), default=0.0)

    def violated(self, tolerance: float = NEGLIGIBLE_KW) -> dict[int | str, float]:
        """The rules that are broken by more than `tolerance`."""
        return {number: size for number, size in self.violations.items() if size > tolerance}


def _header(name: str, given: Container[str]) -> str:
    """A flow's name, or what a saved schedule calls it if it looks like a formula."""
    return as_cell(name) if name not in given and as_cell(name) in given else name


def read_columns(
    schedule: Schedule, steps: int, names: Callable[[Container[str]], Iterable[str]]
) -> dict[str, Floats]:
    """The columns that `names` picks, given those that the schedule has."""
    try:
        if hasattr(schedule, "keys"):  # a mapping or a DataFrame
            table = dict(schedule)  # type: ignore[arg-type]
            columns = {name: np.asarray(table[_header(name, table)], dtype=float) for name in names(table)}
        else:
            rows = list(schedule)
            given = {name for row in rows for name in dict(row)}
            columns = {
                name: np.array([row[_header(name, given)] for row in rows], dtype=float)
                for name in names(given)
            }
    except KeyError as missing:
        raise InputError(f"the schedule has no {missing}") from None
    for name, values in columns.items():
        if values.shape != (steps,) or not np.isfinite(values).all():
            raise InputError(f"the schedule's {name} must be {steps} finite numbers, one for each step")
    return columns
