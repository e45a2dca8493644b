"""The oracle's solution: a schedule over a horizon, and its cost."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ies_gym._moved import names_from
from ies_gym.data import HOURS, Case, Floats, InputError
from ies_gym.data.errors import check_whole
from ies_gym.data.steps import NEGLIGIBLE_KW as NEGLIGIBLE_KW
from ies_gym.data.timeseries import Horizon

if not TYPE_CHECKING:
    __getattr__, __dir__ = names_from(__name__)


def amount(money: float) -> str:
    """An amount of any size as text, with three significant figures and no exponent."""
    return np.format_float_positional(money, 3, fractional=False, trim="-")


def horizon(
    case: Case, day: int | Horizon, loads: str = "forecast", days: int = 1, step_minutes: int = 60
) -> Any:
    """The horizon that these arguments of `solve` name. A `Horizon` has its own length and step."""
    if not isinstance(day, Horizon):
        return case.day(day, loads, days=days, step_minutes=step_minutes)
    length = round(day.steps * day.dt) // HOURS
    if days not in (1, length) or step_minutes not in (60, day.step_minutes):
        raise InputError(
            f"the {type(day).__name__} has days={length} and step_minutes={day.step_minutes}, "
            f"not {days} and {step_minutes}; those two arguments are for a day number"
        )
    return day


class Shortfall(NamedTuple):
    """One open balance in an hour, counted on over the days. `kind` is "unserved" or "dumped"."""

    hour: int
    carrier: str
    kind: str
    kwh: float

    def __str__(self) -> str:
        return f"hour {self.hour}: {self.kwh:.4g} kWh of {self.carrier} {self.kind}"


@dataclass(frozen=True, eq=False)
class Solution:
    """A schedule to the end of its horizon, and its cost in the case's currency.

    Attributes:
        schedule: an array for each of a hub's `schedule_names`. For the nine-device plant the names are
            `SCHEDULE`, and `V1_DISPATCH` if it has v1 keys.
        direct: trading, running costs, starts, stops and the markets' charges; in the paper, (7).
        emission: a hub's emissions at its `carbon_price`, or the nine-device plant's penalty (8).
        penalty: the price of all shortfall.
        first_hour: the number of the first step.
        unproven: how much lower the optimum could be. It is 0 where the schedule is proven optimal.
        carriers: those whose balance may be left open.
        marginal_prices: if asked for, what one more kWh of each carrier's load would cost in each step.
        price_factor: above 1 where serving cost more than the default price of the shortfall that it
            avoided: so many times as much.
        emissions_kg: the CO2 of the parts that state `emissions`, whether it has a price or not.
    """

    schedule: Mapping[str, Floats]
    direct: float
    emission: float
    penalty: float
    first_hour: int = 1
    unproven: float = 0.0
    step_minutes: int = 60
    carriers: tuple[str, ...] = ("electricity", "heat", "cooling")
    marginal_prices: Mapping[str, Floats] | None = None
    price_factor: float = 1.0
    emissions_kg: float = 0.0

    def _slack(self) -> dict[tuple[str, str], Floats]:
        kinds = "unserved", "dumped"
        return {(kind, one): self.schedule[f"{kind}_{one}"] for kind in kinds for one in self.carriers}

    @property
    def total(self) -> float:
        """The whole cost, with the shortfall penalty. In the paper it is Phi_d of (3)."""
        return self.direct + self.emission + self.penalty

    @property
    def bound(self) -> float:
        """The proven lower bound: no schedule costs less."""
        return self.total - self.unproven

    @property
    def shortfall_kwh(self) -> float:
        """All energy unserved or dumped."""
        return float(sum(kw.sum() for kw in self._slack().values())) * self.step_minutes / 60

    @property
    def feasible(self) -> bool:
        """Whether every balance closes."""
        return all(kw.max() <= NEGLIGIBLE_KW for kw in self._slack().values())

    def dispatch(self, hour: int) -> dict[str, float]:
        """One step of the schedule, as `action_for` takes it. `hour` is its number, as in a state."""
        last = self.first_hour + len(next(iter(self.schedule.values()))) - 1
        unit = "hour" if self.step_minutes == 60 else "step"
        row = check_whole(unit, hour, self.first_hour, last) - self.first_hour
        return {name: float(values[row]) for name, values in self.schedule.items()}

    def shortfalls(self) -> list[Shortfall]:
        """Which carrier is short, when, and by how much."""
        found = []
        for (kind, carrier), kw in self._slack().items():
            hours = (np.arange(len(kw)) + self.first_hour - 1) * self.step_minutes // 60 + 1
            energy = np.bincount(hours, kw * (kw > NEGLIGIBLE_KW)) * (self.step_minutes / 60)
            found += [Shortfall(hour, carrier, kind, kwh) for hour, kwh in enumerate(energy.tolist()) if kwh]
        return sorted(found)
