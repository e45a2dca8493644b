"""Finding a table's header, and which column holds what."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..errors import InputError
from ..profiles import HOURS
from ..series import V0_COLUMNS
from .extras import is_extra, left_out_if_faulty
from .notes import Notes, quoted, some
from .settings import TIME_COLUMNS, VALUE_COLUMNS, Columns
from .units import parse_unit
from .vocabulary import END_WORDS, Meaning, plain, resembles, understand

Cell = str | float
"""Text without outer spaces, where "" is an empty cell, or a number that a workbook or frame stored."""


class Row(NamedTuple):
    """A row that is not empty, with the number that an editor shows for it."""

    number: int
    cells: Sequence[Cell]


@dataclass(frozen=True)
class Header:
    """The column names of a table.

    Attributes:
        row: the row of names, as written.
        names: each column's name, joined with a group name above it and a unit below it.
        length: how many of the table's first rows are not data.
        score: how many different columns were recognised.
        unit: a unit that a title gives for the whole table, or "".
    """

    row: Row
    names: tuple[str, ...]
    length: int
    score: int
    unit: str = ""


def _text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.12g}"


def _is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or bool(re.match(r"\W?\d", cell))


def _has_number(row: Row) -> bool:
    return any(map(_is_number, row.cells))


def runs_sideways(row: Row) -> bool:
    """Whether a row has a number or a time for each hour of a day."""
    return sum(map(_is_number, row.cells)) >= HOURS


def _with_groups(names: list[str], above: Row) -> list[str]:
    """Join a row such as `Forecast, , Actual, ` to the names below it."""
    groups = [_text(cell) for cell in above.cells] + [""] * len(names)
    if not any(groups[1:]):
        return names  # a title
    joined, group = [], ""
    for name, own in zip(names, groups, strict=False):
        group = own or group
        both = f"{group} {name}".strip() if name else own
        joined.append(both if understand(both).name and understand(name).name not in TIME_COLUMNS else name)
    return joined


def _with_units(names: list[str], below: Row) -> list[str] | None:
    """Join a row of units to the names above it, if `below` is one."""
    units = [_text(cell).strip("()[]") for cell in below.cells] + [""] * len(names)
    if _has_number(below) or not any(parse_unit(unit) for unit in units if unit != "-"):
        return None
    return [
        f"{name} ({unit})" if name and unit not in ("", "-") else name
        for name, unit in zip(names, units, strict=False)
    ]


def _title_unit(titles: Sequence[Row]) -> str:
    """The one unit of power or energy that titles give, as in `Unit: MW`, `in MW` or `(MW)`."""
    title = unicodedata.normalize("NFKC", " ".join(_text(cell) for row in titles for cell in row.cells))
    words = re.findall(r"(?:(?:\bunits?\b|单位)[\s:=]*|\bin\s+|[(\[])([^\s,;.)\]]+)", title, re.IGNORECASE)
    units = {unit: word for word in words if (unit := parse_unit(word)) and unit.kind in ("power", "energy")}
    return units.popitem()[1] if len(units) == 1 else ""


def _header_at(head: Sequence[Row], index: int, columns: Columns) -> Header:
    names = [_text(cell) for cell in head[index].cells]
    own_names = any(understand(name).name for name in names)
    only_units = not own_names and _with_units(names, head[index]) is not None
    if index and head[index - 1].number == head[index].number - 1 and not only_units:
        names = _with_groups(names, head[index - 1])
    with_units = _with_units(names, head[index + 1]) if index + 1 < len(head) else None
    mapped = {plain(entry.column) for entry in columns.values() if isinstance(entry.column, str)}
    found = mapped & {plain(_text(cell)) for cell in head[index].cells}
    found |= {understand(name).name for name in with_units or names} - {""}
    # One name among numbers labels a row of data, in a table that is transposed or stacked.
    labels_a_series = (
        len(found) == 1 and not mapped and 2 * sum(map(_is_number, head[index].cells)) > len(names)
    )
    score = len(found) if found - set(TIME_COLUMNS) and not labels_a_series else 0
    length = index + (2 if with_units else 1)
    return Header(
        head[index], tuple(with_units or names), length, score, _title_unit(head[:index]) if found else ""
    )


def find_header(head: Sequence[Row], header_row: int | None, columns: Columns) -> Header | None:
    """The header among a table's first rows: the row that names the most columns, above a row of numbers."""
    if not head:
        return None
    if header_row == 0:
        blank = ("",) * len(head[0].cells)
        return Header(Row(0, blank), blank, 0, len(blank))
    if header_row is not None:
        index = next((index for index, row in enumerate(head) if row.number == header_row), None)
        return None if index is None else _header_at(head, index, columns)
    numeric = [_has_number(row) for row in head]
    candidates = [
        _header_at(head, index, columns)
        for index in range(len(head))
        if index + 1 == len(head) or any(numeric[index + 1 : index + 4])
    ]
    best = max(reversed(candidates), key=lambda header: header.score, default=None)
    if best is not None and best.score:
        # A header that is repeated further down starts the table at its first place.
        return next(header for header in candidates if header.row.cells == best.row.cells)
    if any(isinstance(entry.column, int) for entry in columns.values()) and True in numeric[1:]:
        return _header_at(head, numeric.index(True, 1) - 1, columns) if not numeric[0] else None
    return None


def _mapped(header: Header, name: str, column: str | int) -> int:
    if isinstance(column, int):
        if not 1 <= column <= len(header.names):
            raise InputError(f"columns.{name}: there is no column {column}, only {len(header.names)}")
        return column - 1
    for spellings in (header.names, header.row.cells):
        matches = [index for index, cell in enumerate(spellings) if plain(_text(cell)) == plain(column)]
        if len(matches) > 1:
            raise InputError(
                f"columns.{name}: {len(matches)} columns are named {quoted(column)}; "
                f"give a position, such as {{ column = {matches[0] + 1} }}"
            )
        if matches:
            return matches[0]
    present = some([quoted(text) for text in header.names if text], 20)
    hint = " (a constant has no quotes)" if re.fullmatch(r"-?[\d.,]+", column) else ""
    raise InputError(f"columns.{name}: there is no column {quoted(column)}{hint}; the header has {present}")


def _choose(header: Header, name: str, candidates: list[int], meanings: Sequence[Meaning]) -> int:
    def doubt(index: int) -> tuple[bool, ...]:
        meaning = meanings[index]
        other_clock = bool(meaning.words & (END_WORDS | {"utc", "gmt"}))
        return meaning.vague, other_clock, "local" not in meaning.words, plain(header.names[index]) != name

    first, *others = sorted(candidates, key=doubt)
    if others and doubt(others[0]) == doubt(first):
        raise InputError(
            f"row {header.row.number}: columns {first + 1} ({quoted(header.names[first])}) and "
            f"{others[0] + 1} ({quoted(header.names[others[0]])}) could both be {name}; "
            f"choose with columns.{name} = {{ column = {first + 1} }}"
        )
    return first


def assign(header: Header, columns: Columns, notes: Notes) -> dict[str, int]:
    """The position of each column that the settings map or the header names."""
    positions = {
        name: _mapped(header, name, entry.column)
        for name, entry in columns.items()
        if entry.column is not None
    }
    settled = {name for name, entry in columns.items() if entry.values is not None or entry.ignore}
    settled |= {f"actual_{name}" for name in settled} - set(columns)
    meanings = [understand(name) for name in header.names]
    free = [index for index in range(len(meanings)) if index not in positions.values()]
    wanted = [name for name in VALUE_COLUMNS + TIME_COLUMNS if name not in {*positions, *settled}]
    for name in wanted:
        if candidates := [index for index in free if meanings[index].name == name]:
            with left_out_if_faulty(name, is_extra(name, positions) and name not in columns, notes):
                positions[name] = _choose(header, name, candidates, meanings)
            index = positions.get(name, -1)
            if (
                index >= 0
                and meanings[index].vague
                and name in VALUE_COLUMNS
                and not is_extra(name, positions)
            ):
                notes.warn(f"column {quoted(header.names[index])} names no carrier, and was taken as {name}")
    for name in wanted:
        if name in V0_COLUMNS and name not in positions and f"actual_{name}" not in positions:
            for index in free:
                if not meanings[index].name and resembles(header.names[index], name):
                    instead = "{ ignore = true }"
                    raise InputError(
                        f"row {header.row.number}: is column {quoted(header.names[index])} the {name}? "
                        f"If so, set columns.{name} = {quoted(header.names[index])}; if not, {instead}"
                    )
    return positions
