"""What planning keeps of a solved day and of a plant, and which shortfall counts against the plant."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

from ies_gym.data import Case, Horizon

from ..fast import solve
from ..schedule import amount

PROVEN_GAP = 1e-6
"""A plant whose cost is within this share of the bound counts as optimal."""


def shortfall_decimals(case: Case) -> int:
    """The decimals of a kWh beyond which a shortfall is only noise: 4 for loads of 100 to 1,000 kW."""
    peak = max(map(case.profiles.largest, case.plant.loads.values()), default=0.0) if case.is_hub else 0.0
    return 7 - math.ceil(math.log10(peak)) if peak else 4


class Outcome(NamedTuple):
    """What planning keeps of a day's `Solution`.

    Attributes:
        feasible: whether the balances of the case's `required_carriers` close.
        unservable_kwh: the part of `shortfall_kwh` that falls on those carriers.
    """

    total: float
    unproven: float
    shortfall_kwh: float
    feasible: bool
    unservable_kwh: float = 0.0

    @classmethod
    def of(cls, case: Case, day: Horizon, prove: bool) -> Self:
        solution = solve(case, day, prove=prove, serve_first=True)
        names = [f"{kind}_{one}" for kind in ("unserved", "dumped") for one in case.required_carriers]
        missing = [solution.schedule[name] for name in names] if solution.penalty else []
        closed = all(kw.max() <= 10.0 ** -(2 + shortfall_decimals(case)) for kw in missing)
        kwh = float(sum(kw.sum() for kw in missing)) * day.dt
        return cls(solution.total, solution.unproven, solution.shortfall_kwh, closed, kwh)


class BestPlant(NamedTuple):
    """The best plant found, its days and its (2) under the oracle, and a total that no plant is below.

    `capacities` is a `PerDevice` for the nine-device plant, and a dict by name for a hub.
    """

    capacities: Any
    days: Sequence[Outcome]
    total: float
    bound: float

    @property
    def unproven(self) -> float:
        """How much lower the optimum could be."""
        gap = self.total - self.bound
        return gap if gap > PROVEN_GAP * abs(self.total) else 0.0


Sizing = BestPlant
"""Its name in the releases."""


def warn_if_unproven(case: Case, unproven: float) -> None:
    if unproven:
        warnings.warn(
            f"the planning optimum is unproven, and may be up to {amount(unproven)} {case.currency} lower. "
            "This happens where a converter starts and stops, or a store wastes a surplus, on many days",
            RuntimeWarning,
            stacklevel=3,
        )
