"""The names by which headers, titles and cells give a time zone."""

import re
from collections.abc import Collection
from contextlib import suppress
from datetime import datetime, timedelta

from ..settings import zone_named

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

_KNOWN = frozenset().union(*(names for pair in ABBREVIATIONS.values() for names in pair)) | {LOCAL_STANDARD}
_SUMMER = frozenset().union(*(pair[1] for pair in ABBREVIATIONS.values()))
_OFFSET = re.compile(r"(?i:UTC|GMT)(?![a-z])(?: ?([+-]) ?(\d\d?)(?::?(\d\d)|(\.5))?)?")
_IN_FULL = re.compile(
    r"(?i)(?:australian |new (?=zealand))?(?:(?:eastern|central|mountain|pacific|western|zealand|british"
    r"|japan|european|standard|daylight|prevailing|summer)[ _])+time"
)


def zone_words(text: str, *, any_case: bool = False) -> frozenset[str]:
    """The zones that a text names: as `Europe/Berlin`, as `UTC+01:00`, or by abbreviations."""
    text, words = text.replace("\u2212", "-"), set()
    for name in re.findall(r"[A-Z][A-Za-z]+(?:/[A-Z][\w+-]+)+", text):
        with suppress(ValueError):
            zone_named(name)
            return frozenset([name])
    text = re.sub(r"(?<=[a-z])(?=[A-Z]{3})", " ", text)  # as in HourEndingEPT
    text = re.sub(r"(?<=\d)/ ?(?=[+-]\d\d?\b)", " UTC", text) if _OFFSET.search(text) else text  # UTC+1/+2
    text = re.sub(r"(?<=\()(Eastern|Central|Mountain|Pacific)(?=\))", r"\1 time", text) if any_case else text
    words |= {*re.findall(r"\b(?!GMT)[A-Z]{2,3}T ?[+-] ?\d\b", text)}  # such as CET+1, which is asked about
    for found in _OFFSET.finditer(text):
        sign, hours, minutes, half = found.groups("")
        if int(hours or 0) <= 14 and int(minutes or 0) < 60:
            bare = "UTC" if found[0].upper() == "UTC" else "UTC+00:00"  # GMT may be said of summer time too
            words.add(f"UTC{sign}{int(hours):02}:{minutes or ('30' if half else '00')}" if sign else bare)
    for name in _IN_FULL.findall(text):
        initials = "".join(word[0] for word in re.split("[ _]", name.upper()))
        words |= {LOCAL_STANDARD} if name.casefold().startswith("standard") else {initials} & _KNOWN
    # Two letters, WEST, and names that are not listed are other words too, unless they stand apart.
    words |= {*re.findall(r"(?:^|(?<=[(\[/]))([A-Z]{2,4}T|[ECMP]T)(?=$|[)\]/])", text)} - {"DST", "START"}
    words |= {*re.findall(r" ([ECMP]T)$", text)} if any_case else set()
    plain = {*re.findall(r"[A-Za-z]{3,}", text.upper() if any_case else text)} - {"WEST"}
    return frozenset(words - {"GMT"} | plain & _KNOWN)


def title_zone_words(title: str) -> frozenset[str]:
    """The zones that a title gives to the table's times, rather than to the time at which it was saved."""
    title = re.sub(r"(?<![+\d-])\d\d?:\d\d(:\d\d)?( ?[AP]M)? ?\(?[A-Z]\S*", "", title)
    if not re.search(r"(?i)time|zeit|hour|clock|[(/]|\bin\b|^\S+$", title):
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
    zones = [zone for zone, (standard, summer) in ABBREVIATIONS.items() if short <= standard | summer]
    return zones, bool(short & _SUMMER)
