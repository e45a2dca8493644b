"""The sheets of XLSX and XLS workbooks, as rows of cells."""

import io
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from numbers import Real

from ...errors import InputError
from ...text import MEGABYTE
from ..column import Cell
from .header import Row

XLSX, XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
"""How the files begin."""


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


def value_rows(rows: Iterable[Iterable[object]], first: int) -> Iterator[Row]:
    """Rows of stored values, counted from `first`."""
    for number, values in enumerate(rows, first):
        cells = [_cell(value) for value in values]
        if cells.count("") < len(cells):
            yield Row(number, cells)


@contextmanager
def _if_sound() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # the libraries pass on whatever their parsers raise
        raise InputError(
            f"is not a sound XLSX or .xls workbook, or has a password ({error}); save it again as XLSX or CSV"
        ) from None


def _sheet_rows(values: Iterable[Iterable[object]]) -> Iterator[Row]:
    with _if_sound():
        yield from value_rows(values, 1)


def _xlsx(content: bytes, largest: int) -> dict[str, Iterable[Iterable[object]]]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    if unpacked > largest:
        raise InputError(
            f"the workbook unpacks to {unpacked / MEGABYTE:,.1f} MB, and the limit is "
            f"{largest // MEGABYTE} MB; save the one sheet as CSV"
        )
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some writers state a wrong size
    return {sheet.title: sheet.iter_rows(values_only=True) for sheet in book.worksheets}


def _xls(content: bytes) -> dict[str, Iterable[Iterable[object]]]:
    import xlrd  # type: ignore[import-untyped, unused-ignore]

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            if cell.value <= 1:  # a time of day, up to 24:00
                return timedelta(days=cell.value)
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    return {sheet.name: (map(value, row) for row in sheet.get_rows()) for sheet in book.sheets()}


def sheets_of(content: bytes, largest: int) -> dict[str, Iterator[Row]]:
    """Each sheet's rows by its title. A workbook may unpack to `largest` bytes."""
    with _if_sound():
        sheets = _xls(content) if content.startswith(XLS) else _xlsx(content, largest)
    return {title: _sheet_rows(values) for title, values in sheets.items()}
