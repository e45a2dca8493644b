"""The money that a chain of case files states, each amount in the currency of the file that set it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from .nine.plant import DEVICES, EmissionPenalty, Plant
from .reader.money import IN_CNY, Money
from .series import Series
from .steps import Floats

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
