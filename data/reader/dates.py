"""Dates and times of day as people write them."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .body import Column
from .header import Cell
from .notes import Notes, quoted

Ints = NDArray[np.int64]
DAY = 1440
"""Minutes."""

_CLOCK = re.compile(
    r"(?:^|(?<=[\sT_,日]))(?P<before>上午|下午)?\s*(?P<hour>\d{1,4})"
    r"(?:[:时点h](?P<minute>\d\d?)分?(?::?(?P<second>\d\d(?:[.,]\d+)?)秒?)?|[时点h]|(?=\s*[ap]\.?m))"
    r"\s*(?P<half>[ap](?=\.?m))?(?:\.?m\.?)?"
    r"\s*(?P<utc>Z|UTC|GMT)?\s*(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?$",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"((?:19|20)\d{6})[T :_]?(\d\d)(\d\d)?(\d\d)?(Z?)")
_BARE_HOUR = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?[ T]\d\d?")
_RANGE = re.compile(r"(.*?\d:\d\d)\s*(?:-|\u2013|—|~|to|至)\s*(.*\d:\d\d.*)")
_TRIPLE = re.compile(r"(\d{1,4})\s*[-/.年]\s*(\d\d?)\s*[-/.月]\s*(\d{1,4})[日.]?")
_FILLS = (datetime(2000, 1, 1), datetime(2004, 3, 3))  # a part that differs between them was not given
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)


class Stamps(NamedTuple):
    """A column of times. A part that the column lacks is None.

    Attributes:
        days: each row's date, as `date.toordinal` numbers it.
        minutes: from that day's midnight; 24:00 is 1440.
        offsets: minutes ahead of UTC.
    """

    days: Ints | None
    minutes: Ints | None
    offsets: Ints | None = None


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
    if compact := _COMPACT.fullmatch(text):
        day, hour, minute, second, utc = compact.groups("00")
        return f"{day[:4]}-{day[4:6]}-{day[6:]} {hour}:{minute}:{second}{utc}"
    if re.fullmatch(r"(19|20)\d{6}", text):
        return f"{text[:4]}-{text[4:6]}-{text[6:]}"
    number = as_number(text)
    if number is None:
        return f"{text}:00" if _BARE_HOUR.fullmatch(text) else text
    if 20_000 <= number < 80_000:
        return (_SPREADSHEET_EPOCH + timedelta(minutes=round(number * DAY))).isoformat()
    if 3e8 <= number < 5e9 or 3e11 <= number < 5e12:
        return datetime.fromtimestamp(number if number < 5e9 else number / 1000, UTC).isoformat()
    return text


def _split(text: str) -> tuple[str, int | None, int | None]:
    """The date as written, the minute of the day, and the offset from UTC."""
    clock = _CLOCK.search(text)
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
    if len(text) > 40 or not (re.search(r"[A-Za-z]{3}", text) and re.search(r"\d", text)):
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
    parts = dict(zip("ymd" if len(triple[1]) == 4 else order, map(int, triple.groups()), strict=True))
    year = parts["y"] + (0 if parts["y"] > 99 else 2000 if parts["y"] < 70 else 1900)
    try:
        return date(year, parts["m"], parts["d"]).toordinal() if 1800 <= year <= 2400 else None
    except ValueError:
        return None


def _is_date(text: str) -> bool:
    return bool(_TRIPLE.fullmatch(text) or _named_month(text))


def _ordinals(column: Column, texts: Sequence[str], order: str | None, notes: Notes) -> Ints:
    """Read a column's dates, all in one order of day, month and year."""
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
    chosen = next(iter(sound))
    if any(days != sound[chosen] for days in sound.values()):
        running = [
            each
            for each, days in sound.items()
            if len(days) > 1 and all(b - a == 1 for a, b in pairwise(sorted(set(days))))
        ]
        if not running and "dmy" in sound and re.fullmatch(r"\d\d?\.\d\d?\.\d{4}", distinct[0]):
            running = ["dmy"]  # nobody puts the month first between points
        if len(running) != 1:
            choices = " or ".join(f'"{each}"' for each in sound)
            raise column.fault(0, f"can be read as more than one date; set table.date_order = {choices}")
        chosen = running[0]
        notes.warn(
            f"{column.place(0)}: {quoted(distinct[0])} was taken as {date.fromordinal(sound[chosen][0])}; "
            "table.date_order can set another order"
        )
    ordinals = dict(zip(distinct, sound[chosen], strict=True))
    return np.array([ordinals[text] for text in texts], dtype=np.int64)


def _starts(texts: list[str]) -> list[str]:
    """Cut ranges such as `00:00-01:00` to their starts. What hardly varies is an offset from UTC."""
    ends = {found[2] for text in list(dict.fromkeys(texts))[:50] if (found := _RANGE.fullmatch(text))}
    if len(ends) < 4:
        return texts
    return [found[1] if (found := _RANGE.fullmatch(text)) else text for text in texts]


def read_stamps(column: Column, order: str | None, notes: Notes) -> Stamps | None:
    """Read a column of dates, times of day or both. None if it holds plain numbers or labels."""
    sample = [_split(text) for text in _starts([_spelled_out(cell) for cell in column.cells[:50]])]
    dated = 2 * sum(_is_date(day) for day, _, _ in sample) > len(sample)
    if not dated and 2 * sum(minute is not None for _, minute, _ in sample) <= len(sample):
        return None
    texts = _starts([_spelled_out(cell) for cell in column.cells])
    days, minutes, offsets = zip(*map(_split, texts), strict=True)
    for index, (day, minute) in enumerate(zip(days, minutes, strict=True)):
        if not dated and (day or minute is None):
            raise column.fault(index, "is not a time such as 13:00 or 2024-01-31 13:00")
        if dated and minute is not None and minute > DAY:
            raise column.fault(index, "has a time past 24:00")
    ordinals = _ordinals(column, days, order, notes) if dated else None
    if None in offsets and offsets.count(None) < len(offsets):
        raise column.fault(offsets.index(None), "has no offset from UTC, while other rows have one")
    return Stamps(
        ordinals,
        # A date alone among timestamps is midnight, as spreadsheets write it.
        np.array([minute or 0 for minute in minutes]) if len(set(minutes) - {None, 0}) else None,
        None if offsets[0] is None else np.array(offsets),
    )
