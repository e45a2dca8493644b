"""Numbers as people write them: decimal commas, thousands separators, and units in the cell."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from ..steps import Floats
from .column import Column
from .files.body import MISSING
from .notes import quoted
from .units import Unit, parse_unit

_WITH_UNIT = re.compile(r"([+-]?)([¥$€£]?) ?([+-]?[\d.,](?:[\d.,' ]*\d)?\.?(?:[eE][+-]?\d+)?) ?(.*)")
_FLAGS = {"true": "1", "false": "0", "yes": "1", "no": "0"}
_BARE = re.compile(r"[+-]?[\d.,]+")


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands}' ]\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


class Numbers(NamedTuple):
    """A column's values, with NaN for each gap, and any unit in its cells with its first place."""

    values: Floats
    unit: str
    unit_index: int


class _Digits(NamedTuple):
    """The number in each distinct text cell, where "" is a gap; or in the first few, if all are `plain`."""

    of: dict[str, str]
    unit: str
    unit_index: int
    plain: Floats | None = None


def _plain_digits(column: Column) -> _Digits | None:
    """A column of nothing but numbers such as -12.5, read at once: a long one has few equal cells."""
    try:
        if not re.fullmatch(r"[0-9.-]*", "".join(cast(Sequence[str], column.cells))):
            return None
        values = np.fromiter(map(float, column.cells), float)
    except (TypeError, ValueError):
        return None
    digits = _Digits({str(cell): str(cell) for cell in column.cells[:100]}, "", 0, values)
    return digits if _evident_mark(digits) == "." else None


def _digits(column: Column) -> _Digits:
    digits, flags = {}, all(str(cell).casefold() in _FLAGS or cell == "" for cell in column.cells)
    units: dict[Unit | None, tuple[str, str]] = {}
    for cell in dict.fromkeys(column.cells):
        if not isinstance(cell, str):
            continue
        text = cell
        if cell == "." or not (cell.isascii() and _BARE.fullmatch(cell)):
            text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2019", "'")
            if MISSING.fullmatch(text):
                digits[cell] = ""
                continue
            if flags and text.casefold() in _FLAGS:
                digits[cell] = _FLAGS[text.casefold()]
                continue
            parts = _WITH_UNIT.fullmatch(text.lstrip("'"))
            if (
                parts is None
                or parts[4] == "-"
                or (parts[2] + parts[4] and not parse_unit(parts[2] + parts[4]))
            ):
                raise column.fault(column.cells.index(cell), "is not a number")
            text = parts[1] + parts[3]
            if unit := parts[2] + parts[4]:
                units.setdefault(parse_unit(unit), (unit, cell))
        digits[cell] = text
    (unit, first), *others = list(units.values()) or [("", "")]
    if others:
        raise column.fault(column.cells.index(others[0][1]), f"is not in {unit}, as the cells above it are")
    parsed, above = parse_unit(unit), parse_unit(column.meaning.unit)
    if parsed and parsed.factor != 1 and (above is None or (above != parsed and above.kind == "share")):
        for index, cell in enumerate(column.cells):
            if isinstance(cell, str) and _BARE.fullmatch(cell) and cell.strip("0.,"):
                raise column.fault(index, f"has no unit, while other cells are in {unit}")
    return _Digits(digits, unit, column.cells.index(first) if unit else 0)


def _evident_mark(digits: _Digits) -> str | None:
    """The decimal mark of the first number that can be read in one way only."""
    for text in digits.of.values():
        marks = [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(text)]
        if len(marks) == 1:
            return marks[0]
    return None


def _unproven_mark(column: Column, digits: _Digits, separator: str) -> str:
    """The decimal mark of a column in which every number, like 1.234, can be read both ways."""
    # Among bare hundreds, 1.234 may be a thousand; in a file with semicolons it often is.
    hundreds = any(len(text) == 3 and text.isdigit() for text in digits.of.values())
    doubt_points = separator == ";" or (separator != "," and hundreds)
    for cell, text in digits.of.items():
        if _GRAMMARS["."].fullmatch(text) and ("," in text or ("." in text and doubt_points)):
            raise column.fault(
                column.cells.index(cell),
                'has either a decimal mark or a thousands separator; set table.decimal = "." or ","',
            )
    return "."


def _values(column: Column, digits: _Digits, mark: str) -> Floats:
    if digits.plain is not None and mark == ".":
        return digits.plain
    grammar = _GRAMMARS[mark]
    to_python = str.maketrans({".": None, ",": None, " ": None, "'": None, mark: "."})
    values = {}
    for cell, text in digits.of.items():
        if text and not grammar.fullmatch(text):
            cause = f"is not a number with the decimal mark {quoted(mark)}; table.decimal sets the mark"
            raise column.fault(column.cells.index(cell), cause)
        values[cell] = float(text.translate(to_python) or "nan")
    return np.array([values[cell] if isinstance(cell, str) else cell for cell in column.cells])


def read_numbers(
    columns: Sequence[Column], decimal: str | None, separator: str, usual: str | None = None
) -> tuple[list[Numbers], str | None]:
    """Read columns of numbers, and return the decimal mark that they share, if any.

    A column that does not show its mark follows the others, or else takes the `usual` one.
    """
    digits = [_plain_digits(column) or _digits(column) for column in columns]
    marks = [decimal or _evident_mark(found) for found in digits]
    evident = set(marks) - {None}
    shared = evident.pop() if len(evident) == 1 else usual
    return [
        Numbers(
            _values(column, found, mark or shared or _unproven_mark(column, found, separator)),
            found.unit,
            found.unit_index,
        )
        for column, found, mark in zip(columns, digits, marks, strict=True)
    ], shared
