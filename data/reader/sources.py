"""Opening text files, archives, workbooks, Parquet files and data frames, as a header and rows of cells."""

import bz2
import csv
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import chain, islice
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..steps import HOURS
from ..text import MEGABYTE, decode, read_bytes
from .cells import Cell, Column, Row
from .header import Source, epw, find_header, read_metadata
from .layouts import SUMMARY, hours_across
from .notes import Notes, in_toml, quoted, setting, some
from .schema import Schema, TableSpec
from .settings import Names, TableSettings, as_tuple
from .vocabulary import parse_header, plain

if TYPE_CHECKING:
    from pandas import DataFrame

LARGEST_FILE = 100 * MEGABYTE
LARGEST_UNPACKED = 500 * MEGABYTE
MOST_ROWS = 2_000_000
HEAD_ROWS = 100
"""The header is sought among this many rows."""
_SEPARATORS = ",;\t|\uff0c "
_WRAPPED = re.compile(r'^"(?=[^\n]*[,;\t])((?:[^"\n]|"")*+)"$', re.MULTILINE)
_ZIP, _XLS, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_NO_TABLES = {b"<?xml": "an XML document", b"<html": "a web page", b"%PDF": "a PDF document"}
_BOOK = "XLSX or .xls workbook"


def check_rows(rows: int) -> None:
    """Refuse a table with too many rows."""
    if rows > MOST_ROWS:
        raise InputError(f"the table has more than {MOST_ROWS:,} rows, which is the limit")


@contextmanager
def _library_errors(kind: str) -> Iterator[None]:
    """Turn whatever a parser raises into an error about the file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"is not a sound {kind}, or has a password ({error}); save it as CSV") from None


def _search(
    rows: Iterator[Row], table: TableSettings, schema: Schema, sheet: str = ""
) -> tuple[list[Row], Source | None]:
    """A table's first rows, and the table itself if they hold a header."""
    head = list(islice(rows, HEAD_ROWS + (table.header_row or 0)))
    if weather := epw(head, rows):
        return head, weather
    source = hours_across(head, rows, schema, sheet)
    if source is None and (header := find_header(head, table.header_row, schema)):
        source = Source(header, chain(head[header.length :], rows))
    return head, source and source._replace(metadata=read_metadata(head, source.header))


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


def _text_source(content: bytes, table: TableSettings, schema: Schema, notes: Notes) -> Source:
    """Try each separator, and keep the one under which the header and the rows make most sense."""
    text, guessed = decode(content, table.encoding, [*schema.named, *schema.series])
    if "\0" in text:
        raise InputError("is neither text nor a workbook; save it as CSV or XLSX")
    check_rows(text.count("\n") - HEAD_ROWS)
    if guessed:
        notes.tell(f"the file is not clean UTF-8, and was read as {guessed}; table.encoding can set another")
    text = text.removesuffix("\x1a")
    # A spreadsheet puts quotes around the lines of a table that it holds in one column.
    if all(map(_WRAPPED.fullmatch, text[:10_000].splitlines()[:10])):
        text = _WRAPPED.sub(lambda line: line[1].replace('""', '"'), text)
    sources, heads, failures = dict[tuple[int, ...], Source](), [], []
    for separator in table.separator or _SEPARATORS:
        if separator == " " and any(len(source.header.names) > 1 for source in sources.values()):
            break
        try:
            head, source = _search(_text_rows(text, separator), table, schema)
        except InputError as failure:
            failures.append(failure)
            continue
        heads.append(head)
        if source is None:
            continue
        header, width = source.header, len(source.header.names)
        even = width in (len(head[-1].cells), len(head[len(head) // 2].cells))  # the last may be a footer
        named = header.row.number > 0 and (width > 1 or not header.titles)
        # With no known name to go by, commas are the likeliest to be something else: decimal marks.
        blind = (0, even and width > 1 and separator not in ", ", even and named, separator != " ", width)
        if even or separator != " ":  # spaces also part the words of a name
            fit = (header.score, width, even) if header.score else blind
            sources.setdefault(fit, source._replace(separator=separator))
    if sources:
        return sources[max(sources)]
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
    if isinstance(value, datetime) and value.date() in (date(1900, 1, 1), date(1904, 1, 2)):  # 24:00
        value = timedelta(days=1, hours=value.hour, minutes=value.minute)
    if isinstance(value, timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else str(value).strip()


def _value_rows(rows: Iterable[Iterable[object]], first: int = 1) -> Iterator[Row]:
    """The rows of a sheet or a data frame, numbered from `first`."""
    with _library_errors(_BOOK):
        for number, values in enumerate(rows, first):
            cells = [_cell(value) for value in values]
            if cells.count("") < len(cells):
                yield Row(number, cells)


def _open_workbook(content: bytes) -> tuple[dict[str, Iterator[Row]], datetime]:
    """Each sheet's rows by its title, and the epoch of the workbook's serial numbers."""
    if content.startswith(_ZIP):
        import openpyxl

        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers state a wrong size
        sheets = {each.title: _value_rows(each.iter_rows(values_only=True)) for each in book.worksheets}
        return sheets, book.epoch
    import xlrd  # type: ignore[import-untyped, unused-ignore]

    old = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            day = cell.value > 1  # or else a time of day, up to 24:00
            return xlrd.xldate_as_datetime(cell.value, old.datemode) if day else timedelta(cell.value)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    sheets = {each.name: _value_rows(map(value, row) for row in each.get_rows()) for each in old.sheets()}
    return sheets, datetime(1904, 1, 1) if old.datemode else Column.epoch


def _titles(titles: Collection[str], sheet: str | int) -> list[str]:
    """The titles that a name, or else a position, in the setting `sheet` picks."""
    by_name = [title for title in titles if title.strip().casefold() == str(sheet).strip().casefold()]
    return by_name or [title for number, title in enumerate(titles, 1) if number == sheet]


class _RowOfSheet(int):
    """A row's number, which messages show with its sheet."""

    sheet = ""

    def __str__(self) -> str:
        return f"{int(self)} of sheet {quoted(self.sheet)}"


def _concatenated(sources: dict[str, Source]) -> Source:
    """Sheets with the same columns, in any order, as one table."""
    (first_title, first), orders = next(iter(sources.items())), {}
    wanted = [plain(name) for name in first.header.names]
    for title, source in sources.items():
        names = [plain(name) for name in source.header.names]
        alike = source.header.units == first.header.units and source.metadata == first.metadata
        if {*names} - {""} != {*wanted} - {""} or not alike:
            both = f"sheets {quoted(first_title)} and {quoted(title)}"
            raise InputError(
                f"table.sheet: {both} differ in their columns, units or zones, so they are not one table"
            )
        kept = [not name or names[at : at + 1] == [name] for at, name in enumerate(wanted)]
        orders[title] = [at if kept[at] else names.index(name) for at, name in enumerate(wanted)]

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
    names = {title: [schema.parse(text).name for text in each.header.names] for title, each in found.items()}
    held = {title: list(filter(None, each)) for title, each in names.items()}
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
    content: bytes, spec: TableSpec, taken: Collection[str | int], notes: Notes
) -> Source | None:
    table, schema = spec.table, spec.schema
    with _library_errors(_BOOK):
        sheets, epoch = _open_workbook(content)
    for sheet in (sheet for sheet in as_tuple(table.sheet) if not _titles(sheets, sheet)):
        present = some([quoted(title) for title in sheets], 20)
        raise InputError(f"table.sheet: there is no sheet {sheet!r}; the workbook has {present}")
    free = [title for title in sheets if not any(title in _titles(sheets, each) for each in taken)]
    titles = [*dict.fromkeys(chain(*(_titles(sheets, each) for each in as_tuple(table.sheet))))] or free
    searched = {title: _search(sheets[title], table, schema, title) for title in titles}
    found = {title: each for title, (_, each) in searched.items() if each}
    found = {at: each._replace(metadata=each.metadata._replace(epoch=epoch)) for at, each in found.items()}
    known = {title: source for title, source in found.items() if source.header.score}
    if taken and table.sheet is None and not known:
        return None
    if not found:
        raise _no_header(max((head for head, _ in searched.values()), key=len, default=[]), table)
    if isinstance(table.sheet, tuple):
        return _concatenated(found)
    found = known or found
    # A sheet of notes may mention a column, but has too few rows to be a day.
    sizes = {at: max([len(head), *(len(row.cells) for row in head)]) for at, (head, _) in searched.items()}
    found = {title: source for title, source in found.items() if sizes[title] >= HOURS} or found
    if len(found) > 1:
        raise _several_sheets(found, schema)
    [(title, source)] = found.items()
    if len(titles) > 1:
        notes.tell(f"sheet {quoted(title)} was read; no other sheet names a profile above a day of rows")
    bare = replace(schema, entries={}, times={})
    searched |= {at: _search(sheets[at], TableSettings(), bare, at) for at in free if at not in titles}
    others = [(other, each.header) for other, (_, each) in searched.items() if each and other != title]
    return source._replace(sheets=tuple(others))


def _frame_source(frame: "DataFrame", table: TableSettings, schema: Schema) -> Source:
    check_rows(len(frame))
    if frame.index.dtype.kind not in "iu" or frame.index.name is not None:
        frame = frame.reset_index(allow_duplicates=True)
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
    values = frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)
    head, source = _search(_value_rows(chain([names], values), 0), table, schema)
    if source is None:
        raise _no_header(head, table)
    return source


def _unpacked(content: bytes, sheet: Names) -> bytes:
    """The table in an archive. Any other file, a workbook too, is returned as it is."""
    module = next((module for start, module in _COMPRESSED.items() if content.startswith(start)), None)
    if module:
        member = module.open(io.BytesIO(content))
    elif content.startswith(_ZIP):
        archive = zipfile.ZipFile(io.BytesIO(content))
        if any(name.startswith("xl/") for name in archive.namelist()):
            if (size := sum(each.file_size for each in archive.infolist())) > LARGEST_UNPACKED:
                raise InputError(
                    f"the workbook unpacks to {size / MEGABYTE:,.1f} MB, and the limit is "
                    f"{LARGEST_UNPACKED // MEGABYTE} MB; save the one sheet as CSV"
                )
            return content
        names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)]
        tables = [name for name in names if re.search(r"(?i)\.(csv|tsv|xlsx?|epw|parquet)$", name)] or names
        picked = [name for each in as_tuple(sheet) for name in _titles(names, each)]
        if len(chosen := tables if len(tables) == 1 else picked) != 1:
            example = f"; pick one, as in table.sheet = {in_toml(tables[0])}" if tables else ""
            raise InputError(f"the archive holds {some([*map(quoted, tables)], 12) or 'no file'}{example}")
        member = archive.open(chosen[0])
    else:
        return content
    content = bytes(member.read(LARGEST_FILE + 1))
    if len(content) > LARGEST_FILE:
        raise InputError(f"the archive unpacks to more than {LARGEST_FILE // MEGABYTE} MB, the limit")
    return content


def open_source(spec: TableSpec, taken: Collection[str | int], notes: Notes) -> Source | None:
    """Open a table by its content, whatever it is called. None if it has only sheets that are `taken`."""
    table, schema = spec.table, spec.schema
    if not isinstance(spec.origin, Path):
        return _frame_source(spec.origin, table, schema)
    packed = read_bytes(spec.origin, LARGEST_FILE)
    notes.files.append(spec.origin)
    with _library_errors("archive or XLSX workbook"):
        content = _unpacked(packed, table.sheet)
        if content is not packed and content.startswith(_ZIP):  # a workbook within has a size limit too
            content = _unpacked(content, None)
    for what in (what for start, what in _NO_TABLES.items() if content.startswith(start)):
        raise InputError(f"is {what}; save it as CSV or XLSX")
    if content.startswith((_ZIP, _XLS)):
        return _workbook_source(content, spec, taken, notes)
    if content is packed and any("sheet" in each.table for each in schema.entries.values()):
        raise InputError("is a text file, and has no sheets")
    if not content.startswith(_PARQUET):
        return _text_source(content, table, schema, notes)
    import pandas as pd

    with _library_errors("Parquet file"):
        try:
            frame = pd.read_parquet(io.BytesIO(content))
        except ImportError:
            raise InputError("is a Parquet file, which needs: pip install 'ies-gym[parquet]'") from None
    return _frame_source(frame, table, schema)
