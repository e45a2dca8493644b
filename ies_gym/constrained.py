"""The environment for constrained RL, with shortfall or emissions as a cost of their own."""

from typing import Any

import gymnasium
from gymnasium.utils import RecordConstructorArgs

from ies_gym.data import InputError
from ies_gym.data.errors import check_choice
from ies_gym.data.hub.primitives import lower

_CONSTRAINTS = {
    "shortfall": ("shortfall_kwh", "emission_cost"),
    "emissions": ("emissions_kg", "penalty_cost"),
}
"""By constraint, the key of `info` that is the cost, and the one that the reward adds to the direct cost."""


class ShortfallCost(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Steps as Safety-Gymnasium's do: `observation, reward, cost, terminated, truncated, info`.

    The reward is minus the scaled cost without the price of shortfall, and the cost is the kWh unserved or
    dumped, times `cost_scale`. As that library expects, `info["cost"]` is this cost too; the step's money
    moves to `info["money"]`. Use `safety="penalty"` or "hourly" to leave the constraint to the agent.
    On a hub, the reward is never the shaped one, whose terms hold the price of shortfall.

    Args:
        in_info: give Gymnasium's five values, with the cost in `info` alone.
        constraint: with "emissions", on a hub that states them, the cost is the kg of CO2. The reward then
            holds the price of shortfall, and leaves out that of carbon.
    """

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        cost_scale: float = 1.0,
        in_info: bool = False,
        constraint: str = "shortfall",
    ) -> None:
        RecordConstructorArgs.__init__(self, cost_scale=cost_scale, in_info=in_info, constraint=constraint)
        gymnasium.Wrapper.__init__(self, env)
        if not isinstance(cost_scale, int | float) or not 0 < cost_scale < float("inf"):
            raise InputError(f"cost_scale must be a positive number, not {cost_scale!r}")
        self._cost, self._money = _CONSTRAINTS[check_choice("constraint", constraint, _CONSTRAINTS)]
        if (
            constraint == "emissions"
            and not lower((case := env.get_wrapper_attr("case")).hub).states_emissions
        ):
            raise InputError(
                f"constraint='emissions' needs a hub that states some, and {case.name!r} has none"
            )
        self._cost_scale, self._in_info = cost_scale, in_info
        self._reward_scale: float = env.get_wrapper_attr("reward_scale")

    def step(self, action: Any) -> Any:
        observation, reward, terminated, truncated, info = self.env.step(action)
        if reward != self.env.get_wrapper_attr("last_reward"):
            raise InputError(
                "ShortfallCost cannot split a reward that another wrapper changed; put that one outside"
            )
        reward = -self._reward_scale * (info["direct_cost"] + info[self._money])
        cost = self._cost_scale * info[self._cost]
        info = info | {"money": info["cost"], "cost": cost}
        if self._in_info:
            return observation, reward, terminated, truncated, info
        return observation, reward, cost, terminated, truncated, info
