"""From a table and its settings to profiles."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..plant import Plant
from ..profiles import Profiles
from ..series import DECLARED, PRICES, SERIES, TABLE_COLUMNS
from ..steps import HOURS, Floats, at_step
from ..tariff import time_of_use_prices
from .body import Column, read_body
from .dates import Ints
from .extras import is_extra, left_out_if_faulty
from .hours import whole_days
from .money import IN_CNY, Money
from .notes import Notes, some
from .numbers import read_numbers
from .quantities import Site, converted, fixed_days
from .settings import VALUE_COLUMNS, Columns, TableSettings
from .sources import open_source
from .timeline import read_timeline
from .vocabulary import FORECAST_WORDS

if TYPE_CHECKING:
    from pandas import DataFrame


def _coarsest(values: Floats) -> Floats:
    """A column of shape (days, steps) at the longest step that loses nothing."""
    per_hour = values.shape[1] // HOURS
    for length in range(per_hour, 1, -1):
        if per_hour % length == 0 and not np.ptp(values.reshape(-1, length), axis=1).any():
            return values[:, ::length]
    return values


def _assembled(
    found: Mapping[str, Floats], hourly: Mapping[str, Floats], days: int, dates: tuple[str, ...] | None
) -> Profiles:
    """Profiles from columns for one day or for all. `hourly` has means that are to stand to the last bit."""
    finest = {name: _coarsest(np.broadcast_to(each, (days, each.shape[-1]))) for name, each in found.items()}
    means = {name: hourly.get(name, at_step(name, each, 60)) for name, each in finest.items()}
    profiles = Profiles.of(means, dates)
    return replace(profiles, more={DECLARED[name].actual: finest[name] for name in SERIES} | finest)


def _complete(
    found: dict[str, Floats], hourly: dict[str, Floats], unused: list[str], site: Site, notes: Notes
) -> None:
    """Stand in for the columns that every case needs."""
    if not any(TABLE_COLUMNS[name].kind == "load" for name in found):
        others = f"; not recognised: {some(unused, 12)}" if unused else ""
        raise InputError(
            f'no column holds a load{others}; name one, as in columns.electricity_kw = "My header"'
        )
    for name, series in DECLARED.items():
        if name not in found and series.actual in found:
            notes.given[name] = "measured"
            notes.lacks_forecast(name)
            found[name], notes.origins[name] = found[series.actual], notes.origins[series.actual]
            if series.actual in hourly:
                hourly[name] = hourly[series.actual]
            if series.kind == "price":
                del found[series.actual], notes.origins[series.actual]
            else:
                notes.origins[name] = f"as {series.actual}"
        elif series.actual in found:
            notes.given[name] = "both"
    absent = [name for name in SERIES if name not in found]
    for name in absent:
        found[name], notes.origins[name] = np.zeros(HOURS), "assumed 0"
    if absent:
        notes.warn(
            f"no column for {', '.join(absent)}: assumed 0; columns.{absent[0]} can name a column or a value"
        )
    for name, tariff in zip(PRICES, time_of_use_prices().T, strict=True):
        if name not in found:
            tariff *= IN_CNY.worth(site.money, f"the built-in tariff, which stands in for {name},")
            found[name], notes.origins[name] = tariff, "assumed: the built-in tariff"
            notes.warn(
                f"no column for {name}: assumed the built-in tariff, {tariff.min():.3g} to "
                f"{tariff.max():.3g} {site.money.currency}; columns.{name} can name a column, a "
                "constant or 24 values"
            )
    for name in found.keys() & DECLARED.keys():
        notes.given.setdefault(name, "constant")
    measurable = {name: DECLARED[name].actual for name in SERIES}
    unmeasured = [name for name, actual in measurable.items() if actual not in found and name not in absent]
    if site.forecasts:
        unmeasured = [name for name in unmeasured if notes.given[name] == "forecast"]
    notes.origins |= {actual: "as forecast" for actual in measurable.values() if actual not in found}
    if unmeasured and (site.forecasts or any(actual in found for actual in measurable.values())):
        notes.warn(f"no actual values for {', '.join(unmeasured)}: they happen as forecast")
    if unused:
        # Beside a missing column, one that was not recognised may be the very one.
        assumed = any(origin.startswith("assumed") for origin in notes.origins.values())
        (notes.warn if assumed else notes.tell)(f"columns not used: {some(unused, 12)}")


def _check_like_stand_in(name: str, column: Column, columns: Columns) -> None:
    """A sale price may well need the scale or unit that the purchase price was given."""
    stand_in = TABLE_COLUMNS[name].absent or ""
    other = columns.get(stand_in)
    if other is None or other.values is not None or TABLE_COLUMNS[name].name in columns:
        return
    if other.scale is not None or (other.unit and not column.meaning.unit):
        raise InputError(
            f"{stand_in} was given a scale or unit; set columns.{name} = {column.label}, with its own"
        )


def read_table(
    origin: "Path | DataFrame",
    table: TableSettings,
    columns: Columns,
    plant: Plant,
    notes: Notes,
    money: Money = IN_CNY,
    stated: Mapping[str, Money] | None = None,
    forecasts: bool = False,
) -> Profiles:
    """Read a CSV, TSV or XLSX file or a data frame, and record in `notes` what was done to it."""
    site = Site(columns, plant, money, stated or {}, forecasts)
    notes.files += [origin] if isinstance(origin, Path) else []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, not values
        source = open_source(origin, table, columns, notes)
        body, unused = read_body(source, columns, notes)
    held = {name: body[name] for name in VALUE_COLUMNS if name in body}
    extras = [name for name in held if is_extra(name, held) and name not in columns]
    if len(extras) == len(held):
        raise InputError("no column that is in use holds any value")
    timeline = read_timeline(body, table, notes)

    def read(chosen: Mapping[str, Column]) -> tuple[Ints, Floats]:
        values = [
            converted(
                name,
                held[name],
                numbers,
                step=timeline.step,
                title_unit=source.header.unit,
                table=table,
                site=site,
                notes=notes,
            )
            for name, numbers in read_numbers(chosen, table.decimal, source.separator).items()
        ]
        return whole_days(timeline, np.stack(values, axis=1), list(chosen.values()), table, notes)

    needed = {name: column for name, column in held.items() if name not in extras}
    days, block = read(needed)
    found = dict(zip(needed, np.moveaxis(block.reshape(len(days), -1, len(needed)), -1, 0), strict=True))
    hourly = dict(zip(needed, np.moveaxis(block.mean(axis=2), -1, 0), strict=True))
    for name in extras:
        with left_out_if_faulty(name, True, notes):
            _check_like_stand_in(name, held[name], columns)
            own_days, block = read({name: held[name]})
            if not np.isin(days, own_days).all():
                raise InputError(f"it has gaps; to drop their days, set columns.{name} = {held[name].label}")
            found[name] = block[np.isin(own_days, days)].reshape(len(days), -1)
    for name in found.keys() & DECLARED.keys():
        notes.given[name] = "forecast" if held[name].meaning.words & FORECAST_WORDS else "plain"
    found |= fixed_days(site, notes)
    _complete(found, hourly, unused, site, notes)
    dates = tuple(map(timeline.day_name, days.tolist())) if timeline.dated else None
    return _assembled(found, hourly, len(days), dates)


def with_fixed_columns(
    profiles: Profiles,
    columns: Columns,
    plant: Plant,
    notes: Notes,
    money: Money = IN_CNY,
    stated: Mapping[str, Money] | None = None,
) -> Profiles:
    """Put constants and 24-hour values in place of columns of profiles that come from no table."""
    for name, settings in columns.items():
        if settings.values is None:
            raise InputError(f"columns.{name}: without a table in `profiles`, give one number or {HOURS}")
    if not columns:
        return profiles
    fixed = fixed_days(Site(columns, plant, money, stated or {}), notes)
    notes.given |= {name: "constant" for name in fixed if name in DECLARED}
    found, hourly = profiles.columns(), replace(profiles, more={}).columns()
    for name in fixed.keys() & DECLARED.keys():
        actual = DECLARED[name].actual
        if found.pop(actual, None) is not None and name in SERIES:
            fixed.setdefault(actual, fixed[name])
    hourly = {name: values for name, values in hourly.items() if name not in fixed}
    return _assembled(found | fixed, hourly, len(profiles), profiles.dates)
