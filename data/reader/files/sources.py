"""Text files, workbooks and data frames, each as a header and rows of cells."""

import csv
import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING

from ...errors import InputError
from ...steps import HOURS
from ...text import MEGABYTE, decode, read_bytes
from ..meaning import parse_header
from ..notes import Notes, in_toml, quoted, setting, some
from ..schema import Schema
from ..settings import Sheets, TableSettings
from ..words import plain
from .formats import epw, facts_of
from .header import Row, Source, find_header
from .layouts import SUMMARY, hours_across
from .workbooks import XLS, XLSX, sheets_of, value_rows

if TYPE_CHECKING:
    from pandas import DataFrame

LARGEST_FILE = 100 * MEGABYTE
LARGEST_UNPACKED = 500 * MEGABYTE
MOST_ROWS = 2_000_000
HEAD_ROWS = 100
"""The header is sought among this many rows."""

_SEPARATORS = ",;\t|\uff0c "
_WRAPPED = re.compile(r'^"(?=[^\n]*[,;\t])((?:[^"\n]|"")*+)"$', re.MULTILINE)
_OTHER_FORMATS = {
    b"\x1f\x8b": "a gzip archive",
    b"PAR1": "a Parquet file",
    b"<?xml": "an XML document",
    b"<html": "a web page",
    b"%PDF": "a PDF document",
}


def check_rows(rows: int) -> None:
    """Refuse a table with too many rows."""
    if rows > MOST_ROWS:
        raise InputError(f"the table has more than {MOST_ROWS:,} rows, which is the limit")


def _search(
    rows: Iterator[Row], table: TableSettings, schema: Schema, sheet: str = ""
) -> tuple[list[Row], Source | None]:
    head = list(islice(rows, HEAD_ROWS + (table.header_row or 0)))
    if weather := epw(head, rows):
        return head, weather
    source = hours_across(head, rows, schema, sheet)
    if source is None and (header := find_header(head, table.header_row, schema)):
        source = Source(header, chain(head[header.length :], rows))
    return head, source and source._replace(facts=facts_of(head, source.header))


def _no_header(head: list[Row], table: TableSettings) -> InputError:
    if not head:
        return InputError("the table is empty")
    if table.header_row:
        return InputError(f"table.header_row: row {table.header_row} is empty, or past the end")
    return InputError(
        f"the first {HEAD_ROWS} rows hold no numbers; row {head[0].number} has "
        f"{some([quoted(cell) for cell in head[0].cells if cell != ''])}. If the table begins further down, "
        "set table.header_row; table.separator and table.encoding can be set too"
    )


def _text_rows(text: str, separator: str) -> Iterator[Row]:
    lines = (line[0] for line in re.finditer(r".*\n|.+", text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for fields in reader:
            cells = [field[2:-1] if field[:2] == '="' else field.strip() for field in fields]
            if any(cells):
                if reader.line_num > number + 20:
                    raise csv.Error("it runs on for many lines")
                yield Row(number, cells)
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"row {number}: a field does not end ({error}); is a quote left open?") from None


def _unwrapped(text: str) -> str:
    """Undo the quotes around whole lines, which a spreadsheet adds to a table that it holds in one column."""
    lines = text[:10_000].splitlines()[:10]
    if all(_WRAPPED.fullmatch(line) for line in lines):
        return _WRAPPED.sub(lambda line: line[1].replace('""', '"'), text)
    return text


def _agrees(head: list[Row], source: Source) -> bool:
    """Whether the data is as wide as the header. A short file's last row may be a footer."""
    return len(source.header.names) in (len(head[-1].cells), len(head[len(head) // 2].cells))


def _text_source(content: bytes, table: TableSettings, schema: Schema, notes: Notes) -> Source:
    text, guessed = decode(content, table.encoding, [*schema.named, *schema.series])
    if "\0" in text:
        raise InputError("is neither text nor a workbook; save it as CSV or XLSX")
    check_rows(text.count("\n") - HEAD_ROWS)
    if guessed:
        notes.tell(f"the file is not clean UTF-8, and was read as {guessed}; table.encoding can set another")
    text = _unwrapped(text.removesuffix("\x1a"))
    sources: list[tuple[tuple[int, ...], Source]] = []
    heads, failures = [], []
    for separator in table.separator or _SEPARATORS:
        if separator == " " and any(len(source.header.names) > 1 for _, source in sources):
            break
        try:
            head, source = _search(_text_rows(text, separator), table, schema)
        except InputError as failure:
            failures.append(failure)
            continue
        heads.append(head)
        # Spaces also part the words of a name, so they separate only where the rows agree.
        if source and ((agree := _agrees(head, source)) or separator != " "):
            header, width = source.header, len(source.header.names)
            # With no known name to go by, commas are the likeliest to be something else: decimal marks.
            named = header.row.number > 0 and (width > 1 or not header.titles)
            unknown = (
                agree and width > 1 and separator not in ", ",
                agree and named,
                separator != " ",
                width,
            )
            fit = (header.score, width, agree) if header.score else (0, *unknown)
            sources.append((fit, source._replace(separator=separator)))
    if sources:
        return max(sources, key=lambda found: found[0])[1]
    if failures:
        raise failures[0]
    raise _no_header(
        max(heads[:-1] or heads, key=lambda head: sum(len(row.cells) for row in head[:1] + head)), table
    )


def _titles(titles: Collection[str], sheets: Sheets) -> list[str]:
    found = []
    for sheet in sheets if isinstance(sheets, tuple) else [sheets]:
        by_name = [title for title in titles if title.strip().casefold() == str(sheet).strip().casefold()]
        found += by_name or [title for number, title in enumerate(titles, 1) if number == sheet]
    return list(dict.fromkeys(found))


class _RowOfSheet(int):
    """A row's number, which messages show with its sheet."""

    sheet = ""

    def __str__(self) -> str:
        return f"{int(self)} of sheet {quoted(self.sheet)}"


def _one_below_another(sources: dict[str, Source]) -> Source:
    """Sheets with the same columns, in any order, as one table."""
    (first_title, first), orders = next(iter(sources.items())), {}
    wanted = [plain(name) for name in first.header.names]
    for title, source in sources.items():
        names = [plain(name) for name in source.header.names]
        if {*names} - {""} != {*wanted} - {""} or (source.header.units, source.facts) != (
            first.header.units,
            first.facts,
        ):
            raise InputError(
                f"table.sheet: sheets {quoted(first_title)} and {quoted(title)} differ in their columns, "
                "units or zones, so they are not one table"
            )
        places = enumerate(wanted)
        orders[title] = [
            at if names[at : at + 1] == [name] or not name else names.index(name) for at, name in places
        ]

    # Where days are numbered within each sheet, the sheet is their month.
    times = {parse_header(name).time for name in first.header.names}
    months = ("month",) * ("day" in times and not times & {"month", "date", "timestamp"})

    def rows() -> Iterator[Row]:
        for month, (title, source) in enumerate(sources.items(), 1):
            for row in source.rows:
                number = _RowOfSheet(row.number)
                number.sheet = title
                if not SUMMARY.fullmatch(str(row.cells[0])):
                    yield Row(number, [*map(row.at, orders[title]), *[float(month)] * len(months)])

    return first._replace(header=replace(first.header, names=first.header.names + months), rows=rows())


def _several_sheets(found: dict[str, Source], schema: Schema) -> InputError:
    held = {
        title: [name for text in source.header.names if (name := schema.understand(text).name)]
        for title, source in found.items()
    }
    main = max(found, key=lambda title: (any(map(schema.is_load, held[title])), len(held[title])))
    others = {name: title for title in reversed(found) for name in held[title] if name not in held[main]}
    joins = "".join(f", {setting(name)} = {{ sheet = {in_toml(title)} }}" for name, title in others.items())
    if len({source.header.names for source in found.values()}) == 1:
        return InputError(
            f"sheets {some([quoted(title) for title in found])} have the same columns; read them as one "
            f"table with table.sheet = {in_toml(list(found))}, or name one of them there"
        )
    return InputError(
        f"sheets {some([quoted(title) for title in found])} each hold a table; "
        f"choose with table.sheet = {in_toml(main)}{joins and ' and join the others with' + joins[1:]}"
    )


def _workbook_source(
    content: bytes, table: TableSettings, schema: Schema, taken: Collection[Sheets], notes: Notes
) -> Source | None:
    sheets = sheets_of(content, LARGEST_UNPACKED)
    free = [title for title in sheets if not any(title in _titles(sheets, each) for each in taken)]
    titles = free if table.sheet is None else _titles(sheets, table.sheet)
    for sheet in table.sheet if isinstance(table.sheet, tuple) else [table.sheet]:
        if sheet is not None and not _titles(sheets, sheet):
            present = some([quoted(title) for title in sheets], 20)
            raise InputError(f"table.sheet: there is no sheet {sheet!r}; the workbook has {present}")
    searched = {title: _search(sheets[title], table, schema, title) for title in titles}
    found = {title: source for title, (_, source) in searched.items() if source}
    known = {title: source for title, source in found.items() if source.header.score}
    if taken and table.sheet is None and not known:
        return None
    if not found:
        raise _no_header(max((head for head, _ in searched.values()), key=len, default=[]), table)
    if isinstance(table.sheet, tuple):
        return _one_below_another(found)
    found = known or found
    # A sheet of notes may mention a column, but has too few rows to be a day.
    sizes = {
        title: max(len(head), *(len(row.cells) for row in head))
        for title, (head, _) in searched.items()
        if head
    }
    found = {title: source for title, source in found.items() if sizes[title] >= HOURS} or found
    if len(found) > 1:
        raise _several_sheets(found, schema)
    [(title, source)] = found.items()
    if len(titles) > 1:
        notes.tell(f"sheet {quoted(title)} was read; no other sheet names a profile above a day of rows")
    bare = replace(schema, entries={}, times={})
    searched |= {
        other: _search(sheets[other], TableSettings(), bare, other) for other in free if other not in titles
    }
    others = [(other, each.header) for other, (_, each) in searched.items() if each and other != title]
    return source._replace(sheets=tuple(others))


def _frame_source(frame: "DataFrame", table: TableSettings, schema: Schema) -> Source:
    check_rows(len(frame))
    if frame.index.dtype.kind not in "iu" or frame.index.name is not None:
        frame = frame.reset_index(allow_duplicates=True)
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
    values = frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)
    head, source = _search(value_rows(chain([names], values), 0), table, schema)
    if source is None:
        raise _no_header(head, table)
    return source


def open_source(
    origin: "Path | DataFrame",
    table: TableSettings,
    schema: Schema,
    taken: Collection[Sheets],
    notes: Notes,
) -> Source | None:
    """Open a table by its content, whatever it is called. None if it has only sheets that are `taken`."""
    if not isinstance(origin, Path):
        return _frame_source(origin, table, schema)
    content = read_bytes(origin, LARGEST_FILE)
    notes.files.append(origin)
    for start, what in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise InputError(f"is {what}; save it as CSV or XLSX")
    if content.startswith((XLSX, XLS)):
        return _workbook_source(content, table, schema, taken, notes)
    if any("sheet" in entry.table for entry in schema.entries.values()):
        raise InputError("is a text file, and has no sheets")
    return _text_source(content, table, schema, notes)
