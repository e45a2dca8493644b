"""A dispatch problem: a case's horizon as the model's inputs, and the way back to the case's own names."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

from ies_gym.data import Case, Day, Floats, InputError
from ies_gym.data.errors import check_whole
from ies_gym.data.hub import HubState
from ies_gym.data.timeseries import Horizon
from ies_gym.nine import schedule as edge
from ies_gym.nine.schedule import State, StepState
from ies_gym.nine.translation import hub_horizon

from .model import Inputs

Start = HubState | State | StepState | None


@dataclass(frozen=True)
class Problem:
    """A horizon of a case. The nine-device plant is translated here, and nothing beyond knows of it.

    Attributes:
        names: the columns of the caller's schedule.
    """

    case: Case
    day: Any
    inputs: Inputs
    names: tuple[str, ...]

    @classmethod
    def of(
        cls, case: Case, day: Horizon, start: Start = None, steps_after: int = 0, last: int | None = None
    ) -> Self:
        """`last` is the step with which the question ends, if that is before the horizon ends."""
        check_whole("steps_after", steps_after, 0)
        check_kinds(case, day, start)
        given: Any = start
        if case.is_hub:
            hub, names, series = case.plant, case.plant.schedule_names, day
            day.columns(hub)  # checks their ranges
            state = (given or HubState.opening(hub)).checked(hub, day.steps, day.step_minutes, steps_after)
        else:
            nine: Any = day
            (hub, names), series = edge.translated(case.plant), hub_horizon(case.plant, nine)
            state = edge.hub_state(case.plant, nine, given, steps_after)
        return cls(case, day, Inputs.of(hub, series, case.slack_prices, state, steps_after, last), names)

    def flow(self, name: str, hub_flow: Callable[[str], Any]) -> Any:
        """One of `names`, from the hub's flows."""
        return hub_flow(name) if self.case.is_hub else edge.paper_flow(self.case.plant, name, hub_flow)

    @property
    def emission_prices(self) -> Mapping[str, Floats]:
        """The part of the direct cost that is reported apart, in money per kW of some of `names`."""
        if self.case.is_hub:
            return {}
        return edge.emission_prices(self.case.plant, self.day, self.inputs.first_step)

    @property
    def is_paper_day(self) -> bool:
        return not self.case.is_hub and edge.is_paper_day(self.names, self.day)


def check_kinds(case: Case, day: Horizon, start: Start) -> None:
    """Refuse a horizon or a state that belongs to the other kind of plant."""
    if not (case.is_hub or isinstance(day, Day)):
        raise InputError("the nine-device plant takes a Day; for a Horizon, use case.as_hub()")
    if start is not None and not isinstance(start, HubState if case.is_hub else State | StepState):
        wanted = "a HubState" if case.is_hub else "a State or a StepState"
        raise InputError(f"start must be {wanted} for case {case.name!r}, not a {type(start).__name__}")
