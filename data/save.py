"""Writing a case as files that load to the same case."""

import hashlib
import math
import os
import re
from collections.abc import Collection
from contextlib import suppress
from datetime import date, timedelta
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from .case import Case
from .case_file import LARGEST_CASE_FILE, later_settings, version_of
from .errors import InputError, errors_in
from .files import PathLike, check_outputs, write_text
from .forecasts import made_forecasts
from .load import offline_profiles, read_case
from .profiles import HOURS, Profiles
from .series import SERIES
from .text import decode, read_bytes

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


def _dates_run_on(profiles: Profiles) -> bool:
    if profiles.dates is None:
        return False
    first = date.fromisoformat(profiles.dates[0])
    return all(day == str(first + timedelta(days)) for days, day in enumerate(profiles.dates))


def table_text(profiles: Profiles, without: Collection[str] = ()) -> str:
    """The profiles as CSV, to the last digit, at their finest step. Days with jumps between are numbered."""
    columns = {name: values for name, values in profiles.columns().items() if name not in without}
    steps = math.lcm(*(values.shape[1] for values in columns.values()))
    clock = [divmod(minute, 60) for minute in range(0, HOURS * 60, HOURS * 60 // steps)]
    days = range(1, len(profiles) + 1)
    if profiles.dates is not None and _dates_run_on(profiles):
        header = "timestamp"
        times = [f"{day} {hour:02}:{minute:02}" for day in profiles.dates for hour, minute in clock]
    elif steps == HOURS:
        header, times = "day,hour", [f"{day},{hour + 1}" for day in days for hour in range(HOURS)]
    else:
        header, times = "day,time", [f"{day},{hour:02}:{minute:02}" for day in days for hour, minute in clock]
    rows = np.stack(
        [each.repeat(steps // each.shape[1], axis=1).ravel() for each in columns.values()], axis=1
    )
    lines = [",".join([time, *map(repr, row)]) for time, row in zip(times, rows.tolist(), strict=True)]
    return "\n".join([",".join([header, *columns]), *lines]) + "\n"


def case_table_text(case: Case) -> str:
    """A case's table. Forecasts that loading makes are left to it, so that they follow `published_hour`."""
    text = table_text(case.profiles, without=made_forecasts(case))
    if case.forecast is not None and case.profiles.actual is None:
        for name in SERIES:  # under its plain name, a column would be taken as measured
            text = text.replace(f",{name}", f",forecast_{name}", 1)
    return text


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

    target, version = check_saving(case, path), version_of(case)
    settings = day_settings(case) | later_settings(case)
    if case.shortfall_price is not None:
        settings["shortfall_price"] = float(case.shortfall_price)
    settings |= case.plant.lean_dump() if version == 1 else case.plant.model_dump()
    settings["forecast_error"] = case.forecast_error.model_dump()
    base = _built_in_base(case, settings)
    source = {"base": base} if base else {"profiles": _write_table(case_table_text(case), target)}
    write_text(target, tomli_w.dumps({"version": version, "name": case.name, **source, **settings}))
    return target
