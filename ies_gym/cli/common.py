"""Options and output that the commands share. Results go to standard output, all else to standard error."""

import itertools
import json
import os
import shlex
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from ies_gym import ENV_ID, ENV_ID_V1, __version__
from ies_gym.data import Case, load_case
from ies_gym.data.errors import errors_in
from ies_gym.data.load import CASES_IN_WORDS
from ies_gym.data.steps import steps_per_day
from ies_gym.ids import IDS, choose_env

QUIET_SECONDS = 10

CaseOption = Annotated[
    str,
    typer.Option(
        "--case",
        help=f"{CASES_IN_WORDS}, a case file (TOML) or a profile table.",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]
SeedOption = Annotated[int, typer.Option("--seed", min=0, max=2**31 - 1, help="Seed of every random draw.")]
SplitOption = Annotated[str | None, typer.Option("--split", help="train, validation, test or all days.")]
LoadsOption = Annotated[
    str | None,
    typer.Option("--loads", help="What happens: forecast (the default), actual, or sampled (seeded errors)."),
]
EpisodesOption = Annotated[
    int | None, typer.Option("--episodes", help="By default each once, and at least 100 days if sampled.")
]
DaysOption = Annotated[int, typer.Option("--days", help="The days of an episode.")]
StepOption = Annotated[int, typer.Option("--step-minutes", help="The length of a step: 60, 30 or 15.")]
# For the commands that take a task, which must see whether these were given.
OptionalCaseOption = Annotated[
    str | None,
    typer.Option(
        "--case", help="paper (the default), another built-in case, a case file or a profile table."
    ),
]
OptionalDaysOption = Annotated[int | None, typer.Option(help="The days of an episode; 1 by default.")]
OptionalStepOption = Annotated[int | None, typer.Option(help="60 (the default), 30 or 15.")]
EnvOption = Annotated[
    str | None,
    typer.Option("--env", help="v0, v1 or hub. By default, the first that the case and the flags allow."),
]
ActionsOption = Annotated[str | None, typer.Option(help="devices or coupled. By default coupled on a hub.")]
SafetyOption = Annotated[str | None, typer.Option(help="lookahead (the default), hourly or penalty.")]
ReserveOption = Annotated[float | None, typer.Option(help="Allow for forecast errors of this share.")]
WrappersOption = Annotated[
    list[str] | None,
    typer.Option(
        "--wrapper",
        help="A wrapper that your policies were trained under, such as 'DiscretizeAction(bins=3)' or "
        "file.py:function. Repeat it for several, innermost first.",
    ),
]
FrameStackOption = Annotated[int, typer.Option(help="The n_stack of your policies' VecFrameStack.")]
JobsOption = Annotated[int, typer.Option("--jobs", help="Worker processes; -1 uses every core.")]
SchedulerOption = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
]


def _console(stderr: bool = False) -> Console:
    # Without markup, brackets in a user's names and headers print as they are.
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def say(text: str) -> None:
    """Print a line of the result."""
    _console().print(text, soft_wrap=True)


def tell(text: str) -> None:
    """Print a remark that is no part of the result."""
    _console(stderr=True).print(text, soft_wrap=True)


def fail(text: str) -> None:
    """Print an error."""
    _console(stderr=True).print(Text.assemble(("error: ", "bold red"), text), soft_wrap=True)


def print_json(result: object) -> None:
    """Print strict JSON."""
    print(json.dumps(result, indent=2, allow_nan=False))


def partial_path(path: Path) -> Path:
    """A new file beside `path` for what a failed run had finished. A whole earlier run may lie at `path`."""
    stems = (f"{path.stem}.partial{number if number > 1 else ''}" for number in itertools.count(1))
    return next(free for free in map(path.with_stem, stems) if not free.exists())


def json_header(case: Case, version: int) -> dict[str, object]:
    """The keys with which a command's JSON names its format and its case."""
    return {
        "version": version,
        "versions": {"ies-gym": __version__},
        "case": case.name,
        "case_digest": case.digest(),
        "provenance": case.provenance,
    }


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1) -> None:
    """Print a table whose first `labels` columns are text and the rest numbers. No cell is ever cut."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    for index, name in enumerate(header):
        table.add_column(name, justify="left" if index < labels else "right")
    for row in rows:
        table.add_row(*row)
    console = _console()
    console.width = 10_000
    console.print(title, style="bold")
    console.print(table)


def tell_notes(case: Case, source: str, planning: bool = False) -> None:
    """Tell the user if the plant is far from the site's size, and what was assumed while reading."""
    if reason := case.kind.misfit(case, planning):
        tell(f"note: the plant does not suit this site: {reason}")
        tell(f"      for one that does, run: ies-gym init fitted.toml --case {shlex.quote(source)} --fit")
    for note in case.notes:
        tell(f"note: {note}")


def open_case(source: str, planning: bool = False) -> Case:
    """Load a case, and `tell_notes`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the same notes, worded for Python callers
        case = load_case(source)
    tell_notes(case, source, planning)
    return case


def case_for_env(case: Case, env_id: str | None, days: int, step_minutes: int) -> tuple[Case, str]:
    """The case as the environment of `--env` runs it, and that environment's id."""
    chosen = IDS[choose_env(case, env_id, days, step_minutes)]
    prepared = chosen.prepared(case)
    if chosen.id == ENV_ID and case.v1_columns:
        tell(f"note: {ENV_ID} ignores {', '.join(case.v1_columns)}; {ENV_ID_V1} uses them")
    with errors_in(f"case {case.name!r}"):
        prepared.hub.check_closing(days * steps_per_day(step_minutes), step_minutes / 60)
    return prepared, chosen.id


@contextmanager
def prints_to_stderr() -> Iterator[None]:
    """Keep what a user's code prints out of the result, even from a compiled library or a subprocess."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield `update(done, total)`, which draws a bar on a terminal."""
    with labelled_progress() as update:
        yield partial(update, label)


@contextmanager
def labelled_progress(log: bool = False) -> Iterator[Callable[[str, int, int], None]]:
    """Yield `update(label, done, total)`. Off a terminal, each tenth gets a line in its place.

    Without `log`, those lines begin only once the work has proved long. A new label gets one before long.
    """
    console = _console(stderr=True)
    columns = (TextColumn("{task.description}", markup=False), *Progress.get_default_columns()[1:])
    with Progress(
        *columns,
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=False,
    ) as progress:
        task, last_tenth, told = progress.add_task("starting", total=None), -1, ("starting", 0.0)
        quiet_until, ended = time.monotonic() + (0 if log else QUIET_SECONDS), threading.Event()

        def write_line() -> None:
            nonlocal told
            [state] = progress.tasks
            label, done = state.description, state.completed
            if (label, done * (state.total != 1)) != told:
                told = label, done * (state.total != 1)
                tell(label if state.total == 1 else f"{label}: {done}/{state.total}")

        def update(label: str, done: int, total: int) -> None:
            nonlocal last_tenth
            progress.update(task, description=label, completed=done, total=total)
            if (
                time.monotonic() >= quiet_until
                and not console.is_terminal
                and 10 * done // total != last_tenth
            ):
                last_tenth = 10 * done // total
                write_line()

        def keep_telling() -> None:
            while not (console.is_terminal or ended.wait(QUIET_SECONDS)):
                if progress.tasks[0].description != told[0]:
                    write_line()

        threading.Thread(target=keep_telling, daemon=True).start()
        try:
            yield update
        finally:
            ended.set()
