"""`ies-gym solve`."""

import csv
import io
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ies_gym import ENV_ID_V1
from ies_gym.data import COLUMNS, LOADS, Case, Day, InputError
from ies_gym.data.errors import check_choice, naming_day
from ies_gym.data.files import check_outputs, write_text
from ies_gym.data.steps import steps_per_day

from .common import (
    CaseOption,
    DaysOption,
    EnvOption,
    JsonOption,
    LoadsOption,
    SeedOption,
    SplitOption,
    StepOption,
    json_header,
    labelled_progress,
    open_case,
    partial_path,
    print_json,
    print_table,
    say,
    tell,
)

if TYPE_CHECKING:
    from ies_gym.oracle import Solution

SCHEDULE_VERSION = 1
SCHEDULE_VERSION_V1 = 2
_COSTS = ("direct", "emission", "penalty", "total", "shortfall_kwh")
_EPISODES_SHOWN, _SHORTFALLS_SHOWN = 10, 2


def command(
    source: CaseOption = "paper",
    loads: LoadsOption = "forecast",
    numbers: Annotated[
        list[int] | None,
        typer.Option("--day", help="Only this day, or the episode from it. Repeat it for several."),
    ] = None,
    split: SplitOption = None,
    days: DaysOption = 1,
    step_minutes: StepOption = 60,
    env_id: EnvOption = None,
    seed: SeedOption = 0,
    out: Annotated[Path | None, typer.Option(help="Write the schedule as CSV.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Find the exact optimum of each day, or of each episode of several."""
    from ies_gym.simulator import choose_env

    check_choice("loads", loads, LOADS)
    case = open_case(source)
    check_outputs(out, inputs=case.files)
    env_id = choose_env(case, env_id, days, step_minutes)
    if not (v1 := env_id == ENV_ID_V1):
        ignored, case = case.v1_columns, case.for_v0()
        if ignored:
            tell(f"note: {env_id} ignores {', '.join(ignored)}; {ENV_ID_V1} uses them")
    firsts = _first_days(case, numbers, days, split)
    left_over = [] if numbers else _left_over(case, days, split)
    if left_over:
        tell(f"note: {len(left_over)} of the days fill no whole episode of {days} days, and are left out")
    if loads == "sampled":
        episodes = _sampled(case, firsts, split, seed, env_id, days, step_minutes)
    else:
        episodes = {first: case.day(first, loads, days=days, step_minutes=step_minutes) for first in firsts}
    solutions: dict[int, Solution] = {}

    def show_and_save(partial: bool) -> None:
        if as_json:
            header = json_header(case, SCHEDULE_VERSION_V1 if v1 else SCHEDULE_VERSION) | {"loads": loads}
            if v1:
                header |= {"env_id": env_id, "episode_days": days, "step_minutes": step_minutes}
                header |= {"currency": case.currency, "left_over_days": left_over}
            header |= {"partial": True} if partial else {}
            print_json(header | _results(solutions, (*_COSTS, "bound") if v1 else _COSTS))
        else:
            timing = f", {days}-day episodes" * (days > 1) + f", {step_minutes}-minute steps" * (
                step_minutes < 60
            )
            title = f"{case.name}, {loads} loads{timing}: optimal cost in {case.currency}"
            _print_costs("Partial: " * partial + title, solutions)
            _print_shortfalls(solutions, days)
            if case.provenance:
                say(case.provenance)
        if out is not None:
            done = {first: episodes[first] for first in solutions}
            rows = _v1_rows(case, done, solutions) if v1 else _v0_rows(done, solutions)
            write_text(path := partial_path(out) if partial else out, _csv(rows))
            tell(f"wrote {path}")

    try:
        _solve(case, episodes, solutions)
    except Exception:
        if solutions:
            show_and_save(partial=True)
        raise
    show_and_save(partial=False)


def _first_days(case: Case, numbers: list[int] | None, days: int, split: str | None) -> Sequence[int]:
    possible = case.first_days(days, split, overlapping=True)
    for number in numbers or ():
        case.day(number, days=days)
        if number not in case.days(split):
            raise InputError(f"day {number} is not in the {split} split")
        if number not in possible:
            raise InputError(f"{days} days from day {number} leave the split, or span a jump in the dates")
    return numbers or case.first_days(days, split)


def _left_over(case: Case, days: int, split: str | None) -> list[int]:
    covered = {first + later for first in case.first_days(days, split) for later in range(days)}
    return [number for number in case.days(split) if number not in covered]


def _sampled(
    case: Case, firsts: Sequence[int], split: str | None, seed: int, env_id: str, days: int, step_minutes: int
) -> dict[int, Day]:
    """What happens in each episode: the same as in the benchmark's first round with this seed."""
    from ies_gym.agents.evaluation.running.benchmarking import episode_plan
    from ies_gym.env import env_for
    from ies_gym.tasks import TASKS

    seeds: dict[int, int] = {}
    for overlapping in (True, False):  # the benchmark has only the consecutive ones
        possible = case.first_days(days, split, overlapping=overlapping)
        seeds.update(episode_plan(possible, "sampled", len(possible), seed))
    paper_day = TASKS["PaperDay"]
    if case.digest() == paper_day.load().digest():
        scored = {(one.day, one.seed) for one in paper_day.episodes(case)}
        if any((first, seeds[first]) in scored for first in firsts):
            tell("note: PaperDay is scored on these draws; for episodes to learn from, use `demonstrations`")
    env, episodes = env_for(case, env_id, days, step_minutes, loads="sampled", safety="penalty"), {}
    for first in firsts:
        env.reset(seed=seeds[first], options={"day": first})
        episodes[first] = env.realized_day()
    return episodes


def _solve(case: Case, episodes: Mapping[int, Day], solutions: dict[int, "Solution"]) -> None:
    """Fill `solutions`, which so keeps what is done when a solve fails."""
    from ies_gym.oracle import solve

    with labelled_progress() as update:

        def searching(best: float, bound: float) -> None:
            if isfinite(best - bound):
                update(f"best {best:,.2f}, bound {bound:,.2f}", len(solutions), len(episodes))

        for first, day in episodes.items():
            update("solving", len(solutions), len(episodes))
            with naming_day(first):
                solutions[first] = solve(case, day, progress=searching)


def _totals(solutions: Collection["Solution"], names: Sequence[str]) -> dict[str, float]:
    return {name: sum(getattr(one, name) for one in solutions) for name in names}


def _results(solutions: Mapping[int, "Solution"], names: Sequence[str]) -> dict[str, Any]:
    details = [
        {"day": first, **_totals([one], names)}
        | {"shortfalls": [short._asdict() for short in one.shortfalls()], "unproven": one.unproven}
        for first, one in solutions.items()
    ]
    return {**_totals(solutions.values(), names), "days": details}


def _print_costs(title: str, solutions: Mapping[int, "Solution"]) -> None:
    unproven = any(one.unproven for one in solutions.values())
    names = [*_COSTS[:-1], *["bound"] * unproven, _COSTS[-1]]
    groups = {str(first): [one] for first, one in solutions.items()} | {"all": list(solutions.values())}
    table = [
        [label, *(f"{value:z.2f}" for value in _totals(group, names).values())]
        for label, group in groups.items()
    ]
    print_table(title, ["day", *names[:-1], "shortfall kWh"], table)
    if unproven:
        say("The search reached its limit: the optimum lies between the bound and the total.")


def _print_shortfalls(solutions: Mapping[int, "Solution"], days: int) -> None:
    short = {first: one.shortfalls() for first, one in solutions.items() if not one.feasible}
    for first, found in list(short.items())[:_EPISODES_SHOWN]:
        what = f"Day {first}" if days == 1 else f"The episode from day {first}"
        more = [f"and {len(found) - _SHORTFALLS_SHOWN} more"] * (len(found) > _SHORTFALLS_SHOWN)
        say(f"{what} is not served in full: {'; '.join([*map(str, found[:_SHORTFALLS_SHOWN]), *more])}.")
    if len(short) > _EPISODES_SHOWN:
        say(f"Nor are {len(short) - _EPISODES_SHOWN} more.")
    if short:
        say("--json lists every shortfall, and `ies-gym check` gives their causes.")


def _v0_rows(episodes: Mapping[int, Day], solutions: Mapping[int, "Solution"]) -> Iterator[dict[str, float]]:
    for number, day in episodes.items():
        for hour, given in enumerate(day.values.tolist(), 1):
            row = {"day": number, "hour": hour, **solutions[number].dispatch(hour)}
            yield row | dict(zip(COLUMNS, given, strict=True)) | {"version": SCHEDULE_VERSION}


def _v1_rows(
    case: Case, episodes: Mapping[int, Day], solutions: Mapping[int, "Solution"]
) -> Iterator[dict[str, float]]:
    for first, day in episodes.items():
        given = day.columns(case.plant)
        for row in range(day.steps):
            later, within = divmod(row, steps_per_day(day.step_minutes))
            hour, minute = divmod(within * day.step_minutes, 60)
            dispatch = solutions[first].dispatch(row + 1)
            yield (
                {"episode": first, "step": row + 1, "day": first + later, "hour": hour + 1, "minute": minute}
                | dispatch
                | {"chp_on": int(dispatch.get("chp_on", 1)), "vented_heat": dispatch.get("vented_heat", 0.0)}
                | {name: float(values[row]) for name, values in given.items()}
                | {"step_minutes": day.step_minutes, "version": SCHEDULE_VERSION_V1}
            )


def _csv(rows: Iterable[Mapping[str, float]]) -> str:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    for count, row in enumerate(rows):
        if not count:
            writer.writerow(row)
        writer.writerow(value if isinstance(value, int) else round(value, 9) + 0.0 for value in row.values())
    return text.getvalue()
