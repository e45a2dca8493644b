"""The `[table]` and `[columns]` settings of a case file."""

import re
from collections.abc import Mapping
from datetime import timedelta, timezone, tzinfo
from numbers import Real
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import AfterValidator, Field, StrictInt, field_validator, model_validator

from ..errors import InputError, unknown
from ..plant import Number, Positive, Settings
from ..series import SERIES, TABLE_COLUMNS
from ..steps import HOURS

ACTUALS = tuple(f"actual_{name}" for name in SERIES)
VALUE_COLUMNS = tuple(TABLE_COLUMNS)
TIME_COLUMNS = ("timestamp", "date", "time", "year", "month", "day", "hour", "minute")
LONGEST_FILLED_HOURS = 6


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


class TableSettings(Settings):
    """How a profile table is laid out, and what to do about its faults. None means: tell from the file."""

    sheet: str | StrictInt | None = Field(
        default=None, description="a workbook's sheet, by name or counted from 1"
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
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description='"dmy", "mdy" or "ymd", for dates such as 01/02/2024'
    )
    time_zone: Annotated[str, AfterValidator(_zone)] | None = Field(
        default=None, description="the site's time zone: days and tariffs follow its clock"
    )
    stamp_zone: Annotated[str, AfterValidator(_zone)] | None = Field(
        default=None, description="the zone that the times are written in, if not the site's"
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


class ColumnSettings(Settings):
    """Where one of the profiles' columns comes from."""

    column: str | StrictInt | None = Field(
        default=None, description="its header, or its position counted from 1"
    )
    values: tuple[Number, ...] | None = Field(
        default=None, description="a constant, or 24 values from 00:00 on"
    )
    unit: str | None = Field(default=None, description="the unit, in place of the header's")
    scale: Number | None = Field(
        default=None, description="a factor on every value, such as an exchange rate"
    )
    capacity: Positive | None = Field(
        default=None, description="kW of the PV or wind plant whose output it holds"
    )
    ignore: bool = Field(default=False, description="read the table as if it lacked the column")

    @field_validator("values", mode="before")
    @classmethod
    def _listed(cls, values: object) -> object:
        if isinstance(values, np.ndarray):
            values = values.tolist()
        return [values] if isinstance(values, Real) else values

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if self.values is not None and len(self.values) not in (1, HOURS):
            raise ValueError(f"give one number or {HOURS}, not {len(self.values)}")
        if (self.values is not None) + (self.column is not None) + self.ignore > 1:
            raise ValueError("give only one of column, values and ignore")
        return self


Columns = Mapping[str, ColumnSettings]


def column_settings(entries: object) -> dict[str, ColumnSettings]:
    """Validate `[columns]`, in which text is short for `column` and numbers are short for `values`."""
    if not isinstance(entries, Mapping):
        raise InputError(f"columns: should be a table of settings, not {entries!r}")
    columns = {}
    for name, entry in entries.items():
        if name not in VALUE_COLUMNS + TIME_COLUMNS:
            raise InputError(f"columns: {unknown('key', name, VALUE_COLUMNS + TIME_COLUMNS)}")
        given: Mapping[str, Any] = (
            entry if isinstance(entry, Mapping) else {"column" if isinstance(entry, str) else "values": entry}
        )
        try:
            columns[name] = ColumnSettings().updated(given)
        except InputError as error:
            raise InputError(f"columns.{name}: {error}") from None
        if name in TIME_COLUMNS and set(given) - {"column", "ignore"}:
            raise InputError(f'columns.{name}: give a header such as "Time", or {{ column = 1 }}')
        if "capacity" in given and TABLE_COLUMNS[name].kind != "availability":
            raise InputError(f"columns.{name}: capacity applies only to PV and wind")
    return columns
