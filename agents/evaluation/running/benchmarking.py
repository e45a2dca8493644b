"""The benchmark: every policy meets the same seeded episodes, and is scored against perfect foresight."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ies_gym import ENV_ID
from ies_gym.data import CaseLike
from ies_gym.data.errors import describe
from ies_gym.data.files import PathLike, check_outputs
from ies_gym.env import env_for
from ies_gym.ids import IDS
from ies_gym.parallel import Failure, runs_here, workers
from ies_gym.rollout import OWN_SETTINGS
from ies_gym.tasks import ScoredEpisode, Task

from ...policies.baselines import RulePolicy
from ...policies.loading import PolicyLike, policy_files
from ...policies.wrapped import Wrapper
from ..scores.results import Results
from . import entries
from .entries import DEFAULT_POLICIES as DEFAULT_POLICIES
from .playing import Played, Player
from .regret import regret_span
from .repeat import command_line
from .summary import summarise
from .trials import FEWEST_SAMPLED_EPISODES as FEWEST_SAMPLED_EPISODES
from .trials import chosen_trials, task_trials
from .trials import episode_plan as episode_plan

_DAYS_PER_TASK = 8
_MOST_SINGLE_TASKS = 1000
_DAYS_KEPT_FOR_PICTURES = 400


def benchmark(
    policies: PolicyLike | Sequence[PolicyLike] | Mapping[str, PolicyLike] | None = None,
    case: CaseLike | None = None,
    *,
    task: str | Task | None = None,
    loads: str | None = None,
    episodes: int | None = None,
    seed: int = 0,
    split: str | None = None,
    days: int | None = None,
    step_minutes: int | None = None,
    env_id: str | None = None,
    actions: str | None = None,
    safety: str | None = None,
    reserve: float | None = None,
    wrappers: Sequence[Wrapper | str] = (),
    vec_normalize: Any = None,
    frame_stack: int = 1,
    regret: bool = False,
    report: PathLike | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    searching: Callable[[float, float], None] | None = None,
    on_results: Callable[[Results], None] | None = None,
    source: str | None = None,
) -> Results:
    """Score policies against the optimum of each episode as it happened.

    Args:
        policies: what `load_policy` takes: one, a list, or a mapping from names. By default the
            baselines, the case's shipped agent and the oracle.
        case, loads: by default "paper" and "forecast".
        task: a task of the suite, which fixes the case, the episodes and their seeds. `split` may then be
            "validation", for its episodes to tune on.
        episodes: by default each once; with sampled loads, often enough to reach 100 days.
        days, step_minutes: the length of an episode and of its steps, by default 1 and 60.
        env_id: "v0", "v1" or "hub"; by default the oldest that fits the case, arguments and policies.
        actions, safety, reserve: the environment's, for policies that do not bring their own.
        wrappers, vec_normalize, frame_stack: as for `load_policy`, for each policy that is neither a
            baseline nor an `Agent`. `vec_normalize` is a list if there are several.
        regret: also find where in the episodes the money was lost, which takes many more solves.
        report: write an HTML page here. It includes the regret.
        jobs, scheduler: run on this many processes, or on a Dask cluster. Only the timings change.
        progress: called with the episodes done and their total.
        searching: called during a long solve in this process, with its best cost and its bound.
        on_results: called with the results before the report is drawn or, on Ctrl-C or a failure,
            with the partial ones.
        source: what a `Case` was loaded from, for the command that the results record.

    If the run is interrupted or an episode fails, the exception's `results` holds those before it, if any.
    """
    asked = _given(actions=actions, safety=safety, reserve=reserve)
    given = _given(loads=loads, days=days, step_minutes=step_minutes, env_id=env_id)
    brought: dict[str, Any] = {
        "wrappers": wrappers,
        "vec_normalize": vec_normalize,
        "frame_stack": frame_stack,
    }
    choice: dict[str, Any] = {"split": split, "episodes": episodes, "seed": seed}
    flags = {
        "task": getattr(task, "name", task),
        "case": source or case,
        "policies": policies,
        **given,
        **choice,
    }
    command = command_line(flags | asked | brought | {"regret": regret, "report": report})
    case, setting, trials, about, notes = (
        chosen_trials(case, given, **choice) if task is None else task_trials(task, case, given, **choice)
    )
    usual = env_for(case, **setting, **asked)  # refuses bad settings
    any_plant = any(trial.capacities for trial in trials)
    if policies is None:
        policies, lacking = entries.default_policies(case, usual.env_id, usual.step_minutes, asked, any_plant)
        notes += lacking
    sources = entries.named(policies)
    check_outputs(report, inputs=[*case.files, *input_files(*sources.values(), wrappers, vec_normalize)])
    loaded, warned = entries.load_all(sources, case, any_plant, **brought)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f"{ENV_ID} ignores")  # the results say so
        setting["env_id"], moved = entries.shared_env_id(loaded, case, setting | asked)
    notes += warned + moved
    record = IDS[setting["env_id"]]
    notes += [f"{record.id} ignores {', '.join(lost)}." for lost in [record.ignored(case)] if lost]
    case = record.prepared(case)
    listed = [entries.entry_for(name, policy, case, setting | asked) for name, policy in loaded.items()]
    listed = entries.kept_apart(listed, sources)
    notes += [note for entry in listed for note in entries.overrides(entry, asked)]
    rule = entries.entry_for("rule", RulePolicy(), case, setting | asked)
    by = regret_span(case, setting["days"], setting["step_minutes"]) if regret or report is not None else None
    player = Player(
        case, setting, listed, rule, by, report is not None, searching if runs_here(jobs, scheduler) else None
    )
    about |= {"command": command, "env_settings": {name: getattr(usual, name) for name in OWN_SETTINGS}}

    played: list[Played] = []
    try:
        _play(player, trials, played, jobs, scheduler, progress)
    except (KeyboardInterrupt, Exception) as error:
        if played:
            cut = _cut_short(error, len(played), len(trials))
            _hand_over(summarise(player, played, [cut, *notes], partial=True, **about), error, on_results)
        raise
    results = summarise(player, played, notes, **about)
    if on_results:
        on_results(results)
    if report is not None:
        from ..reports.page import write_report

        try:
            write_report(report, case, results, _pictured(player, played), [one.best for one in played])
        except Exception as error:
            if on_results:
                raise
            warnings.warn(str(error), stacklevel=2)  # raising would lose the results
    return results


def _cut_short(error: BaseException, done: int, total: int) -> str:
    if isinstance(error, KeyboardInterrupt):
        return f"Partial: interrupted after the first {done} of {total} episodes."
    return f"Partial: stopped after the first {done} of {total} episodes. {describe(error)}"


def _hand_over(results: Results, error: BaseException, on_results: Callable[[Results], None] | None) -> None:
    """Let the finished episodes outlast the error: a caller that takes none sees them in its traceback."""
    error.results = results  # type: ignore[attr-defined]
    if on_results:
        on_results(results)
    else:
        error.add_note(f"\nThe exception's `results` holds what was done:\n{results}")


def input_files(*sources: Any) -> list[Any]:
    """The files behind policies, wrappers or statistics, each of which may be a list."""
    each = (one for given in sources for one in (given if isinstance(given, list | tuple) else [given]))
    return [file for one in each for file in policy_files(one)]


def _given(**arguments: Any) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


def _play(
    player: Player,
    trials: Sequence[ScoredEpisode],
    played: list[Played],
    jobs: int,
    scheduler: str | None,
    progress: Callable[[int, int], None] | None,
) -> None:
    """Fill `played`, which so keeps what is done when the run is interrupted."""
    days, worst = player.setting["days"], np.full(len(player.entries), -np.inf)
    with workers(jobs, scheduler) as mapper:
        # A longer episode may take minutes, and only finished tasks show as progress or outlast Ctrl-C.
        quick = IDS[player.setting["env_id"]].hourly_days or len(trials) > _MOST_SINGLE_TASKS
        size = max(1, _DAYS_PER_TASK // days) if quick and not runs_here(jobs, scheduler) else 1
        if progress and player.searching:
            progress(0, len(trials))  # so that the first search stands beside the true total
        for part in mapper(player, [trials[at : at + size] for at in range(0, len(trials), size)]):
            for one in part:
                if isinstance(one, Failure):
                    raise one.error
                excess = np.array([run.score.cost - run.score.optimum for run in one.runs])
                if len(played) * days >= _DAYS_KEPT_FOR_PICTURES and (excess <= worst).all():
                    one = one._replace(runs=[run._replace(episode=None) for run in one.runs], best=None)
                worst = np.maximum(worst, excess)
                played.append(one)
            if progress:
                progress(len(played), len(trials))


def _pictured(player: Player, played: Sequence[Played]) -> dict[str, list[Any]]:
    return {entry.name: [one.runs[at].episode for one in played] for at, entry in enumerate(player.entries)}
