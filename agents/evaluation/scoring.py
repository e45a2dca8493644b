"""Running the policies and the oracle on each episode, finding the regret, and summarising the scores."""

import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ies_gym.data import HOURS, Case, Floats, Horizon, InputError
from ies_gym.data.caveats import CaveatWarning, free_starts
from ies_gym.data.errors import naming_day
from ies_gym.data.hub.primitives import lower
from ies_gym.data.steps import steps_per_day
from ies_gym.env import env_for
from ies_gym.ids import IDS
from ies_gym.oracle import Solution, audit, solve
from ies_gym.oracle.search.highs import Progress
from ies_gym.oracle.solution import NEGLIGIBLE_KW, amount
from ies_gym.parallel import Failure
from ies_gym.rollout import Episode, run_episode, wrap
from ies_gym.tasks import ScoredEpisode

from ..baselines import OraclePolicy, RulePolicy
from ..loading.imports import Neighbours
from ..provenance import versions
from . import entries, measures
from .entries import Entry
from .model_error import ModelEnv
from .results import Breakdown, DailyCosts, DayScore, PolicyScore, Results

Span = Literal["step", "hour", "day"]

MOST_STEPS = 96
EFFORT = 0.1
"""The benchmark searches so much less from the visited states of an episode of more than 24 steps."""
_FREE = {"actions": "devices", "safety": "penalty", "reserve": 0.0}
_COST_KINDS = ("purchases", "sales", "running", "starts", "demand_charges", "emissions")
_MOST_PRICE_FACTOR = 1000
"""Prices of shortfall that lie further apart would cost the solver its accuracy."""
_MOST_SHEDDING_SHARE = 1e-3
_UNSEEN_SHARE = 5e-5
"""A share of the optimum that the table's rounding hides."""


class Regret(NamedTuple):
    """The money lost in each part of an episode, and its accuracy where solves stopped early."""

    parts: Floats
    tolerance: float


def hourly_regret(case: Case, episode: Episode) -> Floats:
    """The money that each step's decision added to the best that was still possible before it.

    With V the perfect-foresight cost from a visited state onward, a step's regret is its cost, plus V
    after it, less V before it. None is negative, and together they are the episode's cost above the optimum.
    """
    return _regret(case, episode, 1, solve(case, episode.realized)).parts


def regret_along(
    case: Case,
    episode: Episode,
    span: Span,
    best: Solution,
    progress: Progress | None = None,
    gap: float = 0.0,
) -> Regret:
    """The regret of each step, hour or day. `best` is the optimum of the whole episode."""
    day = episode.realized
    steps = {"step": 1, "hour": 60 // day.step_minutes, "day": steps_per_day(day.step_minutes)}[span]
    return _regret(case, episode, steps, best, EFFORT if day.steps > HOURS else 1.0, progress, gap)


def _regret(
    case: Case,
    episode: Episode,
    steps: int,
    best: Solution,
    effort: float = 1.0,
    progress: Progress | None = None,
    gap: float = 0.0,
) -> Regret:
    costs = episode.hourly_cost.reshape(-1, steps).sum(axis=1)
    parts, tolerance, after = np.zeros(len(costs)), 0.0, 0.0
    if abs(episode.total - best.total) <= 1e-9 * abs(best.total):
        parts[0] = best.unproven
        return Regret(parts, best.unproven)
    for part in range(len(costs) - 1, 0, -1):
        state = episode.states[part * steps]
        found = solve(case, episode.realized, start=state, effort=effort, progress=progress, gap=gap)
        # An unproven V is the cheapest way on that is known, which may be the policy's own.
        before = min(found.total, costs[part] + after)
        parts[part], after = costs[part] + after - before, before
        tolerance = max(tolerance, found.unproven - (found.total - before))
    parts[0] = costs[0] + after - best.bound
    return Regret(parts, tolerance + best.unproven)


def regret_span(case: Case, days: int, step_minutes: int) -> Span:
    """What an entry of the regret covers: a step or, where a search from each would be slow, more."""
    searched = case.kind.needs_search(case)
    if days > 1:
        return "day" if searched or days * steps_per_day(step_minutes) > MOST_STEPS else "step"
    return "hour" if searched and step_minutes < 60 else "step"


def breakdown_of(case: Case, episode: Episode) -> Breakdown:
    """An episode's costs by kind and by part, and its usage, as the audit finds them."""
    found = audit(case, episode.realized, episode.schedule)
    by_kind, by_part = dict.fromkeys(_COST_KINDS, 0.0), dict[str, float]()
    for kind, parts in found.costs.items():
        for part, cost in parts.items():
            by_kind[kind] = by_kind.get(kind, 0.0) + cost
            by_part[part] = by_part.get(part, 0.0) + cost
    penalty = "shortfall"
    while penalty in by_part:  # a part of that name
        penalty += "_penalty"
    by_kind["shortfall"] = by_part[penalty] = episode.penalty
    usage = {name: dict(parts) for name, parts in found.usage.items() if name in Breakdown.model_fields}
    return Breakdown(cost_by_kind=by_kind, cost_by_part=by_part, **usage)


def _daily_costs(episode: Episode, oracle: Episode, rule: Episode, best: Solution) -> DailyCosts:
    steps = steps_per_day(episode.realized.step_minutes)
    cost, optimum, ruled = (run.hourly_cost.reshape(-1, steps).sum(axis=1) for run in (episode, oracle, rule))
    optimum += (best.bound - optimum.sum()) / len(optimum)  # scores are against the bound
    return DailyCosts(cost=cost.tolist(), optimum=optimum.tolist(), rule=ruled.tolist())


def shedding_gain(case: Case, day: Horizon, best: Solution, gap: float = 0.0) -> float:
    """What the optimum `best` saves by leaving a balance open that the plant could close."""
    prices = {carrier: price.shortfall for carrier, price in case.slack_prices.items()}
    lowest, default = min(prices.values()), case.default_penalty_price
    if best.feasible or lowest >= default:
        return 0.0
    # All prices rise by one factor, so that the carriers keep their priorities where some load must go.
    factor = default / max(lowest, default / _MOST_PRICE_FACTOR)
    dear = {carrier: max(factor * price, default) for carrier, price in prices.items()}
    serving = solve(case.kind.with_shortfall_prices(case, dear), day, gap=gap)
    priced = audit(case, day, serving.schedule)
    if priced.penalty >= best.penalty * (1 - 1e-6):
        return 0.0
    return max(priced.total - serving.unproven - best.total, 0.0)


def is_in_reach(gains: Sequence[float], optimum: Floats) -> bool:
    """Whether the episodes' gains from shedding are small enough for a gap to their optima to be given."""
    return bool(np.mean(gains) <= _MOST_SHEDDING_SHARE * np.abs(optimum).mean())


def shedding_reason(case: Case, daily_gain: float) -> str:
    """Why an optimum is out of reach."""
    price = min(one.shortfall for one in case.slack_prices.values())
    return (
        f"at {price:g} {case.currency} per kWh of shortfall the optimum sheds load by choice, which saves it "
        f"{amount(daily_gain)} {case.currency} a day. The environment serves all that it can, so no policy "
        "may do that. Compare the costs, or raise shortfall_price."
    )


class Run(NamedTuple):
    """A policy's episode. `episode` is kept only for pictures or schedules."""

    score: DayScore
    decision_seconds: float
    episode: Episode | None
    regret_tolerance: float


class EpisodeRuns(NamedTuple):
    """Every policy's run of one episode.

    Attributes:
        out_of_reach: what the optimum saves by shedding load that the policies must serve.
        best: the oracle's solution, kept only for pictures.
        ends, price_factor: the first and the last step of its schedule, and its `price_factor`.
    """

    runs: list[Run]
    out_of_reach: float
    best: Solution | None
    ends: Mapping[str, Floats]
    price_factor: float


@dataclass(frozen=True)
class Scorer:
    """Runs every policy on the episodes that it is given, in whichever process it is sent to.

    Attributes:
        setting: the arguments of `env_for` that all share.
        rule: the entry from which savings are measured.
        regret_by: what each entry of the regret covers; None finds no regret.
        keeps_episodes: whether the runs hold their whole episodes, for pictures or schedules.
        searching: the `progress` of `solve`.
        is_task: whether this is a task of the suite. None of their optima sheds load by choice, which would
            take a second solve to find out.
        model: the case that the policies believe, if it is another. `rule` and the oracle know the true one.
    """

    case: Case
    setting: Mapping[str, Any]
    entries: Sequence[Entry]
    rule: Entry
    regret_by: Span | None
    keeps_episodes: bool
    searching: Callable[[float, float], None] | None = None
    is_task: bool = False
    model: Case | None = None
    _envs: dict[str, Any] = field(default_factory=dict, init=False)

    def __call__(self, to_score: Sequence[ScoredEpisode]) -> list[EpisodeRuns | Failure]:
        """Run until an episode fails. Its failure then comes last, so that those before it are kept."""
        done: list[EpisodeRuns | Failure] = []
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* the optimum is unproven")  # the results say so
            warnings.simplefilter("ignore", CaveatWarning)
            try:
                for scored in to_score:
                    with naming_day(scored.day):
                        done.append(self._run_all(scored))
            except Exception as error:
                done.append(Failure(error))
        return done

    @property
    def gap(self) -> float:
        """The share of an episode's cost that the oracle may leave unproven."""
        return IDS[self.setting["env_id"]].long_gap if self.setting["days"] > 1 else 0.0

    def _run_all(self, scored: ScoredEpisode) -> EpisodeRuns:
        case, rule = self.case.with_capacities(scored.capacities), self._play(self.rule, scored)
        started = time.perf_counter()
        best = solve(case, rule.realized, progress=self.searching, gap=self.gap)
        solving = (time.perf_counter() - started) / rule.realized.steps
        long, replayed = self.setting["days"] >= measures.LONG_EPISODE_DAYS, None
        if long or not best.feasible:
            replayed = self._play(Entry("oracle", _Replay(best), _FREE), scored)
        runs, ruled = [], _surcharged(case, rule, best)
        for entry in self.entries:
            if type(entry.policy) is OraclePolicy:
                episode = self._play(entry._replace(policy=_Replay(best)), scored)
                episode = replace(episode, decision_seconds=episode.decision_seconds + solving)
            elif type(entry.policy) is RulePolicy and entry.settings == self.rule.settings and not self.model:
                episode = rule
            else:
                episode = self._play(entry, scored, rule.realized, self.model)
            episode = _surcharged(case, episode, best)
            regret, tolerance = None, 0.0
            if self.regret_by:
                regret, tolerance = regret_along(
                    case, episode, self.regret_by, best, self.searching, self.gap
                )
            score = DayScore(
                day=scored.day,
                seed=scored.seed,
                cost=episode.total,
                optimum=best.bound,
                emission_cost=episode.emission,
                emissions_kg=episode.emissions_kg if lower(case.hub).states_emissions else None,
                shortfall_kwh=episode.shortfall_kwh,
                correction_kw=episode.correction_kw,
                regret=None if regret is None else regret.tolist(),
                unproven=best.unproven,
                rule=ruled.total,
                capacities=scored.capacities,
                breakdown=breakdown_of(case, episode),
                by_day=_daily_costs(episode, replayed, ruled, best) if long and replayed else None,
            )
            kept = episode if self.keeps_episodes else None
            runs.append(Run(score, episode.decision_seconds, kept, tolerance))
        # Even without a safety filter, the environment may serve a load that the schedule sheds.
        gain = 0.0 if best.feasible or replayed is None else replayed.total - best.total
        must_serve = any(entry.settings["safety"] != "penalty" for entry in [self.rule, *self.entries])
        if must_serve and not self.is_task:
            gain = max(gain, shedding_gain(case, rule.realized, best, self.gap))
        ends = {name: flow[[0, -1]] for name, flow in best.schedule.items()}
        return EpisodeRuns(runs, gain, best if self.keeps_episodes else None, ends, best.price_factor)

    def _play(
        self, entry: Entry, scored: ScoredEpisode, realized: Horizon | None = None, model: Case | None = None
    ) -> Episode:
        if (key := str(entry.settings)) not in self._envs:
            self._envs[key] = env_for(self.case, **self.setting, **entry.settings)
        plant, options = self._envs[key], {"day": scored.day, "capacities": scored.capacities}
        if model and f"model {key}" not in self._envs:
            setting = {name: value for name, value in self.setting.items() if name != "env_id"}
            self._envs[f"model {key}"] = ModelEnv(model, plant, **setting, **entry.settings)
        env = self._envs[f"model {key}"] if model else plant
        try:
            with Neighbours(entry.folder).active() if entry.folder else nullcontext():
                # New wrappers, so that nothing passes from one episode to the next.
                episode = run_episode(wrap(env, entry.policy), entry.policy, scored.seed, options)
                episode = env.as_it_ran(episode) if model else episode
        except (Exception, SystemExit) as error:
            cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            step = plant.steps_done % plant.steps + 1
            place = f"day {scored.day}, {'hour' if plant.step_minutes == 60 else 'step'} {step}"
            raise InputError(f"policy {entry.name} failed on {place}: {cause}") from error
        same_plant = plant.case.plant == self.case.with_capacities(scored.capacities).plant
        if not same_plant or (realized and not _same_day(episode.realized, realized)):
            raise InputError(
                f"policy {entry.name} or its wrappers changed the capacities, the day or the seed of day "
                f"{scored.day}; it must meet the same plant and days as the oracle"
            )
        return episode


def _surcharged(case: Case, episode: Episode, best: Solution) -> Episode:
    """The episode with a dearer shortfall, where the default price would let it beat the optimum by shedding.

    What it leaves open beyond the optimum costs twice what serving cost the oracle, and saves nothing.
    """
    if best.price_factor == 1:
        return episode

    def penalties(schedule: Mapping[str, Floats]) -> Floats:
        paid = np.zeros(episode.realized.steps)
        for carrier, price in case.slack_prices.items():
            if carrier in case.required_carriers or episode.total < best.bound:
                paid += price.shortfall * (schedule[f"unserved_{carrier}"] + schedule[f"dumped_{carrier}"])
        return paid * episode.realized.dt

    own = penalties(episode.schedule)
    if not own.any():
        return episode
    extra = own.sum() - penalties(best.schedule).sum()
    surcharge = max(float((2 * best.price_factor - 1) * extra), best.bound - episode.total, 0.0)
    costs = episode.hourly_cost + surcharge * own / own.sum()
    return replace(episode, hourly_cost=costs, penalty=episode.penalty + surcharge)


def _same_day(one: Horizon, other: Horizon) -> bool:
    return all(np.array_equal(values, other[name]) for name, values in one.held().items())


class _Replay:
    """Follows a schedule, so that the oracle's row needs no solve of its own."""

    def __init__(self, solution: Solution) -> None:
        self._solution = solution

    def start(self, env: Any, seed: int | None = None) -> None:
        self._env, self._step = env, 0

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Any, None]:
        self._step += 1
        return self._env.action_for(self._solution.dispatch(self._step), np.float64), None


def summarise(scorer: Scorer, played: Sequence[EpisodeRuns], notes: Sequence[str], **about: Any) -> Results:
    """The results, as means per day. `about` gives the fields that the scorer does not know."""
    case, setting, notes = scorer.case, scorer.setting, [*notes]
    days, scores = setting["days"], [one.runs[0].score for one in played]
    optimum = np.array([score.optimum for score in scores]) / days
    unproven = float(np.mean([score.unproven for score in scores])) / days
    gains = [one.out_of_reach / days for one in played]
    if not (in_reach := is_in_reach(gains, optimum)):
        notes.append(f"No gap is given: {shedding_reason(case, float(np.mean(gains)))}")
    elif np.mean(gains) > _UNSEEN_SHARE * np.abs(optimum).mean():
        notes.append(
            f"A small part of each gap is unavoidable: {shedding_reason(case, float(np.mean(gains)))}"
        )
    if dear := sum(one.price_factor > 1 for one in played):
        notes.append(
            f"In {dear} of {len(played)} episodes, serving the loads costs more than the default price of "
            "shortfall. There, a policy's shortfall beyond the optimum's costs twice what serving cost the "
            "oracle. To let load be shed at a price, set shortfall_price."
        )
    paid = sum(score.optimum for score in scores)
    notes += [f"{note}." for note in free_starts(case, [one.ends for one in played], paid)]
    if unproven:
        count = sum(score.unproven > 0 for score in scores)
        within = all(one.unproven <= scorer.gap * abs(one.optimum + one.unproven) for one in scores)
        proof = f"The oracle stopped short of proof in {count} of {len(scores)} episodes."
        proof = f"The oracle proved each optimum to {100 * scorer.gap:g}%." if within else proof
        notes.append(
            f"{proof} Scores are against its lower bound, and the optimum is at most {amount(unproven)} "
            f"{case.currency} a day above that."
        )
    tolerance = max(
        np.mean([one.runs[at].regret_tolerance for one in played]) for at in range(len(scorer.entries))
    )
    if tolerance:
        notes.append(
            f"Each {scorer.regret_by}'s mean regret is accurate to {amount(float(tolerance))} "
            f"{case.currency}, because some solves stopped early. Their total is exact."
        )
    covered = sorted({score.day + later for score in scores for later in range(days)})
    policies = []
    for at, entry in enumerate(scorer.entries):
        held_out = entries.held_out(entry.policy, case, setting["loads"], covered)
        notes += entries.held_out_notes(entry, held_out, case, setting["loads"])
        policies.append(_score(entry, [one.runs[at] for one in played], days, in_reach, held_out))
    by_week = len(scores) == 1 and scores[0].by_day is not None
    if any(policy.gap_low is not None for policy in policies):
        notes += measures.interval_notes([score.day for score in scores], days, by_week)
    as_published = (setting["loads"], days, setting["step_minutes"]) == ("forecast", 1, 60)
    return Results(
        case=case.name,
        case_digest=case.digest(),
        provenance=case.provenance,
        currency=case.currency,
        episodes=len(played),
        optimum=float(optimum.mean()),
        unproven=unproven,
        paper_cost=case.kind.published_cost(case, [score.day for score in scores]) if as_published else None,
        regret_by=scorer.regret_by or "step",
        notes=notes,
        versions=versions(),
        policies=policies,
        **setting,
        **about,
    )


def _score(
    entry: Entry, runs: Sequence[Run], days: int, in_reach: bool, held_out: bool | None
) -> PolicyScore:
    episodes = [run.score for run in runs]

    def daily(name: str) -> Any:
        return np.array([getattr(episode, name) for episode in episodes]) / days

    cost, optimum = daily("cost"), daily("optimum")
    excess, (seed, recipe) = cost - optimum, entries.training_of(entry.policy)
    gap = low = high = saving = None
    if in_reach:
        gap, saving = (
            measures.gap_percent(cost, optimum),
            measures.saving_percent(cost, daily("rule"), optimum),
        )
        samples, firsts = excess, [episode.day for episode in episodes]
        if len(episodes) == 1 and (by_day := episodes[0].by_day):
            samples, firsts = np.subtract(by_day.cost, by_day.optimum), [*range(firsts[0], firsts[0] + days)]
        if interval := measures.excess_interval(samples, firsts):
            floor = min(0.0, excess.min())  # no policy beats the optimum
            low, high = (measures.percent_of_optimum(max(end, floor), optimum) for end in interval)
    regrets = [episode.regret for episode in episodes if episode.regret is not None]
    return PolicyScore(
        name=entry.name,
        mean_cost=cost.mean(),
        gap_percent=gap,
        gap_low=low,
        gap_high=high,
        saving_percent=saving,
        worst_day=episodes[excess.argmax()].day,
        worst_excess=excess.max(),
        shortfall_kwh=daily("shortfall_kwh").mean(),
        shortfall_days=sum(episode.shortfall_kwh > NEGLIGIBLE_KW for episode in episodes),
        emission_cost=daily("emission_cost").mean(),
        emissions_kg=None if episodes[0].emissions_kg is None else daily("emissions_kg").mean(),
        correction_kw=float(np.mean([episode.correction_kw for episode in episodes])),
        decision_ms=1000 * float(np.median([run.decision_seconds for run in runs])),
        env_settings=entry.settings,
        wrappers=[*entry.wrappers],
        held_out=held_out,
        training_seed=seed,
        recipe=recipe,
        declared_held_out=entry.declared_held_out and held_out is None,
        is_baseline=entry.is_baseline,
        breakdown=Breakdown.daily_mean([one.breakdown for one in episodes if one.breakdown], days),
        regret=np.mean(regrets, axis=0).tolist() if regrets else None,
        episodes=episodes,
    )
