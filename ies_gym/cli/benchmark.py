"""`ies-gym benchmark`."""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .common import (
    ActionsOption,
    EnvOption,
    EpisodesOption,
    FrameStackOption,
    JobsOption,
    JsonOption,
    OptionalCaseOption,
    OptionalDaysOption,
    OptionalStepOption,
    ReserveOption,
    SafetyOption,
    SchedulerOption,
    SeedOption,
    SplitOption,
    WrappersOption,
    labelled_progress,
    open_case,
    partial_path,
    print_json,
    print_table,
    prints_to_stderr,
    say,
    tell,
)

if TYPE_CHECKING:
    from ies_gym.agents import Results


def command(
    source: OptionalCaseOption = None,
    task: Annotated[
        str | None,
        typer.Option(help="Score on a task of `ies-gym tasks`, which fixes the case and the episodes."),
    ] = None,
    policies: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            help="random, rule, greedy, day-ahead, mpc, mpc-20 (20% reserve), mpc-refined, hedged and "
            "hedged-refined (on hubs), stochastic (on the nine devices), pretrained, oracle, a saved agent "
            "or module:callable. Repeat it for several.",
        ),
    ] = None,
    loads: Annotated[
        str | None, typer.Option(help="What happens: forecast (the default), actual or sampled.")
    ] = None,
    episodes: EpisodesOption = None,
    seed: SeedOption = 0,
    split: SplitOption = None,
    days: OptionalDaysOption = None,
    step_minutes: OptionalStepOption = None,
    env_id: EnvOption = None,
    actions: ActionsOption = None,
    safety: SafetyOption = None,
    reserve: ReserveOption = None,
    error_scale: Annotated[
        float, typer.Option(help="On a hub, multiply the forecasts' errors by this; 0 is a perfect forecast.")
    ] = 1.0,
    model: Annotated[
        str | None,
        typer.Option(help="A case for the policies to believe, while --case runs and the oracle solves it."),
    ] = None,
    wrappers: WrappersOption = None,
    vec_normalize: Annotated[
        list[Path] | None, typer.Option(help="Saved VecNormalize statistics, one for each of your policies.")
    ] = None,
    frame_stack: FrameStackOption = 1,
    held_out: Annotated[
        list[str] | None,
        typer.Option(help="Declare that this --policy never learnt from the days scored. Repeat it."),
    ] = None,
    regret: Annotated[bool, typer.Option("--regret", help="Find when the money was lost.")] = False,
    out: Annotated[list[Path] | None, typer.Option(help="Save as .json or .csv. Repeat it for both.")] = None,
    report: Annotated[Path | None, typer.Option(help="Write a self-contained HTML page here.")] = None,
    schedules: Annotated[
        Path | None, typer.Option(help="Save every policy's dispatch as .csv, with a row for each step.")
    ] = None,
    jobs: JobsOption = 1,
    scheduler: SchedulerOption = None,
    as_json: JsonOption = False,
) -> None:
    """Score policies against the exact optimum of the same days."""
    from ies_gym.agents import benchmark
    from ies_gym.agents.evaluation.benchmarking import input_files
    from ies_gym.agents.evaluation.results import check_results_path
    from ies_gym.data.files import check_outputs
    from ies_gym.tasks import get_task

    paths = [check_results_path(path) for path in out or ()]
    case = None if source is None else open_case(source)
    files = (case or (get_task(task).load() if task else open_case("paper"))).files
    believed = None if model is None else open_case(model)
    files += believed.files if believed else ()
    check_outputs(*paths, report, schedules, inputs=[*files, *input_files(policies, wrappers, vec_normalize)])
    with ExitStack() as running:
        progress = _Progress(running.enter_context(labelled_progress()))
        running.enter_context(prints_to_stderr())

        def show_and_save(results: "Results") -> None:
            running.close()
            try:
                if as_json:
                    print_json(results.model_dump())
                else:
                    _print(results, regret)
            finally:  # a closed pipe must not cost the files
                for path in () if isinstance(sys.exception(), KeyboardInterrupt) else paths:
                    path = partial_path(path) if results.partial else path
                    results.save(path)
                    tell(f"wrote {path}")

        benchmark(
            policies or None,
            case,
            task=task,
            loads=loads,
            episodes=episodes,
            seed=seed,
            split=split,
            days=days,
            step_minutes=step_minutes,
            env_id=env_id,
            actions=actions,
            safety=safety,
            reserve=reserve,
            error_scale=error_scale,
            model=believed,
            wrappers=wrappers or (),
            vec_normalize=vec_normalize,
            frame_stack=frame_stack,
            held_out=held_out or (),
            regret=regret,
            report=report,
            schedules=schedules,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress.episodes,
            searching=progress.search,
            on_results=show_and_save,
            source=source,
            model_source=model,
        )
    for path in filter(None, (schedules, report)):
        tell(f"wrote {path}")


class _Progress:
    """The count of episodes, and beside it how the oracle's search stands."""

    def __init__(self, update: Callable[[str, int, int], None]) -> None:
        self._update, self._count = update, (0, 1)

    def episodes(self, done: int, total: int) -> None:
        self._count = done, total
        self._update("episodes", done, total)

    def search(self, best: float, bound: float) -> None:
        if isfinite(best - bound):
            self._update(f"episodes (oracle: best {best:.2f}, bound {bound:.2f})", *self._count)


def _print(results: "Results", regret: bool) -> None:
    from ies_gym.agents.evaluation.results import leaderboard, ranked

    table = leaderboard(results)
    print_table(table.title, table.header, table.rows)
    if regret:
        policies = ranked(results)
        unit = "hour" if (results.regret_by, results.step_minutes) == ("step", 60) else results.regret_by
        parts = enumerate(zip(*(policy.regret or () for policy in policies), strict=True), 1)
        rows = [(str(number), *(f"{money:z.2f}" for money in lost)) for number, lost in parts]
        print_table(f"Mean regret, {results.currency}", [unit, *(policy.name for policy in policies)], rows)
    for remark in table.notes:
        say(remark)
