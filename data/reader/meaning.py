"""What a header says whatever the case: its words, its unit, and whether it names a part of the time."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from .header_units import take_unit
from .units import parse_unit
from .words import BRACKETS, INVISIBLE, plain, split, word_set


class Meaning(NamedTuple):
    """A header, understood.

    Attributes:
        name: the case's column that it holds, or "". A `Schema` fills this in.
        time: the time column that it holds, or "".
        unit: the unit as written, or "".
        vague: it names no carrier, like `Load`, or no unit of time, like `Period`.
        words: its words, in English.
        text: the header without its unit.
    """

    name: str = ""
    time: str = ""
    unit: str = ""
    vague: bool = False
    words: frozenset[str] = frozenset()
    text: str = ""

    @property
    def known(self) -> str:
        """The column of values or of times that it names, or ""."""
        return self.name or self.time


_TIMES = {
    "timestamp": ("timestamp", "datetime", "date time", "stamp time", "and date time"),
    "date": ("date", "ymd", "yyyymmdd"),
    "time": ("time", "day time", "clock", "min time", "minutes time", "s time", "seconds time"),
    "year": ("year",),
    "month": ("month", "mo"),
    "day": ("day", "days", "day year", "doy", "dy"),
    "hour": ("hour", "hours", "hr", "h", "he", "day hour", "hour year", "h time", "hours time"),
    "minute": ("minute", "minutes"),
    "zone": ("offset",),
}
_VAGUE_TIMES = {
    "hour": ("period", "interval", "step", "timestep", "step time", "t", "h t", "h period", "slot"),
    "month": ("season",),
}
END_WORDS = word_set("end ending he ende endtime intervalendtime")
ZONE_LABEL = r"time[ _]?zone|tz|zeitzone|fuseau horaire|zona horaria|时区"
UNIX_TIME = re.compile(r"(?i)epoch|unix")
_DST_FLAG = re.compile(
    r"(is)?(dst|daylightsavings?(time)?|summertime|sommerzeit|夏令时|repeat(ed)?hour)(flag|ind(icator)?|yn)*"
)
_ENDS_ELSEWHERE = re.compile(
    r"\b(bis|fin|einde|slutt?|hasta|until|end(zeit|date\w*))\b|(interval|period|hour)end|(\b|valid|date|time)to$"
)
_STARTS = re.compile(r"start|begin|\b(from|von)\b")
_OF_TIMES = word_set(
    "of in settlement reading local utc gmt start starting beginning end ending number no "
    "representative typical delivery trading opr"
)

WEATHER_UNITS = re.compile(r"\b(m/s|km/h|mph|knots|k?wh?/m\^?2|deg ?[cf]?)\b|°")


def side_named(header: str) -> str:
    """Whether the header of a time calls it the `start` or the `end` of its interval; or else ""."""
    text = plain(re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", header))
    if _STARTS.search(text) or "start" in split(text):
        return "start"
    return "end" if split(text) & END_WORDS or _ENDS_ELSEWHERE.search(text) else ""


def _time(text: str) -> Meaning | None:
    if re.fullmatch(rf"(?:{ZONE_LABEL})(?:[ _](?:name|id|code|cd))?", text):
        return Meaning(time="zone", words=split(text), text=text)
    if _DST_FLAG.fullmatch(re.sub(r"[\W_]", "", BRACKETS.sub("", text))):
        return Meaning(time="dst", words=split(text), text=text)
    words = split(BRACKETS.sub(" ", text))
    core = " ".join(sorted(words - _OF_TIMES)) or ("time" if words & {"start", "end", "utc"} else "")
    if core == "offset" and not words & {"utc", "gmt"}:
        return None
    for vague, names in enumerate((_TIMES, _VAGUE_TIMES)):
        for name, spellings in names.items():
            if core in spellings:
                return Meaning(time=name, vague=bool(vague), words=split(text), text=text)
    return None


@lru_cache(maxsize=4096)
def parse_header(header: str) -> Meaning:
    """What a header says about its column."""
    if len(header) > 120 or not any(letter.isalpha() for letter in header):
        return Meaning()
    header = unicodedata.normalize("NFKC", header).translate(INVISIBLE)
    header = BRACKETS.sub(lambda part: "(" + part[1].replace(",", ") (") + ")", header)  # (actual, MW)
    text, unit = take_unit(header)
    meaning = Meaning(unit=unit, words=split(plain(text)), text=plain(text))
    if (parsed := parse_unit(unit)) and parsed.is_weather:
        return meaning
    if weather := WEATHER_UNITS.search(header.casefold()):
        return meaning._replace(unit=weather[0])
    return _time(plain(header)) or (None if unit else _time(plain(text))) or meaning
