"""The nine-device plant's columns: what their headers look like, and what the plant says of their units."""

from collections.abc import Collection, Mapping
from functools import cached_property

from ies_gym.data.errors import InputError
from ies_gym.data.reader.column import Column
from ies_gym.data.reader.meaning import Meaning
from ies_gym.data.reader.money import HOME
from ies_gym.data.reader.notes import Notes, in_toml
from ies_gym.data.reader.schema import Schema
from ies_gym.data.reader.settings import ColumnSettings
from ies_gym.data.reader.units import Unit, parse_unit
from ies_gym.data.steps import Floats
from ies_gym.data.timeseries import Series, with_actuals

from ..plant import Plant
from ..profiles import DECLARED, V0_COLUMNS
from .sizes import check_peak, check_price
from .vocabulary import USUAL_UNITS, is_weather, understand, weather_fitness


class NineSchema(Schema):
    """Knows the usual English and Chinese headers of the paper's series, and their usual sizes."""

    @cached_property
    def series(self) -> dict[str, Series]:
        return with_actuals(DECLARED)

    @property
    def plant(self) -> Plant:
        return self.site.plant or Plant()

    shares_columns = False

    def understand(self, header: str) -> Meaning:
        return understand(header)

    def is_own_name(self, name: str, column: Column) -> bool:
        return column.meaning.words == set(name.split("_"))

    def may_hold(self, name: str) -> bool:
        return self.series[name].kind == "price"

    def is_extra(self, name: str, present: Collection[str]) -> bool:
        """Those that `IESDispatch-v0` does without. It does use a price that was only measured."""
        series = self.series[name]
        needless = name not in V0_COLUMNS and (series.absent is not None or series.name in present)
        return needless and name not in self.site.columns

    def weather_units(self, name: str) -> tuple[str, ...]:
        return (USUAL_UNITS[self.series[name].name],)

    def weather_unit(self, name: str, meaning: Meaning) -> str:
        series = self.series[name].name
        return USUAL_UNITS[series] if is_weather(series, meaning) else ""

    def fitness(self, name: str, column: Column) -> tuple[bool, ...]:
        if self.weather_unit(name, column.meaning):
            return True, *weather_fitness(column.meaning)
        return False, *super().fitness(name, column)

    def implied(self, chosen: Mapping[str, Meaning], spare: Mapping[int, Column]) -> dict[str, int]:
        """The one column that a load's settings can mean, and the other weather beside PV or wind from it."""
        loads = [name for name, entry in self.entries.items() if self.is_load(name) and entry.values is None]
        if len(spare) == 1 and not chosen and loads and not self.entries[loads[0]].ignore:
            return {loads[0]: next(iter(spare))}
        if not any(
            (unit := parse_unit(chosen[name].unit)) and unit.is_weather
            for name, entry in self.entries.items()
            if name in chosen and (entry.unit is None or entry.scale is entry.capacity is None)
        ):
            return {}
        found = {
            name: [index for index, column in spare.items() if is_weather(name, column.meaning)]
            for name in USUAL_UNITS
            if not chosen.keys() & {name, self.series[name].actual}
        }
        return {name: places[0] for name, places in found.items() if len(places) == 1}

    def convertible(self, name: str, unit: Unit, place: str, settings: ColumnSettings) -> float | None:
        series = self.series[name]
        if unit.is_weather and series.name != ("wind_pu" if unit.kind == "speed" else "pv_pu"):
            return None
        if series.unit.endswith("/Nm3") and unit.per != "amount":
            return self.plant.gas.heating_value if unit.per == "kWh" else 1.0
        return None if unit.per in ("Nm3", "amount") else 1.0

    def capacity(self, name: str, place: str, settings: ColumnSettings, notes: Notes) -> float:
        device = self.series[name].name.removesuffix("_pu")
        if settings.capacity is not None:
            notes.capacities[device] = settings.capacity
            return settings.capacity
        own, setting = self.plant.capacities[device], f"columns.{device}_pu = {{ capacity = ... }}"
        if not own:
            raise InputError(
                f"{place} is output, and capacities.{device} is 0; give the kW behind it as {setting}"
            )
        notes.outputs.add(name)
        notes.warn(
            f"{place} was taken as the output of the plant's {own:g} kW of {device}; "
            f"{setting} can give another size"
        )
        return own

    def doubt_column(
        self, name: str, column: Column, written: str, settings: ColumnSettings, notes: Notes
    ) -> None:
        series = self.series[name]
        if series.name == "heat_kw":
            super().doubt_column(name, column, written, settings, notes)
        # A sale price may well need the scale or unit that the purchase price was given.
        other = self.site.columns.get(series.absent or "")
        if other is None or other.values is not None or self.site.columns.keys() & {name, series.name}:
            return
        if other.scale is not None or (other.unit and not column.meaning.unit):
            raise InputError(
                f"{series.absent} was given a scale or unit; give this one its own, as in "
                f"columns.{name} = {{ column = {in_toml(column.key)}, scale = ... }}"
            )

    def doubt_values(self, name: str, place: str, values: Floats, notes: Notes, *, ask: bool = False) -> None:
        if self.series[name].kind != "price":
            return check_peak(name, place, values, notes)
        # A case that has costs of its own may be in another currency without naming it.
        own_money = self.site.money.currency == HOME and self.plant.om_cost != Plant().om_cost
        return check_price(name, place, values, self.site.money, ask=ask and not own_money, notes=notes)
