"""The benchmark: every policy meets the same seeded episodes, and is scored against perfect foresight."""

import os
import shlex
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ies_gym import ENV_ID, HUB_ID
from ies_gym.data import Case, CaseLike, InputError, load_case
from ies_gym.data.caveats import DEFAULT_LOADS, caveats
from ies_gym.data.errors import check_choice, check_whole, describe
from ies_gym.data.files import PathLike, check_outputs, write_text
from ies_gym.engine.protocol import check_error_scale
from ies_gym.env import env_for
from ies_gym.ids import IDS, choose_env
from ies_gym.parallel import Failure, runs_here, workers
from ies_gym.rollout import OWN_SETTINGS
from ies_gym.schedules import policy_schedules_text
from ies_gym.tasks import TASKS, ScoredEpisode, Task, get_task

from ..baselines import RulePolicy
from ..loading.policies import PolicyLike, policy_files
from ..loading.wrapped import Wrapper
from . import entries
from .model_error import check_model
from .results import Results
from .scoring import EpisodeRuns, Scorer, regret_span, summarise

_DAYS_PER_TASK = 8
_MOST_SINGLE_TASKS = 1000
_DAYS_KEPT_FOR_PICTURES = 400
FEWEST_SAMPLED_EPISODES = 100
MOST_EPISODES = 100_000
_USUAL = {"loads": DEFAULT_LOADS, "days": 1, "step_minutes": 60, "env_id": None}
_DEFAULTS = {"seed": 0, "frame_stack": 1, "error_scale": 1}
_REPEATED = {"policies": "policy", "wrappers": "wrapper", "env_id": "env"}
_PLACEHOLDERS = {"case": "CASE.toml", "model": "MODEL.toml", "vec_normalize": "VECNORMALIZE.pkl"}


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
    error_scale: float = 1.0,
    model: CaseLike | None = None,
    wrappers: Sequence[Wrapper | str] = (),
    vec_normalize: Any = None,
    frame_stack: int = 1,
    held_out: str | Sequence[str] = (),
    regret: bool = False,
    report: PathLike | None = None,
    schedules: PathLike | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    searching: Callable[[float, float], None] | None = None,
    on_results: Callable[[Results], None] | None = None,
    source: str | None = None,
    model_source: str | None = None,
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
        error_scale: on a hub, multiplies the errors of the forecasts that the policies are shown. What
            happens and the optimum stay the same.
        model: a case of the same parts and days for the policies and their safety filter to believe, while
            `case` is what runs and what the oracle solves. Both run as hubs.
        wrappers, vec_normalize, frame_stack: as for `load_policy`, for each policy that is neither a
            baseline nor an `Agent`. `vec_normalize` is a list if there are several.
        held_out: the names of your policies that never learnt from the days scored. The results show this
            as your declaration.
        regret: also find where in the episodes the money was lost, which takes many more solves.
        report: write an HTML page here. It includes the regret.
        schedules: write every policy's dispatch here as CSV, with a row for each step.
        jobs, scheduler: run on this many processes, or on a Dask cluster. Only the timings change.
        progress: called with the episodes done and their total.
        searching: called during a long solve in this process, with its best cost and its bound.
        on_results: called with the results before the report is drawn or, on Ctrl-C or a failure,
            with the partial ones.
        source, model_source: what a `Case` was loaded from, for the command that the results record.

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
        "model": model_source or model,
        "policies": policies,
        **given,
        **choice,
    }
    scaled = {"error_scale": check_error_scale(error_scale)}
    outputs = {"held_out": held_out, "regret": regret, "report": report, "schedules": schedules}
    command = command_line(flags | asked | scaled | brought | outputs)
    case, setting, to_score, about, notes = (
        case_episodes(case, given, **choice) if task is None else task_episodes(task, case, given, **choice)
    )
    setting = setting | scaled
    believed, inputs = None, [*case.files]
    if model is not None:
        if choose_env(case, setting["env_id"] or HUB_ID, setting["days"], setting["step_minutes"]) != HUB_ID:
            raise InputError(f"model needs {HUB_ID}; leave out the environment, and any task of another")
        case, believed, setting["env_id"] = case.as_hub(), load_case(model).as_hub(), HUB_ID
        check_model(believed, case, setting["loads"])
        about |= {"model": believed.name, "model_digest": believed.digest()}
        inputs += believed.files
        believed = None if believed.digest() == case.digest() else believed
    if believed:
        notes.append(
            f"The policies believe the model {believed.name!r}. The oracle knows the true case, and so does "
            "the rule from which savings are measured."
        )
    others = [f"error_scale={error_scale:g}"] * (error_scale != 1) + ["another model"] * bool(believed)
    if task is not None and others:
        notes.append(
            f"Run under other settings than the task's: {', '.join(others)}. These scores cannot stand "
            "beside the task's published ones."
        )
    if schedules is not None and Path(schedules).suffix.lower() != ".csv":
        raise InputError(f"{schedules}: schedules are saved as .csv")
    usual = env_for(case, **setting, **asked)  # refuses bad settings, and warns of the caveats
    notes += [f"{note}." for note in caveats(case, setting["loads"] is DEFAULT_LOADS, usual.step_minutes)]
    setting["loads"] = usual.loads
    any_plant = any(scored.capacities for scored in to_score)
    if policies is None:
        policies, lacking = entries.default_policies(
            believed or case, usual.env_id, usual.step_minutes, asked, any_plant
        )
        notes += lacking
    sources = entries.named(policies)
    declared = entries.declared(held_out, sources)
    check_outputs(
        report, schedules, inputs=[*inputs, *input_files(*sources.values(), wrappers, vec_normalize)]
    )
    loaded, warned = entries.load_all(sources, believed or case, any_plant, **brought)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f"{ENV_ID} ignores")  # the results say so
        setting["env_id"], moved = entries.shared_env_id(loaded, believed or case, setting | asked)
    notes += warned + moved
    record = IDS[setting["env_id"]]
    notes += [f"{record.id} ignores {', '.join(lost)}." for lost in [record.ignored(case)] if lost]
    case = record.prepared(case)
    listed = [
        entries.entry_for(name, policy, believed or case, setting | asked) for name, policy in loaded.items()
    ]
    listed = [
        one._replace(
            is_baseline=entries.is_baseline(sources[one.name]), declared_held_out=one.name in declared
        )
        for one in entries.kept_apart(listed, sources)
    ]
    notes += [note for entry in listed for note in entries.overrides(entry, asked)]
    rule = entries.entry_for("rule", RulePolicy(), case, setting | asked)
    by = regret_span(case, setting["days"], setting["step_minutes"]) if regret or report is not None else None
    keep = report is not None or schedules is not None
    searching = searching if runs_here(jobs, scheduler) else None
    scorer = Scorer(case, setting, listed, rule, by, keep, searching, about.get("task") in TASKS, believed)
    about |= {"command": command, "env_settings": {name: getattr(usual, name) for name in OWN_SETTINGS}}

    played: list[EpisodeRuns] = []
    try:
        _play(scorer, to_score, played, jobs, scheduler, progress, keep_all=schedules is not None)
    except (KeyboardInterrupt, Exception) as error:
        if played:
            cut = _partial_note(error, len(played), len(to_score))
            _attach_results(
                summarise(scorer, played, [cut, *notes], partial=True, **about), error, on_results
            )
        raise
    results = summarise(scorer, played, notes, **about)
    if on_results:
        on_results(results)
    for path, write in ((schedules, _write_schedules), (report, _write_report)):
        try:
            if path is not None:
                write(path, scorer, played, results)
        except Exception as error:
            if on_results:
                raise
            warnings.warn(str(error), stacklevel=2)  # raising would lose the results
    return results


def _partial_note(error: BaseException, done: int, total: int) -> str:
    if isinstance(error, KeyboardInterrupt):
        return f"Partial: interrupted after the first {done} of {total} episodes."
    return f"Partial: stopped after the first {done} of {total} episodes. {describe(error)}"


def _attach_results(
    results: Results, error: BaseException, on_results: Callable[[Results], None] | None
) -> None:
    """Attach the finished episodes' results to the error. Without `on_results`, its traceback shows them."""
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
    scorer: Scorer,
    to_score: Sequence[ScoredEpisode],
    played: list[EpisodeRuns],
    jobs: int,
    scheduler: str | None,
    progress: Callable[[int, int], None] | None,
    keep_all: bool,
) -> None:
    """Append each finished episode to `played`, so that an interrupted run keeps them."""
    days, worst = scorer.setting["days"], np.full(len(scorer.entries), -np.inf)
    with workers(jobs, scheduler) as mapper:
        # A longer episode may take minutes, and only finished tasks show as progress or outlast Ctrl-C.
        quick = IDS[scorer.setting["env_id"]].hourly_days or len(to_score) > _MOST_SINGLE_TASKS
        size = max(1, _DAYS_PER_TASK // days) if quick and not runs_here(jobs, scheduler) else 1
        if progress and scorer.searching:
            progress(0, len(to_score))  # so that the first search stands beside the true total
        for part in mapper(scorer, [to_score[at : at + size] for at in range(0, len(to_score), size)]):
            for one in part:
                if isinstance(one, Failure):
                    raise one.error
                excess = np.array([run.score.cost - run.score.optimum for run in one.runs])
                if not keep_all and len(played) * days >= _DAYS_KEPT_FOR_PICTURES and (excess <= worst).all():
                    one = one._replace(runs=[run._replace(episode=None) for run in one.runs], best=None)
                worst = np.maximum(worst, excess)
                played.append(one)
            if progress:
                progress(len(played), len(to_score))


def _episodes(scorer: Scorer, played: Sequence[EpisodeRuns]) -> dict[str, list[Any]]:
    return {entry.name: [one.runs[at].episode for one in played] for at, entry in enumerate(scorer.entries)}


def _write_schedules(path: PathLike, scorer: Scorer, played: Sequence[EpisodeRuns], results: Results) -> None:
    runs = (
        (name, score.seed, episode)
        for name, episodes in _episodes(scorer, played).items()
        for score, episode in zip(results[name].episodes, episodes, strict=True)
    )
    write_text(path, policy_schedules_text(scorer.case, runs, warnings.warn))


def _write_report(path: PathLike, scorer: Scorer, played: Sequence[EpisodeRuns], results: Results) -> None:
    from .report import write_report  # which loads matplotlib

    write_report(path, scorer.case, results, _episodes(scorer, played), [one.best for one in played])


class EpisodeSet(NamedTuple):
    """The episodes to score, with their case.

    Attributes:
        setting: the arguments of `env_for` that fix what happens.
        about: the fields of `Results` that say how the episodes were chosen.
    """

    case: Case
    setting: dict[str, Any]
    episodes: list[ScoredEpisode]
    about: dict[str, Any]
    notes: list[str]


def case_episodes(
    source: CaseLike | None, given: Mapping[str, Any], split: str | None, episodes: int | None, seed: int
) -> EpisodeSet:
    """Consecutive episodes of a case. `given` holds the part of the setting that the caller chose."""
    case, setting, seed = (
        load_case("paper" if source is None else source),
        _USUAL | dict(given),
        check_whole("seed", seed, 0),
    )
    days: Any = setting["days"]
    firsts, count = case.first_days(days, split), len(case.days(split))
    plan = episode_plan(firsts, str(setting["loads"]), episodes, seed, days)
    left = count - days * len(firsts)
    notes = [f"{left} of the {count} days fill no whole episode of {days} days, and are left out."] * bool(
        left
    )
    chosen = [ScoredEpisode(day, own, None) for day, own in plan]
    return EpisodeSet(case, setting, chosen, {"split": split or "all", "seed": seed}, notes)


def task_episodes(
    name: str | Task,
    source: CaseLike | None,
    given: Mapping[str, Any],
    split: str | None,
    episodes: int | None,
    seed: int,
) -> EpisodeSet:
    """A task's scored episodes or, with the split "validation", those to tune on."""
    task = get_task(name)
    split = check_choice(f"split of {task.name}", split or task.split, (task.split, "validation"))
    case = task.load()
    setting = task.settings_on(case, task.split_for(validation=split == "validation"))
    changed = [key for key, value in given.items() if key != "env_id" and value != setting[key]]
    changed += ["env"] * (choose_env(case, given.get("env_id", task.env_id)) != task.env_id)
    changed += ["case"] * (source is not None and load_case(source).digest() != case.digest())
    if changed := changed + ["seed"] * (seed != 0):
        raise InputError(f"the task {task.name} fixes {changed[0]}; leave that out, or leave the task out")
    whole = task.episodes(case, validation=split == "validation")
    count = (
        len(whole) if episodes is None else check_whole(f"episodes of {task.name}", episodes, 1, len(whole))
    )
    about = {"split": split, "seed": 0, "task": task.name, "task_digest": task.digest(case)}
    notes = [f"These are only {count} of the task's {len(whole)} episodes."] * (count < len(whole))
    return EpisodeSet(case, setting, _spread(whole, count), about | {"task_episodes": len(whole)}, notes)


def episode_plan(
    days: Sequence[int], loads: str, episodes: int | None, seed: int, length: int = 1
) -> list[tuple[int, int]]:
    """Each episode's first day and seed: whole rounds of `days`, then the rest spread evenly over them."""
    if episodes is None:
        rounds = -(-FEWEST_SAMPLED_EPISODES // (len(days) * length)) if loads == "sampled" else 1
        episodes = len(days) * rounds
    rounds, rest = divmod(check_whole("episodes", episodes, 1, MOST_EPISODES), len(days))
    chosen = [*days] * rounds + _spread(days, rest)
    return list(zip(chosen, np.random.SeedSequence(seed).generate_state(episodes).tolist(), strict=True))


def _spread(things: Sequence[Any], count: int) -> list[Any]:
    return [things[(2 * index + 1) * len(things) // (2 * count)] for index in range(count)]


def command_line(arguments: Mapping[str, Any]) -> str:
    """`benchmark`'s arguments as flags. A Python object gets a placeholder in capitals."""
    words = ["ies-gym", "benchmark"]
    for name, given in arguments.items():
        flag = "--" + _REPEATED.get(name, name).replace("_", "-")
        for value in _each(given):
            if value is True:
                words.append(flag)
            elif isinstance(value, str | int | float | os.PathLike):
                words += [flag, str(value)] * (value is not False and value != _DEFAULTS.get(name))
            elif value is not None:
                words += [flag, _PLACEHOLDERS.get(name) or f"FILE.py:{_name(value)}"]
    return shlex.join(words)


def _each(given: Any) -> Iterable[Any]:
    if isinstance(given, Mapping):
        return given.values()
    return given if isinstance(given, list | tuple) else [given]


def _name(thing: object) -> str:
    name = getattr(thing, "__name__", "")
    return name if name.isidentifier() else "NAME"
