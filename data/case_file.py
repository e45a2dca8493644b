"""Case files: their keys, and the recipe that a chain of them adds up to before any table is read."""

import re
import tomllib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, StrictInt, field_validator

from .case import Case
from .errors import InputError, errors_in, unknown
from .hub.checks import doubts
from .hub.hub import SECTIONS, Hub
from .hub.parts import HUB_VERSION
from .kind import nine_devices
from .reader.notes import Notes
from .reader.schema import Site
from .reader.settings import TIME_COLUMNS, Columns, TableSettings, column_settings
from .reader.table import MissingColumn, read_columns
from .reader.units import HOME, IN_CNY, Money
from .settings import NonNegative, Positive, Settings
from .steps import HOURS, Floats
from .text import MEGABYTE, decode, read_bytes
from .timeseries import Series, Timeseries, with_actuals

if TYPE_CHECKING:
    from pandas import DataFrame

VERSION = 4
"""Version 2 marks what `IESDispatch-v1` brought, 3 a hub or a case's own splits, and 4 a hub's later keys."""
LARGEST_CASE_FILE = 5 * MEGABYTE


@dataclass(frozen=True)
class Currencies:
    """The money in which a chain of case files states its prices.

    Attributes:
        case: that of the latest file.
        profiles: that of the prices, or None if the file that comes next names them.
        columns: that of each entry under `[columns]`.
    """

    case: Money = IN_CNY
    profiles: Money | None = None
    columns: Mapping[str, Money] = field(default_factory=dict)

    def updated(self, money: Money, settings: Mapping[str, Any]) -> Self:
        """After one more file, which states these valid settings in `money`."""
        columns = {**self.columns, **dict.fromkeys(settings.get("columns", {}), money)}
        return type(self)(money, self.profiles or money, columns)

    def of_columns(self, names: Iterable[str]) -> dict[str, Money]:
        """The money in which a table or `[columns]` gives each of these columns."""
        return {name: self.columns.get(name, self.profiles or self.case) for name in names}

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


class Details(Settings):
    """The keys that describe a case as a whole. `Case` checks the two that go by carriers and columns."""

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
    shortfall_price: Any = Field(
        default=None,
        description="money per kWh unserved or dumped, for all carriers or by carrier; by default 20 times "
        "the dearest kWh",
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
    project_years: StrictInt = Field(
        default=Case.project_years, description="the years over which a plan's net present value is summed"
    )
    forecast_error: Any = Field(
        default_factory=dict,
        description='by column, the share by which loads = "sampled" may miss; by default 0.1 for a load',
    )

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


FILE_KEYS = ("version", "base", "profiles", "table", "columns", *Details.model_fields)
HUB_KEYS = (*FILE_KEYS, *Hub.model_fields, "capacities")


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


def unknown_key(key: str, known: Collection[str], others: Collection[str], owner: str) -> InputError:
    """The error for a key that is not `known`. `others` are the keys of `owner`, the other kind of plant."""
    hint = " (it belongs under [table])" if key in TableSettings.model_fields else ""
    if key in others:
        hint = f" (it belongs to {owner})"
    return InputError(unknown("key", key, known).replace(";", f"{hint};", 1))


def check_strays(section: str, entries: object) -> None:
    """Refuse a key of the whole file that stands under a section."""
    for stray in ("base", "profiles", "version"):
        if isinstance(entries, Mapping) and stray in entries:
            raise InputError(f"{section}: unknown key {stray!r}; move it above the first [section]")


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that a chain of case files says of a hub, before any profiles are read.

    Attributes:
        origin: a table, or the case or the name of the built-in case whose profiles are meant. None
            where the files under `[columns]` are all that there is.
        per_nm3: the prices that `origin` has per Nm3, each with its fuel's kWh per Nm3.
        keys: those that such a file may have.
    """

    origin: "Path | DataFrame | Case | str | None" = None
    plant: Any = field(default_factory=Hub)
    details: Details = field(default_factory=Details)
    table: TableSettings = field(default_factory=TableSettings)
    columns: Columns = field(default_factory=dict)
    currencies: Currencies = field(default_factory=Currencies)
    per_nm3: Mapping[str, float] = field(default_factory=dict)

    keys: ClassVar[tuple[str, ...]] = HUB_KEYS

    def of(self, case: Case) -> Self:
        """A recipe of this kind that gives a loaded case."""
        details = self.details.checked(
            {key: getattr(case, key) for key in Details.model_fields if key != "dates"}
        )
        rated = case.currency == HOME or case.exchange_rate != 1
        money = Money(details.currency, case.exchange_rate if rated else None)
        return type(self)(case, case.plant, details, currencies=Currencies(money, money))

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
        return replace(self, origin=origin, details=details, currencies=currencies, per_nm3={})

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
        self._check_keys(settings)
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
        details = details.updated({"exchange_rate": money.rate or 1.0})
        recipe = replace(self, details=details, table=table)._with_plant(settings, money)
        series = recipe.plant.series
        columns = {**self.columns, **column_settings(settings.get("columns", {}), series, folder)}
        named = {*with_actuals(series), *TIME_COLUMNS}
        return replace(
            recipe,
            columns={name: entry for name, entry in columns.items() if name in named},
            currencies=self.currencies.updated(money, settings),
        )

    def extended(self, settings: Mapping[str, Any], folder: Path, notes: Notes) -> "Recipe":
        """`updated`, for a user's settings, which may describe another kind of plant than their base."""
        return self.updated(settings, folder)

    def _check_keys(self, settings: Mapping[str, Any]) -> None:
        if (version := settings.get("version", VERSION)) < HUB_VERSION:
            raise InputError(f"version: a hub needs version = {HUB_VERSION} or later, not {version}")
        for key, value in settings.items():
            if key not in self.keys:
                raise unknown_key(key, self.keys, nine_devices().recipe().keys, "the nine-device plant")
            if key in SECTIONS and isinstance(value, Mapping):
                _check_section(key, value)
            if key == "table":  # in a hub's sections, any word may be the name of a part
                check_strays(key, value)

    def _with_plant(self, settings: Mapping[str, Any], money: Money) -> Self:
        """The recipe with the plant's keys among `settings`. What it inherits is converted to `money`."""
        hub, details, before = self.plant, self.details, self.currencies.case
        converts = money.currency != before.currency
        if converts and any(hub.parts()):
            hub = hub.in_other_money(before.worth(money, "the hub of the base"))
        hub = hub.updated({key: settings[key] for key in Hub.model_fields if key in settings})
        if converts and "shortfall_price" not in settings and (price := details.shortfall_price) is not None:
            factor = before.worth(money, "shortfall_price")
            price = (
                {name: one * factor for name, one in price.items()}
                if isinstance(price, dict)
                else price * factor
            )
            details = details.updated({"shortfall_price": price})
        return replace(self, plant=hub.with_capacities(settings.get("capacities")), details=details)

    def finished(self, notes: Notes) -> Self:
        """The recipe once no file follows: its plant checked as a whole, and all in the case's money."""
        if not self.plant.carriers:
            raise InputError("the hub has no load and no part")
        return self

    def read(self, origin: Any, site: Site, notes: Notes) -> Timeseries:
        """The plant's series, from a table or profiles at hand, and from the entries under `[columns]`."""
        days, series = len(self.details.dates or ()) or 1, self.plant.series
        no_table = origin is None and not any(entry.joined for entry in self.columns.values())
        if no_table:
            origin = Timeseries({}, days=days)
        if isinstance(origin, Timeseries):
            days = len(origin)
            # The reader counts the days by the columns, of which a hub of constants has none.
            origin = origin.columns() or {"": np.zeros((days, HOURS))}, origin.dates
        try:
            return Timeseries(*read_columns(origin, self.table, replace(site, series=series), notes), days)
        except MissingColumn as error:
            key = series[error.column].meaning
            if no_table:
                raise InputError(
                    f"{key}: names the column {error.column!r}, but the case has no table; name one in "
                    '`profiles`, as in profiles = "site.csv"'
                ) from None
            raise InputError(f"{key}: {error}") from None

    def warnings_on(self, profiles: Timeseries) -> Iterable[str]:
        """Warnings about the plant on the profiles that were read."""
        return doubts(self.plant, profiles)


LATER_KEYS = ("published_hour", "forecast", "currency", "exchange_rate", "shift_from", "project_years")
"""The details that versions after the first brought, which a file states only where they are set."""


def later_settings(case: Case) -> dict[str, Any]:
    """The keys of `LATER_KEYS` that a case sets, with their values."""
    return {key: getattr(case, key) for key in LATER_KEYS if getattr(case, key) != getattr(Case, key)}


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
