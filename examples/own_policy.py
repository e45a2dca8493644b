"""Score a policy of your own, which reads the observation by name.

python examples/own_policy.py
ies-gym benchmark --policy examples/own_policy.py:PriceFollower
"""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ies_gym.agents import benchmark


class PriceFollower:
    """Runs the turbine hard, and charges the battery while the price is below the mean of those to come."""

    # Coupled actions set the turbine and the two stores. The other devices then run at least cost.
    env_settings: ClassVar = {"actions": "coupled"}

    def start(self, env: Any, seed: int | None = None) -> None:
        names = env.observation_names
        self._prices = [place for place, name in enumerate(names) if name.startswith("electricity_price+")]
        self._actions = env.action_names

    def predict(self, observation: NDArray[np.float32]) -> tuple[NDArray[np.float64], None]:
        prices = observation[self._prices]
        known = prices[prices != 0]  # what is not published, or after the end, is 0
        cheap = np.sign(known.mean() - prices[0]) if known.size else 0.0
        wishes = {"chp": 1.0, "chp_on": 1.0, "battery": cheap, "heat_store": 0.0}
        return np.array([wishes[name] for name in self._actions]), None


if __name__ == "__main__":
    print(benchmark([PriceFollower(), "rule", "mpc"], "paper", loads="sampled", episodes=12))
