"""From a case's tables and their settings to profiles."""

import gc
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError, errors_in
from ..profiles import Profiles
from ..series import DECLARED, PRICES, SERIES, TABLE_COLUMNS
from ..steps import HOURS, Floats, at_step
from ..tariff import time_of_use_prices
from . import doubts
from .join import join
from .money import IN_CNY
from .notes import Notes, some
from .parts import Opened, Reading, Request, open_part, read_part, requests
from .quantities import Site, fixed_days
from .settings import Columns, TableSettings
from .sizes import check_together
from .words import FORECAST_WORDS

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


def _twins(names: Mapping[str, object]) -> set[str]:
    return {TABLE_COLUMNS[name].actual for name in names if name in DECLARED} & TABLE_COLUMNS.keys()


def _settled(columns: Columns) -> set[str]:
    """The columns that no table is to give."""
    fixed = {name: entry for name, entry in columns.items() if entry.values is not None or entry.ignore}
    return fixed.keys() | _twins(fixed) - columns.keys()


def _open_all(asked: list[Request], columns: Columns, notes: Notes) -> list[Opened]:
    """Open each table. Of a joined one, only the columns that name it are sought, and their measurements."""
    opened: list[Opened] = []
    for request in asked:
        others = {name for name, entry in columns.items() if entry.joined and name not in request.columns}
        sought = {*request.columns, *_twins(request.columns)} if request.where else set(TABLE_COLUMNS)
        sought -= _settled(columns) | others | {name for each in opened for name in each.body.values}
        sought -= {name for name in columns if request.where and name not in request.columns}
        same_file = [
            each
            for each in asked
            if each.where and not request.where and each.label.startswith(request.label)
        ]
        taken = [each.where["sheet"] for each in same_file if "sheet" in each.where]
        if part := open_part(request, sought, taken, notes):
            opened.append(part)
    return opened


def _ask(opened: list[Opened], columns: Columns, notes: Notes) -> None:
    """Ask about the columns that are not in use, and insist on a load."""
    found = {name for each in opened for name in each.body.values}
    given = found | _settled(columns)
    missing = [name for name, series in TABLE_COLUMNS.items() if not given & {name, series.actual}]
    loads = {name for name in given & TABLE_COLUMNS.keys() if TABLE_COLUMNS[name].kind == "load"}
    has_load = any(name in found or (name in columns and not columns[name].ignore) for name in loads)
    for request, body, _, sheets in opened:
        with request.speaking(notes) as own:
            if has_load or any(doubts.may_be_load(column) for column in body.spare):
                doubts.ask_about_spare(body, request.where, missing, own)
            doubts.ask_about_rivals(body, [name for name in columns if columns[name].headers], own)
            doubts.ask_about_sheets({} if request.where else sheets, missing, own)
    if not has_load or not found:
        with errors_in(", ".join(each.request.label for each in opened)):
            if has_load:
                raise InputError("no column that is in use holds any value")
            raise doubts.no_load([(each.body, each.request.where) for each in opened])


def _dates(reading: Reading, dated: bool) -> tuple[str, ...] | None:
    return tuple(date.fromordinal(day).isoformat() for day in reading.days.tolist()) if dated else None


def _tell_given(opened: list[Opened], reading: Reading, notes: Notes) -> None:
    for each in opened:
        for name in each.body.values.keys() & reading.finest.keys() & DECLARED.keys():
            forecast = each.body.values[name][0].meaning.words & FORECAST_WORDS
            notes.given[name] = "forecast" if forecast else "plain"


def _over(base: Profiles, opened: list[Opened], site: Site, notes: Notes) -> Profiles:
    """Profiles that come from no table, with the columns that `[columns]` puts in their place."""
    fixed = fixed_days(site, notes)
    new = {*fixed, *(name for each in opened for name in each.body.values)}
    gone = new | _twins(dict.fromkeys(new))
    finest, hourly = (
        {name: values for name, values in each.columns().items() if name not in gone}
        for each in (base, replace(base, more={}))
    )
    days = (
        np.arange(len(base)) + 1
        if base.dates is None
        else [date.fromisoformat(day).toordinal() for day in base.dates]
    )
    reading, dates = Reading(np.asarray(days), finest, hourly), base.dates
    if opened:
        reading, dated = join(
            [read_part(each, site, notes) for each in opened], reading, dates is not None, notes
        )
        dates = _dates(reading, dated)
        _tell_given(opened, reading, notes)
    notes.given |= {name: "constant" for name in fixed if name in DECLARED}
    found = reading.finest | fixed
    notes.given |= {name: "both" for name in DECLARED if {name, DECLARED[name].actual} <= new}
    if base.actual is not None:
        found = {DECLARED[name].actual: found[name] for name in SERIES} | found
    return _assembled(found, reading.hourly, len(reading.days), dates)


@contextmanager
def _without_collection() -> Iterator[None]:
    """Rows hold no cycles, and the collector's passes over them would make time grow faster than they do."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@_without_collection()
def read_table(
    origin: "Path | DataFrame | Profiles | None", table: TableSettings, site: Site, notes: Notes
) -> Profiles:
    """Read a table and those that `[columns]` joins to it, and record in `notes` what was done.

    Args:
        origin: a CSV, TSV, XLSX or XLS file or a data frame; or profiles of which only some columns are
            replaced; or None, if there are only the joined tables.
    """
    columns = site.columns
    opened = _open_all(
        requests(None if isinstance(origin, Profiles) else origin, table, columns), columns, notes
    )
    if isinstance(origin, Profiles):
        if table != TableSettings() and not opened:
            raise InputError("table: these settings need a table in `profiles`")
        return (
            _over(origin, [each for each in opened if each.body.values], site, notes) if columns else origin
        )
    _ask(opened, columns, notes)
    parts = [read_part(each, site, notes) for each in opened if each.body.values]
    reading, dated = join(parts, None, False, notes)
    if [name for name in opened[0].body.values if "_kw" in name] == [
        "electricity_kw"
    ] and "electricity_kw" not in columns:
        with errors_in(opened[0].request.label):
            doubts.ask_if_generation(opened[0].body, reading.hourly["electricity_kw"])
    check_together(reading.hourly, notes)
    _tell_given(opened, reading, notes)
    found = reading.finest | fixed_days(site, notes)
    unused = [label for each in opened for label in each.body.unused]
    _complete(found, reading.hourly, unused, site, notes)
    return _assembled(found, reading.hourly, len(reading.days), _dates(reading, dated))
