"""A table's data rows, gathered column by column."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from ...errors import InputError
from ..column import Cell, Column, text_of
from ..meaning import UNIX_TIME, Meaning, parse_header
from ..notes import Notes, in_toml, quoted, setting, some
from ..schema import Schema
from ..settings import Columns, TableSettings
from ..times.zone_names import title_zone_words
from ..words import plain
from .header import CLOCK, COMPACT_DATE, DATE, Header, Row, Source, has_number, is_number
from .labels import picked
from .layouts import SUMMARY, UNIT_HEADERS, upright
from .positions import assign
from .sources import MOST_ROWS, check_rows

MISSING = re.compile(
    r"|\.|-+|—+|\u2013|/|\?|nan|n/?a|n/e|n\.a\.|null|none|missing|#[a-z/0!?]+", re.IGNORECASE
)
_RULE = re.compile(r":?[-=+]{3,}:?")
_PLAIN_NUMBER = re.compile(r"[+-]?[\d.,]+")


class Body(NamedTuple):
    """A table's columns, by their names in the profiles.

    Attributes:
        values: for each name, the columns whose sum it is.
        spare: the columns of numbers that are not in use, each with its first cells only.
        unused: the labels of all that are not in use.
        labels: those of them that may say whose a row is.
        other_times: those of them that hold dates or times.
    """

    header: Header
    times: dict[str, Column]
    values: dict[str, list[Column]]
    spare: list[Column]
    unused: list[str]
    labels: list[Column]
    other_times: list[Column]


def _label(header: Header, index: int) -> str:
    return quoted(header.names[index]) if header.names[index] else str(index + 1)


def _times_by_content(
    header: Header, rows: Sequence[Row], times: dict[str, int], used: Collection[int], columns: Columns
) -> dict[str, int]:
    """Columns of dates or times whose header is missing, or in another language."""
    known = set(times)
    if "timestamp" in known or (known & {"date", "day"} and known & {"time", "hour"}):
        return {}
    found: dict[str, int] = {}
    firsts = {index: text_of(rows[0].at(index)) for index in range(len(header.names)) if index not in used}
    for index, cell in firsts.items():
        name = "date" if DATE.match(cell) else "time" if CLOCK.search(cell[:40]) else ""
        # One that never changes is the time of the export, or the like.
        if (
            name
            and name not in (*known, *columns)
            and not (known & {"time", "hour"} and len({*_cells(rows, index)}) == 1)
        ):
            found.setdefault(name, index)
    # A number such as 20220207 may be a meter's, unless it runs through valid dates.
    for index, cell in firsts.items():
        if COMPACT_DATE.fullmatch(cell) and not {"date", "day"} & {*known, *found, *columns}:
            cells = set(_cells(rows, index)) - {""}
            if len(cells) > 1 and all(COMPACT_DATE.fullmatch(text_of(each)) for each in cells):
                found["date"] = index
    return found


def _is_remark(row: Row, header: Header) -> bool:
    """Whether a row among the data is a comment, a rule, a footnote or the header again."""
    if row.cells == header.row.cells or all(cell == "" or _RULE.fullmatch(str(cell)) for cell in row.cells):
        return True
    first = row.cells[0]
    if not isinstance(first, str) or not first or first[0].isdigit():
        return False
    alone = len(header.names) > 1 and row.cells.count("") == len(row.cells) - 1
    return alone or first.startswith(("# ", "```"))


def _is_summary(row: Row, before: Row) -> bool:
    """Whether a row at the end holds totals. A label that the row before has too names a day instead."""
    return any(
        isinstance(cell, str) and SUMMARY.match(cell) and cell not in before.cells for cell in row.cells
    )


def _is_footer(row: Row, first: Row) -> bool:
    """Whether a row at the end is a legend: it has words where a time should be, and no value."""
    label = text_of(row.cells[0])
    if not is_number(first.cells[0]) or is_number(label) or MISSING.fullmatch(label) or len(first.cells) == 1:
        return False
    return not any(_PLAIN_NUMBER.fullmatch(text_of(cell)) for cell in row.cells) or len(row.cells) < len(
        first.cells
    )


def _is_subheader(row: Row) -> bool:
    return not has_number(row) and not any(cell and MISSING.fullmatch(str(cell)) for cell in row.cells)


def _data_rows(source: Source, notes: Notes) -> list[Row]:
    header, rows, skipped = source.header, list[Row](), []
    named = max((index + 1 for index, name in enumerate(header.names) if name), default=len(header.names))
    for row in islice(source.rows, MOST_ROWS + 1):
        if _is_remark(row, header):
            skipped.append(row.number)
        elif not rows and row.number <= header.row.number + 5 and _is_subheader(row):
            notes.warn(
                f"row {row.number} holds no number, and was left out: {some([*filter(None, row.cells)])}"
            )
        else:
            rows.append(row)
    check_rows(len(rows) + len(skipped))
    while len(rows) > 1 and (_is_summary(rows[-1], rows[-2]) or _is_footer(rows[-1], rows[0])):
        skipped.append(rows.pop().number)
    for row in rows if source.separator else ():
        if len(row.cells) > len(header.names) and any(row.cells[named:]):
            raise InputError(
                f"row {row.number} has {len(row.cells)} fields, and the header has {len(header.names)}; "
                f"a value that holds {source.separator!r} must be in quotes"
            )
    if skipped:
        notes.warn(f"rows of text or totals were left out: row {some(sorted(skipped))}")
    if not rows:
        raise InputError(f"there is no data below the header in row {header.row.number}")
    short = [row.number for row in rows if len(row.cells) < named] if source.separator else []
    if 0 < len(short) < len(rows) / 10:
        notes.warn(f"row {some(short)}: fewer fields than the header; the last ones were taken as empty")
    return rows


def _unit_beside(is_load: bool, index: int, header: Header, rows: Sequence[Row]) -> str:
    """What a column such as `Unit` says of a column: the next one to the right, or for loads the nearest."""
    places = [place for place, text in enumerate(header.names) if plain(text) in UNIT_HEADERS]
    if not places or not (is_load or index + 1 in places):
        return ""
    place = next((place for place in places if place > index), places[-1])
    units = Column(_label(header, place), Meaning(), _cells(rows, place), [row.number for row in rows])
    first, *others = [cell for cell in dict.fromkeys(units.cells) if cell != ""] or [""]
    if others:
        raise units.fault(
            units.cells.index(others[0]), f"differs from {quoted(first)}; a column has one unit"
        )
    return str(first)


def _cells(rows: Sequence[Row], index: int) -> list[Cell]:
    return [row.at(index) for row in rows]


def _column(
    header: Header, index: int, rows: Sequence[Row], numbers: Sequence[int], schema: Schema
) -> Column:
    name = header.names[index]
    key = name if name and list(map(plain, header.names)).count(plain(name)) == 1 else index + 1
    if rows[0].origins:
        numbers = [row.origins[index] for row in rows]
    group = header.groups[index] if header.groups else ""
    return Column(_label(header, index), schema.understand(name), _cells(rows, index), numbers, key, group)


def _holds_numbers(cells: Sequence[Cell]) -> bool:
    filled = [text_of(cell) for cell in cells if not MISSING.fullmatch(text_of(cell))]
    numbers = [text for text in filled if is_number(text) and not (DATE.match(text) or CLOCK.search(text))]
    return 2 * len(numbers) > len(filled)


def _is_constant(column: Column) -> bool:
    """Such a column is the last that a message proposes: it may be an account's number."""
    return len(set(column.cells)) == 1


def _the_quantity(name: str, spare: dict[int, Column], schema: Schema) -> int:
    """The column that is meant where the settings name only a file."""
    series = schema.series[name]
    named = [index for index, column in spare.items() if isinstance(column.key, str)] or list(spare)
    named.sort(key=lambda index: _is_constant(spare[index]))
    if named[1:] and all(spare[index].meaning.words & {"id", "no", "nr"} for index in named[1:]):
        named = named[:1]  # the others are a meter's number
    twins = [index for index in named if spare[index].meaning.name in (series.name, series.actual)]
    weather = [index for index in named if schema.weather_unit(name, spare[index].meaning)]
    first, *others = twins or weather or named or [-1]
    if first < 0:
        raise InputError(f"there is no column of numbers left for {name}")
    if others:
        found = [spare[index] for index in (first, *others)]
        raise InputError(
            f"which of the columns {some([column.label for column in found], 12)} is {name}? "
            f"Say so as in {setting(name)} = {{ column = {in_toml(schema.likeliest(name, found))} }}"
        )
    return first


def read_body(
    source: Source, table: TableSettings, schema: Schema, sought: Collection[str], notes: Notes
) -> Body:
    """Gather the columns that the settings map, and those of `sought` that the header names."""
    rows = picked(source.header, _data_rows(source, notes), table.where or {})
    header, rows = upright(source.header, rows, table, schema, notes)
    positions, clocks = assign(header, schema, sought, notes)
    used = {*clocks.values(), *(index for each in positions.values() for index in each)}
    clocks |= _times_by_content(header, rows, clocks, used, schema.times)
    for index, name in enumerate(header.names):
        # A column `Zone` mostly holds a market's areas, such as `WEST` or `CT`.
        if (
            plain(name) == "zone"
            and "zone" not in schema.times
            and title_zone_words(text_of(rows[0].at(index)))
        ):
            clocks.setdefault("zone", index)
    used |= {*clocks.values()}
    sample = rows[:: 1 + len(rows) // 200]
    spare = {
        index: column
        for index, name in enumerate(header.names)
        if index not in used and index not in header.labels and not parse_header(name).time
        if _holds_numbers((column := _column(header, index, sample, (), schema)).cells)
    }
    for name, entry in schema.entries.items():
        if name not in positions and entry.joined:
            positions[name] = [_the_quantity(name, spare, schema)]
            del spare[positions[name][0]]
    chosen = {name: schema.understand(header.names[places[0]]) for name, places in positions.items()}
    for name, index in schema.implied(chosen, spare).items():
        if name in sought:
            positions[name] = [index]
            del spare[index]
    if header.row.number == 0 and table.header_row is None and source.separator:
        notes.tell("the table has no header")

    numbers, values = [row.number for row in rows], dict[str, list[Column]]()
    times = {name: _column(header, index, rows, numbers, schema) for name, index in clocks.items()}
    times = {name: column for name, column in times.items() if any(cell != "" for cell in column.cells)}
    for name, places in positions.items():
        used |= {*places}
        for index in places:
            column = _column(header, index, rows, numbers, schema)
            if any(cell != "" for cell in column.cells):
                unit = column.meaning.unit or _unit_beside(schema.is_load(name), index, header, rows)
                column = replace(column, meaning=column.meaning._replace(unit=unit))
                values.setdefault(name, []).append(column)
                continue
            formulas = (
                "" if source.separator else " (nor has a formula, until a spreadsheet program saves it)"
            )
            if name in schema.entries and (schema.entries[name].joined or places[1:]):
                raise InputError(f"column {column.label} has no values{formulas}")
            notes.warn(f"column {column.label} has no values{formulas}, and was left out")
    unused = [
        _label(header, index)
        for index, name in enumerate(header.names)
        if (name or index in spare) and plain(name) not in UNIT_HEADERS and index not in used
    ]
    labels = [
        _column(header, index, rows, numbers, schema)
        for index, name in enumerate(header.names)
        if index not in used and not parse_header(name).time and (name or index not in spare)
        if index not in spare or all(text_of(cell).isalnum() for cell in spare[index].cells)
    ]
    labels.sort(key=lambda column: is_number(column.cells[0]))
    ignored = [name for name, entry in schema.times.items() if entry.ignore]
    other_times = [
        _column(header, index, rows, numbers, schema)
        for index, name in enumerate(header.names)
        if index not in used and parse_header(name).time not in ignored
        if parse_header(name).time or UNIX_TIME.search(name) or CLOCK.search(text_of(rows[0].at(index))[:40])
    ]
    return Body(header, times, values, sorted(spare.values(), key=_is_constant), unused, labels, other_times)
