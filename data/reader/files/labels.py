"""Rows that repeat a time under different labels, such as the nodes of a market."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence

from ...errors import InputError
from ...steps import HOURS
from ..column import Cell, Column, text_of
from ..notes import Notes, in_toml, quoted, some
from ..settings import TableSettings
from ..words import plain
from .header import Header, Row


def telling_labels(times: Sequence[Hashable], labels: Mapping[int, Sequence[Cell]]) -> tuple[list[int], int]:
    """The labels that tell rows of one time apart, and how many different rows there are with them."""
    chosen, count = list[int](), len(set(times))
    for place, cells in labels.items() if 1.2 * count < len(times) else ():
        longer = list(zip(times, cells, strict=True))
        if (more := len(set(longer))) > 1.2 * count:
            chosen, times, count = [*chosen, place], longer, more
    return chosen, count


def picked(header: Header, rows: list[Row], where: Mapping[str, str | float]) -> list[Row]:
    """The rows that have the labels of the setting `where`."""
    names = [plain(name) or str(place) for place, name in enumerate(header.names, 1)]
    for name, label in where.items():
        if plain(name) not in names:
            present = some([quoted(each) for each in header.names if each], 20)
            raise InputError(f"table.where: there is no column {quoted(name)}; the header has {present}")
        place = names.index(plain(name))
        labels = {cell: plain(text_of(cell)) for cell in dict.fromkeys(row.at(place) for row in rows)}
        wanted = plain(text_of(label))
        if not (rows := [row for row in rows if labels[row.at(place)] == wanted]):
            present = some([quoted(cell) for cell in labels], 12)
            raise InputError(f"table.where: column {quoted(name)} has no {quoted(label)}, only {present}")
    return rows


def ask_which_label(
    times: Sequence[Hashable], labels: Sequence[Column], table: TableSettings, notes: Notes
) -> None:
    """Raise if times are repeated under different labels, unless `duplicates` says what to do with them."""
    chosen = [labels[place] for place in telling_labels(times, dict(enumerate(c.cells for c in labels)))[0]]
    if not chosen:
        return
    listed = " and ".join(
        f"{column.label} ({some([quoted(cell) for cell in dict.fromkeys(column.cells)], 8)})"
        for column in chosen
    )
    example = {**(table.where or {}), **{str(column.key): text_of(column.cells[0]) for column in chosen}}
    question = f"rows repeat their times under the labels of column {listed}. Which is meant? "
    question += f"Pick one, as in table.where = {in_toml(example)}"
    if table.duplicates == "error":
        raise InputError(question)
    notes.ask(f'{question}. For now, duplicates = "{table.duplicates}" was applied to them')


def ask_about_whole_days(
    days: Sequence[Cell], labels: Sequence[Column], table: TableSettings, notes: Notes
) -> None:
    """Likewise where rows have dates alone, and each label has a whole day of them, or no day is whole."""
    counts = (Counter(zip(days, column.cells, strict=True)).values() for column in labels)
    whole = [
        each for each, own in zip(labels, counts, strict=True) if min(own) >= max(HOURS - 1, 0.9 * max(own))
    ]
    ask_which_label(days, whole if max(Counter(days).values()) >= HOURS - 1 else labels, table, notes)
