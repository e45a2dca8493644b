"""The environment for constrained RL, with shortfall as a cost of its own."""

from typing import Any

import gymnasium
from gymnasium.utils import RecordConstructorArgs

from ies_gym.data import InputError


class ShortfallCost(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Steps as Safety-Gymnasium's do: `observation, reward, cost, terminated, truncated, info`.

    The reward is minus the scaled cost without the price of shortfall, and the cost is the kWh unserved or
    dumped, times `cost_scale`. As that library expects, `info["cost"]` is this cost too; the step's money
    moves to `info["money"]`. Use `safety="penalty"` or "hourly" to leave the constraint to the agent.
    On a hub, the reward is never the shaped one, whose terms hold the price of shortfall.

    Args:
        in_info: give Gymnasium's five values, with the cost in `info` alone.
    """

    def __init__(self, env: gymnasium.Env[Any, Any], cost_scale: float = 1.0, in_info: bool = False) -> None:
        RecordConstructorArgs.__init__(self, cost_scale=cost_scale, in_info=in_info)
        gymnasium.Wrapper.__init__(self, env)
        if not isinstance(cost_scale, int | float) or not 0 < cost_scale < float("inf"):
            raise InputError(f"cost_scale must be a positive number, not {cost_scale!r}")
        self._cost_scale, self._in_info = cost_scale, in_info
        self._reward_scale: float = env.get_wrapper_attr("reward_scale")

    def step(self, action: Any) -> Any:
        observation, reward, terminated, truncated, info = self.env.step(action)
        if reward != self.env.get_wrapper_attr("last_reward"):
            raise InputError(
                "ShortfallCost cannot split a reward that another wrapper changed; put that one outside"
            )
        reward = -self._reward_scale * (info["direct_cost"] + info["emission_cost"])
        cost = self._cost_scale * info["shortfall_kwh"]
        info = info | {"money": info["cost"], "cost": cost}
        if self._in_info:
            return observation, reward, terminated, truncated, info
        return observation, reward, cost, terminated, truncated, info
