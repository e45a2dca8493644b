"""What a launcher hands to one training run."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ies_gym.data import Case

from .config import TrainConfig

Progress = Callable[[str, int, int], None]
"""Takes what is being done, how much of it is done, and how much there is."""


class Job(NamedTuple):
    """One run. `source` is what its command line would give as the case."""

    case: Case
    source: str
    config: TrainConfig
    checkpoint: Path | None
    resume: bool
