"""A case: a plant and the days that it must serve."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any, Generic, Self, TypeAlias

import numpy as np
from typing_extensions import TypeVar

from ies_gym.nine import plant as nine
from ies_gym.nine.plant import ForecastError as ForecastError
from ies_gym.nine.plant import PerDevice, Plant
from ies_gym.nine.profiles import CARRIERS, V0_COLUMNS, Day, Profiles
from ies_gym.nine.translation import as_hub, hub_profiles

from .errors import InputError, check_choice, check_whole, errors_in
from .hub import Hub
from .hub import shortfall as slack
from .hub.checks import check_trade
from .hub.hub import sampled_shares
from .hub.primitives import lower
from .hub.shortfall import DefaultPrice, SlackPrice, pricing_days
from .settings import LARGEST_VALUE
from .splits import Splits, checked_splits, runs_of, split_days, split_names, unclaimed_days
from .steps import HOURS, Floats
from .timeseries import Horizon, Timeseries

LOADS = ("forecast", "actual", "sampled")
FORECASTS = ("persistence", "regression")

PlantT = TypeVar("PlantT", bound=Plant | Hub, default=Any)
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

    def __post_init__(self) -> None:
        check_whole("published_hour", self.published_hour, 0, HOURS)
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
        if isinstance(self.plant, Hub):
            self._complete_hub(self.plant)
        elif isinstance(stated, Mapping):
            raise InputError("shortfall_price: only a hub has one for each carrier; give one number")
        elif self.forecast_error is None:
            object.__setattr__(self, "forecast_error", ForecastError())

    def _complete_hub(self, hub: Hub) -> None:
        profiles: Timeseries = self.profiles
        if isinstance(profiles, Profiles):
            profiles = Timeseries(profiles.columns(), profiles.dates)
        object.__setattr__(self, "profiles", profiles.fitted_to(hub.series))
        object.__setattr__(self, "forecast_error", sampled_shares(hub, self.forecast_error or {}))
        hub.check_closing(len(self) * HOURS, 1.0)
        stated = {name: one for name, one in self.slack_prices.items() if name not in self.required_carriers}
        check_trade(lower(hub), self.profiles, stated)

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
    def is_hub(self) -> bool:
        """Whether its plant is a `Hub`, and not the nine-device `Plant`."""
        return isinstance(self.plant, Hub)

    @cached_property
    def hub(self) -> Hub:
        """Its plant as a hub, without the cost of translating its profiles."""
        return self.plant if isinstance(self.plant, Hub) else as_hub(self.plant)

    def as_hub(self) -> "HubCase":
        """The case with its plant as a hub. Its optimum is the same wherever the loads can be served."""
        if isinstance(self.plant, Hub):
            return self  # type: ignore[return-value]
        case: Any = self
        hub: HubCase = replace(
            case,
            plant=as_hub(case.plant),
            profiles=hub_profiles(case.plant, case.profiles),
            forecast_error=case.forecast_error.by_column(),
            shortfall_price=self.shortfall_price or DefaultPrice(self.penalty_price),
        )
        return hub

    @property
    def v1_columns(self) -> list[str]:
        """The nine-device plant's columns that `IESDispatch-v0` ignores."""
        more = self.profiles.more if isinstance(self.profiles, Profiles) else ()
        return [name for name in more if name not in V0_COLUMNS]

    @property
    def needs_v1(self) -> bool:
        """Whether the case holds anything, other than finer steps, that `IESDispatch-v0` cannot run."""
        timing = self.published_hour != HOURS or self.forecast == "regression"
        return not isinstance(self.plant, Plant) or bool(self.plant.v1_keys() or self.v1_columns or timing)

    def for_v0(self) -> Self:
        """The case as `IESDispatch-v0` runs it: hourly, and without the columns that it ignores."""
        if not (isinstance(self.plant, Plant) and isinstance(self.profiles, Profiles)):
            raise InputError(f"case {self.name!r} is a hub: use IESHub-v0 in place of IESDispatch-v0")
        if keys := self.plant.v1_keys():
            raise InputError(
                f"case {self.name!r} sets {', '.join(keys)}, which the paper's model lacks: "
                "use IESDispatch-v1 in place of IESDispatch-v0"
            )
        if not (self.profiles.more or self.needs_v1):
            return self
        return replace(self, profiles=self.profiles.for_v0(), published_hour=HOURS, forecast=None)

    @property
    def weights(self) -> Floats:
        """Each day's weight in (2)."""
        if self.day_weights is None:
            return np.full(len(self), 1 / len(self))
        return np.array(self.day_weights, dtype=float)

    @property
    def penalty_price(self) -> float:
        """Money per kWh of shortfall: `shortfall_price`, or its default. Of several, the highest."""
        if self.is_hub or isinstance(self.shortfall_price, Mapping):
            return max((price.shortfall for price in self.slack_prices.values()), default=1.0)
        return self.default_penalty_price if self.shortfall_price is None else self.shortfall_price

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
        if isinstance(self.plant, Hub):
            return max(least, slack.default_price(self.plant, profiles))
        return max(least, nine.default_price(self.plant, profiles, self.exchange_rate))

    @cached_property
    def slack_prices(self) -> dict[str, SlackPrice]:
        """What an open balance costs, for each carrier whose balance may be open."""
        if isinstance(self.plant, Hub):
            return slack.slack_prices(
                self.plant, self._pricing_days[0], self.shortfall_price, self.default_penalty_price
            )
        return dict.fromkeys(CARRIERS, SlackPrice(self.penalty_price, self.excess_price))

    @cached_property
    def required_carriers(self) -> tuple[str, ...]:
        """Those without a stated `shortfall_price`. The optimum serves them as far as the plant can."""
        stated = self.shortfall_price
        if isinstance(stated, Mapping):
            return tuple(carrier for carrier in self.slack_prices if carrier not in stated)
        return tuple(self.slack_prices) if stated is None or isinstance(stated, DefaultPrice) else ()

    def with_capacities(self, capacities: Mapping[str, float] | PerDevice | None) -> Self:
        """Return the case with some capacities replaced."""
        plant: Any = self.plant
        return self if capacities is None else replace(self, plant=plant.with_capacities(capacities))

    def digest(self) -> str:
        """A SHA-256 of all that affects a result. Names, notes and file layout do not enter it."""
        # What release 0.1 lacked enters only where it is set, so that its digests stand.
        later = {
            name: getattr(self, name)
            for name in ("published_hour", "forecast", "currency", "shift_from", "splits")
            if getattr(self, name) != getattr(Case, name)
        }
        profiles = self.profiles
        if not isinstance(profiles, Profiles):
            # The order of the parts enters, as actions and sampled errors follow it.
            columns, stated = profiles.columns(), self.shortfall_price
            price = sorted(stated.items()) if isinstance(stated, Mapping) else stated and float(stated)
            shapes = {name: values.shape for name, values in columns.items()}
            text = json.dumps([self.plant.lean_dump(), self.forecast_error, price, later, shapes])
            # Single precision, so that the last bit of a unit conversion does not make another case.
            arrays = [(values + 0.0).astype("<f4") for values in (*columns.values(), self.weights)]
        else:
            # Stored digests hold the default price that all the days give, held out or not.
            derived = nine.default_price(self.plant, profiles, self.exchange_rate)  # type: ignore[arg-type]
            settings = [
                self.plant.lean_dump(),
                self.forecast_error.model_dump(),
                self.shortfall_price or derived,
            ]
            if self.shortfall_price == derived:
                later["shortfall_is_a_cost"] = True  # planning tells a set price from the same one derived
            more = dict(sorted(profiles.more.items()))
            later |= {name: values.shape for name, values in more.items()}
            text = json.dumps(settings + [later] * bool(later), sort_keys=True)
            blocks = profiles.forecast, profiles.prices, profiles.actual, self.weights, *more.values()
            arrays = [(block.round(6) + 0.0).astype("<f8") for block in blocks if block is not None]
        return hashlib.sha256(b"".join([text.encode(), *(array.tobytes() for array in arrays)])).hexdigest()


HubCase: TypeAlias = Case[Hub, Timeseries, Horizon]
NineCase: TypeAlias = Case[Plant, Profiles, Day]
