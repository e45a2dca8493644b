"""Which of a table's columns holds what: as the settings say, or else as its header does."""

import re
from collections.abc import Collection, Sequence

from ..errors import InputError
from .extras import is_extra, left_out_if_faulty
from .header import Header, text_of
from .notes import Notes, quoted, some
from .settings import TIME_COLUMNS, VALUE_COLUMNS, Columns
from .vocabulary import END_WORDS, Meaning, understand
from .words import plain


def _mapped(header: Header, name: str, column: str | int) -> int:
    if isinstance(column, int):
        if not 1 <= column <= len(header.names):
            raise InputError(f"columns.{name}: there is no column {column}, only {len(header.names)}")
        return column - 1
    for spellings in (header.names, header.row.cells):
        matches = [index for index, cell in enumerate(spellings) if plain(text_of(cell)) == plain(column)]
        if len(matches) > 1:
            raise InputError(
                f"{len(matches)} columns are named {quoted(column)}; "
                f"give a position, such as columns.{name} = {{ column = {matches[0] + 1} }}"
            )
        if matches:
            return matches[0]
    present = some([quoted(text) for text in header.names if text], 20)
    hint = " (a constant has no quotes)" if re.fullmatch(r"-?[\d.,]+", column) else ""
    found = f"the header has {present}" if present else "no header was found: set table.header_row"
    raise InputError(f"columns.{name}: there is no column {quoted(column)}{hint}; {found}")


def _choose(header: Header, name: str, candidates: list[int], meanings: Sequence[Meaning]) -> int:
    def doubt(index: int) -> tuple[bool, ...]:
        meaning = meanings[index]
        other_clock = bool(meaning.words & (END_WORDS | {"utc", "gmt"}))
        return meaning.vague, other_clock, "local" not in meaning.words, plain(header.names[index]) != name

    first, *others = sorted(candidates, key=doubt)
    if others and doubt(others[0]) == doubt(first):
        both = f", or sum them with column = [{first + 1}, {others[0] + 1}]" if name.endswith("_kw") else ""
        raise InputError(
            f"row {header.row.number}: columns {first + 1} ({quoted(header.names[first])}) and "
            f"{others[0] + 1} ({quoted(header.names[others[0]])}) could both be {name}; "
            f"choose with columns.{name} = {{ column = {first + 1} }}{both}"
        )
    return first


def assign(header: Header, columns: Columns, sought: Collection[str], notes: Notes) -> dict[str, list[int]]:
    """The positions of each column that the settings map, or that is `sought` and that the header names."""
    positions = {
        name: [_mapped(header, name, column) for column in entry.headers]
        for name, entry in columns.items()
        if entry.headers
    }
    for name, places in positions.items():
        if len(set(places)) < len(places):
            raise InputError(f"columns.{name}: the sum names one column twice")
    meanings = [understand(name) for name in header.names]
    free = [index for index in range(len(meanings)) if not any(index in each for each in positions.values())]
    times = [name for name in TIME_COLUMNS if name not in columns or not columns[name].ignore]
    for name in (*(name for name in VALUE_COLUMNS if name in sought), *times):
        candidates = [index for index in free if meanings[index].name == name]
        if name in positions or not candidates:
            continue
        extra = is_extra(name, positions) and name not in columns
        with left_out_if_faulty(name, extra, notes):
            positions[name] = [index := _choose(header, name, candidates, meanings)]
            if meanings[index].vague and name in VALUE_COLUMNS and not extra and name not in columns:
                notes.warn(f"column {quoted(header.names[index])} names no carrier, and was taken as {name}")
    return positions
