"""`ies-gym check`: what was read, and which days the plant cannot serve."""

from typing import Annotated, Any

import typer

from ies_gym.data import PRICES, SERIES, Case, InputError

from .common import JsonOption, SplitOption, print_json, print_table, progress_bar, say, tell

_DAYS_SHOWN = 20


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
) -> None:
    """Say what was read, and which days the plant cannot serve and why."""
    from ies_gym.data.load import read_case

    given = [name for name in (source, option) if name is not None] or ["paper"]
    if len(set(given)) > 1:
        raise InputError(f"two cases were given, {source!r} and {option!r}; give one")
    case, account = read_case(given[0], {})
    for note in case.notes:
        tell(f"note: {note}")
    days, dates = case.days(split), case.profiles.dates
    kinds = ["forecast"] if case.profiles.actual is None else ["forecast", "actual"]
    kinds = kinds if loads is None else [loads]
    report = {
        "case": case.name,
        "provenance": case.provenance,
        "digest": case.digest(),
        "days": len(case),
        "first_date": dates and dates[0],
        "last_date": dates and dates[-1],
        "columns": _columns(case, account.origins),
        "notes": list(case.notes),
        "capacities": case.plant.capacities.model_dump(),
        "split": split or "all",
        "days_checked": len(days),
        "loads": kinds,
        "infeasible_days": _infeasible_days(case, days, kinds),
    }
    if as_json:
        print_json(report)
    else:
        _print(report)


def _columns(case: Case, origins: dict[str, str]) -> list[dict[str, Any]]:
    profiles = case.profiles
    blocks = [(SERIES, profiles.forecast), (PRICES, profiles.prices)]
    if profiles.actual is not None:
        blocks.append((tuple(f"actual_{name}" for name in SERIES), profiles.actual))
    return [
        {
            "name": name,
            "origin": origins.get(name, "built in"),
            "min": round(float(values.min()), 6),
            "mean": round(float(values.mean()), 6),
            "max": round(float(values.max()), 6),
        }
        for names, block in blocks
        for name, values in zip(names, block.T, strict=True)
    ]


def _infeasible_days(case: Case, days: tuple[int, ...], kinds: list[str]) -> list[dict[str, Any]]:
    from ies_gym.data.limits import shortfall_cause
    from ies_gym.oracle import SolverError, solve

    found = []
    questions = [(number, loads) for number in days for loads in kinds]
    with progress_bar("Solving") as update:
        for done, (number, loads) in enumerate(questions):
            update(done, len(questions))
            day = case.day(number, loads)
            solution = solve(case, day)
            if solution.feasible:
                continue
            try:
                solve(case, day, strict=True)
                continue  # a low shortfall price made it cheaper to leave a balance open
            except SolverError:
                pass
            shortfalls = [
                short._asdict() | {"cause": shortfall_cause(case.plant, day, *short[:3])}
                for short in solution.shortfalls()
            ]
            found.append(
                {
                    "day": number,
                    "date": case.profiles.dates and case.profiles.dates[number - 1],
                    "loads": loads,
                    "shortfall_kwh": solution.shortfall_kwh,
                    "shortfalls": shortfalls,
                }
            )
    return found


def _print(report: dict[str, Any]) -> None:
    from ies_gym.data.reader.notes import counted

    span = f", {report['first_date']} to {report['last_date']}" if report["first_date"] else ""
    say(f"{report['case']}: {counted(report['days'], 'day')}{span}")
    if report["provenance"]:
        say(report["provenance"])
    say("Capacities: " + ", ".join(f"{name} {size:g}" for name, size in report["capacities"].items()) + "\n")
    rows = [
        [column["name"], column["origin"]]
        + [f"{column[key]:,.{1 if column['name'].endswith('_kw') else 3}f}" for key in ("min", "mean", "max")]
        for column in report["columns"]
    ]
    print_table("Profiles", ["column", "from", "min", "mean", "max"], rows, labels=2)
    checked = counted(report["days_checked"], "day" if report["split"] == "all" else f"{report['split']} day")
    for loads in report["loads"]:
        days = [day for day in report["infeasible_days"] if day["loads"] == loads]
        if not days:
            say(f"\nWith {loads} loads, the plant serves every hour of {checked}.")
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
        say(f"  {name}: {amount} kWh of {' '.join(balance)} in {when} {worst['hour']}: {worst['cause']}")
