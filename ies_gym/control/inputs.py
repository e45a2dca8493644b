"""Reading what a controller is told: times, numbers, this step's values and forecasts.

Each function returns what is meant and adds to `notes`, or raises an `InputError` that names the field.
None changes anything.
"""

import math
from collections.abc import Collection, Mapping
from datetime import UTC, date, datetime, timedelta, tzinfo
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ies_gym.data import Floats, HubCase, InputError
from ies_gym.data.errors import errors_in, unknown
from ies_gym.data.hub.billing import YEARS
from ies_gym.data.settings import LARGEST_VALUE

TOLERANCE = 0.08
"""A reading may lie this share of its part's capacity, or of its column's largest value, beyond its limit."""
ROUNDING = 1e-6
"""As such a share, what needs no note."""
SUSPECT_FACTOR = 10
"""A value of so many times the largest in the case's table may be in another unit."""
LATE = timedelta(minutes=2)
"""A time this near to the start of a step stands for it."""
MOST_DAYS = 366
"""The longest pause between two steps, and the furthest that a forecast is read."""
_TIME_COLUMNS = ("time", "timestamp")
_LONGEST_ROW_MINUTES = 360
_NUMBERS: Any = float, int, Real, np.bool_
_MINUTE = timedelta(minutes=1)


class Moment(NamedTuple):
    """The start of a step on the site's clock, and that clock's minutes ahead of UTC, if they are known."""

    wall: datetime
    offset: int | None = None

    @classmethod
    def of(cls, time: datetime) -> "Moment":
        offset = time.utcoffset()
        return cls(time.replace(tzinfo=None, fold=0), None if offset is None else offset // _MINUTE)

    def since(self, other: "Moment") -> timedelta:
        """The time that has passed, which across a change of clock is not what the clock shows."""
        shift = 0 if self.offset is None or other.offset is None else self.offset - other.offset
        return self.wall - other.wall - shift * _MINUTE


def in_words(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M}"


def _datetime(name: str, value: object) -> datetime:
    try:
        if isinstance(value, str):
            value = datetime.fromisoformat(value.strip())
        elif isinstance(value, np.datetime64 | pd.Timestamp):
            value = pd.Timestamp(value).to_pydatetime(warn=False)
        elif type(value) is date:
            value = datetime(value.year, value.month, value.day)
    except ValueError:
        pass
    if not isinstance(value, datetime) or value.year not in YEARS:
        raise InputError(f"{name} must be a date and time such as 2025-03-31T14:00, not {value!r:.60}")
    return value


class Clock:
    """The site's clock, in steps. Its `zone` is the case's `time_zone`, if that is set."""

    def __init__(self, step_minutes: int, zone: tzinfo | None) -> None:
        self.step_minutes, self.zone, self._step = step_minutes, zone, step_minutes * _MINUTE

    def read(self, name: str, value: object, notes: list[str]) -> datetime:
        """The start of a step. One with an offset is converted to the site's zone, where that is known."""
        time = _datetime(name, value)
        if time.tzinfo and self.zone:
            time = time.astimezone(self.zone)
        past = timedelta(minutes=time.minute, seconds=time.second, microseconds=time.microsecond) % self._step
        if not past:
            return time
        if LATE < past < self._step - LATE:
            raise InputError(
                f"{name} {time:%Y-%m-%d %H:%M:%S} is not the start of a step of {self.step_minutes} minutes"
            )
        shift = -past if past <= LATE else self._step - past
        start = (time.astimezone(UTC) + shift).astimezone(time.tzinfo) if time.tzinfo else time + shift
        notes.append(f"{name} {time:%H:%M:%S} is taken as {start:%H:%M}, the start of a step")
        return start

    def step_of(self, time: datetime) -> int:
        """A time's step in its day, counted from 0."""
        return (time.hour * 60 + time.minute) // self.step_minutes

    def after(self, last: Moment | None, time: datetime, is_same: bool) -> tuple[Moment, int]:
        """A time's moment, and the steps since the last: 0 for the same one again, and 1 for the next.

        Args:
            is_same: whether all else that was asked is as it was then. If not, a time without an offset that
                comes again while the clocks go back is the second of its kind.
        """
        is_local = time.tzinfo is None
        moment = Moment.of(time.replace(tzinfo=self.zone) if is_local else time)
        if last is None:
            return moment, 1
        passed = moment.since(last)
        if is_local and (passed < timedelta(0) or not (passed or is_same)):
            second = Moment.of(time.replace(tzinfo=self.zone, fold=1))
            if second.since(last) >= timedelta(0):
                moment, passed = second, second.since(last)
            elif self.zone is None and self._goes_back(last.wall, time):
                passed = self._step
        if is_local and moment.wall > last.wall:  # a simulator's clock may never change
            passed = max(passed, self._step)
        if passed < timedelta(0):
            raise InputError(f"time {in_words(time)} is before the last step, {in_words(last.wall)}")
        is_behind = moment.wall.date() < last.wall.date() or moment.wall < last.wall - 60 * _MINUTE
        if is_behind or (not passed and moment.wall != last.wall):
            raise InputError(
                f"time {time.isoformat()} is on another clock than the last step; keep to the site's, or "
                "state its time_zone in the case"
            )
        if passed.days > MOST_DAYS:
            raise InputError(
                f"time {in_words(time)} is over a year after the last step, {in_words(last.wall)}; if that "
                "is right, begin anew without the memory"
            )
        return moment, math.ceil(passed / self._step)

    def _goes_back(self, last: datetime, time: datetime) -> bool:
        """Whether an hour has just ended and begins again, on a night on which clocks go back somewhere."""
        is_night = time.weekday() == 6 and time.month in (4, 10, 11) and time.hour in (1, 2, 3)
        return is_night and not time.minute and last + self._step - time == 60 * _MINUTE


def numbers(field: str, given: object, known: Collection[str], offered: Collection[str]) -> dict[str, float]:
    """A mapping's values as floats, without those that are None. An unknown name is shown `offered`."""
    given = {} if given is None else given.to_dict() if isinstance(given, pd.Series) else given
    if not isinstance(given, Mapping):
        raise InputError(f"{field} must map names to numbers, not be {given!r:.60}")
    found = {}
    for name, value in given.items():
        if name not in known:
            raise InputError(f"{field}: {unknown('name', name, offered or ['none'])}")
        if value is not None:
            if not (isinstance(value, _NUMBERS) and abs(value) <= LARGEST_VALUE):
                wanted = f"a finite number of size up to {LARGEST_VALUE:g}"
                raise InputError(f"{field}: {name} must be {wanted}, not {value!r:.60}")
            found[name] = float(value)
    return found


def within(name: str, value: float, low: float, high: float, size: float, notes: list[str]) -> float:
    """A reading, or the limit that it lies just beyond. The tolerance is a share of `size`."""
    meant = min(max(value, low), high)
    if abs(value - meant) > ROUNDING * size:
        side = "below its lowest" if value < low else "above its highest"
        if abs(value - meant) > TOLERANCE * size * (1 + ROUNDING):
            raise InputError(f"{name} is {value:g}, which is far {side} value, {meant:g}")
        notes.append(f"{name} is {value:g}, just {side} value, and is taken as {meant:g}")
    return meant


class SeriesReader:
    """Checks the values and the forecasts that are given of a case's series."""

    def __init__(self, case: HubCase, clock: Clock) -> None:
        self._clock, self._series = clock, case.plant.series
        self._largest = {
            name: 1.0 if one.kind == "availability" else case.profiles.largest(name)
            for name, one in self._series.items()
        }

    def now(self, now: object, notes: list[str]) -> list[float | None]:
        """The value of each series, where it is given."""
        values = numbers("now", now, self._series, self._series)
        with errors_in("now"):
            return [
                self._value(name, values[name], notes) if name in values else None for name in self._series
            ]

    def _value(self, name: str, value: float, notes: list[str]) -> float:
        series, largest = self._series[name], self._largest[name]
        value = within(name, value, series.low, series.high, largest, notes)
        if 0 < SUSPECT_FACTOR * largest < abs(value):
            notes.append(f"{name} is {value:g}, but at most {largest:g} in the case's table; check its unit")
        return value

    def forecast(self, given: object, time: datetime, notes: list[str]) -> Floats | None:
        """Rows of the series for the steps from `time` on, with NaN where nothing is given.

        Finer rows are averaged, and coarser ones held.
        """
        if given is None:
            return None
        with errors_in("forecast"):
            times, columns = _table(given, time, self._clock.step_minutes, self._series)
            minutes = self._minutes(times, time)
            step, gaps = self._clock.step_minutes, np.diff(np.unique(minutes))
            length = int(gaps.min()) if len(gaps) else step
            length = length if len(gaps) > 1 and length <= _LONGEST_ROW_MINUTES else min(length, 60)
            steps = (minutes[:, None] // step + np.arange(-(-length // step))).ravel()
            rows = np.repeat(np.arange(len(minutes)), -(-length // step))
            inside = (steps >= 0) & (steps < MOST_DAYS * 24 * 60 // step)
            steps, rows = steps[inside], rows[inside]
            found = np.full((steps.max(initial=-1) + 1, len(self._series)), np.nan)
            for name, column in columns.items():
                values, at = (
                    self._column(name, column, len(times), rows, notes),
                    list(self._series).index(name),
                )
                known = ~np.isnan(values)
                sums, counts = (np.bincount(steps[known], one, len(found)) for one in (values[known], None))
                np.divide(sums, counts, out=found[:, at], where=counts > 0)
        if np.isnan(found).all():
            notes.append(f"forecast has no value from {in_words(time)} on")
        return found

    def _minutes(self, times: Any, time: datetime) -> Any:
        """A forecast's times, as minutes after `time` on the site's clock."""
        zone = self._clock.zone or time.tzinfo
        if isinstance(times, pd.DatetimeIndex) and not times.hasnans:
            walls = (times.tz_convert(zone) if times.tz and zone else times).tz_localize(None).to_numpy()
        else:
            each = (_datetime("each time", one) for one in times)
            local = [
                (one.astimezone(zone) if one.tzinfo and zone else one).replace(tzinfo=None) for one in each
            ]
            walls = np.array(local, "datetime64[s]")
        seconds = walls.astype("datetime64[s]") - np.datetime64(time.replace(tzinfo=None), "s")
        return (seconds.astype(np.int64) + 30) // 60

    def _column(self, name: str, given: Any, count: int, rows: Any, notes: list[str]) -> Floats:
        """Some rows of a forecast's column, which must have `count`."""
        if name not in self._series:
            raise InputError(unknown("column", name, self._series or ["none"]))
        try:
            values = np.array(given, float)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{name} must hold numbers") from None
        if values.shape != (count,):
            raise InputError(f"{name} must hold a number for each of the {count} times")
        series, values = self._series[name], values[rows]
        if not np.isnan(values).all():
            for extreme in {np.nanmin(values), np.nanmax(values)}:
                self._value(name, float(extreme), own := list[str]())
                notes += [f"forecast: {note}" for note in own]
        return np.asarray(values.clip(series.low, series.high))


def _table(
    given: object, time: datetime, step_minutes: int, series: Collection[str]
) -> tuple[Any, dict[str, Any]]:
    """The times and the columns of a DataFrame, or of one of the forms that it takes in JSON."""
    try:
        if isinstance(given, Mapping) and given.keys() == {"index", "columns", "data"}:
            given = pd.DataFrame(**given)
        elif isinstance(given, Mapping) and given and all(isinstance(one, Mapping) for one in given.values()):
            by_column = any(name in series or name in _TIME_COLUMNS for name in given)
            by_column |= not any(name in series for one in given.values() for name in one)
            given = pd.DataFrame.from_dict(dict(given), "columns" if by_column else "index")
        elif isinstance(given, list) and all(isinstance(one, Mapping) for one in given):
            given = pd.DataFrame(given)
    except (TypeError, ValueError) as error:
        raise InputError(f"is no table: {error}") from None
    if isinstance(given, pd.Series) and given.name in series:
        given = given.to_frame()
    if not isinstance(given, pd.DataFrame | Mapping):
        raise InputError(f"must be a DataFrame by time, or map each column to its values, not {given!r:.60}")
    if isinstance(given, pd.DataFrame) and not given.columns.is_unique:
        raise InputError(f"has the column {given.columns[given.columns.duplicated()][0]!r} twice")
    columns: dict[Any, Any] = dict(given.items())
    for name, values in columns.items():
        if not isinstance(values, list | tuple | np.ndarray | pd.Series | pd.Index):
            raise InputError(f"{name} must be a list, not {values!r:.60}")
    if key := next((key for key in _TIME_COLUMNS if key in columns and key not in series), None):
        return columns.pop(key), columns
    if isinstance(given, pd.DataFrame):
        return given.index, columns
    count = max(map(len, columns.values()), default=0)
    return pd.date_range(time.replace(tzinfo=None), periods=count, freq=step_minutes * _MINUTE), columns
