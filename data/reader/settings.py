"""The `[table]` and `[columns]` settings of a case file."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from datetime import date, timedelta, timezone, tzinfo
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StrictBool,
    StrictInt,
    field_validator,
    model_validator,
)

from ..errors import InputError, errors_in, unknown
from ..settings import Fraction, NonNegative, Number, Positive, Settings
from ..steps import HOURS, Floats
from ..text import path_in
from ..timeseries import Series, with_actuals
from .notes import setting

DATE_COLUMNS = ("timestamp", "date", "time", "year", "month", "day")
TIME_COLUMNS = (*DATE_COLUMNS, "hour", "minute", "interval", "zone", "dst")
LONGEST_FILLED_HOURS = 6
Gaps = Literal["error", "fill", "drop", "zero"]


def _key(description: str, default: object = None) -> Any:
    """A key of a case file. `init` writes its description as a comment."""
    return Field(default=default, description=description)


def zone_named(name: str) -> tzinfo:
    """A time zone from its name, such as `Asia/Shanghai`, or its offset, such as `UTC+8`."""
    try:
        if offset := re.fullmatch(r"(?:UTC|GMT)?\s*([+-])(\d\d?)(?::?(\d\d))?", name, re.IGNORECASE):
            span = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
            return timezone(span if offset[1] == "+" else -span)
        return ZoneInfo("UTC" if name.upper() in ("UTC", "GMT", "Z") else name)
    except (KeyError, ValueError, OSError):
        raise ValueError("should be a time zone such as 'Asia/Shanghai' or 'UTC+8'") from None


def _encoding(name: str) -> str:
    try:
        b"a".decode(name, errors="ignore")
    except (LookupError, ValueError):
        raise ValueError("should be an encoding such as 'gbk' or 'cp1252'") from None
    return name


def _step(minutes: int) -> int:
    if minutes < 1 or HOURS * 60 % minutes:
        raise ValueError("should divide a day, as 15, 60 and 180 do")
    return minutes


def _names(given: object) -> object:
    parts = list(given) if isinstance(given, list | tuple) else [given]
    if given is not None and not (parts and all(type(part) in (str, int) for part in parts)):
        raise ValueError("should be a header or a sheet's name, a position counted from 1, or a list of them")
    return given


def _listed(values: object) -> object:
    values = values.tolist() if isinstance(values, np.ndarray) else values
    return [values] if isinstance(values, Real) else values


_ZoneName = Annotated[str, AfterValidator(lambda name: zone_named(name) and name)]
Names = Annotated[str | StrictInt | tuple[str | StrictInt, ...] | None, BeforeValidator(_names)]
"""One or several sheets or columns, each by name or by position."""


class TableSettings(Settings):
    """How a profile table is laid out, and what to do about its faults. None means: tell from the file."""

    sheet: Names = _key("a sheet, or a zip's file, by name or from 1; several sheets are one table")
    encoding: Annotated[str, AfterValidator(_encoding)] | None = _key("of text without a byte-order mark")
    separator: Annotated[str, Field(pattern=r'^[^"\r\n]$')] | None = _key("the character between fields")
    decimal: Literal[".", ","] | None = _key('the decimal mark, "." or ","')
    header_row: Annotated[StrictInt, Field(ge=0, le=10_000)] | None = _key("the row of names; 0 for none")
    where: dict[str, str | Number] | None = _key("reads only the rows that have these labels, by header")
    date_order: Literal["dmy", "mdy", "ymd"] | None = _key('"dmy", "mdy" or "ymd", for dates like 01/02/2024')
    time_zone: _ZoneName | None = _key("the site's time zone: days and tariffs follow its clock")
    stamp_zone: _ZoneName | None = _key("the zone that the times are written in, if not the site's")
    daylight_saving: StrictBool | None = _key("whether the times follow their zone's changes of clock")
    typical_year: StrictBool | None = _key("whether the dates stand for the same days of any year")
    stamps: Literal["start", "end"] | None = _key('whether a time is the "start" or "end" of its interval')
    step_minutes: Annotated[StrictInt, AfterValidator(_step)] | None = _key("minutes between rows")
    longitude: Annotated[Number, Field(ge=-180, le=180)] | None = _key(
        "the site's, in degrees east; sunshine is checked against solar noon"
    )
    missing: Annotated[list[Number] | None, BeforeValidator(_listed)] = _key(
        "the numbers that stand for a missing value"
    )
    gaps: Gaps = _key(
        f'"fill" interpolates up to {LONGEST_FILLED_HOURS} hours and drops days with longer '
        'gaps; "drop" drops every day with a gap; "zero" reads each gap as 0',
        "error",
    )
    duplicates: Literal["error", "mean", "first", "last"] = _key(
        'for rows that differ at one time: their "mean", the "first" or the "last"', "error"
    )
    out_of_range: Literal["error", "clip", "gap"] = _key(
        'for negative loads and availability outside 0 to 1: "clip", or make a "gap"', "error"
    )

    @field_validator("where", mode="before")
    @classmethod
    def _labels(cls, where: object) -> object:
        labels = where.values() if isinstance(where, Mapping) else [None]
        if where is not None and not all(type(label) in (str, int, float) for label in labels):
            raise ValueError("should give one label for each header, as in { Node = 'North' }")
        return where


SITE_KEYS = ("time_zone", "longitude", "gaps", "duplicates", "out_of_range")
"""The keys of `[table]` that hold for joined files too. The others describe one file."""


class Period(Settings):
    """A value that holds where the calendar matches, as in a time-of-use tariff."""

    value: Number
    months: tuple[Annotated[StrictInt, Field(ge=1, le=12)], ...] | None = None
    days: Literal["weekdays", "weekends"] | None = None
    hours: tuple[Annotated[Number, Field(ge=0, le=HOURS)], ...] = (0, HOURS)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.months == ():
            raise ValueError("months should list at least one month, from 1 to 12")
        if len(self.hours) != 2 or self.hours[0] == self.hours[1] or self.hours == (HOURS, 0):
            raise ValueError("hours should be two different times of day, as in [8, 20] or [22, 6]")
        if not np.allclose(self.minutes, np.multiply(self.hours, 60), rtol=0, atol=0.05):
            raise ValueError("hours should fall on whole minutes, as 7.5 does for 07:30")
        return self

    @property
    def minutes(self) -> list[int]:
        """Its `hours`, as minutes from midnight."""
        return [round(hour * 60) for hour in self.hours]

    def covers(self, day: date) -> bool:
        """Whether a date is in its `months` and `days`."""
        kind = "weekdays" if day.weekday() < 5 else "weekends"
        return self.days in (None, kind) and (self.months is None or day.month in self.months)


class ColumnSettings(Settings):
    """Where one of the profiles' columns comes from."""

    column: Names = _key("its header, or its position counted from 1; a list of them is summed")
    file: str | None = _key("another table, joined on time; keys of [table] beside it describe it")
    values: Annotated[tuple[Number, ...] | None, BeforeValidator(_listed)] = _key(
        "a constant, or 24 values from 00:00 on"
    )
    periods: tuple[Period, ...] = _key(
        'exceptions to values: [{ value = 2, months = [6], days = "weekdays", hours = [8, 20] }]', ()
    )
    unit: str | None = _key("the unit, in place of the header's")
    scale: Number | None = _key("a factor on every value, such as an exchange rate")
    cumulative: bool | None = _key("true for a meter's running total")
    gaps: Gaps | None = _key("as under [table], for this column")
    ignore: bool = _key("read the table as if it lacked the column", False)
    capacity: Positive | None = _key("kW of the PV or wind plant whose output it holds")
    performance_ratio: Annotated[Positive, Field(le=1.5)] = _key(
        "PV from irradiance: its output at 1,000 W/m2, as a share of capacity", 1.0
    )
    cut_in: NonNegative = _key("wind from speed: m/s at which output begins", 3.0)
    rated_speed: Positive = _key("m/s at which it is full", 12.0)
    cut_out: Positive = _key("m/s above which it stops", 25.0)
    hub_height: Positive | None = _key("m; without it, the speed is the hub's")
    measured_height: Positive = _key("m at which the speed was measured", 10.0)
    shear: Fraction = _key("the exponent of the speed's growth with height", 1 / 7)
    # Where `file` is, and the keys of [table] and the time columns that stand beside it.
    path: Path | None = None
    table: dict[str, Any] = Field(default_factory=dict)
    times: dict[str, "ColumnSettings"] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.values is not None and len(self.values) not in (1, HOURS):
            raise ValueError(f"give one number or {HOURS}, not {len(self.values)}")
        if (self.values is not None) + (self.column is not None or self.joined) + self.ignore > 1:
            raise ValueError("give only one of column, values and ignore")
        if (self.table or self.times) and not self.joined:
            key = next(iter(self.table | self.times))
            raise ValueError(f"{key} needs a file or a sheet beside it; or move it to [table] or [columns]")
        if self.periods and self.values is None:
            raise ValueError("periods needs values beside it, which hold at all other times")
        if self.values is not None and self.cumulative:
            raise ValueError("cumulative needs a column, not values")
        if self.hub_height is None and (keys := self.model_fields_set & {"measured_height", "shear"}):
            raise ValueError(f"{min(keys)} needs hub_height, the height to which the speed is scaled")
        if not self.cut_in < self.rated_speed <= self.cut_out:
            raise ValueError("cut_in, rated_speed and cut_out should rise in that order")
        return self

    def values_on(self, dates: Sequence[str] | None) -> Floats:
        """Its `values` and `periods` as written, in the shape (days, steps). One day may stand for all."""
        step = math.gcd(60, *(minute for period in self.periods for minute in period.minutes))
        dated = [key for period in self.periods for key in ("months", "days") if getattr(period, key)]
        if dated and dates is None:
            raise InputError(f"periods: {dated[0]} needs a case with dates, from a table or the key `dates`")
        days = [date.fromisoformat(day) for day in dates] if dated and dates else [date.min]
        values = np.tile(np.resize(self.values or (), HOURS).repeat(60 // step), (len(days), 1))
        minutes = np.arange(0, HOURS * 60, step)
        for period in self.periods:
            start, stop = period.minutes
            within = (minutes >= start) ^ (minutes >= stop) ^ (stop < start)
            values[np.outer([period.covers(day) for day in days], within)] = period.value
        return values

    @property
    def joined(self) -> bool:
        """Whether it comes from a table of its own."""
        return self.file is not None or bool(self.table.keys() & {"sheet", "where"})

    @property
    def headers(self) -> tuple[str | int, ...]:
        """The headers or positions that `column` gives."""
        return as_tuple(self.column)


def as_tuple(names: Names) -> tuple[str | int, ...]:
    """A setting that takes one name or several, as a tuple."""
    return names if isinstance(names, tuple) else () if names is None else (names,)


Columns = Mapping[str, ColumnSettings]
COLUMN_KEYS = tuple(key for key, field in ColumnSettings.model_fields.items() if field.description)
ENTRY_KEYS = (*COLUMN_KEYS, *TableSettings.model_fields, *TIME_COLUMNS)
WEATHER_KEYS = {
    "irradiance": ("performance_ratio",),
    "speed": ("cut_in", "rated_speed", "cut_out", "hub_height", "measured_height", "shear"),
}


def _entry(series: Series | None, entry: object, folder: Path) -> ColumnSettings:
    if not isinstance(entry, Mapping):
        first = entry[0] if isinstance(entry, list | tuple) and entry else entry
        if isinstance(first, Mapping):
            raise InputError(
                'a sum takes columns of one table, as in { file = "a.csv", column = ["x", "y"] }'
            )
        entry = {"column" if isinstance(first, str) else "values": entry}
    given: dict[str, Any] = dict(entry)
    for key in given:
        if key not in ENTRY_KEYS:
            raise InputError(unknown("key", key, ENTRY_KEYS))
    if series is None:  # a time column
        if set(given) - {"column", "ignore"} or isinstance(given.get("column"), list | tuple):
            raise InputError('give a header such as "Time", or { column = 1 }')
        return ColumnSettings.checked(given)
    allowed = {"cumulative": series.kind in ("load", "power", "availability")}
    for key in ("capacity", *WEATHER_KEYS["irradiance"], *WEATHER_KEYS["speed"]):
        allowed[key] = series.kind == "availability"
    for key in (key for key in sorted(given) if not allowed.get(key, True)):
        only = "capacity applies only to PV and wind, or another availability"
        raise InputError(only if key == "capacity" else f"takes no {key}")
    if "file" in given:
        given["file"] = os.fspath(file) if isinstance(file := given["file"], os.PathLike) else file
        given["path"] = path_in(folder, "file", given["file"])
    # Beside a file, "fill" and "drop" hold for all that is read from it. A column's "zero" is its own.
    own = given.get("gaps") == "zero" or not given.keys() & {"file", "sheet", "where"}
    keys = [key for key in TableSettings.model_fields if key in given and not (own and key == "gaps")]
    given["table"] = {key: given.pop(key) for key in keys}
    TableSettings().updated(given["table"])
    if times := {key: given.pop(key) for key in TIME_COLUMNS if key in given}:
        given["times"] = column_settings(times, series={})
    return ColumnSettings.checked(given)


def column_settings(
    entries: object, series: Mapping[str, Series], folder: Path = Path()
) -> dict[str, ColumnSettings]:
    """Validate `[columns]`, in which text is short for `column` and numbers are short for `values`."""
    if not isinstance(entries, Mapping):
        raise InputError(f"columns: should be a table of settings, not {entries!r}")
    columns, known = {}, with_actuals(series)
    for name, entry in entries.items():
        if name not in (*known, *TIME_COLUMNS):
            raise InputError(f"columns: {unknown('key', name, (*known, *TIME_COLUMNS))}")
        with errors_in(setting(name)):
            columns[name] = _entry(known.get(name), entry, folder)
    return columns
