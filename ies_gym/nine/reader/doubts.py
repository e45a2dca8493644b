"""Asking about a column that is not in use but may be needed, rather than guessing or passing it over."""

import re
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Any

from ies_gym.data.errors import InputError
from ies_gym.data.reader.column import Column
from ies_gym.data.reader.files.body import Body
from ies_gym.data.reader.meaning import Meaning
from ies_gym.data.reader.notes import Notes, in_toml, some
from ies_gym.data.reader.schema import Schema
from ies_gym.data.reader.units import parse_unit
from ies_gym.data.reader.words import ACTUAL, PRICE, SALE, SUBJECTS, word_set
from ies_gym.data.steps import Floats

from ..profiles import COLUMNS, DECLARED, PRICES, TABLE_COLUMNS, V0_COLUMNS
from .vocabulary import is_weather, understand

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


def _mentions(meaning: Meaning, pattern: re.Pattern[str]) -> bool:
    return any(map(pattern.search, meaning.words))


def _like(meaning: Meaning, spellings: frozenset[str], usual: str) -> bool:
    return bool(meaning.words & spellings or get_close_matches(usual, meaning.words, cutoff=0.84))


def _subjects(meaning: Meaning) -> set[str]:
    return {
        each
        for each, stems in _STEMS.items()
        if _like(meaning, SUBJECTS[each], each) or _mentions(meaning, stems)
    }


def _is_no_flow(meaning: Meaning) -> bool:
    """Whether a header names a temperature, a status or the like."""
    unit = parse_unit(meaning.unit)
    return meaning.unit.startswith(("°", "deg")) or (
        _mentions(meaning, _NOT_A_FLOW) and not (unit and unit.is_flow)
    )


def resembles(meaning: Meaning, name: str) -> bool:
    """Whether a header's words suggest the column `name`."""
    series, unit = TABLE_COLUMNS[name], parse_unit(meaning.unit)
    subject, subjects = series.name.partition("_")[0], _subjects(meaning)
    is_flow, is_money = bool(unit and unit.is_flow), bool(unit and unit.kind == "price")
    is_price = not is_flow and (
        _like(meaning, PRICE, "price") or _mentions(meaning, _PRICE) or bool(unit and is_money and unit.per)
    )
    is_sale = bool(meaning.words & SALE) or _mentions(meaning, _SALE)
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
    return subject in (
        subjects or ({"electricity"} if _mentions(meaning, _LOAD) and "water" not in meaning.words else ())
    )


def _is_unknown(meaning: Meaning) -> bool:
    """Whether a header leaves open which of the profiles' columns it is, if any."""
    if _is_no_flow(meaning) or any(is_weather(name, meaning) for name in DECLARED):
        return False
    like = [name for name in TABLE_COLUMNS if resembles(meaning, name)]
    return not like or not (_subjects(meaning) or TABLE_COLUMNS[like[0]].kind == "price")


def may_be_load(column: Column) -> bool:
    """Whether a column's header suggests any load."""
    return any(resembles(column.meaning, name) for name, series in DECLARED.items() if series.kind == "load")


def _entry(where: Mapping[str, Any], key: str | int) -> str:
    return in_toml(key if not where and isinstance(key, str) else {**where, "column": key})


def _which(found: list[Column]) -> str:
    return f"{'one of the columns' if found[1:] else 'column'} {some([each.label for each in found])}"


def _question(name: str, found: list[Column], entry: str, silence: str) -> str:
    return (
        f"is {_which(found)} the {name}? If so, set columns.{name} = {entry}; "
        f"if not, columns.{name} = {silence}"
    )


def ask_about_spare(
    body: Body, where: Mapping[str, Any], missing: Collection[str], schema: Schema, notes: Notes
) -> None:
    """Raise where a spare column's words suggest one that is missing, and warn where they say nothing."""
    for name in missing:
        if found := [column for column in body.spare if resembles(column.meaning, name)]:
            question = _question(
                name, found, _entry(where, schema.likeliest(name, found)), "{ ignore = true }"
            )
            if name in V0_COLUMNS:
                raise InputError(f"row {body.header.row.number}: {question}")
            notes.ask(question)
        elif name in DECLARED and (found := [each for each in body.spare if is_weather(name, each.meaning)]):
            notes.weather[name] = {
                **where,
                "column": max(found, key=lambda each: schema.fitness(name, each)).key,
            }
            entry = _entry(where, schema.likeliest(name, found))
            notes.ask(_question(name, found, entry, "0").replace(f"the {name}", f"the weather for {name}", 1))
    wanted = [name for name in missing if name in COLUMNS]
    if wanted and (unknown := [column for column in body.spare if _is_unknown(column.meaning)]):
        # No list of words holds every name, so a column is asked about unless it is plainly something else.
        unit = parse_unit(unknown[0].meaning.unit)
        name = next(
            (name for name in wanted if unit and (name in PRICES) == (unit.kind == "price")), wanted[0]
        )
        notes.ask(
            f"is {_which(unknown)} one that is missing ({some(wanted, 3)})? "
            f"If so, name it as in columns.{name} = {_entry(where, schema.likeliest(name, unknown))}"
        )


def ask_about_rivals(body: Body, mapped: Collection[str], notes: Notes) -> None:
    """Ask where a column was chosen by its name, and spare ones may hold the same quantity."""
    for name, (chosen, *_) in body.values.items():
        rivals = [column for column in body.spare if name not in mapped and resembles(column.meaning, name)]
        if rivals and chosen.group:  # then it is no more the site's own than they are
            raise InputError(
                f"row {body.header.row.number}: which is the {name}: "
                f"column {chosen.label} under {chosen.group!r}, or "
                f"{some([each.label for each in rivals])}? Choose as in columns.{name} = "
                f"{_entry({}, chosen.key)}"
            )
        if rivals and TABLE_COLUMNS[name].kind != "price":
            both = ", ".join(in_toml(each.key) for each in (chosen, rivals[0]))
            notes.warn(
                f"{name} is column {chosen.label} alone, without {some([each.label for each in rivals])}; "
                f"columns.{name} = {{ column = [{both}] }} would sum them"
            )


def ask_about_sheets(sheets: Mapping[str, Collection[str]], missing: Collection[str], notes: Notes) -> None:
    """Warn where another sheet, of which these are the headers, names a column that is missing."""
    for title, headers in sheets.items():
        for name in sorted({understand(header).name for header in headers} & set(missing)):
            notes.ask(
                f"sheet {title!r} has {name}, and was not read; "
                f"columns.{name} = {{ sheet = {in_toml(title)} }} joins it"
            )


def no_load(tables: Collection[tuple[Body, Mapping[str, Any]]], schema: Schema) -> InputError:
    """The error for tables, each with its `file` and `sheet`, in which no column is known to be a load."""
    spare = [column for body, _ in tables for column in body.spare]
    unknown = (
        _entry(where, schema.likeliest("electricity_kw", found))
        for body, where in tables
        if (found := [column for column in body.spare if _is_unknown(column.meaning)])
    )
    example = next(unknown, "500, or { file = 'meter.csv' }")
    named = any(body.values for body, _ in tables)
    others = (
        f"; the {'other ' * named}columns of numbers are {some([each.label for each in spare], 12)}"
        * bool(spare)
    )
    return InputError(
        f"{'no column holds a load' if named else 'no header names a load'}{others}. "
        f"Give one in a case file, as in columns.electricity_kw = {example}"
    )


def ask_if_generation(body: Body, hourly: Floats) -> None:
    """Raise if a table's one load, called only `electricity` or `power`, looks like PV or wind output."""
    [column] = body.values["electricity_kw"]
    if _mentions(column.meaning, _LOAD) or column.meaning.words & {"kw", "use"}:
        return
    title, by_hour = " ".join(body.header.titles), hourly.max(axis=0)
    by_day = by_hour[by_hour > 0.002 * by_hour.max()]
    # The sun rises and sets gradually, where a workshop switches on and off.
    if _GENERATION.match(title) or (0 < len(by_day) <= 18 and by_day[[0, -1]].max() < 0.7 * by_day.max()):
        name = "wind_pu" if re.search(r"(?i)\bwind\b", title) else "pv_pu"
        raise InputError(
            f"column {column.label} looks like PV or wind output. Is it the load? If so, "
            "set columns.electricity_kw = "
            f"{_entry({}, column.key)}; if not, columns.{name} = "
            f"{{ column = {in_toml(column.key)}, capacity = ... }}, "
            "and give the load as another column, a file or a constant"
        )
