"""Rows, columns and cells, and the numbers in them: decimal commas, thousands separators and units."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple, Self, cast

import numpy as np

from ..errors import InputError
from ..steps import Floats
from .notes import quoted
from .units import parse_unit
from .vocabulary import Meaning

Cell = str | float
"""Text without outer spaces, where "" is an empty cell, or a number that a workbook or frame stored."""

MISSING = re.compile(
    r"(?i)|\.|-+|—+|\u2013|/|\?|nan|n/?a|n/e|n\.a\.|null|none|missing|unavailable|unknown|#[a-z/0!?]+"
)
DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}\b|\d+[年月]\d|\d\d?[ -][A-Za-z]{3,9}[ -]\d\d")
CLOCK = re.compile(r"\d\d?:\d\d")
COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[012])([012]\d|3[01])(T?[012]\d([0-5]\d){0,2})?")
DATE_FORMAT = re.compile(r"(?i)\b(dd\W?mm|mm\W?dd)\W?yy")
_WITH_UNIT = re.compile(r"([+-]?)([¥$€£]?) ?([+-]?[\d.,](?:[\d.,' ]*\d)?\.?(?:[eE][+-]?\d+)?) ?(.*)")
_FLAGS = {"true": "1", "false": "0", "yes": "1", "no": "0"}
BARE_NUMBER = re.compile(r"[+-]?[\d.,]+")
_WRITTEN = r"[+-]?(?:(?:\d+|[1-9]\d{0,2}(?:[T' ]\d{3})+)(?:[D]\d*)?|[D]\d+)(?:[eE][+-]?\d+)?"
_GRAMMARS = {
    mark: re.compile(_WRITTEN.replace("D", mark).replace("T", other)) for mark, other in (".,", ",.")
}


def text_of(cell: Cell) -> str:
    """A cell as text."""
    return cell if isinstance(cell, str) else f"{cell:.14g}"


def is_number(cell: Cell) -> bool:
    """Whether a cell begins as a number, a date or a time does."""
    return isinstance(cell, float) or bool(re.match(r"\W?\d", cell))


def as_number(cell: Cell) -> float | None:
    """The finite number that a cell holds, if any, with either decimal mark."""
    try:
        number = float(cell.replace(",", ".") if isinstance(cell, str) else cell)
    except ValueError:
        return None
    return number if abs(number) < 1e15 else None


def is_time(cell: Cell) -> bool:
    """Whether a cell holds a date or a time of day."""
    return isinstance(cell, str) and bool(DATE.match(cell) or CLOCK.search(cell[:40]))


def is_missing(cell: Cell) -> bool:
    """Whether a cell is empty, or holds a placeholder such as `n/a`."""
    return isinstance(cell, str) and bool(MISSING.fullmatch(cell))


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

    @property
    def has_number(self) -> bool:
        return any(map(is_number, self.cells))


@dataclass(frozen=True)
class Column:
    """One column's cells, with what a message needs in order to point at one.

    Attributes:
        key: its header or, where that does not tell it from the others, its position.
        group: a label above it that was not understood.
        epoch: the day that a spreadsheet's serial number 0 stands for.
    """

    label: str
    meaning: Meaning
    cells: Sequence[Cell]
    rows: Sequence[int]
    key: str | int = ""
    group: str = ""
    epoch: datetime = datetime(1899, 12, 30)

    def filled_down(self) -> Self:
        """The column with each empty cell like the one above: a merged cell has its value at the top only."""
        cells = list(self.cells)
        for index in range(1, len(cells)):
            if cells[index] == "":
                cells[index] = cells[index - 1]
        return replace(self, cells=cells)

    def location(self, index: int) -> str:
        """Where a cell is."""
        return f"row {self.rows[index]}, column {self.label}"

    def fault(self, index: int, cause: str) -> InputError:
        """The error for a cell."""
        cell = "an empty cell" if self.cells[index] == "" else quoted(self.cells[index])
        return InputError(f"{self.location(index)}: {cell} {cause}")


class Numbers:
    """A column of numbers.

    Attributes:
        unit, unit_index: any unit that its cells hold, and the first such cell.
        mark: the decimal mark of the first number that can be read in one way only.
        values: with NaN for each gap, once `parse` has run.
    """

    values: Floats

    def __init__(self, column: Column) -> None:
        self.column, self.unit, self.unit_index = column, "", 0
        # A long column has few equal cells, so one of plain numbers such as -12.5 is judged by its start.
        with suppress(TypeError, ValueError):
            text = ";".join(cast(Sequence[str], column.cells))
            if re.fullmatch(rf"[0-9;{(mark := ',' if ',' in text else '.')}-]*", text):
                plain = np.array(text.replace(",", ".").split(";"), dtype=float)
                self._scan(column.cells[:100])
                if self.mark == mark and len(plain) == len(column.cells):
                    self._plain: Floats | None = plain
                    return
        self._plain = None
        self._scan(column.cells)

    def _scan(self, cells: Sequence[Cell]) -> None:
        """Find the digits of each distinct text, the unit and the decimal mark."""
        column, texts = self.column, [cell for cell in dict.fromkeys(cells) if isinstance(cell, str)]
        flags = all(str(cell).casefold() in _FLAGS or cell == "" for cell in cells)
        read = (lambda cell: _FLAGS.get(cell.casefold(), "")) if flags else self._split
        self._digits = {cell: read(cell) for cell in texts}
        unit, above = parse_unit(self.unit), parse_unit(column.meaning.unit)
        if unit and unit.factor != 1 and (above is None or (above != unit and above.kind == "share")):
            for cell in (cell for cell in texts if BARE_NUMBER.fullmatch(cell) and cell.strip("0.,")):
                raise column.fault(cells.index(cell), f"has no unit, while other cells are in {self.unit}")
        fitting = ([at for at in ".," if _GRAMMARS[at].fullmatch(text)] for text in self._digits.values())
        self.mark = next((marks[0] for marks in fitting if len(marks) == 1), None)

    def _split(self, cell: str) -> str:
        """A cell's digits, or "" for a gap. The first unit that is met becomes the column's."""
        if cell != "." and cell.isascii() and BARE_NUMBER.fullmatch(cell):
            return cell
        text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2019", "'")
        if is_missing(text) or (is_missing(text.split()[0]) and parse_unit(text.partition(" ")[2])):
            return ""
        parts, index = _WITH_UNIT.fullmatch(text.lstrip("'")), self.column.cells.index
        if parts is None or parts[4] == "-" or ((unit := parts[2] + parts[4]) and not parse_unit(unit)):
            raise self.column.fault(index(cell), "is not a number")
        if unit and not self.unit:
            self.unit, self.unit_index = unit, index(cell)
        elif unit and parse_unit(unit) != parse_unit(self.unit):
            raise self.column.fault(index(cell), f"is not in {self.unit}, as the cells above it are")
        return parts[1] + parts[3]

    def parse(self, mark: str | None, separator: str) -> None:
        """Set `values`. Without a decimal `mark`, a number that reads both ways, like 1,234, is an error."""
        if self._plain is not None and mark == self.mark:
            self.values = self._plain
            return
        column, grammar, values = self.column, _GRAMMARS[mark or "."], {}
        to_python = str.maketrans({".": None, ",": None, " ": None, "'": None, mark or ".": "."})
        # Among bare hundreds, 1.234 may be a thousand; in a file with semicolons it often is.
        hundreds = any(len(text) == 3 and text.isdigit() for text in self._digits.values())
        unsure = "" if mark else ",." if separator == ";" or (separator != "," and hundreds) else ","
        for cell, text in self._digits.items():
            if text and not grammar.fullmatch(text):
                cause = f"is not a number with the decimal mark {mark or '.'!r}; table.decimal sets the mark"
                raise column.fault(column.cells.index(cell), cause)
            if any(each in text for each in unsure):
                cause = 'has either a decimal mark or a thousands separator; set table.decimal = "." or ","'
                raise column.fault(column.cells.index(cell), cause)
            values[cell] = float(text.translate(to_python) or "nan")
        self.values = np.array([values[cell] if isinstance(cell, str) else cell for cell in column.cells])
