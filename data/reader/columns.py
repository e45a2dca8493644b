"""A table's data rows, and which column holds what: as the settings say, or else as the header does."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import chain, islice, repeat, zip_longest
from typing import NamedTuple

from ..errors import InputError
from .cells import (
    BARE_NUMBER,
    CLOCK,
    COMPACT_DATE,
    DATE,
    Column,
    Row,
    is_missing,
    is_number,
    is_time,
    text_of,
)
from .header import Header, Source
from .layouts import SUMMARY, UNIT_HEADERS, filtered, reshaped
from .notes import Notes, in_toml, quoted, setting, some
from .schema import Schema, TableSpec
from .settings import TIME_COLUMNS, Columns
from .sources import MOST_ROWS, check_rows
from .units import parse_unit
from .vocabulary import END_WORDS, UNIX_TIME, Meaning, parse_header, plain
from .zones import title_zone_words

_RULE = re.compile(r":?[-=+]{3,}:?")


class Body(NamedTuple):
    """A table's columns, by their names in the profiles.

    Attributes:
        values: for each name, the columns whose sum it is.
        unmapped: the columns of numbers that are not in use, each with a sample of its cells.
        unused: the labels of all columns that are not in use.
        labels: the unused columns that may tell rows of one time apart, such as a market's node.
        other_times: the unused columns that hold dates or times.
    """

    header: Header
    times: dict[str, Column]
    values: dict[str, list[Column]]
    unmapped: list[Column]
    unused: list[str]
    labels: list[Column]
    other_times: list[Column]


def _is_remark(row: Row, header: Header) -> bool:
    """Whether a row among the data is a comment, a rule, a footnote or the header again."""
    if row.cells == header.row.cells or all(cell == "" or _RULE.fullmatch(str(cell)) for cell in row.cells):
        return True
    first = row.cells[0]
    if not isinstance(first, str) or not first or first[0].isdigit():
        return False
    alone = len(header.names) > 1 and row.cells.count("") == len(row.cells) - 1
    return alone or first.startswith(("# ", "```"))


def _is_footer(row: Row, before: Row, first: Row) -> bool:
    """Whether the last row holds totals, or is a legend with words where a time should be."""
    # A label that the row before has too names a day instead.
    if any(isinstance(cell, str) and SUMMARY.match(cell) and cell not in before.cells for cell in row.cells):
        return True
    if not is_number(first.cells[0]) or is_number(row.cells[0]) or is_missing(row.cells[0]):
        return False
    has_value = any(BARE_NUMBER.fullmatch(text_of(cell)) for cell in row.cells)
    return len(first.cells) > 1 and (not has_value or len(row.cells) < len(first.cells))


def _data_rows(source: Source, notes: Notes) -> list[Row]:
    header, rows, skipped = source.header, list[Row](), []
    named = max((index + 1 for index, name in enumerate(header.names) if name), default=len(header.names))
    for row in islice(source.rows, MOST_ROWS + 1):
        first = not rows and row.number <= header.row.number + 5
        if _is_remark(row, header):
            skipped.append(row.number)
        elif first and not row.has_number and not any(map(is_missing, texts := [*filter(None, row.cells)])):
            notes.warn(f"row {row.number} holds no number, and was left out: {some(texts)}")
        else:
            rows.append(row)
    check_rows(len(rows) + len(skipped))
    while len(rows) > 1 and _is_footer(rows[-1], rows[-2], rows[0]):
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


def _mapped(header: Header, name: str, column: str | int) -> int:
    """The position of a column that the settings name."""
    if isinstance(column, int):
        if not 1 <= column <= len(header.names):
            raise InputError(f"{setting(name)}: there is no column {column}, only {len(header.names)}")
        return column - 1
    for spellings in (header.names, header.row.cells):
        matches = [index for index, cell in enumerate(spellings) if plain(text_of(cell)) == plain(column)]
        if len(matches) > 1:
            raise InputError(
                f"{len(matches)} columns are named {quoted(column)}; "
                f"give a position, such as {setting(name)} = {{ column = {matches[0] + 1} }}"
            )
        if matches:
            return matches[0]
    present = some([quoted(text) for text in header.names if text], 20)
    hint = " (a constant has no quotes)" if re.fullmatch(r"-?[\d.,]+", column) else ""
    found = f"the header has {present}" if present else "no header was found: set table.header_row"
    raise InputError(f"{setting(name)}: there is no column {quoted(column)}{hint}; {found}")


def _choose(
    header: Header, name: str, candidates: list[int], meanings: Sequence[Meaning], adds: bool = False
) -> int:
    """The position of the best of several headers that name one column. A tie is an error."""

    def rank(index: int) -> tuple[bool, ...]:
        meaning = meanings[index]
        other_clock = bool(meaning.words & (END_WORDS | {"utc", "gmt"}))
        inexact = plain(header.names[index]) != plain(name), not meaning.time and header.names[index] != name
        return meaning.vague, other_clock, "local" not in meaning.words, *inexact, "trading" in meaning.words

    first, *others = sorted(candidates, key=rank)
    if others and rank(others[0]) == rank(first):
        both = f", or sum them with column = [{first + 1}, {others[0] + 1}]" if adds else ""
        raise InputError(
            f"row {header.row.number}: columns {first + 1} ({quoted(header.names[first])}) and "
            f"{others[0] + 1} ({quoted(header.names[others[0]])}) could both be {name}; "
            f"choose with {setting(name)} = {{ column = {first + 1} }} or "
            f"{{ column = {others[0] + 1} }}{both}"
        )
    return first


def _assign(
    header: Header, schema: Schema, sought: Collection[str], notes: Notes
) -> tuple[dict[str, list[int]], dict[str, int]]:
    """The positions of the series that the settings map or that are `sought`, and of the time columns."""
    entries = [(name, each.headers) for name, each in chain(schema.entries.items(), schema.times.items())]
    found = [(name, [_mapped(header, name, each) for each in headers]) for name, headers in entries]
    for name in (name for name, indices in found if len(set(indices)) < len(indices)):
        raise InputError(f"{setting(name)}: the sum names one column twice")
    positions = {name: indices for name, indices in found[: len(schema.entries)] if indices}
    clocks = {name: indices[0] for name, indices in found[len(schema.entries) :] if indices}
    meanings = [schema.parse(name) for name in header.names]
    mapped = {*chain(*positions.values(), clocks.values())}
    free = {index: each for index, each in enumerate(meanings) if index not in mapped}
    for name in (name for name in schema.series if name in sought and name not in positions):
        named = [index for index, each in enumerate(meanings) if each.name == name]
        with notes.optional(name, extra := schema.is_extra(name, positions)):
            if named := [index for index in named if index in free or schema.shares_columns]:
                positions[name] = [index := _choose(header, name, named, meanings, schema.is_load(name))]
                if meanings[index].vague and not extra and name not in schema.entries:
                    label = quoted(header.names[index])
                    notes.warn(f"column {label} names no carrier, and was taken as {name}")
    for name in (name for name in TIME_COLUMNS if name not in clocks):
        named = [index for index, each in free.items() if each.time == name]
        if named and not (name in schema.times and schema.times[name].ignore):
            clocks[name] = _choose(header, name, named[:1] if name in ("zone", "dst") else named, meanings)
    # Beside the hour, a column such as `Interval` divides it.
    finer = [index for index, each in free.items() if each.time == "hour" and each.vague]
    if finer and "hour" in clocks and not meanings[clocks["hour"]].vague and "interval" not in schema.times:
        clocks["interval"] = finer[0]
    return positions, clocks


def _times_by_content(
    columns: Mapping[int, Column], known: Collection[str], mapped: Columns
) -> dict[str, int]:
    """The positions of dates and times whose header is missing, or in another language."""
    clocked = bool({"time", "hour"} & {*known})
    if "timestamp" in known or ({"date", "day"} & {*known} and clocked):
        return {}
    found: dict[str, int] = {}
    for index, column in columns.items():
        name = "date" if DATE.match(text_of(column.cells[0])) else "time" * is_time(column.cells[0])
        # One that never changes is the time of the export, or the like.
        if name and name not in (*known, *mapped) and not (clocked and _is_constant(column)):
            found.setdefault(name, index)
    # A number such as 20220207 may be a meter's, unless it runs through valid dates.
    for index, column in () if {"date", "day"} & {*known, *found, *mapped} else columns.items():
        if all(COMPACT_DATE.fullmatch(text_of(cell)) for cell in filter(None, column.cells)):
            found = ({"date": index} if column.cells[0] and len({*column.cells} - {""}) > 1 else {}) | found
    return found


def _is_constant(column: Column) -> bool:
    return column.cells.count(column.cells[0]) == len(column.cells)


def _holds_numbers(column: Column) -> bool:
    filled = [cell for cell in column.cells if not is_missing(cell)]
    return 2 * sum(is_number(cell) and not is_time(cell) for cell in filled) > len(filled)


def _with_unit_beside(columns: Sequence[Column], index: int, is_load: bool) -> Column:
    """A column with the unit that a column `Unit` gives: the next to the right, or for a load the nearest."""
    column = columns[index]
    found = [at for at, each in enumerate(columns) if plain(each.label[1:-1]) in UNIT_HEADERS]
    if column.meaning.unit or not found or not (is_load or index + 1 in found):
        return column
    units = columns[next((at for at in found if at > index), found[-1])]
    # A missing reading may have a placeholder for its unit too.
    stated = [unit for unit, cell in zip(units.cells, column.cells, strict=True) if not is_missing(cell)]
    first, *others = [unit for unit in dict.fromkeys(stated) if not is_missing(unit)] or [""]
    for other in others:
        if (parse_unit(str(other)) or other) != parse_unit(str(first)):
            cause = f"differs from {quoted(first)}; a column has one unit"
            raise units.fault(units.cells.index(other), cause)
    return replace(column, meaning=column.meaning._replace(unit=str(first)))


def _the_quantity(name: str, unmapped: dict[int, Column], schema: Schema) -> int:
    """The position of the column that is meant where the settings name only a file."""
    series = schema.series[name]
    named = [index for index, column in unmapped.items() if isinstance(column.key, str)] or list(unmapped)
    named.sort(key=lambda index: _is_constant(unmapped[index]))  # it may be an account's number
    if named[1:] and all(unmapped[index].meaning.words & {"id", "no", "nr"} for index in named[1:]):
        named = named[:1]  # the others are a meter's number
    twins = [index for index in named if unmapped[index].meaning.name in (series.name, series.actual)]
    weather = [index for index in named if schema.weather_unit(name, unmapped[index].meaning)]
    first, *others = twins or weather or named or [-1]
    if first < 0:
        raise InputError(f"there is no column of numbers left for {name}")
    if others:
        found = [unmapped[index] for index in (first, *others)]
        raise InputError(
            f"which of the columns {some([column.label for column in found], 12)} is {name}? "
            f"Say so as in {setting(name)} = {{ column = {in_toml(schema.best_match(name, found))} }}"
        )
    return first


def _columns(header: Header, rows: Sequence[Row], schema: Schema, epoch: datetime) -> list[Column]:
    """Every column of the rows."""
    numbers, names, columns = [row.number for row in rows], [plain(name) for name in header.names], []
    by_column = chain(zip_longest(*(row.cells for row in rows), fillvalue=""), repeat([""] * len(rows)))
    for index, (name, cells) in enumerate(zip(header.names, by_column, strict=False)):
        label = quoted(name) if name else str(index + 1)
        key = name if name and names.count(names[index]) == 1 else index + 1
        own = [row.origins[index] for row in rows] if rows[0].origins else numbers
        group = header.groups[index] if header.groups else ""
        columns.append(Column(label, schema.parse(name), cells, own, key, group, epoch))
    return columns


def read_body(source: Source, spec: TableSpec, sought: Collection[str], notes: Notes) -> Body:
    """Gather the columns that the settings map, and those of `sought` that the header names."""
    table, schema = spec.table, spec.schema
    rows = filtered(source.header, _data_rows(source, notes), table.where or {})
    header, rows = reshaped(source.header, rows, table, schema, notes)
    columns = _columns(header, rows, schema, source.metadata.epoch)
    positions, clocks = _assign(header, schema, sought, notes)

    def unused() -> dict[int, Column]:
        used = {*clocks.values(), *chain(*positions.values())}
        return {index: column for index, column in enumerate(columns) if index not in used}

    clocks |= _times_by_content(unused(), clocks, schema.times)
    for index in (index for index, name in enumerate(header.names) if plain(name) == "zone"):
        # A column `Zone` mostly holds a market's areas, such as `WEST` or `CT`.
        if "zone" not in schema.times and title_zone_words(text_of(rows[0].at(index))):
            clocks.setdefault("zone", index)
    kinds = [parse_header(name).time for name in header.names]
    samples = {at: replace(each, cells=each.cells[:: 1 + len(rows) // 200]) for at, each in unused().items()}
    unmapped = {at: each for at, each in samples.items() if not kinds[at] and _holds_numbers(each)}
    unmapped = {at: each for at, each in unmapped.items() if at not in header.labels}
    for name in (name for name, each in schema.entries.items() if name not in positions and each.joined):
        positions[name] = [_the_quantity(name, unmapped, schema)]
        del unmapped[positions[name][0]]
    chosen = {name: columns[indices[0]].meaning for name, indices in positions.items()}
    for name, index in schema.implied(chosen, unmapped).items():
        if name in sought:
            positions[name] = [index]
            del unmapped[index]
    if header.row.number == 0 and table.header_row is None and source.separator:
        notes.tell("the table has no header")

    filled, values = [column.cells.count("") < len(rows) for column in columns], dict[str, list[Column]]()
    for name, index in ((name, index) for name, indices in positions.items() for index in indices):
        formulas = " (nor has a formula, until a spreadsheet program saves it)" * (not source.separator)
        if filled[index]:
            values.setdefault(name, []).append(_with_unit_beside(columns, index, schema.is_load(name)))
        elif name in schema.entries and (schema.entries[name].joined or positions[name][1:]):
            raise InputError(f"column {columns[index].label} has no values{formulas}")
        else:
            notes.warn(f"column {columns[index].label} has no values{formulas}, and was left out")
    times = {name: columns[index] for name, index in clocks.items() if filled[index]}
    body = Body(header, times, values, sorted(unmapped.values(), key=_is_constant), [], [], [])
    ignored = [name for name, each in schema.times.items() if each.ignore]
    for index, column in unused().items():
        name, numeric = header.names[index], index in unmapped
        if (name or numeric) and plain(name) not in UNIT_HEADERS:
            body.unused.append(column.label)
        codes = numeric and name and all(text_of(cell).isalnum() for cell in unmapped[index].cells)
        if not kinds[index] and (codes or not numeric):
            body.labels.append(column)
        timed = kinds[index] or UNIX_TIME.search(name) or CLOCK.search(text_of(column.cells[0])[:40])
        if timed and kinds[index] not in ignored:
            body.other_times.append(column)
    body.labels.sort(key=lambda column: is_number(column.cells[0]))
    return body
