"""Settling each table's clock, once: by the settings, then by what the file says, then by its rows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..notes import Clock, Notes
from ..settings import TableSettings
from .calendars import NO_COMMON_DAY, laid_on, plain_year
from .evidence import evidence_for, is_measured
from .second import agrees_with_utc, check_date_and_hour, check_local_times
from .stated import SAY_SUMMER, SET_SITE, OwnZone, Table, Tables, in_summer, stated_zone, tables_of
from .timeline import Timeline, placed
from .written import ASSUMED, ROWS, SETTINGS, TITLE, Written, time_name
from .zone_names import LOCAL_STANDARD, zones_meant
from .zones import DAY, Ints, Zone

# Between them, these change their clocks when most of the world's zones do.
_USUAL_ZONES = (
    *("America/New_York", "Europe/Berlin", "Europe/London", "Europe/Athens"),
    *("Australia/Sydney", "Pacific/Auckland"),
)
_SITE, _LIKE = "assumed to be the site's", "a zone like "


def _by_rows(case: Tables, notes: Notes) -> Zone | None:
    """The usual zone whose changes of clock the most rows follow, where nothing names one."""
    zones = [case.zone(name) for name in _USUAL_ZONES]
    counts = [sum(len(evidence_for(each.written, zone).followed) for each in case.tables) for zone in zones]
    if not any(counts):
        return None
    fitting = [zone for zone, count in zip(zones, counts, strict=True) if count == max(counts)]
    # Of numbered hours, the one that is missing is that which the clocks skip.
    numbered = [each.written.starts for each in case.tables if each.written.counted is not None]
    zone = min(fitting, key=lambda zone: any(zone.skips(starts).any() for starts in numbered))
    if fitting[1:]:
        notes.warn(
            f"days of 23 or 25 hours were taken to follow the clock of {zone.name}; "
            "table.time_zone can set another"
        )
    return zone


def _is_joined_signal(table: Table) -> bool:
    """Whether a table is a joined file of prices or weather, whose clock need not be the site's."""
    schema = table.request.schema
    return bool(table.request.entry) and not any(map(schema.is_load, schema.entries))


def _is_foreign(table: Table, own: OwnZone) -> bool:
    """Whether a zone is only named by such a file."""
    return _is_joined_signal(table) and table.written.offsets is None and own.source != SETTINGS


def _case_zone(case: Tables, stated: Sequence[OwnZone | None], notes: Notes) -> OwnZone | None:
    """The clock that days follow: the site's, or else the first that a table states, other than UTC."""
    if case.site is not None:
        return OwnZone(case.zone(case.site), _SITE)
    pairs = [(each, own) for each, own in zip(case.tables, stated, strict=True) if each.written.step < DAY]
    unnamed = [each.request.short_label for each, own in pairs if own is None]
    named = [(each, own) for each, own in pairs if own is not None]
    if not named:
        check_local_times(case.tables)
        zone = _by_rows(case, notes)
        return OwnZone(replace(zone, name=_LIKE + zone.name), ROWS) if zone else None
    lead, (zone, _) = min(named, key=lambda pair: (not pair[1].zone.offsets.any(), _is_foreign(*pair)))
    label = lead.request.short_label
    if not zone.offsets.any():
        if unnamed:
            raise InputError(f"{label} is in UTC, and {unnamed[0]} names no zone; {SET_SITE}")
        notes.warn("times are in UTC, and so are the days; table.time_zone can set the site's clock")
    for other in unnamed:
        notes.warn(
            f"{other} names no zone, and was taken to follow the clock of {label} ({zone.name}); "
            "table.time_zone can set the site's"
        )
    return OwnZone(zone, f"assumed to be that of {label}")


def _ask_about_other_changes(table: Table, zone: Zone, case: Tables, notes: Notes) -> None:
    """Ask where the rows skip or repeat an hour as another zone does."""
    (first, last), settings = zone.known or (0, np.inf), table.request.table
    for other in map(case.zone, _USUAL_ZONES):
        for change in evidence_for(table.written, other).followed:
            if first - DAY <= change.moment <= last + DAY:
                answer = "give the zone of its times as table.stamp_zone" if case.site else SET_SITE
                # Where faults are to be mended, one hour may well be missing by chance.
                return notes.ask(
                    f"{time_name(change.low)} {'is missing' if change.forward else 'comes twice'}, as on the "
                    f"clock of {other.name}, but the table was taken to be in {zone.name}; {answer}. If it "
                    f"is a fault, set table.{'gaps' if change.forward else 'duplicates'}",
                    stop=(settings.gaps if change.forward else settings.duplicates) == "error",
                )
    return None


def _borne_out(table: Table, own: OwnZone, case: Tables, notes: Notes) -> bool:
    """Whether the rows show that they are in the zone that they were taken to be in. Ask if in doubt."""
    written, zone = table.written, own.zone
    if written.offsets is not None:
        return True
    # A zone that was told from the changes of clock alone may be hours from the true one.
    compared = own.source != SETTINGS and not zone.name.startswith(_LIKE)
    followed, ignored = evidence_for(written, zone)
    if (compared and agrees_with_utc(written, zone, notes)) or followed:
        return True
    _ask_about_other_changes(table, zone, case, notes)
    if table.request.table.daylight_saving or not case.compares:
        return False
    unnamed = own.source == _SITE and not written.zone_words
    if ignored:
        change = max(ignored, key=lambda change: change.forward)
        # Exporters fill in the skipped hour and merge the repeated one, so only a value of its own is proof.
        proof = change.forward and is_measured(written, change)
        beside = any(not evidence_for(each.written, zone).ignored for each in case.tables)
        found = f"has a row for {time_name(change.low)}, which the clock of {zone.name} skips"
        if not change.forward:
            found = f"has {time_name(change.low)} once, which the clock of {zone.name} repeats"
        other = "For another zone, set table.stamp_zone"
        notes.ask(f"the table {found}. {SAY_SUMMER}. {other}", stop=proof and beside)
    elif written.typical and in_summer(written, zone):
        notes.ask(f"a typical year seldom follows the clock of {zone.name}. {SAY_SUMMER}", stop=True)
    elif unnamed and _is_joined_signal(table) and written.step <= 60 and in_summer(written, zone):
        notes.warn(f"the table names no zone, and was assumed to be on the site's summer time. {SAY_SUMMER}")
    return False


def _own_zone(
    table: Table, stated: OwnZone | None, common: OwnZone | None, case: Tables, notes: Notes
) -> OwnZone | None:
    """The zone that a table's times are taken to be in, once its rows have been heard."""
    written, own = table.written, stated or common
    standard = table.request.table.daylight_saving is False or LOCAL_STANDARD in written.zone_words
    if standard and written.offsets is None:
        if case.compares and (own is None or (own.zone.known and not own.zone.changes)):
            raise InputError(f"is in standard time, but nothing says when the site is not; {SET_SITE}")
        own = own and OwnZone(
            own.zone.in_standard_time(), own.source if stated else f"{own.source}, in winter"
        )
    check_date_and_hour(written, stated and own and own.zone, common and common.zone, notes)
    if own and _borne_out(table, own, case, notes) and own.source.startswith(ASSUMED):
        return own._replace(source=f"{own.source}, and its rows agree")
    return own


def _check_undated(written: Written, table: TableSettings, notes: Notes) -> None:
    cannot = "times cannot be converted to table.time_zone in a table without whole, certain dates"
    if table.stamp_zone is not None or (table.time_zone is not None and written.offsets is not None):
        raise InputError(cannot)
    site = table.time_zone
    if site and written.zone_words and zones_meant(written.zone_words, site)[0] != [site]:
        notes.ask(f"{cannot}, so {'/'.join(sorted(written.zone_words))} was taken as the site's")


def _account(table: Table, own: OwnZone | None, converted_to: str | None) -> Clock:
    written, zone = table.written, own.zone if own else None
    # One offset on every row may be a summer's.
    summer = None if zone is None or (zone.known and not zone.changes) else bool(zone.changes)
    return Clock(
        file=table.request.short_label,
        zone=zone.name if zone else None,
        zone_from=own.source if own else ASSUMED,
        daylight_saving=summer,
        converted_to=converted_to,
        stamps="end" if written.ends else "start",
        stamps_from=written.ends_from,
        step_minutes=written.step,
        dated=written.dated,
        typical_year=written.typical,
    )


def _placed(table: Table, own: OwnZone | None, common: OwnZone | None, notes: Notes) -> Timeline:
    """Put a table's rows on the common clock, and give its account."""
    if own is None or common is None:
        notes.clocks.append(_account(table, own, None))
        return placed(table.written, None, None, notes)
    timeline = placed(table.written, own.zone, common.zone, notes)
    converted_to = None
    if (own.zone.ahead(timeline.starts - timeline.offsets) != timeline.offsets).any():
        hint = "" if table.request.table.time_zone else "; table.time_zone can set the site's clock"
        weight = Notes.ASSUMED if hint or own.source == TITLE else Notes.TOLD
        converted_to = common.zone.name
        notes.warn(f"times were converted to {converted_to} from {own.zone.name}{hint}", weight)
    notes.clocks.append(_account(table, own, converted_to))
    return timeline


def _on_one_clock(tables: Sequence[Table], real_dates: bool, notes: Notes) -> list[Timeline]:
    case, stated, found = tables_of(tables), dict[int, OwnZone | None](), []
    for each in case.tables:
        with each.request.speaking(notes) as own:
            stated[id(each)] = stated_zone(each.written, each.request.table, case, own)
    common = _case_zone(case, list(stated.values()), notes)
    if common and not real_dates:  # no year, so no days on which the clocks change
        common = common._replace(zone=common.zone.in_standard_time())
    for each in tables:
        with each.request.speaking(notes) as own:
            if not each.written.dated:
                _check_undated(each.written, each.request.table, own)
            zone = _own_zone(each, stated[id(each)], common, case, own) if each.written.timed else None
            found.append(_placed(each, zone, common, own))
    return found


def timelines(tables: Sequence[Table], base_days: Ints | None, notes: Notes) -> list[Timeline]:
    """Put the rows of all tables on one clock and one calendar, and give `notes` an account of each.

    Typical years are laid on the days of the first table with real dates, or else on the `base_days` of any
    profiles that the tables are laid over.
    """
    typical = [each.written for each in tables if each.written.typical]
    if not typical:
        return _on_one_clock(tables, True, notes)
    real = [index for index, each in enumerate(tables) if each.written.dated and not each.written.typical]
    days = tables[real[0]].written.starts // DAY if real else base_days
    dated, days, laid = days is not None, plain_year(typical) if days is None else days, []
    for request, written in tables:
        with request.speaking(notes) as own:
            laid.append(Table(request, laid_on(written, days, dated, own) if written.typical else written))
    found = _on_one_clock(laid, dated, notes)
    days = found[real[0]].days if real else days
    for index in (index for index, each in enumerate(tables) if each.written.typical):
        year = found[index].between(days.min(), days.max())
        if not len(year.rows):
            raise InputError(f"{tables[index].request.label}: {NO_COMMON_DAY}")
        undated = replace(year, starts=year.starts - (days.min() - 1) * DAY, dated=False, zone=None)
        found[index] = year if dated else undated
    return found
