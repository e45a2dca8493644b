"""The planning problem as a Gymnasium wrapper, which also starts episodes on any plant within the bounds."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from ies_gym.data import InputError
from ies_gym.data.errors import check_whole
from ies_gym.engine.protocol import check_options
from ies_gym.env import PlantEnv
from ies_gym.rollout import Policy

from .problem import MOST_SCENARIO_DAYS as MOST_SCENARIO_DAYS
from .problem import CapacitiesLike as CapacitiesLike
from .problem import Episodes, PlanningProblem, PolicyRuns, candidate
from .problem import Evaluation as Evaluation


class CapacityPlanning(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs, PlanningProblem):
    """Makes the capacities (1) a decision within the bounds (4).

    `reset(options={"capacities": x})` starts an episode on the plant `x`: a number for each part in
    `names`, which are those with bounds, or a mapping that overrides some of the case's capacities. Its
    `info` gains `capacities` and `investment`. `evaluate(x)` gives (2), and `optimum()` the best plant under
    the oracle.

    Args:
        env: any of this package's environments. Its `loads` and `split` say what happens, and when.
        dispatcher: the policy that runs the plant in `evaluate`; by default, the oracle. It runs on `env`,
            unless its `env_settings` need another, which is then made without `env`'s wrappers.
        random_capacities: when a reset names no capacities, draw them uniformly within (4).
        days: the days of (2) with their weights; by default, the case's. A longer episode goes by its
            first day, and its weight is on its mean cost per day.
        draws: with sampled loads, over how many draws of each day `evaluate` averages.
        seed: of those draws and of the dispatcher's. Every plant meets the same ones.
        proven_days: where more days than this need a search, the oracle settles for good schedules that are
            found quickly, and `unproven` says how good. By default it proves every day.
    """

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        dispatcher: Policy | None = None,
        *,
        random_capacities: bool = False,
        days: Mapping[int, float] | None = None,
        draws: int = 1,
        seed: int = 0,
        proven_days: int | None = None,
    ) -> None:
        RecordConstructorArgs.__init__(
            self,
            dispatcher=dispatcher,
            random_capacities=random_capacities,
            days=days,
            draws=draws,
            seed=seed,
            proven_days=proven_days,
            _disable_deepcopy=True,
        )
        gymnasium.Wrapper.__init__(self, env)
        inner = env.unwrapped
        if not isinstance(inner, PlantEnv):
            raise InputError(f"CapacityPlanning wraps IESHub or IESDispatch, not {type(inner).__name__}")
        runs = None if dispatcher is None else PolicyRuns(env, dispatcher)
        PlanningProblem.__init__(
            self, Episodes.of(inner), runs, days=days, draws=draws, seed=seed, proven_days=proven_days
        )
        self.random_capacities = random_capacities
        self._generator = np.random.default_rng()

    @cached_property
    def capacity_space(self) -> gymnasium.spaces.Box:
        """The bounds (4), in the order of `names`."""
        return gymnasium.spaces.Box(self.lower, self.upper, dtype=np.float64)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        chosen = dict(check_options(options))
        # The second word keeps these draws apart from those of the day and its errors.
        generator = (
            self._generator if seed is None else np.random.default_rng([check_whole("seed", seed, 0), 2])
        )
        if chosen.get("capacities") is None and self.random_capacities:
            chosen["capacities"] = generator.uniform(self.lower, self.upper)
        sized = self.case if chosen.get("capacities") is None else candidate(self.case, chosen["capacities"])
        sizes = sized.plant.sizes()
        observation, info = self.env.reset(seed=seed, options=chosen | {"capacities": sizes})
        self._generator = generator
        return observation, info | {"capacities": sizes, "investment": sized.plant.investment}
