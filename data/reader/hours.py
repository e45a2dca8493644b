"""From rows at any step to whole days, through duplicates, gaps and clock changes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..nine.profiles import HOURS, Floats
from .column import Column
from .dates import DAY, Ints
from .notes import Notes, counted, some
from .settings import LONGEST_FILLED_HOURS, TableSettings
from .timeline import Timeline
from .zones import clock_change

Flags = NDArray[np.bool_]

MOST_STEPS = 4_000_000
_GAP_ADVICE = 'complete the table, or set table.gaps = "fill" or "drop"'


class _Grid(NamedTuple):
    """Every step of every day that has a row.

    Attributes:
        times: each step's minute.
        values: shape (steps, columns), with NaN for each gap.
        row: the position among the table's rows of each step's first, or -1 where it has none.
    """

    times: Ints
    values: Floats
    row: Ints


def _clock_change(minute: int, timeline: Timeline, table: TableSettings) -> int:
    """As `clock_change`, where the table has dates and no offsets from UTC that say it better."""
    return clock_change(minute, timeline.step, table) if timeline.dated and timeline.offsets is None else 0


def _zone_unknown(timeline: Timeline, table: TableSettings) -> bool:
    """Whether `time_zone` could explain a missing or a doubled hour."""
    return timeline.dated and timeline.offsets is None and table.time_zone is None


def _merge_duplicates(
    grid: _Grid,
    slots: Ints,
    values: Floats,
    timeline: Timeline,
    rows: Sequence[int],
    table: TableSettings,
    notes: Notes,
) -> None:
    """Give each step that has several rows one value."""
    order = np.argsort(slots, kind="stable")
    repeated, starts, counts = np.unique(slots[order], return_index=True, return_counts=True)
    doubled, same, merged = [], [], []
    for slot, start, count in np.transpose([repeated, starts, counts])[counts > 1].tolist():
        group, minute = order[start : start + count], int(grid.times[slot])
        block, rule = values[group], table.duplicates
        two_offsets = timeline.offsets is not None and np.ptp(timeline.offsets[group]) > 0
        if count == 2 and (two_offsets or _clock_change(minute, timeline, table) < 0):
            doubled.append(minute // DAY)
            rule = "mean"
        elif np.array_equal(block, np.broadcast_to(block[0], block.shape), equal_nan=True):
            same += [rows[index] for index in group[1:]]
            rule = "first"
        elif rule == "error":
            raise InputError(
                f"rows {some([rows[index] for index in group])}{timeline.label}: {timeline.name(minute)} "
                'comes more than once, with different values; set table.duplicates = "mean", "first" or '
                f'"last"{", or table.time_zone if the clocks went back" * _zone_unknown(timeline, table)}'
            )
        else:
            merged += [rows[index] for index in group]
        with np.errstate(invalid="ignore"):
            mean = np.nansum(block, axis=0) / (~np.isnan(block)).sum(axis=0)
        grid.values[slot] = {"mean": mean, "first": block[0], "last": block[-1]}[rule]
    if doubled:
        days = some([timeline.day_name(day) for day in sorted(set(doubled))])
        notes.warn(f"daylight saving: the hour that came twice was averaged on {days}")
    if same:
        notes.warn(f"exact duplicates of earlier rows were left out: row {some(sorted(same))}")
    if merged:
        notes.warn(f"of rows with the same time, the {table.duplicates} was taken: rows {some(merged, 6)}")


def _runs(flags: Flags, times: Ints, step: int) -> list[tuple[int, int]]:
    """The start and stop of each run of flagged steps that follow each other in time."""
    flagged = np.flatnonzero(flags)
    runs = np.split(flagged, np.flatnonzero(np.diff(times[flagged]) != step) + 1)
    return [(int(run[0]), int(run[-1]) + 1) for run in runs if len(run)]


def _interpolate(values: Floats, times: Ints, start: int, stop: int, step: int) -> bool:
    """Fill a run of one column from the steps beside it. False if it has no such step."""
    beside = [
        index
        for index, inner in ((start - 1, start), (stop, stop - 1))
        if 0 <= index < len(times)
        and abs(times[index] - times[inner]) == step
        and not np.isnan(values[index])
    ]
    if beside:
        values[start:stop] = np.interp(times[start:stop], times[beside], values[beside])
    return bool(beside)


def _fill_skipped_hours(grid: _Grid, timeline: Timeline, table: TableSettings, notes: Notes) -> None:
    days, step = [], timeline.step
    for start, stop in _runs(np.asarray(np.isnan(grid.values).all(axis=1)), grid.times, step):
        if (stop - start) * step != 60:
            continue
        if timeline.offsets is not None and start > 0 and stop < len(grid.times):
            skipped = timeline.offsets[grid.row[stop]] - timeline.offsets[grid.row[start - 1]] == 60
        else:
            skipped = all(_clock_change(minute, timeline, table) > 0 for minute in grid.times[start:stop])
        if skipped:
            days.append(timeline.day_name(int(grid.times[start]) // DAY))
            for column in grid.values.T:
                _interpolate(column, grid.times, start, stop, step)
    if days:
        notes.warn(f"daylight saving: the hour that the clocks skipped was interpolated on {some(days)}")


def _partial_ends(grid: _Grid, timeline: Timeline, rows: Sequence[int], notes: Notes) -> Flags:
    """Flag the steps of a first day that begins late and of a last day that ends early."""
    steps = DAY // timeline.step
    partial = np.zeros(len(grid.times), dtype=bool)
    for which, edge, day in (("first", 0, slice(steps)), ("last", -1, slice(-steps, None))):
        if grid.row[edge] < 0 and np.isnan(grid.values[edge]).all():
            present = grid.row[day][grid.row[day] >= 0]
            first, last = rows[present[0]], rows[present[-1]]
            place = (f"row {first}" if first == last else f"rows {first} to {last}") + timeline.label
            name = timeline.day_name(int(grid.times[edge]) // DAY)
            what = f"{place}: the {which} day, {name}, is partial ({len(present)} of {steps} steps)"
            partial[day] = True
            if partial.all():
                raise InputError(f"{what}, and the table has no whole day")
            late = which == "first" and len(present) == steps - 1
            hint = '; if times mark the ends of intervals, set table.stamps = "end"' if late else ""
            notes.warn(f"{what} and was dropped{hint}")
    return partial


def _first_gap(
    grid: _Grid, gaps: Flags, timeline: Timeline, columns: Sequence[Column], table: TableSettings
) -> InputError:
    slot, position = map(int, np.argwhere(gaps)[0])
    total = int(gaps.any(axis=1).sum())
    more = f" ({total:,} steps have gaps)" if total > 1 else ""
    if grid.row[slot] >= 0:
        return columns[position].fault(int(grid.row[slot]), f"is a gap{more}; {_GAP_ADVICE}")
    before = grid.row[:slot][grid.row[:slot] >= 0]
    place = f"after row {columns[0].rows[before[-1]]}" if len(before) else "before the first row"
    night = timeline.dated and grid.times[slot] % DAY < 4 * 60 and _zone_unknown(timeline, table)
    return InputError(
        f"{place}{timeline.label}: a gap, as {timeline.name(grid.times[slot])} is missing{more}; "
        f"{_GAP_ADVICE}{', or table.time_zone if the clocks went forward' if night else ''}"
    )


def _fill_gaps(grid: _Grid, gaps: Flags, timeline: Timeline, columns: Sequence[Column], notes: Notes) -> None:
    step = timeline.step
    for column, values, flags in zip(columns, grid.values.T, gaps.T, strict=True):
        filled = [
            slot
            for start, stop in _runs(flags, grid.times, step)
            if (stop - start) * step <= LONGEST_FILLED_HOURS * 60
            and _interpolate(values, grid.times, start, stop, step)
            for slot in range(start, stop)
        ]
        if blank := [column.rows[grid.row[slot]] for slot in filled if grid.row[slot] >= 0]:
            notes.warn(f"column {column.label}: gaps were filled by interpolation in row {some(blank)}")
        if absent := [timeline.name(grid.times[slot]) for slot in filled if grid.row[slot] < 0]:
            notes.warn(f"missing rows were filled by interpolation: {some(absent)}")


def _tell_absent_days(grid: _Grid, days: Ints, timeline: Timeline, rows: Sequence[int], notes: Notes) -> None:
    jumps = np.flatnonzero(np.diff(days) > 1).tolist()
    last_rows = grid.row.reshape(len(days), -1).max(axis=1)
    if jumps:
        places = [f"{timeline.day_name(days[jump])} (row {rows[last_rows[jump]]})" for jump in jumps]
        absent = counted(int(days[-1] - days[0]) + 1 - len(days), "day")
        notes.warn(f"no rows for {absent}, after {some(places)}; the other days are numbered in order")


def whole_days(
    timeline: Timeline, values: Floats, columns: Sequence[Column], table: TableSettings, notes: Notes
) -> tuple[Ints, Floats]:
    """Return the days kept, and their values in the shape (days, 24, steps in an hour, columns)."""
    step, steps, rows = timeline.step, DAY // timeline.step, columns[0].rows
    days, day_of_row = np.unique(timeline.starts // DAY, return_inverse=True)
    if len(days) * steps > MOST_STEPS:
        raise InputError(f"{len(days):,} days of {step}-minute steps are more than {MOST_STEPS:,}, the limit")
    slots = day_of_row * steps + timeline.starts % DAY // step
    times = (days[:, None] * DAY + np.arange(0, DAY, step)).ravel()
    grid = _Grid(times, np.full((len(times), len(columns)), np.nan), np.full(len(times), -1))
    occupied, first = np.unique(slots, return_index=True)
    grid.values[occupied], grid.row[occupied] = values[first], first

    if (np.diff(timeline.starts - (0 if timeline.offsets is None else timeline.offsets)) < -60).any():
        notes.tell("the rows were sorted by time")
    _merge_duplicates(grid, slots, values, timeline, rows, table, notes)
    _fill_skipped_hours(grid, timeline, table, notes)
    partial = _partial_ends(grid, timeline, rows, notes)
    gaps = np.isnan(grid.values) & ~partial[:, None]
    if gaps.any() and table.gaps == "error":
        raise _first_gap(grid, gaps, timeline, columns, table)
    if table.gaps == "fill":
        _fill_gaps(grid, gaps, timeline, columns, notes)
    by_day = grid.values.repeat(max(1, step // 60), axis=0).reshape(len(days), HOURS, -1, len(columns))
    kept = ~np.isnan(by_day).any(axis=(1, 2, 3))
    if not kept.any():
        worst = columns[int(np.isnan(grid.values).sum(axis=0).argmax())]
        raise InputError(
            f"every day has a gap, so none is left; column {worst.label} has the most. Complete it, or leave "
            "it out with ignore = true under [columns]"
        )
    if dropped := [timeline.day_name(day) for day in days[~kept & ~partial[::steps]].tolist()]:
        notes.warn(f"{counted(len(dropped), 'day')} with gaps dropped: {some(dropped)}")
    _tell_absent_days(grid, days, timeline, rows, notes)
    return days[kept], by_day[kept]
