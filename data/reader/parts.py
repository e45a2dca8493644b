"""One of the tables that a case is read from: a file, a sheet or a data frame."""

import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from ..errors import InputError, errors_in
from ..steps import Floats
from .body import Body, read_body
from .column import Column
from .dates import Ints
from .header import Source
from .hours import whole_days
from .notes import Notes, in_toml, left_out_if_faulty, setting
from .numbers import read_numbers
from .quantities import Sheet, summed
from .schema import Schema
from .settings import SITE_KEYS, TIME_COLUMNS, Columns, Sheets, TableSettings
from .sources import open_source
from .timeline import Timeline, read_timeline
from .totals import in_order

if TYPE_CHECKING:
    from pandas import DataFrame

_OWN_SETTING = re.compile(
    rf"\btable\.(?={'|'.join(key for key in TableSettings.model_fields if key not in SITE_KEYS)})"
    rf"|\bcolumns\.(?=(?:{'|'.join(TIME_COLUMNS)})\b)"
)


@dataclass(frozen=True)
class Request:
    """A table and its own settings.

    Attributes:
        where: the `file` and `sheet` of the entries that join it. Empty for the case's `profiles`.
    """

    origin: "Path | DataFrame"
    table: TableSettings
    schema: Schema
    where: Mapping[str, str | int]

    @property
    def label(self) -> str:
        file = str(self.origin) if isinstance(self.origin, Path) else "the DataFrame"
        return file + (f", sheet {self.where['sheet']!r}" if "sheet" in self.where else "")

    @property
    def short_label(self) -> str:
        return ", sheet ".join(map(str, self.where.values())) or Path(self.label).name

    @contextmanager
    def speaking(self, notes: Notes) -> Iterator[Notes]:
        """Name the table in errors. For a joined one, do so in notes too, and name its own settings."""

        def reworded(text: str) -> str:
            own = f"{setting(next(iter(self.schema.entries)))}." if self.where else ""
            return _OWN_SETTING.sub(lambda key: own or key[0], text)

        own = replace(notes, weights={}, origins={})
        try:
            yield own
        except InputError as error:
            raise InputError(f"{self.label}: {reworded(str(error))}") from None
        prefix = f"{self.short_label}: " if self.where else ""
        for text, weight in own.weights.items():
            notes.warn(prefix + reworded(text), weight)
        notes.origins |= {name: prefix + origin for name, origin in own.origins.items()}
        notes.currency = own.currency


def _joined_request(
    origin: "Path | DataFrame | None", table: TableSettings, entries: Columns, schema: Schema, alone: bool
) -> Request:
    (name, first), own = next(iter(entries.items())), dict[str, Any]()
    for other, entry in entries.items():
        for key, value in (entry.table | entry.times).items():
            if own.setdefault(key, value) != value:
                raise InputError(
                    f"{setting(other)}: {key} differs from that of another column of the same table"
                )
    times = {key: own.pop(key) for key in TIME_COLUMNS if key in own}
    if "time_zone" in own:  # the site has one clock, so this is the one that the file is written in
        own.setdefault("stamp_zone", own.pop("time_zone"))
    source = origin if first.path is None else first.path
    if source is None or (first.path is None and not isinstance(source, Path)):
        raise InputError(f"{setting(name)}: a sheet needs a workbook, in `file` or in `profiles`")
    shared = table if alone else TableSettings().updated({key: getattr(table, key) for key in SITE_KEYS})
    where = {
        key: value for key, value in (("file", first.file), ("sheet", own.get("sheet"))) if value is not None
    }
    return Request(
        source, shared.updated(own), replace(schema, entries=entries, times={**schema.times, **times}), where
    )


def requests(origin: "Path | DataFrame | None", table: TableSettings, schema: Schema) -> list[Request]:
    """The case's own table, if it has one, and then each that `[columns]` joins to it."""
    if table.stamp_zone is not None and table.time_zone is None:
        with errors_in(origin if isinstance(origin, Path) else ""):
            raise InputError("table.stamp_zone needs table.time_zone, the site's clock to convert to")
    columns = {name: entry for name, entry in schema.site.columns.items() if name in schema.series}
    times = {name: entry for name, entry in schema.site.columns.items() if name not in columns}
    groups: dict[object, dict[str, Any]] = {}
    for name, entry in columns.items():
        if entry.joined:
            groups.setdefault((entry.path, entry.table.get("sheet")), {})[name] = entry
    shared = replace(schema, times=times if origin is None else {})
    joined = [_joined_request(origin, table, each, shared, origin is None) for each in groups.values()]
    own = {name: entry for name, entry in columns.items() if not entry.joined}
    if origin is not None:
        return [Request(origin, table, replace(schema, entries=own, times=times), {}), *joined]
    for name, entry in (own if joined else own | times).items():
        if entry.values is None and not (joined and entry.ignore):
            raise InputError(f"{setting(name)}: without a table in `profiles`, give a file, one number or 24")
    return joined


class Opened(NamedTuple):
    """A table whose columns are known, and whose numbers are yet to be read."""

    request: Request
    body: Body
    source: Source


def open_part(
    request: Request, sought: Collection[str], taken: Collection[Sheets], notes: Notes
) -> Opened | None:
    """Find a table's columns. None if it is a workbook of which others read every sheet."""
    with request.speaking(notes) as own, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, not values
        source = open_source(request.origin, request.table, request.schema, taken, own)
        if source is None:
            return None
        body = read_body(source, request.table, request.schema, sought, own)
    return Opened(request, body, source)


class Reading(NamedTuple):
    """Whole days of some columns.

    Attributes:
        finest: by name, of shape (days, steps).
        hourly: the hourly means of those that `IESDispatch-v0` uses.
    """

    days: Ints
    finest: dict[str, Floats]
    hourly: dict[str, Floats]


@dataclass(frozen=True)
class Part:
    """A table's rows, placed in time and in the profiles' units.

    Attributes:
        extras: the columns that are left out if they are faulty.
    """

    request: Request
    timeline: Timeline
    columns: Mapping[str, Column]
    values: Mapping[str, Floats]
    extras: Collection[str]

    def select(self, rows: Ints) -> Self:
        """These rows alone."""
        if len(rows) == len(self.timeline.starts):
            return self
        indices = rows.tolist()
        return replace(
            self,
            timeline=self.timeline.select(rows),
            columns={name: column.select(indices) for name, column in self.columns.items()},
            values={name: values[rows] for name, values in self.values.items()},
        )

    def whole_days(self, notes: Notes) -> Reading:
        """The days that have every column that is needed."""
        with self.request.speaking(notes) as own:

            def days_of(names: list[str]) -> tuple[Ints, Floats]:
                values = np.stack([self.values[name] for name in names], axis=1)
                return whole_days(
                    self.timeline, values, [self.columns[name] for name in names], self.request.table, own
                )

            needed = [name for name in self.values if name not in self.extras]
            days, block = days_of(needed)
            finest = dict(
                zip(needed, np.moveaxis(block.reshape(len(days), -1, len(needed)), -1, 0), strict=True)
            )
            hourly = dict(zip(needed, np.moveaxis(block.mean(axis=2), -1, 0), strict=True))
            for name in (name for name in self.values if name in self.extras):
                with left_out_if_faulty(name, True, own):
                    own_days, block = days_of([name])
                    if not np.isin(days, own_days).all():
                        key = in_toml(self.columns[name].key)
                        raise InputError(f"it has gaps; to drop their days, set {setting(name)} = {key}")
                    finest[name] = block[np.isin(own_days, days)].reshape(len(days), -1)
        return Reading(days, finest, hourly)


def read_part(opened: Opened, notes: Notes) -> Part:
    """Read a table's times and numbers."""
    request, body, table = opened.request, opened.body, opened.request.table
    schema, site = request.schema, request.schema.site
    held = {name: body.values[name] for name in schema.series if name in body.values}
    extras = [name for name in held if schema.is_extra(name, held)]
    extras = extras if len(extras) < len(held) else []
    with request.speaking(notes) as own:
        may_hold = all(map(schema.may_hold, held))
        timeline = read_timeline(body.times, len(next(iter(held.values()))[0].cells), table, may_hold, own)
        sheet, values = Sheet(table, timeline, body.header.unit), {}
        # A column that does not show its decimal mark follows those that are needed.
        needed = [column for name in held if name not in extras for column in held[name]]
        numbers, mark = read_numbers(needed, table.decimal, opened.source.separator)
        for name, columns in held.items():
            with left_out_if_faulty(name, name in extras, own):
                if name in extras:
                    read = read_numbers(columns, table.decimal, opened.source.separator, mark)[0]
                else:
                    read, numbers = numbers[: len(columns)], numbers[len(columns) :]
                values[name] = summed(name, columns, read, sheet, schema, own)
    part = Part(request, timeline, {name: held[name][0] for name in values}, values, extras)
    if any(name in site.columns and site.columns[name].cumulative for name in held):
        order = in_order(timeline)  # one reading only opens or closes the run
        return part.select(np.sort(order[1:] if timeline.ends else order[:-1]))
    return part
