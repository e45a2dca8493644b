"""Bringing each column to the profiles' own unit and range."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..plant import LARGEST_VALUE, Plant
from ..series import TABLE_COLUMNS
from ..steps import HOURS, Floats
from .body import Column
from .money import Money, exchange
from .notes import Notes, counted, quoted, some
from .numbers import Numbers
from .settings import Columns, ColumnSettings, TableSettings
from .units import Unit, conversion, parse_unit
from .vocabulary import ENERGY_WORDS

_EXAMPLES = {
    "kW": "kW, MW, kWh, GJ or GJ/h",
    "pu": "pu, % or kW",
    "money/kWh": "money/kWh or money/MWh",
    "money/Nm3": "money/Nm3, money/kWh or money/GJ",
}


@dataclass(frozen=True)
class Site:
    """What a case says that bears on the meaning of a column's numbers.

    Attributes:
        stated: by column, the money of the case file that gave it, where that may be a base of the case.
        forecasts: whether forecasts will be made, so that a plain column is a measurement.
    """

    columns: Columns
    plant: Plant
    money: Money
    stated: Mapping[str, Money]
    forecasts: bool = False

    def spell(self, unit: str, column: str = "") -> str:
        """A series' unit with the case's currency in it, or that in which a column is stated."""
        return unit.replace("money", self.stated.get(column, self.money).currency)


def settings_for(name: str, columns: Columns, has_unit: bool = False) -> ColumnSettings:
    """A column's settings. An `actual_` column has the scale and capacity of its forecast by default."""
    own = columns.get(name, ColumnSettings())
    forecast = columns.get(name.removeprefix("actual_"), own)
    shared = ("scale", "capacity") if has_unit else ("scale", "capacity", "unit")
    return own.model_copy(update={key: getattr(forecast, key) for key in shared if getattr(own, key) is None})


def _factor(
    name: str, place: str, spelled: str, settings: ColumnSettings, step: int, site: Site, notes: Notes
) -> float:
    series, unit = TABLE_COLUMNS[name], parse_unit(spelled.replace(site.spell("money/", name), "money/"))
    unit = parse_unit(spelled) or unit
    factor = unit and conversion(series, unit, step, site.plant)
    if unit is None or factor is None:
        raise InputError(
            f"{place}: {quoted(spelled)} is not a known unit of {name}, such as "
            f"{site.spell(_EXAMPLES.get(series.unit, series.unit))}; "
            f'set columns.{name} = {{ unit = "..." }}, with a scale if need be'
        )
    if factor != 1:
        notes.tell(f"{place} was converted from {spelled} (times {factor:.6g})")
    if series.kind == "price":
        stated, scaled = site.stated.get(name, site.money), settings.scale is not None
        if site.money.currency in unit.currencies and stated.currency not in unit.currencies and not scaled:
            stated = site.money  # the base left it in this currency
        factor *= exchange(name, place, unit.currencies, scaled, stated, notes) * stated.worth(
            site.money, place
        )
    if series.kind == "availability" and unit.kind != "share":
        factor /= _capacity(name, place, settings, site.plant, notes)
    return factor * (1 if settings.scale is None else settings.scale)


def _capacity(name: str, place: str, settings: ColumnSettings, plant: Plant, notes: Notes) -> float:
    if settings.capacity is not None:
        return settings.capacity
    device = name.removeprefix("actual_").removesuffix("_pu")
    setting = f"columns.{device}_pu = {{ capacity = ... }}"
    if not plant.capacities[device]:
        raise InputError(
            f"{place} is output, and capacities.{device} is 0; give the kW behind it as {setting}"
        )
    notes.warn(
        f"{place} was taken as the output of the plant's {plant.capacities[device]:g} kW of {device}; "
        f"{setting} can give another size"
    )
    return plant.capacities[device]


def _written_unit(name: str, column: Column, numbers: Numbers) -> str:
    """The unit in the header or in the cells."""
    header, cells = column.meaning.unit, numbers.unit
    above, within = parse_unit(header), parse_unit(cells)
    if above and within and above != within:
        if within.kind == above.kind == "share":
            return cells  # a spreadsheet shows 0.5 as 50%
        if within.kind == above.kind == "price" and not within.per:
            return header  # the cells have a currency sign only
        raise column.fault(
            numbers.unit_index,
            f'is not in {header}, as the header is; correct it, or set columns.{name} = {{ unit = "..." }}',
        )
    if above == Unit("share", 0.01) and not within and 0 < np.nanmax(numbers.values, initial=0) <= 1:
        raise InputError(
            f"column {column.label} is in percent, but no value is above 1, as when a spreadsheet shows 0.5 "
            f'as 50%; set columns.{name} = {{ unit = "pu" }} or {{ unit = "%" }}'
        )
    return cells or header


def _default_unit(
    name: str, column: Column, settings: ColumnSettings, title: str, site: Site, notes: Notes
) -> str:
    series = TABLE_COLUMNS[name]
    if series.kind == "availability" and settings.capacity is None and not title:
        return "pu"  # the range check catches another unit
    spelled = site.spell(series.unit, name)
    if series.kind == "load" or settings.capacity is not None:
        spelled = title or ("kWh" if column.meaning.words & ENERGY_WORDS else "kW")
    if column.meaning.words != set(name.split("_")) and settings.scale is None:
        notes.warn(
            f"column {column.label} has no unit, and was taken as {spelled}"
            f"{', as the title says' if spelled == title else ''}; "
            f'columns.{name} = {{ unit = "..." }} can set another'
        )
    return spelled


def _in_range(name: str, column: Column, values: Floats, table: TableSettings, notes: Notes) -> Floats:
    series = TABLE_COLUMNS[name]
    low, high = series.low, series.high
    huge = np.flatnonzero(np.abs(values) > LARGEST_VALUE)
    if len(huge) and table.out_of_range != "gap":
        raise column.fault(int(huge[0]), f"is too large: the limit is {LARGEST_VALUE:g} {series.unit}")
    outside = (values < low - 1e-9) | (values > high + 1e-9)  # less than that is rounding
    wrong = np.flatnonzero(outside).tolist()
    rows = some([column.rows[index] for index in wrong])
    if wrong and table.out_of_range == "error":
        cause, fix = "is negative", "correct it"
        if values[wrong[0]] > 0:
            cause = f"is an availability of {values[wrong[0]]:.6g}, above 1"
            fix = (
                f'if it is output, set columns.{name} = {{ unit = "kW", capacity = ... }} or {{ unit = "%" }}'
            )
        also = f" (out of range: rows {rows})" if len(wrong) > 1 else ""
        raise column.fault(wrong[0], f'{cause}{also}; {fix}, or set table.out_of_range = "clip" or "gap"')
    if wrong:
        done = "clipped" if table.out_of_range == "clip" else "taken as missing"
        notes.warn(f"column {column.label}: {counted(len(wrong), 'value')} out of range, {done}: row {rows}")
    return np.where(outside & (table.out_of_range == "gap"), np.nan, values.clip(low, high))


def _only_rises(values: Floats) -> bool:
    rises = np.diff(values[np.isfinite(values)])
    return bool((rises >= 0).all() and np.count_nonzero(rises) >= HOURS - 1)


def converted(
    name: str,
    column: Column,
    numbers: Numbers,
    *,
    step: int,
    title_unit: str,
    table: TableSettings,
    site: Site,
    notes: Notes,
) -> Floats:
    """A column's values in the profiles' unit, with NaN for each gap."""
    settings = settings_for(name, site.columns, has_unit=bool(column.meaning.unit or numbers.unit))
    spelled = (
        settings.unit
        or _written_unit(name, column, numbers)
        or _default_unit(name, column, settings, title_unit, site, notes)
    )
    factor = _factor(name, f"column {column.label}", spelled, settings, step, site, notes)
    unit = parse_unit(spelled)
    if TABLE_COLUMNS[name].kind == "load" and unit and unit.kind == "energy" and _only_rises(numbers.values):
        notes.warn(
            f"column {column.label} never falls, like a meter's running total, but was read as each "
            "interval's own use; if it is a total, put the differences in its place"
        )
    notes.origins[name] = f"column {column.label}" + (
        "" if spelled.lower() == site.spell(TABLE_COLUMNS[name].unit).lower() else f", in {spelled}"
    )
    with np.errstate(over="ignore", invalid="ignore"):
        return _in_range(name, column, numbers.values * factor, table, notes)


def fixed_days(site: Site, notes: Notes) -> dict[str, Floats]:
    """The 24 hours of each column that the settings give in place of the table."""
    days = {}
    for name, own in site.columns.items():
        if own.values is None:
            continue
        series, settings, place = TABLE_COLUMNS[name], settings_for(name, site.columns), f"columns.{name}"
        spelled = settings.unit or ("kW" if settings.capacity else series.unit)
        day = np.resize(own.values, HOURS) * _factor(name, place, spelled, settings, 60, site, notes)
        low, high = series.low, series.high
        if day.min() < low or day.max() > high:
            raise InputError(
                f"{place}: values must lie between {low:g} and {high:g} {site.spell(series.unit)}"
            )
        days[name] = day
        notes.origins[name] = "a constant" if len(own.values) == 1 else "24 given values"
    return days
