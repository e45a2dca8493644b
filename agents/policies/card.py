"""An agent's card: what it was trained on and under, and the digests that recognise a case or a day."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, PositiveFloat

from ies_gym import ENV_ID, ENV_ID_V1, HUB_ID
from ies_gym.data import CARRIERS, HOURS, SERIES, Case, Floats, Plant
from ies_gym.engines.nine.kernel.layout import V0_LAYOUT, Layout, v1_layout
from ies_gym.engines.nine.kernel.observe import OBSERVATION_NAMES

from .nine.value.table import Table
from .scenarios.outlook import Outlook
from .worth.curves import Curves

AGENT_VERSION = 1
V1_AGENT_VERSION = 2
VERSIONS = {ENV_ID: AGENT_VERSION, ENV_ID_V1: V1_AGENT_VERSION, HUB_ID: 3}
"""An agent's file has the oldest format that can hold it, so that earlier releases read what they can run."""


class ValueModel(BaseModel, frozen=True):
    """What an agent that searches needs besides its network: the states that it prices, and its plant."""

    table: Table
    plant: Plant
    shortfall_price: PositiveFloat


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

    @property
    def layout(self) -> Layout:
        """That of the observations that an agent of v0 or v1 takes."""
        return V0_LAYOUT if self.env_id == ENV_ID else v1_layout(self.step_minutes)

    def made_on(self, case: Case) -> bool:
        """Whether the agent was trained on this very case."""
        runs = self._runs(case)
        return runs is not None and self.case_digest in (runs.digest(), _derived_price(runs).digest())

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


def site_digest(case: Case) -> str:
    """A digest that a case shares with the plans made from it."""
    if case.is_hub:
        bare = case.plant.with_capacities(dict.fromkeys(case.plant.size_bounds(), 0.0))
        return replace(case, plant=bare, day_weights=None).digest()
    usual = Plant()
    plant = case.plant.model_copy(update={"capacities": usual.capacities, "bounds": usual.bounds})
    return replace(_derived_price(case), plant=plant, day_weights=None).digest()


def _derived_price(case: Case) -> Case:
    """The case without a shortfall price that it would derive anyway. No dispatch tells the two apart."""
    return replace(case, shortfall_price=None) if case.shortfall_price == case.default_penalty_price else case


def day_digests(case: Case, days: Iterable[int], loads: str = "actual") -> tuple[str, ...]:
    """A digest of each day's actual loads or, for any other `loads`, of their forecast.

    The plant and the prices do not enter it, unless no load differs from day to day.
    """
    kw = _telling_series(case, "actual" if loads == "actual" else "forecast").round(3) + 0.0
    return tuple(hashlib.sha256(kw[day - 1].astype("<f8").tobytes()).hexdigest()[:12] for day in days)


def _telling_series(case: Case, loads: str) -> Floats:
    """The series by which a day is recognised, as (days, steps, series)."""
    profiles = case.profiles
    if not case.is_hub:
        happened: Floats = (
            profiles.forecast if profiles.actual is None or loads != "actual" else profiles.actual
        )
        return happened[..., [SERIES.index(f"{carrier}_kw") for carrier in CARRIERS]]
    hours = case.day(1, loads if profiles.measured else "forecast", days=len(case))

    def stacked(values: Iterable[float | str]) -> Floats:
        return np.stack([hours.each_step(value).reshape(len(case), HOURS) for value in values], axis=-1)

    kw = stacked(case.plant.loads.values() or [0.0])
    return stacked([*case.plant.series, 0.0]) if len(case) > 1 and (kw == kw[0]).all() else kw


def met_digests(case: Case, days: Sequence[int], loads: str) -> tuple[str, ...]:
    """The digests of these days, and of the loads that run on them: a forecast may repeat another day."""
    return tuple(dict.fromkeys(day_digests(case, days) + day_digests(case, days, loads)))


def learning_splits(case: Case) -> tuple[str | None, ...]:
    """The split on which an agent is trained and, if that is another, the one on which it is selected."""
    return tuple(name for name in case.split_names if name in ("train", "validation")) or (None,)


def learning_days(case: Case) -> list[int]:
    """The days on which an agent is trained or selected."""
    return sorted(day for split in learning_splits(case) for day in case.days(split))
