"""Tables whose days stand for others: typical years, and prices that are set on trading days."""

from dataclasses import replace
from datetime import date

import numpy as np

from ...errors import InputError
from ..notes import Notes, counted, some
from ..settings import TableSettings
from .written import Written, time_name
from .zones import DAY, Ints

LONGEST_HELD_DAYS = 5
"""From a Thursday over Easter is four."""
NO_COMMON_DAY = "this typical year does not overlap the other tables in any day of the year"
_LEAP_YEAR = date(2000, 1, 1).toordinal()
_LEAP_DAY = 59


def _places_in_year(days: Ints) -> Ints:
    """Each day's place in a leap year, counted from 0."""
    distinct, inverse = np.unique(days, return_inverse=True)
    places = [date.fromordinal(day).replace(year=2000).toordinal() for day in distinct.tolist()]
    return (np.array(places, dtype=np.int64) - _LEAP_YEAR).take(inverse)


def with_typical(written: Written, table: TableSettings, by_format: bool) -> Written:
    """Mark a typical year: months that follow each other in the calendar, but are of different years."""
    if not written.dated:
        if table.typical_year:
            raise InputError("table.typical_year needs dates, with any year")
        return written
    days = np.unique(written.starts // DAY)
    places = np.unique(_places_in_year(days))
    if table.typical_year and len(places) < len(days):
        raise InputError("table.typical_year: the table has some day of the year more than once")
    patched = np.ptp(places) <= 1.1 * len(days) and np.ptp(days) - np.ptp(places) > 180
    typical = len(places) == len(days) and (by_format or bool(patched))
    return replace(written, typical=typical if table.typical_year is None else table.typical_year)


def plain_year(typical: list[Written]) -> Ints:
    """The first and last day of a year on which to lay typical ones, where the case has no dates."""
    year = 2000 if any(_LEAP_DAY in _places_in_year(each.starts // DAY) for each in typical) else 2001
    return np.array([date(year, 1, 1).toordinal(), date(year, 12, 31).toordinal()])


def laid_on(written: Written, span: Ints, dated: bool, notes: Notes) -> Written:
    """A typical year on the `span` of some days, and two beyond for a change of zone."""
    done = "was laid on the case's dates" if dated else "was left without dates"
    notes.warn(f"the table is a typical year, and {done}; table.typical_year = false keeps its own")
    own, days = _places_in_year(written.starts // DAY), np.arange(span.min() - 2, span.max() + 3)
    places = _places_in_year(days)
    if _LEAP_DAY in places[2:-2] and _LEAP_DAY not in own and _LEAP_DAY - 1 in own:
        notes.warn("the typical year has no 29 February, so its 28 February was repeated")
    if _LEAP_DAY not in own:
        places[places == _LEAP_DAY] -= 1
    rows = {place: np.flatnonzero(own == place) for place in set(places.tolist())}
    chosen = [rows[place] for place in places.tolist()]
    if not sum(map(len, chosen[2:-2])):
        raise InputError(NO_COMMON_DAY)
    return written.on_days(np.concatenate(chosen), days.repeat([len(each) for each in chosen]))


def held_over_closed_days(written: Written, table: TableSettings, notes: Notes) -> Written:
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
