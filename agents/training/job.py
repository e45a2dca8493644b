"""What a launcher hands to one training run."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ies_gym.data import Case
from ies_gym.tasks import Task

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
