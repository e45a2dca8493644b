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
from ..series import TABLE_COLUMNS
from ..steps import Floats
from .body import Body, Column, read_body
from .dates import Ints
from .extras import is_extra, left_out_if_faulty
from .hours import whole_days
from .notes import Notes, in_toml
from .numbers import read_numbers
from .quantities import Sheet, Site, summed
from .settings import SITE_KEYS, TIME_COLUMNS, VALUE_COLUMNS, Columns, TableSettings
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
    columns: Columns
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
            return _OWN_SETTING.sub(f"columns.{next(iter(self.columns))}.", text) if self.where else text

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
    origin: "Path | DataFrame | None", table: TableSettings, entries: Columns, alone: bool
) -> Request:
    (name, first), own = next(iter(entries.items())), dict[str, Any]()
    for other, entry in entries.items():
        for key, value in (entry.table | entry.times).items():
            if own.setdefault(key, value) != value:
                raise InputError(
                    f"columns.{other}: {key} differs from that of another column of the same table"
                )
    times = {key: own.pop(key) for key in TIME_COLUMNS if key in own}
    if "time_zone" in own:  # the site has one clock, so this is the one that the file is written in
        own.setdefault("stamp_zone", own.pop("time_zone"))
    source = origin if first.path is None else first.path
    if source is None or (first.path is None and not isinstance(source, Path)):
        raise InputError(f"columns.{name}: a sheet needs a workbook, in `file` or in `profiles`")
    shared = table if alone else TableSettings().updated({key: getattr(table, key) for key in SITE_KEYS})
    where = {
        key: value for key, value in (("file", first.file), ("sheet", own.get("sheet"))) if value is not None
    }
    return Request(source, shared.updated(own), {**entries, **times}, where)


def requests(origin: "Path | DataFrame | None", table: TableSettings, columns: Columns) -> list[Request]:
    """The case's own table, if it has one, and then each that `[columns]` joins to it."""
    if table.stamp_zone is not None and table.time_zone is None:
        with errors_in(origin if isinstance(origin, Path) else ""):
            raise InputError("table.stamp_zone needs table.time_zone, the site's clock to convert to")
    groups: dict[object, dict[str, Any]] = {}
    for name, entry in columns.items():
        if entry.joined:
            groups.setdefault((entry.path, entry.table.get("sheet")), {})[name] = entry
    joined = [_joined_request(origin, table, entries, origin is None) for entries in groups.values()]
    own = {name: entry for name, entry in columns.items() if not entry.joined}
    if origin is not None:
        return [Request(origin, table, own, {}), *joined]
    for name, entry in own.items():
        if entry.values is None and not (joined and entry.ignore) and not (joined and name in TIME_COLUMNS):
            raise InputError(f"columns.{name}: without a table in `profiles`, give a file, one number or 24")
    times = {name: entry for name, entry in own.items() if name in TIME_COLUMNS}
    return [replace(each, columns={**each.columns, **times, **each.columns}) for each in joined]


class Opened(NamedTuple):
    """A table whose columns are known, and whose numbers are yet to be read."""

    request: Request
    body: Body
    separator: str
    other_sheets: Mapping[str, Collection[str]]


def open_part(
    request: Request, sought: Collection[str], taken: Collection[str | int], notes: Notes
) -> Opened | None:
    """Find a table's columns. None if it is a workbook of which others read every sheet."""
    with request.speaking(notes) as own, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, not values
        source = open_source(request.origin, request.table, request.columns, taken, own)
        if source is None:
            return None
        body = read_body(source, request.table, request.columns, sought, own)
    return Opened(request, body, source.separator, {title: header.names for title, header in source.sheets})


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
                        raise InputError(f"it has gaps; to drop their days, set columns.{name} = {key}")
                    finest[name] = block[np.isin(own_days, days)].reshape(len(days), -1)
        return Reading(days, finest, hourly)


def _check_like_stand_in(name: str, column: Column, columns: Columns) -> None:
    """A sale price may well need the scale or unit that the purchase price was given."""
    stand_in = TABLE_COLUMNS[name].absent or ""
    other = columns.get(stand_in)
    if other is None or other.values is not None or TABLE_COLUMNS[name].name in columns:
        return
    if other.scale is not None or (other.unit and not column.meaning.unit):
        raise InputError(
            f"{stand_in} was given a scale or unit; give this one its own, as in "
            f"columns.{name} = {{ column = {in_toml(column.key)}, scale = ... }}"
        )


def read_part(opened: Opened, site: Site, notes: Notes) -> Part:
    """Read a table's times and numbers."""
    request, body, table = opened.request, opened.body, opened.request.table
    held = {name: body.values[name] for name in VALUE_COLUMNS if name in body.values}
    extras = [name for name in held if is_extra(name, held) and name not in site.columns]
    extras = extras if len(extras) < len(held) else []
    with request.speaking(notes) as own:
        only_prices = all(TABLE_COLUMNS[name].kind == "price" for name in held)
        timeline = read_timeline(body.times, len(next(iter(held.values()))[0].cells), table, only_prices, own)
        sheet, values = Sheet(table, timeline, body.header.unit), {}
        # A column that does not show its decimal mark follows those that are needed.
        needed = [column for name in held if name not in extras for column in held[name]]
        numbers, mark = read_numbers(needed, table.decimal, opened.separator)
        for name, columns in held.items():
            with left_out_if_faulty(name, name in extras, own):
                if name in extras:
                    _check_like_stand_in(name, columns[0], site.columns)
                    read = read_numbers(columns, table.decimal, opened.separator, mark)[0]
                else:
                    read, numbers = numbers[: len(columns)], numbers[len(columns) :]
                values[name] = summed(name, columns, read, sheet, site, own)
    part = Part(request, timeline, {name: held[name][0] for name in values}, values, extras)
    if any(name in site.columns and site.columns[name].cumulative for name in held):
        order = in_order(timeline)  # one reading only opens or closes the run
        return part.select(np.sort(order[1:] if timeline.ends else order[:-1]))
    return part
