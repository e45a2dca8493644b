"""A table's header, and the metadata above it: units, time zone, coordinates and codes for missing values."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import chain, pairwise, takewhile
from typing import NamedTuple

from ..steps import HOURS
from .cells import DATE, DATE_FORMAT, Cell, Column, Row, as_number, is_number, is_time, text_of
from .schema import Schema
from .units import parse_unit
from .vocabulary import ZONE_LABEL, parse_header, plain
from .zones import LOCAL_STANDARD, given_zone, title_zone_words, unknown_zone, zone_words

# The fields of an EnergyPlus weather file, each with the value from which on it means "missing".
_EPW_FIELDS = {
    **dict.fromkeys(("Year", "Month", "Day", "Hour", "Minute", "Source flags"), float("inf")),
    **dict.fromkeys(("Dry bulb temperature (°C)", "Dew point temperature (°C)"), 99.9),
    "Relative humidity (%)": 999,
    "Pressure (Pa)": 999_999,
    **{
        f"{kind} radiation (W/m2)": 9999
        for kind in (
            *("Extraterrestrial horizontal", "Extraterrestrial direct normal", "Horizontal infrared"),
            *("Global horizontal", "Direct normal", "Diffuse horizontal"),
        )
    },
    **{f"{kind} illuminance (lux)": 999_900 for kind in ("Global", "Direct", "Diffuse")},
    "Zenith luminance (cd/m2)": 9999,
    **dict.fromkeys(("Wind direction (°)", "Wind speed (m/s)"), 999),
}
_MINUTE = list(_EPW_FIELDS).index("Minute")
# The labels of a zone, each with how many of its numbers make an hour.
_ZONE_KEYS = {
    r"utc[ _]offset[ _]seconds": 3600,
    rf"(?:data |site )?(?:{ZONE_LABEL})|(?:utc|gmt)[ _]offset": 1,
}
_ENDING = re.compile(r"(?i)(hour|interval)[ -]ending(?!\W*\d)|\bend of (the |each )?(hour|interval)\b")
_NO_VALUE = r"missing|no[ _]?data|fill[ _]?value|invalid|not available|fehl|缺测|缺失"
_CODE = r"(?<![\w.-])(-\d+(?:\.\d+)?|9{3,}(?:\.\d+)?)(?![\w-])"
SEASON = re.compile(
    r"(?<![a-z])(?:(?:spring|summer|autumn|fall|winter|transition(?:al)?|shoulder|mid-?season|frühling|sommer|herbst"
    r"|jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:tember)?|oct(?:ober)?"
    r"|nov(?:ember)?|dec(?:ember)?|weekday|weekend|(?:typical )?day[ _]?\d+)(?:[ _](?:day|weekday|"
    r"weekend))?)(?![a-z])"
    r"|(?:[春夏秋冬]+|过渡|供暖(?=季)|供冷(?=季))[季天]?(?:典型日)?|典型日\d+",
    re.IGNORECASE,
)
"""The name of a typical day."""


class Metadata(NamedTuple):
    """What a file's format, or the text above its header, says of its rows."""

    zone_words: frozenset[str] = frozenset()
    latitude: float | None = None
    longitude: float | None = None
    missing: tuple[float, ...] = ()  # the numbers that stand for a missing value
    ends: bool = False  # whether times are the ends of their intervals
    lagging: str = ""  # a pattern for the headers of the only columns whose times are ends
    typical: bool = False
    site_zone: frozenset[str] = frozenset()  # where the times are in another zone than the site's
    epoch: datetime = Column.epoch


@dataclass(frozen=True)
class Header:
    """The column names of a table.

    Attributes:
        row: the row of names, as written.
        names: each column's name, joined with a group name above it and a unit below it.
        length: how many of the table's first rows are not data.
        score: how many different columns were recognised.
        units: those that a title gives for the whole table.
        groups: the label above each column, where it did not become part of the name.
        titles: the text above the header.
        labels: the positions of columns that say whose a row is, even if they hold numbers.
    """

    row: Row
    names: tuple[str, ...]
    length: int
    score: int
    units: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()
    titles: tuple[str, ...] = ()
    labels: tuple[int, ...] = ()


class Source(NamedTuple):
    """A table whose rows are yet to be read.

    Attributes:
        separator: "" unless it is a text file.
        sheets: the headers of a workbook's other tables, by sheet.
    """

    header: Header
    rows: Iterator[Row]
    separator: str = ""
    sheets: tuple[tuple[str, Header], ...] = ()
    metadata: Metadata = Metadata()


def _with_groups(names: list[str], above: Row, schema: Schema) -> tuple[list[str], list[str]]:
    """Join a row such as `Forecast, , Actual, ` to the names below it, and return the labels left over."""
    labels = [text_of(above.at(index)) for index in range(len(names))]
    if not any(labels[1:]):
        return names, []  # a title
    joined, left, group = [], [], ""
    for name, own in zip(names, labels, strict=True):
        group = own or group
        both = f"{group} {name}".strip() if name else own
        joins = not name or (schema.parse(both).known and not parse_header(name).time)
        joined.append(both if joins else name)
        left.append("" if joins else group)
    return joined, left


def _with_unit(name: str, unit: str) -> str:
    """A name with the unit below it, unless that only repeats the currency of a price."""
    below, above = parse_unit(unit), parse_unit(parse_header(name).unit)
    repeats = below and above and not below.per and {*below.currencies} & {*above.currencies}
    return f"{name} ({unit})" if name and unit not in ("", "-") and not repeats else name


def _with_units(names: list[str], below: Row) -> list[str] | None:
    """Join a row of units to the names above it, if `below` is one."""
    units = [text_of(cell).strip("()[]") for cell in below.cells] + [""] * len(names)
    bracketed = any(re.fullmatch(r"[(\[].+[)\]]|\w{1,4}/\w{1,3}", text_of(cell)) for cell in below.cells)
    timeless = bool(names) and bool(parse_header(names[0]).time) and not units[0]
    known = any(parse_unit(unit) for unit in units if unit != "-" or timeless)
    empty = "n/a" in map(str.casefold, units) and not any(map(parse_unit, units))
    if below.has_number or empty or not (known or bracketed):
        return None
    names = [name or "Date" * bool(DATE_FORMAT.match(unit)) for name, unit in zip(names, units, strict=False)]
    return [*map(_with_unit, names, units)]


def titles_in(rows: Sequence[Row]) -> tuple[str, ...]:
    """The text of the rows above a header."""
    return tuple(text_of(cell) for row in rows for cell in row.cells if cell != "")


def title_units(titles: Sequence[str]) -> tuple[str, ...]:
    """The one unit of power or energy that titles give, as in `Unit: MW` or `(MW)`, and that of a price."""
    title = unicodedata.normalize("NFKC", " ".join(titles))
    words = re.findall(r"(?:(?:\bunits?\b|单位)[\s:=]*|\bin\s+|[(\[])([^\s,;.)\]]+)", title, re.IGNORECASE)
    rates = re.findall(r"(?i)[^\s,;:=(\[_]+(?: ?/ ?| per )(?:million |mega|kilo)?[^\s,;.)\]_]+", title)
    flows = {unit: word for word in words if (unit := parse_unit(word)) and unit.is_flow}
    prices = {unit: word for word in rates if (unit := parse_unit(word)) and unit.kind == "price"}
    return tuple(each.popitem()[1] for each in (flows, prices) if len(each) == 1)


def _names_seasons(row: Row) -> bool:
    return not row.has_number and sum(bool(SEASON.fullmatch(text_of(cell))) for cell in row.cells) > 1


def _is_subheader(row: Row) -> bool:
    """Whether a row below the names may still be part of the header, as one of serial numbers is."""
    return not row.has_number or (row.cells[0] == "" and not any(map(is_time, row.cells)))


def _header_at(head: Sequence[Row], index: int, schema: Schema) -> Header:
    """The header whose names are in a row, with the groups above them and the units below."""
    if index + 1 < len(head) and _names_seasons(head[index + 1]):
        return _header_at(head, index + 1, schema)
    row, length = head[index], index + 1
    names, groups = [text_of(cell) for cell in row.cells], list[str]()
    only_units = not any(schema.parse(name).known for name in names) and _with_units(names, row) is not None
    if index and head[index - 1].number == row.number - 1 and not only_units:
        names, groups = _with_groups(names, head[index - 1], schema)
    below = list(takewhile(_is_subheader, head[length : length + 5]))
    known = [any(parse_unit(text_of(cell)) for cell in each.cells if cell != "-") for each in below]
    if below and (with_units := _with_units(names, below[skipped := known.index(max(known))])):
        names, length = with_units, length + skipped + 1
    mapped = set(map(plain, schema.named))
    found = mapped & {plain(text_of(cell)) for cell in row.cells}
    meanings = [schema.parse(name) for name in names]
    quantities = found | {meaning.name for meaning in meanings if meaning.name}
    found |= {meaning.known for meaning in meanings if meaning.known}
    # One name among numbers labels a row of data, in a table that is transposed or stacked.
    is_label = len(found) == 1 and not mapped and 2 * sum(map(is_number, row.cells)) > len(names)
    score = len(found) if quantities and not is_label else int(_names_seasons(row))
    titles = titles_in(head[:index])
    return Header(row, tuple(names), length, score, title_units(titles), tuple(groups), titles)


def _unnamed(head: Sequence[Row], start: int, score: int) -> Header:
    blank = ("",) * len(head[start].cells)
    return Header(Row(0, blank), blank, start, score)


def _by_shape(head: Sequence[Row], schema: Schema) -> Header | None:
    """Find a header with no known name, as the row above the first that has numbers in the usual columns."""
    shapes = [frozenset(at for at, cell in enumerate(row.cells) if is_number(cell)) for row in head]
    if not any(shapes):
        return None
    usual = Counter(filter(None, shapes)).most_common(1)[0][0]
    start = shapes.index(usual)
    while start and min(usual) in shapes[start - 1]:  # a row with gaps
        start -= 1
    index = start - 1
    above = [text_of(cell) for cell in head[index - 1].cells] if index > 0 and not shapes[index - 1] else []
    if above and _with_units(above, head[index]) is not None:
        index -= all(head[index - 1].at(position) for position in sorted(usual)[1:])
    if index < 0 or len(head[index].cells) <= max(usual):
        return _unnamed(head, start, 0)
    return _header_at(head, index, schema)


def find_header(head: Sequence[Row], header_row: int | None, schema: Schema) -> Header | None:
    """The header among a table's first rows: the row that names the most columns, above a row of numbers."""
    if not head:
        return None
    if header_row == 0:
        return _unnamed(head, 0, len(head[0].cells))
    if header_row is not None:
        index = next((index for index, row in enumerate(head) if row.number == header_row), None)
        return None if index is None else _header_at(head, index, schema)
    numeric = [row.has_number for row in head]
    # In a stacked table, rows of data hold names too; but they are many, or follow each other in time.
    timed = [bool(DATE.match(text_of(row.cells[0]))) for row in head]
    shapes = [tuple(map(is_number, row.cells)) for row in head]
    counts = Counter(shapes)
    # Below a day or more of data, a few rows that name a quantity are a legend.
    usual = max(counts, key=counts.__getitem__)
    below = len(head) - shapes[::-1].index(usual)
    legend = any(usual) and counts[usual] >= HOURS and counts[shapes[-1]] < 3 and not any(timed[below:])
    candidates = [
        _header_at(head, index, schema)
        for index in range(below if legend else len(head))
        if (index + 1 == len(head) or any(numeric[index + 1 : index + 7]))
        and not (numeric[index] and counts[shapes[index]] > 10)
        and not (index and timed[index - 1] and (timed[index] or (numeric[index] and index + 1 == len(head))))
    ]
    best = max(reversed(candidates), key=lambda header: header.score, default=None)
    if best is not None and best.score:
        # A header that is repeated further down starts the table at its first place.
        return next(header for header in candidates if header.row.cells == best.row.cells)
    return _by_shape(head, schema)


def _labelled(rows: Sequence[Row], key: str) -> Iterator[tuple[str, str, str]]:
    """The texts after, beside and below each cell that holds a label such as `Time Zone`."""
    pattern = re.compile(rf"(?i)[#\s]*(?:{key})(?: ?\(\w+\))?\s*(?:[:=]\s*(.*))?")
    for row, below in pairwise([*rows, Row(0, ())]):
        for index, cell in enumerate(row.cells):
            if label := pattern.fullmatch(text_of(cell)):
                yield label[1] or "", text_of(row.at(1)) * (index == 0), text_of(below.at(index))


def _labelled_zone(above: Sequence[Row]) -> frozenset[str]:
    for key, per_hour in _ZONE_KEYS.items():
        for texts in _labelled(above, key):
            found = (given_zone(text, per_hour) for text in texts)
            if words := next(filter(None, found), unknown_zone(texts[0])):
                return words
    return frozenset()


def _coordinate(rows: Sequence[Row], text: str, key: str) -> float | None:
    """Degrees north or east: after their label in the `text`, or below it in the `rows`."""
    inline = rf"""(?i)\b(?:{key})\b *(\([^)]*\))?[ \t:="']*([+-]?\d+(?:[.,]\d+)?)[ °]*([SW]\b)?"""
    below = [("", texts[2], "") for texts in _labelled(rows, key)]
    for unit, number, side in re.findall(inline, text) + below:
        if (degrees := as_number(number)) is not None and abs(degrees) <= 360:
            degrees = -abs(degrees) if side or re.search(r"\b[SW]\b", unit) else degrees
            return (degrees + 180) % 360 - 180
    return None


def _epw_cells(row: Row, ends: bool) -> Row:
    def known(cell: Cell, missing: float) -> Cell:
        return "" if (as_number(cell) or 0) >= missing else cell

    cells = [*map(known, row.cells, _EPW_FIELDS.values()), *row.cells[len(_EPW_FIELDS) :]]
    if not 1800 <= (as_number(cells[0]) or 0) <= 2400:  # EnergyPlus ignores the year, so some files have 0
        cells[0] = "2000"
    if ends and as_number(row.at(_MINUTE)) == 0:  # the hour's last record
        cells[_MINUTE] = "60"
    return Row(row.number, cells)


def epw(head: Sequence[Row], rest: Iterator[Row]) -> Source | None:
    """An EnergyPlus weather file, whose fields have no header, and whose hours end in standard time."""
    labels = [plain(text_of(row.cells[0])) for row in head[:12]]
    if labels[:1] != ["location"] or "data periods" not in labels[: len(head) - 1]:
        return None
    start = labels.index("data periods") + 1
    names = (*_EPW_FIELDS, *[""] * (len(head[start].cells) - len(_EPW_FIELDS)))
    if text_of(head[start - 1].at(2)) == "1":  # one record an hour, whose minute may be 0, 30 or 60
        names = tuple("" if name == "Minute" else name for name in names)
    others = tuple(at for at, name in enumerate(names) if not name.startswith(("Global hor", "Wind speed")))
    header = Header(Row(head[start - 1].number, names), names, start, len(names), labels=others)
    source, _, north, east, hours = (text_of(head[0].at(index)) for index in range(4, 9))
    metadata = Metadata(given_zone(hours), as_number(north), as_number(east), typical=True)
    if source == "ECMWF/ERA" or source.startswith("PVGIS"):  # PVGIS writes UTC under the site's zone
        metadata = metadata._replace(zone_words=zone_words("UTC"), site_zone=metadata.zone_words)
    ends = bool(as_number(head[start].at(_MINUTE)))
    return Source(header, (_epw_cells(row, ends) for row in chain(head[start:], rest)), metadata=metadata)


def read_metadata(head: Sequence[Row], header: Header) -> Metadata:
    """The metadata of a table that is no EPW file."""
    above = [row for row in head[: header.length] if not 0 < header.row.number <= row.number]
    names, titles = [plain(name) for name in header.names], titles_in(above)
    if names[:2] == ["date (mm/dd/yyyy)", "time (hh:mm)"] and len(above) == 1:  # TMY3
        zone, north, east = (text_of(above[0].at(index)) for index in (3, 4, 5))
        return Metadata(
            given_zone(zone), as_number(north), as_number(east), (-9900,), ends=True, typical=True
        )
    if "settlementdate" in names and {"rrp", "totaldemand"} & {*names}:  # Australia's market time
        return Metadata(zone_words("UTC+10"), ends=True)
    text, rows = "\n".join(" ".join(titles_in([row])) for row in above), head[: header.length + 1]
    latitude, longitude = (_coordinate(rows, text, key) for key in ("lat|latitude", "lon|long|longitude"))
    words = _labelled_zone(above) or frozenset[str]().union(*map(title_zone_words, titles))
    if names[:1] == ["time"] and "PVGIS-" in text:  # its hourly series
        words = zone_words("UTC")
    # NASA POWER's LST is local solar time: the whole-hour zone of the longitude.
    if longitude is not None and re.search(r"(?is)(NASA|-BEGIN HEADER-).*\bLST\b|local solar time", text):
        words = given_zone(str(round(longitude / 15))) | {LOCAL_STANDARD}
    declared = re.findall(rf"(?i)(?:{_NO_VALUE})[^\d\n]*?{_CODE}", text)
    codes = tuple(map(float, declared or re.findall(rf"(?i){_CODE}[^\d\n]{{1,30}}(?:{_NO_VALUE})", text)))
    # Open-Meteo's radiation is the mean of the step before its time, and its other columns are instants.
    lagging = r"(?!.*instant).*(radiation|irradiance)" * ("utc_offset_seconds" in text)
    return Metadata(words, latitude, longitude, codes, any(map(_ENDING.search, titles)), lagging)
