"""Case files of the nine-device plant: their own keys, the money of each amount, and their table."""

import re
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from pydantic import Field

from ies_gym.data import Case, InputError, Timeseries
from ies_gym.data.case_file import (
    FILE_KEYS,
    HUB_KEYS,
    Currencies,
    Details,
    Recipe,
    check_strays,
    describes_hub,
    unknown_key,
)
from ies_gym.data.forecasts import made_forecasts
from ies_gym.data.load import MADE_NOTE, build_case
from ies_gym.data.reader.notes import Notes
from ies_gym.data.reader.schema import Site
from ies_gym.data.reader.settings import TIME_COLUMNS
from ies_gym.data.reader.units import IN_CNY, Money
from ies_gym.data.save import table_text
from ies_gym.data.settings import Positive

from .plant import DEVICES, EmissionPenalty, ForecastError, Plant
from .profiles import SERIES, TABLE_COLUMNS
from .reader import read_table

PLANT_MONEY = (
    *((section, device) for section in ("om_cost", "capital_cost") for device in DEVICES),
    *(("emission_penalty", key) for key in EmissionPenalty.model_fields),
    ("chp", "start_cost"),
)
"""Each section and key of the plant that holds money."""


class NineDetails(Details):
    """The keys that describe a nine-device case as a whole."""

    shortfall_price: Positive | None = Field(
        default=None,
        description="money per kWh unserved or dumped; by default 20 times the dearest kWh, at least 50 CNY",
    )
    forecast_error: ForecastError = ForecastError()


@dataclass(frozen=True, eq=False)
class NineRecipe(Recipe):
    """What a chain of case files says of the nine-device plant.

    Attributes:
        stated: the money in which each of `PLANT_MONEY` was stated. Converting only at the end never
            converts an amount twice.
        shortfall_money: the same for `shortfall_price`.
    """

    plant: Plant = field(default_factory=Plant)
    details: Details = field(default_factory=NineDetails)
    stated: Mapping[tuple[str, str], Money] = field(
        default_factory=lambda: dict.fromkeys(PLANT_MONEY, IN_CNY)
    )
    shortfall_money: Money = IN_CNY

    keys = (*FILE_KEYS, *Plant.model_fields)

    def of(self, case: Case) -> Self:
        recipe = super().of(case)
        money = recipe.currencies.case
        return replace(recipe, stated=dict.fromkeys(PLANT_MONEY, money), shortfall_money=money)

    def updated(self, settings: Mapping[str, Any], folder: Path = Path()) -> Self:
        recipe = super().updated(settings, folder)
        files = (name for name, entry in recipe.columns.items() if entry.file)
        own_loads = any(TABLE_COLUMNS[name].kind == "load" for name in files)
        if own_loads and isinstance(self.origin, str) and self.origin == "paper":
            # The paper's four days are only the default, and no site's loads go with them.
            return self.reading(None).updated(settings, folder)
        return recipe

    def extended(self, settings: Mapping[str, Any], folder: Path, notes: Notes) -> Recipe:
        """Settings that describe a hub take this recipe's table, or else its profiles, but no plant."""
        if not describes_hub(settings):
            return self.updated(settings, folder)
        base = self._base_of_hub(notes)
        try:
            return base.updated(settings, folder)
        except InputError as error:
            lacks_part = re.search("nothing can supply|unknown part|nine-device", str(error))
            if "base" not in settings or not lacks_part:
                raise
            raise InputError(
                f"{error}. A hub takes only the profiles of a nine-device base; to add to its plant, write "
                f"that out first: ies-gym init hub.toml --case {shlex.quote(settings['base'])} --hub"
            ) from None

    def _base_of_hub(self, notes: Notes) -> Recipe:
        origin = self.origin
        if isinstance(origin, str) or self.columns.keys() - set(TIME_COLUMNS):
            origin = build_case(self, own := Notes())
            notes.files += own.files
            notes.weights |= {
                text: one for text, one in own.weights.items() if not text.startswith(MADE_NOTE)
            }
        details = Details.checked(self.details.model_dump(exclude={"shortfall_price", "forecast_error"}))
        if not isinstance(origin, Case):
            return Recipe(
                origin, details=details, table=self.table, columns=self.columns, currencies=self.currencies
            )
        money, per_nm3 = self.currencies.case, {"gas_price": origin.plant.gas.heating_value}
        return Recipe(origin, details=details, currencies=Currencies(money, money), per_nm3=per_nm3)

    def _check_keys(self, settings: Mapping[str, Any]) -> None:
        for key, value in settings.items():
            if key not in self.keys:
                raise unknown_key(key, self.keys, HUB_KEYS, "a hub")
            check_strays(key, value)

    def _with_plant(self, settings: Mapping[str, Any], money: Money) -> Self:
        plant = self.plant.updated({key: settings[key] for key in Plant.model_fields if key in settings})
        own = [(section, key) for section, key in PLANT_MONEY if key in dict(settings.get(section, {}))]
        return replace(
            self,
            plant=plant,
            stated={**self.stated, **dict.fromkeys(own, money)},
            shortfall_money=money if "shortfall_price" in settings else self.shortfall_money,
        )

    def finished(self, notes: Notes) -> Self:
        money, price = self.currencies.case, self.details.shortfall_price
        price = price and price * self.shortfall_money.worth(money, "shortfall_price")
        changes: dict[str, dict[str, float]] = {}
        for (section, key), stated in self.stated.items():
            if amount := getattr(getattr(self.plant, section), key):
                changes.setdefault(section, {})[key] = amount * stated.worth(money, f"{section}.{key}")
        chp = self.plant.chp
        if not chp.committable and (chp.start_cost or max(chp.min_up_hours, chp.min_down_hours) > 1):
            notes.warn("chp.start_cost and the minimum times have no effect without chp.committable = true")
        details = self.details.model_copy(update={"shortfall_price": price})
        return replace(self, plant=self.plant.updated(changes), details=details)

    def read(self, origin: Any, site: Site, notes: Notes) -> Timeseries:
        return read_table(origin, self.table, replace(site, plant=self.plant), notes)

    def warnings_on(self, profiles: Timeseries) -> Iterable[str]:
        return ()  # its reader has checked the profiles against the plant


def nine_table_text(case: Case) -> str:
    """A nine-device case's table as CSV, without the forecasts that loading makes."""
    text = table_text(case.profiles, without=made_forecasts(case))
    if case.forecast is not None and case.profiles.actual is None:
        for name in SERIES:  # under its plain name, a column would be taken as measured
            text = text.replace(f",{name}", f",forecast_{name}", 1)
    return text


def nine_column_settings(case: Case) -> dict[str, Any]:
    """The entries of `[columns]` that go with that table. It holds every series, so there is none."""
    return {}
