"""Converting each column to the case's own unit and range: units, currencies, meters and weather."""

import re
from collections.abc import Sequence

import numpy as np

from ..errors import InputError, errors_in
from ..settings import LARGEST_VALUE
from ..steps import HOURS, Floats
from .cells import Column, Numbers
from .days import Timeline
from .notes import Notes, counted, entry, quoted, setting, some
from .plausibility import NOT_SOLAR, check_availability, check_price, check_sun
from .schema import Schema, TableSpec
from .settings import WEATHER_KEYS, ColumnSettings, TableSettings
from .timestamps import ASSUMED
from .units import HOME, IN_CNY, ROUGH_RATES, UNIT_KINDS, Unit, parse_unit
from .vocabulary import UNIT_LIKE

_PLAIN = Unit("share", 1.0)
_EXAMPLES = {
    "kW": "kW, MW, kWh, GJ or GJ/h",
    "pu": "pu, %, kW, W/m2 or m/s",
    "money/kWh": "money/kWh or money/MWh",
    "money/Nm3": "money/Nm3, money/kWh or money/GJ",
}
_OPEN_METEO = re.compile(r"'(shortwave_radiation|global_tilted_irradiance)(?!.*instant)")
_NIGHT_OFFSET = 0.02
"""Pyranometers read a little below 0 at night: up to this many kW/m2 count as 0."""


def _pv(irradiance: Floats, settings: ColumnSettings) -> tuple[Floats, str]:
    """PV output per kW of capacity from kW/m2, and the model in words."""
    share = np.minimum(irradiance.clip(0) * settings.performance_ratio, 1)
    model = f"irradiance / 1,000 W/m2 times performance_ratio = {settings.performance_ratio:g}, at most 1"
    # Sunlight stays below 1.6 kW/m2, so more than that is left for the range check to find.
    return np.where((irradiance < -_NIGHT_OFFSET) | (irradiance > 1.6), irradiance, share), model


def _wind(measured: Floats, settings: ColumnSettings) -> tuple[Floats, str]:
    """Wind output per kW of capacity from m/s, and the model in words."""
    low, rated, hub = settings.cut_in, settings.rated_speed, settings.hub_height
    speed = measured * (1 if hub is None else (hub / settings.measured_height) ** settings.shear)
    share = ((speed**3 - low**3) / (rated**3 - low**3)).clip(0, 1) * (speed <= settings.cut_out)
    model = f"a cubic curve from cut_in = {low:g} to rated_speed = {rated:g} m/s, " + (
        "with no hub_height" if hub is None else f"at hub_height = {hub:g} m"
    )
    return np.where((measured < 0) | (measured > 100), measured, share), model


def _only_rises(values: Floats) -> bool:
    """Whether a column looks like a running total: it rises for a day or more, and hardly ever falls."""
    changes = np.diff(values[np.isfinite(values)])
    return bool(max(HOURS - 2, 500 * (changes < 0).sum()) < (changes > 0).sum())


def _differences(column: Column, totals: Floats, timeline: Timeline, table: TableSettings) -> Floats:
    """Each row's use from a meter's totals: up to the next reading or, with end stamps, since the last."""
    times = timeline.chronological()
    rises = np.where(times.adjacent, np.diff(totals[times.rows]), np.nan)
    if (rises < 0).any() and table.out_of_range == "error":
        fix = 'if the meter was reset, set table.out_of_range = "gap" and table.gaps = "fill"'
        raise column.fault(int(times.rows[1:][rises < 0][0]), f"is below the reading before it; {fix}")
    use = np.full(len(totals), np.nan)
    use[times.rows[1:] if times.written.ends else times.rows[:-1]] = rises
    return use


def _one_step_earlier(values: Floats, timeline: Timeline) -> Floats:
    """Give each row the value of the next. A row without a next one keeps its own."""
    times, moved = timeline.chronological(), values.copy()
    moved[times.rows[:-1][times.adjacent]] = values[times.rows[1:][times.adjacent]]
    return moved


def _contradict(stated: Unit, found: Unit) -> bool:
    """Whether a setting says otherwise than the file, and not only more."""
    if (found.kind == "price" and not found.per) or (found.per == "m2" and found[1:] == stated[1:]):
        return False
    shared = {*stated.currencies} & {*found.currencies} or not (stated.currencies and found.currencies)
    return stated._replace(currencies=()) != found._replace(currencies=()) or not shared


class _Conversion:
    """The way from the numbers at one `location`, a column or a setting, to the series `name`."""

    def __init__(
        self, name: str, location: str, schema: Schema, notes: Notes, has_unit: bool = False
    ) -> None:
        self.name, self.location, self.schema, self.notes = name, location, schema, notes
        self.series, self.settings = schema.series[name], schema.settings_for(name, has_unit)
        self.set_unit = entry(name, unit="...")

    def spelled_unit(self, numbers: Numbers, titles: Sequence[str]) -> str:
        """The unit that the settings give, or else the file, or else the likeliest."""
        column, settings, kind = numbers.column, self.settings, self.series.kind
        written = numbers.unit or column.meaning.unit
        if kind == "signal":
            return ""
        self.schema.check_unit(self.name, column, written, settings, self.notes)
        if settings.unit:
            stated, found = parse_unit(settings.unit), parse_unit(written)
            if stated and found and stated.is_flow and found.per == "m2" and settings.capacity is None:
                return f"{settings.unit}/m2"
            if stated and found and _contradict(stated, found) and settings.scale is None:
                found_in = f"sets the unit {settings.unit}, but {self.location} is in {written}"
                done = "the setting was followed. Remove it if the file is right"
                self.notes.ask(f"{setting(self.name)} {found_in}; {done}")
            return settings.unit
        if written:
            return self._written_unit(numbers)
        return "pu" if kind == "ratio" else self._assumed_unit(numbers, titles)

    def _written_unit(self, numbers: Numbers) -> str:
        """The unit in the header or in the cells."""
        header, cells = numbers.column.meaning.unit, numbers.unit
        above, within = parse_unit(header), parse_unit(cells)
        if above and within and above != within:
            if within.kind == above.kind == "price" and not within.per:
                return header  # the cells have a currency sign only
            if not within.kind == above.kind == "share":  # a spreadsheet shows 0.5 as 50%
                cause = f"is not in {header}, as the header is; correct it, or set {self.set_unit}"
                raise numbers.column.fault(numbers.unit_index, cause)
        if above == Unit("share", 0.01) and not within and 0 < np.nanmax(numbers.values, initial=0) <= 1:
            raise InputError(
                f"{self.location} is in percent, but no value is above 1, as when a spreadsheet shows 0.5 "
                f'as 50%; set {entry(self.name, unit="pu")} or {{ unit = "%" }}'
            )
        return cells or header

    def _assumed_unit(self, numbers: Numbers, titles: Sequence[str]) -> str:
        """The unit of a column that states none: that of its weather, its title or its series."""
        column, settings, kind = numbers.column, self.settings, self.series.kind
        priced, scaled, is_output = kind == "price", settings.scale is not None, settings.capacity is not None
        if not (priced or scaled) and (stray := UNIT_LIKE.search(column.label)):
            cause = f"seems to name a unit ({stray[0]}), which is not clear"
            raise InputError(f"{self.location} {cause}; set {self.set_unit}, with a scale if need be")
        weather = "" if scaled or is_output else self.schema.weather_unit(self.name, column.meaning)
        if weather and np.nanmax(numbers.values, initial=0) > 1.6:
            self.notes.warn(f"{self.location} has no unit, and was taken as {weather}")
            return weather
        title = next((each for each in titles if (parse_unit(each) or _PLAIN).is_flow != priced), "")
        if kind == "availability" and not (is_output or title):
            return "pu"  # the range check catches another unit
        spelled = self.schema.site.spell(self.series.unit, self.name)
        if kind in ("load", "power") or is_output:
            energy = column.meaning.words & {"energy", "consumption", "use", "usage"} or settings.cumulative
            spelled = title or ("kWh" if energy else "kW")
        elif priced and not scaled:  # a scale may stand for the title's unit
            spelled = title or spelled
        if (spelled == title or not self.schema.is_own_name(self.name, column)) and not scaled:
            taken = f"has no unit, and was taken as {spelled}" + ", as the title says" * (spelled == title)
            self.notes.warn(f"{self.location} {taken}; {self.set_unit} can set another")
        return spelled

    def unit(self, spelled: str) -> Unit:
        """The unit that is `spelled`, with the factor that leads to the series' own."""
        kind, site = self.series.kind, self.schema.site
        if kind == "signal" or (kind == "ratio" and "/" not in spelled and not parse_unit(spelled)):
            return _PLAIN
        own = site.spell("money", self.name)  # any currency is a unit in its own case
        unit = parse_unit(spelled) or parse_unit(spelled.replace(f"{own}/", "money/"))
        unit = unit or (Unit("price", 1.0) if spelled == own else None)
        if unit and unit.kind in UNIT_KINDS[kind] and (kind == "availability" or unit.per != "m2"):
            factor = self.schema.convertible(self.name, unit, self.location, self.settings)
            if factor is not None:
                return unit._replace(factor=unit.factor * factor)
        examples = site.spell(_EXAMPLES.get(self.series.unit, "pu or %"))
        cause = f"{quoted(spelled)} is not a known unit of {self.name}, such as {examples}"
        raise InputError(f"{self.location}: {cause}; set {self.set_unit}, with a scale if need be")

    def _exchange_rate(self, written: tuple[str, ...]) -> float:
        """The factor from a price's currency, which is one of `written`, to the case's."""
        site, scaled, location = self.schema.site, self.settings.scale is not None, self.location
        money = site.stated.get(self.name, site.money)
        inherits = site.series is None  # the nine-device plant has costs in CNY from its base
        if site.money.currency in written and money.currency not in written and not scaled:
            money = site.money  # the base left it in this currency
        code, factor = money.currency if not written or money.currency in written else written[0], 1.0
        if code != money.currency and code == HOME and (inherits or money.rate is not None):
            factor = IN_CNY.worth(money, location)
            self.notes.tell(f"{location} was converted from {HOME}, at {money.rate:g} per {money.currency}")
        elif code != money.currency and not scaled:
            if money.currency != HOME:
                rate = ROUGH_RATES[code] / (money.rate or ROUGH_RATES.get(money.currency, 1))
                raise InputError(
                    f"{location} is in {code}, and the case in {money.currency}; give the rate as "
                    f"{setting(self.name)} = {{ scale = {rate:.3g} }} or so"
                )
            # A case file may give every cost in that currency without naming it, so this is no error.
            self.notes.currency = self.notes.currency or code
            rated = f" and exchange_rate = {ROUGH_RATES[code]:g} or so ({HOME} per {code})" * inherits
            self.notes.ask(
                f"prices in {code} were not converted, yet are added to costs and totals in {HOME}; "
                f'set currency = "{code}"{rated}'
            )
        return factor * money.worth(site.money, location)

    def _factor(self, spelled: str, unit: Unit, step: int) -> float:
        """The factor to the series' own unit or, for weather, to kW/m2 or m/s."""
        name, location, scale, notes = self.name, self.location, self.settings.scale, self.notes
        factor = unit.factor * (60 / step if unit.kind == "energy" else 1)
        model = "speed" if unit.kind == "speed" else "irradiance" if unit.is_weather else ""
        idle = {key for other, keys in WEATHER_KEYS.items() if other != model for key in keys}
        idle |= {"capacity"} if model else set()
        if keys := idle & self.schema.site.columns.get(name, ColumnSettings()).model_fields_set:
            notes.ask(f"{setting(name)}: {min(keys)} has no effect, as {location} is in {spelled}")
        if factor != 1 and not model:
            notes.tell(f"{location} was converted from {spelled} (times {factor:.6g})")
        if self.series.kind == "price":
            factor *= self._exchange_rate(unit.currencies)
        elif unit.is_flow and unit.factor != 1 and scale and abs(scale / factor - 1) < 0.02:
            # Whoever saw no unit in a header such as `PMW` wrote the scale in its place.
            glued = not self.settings.unit and re.search(
                "[A-Za-z]{0}|{0}[A-Za-z]".format(re.escape(spelled)), location
            )
            done = "was applied once" if glued else "came on top of it. Remove it unless that is meant"
            notes.ask(
                f"{location} is in {spelled}; the scale of {setting(name)} repeats that factor, and {done}"
            )
            factor = 1 if glued else factor
        if unit.per == "m2" and scale is not None and scale <= 0.01:
            return scale  # so small a scale is itself the way from W/m2
        if self.series.kind == "availability" and unit.is_flow:
            factor /= self.schema.capacity(name, location, self.settings, notes)
        return factor * (1 if scale is None else scale)

    def apply(self, values: Floats, spelled: str, step: int, *, in_doubt: bool = False) -> Floats:
        """Convert values from the unit that is `spelled`. If that is `in_doubt`, a check may be an error."""
        unit = self.unit(spelled)
        with np.errstate(over="ignore", invalid="ignore"):
            values = values * self._factor(spelled, unit, step)
            if unit.is_weather:
                values, model = (_wind if unit.kind == "speed" else _pv)(values, self.settings)
                self.notes.warn(f"{self.name} is modelled from {self.location}: {model}")
        if self.series.kind == "price" and not self.settings.unit:
            stop = in_doubt and self.schema.refuses_prices
            check_price(self.name, self.location, values, unit, self.schema, self.notes, stop=stop)
        return values

    def _range_advice(self, values: Floats, index: int, unit: Unit) -> tuple[str, str]:
        """Why a value is out of range, and how to say what was meant."""
        name = self.name
        if values[index] < 0:
            fix = f"if use counts as negative, set {entry(name, scale=-1)}"
            return "is negative", fix if np.nanmax(values) <= 0 else "correct it"
        cause = f"is an availability of {values[index]:.6g}, above 1"
        if unit.is_flow:
            least = np.nanmax(values) * self.schema.capacity(name, "", self.settings, Notes())
            watts = f"if it is in W, set {entry(name, unit='W')}; or else "
            watts = watts if np.nanmax(values) > 20 and unit.factor == 1 else ""
            return cause, f"{watts}set {entry(name, capacity=...)} to the kW behind it, at least {least:.6g}"
        if unit.is_weather:
            return "is no possible weather", "check its unit"
        units = " or ".join(f'{{ unit = "{each}" }}' for each in ("%", *self.schema.weather_units(name)))
        return cause, f"if it is output, set {entry(name, unit='kW', capacity=...)}; or else {units}"

    def in_range(self, column: Column, values: Floats, unit: Unit, rule: str) -> Floats:
        """The values within the series' range, by the `rule` of the setting `out_of_range`."""
        low, high = self.series.low, self.series.high
        if (huge := np.abs(values) > LARGEST_VALUE).any() and rule != "gap":
            cause = f"is too large: the limit is {LARGEST_VALUE:g} {self.series.unit}"
            raise column.fault(int(huge.argmax()), cause)
        outside = (values < low - 1e-9) | (values > high + 1e-9)  # less than that is rounding
        wrong = np.flatnonzero(outside).tolist()
        rows = some([column.rows[index] for index in wrong])
        if wrong and rule == "error":
            cause, fix = self._range_advice(values, wrong[0], unit)
            cause += f" (out of range: rows {rows})" * (len(wrong) > 1)
            few = 2 * len(wrong) < len(values) or bool(values[wrong[0]] < 0)
            fix += ', or set table.out_of_range = "clip" or "gap"' * few
            raise column.fault(wrong[0], f"{cause}; {fix}")
        if wrong:
            done = "out of range, " + ("clipped" if rule == "clip" else "taken as missing")
            self.notes.warn(f"column {column.label}: {counted(len(wrong), 'value')} {done}: row {rows}")
        return np.where(outside & (rule == "gap"), np.nan, values.clip(low, high))


def _converted(
    name: str, numbers: Numbers, titles: Sequence[str], timeline: Timeline, spec: TableSpec, notes: Notes
) -> tuple[Floats, Unit, str]:
    """One column's values in the series' unit, the unit that they had, and their origin in words."""
    column, values, schema = numbers.column, numbers.values, spec.schema
    location, stamps = f"column {column.label}", timeline.written.ends_from
    written = numbers.unit or column.meaning.unit
    conversion = _Conversion(name, location, schema, notes, bool(written))
    settings, spelled = conversion.settings, conversion.spelled_unit(numbers, titles)
    unit, lagging = conversion.unit(spelled), timeline.written.metadata.lagging
    if stamps == ASSUMED and timeline.step <= 60 and lagging and re.match(lagging, column.label):
        values = _one_step_earlier(values, timeline)
        notes.warn(f"{location} was read as the mean of the step before its time; table.stamps overrides it")
    elif stamps == ASSUMED and _OPEN_METEO.match(column.label):
        fix = 'If it is that, set table.stamps = "end", and otherwise "start"'
        notes.ask(f"{location} is named like Open-Meteo's mean of the step before its time. {fix}")
    metered = conversion.series.kind in ("load", "availability") and not schema.is_own_name(name, column)
    if settings.cumulative and unit.kind != "energy":
        fix = f"set {entry(name, unit='kWh')}"
        raise InputError(f"{location} is in {spelled}, but a running total is energy; {fix}")
    if settings.cumulative:
        values = _differences(column, values, timeline, spec.table)
    elif settings.cumulative is None and metered and _only_rises(values):
        cause = "never falls, like a meter's running total, but was read as each step's own use"
        notes.ask(f"{location} {cause}; set {entry(name, cumulative=True)}, or false")
    if (settings.gaps or spec.table.gaps) == "zero" and (empty := np.isnan(values)).any():
        values = np.where(empty, 0, values)
        notes.warn(f"{location}: {counted(empty.sum(), 'gap')} read as 0")
    stated = (parse_unit(written) or _PLAIN).per or settings.scale or column.key == name
    values = conversion.apply(values, spelled, timeline.step, in_doubt=not stated)
    as_is = unit == _PLAIN or spelled.lower() in ("", schema.site.spell(conversion.series.unit).lower())
    return values, unit, location + ("" if as_is else f", in {spelled}")


def series_values(
    name: str,
    numbers: Sequence[Numbers],
    titles: Sequence[str],
    timeline: Timeline,
    spec: TableSpec,
    notes: Notes,
) -> Floats:
    """A series, as the sum of its columns in its own unit, with NaN for each gap."""
    converted = [_converted(name, each, titles, timeline, spec, notes) for each in numbers]
    parts, units, origins = zip(*converted, strict=True)
    notes.origins[name], kind = " + ".join(origins), spec.schema.series[name].kind
    # A fault is shown in the column that has the most to do with it.
    column = numbers[int(np.argmin([np.nanmin(part, initial=0) for part in parts]))].column
    conversion = _Conversion(name, "", spec.schema, notes)
    values = conversion.in_range(column, np.sum(parts, axis=0), units[0], spec.table.out_of_range)
    unit = (parse_unit(column.meaning.unit) or _PLAIN) if kind == "signal" else units[0]
    if kind == "availability":
        check_availability(name, f"column {column.label}", values, unit, timeline, notes)
    named = any(map(NOT_SOLAR.search, (conversion.series.meaning, name, column.label)))
    if unit.per == "m2" or (kind == "availability" and unit.kind != "speed" and not named):
        check_sun(column, values, unit, timeline, spec.table, notes)
    return values


def given_columns(schema: Schema, dates: Sequence[str] | None, notes: Notes) -> dict[str, Floats]:
    """The columns that `values` and `periods` give, in the case's units, on any ISO dates.

    Each has the shape (days, steps), with a single day if all days are alike.
    """
    columns = {}
    for name, own in schema.site.columns.items():
        if own.values is None or name not in schema.series:
            continue
        conversion, series = _Conversion(name, setting(name), schema, notes), schema.series[name]
        with errors_in(setting(name)):
            values = own.values_on(dates)
        spelled = conversion.settings.unit or ("kW" if conversion.settings.capacity else series.unit)
        columns[name] = values = conversion.apply(values, spelled, 60)
        if values.min() < series.low or values.max() > series.high:
            keys, unit = "values and periods" if own.periods else "values", schema.site.spell(series.unit)
            raise InputError(
                f"{setting(name)}: {keys} must lie between {series.low:g} and {series.high:g} {unit}"
            )
        notes.origins[name] = "a constant" if len(own.values) == 1 else "24 given values"
        notes.origins[name] += f", with {counted(len(own.periods), 'period')}" * bool(own.periods)
    return columns
