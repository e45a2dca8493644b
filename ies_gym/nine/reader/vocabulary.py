"""Which of the paper's series an English or Chinese header names."""

import re
from functools import lru_cache

from ies_gym.data.reader.meaning import WEATHER_UNITS, Meaning, parse_header
from ies_gym.data.reader.units import parse_unit
from ies_gym.data.reader.words import (
    ACTUAL,
    ANYWHERE,
    OF_LOADS,
    OF_PRICES,
    OF_RENEWABLES,
    PRICE,
    REAL_TIME,
    SALE,
    SUBJECTS,
    TENSES,
    split,
)

from ..profiles import DECLARED

USUAL_UNITS = {"pv_pu": "W/m2", "wind_pu": "m/s"}
_NAMES = {
    "pv_pu": re.compile(r"irradia|radiation|insolation|strahlung|\b(ghi|gti|poa)\b"),
    "wind_pu": re.compile(r"speed.*wind|windspeed|windgeschw|\b(ws\d*m?|wspd)\b"),
}
_NOT_AT_GROUND = re.compile(r"\b(etrn?|toa|clear\w*|clrsky|cs|uv\w*|net|reflected|uncertainty)\b|terrestrial")
_PARTS = re.compile(r"\b(dni|dhi|diffuse?|direct|direction|beam|gusts?|infrared|longwave)\b")


def is_weather(name: str, meaning: Meaning) -> bool:
    """Whether a header names the weather from which the series `name` can be made."""
    words, unit = " ".join(sorted(meaning.words)), parse_unit(meaning.unit)
    if name not in _NAMES or _PARTS.search(words):
        return False
    if unit is not None and unit.is_weather:
        return (unit.kind == "speed") == (name == "wind_pu")
    return bool(_NAMES[name].search(words))


def weather_fitness(meaning: Meaning) -> tuple[bool, bool, bool]:
    """Whether weather is what reaches the ground, is named as usual, and is that in the panels' plane."""
    words = " ".join(sorted(meaning.words))
    named = any(pattern.search(words) for pattern in _NAMES.values()) or "global" in meaning.words
    return not _NOT_AT_GROUND.search(words), named, bool(meaning.words & {"poa", "gti", "tilted"})


def _value(meaning: Meaning) -> Meaning:
    words = meaning.words
    subjects = [subject for subject, spellings in SUBJECTS.items() if words & spellings]
    subject = subjects[0] if subjects else "electricity"
    rest = words - SUBJECTS[subject] - ANYWHERE
    parsed = parse_unit(meaning.unit)
    prefix = "actual_" if words & ACTUAL else ""
    name = ""
    a_flow = parsed is not None and parsed.kind == "power"  # as in "cooling rate (kW)"
    if declared := DECLARED.get(
        next((each for each in DECLARED if split(each) == words - TENSES and DECLARED[each].absent), "")
    ):
        return meaning._replace(name=(prefix if declared.forecast else "") + declared.name)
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
    return meaning._replace(name=name, vague=not subjects)


@lru_cache(maxsize=4096)
def understand(header: str) -> Meaning:
    """What a header says about its column."""
    meaning = parse_header(header)
    weather = WEATHER_UNITS.search(meaning.unit) or ((unit := parse_unit(meaning.unit)) and unit.is_weather)
    return meaning if meaning.time or weather or not meaning.words else _value(meaning)
