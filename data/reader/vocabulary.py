"""What an English or Chinese column header means."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from ..series import DECLARED
from .header_units import take_unit
from .units import parse_unit
from .words import (
    ACTUAL,
    ANYWHERE,
    BRACKETS,
    INVISIBLE,
    OF_LOADS,
    OF_PRICES,
    OF_RENEWABLES,
    PRICE,
    REAL_TIME,
    SALE,
    SUBJECTS,
    TENSES,
    plain,
    split,
    word_set,
)


class Meaning(NamedTuple):
    """A header, understood.

    Attributes:
        name: the column that it holds, or "" if that is not known.
        unit: the unit as written, or "".
        vague: it names no carrier, like `Load`, or no unit of time, like `Period`.
        words: its words, in English.
    """

    name: str
    unit: str = ""
    vague: bool = False
    words: frozenset[str] = frozenset()


_TIMES = {
    "timestamp": ("timestamp", "datetime", "date time", "stamp time", "and date time"),
    "date": ("date",),
    "time": ("time", "day time", "clock", "min time", "minutes time", "s time", "seconds time"),
    "year": ("year",),
    "month": ("month",),
    "day": ("day", "days", "day year", "doy"),
    "hour": ("hour", "hours", "hr", "h", "he", "day hour", "hour year", "h time", "hours time"),
    "minute": ("minute", "minutes"),
}
_VAGUE_TIMES = {
    "hour": ("period", "interval", "step", "timestep", "step time", "t", "h t", "h period", "slot"),
    "month": ("season",),
}
END_WORDS = word_set("end ending he")
_OF_TIMES = word_set(
    "of in settlement reading local utc gmt start starting beginning end ending number no "
    "representative typical"
)

_WEATHER_UNITS = re.compile(r"\b(m/s|km/h|mph|knots|k?wh?/m\^?2|deg ?[cf]?)\b|°")


def _time(text: str) -> Meaning | None:
    words = split(BRACKETS.sub(" ", text))
    core = " ".join(sorted(words - _OF_TIMES)) or ("time" if words & {"start", "end", "utc"} else "")
    for vague, names in enumerate((_TIMES, _VAGUE_TIMES)):
        for name, spellings in names.items():
            if core in spellings:
                return Meaning(name, "", bool(vague), split(text))
    return None


def _value(text: str, unit: str) -> Meaning:
    words = split(text)
    subjects = [subject for subject, spellings in SUBJECTS.items() if words & spellings]
    subject = subjects[0] if subjects else "electricity"
    rest = words - SUBJECTS[subject] - ANYWHERE
    parsed = parse_unit(unit)
    prefix = "actual_" if words & ACTUAL else ""
    name = ""
    a_flow = parsed is not None and parsed.kind == "power"  # as in "cooling rate (kW)"
    if declared := DECLARED.get(
        next((each for each in DECLARED if split(each) == words - TENSES and DECLARED[each].absent), "")
    ):
        return Meaning((prefix if declared.forecast else "") + declared.name, unit, False, words)
    if (words & PRICE and not a_flow) or (parsed and parsed.kind == "price" and parsed.per):
        rest -= REAL_TIME | (SALE if subject == "electricity" else frozenset())
        if rest <= OF_PRICES and subject in ("electricity", "gas") and (subjects or words - {"rate"}):
            series = DECLARED["sale_price" if words & SALE else f"{subject}_price"]
            name = series.actual if series.forecast and words & (ACTUAL | REAL_TIME) else series.name
    elif subject in ("pv", "wind"):
        if rest <= OF_RENEWABLES:
            name = f"{prefix}{subject}_pu"
    elif subject != "gas" and rest <= (OF_LOADS if subject == "electricity" else OF_LOADS | {"q"}):
        named = subjects or (
            words & {"load", "demand", "power", "consumption", "usage"} and "water" not in words
        )
        name = f"{prefix}{subject}_kw" if named else ""
    return Meaning(name, unit, not subjects, words)


@lru_cache(maxsize=4096)
def understand(header: str) -> Meaning:
    """What a header says about its column."""
    if len(header) > 120 or not any(letter.isalpha() for letter in header):
        return Meaning("")
    header = unicodedata.normalize("NFKC", header).translate(INVISIBLE)
    header = BRACKETS.sub(lambda part: "(" + part[1].replace(",", ") (") + ")", header)  # (actual, MW)
    text, unit = take_unit(header)
    parsed, weather = parse_unit(unit), _WEATHER_UNITS.search(header.casefold())
    if parsed and parsed.is_weather:
        return Meaning("", unit, words=split(plain(text)))
    if weather:
        return Meaning("", weather[0], words=split(plain(text)))
    return _time(plain(header)) or (None if unit else _time(plain(text))) or _value(plain(text), unit)
