"""Judging an action against other actions on the very same day, which takes the weather out of the reward."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper


class AmongPeers(VectorWrapper):
    """Groups of `size` environments draw the same episodes, and each is rewarded by its lead over the others.

    No action changes what the others earn, so the best policy stays as it is. All must be reset together.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any], size: int) -> None:
        super().__init__(env)
        self._size, self._group = size, np.arange(env.num_envs) // size
        self._others = np.maximum(np.bincount(self._group)[self._group] - 1, 1)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        """`seed` has an entry for each environment, of which each group takes its first."""
        shared: Any = seed and [seed[group * self._size] for group in self._group]
        return self.env.reset(seed=shared, options=options)

    def step(self, actions: Any) -> Any:
        seen, rewards, terminated, truncated, info = self.env.step(actions)
        usual = (np.bincount(self._group, rewards)[self._group] - rewards) / self._others
        return seen, rewards - usual, terminated, truncated, info
