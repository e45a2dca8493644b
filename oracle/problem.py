"""A dispatch problem: a case's horizon as the model's inputs, and the way back to the case's own names."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np

from ies_gym.data import Case, Floats, Horizon, HubState
from ies_gym.data.errors import check_whole

from .model import Inputs

if TYPE_CHECKING:
    from ies_gym.nine.schedule import State, StepState

Start: TypeAlias = Union[HubState, "State", "StepState", None]


@dataclass(frozen=True)
class Problem:
    """A hub's dispatch problem. A translated plant has a subclass, which translates back.

    Attributes:
        names: the columns of the caller's schedule.
    """

    case: Case
    day: Any
    inputs: Inputs
    names: tuple[str, ...]

    @staticmethod
    def of(
        case: Case, day: Horizon, start: Start = None, steps_after: int = 0, last: int | None = None
    ) -> "Problem":
        """The problem of any case. `last` is its last step, if that comes before the horizon's end."""
        check_whole("steps_after", steps_after, 0)
        case.kind.check_inputs(case, day, start)
        problem: Problem = case.kind.problem(case, day, start, steps_after, last)
        return problem

    def flow(self, name: str, hub_flow: Callable[[str], Any]) -> Any:
        """One of `names`, from the hub's flows."""
        return hub_flow(name)

    @property
    def emission_factors(self) -> Mapping[str, Floats]:
        """The kg that a kW of some of `names` emits in each step."""
        inputs, ones = self.inputs, np.ones(len(self.inputs.steps))
        return {
            flow.name: inputs.dt
            * ones
            * (inputs.columns[kg] if isinstance(kg := flow.emissions, str) else kg)
            for flow in inputs.plant.emitters
        }

    @property
    def emission_prices(self) -> Mapping[str, Floats]:
        """The part of the direct cost that is reported apart, in money per kW of some of `names`."""
        return {name: self.inputs.plant.carbon_price * kg for name, kg in self.emission_factors.items()}

    @property
    def is_paper_day(self) -> bool:
        """Whether it is a day of the paper's model, on whose optimum `IESDispatch-v0` builds safe sets."""
        return False


def hub_problem(
    case: Case, day: Horizon, start: HubState | None, steps_after: int, last: int | None
) -> Problem:
    """`Problem.of` for a hub."""
    hub = case.plant
    day.columns(hub)  # checks their ranges
    state = (start or HubState.opening(hub)).checked(hub, day.steps, day.step_minutes, steps_after, day.date)
    return Problem(
        case, day, Inputs.of(hub, day, case.slack_prices, state, steps_after, last), hub.schedule_names
    )
