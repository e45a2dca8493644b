"""A case: a plant and the days that it must serve."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Self, TypeAlias

import numpy as np
from typing_extensions import TypeVar

from ies_gym._moved import names_from

from .errors import InputError, check_choice, check_whole, errors_in
from .hub import Hub
from .hub.shortfall import DefaultPrice, SlackPrice, pricing_days
from .kind import Kind, kind_of
from .settings import LARGEST_VALUE
from .splits import Splits, checked_splits, runs_of, split_days, split_names, unclaimed_days
from .steps import HOURS, Floats
from .timeseries import Horizon, Timeseries

if TYPE_CHECKING:
    from ies_gym.nine.plant import PerDevice, Plant
else:
    __getattr__, __dir__ = names_from(__name__)

LOADS = ("forecast", "actual", "sampled")
FORECASTS = ("persistence", "regression")

PlantT = TypeVar("PlantT", bound="Plant | Hub", default=Any)
ProfilesT = TypeVar("ProfilesT", bound=Timeseries, default=Any)
DayT = TypeVar("DayT", bound=Horizon, default=Any)


@dataclass(frozen=True, eq=False)
class Case(Generic[PlantT, ProfilesT, DayT]):
    """A plant with its profiles: a `Hub` with a `Timeseries`, or the nine-device `Plant` with `Profiles`.

    Attributes:
        name: what outputs call the case.
        forecast_error: the size of the errors that `loads="sampled"` draws. A hub's is a share by column.
        day_weights: each day's weight in (2); None gives equal weights that sum to 1.
        shortfall_price: money per kWh unserved or dumped, which on a hub may differ by carrier. None derives
            it: see `default_penalty_price`.
        provenance: shown beside the case's figures, for instance that its data is reconstructed.
        notes: what was assumed, converted, filled or dropped while reading.
        published_hour: the hour of the day before at which a day's forecasts and prices become known.
        forecast: how the forecasts that the table lacked were made: "persistence" or "regression".
        currency: the money of the case and its outputs.
        exchange_rate: CNY per unit of it.
        shift_from: the first day of the split `shift`, which runs to the end. The other splits lie before it.
        files: the case files and tables that it was read from, which no output may replace.
        splits: the case's own, each as ranges of day numbers or dates, in place of the usual pattern.
            Without `train`, the days that no other split claims are the training days.
        project_years: the years over which a plan's net present value is summed.
    """

    plant: PlantT
    profiles: ProfilesT = field(repr=False)
    name: str = "custom"
    forecast_error: Any = None
    day_weights: tuple[float, ...] | None = None
    shortfall_price: float | Mapping[str, float] | None = None
    provenance: str = ""
    notes: tuple[str, ...] = ()
    published_hour: int = HOURS
    forecast: str | None = None
    currency: str = "CNY"
    exchange_rate: float = 1.0
    shift_from: int | None = None
    files: tuple[Path, ...] = field(default=(), repr=False)
    splits: Splits | None = None
    project_years: int = 20

    def __post_init__(self) -> None:
        check_whole("published_hour", self.published_hour, 0, HOURS)
        check_whole("project_years", self.project_years, 1, 200)
        if self.forecast is not None:
            check_choice("forecast", self.forecast, FORECASTS)
        if self.shift_from is not None:
            check_whole("shift_from", self.shift_from, 2, len(self))
        if self.day_weights is not None:
            weights = np.asarray(self.day_weights, dtype=float)
            if weights.shape != (len(self),):
                raise InputError(f"day_weights: {weights.size} weights were given for {len(self)} days")
            if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.sum() > 0):
                raise InputError("day_weights: weights must be finite, not negative, and not all 0")
        if self.splits is not None:
            if self.shift_from is not None:
                raise InputError("shift_from cannot go with splits; state the split shift among them")
            with errors_in("splits"):
                object.__setattr__(
                    self, "splits", checked_splits(self.splits, len(self), self.profiles.dates)
                )
        stated = self.shortfall_price
        prices = (
            {f".{name}": one for name, one in stated.items()} if isinstance(stated, Mapping) else {"": stated}
        )
        for carrier, price in prices.items() if stated is not None else ():
            if (
                isinstance(price, bool)
                or not isinstance(price, Real)
                or not 0 < float(price) <= LARGEST_VALUE
            ):
                raise InputError(
                    f"shortfall_price{carrier}: should be a number greater than 0, not {price!r}"
                )
        self.kind.complete(self)

    def __len__(self) -> int:
        return len(self.profiles)

    def day(self, number: int, loads: str = "forecast", *, days: int = 1, step_minutes: int = 60) -> DayT:
        """`days` days from one, counted from 1, with their `"forecast"` or `"actual"` series."""
        return self.profiles.day(number, loads, days=days, step_minutes=step_minutes)  # type: ignore[return-value]

    def days(self, split: str | None = None) -> tuple[int, ...]:
        """The day numbers of `"train"`, `"validation"`, `"test"`, `"shift"` or, by default, all days."""
        return split_days(len(self), split, self.shift_from, self.splits)

    def first_days(
        self, days: int, split: str | None = None, *, overlapping: bool = False
    ) -> tuple[int, ...]:
        """Where consecutive episodes of `days` days begin or, if `overlapping`, where any can.

        An episode lies within the split, and spans no jump in the dates.
        """
        runs = runs_of(self.days(split), self.profiles.dates)
        if check_whole("days", days, 1) > (longest := max(map(len, runs))):
            where = "the case" if split in (None, "all") else f"the {split} split"
            raise InputError(f"an episode of {days} days is too long: {where} has at most {longest} in a row")
        return tuple(
            day for run in runs for day in run[: max(len(run) - days + 1, 0) : 1 if overlapping else days]
        )

    def episode_days(self, days: int, split: str | None) -> int:
        """`days`, or as many as the split has in a row, if that is fewer."""
        return min(days, max(map(len, runs_of(self.days(split), self.profiles.dates))))

    @property
    def split_names(self) -> tuple[str, ...]:
        """The splits that the case has. If there are any, "train" is the first."""
        return split_names(len(self), self.shift_from, self.splits)

    @property
    def has_splits(self) -> bool:
        """Whether the case holds days out, by its own splits or by being long enough for the usual ones."""
        return bool(self.split_names)

    @cached_property
    def training_days(self) -> tuple[int, ...]:
        """The days to learn from: all in a case without splits, and none where every day is held out."""
        if self.splits is not None and "train" not in self.splits:
            return unclaimed_days(len(self), self.splits)
        return self.days("train" if self.has_splits else None)

    @property
    def kind(self) -> Kind:
        """The adapter through which the library handles its plant. It is internal."""
        return kind_of(self.plant)

    @property
    def format_version(self) -> int:
        """The oldest version of the case file that holds it."""
        return max(self.kind.format_version(self), 4 if self.project_years != Case.project_years else 1)

    @property
    def is_hub(self) -> bool:
        """Whether its plant is a `Hub`, and not the nine-device `Plant`."""
        return isinstance(self.plant, Hub)

    @cached_property
    def hub(self) -> Hub:
        """Its plant as a hub, without the cost of translating its profiles."""
        return self.kind.hub(self.plant)

    def as_hub(self) -> "HubCase":
        """The case with its plant as a hub. Its optimum is the same wherever the loads can be served."""
        return self.kind.as_hub(self)

    @property
    def v1_columns(self) -> list[str]:
        """The nine-device plant's columns that `IESDispatch-v0` ignores."""
        return self.kind.v1_columns(self)

    @property
    def needs_v1(self) -> bool:
        """Whether the case holds anything, other than finer steps, that `IESDispatch-v0` cannot run."""
        return self.kind.needs_v1(self)

    def for_v0(self) -> Self:
        """The case as `IESDispatch-v0` runs it: hourly, and without the columns that it ignores."""
        return self.kind.for_v0(self)  # type: ignore[return-value]

    @property
    def weights(self) -> Floats:
        """Each day's weight in (2)."""
        if self.day_weights is None:
            return np.full(len(self), 1 / len(self))
        return np.array(self.day_weights, dtype=float)

    @property
    def penalty_price(self) -> float:
        """Money per kWh of shortfall: `shortfall_price`, or its default. Of several, the highest."""
        return self.kind.penalty_price(self)

    @property
    def excess_price(self) -> float:
        """Money per kWh that is missing beyond the whole load, as when a store charges from nothing.

        A low `shortfall_price` lets load be shed. It must not make slack a cheap source of energy.
        """
        return max(self.penalty_price, self.default_penalty_price)

    @cached_property
    def _pricing_days(self) -> tuple[Any, float]:
        if not (self.has_splits and self.training_days):
            return self.profiles, 0.0
        return pricing_days(self.profiles, self.training_days, self.forecast is not None)

    @cached_property
    def default_penalty_price(self) -> float:
        """20 times the dearest kWh of the training days. For the nine-device plant it is at least 50 CNY."""
        profiles, least = self._pricing_days
        return max(least, self.kind.default_price(self, profiles))

    @cached_property
    def slack_prices(self) -> dict[str, SlackPrice]:
        """What an open balance costs, for each carrier whose balance may be open."""
        return self.kind.slack_prices(self, self._pricing_days[0])

    @cached_property
    def required_carriers(self) -> tuple[str, ...]:
        """The carriers without a stated `shortfall_price`. The optimum serves them as far as it can."""
        stated = self.shortfall_price
        if isinstance(stated, Mapping):
            return tuple(carrier for carrier in self.slack_prices if carrier not in stated)
        return tuple(self.slack_prices) if stated is None or isinstance(stated, DefaultPrice) else ()

    def with_capacities(self, capacities: "Mapping[str, float] | PerDevice | None") -> Self:
        """Return the case with some capacities replaced."""
        plant: Any = self.plant
        return self if capacities is None else replace(self, plant=plant.with_capacities(capacities))

    def digest(self) -> str:
        """A SHA-256 of all that affects a result. Names, notes and file layout do not enter it."""
        # What release 0.1 lacked enters only where it is set, so that its digests stand.
        later = {
            name: getattr(self, name)
            for name in ("published_hour", "forecast", "currency", "shift_from", "splits", "project_years")
            if getattr(self, name) != getattr(Case, name)
        }
        text, arrays = self.kind.digest_parts(self, later)
        return hashlib.sha256(b"".join([text.encode(), *(array.tobytes() for array in arrays)])).hexdigest()


HubCase: TypeAlias = Case[Hub, Timeseries, Horizon]


def with_derived_price(case: Case) -> Case:
    """The case without a shortfall price that it would derive anyway. No dispatch tells the two apart."""
    return replace(case, shortfall_price=None) if case.shortfall_price == case.default_penalty_price else case
