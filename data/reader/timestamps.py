"""The time of each row as its table writes it, before any zone is applied."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..steps import Floats
from .cells import Column, text_of
from .dates import (
    DayNumbers,
    ParsedTimes,
    TimesOfDay,
    counted_times,
    numbered_days,
    parse_times,
    row_order,
    within_hours,
)
from .header import Metadata
from .notes import Notes, counted, some
from .settings import TableSettings
from .vocabulary import UNIX_TIME, side_named
from .zones import DAY, Flags, Ints, given_zone, unknown_zone, zone_over, zone_words

ASSUMED, SETTINGS, HEADER, TITLE, ROWS = "assumed", "the settings", "its header", "its title", "its rows"
WINDOWS = "its rows, by a name that Windows uses"
"""Where a fact about a table's clock comes from."""
LONGEST_HELD_DAYS = 5
"""From a Thursday over Easter is four."""
NO_COMMON_DAY = "this typical year does not overlap the other tables in any day of the year"
_MIDNIGHT = "times run from 00:00 plus one step to midnight, so each was taken as the end of its interval"
_LEAP_YEAR = date(2000, 1, 1).toordinal()
_LEAP_DAY = 59
_USUAL_STEPS = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 240, 360, 720, DAY])


@dataclass(frozen=True)
class WrittenTimes:
    """The time of each row, on the table's own clock.

    Attributes:
        rows: the position of each among the table's rows. One that stands for several times is repeated.
        starts: the minute at which its interval begins, counted from day 0.
        values: its numbers, with NaN for each gap.
        dated: whether days are numbered as by `date.toordinal`.
        label: how a message names the column of times, or "" if there is none.
        ends: whether the table gave the end of each interval, or counted them from 1.
        offsets: minutes ahead of UTC, where each row has them.
        counted: each row's day, where intervals were counted from midnight.
        faults: the error for each day whose length only a change of clock can explain.
        zone_words: what the file calls its zone.
        columns: those that the times were read from, with that of the time of day first.
        seasons: any label that sets a repeated hour apart from the hours before it, such as `EST` or `Y`.
        cross_check: the same rows by other time columns: in UTC if it has `offsets`, or else local.
    """

    rows: Ints
    starts: Ints
    values: Floats
    step: int
    dated: bool
    label: str = ""
    ends: bool = False
    ends_from: str = ASSUMED
    offsets: Ints | None = None
    counted: Ints | None = None
    faults: Mapping[int, InputError] = field(default_factory=dict)
    zone_words: frozenset[str] = frozenset()
    zone_from: str = HEADER
    typical: bool = False
    columns: Mapping[str, Column] = field(default_factory=dict)
    seasons: NDArray[np.str_] | None = None
    cross_check: "WrittenTimes | None" = None
    metadata: Metadata = field(default_factory=Metadata)

    @property
    def timed(self) -> bool:
        """Whether its rows are instants that a zone applies to, unlike whole days or days without dates."""
        return self.dated and (self.step < DAY or bool(self.label))

    @property
    def marks(self) -> Ints:
        """The times as they were written."""
        return self.starts + self.step * self.ends

    @cached_property
    def blank(self) -> Flags:
        return np.asarray(np.isnan(self.values).all(axis=1))

    @cached_property
    def repeats(self) -> tuple[Ints, Ints]:
        """The indices of the earlier and the later row in each pair that has one local time."""
        order = np.arange(len(self.starts))
        order = order[::-1] if np.sign(np.diff(self.starts)).sum() < 0 else order  # newest first
        order = order[np.argsort(self.starts[order], kind="stable")]
        times = self.starts[order]
        later = np.flatnonzero((np.arange(len(times)) - np.searchsorted(times, times)) % 2)
        one, other, alone = order[later - 1], order[later], np.delete(order, [*later, *(later - 1)])
        if self.seasons is None or not len(alone):
            return one, other
        # Some flags mark summer time and others the repeat, but the earlier row is like the hour before it.
        before = self.seasons[alone[np.searchsorted(self.starts[alone], self.starts[one]) - 1]]
        swapped = (self.seasons[other] == before) & (self.seasons[one] != before)
        return np.where(swapped, other, one), np.where(swapped, one, other)

    def on_days(self, chosen: Ints, days: Ints) -> Self:
        """The `chosen` rows, each moved to one of these days."""
        offsets = None if self.offsets is None else self.offsets[chosen]
        moved = replace(self, rows=self.rows[chosen], values=self.values[chosen], offsets=offsets)
        starts = days * DAY + self.starts[chosen] % DAY
        return replace(moved, starts=starts, counted=None, faults={}, seasons=None, cross_check=None)


def time_name(minute: int, dated: bool = True, *, day_only: bool = False) -> str:
    """A time as a message names it."""
    day, minute = divmod(int(minute), DAY)
    name = date.fromordinal(day).isoformat() if dated else f"day {day}"
    return name if day_only else f"{name}{' ' if dated else ' at '}{minute // 60:02}:{minute % 60:02}"


def _joined(days: Ints | None, minutes: Ints, *, may_close_at_0: bool) -> Ints:
    """Minutes from day 0, from each row's day and time of day."""
    # Some meters close each day with 00:00 where they mean 24:00.
    closing = np.where((minutes == 0) & may_close_at_0, DAY, minutes)
    if days is None:
        if minutes[0] and minutes[-1] == 0 and minutes[-2] == minutes.max():
            minutes = closing
        # The clock falls back by an hour when summer time ends, and by far more when a day does.
        repeats = len(np.unique(minutes)) < len(minutes) * 0.75
        days = 1 + np.cumsum(np.diff(minutes, prepend=minutes[0]) < -120) * repeats
    elif minutes[0]:
        as_written, closed = (np.diff(days * DAY + each).min(initial=0) for each in (minutes, closing))
        minutes = closing if as_written < -60 <= closed else minutes
    return days * DAY + minutes


def _on_grid(times: Ints, column: Column, table: TableSettings, held: bool, notes: Notes) -> tuple[Ints, int]:
    """The times and their step. Times that are slightly off it, as a logger's are, are rounded to it."""
    spans = np.diff(np.unique(times)) if np.ptp(times) else np.array([60])
    distinct, counts = np.unique(spans, return_counts=True)
    step = table.step_minutes or int(distinct[counts.argmax()])
    if DAY % step or np.ptp(times % step):
        nearest = int(_USUAL_STEPS[np.abs(np.log(_USUAL_STEPS / np.median(spans))).argmin()])
        step = table.step_minutes or nearest
        allowed = step // 2 if table.step_minutes == nearest else min((step + 5) // 10, 5)
        errors = (times + step // 2) % step - step // 2
        if np.abs(errors).max() > allowed:  # the steps may all begin later, as at ten past the hour
            errors = (times - np.bincount(times % step).argmax() + step // 2) % step - step // 2
        if (astray := np.abs(errors) > allowed).any():
            fix = f"correct it, or set table.step_minutes = {nearest} to round each time to its step"
            raise column.fault(
                int(astray.argmax()), f"is off the {step}-minute step of the other rows; {fix}"
            )
        times, most = times - errors, counted(np.abs(errors).max(), "minute")
        notes.warn(f"column {column.label}: times up to {most} off the {step}-minute step were rounded to it")
    if 60 % step and step != table.step_minutes and not (held and step % 60 == 0):
        fix = f"to hold each value for that long, set table.step_minutes = {step}"
        raise InputError(f"column {column.label}: rows are mostly {step} minutes apart; {fix}")
    return times, step


def _ends(times: Ints, step: int, clock: TimesOfDay, side: str | None, stated: bool) -> tuple[bool, str]:
    """Whether times are the ends of their intervals, and what says so.

    The settings may give their `side`, and the file's metadata may have `stated` that they are ends.
    """
    if clock.from_one or side or clock.ranges:
        return clock.from_one or side == "end", SETTINGS if side and not clock.from_one else ROWS
    side = side_named(str(clock.column.key))
    if side == "end" or (stated and not clock.counted):
        return True, HEADER
    to_24 = DAY in clock.minutes and 0 not in clock.minutes and not np.ptp(clock.minutes % step)
    if clock.counted or to_24:
        return not clock.counted, ROWS
    if not side and times.min() % DAY == step and times.max() % DAY == 0:
        return True, _MIDNIGHT
    return False, HEADER if side else ASSUMED


def _all_stamps(body: Mapping[str, Column], table: TableSettings, notes: Notes) -> dict[str, ParsedTimes]:
    """Parse the columns of dates and of times. A column that holds both is used alone."""
    stamps = {}
    for name in ("timestamp", "time", "date", "day", "hour"):
        if name in body and (found := parse_times(body[name], table.date_order, notes)):
            if _varies(found.days) and _varies(found.minutes):
                return {name: found}
            stamps[name] = found
    return stamps


def _varies(numbers: Ints | None) -> bool:
    return numbers is not None and bool(np.ptp(numbers))


def _with_zone(written: WrittenTimes, in_cells: frozenset[str], zone: Column | None) -> WrittenTimes:
    """Add what the file says of its zone: in its time columns, a `zone` column, or a title."""
    used = written.columns.values()
    if words := next(filter(None, (zone_words(str(each.key), is_header=True) for each in used)), None):
        return replace(written, zone_words=words | in_cells)
    if zone and written.offsets is None:
        unit, texts = zone.meaning.words, {cell: text_of(cell) for cell in zone.cells}
        per_hour = 60 if unit & {"min", "minutes"} else 3600 if unit & {"s", "seconds"} else 1
        named = {cell: given_zone(text, per_hour) or unknown_zone(text) for cell, text in texts.items()}
        in_cells = frozenset[str]().union(*named.values())
        if len(in_cells) > 1 and all(len(one) == 1 and min(one).startswith("UTC") for one in named.values()):
            offsets = np.array([zone_over(min(named[cell]), 2024, 2024).standard for cell in zone.cells])
            written, in_cells = replace(written, offsets=offsets), frozenset()
    if in_cells:
        # A row that says PST means it, but Windows says Pacific Standard Time in summer too.
        spelled_out = zone and "standard time" in text_of(zone.cells[0]).casefold()
        return replace(written, zone_words=in_cells, zone_from=WINDOWS if spelled_out else ROWS)
    local = any("local" in column.meaning.words for column in used)
    return written if local else replace(written, zone_words=written.metadata.zone_words, zone_from=TITLE)


def _by_days(
    days: DayNumbers | None, values: Floats, table: TableSettings, held: bool, notes: Notes
) -> WrittenTimes:
    """Rows without a time of day: one for each day, if values can be `held`, or else the steps in order."""
    rows, spans = np.arange(len(values)), np.diff(np.unique(days.numbers)) if days else ()
    if held and days and len(spans) and 2 * len(spans) >= len(rows) - 1 and np.median(spans) == 1:
        return WrittenTimes(rows, days.numbers * DAY, values, DAY, days.dated)
    starts, step, faults = row_order(days, len(rows), table, notes)
    counted = days.numbers if days and days.dated else None
    return WrittenTimes(rows, starts, values, step, counted is not None, counted=counted, faults=faults)


def read_written(
    body: Mapping[str, Column], values: Floats, table: TableSettings, meta: Metadata, held: bool, notes: Notes
) -> WrittenTimes:
    """Read the time columns. Values that can be `held`, as prices can, may last for up to a day."""
    stamps = _all_stamps(body, table, notes)
    # Beside a column of dates, times of day may carry a date of no meaning, such as 1899-12-30.
    dates = sorted(stamps.values(), key=lambda each: (not _varies(each.days), _varies(each.minutes)))
    days = next((DayNumbers(each.days, each.dated) for each in dates if each.days is not None), None)
    used = [*stamps] if days else [*stamps, "year", "month", "day"]
    days, clock, offsets = days or numbered_days(body), None, None
    counters = [name for name in ("hour", "time", "timestamp") if name in body and name not in stamps]
    for name, found in reversed(stamps.items()):
        if found.minutes is not None and (_varies(found.minutes) or (len(stamps) == 1 and not counters)):
            clock, offsets = TimesOfDay(body[name], found.minutes, ranges=found.ranges), found.offsets
    if clock := clock or (counted_times(body[counters[0]], body, days, table, notes) if counters else None):
        used = [name for name, column in body.items() if column is clock.column] + used
        times = _joined(days.numbers if days else None, clock.minutes, may_close_at_0=not clock.counted)
        times, step = _on_grid(times, clock.column, table, held, notes)
        ends, source = _ends(times, step, clock, table.stamps, meta.ends)
        if source == _MIDNIGHT:
            notes.warn(f'{_MIDNIGHT}; table.stamps = "start" says otherwise')
        if ends and not clock.from_one:
            times = times - step + (step > 1 and times[0] % step == step - 1)  # 00:59 ends the first hour
        if "interval" in body and step == 60 and len(np.unique(times)) < 0.75 * len(values):
            times, step = within_hours(times, body["interval"])
        counted = days.numbers if days and days.dated and clock.counted and ends == clock.from_one else None
        how = f", column {clock.column.label}", ends, ROWS if source == _MIDNIGHT else source
        rows, dated = np.arange(len(values)), bool(days and days.dated)
        written = WrittenTimes(rows, times, values, step, dated, *how, offsets, counted, clock.faults)
    else:
        written = _by_days(days, values, table, held, notes)
    zones = next((each.zones for each in stamps.values() if any(each.zones)), ())
    labels = body.get("dst") or body.get("zone")
    seasons = np.array([*map(text_of, labels.cells)]) if labels else np.array(zones) if zones else None
    columns = {name: body[name] for name in used if name in body}
    written = replace(written, columns=columns, seasons=seasons, metadata=meta)
    return _with_zone(written, frozenset[str]().union(*map(zone_words, {*zones})), body.get("zone"))


def _days_of_year(days: Ints) -> Ints:
    """Each day's index in a leap year."""
    distinct, inverse = np.unique(days, return_inverse=True)
    indices = [date.fromordinal(day).replace(year=2000).toordinal() for day in distinct.tolist()]
    return (np.array(indices, dtype=np.int64) - _LEAP_YEAR).take(inverse)


def with_typical(written: WrittenTimes, table: TableSettings) -> WrittenTimes:
    """Mark a typical year: months that follow each other in the calendar, but are of different years."""
    if not written.dated:
        if table.typical_year:
            raise InputError("table.typical_year needs dates, with any year")
        return written
    days = np.unique(written.starts // DAY)
    indices = np.unique(_days_of_year(days))
    if table.typical_year and len(indices) < len(days):
        raise InputError("table.typical_year: the table has some day of the year more than once")
    patched = np.ptp(indices) <= 1.1 * len(days) and np.ptp(days) - np.ptp(indices) > 180
    typical = len(indices) == len(days) and (written.metadata.typical or bool(patched))
    return replace(written, typical=typical if table.typical_year is None else table.typical_year)


def plain_year(typical: list[WrittenTimes]) -> Ints:
    """The first and last day of a year on which to lay typical ones, where the case has no dates."""
    year = 2000 if any(_LEAP_DAY in _days_of_year(each.starts // DAY) for each in typical) else 2001
    return np.array([date(year, 1, 1).toordinal(), date(year, 12, 31).toordinal()])


def laid_on(written: WrittenTimes, span: Ints, dated: bool, notes: Notes) -> WrittenTimes:
    """Repeat a typical year over the dates of a `span`, with two more days each side for a change of zone."""
    done = "was laid on the case's dates" if dated else "was left without dates"
    notes.warn(f"the table is a typical year, and {done}; table.typical_year = false keeps its own")
    own, days = _days_of_year(written.starts // DAY), np.arange(span.min() - 2, span.max() + 3)
    indices = _days_of_year(days)
    if _LEAP_DAY in indices[2:-2] and _LEAP_DAY not in own and _LEAP_DAY - 1 in own:
        notes.warn("the typical year has no 29 February, so its 28 February was repeated")
    if _LEAP_DAY not in own:
        indices[indices == _LEAP_DAY] -= 1
    rows = {index: np.flatnonzero(own == index) for index in set(indices.tolist())}
    chosen = [rows[index] for index in indices.tolist()]
    if not sum(map(len, chosen[2:-2])):
        raise InputError(NO_COMMON_DAY)
    return written.on_days(np.concatenate(chosen), days.repeat([len(each) for each in chosen]))


def held_over_closed_days(written: WrittenTimes, table: TableSettings, notes: Notes) -> WrittenTimes:
    """Let a daily value last through weekends and holidays, if it has none on weekends or gaps are filled."""
    rows = np.flatnonzero(~written.blank)
    if written.step != DAY or not written.dated or not len(rows):
        return written
    rows = rows[np.argsort(written.starts[rows], kind="stable")]
    days = written.starts[rows] // DAY
    weekdays = (days - 1) % 7  # from Monday
    # Some markets rest on Friday and Saturday, and so it seems where midnights in the east are given in UTC.
    last = 3 if np.ptp(days) > 7 and {*weekdays.tolist()} == {6, 0, 1, 2, 3} else 4
    trading = last == 3 or weekdays.max() < 5
    if not trading and table.gaps != "fill":
        return written
    lengths = np.diff(days, append=days[-1] + (3 if trading and weekdays[-1] == last else 1))
    lengths = np.where(lengths <= LONGEST_HELD_DAYS + 1, lengths.clip(1), 1)
    later = np.arange(lengths.sum()) - (lengths.cumsum() - lengths).repeat(lengths)
    all_days = days.repeat(lengths) + later
    if held := [time_name(day * DAY, day_only=True) for day in all_days[later > 0].tolist()]:
        notes.warn(f"the last value before them was held on {counted(len(held), 'day')}: {some(held, 3)}")
    return written.on_days(rows.repeat(lengths), all_days)


UTC_WORDS = {"UTC", "UTC+00:00"}
_OTHER_EVENTS = re.compile(r"(?i)publi|creat|updat|issu|receiv|export|modif")
_OFFSET = re.compile(r":\d\d(\.\d+)? ?(Z|UTC|[+-]\d\d:?\d\d)$")


def _in_utc(column: Column) -> bool:
    header = str(column.key)
    named = zone_words(header, is_header=True) & UTC_WORDS or _OFFSET.search(text_of(column.cells[0]))
    return bool(named or UNIX_TIME.search(header)) and not _OTHER_EVENTS.search(header)


def _alternatives(
    columns: Mapping[str, Column], written: WrittenTimes, table: TableSettings
) -> Iterator[WrittenTimes]:
    """Each complete reading of date and time that these columns give."""
    table = TableSettings(date_order=table.date_order)
    with suppress(InputError):  # nobody asked for these columns, so their faults are of no account
        while columns:
            found = read_written(columns, written.values, table, Metadata(), False, Notes())
            if not (found.dated and found.label):
                return
            yield found
            columns = {name: column for name, column in columns.items() if name not in found.columns}


def _as_utc(check: WrittenTimes, written: WrittenTimes) -> WrittenTimes | None:
    """A second reading of the rows in UTC, or None if it keeps no steady offset from the local times."""
    side = side_named(header := str(next(iter(check.columns.values())).key))
    ends = side == "end" if side else written.ends and written.counted is None
    twins = len(check.columns) == len(written.columns) and zone_words(header, is_header=True)
    source = HEADER if side or twins else ASSUMED
    offsets = np.zeros_like(check.starts) if check.offsets is None else check.offsets
    starts = check.marks - written.step * ends
    ahead = written.starts - starts + offsets
    if np.ptp(ahead) > 60 or np.abs(ahead).max() > 15 * 60 or (ahead % min(15, written.step)).any():
        return None
    return replace(check, starts=starts - offsets, offsets=offsets * 0, ends=ends, ends_from=source)


def with_cross_check(
    written: WrittenTimes, times: Mapping[str, Column], others: Sequence[Column], table: TableSettings
) -> WrittenTimes:
    """Add what the timestamp check compares with: a time in UTC, or a date and hour beside a timestamp."""
    if not (written.dated and written.label) or written.step > 60:
        return written
    rest = {name: column for name, column in times.items() if name not in written.columns}
    if written.offsets is None and not written.zone_words & UTC_WORDS:
        utc = list(filter(_in_utc, (*rest.values(), *others)))
        source = HEADER if utc else ASSUMED
        if not utc and any("local" in each.meaning.words for each in written.columns.values()):
            # A plain `time` beside a `local_time` is mostly in UTC.
            utc = [each for each in (*rest.values(), *others) if each.meaning.text in ("time", "timestamp")]
        for columns in (*({"timestamp": each} for each in utc), {each.meaning.time: each for each in utc}):
            for found in _alternatives(columns, written, table):
                if check := _as_utc(found, written):
                    return replace(written, cross_check=replace(check, zone_from=source))
    apart = (each for each in _alternatives(rest, written, table) if len(each.columns) > 1)
    check = next(apart, None) if len(written.columns) == 1 else None
    return replace(written, cross_check=check and replace(check, offsets=None))
