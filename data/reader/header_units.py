"""Finding the unit in a header. It is matched whole or not at all: `mmBTU` is never read as Btu."""

import re

from .units import parse_unit
from .words import BRACKETS, KNOWN_WORDS, plain, split, word_set

_MULTIPLE = re.compile(
    r"(?:[百千万亿兆]+|10\^?\d+|0[.,]0*1|'000|(?<![a-z])(?:thousands?|millions?|mio|kilo|mega|giga))[ _]?$",
    re.IGNORECASE,
)
_WORD = re.compile(
    r"(?<![^\s_])(?:[kmg](?:wh?|j)|wh|(?:mm?|k)?btuh?|therms?|gcal|mbh)(?![^\s_/])"
    r"(?:/\w+|[\s_]per[\s_]\w+|[\s_](?:m2|sqm|sqft|h|hr|day)(?![^\s_]))?",
    re.IGNORECASE,
)
_TRAILING_MULTIPLE = re.compile(r"(?<![a-z])(?:[x\u00d7*] ?10\^?\d*|thousands|millions)", re.IGNORECASE)
_UNMISTAKABLE = re.compile(r"(?:[kKM]W|kw)(?:[hH]|th|el?|t)?|mwh|[GM]J|GWh|(?i:(?:mm|k)btuh?)")
_UNIT_LIKE = re.compile(
    r"(?<![A-Z])[MG]W(?![A-Z])|[MG]VA|[МГ]Вт|Гкал|(?<=_)(?:W|RT)(?=_)"
    r"|(?i:btu|(?:mega|giga)[ _]?(?:watt|joule)"
    r"|(?<![a-z])(?:k?lbs?|[km]cal|tons|kvarh?|[mg]wh?|kts?|ft/s)(?![a-z]))"
)
_STEMS = KNOWN_WORDS | word_set("ht htg clg steam peak tank block park network bank building heating")


def _camel(text: str) -> str:
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=PV)(?=[A-Z][a-z])", " ", text)


def _unglued(run: str) -> str:
    """Part a run of letters such as `SitekW` from the unit in it."""
    if parse_unit(run) or run.casefold() in _STEMS:
        return run
    cuts = [cut for cut in range(1, len(run)) if parse_unit(run[cut:])]
    known = [cut for cut in cuts if _camel(run[:cut]).split()[-1].casefold() in _STEMS]
    # Words end in w, rt and ton too, so after an unknown word the letter case must speak for a unit.
    cut = next(iter(known[::-1] + [cut for cut in cuts if _UNMISTAKABLE.fullmatch(run[cut:])]), 0)
    if not cut and (capitals := [cut for cut in cuts if run[cut - 1].islower() and run[cut].isupper()]):
        cut = capitals[0]
        if run[cut - 1] in "kmg" and run[cut] in "WJB":
            return f"{run[: cut - 1]} ({run[cut - 1]}?{run[cut:]})"  # a prefix, or the word's last letter
    if not cut and (inner := re.search(r"(?:k|(?<![A-Z])M)Wh?(?=[A-Z][a-z])", run)):
        return f"{run[: inner.start()]} {inner[0]} {run[inner.end() :]}".strip()
    return f"{run[:cut]} {run[cut:]}".strip()


def _take(text: str) -> tuple[str, str]:
    def without(part: re.Match[str]) -> str:
        return f"{text[: part.start()]} {text[part.end() :]}"

    brackets = list(BRACKETS.finditer(text))[::-1]
    for bracket in brackets:
        if parsed := parse_unit(bracket[1]):
            words, again = _take(without(bracket))  # as in "heat_kw (kW)"
            return words if parse_unit(again) == parsed else without(bracket), bracket[1].strip()
    for bracket in brackets:
        if not split(plain(bracket[1])) <= KNOWN_WORDS:
            words, unit = _take(without(bracket))
            # Beside a unit, the brackets hold words; alone, they hold a unit that is not known.
            return (f"{words} {bracket[1]}", unit) if unit else (words, bracket[1].strip())
    for start in re.finditer(r"(?<![A-Za-z])[^\s_/,:\d-]", text):
        if parse_unit(text[start.start() :]):
            before = text[: start.start()]
            prefix = re.search(r"(?i)(?<![a-z])m[ _]$", before) if start[0] in "Bb" else None
            cut = (_MULTIPLE.search(before) or prefix or start).start()  # so that it cannot get lost
            return text[:cut], text[cut:].strip()
    if word := _WORD.search(text):
        return without(word), word[0]
    return text, ""


def stray_unit(header: str) -> str:
    """What looks like a unit other than kW, in a header in which none was understood."""
    found = _UNIT_LIKE.search(header)
    return found[0] if found else ""


def take_unit(header: str) -> tuple[str, str]:
    """Split a header into its words and its unit, which is in brackets, at the end, or a word of its own."""
    spaced = re.sub(
        rf"{BRACKETS.pattern}|([A-Za-z]+)", lambda run: _unglued(run[2]) if run[2] else run[0], header
    )
    text, unit = _take(spaced)
    if unit and (multiple := _TRAILING_MULTIPLE.search(text)):
        text, unit = text.replace(multiple[0], " "), f"{unit} {multiple[0]}"
    return (text, unit) if split(plain(text)) <= KNOWN_WORDS else (_camel(text), unit)
