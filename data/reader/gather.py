"""A case's columns, gathered from its tables, its constants and its base."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..steps import HOURS, Floats
from .join import join
from .notes import Given, Notes
from .parts import Opened, Reading, open_part, read_parts
from .quantities import given_columns
from .requests import requests
from .schema import Schema
from .settings import TableSettings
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


class Gathered(NamedTuple):
    """Whole days of a case's columns.

    Attributes:
        found: by name, with the steps of one day or of each.
        hourly: hourly means that are to stand to the last bit, as digests rest on them.
    """

    found: dict[str, Floats]
    hourly: dict[str, Floats]
    days: int
    dates: tuple[str, ...] | None

    def coarsest(self) -> dict[str, Floats]:
        """Each column in the shape (days, steps), at the longest step that loses nothing."""
        return {
            name: _coarsest(np.broadcast_to(values, (self.days, values.shape[-1]))).copy()
            for name, values in self.found.items()
        }

    def stand_in_for_forecasts(self, schema: Schema, notes: Notes) -> None:
        """Let a series that was only measured be its own forecast."""
        for name, series in schema.series.items():
            if name != series.name or name in self.found or series.actual not in self.found:
                continue
            notes.given[name] = "measured"
            notes.lacks_forecast(name)
            self.found[name] = self.found[series.actual]
            if series.actual in self.hourly:
                self.hourly[name] = self.hourly[series.actual]
            if series.kind == "price":
                del self.found[series.actual]
                notes.origins[name] = notes.origins.pop(series.actual, "built in")
            else:
                notes.origins[name] = f"as {series.actual}"


def settled(schema: Schema) -> set[str]:
    """The columns that no table is to give."""
    columns = {name: entry for name, entry in schema.site.columns.items() if name in schema.series}
    fixed = {name for name, entry in columns.items() if entry.values is not None or entry.ignore}
    return fixed | schema.twins(fixed) - columns.keys()


def open_tables(
    origin: "Path | DataFrame | None", table: TableSettings, schema: Schema, notes: Notes
) -> list[Opened]:
    """Open each table. Of a joined one, only the columns that name it are sought, and their measurements."""
    asked, columns, opened = requests(origin, table, schema), schema.site.columns, list[Opened]()
    for request in asked:
        own = request.schema.entries
        others = {
            name for name, entry in columns.items() if name not in own and (entry.joined or request.entry)
        }
        sought = {*own, *schema.twins(own)} if request.entry else set(schema.series)
        sought -= settled(schema) | others | {name for each in opened for name in each.body.values}
        same_file = [each for each in asked if not request.entry and each.label.startswith(request.label)]
        taken = [each.table.sheet for each in same_file if "sheet" in each.entry]
        if part := open_part(request, sought, taken, notes):
            opened.append(part)
    return opened


def gather(
    opened: list[Opened], schema: Schema, notes: Notes, base: Reading | None = None, dated: bool = False
) -> Gathered:
    """Read the tables, join them on time over any `base`, and add the columns that the settings give."""
    reading = base or Reading(np.array([1]), {}, {})
    if opened := [each for each in opened if each.body.values]:
        parts = read_parts(opened, base.days if base and dated else None, notes)
        reading, dated = join(parts, base, dated, notes)
    dates = tuple(date.fromordinal(day).isoformat() for day in reading.days.tolist()) if dated else None
    own = schema.site.dates or dates
    # The case refuses dates that are not as many as its days.
    fixed = given_columns(schema, own and (*own, *own[-1:] * len(reading.days))[: len(reading.days)], notes)
    read = {name: columns[0] for each in opened for name, columns in each.body.values.items()}
    new = fixed.keys() | read.keys() & reading.finest.keys()
    for name, series in schema.series.items():
        if name == series.name and name in new:
            forecast = name in read and read[name].meaning.words & FORECAST_WORDS
            alone: Given = "constant" if name in fixed else "forecast" if forecast else "plain"
            notes.given[name] = "both" if series.actual in new else alone
    return Gathered(reading.finest | fixed, reading.hourly, len(reading.days), dates)


def over(
    base: Mapping[str, Floats],
    dates: tuple[str, ...] | None,
    opened: list[Opened],
    schema: Schema,
    notes: Notes,
    hourly: Mapping[str, Floats] | None = None,
) -> Gathered:
    """Columns that come from no table, with those that `[columns]` puts in their place or beside them."""
    new = {name for name, entry in schema.site.columns.items() if entry.values is not None}
    new |= {name for each in opened for name in each.body.values}
    kept = schema.series.keys() - new - schema.twins(new)
    finest, means = ({name: each[name] for name in each if name in kept} for each in (base, hourly or {}))
    count = max(map(len, base.values()), default=1)
    days = np.arange(count) + 1 if dates is None else [date.fromisoformat(day).toordinal() for day in dates]
    return gather(opened, schema, notes, Reading(np.asarray(days), finest, means), dates is not None)
