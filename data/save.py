"""Writing a case as files that load to the same case."""

import hashlib
import os
from datetime import date, timedelta
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from .case import Case
from .case_file import VERSION
from .errors import InputError
from .files import PathLike, check_writable, write_text
from .load import offline_profiles
from .profiles import COLUMNS, HOURS, Profiles
from .reader.settings import ACTUALS


def check_case_path(path: PathLike) -> Path:
    """Fail now if a case file could not be written to `path`, or would not load from there."""
    target = check_writable(path)
    if target.suffix.lower() != ".toml":
        raise InputError(f"{target}: a case file's name must end in .toml")
    return target


def _same(one: Profiles, other: Profiles) -> bool:
    return all(
        np.array_equal(getattr(one, part), getattr(other, part))
        for part in ("forecast", "prices", "actual", "dates")
    )


def _dates_run_on(profiles: Profiles) -> bool:
    if profiles.dates is None:
        return False
    first = date.fromisoformat(profiles.dates[0])
    return all(day == str(first + timedelta(days)) for days, day in enumerate(profiles.dates))


def table_text(profiles: Profiles) -> str:
    """The profiles as CSV, to the last digit. Days that do not follow each other are numbered."""
    blocks = [profiles.forecast, profiles.prices, *([] if profiles.actual is None else [profiles.actual])]
    values = np.concatenate(blocks, axis=-1)
    if profiles.dates is not None and _dates_run_on(profiles):
        header, times = (
            "timestamp",
            [f"{day} {hour:02}:00" for day in profiles.dates for hour in range(HOURS)],
        )
    else:
        header = "day,hour"
        times = [f"{day + 1},{hour + 1}" for day in range(len(profiles)) for hour in range(HOURS)]
    lines = [",".join([header, *(COLUMNS + ACTUALS)[: values.shape[-1]]])]
    for time, row in zip(times, values.reshape(len(times), -1).tolist(), strict=True):
        lines.append(",".join([time, *map(repr, row)]))
    return "\n".join(lines) + "\n"


def _write_table(profiles: Profiles, case_file: Path) -> str:
    """Write the table under a name taken from its content, so that no other file is ever replaced."""
    text = table_text(profiles)
    stem = f"{case_file.stem}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"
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


def save_case(case: Case, path: PathLike) -> Path:
    """Write a case file that loads to a case with the same digest, name and provenance, and return its path.

    Built-in profiles are named as the file's `base`. Others go into a new table beside it, so move the
    two together. An existing file at `path` is replaced; no table ever is.
    """
    import tomli_w

    target = check_case_path(path)
    base = next((name for name, known in offline_profiles().items() if _same(known, case.profiles)), None)
    settings: dict[str, Any] = {"version": VERSION, "name": case.name}
    settings |= {"base": base} if base else {"profiles": _write_table(case.profiles, target)}
    settings |= day_settings(case)
    if case.shortfall_price is not None:
        settings["shortfall_price"] = float(case.shortfall_price)
    settings |= case.plant.lean_dump() | {"forecast_error": case.forecast_error.model_dump()}
    write_text(target, tomli_w.dumps(settings))
    return target
