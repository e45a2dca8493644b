"""Validation during a run: scoring its agents, keeping the best, and choosing a planner's horizon."""

import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ies_gym.data import HOURS, Case, Floats
from ies_gym.data.errors import SolverError, naming_day
from ies_gym.data.forecasts import WEEK
from ies_gym.data.hub.primitives import lower
from ies_gym.env import env_for
from ies_gym.oracle import solve
from ies_gym.rollout import Episode, run_episode
from ies_gym.vector import vector_env_for

from ..baselines.hedged import training_risks
from ..evaluation.measures import gap_percent
from ..evaluation.scoring import is_in_reach, shedding_gain, shedding_reason
from ..methods.days import random_capacities
from ..methods.planner.learner import PeakLearner
from ..methods.planner.policy import PLAN_HOURS, Planning
from ..planner.hedge import Hedge
from ..provenance import learning_splits
from ..saved.agent import Agent
from ..saved.card import PLANNER_VERSION
from .config import DEFAULT_STEPS, Job, Progress, TrainConfig

FEWEST_DRAWN_DAYS = 128
CHECKPOINT_SECONDS = 20
_STREAM = 2**63  # above every seed that training or the benchmark draws


class Validation:
    """The validation split, or all days of a short case. Its errors and plants are never trained on.

    Attributes:
        env: the vector environment that runs all its episodes at once.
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
        self._plants: list[Any] = plants or [None] * count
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
        if agent.card.plans:
            return self.means_of(self.run_in_turn(agent, len(self._days) * self.env.steps))
        cost, shortfall = self._at_once(agent)
        return self._means(
            cost, shortfall, None if self._optimum is None else gap_percent(cost, self._optimum)
        )

    def run_in_turn(self, agent: Agent, steps: int) -> list[Episode]:
        """Run evenly spread episodes one at a time, for about so many steps in all."""
        env, count = self._single(), len(self._days)
        return [
            run_episode(env, agent, _STREAM + at, {"day": self._days[at], "capacities": self._plants[at]})
            for at in np.unique(
                np.linspace(0, count - 1, max(1, steps // self.env.steps)).round().astype(int)
            ).tolist()
        ]

    def means_of(self, episodes: list[Episode]) -> dict[str, float | None]:
        """The `score` of some episodes, without the gap."""
        cost, shortfall = np.array([(one.total, one.shortfall_kwh) for one in episodes]).T
        return self._means(cost, shortfall, None)

    def _means(self, cost: Floats, shortfall: Floats, gap: float | None) -> dict[str, float | None]:
        days = self.env.episode_days
        return {
            "mean_cost": float(cost.mean()) / days,
            "gap_percent": gap,
            "shortfall_kwh": float(shortfall.mean()) / days,
        }

    def _at_once(self, agent: Agent) -> Floats:
        observations, _ = self.env.reset(seed=_STREAM, options={"day": self._days})
        agent.start(self.env)
        totals = np.zeros((2, len(self._days)))
        for _ in range(self.env.steps):
            observations, _, _, _, info = self.env.step(agent.predict(observations)[0])
            totals += info["cost"], info["shortfall_kwh"]
        return totals


class Selection:
    """Scores agents as a run makes them.

    Args:
        current: gives the agent as it stands.
        learner: gives the files from which the learner can go on.
        best: the agent of the checkpoint that the run resumes.
    """

    def __init__(
        self,
        validation: Validation,
        current: Callable[[], Agent],
        learner: Callable[[], Mapping[str, bytes]],
        best: Agent | None,
        checkpoint: Path | None,
    ) -> None:
        self._validation, self._current, self._learner = validation, current, learner
        self._layers = best.layers if best else ()
        self._checkpoint, self._saved_at = checkpoint, -np.inf
        self.curve: list[dict[str, Any]] = list(best.card.training["curve"]) if best else []

    def validate(self, steps: int) -> None:
        agent = self._current()
        point = {"steps": steps, **self._validation.score(agent)}
        if not self.curve or point["mean_cost"] < self._selected()["mean_cost"]:
            self._layers = agent.layers
        self.curve.append(point)
        self.save_if_due()

    def save_if_due(self) -> None:
        if time.monotonic() - self._saved_at > CHECKPOINT_SECONDS:
            self.save()

    def save(self) -> None:
        """Write atomically, so that the last checkpoint survives any interruption."""
        if self._checkpoint and self.curve:
            self.result().save(self._checkpoint, self._learner())
            self._saved_at = time.monotonic()

    def result(self) -> Agent:
        card = self._current().card
        training = card.training | {"selected": self._selected(), "curve": self.curve}
        return Agent(card.model_copy(update={"training": training}), self._layers)

    def _selected(self) -> dict[str, Any]:
        return min(self.curve, key=lambda point: point["mean_cost"])


HORIZONS = (6, PLAN_HOURS)
"""The planning horizons, in hours, that are tried besides a single step."""
VALIDATED_SHARE = 0.01
"""Each horizon runs on at most this share of the run's steps, but on one episode at least."""
STANDARD_ERRORS = 2
"""A shorter horizon must win by so many, since it leans more on a network that knows only some seasons."""


def with_best_horizon(agent: Agent, job: Job, validation: Validation, progress: Progress) -> Agent:
    """The agent, whose network gives the terminal value, with the horizon that `pick` takes."""
    case, config, card = job.case.as_hub(), job.config, agent.card
    hedge = training_risks(case) if config.loads == "actual" else Hedge()
    peaks = _peak_value(case, config, progress)
    learnt = not has_slow_store(case)
    plans = [Planning(horizon_hours=hours, hedge=hedge, learnt_stores=learnt, **peaks) for hours in HORIZONS]
    plans += [plans[-1].model_copy(update={"scenarios": True})] * bool(peaks)
    cards = [card, *(card.model_copy(update={"planning": one, "version": PLANNER_VERSION}) for one in plans)]
    tried: list[dict[str, Any]] = []
    costs = []
    for one in cards:
        progress("choosing the horizon", len(tried), len(cards))
        played = validation.run_in_turn(Agent(one, agent.layers), int(VALIDATED_SHARE * config.total_steps))
        costs.append(_weekly_costs(played, validation.env.episode_days))
        hours, scenarios = (
            (one.planning.horizon_hours, one.planning.scenarios) if one.planning else (0, False)
        )
        tried.append({"horizon_hours": hours, "scenarios": scenarios, **validation.means_of(played)})
    best = pick([one["horizon_hours"] for one in tried], np.array(costs))
    training = card.training | {"horizons": tried, "selected": card.training["selected"] | tried[best]}
    return Agent(cards[best].model_copy(update={"training": training}), agent.layers)


def has_slow_store(case: Case) -> bool:
    """Whether a store takes longer than a plan to fill, at its own power and that of all that supplies it.

    Such a store's value rests on weeks of weather, of which the training days hold too few to learn from.
    """
    plant = lower(case.plant)
    for name, storage in plant.storages.items():
        charge, largest = plant.flows[storage.charge], case.profiles.largest
        others = [
            term for term in plant.wiring[charge.exchanges[0].carrier] if term.flow != storage.discharge
        ]
        supply = sum(
            plant.flows[one.flow].most_kw(largest) * largest(one.ratio) for one in others if one.sign > 0
        )
        usable = (storage.soc_max - storage.soc_min) * case.plant.stores[name].capacity
        if usable > PLAN_HOURS * min(charge.rated_kw, supply) > 0:
            return True
    return False


def pick(hours: list[int], costs: Floats) -> int:
    """The index of the horizon to keep: the longest, unless a shorter one costs significantly less.

    Args:
        costs: a row for each horizon, with a column for each week.
    """
    totals, weeks = costs.sum(axis=1), costs.shape[1]
    longest = min(np.flatnonzero(np.equal(hours, max(hours))), key=totals.__getitem__)
    if weeks < 2:
        return int(longest)
    savings = costs[longest] - costs
    proven = savings.mean(axis=1) > STANDARD_ERRORS * savings.std(axis=1, ddof=1) / np.sqrt(weeks)
    return int(min([longest, *np.flatnonzero(proven)], key=totals.__getitem__))


def _weekly_costs(episodes: list[Episode], days: int) -> Floats:
    """The cost of each week of each episode. One of less than two weeks stays whole."""
    weeks = max(1, days // WEEK)
    return np.array([week.sum() for one in episodes for week in np.array_split(one.hourly_cost, weeks)])


def _peak_value(case: Case, config: TrainConfig, progress: Progress) -> dict[str, Any]:
    """The fields of `Planning` that value the peaks of one plant, where a billing period lasts two plans."""
    days = [min(peak.billing_days, config.days) for peak in lower(case.plant).peaks.values()]
    if config.random_capacities or max(days, default=0) * HOURS < 2 * PLAN_HOURS:
        return {}
    steps = max(1, config.total_steps * DEFAULT_STEPS["scenarios"] // DEFAULT_STEPS["planner"])
    learner = PeakLearner(case, replace(config, steps=steps))
    for _ in learner.rounds():
        progress("valuing the peaks", min(learner.num_timesteps, steps), steps)
    ((weights, bias),) = learner.layers()
    return learner.card_fields | {"peak_weights": weights.tolist(), "peak_bias": bias.tolist()}
