"""The training episodes on which a hedge is tried, and what it costs on them."""

from typing import Any, NamedTuple

import numpy as np

from ies_gym.data import Case, Floats, Horizon
from ies_gym.data.forecasts import WEEK
from ies_gym.data.splits import runs_of
from ies_gym.env import HubEnv, PlantEnv
from ies_gym.rollout import run_episode
from ies_gym.tasks import learning_seeds

from ..baselines import RulePolicy
from ..forecasting.forecaster import Forecaster
from .hedge import Hedge
from .planner import OUTAGE_QUANTILE, HedgedPlanner

SHORT_DAYS, LONGEST_DAYS = 3, 28
"""An episode's days: a few or, under a demand charge, its billing period."""
MOST_SURVEYED_DAYS = 1200


class Trial(NamedTuple):
    """An episode as it happened, and its surprise: what it cost `rule` above its forecast."""

    day: int
    seed: int
    realized: Horizon
    surprise: float


class _Planner(HedgedPlanner):
    """Its forecasts have learnt from all the training days, as they will have on later days."""

    def forecaster(self, env: PlantEnv) -> Forecaster:
        days = env.case.days("train") if env.case.has_splits else ()
        return Forecaster(env, days if len(days) >= WEEK else (), OUTAGE_QUANTILE)


class Trials:
    """A weighted sample of about `days` training days.

    A hedge pays on the few days that go wrong, so an episode with a large surprise is more likely to be
    drawn, and counts for less.

    Attributes:
        surveyed: the episodes that `chosen` were drawn from.
    """

    def __init__(self, case: Case, days: int) -> None:
        split = "train" if case.has_splits else None
        billing = [market.billing_days for market in case.plant.charged_markets().values()]
        longest = max(map(len, runs_of(case.days(split), case.profiles.dates)))
        length = min(max([SHORT_DAYS, *billing]), LONGEST_DAYS, longest)
        settings: dict[str, Any] = {"days": length, "split": split, "safety": "hourly", "reward": "cost"}
        self._env = HubEnv(case, loads="actual" if case.profiles.measured else "sampled", **settings)
        firsts = case.first_days(length, split)
        firsts = firsts[:: -(-len(firsts) * length // MOST_SURVEYED_DAYS)]
        self.surveyed = self._survey(firsts, HubEnv(case, loads="forecast", **settings))
        surprises = np.array([trial.surprise for trial in self.surveyed])
        weights = _sample(surprises, max(1, days // length))
        self.chosen = [
            (trial, weight) for trial, weight in zip(self.surveyed, weights, strict=True) if weight
        ]
        self._costs: dict[object, float] = {}

    def _survey(self, firsts: tuple[int, ...], as_forecast: PlantEnv) -> list[Trial]:
        trials = []
        for day, seed in zip(firsts, learning_seeds(0, len(firsts)), strict=True):
            met, foreseen = (
                run_episode(env, RulePolicy(), seed, {"day": day}) for env in (self._env, as_forecast)
            )
            trials.append(Trial(day, seed, met.realized, met.total - foreseen.total))
        return trials

    def cost(self, hedge: Hedge) -> float:
        """The mean cost of an episode under this hedge."""
        return float(sum(weight * self._cost(trial, hedge) for trial, weight in self.chosen))

    def _cost(self, trial: Trial, hedge: Hedge) -> float:
        # Most episodes raise no alarm, and need not be run again for each floor that follows one.
        floors = hedge.floors_kwh(self._env.case.plant, trial.realized)
        key = trial.day, str(hedge.peaks), *((name, kwh.tobytes()) for name, kwh in floors.items())
        if key not in self._costs:
            planner = _Planner()
            planner.hedge = hedge
            self._costs[key] = run_episode(self._env, planner, trial.seed, {"day": trial.day}).total
        return self._costs[key]


def _sample(surprises: Floats, count: int) -> Floats:
    """Each episode's weight in a systematic sample of at most `count`. They sum to 1."""
    if count >= len(surprises):
        return np.full(len(surprises), 1 / len(surprises))
    order, sizes = np.argsort(surprises, kind="stable"), abs(surprises)
    chances = (sizes + (sizes.mean() or 1.0))[order]
    drawn = np.searchsorted(chances.cumsum(), (np.arange(count) + 0.5) / count * chances.sum())
    weights = np.bincount(order[drawn], 1 / chances[drawn], len(surprises))
    return np.asarray(weights / weights.sum())
