"""Finding and checking each table's time zone: by the settings, then by the file, then by its rows."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .days import Timeline
from .notes import Clock, Notes, in_toml, some
from .schema import TableSpec
from .settings import TableSettings
from .timestamps import (
    ASSUMED,
    HEADER,
    NO_COMMON_DAY,
    ROWS,
    SETTINGS,
    TITLE,
    WINDOWS,
    WrittenTimes,
    laid_on,
    plain_year,
    time_name,
)
from .zones import ABBREVIATIONS, DAY, LOCAL_STANDARD, Flags, Ints, Transition, Zone, zone_over, zones_meant

_SAY_SUMMER = (
    "If it is in standard time all year, set table.daylight_saving = false; if it follows the changes of "
    "clock, table.daylight_saving = true"
)
_SET_SITE = 'set the site\'s clock, as in table.time_zone = "Europe/Berlin"'
# Between them, these change their clocks when most of the world's zones do.
_USUAL_ZONES = (
    *("America/New_York", "Europe/Berlin", "Europe/London", "Europe/Athens"),
    *("Australia/Sydney", "Pacific/Auckland"),
)
_SITE, _LIKE = "assumed to be the site's", "a zone like "


class TimedTable(NamedTuple):
    spec: TableSpec
    written: WrittenTimes


class _SourcedZone(NamedTuple):
    """The zone that a table is written in, and what says so."""

    zone: Zone
    source: str


class _Tables:
    """What all tables of a case say about the zone of each.

    Attributes:
        tables: those whose rows are instants.
        site: the setting `time_zone`.
        near: minutes ahead of UTC that any of them states beyond doubt.
        compares: whether a table's zone matters. That of a lone one is the site's, whichever it is.
    """

    def __init__(self, tables: Sequence[TimedTable]) -> None:
        self.tables = timed = [each for each in tables if each.written.timed]
        self.site = site = tables[0].spec.table.time_zone
        days = [int(edge(each.written.starts)) // DAY for each in timed for edge in (np.min, np.max)]
        self._years = [date.fromordinal(day).year for day in days] or [2001]
        names = filter(None, (site, *(each.spec.table.stamp_zone for each in timed)))
        offsets = [int(each.written.offsets[0]) for each in timed if each.written.offsets is not None]
        self.near = next(iter([self.zone(name).standard for name in names] + offsets), None)
        self.compares = site is not None or len(timed) > 1
        self.say_zone = f"For another zone, set table.stamp_zone = {in_toml(site or 'UTC')} or the like"

    def zone(self, name: str) -> Zone:
        return zone_over(name, min(self._years), max(self._years))


class _UtcTimes(NamedTuple):
    """A table's rows, converted from a zone to UTC.

    Attributes:
        utc: the start of each.
        skipped: the rows with a value at a time that the clock skips.
        void: the rows there without one.
        explained: the days whose counted intervals are as many as the zone's day is long.
    """

    utc: Ints
    skipped: Flags
    void: Flags
    explained: set[int]


def _to_utc(written: WrittenTimes, zone: Zone) -> _UtcTimes:
    """Place each row in UTC. Of two rows at a time that the clock repeats, the first is the earlier."""
    starts, marks, (earlier, later) = written.starts, written.marks, written.repeats
    if written.offsets is not None:
        none = np.zeros(len(starts), dtype=bool)
        return _UtcTimes(starts - written.offsets, none, none, set())
    # The interval that ends at a change may be stamped by the old clock or by the new one.
    marks[earlier] -= written.ends
    offsets, after = zone.offsets_around(marks)
    offsets[later] = np.minimum(offsets, after)[later]
    utc, in_gap, marked_in_gap = starts - offsets, zone.skips(starts), zone.skips(marks)
    skipped = in_gap & ~written.blank
    for row in np.flatnonzero(skipped & ~marked_in_gap):
        skipped[row] = ((starts == starts[row] - 60) & ~written.blank).any()
    void, explained = (in_gap | marked_in_gap) & written.blank, set()
    for day in {change.low // DAY for change in zone.transitions} if written.counted is not None else ():
        rows = np.flatnonzero((written.counted == day) & ~(written.blank & (starts >= (day + 1) * DAY - 60)))
        midnights = np.array([day, day + 1]) * DAY
        begin, end = midnights - zone.offsets_around(midnights)[0]
        if len(rows) and starts[rows].max() + written.step - day * DAY == end - begin:
            utc[rows], skipped[rows], void[rows] = begin + starts[rows] - day * DAY, False, False
            explained.add(day)
    if written.counted is not None:  # empty cells for intervals that a day does not have
        void |= written.blank & (starts >= (written.counted + 1) * DAY - 60)
    return _UtcTimes(utc, skipped, void, explained)


class _Evidence(NamedTuple):
    """A zone's transitions that the rows follow, and those that they ignore by running on evenly."""

    followed: list[Transition]
    ignored: list[Transition]


def _is_run(times: Ints, first: int, stop: int, step: int) -> bool:
    """Whether every step from `first` to `stop` is there once."""
    within = np.sort(times[(times >= first) & (times < stop)])
    return len(within) * step == stop - first and bool((np.diff(within) == step).all())


def _evidence(written: WrittenTimes, zone: Zone) -> _Evidence:
    """Compare the rows with each transition of a zone. One with rows missing around it is left out."""
    found, step = _Evidence([], []), written.step
    first, last = written.starts.min(), written.starts.max()
    transitions = [change for change in zone.transitions if first < change.high and change.low <= last]
    if step > 60 or written.offsets is not None or not transitions:
        return found
    utc, skipped, void, _ = _to_utc(written, zone)
    for change in transitions:
        near = (np.abs(written.starts - change.low) < 4 * 60) & ~void
        reach = step + (0 if change.forward else change.high - change.low)
        first, stop = change.instant - reach, change.instant + reach
        if _is_run(utc[near], first, stop, step) and not skipped[near].any():
            found.followed.append(change)
        elif _is_run(written.starts[near], change.low - step, change.high + step, step):
            found.ignored.append(change)
    return found


def _is_measured(written: WrittenTimes, change: Transition) -> bool:
    """Whether the rows in a skipped hour hold values of their own, unlike zeros, copies or interpolations."""
    starts, step = written.starts, written.step
    near = np.flatnonzero((starts >= change.low - step) & (starts < change.high + step))
    before, *within, after = written.values[near[np.argsort(written.starts[near])]]
    line = np.linspace(before, after, len(within) + 2)[1:-1]
    filled = np.isclose(within, line, rtol=1e-3) | np.equal(within, before) | np.equal(within, 0)
    constant = (written.values == written.values[0]).all(axis=0)
    return not (constant | (filled.all(axis=0) & (before != after))).all()


def _in_summer(written: WrittenTimes, zone: Zone) -> bool:
    """Whether any row falls where the zone is on daylight saving time."""
    return bool((zone.offsets_around(written.starts)[0] != zone.standard).any())


def _standard_or_not(
    written: WrittenTimes, zone: Zone, table: TableSettings, case: _Tables, notes: Notes
) -> Zone:
    """Decide whether an offset or a name such as CET means fixed time, or time with daylight saving."""
    fixed, site = zone.in_standard_time(), [case.zone(case.site)] if case.site else []
    if table.daylight_saving is False or written.zone_words & {"UTC", LOCAL_STANDARD}:
        return fixed
    name = "/".join(sorted(written.zone_words))
    for twin in (*site, zone, *map(case.zone, ABBREVIATIONS)):
        if twin.standard == fixed.standard and twin.transitions:
            followed, ignored = _evidence(written, twin)
            followed = [] if any(change.forward for change in ignored) else followed
            if followed and not table.daylight_saving and case.compares:
                notes.warn(f"the times are said to be in {name}, but change their clock as {twin.name} does")
            if followed or table.daylight_saving:
                return twin
    # An offset has no summer of its own, but a header may give the site's winter offset as the site's name.
    same = [each for each in site if each.standard == fixed.standard]
    zone = same[0] if same and (zone.transitions or written.zone_from == HEADER) else zone
    if written.zone_from == ROWS or _evidence(written, zone).ignored or not zone.transitions:
        return fixed
    is_offset = not all(map(str.isalpha, written.zone_words))
    # The zone database itself lets CET and EET keep daylight saving, and not EST.
    likely = is_offset or zone.name.startswith("Europe/") or written.zone_from == WINDOWS
    stop = not likely and case.near is not None
    if case.compares and _in_summer(written, zone):
        taken = "" if stop else f" It was taken {'not ' * is_offset}to."
        question = f"does {name} include daylight saving here?{taken}"
        notes.ask(f"{question} {_SAY_SUMMER}. {case.say_zone}", stop=stop)
    return fixed if is_offset else zone


def _stated_zone(
    written: WrittenTimes, table: TableSettings, case: _Tables, notes: Notes
) -> _SourcedZone | None:
    """The zone that the settings give, or else the file. A row's own offset is surer than either."""
    if written.offsets is not None:
        return _SourcedZone(Zone.of_rows(written.marks - written.offsets, written.offsets), ROWS)
    if table.stamp_zone is not None:
        return _SourcedZone(case.zone(table.stamp_zone), SETTINGS)
    if not written.zone_words or (written.zone_words == {LOCAL_STANDARD} and not case.site):
        return None
    names, keeps_summer = zones_meant(written.zone_words, case.site)
    label = "/".join(sorted(written.zone_words))
    zones = [case.zone(name) for name in names]
    if len(zones) > 1 and case.near is not None and all(map(str.isalpha, written.zone_words)):
        zones = [zone for zone in zones if abs(zone.standard - case.near) <= 3 * 60]
    if len(zones) == 1:
        # An abbreviation may mean another zone in the site's part of the world, as EST does in Australia.
        apart = 0 if case.near is None else abs(zones[0].standard - case.near) / 60
        allowed = 0 if names[1:] and zones[0].name.startswith("Asia") else 3
        if apart > allowed and all(map(str.isalpha, written.zone_words - {"UTC"} or [""])):
            notes.ask(f"{label} was taken as {zones[0].name}, {apart:g} hours from the site. {case.say_zone}")
        zone = zones[0] if keeps_summer else _standard_or_not(written, zones[0], table, case, notes)
        return _SourcedZone(zone, written.zone_from)
    if case.compares:
        notes.ask(f"which zone is {label}? It was taken as the site's. {case.say_zone}")
    return None


def _named(written: WrittenTimes) -> str:
    return "column " + " with ".join(column.label for column in written.columns.values())


def _steady(zone: Zone, utc: Ints) -> Flags:
    """Which instants lie where a zone is known, and not within a day of a transition."""
    first, last = zone.known or (0, np.inf)
    steady = zone.offset_at(utc - DAY) == zone.offset_at(utc + DAY)
    return np.asarray((utc >= first) & (utc <= last) & steady)


def _agrees_with_utc(written: WrittenTimes, zone: Zone, notes: Notes) -> bool:
    """The timestamp check: whether a column in UTC confirms the zone of the local times. Ask if not."""
    check = written.cross_check
    if check is None or check.offsets is None:
        return False
    steady = _steady(zone, check.starts)
    lags = (check.starts - _to_utc(written, zone).utc) * steady
    if not lags.any():
        return bool(steady.any()) and (check.ends_from != ASSUMED or check.ends == written.ends)
    row = int(np.flatnonzero(lags)[0])
    mapped = ", ".join(f"columns.{name} = {in_toml(each.key)}" for name, each in check.columns.items())
    side, other = ("end", "start") if check.ends else ("start", "end")
    # Where nothing says how the time in UTC is stamped, it may just be the interval's other side.
    by_a_step = (lags[steady] == (-written.step if check.ends else written.step)).all()
    guessed = check.zone_from == ASSUMED
    proposed = ', table.stamp_zone = "UTC"' * guessed
    notes.ask(
        f"{_named(written)} was taken to be in {zone.name}, but {_named(check)} puts its "
        f"{time_name(written.starts[row])} at {time_name(check.starts[row])} in UTC. To read the table "
        f'by the latter, set {mapped}{proposed} and table.stamps = "{side}" (or "{other}", if that is '
        "what it marks); or give the zone of the former as table.stamp_zone",
        stop=not guessed and not (by_a_step and check.ends_from == ASSUMED),
    )
    return False


def _check_date_and_hour(written: WrittenTimes, own: Zone | None, site: Zone | None, notes: Notes) -> None:
    """The timestamp check: ask if a timestamp, in its `own` zone, is not the date and hour beside it."""
    check = written.cross_check
    if check is None or check.offsets is not None or (own and written.ends_from != ASSUMED):
        return
    local = written.starts
    if own and site:
        utc = _to_utc(written, own).utc
        local = utc + site.offset_at(utc)
    steady = _steady(site, local - site.standard) if site else slice(None)

    def fit(starts: Ints) -> bool:
        lags = (starts - check.starts)[steady]
        return bool(((lags >= 0) & (lags < check.step)).all())

    copied, late = fit(written.marks), fit(local - written.step) and written.ends_from == ASSUMED
    agrees = fit(local)
    if agrees and own and check.ends:  # or else it marks ends too, and they are a zone further east
        notes.warn(
            f"{_named(check)} gives the end of each interval, and {_named(written)} was taken to give its "
            'start; set table.stamps = "start" or "end"'
        )
    if agrees or (copied and not late):
        return
    found = "one step after" if late else "another time than"
    zone = "" if own or late else ", or give its zone as table.stamp_zone"
    notes.ask(
        f"on the site's clock, {_named(written)} is {found} the start that {_named(check)} gives. Set "
        f'table.stamps = "end" if it marks the end of each interval, and "start" if not{zone}. To read the '
        f"table without it, set columns.{next(iter(written.columns))} = {{ ignore = true }}",
        stop=late and not copied,
    )


def _check_local_times(tables: Sequence[TimedTable]) -> None:
    """Raise if tables that name no zone show different local times at one time in UTC."""
    checks = [(each, each.written.cross_check) for each in tables]
    known = [(each, check.starts) for each, check in checks if check and check.offsets is not None]
    for (one, its), (other, others) in combinations(known, 2):
        _, here, there = np.intersect1d(its, others, return_indices=True)
        if np.count_nonzero(one.written.starts[here] != other.written.starts[there]) > len(here) / 2:
            both = f"{one.spec.short_label} and {other.spec.short_label}"
            raise InputError(f"{both} have different local times for one time in UTC; {_SET_SITE}")


def _by_rows(case: _Tables, notes: Notes) -> Zone | None:
    """Infer a zone that no table names, from the daylight-saving transitions in the rows."""
    zones = [case.zone(name) for name in _USUAL_ZONES]
    counts = [sum(len(_evidence(each.written, zone).followed) for each in case.tables) for zone in zones]
    if not any(counts):
        return None
    fitting = [zone for zone, count in zip(zones, counts, strict=True) if count == max(counts)]
    # Of numbered hours, the one that is missing is that which the clocks skip.
    numbered = [each.written.starts for each in case.tables if each.written.counted is not None]
    zone = min(fitting, key=lambda zone: any(zone.skips(starts).any() for starts in numbered))
    if fitting[1:]:
        fix = "table.time_zone can set another"
        notes.warn(f"days of 23 or 25 hours were taken to follow the clock of {zone.name}; {fix}")
    return zone


def _case_zone(case: _Tables, stated: Sequence[_SourcedZone | None], notes: Notes) -> _SourcedZone | None:
    """The clock that days follow: the site's, or else the first that a table states, other than UTC."""
    if case.site is not None:
        return _SourcedZone(case.zone(case.site), _SITE)
    pairs = [(each, own) for each, own in zip(case.tables, stated, strict=True) if each.written.step < DAY]
    unnamed = [each.spec.short_label for each, own in pairs if own is None]
    named = [(each, own) for each, own in pairs if own is not None]
    if not named:
        _check_local_times(case.tables)
        zone = _by_rows(case, notes)
        return _SourcedZone(replace(zone, name=_LIKE + zone.name), ROWS) if zone else None

    # A zone that is only named by a joined file of prices or weather need not be the site's.
    def rank(pair: tuple[TimedTable, _SourcedZone]) -> tuple[bool, bool]:
        table, own = pair
        foreign = table.spec.has_no_load and table.written.offsets is None and own.source != SETTINGS
        return not own.zone.offsets.any(), foreign

    lead, (zone, _) = min(named, key=rank)
    label = lead.spec.short_label
    if words := lead.written.metadata.site_zone:
        zone = case.zone(min(words)) if min(words).startswith("UTC") else zone
    elif unnamed and LOCAL_STANDARD in lead.written.zone_words:
        raise InputError(f"{label} is in {zone.name} all year, and {unnamed[0]} names no zone; {_SET_SITE}")
    if not zone.offsets.any():
        if unnamed:
            raise InputError(f"{label} is in UTC, and {unnamed[0]} names no zone; {_SET_SITE}")
        notes.warn("times are in UTC, and so are the days; table.time_zone can set the site's clock")
    for other in unnamed:
        taken = f"was taken to follow the clock of {label} ({zone.name})"
        notes.warn(f"{other} names no zone, and {taken}; table.time_zone can set the site's")
    return _SourcedZone(zone, f"assumed to be that of {label}")


def _check_other_transitions(table: TimedTable, zone: Zone, case: _Tables, notes: Notes) -> None:
    """Ask where the rows skip or repeat an hour as another zone does."""
    (first, last), answer = zone.known or (0, np.inf), "give the zone of its times as table.stamp_zone"
    for other in map(case.zone, _USUAL_ZONES):
        for change in _evidence(table.written, other).followed:
            if first - DAY <= change.instant <= last + DAY:
                fault, key = ("is missing", "gaps") if change.forward else ("comes twice", "duplicates")
                # Where faults are to be mended, one hour may well be missing by chance.
                found = f"{time_name(change.low)} {fault}, as on the clock of {other.name}"
                fix = f"{answer if case.site else _SET_SITE}. If it is a fault, set table.{key}"
                stop = getattr(table.spec.table, key) == "error"
                return notes.ask(f"{found}, but the table was taken to be in {zone.name}; {fix}", stop=stop)
    return None


def _confirmed(table: TimedTable, own: _SourcedZone, case: _Tables, notes: Notes) -> bool:
    """Whether the rows confirm the zone that they were taken to be in. Ask if they contradict it."""
    written, zone = table.written, own.zone
    if written.offsets is not None:
        return True
    # A zone that was told from the changes of clock alone may be hours from the true one.
    compared = own.source != SETTINGS and not zone.name.startswith(_LIKE)
    followed, ignored = _evidence(written, zone)
    if (compared and _agrees_with_utc(written, zone, notes)) or followed:
        return True
    _check_other_transitions(table, zone, case, notes)
    if table.spec.table.daylight_saving or not case.compares:
        return False
    unnamed = own.source == _SITE and not written.zone_words
    if ignored:
        change = max(ignored, key=lambda change: change.forward)
        # Exporters fill in the skipped hour and merge the repeated one, so only a value of its own is proof.
        proof = change.forward and _is_measured(written, change)
        beside = any(not _evidence(each.written, zone).ignored for each in case.tables)
        found = f"has a row for {time_name(change.low)}, which the clock of {zone.name} skips"
        if not change.forward:
            found = f"has {time_name(change.low)} once, which the clock of {zone.name} repeats"
        notes.ask(f"the table {found}. {_SAY_SUMMER}. {case.say_zone}", stop=proof and beside)
    elif written.typical and _in_summer(written, zone):
        notes.ask(f"a typical year seldom follows the clock of {zone.name}. {_SAY_SUMMER}", stop=True)
    elif unnamed and table.spec.has_no_load and written.step <= 60 and _in_summer(written, zone):
        notes.warn(f"the table names no zone, and was assumed to be on the site's summer time. {_SAY_SUMMER}")
    return False


def _own_zone(
    table: TimedTable, stated: _SourcedZone | None, common: _SourcedZone | None, case: _Tables, notes: Notes
) -> _SourcedZone | None:
    """The zone that a table's times are taken to be in, checked against its rows."""
    written, own = table.written, stated or common
    standard = table.spec.table.daylight_saving is False or LOCAL_STANDARD in written.zone_words
    if standard and written.offsets is None:
        if case.compares and (own is None or (own.zone.known and not own.zone.transitions)):
            raise InputError(f"is in standard time, but nothing says when the site is not; {_SET_SITE}")
        own = own and _SourcedZone(own.zone.in_standard_time(), own.source + ", in winter" * (not stated))
    _check_date_and_hour(written, stated and own and own.zone, common and common.zone, notes)
    if own and _confirmed(table, own, case, notes) and own.source.startswith(ASSUMED):
        return own._replace(source=f"{own.source}, and its rows agree")
    return own


def _check_undated(written: WrittenTimes, table: TableSettings, notes: Notes) -> None:
    cannot = "times cannot be converted to table.time_zone in a table without whole, certain dates"
    if table.stamp_zone is not None or (table.time_zone is not None and written.offsets is not None):
        raise InputError(cannot)
    site = table.time_zone
    if site and written.zone_words and zones_meant(written.zone_words, site)[0] != [site]:
        notes.ask(f"{cannot}, so {'/'.join(sorted(written.zone_words))} was taken as the site's")


def _timeline(
    table: TimedTable, own: _SourcedZone | None, common: _SourcedZone | None, notes: Notes
) -> Timeline:
    """Move a table's rows from their `own` zone to the `common` one, and record the account of its clock."""
    written, zone, converted_to = table.written, own.zone if own else None, None
    starts, step, faults = written.starts, written.step, dict(written.faults)
    offsets, kept = np.zeros_like(starts), np.ones(len(starts), dtype=bool)
    if own and zone and common:
        utc, skipped, void, explained = _to_utc(written, zone)
        offsets, kept = common.zone.offset_at(utc), ~void | void.all()
        faults = {day: error for day, error in faults.items() if day not in explained}
        if (offsets == zone.offset_at(utc)).all():  # the case has a skipped hour too, so its value is of use
            offsets = np.where(skipped, starts - utc, offsets)
        else:
            if times := [time_name(each) for each in written.marks[skipped].tolist()]:
                notes.warn(f"rows at times that the clock of {zone.name} skips were left out: {some(times)}")
            kept, converted_to = kept & ~skipped, common.zone.name
            hint = "" if table.spec.table.time_zone else "; table.time_zone can set the site's clock"
            weight = Notes.ASSUMED if hint or own.source == TITLE else Notes.TOLD
            notes.warn(f"times were converted to {converted_to} from {zone.name}{hint}", weight)
        starts = utc + offsets
    if written.counted is not None:
        kept &= ~(np.isin(written.counted, list(faults)) & (written.starts // DAY > written.counted))
    # Stamps in the middle of their intervals are common in weather.
    if phase := int((starts if step == DAY else written.starts)[0] % step) * bool((starts % step).any()):
        notes.warn(f"times lie {phase} minutes into each {step}-minute step, and were moved to its start")
    starts = starts - (starts % step if step == DAY else phase)
    # One offset on every row may be a summer's.
    summer = None if zone is None or (zone.known and not zone.transitions) else bool(zone.transitions)
    where = (zone.name if zone else None), (own.source if own else ASSUMED), summer, converted_to
    stamps = "end" if written.ends else "start", written.ends_from, step
    notes.clocks.append(Clock(table.spec.short_label, *where, *stamps, written.dated, written.typical))
    case = common.zone if own and common else None
    certain = zone if case and zone and not zone.name.startswith(_LIKE) else None
    timeline = Timeline(written, written.rows, starts, offsets, step, written.dated, case, certain, faults)
    return timeline.select(np.flatnonzero(kept))


def _on_one_clock(tables: Sequence[TimedTable], real_dates: bool, notes: Notes) -> list[Timeline]:
    case, stated, found = _Tables(tables), dict[int, _SourcedZone | None](), []
    for each in case.tables:
        with each.spec.context(notes) as own:
            stated[id(each)] = _stated_zone(each.written, each.spec.table, case, own)
    common = _case_zone(case, list(stated.values()), notes)
    if common and not real_dates:  # no year, so no days on which the clocks change
        common = common._replace(zone=common.zone.in_standard_time())
    for each in tables:
        with each.spec.context(notes) as own:
            if not each.written.dated:
                _check_undated(each.written, each.spec.table, own)
            zone = _own_zone(each, stated[id(each)], common, case, own) if each.written.timed else None
            found.append(_timeline(each, zone, common, own))
    return found


def timelines(tables: Sequence[TimedTable], base_days: Ints | None, notes: Notes) -> list[Timeline]:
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
    for spec, written in tables:
        with spec.context(notes) as own:
            laid.append(TimedTable(spec, laid_on(written, days, dated, own) if written.typical else written))
    found = _on_one_clock(laid, dated, notes)
    days = found[real[0]].days if real else days
    for index in (index for index, each in enumerate(tables) if each.written.typical):
        year = found[index].between(days.min(), days.max())
        if not len(year.rows):
            raise InputError(f"{tables[index].spec.label}: {NO_COMMON_DAY}")
        undated = replace(year, starts=year.starts - (days.min() - 1) * DAY, dated=False)
        found[index] = year if dated else undated
    return found
