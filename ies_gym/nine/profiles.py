"""The nine-device plant's series, and the `Day` and `Profiles` that hold them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import TYPE_CHECKING, Self

import numpy as np

from ies_gym.data.errors import InputError, check_choice, check_whole
from ies_gym.data.steps import HOURS as HOURS
from ies_gym.data.steps import Floats as Floats
from ies_gym.data.steps import at_step, check_step, steps_per_day
from ies_gym.data.timeseries import Horizon, Series, Timeseries, with_actuals

if TYPE_CHECKING:
    from .plant import Plant

DECLARED = {
    series.name: replace(series, decimals={"load": 3, "availability": 4, "price": 5}[series.kind])
    for series in (
        Series("electricity_kw", "load", "kW", "the electric load"),
        Series("heat_kw", "load", "kW", "the heat load"),
        Series("cooling_kw", "load", "kW", "the cooling load"),
        Series("pv_pu", "availability", "pu", "PV output per kW of capacity"),
        Series("wind_pu", "availability", "pu", "wind output per kW of capacity"),
        Series("electricity_price", "price", "money/kWh", "the price of a purchase"),
        Series("gas_price", "price", "money/Nm3", "the price of gas", forecast=False),
        Series("sale_price", "price", "money/kWh", "the price of a sale", absent="electricity_price"),
        Series(
            "grid_emission_penalty",
            "price",
            "money/kWh",
            "the penalty (8) on a net purchase",
            forecast=False,
            absent="emission_penalty.grid",
        ),
    )
}
"""The paper's seven come first. The kernel's rows follow this order."""

COLUMNS = tuple(name for name, series in DECLARED.items() if series.absent is None)
"""The series of the paper's model."""
SERIES = tuple(name for name in COLUMNS if DECLARED[name].kind != "price")
"""What the paper's model forecasts, and may turn out otherwise."""
PRICES = tuple(name for name in COLUMNS if DECLARED[name].kind == "price")
"""The paper's prices, known a day ahead."""
ACTUALS = {series.actual: series for series in DECLARED.values() if series.forecast}
TABLE_COLUMNS = with_actuals(DECLARED)
"""Every column that profiles can hold, with its series."""
V0_COLUMNS = (*COLUMNS, *(DECLARED[name].actual for name in SERIES))
"""Those that `IESDispatch-v0` uses."""


CARRIERS = ("electricity", "heat", "cooling")
_MEASURED = tuple(DECLARED[name].actual for name in SERIES)


def _checked(values: Floats, what: str, shape: tuple[int, ...], names: Sequence[str]) -> Floats:
    """Return a read-only copy, or say where the first impossible value is. The last axis holds `names`."""
    array = np.array(values, dtype=np.float64, order="C")
    if array.shape != shape:
        raise InputError(f"{what} must have shape {shape}, not {array.shape}")
    series = [TABLE_COLUMNS[name] for name in names]
    good = (array >= [one.low for one in series]) & (array <= [one.high for one in series])
    if not good.all():
        index = tuple(np.argwhere(~good)[0])
        day = f"day {index[0] + 1}, " if array.ndim == 3 else ""
        step, wrong = "hour" if shape[-2] == HOURS else "step", series[index[-1]]
        raise InputError(
            f"{what}, {day}{step} {index[-2] + 1}: {names[index[-1]]} is {array[index]:g}, "
            f"but must lie between {wrong.low:g} and {wrong.high:g}"
        )
    array.flags.writeable = False
    return array


def _checked_column(values: Floats, what: str, shape: tuple[int, ...], name: str) -> Floats:
    return _checked(np.asarray(values)[..., None], what, (*shape, 1), [name])[..., 0]


@dataclass(frozen=True, eq=False)
class Day(Horizon):
    """What happens on a day, or on several in a row. `day["heat_kw"]` gives one series.

    Attributes:
        values: a row of `COLUMNS` for each step.
        more: the series beyond those, by name, such as `sale_price`.
    """

    values: Floats
    more: Mapping[str, Floats] = field(default_factory=dict)
    step_minutes: int = 60

    def __post_init__(self) -> None:
        per_day = steps_per_day(check_step(self.step_minutes))
        steps = per_day * max(1, len(np.atleast_1d(self.values)) // per_day)
        object.__setattr__(self, "values", _checked(self.values, "the day", (steps, len(COLUMNS)), COLUMNS))
        others = [name for name in DECLARED if name not in COLUMNS]
        more = {
            name: _checked_column(values, "the day", (steps,), check_choice("series", name, others))
            for name, values in self.more.items()
        }
        object.__setattr__(self, "more", more)

    @classmethod
    def of(cls, columns: Mapping[str, Floats], step_minutes: int = 60) -> Self:
        """Build from series by name."""
        more = {name: values for name, values in columns.items() if name not in COLUMNS}
        return cls(np.column_stack([columns[name] for name in COLUMNS]), more, step_minutes)

    def __getitem__(self, column: str) -> Floats:
        if column in COLUMNS:
            return self.values[:, COLUMNS.index(column)]
        stand_in = DECLARED[column].absent
        return self[stand_in] if column not in self.more and stand_in in DECLARED else self.more[column]

    @property
    def steps(self) -> int:
        return len(self.values)

    def held(self) -> dict[str, Floats]:
        return {name: self[name] for name in (*COLUMNS, *self.more)}

    def with_columns(self, columns: Mapping[str, Floats], steps: int | None = None) -> Self:
        return self.of(columns, self.step_minutes)

    def read_by(self, plant: "Plant") -> dict[str, Floats]:
        return self.columns(plant)

    def columns(self, plant: "Plant") -> dict[str, Floats]:
        """Every declared series, with its stand-in where the day lacks it."""
        return {
            name: self[name]
            if name in self.more or series.absent is None or series.absent in DECLARED
            else np.full(self.steps, attrgetter(series.absent)(plant))
            for name, series in DECLARED.items()
        }


@dataclass(frozen=True, eq=False)
class Profiles(Timeseries):
    """A run of days. `Profiles.of` builds one from columns by name, and `columns` gives them back.

    Attributes:
        forecast: hourly, of shape (days, 24, 5), in the order of `SERIES`.
        prices: shape (days, 24, 2), in the order of `PRICES`.
        actual: like `forecast`, or None where nothing was measured.
        dates: each day's ISO date, where the data has them.
        more: by name and of shape (days, steps), the columns beyond these, and the finer steps of any.
            Finer steps whose hourly means are no longer those above, as after `replace`, are dropped.
    """

    forecast: Floats
    prices: Floats
    actual: Floats | None = None
    dates: tuple[str, ...] | None = None
    more: Mapping[str, Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        days = len(self.forecast)
        if days == 0:
            raise InputError("the profiles hold no day")
        for block, names in (("forecast", SERIES), ("prices", PRICES), ("actual", SERIES)):
            if (values := getattr(self, block)) is not None or block != "actual":
                object.__setattr__(self, block, _checked(values, block, (days, HOURS, len(names)), names))
        if self.dates is not None and len(self.dates) != days:
            raise InputError(f"{len(self.dates)} dates were given for {days} days")
        hourly, more = self._hourly(), {}
        for name, given in self.more.items():
            check_choice("column", name, TABLE_COLUMNS)
            values = np.atleast_2d(given)
            steps = HOURS * max(1, values.shape[1] // HOURS)
            if name not in V0_COLUMNS or (
                name in hourly and steps > HOURS and _same_hours(values, hourly[name])
            ):
                more[name] = _checked_column(values, "the profiles", (days, steps), name)
        object.__setattr__(self, "more", more)

    @classmethod
    def of(cls, columns: Mapping[str, Floats], dates: tuple[str, ...] | None = None) -> Self:
        """Build from columns of shape (days, steps), each at its own step. A missing `actual_` column of
        the loads and weather is as forecast."""
        measured = any(name.startswith("actual_") for name in columns)
        as_forecast = {DECLARED[name].actual: columns[name] for name in SERIES if measured}
        columns = {**as_forecast, **columns}

        def block(names: Sequence[str]) -> Floats:
            return np.stack([at_step(name, columns[name], 60) for name in names], axis=-1)

        return cls(block(SERIES), block(PRICES), block(_MEASURED) if measured else None, dates, columns)

    def __len__(self) -> int:
        return len(self.forecast)

    def _hourly(self) -> dict[str, Floats]:
        blocks = (SERIES, self.forecast), (PRICES, self.prices), (_MEASURED, self.actual)
        return {
            name: block[..., index]
            for names, block in blocks
            if block is not None
            for index, name in enumerate(names)
        }

    def columns(self) -> dict[str, Floats]:
        """Every column that is held, at its finest step."""
        held = {**self._hourly(), **self.more}
        return {name: held[name] for name in TABLE_COLUMNS if name in held}

    def with_columns(self, columns: Mapping[str, Floats]) -> Self:
        return self.of(columns, self.dates)

    def with_dates(self, dates: Sequence[str]) -> Self:
        return replace(self, dates=tuple(dates))

    @property
    def measured(self) -> bool:
        return self.actual is not None

    def series(self, loads: str) -> Floats:
        """All days' hourly `"forecast"` or `"actual"` loads and weather."""
        self._sources(loads)
        return self.forecast if loads == "forecast" or self.actual is None else self.actual

    def day(self, number: int, loads: str = "forecast", *, days: int = 1, step_minutes: int = 60) -> Day:
        return Day.of(self._cut(number, loads, days, step_minutes), step_minutes)

    def horizon(self, columns: Mapping[str, Floats], step_minutes: int, steps: int, day: int) -> Day:
        return Day.of(columns, step_minutes)

    def plain(self) -> Timeseries:
        return Timeseries(self.columns(), self.dates)

    def select(self, numbers: Sequence[int]) -> Self:
        """These days alone, counted from 1, in the order given."""
        rows = [check_whole("day", number, 1, len(self)) - 1 for number in numbers]
        return type(self)(
            self.forecast[rows],
            self.prices[rows],
            None if self.actual is None else self.actual[rows],
            None if self.dates is None else tuple(self.dates[row] for row in rows),
            {name: values[rows] for name, values in self.more.items()},
        )

    def for_v0(self) -> Self:
        """The hourly columns of the paper's model alone."""
        if not self.more:
            return self
        # Beside real-time prices, `actual` may only repeat the forecast: v0 then has no measurement.
        real_time = any(name.startswith("actual_") and name not in V0_COLUMNS for name in self.more)
        repeats = real_time and np.array_equal(self.series("forecast"), np.asarray(self.actual))
        return replace(self, actual=None if repeats else self.actual, more={})


def _same_hours(finer: Floats, hourly: Floats) -> bool:
    means = finer.reshape(len(finer), HOURS, -1).mean(axis=2) if finer.shape[1] % HOURS == 0 else finer
    return means.shape == hourly.shape and np.allclose(means, hourly, rtol=1e-12, atol=1e-12)
