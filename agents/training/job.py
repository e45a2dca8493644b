"""What a launcher hands to one training run, and what a run asks of a value learner."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from ies_gym.data import Case
from ies_gym.tasks import Task

from ..policies.agent_file import Layer
from .config import TrainConfig

Progress = Callable[[str, int, int], None]
"""Takes what is being done, how much of it is done, and how much there is."""


class Job(NamedTuple):
    """One run. `source` is what its command line would give as the case, and `needs_v1` is of that."""

    case: Case
    source: str
    config: TrainConfig
    checkpoint: Path | None
    resume: bool
    task: Task | None = None
    needs_v1: bool = False


class ValueLearner(Protocol):
    """A learner of the worth of states.

    Attributes:
        card_fields: what its agent's card holds besides the usual.
    """

    num_timesteps: int
    card_fields: dict[str, Any]

    def rounds(self) -> Iterator[None]:
        """Learn until the run's steps are done, and yield after each round."""

    def layers(self) -> list[Layer]:
        """The network, as `Agent` takes it."""

    def state(self) -> dict[str, Any]:
        """What `restore` takes."""

    def restore(self, state: dict[str, Any]) -> None: ...
