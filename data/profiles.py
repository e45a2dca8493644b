"""Hourly loads, weather and prices, held as whole days."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from .errors import InputError, check_choice, check_whole
from .plant import LARGEST_VALUE

Floats = NDArray[np.float64]

HOURS = 24
CARRIERS = ("electricity", "heat", "cooling")
SERIES = ("electricity_kw", "heat_kw", "cooling_kw", "pv_pu", "wind_pu")
"""What is forecast, and may turn out otherwise."""
PRICES = ("electricity_price", "gas_price")
"""CNY per kWh and per Nm3, known a day ahead."""
COLUMNS = SERIES + PRICES

_LOWEST = np.array([0, 0, 0, 0, 0, -LARGEST_VALUE, -LARGEST_VALUE])
_HIGHEST = np.array([LARGEST_VALUE] * 3 + [1, 1] + [LARGEST_VALUE] * 2)


def _checked(values: Floats, what: str, shape: tuple[int, ...], first_column: int = 0) -> Floats:
    """Return a read-only copy, or say where the first impossible value is."""
    array = np.array(values, dtype=np.float64, order="C")
    if array.shape != shape:
        raise InputError(f"{what} must have shape {shape}, not {array.shape}")
    columns = slice(first_column, first_column + shape[-1])
    good = (array >= _LOWEST[columns]) & (array <= _HIGHEST[columns])
    if not good.all():
        index = tuple(np.argwhere(~good)[0])
        column = first_column + index[-1]
        day = f"day {index[0] + 1}, " if array.ndim == 3 else ""
        raise InputError(
            f"{what}, {day}hour {index[-2] + 1}: {COLUMNS[column]} is {array[index]:g}, "
            f"but must lie between {_LOWEST[column]:g} and {_HIGHEST[column]:g}"
        )
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False)
class Day:
    """What happens on one day: 24 rows of `COLUMNS`. `day["heat_kw"]` gives one column."""

    values: Floats

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", _checked(self.values, "the day", (HOURS, len(COLUMNS))))

    def __getitem__(self, column: str) -> Floats:
        return self.values[:, COLUMNS.index(column)]


@dataclass(frozen=True, eq=False)
class Profiles:
    """A run of days.

    Attributes:
        forecast: shape (days, 24, 5), in the order of `SERIES`.
        prices: shape (days, 24, 2), in the order of `PRICES`.
        actual: like `forecast`, or None where nothing was measured.
        dates: each day's ISO date, where the data has them.
    """

    forecast: Floats
    prices: Floats
    actual: Floats | None = None
    dates: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        days = len(self.forecast)
        if days == 0:
            raise InputError("the profiles hold no day")
        shape = (days, HOURS, len(SERIES))
        object.__setattr__(self, "forecast", _checked(self.forecast, "forecast", shape))
        prices = _checked(self.prices, "prices", (days, HOURS, len(PRICES)), len(SERIES))
        object.__setattr__(self, "prices", prices)
        if self.actual is not None:
            object.__setattr__(self, "actual", _checked(self.actual, "actual", shape))
        if self.dates is not None and len(self.dates) != days:
            raise InputError(f"{len(self.dates)} dates were given for {days} days")

    def __len__(self) -> int:
        return len(self.forecast)

    def series(self, loads: str) -> Floats:
        """All days' `"forecast"` or `"actual"` series."""
        if check_choice("loads", loads, ("forecast", "actual")) == "forecast":
            return self.forecast
        if self.actual is None:
            raise InputError(
                "loads='actual' needs measured values, and the profiles have no actual_ column; "
                "add one, or use loads 'forecast' or 'sampled'"
            )
        return self.actual

    def day(self, number: int, loads: str = "forecast") -> Day:
        """One day, counted from 1, with its `"forecast"` or `"actual"` series."""
        index = check_whole("day", number, 1, len(self)) - 1
        return Day(np.concatenate([self.series(loads)[index], self.prices[index]], axis=1))

    def select(self, numbers: Sequence[int]) -> Self:
        """These days alone, counted from 1, in the order given."""
        rows = [check_whole("day", number, 1, len(self)) - 1 for number in numbers]
        return type(self)(
            self.forecast[rows],
            self.prices[rows],
            None if self.actual is None else self.actual[rows],
            None if self.dates is None else tuple(self.dates[row] for row in rows),
        )
