"""Time series: what kind of quantity a series is, one episode's values, and all of a case's days."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from ies_gym._moved import names_from

from .errors import InputError, check_choice, check_whole, unknown
from .settings import LARGEST_VALUE
from .steps import HOURS, Floats, at_step, check_step, steps_per_day

if not TYPE_CHECKING:
    __getattr__, __dir__ = names_from(__name__)

Kind = Literal["availability", "load", "power", "ratio", "price", "signal"]
"""A `power` is in kW and is no load, such as a market's limit. The kinds with narrower ranges come first."""


@dataclass(frozen=True)
class Series:
    """A quantity that has a value in every step.

    Attributes:
        unit: with `money` for the case's currency.
        forecast: whether it may turn out otherwise, in a column `actual_<name>`.
        absent: for a series that only `IESDispatch-v1` knows, what stands in for it: another series, or
            a key of the plant.
        decimals: to which a made forecast is rounded. By default it keeps seven figures, whatever its size.
    """

    name: str
    kind: Kind
    unit: str
    meaning: str
    forecast: bool = True
    absent: str | None = None
    decimals: int | None = None

    @property
    def published(self) -> bool:
        """Whether a plain column is known beforehand, as a price is, so that no forecast is made of it."""
        return self.kind in ("price", "power", "signal")

    @property
    def low(self) -> float:
        return -LARGEST_VALUE if self.kind in ("price", "signal") else 0.0

    @property
    def high(self) -> float:
        return 1.0 if self.kind == "availability" else LARGEST_VALUE

    @property
    def actual(self) -> str:
        """The column of what happened."""
        return f"actual_{self.name}"


def with_actuals(series: Mapping[str, Series]) -> dict[str, Series]:
    """Every column that profiles can hold, plain and `actual_`, with its series."""
    return {**series, **{one.actual: one for one in series.values() if one.forecast}}


def _frozen(name: str, values: ArrayLike) -> Floats:
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"the column {name!r} must hold numbers: {error}") from None
    if not np.isfinite(array).all():
        place = ", ".join(str(index + 1) for index in np.argwhere(~np.isfinite(array))[0])
        raise InputError(f"the column {name!r} is not a finite number at place {place}")
    array.flags.writeable = False
    return array


class Horizon:
    """What happens on a day, or on several in a row. `horizon["heat_kw"]` gives one series.

    Args:
        columns: a value for each step, by name.
        steps: their number, which need only be given where there is no column.
        date: the ISO date of its first day, which only a market that bills by the month needs.
    """

    step_minutes: int
    date: str | None = None

    def __init__(
        self,
        columns: Mapping[str, ArrayLike],
        step_minutes: int = 60,
        steps: int | None = None,
        date: str | None = None,
    ) -> None:
        self.date = date
        self.step_minutes, per_day = step_minutes, steps_per_day(check_step(step_minutes))
        self._columns = {name: _frozen(name, values) for name, values in columns.items()}
        self._steps = next((values.size for values in self._columns.values()), steps or per_day)
        for name, values in self._columns.items():
            if values.shape != (self._steps,) or self._steps % per_day or not self._steps:
                raise InputError(
                    f"the column {name!r} has shape {values.shape}, but all must hold the same whole days "
                    f"of {per_day} steps"
                )

    def __getitem__(self, column: str) -> Floats:
        return self._columns[column]

    @property
    def steps(self) -> int:
        return self._steps

    @property
    def dt(self) -> float:
        """A step's length in hours."""
        return self.step_minutes / 60

    def held(self) -> dict[str, Floats]:
        """The series that it holds."""
        return dict(self._columns)

    def read_by(self, plant: Any) -> dict[str, Floats]:
        """`columns`, unchecked, of a horizon that came from the plant's own case."""
        return self.held()

    def columns(self, plant: Any) -> dict[str, Floats]:
        """Every series that a plant reads, each within its range."""
        for name, series in (read := plant.series).items():
            values = self.each_step(name)
            if not series.low <= values.min() <= values.max() <= series.high:
                raise InputError(
                    f"{series.meaning}: {name} must lie between {series.low:g} and {series.high:g}"
                )
        return {name: self[name] for name in read}

    def each_step(self, value: float | str) -> Floats:
        """A number, or the column of that name, in each step."""
        if not isinstance(value, str):
            return np.full(self.steps, float(value))
        try:
            return self[value]
        except KeyError:
            raise InputError(f"the horizon has an {unknown('column', value, self.held())}") from None

    def with_columns(self, columns: Mapping[str, Floats], steps: int | None = None) -> Self:
        """A horizon of the same kind and step that holds these series."""
        return type(self)(columns, self.step_minutes, steps or self.steps, self.date)


class Timeseries:
    """A run of days. A column `actual_<name>` holds what happened where `<name>` was forecast.

    Args:
        columns: by name, an array of shape (days, steps), each at its own step, or a flat one of hours.
        dates: each day's ISO date, where the data has them.
        days: their number, which need only be given where there is no column and no date.
    """

    dates: tuple[str, ...] | None

    def __init__(
        self, columns: Mapping[str, ArrayLike], dates: Sequence[str] | None = None, days: int = 1
    ) -> None:
        self._columns, self.dates = {}, None if dates is None else tuple(dates)
        for name, given in columns.items():
            values = _frozen(name, given)
            if values.ndim == 1 and not values.size % HOURS:
                values = values.reshape(-1, HOURS)
            if values.ndim != 2 or not values.size or values.shape[1] % HOURS:
                raise InputError(
                    f"the column {name!r} must hold whole days, not an array of shape {values.shape}"
                )
            self._columns[name] = values
        lengths = {name: len(values) for name, values in self._columns.items()}
        lengths |= {} if self.dates is None else {"dates": len(self.dates)}
        if len(set(lengths.values())) > 1:
            raise InputError(f"all columns and the dates must have as many days, not {lengths}")
        self._days = check_whole("the number of days", next(iter(lengths.values()), days), 1)

    def __len__(self) -> int:
        return self._days

    def columns(self) -> dict[str, Floats]:
        """Every column that is held, at its finest step."""
        return dict(self._columns)

    def with_columns(self, columns: Mapping[str, Floats]) -> Self:
        """Profiles of the same kind and days that hold these columns."""
        return type(self)(columns, self.dates, len(self))

    def with_dates(self, dates: Sequence[str]) -> Self:
        """The same columns on these ISO dates."""
        return type(self)(self._columns, dates)

    @property
    def measured(self) -> bool:
        """Whether anything is known to have turned out otherwise than forecast."""
        return any(name.startswith("actual_") for name in self.columns())

    def _sources(self, loads: str) -> dict[str, str]:
        """For each series, the column that holds its `"forecast"` or `"actual"` values."""
        if check_choice("loads", loads, ("forecast", "actual")) == "actual" and not self.measured:
            raise InputError(
                "loads='actual' needs measured values, and the profiles have no actual_ column; "
                "add one, or use loads 'forecast' or 'sampled'"
            )
        held = self.columns()
        names = dict.fromkeys(name.removeprefix("actual_") for name in held)
        sources = {
            name: f"actual_{name}" if loads == "actual" and f"actual_{name}" in held else name
            for name in names
        }
        return {name: source for name, source in sources.items() if source in held}

    def _cut(self, number: int, loads: str, days: int, step_minutes: int) -> dict[str, Floats]:
        first = check_whole("day", number, 1, len(self)) - 1
        if first + check_whole("days", days, 1) > len(self):
            raise InputError(f"{days} days from day {number} end after the last day, {len(self)}")
        check_step(step_minutes)
        held = self.columns()
        return {
            name: at_step(source, held[source][first : first + days], step_minutes).ravel()
            for name, source in self._sources(loads).items()
        }

    def day(self, number: int, loads: str = "forecast", *, days: int = 1, step_minutes: int = 60) -> Horizon:
        """`days` days from one, counted from 1, with their `"forecast"` or `"actual"` series."""
        columns = self._cut(number, loads, days, step_minutes)
        return self.horizon(columns, step_minutes, days * steps_per_day(step_minutes), number)

    def horizon(self, columns: Mapping[str, Floats], step_minutes: int, steps: int, day: int) -> Horizon:
        """A horizon of the kind that `day` gives, which holds these series from that day on."""
        return Horizon(columns, step_minutes, steps, self.date_of(day))

    def date_of(self, day: int) -> str | None:
        """The ISO date of a day that is counted from 1, where the data has dates."""
        return self.dates[day - 1] if self.dates else None

    def plain(self) -> "Timeseries":
        """The same columns as a plain `Timeseries`, which may hold any."""
        return self

    def select(self, numbers: Sequence[int]) -> Self:
        """These days alone, counted from 1, in the order given."""
        rows = [check_whole("day", number, 1, len(self)) - 1 for number in numbers]
        dates = None if self.dates is None else [self.dates[row] for row in rows]
        return type(self)({name: values[rows] for name, values in self._columns.items()}, dates, len(rows))

    def aligned(self, values: Sequence[float | str], loads: str = "forecast") -> list[Floats]:
        """Numbers or series as arrays of one shape, (days, steps), at the finest of their steps."""
        held, sources = self.columns(), self._sources(loads)
        return same_steps(
            [held[sources[one]] if isinstance(one, str) else np.full((len(self), 1), one) for one in values]
        )

    @cached_property
    def _extremes(self) -> dict[str, tuple[float, float, float]]:
        """For each series, forecast or actual: the lowest value, the highest, and the least one above 0."""
        together: dict[str, list[Floats]] = {}
        for name, values in self.columns().items():
            together.setdefault(name.removeprefix("actual_"), []).append(values.ravel())
        joined = {name: np.concatenate(arrays) for name, arrays in together.items()}
        return {
            name: (float(one.min()), float(one.max()), float(one[one > 0].min()) if one.max() > 0 else 0.0)
            for name, one in joined.items()
        }

    def span(self, value: float | str) -> tuple[float, float]:
        """The lowest and highest that a number or a series ever is, forecast or actual."""
        return self._extremes[value][:2] if isinstance(value, str) else (value, value)

    def largest(self, value: float | str) -> float:
        """The largest size that it ever has."""
        return max(map(abs, self.span(value)))

    def smallest(self, value: float | str) -> float:
        """Its least value above 0, or 0 if it has none."""
        return self._extremes[value][2] if isinstance(value, str) else value

    def fitted_to(self, series: Mapping[str, Series]) -> Self:
        """The columns of these series alone, in their order. Each must be there, and within its range."""
        held = self.columns()
        for name, one in series.items():
            if name not in held:
                raise InputError(f"{one.meaning}: {unknown('column', name, held)}")
            if one.low <= self.span(name)[0] and self.span(name)[1] <= one.high:
                continue
            for column in (column for column in (name, one.actual) if column in held):
                for day, step in np.argwhere((held[column] < one.low) | (held[column] > one.high)):
                    raise InputError(
                        f"{one.meaning}: {column} is {held[column][day, step]:g} on day {day + 1}, step "
                        f"{step + 1}, but must lie between {one.low:g} and {one.high:g}"
                    )
        kept = {name: held[name] for name in with_actuals(series) if name in held}
        return self if list(kept) == list(held) else self.with_columns(kept)


def same_steps(columns: Sequence[Floats]) -> list[Floats]:
    """Columns of shape (days, steps), each held constant over the finest of their steps."""
    steps = math.lcm(*(values.shape[1] for values in columns))
    return [values.repeat(steps // values.shape[1], axis=1) for values in columns]
