"""From rows at any step to whole days, through duplicates, gaps and clock changes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...steps import HOURS, Floats
from ..column import Column
from ..notes import Notes, counted, some
from ..settings import LONGEST_FILLED_HOURS, TableSettings
from .timeline import Timeline
from .zones import DAY, Flags, Ints

MOST_STEPS = 4_000_000
_GAP_ADVICE = 'complete the table, or set table.gaps = "fill" or "drop"'


class _Grid(NamedTuple):
    """Every step of every day that has a row.

    Attributes:
        times: each step's minute.
        values: shape (steps, columns), with NaN for each gap.
        row: the position among the table's rows of each step's first, or -1 where it has none.
        numbers: of the table's rows, as an editor shows them.
    """

    times: Ints
    values: Floats
    row: Ints
    numbers: Sequence[int]


def _mean(block: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(block, axis=0) / (~np.isnan(block)).sum(axis=0))


def _zone_hint(timeline: Timeline, table: TableSettings, went: str) -> str:
    return f", or table.time_zone if the clocks went {went}" * (timeline.dated and table.time_zone is None)


def _merge_duplicates(
    grid: _Grid, slots: Ints, values: Floats, timeline: Timeline, table: TableSettings, notes: Notes
) -> None:
    """Give each step that has several rows one value. An hour that the clocks repeat has its mean."""
    groups: dict[int, dict[int, list[int]]] = {}
    for index in np.flatnonzero(np.bincount(slots)[slots] > 1).tolist():
        groups.setdefault(slots[index], {}).setdefault(timeline.offsets[index], []).append(index)
    same, merged = list[int](), list[int]()

    def one(group: list[int]) -> Floats:
        block, rows = values[group], [grid.numbers[index] for index in group]
        if np.array_equal(block, np.broadcast_to(block[0], block.shape), equal_nan=True):
            same.extend(rows[1:])
            return np.asarray(block[0])
        if table.duplicates == "error":
            raise InputError(
                f"rows {some(rows)}{timeline.label}: {timeline.name(timeline.starts[group[0]])} comes "
                'more than once, with different values; set table.duplicates = "mean", "first" or "last"'
                + _zone_hint(timeline, table, "back")
            )
        merged.extend(rows)
        return np.asarray({"mean": _mean(block), "first": block[0], "last": block[-1]}[table.duplicates])

    for slot in sorted(groups):
        grid.values[slot] = _mean(np.array([one(group) for group in groups[slot].values()]))
    if doubled := sorted({int(grid.times[slot]) // DAY for slot in groups if len(groups[slot]) > 1}):
        days = some([timeline.day_name(day) for day in doubled])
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


def _fill_skipped_hours(grid: _Grid, timeline: Timeline, notes: Notes) -> None:
    days, step = [], timeline.step
    for start, stop in _runs(np.asarray(np.isnan(grid.values).all(axis=1)), grid.times, step):
        if timeline.zone and timeline.zone.skips(grid.times[start:stop]).all():
            days.append(timeline.day_name(int(grid.times[start]) // DAY))
            for column in grid.values.T:
                _interpolate(column, grid.times, start, stop, step)
    if days:
        notes.warn(f"daylight saving: the hour that the clocks skipped was interpolated on {some(days)}")


def _partial_ends(grid: _Grid, timeline: Timeline, notes: Notes) -> Flags:
    """Flag the steps of a first day that begins late and of a last day that ends early."""
    steps = DAY // timeline.step
    partial = np.zeros(len(grid.times), dtype=bool)
    for which, edge, day in (("first", 0, slice(steps)), ("last", -1, slice(-steps, None))):
        if grid.row[edge] < 0 and np.isnan(grid.values[edge]).all():
            present = grid.row[day][grid.row[day] >= 0]
            first, last = grid.numbers[present[0]], grid.numbers[present[-1]]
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
    hint = _zone_hint(timeline, table, "forward") if grid.times[slot] % DAY < 4 * 60 else ""
    return InputError(
        f"{place}{timeline.label}: a gap, as {timeline.name(grid.times[slot])} is missing{more}; "
        f"{_GAP_ADVICE}{hint}"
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


def _tell_absent_days(grid: _Grid, days: Ints, timeline: Timeline, notes: Notes) -> None:
    jumps = np.flatnonzero(np.diff(days) > 1).tolist()
    last_rows = grid.row.reshape(len(days), -1).max(axis=1)
    if jumps:
        places = [f"{timeline.day_name(days[jump])} (row {grid.numbers[last_rows[jump]]})" for jump in jumps]
        absent = counted(int(days[-1] - days[0]) + 1 - len(days), "day")
        hint = '; table.gaps = "fill" holds the value before them' * (timeline.step == DAY)
        notes.warn(f"no rows for {absent}, after {some(places)}; the other days are numbered in order{hint}")


def whole_days(
    timeline: Timeline, values: Floats, columns: Sequence[Column], table: TableSettings, notes: Notes
) -> tuple[Ints, Floats]:
    """Return the days kept, and their values in the shape (days, 24, steps in an hour, columns)."""
    step, steps, rows = timeline.step, DAY // timeline.step, columns[0].rows
    days, day_of_row = np.unique(timeline.days, return_inverse=True)
    for day in sorted(timeline.faults.keys() & set(days.tolist())):
        raise timeline.faults[day]
    if len(days) * steps > MOST_STEPS:
        raise InputError(f"{len(days):,} days of {step}-minute steps are more than {MOST_STEPS:,}, the limit")
    slots = day_of_row * steps + timeline.starts % DAY // step
    times = (days[:, None] * DAY + np.arange(0, DAY, step)).ravel()
    grid = _Grid(times, np.full((len(times), len(columns)), np.nan), np.full(len(times), -1), rows)
    occupied, first = np.unique(slots, return_index=True)
    grid.values[occupied], grid.row[occupied] = values[first], first

    if (np.diff(timeline.starts - timeline.offsets) < -60).any():
        notes.tell("the rows were sorted by time")
    _merge_duplicates(grid, slots, values, timeline, table, notes)
    _fill_skipped_hours(grid, timeline, notes)
    partial = _partial_ends(grid, timeline, notes)
    gaps = np.isnan(grid.values) & ~partial[:, None]
    if gaps.any() and table.gaps == "error":
        raise _first_gap(grid, gaps, timeline, columns, table)
    if table.gaps == "fill":
        _fill_gaps(grid, gaps, timeline, columns, notes)
    by_day = grid.values.repeat(step // np.gcd(step, 60), axis=0).reshape(len(days), HOURS, -1, len(columns))
    kept = ~np.isnan(by_day).any(axis=(1, 2, 3))
    if not kept.any():
        worst = columns[int(np.isnan(grid.values).sum(axis=0).argmax())]
        raise InputError(
            f"every day has a gap, so none is left; column {worst.label} has the most. Complete it, or leave "
            "it out with ignore = true under [columns]"
        )
    if dropped := [timeline.day_name(day) for day in days[~kept & ~partial[::steps]].tolist()]:
        notes.warn(f"{counted(len(dropped), 'day')} with gaps dropped: {some(dropped)}")
    _tell_absent_days(grid, days, timeline, notes)
    return days[kept], by_day[kept]
