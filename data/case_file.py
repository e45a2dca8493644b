"""The case file: its keys, and how it builds on its base."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, StrictInt, field_validator

from .case import Case, ForecastError
from .currencies import Currencies
from .errors import InputError, errors_in, unknown
from .plant import NonNegative, Plant, Positive, Settings
from .reader.money import HOME, IN_CNY, Money
from .reader.notes import Notes
from .reader.settings import Columns, TableSettings, column_settings
from .series import TABLE_COLUMNS
from .text import MEGABYTE, decode, read_bytes

if TYPE_CHECKING:
    from pandas import DataFrame

VERSION = 2
"""Version 2 marks a case that holds what `IESDispatch-v1` brought, which release 0.1 would misread."""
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


KEYS = ("version", "base", "profiles", "table", "columns", *Details.model_fields, *Plant.model_fields)


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that case files say, before any profiles are read or any money is converted.

    Attributes:
        origin: a table, or the case or the name of the built-in case whose profiles are meant. None
            where the files under `[columns]` are all that there is.
    """

    origin: "Path | DataFrame | Case | str | None"
    plant: Plant = field(default_factory=Plant)
    details: Details = field(default_factory=Details)
    table: TableSettings = field(default_factory=TableSettings)
    columns: Columns = field(default_factory=dict)
    currencies: Currencies = field(default_factory=Currencies)

    def reading(self, origin: "Path | DataFrame | str | None") -> Self:
        """The recipe with other profiles, and without what described the old ones."""
        details = self.details.updated(
            {"provenance": "", "day_weights": None, "dates": None, "shift_from": None}
        )
        fixed = {
            name: money
            for name, money in self.currencies.columns.items()
            if self.columns[name].values is not None or self.columns[name].file
        }
        currencies = replace(self.currencies, profiles=None, columns=fixed)
        return replace(self, origin=origin, details=details, currencies=currencies)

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
        for key, value in settings.items():
            if key not in KEYS:
                hint = " (it belongs under [table])" if key in TableSettings.model_fields else ""
                raise InputError(unknown("key", key, KEYS).replace(";", f"{hint};", 1))
            for stray in ("base", "profiles", "version"):
                if isinstance(value, Mapping) and stray in value:
                    raise InputError(f"{key}: unknown key {stray!r}; move it above the first [section]")
        columns = column_settings(settings.get("columns", {}), folder)
        loads = [name for name, entry in columns.items() if entry.file and TABLE_COLUMNS[name].kind == "load"]
        if loads and isinstance(self.origin, str) and self.origin == "paper":
            # The paper's four days are only the default, and no site's loads go with them.
            return self.reading(None).updated(settings, folder)
        table = settings.get("table", {})
        with errors_in("table"):
            if not isinstance(table, Mapping):
                raise InputError(f"should be a table of settings, not {table!r}")
            table = self.table.updated(table)
        details = self.details.updated(
            {key: settings[key] for key in Details.model_fields if key in settings}
        )
        money = self._money(details, settings)
        return replace(
            self,
            plant=self.plant.updated({key: settings[key] for key in Plant.model_fields if key in settings}),
            details=details.updated({"exchange_rate": money.rate or 1.0}),
            table=table,
            columns={**self.columns, **columns},
            currencies=self.currencies.updated(money, settings),
        )


LATER_KEYS = ("published_hour", "forecast", "currency", "exchange_rate", "shift_from")
"""The details that version 1 lacks."""


def later_settings(case: Case) -> dict[str, Any]:
    """Those of `LATER_KEYS` that a case sets."""
    return {key: getattr(case, key) for key in LATER_KEYS if getattr(case, key) != getattr(Case, key)}


def version_of(case: Case) -> int:
    """The oldest version of the format that holds a case."""
    return VERSION if case.plant.v1_keys() or case.profiles.more or later_settings(case) else 1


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
