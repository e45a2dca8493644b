"""The money that a chain of case files states, each amount in the currency of the file that set it."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, StrictInt, field_validator

from ies_gym.nine.plant import DEVICES, EmissionPenalty, Plant
from ies_gym.nine.profiles import DECLARED, TABLE_COLUMNS

from .case import Case, ForecastError
from .errors import InputError, errors_in, unknown
from .hub.hub import SECTIONS, Hub
from .hub.parts import HUB_VERSION
from .reader.money import HOME, IN_CNY, Money
from .reader.notes import Notes
from .reader.settings import TIME_COLUMNS, Columns, TableSettings, column_settings
from .settings import NonNegative, Positive, Settings
from .steps import Floats
from .text import MEGABYTE, decode, read_bytes
from .timeseries import Series, with_actuals

PLANT_MONEY = (
    *((section, device) for section in ("om_cost", "capital_cost") for device in DEVICES),
    *(("emission_penalty", key) for key in EmissionPenalty.model_fields),
    ("chp", "start_cost"),
)
"""Each section and key of the plant that holds money."""


@dataclass(frozen=True)
class Currencies:
    """The money in which each amount was stated. Converting only at the end never converts one twice.

    Attributes:
        case: that of the latest file.
        plant: by section and key of `PLANT_MONEY`.
        profiles: that of the prices, or None if the file that comes next names them.
        columns: that of each entry under `[columns]`.
    """

    case: Money = IN_CNY
    plant: Mapping[tuple[str, str], Money] = field(default_factory=lambda: dict.fromkeys(PLANT_MONEY, IN_CNY))
    shortfall_price: Money = IN_CNY
    profiles: Money | None = None
    columns: Mapping[str, Money] = field(default_factory=dict)

    @classmethod
    def all_in(cls, money: Money) -> Self:
        return cls(money, dict.fromkeys(PLANT_MONEY, money), money, money)

    def updated(self, money: Money, settings: Mapping[str, Any]) -> Self:
        """After one more file, which states these valid settings in `money`."""
        own = [(section, key) for section, key in PLANT_MONEY if key in dict(settings.get(section, {}))]
        return replace(
            self,
            case=money,
            plant={**self.plant, **dict.fromkeys(own, money)},
            shortfall_price=money if "shortfall_price" in settings else self.shortfall_price,
            profiles=self.profiles or money,
            columns={**self.columns, **dict.fromkeys(settings.get("columns", {}), money)},
        )

    def of_columns(self, names: Iterable[str]) -> dict[str, Money]:
        """The money in which a table or `[columns]` gives each of these columns."""
        return {name: self.columns.get(name, self.profiles or self.case) for name in names}

    def converted_plant(self, plant: Plant) -> Plant:
        changes: dict[str, dict[str, float]] = {}
        for (section, key), money in self.plant.items():
            if amount := getattr(getattr(plant, section), key):
                changes.setdefault(section, {})[key] = amount * money.worth(self.case, f"{section}.{key}")
        return plant.updated(changes)

    def converted_shortfall_price(self, price: float | None) -> float | None:
        return price and price * self.shortfall_price.worth(self.case, "shortfall_price")

    def converted_prices(
        self, columns: Mapping[str, Floats], series: Mapping[str, Series], replaced: Mapping[str, object]
    ) -> dict[str, Floats]:
        """Of columns that come from no table, the prices that are not `replaced` and were in other money."""
        stated = self.profiles or self.case
        return {
            name: columns[name] * stated.worth(self.case, name)
            for name, one in series.items()
            if name in columns and one.kind == "price" and stated.currency != self.case.currency
            if name not in replaced and one.name not in replaced
        }


if TYPE_CHECKING:
    from pandas import DataFrame

VERSION = 4
"""Version 2 marks what `IESDispatch-v1` brought, 3 a hub or a case's own splits, and 4 a hub's later keys."""
LARGEST_CASE_FILE = 5 * MEGABYTE


class Details(Settings):
    """The keys that describe a case as a whole."""

    name: str = Field(default="custom", description="what outputs call the case; by default, the file's name")
    provenance: str = Field(
        default="", description="shown beside the case's figures: where its data comes from"
    )
    day_weights: tuple[NonNegative, ...] | None = Field(
        default=None,
        description='each day\'s weight in planning (2), or "equal" for equal weights that sum to 1',
    )
    dates: tuple[date, ...] | None = Field(
        default=None, description="each day's date, for a table that has none"
    )
    shortfall_price: Positive | None = Field(
        default=None,
        description="money per kWh unserved or dumped; by default 20 times the dearest kWh, at least 50 CNY",
    )
    published_hour: StrictInt = Field(
        default=24,
        description="the hour of the day before at which a day's forecasts and prices become known",
    )
    forecast: Literal["persistence", "regression"] | None = Field(
        default=None, description='"persistence" or "regression": make the forecasts that the table lacks'
    )
    currency: str = Field(default=HOME, description='the money of the case and its outputs, such as "USD"')
    exchange_rate: Positive = Field(
        default=1.0, description="CNY per unit of the currency; it converts what the case inherits"
    )
    shift_from: StrictInt | None = Field(
        default=None, description='the first day of the split "shift", which runs to the last day'
    )
    splits: dict[str, Any] | None = Field(
        default=None, description="the case's own train, validation, test and shift days, as [first, last]"
    )
    forecast_error: ForecastError = ForecastError()

    @field_validator("day_weights", mode="before")
    @classmethod
    def _equal(cls, weights: object) -> object:
        return None if isinstance(weights, str) and weights == "equal" else weights

    @field_validator("currency")
    @classmethod
    def _code(cls, currency: str) -> str:
        if not re.fullmatch(r"[A-Za-z]{3}", currency):
            raise ValueError('should be a code of three letters, such as "USD"')
        return currency.upper()


class HubDetails(Details):
    """A hub's details. `Case` checks the two that go by its carriers and columns."""

    shortfall_price: Any = Field(
        default=None,
        description="money per kWh unserved or dumped, for all carriers or by carrier; by default 20 times "
        "the dearest kWh",
    )
    forecast_error: Any = Field(
        default_factory=dict,
        description='by column, the share by which loads = "sampled" may miss; by default 0.1 for a load',
    )


_FILE_KEYS = ("version", "base", "profiles", "table", "columns", *Details.model_fields)
KEYS = (*_FILE_KEYS, *Plant.model_fields)
HUB_KEYS = (*_FILE_KEYS, *Hub.model_fields, "capacities")


def describes_hub(settings: Mapping[str, Any]) -> bool:
    """Whether the keys of a case file make it a hub."""
    return any(section in settings for section in SECTIONS)


def _check_section(section: str, entries: Mapping[str, Any]) -> None:
    """Explain two slips of TOML: a part without a name, and a file's key that stands under a section."""
    for name, part in entries.items():
        if section != "loads" and name in ("carrier", "capacity") and isinstance(part, str | int | float):
            raise InputError(f"{section}: each part needs a name, as in [{section}.NAME]")
        if isinstance(part, Mapping) and (
            strays := [key for key in part if key in HUB_KEYS and key != "name"]
        ):
            raise InputError(
                f"{section}.{name}: unknown key {strays[0]!r}; move it above the first [section]"
            )


def _check_keys(settings: Mapping[str, Any], hub: bool) -> None:
    known = HUB_KEYS if hub else KEYS
    if hub and settings.get("version", VERSION) < HUB_VERSION:
        raise InputError(f"version: a hub needs version = {HUB_VERSION} or later, not {settings['version']}")
    for key, value in settings.items():
        if key not in known:
            hint = " (it belongs under [table])" if key in TableSettings.model_fields else ""
            if key in (*KEYS, *HUB_KEYS):
                hint = " (it belongs to the nine-device plant)" if hub else " (it belongs to a hub)"
            raise InputError(unknown("key", key, known).replace(";", f"{hint};", 1))
        if hub and key in SECTIONS and isinstance(value, Mapping):
            _check_section(key, value)
        # In a hub's sections, any word may be the name of a part.
        for stray in ("base", "profiles", "version") if not hub or key == "table" else ():
            if isinstance(value, Mapping) and stray in value:
                raise InputError(f"{key}: unknown key {stray!r}; move it above the first [section]")


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that case files say, before any profiles are read or any money is converted.

    Attributes:
        origin: a table, or the case or the name of the built-in case whose profiles are meant. None
            where the files under `[columns]` are all that there is.
    """

    origin: "Path | DataFrame | Case | str | None"
    plant: Plant | Hub = field(default_factory=Plant)
    details: Details = field(default_factory=Details)
    table: TableSettings = field(default_factory=TableSettings)
    columns: Columns = field(default_factory=dict)
    currencies: Currencies = field(default_factory=Currencies)

    def reading(self, origin: "Path | DataFrame | str | None") -> Self:
        """The recipe with other profiles, and without what described the old ones."""
        details = self.details.updated(
            {"provenance": "", "day_weights": None, "dates": None, "shift_from": None, "splits": None}
        )
        fixed = {
            name: money
            for name, money in self.currencies.columns.items()
            if self.columns[name].values is not None or self.columns[name].file
        }
        currencies = replace(self.currencies, profiles=None, columns=fixed)
        return replace(self, origin=origin, details=details, currencies=currencies)

    def for_hub(self, origin: "Path | DataFrame | Case | str | None") -> Self:
        """The recipe as the base of a hub, which inherits no plant, cost or penalty."""
        kept = self.details.model_dump(exclude={"shortfall_price", "forecast_error"})
        hub = replace(self, origin=origin, plant=Hub(), details=HubDetails.checked(kept))
        if not isinstance(origin, Case):
            return hub
        return replace(
            hub, table=TableSettings(), columns={}, currencies=Currencies.all_in(self.currencies.case)
        )

    def _money(self, details: Details, settings: Mapping[str, Any]) -> Money:
        """The money of a file with these settings. A rate belongs to its currency, and passes to no other."""
        if details.currency == HOME:
            if "exchange_rate" in settings and details.exchange_rate != 1:
                raise InputError(
                    f'exchange_rate: is {HOME} per unit of the currency; set one, as in currency = "USD"'
                )
            return IN_CNY
        if "exchange_rate" in settings:
            return Money(details.currency, details.exchange_rate)
        base = self.currencies.case
        return base if base.currency == details.currency else Money(details.currency, None)

    def updated(self, settings: Mapping[str, Any], folder: Path = Path()) -> Self:
        """The recipe with the settings of a case file in `folder`, but for `base` and `profiles`, over it."""
        _check_keys(settings, isinstance(self.plant, Hub))
        table = settings.get("table", {})
        with errors_in("table"):
            if not isinstance(table, Mapping):
                raise InputError(f"should be a table of settings, not {table!r}")
            table = self.table.updated(table)
        changes = {key: settings[key] for key in Details.model_fields if key in settings}
        # A case's own splits take the place of its base's.
        inherited = {"splits": None, "shift_from": None} if changes.keys() & {"splits", "shift_from"} else {}
        details = self.details.updated(inherited).updated(changes)
        money = self._money(details, settings)
        if isinstance(self.plant, Hub):
            plant: Plant | Hub = self._hub(self.plant, settings, money)
            columns = column_settings(settings.get("columns", {}), plant.series, folder)
            if "shortfall_price" not in settings and money.currency != self.currencies.case.currency:
                details = details.updated({"shortfall_price": self._shortfall_price_in(money)})
        else:
            columns = column_settings(settings.get("columns", {}), DECLARED, folder)
            loads = [
                name for name, entry in columns.items() if entry.file and TABLE_COLUMNS[name].kind == "load"
            ]
            if loads and isinstance(self.origin, str) and self.origin == "paper":
                # The paper's four days are only the default, and no site's loads go with them.
                return self.reading(None).updated(settings, folder)
            plant = self.plant.updated({key: settings[key] for key in Plant.model_fields if key in settings})
        named = {*with_actuals(plant.series), *TIME_COLUMNS}
        return replace(
            self,
            plant=plant,
            details=details.updated({"exchange_rate": money.rate or 1.0}),
            table=table,
            columns={name: entry for name, entry in {**self.columns, **columns}.items() if name in named},
            currencies=self.currencies.updated(money, settings),
        )

    def _hub(self, hub: Hub, settings: Mapping[str, Any], money: Money) -> Hub:
        if any(hub.parts()) and money.currency != self.currencies.case.currency:
            hub = hub.in_other_money(self.currencies.case.worth(money, "the hub of the base"))
        hub = hub.updated({key: settings[key] for key in Hub.model_fields if key in settings})
        return hub.with_capacities(settings.get("capacities"))

    def _shortfall_price_in(self, money: Money) -> object:
        """A hub's inherited `shortfall_price` in other money."""
        if (price := self.details.shortfall_price) is None:
            return None
        factor = self.currencies.case.worth(money, "shortfall_price")
        return (
            {name: one * factor for name, one in price.items()} if isinstance(price, dict) else price * factor
        )


LATER_KEYS = ("published_hour", "forecast", "currency", "exchange_rate", "shift_from")
"""The details that version 2 brought."""


def later_settings(case: Case) -> dict[str, Any]:
    """Those of `LATER_KEYS` that a case sets."""
    return {key: getattr(case, key) for key in LATER_KEYS if getattr(case, key) != getattr(Case, key)}


def version_of(case: Case) -> int:
    """The oldest version of the format that holds a case."""
    if case.is_hub:
        return case.hub.format_version
    if case.splits:
        return 3
    return 2 if case.plant.v1_keys() or case.profiles.more or later_settings(case) else 1


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("is not valid TOML: its brackets nest too deeply") from None
    except ValueError as error:
        # Text copied from a web page brings no-break spaces and code fences along.
        tidied = re.sub(r"(?m)^```\w*[ \t]*$", "", re.sub("[\u00a0\u3000]", " ", text))
        if tidied != text:
            return _parse(tidied)
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1 if number else -1].strip()[:100]
        hint = "; write a Windows path with / or in 'single quotes'" if "\\" in line else ""
        raise InputError(f"is not valid TOML: {error}{f' in `{line}`' if line else ''}{hint}") from None


def read_settings(path: Path, notes: Notes) -> dict[str, Any]:
    """A case file's keys, in a version that this release reads."""
    text, guessed = decode(read_bytes(path, LARGEST_CASE_FILE))
    notes.files.append(path)
    settings = _parse(text)
    if not settings:
        raise InputError("the file sets nothing; `ies-gym init` writes one to start from")
    if guessed and not repr(settings).isascii():
        notes.warn(f"{path.name} is not UTF-8, and was read as {guessed}; save it as UTF-8 to be sure")
    version = settings.get("version", VERSION)
    if type(version) is not int or version < 1:
        raise InputError(f"version: should be a whole number such as {VERSION}, not {version!r}")
    if version > VERSION:
        raise InputError(f"version {version} is newer than this release reads ({VERSION}); upgrade ies-gym")
    return settings
