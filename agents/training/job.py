"""One training run as it is launched, the card of its agents, and what it asks of a value learner."""

from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from ies_gym import HUB_ID
from ies_gym.data import Case
from ies_gym.tasks import Task
from ies_gym.vector import PlantVectorEnv

from ..digests import learning_days, met_digests, site_digest
from ..policy import Layer
from ..saved.card import VERSIONS, Card
from ..versions import versions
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


def card_for(job: Job, env: PlantVectorEnv, training: dict[str, Any], **more: Any) -> Card:
    """That of an agent that takes `env`'s observations. `training` and `more` add to its fields."""
    case, config = job.case, job.config
    if env.env_id == HUB_ID:
        more |= {
            "action_names": env.action_names,
            "observation_centre": tuple(env.simulator.observation_centre),
        }
    return Card(
        version=VERSIONS[env.env_id],
        **{name: getattr(env, name) for name in ("env_id", "step_minutes", "actions", "safety", "reserve")},
        case=case.name,
        case_digest=case.digest(),
        site=site_digest(case),
        days=met_digests(case, learning_days(case), env.loads),
        observation_names=env.observation_names,
        observation_scale=tuple(env.observation_scale),
        squash="tanh" if config.algo in ("sac", "td3") else "clip",
        training={
            "command": config.command(job.source, job.task, job.needs_v1),
            "config": asdict(config),
            **training,
            "split": "train" if case.has_splits else "all",
            "versions": versions("stable-baselines3", "torch"),
        },
        **more,
    )
