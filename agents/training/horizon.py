"""The last stage of `--algo planner`: choosing on validation days how far ahead an agent plans."""

from dataclasses import replace
from typing import Any

import numpy as np

from ies_gym.data import HOURS, Case, Floats
from ies_gym.data.forecasts import WEEK
from ies_gym.rollout import Episode

from ..baselines.hedged import training_risks
from ..methods.planner.learner import PeakLearner
from ..methods.planner.policy import PLAN_HOURS, Planning
from ..planner.hedge import Hedge
from ..saved.agent import Agent
from ..saved.card import PLANNER_VERSION
from .config import DEFAULT_STEPS, TrainConfig
from .job import Job, Progress
from .validation import Validation

HORIZONS = (6, PLAN_HOURS)
"""In hours. They are tried besides the coming step alone."""
VALIDATED_SHARE = 0.01
"""Each horizon runs on at most this share of the run's steps, but on one episode at least."""
STANDARD_ERRORS = 2
"""A shorter horizon must win by so many, since it leans more on a network that knows only some seasons."""


def with_best_horizon(agent: Agent, job: Job, validation: Validation, progress: Progress) -> Agent:
    """The agent, whose network gives the terminal value, with the horizon that `pick` takes."""
    case, config, card = job.case.as_hub(), job.config, agent.card
    hedge = training_risks(case) if config.loads == "actual" else Hedge()
    peaks = _peak_value(case, config, progress)
    plans = [Planning(horizon_hours=hours, hedge=hedge, **peaks) for hours in HORIZONS]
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


def pick(hours: list[int], costs: Floats) -> int:
    """The index of the cheapest horizon among the longest, and those that cost significantly less than these.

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
    days = [min(market.billing_days, config.days) for market in case.plant.charged_markets().values()]
    if config.random_capacities or max(days, default=0) * HOURS < 2 * PLAN_HOURS:
        return {}
    steps = max(1, config.total_steps * DEFAULT_STEPS["scenarios"] // DEFAULT_STEPS["planner"])
    learner = PeakLearner(case, replace(config, steps=steps))
    for _ in learner.rounds():
        progress("valuing the peaks", min(learner.num_timesteps, steps), steps)
    ((weights, bias),) = learner.layers()
    return learner.card_fields | {"peak_weights": weights.tolist(), "peak_bias": bias.tolist()}
