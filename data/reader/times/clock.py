"""Settling each table's clock, once: by the settings, then by what the file says, then by its rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..notes import Clock, Notes
from ..requests import Request
from ..settings import TableSettings
from .calendars import laid_on, plain_year
from .evidence import evidence_for, is_measured
from .timeline import Timeline, placed
from .written import ASSUMED, ROWS, SETTINGS, TITLE, Written, time_name
from .zone_names import ABBREVIATIONS, LOCAL_STANDARD, zones_meant
from .zones import DAY, Ints, Zone, zone_over

# Between them, these change their clocks when most of the world's zones do.
_USUAL_ZONES = (
    *("America/New_York", "Europe/Berlin", "Europe/London", "Europe/Athens"),
    *("Australia/Sydney", "Pacific/Auckland"),
)
_SET_SITE = 'set the site\'s clock, as in table.time_zone = "Europe/Berlin"'
_SAY_SUMMER = (
    "If it is in standard time all year, set table.daylight_saving = false; if it follows the changes of "
    "clock, table.daylight_saving = true"
)


class Table(NamedTuple):
    request: Request
    written: Written


class _Own(NamedTuple):
    """The zone that a table is written in, and what says so."""

    zone: Zone
    source: str


@dataclass(frozen=True)
class _Case:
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


def _ask(question: str, notes: Notes, *, stop: bool) -> None:
    """A question stops the reading where the assumption is disproved, and is otherwise the first note."""
    if stop:
        raise InputError(question)
    notes.warn(question, Notes.GRAVE)


def _in_summer(written: Written, zone: Zone) -> bool:
    return bool((zone.readings(written.starts)[0] != zone.standard).any())


def _standard_or_not(written: Written, zone: Zone, table: TableSettings, case: _Case, notes: Notes) -> Zone:
    """The clock meant by an offset, or by the name of a standard time: people say CET of CEST too."""
    fixed, site = zone.in_standard_time(), [case.zone(case.site)] if case.site else []
    if table.daylight_saving is False or written.zone_words & {"UTC", LOCAL_STANDARD}:
        return fixed
    name = "/".join(sorted(written.zone_words))
    for twin in (*site, zone, *map(case.zone, ABBREVIATIONS)):
        if twin.standard == fixed.standard and twin.changes:
            followed = evidence_for(written, twin).followed
            if followed and not table.daylight_saving and case.compares:
                notes.warn(f"the times are said to be in {name}, but change their clock as {twin.name} does")
            if followed or table.daylight_saving:
                return twin
    site_is_fixed = any(each.standard == fixed.standard and not each.changes for each in site)
    if written.zone_from == ROWS or site_is_fixed or evidence_for(written, zone).ignored:
        return fixed
    if _in_summer(written, zone) and case.compares:
        # The zone database itself lets CET and EET keep daylight saving, and not EST.
        stop = not zone.name.startswith("Europe/") and case.near is not None
        taken = "" if stop else ", which was assumed"
        _ask(f"does {name} include daylight saving here{taken}? {_SAY_SUMMER}", notes, stop=stop)
    return zone if zone.changes else fixed


def _stated(written: Written, table: TableSettings, case: _Case, notes: Notes) -> _Own | None:
    """The zone that the settings give, or else the file. A row's own offset is surer than either."""
    if written.offsets is not None:
        return _Own(Zone.of_rows(written.marks - written.offsets, written.offsets), ROWS)
    if table.stamp_zone is not None:
        return _Own(case.zone(table.stamp_zone), SETTINGS)
    if not written.zone_words or (written.zone_words == {LOCAL_STANDARD} and not case.site):
        return None
    names, keeps_summer = zones_meant(written.zone_words, case.site)
    zones = [case.zone(name) for name in names]
    if len(zones) > 1 and case.near is not None and all(map(str.isalpha, written.zone_words)):
        zones = [zone for zone in zones if abs(zone.standard - case.near) <= 3 * 60]
    if len(zones) == 1:
        zone = zones[0] if keeps_summer else _standard_or_not(written, zones[0], table, case, notes)
        return _Own(zone, written.zone_from)
    if case.compares:
        _ask(
            f"which zone is {'/'.join(sorted(written.zone_words))}? It was taken as the site's; name it "
            'as in table.stamp_zone = "America/Chicago"',
            notes,
            stop=False,
        )
    return None


def _by_rows(case: _Case, notes: Notes) -> Zone | None:
    """The usual zone whose changes of clock the most rows follow, where nothing names one."""
    zones = [case.zone(name) for name in _USUAL_ZONES]
    counts = [sum(len(evidence_for(each.written, zone).followed) for each in case.tables) for zone in zones]
    if not any(counts):
        return None
    zone = zones[counts.index(max(counts))]
    if counts.count(max(counts)) > 1:
        notes.warn(
            f"days of 23 or 25 hours were taken to follow the clock of {zone.name}; "
            "table.time_zone can set another"
        )
    return zone


def _is_foreign(table: Table, own: _Own) -> bool:
    """Whether a zone is only named by a joined file of prices or weather, which need not be the site's."""
    request, named = table.request, table.written.offsets is None and own.source != SETTINGS
    return named and bool(request.entry) and not any(map(request.schema.is_load, request.schema.entries))


def _case_zone(case: _Case, stated: Sequence[_Own | None], notes: Notes) -> _Own | None:
    """The clock that days follow: the site's, or else the first that a table states, other than UTC."""
    if case.site is not None:
        return _Own(case.zone(case.site), "the site's")
    pairs = [(each, own) for each, own in zip(case.tables, stated, strict=True) if each.written.step < DAY]
    unnamed = [each.request.short_label for each, own in pairs if own is None]
    named = [(each, own) for each, own in pairs if own is not None]
    if not named:
        zone = _by_rows(case, notes)
        return _Own(replace(zone, name=f"a zone like {zone.name}"), ROWS) if zone else None
    lead, (zone, _) = min(named, key=lambda pair: (not pair[1].zone.offsets.any(), _is_foreign(*pair)))
    label = lead.request.short_label
    if not zone.offsets.any():
        if unnamed:
            raise InputError(f"{label} is in UTC, and {unnamed[0]} names no zone; {_SET_SITE}")
        notes.warn("times are in UTC, and so are the days; table.time_zone can set the site's clock")
    for other in unnamed:
        notes.warn(
            f"{other} names no zone, and was taken to follow the clock of {label} ({zone.name}); "
            "table.time_zone can set the site's"
        )
    return _Own(zone, f"that of {label}")


def _ask_about_other_changes(table: Table, zone: Zone, case: _Case, notes: Notes) -> None:
    """Ask where the rows skip or repeat an hour as another zone does."""
    (first, last), settings = zone.known or (0, np.inf), table.request.table
    for other in map(case.zone, _USUAL_ZONES):
        for change in evidence_for(table.written, other).followed:
            if first - DAY <= change.moment <= last + DAY:
                answer = "give the zone of its times as table.stamp_zone" if case.site else _SET_SITE
                # Where faults are to be mended, one hour may well be missing by chance.
                return _ask(
                    f"{time_name(change.low)} {'is missing' if change.forward else 'comes twice'}, as on the "
                    f"clock of {other.name}, but the table was taken to be in {zone.name}; {answer}. If it "
                    f"is a fault, set table.{'gaps' if change.forward else 'duplicates'}",
                    notes,
                    stop=(settings.gaps if change.forward else settings.duplicates) == "error",
                )
    return None


def _check(table: Table, zone: Zone, case: _Case, notes: Notes) -> None:
    """Ask where the rows contradict the zone that they were taken to be in."""
    written = table.written
    followed, ignored = evidence_for(written, zone)
    if followed or written.offsets is not None:
        return
    _ask_about_other_changes(table, zone, case, notes)
    if table.request.table.daylight_saving or not case.compares:
        return
    if ignored:
        change = max(ignored, key=lambda change: change.forward)
        # Exporters fill in the skipped hour and merge the repeated one, so only a value of its own is proof.
        proof = change.forward and is_measured(written, change)
        beside = any(not evidence_for(each.written, zone).ignored for each in case.tables)
        found = f"has a row for {time_name(change.low)}, which the clock of {zone.name} skips"
        if not change.forward:
            found = f"has {time_name(change.low)} once, which the clock of {zone.name} repeats"
        other = "For another zone, set table.stamp_zone"
        _ask(f"the table {found}. {_SAY_SUMMER}. {other}", notes, stop=proof and beside)
    elif written.typical and _in_summer(written, zone):
        _ask(f"a typical year seldom follows the clock of {zone.name}. {_SAY_SUMMER}", notes, stop=True)


def _own_zone(
    table: Table, stated: _Own | None, common: _Own | None, case: _Case, notes: Notes
) -> _Own | None:
    """The zone that a table's times are taken to be in, once its rows have been heard."""
    written, own = table.written, stated or common
    standard = table.request.table.daylight_saving is False or LOCAL_STANDARD in written.zone_words
    if standard and written.offsets is None:
        if case.compares and (own is None or (own.zone.known and not own.zone.changes)):
            raise InputError(f"is in standard time, but nothing says when the site is not; {_SET_SITE}")
        own = own and _Own(own.zone.in_standard_time(), own.source if stated else f"{own.source}, in winter")
    if own is not None:
        _check(table, own.zone, case, notes)
    return own


def _check_undated(written: Written, table: TableSettings, notes: Notes) -> None:
    cannot = "times cannot be converted to table.time_zone in a table without whole, certain dates"
    if table.stamp_zone is not None or (table.time_zone is not None and written.offsets is not None):
        raise InputError(cannot)
    site = table.time_zone
    if site and written.zone_words and zones_meant(written.zone_words, site)[0] != [site]:
        _ask(
            f"{cannot}, so {'/'.join(sorted(written.zone_words))} was taken as the site's", notes, stop=False
        )


def _account(table: Table, own: _Own | None, converted_to: str) -> Clock:
    written, zone = table.written, own.zone if own else None
    # One offset on every row may be a summer's.
    summer = None if zone is None or (zone.known and not zone.changes) else bool(zone.changes)
    return Clock(
        file=table.request.short_label,
        zone=zone.name if zone else None,
        zone_from=own.source if own else ASSUMED,
        daylight_saving=summer,
        converted_to=converted_to or None,
        stamps="end" if written.ends else "start",
        stamps_from=written.ends_from,
        step_minutes=written.step,
        dated=written.dated,
        typical_year=written.typical,
    )


def _span(days: Sequence[Ints]) -> tuple[int, int] | None:
    """The first and last day that all of them reach."""
    return (max(int(each.min()) for each in days), min(int(each.max()) for each in days)) if days else None


def _case_of(tables: Sequence[Table]) -> _Case:
    timed, site = [each for each in tables if each.written.timed], tables[0].request.table.time_zone
    days = [int(edge(each.written.starts)) // DAY for each in timed for edge in (np.min, np.max)]
    years = [date.fromordinal(day).year for day in days] or [2001]
    case = _Case(timed, site, (min(years), max(years)))
    names = filter(None, (site, *(each.request.table.stamp_zone for each in timed)))
    offsets = [int(each.written.offsets[0]) for each in timed if each.written.offsets is not None]
    return replace(case, near=next(iter([case.zone(name).standard for name in names] + offsets), None))


def _with_years_laid(tables: Sequence[Table], span: tuple[int, int], notes: Notes) -> list[Table]:
    laid = []
    for request, written in tables:
        with request.speaking(notes) as own:
            laid.append(Table(request, laid_on(written, *span, own) if written.typical else written))
    return laid


def _placed_all(tables: Sequence[Table], real_dates: bool, notes: Notes) -> list[Timeline]:
    case, stated = _case_of(tables), dict[int, _Own | None]()
    for each in case.tables:
        with each.request.speaking(notes) as own:
            stated[id(each)] = _stated(each.written, each.request.table, case, own)
    common = _case_zone(case, list(stated.values()), notes)
    if common and not real_dates:  # no year, so no days on which the clocks change
        common = common._replace(zone=common.zone.in_standard_time())
    timelines = []
    for each in tables:
        with each.request.speaking(notes) as own:
            if not each.written.dated:
                _check_undated(each.written, each.request.table, own)
            found = _own_zone(each, stated[id(each)], common, case, own) if each.written.timed else None
            target = common.zone if common and found else None
            timelines.append(timeline := placed(each.written, found and found.zone, target, own))
            utc = timeline.starts - timeline.offsets
            moved = (
                target.name if found and target and (found.zone.ahead(utc) != target.ahead(utc)).any() else ""
            )
            if found and moved:
                hint = "" if case.site else "; table.time_zone can set the site's clock"
                weight = Notes.ASSUMED if hint or found.source == TITLE else Notes.TOLD
                own.warn(f"times were converted to {moved} from {found.zone.name}{hint}", weight)
        notes.clocks.append(_account(each, found, moved))
    return timelines


def timelines(tables: Sequence[Table], base_days: Ints | None, notes: Notes) -> list[Timeline]:
    """Put the rows of all tables on one clock and one calendar, and give `notes` an account of each.

    Args:
        base_days: the dates of any profiles that the tables are laid over.
    """
    typical = [each.written for each in tables if each.written.typical]
    real = [index for index, each in enumerate(tables) if each.written.dated and not each.written.typical]
    base = [] if base_days is None else [base_days]
    if not typical:
        return _placed_all(tables, True, notes)
    span = _span([tables[index].written.starts // DAY for index in real[:1]] or base)
    laid = _with_years_laid(tables, (span[0] - 1, span[1] + 1) if span else plain_year(typical), notes)
    found = _placed_all(laid, span is not None, notes)
    first, last = _span([found[index].days for index in real[:1]] or base) or plain_year(typical)
    for index, (request, written) in enumerate(tables):
        if written.typical:
            where = "was laid on the case's dates" if span else "was left without dates"
            with request.speaking(notes) as own:
                own.warn(
                    f"the table is a typical year, and {where}; table.typical_year = false keeps its own"
                )
                days = found[index].days
                year = found[index].select(np.flatnonzero((days >= first) & (days <= last)))
                if not len(year.rows):
                    raise InputError("this typical year has no day in common with the other tables")
            undated = replace(year, starts=year.starts - (first - 1) * DAY, dated=False, zone=None)
            found[index] = year if span else undated
    return found
