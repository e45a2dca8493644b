"""`ies-gym check`: what was read, and which days the plant cannot serve."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ies_gym.data import Case, Hub, InputError
from ies_gym.data.caveats import caveats
from ies_gym.data.files import check_outputs
from ies_gym.data.reader.notes import Clock, counted
from ies_gym.data.steps import HOURS
from ies_gym.data.timeseries import with_actuals

from .common import (
    DaysOption,
    EnvOption,
    JsonOption,
    SplitOption,
    StepOption,
    case_for_env,
    print_json,
    print_table,
    progress_bar,
    say,
    tell,
    tell_notes,
)

_DAYS_SHOWN = 20
_RANGE = ("min", "mean", "max")


def command(
    source: Annotated[
        str | None,
        typer.Argument(metavar="CASE", help="A built-in case, a case file (TOML) or a profile table."),
    ] = None,
    option: Annotated[str | None, typer.Option("--case", help="The same as CASE; by default, paper.")] = None,
    loads: Annotated[
        str | None, typer.Option("--loads", help="forecast or actual; by default, all that the case has.")
    ] = None,
    split: SplitOption = None,
    as_json: JsonOption = False,
    days: DaysOption = 1,
    step_minutes: StepOption = 60,
    env_id: EnvOption = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the plant's wiring, as PNG, SVG or PDF.")] = None,
) -> None:
    """Say what was read, and which days the plant cannot serve and why."""
    from ies_gym.data.load import read_case

    given = [name for name in (source, option) if name is not None] or ["paper"]
    if len(set(given)) > 1:
        raise InputError(f"two cases were given, {source!r} and {option!r}; give one")
    read, account = read_case(given[0], {})
    tell_notes(read, given[0])
    case, env_id = case_for_env(read, env_id, days, step_minutes)
    if plot is not None:
        _draw(case, plot)
    firsts, dates = case.first_days(days, split), case.profiles.dates
    if left_over := len(case.days(split)) - days * len(firsts):
        tell(f"note: {left_over} of the days fill no whole episode of {days} days, and are not checked")
    averaged = caveats(case, False, step_minutes)
    for note in averaged:
        tell(f"note: {note}")
    kinds = ["forecast", "actual"] if case.profiles.measured else ["forecast"]
    kinds = kinds if loads is None else [loads]
    report = {
        "case": case.name,
        "provenance": case.provenance,
        "digest": case.digest(),
        "days": len(case),
        "first_date": dates and dates[0],
        "last_date": dates and dates[-1],
        "currency": case.currency,
        "clocks": [clock._asdict() for clock in account.clocks],
        "columns": _columns(case if case.is_hub else read, account.origins),
        "notes": [*case.notes, *averaged],
        "capacities": dict(case.plant.capacities),
        **(_wiring(case.plant) if case.is_hub else {}),
        "env_id": env_id,
        "episode_days": days,
        "step_minutes": step_minutes,
        "split": split or "all",
        "days_checked": days * len(firsts),
        "loads": kinds,
        "infeasible_days": _infeasible_days(case, firsts, kinds, days, step_minutes),
    }
    if as_json:
        print_json(report)
    else:
        _print(report)


def _draw(case: Case, path: Path) -> None:
    from ies_gym.drawing.charts import check_figure_path, save_figure
    from ies_gym.drawing.wiring import wiring_figure

    check_outputs(check_figure_path(path), inputs=case.files)
    save_figure(wiring_figure(case), path)
    tell(f"wrote {path}")


def _wiring(hub: Hub) -> dict[str, Any]:
    parts = [
        {"name": name, "kind": section[:-1], **part.model_dump(exclude_defaults=True)}
        for section, name, part in hub.parts()
    ]
    return {"carriers": list(hub.carriers), "parts": parts}


def _columns(case: Case, origins: dict[str, str]) -> list[dict[str, Any]]:
    """Each column's origin and own step, and its range at that step."""
    described, series = [], with_actuals(case.plant.series)
    for name, values in case.profiles.columns().items():
        described.append(
            {
                "name": name,
                "origin": origins.get(name, "built in"),
                "unit": series[name].unit.replace("money", case.currency),
                "step_minutes": HOURS * 60 // values.shape[1],
                **{key: round(float(getattr(values, key)()), 6) for key in _RANGE},
            }
        )
    return described


def _infeasible_days(
    case: Case, firsts: tuple[int, ...], kinds: list[str], days: int, step_minutes: int
) -> list[dict[str, Any]]:
    """The days on which an episode leaves a balance open, each with its own hours."""
    from ies_gym.oracle import shortfalls

    found: dict[tuple[int, str], list[dict[str, Any]]] = {}
    questions = [(first, loads) for first in firsts for loads in kinds]
    with progress_bar("Checking") as update:
        for done, (first, loads) in enumerate(questions):
            update(done, len(questions))
            episode = case.day(first, loads, days=days, step_minutes=step_minutes)
            for short in shortfalls(case, episode):
                later, hour = divmod(short.hour - 1, HOURS)
                cause = case.kind.shortfall_cause(case.plant, episode, *short[:3])
                found.setdefault((first + later, loads), []).append(
                    short._asdict() | {"hour": hour + 1, "cause": cause}
                )
    return [
        {
            "day": number,
            "date": case.profiles.dates and case.profiles.dates[number - 1],
            "loads": loads,
            "shortfall_kwh": sum(short["kwh"] for short in shorts),
            "shortfalls": shorts,
        }
        for (number, loads), shorts in found.items()
    ]


def _figure(value: float, column: dict[str, Any]) -> str:
    """With enough digits to show a column of any size."""
    size = max(abs(column["min"]), abs(column["max"]))
    return f"{value:,.{1 if size >= 10 else 3 if size >= 0.1 or not size else 5}f}"


def _part_row(part: dict[str, Any]) -> list[str]:
    def shown(value: Any, unit: str = "") -> str:
        if isinstance(value, tuple):
            return f"[{', '.join(map(shown, value))}]"
        return value if isinstance(value, str) else f"{value:,.6g}{unit}"

    def ratios(side: str) -> str:
        return ", ".join(f"{carrier} x {shown(ratio)}" for carrier, ratio in part.get(side, {}).items())

    kind, size = part["kind"], part.get("capacity", part.get("limit", "no limit"))
    if kind == "converter":
        takes, gives = ratios("inputs"), ratios("outputs")
    else:
        takes = part["carrier"] * (kind == "store" or "sell" in part)
        gives = part["carrier"] * (kind != "market" or "buy" in part)
    label = kind + ", on or off" * part.get("committable", False)
    return [part["name"], label, takes, gives, shown(size, " kWh" if kind == "store" else " kW")]


def _print(report: dict[str, Any]) -> None:
    span = f", {report['first_date']} to {report['last_date']}" if report["first_date"] else ""
    say(f"{report['case']}: {counted(report['days'], 'day')}{span}")
    if report["provenance"]:
        say(report["provenance"])
    if "parts" in report:
        say(f"Carriers: {', '.join(report['carriers'])}\n")
        header = ["part", "kind", "takes", "gives", "size"]
        print_table("Parts", header, map(_part_row, report["parts"]), labels=4)
    else:
        say("Capacities: " + ", ".join(f"{name} {size:g}" for name, size in report["capacities"].items()))
    say("")
    rows = [
        [*(str(column[key]) for key in ("name", "origin", "unit", "step_minutes"))]
        + [_figure(column[key], column) for key in _RANGE]
        for column in report["columns"]
    ]
    print_table("Profiles", ["column", "from", "unit", "minutes", *_RANGE], rows, labels=3)
    for clock in report["clocks"]:
        say(f"Clock of {Clock(**clock)}")
    checked = counted(report["days_checked"], "day" if report["split"] == "all" else f"{report['split']} day")
    checked += f", in episodes of {report['episode_days']}" * (report["episode_days"] > 1)
    step = "hour" if report["step_minutes"] == 60 else f"{report['step_minutes']}-minute step"
    for loads in report["loads"]:
        days = [day for day in report["infeasible_days"] if day["loads"] == loads]
        if not days:
            say(f"\nWith {loads} loads, the plant serves every {step} of {checked}.")
            continue
        say(f"\nWith {loads} loads, the plant cannot serve {len(days):,} of {checked}:")
        for day in days[:_DAYS_SHOWN]:
            _print_day(day)
        if len(days) > _DAYS_SHOWN:
            say(f"  and {len(days) - _DAYS_SHOWN:,} more; --json lists every day and hour.")


def _print_day(day: dict[str, Any]) -> None:
    name = f"day {day['day']}" + (f" ({day['date']})" if day["date"] else "")
    for balance in dict.fromkeys((short["carrier"], short["kind"]) for short in day["shortfalls"]):
        hours = [short for short in day["shortfalls"] if (short["carrier"], short["kind"]) == balance]
        worst = max(hours, key=lambda short: short["kwh"])
        total = sum(short["kwh"] for short in hours)
        when = f"{len(hours)} hours, most in hour" if len(hours) > 1 else "hour"
        amount = f"{total:,.1f}" if total >= 1 else f"{total:.2g}"
        say(f"  {name}: {amount} kWh of {' '.join(balance)} in {when} {worst['hour']}:")
        say("    " + worst["cause"].replace("; ", ";\n    "))
