"""Reading the tables of a case, from their cells to rows that are placed in time."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..steps import Floats
from .column import Column
from .files.body import Body, read_body
from .files.header import Source
from .files.labels import ask_about_whole_days, ask_which_label
from .files.sources import open_source
from .notes import Notes, in_toml, left_out_if_faulty, setting
from .numbers import Numbers, read_numbers
from .quantities import Sheet, summed
from .requests import Request
from .settings import Sheets
from .times.calendars import held_over_closed_days, with_typical
from .times.clock import timelines
from .times.days import whole_days
from .times.second import with_second
from .times.stated import Table
from .times.timeline import Timeline
from .times.totals import in_order
from .times.written import Written, read_written
from .times.zone_names import title_zone_words
from .times.zones import Ints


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

    def whole_days(self, notes: Notes) -> Reading:
        """The days that have every column that is needed."""
        with self.request.speaking(notes) as own:
            rows = self.timeline.rows

            def days_of(names: list[str]) -> tuple[Ints, Floats]:
                values = np.stack([self.values[name][rows] for name in names], axis=1)
                return whole_days(
                    self.timeline,
                    values,
                    [self.columns[name].select(rows.tolist()) for name in names],
                    self.request.table,
                    own,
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


class _Draft(NamedTuple):
    """A table's numbers and times as they are written, and the decimal mark of its numbers."""

    numbers: dict[str, list[Numbers]]
    mark: str | None
    written: Written


def _draft(opened: Opened, notes: Notes) -> _Draft:
    (_, body, source), schema, table = opened, opened.request.schema, opened.request.table
    held = [name for name in schema.series if name in body.values]
    needed = [name for name in held if not schema.is_extra(name, held)] or held
    # A column that does not show its decimal mark follows the others.
    columns = [column for name in needed for column in body.values[name]]
    found, mark = read_numbers(columns, table.decimal, source.separator)
    values, each = np.stack([numbers.values for numbers in found], axis=1), iter(found)
    days = body.times.get("date") or body.times.get("day")
    if days and not body.times.keys() & {"timestamp", "time", "hour"}:
        ask_about_whole_days(days.filled_down().cells, body.labels, table, notes)
    in_headers = frozenset[str]().union(*(title_zone_words(str(column.key)) for column in columns))
    facts = source.facts._replace(zone_words=source.facts.zone_words or in_headers)
    written = read_written(body.times, values, table, facts, all(map(schema.may_hold, held)), notes)
    written = with_second(written, body.times, body.other_times, table)
    moments = written.starts - (0 if written.offsets is None else written.offsets)
    ask_which_label(moments.tolist(), body.labels, table, notes)
    written = with_typical(held_over_closed_days(written, table, notes), table, source.facts.typical)
    return _Draft({name: [next(each) for _ in body.values[name]] for name in needed}, mark, written)


def _part(opened: Opened, draft: _Draft, timeline: Timeline, notes: Notes) -> Part:
    (request, body, source), schema, table = opened, opened.request.schema, opened.request.table
    sheet, values = Sheet(table, timeline, body.header.units), {}
    for name in (name for name in schema.series if name in body.values):
        with left_out_if_faulty(name, name not in draft.numbers, notes):
            columns = body.values[name]
            numbers = (
                draft.numbers.get(name)
                or read_numbers(columns, table.decimal, source.separator, draft.mark)[0]
            )
            values[name] = summed(name, columns, numbers, sheet, schema, notes)
    if any(name in schema.entries and schema.entries[name].cumulative for name in values):
        order = in_order(timeline)  # one reading only opens or closes the run
        timeline = timeline.select(np.sort(order[1:] if timeline.ends else order[:-1]))
    firsts = {name: body.values[name][0] for name in values}
    return Part(request, timeline.aligned(), firsts, values, values.keys() - draft.numbers.keys())


def read_parts(opened: Sequence[Opened], base_days: Ints | None, notes: Notes) -> list[Part]:
    """Read the tables' times and numbers, and put them on one clock."""
    drafts, parts = [], []
    for each in opened:
        with each.request.speaking(notes) as own:
            drafts.append(_draft(each, own))
    tables = [Table(each.request, draft.written) for each, draft in zip(opened, drafts, strict=True)]
    for each, draft, timeline in zip(opened, drafts, timelines(tables, base_days, notes), strict=True):
        with each.request.speaking(notes) as own:
            parts.append(_part(each, draft, timeline, own))
    return parts
