"""A table's data rows, gathered column by column."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Self

from ..errors import InputError
from .header import Cell, Header, Row, assign
from .notes import Notes, quoted, some
from .settings import TIME_COLUMNS, Columns
from .sources import MOST_ROWS, Source, check_rows
from .vocabulary import Meaning, plain, understand

_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|mean|average|avg|max(imum)?|min(imum)?)\b|合计|总计|平均|最大|最小",
    re.IGNORECASE,
)
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}\b|\d+[年月]\d|\d\d?[ -][A-Za-z]{3,9}[ -]\d\d")
_UNIT_HEADERS = ("unit", "units", "uom", "unit of measure", "单位")
_RULE = re.compile(r":?[-=+]{3,}:?")
_CLOCK = re.compile(r"\d\d?:\d\d")


@dataclass(frozen=True)
class Column:
    """One column's cells, with what a message needs in order to point at one."""

    label: str
    meaning: Meaning
    cells: Sequence[Cell]
    rows: Sequence[int]

    def filled_down(self) -> Self:
        """The column with each empty cell like the one above: a merged cell has its value at the top only."""
        cells = list(self.cells)
        for index in range(1, len(cells)):
            if cells[index] == "":
                cells[index] = cells[index - 1]
        return replace(self, cells=cells)

    def place(self, index: int) -> str:
        """Where a cell is."""
        return f"row {self.rows[index]}, column {self.label}"

    def fault(self, index: int, cause: str) -> InputError:
        """The error for a cell."""
        cell = self.cells[index]
        return InputError(f"{self.place(index)}: {'an empty cell' if cell == '' else quoted(cell)} {cause}")


def _label(header: Header, index: int) -> str:
    return quoted(header.names[index]) if header.names[index] else str(index + 1)


def _times_by_content(
    header: Header, rows: Sequence[Row], positions: dict[str, int], columns: Columns
) -> dict[str, int]:
    """Columns of dates or times whose header is missing, or in another language."""
    known = set(positions)
    if "timestamp" in known or (known & {"date", "day"} and known & {"time", "hour"}):
        return {}
    found: dict[str, int] = {}
    for index, cell in enumerate(rows[0].cells[: len(header.names)]):
        if isinstance(cell, str) and index not in positions.values():
            if known & {"time", "hour"} and len(set(_cells(rows, index))) == 1:
                continue  # such as the time of the export
            name = "date" if _DATE.match(cell) else "time" if _CLOCK.search(cell[:40]) else ""
            if name and name not in known and name not in columns:
                found.setdefault(name, index)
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
        isinstance(cell, str) and _SUMMARY.match(cell) and cell not in before.cells for cell in row.cells
    )


def _data_rows(source: Source, notes: Notes) -> list[Row]:
    header, rows, skipped = source.header, [], []
    named = max((index + 1 for index, name in enumerate(header.names) if name), default=len(header.names))
    for row in islice(source.rows, MOST_ROWS + 1):
        if _is_remark(row, header):
            skipped.append(row.number)
        elif source.separator and len(row.cells) > len(header.names) and any(row.cells[named:]):
            raise InputError(
                f"row {row.number} has {len(row.cells)} fields, and the header has {len(header.names)}; "
                f"a value that holds {source.separator!r} must be in quotes"
            )
        else:
            rows.append(row)
    check_rows(len(rows) + len(skipped))
    while len(rows) > 1 and _is_summary(rows[-1], rows[-2]):
        skipped.append(rows.pop().number)
    if skipped:
        notes.warn(f"rows of text or totals were left out: row {some(sorted(skipped))}")
    if not rows:
        raise InputError(f"there is no data below the header in row {header.row.number}")
    short = [row.number for row in rows if len(row.cells) < named] if source.separator else []
    if 0 < len(short) < len(rows) / 10:
        notes.warn(f"row {some(short)}: fewer fields than the header; the last ones were taken as empty")
    return rows


def _unit_beside(name: str, index: int, header: Header, rows: Sequence[Row]) -> str:
    """What a column such as `Unit` says of a column: the next one to the right, or for loads the nearest."""
    places = [place for place, text in enumerate(header.names) if plain(text) in _UNIT_HEADERS]
    if not places or not (name.endswith("_kw") or index + 1 in places):
        return ""
    place = next((place for place in places if place > index), places[-1])
    units = Column(_label(header, place), Meaning(""), _cells(rows, place), [row.number for row in rows])
    first, *others = [cell for cell in dict.fromkeys(units.cells) if cell != ""] or [""]
    if others:
        raise units.fault(
            units.cells.index(others[0]), f"differs from {quoted(first)}; a column has one unit"
        )
    return str(first)


def _cells(rows: Sequence[Row], index: int) -> list[Cell]:
    return [row.cells[index] if index < len(row.cells) else "" for row in rows]


def read_body(source: Source, columns: Columns, notes: Notes) -> tuple[dict[str, Column], list[str]]:
    """Return the columns in use by their names in the profiles, and the labels of the others."""
    header = source.header
    positions = assign(header, columns, notes)
    rows = _data_rows(source, notes)
    positions |= _times_by_content(header, rows, positions, columns)
    numbers = [row.number for row in rows]
    body = {}
    for name, index in positions.items():
        cells, meaning = _cells(rows, index), understand(header.names[index])
        if not meaning.unit and name not in TIME_COLUMNS:
            meaning = meaning._replace(unit=_unit_beside(name, index, header, rows))
        if any(cell != "" for cell in cells):
            body[name] = Column(_label(header, index), meaning, cells, numbers)
        elif name not in TIME_COLUMNS:
            formulas = (
                "" if source.separator else " (nor has a formula, until a spreadsheet program saves it)"
            )
            notes.warn(f"column {_label(header, index)} has no values{formulas}, and was left out")
    used = set(positions.values())
    return body, [
        _label(header, index)
        for index, name in enumerate(header.names)
        if name and index not in used and plain(name) not in _UNIT_HEADERS
    ]
