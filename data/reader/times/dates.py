"""Dates and times of day as people write them."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..column import Cell, Column
from ..notes import Notes, quoted
from .zones import DAY, Ints

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_CLOCK = re.compile(
    r"(?:^|(?<=[\sT_,日]))(?P<before>上午|下午)?\s*(?P<hour>\d{1,4})"
    r"(?:[:时点h](?P<minute>\d\d?)分?(?::?(?P<second>\d\d(?:[.,]\d+)?)秒?)?|[时点h]|(?=\s*[ap]\.?m))"
    r"\s*(?P<half>[ap](?=\.?m))?(?:\.?m\.?)?"
    r"\s*(?P<utc>Z|UTC|GMT)?\s*(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?$",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"((?:19|20)\d{6})[T :_]?(\d\d):?(\d\d)?:?(\d\d)?(Z?)")
_RANGES = [re.compile(rf"(.*?\d:\d\dZ?){gap}(?:[-\u2013—~至/]|to){gap}(.*\d:\d\d.*)") for gap in (" +", " *")]
_MONTH = re.compile("|".join(MONTHS), re.IGNORECASE)
_TRIPLE = re.compile(r"(\d{1,4})\s*[-/._年 ]\s*(\d\d?)\s*[-/._月 ]\s*(\d{1,4})\s*[日号.]?")
_NO_YEAR = re.compile(
    r"\d\d?([-/])\d\d?|\d\d?(\.)\d\d?\.|\d\d?(月)\d\d?日?|\d\d?[ -][A-Za-z]{3,9}|[A-Za-z]{3,9}[ -]\d\d?"
)
_WEEKDAY = re.compile(
    r"\(?\b(?i:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?i:day)?\b[.,)]*|\(?(?:星期|周)[一二三四五六日天]\)?"
    r"|(?<=\d) Uhr$"
)
_ZONE = re.compile(r"(?<=[\dM]) \(?(?!GMT|OCT)([A-Z]{2,3}T|MES?Z)\)?(?=$| [-\u2013] )|\[(\w+/\w+)\]$")
_REWRITES = [
    (re.compile(unusual), usual)
    for unusual, usual in (
        (r"(\d\d?:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?),? (\d+[-/.]\d+[-/.]\d+)", r"\2 \1"),  # 13:00 31/01/2024
        (r"([A-Za-z]{3} \d\d?) (\d\d:\d\d:\d\d) (\d{4})", r"\1 \3 \2"),  # Jan 31 13:00:00 2024
        (r"(\d+[-/.]\d+[-/.]\d+)[ T](\d\d?)\.?(\d\d)(?:\.00)?", r"\1 \2:\3"),  # 31.01.2024 13.00
        (r"(\d+[-/.]\d+[-/.]\d+)[ T](\d\d?)", r"\1 \2:00"),  # 2024-01-31 13
        (r"((?:19|20)\d\d)(\d\d)(\d\d)( \d:\d\d.*)?", r"\1-\2-\3\4"),  # 20240131, or 20240131 1:00
    )
]
_ISO = re.compile(r"(\d{4}-\d\d-\d\d)[ T](\d\d):([0-5]\d)(?::00)?")
_FILLS = (datetime(2000, 1, 1), datetime(2004, 3, 3))  # a part that differs between them was not given
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)


class Stamps(NamedTuple):
    """A column of times. A part that the column lacks is None.

    Attributes:
        days: each row's date, as `date.toordinal` numbers it.
        minutes: from that day's midnight; 24:00 is 1440.
        offsets: minutes ahead of UTC.
        dated: if not, the year or the order of day and month is unknown, and `days` only counts from 1.
        zones: the name of the zone in each cell, or "".
        ranges: whether the cells give an end too, as `00:00-01:00` does.
    """

    days: Ints | None
    minutes: Ints | None
    offsets: Ints | None
    dated: bool
    zones: list[str]
    ranges: bool


def as_number(cell: Cell) -> float | None:
    """The finite number in a cell of a time column, if it holds one."""
    try:
        number = float(cell.replace(",", ".") if isinstance(cell, str) else cell)
    except ValueError:
        return None
    return number if abs(number) < 1e15 else None


def _spelled_out(cell: Cell) -> str:
    """Write 20240131, a spreadsheet's serial number or a Unix time as an ISO date and time."""
    text = unicodedata.normalize("NFKC", cell) if isinstance(cell, str) else f"{cell:.15g}"
    if _ISO.fullmatch(text):
        return text
    # A star marks a repeated hour.
    text = " ".join(_ZONE.sub("", _WEEKDAY.sub(" ", text).strip()).split()).rstrip("*")
    for pattern, usual in _REWRITES:
        if found := pattern.fullmatch(text):
            return found.expand(usual)
    if compact := _COMPACT.fullmatch(text):
        day, hour, minute, second, utc = compact.groups("00")
        return f"{day[:4]}-{day[4:6]}-{day[6:]} {hour}:{minute}:{second}{utc}"
    number = as_number(text)
    if number is None:
        return text
    if 20_000 <= number < 80_000:
        return (_SPREADSHEET_EPOCH + timedelta(minutes=round(number * DAY))).isoformat()
    if 3e8 <= number < 5e9 or 3e11 <= number < 5e12:
        return datetime.fromtimestamp(number if number < 5e9 else number / 1000, UTC).isoformat()
    return text


def _split(text: str) -> tuple[str, int | None, int | None]:
    """The date as written, the minute of the day, and the offset from UTC."""
    if usual := _ISO.fullmatch(text):
        return usual[1], int(usual[2]) * 60 + int(usual[3]), None
    clock = _CLOCK.search(text[:100])
    if clock is None or int(clock["minute"] or 0) > 59:
        return text, None, None
    hour = int(clock["hour"])
    if half := clock["half"] or clock["before"]:
        hour = hour % 12 + (12 if half in ("p", "P", "下午") else 0)
    seconds = float((clock["second"] or "0").replace(",", "."))
    offset = 0 if clock["utc"] else None
    if clock["sign"]:
        offset = (int(clock["hours"]) * 60 + int(clock["minutes"] or 0)) * (1 if clock["sign"] == "+" else -1)
    day = re.sub(r"(?<=\d)T$", "", text[: clock.start()].rstrip(" _,"), flags=re.IGNORECASE)
    return day, hour * 60 + int(clock["minute"] or 0) + (seconds >= 30), offset


def _named_month(text: str) -> date | None:
    """Read a date such as `31 Jan 2024`, if it has all three parts."""
    if len(text) > 40 or ":" in text or not (_MONTH.search(text) and re.search(r"\d", text)):
        return None
    from dateutil.parser import parse  # type: ignore[import-untyped, unused-ignore]

    try:
        one, other = (parse(text, default=fill, dayfirst=True, ignoretz=True) for fill in _FILLS)
    except (ValueError, OverflowError):
        return None
    return one.date() if one == other else None


def _ordinal(text: str, order: str) -> int | None:
    triple = _TRIPLE.fullmatch(text)
    if triple is None:
        named = _named_month(text)
        return named.toordinal() if named else None
    parts = dict(
        zip("ymd" if len(triple[1]) == 4 or "年" in text else order, map(int, triple.groups()), strict=True)
    )
    year = parts["y"] + (0 if parts["y"] > 99 else 2000 if parts["y"] < 70 else 1900)
    try:
        return date(year, parts["m"], parts["d"]).toordinal() if 1800 <= year <= 2400 else None
    except ValueError:
        return None


def _is_date(text: str) -> bool:
    return bool(_TRIPLE.fullmatch(text) or _named_month(text))


def _with_year(text: str, year: int) -> str:
    """Complete a date that has no year."""
    found = _NO_YEAR.fullmatch(text)
    if found is None:
        return text
    return f"{year}年{text}" if found[3] else f"{text.rstrip('.')}{found[1] or found[2] or ' '}{year}"


def _readings(column: Column, texts: Sequence[str], order: str | None) -> dict[str, list[int]]:
    """The distinct dates in each order of day, month and year that makes sense of them all."""
    distinct = list(dict.fromkeys(texts))
    readings = {
        each: [_ordinal(text, each) for text in distinct]
        for each in ([order] if order else ["dmy", "mdy", "ymd"])
    }
    sound = {each: [day for day in days if day] for each, days in readings.items() if None not in days}
    if not sound:
        nearest = min(readings.values(), key=lambda days: days.count(None))
        in_order = f" in the order {order!r}" if order else " like the others, or like 2024-01-31"
        raise column.fault(texts.index(distinct[nearest.index(None)]), f"is not a date{in_order}")
    return sound


def _ordinals(column: Column, texts: Sequence[str], order: str | None, notes: Notes) -> tuple[Ints, bool]:
    """Read a column's dates. If only their sequence is certain, count them from 1 and return False."""
    sound = _readings(column, texts, order)
    days, dated = next(iter(sound.values())), True
    if any(other != days for other in sound.values()):
        running = [each for each, other in sound.items() if 0 < max(other) - min(other) < 2 * len(set(other))]
        if not running and "dmy" in sound and re.fullmatch(r"\d\d?\.\d\d?\.\d{4}", texts[0]):
            running = ["dmy"]  # nobody puts the month first between points
        ranks = [np.unique(other, return_inverse=True)[1] + 1 for other in sound.values()]
        choices = " or ".join(f'"{each}"' for each in sound)
        doubt = column.fault(0, f"can be read as more than one date; set table.date_order = {choices}")
        if len(running) == 1:
            days = sound[running[0]]
            taken = date.fromordinal(days[0])
            notes.warn(
                f"{column.place(0)}: {quoted(column.cells[0])} was taken as day {taken.day} of month "
                f"{taken.month}; table.date_order can set another order"
            )
        elif np.ptp(ranks, axis=0).any():
            raise doubt
        else:
            days, dated = ranks[0].tolist(), False
            notes.warn(f"{doubt}. The days come in the same order either way, and were left without dates")
    numbers = dict(zip(dict.fromkeys(texts), days, strict=True))
    return np.array([numbers[text] for text in texts], dtype=np.int64), dated


def _days_of_year(column: Column, texts: Sequence[str], order: str | None, notes: Notes) -> Ints:
    """Read dates without a year, such as a simulation's, as days from 1 January."""
    leap = any(
        _ordinal(_with_year(text, 2000), each) == date(2000, 2, 29).toordinal()
        for text in set(texts)
        for each in ("dmy", "mdy")
    )
    year = 2000 if leap else 2001
    days, dated = _ordinals(column, [_with_year(text, year) for text in texts], order, notes)
    if not dated:
        return days
    days -= date(year, 1, 1).toordinal() - 1
    running_on = days + (365 + leap) * np.cumsum(np.diff(days, prepend=days[0]) == -364 - leap)
    return running_on if (np.diff(running_on) >= 0).all() else days


def _starts(texts: list[str]) -> list[str]:
    """Cut ranges such as `00:00-01:00` to their starts. What hardly varies is an offset from UTC."""
    for pattern in _RANGES:
        ends = {found[2] for text in list(dict.fromkeys(texts))[:50] if (found := pattern.fullmatch(text))}
        if len(ends) >= 4:
            return [found[1] if (found := pattern.fullmatch(text)) else text for text in texts]
    return texts


def _mostly(flags: Sequence[object]) -> bool:
    return 2 * sum(map(bool, flags)) > len(flags)


def read_stamps(column: Column, order: str | None, notes: Notes) -> Stamps | None:
    """Read a column of dates, times of day or both. None if it holds plain numbers or labels."""
    first = [_spelled_out(cell) for cell in islice(filter(None, column.cells), 50)]
    sample = [_split(text) for text in _starts(first)]
    timed = _mostly([minute is not None for _, minute, _ in sample])
    whole = _mostly([_is_date(day) for day, _, _ in sample])
    # On its own, 4-5 is a range of hours.
    no_year = not whole and _mostly(
        [
            _is_date(_with_year(day, 2000)) and (timed or not re.fullmatch(r"\d+-\d+", day))
            for day, _, _ in sample
        ]
    )
    if not (timed or whole or no_year):
        return None
    cells = column.cells if any(minute for _, minute, _ in sample) else column.filled_down().cells
    days, minutes, offsets = zip(*map(_split, _starts([_spelled_out(cell) for cell in cells])), strict=True)
    for index, (day, minute) in enumerate(zip(days, minutes, strict=True)):
        if not (whole or no_year) and (day or minute is None):
            raise column.fault(index, "is not a time such as 13:00 or 2024-01-31 13:00")
        if day and minute is not None and minute > DAY:
            raise column.fault(index, "has a time past 24:00")
    numbers, dated = None, False
    if shown := re.search(r"(?i)\b(dd\W?mm|mm\W?dd)\W?yy", column.label):  # as in "Date (MM/DD/YYYY)"
        order = order or ("dmy" if shown[1][0] in "dD" else "mdy")
    if whole:
        numbers, dated = _ordinals(column, days, order, notes)
    elif no_year:
        numbers = _days_of_year(column, days, order, notes)
    named = (cell if isinstance(cell, str) and cell[-1:] in "TZ)]" else "" for cell in cells)
    zones = [found[1] or found[2] if (found := _ZONE.search(cell)) else "" for cell in named]
    if None in offsets and offsets.count(None) < len(offsets) and {*zones} - {""} != {"BST"}:  # beside GMT
        raise column.fault(offsets.index(None), "has no offset from UTC, while other rows have one")
    return Stamps(
        numbers,
        # A date alone among timestamps is midnight, as spreadsheets write it.
        np.array([minute or 0 for minute in minutes]) if set(minutes) - {None, 0} else None,
        None if None in offsets else np.array(offsets),
        dated,
        zones,
        _starts(first) != first,
    )
