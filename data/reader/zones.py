"""Time zones: their transitions, and the names by which files give them. Times are minutes from day 0."""

import re
from bisect import bisect_left
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cache
from itertools import pairwise
from typing import NamedTuple, Self
from zoneinfo import available_timezones

import numpy as np
from numpy.typing import NDArray
from tzlocal.windows_tz import win_tz

from .notes import quoted
from .settings import zone_named

Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
DAY = 1440


class Transition(NamedTuple):
    """A change of clock at an `instant` in UTC, which skips or repeats local times from `low` to `high`."""

    instant: int
    low: int
    high: int
    forward: bool


def offset_name(minutes: int) -> str:
    """An offset in minutes as text, such as `UTC`, `UTC+8` or `UTC-3:30`."""
    hours, rest = divmod(abs(minutes), 60)
    return "UTC" + f"{'-' if minutes < 0 else '+'}{hours}" * bool(minutes) + f":{rest:02}" * bool(rest)


@dataclass(frozen=True, eq=False)
class Zone:
    """A time zone, as a list of transitions.

    Attributes:
        instants: the time in UTC of each transition.
        offsets: its minutes ahead of UTC, before the first change and after each.
        known: the span of UTC in which it is known, if it was inferred from a table's rows.
    """

    name: str
    instants: Ints
    offsets: Ints
    known: tuple[int, int] | None = None

    @classmethod
    def of_rows(cls, instants: Ints, offsets: Ints) -> Self:
        """The zone that has these offsets from UTC at these instants."""
        order = np.argsort(instants, kind="stable")
        instants, offsets = instants[order], offsets[order]
        new = np.flatnonzero(np.diff(offsets)) + 1
        name = " and ".join(map(offset_name, np.unique(offsets).tolist()))
        # Clocks change on the hour, which the first row after a change may have passed.
        transitions = instants[new] - (instants[new] + offsets[new - 1]) % 60
        return cls(name, transitions, offsets[[0, *new]], (int(instants[0]), int(instants[-1])))

    @property
    def standard(self) -> int:
        """The minutes by which its winter time is ahead of UTC."""
        return int(self.offsets[-2:].min())

    @property
    def transitions(self) -> list[Transition]:
        return [
            Transition(instant, instant + min(pair), instant + max(pair), pair[0] < pair[1])
            for instant, pair in zip(self.instants.tolist(), pairwise(self.offsets.tolist()), strict=True)
        ]

    def in_standard_time(self) -> Self:
        """This clock without daylight saving."""
        return type(self)(offset_name(self.standard), self.instants[:0], np.array([self.standard]))

    def offset_at(self, instants: Ints) -> Ints:
        """Its minutes ahead of UTC at these instants."""
        return self.offsets[np.searchsorted(self.instants, instants, side="right")]

    def offsets_around(self, times: Ints) -> tuple[Ints, Ints]:
        """Its offsets at local times, before and after any transition that skips or repeats them."""
        edges = np.array([(change.high, change.low) for change in self.transitions]).reshape(-1, 2)
        before, after = (self.offsets[np.searchsorted(edge, times, side="right")] for edge in edges.T)
        return before, after

    def skips(self, times: Ints) -> Flags:
        """Which of these local times do not exist."""
        before, after = self.offsets_around(times)
        return before < after


@cache
def zone_over(name: str, first_year: int, last_year: int) -> Zone:
    """The zone of an IANA name or an offset, with its transitions in these years."""
    zone = zone_named(name)

    def offset(minute: int) -> int:
        instant = datetime.min.replace(tzinfo=UTC) + timedelta(minutes=minute - DAY)
        return (instant.astimezone(zone).utcoffset() or timedelta()) // timedelta(minutes=1)

    first, last = (date(year, 1, 1).toordinal() * DAY for year in (first_year, last_year + 1))
    instants = [
        start + bisect_left(range(start, stop), True, key=lambda minute: offset(minute) == offset(stop))
        for start, stop in pairwise(range(first - 7 * DAY, last + 14 * DAY, 7 * DAY))
        if offset(start) != offset(stop)
    ]
    offsets = [offset(minute) for minute in (first - 7 * DAY, *instants)]
    return Zone(name, np.array(instants, dtype=np.int64), np.array(offsets))


# =
# The names of each zone's standard time, and those that imply daylight saving.
ABBREVIATIONS = {
    zone: tuple(frozenset(each.split()) for each in names.split(";"))
    for zone, names in {
        "Europe/London": "; BST",
        "Europe/Lisbon": "WET; WEST",
        "Europe/Berlin": "CET MEZ; CEST MESZ",
        "Europe/Athens": "EET OEZ; EEST OESZ",
        "America/Halifax": "AST; ADT",
        "America/New_York": "EST; EDT EPT ET",
        "America/Chicago": "CST; CDT CPT CT",
        "America/Denver": "MST; MDT MPT MT",
        "America/Los_Angeles": "PST; PDT PPT PT",
        "Australia/Perth": "AWST;",
        "Australia/Adelaide": "ACST; ACDT",
        "Australia/Sydney": "AEST; AEDT AET",
        "Pacific/Auckland": "NZST; NZDT NZT",
        "Asia/Riyadh": "AST;",
        "Asia/Shanghai": "CST;",
        "Asia/Tokyo": "JST;",
        "Asia/Seoul": "KST;",
    }.items()
}
LOCAL_STANDARD = "LST"
# Windows calls a zone "... Standard Time" all year. These of its names may also be meant strictly.
_STRICT = re.compile(r"((US )?Eastern|Central|Mountain|Pacific|Atlantic|New Zealand) Standard Time")
_WINDOWS = {
    name.casefold(): zone for name, zone in win_tz.items() if "Time" in name and not _STRICT.fullmatch(name)
}
_DISPLAY_NAME = re.compile(r"\(((?:UTC|GMT)[+-]\d\d:\d\d)\) (?!\w+ Standard Time)([\w ,.'-]+)")
_KNOWN = frozenset().union(*(names for pair in ABBREVIATIONS.values() for names in pair)) | {LOCAL_STANDARD}
_SUMMER = frozenset().union(*(pair[1] for pair in ABBREVIATIONS.values()))
_OFFSET = re.compile(r"(?i:UTC|GMT)(?![a-z])(?: ?([+-]) ?(\d\d?)(?::?(\d\d)|(\.5))?)?")
_US = "eastern|central|mountain|pacific"
_IN_FULL = re.compile(
    rf"(?i)(?:australian |new (?=zealand))?(?:(?:{_US}|western|atlantic|zealand|british"
    r"|japan|european|standard|daylight|prevailing|summer)[ _])+time"
)
# Other spellings, each with the usual one: those of any text, and those that only a time's header has.
_ANYWHERE = {
    r"[\u2212\u2013](?=\d)": "-",
    r"\(UTC[+-]\d\d:\d\d\) (?=\w+ Standard Time)": "",  # as Windows lists zones
    r"(?<=[a-z])(?=[A-Z]{3})|(?<=UTC)(?=time)": " ",  # HourEndingEPT
    r"(?i)(?<=utc)_plus_?": "+",
    r"(?i)(?<=utc)_minus_?": "-",
    r"E\(S\)([TZ])": r"ES\1",
    r"(?i)(coordinated )?universal time|greenwich mean time|zulu|世界时": "UTC",
    r"(?i)北京时间|beijing time": " UTC+8 ",
    r"(?i)\bNEM time": "UTC+10",
    r"(?i)\bUK time|\(UK\)": "(BST)",
    r"(?i)(winter|normal) ?(zeit|tid|time)|\((standard|std)\)|localstandard": " LST ",
    r"(?i)\b(no|without|not adjusted for) (DST|daylight)": " LST ",
    r"(?i)(DST|daylight savings?)( time)?(: no\b| is not (observed|applied|used))": " LST ",
}
_IN_HEADERS = {
    r"\b(Z|UT|TU)\b(?=\)?$)": "UTC",
    r"(?<=\()(?=[+-]\d\d:?\d\d\))": "UTC",
    rf"(?i)(?<![a-z/])((?:{_US})(?: prevailing| standard| daylight)?)(?=\)?$)": r"\1 time",
}
_PLACE = re.compile(r"((?:[A-Z][A-Za-z]*\.? )+)Standard Time")
_NO_PLACE = re.compile(r"(?i)\b(local|site|in|is|are|use|time|date|hour|ending|beginning)s? $")
_AREAS = ("Europe", "America", "Asia", "Australia", "Africa", "Pacific")
_SAVED_AT = re.compile(
    r"(?<![+\d-])\d\d?:\d\d(:\d\d)?( ?[AP]M)? ?\(?[A-Z]\S*"
    r"|(?i:(export|creat|generat|sav|updat|download)(ed?|ion)?( time| date| at| on)*\W+(UTC|GMT))"
)


def _displayed_zone(offset: str, places: str) -> str | None:
    """The zone that Windows displays as `(UTC-09:00) Alaska`: one of that name with that standard offset."""
    for place in re.findall(r"\w[^,]{2,}\w", places.replace(" Time", "").casefold()):
        named = [
            name for name in available_timezones() if f"/{place}/" in f"{name}/".casefold().replace("_", " ")
        ]
        for name in sorted(named)[::-1] + [zone for key, zone in _WINDOWS.items() if key.startswith(place)]:
            with suppress(ValueError):
                if zone_over(name, 2024, 2024).standard == zone_over(offset, 2024, 2024).standard:
                    return name
    return None


def _in_database(text: str, is_header: bool) -> str | None:
    """The IANA zone that a text names: as `Europe/Berlin`, as Windows does, or in a header as `(Berlin)`."""
    paths = re.findall(r"[A-Z][A-Za-z]+(?:/[A-Z][\w+-]+)+", text)
    paths += map(str.title, re.findall(r"[a-z]+/[a-z_]+", text))
    cities = re.findall(r"\(([A-Z][A-Za-z ]+?)(?: time)?\)", text) if is_header else []
    for name in (*paths, *(f"{area}/{city.replace(' ', '_')}" for city in cities for area in _AREAS)):
        with suppress(ValueError):
            zone_named(name)
            return name
    lower = text.casefold()
    windows = [name for name in _WINDOWS if name in lower and re.search(rf"\b{re.escape(name)}", lower)]
    if windows:
        return _WINDOWS[max(windows, key=len)]
    return _displayed_zone(*shown.groups()) if (shown := _DISPLAY_NAME.search(text)) else None


def _offsets(text: str) -> set[str]:
    """The offsets in a text, as `UTC+01:00`. An unclear one is kept as written, for a later question."""
    words = {*re.findall(r"\b(?!GMT)[A-Z]{2,3}T ?[+-] ?\d\b|[+-]\d+ in winter|\(UTC ?[1-9]\d?\)", text)}
    text = re.sub(r"(?<=\d)/ ?(?=[+-]\d\d?\b)", " UTC", text) if _OFFSET.search(text) else text  # UTC+1/+2
    for found in _OFFSET.finditer(text):
        sign, hours, minutes, half = found.groups("")
        if int(hours or 0) <= 14 and int(minutes or 0) < 60:
            bare = "UTC" if found[0].upper() == "UTC" else "UTC+00:00"  # GMT may be said of summer time too
            words.add(f"UTC{sign}{int(hours):02}:{minutes or ('30' if half else '00')}" if sign else bare)
    return words


def _abbreviations(text: str, is_header: bool) -> set[str]:
    words = {*re.findall(r"[A-Za-z]{3,}", text.upper() if is_header else text)} & _KNOWN - {"WEST"}
    for name in _IN_FULL.findall(text):
        initials = "".join(word[0] for word in re.split("[ _]", name.upper()))
        words |= {LOCAL_STANDARD} if name.casefold().startswith("standard") else {initials} & _KNOWN
    # Two letters, WEST, and names that are not listed are other words too, unless they stand apart.
    words |= {*re.findall(r"(?:^|(?<=[(\[/]))([A-Z]{2,4}T|[ECMP]T)(?=$|[)\]/])", text)}
    if is_header:
        words |= {*re.findall(r"[ _]([ECMP]T|[A-Z]{1,2}[SD]T|SGT|HKT)$", text.upper())}
    return words - {"GMT", "DST", "START", "LAST", "TEST", "COST"}


def zone_words(text: str, *, is_header: bool = False) -> frozenset[str]:
    """The zones that a text, or the header of a time, names: as `Europe/Berlin`, `UTC+01:00` or `CET`."""
    if name := _in_database(text, is_header):
        return frozenset([name])
    named = None if _abbreviations(text, False) - {LOCAL_STANDARD} or _offsets(text) else _PLACE.search(text)
    if named and not _NO_PLACE.search(named[1]):
        return unknown_zone(named[0])
    for unusual, usual in (_ANYWHERE | _IN_HEADERS if is_header else _ANYWHERE).items():
        text = re.sub(unusual, usual, text)
    return frozenset(_offsets(text) | _abbreviations(text, is_header))


def given_zone(text: str, per_hour: int = 1) -> frozenset[str]:
    """The zone in a cell that is meant to hold one: by its name, or as a number ahead of UTC."""
    with suppress(ValueError, OverflowError):
        offset_at = float(text) / per_hour
        if abs(offset_at) <= 14:
            return zone_words(offset_name(round(offset_at * 60)))
    return zone_words(re.sub(r"^(?=[+-]\d)", "UTC", re.sub(r"^(?=\d\d?:)", "+", text)), is_header=True)


def unknown_zone(text: str) -> frozenset[str]:
    """A zone's name that was not understood, quoted so that a later check asks about it."""
    says_nothing = not text or "local" in text.casefold()
    return frozenset() if says_nothing else frozenset([quoted(text.replace("/", " "))])


def title_zone_words(title: str) -> frozenset[str]:
    """The zones that a title gives to the table's times, rather than to the time at which it was saved."""
    title = _SAVED_AT.sub("", title)
    if not re.search(r"(?i)time|zeit|hour|clock|utc|dst|daylight|时间|[(/]|\bin\b|^\S+$", title):
        return frozenset()
    words = zone_words(title)
    areas = {"WEST"} if "time" in title.casefold() else {"WEST", "ET", "CT", "MT", "PT"}
    known = _KNOWN - (set() if "WET" in words else areas) | {"UTC"}
    return frozenset(word for word in words if word in known or not word.isalpha())


def zones_meant(words: Collection[str], site: str | None) -> tuple[list[str], bool]:
    """The zones that these words may mean, and whether they say that it keeps daylight saving."""
    spelled = [word for word in words if not word.isalpha() or word == "UTC"]
    short = set(words) - set(spelled)
    if not all("/" in word or word.startswith("UTC") for word in spelled):
        return [], False
    if any("/" in word for word in spelled):
        return spelled, True
    if spelled and not short & _SUMMER:
        return spelled, False
    if site:
        seasons = [datetime(2024, month, 1, tzinfo=zone_named(site)) for month in (1, 7)]
        seasons.sort(key=lambda season: season.utcoffset() or timedelta())
        names = [season.tzname() for season in seasons]
        if short <= {*names, LOCAL_STANDARD}:
            return [site], bool(short - {names[0], LOCAL_STANDARD})
    short = short - {LOCAL_STANDARD} or short
    zones = [zone for zone, (standard, summer) in ABBREVIATIONS.items() if short <= standard | summer]
    return zones, bool(short & _SUMMER)
