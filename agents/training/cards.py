"""The card of the agents that a run makes."""

from dataclasses import asdict
from typing import Any

from ies_gym import HUB_ID
from ies_gym.vector import PlantVectorEnv

from ..policies.card import VERSIONS, Card, learning_days, met_digests, site_digest
from ..versions import versions
from .job import Job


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
