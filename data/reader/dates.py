"""Dates and times of day as people write them, and days and hours that are only numbered or labelled."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from functools import cache
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..steps import HOURS, Floats
from .cells import DATE_FORMAT, Cell, Column, as_number
from .notes import Notes, counted, quoted
from .settings import TableSettings
from .vocabulary import plain
from .zones import DAY, Ints

_CLOCK = re.compile(
    r"(?:^|(?<=[\sT_,日]))(?P<before>上午|下午)?\s*(?P<hour>\d{1,4})"
    r"(?:[:时点h](?P<minute>\d\d?)分?(?::?(?P<second>\d\d(?:[.,]\d+)?)秒?)?|[时点h]|(?=\s*[ap]\.?m))"
    r"\s*(?P<half>[ap](?=\.?m))?(?:\.?m\.?)?"
    r"\s*(?P<utc>Z|UTC|GMT)?\s*(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?$",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"((?:19|20)\d{6})[T :_]?(\d\d):?(\d\d)?:?(\d\d)?(Z?)")
_RANGES = [re.compile(rf"(.*?\d:\d\dZ?){gap}(?:[-\u2013—~至/]|to){gap}(.*\d:\d\d.*)") for gap in (" +", " *")]
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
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
_ISO = re.compile(r"2\d{3}-\d\d-\d\d[ T]\d\d:\d\d(:00)?")
_USUAL = re.compile(r"[0-9]+[-/.][0-9]+[-/.][0-9]+[ T][0-9]+:[0-9][-+:0-9Z]*")
_FILLS = (datetime(2000, 1, 1), datetime(2004, 3, 3))  # a part that differs between them was not given
_LABELLED_HOUR = re.compile(
    r"(?:he?|hr|hour|t|第)[ _]?(\d+)(?:个?小?时|[ab])?"
    r"|(\d\d?)(?: ?[-~\u2013—] ?\d\d?[h时点]?| ?(?:dst|[abdrx*]))",
    re.I,
)
_MINUTES_IN = {"s": 1 / 60, "sec": 1 / 60, "seconds": 1 / 60, "min": 1, "minutes": 1}


class ParsedTimes(NamedTuple):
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
    offsets: Ints | None = None
    dated: bool = True
    zones: Sequence[str] = ()
    ranges: bool = False


def _normalised(cell: Cell, epoch: datetime) -> str:
    """Write 20240131, a spreadsheet's serial number or a Unix time as an ISO date and time."""
    if isinstance(cell, str) and _USUAL.fullmatch(cell):
        return cell
    text = unicodedata.normalize("NFKC", cell) if isinstance(cell, str) else f"{cell:.15g}"
    # A star marks a repeated hour.
    text = " ".join(_ZONE.sub("", _WEEKDAY.sub(" ", text).strip()).split()).rstrip("*")
    for pattern, usual in _REWRITES:
        if found := pattern.fullmatch(text):
            return found.expand(usual)
    if compact := _COMPACT.fullmatch(text):
        day, hour, minute, second, utc = compact.groups("00")
        return f"{day[:4]}-{day[4:6]}-{day[6:]} {hour}:{minute}:{second}{utc}"
    number = as_number(text) or 0
    if 20_000 <= number < 80_000:
        return (epoch + timedelta(minutes=round(number * DAY))).isoformat()
    if 3e8 <= number < 5e9 or 3e11 <= number < 5e12:
        return datetime.fromtimestamp(number if number < 5e9 else number / 1000, UTC).isoformat()
    return text


def _split(text: str) -> tuple[str, int | None, int | None]:
    """The date as written, the minute of the day, and the offset from UTC."""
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
    if len(text) > 40 or ":" in text or not re.search(rf"(?i)^(?=.*\d).*({'|'.join(_MONTHS)})", text):
        return None
    from dateutil.parser import parse  # type: ignore[import-untyped, unused-ignore]

    try:
        one, other = (parse(text, default=fill, dayfirst=True, ignoretz=True) for fill in _FILLS)
    except (ValueError, OverflowError):
        return None
    return one.date() if one == other else None


def _ordinal(text: str, order: str) -> int | None:
    """A date as `date.toordinal` numbers it, with its parts in an `order` such as "dmy"; or None."""
    triple = _TRIPLE.fullmatch(text)
    if triple is None:
        return named.toordinal() if (named := _named_month(text)) else None
    order = "ymd" if len(triple[1]) == 4 or "年" in text else order
    parts = dict(zip(order, map(int, triple.groups()), strict=True))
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
    orders = [order] if order else ["dmy", "mdy", "ymd"]
    readings = {each: [_ordinal(text, each) for text in distinct] for each in orders}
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
            done = f"{quoted(column.cells[0])} was taken as day {taken.day} of month {taken.month}"
            notes.warn(f"{column.location(0)}: {done}; table.date_order can set another order")
        elif np.ptp(ranks, axis=0).any():
            raise doubt
        else:
            days, dated = ranks[0].tolist(), False
            notes.warn(f"{doubt}. The days come in the same order either way, and were left without dates")
    numbers = dict(zip(dict.fromkeys(texts), days, strict=True))
    return np.array([numbers[text] for text in texts], dtype=np.int64), dated


def _days_of_year(column: Column, texts: Sequence[str], order: str | None, notes: Notes) -> Ints:
    """Read dates without a year, such as a simulation's, as days from 1 January."""
    found = {_ordinal(_with_year(text, 2000), each) for text in set(texts) for each in ("dmy", "mdy")}
    leap = date(2000, 2, 29).toordinal() in found
    year = 2000 if leap else 2001
    days, dated = _ordinals(column, [_with_year(text, year) for text in texts], order, notes)
    if not dated:
        return days
    days -= date(year, 1, 1).toordinal() - 1
    running_on = days + (365 + leap) * np.cumsum(np.diff(days, prepend=days[0]) == -364 - leap)
    return running_on if (np.diff(running_on) >= 0).all() else days


def _starts(texts: list[str]) -> list[str]:
    """Cut ranges such as `00:00-01:00` to their starts. A constant `-05:00` is an offset, and is kept."""
    for pattern in _RANGES:
        ends = {found[2] for text in list(dict.fromkeys(texts))[:50] if (found := pattern.fullmatch(text))}
        if len(ends) >= 4:
            return [found[1] if (found := pattern.fullmatch(text)) else text for text in texts]
    return texts


def parse_times(column: Column, order: str | None, notes: Notes) -> ParsedTimes | None:
    """Read a column of dates, times of day or both. None if it holds plain numbers or labels."""
    if all(isinstance(cell, str) and _ISO.fullmatch(cell) for cell in column.cells):
        with suppress(ValueError):  # the general way reads 24:00, and names a faulty row
            day, minute = np.divmod(np.array(column.cells, "M8[m]").astype(np.int64), DAY)
            return ParsedTimes(day + date(1970, 1, 1).toordinal(), minute if minute.any() else None)
    first = [_normalised(cell, column.epoch) for cell in islice(filter(None, column.cells), 50)]
    sample = [_split(text) for text in _starts(first)]
    timed = 2 * sum(minute is not None for _, minute, _ in sample) > len(sample)
    whole = 2 * sum(_is_date(day) for day, _, _ in sample) > len(sample)
    # On its own, 4-5 is a range of hours.
    yearless = [day for day, _, _ in sample if timed or not re.fullmatch(r"\d+-\d+", day)]
    no_year = not whole and 2 * sum(_is_date(_with_year(day, 2000)) for day in yearless) > len(sample)
    if not (timed or whole or no_year):
        return None
    cells = column.cells if any(minute for _, minute, _ in sample) else column.filled_down().cells
    texts = _starts([*map(cache(lambda cell: _normalised(cell, column.epoch)), cells)])
    days, minutes, offsets = zip(*map(cache(_split), texts), strict=True)
    for index, (day, minute) in enumerate(zip(days, minutes, strict=True)):
        if not (whole or no_year) and (day or minute is None):
            raise column.fault(index, "is not a time such as 13:00 or 2024-01-31 13:00")
        if day and minute is not None and minute > DAY:
            raise column.fault(index, "has a time past 24:00")
    numbers, dated = None, False
    if shown := DATE_FORMAT.search(column.label):  # as in "Date (MM/DD/YYYY)"
        order = order or ("dmy" if shown[1][0] in "dD" else "mdy")
    if whole:
        numbers, dated = _ordinals(column, days, order, notes)
    elif no_year:
        numbers = _days_of_year(column, days, order, notes)
    named = (cell if isinstance(cell, str) and cell[-1:] in "TZ)]" else "" for cell in cells)
    zones = [found[1] or found[2] if (found := _ZONE.search(cell)) else "" for cell in named]
    if None in offsets and offsets.count(None) < len(offsets) and {*zones} - {""} != {"BST"}:  # beside GMT
        raise column.fault(offsets.index(None), "has no offset from UTC, while other rows have one")
    # A date alone among timestamps is midnight, as spreadsheets write it.
    of_day = np.array([minute or 0 for minute in minutes]) if any(minutes) else None
    ahead = None if None in offsets else np.array(offsets)
    return ParsedTimes(numbers, of_day, ahead, dated, zones, _starts(first) != first)


class DayNumbers(NamedTuple):
    """Each row's day. If `dated`, days are numbered as by `date.toordinal`."""

    numbers: Ints
    dated: bool


class TimesOfDay(NamedTuple):
    """Each row's minute of the day. `counted` means that numbers were already turned into starts.

    `ranges` means that cells gave both start and end. `faults` has the error for each day past 24 hours.
    """

    column: Column
    minutes: Ints
    counted: bool = False
    from_one: bool = False
    ranges: bool = False
    faults: Mapping[int, InputError] = {}


def _numbers(column: Column, what: str, whole: bool = True) -> Floats:
    numbers = [as_number(cell) for cell in column.cells]
    for index, number in enumerate(numbers):
        if number is None or not 0 <= number < (1e7 if whole else 1e9) or (whole and number % 1):
            raise column.fault(index, f"is not {what}")
    return np.array(numbers)


def _labelled(labels: Sequence[Cell]) -> Ints:
    """Number labels such as "spring" from 1. One that returns after a whole day, like "Monday", is new."""
    runs = np.cumsum([True] + [before != label for before, label in pairwise(labels)])
    if len(labels) > runs[-1] * HOURS / 2:
        return runs
    order = {label: number for number, label in enumerate(dict.fromkeys(labels), 1)}
    return np.array([order[label] for label in labels])


def _ordered(column: Column) -> Ints:
    """A column of numbers, month names or other labels, as integers that keep its order."""
    if as_number(column.cells[0]) is not None:
        return _numbers(column, "a whole number").astype(np.int64)
    months = [str(cell)[:3].casefold() for cell in column.cells]
    return np.array([*map(_MONTHS.index, months)]) + 1 if {*months} <= {*_MONTHS} else _labelled(column.cells)


def _typical_days(body: Mapping[str, Column]) -> DayNumbers | None:
    """One day for each month or season, where no column numbers the days."""
    clock = body.get("hour") or body.get("time") or body.get("timestamp")
    if clock is None or "month" not in body:
        return None
    months, rows = _ordered(body["month"].filled_down()), len(clock.cells)
    if len(set(clock.cells)) > 0.75 * rows or len(set(zip(months, clock.cells, strict=True))) < 0.9 * rows:
        return None
    return DayNumbers(np.unique(months, return_inverse=True)[1] + 1, False)


def numbered_days(body: Mapping[str, Column]) -> DayNumbers | None:
    """Each row's day from numbers or labels, with any columns of seasons, months and years."""
    column = body.get("day") or body.get("date")
    if column is None:
        return _typical_days(body)
    column = column.filled_down()
    outer = [body[name].filled_down() for name in ("year", "month") if name in body]
    numbers = _ordered(column)
    if not outer or as_number(column.cells[0]) is None:
        return DayNumbers(numbers, False)
    rows = np.transpose([*map(_ordered, outer), numbers])
    counted_days = np.unique(rows, axis=0, return_inverse=True)[1].ravel() + 1
    seasons = outer[-1].meaning.vague
    if seasons and counted_days.max() == len(np.unique(numbers)):
        return DayNumbers(numbers, False)  # winter comes twice a year, so the numbers give the better order
    if seasons or len(outer) == 1 or rows[:, 0].min() < 1800:
        return DayNumbers(counted_days, False)
    days = []
    for index, (year, month, day) in enumerate(rows.tolist()):
        try:
            days.append(date(year, month, day).toordinal())
        except ValueError:
            raise column.fault(index, f"is not a day of month {month} in {year}") from None
    return DayNumbers(np.array(days), True)


def _unlabelled(cell: Cell) -> Cell:
    """The number in `HE05` or in `2b`, which marks a repeated hour; or the first in `4-5`."""
    found = _LABELLED_HOUR.fullmatch(plain(cell)) if isinstance(cell, str) else None
    return found[1] or found[2] if found else cell


def _as_minutes(numbers: Floats, column: Column) -> Floats | None:
    """Times of day written as numbers: seconds, 1330, 13.30, 13.5 or a fraction of a day."""
    top = numbers.max()
    if units := column.meaning.words & _MINUTES_IN.keys():
        return numbers * _MINUTES_IN[min(units)]
    hundredths = np.rint(numbers % 1 * 100)
    if top > 1 and 30 in hundredths and hundredths.max() < 60:
        return numbers // 1 * 60 + hundredths
    if (numbers % 1).any():
        return numbers * (DAY if top <= 1 else 60)
    if 2300 <= top <= 2400 and (numbers % 100 < 60).all():
        return numbers // 100 * 60 + numbers % 100
    return None


def _renumbered_25(hours: Floats) -> Floats:
    """Give the 25 in hours such as 1, 2, 25, 3 the number of the hour that it repeats."""
    extra, others = np.flatnonzero(hours == HOURS + 1), np.flatnonzero(hours != HOURS + 1)
    if hours.max() != HOURS + 1 or not len(others):
        return hours
    before, after = (
        hours[others.take(np.searchsorted(others, extra) - back, mode="clip")] for back in (1, 0)
    )
    placed = hours.copy()
    placed[extra] = np.where(abs(after - before) == 1, np.minimum(before, after), hours[extra])
    return placed


def counted_times(
    column: Column, body: Mapping[str, Column], days: DayNumbers | None, table: TableSettings, notes: Notes
) -> TimesOfDay:
    """Read hours from 0 or from 1, numbered intervals, or times written as numbers."""
    bare = replace(column, cells=list(map(cache(_unlabelled), column.cells)))
    name = next(name for name, each in body.items() if each is column)
    numbers = _numbers(
        bare,
        "a time such as 13, 13:00 or 2024-01-31 13:00; correct it or, to take the rows in their order, "
        f"set columns.{name} = {{ ignore = true }}",
        whole=False,
    )
    if (times := _as_minutes(numbers, column)) is not None:
        return TimesOfDay(column, np.rint(times).astype(np.int64))
    numbers = _renumbered_25(numbers)
    top, from_one = numbers.max(), numbers.min() >= 1
    if "minute" in body:
        hours = numbers - (from_one and top == HOURS)
        return TimesOfDay(column, (hours * 60 + _numbers(body["minute"], "a minute")).astype(np.int64))

    one_day = days is not None and not np.ptp(days.numbers)
    in_a_day = one_day or len(np.unique(numbers)) < len(numbers) * 0.75
    step = table.step_minutes or 60
    if table.step_minutes is None and in_a_day:
        length = top + (not from_one)
        step = next((each for each in (30, 15, 10, 5) if length * each in (DAY, DAY + 60)), 60)
    elif (
        table.step_minutes is None and top > HOURS and (column.meaning.vague or column.meaning.time != "hour")
    ):
        notes.warn(f"column {column.label} was taken to count hours; table.step_minutes can set another step")
    if step > 60 and step in np.diff(numbers) * 60:  # hours such as 0, 3, 6, rather than numbered steps
        return TimesOfDay(column, ((numbers - (numbers.min() == 1)) * 60).astype(np.int64))
    minutes = ((numbers - from_one) * step).astype(np.int64)
    if not in_a_day:
        minutes = minutes if days is None else minutes % DAY
        return TimesOfDay(column, minutes, counted=True, from_one=bool(from_one))
    faults = {}
    for row in np.flatnonzero(minutes >= DAY).tolist():
        error = column.fault(
            row,
            "is past the end of a day; hours run from 0 to 23 or from 1 to 24. Set table.step_minutes for "
            "shorter intervals, or table.time_zone if the clocks went back",
        )
        if days is None or not days.dated or minutes[row] >= DAY + 60:
            raise error
        faults[int(days.numbers[row])] = error
    return TimesOfDay(column, minutes, counted=True, from_one=bool(from_one), faults=faults)


def within_hours(starts: Ints, column: Column) -> tuple[Ints, int]:
    """The starts and the step, where a second column numbers the intervals of each hour or day."""
    found = np.array([as_number(cell) for cell in column.cells], dtype=float)
    if not np.isin(found, range(301)).all():
        return starts, 60
    numbers = (found - found.min()).astype(np.int64)
    per_hour = round((numbers.max() + 1) / (1 if numbers.max() < 12 else HOURS))
    if 60 % per_hour:
        return starts, 60
    return starts + numbers % per_hour * (60 // per_hour), 60 // per_hour


def row_order(
    days: DayNumbers | None, rows: int, table: TableSettings, notes: Notes
) -> tuple[Ints, int, dict[int, InputError]]:
    """Each row's start, the step and the uneven days, where no column gives the time of day."""
    if days is None:
        step = table.step_minutes or 60
        if rows % (DAY // step) and (table.gaps == "error" or rows < DAY // step):
            raise InputError(
                f"there is no time column, and {counted(rows, 'row')} of {step} minutes do not make whole "
                'days; name it with columns.timestamp = "My header", or set table.step_minutes. If the last '
                'day is partial, set table.gaps = "drop"'
            )
        if table.step_minutes is None:
            notes.warn(
                f"there is no time column: the rows were taken as the hours of {counted(rows // 24, 'day')} "
                "from 00:00; table.step_minutes can set another step"
            )
        return DAY + step * np.arange(rows), step, {}
    distinct, day_of_row, counts = np.unique(days.numbers, return_inverse=True, return_counts=True)
    usual = int(np.bincount(counts).argmax())
    even = DAY % usual == 0 and (usual % HOURS == 0 or DAY // usual == table.step_minutes)
    step = DAY // usual if even else 60
    minutes = np.empty(rows, dtype=np.int64)
    firsts = np.repeat(counts.cumsum() - counts, counts)
    minutes[np.argsort(day_of_row, kind="stable")] = step * (np.arange(rows) - firsts)
    error = InputError(
        f"no column gives the time of day, and days have from {counts.min()} to {counts.max()} rows, "
        'not 24, 48 or 96 each; name it with columns.time = "My header", or set table.step_minutes'
    )
    if not np.isin(counts * step - DAY, (-60, 0, 60) if days.dated else 0).all():
        raise error
    notes.warn("no column gives the time of day: each day's rows were taken in order from 00:00")
    return days.numbers * DAY + minutes, step, dict.fromkeys(distinct[counts * step != DAY].tolist(), error)
