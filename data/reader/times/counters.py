"""Days and hours that are numbered or labelled, in place of dates and times."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...steps import HOURS, Floats
from ..column import Cell, Column
from ..notes import Notes, counted
from ..settings import TableSettings
from ..words import plain
from .dates import MONTHS, as_number
from .zones import DAY, Ints

_LABELLED_HOUR = re.compile(
    r"(?:he?|hr|hour|t|第)[ _]?(\d+)(?:个?小?时|[ab])?"
    r"|(\d\d?)(?: ?[-~\u2013—] ?\d\d?[h时点]?| ?(?:dst|[abdrx*]))",
    re.I,
)
_MONTHS = {name: number for number, name in enumerate(MONTHS, 1)}
_MINUTES_IN = {"s": 1 / 60, "sec": 1 / 60, "seconds": 1 / 60, "min": 1, "minutes": 1}


class Days(NamedTuple):
    """Each row's day. If `dated`, days are numbered as by `date.toordinal`."""

    numbers: Ints
    dated: bool


class TimesOfDay(NamedTuple):
    """Each row's minute of the day. `counted` means that numbers were already turned into starts.

    `ranges` means that cells gave both start and end. `uneven` has the error for each day past 24 hours.
    """

    column: Column
    minutes: Ints
    counted: bool = False
    from_one: bool = False
    ranges: bool = False
    uneven: Mapping[int, InputError] = {}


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
    """Whole numbers, names of months as their numbers, or other labels in the order in which they come."""
    if as_number(column.cells[0]) is not None:
        return _numbers(column, "a whole number").astype(np.int64)
    months = [_MONTHS.get(str(cell)[:3].casefold()) for cell in column.cells]
    return _labelled(column.cells) if None in months else np.array(months)


def _typical_days(body: Mapping[str, Column]) -> Days | None:
    """One day for each month or season, where no column numbers the days."""
    clock = body.get("hour") or body.get("time") or body.get("timestamp")
    if clock is None or "month" not in body:
        return None
    months, rows = _ordered(body["month"].filled_down()), len(clock.cells)
    if len(set(clock.cells)) > 0.75 * rows or len(set(zip(months, clock.cells, strict=True))) < 0.9 * rows:
        return None
    return Days(np.unique(months, return_inverse=True)[1] + 1, False)


def numbered_days(body: Mapping[str, Column]) -> Days | None:
    """Each row's day from numbers or labels, with any columns of seasons, months and years."""
    column = body.get("day") or body.get("date")
    if column is None:
        return _typical_days(body)
    column = column.filled_down()
    outer = [body[name].filled_down() for name in ("year", "month") if name in body]
    numbers = _ordered(column)
    if not outer or as_number(column.cells[0]) is None:
        return Days(numbers, False)
    rows = np.transpose([*map(_ordered, outer), numbers])
    counted_days = np.unique(rows, axis=0, return_inverse=True)[1].ravel() + 1
    seasons = outer[-1].meaning.vague
    if seasons and counted_days.max() == len(np.unique(numbers)):
        return Days(numbers, False)  # winter comes twice a year, so the numbers give the better order
    if seasons or len(outer) == 1 or rows[:, 0].min() < 1800:
        return Days(counted_days, False)
    days = []
    for index, (year, month, day) in enumerate(rows.tolist()):
        try:
            days.append(date(year, month, day).toordinal())
        except ValueError:
            raise column.fault(index, f"is not a day of month {month} in {year}") from None
    return Days(np.array(days), True)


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


def _with_25_in_its_place(hours: Floats) -> Floats:
    """Some markets call the repeated hour 25, and leave it after the hour that it repeats: 1, 2, 25, 3."""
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
    column: Column, body: Mapping[str, Column], days: Days | None, table: TableSettings, notes: Notes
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
    numbers = _with_25_in_its_place(numbers)
    top, from_one = numbers.max(), numbers.min() >= 1
    if "minute" in body:
        hours = numbers - (from_one and top == HOURS)
        return TimesOfDay(column, (hours * 60 + _numbers(body["minute"], "a minute")).astype(np.int64))

    in_a_day = len(np.unique(numbers)) < len(numbers) * 0.75 or (
        days is not None and not np.ptp(days.numbers)
    )
    step = table.step_minutes or 60
    if table.step_minutes is None and in_a_day:
        length = top + (not from_one)
        step = next((each for each in (30, 15, 10, 5) if length * each in (DAY, DAY + 60)), 60)
    elif (
        table.step_minutes is None and top > HOURS and (column.meaning.vague or column.meaning.time != "hour")
    ):
        notes.warn(f"column {column.label} was taken to count hours; table.step_minutes can set another step")
    minutes = ((numbers - from_one) * step).astype(np.int64)
    if not in_a_day:
        minutes = minutes if days is None else minutes % DAY
        return TimesOfDay(column, minutes, counted=True, from_one=bool(from_one))
    uneven = {}
    for row in np.flatnonzero(minutes >= DAY).tolist():
        error = column.fault(
            row,
            "is past the end of a day; hours run from 0 to 23 or from 1 to 24. Set table.step_minutes for "
            "shorter intervals, or table.time_zone if the clocks went back",
        )
        if days is None or not days.dated or minutes[row] >= DAY + 60:
            raise error
        uneven[int(days.numbers[row])] = error
    return TimesOfDay(column, minutes, counted=True, from_one=bool(from_one), uneven=uneven)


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
    days: Days | None, rows: int, table: TableSettings, notes: Notes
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
    step = DAY // usual if usual % HOURS == 0 and DAY % usual == 0 else 60
    minutes = np.empty(rows, dtype=np.int64)
    minutes[np.argsort(day_of_row, kind="stable")] = step * (
        np.arange(rows) - np.repeat(counts.cumsum() - counts, counts)
    )
    error = InputError(
        f"no column gives the time of day, and days have from {counts.min()} to {counts.max()} rows, "
        'not 24, 48 or 96 each; name it with columns.time = "My header"'
    )
    if not np.isin(counts * step - DAY, (-60, 0, 60) if days.dated else 0).all():
        raise error
    notes.warn("no column gives the time of day: each day's rows were taken in order from 00:00")
    return days.numbers * DAY + minutes, step, dict.fromkeys(distinct[counts * step != DAY].tolist(), error)
