"""Bringing each column to the profiles' own unit and range."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError, errors_in
from ..settings import LARGEST_VALUE
from ..steps import Floats
from .column import Column
from .header_units import stray_unit
from .money import exchange
from .notes import Notes, counted, quoted, setting, some
from .numbers import Numbers
from .schema import Schema
from .schema import Site as Site
from .settings import WEATHER_KEYS, ColumnSettings, TableSettings
from .times.timeline import Timeline
from .times.totals import differences, only_rises
from .units import UNIT_KINDS, Unit, parse_unit
from .weather import availability
from .words import ENERGY_WORDS

_PLAIN = Unit("share", 1.0)
_EXAMPLES = {
    "kW": "kW, MW, kWh, GJ or GJ/h",
    "pu": "pu, %, kW, W/m2 or m/s",
    "money/kWh": "money/kWh or money/MWh",
    "money/Nm3": "money/Nm3, money/kWh or money/GJ",
}


class Sheet(NamedTuple):
    """What a table says of all its columns."""

    table: TableSettings
    timeline: Timeline
    title_units: tuple[str, ...]


def settings_for(name: str, schema: Schema, has_unit: bool = False) -> ColumnSettings:
    """A column's settings. An `actual_` column has the scale and capacity of its forecast by default."""
    columns = schema.site.columns
    own = columns.get(name, ColumnSettings())
    forecast = columns.get(schema.series[name].name, own)
    shared: tuple[str, ...] = ("scale", "capacity") if has_unit else ("scale", "capacity", "unit")
    if (own.path, own.table) != (forecast.path, forecast.table) and name in columns:
        shared = ("capacity",)  # another file has its own units
    inherited = {*shared, *WEATHER_KEYS["irradiance"], *WEATHER_KEYS["speed"]} - own.model_fields_set
    return own.model_copy(update={key: getattr(forecast, key) for key in inherited})


def _unit(name: str, place: str, spelled: str, settings: ColumnSettings, schema: Schema) -> Unit:
    """The unit that is `spelled`, with the factor that leads to the column's own."""
    series, site = schema.series[name], schema.site
    if series.kind == "signal" or (series.kind == "ratio" and "/" not in spelled and not parse_unit(spelled)):
        return _PLAIN
    unit = parse_unit(spelled) or parse_unit(spelled.replace(site.spell("money/", name), "money/"))
    fits = (
        unit and unit.kind in UNIT_KINDS[series.kind] and (series.kind == "availability" or unit.per != "m2")
    )
    if unit is None or not fits or (factor := schema.convertible(name, unit, place, settings)) is None:
        raise InputError(
            f"{place}: {quoted(spelled)} is not a known unit of {name}, such as "
            f"{site.spell(_EXAMPLES.get(series.unit, 'pu or %'))}; "
            f'set {setting(name)} = {{ unit = "..." }}, with a scale if need be'
        )
    return unit._replace(factor=unit.factor * factor)


def _in_own_money(name: str, place: str, unit: Unit, scaled: bool, site: Site, notes: Notes) -> float:
    stated = site.stated.get(name, site.money)
    if site.money.currency in unit.currencies and stated.currency not in unit.currencies and not scaled:
        stated = site.money  # the base left it in this currency
    factor = exchange(name, place, unit.currencies, scaled, stated, notes, inherits=site.series is None)
    return factor * stated.worth(site.money, place)


def _factor(
    name: str, place: str, spelled: str, settings: ColumnSettings, step: int, schema: Schema, notes: Notes
) -> tuple[float, Unit]:
    """The factor to the column's own unit or, for weather, to kW/m2 or m/s; and the unit that it had."""
    series, site, unit = schema.series[name], schema.site, _unit(name, place, spelled, settings, schema)
    factor = unit.factor * (60 / step if unit.kind == "energy" else 1)
    model = "speed" if unit.kind == "speed" else "irradiance" if unit.is_weather else ""
    idle = {key for other, keys in WEATHER_KEYS.items() if other != model for key in keys}
    idle |= {"capacity"} if model else set()
    if keys := sorted(idle & site.columns.get(name, ColumnSettings()).model_fields_set):
        notes.ask(f"{setting(name)}: {keys[0]} has no effect, as {place} is in {spelled}")
    if factor != 1 and not unit.is_weather:
        notes.tell(f"{place} was converted from {spelled} (times {factor:.6g})")
    if series.kind == "price":
        factor *= _in_own_money(name, place, unit, settings.scale is not None, site, notes)
    elif unit.is_flow and unit.factor != 1 and settings.scale and abs(settings.scale / factor - 1) < 0.02:
        # Whoever saw no unit in a header such as `PMW` wrote the scale in its place.
        glued = not settings.unit and re.search(r"[A-Za-z]{0}|{0}[A-Za-z]".format(re.escape(spelled)), place)
        done = "was applied once" if glued else "came on top of it. Remove it unless that is meant"
        notes.ask(f"{place} is in {spelled}; the scale of {setting(name)} repeats that factor, and {done}")
        factor = 1 if glued else factor
    if unit.per == "m2" and settings.scale is not None and settings.scale <= 0.01:
        return settings.scale, unit  # so small a scale is itself the way from W/m2
    if series.kind == "availability" and unit.is_flow:
        factor /= schema.capacity(name, place, settings, notes)
    return factor * (1 if settings.scale is None else settings.scale), unit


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
            f'is not in {header}, as the header is; correct it, or set {setting(name)} = {{ unit = "..." }}',
        )
    if above == Unit("share", 0.01) and not within and 0 < np.nanmax(numbers.values, initial=0) <= 1:
        raise InputError(
            f"column {column.label} is in percent, but no value is above 1, as when a spreadsheet shows 0.5 "
            f'as 50%; set {setting(name)} = {{ unit = "pu" }} or {{ unit = "%" }}'
        )
    return cells or header


def _default_unit(
    name: str, column: Column, settings: ColumnSettings, titles: Sequence[str], schema: Schema, notes: Notes
) -> str:
    series = schema.series[name]
    if series.kind == "ratio":
        return "pu"
    priced = series.kind == "price"
    title = next((each for each in titles if (parse_unit(each) or _PLAIN).is_flow != priced), "")
    if series.kind == "availability" and settings.capacity is None and not title:
        return "pu"  # the range check catches another unit
    spelled = schema.site.spell(series.unit, name)
    if series.kind in ("load", "power") or settings.capacity is not None:
        spelled = title or ("kWh" if column.meaning.words & ENERGY_WORDS or settings.cumulative else "kW")
    elif priced and settings.scale is None:  # a scale may stand for the title's unit
        spelled = title or spelled
    if (spelled == title or not schema.is_own_name(name, column)) and settings.scale is None:
        notes.warn(
            f"column {column.label} has no unit, and was taken as {spelled}"
            f"{', as the title says' if spelled == title else ''}; "
            f'{setting(name)} = {{ unit = "..." }} can set another'
        )
    return spelled


def _spelled_unit(
    name: str,
    column: Column,
    numbers: Numbers,
    settings: ColumnSettings,
    titles: Sequence[str],
    schema: Schema,
    notes: Notes,
) -> str:
    """The unit that the settings give, or else the file, or else the likeliest."""
    series = schema.series[name]
    written = numbers.unit or column.meaning.unit
    if series.kind == "signal":
        return ""
    schema.doubt_column(name, column, written, settings, notes)
    stated, found = parse_unit(settings.unit or ""), parse_unit(written)
    if settings.unit:
        if stated and found and stated.is_flow and found.per == "m2" and settings.capacity is None:
            return f"{settings.unit}/m2"
        if stated and found and _contradict(stated, found) and settings.scale is None:
            notes.ask(
                f"{setting(name)} sets the unit {settings.unit}, "
                f"but column {column.label} is in {written}; the "
                "setting was followed. Remove it if the file is right"
            )
        return settings.unit
    if written:
        return _written_unit(name, column, numbers)
    if (
        series.kind not in ("price", "ratio")
        and settings.scale is None
        and (stray := stray_unit(column.label))
    ):
        raise InputError(
            f"column {column.label} seems to name a unit ({stray}), which is not clear; "
            f'set {setting(name)} = {{ unit = "..." }}, with a scale if need be'
        )
    weather = schema.weather_unit(name, column.meaning) if settings.scale is settings.capacity is None else ""
    if weather and np.nanmax(numbers.values, initial=0) > 1.6:
        notes.warn(f"column {column.label} has no unit, and was taken as {weather}")
        return weather
    return _default_unit(name, column, settings, titles, schema, notes)


def _contradict(stated: Unit, found: Unit) -> bool:
    """Whether a setting says otherwise than the file, and not only more."""
    if (found.kind == "price" and not found.per) or (found.per == "m2" and found[1:] == stated[1:]):
        return False
    currencies = not (stated.currencies and found.currencies) or set(stated.currencies) & set(
        found.currencies
    )
    return stated._replace(currencies=()) != found._replace(currencies=()) or not currencies


def _range_advice(name: str, values: Floats, index: int, unit: Unit, schema: Schema) -> tuple[str, str]:
    """Why a value is out of range, and how to say what was meant."""
    if values[index] < 0:
        flipped = np.nanmax(values) <= 0
        return (
            "is negative",
            f"if use counts as negative, set {setting(name)} = {{ scale = -1 }}" if flipped else "correct it",
        )
    cause = f"is an availability of {values[index]:.6g}, above 1"
    if unit.is_flow:
        taken = schema.capacity(name, "", settings_for(name, schema), Notes())
        least = f"the kW behind it, at least {np.nanmax(values) * taken:.6g}"
        return cause, f"set {setting(name)} = {{ capacity = ... }} to {least}"
    if unit.is_weather:
        return "is no possible weather", "check its unit"
    units = " or ".join(f'{{ unit = "{each}" }}' for each in ("%", *schema.weather_units(name)))
    return cause, f'if it is output, set {setting(name)} = {{ unit = "kW", capacity = ... }}; or else {units}'


def _in_range(
    name: str, column: Column, values: Floats, unit: Unit, table: TableSettings, schema: Schema, notes: Notes
) -> Floats:
    series = schema.series[name]
    low, high = series.low, series.high
    huge = np.flatnonzero(np.abs(values) > LARGEST_VALUE)
    if len(huge) and table.out_of_range != "gap":
        raise column.fault(int(huge[0]), f"is too large: the limit is {LARGEST_VALUE:g} {series.unit}")
    outside = (values < low - 1e-9) | (values > high + 1e-9)  # less than that is rounding
    wrong = np.flatnonzero(outside).tolist()
    rows = some([column.rows[index] for index in wrong])
    if wrong and table.out_of_range == "error":
        cause, fix = _range_advice(name, values, wrong[0], unit, schema)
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
    name: str, column: Column, numbers: Numbers, sheet: Sheet, schema: Schema, notes: Notes
) -> tuple[Floats, Unit, str]:
    """One column's values in the profiles' unit, the unit that they had, and their origin in words."""
    series, place, values = schema.series[name], f"column {column.label}", numbers.values
    settings = settings_for(name, schema, has_unit=bool(column.meaning.unit or numbers.unit))
    spelled = _spelled_unit(name, column, numbers, settings, sheet.title_units, schema, notes)
    factor, unit = _factor(name, place, spelled, settings, sheet.timeline.step, schema, notes)
    if settings.cumulative:
        if unit.kind != "energy":
            raise InputError(
                f"{place} is in {spelled}, but a running total is energy; "
                f'set {setting(name)} = {{ unit = "kWh" }}'
            )
        values = differences(column, values, sheet.timeline, sheet.table)
    elif (
        settings.cumulative is None
        and series.kind in ("load", "availability")
        and not schema.is_own_name(name, column)
        and only_rises(values)
    ):
        notes.ask(
            f"{place} never falls, like a meter's running total, but was read as each step's own use; "
            f"set {setting(name)} = {{ cumulative = true }}, or false"
        )
    with np.errstate(over="ignore", invalid="ignore"):
        values = values * factor
        if unit.is_weather:
            values, model = availability(unit, values, settings)
            notes.warn(f"{name} is modelled from {place}: {model}")
    if series.kind == "price" and not settings.unit:
        written = parse_unit(numbers.unit or column.meaning.unit)
        given = (written and written.per) or settings.scale or column.key == name
        schema.doubt_values(name, place, values, notes, ask=not given)
    as_is = not spelled or unit == _PLAIN or spelled.lower() == schema.site.spell(series.unit).lower()
    return values, unit, place + ("" if as_is else f", in {spelled}")


def summed(
    name: str,
    columns: Sequence[Column],
    numbers: Sequence[Numbers],
    sheet: Sheet,
    schema: Schema,
    notes: Notes,
) -> Floats:
    """The sum of columns in the profiles' unit, with NaN for each gap."""
    parts, units, origins = zip(
        *(_converted(name, *pair, sheet, schema, notes) for pair in zip(columns, numbers, strict=True)),
        strict=True,
    )
    notes.origins[name] = " + ".join(origins)
    whole = np.sum(parts, axis=0)
    # A fault is shown in the column that has the most to do with it.
    blamed = columns[int(np.argmin([np.nanmin(part, initial=0) for part in parts]))]
    values = _in_range(name, blamed, whole, units[0], sheet.table, schema, notes)
    if schema.series[name].kind != "price":
        schema.doubt_values(name, f"column {blamed.label}", values, notes)
    return values


def given_columns(schema: Schema, dates: Sequence[str] | None, notes: Notes) -> dict[str, Floats]:
    """The columns that `values` and `periods` give, in the case's units, on any ISO dates.

    Each has the shape (days, steps), with a single day if all days are alike.
    """
    days, site = {}, schema.site
    for name, own in site.columns.items():
        if own.values is None or name not in schema.series:
            continue
        series, settings, place = schema.series[name], settings_for(name, schema), setting(name)
        spelled = settings.unit or ("kW" if settings.capacity else series.unit)
        factor, unit = _factor(name, place, spelled, settings, 60, schema, notes)
        with errors_in(place):
            day = own.values_on(dates) * factor
        if unit.is_weather:
            day = availability(unit, day, settings)[0]
        if series.kind == "price" and not settings.unit:
            schema.doubt_values(name, place, day, notes)
        low, high = series.low, series.high
        if day.min() < low or day.max() > high:
            raise InputError(
                f"{place}: values{' and periods' * bool(own.periods)} must lie between {low:g} and {high:g} "
                f"{site.spell(series.unit)}"
            )
        days[name] = day
        notes.origins[name] = "a constant" if len(own.values) == 1 else "24 given values"
        notes.origins[name] += f", with {counted(len(own.periods), 'period')}" * bool(own.periods)
    return days
