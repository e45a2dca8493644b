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
from pydantic import AfterValidator, Field, StrictBool, StrictInt, field_validator, model_validator

from ..errors import InputError, errors_in, unknown
from ..settings import Fraction, NonNegative, Number, Positive, Settings
from ..steps import HOURS, Floats
from ..text import path_in
from ..timeseries import Series, with_actuals
from .notes import setting

TIME_COLUMNS = (
    "timestamp",
    "date",
    "time",
    "year",
    "month",
    "day",
    "hour",
    "minute",
    "interval",
    "zone",
    "dst",
)
LONGEST_FILLED_HOURS = 6
Sheets = str | StrictInt | tuple[str | StrictInt, ...] | None


def zone_named(name: str) -> tzinfo:
    """A time zone from its name, such as `Asia/Shanghai`, or its offset, such as `UTC+8`."""
    try:
        if offset := re.fullmatch(r"(?:UTC|GMT)?\s*([+-])(\d\d?)(?::?(\d\d))?", name, re.IGNORECASE):
            span = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
            return timezone(span if offset[1] == "+" else -span)
        return ZoneInfo("UTC" if name.upper() in ("UTC", "GMT", "Z") else name)
    except (KeyError, ValueError, OSError):
        raise ValueError("should be a time zone such as 'Asia/Shanghai' or 'UTC+8'") from None


def _zone(name: str) -> str:
    zone_named(name)
    return name


def _encoding(name: str) -> str:
    try:
        b"a".decode(name, errors="ignore")
    except (LookupError, ValueError):
        raise ValueError("should be an encoding such as 'gbk' or 'cp1252'") from None
    return name


def _step(minutes: int) -> int:
    if minutes < 1 or 60 % minutes:
        raise ValueError("should divide an hour, as 15 and 30 do")
    return minutes


def _one_or_more(given: object, otherwise: str) -> object:
    parts = list(given) if isinstance(given, list | tuple) else [given]
    if given is not None and not (parts and all(type(part) in (str, int) for part in parts)):
        raise ValueError(otherwise)
    return given


class TableSettings(Settings):
    """How a profile table is laid out, and what to do about its faults. None means: tell from the file."""

    sheet: Sheets = Field(
        default=None, description="a workbook's sheet, by name or counted from 1; a list of them is one table"
    )
    encoding: Annotated[str, AfterValidator(_encoding)] | None = Field(
        default=None, description="of a text file that has no byte-order mark"
    )
    separator: Annotated[str, Field(pattern=r'^[^"\r\n]$')] | None = Field(
        default=None, description="the character between fields"
    )
    decimal: Literal[".", ","] | None = Field(default=None, description='the decimal mark, "." or ","')
    header_row: Annotated[StrictInt, Field(ge=0, le=10_000)] | None = Field(
        default=None, description="the row of column names; 0 if there is none"
    )
    where: dict[str, str | Number] | None = Field(
        default=None, description="reads only the rows that have these labels, by the header above each"
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description='"dmy", "mdy" or "ymd", for dates such as 01/02/2024'
    )
    time_zone: Annotated[str, AfterValidator(_zone)] | None = Field(
        default=None, description="the site's time zone: days and tariffs follow its clock"
    )
    stamp_zone: Annotated[str, AfterValidator(_zone)] | None = Field(
        default=None, description="the zone that the times are written in, if not the site's"
    )
    daylight_saving: StrictBool | None = Field(
        default=None, description="whether the times follow their zone's changes of clock"
    )
    typical_year: StrictBool | None = Field(
        default=None, description="whether the dates stand for the same days of any year"
    )
    stamps: Literal["start", "end"] | None = Field(
        default=None, description='whether a time marks the "start" or the "end" of its interval'
    )
    step_minutes: Annotated[StrictInt, AfterValidator(_step)] | None = Field(
        default=None, description="minutes from one row to the next"
    )
    gaps: Literal["error", "fill", "drop"] = Field(
        default="error",
        description=f'"fill" interpolates up to {LONGEST_FILLED_HOURS} hours and drops days with longer '
        'gaps; "drop" drops every day with a gap',
    )
    duplicates: Literal["error", "mean", "first", "last"] = Field(
        default="error",
        description='for rows that differ at one time: their "mean", the "first" or the "last"',
    )
    out_of_range: Literal["error", "clip", "gap"] = Field(
        default="error",
        description='for negative loads and availability outside 0 to 1: "clip", or make a "gap"',
    )

    @field_validator("sheet", mode="before")
    @classmethod
    def _sheets(cls, sheet: object) -> object:
        return _one_or_more(sheet, "should be a sheet's name, its position counted from 1, or a list of them")

    @field_validator("where", mode="before")
    @classmethod
    def _labels(cls, where: object) -> object:
        labels = where.values() if isinstance(where, Mapping) else [None]
        if where is not None and not all(type(label) in (str, int, float) for label in labels):
            raise ValueError("should give one label for each header, as in { Node = 'North' }")
        return where


SITE_KEYS = ("time_zone", "gaps", "duplicates", "out_of_range")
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

    column: str | StrictInt | tuple[str | StrictInt, ...] | None = Field(
        default=None, description="its header, or its position counted from 1; a list of them is summed"
    )
    file: str | None = Field(
        default=None, description="another table, joined on time; keys of [table] beside it describe it"
    )
    values: tuple[Number, ...] | None = Field(
        default=None, description="a constant, or 24 values from 00:00 on"
    )
    periods: tuple[Period, ...] = Field(
        default=(),
        description='exceptions to values: [{ value = 2, months = [6], days = "weekdays", hours = [8, 20] }]',
    )
    unit: str | None = Field(default=None, description="the unit, in place of the header's")
    scale: Number | None = Field(
        default=None, description="a factor on every value, such as an exchange rate"
    )
    cumulative: bool | None = Field(default=None, description="true for a meter's running total")
    ignore: bool = Field(default=False, description="read the table as if it lacked the column")
    capacity: Positive | None = Field(
        default=None, description="kW of the PV or wind plant whose output it holds"
    )
    performance_ratio: Annotated[Positive, Field(le=1.5)] = Field(
        default=1.0, description="PV from irradiance: its output at 1,000 W/m2, as a share of capacity"
    )
    cut_in: NonNegative = Field(default=3.0, description="wind from speed: m/s at which output begins")
    rated_speed: Positive = Field(default=12.0, description="m/s at which it is full")
    cut_out: Positive = Field(default=25.0, description="m/s above which it stops")
    hub_height: Positive | None = Field(default=None, description="m; without it, the speed is the hub's")
    measured_height: Positive = Field(default=10.0, description="m at which the speed was measured")
    shear: Fraction = Field(default=1 / 7, description="the exponent of the speed's growth with height")
    # Where `file` is, and the keys of [table] and the time columns that stand beside it.
    path: Path | None = None
    table: dict[str, Any] = Field(default_factory=dict)
    times: dict[str, "ColumnSettings"] = Field(default_factory=dict)

    @field_validator("column", mode="before")
    @classmethod
    def _headers(cls, column: object) -> object:
        return _one_or_more(column, "should be a header, a position counted from 1, or a list of them")

    @field_validator("values", mode="before")
    @classmethod
    def _listed(cls, values: object) -> object:
        if isinstance(values, np.ndarray):
            values = values.tolist()
        return [values] if isinstance(values, Real) else values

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
            values[np.ix_([period.covers(day) for day in days], within)] = period.value
        return values

    @property
    def joined(self) -> bool:
        """Whether it comes from a table of its own."""
        return self.file is not None or bool(self.table.keys() & {"sheet", "where"})

    @property
    def headers(self) -> tuple[str | int, ...]:
        """The columns that are named."""
        return (
            self.column if isinstance(self.column, tuple) else () if self.column is None else (self.column,)
        )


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
    if wrong := [key for key in given if not allowed.get(key, True)]:
        raise InputError(
            "capacity applies only to PV and wind, or another availability"
            if "capacity" in wrong
            else f"takes no {wrong[0]}"
        )
    if "file" in given:
        given["file"] = os.fspath(file) if isinstance(file := given["file"], os.PathLike) else file
        given["path"] = path_in(folder, "file", given["file"])
    given["table"] = {key: given.pop(key) for key in TableSettings.model_fields if key in given}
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
