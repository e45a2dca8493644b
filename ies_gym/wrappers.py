"""Wrappers under which stock learners learn on `IESDispatch-v0` and `-v1`. `for_learning` applies both."""

from typing import Any

from gymnasium.vector import VectorEnv

from ies_gym import HUB_ID
from ies_gym.nine.wrappers import (
    Scales,
    ShapedReward,
    StandardFeatures,
    VectorShapedReward,
    VectorStandardFeatures,
)

__all__ = [
    "Scales",
    "ShapedReward",
    "StandardFeatures",
    "VectorShapedReward",
    "VectorStandardFeatures",
    "for_learning",
]
__path__: list[str] = []  # releases had modules under this name, which `_moved.py` still finds


def for_learning(env: Any, scales: Scales | None = None) -> Any:
    """A single or native vector environment with standardised features and a shaped reward.

    `IESHub-v0` has both already, and is returned as it is.
    """
    if getattr(env.unwrapped, "env_id", None) == HUB_ID:
        return env
    if isinstance(env, VectorEnv):
        return VectorStandardFeatures(VectorShapedReward(env, scales), scales)
    return StandardFeatures(ShapedReward(env, scales), scales)
