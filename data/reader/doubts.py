"""Asking about a column that is not in use but may be needed, rather than guessing or passing it over."""

import re
from collections.abc import Collection, Mapping
from difflib import get_close_matches

from ..errors import InputError
from ..series import DECLARED, TABLE_COLUMNS, V0_COLUMNS
from ..steps import Floats
from .body import Body, Column
from .notes import Notes, in_toml, some
from .units import parse_unit
from .vocabulary import Meaning, understand
from .weather import is_weather
from .words import ACTUAL, PRICE, SALE, SUBJECTS, word_set

# Only ever grounds for a question, so these can be loose and in many languages.
_STEMS = {
    subject: re.compile(stems)
    for subject, stems in {
        "electricity": r"strom|[eé]l[eé][ck]tr|elettr|^el(pris|forbr|förbr|last)|sähkö|prąd|электр|전력|"
        "^p_?el",
        "heat": r"^heat|w(ä|ae|a)rme|warmte|warmw|heiz|chaleur|chauff|calor|calef|riscald|t[eé]rmic|"
        "thermi|v[aä]rme"
        r"|lämp|ciep|тепл|暖|난방|^(q?th|q?ht|htg|sh|dh|qh|kwth|mwth)$",
        "cooling": r"^cool|k(ä|ae|a)lte|k(ü|ue)hl|froid|fr[ií]o|refrig|raffr|koel|kyla|køl|chłod|холод|"
        "охлажд|냉방"
        r"|^(clg|qc|chwton)$",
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
_CHARGES = word_set("water waste capacity demand")


def _mentions(meaning: Meaning, pattern: re.Pattern[str]) -> bool:
    return any(map(pattern.search, meaning.words))


def _like(meaning: Meaning, spellings: frozenset[str], usual: str) -> bool:
    return bool(meaning.words & spellings or get_close_matches(usual, meaning.words, cutoff=0.84))


def resembles(meaning: Meaning, name: str) -> bool:
    """Whether a header's words suggest the column `name`."""
    series, unit = TABLE_COLUMNS[name], parse_unit(meaning.unit)
    subject = series.name.partition("_")[0]
    subjects = {
        each
        for each, stems in _STEMS.items()
        if _like(meaning, SUBJECTS[each], each) or _mentions(meaning, stems)
    }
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
    if is_price or is_money or (unit and unit.is_weather) or meaning.unit.startswith(("°", "deg")):
        return False
    if _mentions(meaning, _NOT_A_FLOW) and not is_flow:
        return False
    return subject in (
        subjects or ({"electricity"} if _mentions(meaning, _LOAD) and "water" not in meaning.words else ())
    )


def may_be_load(column: Column) -> bool:
    """Whether a column's header suggests any load."""
    return any(resembles(column.meaning, name) for name, series in DECLARED.items() if series.kind == "load")


def _entry(where: Mapping[str, str | int], key: str | int) -> str:
    if not where and isinstance(key, str):
        return in_toml(key)
    return (
        "{ "
        + ", ".join(f"{name} = {in_toml(value)}" for name, value in {**where, "column": key}.items())
        + " }"
    )


def _question(name: str, found: list[Column], where: Mapping[str, str | int], silence: str) -> str:
    which = (
        f"column {found[0].label}"
        if len(found) == 1
        else f"one of the columns {some([each.label for each in found])}"
    )
    return (
        f"is {which} the {name}? If so, set columns.{name} = {_entry(where, found[0].key)}; "
        f"if not, columns.{name} = {silence}"
    )


def ask_about_spare(
    body: Body, where: Mapping[str, str | int], missing: Collection[str], notes: Notes
) -> None:
    """Raise where a spare column's words suggest one that is missing, and warn where only its unit does."""
    for name in missing:
        if found := [column for column in body.spare if resembles(column.meaning, name)]:
            question = _question(name, found, where, "{ ignore = true }")
            if name in V0_COLUMNS:
                raise InputError(f"row {body.header.row.number}: {question}")
            notes.warn(question, Notes.GRAVE)
        elif name in DECLARED and (found := [each for each in body.spare if is_weather(name, each.meaning)]):
            notes.weather[name] = {**where, "column": found[0].key}
            notes.warn(
                _question(name, found, where, "0").replace(f"the {name}", f"the weather for {name}", 1),
                Notes.GRAVE,
            )
    loads = [
        name for name in missing if (series := TABLE_COLUMNS[name]).kind == "load" and series.name == name
    ]
    flows = [
        column
        for column in body.spare
        if (unit := parse_unit(column.meaning.unit)) and unit.is_flow
        if not any(resembles(column.meaning, name) for name in DECLARED)
    ]
    if loads and flows:
        notes.warn(
            _question(loads[0], flows, where, "0").replace(loads[0], " or ".join(loads), 1), Notes.GRAVE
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
            notes.warn(
                f"sheet {title!r} has {name}, and was not read; "
                f"columns.{name} = {{ sheet = {in_toml(title)} }} joins it",
                Notes.GRAVE,
            )


def no_load(bodies: Collection[Body]) -> InputError:
    """The error for tables in which no column is known to be a load."""
    spare = [column for body in bodies for column in body.spare]
    unknown = [each for each in spare if not any(resembles(each.meaning, name) for name in DECLARED)]
    example = _entry({}, unknown[0].key) if unknown and len(bodies) == 1 else "500, or { file = 'meter.csv' }"
    named = any(body.values for body in bodies)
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
    if _GENERATION.match(title) or (by_hour.any() and (by_hour <= 0.002 * by_hour.max()).sum() >= 6):
        name = "wind_pu" if re.search(r"(?i)\bwind\b", title) else "pv_pu"
        raise InputError(
            f"column {column.label} looks like PV or wind output. Is it the load? If so, "
            "set columns.electricity_kw = "
            f"{_entry({}, column.key)}; if not, columns.{name} = "
            f"{{ column = {in_toml(column.key)}, capacity = ... }}, "
            "and give the load as another column, a file or a constant"
        )
