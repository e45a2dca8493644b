"""The benchmark: every policy meets the same seeded days, and is scored against perfect foresight."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ies_gym.data import HOURS, Case, CaseLike, Floats, InputError, load_case
from ies_gym.data.errors import check_whole, errors_in
from ies_gym.data.files import PathLike, check_writable
from ies_gym.env import DispatchEnv
from ies_gym.oracle import solve
from ies_gym.oracle.schedule import NEGLIGIBLE_KW
from ies_gym.parallel import workers
from ies_gym.rollout import Episode, Policy, run_episode, settings_for

from ..policies.agent import Agent, site_digest
from ..policies.baselines import RulePolicy
from ..policies.loading import PolicyLike, load_policy, policy_name, pretrained_for
from ..versions import versions
from . import measures
from .paper_cost import paper_cost
from .regret import hourly_regret
from .results import DayScore, PolicyScore, Results

DEFAULT_POLICIES = ("random", "rule", "day-ahead", "mpc", "pretrained", "oracle")
FEWEST_SAMPLED_EPISODES = 100
_USUAL = {"actions": "devices", "safety": "lookahead", "reserve": 0.0}
_EPISODES_PER_TASK = 8


class _Entry(NamedTuple):
    name: str
    policy: Policy
    settings: dict[str, Any]


class _Played(NamedTuple):
    """One episode: the optimum, the rule's cost, and each policy's day with its regret."""

    optimum: float
    rule: float
    runs: list[tuple[Episode, Floats | None]]


def benchmark(
    policies: PolicyLike | Sequence[PolicyLike] | Mapping[str, PolicyLike] | None = None,
    case: CaseLike = "paper",
    *,
    loads: str = "forecast",
    episodes: int | None = None,
    seed: int = 0,
    split: str | None = None,
    actions: str | None = None,
    safety: str | None = None,
    reserve: float | None = None,
    regret: bool = False,
    report: PathLike | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Results:
    """Score policies against the optimum of each realized day.

    Args:
        policies: what `load_policy` takes: one, a list, or a mapping from names. By default the
            baselines, the case's shipped agent and the oracle.
        episodes: by default each day once; with sampled loads, often enough to reach 100.
        actions, safety, reserve: the environment's, for policies that do not bring their own.
        regret: also find each hour's regret, which takes 24 solves per policy and episode.
        report: write an HTML page here. It includes the regret.
        jobs, scheduler: run on this many processes, or on a Dask cluster. Only the timings change.
        progress: called with the episodes done and their total.
    """
    case, seed = load_case(case).for_v0(), check_whole("seed", seed, 0)
    chosen = {"actions": actions, "safety": safety, "reserve": reserve}
    asked = {name: value for name, value in chosen.items() if value is not None}
    DispatchEnv(case, loads=loads, split=split, **asked)  # type: ignore[arg-type]  # refuses bad settings
    if report is not None:
        check_writable(report)
    plan = episode_plan(case.days(split), loads, episodes, seed)
    entries, notes = _entries(policies, case, asked)
    player = _Player(case, loads, entries, regret or report is not None)
    played: list[_Played] = []
    with workers(jobs, scheduler) as mapper:
        for part in mapper(
            player, [plan[at : at + _EPISODES_PER_TASK] for at in range(0, len(plan), _EPISODES_PER_TASK)]
        ):
            played += part
            if progress:
                progress(len(played), len(plan))

    days = [day for day, _ in plan]
    results = Results(
        case=case.name,
        case_digest=case.digest(),
        provenance=case.provenance,
        loads=loads,
        split=split or "all",
        seed=seed,
        episodes=len(plan),
        optimum=float(np.mean([one.optimum for one in played])),
        paper_cost=paper_cost(case, days) if loads == "forecast" else None,
        notes=notes + _seen_in_training(entries, case, loads, days),
        versions=versions(),
        policies=[_score(entry, index, plan, played, seed) for index, entry in enumerate(entries)],
    )
    if report is not None:
        from .report import write_report

        runs = {entry.name: [one.runs[index][0] for one in played] for index, entry in enumerate(entries)}
        write_report(report, case, results, runs)
    return results


def episode_plan(days: Sequence[int], loads: str, episodes: int | None, seed: int) -> list[tuple[int, int]]:
    """Each episode's day and seed: whole rounds of the days, then what is left spread evenly over them."""
    if episodes is None:
        episodes = len(days) * (-(-FEWEST_SAMPLED_EPISODES // len(days)) if loads == "sampled" else 1)
    rounds, rest = divmod(check_whole("episodes", episodes, 1, 10**6), len(days))
    chosen = [*days] * rounds + [days[(2 * place + 1) * len(days) // (2 * rest)] for place in range(rest)]
    return list(zip(chosen, np.random.SeedSequence(seed).generate_state(episodes).tolist(), strict=True))


def _entries(policies: Any, case: Case, asked: dict[str, Any]) -> tuple[list[_Entry], list[str]]:
    notes = []
    if policies is None:
        policies, shipped = list(DEFAULT_POLICIES), pretrained_for(case)
        if shipped is None or not asked.items() <= shipped.env_settings.items():
            policies.remove("pretrained")
            notes.append("No shipped agent fits this case and these settings; `ies-gym train` makes one.")
    if isinstance(policies, Mapping):
        named = [(str(name), policy) for name, policy in policies.items()]
    else:
        named = [
            (policy_name(one), one)
            for one in (policies if isinstance(policies, list | tuple) else [policies])
        ]
    if not named:
        raise InputError("there is no policy to score")
    entries: dict[str, _Entry] = {}
    for name, source in named:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            policy = load_policy(source, case)
        notes += [f"{name}: {warning.message}." for warning in caught if warning.category is UserWarning]
        if isinstance(policy, Agent):
            with errors_in(name):
                policy.check_settings(asked)
        label = name if name not in entries else f"{name} ({len(entries) + 1})"
        entries[label] = _Entry(label, policy, settings_for(policy, **_USUAL | asked))
    return list(entries.values()), notes


@dataclass(frozen=True)
class _Player:
    """Plays some episodes, in whichever process it is sent to."""

    case: Case
    loads: str
    entries: list[_Entry]
    regret: bool

    def __call__(self, plan: list[tuple[int, int]]) -> list[_Played]:
        rule = _Entry("rule", RulePolicy(), settings_for(RulePolicy(), **_USUAL))
        policies, envs = [rule, *self.entries], {}
        for entry in policies:
            if str(entry.settings) not in envs:
                envs[str(entry.settings)] = DispatchEnv(self.case, loads=self.loads, **entry.settings)
        played = []
        for day, seed in plan:
            reference, *runs = (_play(envs[str(entry.settings)], entry, day, seed) for entry in policies)
            regrets = [hourly_regret(self.case, run) if self.regret else None for run in runs]
            optimum = solve(self.case, reference.realized).total
            played.append(_Played(optimum, reference.total, list(zip(runs, regrets, strict=True))))
        return played


def _play(env: DispatchEnv, entry: _Entry, day: int, seed: int) -> Episode:
    try:
        return run_episode(env, entry.policy, seed, {"day": day})
    except Exception as error:
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        hour = len(env.schedule()["chp_power"]) % HOURS + 1
        raise InputError(f"policy {entry.name} failed on day {day}, hour {hour}: {cause}") from error


def _score(
    entry: _Entry, index: int, plan: list[tuple[int, int]], played: list[_Played], seed: int
) -> PolicyScore:
    runs, regrets = zip(*(one.runs[index] for one in played), strict=True)
    cost, optimum, rule = np.array(
        [(run.total, one.optimum, one.rule) for run, one in zip(runs, played, strict=True)]
    ).T
    excess, shortfall = cost - optimum, np.array([run.shortfall_kwh for run in runs])
    interval = measures.excess_interval(excess, [day for day, _ in plan], seed)
    low, high = (measures.percent_of_optimum(end, optimum) for end in interval) if interval else (None, None)
    return PolicyScore(
        name=entry.name,
        mean_cost=cost.mean(),
        gap_percent=measures.gap_percent(cost, optimum),
        gap_low=low,
        gap_high=high,
        saving_percent=measures.saving_percent(cost, rule, optimum),
        worst_day=plan[excess.argmax()][0],
        worst_excess=excess.max(),
        shortfall_kwh=shortfall.mean(),
        shortfall_days=int((shortfall > NEGLIGIBLE_KW).sum()),
        emission_cost=float(np.mean([run.emission for run in runs])),
        correction_kw=float(np.mean([run.correction_kw for run in runs])),
        decision_ms=1000 * float(np.median([run.decision_seconds for run in runs])),
        env_settings=entry.settings,
        regret=None if regrets[0] is None else np.mean(regrets, axis=0).tolist(),
        episodes=[
            DayScore(
                day=day,
                seed=own_seed,
                cost=run.total,
                optimum=best,
                emission_cost=run.emission,
                shortfall_kwh=run.shortfall_kwh,
                correction_kw=run.correction_kw,
                regret=None if hours is None else hours.tolist(),
            )
            for (day, own_seed), run, best, hours in zip(plan, runs, optimum, regrets, strict=True)
        ],
    )


def _seen_in_training(entries: list[_Entry], case: Case, loads: str, days: list[int]) -> list[str]:
    if case.has_splits and set(days) <= set(case.days("test")):
        return []
    if not case.has_splits and loads == "sampled":
        return []
    remedy = "the test split" if case.has_splits else "sampled loads"
    return [
        f"{entry.name} was trained or selected on days scored here; for a held-out score use {remedy}."
        for entry in entries
        if isinstance(entry.policy, Agent) and entry.policy.card.site == site_digest(case)
    ]
