"""The episodes on which a run picks its best agent."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np

from ies_gym.data import Case, Floats
from ies_gym.data.errors import SolverError, naming_day
from ies_gym.env import env_for
from ies_gym.oracle import solve
from ies_gym.rollout import run_episode
from ies_gym.vector import vector_env_for

from ..evaluation.measures import gap_percent
from ..evaluation.scoring import is_in_reach, shedding_gain, shedding_reason
from ..policies.agent import Agent
from ..policies.card import learning_splits
from .config import TrainConfig
from .days import random_capacities

FEWEST_DRAWN_DAYS = 128
_STREAM = 2**63  # above every seed that training or the benchmark draws


class Validation:
    """The validation split, or all days of a short case. Its errors and plants are never trained on.

    Attributes:
        env: runs them all at once.
    """

    def __init__(self, case: Case, config: TrainConfig) -> None:
        split = learning_splits(case)[-1]
        config = replace(config, days=case.episode_days(config.days, split))
        days = case.first_days(config.days, split)
        drawn = config.loads == "sampled" or config.random_capacities
        self._days = days * (-(-FEWEST_DRAWN_DAYS // (len(days) * config.days)) if drawn else 1)
        count, plants = len(self._days), None
        if config.random_capacities:
            plants = random_capacities(case, count, np.random.default_rng(_STREAM))
        self.env = vector_env_for(count, case, capacities=plants, threads=1, **config.env_settings)
        self._single = partial(env_for, case, **config.env_settings)
        self._optimum = self._optimum_in_reach(case) if config.recipe.gives_gap else None

    def _optimum_in_reach(self, case: Case) -> Floats | None:
        self.env.reset(seed=_STREAM, options={"day": self._days})
        simulator = self.env.simulator
        best, gains = [], []
        try:
            for one, day in enumerate(self._days):
                with naming_day(day):
                    plant, realized = self.env.case_of(one), simulator.realized_day(one)
                    best.append(solve(plant, realized))
                    gains.append(shedding_gain(plant, realized, best[-1]) / self.env.episode_days)
        except SolverError as error:  # agents are picked by their cost, so the run can go on
            warnings.warn(f"validation gives no gap: {error}", stacklevel=2)
            return None
        optimum = np.array([one.bound for one in best])
        if not is_in_reach(gains, optimum / self.env.episode_days):
            warnings.warn(
                f"validation gives no gap: {shedding_reason(case, float(np.mean(gains)))}", stacklevel=2
            )
            return None
        return optimum

    def score(self, agent: Agent) -> dict[str, float | None]:
        """The agent's cost and shortfall per day, and its gap to perfect foresight."""
        cost, shortfall = self._in_turn(agent) if agent.card.outlook else self._at_once(agent)
        return {
            "mean_cost": float(cost.mean()) / self.env.episode_days,
            "gap_percent": None if self._optimum is None else gap_percent(cost, self._optimum),
            "shortfall_kwh": float(shortfall.mean()) / self.env.episode_days,
        }

    def _at_once(self, agent: Agent) -> Floats:
        seen, _ = self.env.reset(seed=_STREAM, options={"day": self._days})
        agent.start(self.env)
        totals = np.zeros((2, len(self._days)))
        for _ in range(self.env.steps):
            seen, _, _, _, info = self.env.step(agent.predict(seen)[0])
            totals += info["cost"], info["shortfall_kwh"]
        return totals

    def _in_turn(self, agent: Agent) -> Floats:
        """For an agent that plans, and so serves one environment at a time."""
        env = self._single()
        played = [run_episode(env, agent, seed, {"day": day}) for seed, day in enumerate(self._days, _STREAM)]
        return np.array([(one.total, one.shortfall_kwh) for one in played]).T
