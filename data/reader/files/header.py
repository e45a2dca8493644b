"""Finding a table's header."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...steps import HOURS
from ..column import Cell, text_of
from ..meaning import parse_header
from ..schema import Schema
from ..times.written import Facts
from ..units import parse_unit
from ..words import SEASON, plain

DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}\b|\d+[年月]\d|\d\d?[ -][A-Za-z]{3,9}[ -]\d\d")
CLOCK = re.compile(r"\d\d?:\d\d")
COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[012])([012]\d|3[01])(T?[012]\d([0-5]\d){0,2})?")


class Row(NamedTuple):
    """A row that is not empty, with the number that an editor shows for it.

    One that was put together from several rows has each cell's number in `origins`.
    """

    number: int
    cells: Sequence[Cell]
    origins: Sequence[int] = ()

    def at(self, index: int) -> Cell:
        """A cell, which is empty past the row's end."""
        return self.cells[index] if index < len(self.cells) else ""


@dataclass(frozen=True)
class Header:
    """The column names of a table.

    Attributes:
        row: the row of names, as written.
        names: each column's name, joined with a group name above it and a unit below it.
        length: how many of the table's first rows are not data.
        score: how many different columns were recognised.
        units: those that a title gives for the whole table.
        groups: the label above each column, where it did not become part of the name.
        titles: the text above the header.
        labels: the positions of columns that say whose a row is, even if they hold numbers.
    """

    row: Row
    names: tuple[str, ...]
    length: int
    score: int
    units: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()
    titles: tuple[str, ...] = ()
    labels: tuple[int, ...] = ()


class Source(NamedTuple):
    """A table whose rows are yet to be read.

    Attributes:
        separator: "" unless it is a text file.
        sheets: the headers of a workbook's other tables, by sheet.
    """

    header: Header
    rows: Iterator[Row]
    separator: str = ""
    sheets: tuple[tuple[str, Header], ...] = ()
    facts: Facts = Facts()


def is_number(cell: Cell) -> bool:
    """Whether a cell begins as a number, a date or a time does."""
    return isinstance(cell, float) or bool(re.match(r"\W?\d", cell))


def has_number(row: Row) -> bool:
    """Whether any cell `is_number`."""
    return any(map(is_number, row.cells))


def _with_groups(names: list[str], above: Row, schema: Schema) -> tuple[list[str], list[str]]:
    """Join a row such as `Forecast, , Actual, ` to the names below it, and return the labels left over."""
    labels = [text_of(above.at(index)) for index in range(len(names))]
    if not any(labels[1:]):
        return names, []  # a title
    joined, left, group = [], [], ""
    for name, own in zip(names, labels, strict=True):
        group = own or group
        both = f"{group} {name}".strip() if name else own
        joins = not name or (schema.understand(both).known and not parse_header(name).time)
        joined.append(both if joins else name)
        left.append("" if joins else group)
    return joined, left


def _only_repeats(unit: str, name: str) -> bool:
    """Whether a unit is just the currency of the price that a name gives in full."""
    below, above = parse_unit(unit), parse_unit(parse_header(name).unit)
    return bool(below and above and not below.per and {*below.currencies} & {*above.currencies})


def _with_units(names: list[str], below: Row) -> list[str] | None:
    """Join a row of units to the names above it, if `below` is one."""
    units = [text_of(cell).strip("()[]") for cell in below.cells] + [""] * len(names)
    bracketed = any(re.fullmatch(r"[(\[].+[)\]]|\w{1,4}/\w{1,3}", text_of(cell)) for cell in below.cells)
    timeless = bool(names) and bool(parse_header(names[0]).time) and not units[0]
    if has_number(below) or not (
        any(parse_unit(unit) for unit in units if unit != "-" or timeless) or bracketed
    ):
        return None
    if "n/a" in map(str.casefold, units) and not any(map(parse_unit, units)):
        return None
    return [
        f"{name} ({unit})" if name and unit not in ("", "-") and not _only_repeats(unit, name) else name
        for name, unit in zip(names, units, strict=False)
    ]


def titles_in(rows: Sequence[Row]) -> tuple[str, ...]:
    """The text of the rows above a header."""
    return tuple(text_of(cell) for row in rows for cell in row.cells if cell != "")


def title_units(titles: Sequence[str]) -> tuple[str, ...]:
    """The one unit of power or energy that titles give, as in `Unit: MW` or `(MW)`, and that of a price."""
    title = unicodedata.normalize("NFKC", " ".join(titles))
    words = re.findall(r"(?:(?:\bunits?\b|单位)[\s:=]*|\bin\s+|[(\[])([^\s,;.)\]]+)", title, re.IGNORECASE)
    rates = re.findall(r"(?i)[^\s,;:=(\[_]+(?: ?/ ?| per )(?:million |mega|kilo)?[^\s,;.)\]_]+", title)
    flows = {unit: word for word in words if (unit := parse_unit(word)) and unit.is_flow}
    prices = {unit: word for word in rates if (unit := parse_unit(word)) and unit.kind == "price"}
    return tuple(each.popitem()[1] for each in (flows, prices) if len(each) == 1)


def _names_seasons(row: Row) -> bool:
    return not has_number(row) and sum(bool(SEASON.fullmatch(text_of(cell))) for cell in row.cells) > 1


def _header_at(head: Sequence[Row], index: int, schema: Schema) -> Header:
    below = head[index + 1] if index + 1 < len(head) else Row(0, ())
    if _names_seasons(below):
        return _header_at(head, index + 1, schema)
    names, groups = [text_of(cell) for cell in head[index].cells], list[str]()
    own_names = any(schema.understand(name).known for name in names)
    only_units = not own_names and _with_units(names, head[index]) is not None
    if index and head[index - 1].number == head[index].number - 1 and not only_units:
        names, groups = _with_groups(names, head[index - 1], schema)
    with_units = _with_units(names, below)
    mapped = set(map(plain, schema.named))
    found = mapped & {plain(text_of(cell)) for cell in head[index].cells}
    meanings = [schema.understand(name) for name in with_units or names]
    quantities = found | {meaning.name for meaning in meanings if meaning.name}
    found |= {meaning.known for meaning in meanings if meaning.known}
    # One name among numbers labels a row of data, in a table that is transposed or stacked.
    labels_a_series = (
        len(found) == 1 and not mapped and 2 * sum(map(is_number, head[index].cells)) > len(names)
    )
    score = len(found) if quantities and not labels_a_series else int(_names_seasons(head[index]))
    titles = titles_in(head[:index])
    length = index + (2 if with_units else 1)
    return Header(
        head[index], tuple(with_units or names), length, score, title_units(titles), tuple(groups), titles
    )


def _unnamed(head: Sequence[Row], start: int, score: int) -> Header:
    blank = ("",) * len(head[start].cells)
    return Header(Row(0, blank), blank, start, score)


def _by_shape(head: Sequence[Row], schema: Schema) -> Header | None:
    """The header of a table in which no name is known: what stands above the first row like the others."""
    shapes = [frozenset(place for place, cell in enumerate(row.cells) if is_number(cell)) for row in head]
    if not any(shapes):
        return None
    usual = Counter(filter(None, shapes)).most_common(1)[0][0]
    start = shapes.index(usual)
    while start and min(usual) in shapes[start - 1]:  # a row with gaps
        start -= 1
    index = start - 1
    above = [text_of(cell) for cell in head[index - 1].cells] if index > 0 and not shapes[index - 1] else []
    if above and _with_units(above, head[index]) is not None:
        index -= all(head[index - 1].at(place) for place in sorted(usual)[1:])
    if index < 0 or len(head[index].cells) <= max(usual):
        return _unnamed(head, start, 0)
    return _header_at(head, index, schema)


def find_header(head: Sequence[Row], header_row: int | None, schema: Schema) -> Header | None:
    """The header among a table's first rows: the row that names the most columns, above a row of numbers."""
    if not head:
        return None
    if header_row == 0:
        return _unnamed(head, 0, len(head[0].cells))
    if header_row is not None:
        index = next((index for index, row in enumerate(head) if row.number == header_row), None)
        return None if index is None else _header_at(head, index, schema)
    numeric = [has_number(row) for row in head]
    # In a stacked table, rows of data hold names too; but they are many, or follow each other in time.
    timed = [bool(DATE.match(text_of(row.cells[0]))) for row in head]
    shapes = [tuple(map(is_number, row.cells)) for row in head]
    counts = Counter(shapes)
    # Below a day or more of data, a few rows that name a quantity are a legend.
    usual = max(counts, key=counts.__getitem__)
    below = len(head) - shapes[::-1].index(usual)
    legend = any(usual) and counts[usual] >= HOURS and counts[shapes[-1]] < 3 and not any(timed[below:])
    candidates = [
        _header_at(head, index, schema)
        for index in range(below if legend else len(head))
        if (index + 1 == len(head) or any(numeric[index + 1 : index + 4]))
        and not (numeric[index] and counts[shapes[index]] > 10)
        and not (index and timed[index - 1] and (timed[index] or (numeric[index] and index + 1 == len(head))))
    ]
    best = max(reversed(candidates), key=lambda header: header.score, default=None)
    if best is not None and best.score:
        # A header that is repeated further down starts the table at its first place.
        return next(header for header in candidates if header.row.cells == best.row.cells)
    return _by_shape(head, schema)
