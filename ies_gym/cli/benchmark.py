"""`ies-gym benchmark`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from .common import (
    CaseOption,
    EpisodesOption,
    JobsOption,
    JsonOption,
    LoadsOption,
    SchedulerOption,
    SeedOption,
    SplitOption,
    open_case,
    print_json,
    print_table,
    progress_bar,
    say,
    tell,
)


def command(
    source: CaseOption = "paper",
    policies: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            help="random, rule, day-ahead, mpc, mpc-20 (20% reserve), pretrained, oracle, a saved agent or "
            "module:callable. Repeat it for several.",
        ),
    ] = None,
    loads: LoadsOption = "forecast",
    episodes: EpisodesOption = None,
    seed: SeedOption = 0,
    split: SplitOption = None,
    actions: Annotated[str | None, typer.Option(help="devices (the default) or coupled.")] = None,
    safety: Annotated[str | None, typer.Option(help="lookahead (the default), hourly or penalty.")] = None,
    reserve: Annotated[float | None, typer.Option(help="Allow for forecast errors of this share.")] = None,
    regret: Annotated[bool, typer.Option("--regret", help="Find in which hours the money was lost.")] = False,
    out: Annotated[list[Path] | None, typer.Option(help="Save as .json or .csv. Repeat it for both.")] = None,
    report: Annotated[Path | None, typer.Option(help="Write a self-contained HTML page here.")] = None,
    jobs: JobsOption = 1,
    scheduler: SchedulerOption = None,
    as_json: JsonOption = False,
) -> None:
    """Score policies against the exact optimum of the same days."""
    from ies_gym.agents import benchmark
    from ies_gym.agents.evaluation import leaderboard
    from ies_gym.agents.evaluation.results import check_results_path

    paths = [check_results_path(path) for path in out or ()]
    case = open_case(source)
    # What a user's policy prints must not end up in the JSON.
    with progress_bar("episodes") as progress, redirect_stdout(sys.stderr):
        results = benchmark(
            policies or None,
            case,
            loads=loads,
            episodes=episodes,
            seed=seed,
            split=split,
            actions=actions,
            safety=safety,
            reserve=reserve,
            regret=regret,
            report=report,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    for path in paths:
        results.save(path)
    for written in filter(None, [*paths, report]):
        tell(f"wrote {written}")
    if as_json:
        print_json(results.model_dump())
        return
    print_table(leaderboard.title(results), leaderboard.HEADER, leaderboard.rows(results))
    if regret:
        ranked = leaderboard.ranked(results)
        hours = enumerate(zip(*(policy.regret or () for policy in ranked), strict=True), 1)
        rows = [(str(hour), *(f"{cny:z.1f}" for cny in lost)) for hour, lost in hours]
        print_table("Mean regret, CNY", ["hour", *(policy.name for policy in ranked)], rows)
    for remark in leaderboard.remarks(results):
        say(remark)
