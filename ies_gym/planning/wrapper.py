"""The upper level of the bilevel problem, as a wrapper around the dispatch environment."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from ies_gym.arguments import check_options
from ies_gym.data import Case, InputError
from ies_gym.data.errors import check_whole
from ies_gym.data.representative import day_weights
from ies_gym.env import PlantEnv
from ies_gym.oracle.sizing import BestPlant, Outcome, planning_bounds, size_plant, warn_if_unproven
from ies_gym.rollout import Policy

from .candidates import CapacitiesLike as CapacitiesLike
from .candidates import candidate
from .evaluation import Evaluation as Evaluation
from .evaluation import summed
from .policy_runs import PolicyRuns
from .scenarios import Scenario, checked_days, draw_scenarios

MOST_SCENARIO_DAYS = 100_000
"""Every draw of every day is held in memory, and solved for every plant."""


class CapacityPlanning(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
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
        if dispatcher is not None and not hasattr(dispatcher, "predict"):
            raise InputError(
                f"the dispatcher needs a predict method, and {dispatcher!r} has none; "
                "ies_gym.agents.load_policy turns a name or a file into a policy"
            )
        self.case, self.dispatcher, self.random_capacities = inner.case, dispatcher, random_capacities
        self.episode_days = inner.episode_days
        self.days = (
            day_weights(self.case, inner.split, self.episode_days)
            if days is None
            else checked_days(days, inner)
        )
        most_draws = max(1, MOST_SCENARIO_DAYS // (len(self.days) * self.episode_days))
        self._draws, self._seed = check_whole("draws", draws, 1, most_draws), check_whole("seed", seed, 0)
        self._proven_days = np.inf if proven_days is None else check_whole("proven_days", proven_days, 0)
        if draws > 1 and inner.loads != "sampled":
            raise InputError(f"draws above 1 need loads 'sampled', not {inner.loads!r}")
        if getattr(dispatcher, "fixed_plant", False):
            warnings.warn(
                "the agent was trained on one fixed plant, and is run on others here, so the plan suits its "
                "habits; pretrained-sizing, or one from `ies-gym train --random-capacities`, knows any plant",
                stacklevel=2,
            )
        bounds = planning_bounds(self.case)
        self.names = tuple(bounds)
        self.lower, self.upper = (np.array(ends, dtype=float) for ends in zip(*bounds.values(), strict=True))
        self._runs = None if dispatcher is None else PolicyRuns(self.case, env, dispatcher)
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

    def evaluate(self, capacities: CapacitiesLike) -> Evaluation:
        """(2) for this plant under the dispatcher. A policy's days replace any episode under way."""
        sized = candidate(self.case, capacities)
        if self._runs is None:
            outcomes = self._proven(sized, [one.solved(sized, prove=False) for one in self._scenarios])
        else:
            outcomes = [self._runs.outcome(sized, one) for one in self._scenarios]
        return summed(sized, self._scenarios, outcomes)

    def optimum(self) -> Evaluation:
        """The optimum of the MILP (39) on the same days. No search and no dispatcher can beat its `bound`."""
        best = self.search_optimum()
        warn_if_unproven(self.case, best.unproven)
        return best

    def search_optimum(
        self,
        watch: Callable[[Evaluation | None, float], None] = lambda best, bound: None,
        *,
        prove: bool = True,
    ) -> Evaluation:
        """`optimum` without its warning. `watch` and `prove` are those of `oracle.sizing.size_plant`."""

        def evaluation(best: BestPlant) -> Evaluation:
            found = summed(candidate(self.case, best.capacities), self._scenarios, best.days)
            return replace(found, unproven=best._replace(total=found.total).unproven)

        days, weights = zip(*((one.realized, one.weight) for one in self._scenarios), strict=True)
        best = size_plant(
            self.case,
            days,
            weights,
            prove=prove,
            watch=lambda best, bound: watch(best and evaluation(best), bound),
        )
        if best.unproven:
            best = best._replace(days=self._proven(candidate(self.case, best.capacities), best.days))
        return evaluation(best)

    def _proven(self, sized: Case, outcomes: Sequence[Outcome]) -> Sequence[Outcome]:
        """The outcomes, with the unproven ones solved to proof if they are few enough."""
        if sum(one.unproven > 0 for one in outcomes) * self.episode_days > self._proven_days:
            return outcomes
        return [
            scenario.solved(sized, prove=True) if outcome.unproven else outcome
            for scenario, outcome in zip(self._scenarios, outcomes, strict=True)
        ]

    @cached_property
    def _scenarios(self) -> list[Scenario]:
        return draw_scenarios(self.case, self.env.unwrapped, self.days, self._draws, self._seed)
