"""`ies-gym control`."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ies_gym.data.errors import InputError, describe, unknown

from .common import ActionsOption, ReserveOption, SafetyOption, SeedOption, open_case, prints_to_stderr

if TYPE_CHECKING:
    from ies_gym.control import Controller

KEYS = ("time", "state", "now", "forecast", "until")


def command(
    source: Annotated[str, typer.Option("--case", help="The plant's model: a case file or a built-in case.")],
    policy: Annotated[str, typer.Option(help="Any baseline but the oracle, or a saved agent.")] = "mpc",
    step_minutes: Annotated[
        int | None, typer.Option(help="60, 30 or 15. By default a saved agent's, and otherwise 60.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(help="When the stores must close. By default the run has no end.")
    ] = None,
    memory: Annotated[
        Path | None, typer.Option(help="A file that keeps the state and what was learnt between runs.")
    ] = None,
    loads: Annotated[
        str | None, typer.Option(help="Trust the forecasts as under forecast, actual or sampled loads.")
    ] = None,
    seed: SeedOption = 0,
    actions: ActionsOption = None,
    safety: SafetyOption = None,
    reserve: ReserveOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Changes nothing: the answers are JSON.")] = False,
) -> None:
    """Run a policy on your own plant or simulator, one JSON line for each step.

    Each line of the input is an object with time, state, now and perhaps forecast and until. Each is answered
    with a line that has dispatch and notes, or error.
    """
    from ies_gym.control import Controller

    with prints_to_stderr():
        settings: dict[str, Any] = {"actions": actions, "safety": safety, "reserve": reserve, "seed": seed}
        controller = Controller(
            open_case(source), policy, step_minutes, until=until, memory=memory, loads=loads, **settings
        )
    # As bytes, a line in a wrong encoding spoils only itself.
    for line in getattr(sys.stdin, "buffer", sys.stdin):
        with prints_to_stderr():
            answer = _answer(controller, line)
        print(json.dumps(answer), flush=True)


def _answer(controller: "Controller", line: bytes | str) -> dict[str, Any]:
    try:
        return controller.step(**_arguments(line))._asdict()
    except Exception as error:  # whatever went wrong, the plant's next step needs an answer
        return {"error": describe(error)}


def _arguments(line: bytes | str) -> dict[str, Any]:
    try:
        arguments = json.loads(line)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the line is not JSON: {error}") from None
    if not isinstance(arguments, dict):
        raise InputError(f"the line must be a JSON object with {', '.join(KEYS)}")
    for key in arguments:
        if key not in KEYS:
            raise InputError(unknown("key", key, KEYS))
    if "time" not in arguments:
        raise InputError("time is missing")
    return arguments
