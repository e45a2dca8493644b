"""An agent's card: what it was trained on and under, and the digests that recognise a case or a day."""

from typing import Any, Literal

from pydantic import BaseModel

from ies_gym import ENV_ID, ENV_ID_V1, HUB_ID
from ies_gym.data import Case
from ies_gym.engines.nine.kernel.layout import V0_LAYOUT, Layout, v1_layout
from ies_gym.engines.nine.kernel.observe import OBSERVATION_NAMES

from ..digests import site_digest, with_derived_price
from ..methods.planner.peak_value import Outlook
from ..methods.planner.policy import Planning
from ..methods.value.policy import Curves
from ..nine.value.table import ValueModel

AGENT_VERSION = 1
V1_AGENT_VERSION = 2
VERSIONS = {ENV_ID: AGENT_VERSION, ENV_ID_V1: V1_AGENT_VERSION, HUB_ID: 3}
"""An agent's file has the oldest format that can hold it, so that earlier releases read what they can run."""
PLANNER_VERSION = 4
"""That of a hub's agent with `planning`."""


class Card(BaseModel, frozen=True):
    """All that an agent's file says of it.

    Attributes:
        site: the digest of the case without its capacities; see `site_digest`.
        days: the `met_digests` of the days that it was trained or selected on; release 0.1 wrote none.
        observation_scale: what the observations that the weights expect were divided by.
        observation_centre, action_names: on a hub, what was first taken from them, and the action's entries.
        squash: how the last layer is brought into [-1, 1].
        value: present if the network gives the values of states, and not actions.
        worth: the same on a hub, where the network gives the slopes of these curves.
        outlook: present if the agent plans over scenarios, and its one layer gives the curves of its peaks.
        planning: present if an agent with `worth` plans some hours ahead, and not one step.
        training: the settings, command, versions and learning curve of the run that made it.
    """

    version: int = AGENT_VERSION
    env_id: str = ENV_ID
    actions: Literal["devices", "coupled"]
    safety: Literal["lookahead", "hourly", "penalty"]
    reserve: float
    case: str
    case_digest: str
    site: str
    observation_names: tuple[str, ...] = OBSERVATION_NAMES
    observation_scale: tuple[float, ...]
    squash: Literal["clip", "tanh"]
    training: dict[str, Any] = {}
    days: tuple[str, ...] | None = None
    step_minutes: Literal[60, 30, 15] = 60
    value: ValueModel | None = None
    observation_centre: tuple[float, ...] | None = None
    action_names: tuple[str, ...] | None = None
    worth: Curves | None = None
    outlook: Outlook | None = None
    planning: Planning | None = None

    @property
    def plans(self) -> bool:
        """Whether the agent plans several steps, and so serves one environment at a time."""
        return bool(self.outlook or self.planning)

    @property
    def layout(self) -> Layout:
        """That of the observations that an agent of v0 or v1 takes."""
        return V0_LAYOUT if self.env_id == ENV_ID else v1_layout(self.step_minutes)

    def made_on(self, case: Case) -> bool:
        """Whether the agent was trained on this very case."""
        runs = self._runs(case)
        return runs is not None and self.case_digest in (runs.digest(), with_derived_price(runs).digest())

    def made_on_site(self, case: Case) -> bool:
        """Whether it was trained on this case, or on the same with other capacities."""
        runs = self._runs(case)
        return runs is not None and self.site == site_digest(runs)

    def _runs(self, case: Case) -> Case | None:
        """The case as the agent's environment runs it, if it can."""
        if case.is_hub and self.env_id != HUB_ID:
            return None
        if self.env_id != ENV_ID:
            return case
        return None if case.plant.v1_keys() else case.for_v0()
