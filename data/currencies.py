"""The money that a chain of case files states, each amount in the currency of the file that set it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from .plant import DEVICES, EmissionPenalty, Plant
from .profiles import Profiles
from .reader.money import IN_CNY, Money
from .series import TABLE_COLUMNS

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

    def of_columns(self) -> dict[str, Money]:
        """The money of every column that a table or `[columns]` could give."""
        return {name: self.columns.get(name, self.profiles or self.case) for name in TABLE_COLUMNS}

    def converted_plant(self, plant: Plant) -> Plant:
        changes: dict[str, dict[str, float]] = {}
        for (section, key), money in self.plant.items():
            if amount := getattr(getattr(plant, section), key):
                changes.setdefault(section, {})[key] = amount * money.worth(self.case, f"{section}.{key}")
        return plant.updated(changes)

    def converted_shortfall_price(self, price: float | None) -> float | None:
        return price and price * self.shortfall_price.worth(self.case, "shortfall_price")

    def converted_profiles(self, profiles: Profiles, replaced: Mapping[str, object]) -> Profiles:
        """Profiles that come from no table, with the prices that are not `replaced` in the case's money."""
        stated = self.profiles or self.case
        if stated.currency == self.case.currency:
            return profiles
        columns = profiles.columns()
        for name, values in columns.items():
            series = TABLE_COLUMNS[name]
            if series.kind == "price" and name not in replaced and series.name not in replaced:
                columns[name] = values * stated.worth(self.case, name)
        return Profiles.of(columns, profiles.dates)
