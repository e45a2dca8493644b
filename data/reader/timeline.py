"""When each row of a table begins, whichever columns say so."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..profiles import Floats
from .body import Column
from .dates import DAY, Ints, Stamps, as_number, read_stamps
from .header import Cell
from .notes import Notes, counted
from .settings import TableSettings, zone_named
from .vocabulary import END_WORDS


@dataclass(frozen=True)
class Timeline:
    """The time of each row.

    Attributes:
        starts: the minute at which its interval begins on the site's clock, counted from day 0.
        step: the interval's length in minutes.
        dated: whether days are numbered as by `date.toordinal`.
        offsets: the clock's minutes ahead of UTC, where they are known.
        label: how a message names the column of times.
    """

    starts: Ints
    step: int
    dated: bool
    offsets: Ints | None
    label: str

    def day_name(self, day: int) -> str:
        """A day as a message names it."""
        return date.fromordinal(day).isoformat() if self.dated else f"day {day}"

    def name(self, minute: int) -> str:
        """A time as a message names it."""
        day, minute = divmod(int(minute), DAY)
        clock = f"{minute // 60:02}:{minute % 60:02}"
        return f"{self.day_name(day)} {clock}" if self.dated else f"{self.day_name(day)} at {clock}"


class _Clock(NamedTuple):
    """Each row's minute of the day. `counted` means that numbers were already turned into starts."""

    column: Column
    minutes: Ints
    counted: bool = False


def clock_time(minute: int) -> datetime:
    """The date and time of a minute of a dated timeline."""
    return datetime.min + timedelta(minutes=int(minute) - DAY)


def _numbers(column: Column, what: str, whole: bool = True) -> Floats:
    numbers = [as_number(cell) for cell in column.cells]
    for index, number in enumerate(numbers):
        if number is None or not 0 <= number < 1e7 or (whole and number % 1):
            raise column.fault(index, f"is not {what}")
    return np.array(numbers)


def _runs(labels: Sequence[Cell]) -> Ints:
    """Number each run of equal labels, from 1."""
    return np.cumsum([True] + [before != label for before, label in pairwise(labels)])


def _days(body: Mapping[str, Column]) -> tuple[Ints | None, bool]:
    """Each row's day from numbers or labels, and whether that is a date."""
    column = body.get("day") or body.get("date")
    if column is None:
        return None, False
    if "year" in body and "month" in body:
        parts = [_numbers(part, "a whole number") for part in (body["year"], body["month"], column)]
        days = []
        for index, (year, month, day) in enumerate(np.transpose(parts).astype(int).tolist()):
            try:
                days.append(date(year, month, day).toordinal())
            except ValueError:
                raise column.fault(index, f"is not a day of month {month} in {year}") from None
        return np.array(days), True
    cells = list(column.cells)
    for index in range(1, len(cells)):  # a merged cell has its value in its first row only
        cells[index] = cells[index - 1] if cells[index] == "" else cells[index]
    if as_number(cells[0]) is None:  # labels such as "spring", of which each run is a day
        return _runs(cells), False
    numbers = _numbers(Column(column.label, column.meaning, cells, column.rows), "a day number")
    outer = [body[name] for name in ("year", "month") if name in body]
    if not outer:
        return numbers.astype(np.int64), False
    if as_number(outer[0].cells[0]) is None:
        within = _runs(outer[0].cells)
    else:
        within = _numbers(outer[0], "a whole number").astype(np.int64)
    return np.unique(within * 10**7 + numbers, return_inverse=True)[1] + 1, False


def _counted_clock(
    column: Column, body: Mapping[str, Column], days: Ints | None, table: TableSettings, notes: Notes
) -> _Clock:
    """Read hours from 0 or from 1, numbered intervals, or a spreadsheet's fractions of a day."""
    numbers = _numbers(column, "an hour such as 13 or 13:00", whole=False)
    top, distinct = numbers.max(), len(np.unique(numbers))
    if (numbers % 1).any():
        return _Clock(column, np.rint(numbers * (DAY if top <= 1 else 60)).astype(np.int64))
    from_one = numbers.min() >= 1
    repeats = distinct < len(numbers) * 0.75
    if repeats and top == 24 and not from_one and "minute" not in body:
        raise column.fault(
            int(numbers.argmax()), "comes with hour 0; hours run from 0 to 23, or from 1 to 24"
        )
    if "minute" in body:
        return _Clock(
            column,
            ((numbers - from_one * (top == 24)) * 60 + _numbers(body["minute"], "a minute")).astype(np.int64),
        )
    in_a_day = repeats or (days is not None and np.ptp(days) == 0)
    step = table.step_minutes or 60
    if table.step_minutes is None and in_a_day and top + (not from_one) in (48, 96, 144, 288):
        step = DAY // int(top + (not from_one))
    elif table.step_minutes is None and top > 24 and (column.meaning.vague or column.meaning.name != "hour"):
        notes.warn(f"column {column.label} was taken to count hours; table.step_minutes can set another step")
    minutes = ((numbers - from_one) * step).astype(np.int64)
    if in_a_day and minutes.max() >= DAY:
        raise column.fault(int(minutes.argmax()), "is past the end of a day; give timestamps for such a day")
    return _Clock(column, minutes if days is None else minutes % DAY, counted=True)


def _row_order(days: Ints | None, rows: int, table: TableSettings, notes: Notes) -> Ints:
    """Each row's start, where no column gives the time of day."""
    if days is None:
        step = table.step_minutes or 60
        if rows % (DAY // step):
            raise InputError(
                f"there is no time column, and {counted(rows, 'row')} of {step} minutes do not make whole "
                'days; name it with columns.timestamp = "My header", or set table.step_minutes'
            )
        if table.step_minutes is None:
            notes.warn(
                f"there is no time column: the rows were taken as the hours of {counted(rows // 24, 'day')} "
                "from 00:00; table.step_minutes can set another step"
            )
        return DAY + step * np.arange(rows)
    counts = np.unique(days, return_counts=True)[1]
    if np.ptp(counts) or counts[0] % 24 or DAY % counts[0]:
        raise InputError(
            f"no column gives the time of day, and days have from {counts.min()} to {counts.max()} rows, "
            'not 24, 48 or 96 each; name it with columns.time = "My header"'
        )
    notes.warn("no column gives the time of day: each day's rows were taken in order from 00:00")
    starts = days * DAY
    starts[np.argsort(days, kind="stable")] += np.arange(rows) % counts[0] * (DAY // counts[0])
    return starts


def _joined(days: Ints | None, minutes: Ints, *, may_close_at_0: bool) -> Ints:
    """Minutes from day 0."""
    # Some meters close each day with 00:00 where they mean 24:00.
    closing = np.where((minutes == 0) & may_close_at_0, DAY, minutes)
    if days is None:
        if minutes[0] and minutes[-1] == 0 and minutes[-2] == minutes.max():
            minutes = closing
        # The clock falls back by an hour when summer time ends, and by far more when a day does.
        repeats = len(np.unique(minutes)) < len(minutes) * 0.75
        days = 1 + np.cumsum(np.diff(minutes, prepend=minutes[0]) < -120) * repeats
    elif (np.diff(days * DAY + closing) > 0).all():
        minutes = closing if minutes[0] else minutes
    return days * DAY + minutes


def _step(times: Ints, column: Column, table: TableSettings) -> int:
    spans, counts = np.unique(np.diff(np.unique(times)), return_counts=True)
    step = table.step_minutes or (int(spans[counts.argmax()]) if len(spans) else 60)
    if 60 % step:
        raise InputError(
            f"column {column.label}: rows are mostly {step} minutes apart; "
            "the step must be an hour or divide one, as 15 and 30 minutes do"
        )
    phases = times % step
    astray = np.flatnonzero(phases != np.bincount(phases).argmax())
    if len(astray):
        raise column.fault(int(astray[0]), f"is off the {step}-minute step of the other rows")
    return step


def _marks_ends(times: Ints, step: int, clock: _Clock, table: TableSettings, notes: Notes) -> bool:
    if clock.counted:
        return False
    if table.stamps is not None:
        return table.stamps == "end"
    if clock.column.meaning.words & END_WORDS or (DAY in clock.minutes and 0 not in clock.minutes):
        return True
    if times.min() % DAY == step and times.max() % DAY == 0:
        notes.warn(
            "times run from 00:00 plus one step to midnight, so each was taken as the end of its interval; "
            'table.stamps = "start" says otherwise'
        )
        return True
    return False


def _offsets(times: Ints, zone: tzinfo, *, from_utc: bool) -> Ints:
    """The zone's minutes ahead of UTC at each time. Of two rows at one local time, the first is earlier."""
    offsets, seen = [], set()
    for minute in times.tolist():
        moment = clock_time(minute).replace(tzinfo=UTC if from_utc else zone, fold=int(minute in seen))
        seen.add(minute)
        offsets.append((moment.astimezone(zone).utcoffset() or timedelta()) // timedelta(minutes=1))
    return np.array(offsets)


def _on_site_clock(
    times: Ints, offsets: Ints | None, column: Column, table: TableSettings, notes: Notes
) -> tuple[Ints, Ints | None]:
    if offsets is None and table.stamp_zone is not None:
        offsets = _offsets(times, zone_named(table.stamp_zone), from_utc=False)
    elif (
        offsets is None
        and column.meaning.words & {"utc", "gmt"}
        and not any(map(str.isdigit, column.meaning.words))
    ):
        offsets = np.zeros_like(times)
    if offsets is None:
        return times, None
    if table.time_zone is None:
        if not offsets.any():
            notes.warn("times are in UTC, and so are the days; table.time_zone can set the site's clock")
        return times, offsets
    local = _offsets(times - offsets, zone_named(table.time_zone), from_utc=True)
    if (local != offsets).any():
        notes.tell(f"times were converted to {table.time_zone}")
    return times - offsets + local, local


def read_timeline(body: Mapping[str, Column], table: TableSettings, notes: Notes) -> Timeline:
    """Place every row in time."""
    stamps: dict[str, Stamps] = {}
    for name in ("timestamp", "time", "date", "day", "hour"):
        if name in body and (found := read_stamps(body[name], table.date_order, notes)):
            stamps[name] = found
            if found.days is not None and found.minutes is not None and np.ptp(found.minutes):
                stamps = {name: found}  # it says everything
                break
    days = next((found.days for found in stamps.values() if found.days is not None), None)
    days, dated = _days(body) if days is None else (days, True)

    clock, offsets = None, None
    for name, found in stamps.items():
        if clock is None and found.minutes is not None and (np.ptp(found.minutes) or len(stamps) == 1):
            clock, offsets = _Clock(body[name], found.minutes), found.offsets
    counters = [body[name] for name in ("hour", "time", "timestamp") if name in body and name not in stamps]
    if clock is None and counters:
        clock = _counted_clock(counters[0], body, days, table, notes)
    if clock is None:
        starts = _row_order(days, len(next(iter(body.values())).cells), table, notes)
        step = int(np.diff(np.unique(starts)).min())
        return Timeline(starts, step, dated, None, "")

    times = _joined(days, clock.minutes, may_close_at_0=not clock.counted)
    step = _step(times, clock.column, table)
    if _marks_ends(times, step, clock, table, notes):
        times = times - step
    if dated:
        times, offsets = _on_site_clock(times, offsets, clock.column, table, notes)
    elif table.stamp_zone is not None:
        raise InputError("table.stamp_zone: times cannot be converted in a table without dates")
    if phase := int(times[0] % step):
        notes.warn(f"times lie {phase} minutes into each {step}-minute step, and were moved to its start")
    return Timeline(
        times - times % step, step, dated, offsets if dated else None, f", column {clock.column.label}"
    )
