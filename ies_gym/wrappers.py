"""Wrappers under which stock learners learn on `IESDispatch-v0` and `-v1`. `for_learning` applies both."""

from typing import TYPE_CHECKING

from ies_gym._moved import names_from

if TYPE_CHECKING:
    from ies_gym.nine.wrappers import (
        Scales,
        ShapedReward,
        StandardFeatures,
        VectorShapedReward,
        VectorStandardFeatures,
        for_learning,
    )
else:
    __getattr__, __dir__ = names_from(__name__)

__all__ = [
    "Scales",
    "ShapedReward",
    "StandardFeatures",
    "VectorShapedReward",
    "VectorStandardFeatures",
    "for_learning",
]
__path__: list[str] = []  # releases had modules under this name, which `_moved.py` still finds
