"""What a table's time columns say, before any zone is considered."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...steps import Floats
from ..column import Column, text_of
from ..meaning import side_named
from ..notes import Notes
from ..settings import TableSettings, zone_named
from .counters import Days, TimesOfDay, counted_times, numbered_days, row_order, within_hours
from .dates import Stamps, read_stamps
from .zone_names import given_zone, unknown_zone, zone_words
from .zones import DAY, Flags, Ints

ASSUMED, SETTINGS, HEADER, TITLE, ROWS = "assumed", "the settings", "its header", "its title", "its rows"
WINDOWS = "its rows, by a name that Windows uses"
"""Where a fact about a table's clock comes from."""


class Facts(NamedTuple):
    """What a file's format, or the text above its header, says of its times."""

    zone_words: frozenset[str] = frozenset()
    ends: bool = False
    typical: bool = False


@dataclass(frozen=True)
class Written:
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
        uneven: the error for each day whose length only a change of clock can explain.
        zone_words: what the file calls its zone.
        columns: those that the times were read from, with that of the time of day first.
        seasons: any label that sets a repeated hour apart from the hours before it, such as `EST` or `Y`.
        second: the same rows by other columns: as moments in UTC if it has `offsets`, or else local.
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
    uneven: Mapping[int, InputError] = field(default_factory=dict)
    zone_words: frozenset[str] = frozenset()
    zone_from: str = HEADER
    typical: bool = False
    columns: Mapping[str, Column] = field(default_factory=dict)
    seasons: NDArray[np.str_] | None = None
    second: "Written | None" = None

    @property
    def timed(self) -> bool:
        """Whether its rows are moments that a zone applies to, unlike whole days or days without dates."""
        return self.dated and (self.step < DAY or bool(self.label))

    @property
    def marks(self) -> Ints:
        """The times as they were written."""
        return self.starts + self.step * self.ends

    @cached_property
    def blank(self) -> Flags:
        return np.asarray(np.isnan(self.values).all(axis=1))

    @cached_property
    def twice(self) -> tuple[Ints, Ints]:
        """The earlier and the later of each two rows that have one time: by their labels, or their order."""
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
        return replace(moved, starts=starts, counted=None, uneven={}, seasons=None, second=None)


def time_name(minute: int, dated: bool = True, *, day_only: bool = False) -> str:
    """A time as a message names it."""
    day, minute = divmod(int(minute), DAY)
    name = date.fromordinal(day).isoformat() if dated else f"day {day}"
    return name if day_only else f"{name}{' ' if dated else ' at '}{minute // 60:02}:{minute % 60:02}"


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
    elif minutes[0]:
        as_written, closed = (np.diff(days * DAY + each).min(initial=0) for each in (minutes, closing))
        minutes = closing if as_written < -60 <= closed else minutes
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


def _ends(
    times: Ints, step: int, clock: TimesOfDay, table: TableSettings, facts: Facts, notes: Notes
) -> tuple[bool, str]:
    """Whether times are the ends of their intervals, and what says so."""
    if clock.from_one:
        return True, ROWS
    if table.stamps is not None:
        return table.stamps == "end", SETTINGS
    if clock.ranges:
        return False, ROWS
    side = side_named(str(clock.column.key))
    if side == "end" or (facts.ends and not clock.counted):
        return True, HEADER
    if clock.counted:
        return False, ROWS
    if DAY in clock.minutes and 0 not in clock.minutes:
        return True, ROWS
    if side:
        return False, HEADER
    if times.min() % DAY == step and times.max() % DAY == 0:
        notes.warn(
            "times run from 00:00 plus one step to midnight, so each was taken as the end of its interval; "
            'table.stamps = "start" says otherwise'
        )
        return True, ROWS
    return False, ASSUMED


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


def _with_zone(written: Written, in_cells: frozenset[str], zone: Column | None, facts: Facts) -> Written:
    """Add what the file says of its zone: in its time columns, a `zone` column, or a title."""
    used = written.columns.values()
    headers = (zone_words(str(column.key), is_header=True) for column in used)
    if words := next(filter(None, headers), frozenset()):
        return replace(written, zone_words=words | in_cells)
    if zone and written.offsets is None:
        offsets, in_cells = _zone_column(zone)
        written = replace(written, offsets=offsets)
    if in_cells:
        # A row that says PST means it, but Windows says Pacific Standard Time in summer too.
        spelled_out = zone and "standard time" in text_of(zone.cells[0]).casefold()
        return replace(written, zone_words=in_cells, zone_from=WINDOWS if spelled_out else ROWS)
    local = any("local" in column.meaning.words for column in used)
    return written if local else replace(written, zone_words=facts.zone_words, zone_from=TITLE)


def _zone_column(column: Column) -> tuple[Ints | None, frozenset[str]]:
    """Each row's offset from a column such as `Time zone`, or else the names in it."""
    unit = column.meaning.words
    per_hour = 60 if unit & {"min", "minutes"} else 3600 if unit & {"s", "seconds"} else 1
    named = {
        cell: given_zone(text_of(cell), per_hour) or unknown_zone(text_of(cell)) for cell in {*column.cells}
    }
    words = frozenset[str]().union(*named.values())
    if len(words) < 2 or not all(len(each) == 1 and min(each).startswith("UTC") for each in named.values()):
        return None, words
    minutes = {
        word: (zone_named(word).utcoffset(None) or timedelta()) // timedelta(minutes=1) for word in words
    }
    return np.array([minutes[min(named[cell])] for cell in column.cells]), frozenset()


def _times_of_day(
    body: Mapping[str, Column],
    stamps: dict[str, Stamps],
    days: Days | None,
    table: TableSettings,
    notes: Notes,
) -> tuple[TimesOfDay | None, Ints | None]:
    """Each row's time of day, as a clock shows it or else as it is counted, and any offsets from UTC."""
    counters = [body[name] for name in ("hour", "time", "timestamp") if name in body and name not in stamps]
    for name, found in stamps.items():
        if found.minutes is not None and (_varies(found.minutes) or (len(stamps) == 1 and not counters)):
            return TimesOfDay(body[name], found.minutes, ranges=found.ranges), found.offsets
    return counted_times(counters[0], body, days, table, notes) if counters else None, None


def _by_days(days: Days | None, values: Floats, table: TableSettings, held: bool, notes: Notes) -> Written:
    """Rows without a time of day: one for each day, if values can be `held`, or else the steps in order."""
    rows, dated = np.arange(len(values)), days is not None and days.dated
    spans = np.diff(np.unique(days.numbers)) if days else ()
    if held and days and len(spans) and 2 * len(spans) >= len(rows) - 1 and np.median(spans) == 1:
        return Written(rows, days.numbers * DAY, values, DAY, dated)
    starts, step, uneven = row_order(days, len(rows), table, notes)
    return Written(
        rows, starts, values, step, dated, counted=days.numbers if days and dated else None, uneven=uneven
    )


def _by_times(
    days: Days | None,
    clock: TimesOfDay,
    values: Floats,
    table: TableSettings,
    facts: Facts,
    held: bool,
    notes: Notes,
) -> Written:
    """Rows with a time of day, each moved to the start of its interval."""
    times = _joined(days.numbers if days else None, clock.minutes, may_close_at_0=not clock.counted)
    step, dated = _step(times, clock.column, table, held), days is not None and days.dated
    ends, ends_from = _ends(times, step, clock, table, facts, notes)
    if ends and not clock.from_one:
        times = times - step + (step > 1 and times[0] % step == step - 1)  # 00:59 ends the first hour
    counted = days.numbers if days and dated and clock.counted and ends == clock.from_one else None
    rows, label = np.arange(len(values)), f", column {clock.column.label}"
    return Written(
        rows, times, values, step, dated, label, ends, ends_from, counted=counted, uneven=clock.uneven
    )


def read_written(
    body: Mapping[str, Column], values: Floats, table: TableSettings, facts: Facts, held: bool, notes: Notes
) -> Written:
    """Read the time columns. Values that can be `held`, as prices can, may last for up to a day."""
    stamps = _all_stamps(body, table, notes)
    # Beside a column of dates, times of day may carry a date of no meaning, such as 1899-12-30.
    dates = sorted(stamps.values(), key=lambda each: (not _varies(each.days), _varies(each.minutes)))
    days = next((Days(each.days, each.dated) for each in dates if each.days is not None), None)
    used = {
        name: body[name] for name in (stamps if days else (*stamps, "year", "month", "day")) if name in body
    }
    days = days or numbered_days(body)
    clock, offsets = _times_of_day(body, stamps, days, table, notes)
    if clock is None:
        written = _by_days(days, values, table, held, notes)
    else:
        used = {name: column for name, column in body.items() if column is clock.column} | used
        written = replace(_by_times(days, clock, values, table, facts, held, notes), offsets=offsets)
        if "interval" in body and written.step == 60 and len(np.unique(written.starts)) < 0.75 * len(values):
            starts, step = within_hours(written.starts, body["interval"])
            written = replace(written, starts=starts, step=step)
    zones = next((each.zones for each in stamps.values() if any(each.zones)), [])
    labels = body.get("dst") or body.get("zone")
    seasons = [*map(text_of, labels.cells)] if labels else zones
    written = replace(written, columns=used, seasons=np.array(seasons) if seasons else None)
    return _with_zone(written, frozenset[str]().union(*map(zone_words, {*zones})), body.get("zone"), facts)
