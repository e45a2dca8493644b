"""The episodes on which a run picks its best agent."""

import numpy as np

from ies_gym.data import HOURS, Case
from ies_gym.oracle import solve
from ies_gym.vector import DispatchVectorEnv

from ..evaluation.measures import gap_percent
from ..policies.agent import Agent
from .config import TrainConfig
from .days import random_capacities

FEWEST_DRAWN_EPISODES = 128
_STREAM = 2**63  # above every seed that training or the benchmark draws


class Validation:
    """The validation split, or all days of a short case. Its errors and plants are never trained on."""

    def __init__(self, case: Case, config: TrainConfig) -> None:
        days = case.days("validation" if case.has_splits else None)
        drawn = config.loads == "sampled" or config.random_capacities
        self._days = days * (-(-FEWEST_DRAWN_EPISODES // len(days)) if drawn else 1)
        count, plants = len(self._days), None
        if config.random_capacities:
            plants = random_capacities(case, count, np.random.default_rng(_STREAM))
        self._env = DispatchVectorEnv(count, case, plants, threads=1, **config.env_settings)
        self._env.reset(seed=_STREAM, options={"day": self._days})
        cases = [case.with_capacities(plant) for plant in plants] if plants else [case] * count
        realized = map(self._env.simulator.realized_day, range(count))
        best = [solve(own, day) for own, day in zip(cases, realized, strict=True)]
        self._optimum = np.array([one.total - one.unproven for one in best])
        # The environment serves what load it can, so an optimum that sheds load by choice is out of reach.
        self._in_reach = case.penalty_price >= case.default_penalty_price or all(one.feasible for one in best)

    def score(self, agent: Agent) -> dict[str, float | None]:
        """The agent's mean cost, gap to perfect foresight and mean shortfall."""
        seen, _ = self._env.reset(seed=_STREAM, options={"day": self._days})
        cost, shortfall = np.zeros((2, len(self._days)))
        for _ in range(HOURS):
            seen, _, _, _, info = self._env.step(agent.predict(seen)[0])
            cost += info["cost"]
            shortfall += info["shortfall_kwh"]
        return {
            "mean_cost": float(cost.mean()),
            "gap_percent": gap_percent(cost, self._optimum) if self._in_reach else None,
            "shortfall_kwh": float(shortfall.mean()),
        }
