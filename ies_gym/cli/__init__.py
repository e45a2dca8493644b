"""The `ies-gym` command."""

import io
import logging
import sys
import warnings
from functools import cache
from typing import Annotated

import typer

from ies_gym import __version__
from ies_gym.data.errors import InputError, SolverError

from . import benchmark, check, compare, control, demonstrations, init, plan, reproduce, solve, tasks, train
from .common import fail, say, tell

app = typer.Typer(
    help="Dispatch and size an electricity-heat-cooling plant, and score policies against the optimum.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for module in (
    benchmark,
    compare,
    solve,
    train,
    control,
    tasks,
    demonstrations,
    plan,
    reproduce,
    check,
    init,
):
    app.command(module.__name__.rpartition(".")[2])(module.command)


def _show_version(asked: bool) -> None:
    if asked:
        say(f"ies-gym {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def _not_interrupted(_: logging.LogRecord) -> bool:
    return not isinstance(sys.exception(), KeyboardInterrupt)


def main() -> None:
    """Run the command line. Bad input ends in one message and status 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a user's header may not fit the console's code page
        sys.stdout.reconfigure(errors="backslashreplace")
    # Pyomo logs Ctrl-C as its own error, on standard output.
    logging.getLogger("pyomo.core").addFilter(_not_interrupted)
    try:
        with warnings.catch_warnings():
            tell_once = cache(tell)
            warnings.showwarning = lambda message, *_, **__: tell_once(f"warning: {message}")
            app()
    except (InputError, SolverError) as error:
        fail(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
