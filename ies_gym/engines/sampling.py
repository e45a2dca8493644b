"""The draws behind `loads="sampled"`, which every engine shares."""

from typing import Any

import numpy as np

from .compile import compiled


@compiled
def uniform(key: Any, draw: int) -> float:
    """Draw number `draw` of the stream `key`, in [-1, 1): SplitMix64, which needs no stored state."""
    bits = key + np.uint64(draw + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) / 2.0**52 - 1
