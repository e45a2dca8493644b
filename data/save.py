"""Writing a case as files that load to the same case."""

import csv
import hashlib
import io
import math
import os
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from datetime import date, timedelta
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from .case import Case
from .case_file import LARGEST_CASE_FILE, later_settings
from .errors import InputError, errors_in
from .files import PathLike, check_outputs, write_text
from .forecasts import made_forecasts
from .load import offline_profiles, read_case
from .reader.vocabulary import parse_header
from .steps import HOURS
from .text import decode, read_bytes
from .timeseries import Timeseries, with_actuals

_STRING_OR_COMMENT = re.compile(
    r'''"""(?:\\.|[^\\])*?"{3,5}|'{3}.*?'{3,5}|"(?:\\.|[^\\"\n])*"|'[^'\n]*'|(#)''', re.DOTALL
)


def _has_comments(path: Path) -> bool:
    with errors_in(path):
        return any(_STRING_OR_COMMENT.findall(decode(read_bytes(path, LARGEST_CASE_FILE))[0]))


def check_case_path(path: PathLike) -> Path:
    """Fail now if a case file could not be written to `path`, or would not load from there."""
    check_outputs(path)
    target = Path(path)
    if target.suffix.lower() != ".toml":
        raise InputError(f"{target}: a case file's name must end in .toml")
    return target


def check_saving(case: Case, path: PathLike) -> Path:
    """Fail now if `save_case` would, since saving to `path` would lose a table or someone's comments."""
    target = check_case_path(path)
    check_outputs(target, inputs=[file for file in case.files if file.suffix.lower() != ".toml"])
    if target.is_file() and target.stat().st_size:
        if (real := target.resolve()).suffix.lower() != ".toml":
            raise InputError(f"{target}: cannot write: it leads to {real}, which is no case file")
        if _has_comments(target):
            raise InputError(f"{target}: cannot write: its comments would be lost; give another name")
    return target


def _dates_run_on(profiles: Timeseries) -> bool:
    if profiles.dates is None:
        return False
    first = date.fromisoformat(profiles.dates[0])
    return all(day == str(first + timedelta(days)) for days, day in enumerate(profiles.dates))


def table_text(
    profiles: Timeseries, without: Collection[str] = (), units: Mapping[str, str] | None = None
) -> str:
    """The profiles as CSV, to the last digit, at their finest step. Days with jumps between are numbered."""
    columns = {name: values for name, values in profiles.columns().items() if name not in without}
    steps = math.lcm(HOURS, *(values.shape[1] for values in columns.values()))
    clock = [divmod(minute, 60) for minute in range(0, HOURS * 60, HOURS * 60 // steps)]
    days = range(1, len(profiles) + 1)
    if profiles.dates is not None and _dates_run_on(profiles):
        header = "timestamp"
        times = [f"{day} {hour:02}:{minute:02}" for day in profiles.dates for hour, minute in clock]
    elif steps == HOURS:
        header, times = "day,hour", [f"{day},{hour + 1}" for day in days for hour in range(HOURS)]
    else:
        header, times = "day,time", [f"{day},{hour:02}:{minute:02}" for day in days for hour, minute in clock]
    rows = np.array([each.repeat(steps // each.shape[1], axis=1).ravel() for each in columns.values()])
    names = [f"{name} ({units[name]})" if units and name in units else name for name in columns]
    # The space keeps a spreadsheet from taking a name for a formula, and the reader passes over it.
    names = [f" {name}" if name[0] in "=+-@" else name for name in names]
    csv.writer(head := io.StringIO(), lineterminator="").writerow([*header.split(","), *names])
    values = rows.reshape(len(columns), len(times)).T.tolist()
    lines = [",".join([time, *map(repr, row)]) for time, row in zip(times, values, strict=True)]
    return "\n".join([head.getvalue(), *lines]) + "\n"


def hub_column_settings(case: Case) -> dict[str, Any]:
    """The entries of `[columns]` that go with `hub_table_text`."""
    return {name: case.profiles.columns()[name][0].tolist() for name in _repeated_days(case)}


def _repeated_days(case: Case) -> list[str]:
    """A hub's columns that repeat one hourly day, and that in a table would be given a made forecast."""
    held = case.profiles.columns()
    return [
        name
        for name, series in (case.plant.series.items() if case.forecast else ())
        if series.actual not in held and held[name].shape[1] == HOURS and (held[name] == held[name][0]).all()
    ]


def hub_table_text(case: Case) -> str:
    """A hub's table. Forecasts that loading makes are left to it, so that they follow `published_hour`."""
    profiles, without = case.profiles, [*made_forecasts(case), *_repeated_days(case)]
    held = profiles.columns()
    # Alone under its plain name, a column would be taken as measured.
    unpublished = [one for one in case.plant.series.values() if not one.published and one.name not in without]
    twins = {one.actual: held[one.name] for one in unpublished if case.forecast}
    # Under a name such as `load_mw`, the values would be converted once more.
    units = {
        name: one.unit.replace("money", case.currency)
        for name, one in with_actuals(case.plant.series).items()
        if one.unit and parse_header(name).unit.lower() not in ("", one.unit.lower())
    }
    return table_text(profiles.with_columns(held | twins | held), without, units)


def _write_table(text: str, case_file: Path) -> str:
    """Write the table under a name taken from its content, so that no other file is ever replaced."""
    stem = f"{case_file.stem[:60]}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"
    names = (case_file.with_name(f"{stem}-{copy}.csv" if copy else f"{stem}.csv") for copy in count())
    table = next(
        name
        for name in names
        if not os.path.lexists(name) or (name.is_file() and name.read_bytes() == text.encode())
    )
    write_text(table, text)
    return table.name


def day_settings(case: Case) -> dict[str, Any]:
    """The keys that describe the case's days, with any dates that `table_text` leaves out."""
    weights = "equal" if case.day_weights is None else case.weights.tolist()
    settings: dict[str, Any] = {"provenance": case.provenance, "day_weights": weights}
    if case.profiles.dates is not None and not _dates_run_on(case.profiles):
        settings["dates"] = list(case.profiles.dates)
    if case.splits is not None:
        settings["splits"] = {name: [list(one) for one in ranges] for name, ranges in case.splits.items()}
    return settings


def _built_in_base(case: Case, settings: dict[str, Any]) -> str | None:
    """The built-in case that these settings turn into `case`."""
    columns = case.profiles.columns()
    for name, profiles in offline_profiles().items():
        if (len(profiles), profiles.dates) == (len(case), case.profiles.dates):
            with suppress(InputError):
                built = read_case(name, settings)[0]
                found = built.profiles.columns()
                if built.digest() == case.digest() and all(
                    np.array_equal(found.get(column, ()), values) for column, values in columns.items()
                ):
                    return name
    return None


def save_case(case: Case, path: PathLike) -> Path:
    """Write a case file that loads to a case with the same digest, name and provenance, and return its path.

    Built-in profiles are named as the file's `base`. Others go into a new table beside it, so move the
    two together. An existing case file at `path` is replaced, unless it has comments; no table ever is.
    """
    import tomli_w

    target, version = check_saving(case, path), case.format_version
    settings = day_settings(case) | later_settings(case)
    if (price := case.shortfall_price) is not None:
        settings["shortfall_price"] = dict(price) if isinstance(price, Mapping) else float(price)
    settings |= case.kind.plant_settings(case)
    settings["forecast_error"] = dict(case.forecast_error)
    source: dict[str, Any] = {"base": _built_in_base(case, settings)}
    if source["base"] is None:
        source = {"profiles": _write_table(case.kind.table_text(case), target)}
        if columns := case.kind.column_settings(case):
            settings["columns"] = columns
    write_text(target, tomli_w.dumps({"version": version, "name": case.name, **source, **settings}))
    return target
