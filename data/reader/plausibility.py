"""Plausibility checks of what was read against the world: prices, sunshine, codes for missing values."""

import re
from collections.abc import Sequence
from itertools import compress

import numpy as np

from ..steps import HOURS, Floats
from .cells import Column, Numbers
from .days import Timeline
from .notes import Notes, setting, some
from .schema import Schema, TableSpec
from .settings import TableSettings
from .units import ROUGH_RATES, SPELLINGS, Unit
from .zones import DAY, offset_name

_USUAL_CNY = {"money/kWh": (0.005, 8), "money/Nm3": (0.5, 20)}
_CODE = re.compile(r"-9{2,}(\.9+)?|-9900|-7777|-8888|-32768|9{4,}(\.9+)?|999\.9+|32767|65535")
NOT_SOLAR = re.compile(r"(?i)wind|tid[ae]|wave|hydro|^converters\.")
_TILTED = re.compile(r"(?i)tilt|plane|poa|gti|inclin|g\w?\(i\)|east|west|\bost|vertical|module|panel")
_SOLAR_MINUTES = 40
"""How far the middle of the day's sunshine may lie from solar noon. Hourly readings of an instant take 30."""
_CLOCK_NOON, _CLOCK_MINUTES = 12 * 60 + 45, 165
"""The same without a longitude: the world's clocks put solar noon between 10:00 and 15:30."""


def without_codes(
    name: str, numbers: Numbers, declared: Sequence[float], spec: TableSpec, notes: Notes
) -> Floats:
    """A column's values, with NaN for each code such as -999 that stands for a missing one."""
    values, column, table = numbers.values, numbers.column, spec.table
    coded = np.isin(values, declared if table.missing is None else table.missing)
    if coded.any():
        rows = some([*compress(column.rows, coded)])
        notes.warn(f"column {column.label}: {values[coded][0]:g} means a missing value, in row {rows}")
    values = np.where(coded, np.nan, values)
    distinct = np.unique(values[np.isfinite(values)]) if table.missing is None else values[:0]
    is_price = spec.schema.series[name].kind == "price"
    for code, nearest in (distinct[:2], distinct[:-3:-1]) if len(distinct) > 1 else ():
        # Only an extreme that stands far from every other value is suspect. Markets do have such spikes.
        if _CODE.fullmatch(f"{code:.10g}") and nearest / code < 1 / 3 and (code <= -999 or not is_price):
            certain = code < 0 and not is_price and table.out_of_range != "clip"
            done = f"looks like a code for a missing value, and was read as {'a gap' if certain else 'it is'}"
            fix = f"set table.missing = [{code:.10g}] if it is one, or table.missing = [] if not"
            notes.ask(f"{column.location(int((values == code).argmax()))}: {code:.10g} {done}; {fix}")
            values = np.where((values == code) & certain, np.nan, values)
    return values


def check_price(
    name: str, location: str, values: Floats, unit: Unit, schema: Schema, notes: Notes, *, stop: bool
) -> None:
    """Question a price that is far from any market's. If told to `stop`, a high one is an error."""
    series, money, sizes = schema.series[name], schema.site.money, np.abs(values[np.isfinite(values)])
    currency = notes.currency or money.currency
    rate = ROUGH_RATES.get(currency) or money.rate
    if rate is None or series.unit not in _USUAL_CNY or not sizes.any():
        return
    # Scarcity can last for days, but a price that was read per MWh has no larger unit to blame.
    median, (low, high) = float(np.median(sizes)), _USUAL_CNY[series.unit]
    too_high = median * rate > high and unit.factor > 0.002
    too_low = sizes.max() * rate < low and not series.absent and (unit.factor < 1 or "Nm3" in series.unit)
    if too_high or too_low:
        own = series.unit.replace("money", currency)
        cents = [f"{word}/kWh" for word in ("ct", "p", "øre") if currency in SPELLINGS[word][0] and too_high]
        units = dict.fromkeys((f"{currency}/{'MWh' if too_high else 'kWh'}", *cents, own))
        choices = " or ".join(f'{{ unit = "{each}" }}' for each in units)
        question = f"{location} comes to about {median:.3g} {own}, which is implausible. Is that its unit?"
        notes.ask(f"{question} Set {setting(name)} = {choices}", stop=stop and too_high)


def check_availability(
    name: str, location: str, values: Floats, unit: Unit, timeline: Timeline, notes: Notes
) -> None:
    """Question an availability that hardly leaves 0. A polar winter can explain that for some months."""
    least = 0.02 if np.ptp(timeline.days) > 180 else 0.0011 * unit.is_flow  # as from a capacity in W
    if 0 < (peak := np.nanmax(values, initial=0)) < least and name not in notes.outputs:
        fix = f"check the unit, scale and capacity of {setting(name)}"
        notes.ask(f"{location} peaks at {peak:.3g} of capacity, which is implausible; {fix}")


def is_solar(by_hour: Floats) -> bool:
    """Whether 24 hourly values have a night, and rise and set gradually. A machine switches on and off."""
    lit = by_hour > 0.002 * by_hour.max()
    edges = lit & ~(np.roll(lit, 1) & np.roll(lit, -1))
    return bool(lit.sum() <= 21 and edges.sum() == 2 and by_hour[edges].max() < 0.7 * by_hour.max())


def _solar_time(utc: Floats, latitude: float | None, longitude: float) -> tuple[Floats, Floats | None]:
    """The minutes from a solar noon to each instant and, given a latitude, from noon to sunset on its day."""
    season = 2 * np.pi * ((utc / DAY - 1) % 365.2425 - 80) / 365.2425
    equation_of_time = 9.87 * np.sin(2 * season) - 7.53 * np.cos(season) - 1.5 * np.sin(season)
    cosine = -np.tan(np.radians(latitude or 0)) * np.tan(np.radians(23.44) * np.sin(season))
    half_day = None if latitude is None else np.arccos(cosine.clip(-1, 1)) * DAY / (2 * np.pi)
    return utc + 4 * longitude + equation_of_time - DAY / 2, half_day


def check_sun(
    column: Column, values: Floats, unit: Unit, timeline: Timeline, table: TableSettings, notes: Notes
) -> None:
    """Question the clock of sunshine that is off solar noon, or else off the middle of the day."""
    written, step, own = timeline.written, timeline.step, timeline.own
    sun, hours = np.nan_to_num(values[timeline.rows]).clip(0), timeline.starts % DAY // 60
    by_hour = np.bincount(hours, sun, HOURS) / np.bincount(hours, minlength=HOURS).clip(1)
    if step > 60 or not is_solar(by_hour - 0.008 * by_hour.max()) or len(np.unique(sun)) < 4:
        return
    middles, east = timeline.starts + step / 2, written.metadata.longitude
    east = None if own is None else table.longitude if east is None else east
    since_noon, half_day, allowed = middles - _CLOCK_NOON, None, _CLOCK_MINUTES
    if east is not None:
        since_noon, half_day = _solar_time(middles - timeline.offsets, written.metadata.latitude, east)
        allowed = _SOLAR_MINUTES
    since_noon = (since_noon + DAY / 2) % DAY - DAY / 2
    # Clipped, the values weigh dawn against dusk, which clouds and the panels' orientation move little.
    weights = (sun / by_hour.max() - 0.01).clip(0, 0.2)
    late = float(np.angle((weights * np.exp(2j * np.pi * since_noon / DAY)).sum())) * DAY / (2 * np.pi)
    # Panels that face east or west shorten their day, but cannot yield before sunrise or after sunset.
    longest = DAY if (by_hour > 0.01 * by_hour.max()).sum() > 15 else 9 * 60  # a polar summer has no night
    dark = np.sign(late) * since_noon - step / 2 > (longest if half_day is None else half_day)
    horizontal = unit.per == "m2" and not _TILTED.search(column.label)
    if abs(late) <= (allowed if horizontal or weights[dark].sum() > 0.002 * weights.sum() else 4 * 60):
        return
    peak, zone, fix = f"around {round((_CLOCK_NOON + late) / 60) % HOURS}:00", "UTC", ""
    if own and east is not None:
        peak = f"{abs(late):.0f} minutes {'after' if late > 0 else 'before'} solar noon at longitude {east:g}"
        ahead = int(np.median(own.offset_at(timeline.starts - timeline.offsets))) + round(late / 60) * 60
        zone = offset_name((ahead + 11 * 60) % DAY - 11 * 60)
        if abs(late - (-step if written.ends else step)) < allowed:
            side = "start" if written.ends else "end"
            fix = f'If its times mark the {side} of each interval, set table.stamps = "{side}". '
    fix += f'If they are in another zone, give it as in table.stamp_zone = "{zone}"'
    fix += ", and the site's as table.time_zone" * (not table.time_zone)
    notes.ask(f"column {column.label} looks like sunshine, but is highest {peak}. {fix}")
