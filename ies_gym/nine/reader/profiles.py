"""The nine-device plant's profiles, with stand-ins for the columns that its tables lack."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ies_gym.data.errors import InputError, errors_in
from ies_gym.data.reader.gather import Gathered, gather, open_tables, over, settled
from ies_gym.data.reader.money import IN_CNY
from ies_gym.data.reader.notes import Notes, some
from ies_gym.data.reader.parts import Opened
from ies_gym.data.reader.schema import Schema, Site
from ies_gym.data.reader.settings import TableSettings
from ies_gym.data.reader.table import without_collection
from ies_gym.data.steps import HOURS, Floats, at_step

from ..plant import time_of_use_prices
from ..profiles import DECLARED, PRICES, SERIES, TABLE_COLUMNS, Profiles
from . import doubts
from .schema import NineSchema
from .sizes import check_together

if TYPE_CHECKING:
    from pandas import DataFrame


def _assembled(read: Gathered) -> Profiles:
    finest = read.coarsest()
    means = {name: read.hourly.get(name, at_step(name, each, 60)) for name, each in finest.items()}
    profiles = Profiles.of(means, read.dates)
    return replace(profiles, more={DECLARED[name].actual: finest[name] for name in SERIES} | finest)


def _complete(found: dict[str, Floats], site: Site, notes: Notes) -> None:
    """Stand in for the columns that every case needs."""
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


def _ask(opened: list[Opened], schema: Schema, notes: Notes) -> None:
    """Ask about the columns that are not in use, and insist on a load."""
    columns, found = schema.site.columns, {name for each in opened for name in each.body.values}
    given = found | settled(schema)
    missing = [name for name, series in TABLE_COLUMNS.items() if not given & {name, series.actual}]
    loads = filter(schema.is_load, given)
    has_load = any(name in found or (name in columns and not columns[name].ignore) for name in loads)
    for request, body, source in opened:
        with request.speaking(notes) as own:
            if has_load or any(doubts.may_be_load(column) for column in body.spare):
                doubts.ask_about_spare(body, request.entry, missing, schema, own)
            doubts.ask_about_rivals(body, [name for name in columns if columns[name].headers], own)
            sheets = {title: header.names for title, header in source.sheets if not request.entry}
            doubts.ask_about_sheets(sheets, missing, own)
    if not has_load or not found:
        with errors_in(", ".join(each.request.label for each in opened)):
            if has_load:
                raise InputError("no column that is in use holds any value")
            raise doubts.no_load([(each.body, each.request.entry) for each in opened], schema)


def nine_profiles(base: Profiles | None, opened: list[Opened], schema: Schema, notes: Notes) -> Profiles:
    """Profiles from the opened tables alone, or from those laid over a `base`."""
    if base is not None:
        read = over(base.columns(), base.dates, opened, schema, notes, replace(base, more={}).columns())
        for name in SERIES if base.actual is not None else ():
            read.found.setdefault(DECLARED[name].actual, read.found[name])
        return _assembled(read)
    _ask(opened, schema, notes)
    read, first = gather(opened, schema, notes), opened[0]
    loads = list(filter(schema.is_load, first.body.values))
    if loads == ["electricity_kw"] and loads[0] not in schema.site.columns:
        with errors_in(first.request.label):
            doubts.ask_if_generation(first.body, read.hourly["electricity_kw"])
    check_together(read.hourly, notes)
    read.stand_in_for_forecasts(schema, notes)
    _complete(read.found, schema.site, notes)
    if unused := [label for each in opened for label in each.body.unused]:
        # Beside a missing column, one that was not recognised may be the very one.
        assumed = any(origin.startswith("assumed") for origin in notes.origins.values())
        (notes.warn if assumed else notes.tell)(f"columns not used: {some(unused, 12)}")
    return _assembled(read)


@without_collection()
def read_table(
    origin: "Path | DataFrame | Profiles | None", table: TableSettings, site: Site, notes: Notes
) -> Profiles:
    """Read the nine-device plant's profiles, and record in `notes` what was done.

    Args:
        origin: a CSV, TSV, XLSX or XLS file or a data frame; or profiles of which only some columns are
            replaced; or None, if there are only the tables that `[columns]` joins.
    """
    schema = NineSchema(site)
    if not isinstance(origin, Profiles):
        return nine_profiles(None, open_tables(origin, table, schema, notes), schema, notes)
    opened = open_tables(None, table, schema, notes)
    if table != TableSettings() and not opened:
        raise InputError("table: these settings need a table in `profiles`")
    return nine_profiles(origin, opened, schema, notes) if site.columns else origin
