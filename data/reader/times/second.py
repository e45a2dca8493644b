"""A table that tells its time twice: the columns that it is not read by must agree with those that it is."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import numpy as np

from ...errors import InputError
from ..column import Column, text_of
from ..meaning import UNIX_TIME, side_named
from ..notes import Notes, in_toml
from ..settings import TableSettings
from .evidence import moments_in
from .stated import SET_SITE, Table
from .written import ASSUMED, HEADER, Facts, Written, read_written, time_name
from .zone_names import zone_words
from .zones import DAY, Flags, Ints, Zone

_UTC = {"UTC", "UTC+00:00"}
_OTHER_EVENTS = re.compile(r"(?i)publi|creat|updat|issu|receiv|export|modif")
_OFFSET = re.compile(r":\d\d(\.\d+)? ?(Z|UTC|[+-]\d\d:?\d\d)$")


def _in_utc(column: Column) -> bool:
    header = str(column.key)
    named = zone_words(header, is_header=True) & _UTC or _OFFSET.search(text_of(column.cells[0]))
    return bool(named or UNIX_TIME.search(header)) and not _OTHER_EVENTS.search(header)


def _readings(columns: Mapping[str, Column], written: Written, table: TableSettings) -> Iterator[Written]:
    """Each date and time of day that these columns give the rows."""
    table = TableSettings(date_order=table.date_order)
    with suppress(InputError):  # nobody asked for these columns, so their faults are of no account
        while columns:
            found = read_written(columns, written.values, table, Facts(), False, Notes())
            if not (found.dated and found.label):
                return
            yield found
            columns = {name: column for name, column in columns.items() if name not in found.columns}


def _as_moments(second: Written, written: Written) -> Written | None:
    """Times in UTC, if they keep pace with the local ones. Unless labelled, they are stamped as those are."""
    side = side_named(header := str(next(iter(second.columns.values())).key))
    ends = side == "end" if side else written.ends and written.counted is None
    twins = len(second.columns) == len(written.columns) and zone_words(header, is_header=True)
    source = HEADER if side or twins else ASSUMED
    offsets = np.zeros_like(second.starts) if second.offsets is None else second.offsets
    starts = second.marks - written.step * ends
    ahead = written.starts - starts + offsets
    if np.ptp(ahead) > 60 or np.abs(ahead).max() > 15 * 60 or (ahead % min(15, written.step)).any():
        return None
    return replace(second, starts=starts - offsets, offsets=offsets * 0, ends=ends, ends_from=source)


def with_second(
    written: Written, times: Mapping[str, Column], others: Sequence[Column], table: TableSettings
) -> Written:
    """Add a time in UTC that stands beside a local one, or else a date and hour beside a timestamp."""
    if not (written.dated and written.label) or written.step > 60:
        return written
    rest = {name: column for name, column in times.items() if name not in written.columns}
    if written.offsets is None and not written.zone_words & _UTC:
        utc = list(filter(_in_utc, (*rest.values(), *others)))
        source = HEADER if utc else ASSUMED
        if not utc and any("local" in each.meaning.words for each in written.columns.values()):
            # A plain `time` beside a `local_time` is mostly in UTC.
            utc = [each for each in (*rest.values(), *others) if each.meaning.text in ("time", "timestamp")]
        for columns in (*({"timestamp": each} for each in utc), {each.meaning.time: each for each in utc}):
            for found in _readings(columns, written, table):
                if second := _as_moments(found, written):
                    return replace(written, second=replace(second, zone_from=source))
    apart = (each for each in _readings(rest, written, table) if len(each.columns) > 1)
    second = next(apart, None) if len(written.columns) == 1 else None
    return replace(written, second=second and replace(second, offsets=None))


def _named(written: Written) -> str:
    return "column " + " with ".join(column.label for column in written.columns.values())


def _steady(zone: Zone, utc: Ints) -> Flags:
    """The moments at which a zone is known, except around its changes, when hours may be counted on."""
    first, last = zone.known or (0, np.inf)
    return np.asarray((utc >= first) & (utc <= last) & (zone.ahead(utc - DAY) == zone.ahead(utc + DAY)))


def agrees_with_utc(written: Written, zone: Zone, notes: Notes) -> bool:
    """Whether the table has a time in UTC that bears out the zone of its local time. Ask if it does not."""
    second = written.second
    if second is None or second.offsets is None:
        return False
    steady = _steady(zone, second.starts)
    lags = (second.starts - moments_in(written, zone).utc) * steady
    if not lags.any():
        return bool(steady.any()) and (second.ends_from != ASSUMED or second.ends == written.ends)
    row = int(np.flatnonzero(lags)[0])
    mapped = ", ".join(f"columns.{name} = {in_toml(each.key)}" for name, each in second.columns.items())
    side, other = ("end", "start") if second.ends else ("start", "end")
    # Where nothing says how the time in UTC is stamped, it may just be the interval's other side.
    by_a_step = (lags[steady] == (-written.step if second.ends else written.step)).all()
    guessed = second.zone_from == ASSUMED
    proposed = ', table.stamp_zone = "UTC"' * guessed
    notes.ask(
        f"{_named(written)} was taken to be in {zone.name}, but {_named(second)} puts its "
        f"{time_name(written.starts[row])} at {time_name(second.starts[row])} in UTC. To read the table "
        f'by the latter, set {mapped}{proposed} and table.stamps = "{side}" (or "{other}", if that is '
        "what it marks); or give the zone of the former as table.stamp_zone",
        stop=not guessed and not (by_a_step and second.ends_from == ASSUMED),
    )
    return False


def check_date_and_hour(written: Written, own: Zone | None, site: Zone | None, notes: Notes) -> None:
    """Ask where a timestamp, in the zone that it states as its `own`, is not the date and hour beside it."""
    second = written.second
    if second is None or second.offsets is not None or (own and written.ends_from != ASSUMED):
        return
    local = written.starts
    if own and site:
        utc = moments_in(written, own).utc
        local = utc + site.ahead(utc)
    steady = _steady(site, local - site.standard) if site else slice(None)

    def fit(starts: Ints) -> bool:
        lags = (starts - second.starts)[steady]
        return bool(((lags >= 0) & (lags < second.step)).all())

    copied, late = fit(written.marks), fit(local - written.step) and written.ends_from == ASSUMED
    agrees = fit(local)
    if agrees and own and second.ends:  # or else it marks ends too, and they are a zone further east
        notes.warn(
            f"{_named(second)} gives the end of each interval, and {_named(written)} was taken to give its "
            'start; set table.stamps = "start" or "end"'
        )
    if agrees or (copied and not late):
        return
    found = "one step after" if late else "another time than"
    zone = "" if own or late else ", or give its zone as table.stamp_zone"
    notes.ask(
        f"on the site's clock, {_named(written)} is {found} the start that {_named(second)} gives. Set "
        f'table.stamps = "end" if it marks the end of each interval, and "start" if not{zone}. To read the '
        f"table without it, set columns.{next(iter(written.columns))} = {{ ignore = true }}",
        stop=late and not copied,
    )


def check_local_times(tables: Sequence[Table]) -> None:
    """Raise if tables that name no zone show different local times at one time in UTC."""
    known = [
        (each, each.written.second.starts)
        for each in tables
        if each.written.second and each.written.second.offsets is not None
    ]
    for (one, its), (other, others) in combinations(known, 2):
        _, here, there = np.intersect1d(its, others, return_indices=True)
        if np.count_nonzero(one.written.starts[here] != other.written.starts[there]) > len(here) / 2:
            raise InputError(
                f"{one.request.short_label} and {other.request.short_label} have different local times "
                f"for one time in UTC; {SET_SITE}"
            )
