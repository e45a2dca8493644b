"""`ies-gym solve`."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ies_gym.data import COLUMNS, HOURS, LOADS, Case, Day, InputError
from ies_gym.data.errors import check_choice
from ies_gym.data.files import check_writable, write_text

from .common import (
    CaseOption,
    JsonOption,
    LoadsOption,
    SeedOption,
    SplitOption,
    json_header,
    open_case,
    print_json,
    print_table,
    progress_bar,
    say,
    tell,
)

if TYPE_CHECKING:
    from ies_gym.oracle import Solution

SCHEDULE_VERSION = 1
_COSTS = ("direct", "emission", "penalty", "total", "shortfall_kwh")


def command(
    source: CaseOption = "paper",
    loads: LoadsOption = "forecast",
    numbers: Annotated[
        list[int] | None, typer.Option("--day", help="Only this day. Repeat it for several.")
    ] = None,
    split: SplitOption = None,
    seed: SeedOption = 0,
    out: Annotated[Path | None, typer.Option(help="Write the hourly schedule as CSV.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Find each day's exact optimum."""
    from ies_gym.oracle import solve

    if out is not None:
        check_writable(out)
    case = open_case(source)
    days, solutions = _realized(case, check_choice("loads", loads, LOADS), numbers, split, seed), {}
    with progress_bar("days") as progress:
        for number, day in days.items():
            solutions[number] = solve(case, day)
            progress(len(solutions), len(days))
    if out is not None:
        write_text(out, _schedule_csv(days, solutions))
        tell(f"wrote {out}")

    rows = [
        {"day": number} | {name: getattr(one, name) for name in _COSTS} for number, one in solutions.items()
    ]
    totals = {name: sum(row[name] for row in rows) for name in _COSTS}
    if as_json:
        details: list[dict[str, Any]] = [
            row | {"shortfalls": [short._asdict() for short in one.shortfalls()], "unproven": one.unproven}
            for row, one in zip(rows, solutions.values(), strict=True)
        ]
        print_json(json_header(case, SCHEDULE_VERSION) | {"loads": loads, **totals, "days": details})
        return
    table = [
        [str(row.get("day", "all")), *(f"{row[name]:z.2f}" for name in _COSTS)] for row in (*rows, totals)
    ]
    print_table(
        f"{case.name}, {loads} loads: optimal cost in CNY", ["day", *_COSTS[:-1], "shortfall kWh"], table
    )
    for number, solution in solutions.items():
        if not solution.feasible:
            say(f"Day {number} is not served in full: {'; '.join(map(str, solution.shortfalls()))}.")
    if case.provenance:
        say(case.provenance)


def _realized(
    case: Case, loads: str, numbers: list[int] | None, split: str | None, seed: int
) -> dict[int, Day]:
    """What happens on each day. Sampled days are those of the benchmark's first round with this seed."""
    allowed = case.days(split)
    for number in numbers or ():
        case.day(number)
        if number not in allowed:
            raise InputError(f"day {number} is not in the {split} split")
    if loads != "sampled":
        return {number: case.day(number, loads) for number in numbers or allowed}
    from ies_gym.agents.evaluation.benchmarking import episode_plan
    from ies_gym.env import DispatchEnv

    env, days = DispatchEnv(case, loads=loads, safety="penalty"), {}
    seeds = dict(episode_plan(allowed, loads, len(allowed), seed))
    for number in numbers or allowed:
        env.reset(seed=seeds[number], options={"day": number})
        days[number] = env.realized_day()
    return days


def _schedule_csv(days: Mapping[int, Day], solutions: Mapping[int, "Solution"]) -> str:
    from ies_gym.oracle import SCHEDULE

    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(["day", "hour", *SCHEDULE, *COLUMNS, "version"])
    for number, solution in solutions.items():
        for hour in range(1, HOURS + 1):
            values = [*solution.dispatch(hour).values(), *days[number].values[hour - 1].tolist()]
            writer.writerow([number, hour, *(round(value, 9) + 0.0 for value in values), SCHEDULE_VERSION])
    return text.getvalue()
