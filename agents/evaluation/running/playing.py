"""Playing a benchmark's episodes, in whichever process they are sent to."""

import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ies_gym.data import Case, Horizon, InputError
from ies_gym.data.errors import naming_day
from ies_gym.env import env_for
from ies_gym.ids import IDS
from ies_gym.oracle import Solution, solve
from ies_gym.parallel import Failure
from ies_gym.rollout import Episode, run_episode, wrap
from ies_gym.tasks import ScoredEpisode

from ...policies.baselines import OraclePolicy, RulePolicy
from ...policies.imports import own_neighbours
from ..scores.records import DayScore
from .entries import Entry
from .regret import Span, regret_along

_FREE = {"actions": "devices", "safety": "penalty", "reserve": 0.0}


class Run(NamedTuple):
    """A policy's episode. All of `episode` is kept only for pictures."""

    score: DayScore
    decision_seconds: float
    episode: Episode | None
    regret_doubt: float


class Played(NamedTuple):
    """Each policy's run of one trial.

    Attributes:
        out_of_reach: how much more the oracle's schedule costs when the environment runs it.
        best: the oracle's solution, kept only for pictures.
    """

    runs: list[Run]
    out_of_reach: float
    best: Solution | None


@dataclass(frozen=True)
class Player:
    """Plays trials with every entry.

    Attributes:
        setting: the arguments of `env_for` that all share.
        rule: the entry from which savings are measured.
        regret_by: what each entry of the regret covers; None finds no regret.
        searching: the `progress` of `solve`.
    """

    case: Case
    setting: Mapping[str, Any]
    entries: Sequence[Entry]
    rule: Entry
    regret_by: Span | None
    pictures: bool
    searching: Callable[[float, float], None] | None = None
    _envs: dict[str, Any] = field(default_factory=dict, init=False)

    def __call__(self, trials: Sequence[ScoredEpisode]) -> list[Played | Failure]:
        """Play until a trial fails. Its failure then comes last, so that those before it are kept."""
        done: list[Played | Failure] = []
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* the optimum is unproven")  # the results say so
            try:
                for trial in trials:
                    with naming_day(trial.day):
                        done.append(self._trial(trial))
            except Exception as error:
                done.append(Failure(error))
        return done

    @property
    def gap(self) -> float:
        """The share of an episode's cost that the oracle may leave unproven."""
        return IDS[self.setting["env_id"]].long_gap if self.setting["days"] > 1 else 0.0

    def _trial(self, trial: ScoredEpisode) -> Played:
        case, rule = self.case.with_capacities(trial.capacities), self._play(self.rule, trial)
        started = time.perf_counter()
        best = solve(case, rule.realized, progress=self.searching, gap=self.gap)
        solving = (time.perf_counter() - started) / rule.realized.steps
        runs = []
        for entry in self.entries:
            if type(entry.policy) is OraclePolicy:
                episode = self._play(entry._replace(policy=_Replay(best)), trial)
                episode = replace(episode, decision_seconds=episode.decision_seconds + solving)
            elif type(entry.policy) is RulePolicy and entry.settings == self.rule.settings:
                episode = rule
            else:
                episode = self._play(entry, trial, rule.realized)
            regret, doubt = None, 0.0
            if self.regret_by:
                regret, doubt = regret_along(case, episode, self.regret_by, best, self.searching, self.gap)
            score = DayScore(
                day=trial.day,
                seed=trial.seed,
                cost=episode.total,
                optimum=best.bound,
                emission_cost=episode.emission,
                shortfall_kwh=episode.shortfall_kwh,
                correction_kw=episode.correction_kw,
                regret=None if regret is None else regret.tolist(),
                unproven=best.unproven,
                rule=rule.total,
                capacities=trial.capacities,
            )
            runs.append(Run(score, episode.decision_seconds, episode if self.pictures else None, doubt))
        # The environment serves what load it can, so a schedule that sheds some by choice cannot be run.
        replayed = best if best.feasible else self._play(Entry("oracle", _Replay(best), _FREE), trial)
        return Played(runs, replayed.total - best.total, best if self.pictures else None)

    def _play(self, entry: Entry, trial: ScoredEpisode, realized: Horizon | None = None) -> Episode:
        if (key := str(entry.settings)) not in self._envs:
            self._envs[key] = env_for(self.case, **self.setting, **entry.settings)
        plant, options = self._envs[key], {"day": trial.day, "capacities": trial.capacities}
        try:
            with own_neighbours(entry.folder) if entry.folder else nullcontext():
                # New wrappers, so that nothing passes from one episode to the next.
                episode = run_episode(wrap(plant, entry.policy), entry.policy, trial.seed, options)
        except (Exception, SystemExit) as error:
            cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            step = plant.steps_done % plant.steps + 1
            place = f"day {trial.day}, {'hour' if plant.step_minutes == 60 else 'step'} {step}"
            raise InputError(f"policy {entry.name} failed on {place}: {cause}") from error
        same_plant = plant.case.plant == self.case.with_capacities(trial.capacities).plant
        if not same_plant or (realized and not _same_day(episode.realized, realized)):
            raise InputError(
                f"policy {entry.name} or its wrappers changed the capacities, the day or the seed of day "
                f"{trial.day}; it must meet the same plant and days as the oracle"
            )
        return episode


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
