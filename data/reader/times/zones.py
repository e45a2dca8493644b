"""Time zones, as the moments at which their clocks change. Times are minutes from day 0."""

from bisect import bisect_left
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cache
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..settings import zone_named

Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
DAY = 1440


class Change(NamedTuple):
    """A change of clock, at a `moment` in UTC. The clock skips or repeats the times from `low` to `high`."""

    moment: int
    low: int
    high: int
    forward: bool


def offset_name(minutes: int) -> str:
    """`UTC`, `UTC+8` or `UTC-3:30`."""
    hours, rest = divmod(abs(minutes), 60)
    return "UTC" + f"{'-' if minutes < 0 else '+'}{hours}" * bool(minutes) + f":{rest:02}" * bool(rest)


@dataclass(frozen=True, eq=False)
class Zone:
    """A clock.

    Attributes:
        moments: in UTC, of each change.
        offsets: its minutes ahead of UTC, before the first change and after each.
        known: the moments between which that holds, if it was told from a table's rows.
    """

    name: str
    moments: Ints
    offsets: Ints
    known: tuple[int, int] | None = None

    @classmethod
    def of_rows(cls, moments: Ints, offsets: Ints) -> Self:
        """The clock that is so many minutes ahead of UTC at each of these moments."""
        order = np.argsort(moments, kind="stable")
        moments, offsets = moments[order], offsets[order]
        new = np.flatnonzero(np.diff(offsets)) + 1
        name = " and ".join(map(offset_name, np.unique(offsets).tolist()))
        # Clocks change on the hour, which the first row after a change may have passed.
        changes = moments[new] - (moments[new] + offsets[new - 1]) % 60
        return cls(name, changes, offsets[[0, *new]], (int(moments[0]), int(moments[-1])))

    @property
    def standard(self) -> int:
        """The minutes by which its winter time is ahead of UTC."""
        return int(self.offsets[-2:].min())

    @property
    def changes(self) -> list[Change]:
        return [
            Change(moment, moment + min(pair), moment + max(pair), pair[0] < pair[1])
            for moment, pair in zip(self.moments.tolist(), pairwise(self.offsets.tolist()), strict=True)
        ]

    def in_standard_time(self) -> Self:
        """This clock without daylight saving."""
        return type(self)(offset_name(self.standard), self.moments[:0], np.array([self.standard]))

    def ahead(self, moments: Ints) -> Ints:
        """Its minutes ahead of UTC at these moments."""
        return self.offsets[np.searchsorted(self.moments, moments, side="right")]

    def readings(self, times: Ints) -> tuple[Ints, Ints]:
        """Its offsets at times that it shows: before and after the change, where it skips or repeats them."""
        edges = np.array([(change.high, change.low) for change in self.changes]).reshape(-1, 2)
        before, after = (self.offsets[np.searchsorted(edge, times, side="right")] for edge in edges.T)
        return before, after

    def skips(self, times: Ints) -> Flags:
        """Which of these times it never shows."""
        before, after = self.readings(times)
        return before < after


@cache
def zone_over(name: str, first_year: int, last_year: int) -> Zone:
    """The zone that a setting can name, through these years."""
    zone = zone_named(name)

    def offset(minute: int) -> int:
        moment = datetime.min.replace(tzinfo=UTC) + timedelta(minutes=minute - DAY)
        return (moment.astimezone(zone).utcoffset() or timedelta()) // timedelta(minutes=1)

    first, last = (date(year, 1, 1).toordinal() * DAY for year in (first_year, last_year + 1))
    moments = [
        start + bisect_left(range(start, stop), True, key=lambda minute: offset(minute) == offset(stop))
        for start, stop in pairwise(range(first - 7 * DAY, last + 14 * DAY, 7 * DAY))
        if offset(start) != offset(stop)
    ]
    offsets = [offset(minute) for minute in (first - 7 * DAY, *moments)]
    return Zone(name, np.array(moments, dtype=np.int64), np.array(offsets))
