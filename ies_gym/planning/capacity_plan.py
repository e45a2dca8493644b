"""What a planning study leads to."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ies_gym.data import Case, save_case
from ies_gym.data.files import PathLike

from .evaluation import Evaluation
from .ga_pso import Search


@dataclass(frozen=True)
class CapacityPlan:
    """A sized plant.

    Attributes:
        case: the case with the planned capacities.
        result: (2) over all the days, under the dispatcher.
        days: the days on which the plant was sized, with their weights.
        estimate: (2) over those days, if they were representative ones.
        optimum: the MILP's over all the days, if it was asked for.
        search: GA-PSO's course.
        days_bound: no plant costs less on `days`. None where `optimum` gives that bound, or none is known.
        settings: the arguments of the environment in which the plant was run.
        representative: whether `days` are only some of the days.
        partial: whether the study was interrupted. Without an `estimate`, `result` then covers `days` alone.
    """

    case: Case
    result: Evaluation
    days: Mapping[int, float]
    estimate: Evaluation | None
    optimum: Evaluation | None
    search: Search | None
    days_bound: float | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    representative: bool = False
    partial: bool = False

    @property
    def gap_percent(self) -> float | None:
        """How far the total is above the optimum's bound. None if the plan serves less than the optimum."""
        best = self.optimum
        if best is None or not best.bound or (self.result.unservable_kwh and not best.unservable_kwh):
            return None
        return 100 * (self.result.total - best.bound) / abs(best.bound)

    def save(self, path: PathLike) -> Path:
        """Write the plan as a case file. One that has comments is not replaced."""
        return save_case(self.case, path)


Plan = CapacityPlan
"""Its name in the releases."""
