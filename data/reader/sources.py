"""Text files, workbooks and data frames, each as a header and rows of cells."""

import csv
import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import chain, islice
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ..errors import InputError
from ..text import MEGABYTE, decode, read_bytes
from .header import Cell, Header, Row, find_header, runs_sideways
from .notes import Notes, quoted, some
from .settings import Columns, TableSettings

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
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "a gzip archive",
    b"PAR1": "a Parquet file",
    b"<?xml": "an XML document",
    b"<html": "a web page",
    b"%PDF": "a PDF document",
}


class Source(NamedTuple):
    """A table whose rows are yet to be read. `separator` is "" unless it is a text file."""

    header: Header
    rows: Iterator[Row]
    separator: str = ""


def check_rows(rows: int) -> None:
    """Refuse a table with too many rows."""
    if rows > MOST_ROWS:
        raise InputError(f"the table has more than {MOST_ROWS:,} rows, which is the limit")


def _search(rows: Iterator[Row], table: TableSettings, columns: Columns) -> tuple[list[Row], Source | None]:
    head = list(islice(rows, HEAD_ROWS + (table.header_row or 0)))
    header = find_header(head, table.header_row, columns)
    return head, None if header is None else Source(header, chain(head[header.length :], rows))


def _no_header(head: list[Row], table: TableSettings) -> InputError:
    if not head:
        return InputError("the table is empty")
    if table.header_row:
        return InputError(f"table.header_row: row {table.header_row} is empty, or past the end")
    if sideways := [row for row in head if runs_sideways(row)]:
        return InputError(
            f"no header names a load, and row {sideways[0].number} is a long run of numbers or times. If the "
            "hours run across the columns, rearrange the table to one row for each time; if not, name the "
            'columns in a case file, as in columns.electricity_kw = "My header", with table.header_row'
        )
    widest = max(head, key=lambda row: sum(cell != "" for cell in row.cells))
    return InputError(
        f"no header names a load, such as electricity_kw or 'Heat load [MW]', above rows of numbers; row "
        f"{widest.number} has {some([quoted(cell) for cell in widest.cells if cell != ''], 12)}. Each "
        "quantity needs a column of its own. Name the columns "
        'in a case file, as in columns.electricity_kw = "My header"; '
        "table.header_row, table.separator and table.encoding can be set there too"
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


def _text_source(content: bytes, table: TableSettings, columns: Columns, notes: Notes) -> Source:
    names = [entry.column for entry in columns.values() if isinstance(entry.column, str)]
    text, guessed = decode(content, table.encoding, names)
    if "\0" in text:
        raise InputError("is neither text nor an XLSX workbook; save it as CSV or XLSX")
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
            head, source = _search(_text_rows(text, separator), table, columns)
        except InputError as failure:
            failures.append(failure)
            continue
        heads.append(head)
        # Spaces also part the words of a name, so they separate only where the rows agree.
        if source and ((agree := len(head[-1].cells) == len(source.header.names)) or separator != " "):
            fit = source.header.score, len(source.header.names), agree
            sources.append((fit, source._replace(separator=separator)))
    if sources:
        return max(sources, key=lambda found: found[0])[1]
    if failures:
        raise failures[0]
    raise _no_header(
        max(heads[:-1] or heads, key=lambda head: sum(len(row.cells) for row in head[:1] + head)), table
    )


def _cell(value: object) -> Cell:
    if type(value) is float:
        return value if value == value else ""
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        return _cell(float(value))
    if isinstance(value, datetime) and value.date() == date(1900, 1, 1):  # how a workbook stores 24:00
        value = timedelta(days=1, hours=value.hour, minutes=value.minute)
    if isinstance(value, timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else str(value).strip()


def _value_rows(rows: Iterable[Iterable[object]], first: int) -> Iterator[Row]:
    for number, values in enumerate(rows, first):
        cells = [_cell(value) for value in values]
        if cells.count("") < len(cells):
            yield Row(number, cells)


def _damaged(error: Exception) -> InputError:
    return InputError(f"is not a sound XLSX workbook ({error}); save it again as XLSX or CSV")


def _sheet_rows(values: Iterable[Iterable[object]]) -> Iterator[Row]:
    try:
        yield from _value_rows(values, 1)
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise _damaged(error) from None


def _workbook_sheets(content: bytes) -> dict[str, Iterator[Row]]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > LARGEST_UNPACKED:
            raise InputError(
                f"the workbook unpacks to {unpacked / MEGABYTE:,.1f} MB, and the limit is "
                f"{LARGEST_UNPACKED // MEGABYTE} MB; save the one sheet as CSV"
            )
        import openpyxl

        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except InputError:
        raise
    except Exception as error:  # as in _sheet_rows
        raise _damaged(error) from None
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some writers state a wrong size
    return {sheet.title: _sheet_rows(sheet.iter_rows(values_only=True)) for sheet in book.worksheets}


def _workbook_source(content: bytes, table: TableSettings, columns: Columns, notes: Notes) -> Source:
    sheets = _workbook_sheets(content)
    titles = list(sheets)
    if table.sheet is not None:
        wanted = str(table.sheet).strip().casefold()
        titles = [title for title in sheets if title.strip().casefold() == wanted] or [
            title for number, title in enumerate(sheets, 1) if number == table.sheet
        ]
        if not titles:
            present = some([quoted(title) for title in sheets], 20)
            raise InputError(f"table.sheet: there is no sheet {table.sheet!r}; the workbook has {present}")
    searched = {title: _search(sheets[title], table, columns) for title in titles}
    found = {title: source for title, (_, source) in searched.items() if source}
    if not found:
        raise _no_header(max((head for head, _ in searched.values()), key=len, default=[]), table)
    # A sheet of notes may mention a column, but has too few rows to be a day.
    found = {title: source for title, source in found.items() if len(searched[title][0]) >= 24} or found
    if len(found) > 1:
        raise InputError(
            f"sheets {some([quoted(title) for title in found])} each hold a table; "
            f"choose with table.sheet = {quoted(next(iter(found)))}"
        )
    [(title, source)] = found.items()
    if len(titles) > 1:
        notes.tell(f"sheet {quoted(title)} was read; the other sheets hold no profiles")
    return source


def _frame_source(frame: "DataFrame", table: TableSettings, columns: Columns) -> Source:
    check_rows(len(frame))
    if frame.index.dtype.kind not in "iu" or frame.index.name is not None:
        frame = frame.reset_index(allow_duplicates=True)
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
    values = frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)
    head, source = _search(_value_rows(chain([names], values), 0), table, columns)
    if source is None:
        raise _no_header(head, table)
    return source


def open_source(origin: "Path | DataFrame", table: TableSettings, columns: Columns, notes: Notes) -> Source:
    """Open a table by its content, whatever its file is called."""
    if not isinstance(origin, Path):
        return _frame_source(origin, table, columns)
    content = read_bytes(origin, LARGEST_FILE)
    for start, what in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise InputError(f"is {what}; save it as CSV or XLSX")
    if content.startswith(b"PK\x03\x04"):
        return _workbook_source(content, table, columns, notes)
    return _text_source(content, table, columns, notes)
