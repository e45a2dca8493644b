"""When each row of a table begins, whichever columns say so."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import numpy as np

from ..errors import InputError
from .column import Column
from .counters import Clock, Days, counted_clock, numbered_days, row_order
from .dates import DAY, Ints, Stamps, read_stamps
from .meaning import END_WORDS
from .notes import Notes
from .settings import TableSettings
from .zones import offsets_in


@dataclass(frozen=True)
class Timeline:
    """The time of each row.

    Attributes:
        starts: the minute at which its interval begins on the site's clock, counted from day 0.
        step: the interval's length in minutes.
        dated: whether days are numbered as by `date.toordinal`.
        offsets: the clock's minutes ahead of UTC, where they are known.
        label: how a message names the column of times.
        ends: whether the table gave the end of each interval, or counted them from 1.
    """

    starts: Ints
    step: int
    dated: bool
    offsets: Ints | None
    label: str
    ends: bool = False

    def select(self, indices: Ints) -> Self:
        """The times of these rows alone."""
        offsets = None if self.offsets is None else self.offsets[indices]
        return replace(self, starts=self.starts[indices], offsets=offsets)

    def day_name(self, day: int) -> str:
        """A day as a message names it."""
        return date.fromordinal(day).isoformat() if self.dated else f"day {day}"

    def name(self, minute: int) -> str:
        """A time as a message names it."""
        day, minute = divmod(int(minute), DAY)
        clock = f"{minute // 60:02}:{minute % 60:02}"
        return f"{self.day_name(day)} {clock}" if self.dated else f"{self.day_name(day)} at {clock}"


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


def _step(times: Ints, column: Column, table: TableSettings, held: bool) -> int:
    spans, counts = np.unique(np.diff(np.unique(times)), return_counts=True)
    step = table.step_minutes or (int(spans[counts.argmax()]) if len(spans) else 60)
    if 60 % step and not (held and step % 60 == 0 and DAY % step == 0):
        raise InputError(
            f"column {column.label}: rows are mostly {step} minutes apart; "
            "the step must be an hour or divide one, as 15 and 30 minutes do"
        )
    phases = times % step
    astray = np.flatnonzero(phases != np.bincount(phases).argmax())
    if len(astray):
        raise column.fault(
            int(astray[0]), f"is off the {step}-minute step of the other rows; a table has one step"
        )
    return step


def _marks_ends(times: Ints, step: int, clock: Clock, table: TableSettings, notes: Notes) -> bool:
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


def _on_site_clock(
    times: Ints, offsets: Ints | None, column: Column, table: TableSettings, notes: Notes
) -> tuple[Ints, Ints | None]:
    if offsets is None and table.stamp_zone is not None:
        offsets = offsets_in(table.stamp_zone, times, from_utc=False)
    elif (
        offsets is None
        and column.meaning.words & {"utc", "gmt"}
        and not any(map(str.isdigit, column.meaning.words))
    ):
        offsets = np.zeros_like(times)
    if offsets is None:
        return times, None
    if table.time_zone is None:
        return times, offsets
    local = offsets_in(table.time_zone, times - offsets, from_utc=True)
    if (local != offsets).any():
        notes.tell(f"times were converted to {table.time_zone}")
    return times - offsets + local, local


def _all_stamps(body: Mapping[str, Column], table: TableSettings, notes: Notes) -> dict[str, Stamps]:
    """The columns that hold dates or times of day; or the first that holds both, as it says everything."""
    stamps = {}
    for name in ("timestamp", "time", "date", "day", "hour"):
        if name in body and (found := read_stamps(body[name], table.date_order, notes)):
            if _varies(found.days) and _varies(found.minutes):
                return {name: found}
            stamps[name] = found
    return stamps


def _varies(numbers: Ints | None) -> bool:
    return numbers is not None and bool(np.ptp(numbers))


def _daily(days: Days) -> bool:
    spans = np.diff(np.sort(days.numbers))
    return len(spans) > 0 and bool(np.median(spans) == 1)


def read_timeline(
    body: Mapping[str, Column], rows: int, table: TableSettings, held: bool, notes: Notes
) -> Timeline:
    """Place every row in time. Values that can be `held`, as prices can, may last for up to a day."""
    stamps = _all_stamps(body, table, notes)
    # Beside a column of dates, times of day may carry a date of no meaning, such as 1899-12-30.
    dates = sorted(stamps.values(), key=lambda each: (not _varies(each.days), _varies(each.minutes)))
    days = next((Days(each.days, each.dated) for each in dates if each.days is not None), None)
    days = days or numbered_days(body)
    dated = days is not None and days.dated

    clock, offsets = None, None
    counters = [body[name] for name in ("hour", "time", "timestamp") if name in body and name not in stamps]
    for name, found in stamps.items():
        if found.minutes is not None and (_varies(found.minutes) or (len(stamps) == 1 and not counters)):
            clock, offsets = Clock(body[name], found.minutes), found.offsets
            break
    if clock is None and counters:
        clock = counted_clock(counters[0], body, days, table, notes)
    if clock is None and held and days is not None and _daily(days):
        return Timeline(days.numbers * DAY, DAY, dated, None, "")
    if clock is None:
        starts, step = row_order(days, rows, table, notes)
        return Timeline(starts, step, dated, None, "")

    times = _joined(None if days is None else days.numbers, clock.minutes, may_close_at_0=not clock.counted)
    step = _step(times, clock.column, table, held)
    if ends := _marks_ends(times, step, clock, table, notes):
        times = times - step
    if dated:
        times, offsets = _on_site_clock(times, offsets, clock.column, table, notes)
    elif table.stamp_zone is not None or (table.time_zone is not None and offsets is not None):
        raise InputError(
            "times cannot be converted to table.time_zone in a table without whole, certain dates"
        )
    if phase := int(times[0] % step):
        notes.warn(f"times lie {phase} minutes into each {step}-minute step, and were moved to its start")
    label = f", column {clock.column.label}"
    return Timeline(
        times - times % step, step, dated, offsets if dated else None, label, ends or clock.from_one
    )
