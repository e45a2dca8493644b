"""From a table and its settings to profiles."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..plant import Plant
from ..profiles import HOURS, PRICES, SERIES, Floats, Profiles
from ..tariff import time_of_use_prices
from .body import read_body
from .hours import whole_days
from .notes import Notes, some
from .numbers import read_numbers
from .quantities import converted, fixed_days
from .settings import ACTUALS, VALUE_COLUMNS, Columns, TableSettings
from .sources import open_source
from .timeline import read_timeline

if TYPE_CHECKING:
    from pandas import DataFrame


def _assembled(found: Mapping[str, Floats], days: int, dates: tuple[str, ...] | None) -> Profiles:
    def block(names: tuple[str, ...]) -> Floats:
        series = (found.get(name, found[name.removeprefix("actual_")]) for name in names)
        return np.stack([np.broadcast_to(values, (days, HOURS)) for values in series], axis=-1)

    measured = any(name in found for name in ACTUALS)
    return Profiles(block(SERIES), block(PRICES), block(ACTUALS) if measured else None, dates)


def _assume_missing(found: dict[str, Floats], unused: list[str], notes: Notes) -> None:
    if not any(name.endswith("_kw") for name in found):
        others = f"; not recognised: {some(unused, 12)}" if unused else ""
        raise InputError(
            f'no column holds a load{others}; name one, as in columns.electricity_kw = "My header"'
        )
    absent = [name for name in SERIES if name not in found and f"actual_{name}" not in found]
    for name in SERIES:
        if name in absent:
            found[name], notes.origins[name] = np.zeros(HOURS), "assumed 0"
        elif name not in found:
            found[name], notes.origins[name] = found[f"actual_{name}"], f"as actual_{name}"
            notes.warn(f"there is no forecast {name}: it was taken to equal actual_{name}")
    if absent:
        notes.warn(
            f"no column for {', '.join(absent)}: assumed 0; columns.{absent[0]} can name a column or a value"
        )
    for name, tariff in zip(PRICES, time_of_use_prices().T, strict=True):
        if name not in found:
            found[name], notes.origins[name] = tariff, "assumed: the built-in tariff"
            notes.warn(
                f"no column for {name}: assumed the built-in tariff, {tariff.min():g} to {tariff.max():g} "
                f"CNY; columns.{name} can name a column, a constant or 24 values"
            )
    unmeasured = [name for name in SERIES if f"actual_{name}" not in found and name not in absent]
    notes.origins |= {name: "as forecast" for name in ACTUALS if name not in found}
    if unmeasured and any(name in found for name in ACTUALS):
        notes.warn(f"no actual values for {', '.join(unmeasured)}: they happen as forecast")
    if unused:
        # Beside a missing column, one that was not recognised may be the very one.
        assumed = any(origin.startswith("assumed") for origin in notes.origins.values())
        (notes.warn if assumed else notes.tell)(f"columns not used: {some(unused, 12)}")


def read_table(
    origin: "Path | DataFrame", table: TableSettings, columns: Columns, plant: Plant, notes: Notes
) -> Profiles:
    """Read a CSV, TSV or XLSX file or a data frame, and record in `notes` what was done to it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, not values
        source = open_source(origin, table, columns, notes)
        body, unused = read_body(source, columns, notes)
    held = {name: body[name] for name in VALUE_COLUMNS if name in body}
    if not held:
        raise InputError("no column that is in use holds any value")
    timeline = read_timeline(body, table, notes)
    values = [
        converted(
            name,
            held[name],
            numbers,
            step=timeline.step,
            title_unit=source.header.unit,
            table=table,
            columns=columns,
            plant=plant,
            notes=notes,
        )
        for name, numbers in read_numbers(held, table.decimal, source.separator).items()
    ]
    days, hourly = whole_days(timeline, np.stack(values, axis=1), list(held.values()), table, notes)
    found = dict(zip(held, np.moveaxis(hourly, -1, 0), strict=True)) | fixed_days(columns, plant, notes)
    _assume_missing(found, unused, notes)
    return _assembled(
        found, len(days), tuple(map(timeline.day_name, days.tolist())) if timeline.dated else None
    )


def with_fixed_columns(profiles: Profiles, columns: Columns, plant: Plant, notes: Notes) -> Profiles:
    """Put constants and 24-hour values in place of columns of profiles that come from no table."""
    for name, settings in columns.items():
        if settings.values is None:
            raise InputError(f"columns.{name}: without a table in `profiles`, give one number or {HOURS}")
    if not columns:
        return profiles
    found = dict(zip(SERIES, np.moveaxis(profiles.forecast, -1, 0), strict=True))
    found |= zip(PRICES, np.moveaxis(profiles.prices, -1, 0), strict=True)
    fixed = fixed_days(columns, plant, notes)
    if profiles.actual is not None:
        for name, values in zip(SERIES, np.moveaxis(profiles.actual, -1, 0), strict=True):
            found[f"actual_{name}"] = fixed.get(name, values)
    return _assembled(found | fixed, len(profiles), profiles.dates)
