"""What the rows above a header, or a well-known format, say of a table's clock."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise

from ..column import Cell, text_of
from ..meaning import ZONE_LABEL
from ..times.dates import as_number
from ..times.written import Facts
from ..times.zone_names import given_zone, title_zone_words, unknown_zone, zone_words
from ..words import plain
from .header import Header, Row, Source, titles_in

# The fields of an EnergyPlus weather file, each with the value from which on it means "missing".
_EPW_FIELDS = {
    **dict.fromkeys(("Year", "Month", "Day", "Hour", "Minute", "Source flags"), float("inf")),
    **dict.fromkeys(("Dry bulb temperature (°C)", "Dew point temperature (°C)"), 99.9),
    "Relative humidity (%)": 999,
    "Pressure (Pa)": 999_999,
    **{
        f"{kind} radiation (W/m2)": 9999
        for kind in (
            *("Extraterrestrial horizontal", "Extraterrestrial direct normal", "Horizontal infrared"),
            *("Global horizontal", "Direct normal", "Diffuse horizontal"),
        )
    },
    **{f"{kind} illuminance (lux)": 999_900 for kind in ("Global", "Direct", "Diffuse")},
    "Zenith luminance (cd/m2)": 9999,
    **dict.fromkeys(("Wind direction (°)", "Wind speed (m/s)"), 999),
}
_MINUTE = list(_EPW_FIELDS).index("Minute")
# The labels of a zone, each with how many of its numbers make an hour.
_ZONE_KEYS = {
    r"utc[ _]offset[ _]seconds": 3600,
    rf"(?:data |site )?(?:{ZONE_LABEL})|(?:utc|gmt)[ _]offset": 1,
}
_ENDING = re.compile(r"(?i)(hour|interval)[ -]ending(?!\W*\d)|\bend of (the |each )?(hour|interval)\b")


def _labelled_zone(above: Sequence[Row]) -> frozenset[str]:
    """The zone after, beside or below a label such as `Time Zone`."""
    for key, per_hour in _ZONE_KEYS.items():
        pattern = re.compile(rf"(?i)[#\s]*(?:{key})(?: ?\(\w+\))?\s*(?:[:=]\s*(.*))?")
        for row, below in pairwise([*above, Row(0, ())]):
            for place, cell in enumerate(row.cells):
                if label := pattern.fullmatch(text_of(cell)):
                    own, beside = label[1] or "", row.at(1) if place == 0 else ""
                    found = (given_zone(text_of(each), per_hour) for each in (own, beside, below.at(place)))
                    if words := next(filter(None, found), unknown_zone(own)):
                        return words
    return frozenset()


def _epw_cells(row: Row, ends: bool) -> Row:
    def known(cell: Cell, missing: float) -> Cell:
        return "" if (as_number(cell) or 0) >= missing else cell

    cells = [*map(known, row.cells, _EPW_FIELDS.values()), *row.cells[len(_EPW_FIELDS) :]]
    if not 1800 <= (as_number(cells[0]) or 0) <= 2400:  # EnergyPlus ignores the year, so some files have 0
        cells[0] = "2000"
    if ends and as_number(row.at(_MINUTE)) == 0:  # the hour's last record
        cells[_MINUTE] = "60"
    return Row(row.number, cells)


def epw(head: Sequence[Row], rest: Iterator[Row]) -> Source | None:
    """An EnergyPlus weather file, whose fields have no header, and whose hours end in standard time."""
    labels = [plain(text_of(row.cells[0])) for row in head[:12]]
    if labels[:1] != ["location"] or "data periods" not in labels[: len(head) - 1]:
        return None
    start = labels.index("data periods") + 1
    names = (*_EPW_FIELDS, *[""] * (len(head[start].cells) - len(_EPW_FIELDS)))
    if text_of(head[start - 1].at(2)) == "1":  # one record an hour, whose minute may be 0, 30 or 60
        names = tuple("" if name == "Minute" else name for name in names)
    others = tuple(
        place for place, name in enumerate(names) if not name.startswith(("Global hor", "Wind speed"))
    )
    header = Header(Row(head[start - 1].number, names), names, start, len(names), labels=others)
    facts = Facts(given_zone(text_of(head[0].at(8))), typical=True)
    ends = bool(as_number(head[start].at(_MINUTE)))
    return Source(header, (_epw_cells(row, ends) for row in chain(head[start:], rest)), facts=facts)


def facts_of(head: Sequence[Row], header: Header) -> Facts:
    """What a table's format, or else the text above its header, says of its times."""
    above = [row for row in head[: header.length] if not 0 < header.row.number <= row.number]
    names = [plain(name) for name in header.names]
    if names[:2] == ["date (mm/dd/yyyy)", "time (hh:mm)"] and len(above) == 1:  # TMY3
        return Facts(given_zone(text_of(above[0].at(3))), ends=True, typical=True)
    if "settlementdate" in names and {"rrp", "totaldemand"} & {*names}:  # Australia's market time
        return Facts(zone_words("UTC+10"), ends=True)
    titles = titles_in(above)
    if names[:1] == ["time"] and any("PVGIS-" in title for title in titles):  # its hourly series
        return Facts(zone_words("UTC"))
    words = _labelled_zone(above) or frozenset[str]().union(*map(title_zone_words, titles))
    return Facts(words, ends=any(map(_ENDING.search, titles)))
