"""Bringing each column to the profiles' own unit and range."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..plant import LARGEST_VALUE, Plant
from ..series import TABLE_COLUMNS
from ..steps import HOURS, Floats
from .body import Column
from .header_units import stray_unit
from .money import HOME, IN_CNY, Money, exchange
from .notes import Notes, counted, quoted, some
from .numbers import Numbers
from .settings import WEATHER_KEYS, Columns, ColumnSettings, TableSettings
from .sizes import check_peak, check_price
from .timeline import Timeline
from .totals import differences, only_rises
from .units import Unit, conversion, parse_unit
from .weather import USUAL_UNITS, availability, is_weather
from .words import ENERGY_WORDS

_EXAMPLES = {
    "kW": "kW, MW, kWh, GJ or GJ/h",
    "pu": "pu, %, kW, W/m2 or m/s",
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

    columns: Columns = field(default_factory=dict)
    plant: Plant = field(default_factory=Plant)
    money: Money = IN_CNY
    stated: Mapping[str, Money] = field(default_factory=dict)
    forecasts: bool = False

    def spell(self, unit: str, column: str = "") -> str:
        """A series' unit with the case's currency in it, or that in which a column is stated."""
        return unit.replace("money", self.stated.get(column, self.money).currency)


class Sheet(NamedTuple):
    """What a table says of all its columns."""

    table: TableSettings
    timeline: Timeline
    title_unit: str


def settings_for(name: str, columns: Columns, has_unit: bool = False) -> ColumnSettings:
    """A column's settings. An `actual_` column has the scale and capacity of its forecast by default."""
    own = columns.get(name, ColumnSettings())
    forecast = columns.get(name.removeprefix("actual_"), own)
    shared: tuple[str, ...] = ("scale", "capacity") if has_unit else ("scale", "capacity", "unit")
    if (own.path, own.table) != (forecast.path, forecast.table) and name in columns:
        shared = ("capacity",)  # another file has its own units
    inherited = {*shared, *WEATHER_KEYS.get(TABLE_COLUMNS[name].name, ())} - own.model_fields_set
    return own.model_copy(update={key: getattr(forecast, key) for key in inherited})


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
    idle = {"capacity"} if unit.is_weather else set(WEATHER_KEYS.get(series.name, ()))
    if keys := sorted(
        key for key in idle if name in site.columns and key in site.columns[name].model_fields_set
    ):
        notes.warn(f"columns.{name}: {keys[0]} has no effect, as {place} is in {spelled}", Notes.GRAVE)
    if factor != 1 and not unit.is_weather:
        notes.tell(f"{place} was converted from {spelled} (times {factor:.6g})")
    if series.kind == "price":
        stated, scaled = site.stated.get(name, site.money), settings.scale is not None
        if site.money.currency in unit.currencies and stated.currency not in unit.currencies and not scaled:
            stated = site.money  # the base left it in this currency
        factor *= exchange(name, place, unit.currencies, scaled, stated, notes) * stated.worth(
            site.money, place
        )
    elif unit.is_flow and unit.factor != 1 and settings.scale and abs(settings.scale / factor - 1) < 0.02:
        # Whoever saw no unit in a header such as `PMW` wrote the scale in its place.
        glued = not settings.unit and re.search(r"[A-Za-z]{0}|{0}[A-Za-z]".format(re.escape(spelled)), place)
        done = "was applied once" if glued else "came on top of it. Remove it unless that is meant"
        notes.warn(
            f"{place} is in {spelled}; the scale of columns.{name} repeats that factor, and {done}",
            Notes.GRAVE,
        )
        factor = 1 if glued else factor
    if unit.per == "m2" and settings.scale is not None and settings.scale <= 0.01:
        return settings.scale  # so small a scale is itself the way from W/m2
    if series.kind == "availability" and unit.kind != "share" and not unit.is_weather:
        factor /= _capacity(name, place, settings, site.plant, notes)
    return factor * (1 if settings.scale is None else settings.scale)


def _device(name: str) -> str:
    return TABLE_COLUMNS[name].name.removesuffix("_pu")


def _capacity(name: str, place: str, settings: ColumnSettings, plant: Plant, notes: Notes) -> float:
    if settings.capacity is not None:
        notes.capacities[_device(name)] = settings.capacity
        return settings.capacity
    device = _device(name)
    setting = f"columns.{device}_pu = {{ capacity = ... }}"
    if not plant.capacities[device]:
        raise InputError(
            f"{place} is output, and capacities.{device} is 0; give the kW behind it as {setting}"
        )
    notes.outputs.add(name)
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


def _has_own_name(name: str, column: Column) -> bool:
    """Whether the header is the profiles' own name for the column, whose unit is documented."""
    return column.meaning.words == set(name.split("_"))


def _default_unit(
    name: str, column: Column, settings: ColumnSettings, title: str, site: Site, notes: Notes
) -> str:
    series = TABLE_COLUMNS[name]
    if series.kind == "availability" and settings.capacity is None and not title:
        return "pu"  # the range check catches another unit
    spelled = site.spell(series.unit, name)
    if series.kind == "load" or settings.capacity is not None:
        spelled = title or ("kWh" if column.meaning.words & ENERGY_WORDS or settings.cumulative else "kW")
    if not _has_own_name(name, column) and settings.scale is None:
        notes.warn(
            f"column {column.label} has no unit, and was taken as {spelled}"
            f"{', as the title says' if spelled == title else ''}; "
            f'columns.{name} = {{ unit = "..." }} can set another'
        )
    return spelled


def _spelled_unit(
    name: str,
    column: Column,
    numbers: Numbers,
    settings: ColumnSettings,
    title: str,
    site: Site,
    notes: Notes,
) -> str:
    """The unit that the settings give, or else the file, or else the likeliest."""
    series = TABLE_COLUMNS[name]
    written = numbers.unit or column.meaning.unit
    stated, found = parse_unit(settings.unit or ""), parse_unit(written)
    if settings.unit:
        if stated and found and stated.is_flow and found.per == "m2" and settings.capacity is None:
            return f"{settings.unit}/m2"
        if stated and found and _contradict(stated, found) and settings.scale is None:
            notes.warn(
                f"columns.{name} sets the unit {settings.unit}, "
                f"but column {column.label} is in {written}; the "
                "setting was followed. Remove it if the file is right",
                Notes.GRAVE,
            )
        return settings.unit
    if written:
        if name.endswith("heat_kw") and re.fullmatch(r"tons?", written, re.IGNORECASE):
            raise InputError(
                f"column {column.label} may be tons of steam; give their kWh as columns.{name} = "
                '{ unit = "kWh", scale = ... }, or for tons of refrigeration { unit = "RT" }'
            )
        return _written_unit(name, column, numbers)
    if series.kind != "price" and settings.scale is None and (stray := stray_unit(column.label)):
        raise InputError(
            f"column {column.label} seems to name a unit ({stray}), which is not clear; "
            f'set columns.{name} = {{ unit = "..." }}, with a scale if need be'
        )
    plain_weather = is_weather(series.name, column.meaning) and settings.scale is settings.capacity is None
    if plain_weather and np.nanmax(numbers.values, initial=0) > 1.6:
        notes.warn(f"column {column.label} has no unit, and was taken as {USUAL_UNITS[series.name]}")
        return USUAL_UNITS[series.name]
    return _default_unit(name, column, settings, title, site, notes)


def _contradict(stated: Unit, found: Unit) -> bool:
    """Whether a setting says otherwise than the file, and not only more."""
    if found.kind == "price" and not found.per:
        return False
    currencies = not (stated.currencies and found.currencies) or set(stated.currencies) & set(
        found.currencies
    )
    return stated._replace(currencies=()) != found._replace(currencies=()) or not currencies


def _range_advice(name: str, values: Floats, index: int, unit: Unit, site: Site) -> tuple[str, str]:
    """Why a value is out of range, and how to say what was meant."""
    if values[index] < 0:
        flipped = np.nanmax(values) <= 0
        return (
            "is negative",
            f"if use counts as negative, set columns.{name} = {{ scale = -1 }}" if flipped else "correct it",
        )
    cause = f"is an availability of {values[index]:.6g}, above 1"
    if unit.is_flow:
        taken = settings_for(name, site.columns).capacity or site.plant.capacities[_device(name)]
        least = f"the kW behind it, at least {np.nanmax(values) * taken:.6g}"
        return cause, f"set columns.{name} = {{ capacity = ... }} to {least}"
    if unit.is_weather:
        return "is no possible weather", "check its unit"
    weather = USUAL_UNITS.get(TABLE_COLUMNS[name].name)
    units = f'{{ unit = "%" }} or {{ unit = "{weather}" }}' if weather else '{ unit = "%" }'
    return cause, f'if it is output, set columns.{name} = {{ unit = "kW", capacity = ... }}; or else {units}'


def _in_range(
    name: str, column: Column, values: Floats, unit: Unit, table: TableSettings, site: Site, notes: Notes
) -> Floats:
    series = TABLE_COLUMNS[name]
    low, high = series.low, series.high
    huge = np.flatnonzero(np.abs(values) > LARGEST_VALUE)
    if len(huge) and table.out_of_range != "gap":
        raise column.fault(int(huge[0]), f"is too large: the limit is {LARGEST_VALUE:g} {series.unit}")
    outside = (values < low - 1e-9) | (values > high + 1e-9)  # less than that is rounding
    wrong = np.flatnonzero(outside).tolist()
    rows = some([column.rows[index] for index in wrong])
    if wrong and table.out_of_range == "error":
        cause, fix = _range_advice(name, values, wrong[0], unit, site)
        also = f" (out of range: rows {rows})" if len(wrong) > 1 else ""
        few = (
            ', or set table.out_of_range = "clip" or "gap"'
            if 2 * len(wrong) < len(values) or values[wrong[0]] < 0
            else ""
        )
        raise column.fault(wrong[0], f"{cause}{also}; {fix}{few}")
    if wrong:
        done = "clipped" if table.out_of_range == "clip" else "taken as missing"
        notes.warn(f"column {column.label}: {counted(len(wrong), 'value')} out of range, {done}: row {rows}")
    return np.where(outside & (table.out_of_range == "gap"), np.nan, values.clip(low, high))


def _converted(
    name: str, column: Column, numbers: Numbers, sheet: Sheet, site: Site, notes: Notes
) -> tuple[Floats, Unit, str]:
    """One column's values in the profiles' unit, the unit that they had, and their origin in words."""
    series, place, values = TABLE_COLUMNS[name], f"column {column.label}", numbers.values
    settings = settings_for(name, site.columns, has_unit=bool(column.meaning.unit or numbers.unit))
    spelled = _spelled_unit(name, column, numbers, settings, sheet.title_unit, site, notes)
    factor = _factor(name, place, spelled, settings, sheet.timeline.step, site, notes)
    unit = parse_unit(spelled) or Unit("price", 1)
    if settings.cumulative:
        if unit.kind != "energy":
            raise InputError(
                f"{place} is in {spelled}, but a running total is energy; "
                f'set columns.{name} = {{ unit = "kWh" }}'
            )
        values = differences(column, values, sheet.timeline, sheet.table)
    elif (
        settings.cumulative is None
        and series.kind != "price"
        and not _has_own_name(name, column)
        and only_rises(values)
    ):
        notes.warn(
            f"{place} never falls, like a meter's running total, but was read as each step's own use; "
            f"set columns.{name} = {{ cumulative = true }}, or false",
            Notes.GRAVE,
        )
    with np.errstate(over="ignore", invalid="ignore"):
        values = values * factor
        if unit.is_weather:
            values, model = availability(series.name, values, settings)
            notes.warn(f"{name} is modelled from {place}: {model}")
    if series.kind == "price" and not settings.unit:
        written = parse_unit(numbers.unit or column.meaning.unit)
        # A case that has costs of its own may be in another currency without naming it.
        own_money = site.money.currency == HOME and site.plant.om_cost != Plant().om_cost
        given = (written and written.per) or settings.scale or column.key == name or own_money
        check_price(name, place, values, site.money, ask=not given, notes=notes)
    return (
        values,
        unit,
        place + ("" if spelled.lower() == site.spell(series.unit).lower() else f", in {spelled}"),
    )


def summed(
    name: str, columns: Sequence[Column], numbers: Sequence[Numbers], sheet: Sheet, site: Site, notes: Notes
) -> Floats:
    """The sum of columns in the profiles' unit, with NaN for each gap."""
    parts, units, origins = zip(
        *(_converted(name, *pair, sheet, site, notes) for pair in zip(columns, numbers, strict=True)),
        strict=True,
    )
    notes.origins[name] = " + ".join(origins)
    whole = np.sum(parts, axis=0)
    # A fault is shown in the column that has the most to do with it.
    blamed = columns[int(np.argmin([np.nanmin(part, initial=0) for part in parts]))]
    values = _in_range(name, blamed, whole, units[0], sheet.table, site, notes)
    if TABLE_COLUMNS[name].kind != "price":
        check_peak(name, f"column {blamed.label}", values, notes)
    return values


def fixed_days(site: Site, notes: Notes) -> dict[str, Floats]:
    """The 24 hours of each column that the settings give in place of the table."""
    days = {}
    for name, own in site.columns.items():
        if own.values is None:
            continue
        series, settings, place = TABLE_COLUMNS[name], settings_for(name, site.columns), f"columns.{name}"
        spelled = settings.unit or ("kW" if settings.capacity else series.unit)
        day = np.resize(own.values, HOURS) * _factor(name, place, spelled, settings, 60, site, notes)
        if (unit := parse_unit(spelled)) and unit.is_weather:
            day = availability(series.name, day, settings)[0]
        if series.kind == "price" and not settings.unit:
            check_price(name, place, day, site.money, ask=False, notes=notes)
        low, high = series.low, series.high
        if day.min() < low or day.max() > high:
            raise InputError(
                f"{place}: values must lie between {low:g} and {high:g} {site.spell(series.unit)}"
            )
        days[name] = day
        notes.origins[name] = "a constant" if len(own.values) == 1 else "24 given values"
    return days
