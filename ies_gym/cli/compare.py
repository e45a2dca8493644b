"""`ies-gym compare`."""

from pathlib import Path
from typing import Annotated

import typer

from .common import JsonOption, print_json, print_table, say, tell


def command(
    results: Annotated[list[Path], typer.Argument(help="JSON files that `benchmark --out` wrote.")],
    baseline: Annotated[
        str | None,
        typer.Option(help="Give the differences to this entry; by default, the best but the oracle."),
    ] = None,
    across_tasks: Annotated[
        bool,
        typer.Option("--across-tasks", help="Take several tasks, and sum up the saving captured in them."),
    ] = False,
    metric: Annotated[
        list[str] | None,
        typer.Option(
            help="Also compare this, such as starts, bought_kwh.grid or cost_by_kind.sales. Repeat it."
        ),
    ] = None,
    out: Annotated[
        list[Path] | None,
        typer.Option(
            help="Save tables as .md or .tex, a plot as .png, .svg or .pdf, or all as .json. Repeat it."
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Compare saved results episode by episode, with intervals over days and training seeds."""
    from ies_gym.agents import compare
    from ies_gym.agents.evaluation.comparison import check_comparison_path
    from ies_gym.data.files import check_outputs

    paths = [check_comparison_path(path) for path in out or ()]
    check_outputs(*paths, inputs=results)
    comparison = compare(results, baseline=baseline, across_tasks=across_tasks, metric=metric or ())
    if as_json:
        print_json(comparison.model_dump())
    for table in () if as_json else comparison.tables():
        print_table(table.title, table.header, table.rows)
        say("\n".join([*table.notes, ""]))
    for path in paths:
        comparison.save(path)
        tell(f"wrote {path}")
