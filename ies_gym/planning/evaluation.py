"""What a plant costs: its investment, and the weighted sum of its scenarios."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic

from typing_extensions import TypeVar

from ies_gym.data import Case
from ies_gym.oracle.sizing import Outcome, shortfall_decimals

from .scenarios import Scenario

CapacitiesT = TypeVar("CapacitiesT", default=Any)


@dataclass(frozen=True)
class Evaluation(Generic[CapacitiesT]):
    """The objective (2) of one plant, in the case's currency.

    Attributes:
        capacities: a `PerDevice` for the nine-device plant. For a hub, a dict by name, which also holds the
            parts that planning leaves as they are.
        investment: the daily equivalent investment (6).
        operating: the weighted sum of the days' costs, with the price of any shortfall.
        shortfall_kwh: energy unserved or dumped, summed over the days without their weights.
        unservable_kwh: the part of it that the plant is to blame for, since the oracle leaves it too. A
            carrier for which the case sets `shortfall_price` adds nothing: that is a cost like any other.
        worst_day: the day with the most of `unservable_kwh`, if there is any.
        unproven: by how much the oracle's total could be lower: on this plant or, for an optimum, on any.
    """

    capacities: CapacitiesT
    investment: float
    operating: float
    shortfall_kwh: float
    unservable_kwh: float
    worst_day: int | None
    unproven: float = 0.0

    @property
    def total(self) -> float:
        return self.investment + self.operating

    @property
    def bound(self) -> float:
        return self.total - self.unproven

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better: plants are ordered by what they cannot serve, and then by cost."""
        return self.unservable_kwh, self.total


def summed(sized: Case, scenarios: Sequence[Scenario], outcomes: Sequence[Outcome]) -> Evaluation:
    """The evaluation of a case's plant, from its outcome in each scenario."""
    operating = unproven = 0.0
    by_day = defaultdict[int, float](float)
    for scenario, outcome in zip(scenarios, outcomes, strict=True):
        operating += scenario.weight * outcome.total
        unproven += scenario.weight * outcome.unproven
        by_day[scenario.number] += outcome.unservable_kwh
    draws = len(scenarios) // len(by_day)
    # Rounded, so that the solver's noise does not decide between plants that serve equally well.
    shortfall, unservable = (
        round(kwh / draws, shortfall_decimals(sized))
        for kwh in (sum(outcome.shortfall_kwh for outcome in outcomes), sum(by_day.values()))
    )
    worst_day = max(by_day, key=by_day.__getitem__) if unservable else None
    plant = sized.plant
    return Evaluation(
        plant.capacities, plant.investment, operating, shortfall, unservable, worst_day, unproven
    )
