"""Joining tables on time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import reduce

import numpy as np

from ..errors import InputError
from .notes import Notes, counted
from .parts import Part, Reading
from .times.zones import DAY, Ints


def _days(part: Part) -> Ints:
    return np.unique(part.timeline.days)


def _span(days: Ints, dated: bool) -> str:
    if dated:
        return f"{date.fromordinal(days[0])} to {date.fromordinal(days[-1])}"
    return counted(int(days[-1] - days[0]) + 1, "day") + " without dates"


def _beside(part: Part, name: str, days: Ints, dated: bool, notes: Notes) -> Part:
    """A table without dates, laid on the days of another that is as long."""
    own, label = _days(part), part.request.short_label
    # Days that are counted from other than the start are days of the year.
    elsewhere = dated and own[0] > 1 and abs(date.fromordinal(days[0]).timetuple().tm_yday - own[0]) > 1
    if (
        own[-1] - own[0] != days[-1] - days[0]
        or elsewhere
        or (not dated and min(own[0], days[0]) > 1 and own[0] != days[0])
    ):
        raise InputError(
            f"{label} ({_span(own, False)}) cannot be joined to {name} ({_span(days, dated)}): "
            "give both a column of dates, or make them cover the same days"
        )
    notes.warn(f"{label} has no dates, and was taken to begin when {name} does")
    starts = part.timeline.starts + (days[0] - own[0]) * DAY
    return replace(part, timeline=replace(part.timeline, starts=starts, dated=dated))


def _common(spans: Mapping[str, Ints], dated: bool, notes: Notes) -> Ints:
    common: Ints = reduce(np.intersect1d, spans.values())
    listed = "; ".join(f"{name}: {_span(days, dated)}" for name, days in spans.items())
    if not len(common):
        raise InputError(
            f"the tables do not overlap, so they have no day in common ({listed}). "
            "If one stands for any year, set typical_year = true beside its file"
        )
    if any(len(days) > len(common) for days in spans.values()):
        notes.ask(
            f"the tables overlap only in part, and only the {counted(len(common), 'day')} that all have "
            f"can be used ({listed})"
        )
    return common


def join(parts: Sequence[Part], base: Reading | None, base_dated: bool, notes: Notes) -> tuple[Reading, bool]:
    """The whole days that all tables have, over any `base`, and whether they are dated.

    A table of one day without a date stands for every day.
    """
    tables = [(part.request.short_label, _days(part), part.timeline.dated) for part in parts]
    tables = ([("the base", base.days, base_dated)] if base else []) + tables
    name, days, dated = max(tables, key=lambda table: (table[2], table[2] or len(table[1])))
    if base and dated and not base_dated:
        if len(base.days) != days[-1] - days[0] + 1:
            raise InputError(
                f"{name} ({_span(days, dated)}) cannot be joined to the base ({_span(base.days, False)}): "
                "give your own loads too, or make it cover as many days"
            )
        notes.warn(f"the base has no dates, and was taken to begin when {name} does")
        base = base._replace(days=np.arange(days[0], days[-1] + 1))
    daily = [part for part in parts if not part.timeline.dated and len(_days(part)) == 1 < len(days)]
    running = [
        part
        if part.timeline.dated or part.request.short_label == name
        else _beside(part, name, days, dated, notes)
        for part in parts
        if not any(part is each for each in daily)
    ]
    spans = {part.request.short_label: _days(part) for part in running} | (
        {"the base": base.days} if base else {}
    )
    first, last = _common(spans, dated, notes)[[0, -1]]
    readings = [base] if base else []
    readings += [
        replace(part, timeline=part.timeline.between(first, last)).whole_days(notes) for part in running
    ]
    common: Ints = reduce(np.intersect1d, [reading.days for reading in readings])
    if not len(common):
        raise InputError(f"the tables ({', '.join(spans)}) do not overlap in any whole day")
    whole = Reading(common, {}, {})
    rows = [np.searchsorted(reading.days, common) for reading in readings]
    for part in daily:
        notes.tell(f"{part.request.short_label} holds one day, which stands for every day")
        readings.append(part.whole_days(notes))
        rows.append(np.zeros_like(common))
    for reading, kept in zip(readings, rows, strict=True):
        whole.finest.update({key: values[kept] for key, values in reading.finest.items()})
        whole.hourly.update({key: values[kept] for key, values in reading.hourly.items()})
    return whole, dated
