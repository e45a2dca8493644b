"""Bringing each column to the profiles' own unit and range."""

import numpy as np

from ..errors import InputError
from ..plant import LARGEST_VALUE, Plant
from ..profiles import HOURS, Floats
from .body import Column
from .notes import Notes, counted, quoted, some
from .numbers import Numbers
from .settings import Columns, ColumnSettings, TableSettings
from .units import Unit, conversion, own_unit, parse_unit
from .vocabulary import ENERGY_WORDS

_EXAMPLES = {
    "kW": "kW, MW, kWh, GJ or GJ/h",
    "pu": "pu, % or kW",
    "CNY/kWh": "CNY/kWh or CNY/MWh",
    "CNY/Nm3": "CNY/Nm3, CNY/kWh or CNY/GJ",
}


def settings_for(name: str, columns: Columns, has_unit: bool = False) -> ColumnSettings:
    """A column's settings. An `actual_` column has the scale and capacity of its forecast by default."""
    own = columns.get(name, ColumnSettings())
    forecast = columns.get(name.removeprefix("actual_"), own)
    shared = ("scale", "capacity") if has_unit else ("scale", "capacity", "unit")
    return own.model_copy(update={key: getattr(forecast, key) for key in shared if getattr(own, key) is None})


def _factor(
    name: str, place: str, spelled: str, settings: ColumnSettings, step: int, plant: Plant, notes: Notes
) -> float:
    unit = parse_unit(spelled)
    factor = unit and conversion(name, unit, step, plant)
    if unit is None or factor is None:
        raise InputError(
            f"{place}: {quoted(spelled)} is not a known unit of {name}, such as {_EXAMPLES[own_unit(name)]}; "
            f'set columns.{name} = {{ unit = "..." }}, with a scale if need be'
        )
    if factor != 1:
        notes.tell(f"{place} was converted from {spelled} (times {factor:.6g})")
    if unit.currency not in ("", "CNY") and settings.scale is None:
        notes.warn(
            f"{place} is in {unit.currency}, and was not converted to CNY; give the plant's costs in the "
            f"same currency, or an exchange rate as columns.{name} = {{ scale = ... }}"
        )
    if name.endswith("_pu") and unit.kind != "share":
        factor /= _capacity(name, place, settings, plant, notes)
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


def _default_unit(name: str, column: Column, settings: ColumnSettings, title: str, notes: Notes) -> str:
    if name.endswith("_pu") and settings.capacity is None and not title:
        return "pu"  # the range check catches another unit
    spelled = own_unit(name)
    if name.endswith("_kw") or settings.capacity is not None:
        spelled = title or ("kWh" if column.meaning.words & ENERGY_WORDS else "kW")
    if column.meaning.words != set(name.split("_")) and settings.scale is None:
        notes.warn(
            f"column {column.label} has no unit, and was taken as {spelled}"
            f"{', as the title says' if spelled == title else ''}; "
            f'columns.{name} = {{ unit = "..." }} can set another'
        )
    return spelled


def _limits(name: str) -> tuple[float, float]:
    return -LARGEST_VALUE if name.endswith("_price") else 0, 1 if name.endswith("_pu") else LARGEST_VALUE


def _in_range(name: str, column: Column, values: Floats, table: TableSettings, notes: Notes) -> Floats:
    low, high = _limits(name)
    huge = np.flatnonzero(np.abs(values) > LARGEST_VALUE)
    if len(huge) and table.out_of_range != "gap":
        raise column.fault(int(huge[0]), f"is too large: the limit is {LARGEST_VALUE:g} {own_unit(name)}")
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
    columns: Columns,
    plant: Plant,
    notes: Notes,
) -> Floats:
    """A column's values in the profiles' unit, with NaN for each gap."""
    settings = settings_for(name, columns, has_unit=bool(column.meaning.unit or numbers.unit))
    spelled = (
        settings.unit
        or _written_unit(name, column, numbers)
        or _default_unit(name, column, settings, title_unit, notes)
    )
    factor = _factor(name, f"column {column.label}", spelled, settings, step, plant, notes)
    unit = parse_unit(spelled)
    if name.endswith("_kw") and unit and unit.kind == "energy" and _only_rises(numbers.values):
        notes.warn(
            f"column {column.label} never falls, like a meter's running total, but was read as each "
            "interval's own use; if it is a total, put the differences in its place"
        )
    notes.origins[name] = f"column {column.label}" + (
        "" if spelled.lower() == own_unit(name).lower() else f", in {spelled}"
    )
    with np.errstate(over="ignore", invalid="ignore"):
        return _in_range(name, column, numbers.values * factor, table, notes)


def fixed_days(columns: Columns, plant: Plant, notes: Notes) -> dict[str, Floats]:
    """The 24 hours of each column that the settings give in place of the table."""
    days = {}
    for name, own in columns.items():
        if own.values is None:
            continue
        settings, place = settings_for(name, columns), f"columns.{name}"
        spelled = settings.unit or ("kW" if settings.capacity else own_unit(name))
        day = np.resize(own.values, HOURS) * _factor(name, place, spelled, settings, 60, plant, notes)
        low, high = _limits(name)
        if day.min() < low or day.max() > high:
            raise InputError(f"{place}: values must lie between {low:g} and {high:g} {own_unit(name)}")
        days[name] = day
        notes.origins[name] = "a constant" if len(own.values) == 1 else "24 given values"
    return days
