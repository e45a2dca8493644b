"""What the rows above a header, or a well-known format, say of a table's clock."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain

from ..column import Cell, text_of
from ..times.dates import as_number
from ..times.written import Facts
from ..times.zone_names import title_zone_words, zone_words
from ..times.zones import offset_name
from ..words import plain
from .header import Header, Row, Source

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
_ZONE_KEYS = (r"utc[ _]offset[ _]seconds", r"(?:data |site )?time[ _]?zone|tz|zeitzone|(?:utc|gmt)[ _]offset")


def _offset_words(cell: Cell, per_hour: int = 1) -> frozenset[str]:
    """A zone that is given by its name, or as hours ahead of UTC."""
    try:
        return zone_words(offset_name(round(float(cell) * 60 / per_hour)))
    except (ValueError, OverflowError):
        return zone_words(re.sub(r"^(?=[+-]\d)", "UTC", text_of(cell)))


def _labelled_zone(above: Sequence[Row]) -> frozenset[str]:
    """The zone after, beside or below a label such as `Time Zone`."""
    for key, per_hour in zip(_ZONE_KEYS, (3600, 1), strict=True):
        for row, below in zip(above, [*above[1:], Row(0, ())], strict=False):
            for place, cell in enumerate(row.cells):
                if label := re.fullmatch(
                    rf"(?i)[#\s]*(?:{key})(?: ?\(\w+\))?\s*(?:[:=]\s*(.*))?", text_of(cell)
                ):
                    beside = [row.at(place + 1)] if place == 0 else []
                    for value in (label[1] or "", *beside, below.at(place)):
                        if words := _offset_words(value, per_hour):
                            return words
    return frozenset()


def _epw_cells(row: Row) -> Row:
    def known(cell: Cell, missing: float) -> Cell:
        return "" if (as_number(cell) or 0) >= missing else cell

    return Row(row.number, [*map(known, row.cells, _EPW_FIELDS.values()), *row.cells[len(_EPW_FIELDS) :]])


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
    facts = Facts(_offset_words(head[0].at(8)), typical=True)
    return Source(header, map(_epw_cells, chain(head[start:], rest)), facts=facts)


def facts_of(head: Sequence[Row], header: Header) -> Facts:
    """What a table's format, or else the text above its header, says of its times."""
    above = [row for row in head[: header.length] if not 0 < header.row.number <= row.number]
    names = [plain(name) for name in header.names]
    if names[:2] == ["date (mm/dd/yyyy)", "time (hh:mm)"] and len(above) == 1:  # TMY3
        return Facts(_offset_words(above[0].at(3)), ends=True, typical=True)
    if "settlementdate" in names and {"rrp", "totaldemand"} & {*names}:  # Australia's market time
        return Facts(zone_words("UTC+10"), ends=True)
    in_titles = (title_zone_words(text_of(cell)) for row in above for cell in row.cells)
    return Facts(_labelled_zone(above) or frozenset[str]().union(*in_titles))
