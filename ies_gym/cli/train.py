"""`ies-gym train`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from ies_gym import HUB_ID
from ies_gym.data import Case
from ies_gym.data.errors import SolverError
from ies_gym.ids import choose_env

from .common import (
    EnvOption,
    JobsOption,
    JsonOption,
    OptionalCaseOption,
    OptionalDaysOption,
    OptionalStepOption,
    SchedulerOption,
    labelled_progress,
    open_case,
    print_json,
    print_table,
    say,
    tell,
)

_CURVE_ROWS = 10


def command(
    source: OptionalCaseOption = None,
    task: Annotated[
        str | None,
        typer.Option(help="Train on a task of `ies-gym tasks`, which fixes the case and the environment."),
    ] = None,
    algo: Annotated[
        str | None,
        typer.Option(
            help="ppo, sac, td3, planner, value or scenarios. By default ppo on v0, value on v1, and planner "
            "on a hub."
        ),
    ] = None,
    steps: Annotated[
        int | None,
        typer.Option(
            help="By default 3000000 for ppo (12000000 on v1 with one plant), 200000 for sac and "
            "td3, 320000 for planner and value, 120000 for scenarios."
        ),
    ] = None,
    seeds: Annotated[
        list[int] | None, typer.Option("--seed", help="0 by default. Repeat it for several runs.")
    ] = None,
    out: Annotated[Path, typer.Option(help="Save the agent here.")] = Path("agent.npz"),
    loads: Annotated[
        str | None, typer.Option(help="By default actual, where a long case has them, and otherwise sampled.")
    ] = None,
    split: Annotated[
        str | None, typer.Option(help="Only train, which a long case uses anyway: the others are held out.")
    ] = None,
    days: OptionalDaysOption = None,
    step_minutes: OptionalStepOption = None,
    env_id: EnvOption = None,
    actions: Annotated[str, typer.Option(help="coupled or devices.")] = "coupled",
    safety: Annotated[str, typer.Option(help="lookahead, hourly or penalty.")] = "lookahead",
    reserve: Annotated[float, typer.Option(help="Allow for forecast errors of this share.")] = 0.0,
    warm_start: Annotated[str | None, typer.Option(help="First imitate oracle or mpc.")] = None,
    demonstrations: Annotated[int, typer.Option(help="Hours that the teacher labels.")] = 12_000,
    random_capacities: Annotated[
        bool, typer.Option("--random-capacities", help="Learn to run any plant within the case's bounds.")
    ] = False,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint beside --out.")] = False,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the learning curve into this .png, .svg or .pdf.")
    ] = None,
    jobs: JobsOption = 1,
    scheduler: SchedulerOption = None,
    as_json: JsonOption = False,
) -> None:
    """Train an agent, and keep the one that does best in validation."""
    from ies_gym.agents import train_seeds
    from ies_gym.agents.evaluation.report import save_learning_curves
    from ies_gym.agents.training.launch import checkpoint_path, seed_paths
    from ies_gym.data import InputError
    from ies_gym.data.files import check_outputs
    from ies_gym.drawing.charts import check_figure_path
    from ies_gym.tasks import get_task

    source = source or (get_task(task).case if task else "paper")
    case, seeds = open_case(source), seeds or [0]
    case.days(split)
    if split not in (None, "train" if case.has_splits else "all"):
        raise InputError(f"training uses the train split only, not {split!r}: the other days are held out")
    if plot is not None:
        check_figure_path(plot)
    paths = seed_paths(out, seeds)
    check_outputs(*paths, *map(checkpoint_path, paths), plot, inputs=case.files)
    given = {"algo": algo and algo.lower(), "loads": loads, "days": days, "step_minutes": step_minutes}
    given |= {"env_id": env_id, "random_capacities": random_capacities or None}
    settings: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    try:
        with labelled_progress(log=True) as progress:
            agents = train_seeds(
                seeds,
                case,
                out,
                task=task,
                source=source,
                resume=resume,
                jobs=jobs,
                scheduler=scheduler,
                progress=progress,
                steps=steps,
                actions=actions,
                safety=safety,
                reserve=reserve,
                warm_start=warm_start,
                demonstrations=demonstrations,
                **settings,
            )
    except (KeyboardInterrupt, SolverError) as error:
        cause = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
        for checkpoint in filter(Path.exists, map(checkpoint_path, paths)):
            tell(f"{cause}: {checkpoint} holds the run; add --resume to the same command to go on")
        raise

    runs = [{"out": str(path), **agent.card.training} for path, agent in zip(paths, agents, strict=True)]
    if as_json:
        print_json({"case": case.name, "provenance": case.provenance, "runs": runs})
    else:
        _print_runs(runs, case)
        words = ["--task", task] if task else _scoring_flags(agents[0].card.training["config"], case, source)
        words += [word for path in paths for word in ("--policy", str(path))]
        say(f"Score it with: ies-gym benchmark {shlex.join(words)}")
    if plot is not None:
        save_learning_curves(plot, agents, case)


def _print_runs(runs: list[dict[str, Any]], case: Case) -> None:
    for run in runs:
        shown = run["curve"][:: max(1, len(run["curve"]) // _CURVE_ROWS)]
        rows: list[tuple[str, ...]] = [
            (
                str(point["steps"]) + " (saved)" * (point["steps"] == run["selected"]["steps"]),
                f"{point['mean_cost']:.2f}",
                "-" if point["gap_percent"] is None else f"{point['gap_percent']:z.2f}",
                f"{point['shortfall_kwh']:.2f}",
            )
            for point in run["curve"]
            if point in shown or point["steps"] == run["selected"]["steps"]
        ]
        print_table(
            f"{run['out']}: validation means per day",
            ("steps", f"cost {case.currency}", "gap %", "shortfall kWh"),
            rows,
        )
        if tried := run.get("horizons"):
            rows = [
                (
                    (f"{one['horizon_hours']} hours" if one["horizon_hours"] else "one step")
                    + ", in scenarios" * one["scenarios"]
                    + " (saved)" * (one.items() <= run["selected"].items()),
                    f"{one['mean_cost']:.2f}",
                    f"{one['shortfall_kwh']:.2f}",
                )
                for one in tried
            ]
            print_table("How far it plans ahead", ("horizon", f"cost {case.currency}", "shortfall kWh"), rows)
    if case.provenance:
        say(case.provenance)


def _scoring_flags(config: dict[str, Any], case: Case, source: str) -> list[str]:
    has_test = "test" in case.split_names
    words = ["--case", source, "--loads", config["loads"], *["--split", "test"] * has_test]
    words += ["--days", str(config["days"])] * (config["days"] != 1)
    words += ["--env", "hub"] * (config["env_id"] == HUB_ID != choose_env(case))
    return words + ["--step-minutes", str(config["step_minutes"])] * (config["step_minutes"] != 60)
