"""The wrappers of one environment."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from .scales import Array, Scales
from .view import View


class StandardFeatures(gymnasium.ObservationWrapper[Array, Any, Array], RecordConstructorArgs):
    """Replaces an observation of v0 or v1 by about a hundred features of unit size.

    They are the plant's state and capacities, the present values and forecast errors, the forecasts averaged
    over widening windows, and the hour as flags.

    Args:
        scales: by default, measured on the case's training days.
    """

    def __init__(self, env: gymnasium.Env[Array, Any], scales: Scales | None = None) -> None:
        RecordConstructorArgs.__init__(self, scales=scales)
        super().__init__(env)
        self.use(scales)

    def use(self, scales: Scales | None) -> None:
        """Go by these scales from now on."""
        self._view = View(self.env, scales)
        self.observation_space: Any = self._view.space

    def observation(self, observation: Array) -> Array:
        return self._view.features(observation[None])[0]  # type: ignore[no-any-return]


class ShapedReward(gymnasium.Wrapper[Array, Any, Array, Any], RecordConstructorArgs):
    """Takes from the reward of v0 or v1 what no action can change, and brings the rest to a size of 0.3.

    It also credits the stores for what they take in. Neither changes the best policy. On v1 a step's loss is
    capped, which does make a large shortfall seem cheaper than it is. `info` keeps the true costs.

    Args:
        scales: by default, measured on the case's training days.
    """

    def __init__(self, env: gymnasium.Env[Array, Any], scales: Scales | None = None) -> None:
        RecordConstructorArgs.__init__(self, scales=scales)
        super().__init__(env)
        self._view = View(env, scales)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        self._seen, info = self.env.reset(seed=seed, options=options)
        return self._seen.copy(), info

    def step(self, action: Any) -> Any:
        seen, reward, terminated, truncated, info = self.env.step(action)
        shaped = self._view.shaped(np.array([reward]), self._seen[None], seen[None])
        self._seen = seen.copy()
        return seen, float(shaped[0]), terminated, truncated, info
