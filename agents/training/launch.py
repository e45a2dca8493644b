"""Starting training runs, one or many, and saving what they give."""

import os
from collections.abc import Sequence
from dataclasses import fields, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ies_gym import ENV_ID, HUB_ID
from ies_gym.data import Case, CaseLike, InputError, load_case
from ies_gym.data.errors import check_choice
from ies_gym.data.files import PathLike, check_outputs, check_writable
from ies_gym.env import env_for
from ies_gym.ids import IDS, choose_env
from ies_gym.parallel import runs_here, workers
from ies_gym.tasks import Task, get_task

from ..provenance import learning_splits
from ..saved.agent import Agent
from .config import RECIPES, Job, Progress, TrainConfig, task_settings


def train(
    case: CaseLike | None = None,
    out: PathLike | None = None,
    *,
    task: str | Task | None = None,
    resume: bool = False,
    progress: Progress | None = None,
    **settings: Any,
) -> Agent:
    """Train an agent, and return the one that did best in validation.

    Args:
        case: by default "paper".
        task: train on this task, which fixes the case and the environment.
        out: save it here. Until then, a checkpoint lies beside it, under `checkpoint_path(out)`.
        resume: go on from that checkpoint.
        settings: the fields of `TrainConfig`.
    """
    seed = settings.pop("seed", TrainConfig.seed)
    return train_seeds([seed], case, out, task=task, resume=resume, progress=progress, **settings)[0]


def train_seeds(
    seeds: Sequence[int],
    case: CaseLike | None = None,
    out: PathLike | None = None,
    *,
    task: str | Task | None = None,
    source: str | None = None,
    resume: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> list[Agent]:
    """`train` once for each seed, on `jobs` processes or a Dask cluster. `seed_paths` names the files.

    `source` is what a `Case` was loaded from, for the command that the agents record. If a run fails, the
    exception's `results` holds the agents before it.
    """
    if find_spec("stable_baselines3") is None:
        raise InputError("training needs Stable-Baselines3: install the extra with pip install '.[train]'")
    _check_seeds(seeds)
    for name in settings:
        check_choice("setting", name, [field.name for field in fields(TrainConfig) if field.name != "seed"])
    task = None if task is None else get_task(task)
    if case is None:
        case = task.case if task else "paper"
    if isinstance(case, str | os.PathLike):
        source = source or os.fspath(case)
    if task is not None:
        settings = _of_task(task, source or "a Case", settings)
    given = load_case(case)
    paths: Sequence[Path | None] = [None] * len(seeds) if out is None else seed_paths(out, seeds)
    checkpoints = [path and checkpoint_path(check_writable(path)) for path in paths]
    check_outputs(*paths, *checkpoints, inputs=given.files)
    found = [path for path in checkpoints if path and path.exists()]
    if found and not resume:
        raise InputError(
            f"{found[0]}: an unfinished run is saved here; resume it with --resume, or delete it"
        )
    if resume and not found:
        raise InputError(f"{checkpoints[0] or 'out'}: there is no checkpoint to resume")
    if resume and given.needs_v1 and IDS[ENV_ID].runs(given):
        # Release 0.1 ran such a case on v0.
        settings = {"env_id": Agent.load(found[0]).env_id} | settings
    if resume and "algo" not in settings and (card := Agent.load(found[0]).card).env_id == HUB_ID:
        settings["algo"] = card.training["config"]["algo"]  # an earlier release had other defaults
    case, config = _configured(given, settings)
    # Refuses bad settings before any work.
    env_for(case, split=learning_splits(case)[0], **config.env_settings)

    runs = [
        Job(
            case,
            source or case.name,
            replace(config, seed=seed),
            path and path.absolute(),
            path in found,
            task,
            given.needs_v1,
        )
        for seed, path in zip(seeds, checkpoints, strict=True)
    ]
    report, agents = progress or _silent, []
    with workers(jobs, scheduler) as mapper:
        here = runs_here(jobs, scheduler)
        results = (_run(job, report) for job in runs) if here else mapper(_run, runs)
        try:
            for agent, path in zip(results, paths, strict=True):
                agents.append(agent)
                if path is not None:
                    agent.save(path)
                if not here:
                    report("training seeds", len(agents), len(runs))
        except (KeyboardInterrupt, Exception) as error:
            error.results = agents  # type: ignore[union-attr]
            raise
    for checkpoint in filter(None, checkpoints):  # only now: an interrupted set resumes its finished runs too
        checkpoint.unlink(missing_ok=True)
    return agents


def _check_seeds(seeds: Sequence[int]) -> None:
    if not seeds or len(set(seeds)) < len(seeds):
        raise InputError(f"give one or more different seeds, not {list(seeds)}")


def _of_task(task: Task, case: str, settings: dict[str, Any]) -> dict[str, Any]:
    """The settings with those that the task fixes."""
    fixed = task_settings(task)
    for name, value in ({"case": case} | settings).items():
        own = (fixed | {"case": task.case}).get(name, value)
        if value is not None and value != own and not (name == "env_id" and own.endswith(f"-{value}")):
            raise InputError(f"the task {task.name} fixes {name} as {own!r}; leave out the task, or {name}")
    return settings | fixed


def _configured(case: Case, settings: dict[str, Any]) -> tuple[Case, TrainConfig]:
    """The case as its environment runs it, and the settings with every default filled in."""
    config = TrainConfig(**settings)
    env_id = choose_env(case, config.env_id, config.days, config.step_minutes)
    if env_id == ENV_ID:
        case = case.for_v0()
    if "algo" not in settings and config.suits_values and RECIPES[env_id].learners:
        config = replace(config, algo=next(iter(RECIPES[env_id].learners)))
    return case, config.for_case(case)


def seed_paths(out: PathLike, seeds: Sequence[int]) -> list[Path]:
    """`out` for one seed; for several, `agent.npz` gives `agent-seed0.npz` and so on."""
    _check_seeds(seeds)
    path = check_writable(out)
    return [path] if len(seeds) == 1 else [path.with_stem(f"{path.stem}-seed{seed}") for seed in seeds]


def checkpoint_path(out: Path) -> Path:
    """Where an unfinished run is kept. It can be scored like a saved agent."""
    return out.with_name(f"{out.name}.checkpoint")


def _silent(doing: str, done: int, total: int) -> None:
    return None


def _run(job: Job, progress: Progress = _silent) -> Agent:
    from .run import run

    return run(job, progress)
