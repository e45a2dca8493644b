"""The zone that the settings or a file state for a table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

import numpy as np

from ..notes import Notes
from ..requests import Request
from ..settings import TableSettings
from .evidence import evidence_for
from .written import HEADER, ROWS, SETTINGS, WINDOWS, Written
from .zone_names import ABBREVIATIONS, LOCAL_STANDARD, zones_meant
from .zones import DAY, Zone, zone_over

SAY_SUMMER = (
    "If it is in standard time all year, set table.daylight_saving = false; if it follows the changes of "
    "clock, table.daylight_saving = true"
)
SET_SITE = 'set the site\'s clock, as in table.time_zone = "Europe/Berlin"'


class Table(NamedTuple):
    request: Request
    written: Written


class OwnZone(NamedTuple):
    """The zone that a table is written in, and what says so."""

    zone: Zone
    source: str


@dataclass(frozen=True)
class Tables:
    """What the tables have in common.

    Attributes:
        tables: those whose rows are moments.
        site: the setting `time_zone`.
        near: minutes ahead of UTC that any of them states beyond doubt.
    """

    tables: list[Table]
    site: str | None
    years: tuple[int, int]
    near: int | None = None

    def zone(self, name: str) -> Zone:
        return zone_over(name, *self.years)

    @property
    def compares(self) -> bool:
        """Whether a table's zone matters. That of a lone one is the site's, whichever it is."""
        return self.site is not None or len(self.tables) > 1


def tables_of(tables: Sequence[Table]) -> Tables:
    """Gather what bears on the zone of any one of them."""
    timed, site = [each for each in tables if each.written.timed], tables[0].request.table.time_zone
    days = [int(edge(each.written.starts)) // DAY for each in timed for edge in (np.min, np.max)]
    years = [date.fromordinal(day).year for day in days] or [2001]
    case = Tables(timed, site, (min(years), max(years)))
    names = filter(None, (site, *(each.request.table.stamp_zone for each in timed)))
    offsets = [int(each.written.offsets[0]) for each in timed if each.written.offsets is not None]
    return replace(case, near=next(iter([case.zone(name).standard for name in names] + offsets), None))


def in_summer(written: Written, zone: Zone) -> bool:
    """Whether any row falls where the zone is on daylight saving time."""
    return bool((zone.readings(written.starts)[0] != zone.standard).any())


def _standard_or_not(written: Written, zone: Zone, table: TableSettings, case: Tables, notes: Notes) -> Zone:
    """The clock meant by an offset, or by the name of a standard time: people say CET of CEST too."""
    fixed, site = zone.in_standard_time(), [case.zone(case.site)] if case.site else []
    if table.daylight_saving is False or written.zone_words & {"UTC", LOCAL_STANDARD}:
        return fixed
    name = "/".join(sorted(written.zone_words))
    for twin in (*site, zone, *map(case.zone, ABBREVIATIONS)):
        if twin.standard == fixed.standard and twin.changes:
            followed, ignored = evidence_for(written, twin)
            followed = [] if any(change.forward for change in ignored) else followed
            if followed and not table.daylight_saving and case.compares:
                notes.warn(f"the times are said to be in {name}, but change their clock as {twin.name} does")
            if followed or table.daylight_saving:
                return twin
    # An offset has no summer of its own, but a header may give the site's winter offset as the site's name.
    same = [each for each in site if each.standard == fixed.standard]
    zone = same[0] if same and (zone.changes or written.zone_from == HEADER) else zone
    if written.zone_from == ROWS or evidence_for(written, zone).ignored or not zone.changes:
        return fixed
    is_offset = not all(map(str.isalpha, written.zone_words))
    # The zone database itself lets CET and EET keep daylight saving, and not EST.
    likely = is_offset or zone.name.startswith("Europe/") or written.zone_from == WINDOWS
    stop = not likely and case.near is not None
    if case.compares and in_summer(written, zone):
        taken = "" if stop else f" It was taken {'not ' * is_offset}to."
        notes.ask(f"does {name} include daylight saving here?{taken} {SAY_SUMMER}", stop=stop)
    return fixed if is_offset else zone


def stated_zone(written: Written, table: TableSettings, case: Tables, notes: Notes) -> OwnZone | None:
    """The zone that the settings give, or else the file. A row's own offset is surer than either."""
    if written.offsets is not None:
        return OwnZone(Zone.of_rows(written.marks - written.offsets, written.offsets), ROWS)
    if table.stamp_zone is not None:
        return OwnZone(case.zone(table.stamp_zone), SETTINGS)
    if not written.zone_words or (written.zone_words == {LOCAL_STANDARD} and not case.site):
        return None
    names, keeps_summer = zones_meant(written.zone_words, case.site)
    zones = [case.zone(name) for name in names]
    if len(zones) > 1 and case.near is not None and all(map(str.isalpha, written.zone_words)):
        zones = [zone for zone in zones if abs(zone.standard - case.near) <= 3 * 60]
    if len(zones) == 1:
        zone = zones[0] if keeps_summer else _standard_or_not(written, zones[0], table, case, notes)
        return OwnZone(zone, written.zone_from)
    if case.compares:
        notes.ask(
            f"which zone is {'/'.join(sorted(written.zone_words))}? It was taken as the site's; name it "
            'as in table.stamp_zone = "America/Chicago"'
        )
    return None
