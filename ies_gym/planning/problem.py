"""The upper level of the bilevel problem: what a plant costs on weighted days, and which costs least."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ies_gym.data import Case, InputError
from ies_gym.data.errors import check_whole
from ies_gym.oracle.sizing import BestPlant, Outcome, planning_bounds, size_plant, warn_if_unproven

from .candidates import CapacitiesLike, candidate
from .evaluation import Evaluation, summed
from .policy_runs import PolicyRuns
from .scenarios import Episodes, Scenario

MOST_SCENARIO_DAYS = 100_000
"""Every draw of every day is held in memory, and solved for every plant."""


class PlanningProblem:
    """Evaluates plants under a policy's `runs` or, without them, under the oracle.

    The oracle needs no environment. `CapacityPlanning` describes the other arguments.

    Attributes:
        names: the parts that have bounds, in the order of `lower` and `upper`.
    """

    def __init__(
        self,
        episodes: Episodes,
        runs: PolicyRuns | None = None,
        *,
        days: Mapping[int, float] | None = None,
        draws: int = 1,
        seed: int = 0,
        proven_days: int | None = None,
    ) -> None:
        self.episodes, self.case, self.episode_days = episodes, episodes.case, episodes.options.days
        self._runs, self.dispatcher = runs, runs and runs.policy
        bounds = planning_bounds(self.case)
        self.names = tuple(bounds)
        self.lower, self.upper = (np.array(ends, dtype=float) for ends in zip(*bounds.values(), strict=True))
        self.days = episodes.weighted(days)
        most_draws = max(1, MOST_SCENARIO_DAYS // (len(self.days) * self.episode_days))
        self._draws, self._seed = check_whole("draws", draws, 1, most_draws), check_whole("seed", seed, 0)
        self._proven_days = np.inf if proven_days is None else check_whole("proven_days", proven_days, 0)
        if draws > 1 and episodes.options.loads != "sampled":
            raise InputError(f"draws above 1 need loads 'sampled', not {episodes.options.loads!r}")
        if getattr(self.dispatcher, "fixed_plant", False):
            warnings.warn(
                "the agent was trained on one fixed plant, and is run on others here, so the plan suits its "
                "habits; pretrained-sizing, or one from `ies-gym train --random-capacities`, knows any plant",
                stacklevel=3,
            )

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
        return self.episodes.scenarios(self.days, self._draws, self._seed)
