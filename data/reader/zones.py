"""Time zones, and the days on which clocks change."""

from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from .dates import DAY, Ints
from .notes import Notes
from .settings import TableSettings, zone_named

# Between them, these change their clocks when most of the world's zones do.
_USUAL_ZONES = (
    "America/New_York",
    "Europe/Berlin",
    "Europe/London",
    "Europe/Athens",
    "Australia/Sydney",
    "Pacific/Auckland",
)
_MINUTE = timedelta(minutes=1)


def _clock_time(minute: int) -> datetime:
    return datetime.min + timedelta(minutes=int(minute) - DAY)


def _possible_zones(table: TableSettings) -> list[tzinfo]:
    return [zone_named(name) for name in ((table.time_zone,) if table.time_zone else _USUAL_ZONES)]


def offsets_in(zone: str, times: Ints, *, from_utc: bool) -> Ints:
    """The zone's minutes ahead of UTC at each time. Of two rows at one local time, the first is earlier."""
    offsets, seen, clock = [], set(), zone_named(zone)
    for minute in times.tolist():
        moment = _clock_time(minute).replace(tzinfo=UTC if from_utc else clock, fold=int(minute in seen))
        seen.add(minute)
        offsets.append((moment.astimezone(clock).utcoffset() or timedelta()) // _MINUTE)
    return np.array(offsets)


def clock_change(minute: int, step: int, table: TableSettings) -> int:
    """1 if the site's clock skips this time, -1 if it passes it twice, and otherwise 0."""
    if 5 * 60 <= minute % DAY < 22 * 60:
        return 0
    for zone in _possible_zones(table):
        for shift in (0, step):  # a time that marked an interval's end has been moved by a step
            moment = _clock_time(minute + shift).replace(tzinfo=zone)
            before, after = moment.utcoffset(), moment.replace(fold=1).utcoffset()
            if before is not None and after is not None and before != after:
                return 1 if after > before else -1
    return 0


def elapsed_to_clock(days: Ints, minutes: Ints, step: int, table: TableSettings, notes: Notes) -> Ints:
    """Clock times for minutes since midnight, which differ on a day that is counted to hour 23 or 25."""
    minutes = minutes.copy()
    for day, count in np.transpose(np.unique(days, return_counts=True)).tolist():
        if abs(count * step - DAY) != 60:
            continue
        rows = np.flatnonzero(days == day)
        if not np.array_equal(np.sort(minutes[rows]), np.arange(count) * step):
            continue
        for zone in _possible_zones(table):
            start, stop = (_clock_time(d * DAY).replace(tzinfo=zone).astimezone(UTC) for d in (day, day + 1))
            if stop - start == count * step * _MINUTE:
                moments = [(start + passed * _MINUTE).astimezone(zone) for passed in minutes[rows].tolist()]
                minutes[rows] = [moment.hour * 60 + moment.minute for moment in moments]
                if table.time_zone is None:
                    notes.warn(
                        f"days of 23 or 25 hours were taken to follow the clock of {zone}; "
                        "table.time_zone can set another"
                    )
                break
    return minutes
