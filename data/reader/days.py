"""From rows at any step to whole days, through duplicates, gaps and changes of clock."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import compress, product
from typing import Self

import numpy as np

from ..errors import InputError
from ..steps import HOURS, Floats
from .cells import Column
from .notes import Notes, counted, entry, some
from .schema import TableSpec
from .settings import LONGEST_FILLED_HOURS, TableSettings
from .timestamps import WrittenTimes, time_name
from .zones import DAY, Flags, Ints, Zone

MOST_STEPS = 4_000_000


@dataclass(frozen=True)
class Timeline:
    """When each of a table's rows begins on the case's clock. Most fields are as in `WrittenTimes`.

    Attributes:
        offsets: that clock's minutes ahead of UTC, or zeros.
        zone: that clock, if it is known.
        own: the zone that the table was taken to be in, if its offset from UTC is certain.
    """

    written: WrittenTimes
    rows: Ints
    starts: Ints
    offsets: Ints
    step: int
    dated: bool
    zone: Zone | None
    own: Zone | None
    faults: Mapping[int, InputError]

    @property
    def days(self) -> Ints:
        return self.starts // DAY

    def select(self, indices: Ints) -> Self:
        """The timeline of these rows alone."""
        rows, starts, offsets = self.rows[indices], self.starts[indices], self.offsets[indices]
        return replace(self, rows=rows, starts=starts, offsets=offsets)

    def between(self, first: int, last: int) -> Self:
        """The timeline of these days alone."""
        return self.select(np.flatnonzero((self.days >= first) & (self.days <= last)))

    def aligned(self) -> Self:
        """In steps that divide the clock's hours. A zone half an hour away splits each hour's row in two."""
        step = int(np.gcd.reduce(self.starts, initial=self.step))
        if step == self.step or self.zone is None:
            return self
        parts = self.select(np.arange(len(self.rows)).repeat(self.step // step))
        utc = parts.starts - parts.offsets + np.tile(np.arange(0, self.step, step), len(self.rows))
        offsets = self.zone.offset_at(utc)
        return replace(parts, starts=utc + offsets, offsets=offsets, step=step)

    def chronological(self) -> Self:
        """The timeline from its earliest row to its latest."""
        repeats = len(np.unique(self.starts)) < len(self.starts)
        return self.select(np.argsort(self.starts - self.offsets * repeats, kind="stable"))

    @property
    def adjacent(self) -> Flags:
        """Whether each row but the last is followed by the next step."""
        return np.asarray((np.diff([self.starts, self.starts - self.offsets]) == self.step).any(axis=0))

    def day_name(self, day: int) -> str:
        """A day as a message names it."""
        return time_name(day * DAY, self.dated, day_only=True)

    def name(self, minute: int) -> str:
        """A time as a message names it."""
        return time_name(minute, self.dated)


def _mean(block: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(block, axis=0) / (~np.isnan(block)).sum(axis=0))


class _Grid:
    """Every step of every day on which a table has a row.

    Attributes:
        times: each step's minute.
        values: shape (steps, columns), with NaN for each gap.
        row: the index among the table's rows of each step's first, or -1 where it has none.
    """

    def __init__(
        self,
        timeline: Timeline,
        values: Floats,
        columns: Mapping[str, Column],
        table: TableSettings,
        notes: Notes,
    ) -> None:
        self.timeline, self.table, self.notes, self.step = timeline, table, notes, timeline.step
        self.names, self.columns, self.label = list(columns), list(columns.values()), timeline.written.label
        self.days, day_of_row = np.unique(timeline.days, return_inverse=True)
        for day in sorted(timeline.faults.keys() & set(self.days.tolist())):
            raise timeline.faults[day]
        self.times = (self.days[:, None] * DAY + np.arange(0, DAY, self.step)).ravel()
        self.values, self.row = np.full((len(self.times), len(columns)), np.nan), np.full(len(self.times), -1)
        slots = day_of_row * (DAY // self.step) + timeline.starts % DAY // self.step
        occupied, first = np.unique(slots, return_index=True)
        self.values[occupied], self.row[occupied] = values[timeline.rows[first]], timeline.rows[first]
        self._merge_duplicates(slots, values)

    def _numbers(self, rows: Iterable[int]) -> list[int]:
        """Rows as an editor numbers them."""
        return [self.columns[0].rows[row] for row in rows]

    def _zone_hint(self, went: str) -> str:
        unknown = self.timeline.dated and not self.table.time_zone
        return f", or table.time_zone if the clocks went {went}" if unknown else ""

    def _merge_duplicates(self, slots: Ints, values: Floats) -> None:
        """Give each step that has several rows one value. An hour that the clocks repeat has its mean."""
        timeline, rule, same, merged = self.timeline, self.table.duplicates, list[int](), list[int]()
        groups: dict[int, dict[int, list[int]]] = {}
        for index in np.flatnonzero(np.bincount(slots)[slots] > 1).tolist():
            by_offset = groups.setdefault(slots[index], {})
            by_offset.setdefault(timeline.offsets[index], []).append(timeline.rows[index])
        for slot in sorted(groups):
            found = []
            for rows in groups[slot].values():
                block = values[rows]
                if np.array_equal(block[1:], block[:-1], equal_nan=True):
                    same += self._numbers(rows[1:])
                    block = block[:1]
                elif rule == "error":
                    raise InputError(
                        f"rows {some(self._numbers(rows))}{self.label}: {timeline.name(self.times[slot])} "
                        'comes more than once, with different values; set table.duplicates = "mean", "first" '
                        f'or "last"{self._zone_hint("back")}'
                    )
                else:
                    merged += self._numbers(rows)
                found.append({"first": block[0], "last": block[-1]}.get(rule, _mean(block)))
            self.values[slot] = _mean(np.array(found))
        if doubled := sorted({int(self.times[slot]) // DAY for slot in groups if len(groups[slot]) > 1}):
            days = some([*map(timeline.day_name, doubled)])
            self.notes.warn(f"daylight saving: the hour that came twice was averaged on {days}")
        if same:
            self.notes.warn(f"exact duplicates of earlier rows were left out: row {some(sorted(same))}")
        if merged:
            self.notes.warn(f"of rows with the same time, the {rule} was taken: rows {some(merged, 6)}")

    def _runs(self, flags: Flags) -> list[Ints]:
        """The runs of flagged steps that follow each other in time."""
        flagged = np.flatnonzero(flags)
        runs = np.split(flagged, np.flatnonzero(np.diff(self.times[flagged]) != self.step) + 1)
        return [run for run in runs if len(run)]

    def _interpolate(self, values: Floats, run: Ints) -> bool:
        """Fill a run of one column from the steps beside it. False if it has no such step."""
        times, beside = self.times, [max(run[0] - 1, 0), min(run[-1] + 1, len(values) - 1)]
        touching = np.abs(times[beside] - times[run[[0, -1]]]) == self.step
        if known := [at for at in compress(beside, touching) if not np.isnan(values[at])]:
            values[run] = np.interp(times[run], times[known], values[known])
        return bool(known)

    def fill_skipped_hours(self) -> None:
        """Interpolate the hours that daylight saving skips."""
        zone, empty = self.timeline.zone, np.asarray(np.isnan(self.values).all(axis=1))
        runs = [run for run in self._runs(empty) if zone and zone.skips(self.times[run]).all()]
        for run, column in product(runs, self.values.T):
            self._interpolate(column, run)
        if days := some([self.timeline.day_name(int(self.times[run[0]]) // DAY) for run in runs]):
            self.notes.warn(f"daylight saving: the hour that the clocks skipped was interpolated on {days}")

    def partial_days(self, zeros: bool) -> Flags:
        """Flag a first day that begins late and a last day that ends early.

        Where gaps are `zeros`, such a day is whole if the other days lack about as much, as nights do.
        """
        rows, partial = self.row.reshape(len(self.days), -1), np.zeros(len(self.days), dtype=bool)
        for which, edge, direction in (("first", 0, 1), ("last", -1, -1)):
            lacking = (rows[:, ::direction] >= 0).argmax(axis=1) * self.step
            usual = np.delete(lacking, edge).max(initial=0) if len(rows) > 1 else lacking[0]
            as_usual = zeros and usual and lacking[edge] <= usual + 60
            if as_usual or not lacking[edge] or not np.isnan(self.values[edge]).all():
                continue
            first, *_, last = self._numbers((present := rows[edge][rows[edge] >= 0])[[0, -1]])
            what = f"row {first}" if first == last else f"rows {first} to {last}"
            what += f"{self.label}: the {which} day, {self.timeline.day_name(self.days[edge])}, is partial "
            what += f"({len(present)} of {rows.shape[1]} steps)"
            partial[edge] = True
            if partial.all():
                raise InputError(f"{what}, and the table has no whole day")
            late = which == "first" and len(present) == rows.shape[1] - 1
            hint = '; if times mark the ends of intervals, set table.stamps = "end"' * late
            self.notes.warn(f"{what} and was dropped{hint}")
        return partial

    def zero_advice(self, index: int) -> str:
        """The setting that reads a column's gaps as 0."""
        return f"If a gap means 0, as for PV at night, set {entry(self.names[index], gaps='zero')}"

    def first_gap(self, gaps: Flags) -> InputError:
        """The error for the first of these gaps."""
        slot, index = map(int, np.argwhere(gaps)[0])
        more = f" ({total:,} steps have gaps)" if (total := int(gaps.any(axis=1).sum())) > 1 else ""
        more += '; complete the table, or set table.gaps = "fill" or "drop"'
        if self.row[slot] >= 0:
            return self.columns[index].fault(self.row[slot], f"is a gap{more}. {self.zero_advice(index)}")
        before = self._numbers(self.row[:slot][self.row[:slot] >= 0][-1:])
        return InputError(
            f"{f'after row {before[0]}' if before else 'before the first row'}{self.label}: a gap, as "
            f"{self.timeline.name(self.times[slot])} is missing{more}"
            f"{self._zone_hint('forward') * bool(self.times[slot] % DAY < 4 * 60)}. {self.zero_advice(index)}"
        )

    def fill(self, index: int, gaps: Flags) -> None:
        """Interpolate a column's short gaps."""
        column, runs = self.columns[index], self._runs(gaps)
        short = (run for run in runs if len(run) * self.step <= LONGEST_FILLED_HOURS * 60)
        filled = [slot for run in short if self._interpolate(self.values[:, index], run) for slot in run]
        if blank := [column.rows[self.row[slot]] for slot in filled if self.row[slot] >= 0]:
            self.notes.warn(f"column {column.label}: gaps were filled by interpolation in row {some(blank)}")
        if absent := [self.timeline.name(self.times[slot]) for slot in filled if self.row[slot] < 0]:
            self.notes.warn(f"missing rows were filled by interpolation: {some(absent)}")

    def warn_of_absent_days(self) -> None:
        """Name the days between the first and the last that have no row."""
        days, last_rows = self.days, self._numbers(self.row.reshape(len(self.days), -1).max(axis=1))
        jumps = np.flatnonzero(np.diff(days) > 1)
        if after := some([f"{self.timeline.day_name(days[at])} (row {last_rows[at]})" for at in jumps]):
            absent = counted(int(days[-1] - days[0]) + 1 - len(days), "day")
            hint = '; table.gaps = "fill" holds the value before them' * (self.step == DAY)
            self.notes.warn(
                f"no rows for {absent}, after {after}; the other days are numbered in order{hint}"
            )


def whole_days(
    timeline: Timeline, values: Floats, columns: Mapping[str, Column], spec: TableSpec, notes: Notes
) -> tuple[Ints, Floats]:
    """Return the days kept, and their values in the shape (days, 24, steps in an hour, columns)."""
    step, count = timeline.step, len(np.unique(timeline.days))
    if count * DAY // step > MOST_STEPS:
        raise InputError(f"{count:,} days of {step}-minute steps are more than {MOST_STEPS:,}, the limit")
    if (np.diff(timeline.starts - timeline.offsets) < -60).any():
        notes.tell("the rows were sorted by time")
    grid = _Grid(timeline, values, columns, spec.table, notes)
    grid.fill_skipped_hours()
    rules = np.array([spec.schema.settings_for(name).gaps or spec.table.gaps for name in columns])
    partial = grid.partial_days(all(rules == "zero"))
    gaps = np.isnan(grid.values) & ~partial.repeat(DAY // step)[:, None]
    if (refused := gaps & (rules == "error")).any():
        raise grid.first_gap(refused)
    for index in np.flatnonzero(rules == "fill").tolist():
        grid.fill(index, gaps[:, index])
    if (zeros := gaps & (rules == "zero")).any():
        grid.values[zeros] = 0
        absent = [timeline.name(time) for time in grid.times[zeros.any(axis=1)]]
        notes.warn(f"missing rows were read as 0: {some(absent)}")
    by_day = grid.values.repeat(step // np.gcd(step, 60), axis=0).reshape(count, HOURS, -1, len(columns))
    kept, worst = ~np.isnan(by_day).any(axis=(1, 2, 3)), int(np.isnan(grid.values).sum(axis=0).argmax())
    if not kept.any():
        raise InputError(
            f"every day has a gap, so none is left; column {grid.columns[worst].label} has the most. "
            f"Complete it, or leave it out with ignore = true under [columns]. {grid.zero_advice(worst)}"
        )
    if dropped := [timeline.day_name(day) for day in grid.days[~kept & ~partial].tolist()]:
        advice = f". {grid.zero_advice(worst)}" * (2 * len(dropped) > count)
        notes.warn(f"{counted(len(dropped), 'day')} with gaps dropped: {some(dropped)}{advice}")
    grid.warn_of_absent_days()
    return grid.days[kept], by_day[kept]
