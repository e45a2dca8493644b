"""Reading the nine-device plant's profiles: its usual headers, checks of unused columns, and stand-ins."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from functools import cached_property, lru_cache
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ies_gym.data.errors import InputError, errors_in
from ies_gym.data.reader.cells import Column
from ies_gym.data.reader.columns import Body
from ies_gym.data.reader.notes import Notes, entry, in_toml, some
from ies_gym.data.reader.plausibility import is_solar
from ies_gym.data.reader.schema import Schema, Site
from ies_gym.data.reader.settings import ColumnSettings, TableSettings
from ies_gym.data.reader.table import (
    Days,
    Table,
    base_days,
    open_tables,
    read_days,
    settled,
    without_collection,
)
from ies_gym.data.reader.units import HOME, IN_CNY, Unit, parse_unit
from ies_gym.data.reader.vocabulary import (
    ACTUAL,
    ANYWHERE,
    FORECAST_WORDS,
    OF_LOADS,
    OF_RENEWABLES,
    PRICE,
    SUBJECTS,
    WEATHER_UNITS,
    Meaning,
    parse_header,
    split,
    word_set,
)
from ies_gym.data.steps import HOURS, Floats, at_step
from ies_gym.data.timeseries import Series, with_actuals

from .plant import Plant, time_of_use_prices
from .profiles import COLUMNS, DECLARED, PRICES, SERIES, TABLE_COLUMNS, V0_COLUMNS, Profiles

if TYPE_CHECKING:
    from pandas import DataFrame

_OF_PRICES = PRICE | word_set(
    "grid purchase buy buying import natural tou spot market retail unit cost time use"
)
_SALE_WORDS = word_set("sale sales sell selling export feed feedin")
_REAL_TIME = word_set("rt realtime")
_WEATHER_UNITS = {"pv_pu": "W/m2", "wind_pu": "m/s"}
_NAMES = {
    "pv_pu": re.compile(r"irradia|radiation|insolation|strahlung|\b(ghi|gti|poa)\b"),
    "wind_pu": re.compile(r"speed.*wind|windspeed|windgeschw|\b(ws\d*m?|wspd)\b"),
}
_NOT_AT_GROUND = re.compile(r"\b(etrn?|toa|clear\w*|clrsky|cs|uv\w*|net|reflected|uncertainty)\b|terrestrial")
_PARTS = re.compile(r"\b(dni|dhi|diffuse?|direct|direction|beam|gusts?|infrared|longwave)\b")
# Only ever grounds for a question, so these can be loose and in many languages.
_STEMS = {
    subject: re.compile(stems)
    for subject, stems in {
        "electricity": r"strom|[eé]l[eé][ck]tr|elettr|^el(pris|forbr|förbr|last)|sähkö|prąd|электр|전력|"
        "^p_?el",
        "heat": r"^heat|w(ä|ae|a)rme|warmte|warmw|heiz|chaleur|chauff|calor|calef|riscald|t[eé]rmic|"
        "thermi|v[aä]rme"
        r"|lämp|ciep|тепл|暖|난방|^(q?th|q?ht|htg|sh|dh|qh|kwth|mwth)$",
        "cooling": r"^cool(?!ant)|k(ä|ae|a)lte|k(ü|ue)hl|froid|fr[ií]o|refrig|raffr|koel|kyla|køl|chłod"
        r"|холод|охлажд|냉방|^(clg|qc|chwton)$",
        "pv": r"(ph|f)otovolt|^solar|solair|sonne|^p?pv",
        "wind": r"^wind(?!ow)|^[eé]ol|^vind|wiatr|ветр|^p?wt$",
        "gas": r"^ga[sz]|gas$|газ|^(fuel|ttf|nbp|ng)$",
    }.items()
}
_PRICE = re.compile(
    r"preis|prix|precio|prezz|preço|pris$|prijs|^cena$|hinta|цена|тариф|tarif|price|^(l?b?mp|lmp|dalmp|spot|epex|rrp)$"
)
_LOAD = re.compile(r"^(loads?|demand|consum\w*|usage|\w*last|\w*verbrauch|\w*bedarf|charge|carga|conso\w*)$")
_SALE = re.compile(r"einspeis|vergütung|verkauf|vente|venta")
_NOT_FOR_PLANT = re.compile(r"pump|^(co2|carbon|emissions?|reactive|export|sell|feed)$")
_NOT_A_FLOW = re.compile(
    r"temp|geschwind|richtung|strahlung|irradia|^(speed|direction|radiation|degree|index|angle|chill|gust|pressure"
    r"|flow|setpoint|status|flag|quality|mode|on|cop|efficiency|soc|id)$"
)
_GENERATION = re.compile(
    r"(?is)^(?=.*\b(pv|solar|wind)\b)(?=.*\b(output|generation|production|yield|ninja)\b)"
)
_CHARGES = word_set("water waste capacity demand oil coal diesel zone period code index")
_COST = re.compile(r"^costs?$|kosten$")
_PEAK_KW = (0.02, 5e6)
_FAR_APART = 1000


def _is_weather(name: str, meaning: Meaning) -> bool:
    """Whether a header names the weather from which the series `name` can be made."""
    words, unit = " ".join(sorted(meaning.words)), parse_unit(meaning.unit)
    if name not in _NAMES or _PARTS.search(words):
        return False
    if unit is not None and unit.is_weather:
        return (unit.kind == "speed") == (name == "wind_pu")
    return bool(_NAMES[name].search(words))


def _value(meaning: Meaning) -> Meaning:
    """A header's meaning, with the name of the series that its words spell."""
    words = meaning.words
    subjects = [subject for subject, spellings in SUBJECTS.items() if words & spellings]
    subject = subjects[0] if subjects else "electricity"
    rest = words - SUBJECTS[subject] - ANYWHERE
    parsed = parse_unit(meaning.unit)
    prefix = "actual_" if words & ACTUAL else ""
    name = ""
    a_flow = parsed is not None and parsed.kind == "power"  # as in "cooling rate (kW)"
    for series in DECLARED.values():
        if series.absent and split(series.name) == words - ACTUAL - FORECAST_WORDS:
            return meaning._replace(name=prefix * series.forecast + series.name)
    if (words & PRICE and not a_flow) or (parsed and parsed.kind == "price" and parsed.per):
        rest -= _REAL_TIME | (_SALE_WORDS if subject == "electricity" else frozenset())
        if rest <= _OF_PRICES and subject in ("electricity", "gas") and (subjects or words - {"rate"}):
            series = DECLARED["sale_price" if words & _SALE_WORDS else f"{subject}_price"]
            name = series.actual if series.forecast and words & (ACTUAL | _REAL_TIME) else series.name
    elif subject in ("pv", "wind"):
        if rest <= OF_RENEWABLES:
            name = f"{prefix}{subject}_pu"
    elif subject != "gas" and rest <= (OF_LOADS if subject == "electricity" else OF_LOADS | {"q"}):
        generic = words & {"load", "demand", "power", "consumption", "usage"} and "water" not in words
        name = f"{prefix}{subject}_kw" if subjects or generic else ""
    return meaning._replace(name=name, vague=not subjects)


@lru_cache(maxsize=4096)
def parse_nine_header(header: str) -> Meaning:
    """What a header says about its column."""
    meaning = parse_header(header)
    weather = WEATHER_UNITS.search(meaning.unit) or ((unit := parse_unit(meaning.unit)) and unit.is_weather)
    return meaning if meaning.time or weather or not meaning.words else _value(meaning)


class NineSchema(Schema):
    """Knows the usual English and Chinese headers of the paper's series."""

    @cached_property
    def series(self) -> dict[str, Series]:
        return with_actuals(DECLARED)

    @property
    def plant(self) -> Plant:
        return self.site.plant or Plant()

    shares_columns = False

    def parse(self, header: str) -> Meaning:
        return parse_nine_header(header)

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
        return (_WEATHER_UNITS[self.series[name].name],)

    def weather_unit(self, name: str, meaning: Meaning) -> str:
        series = self.series[name].name
        return _WEATHER_UNITS[series] if _is_weather(series, meaning) else ""

    def fitness(self, name: str, column: Column) -> tuple[bool, ...]:
        if not self.weather_unit(name, column.meaning):
            return False, *super().fitness(name, column)
        # Of weather, the best reaches the ground, is named as usual, and is that in the panels' plane.
        words = " ".join(sorted(own := column.meaning.words))
        named = any(pattern.search(words) for pattern in _NAMES.values()) or "global" in own
        return True, not _NOT_AT_GROUND.search(words), named, bool(own & {"poa", "gti", "tilted"})

    def implied(self, chosen: Mapping[str, Meaning], unmapped: Mapping[int, Column]) -> dict[str, int]:
        """The one column that a load's settings can mean, and the other weather beside PV or wind from it."""
        loads = [name for name, entry in self.entries.items() if self.is_load(name) and entry.values is None]
        if len(unmapped) == 1 and not chosen and loads and not self.entries[loads[0]].ignore:
            return {loads[0]: next(iter(unmapped))}
        if not any(
            (unit := parse_unit(chosen[name].unit)) and unit.is_weather
            for name, entry in self.entries.items()
            if name in chosen and (entry.unit is None or entry.scale is entry.capacity is None)
        ):
            return {}
        found = {
            name: [index for index, column in unmapped.items() if _is_weather(name, column.meaning)]
            for name in _WEATHER_UNITS
            if not chosen.keys() & {name, self.series[name].actual}
        }
        return {name: indices[0] for name, indices in found.items() if len(indices) == 1}

    def convertible(self, name: str, unit: Unit, location: str, settings: ColumnSettings) -> float | None:
        series = self.series[name]
        if unit.is_weather and series.name != ("wind_pu" if unit.kind == "speed" else "pv_pu"):
            return None
        if series.unit.endswith("/Nm3") and unit.per != "amount":
            return self.plant.gas.heating_value if unit.per == "kWh" else 1.0
        return None if unit.per in ("Nm3", "amount") else 1.0

    def capacity(self, name: str, location: str, settings: ColumnSettings, notes: Notes) -> float:
        device = self.series[name].name.removesuffix("_pu")
        if settings.capacity is not None:
            notes.capacities[device] = settings.capacity
            return settings.capacity
        own, key = self.plant.capacities[device], f"columns.{device}_pu = {{ capacity = ... }}"
        if not own:
            cause = f"{location} is output, and capacities.{device} is 0"
            raise InputError(f"{cause}; give the kW behind it as {key}")
        notes.outputs.add(name)
        taken = f"was taken as the output of the plant's {own:g} kW of {device}"
        notes.warn(f"{location} {taken}; {key} can give another size")
        return own

    def check_unit(
        self, name: str, column: Column, written: str, settings: ColumnSettings, notes: Notes
    ) -> None:
        series = self.series[name]
        if series.name == "heat_kw":
            super().check_unit(name, column, written, settings, notes)
        # A sale price may well need the scale or unit that the purchase price was given.
        other = self.site.columns.get(series.absent or "")
        if other is None or other.values is not None or self.site.columns.keys() & {name, series.name}:
            return
        if other.scale is not None or (other.unit and not column.meaning.unit):
            fix = f"columns.{name} = {{ column = {in_toml(column.key)}, scale = ... }}"
            raise InputError(f"{series.absent} was given a scale or unit; give this one its own, as in {fix}")

    @property
    def refuses_prices(self) -> bool:
        # A case that has costs of its own may be in another currency without naming it.
        return self.site.money.currency != HOME or self.plant.om_cost == Plant().om_cost


def _mentions(meaning: Meaning, pattern: re.Pattern[str]) -> bool:
    return any(map(pattern.search, meaning.words))


def _like(meaning: Meaning, spellings: frozenset[str], usual: str) -> bool:
    return bool(meaning.words & spellings or get_close_matches(usual, meaning.words, cutoff=0.84))


def _subjects(meaning: Meaning) -> set[str]:
    return {one for one in _STEMS if _like(meaning, SUBJECTS[one], one) or _mentions(meaning, _STEMS[one])}


def _is_no_flow(meaning: Meaning) -> bool:
    """Whether a header names a temperature, a status or the like."""
    unit = parse_unit(meaning.unit)
    is_flow = unit is not None and unit.is_flow
    return meaning.unit.startswith(("°", "deg")) or (_mentions(meaning, _NOT_A_FLOW) and not is_flow)


def _resembles(meaning: Meaning, name: str) -> bool:
    """Whether a header's words suggest the column `name`."""
    series, unit = TABLE_COLUMNS[name], parse_unit(meaning.unit)
    subject, subjects = series.name.partition("_")[0], _subjects(meaning)
    is_flow, is_money = bool(unit and unit.is_flow), bool(unit and unit.kind == "price")
    is_price = not is_flow and (
        _like(meaning, PRICE, "price") or _mentions(meaning, _PRICE) or bool(unit and is_money and unit.per)
    )
    is_sale = bool(meaning.words & _SALE_WORDS) or _mentions(meaning, _SALE)
    if meaning.name not in ("", name) and not meaning.vague:
        return False
    if name == "sale_price" or is_sale:
        return name == "sale_price" and is_price and is_sale
    if _mentions(meaning, _NOT_FOR_PLANT) or (name != series.name) != _like(meaning, ACTUAL, "actual"):
        return False
    if series.kind == "price":
        by_unit = "gas" if unit and unit.per == "Nm3" else "electricity"
        return is_price and not meaning.words & _CHARGES and subject in (subjects or {by_unit})
    if (
        is_price
        or is_money
        or (unit and unit.is_weather)
        or _is_no_flow(meaning)
        or _mentions(meaning, _COST)
    ):
        return False
    generic = _mentions(meaning, _LOAD) and "water" not in meaning.words
    return subject in subjects if subjects else generic and subject == "electricity"


def _is_unknown(meaning: Meaning) -> bool:
    """Whether a header leaves open which of the profiles' columns it is, if any."""
    if _is_no_flow(meaning) or any(_is_weather(name, meaning) for name in DECLARED):
        return False
    like = [name for name in TABLE_COLUMNS if _resembles(meaning, name)]
    return not like or not (_subjects(meaning) or TABLE_COLUMNS[like[0]].kind == "price")


def _entry(where: Mapping[str, Any], key: str | int) -> str:
    return in_toml(key if not where and isinstance(key, str) else {**where, "column": key})


def _which(found: list[Column]) -> str:
    return f"{'one of the columns' if found[1:] else 'column'} {some([each.label for each in found])}"


def _check_unmapped(
    body: Body, where: Mapping[str, Any], missing: Collection[str], schema: Schema, notes: Notes
) -> None:
    """Raise if an unmapped column's words suggest a missing series, and warn if they say nothing."""
    for name in missing:
        if found := [column for column in body.unmapped if _resembles(column.meaning, name)]:
            fix = f"If so, set columns.{name} = {_entry(where, schema.best_match(name, found))}; if not,"
            question = f"is {_which(found)} the {name}? {fix} columns.{name} = {{ ignore = true }}"
            if name in V0_COLUMNS:
                raise InputError(f"row {body.header.row.number}: {question}")
            notes.ask(question)
        elif found := [each for each in body.unmapped if _is_weather(name, each.meaning)]:
            best = max(found, key=lambda each: schema.fitness(name, each))
            notes.weather[name] = {**where, "column": best.key}
            fix = f"If so, set columns.{name} = {_entry(where, schema.best_match(name, found))}; if not,"
            notes.ask(f"is {_which(found)} the weather for {name}? {fix} columns.{name} = 0")
    wanted = [name for name in missing if name in COLUMNS]
    if wanted and (unknown := [column for column in body.unmapped if _is_unknown(column.meaning)]):
        # No list of words holds every name, so a column is asked about unless it is plainly something else.
        unit = parse_unit(unknown[0].meaning.unit)
        name = min(wanted, key=lambda name: bool(unit and (name in PRICES) != (unit.kind == "price")))
        fix = f"name it as in columns.{name} = {_entry(where, schema.best_match(name, unknown))}"
        notes.ask(f"is {_which(unknown)} one that is missing ({some(wanted, 3)})? If so, {fix}")


def _check_rivals(body: Body, mapped: Collection[str], notes: Notes) -> None:
    """Warn where a column was chosen by its name, and unmapped ones may hold the same quantity."""
    for name, (chosen, *_) in body.values.items():
        rivals = [each for each in body.unmapped if name not in mapped and _resembles(each.meaning, name)]
        others = some([each.label for each in rivals])
        if rivals and chosen.group:  # then it is no more the site's own than they are
            question = f"which is the {name}: column {chosen.label} under {chosen.group!r}, or {others}?"
            fix = f"Choose as in columns.{name} = {_entry({}, chosen.key)}"
            raise InputError(f"row {body.header.row.number}: {question} {fix}")
        if rivals and TABLE_COLUMNS[name].kind != "price":
            fix = f"columns.{name} = {in_toml({'column': [chosen.key, rivals[0].key]})} would sum them"
            notes.warn(f"{name} is column {chosen.label} alone, without {others}; {fix}")


def _no_load(tables: Sequence[Table], schema: Schema) -> InputError:
    """The error for tables in which no column is known to be a load."""
    example, named = "500, or { file = 'meter.csv' }", any(each.body.values for each in tables)
    for each in reversed(tables):
        if found := [column for column in each.body.unmapped if _is_unknown(column.meaning)]:
            example = _entry(each.spec.entry, schema.best_match("electricity_kw", found))
    cause = "no column holds a load" if named else "no header names a load"
    if labels := [column.label for each in tables for column in each.body.unmapped]:
        cause += f"; the {'other ' * named}columns of numbers are {some(labels, 12)}"
    return InputError(f"{cause}. Give one in a case file, as in columns.electricity_kw = {example}")


def _check_columns(tables: Sequence[Table], schema: Schema, notes: Notes) -> None:
    """Check the columns and sheets that are not in use for a missing series, and insist on a load."""
    columns, found = schema.site.columns, {name for each in tables for name in each.body.values}
    given = found | settled(schema)
    missing = [name for name, series in TABLE_COLUMNS.items() if not given & {name, series.actual}]
    loads = filter(schema.is_load, given)
    has_load = any(name in found or (name in columns and not columns[name].ignore) for name in loads)
    for each in tables:
        with each.spec.context(notes) as own:
            pairs = product(each.body.unmapped, filter(schema.is_load, DECLARED))
            if has_load or any(_resembles(column.meaning, name) for column, name in pairs):
                _check_unmapped(each.body, each.spec.entry, missing, schema, own)
            _check_rivals(each.body, [name for name in columns if columns[name].headers], own)
            for title, header in () if each.spec.entry else each.source.sheets:
                for name in sorted({schema.parse(text).name for text in header.names} & set(missing)):
                    fix = f"columns.{name} = {{ sheet = {in_toml(title)} }} joins it"
                    own.ask(f"sheet {title!r} has {name}, and was not read; {fix}")
    if not has_load or not found:
        with errors_in(", ".join(each.spec.label for each in tables)):
            empty = InputError("no column that is in use holds any value")
            raise empty if has_load else _no_load(tables, schema)


def _check_generation(body: Body, hourly: Floats) -> None:
    """Raise if a table's one load, called only `electricity` or `power`, looks like PV or wind output."""
    [column] = body.values["electricity_kw"]
    if _mentions(column.meaning, _LOAD) or column.meaning.words & {"kw", "use"}:
        return
    title, by_hour = " ".join(body.header.titles), hourly.max(axis=0)
    if _GENERATION.match(title) or (is_solar(by_hour) and not by_hour[0] > 0.002 * by_hour.max()):
        name = "wind_pu" if re.search(r"(?i)\bwind\b", title) else "pv_pu"
        raise InputError(
            f"column {column.label} looks like PV or wind output. Is it the load? If so, set "
            f"columns.electricity_kw = {_entry({}, column.key)}; if not, columns.{name} = {{ column = "
            f"{in_toml(column.key)}, capacity = ... }}, and give the load in another column, file or constant"
        )


def _check_loads(hourly: Mapping[str, Floats], notes: Notes) -> None:
    """Question loads that are beyond any site of this kind, or out of proportion to each other."""
    peaks = {name: each.max() for name, each in hourly.items() if name.endswith("_kw") and each.any()}
    for name in (name for name, peak in peaks.items() if not _PEAK_KW[0] <= peak <= _PEAK_KW[1]):
        fix = f"Is its unit right? {entry(name, unit='...')} sets another"
        notes.ask(f"{name} peaks at {peaks[name]:.3g} kW, which is implausible. {fix}")
    if peaks and max(peaks.values()) > _FAR_APART * min(peaks.values()):
        large, small = max(peaks, key=peaks.__getitem__), min(peaks, key=peaks.__getitem__)
        notes.ask(f"{large} peaks at {peaks[large] / peaks[small]:,.0f} times {small}; are both units right?")


def _assembled(read: Days) -> Profiles:
    finest = read.coarsest()
    means = {name: read.hourly.get(name, at_step(name, each, 60)) for name, each in finest.items()}
    profiles = Profiles.of(means, read.dates)
    return replace(profiles, more={DECLARED[name].actual: finest[name] for name in SERIES} | finest)


def _complete(found: dict[str, Floats], site: Site, notes: Notes) -> None:
    """Stand in for the columns that every case needs."""
    absent = [name for name in SERIES if name not in found]
    for name in absent:
        found[name], notes.origins[name] = np.zeros(HOURS), "assumed 0"
    if absent:
        fix = f"columns.{absent[0]} can name a column or a value"
        notes.warn(f"no column for {', '.join(absent)}: assumed 0; {fix}")
    for name, tariff in zip(PRICES, time_of_use_prices().T, strict=True):
        if name not in found:
            tariff *= IN_CNY.worth(site.money, f"the built-in tariff, which stands in for {name},")
            found[name], notes.origins[name] = tariff, "assumed: the built-in tariff"
            span = f"{tariff.min():.3g} to {tariff.max():.3g} {site.money.currency}"
            fix = f"columns.{name} can name a column, a constant or 24 values"
            notes.warn(f"no column for {name}: assumed the built-in tariff, {span}; {fix}")
    for name in found.keys() & DECLARED.keys():
        notes.given.setdefault(name, "constant")
    measurable = {name: DECLARED[name].actual for name in SERIES}
    unmeasured = [name for name, actual in measurable.items() if actual not in found and name not in absent]
    if site.forecasts:
        unmeasured = [name for name in unmeasured if notes.given[name] == "forecast"]
    notes.origins |= {actual: "as forecast" for actual in measurable.values() if actual not in found}
    if unmeasured and (site.forecasts or any(actual in found for actual in measurable.values())):
        notes.warn(f"no actual values for {', '.join(unmeasured)}: they happen as forecast")


@without_collection()
def read_table(
    origin: "Path | DataFrame | Profiles | None", table: TableSettings, site: Site, notes: Notes
) -> Profiles:
    """Read the nine-device plant's profiles, and record in `notes` what was done.

    Args:
        origin: a file or a data frame; or profiles of which `[columns]` replaces some; or None, if there are
            only the tables that it joins.
    """
    schema = NineSchema(site)
    tables = open_tables(None if isinstance(origin, Profiles) else origin, table, schema, notes)
    if isinstance(origin, Profiles):
        if table != TableSettings() and not tables:
            raise InputError("table: these settings need a table in `profiles`")
        if not site.columns:
            return origin
        base = replace(base_days(origin.columns(), origin.dates), hourly=replace(origin, more={}).columns())
        read = read_days(tables, schema, notes, base)
        for name in SERIES if origin.actual is not None else ():
            read.columns.setdefault(DECLARED[name].actual, read.columns[name])
        _check_loads({name: read.hourly[name] for name in read.hourly if name in site.columns}, notes)
        return _assembled(read)
    _check_columns(tables, schema, notes)
    read, first = read_days(tables, schema, notes), tables[0]
    loads = list(filter(schema.is_load, first.body.values))
    if loads == ["electricity_kw"] and "electricity_kw" not in site.columns:
        with errors_in(first.spec.label):
            _check_generation(first.body, read.hourly["electricity_kw"])
    _check_loads(read.hourly, notes)
    read.stand_in_for_forecasts(schema, notes)
    _complete(read.columns, site, notes)
    if unused := [label for each in tables for label in each.body.unused]:
        # Beside a missing column, one that was not recognised may be the very one.
        assumed = any(text.startswith("assumed") for text in notes.origins.values())
        (notes.warn if assumed else notes.tell)(f"columns not used: {some(unused, 12)}")
    return _assembled(read)
