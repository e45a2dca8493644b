"""Which of a table's columns holds what: as the settings say, or else as its header does."""

import re
from collections.abc import Collection, Sequence

from ...errors import InputError
from ..column import text_of
from ..meaning import END_WORDS, Meaning
from ..notes import Notes, left_out_if_faulty, quoted, setting, some
from ..schema import Schema
from ..settings import TIME_COLUMNS
from ..words import plain
from .header import Header


def _mapped(header: Header, name: str, column: str | int) -> int:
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


def _choose(header: Header, name: str, candidates: list[int], meanings: Sequence[Meaning], adds: bool) -> int:
    def doubt(index: int) -> tuple[bool, ...]:
        meaning = meanings[index]
        other_clock = bool(meaning.words & (END_WORDS | {"utc", "gmt"}))
        inexact = plain(header.names[index]) != plain(name), not meaning.time and header.names[index] != name
        return meaning.vague, other_clock, "local" not in meaning.words, *inexact, "trading" in meaning.words

    first, *others = sorted(candidates, key=doubt)
    if others and doubt(others[0]) == doubt(first):
        both = f", or sum them with column = [{first + 1}, {others[0] + 1}]" if adds else ""
        raise InputError(
            f"row {header.row.number}: columns {first + 1} ({quoted(header.names[first])}) and "
            f"{others[0] + 1} ({quoted(header.names[others[0]])}) could both be {name}; "
            f"choose with {setting(name)} = {{ column = {first + 1} }} or "
            f"{{ column = {others[0] + 1} }}{both}"
        )
    return first


def assign(
    header: Header, schema: Schema, sought: Collection[str], notes: Notes
) -> tuple[dict[str, list[int]], dict[str, int]]:
    """The positions of the columns that the settings map, or that are `sought` and named; and the times'."""
    values, times = (
        {name: [_mapped(header, name, each) for each in entry.headers] for name, entry in entries.items()}
        for entries in (schema.entries, schema.times)
    )
    for name, places in values.items():
        if len(set(places)) < len(places):
            raise InputError(f"{setting(name)}: the sum names one column twice")
    mapped = {index for places in (*values.values(), *times.values()) for index in places}
    meanings = [schema.understand(name) for name in header.names]
    positions = {name: places for name, places in values.items() if places}
    for name in (name for name in schema.series if name in sought and name not in positions):
        candidates = [
            index
            for index, meaning in enumerate(meanings)
            if meaning.name == name and (index not in mapped or schema.shares_columns)
        ]
        extra = schema.is_extra(name, positions)
        with left_out_if_faulty(name, extra, notes):
            if candidates:
                positions[name] = [index := _choose(header, name, candidates, meanings, schema.is_load(name))]
                if meanings[index].vague and not extra and name not in values:
                    notes.warn(
                        f"column {quoted(header.names[index])} names no carrier, and was taken as {name}"
                    )
    clocks = {name: places[0] for name, places in times.items() if places}
    for name in (name for name in TIME_COLUMNS if name not in clocks):
        candidates = [
            index for index, each in enumerate(meanings) if each.time == name and index not in mapped
        ]
        if candidates and not (name in times and schema.times[name].ignore):
            clocks[name] = _choose(
                header, name, candidates[:1] if name in ("zone", "dst") else candidates, meanings, False
            )
    # Beside the hour, a column such as `Interval` divides it.
    if "hour" in clocks and not meanings[clocks["hour"]].vague and "interval" not in times:
        finer = [
            at for at, each in enumerate(meanings) if each.time == "hour" and each.vague and at not in mapped
        ]
        clocks |= {"interval": finer[0]} if finer else {}
    return positions, clocks
