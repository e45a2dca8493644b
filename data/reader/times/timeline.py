"""A table's rows on the case's clock."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ...errors import InputError
from ..notes import Notes, some
from .evidence import moments_in
from .written import Written, time_name
from .zones import DAY, Ints, Zone


@dataclass(frozen=True)
class Timeline:
    """When each row begins. Most fields are as in `Written`.

    Attributes:
        starts: on the case's clock.
        offsets: that clock's minutes ahead of UTC, or zeros.
        zone: that clock, if it is known.
        faults: the error for each day that cannot be used.
    """

    rows: Ints
    starts: Ints
    offsets: Ints
    step: int
    dated: bool
    label: str
    ends: bool
    zone: Zone | None = None
    faults: Mapping[int, InputError] = field(default_factory=dict)

    @property
    def days(self) -> Ints:
        return self.starts // DAY

    def select(self, indices: Ints) -> Self:
        """These of its times alone."""
        return replace(
            self, rows=self.rows[indices], starts=self.starts[indices], offsets=self.offsets[indices]
        )

    def between(self, first: int, last: int) -> Self:
        """Its times on these days alone."""
        return self.select(np.flatnonzero((self.days >= first) & (self.days <= last)))

    def aligned(self) -> Self:
        """In steps that divide the clock's hours. A zone half an hour away splits each hour's row in two."""
        step = int(np.gcd.reduce(self.starts, initial=self.step))
        if step == self.step or self.zone is None:
            return self
        parts = self.select(np.arange(len(self.rows)).repeat(self.step // step))
        utc = parts.starts - parts.offsets + np.tile(np.arange(0, self.step, step), len(self.rows))
        return replace(parts, starts=utc + self.zone.ahead(utc), offsets=self.zone.ahead(utc), step=step)

    def day_name(self, day: int) -> str:
        """A day as a message names it."""
        return time_name(day * DAY, self.dated, day_only=True)

    def name(self, minute: int) -> str:
        """A time as a message names it."""
        return time_name(minute, self.dated)


def placed(written: Written, own: Zone | None, case: Zone | None, notes: Notes) -> Timeline:
    """Move rows from their `own` clock to the `case`'s. Without both, they stay as they are written."""
    starts, step, faults = written.starts, written.step, dict(written.uneven)
    offsets, kept = np.zeros_like(starts), np.ones(len(starts), dtype=bool)
    if own and case:
        utc, skipped, void, explained = moments_in(written, own)
        offsets, kept = case.ahead(utc), ~void | void.all()
        if (offsets == own.ahead(utc)).all():  # the case has that hour too, so a value for it is of use
            starts, offsets = (
                np.where(skipped, starts, utc + offsets),
                np.where(skipped, starts - utc, offsets),
            )
        else:
            if skipped.any():
                times = [time_name(each) for each in written.marks[skipped].tolist()]
                notes.warn(f"rows at times that the clock of {own.name} skips were left out: {some(times)}")
            starts, kept = utc + offsets, kept & ~skipped
        faults = {day: error for day, error in faults.items() if day not in explained}
    if written.counted is not None:
        kept &= ~(np.isin(written.counted, list(faults)) & (written.starts // DAY > written.counted))
    # Stamps in the middle of their intervals are common in weather.
    if phase := int((starts if step == DAY else written.starts)[0] % step) * bool((starts % step).any()):
        notes.warn(f"times lie {phase} minutes into each {step}-minute step, and were moved to its start")
    starts = starts - (starts % step if step == DAY else phase)
    timeline = Timeline(
        written.rows, starts, offsets, step, written.dated, written.label, written.ends, case, faults
    )
    return timeline.select(np.flatnonzero(kept))
