"""The reader's pipeline: from a case's tables and settings to whole days of its columns, joined on time."""

import gc
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from difflib import get_close_matches
from functools import reduce
from itertools import chain, compress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..errors import InputError, errors_in
from ..steps import HOURS, Floats
from .cells import Numbers
from .clock import TimedTable, timelines
from .columns import Body, read_body
from .days import Timeline, whole_days
from .header import Source
from .layouts import check_daily_labels, check_labels
from .notes import Given, Notes, counted, in_toml, quoted, setting, some
from .plausibility import without_codes
from .quantities import given_columns, series_values
from .schema import Schema, Site, TableSpec
from .settings import SITE_KEYS, TIME_COLUMNS, Columns, TableSettings, as_tuple
from .sources import open_source
from .timestamps import WrittenTimes, held_over_closed_days, read_written, with_cross_check, with_typical
from .vocabulary import FORECAST_WORDS
from .zones import DAY, Ints, title_zone_words

if TYPE_CHECKING:
    from pandas import DataFrame

DatedColumns: TypeAlias = tuple[Mapping[str, Floats], tuple[str, ...] | None]
"""Columns by name, each of shape (days, steps), and each day's ISO date if they are known."""


class MissingColumn(InputError):
    """No table has a column that a hub names."""

    def __init__(self, message: str, column: str = "") -> None:
        super().__init__(message)
        self.column = column


@contextmanager
def without_collection() -> Iterator[None]:
    """Pause the garbage collector, whose passes over the rows would make time grow faster than they do."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@dataclass
class Days:
    """Whole days of a case's columns.

    Attributes:
        numbers: of the days, as by `date.toordinal` if they are `dated`.
        columns: by name, of shape (days, steps), or with one day that stands for all.
        hourly: hourly means that are kept to the last bit, as digests rest on them.
    """

    numbers: Ints
    dated: bool
    columns: dict[str, Floats] = field(default_factory=dict)
    hourly: dict[str, Floats] = field(default_factory=dict)

    @property
    def dates(self) -> tuple[str, ...] | None:
        return tuple(str(date.fromordinal(day)) for day in self.numbers.tolist()) if self.dated else None

    def __str__(self) -> str:
        first, last = self.numbers[[0, -1]].tolist()
        if self.dated:
            return f"{date.fromordinal(first)} to {date.fromordinal(last)}"
        return f"{counted(last - first + 1, 'day')} without dates"

    def coarsest(self) -> dict[str, Floats]:
        """Each column in the shape (days, steps), at the longest step that loses nothing."""
        found = {}
        for name, values in self.columns.items():
            per_hour = values.shape[-1] // HOURS
            lengths = (length for length in range(per_hour, 0, -1) if per_hour % length == 0)
            length = next(each for each in lengths if not np.ptp(values.reshape(-1, each), axis=1).any())
            found[name] = np.broadcast_to(values, (len(self.numbers), values.shape[-1]))[:, ::length].copy()
        return found

    def stand_in_for_forecasts(self, schema: Schema, notes: Notes) -> None:
        """Let a series that was only measured be its own forecast."""
        for name, series in schema.series.items():
            if name != series.name or name in self.columns or series.actual not in self.columns:
                continue
            notes.given[name] = "measured"
            notes.lacks_forecast(name)
            self.columns[name] = self.columns[series.actual]
            if series.actual in self.hourly:
                self.hourly[name] = self.hourly[series.actual]
            if series.kind == "price":
                del self.columns[series.actual]
                notes.origins[name] = notes.origins.pop(series.actual, "built in")
            else:
                notes.origins[name] = f"as {series.actual}"


# =


@dataclass
class Table:
    """An opened table. `read_times` and then `convert` complete it.

    Attributes:
        extras: the columns that nobody asked for, which are left out if they are faulty.
        values: each series in the case's unit, row by row.
    """

    spec: TableSpec
    body: Body
    source: Source
    extras: list[str] = field(init=False)
    numbers: dict[str, list[Numbers]] = field(init=False)
    timeline: Timeline = field(init=False)
    values: dict[str, Floats] = field(init=False)

    def _read_numbers(self, names: Sequence[str], notes: Notes) -> None:
        self.numbers |= {name: [Numbers(column) for column in self.body.values[name]] for name in names}
        # A column that does not show its decimal mark follows the others.
        needed = (
            each for name, columns in self.numbers.items() if name not in self.extras for each in columns
        )
        marks = {each.mark for each in needed if each.mark}
        shared = marks.pop() if len(marks) == 1 else None
        for name in names:
            for each in self.numbers[name]:
                each.parse(self.spec.table.decimal or each.mark or shared, self.source.separator)
                each.values = without_codes(name, each, self.source.metadata.missing, self.spec, notes)

    def read_times(self, notes: Notes) -> WrittenTimes:
        """Read the numbers that are needed, and the times as they are written."""
        body, schema, table, metadata = self.body, self.spec.schema, self.spec.table, self.source.metadata
        names, self.numbers = [name for name in schema.series if name in body.values], {}
        needed = [name for name in names if not schema.is_extra(name, names)] or names
        self.extras = [name for name in names if name not in needed]
        self._read_numbers(needed, notes)
        numbers = [*chain(*self.numbers.values())]
        days = body.times.get("date") or body.times.get("day")
        if days and not body.times.keys() & {"timestamp", "time", "hour"}:
            check_daily_labels(days.filled_down().cells, body.labels, table, notes)
        in_headers = frozenset[str]().union(*(title_zone_words(str(each.column.key)) for each in numbers))
        metadata = metadata._replace(zone_words=metadata.zone_words or in_headers)
        values, held = np.stack([each.values for each in numbers], axis=1), all(map(schema.may_hold, names))
        written = read_written(body.times, values, table, metadata, held, notes)
        written = with_cross_check(written, body.times, body.other_times, table)
        instants = written.starts - (0 if written.offsets is None else written.offsets)
        check_labels(instants.tolist(), body.labels, table, notes)
        return with_typical(held_over_closed_days(written, table, notes), table)

    def convert(self, timeline: Timeline, notes: Notes) -> None:
        """Bring each column to its series' unit."""
        schema, titles, self.values = self.spec.schema, self.body.header.units, {}
        for name in (name for name in schema.series if name in self.body.values):
            with notes.optional(name, name in self.extras):
                self._read_numbers([name] * (name in self.extras), notes)
                self.values[name] = series_values(
                    name, self.numbers[name], titles, timeline, self.spec, notes
                )
        if any(name in schema.entries and schema.entries[name].cumulative for name in self.values):
            # One reading only opens or closes the run.
            spare = timeline.chronological().rows[0 if timeline.written.ends else -1]
            timeline = timeline.select(np.flatnonzero(timeline.rows != spare))
        self.timeline = timeline.aligned()

    @property
    def span(self) -> Days:
        """The days on which it has a row."""
        return Days(np.unique(self.timeline.days), self.timeline.dated)

    def whole_days(self, notes: Notes) -> Days:
        """The days that have every column that is needed."""

        def read(names: list[str]) -> tuple[Ints, Floats]:
            values = np.stack([self.values[name] for name in names], axis=1)
            columns = {name: self.body.values[name][0] for name in names}
            return whole_days(self.timeline, values, columns, self.spec, own)

        with self.spec.context(notes) as own:
            numbers, block = read(needed := [name for name in self.values if name not in self.extras])
            days, means = Days(numbers, self.timeline.dated), block.mean(axis=2)
            for index, name in enumerate(needed):
                days.columns[name] = block[..., index].reshape(len(numbers), -1)
                days.hourly[name] = means[..., index]
            for name in (name for name in self.values if name in self.extras):
                with own.optional(name):
                    present, block = read([name])
                    if not np.isin(numbers, present).all():
                        key = in_toml(self.body.values[name][0].key)
                        raise InputError(f"it has gaps; to drop their days, set {setting(name)} = {key}")
                    days.columns[name] = block[np.isin(present, numbers)].reshape(len(numbers), -1)
        return days


def _joined_spec(
    origin: "Path | DataFrame | None", table: TableSettings, entries: Columns, schema: Schema
) -> TableSpec:
    """The table that some entries under `[columns]` join, with the settings beside their `file`."""
    (name, first), own = next(iter(entries.items())), dict[str, Any]()
    for other, each in entries.items():
        for key, value in (each.table | each.times).items():
            if own.setdefault(key, value) != value:
                cause = f"{key} differs from that of another column of the same table"
                raise InputError(f"{setting(other)}: {cause}")
    times = {key: own.pop(key) for key in TIME_COLUMNS if key in own}
    if "time_zone" in own:  # the site has one clock, so this is the one that the file is written in
        own.setdefault("stamp_zone", own.pop("time_zone"))
    source = origin if first.path is None else first.path
    if source is None or (first.path is None and "sheet" in own and not isinstance(source, Path)):
        cause = "a sheet needs a workbook, and `where` a table, in `file` or in `profiles`"
        raise InputError(f"{setting(name)}: {cause}")
    # Other rows of the case's own table are written as it is.
    inherits = origin is None or (first.path is None and "sheet" not in own)
    shared = table if inherits else TableSettings().updated({key: getattr(table, key) for key in SITE_KEYS})
    times = {**schema.times, **times} if inherits else times
    given = {"file": first.file, "sheet": own.get("sheet"), "where": own.get("where")}
    picks = {key: value for key, value in given.items() if value is not None}
    return TableSpec(source, shared.updated(own), replace(schema, entries=entries, times=times), picks)


def _specs(origin: "Path | DataFrame | None", table: TableSettings, schema: Schema) -> list[TableSpec]:
    """The case's own table, if it has one, and then each that `[columns]` joins to it."""
    if table.stamp_zone is not None and table.time_zone is None:
        with errors_in(origin if isinstance(origin, Path) else ""):
            raise InputError("table.stamp_zone needs table.time_zone, the site's clock to convert to")
    columns = {name: each for name, each in schema.site.columns.items() if name in schema.series}
    times = {name: each for name, each in schema.site.columns.items() if name not in columns}
    groups: dict[object, dict[str, Any]] = {}
    for name, each in columns.items():
        if each.joined:
            groups.setdefault(repr([each.path, *map(each.table.get, ("sheet", "where"))]), {})[name] = each
    shared = replace(schema, times=times)
    joined = [_joined_spec(origin, table, each, shared) for each in groups.values()]
    own = {name: each for name, each in columns.items() if not each.joined}
    if origin is not None:
        return [TableSpec(origin, table, replace(schema, entries=own, times=times), {}), *joined]
    for name, each in (own if joined else own | times).items():
        if each.values is None and not (joined and each.ignore):
            raise InputError(f"{setting(name)}: without a table in `profiles`, give a file, one number or 24")
    return joined


# =


def settled(schema: Schema) -> set[str]:
    """The columns that no table is to give."""
    columns = {name: each for name, each in schema.site.columns.items() if name in schema.series}
    fixed = {name for name, each in columns.items() if each.values is not None or each.ignore}
    return fixed | schema.twins(fixed) - columns.keys()


def open_tables(
    origin: "Path | DataFrame | None", table: TableSettings, schema: Schema, notes: Notes
) -> list[Table]:
    """Open each table. Of a joined one, only the columns that name it are sought, and their measurements."""
    specs, columns, tables = _specs(origin, table, schema), schema.site.columns, list[Table]()
    for spec in specs:
        own = spec.schema.entries
        others = {name for name, each in columns.items() if name not in own and (each.joined or spec.entry)}
        sought = {*own, *schema.twins(own)} if spec.entry else set(schema.series)
        sought -= settled(schema) | others | {name for each in tables for name in each.body.values}
        same_file = [each for each in specs if not spec.entry and each.label.startswith(spec.label)]
        taken = [sheet for each in same_file if "sheet" in each.entry for sheet in as_tuple(each.table.sheet)]
        with spec.context(notes) as local, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, not values
            if source := open_source(spec, taken, local):
                tables.append(Table(spec, read_body(source, spec, sought, local), source))
    return tables


def _lay_beside(table: Table, name: str, lead: Days, notes: Notes) -> None:
    """Lay a table without dates on the days of the `lead`, which must be as many."""
    own, days, label = table.span.numbers, lead.numbers, table.spec.short_label
    # Days that are counted from other than the start are days of the year.
    first = date.fromordinal(days[0]).timetuple().tm_yday if lead.dated else days[0]
    elsewhere = own[0] > 1 and (abs(first - own[0]) > 1 if lead.dated else first not in (0, 1, own[0]))
    if np.ptp(own) != np.ptp(days) or elsewhere:
        fix = "give both a column of dates, or make them cover the same days"
        raise InputError(f"{label} ({table.span}) cannot be joined to {name} ({lead}): {fix}")
    notes.warn(f"{label} has no dates, and was taken to begin when {name} does")
    starts = table.timeline.starts + (days[0] - own[0]) * DAY
    table.timeline = replace(table.timeline, starts=starts, dated=lead.dated)


def _join(tables: Sequence[Table], base: Days | None, notes: Notes) -> Days:
    """The whole days that all tables have, over any `base`. One day without a date stands for every day."""
    spans = ([("the base", base)] if base else []) + [(each.spec.short_label, each.span) for each in tables]
    name, lead = max(spans, key=lambda span: (span[1].dated, span[1].dated or len(span[1].numbers)))
    if base and lead.dated and not base.dated:
        if len(base.numbers) != np.ptp(lead.numbers) + 1:
            fix = "give your own loads too, or make it cover as many days"
            raise InputError(f"{name} ({lead}) cannot be joined to the base ({base}): {fix}")
        notes.warn(f"the base has no dates, and was taken to begin when {name} does")
        base = replace(base, numbers=np.arange(lead.numbers[0], lead.numbers[-1] + 1), dated=True)
    daily = [not each.span.dated and len(each.span.numbers) == 1 < len(lead.numbers) for each in tables]
    running = [each for each, is_daily in zip(tables, daily, strict=True) if not is_daily]
    for each in (each for each in running if not each.span.dated and each.spec.short_label != name):
        _lay_beside(each, name, lead, notes)
    named = {each.spec.short_label: each.span for each in running} | ({"the base": base} if base else {})
    common: Ints = reduce(np.intersect1d, [span.numbers for span in named.values()])
    listed = "; ".join(f"{label}: {span}" for label, span in named.items())
    if not len(common):
        fix = "If one stands for any year, set typical_year = true beside its file"
        raise InputError(f"the tables do not overlap, so they have no day in common ({listed}). {fix}")
    if any(len(span.numbers) > len(common) for span in named.values()):
        used = f"only the {counted(len(common), 'day')} that all have can be used"
        notes.ask(f"the tables overlap only in part, and {used} ({listed})")
    for each in running:
        each.timeline = each.timeline.between(common[0], common[-1])
    parts = ([base] if base else []) + [each.whole_days(notes) for each in running]
    whole = Days(reduce(np.intersect1d, [part.numbers for part in parts]), lead.dated)
    if not len(whole.numbers):
        raise InputError(f"the tables ({', '.join(named)}) do not overlap in any whole day")
    for each in compress(tables, daily):
        notes.tell(f"{each.spec.short_label} holds one day, which stands for every day")
        parts.append(each.whole_days(notes))
    for part in parts:
        rows = np.searchsorted(part.numbers, whole.numbers) * (len(part.numbers) > 1)
        whole.columns |= {key: values[rows] for key, values in part.columns.items()}
        whole.hourly |= {key: values[rows] for key, values in part.hourly.items()}
    return whole


def base_days(columns: Mapping[str, Floats], dates: Sequence[str] | None) -> Days:
    """Columns that come from no table, as a base for `read_days`."""
    count = max(map(len, columns.values()), default=1)
    numbers = range(1, count + 1) if dates is None else [date.fromisoformat(day).toordinal() for day in dates]
    return Days(np.array(numbers), dates is not None, dict(columns))


def read_days(tables: Sequence[Table], schema: Schema, notes: Notes, base: Days | None = None) -> Days:
    """Read the tables, join them on time, and add the columns that the settings give.

    Those of any `base` are kept unless they are replaced.
    """
    read = {name: columns[0] for each in tables for name, columns in each.body.values.items()}
    new = read.keys() | {name for name, each in schema.site.columns.items() if each.values is not None}
    days, kept = base or Days(np.array([1]), False), schema.series.keys() - new - schema.twins(new)
    days.columns = {name: values for name, values in days.columns.items() if name in kept}
    days.hourly = {name: values for name, values in days.hourly.items() if name in kept}
    if tables := [each for each in tables if each.body.values]:
        timed = []
        for each in tables:
            with each.spec.context(notes) as own:
                timed.append(TimedTable(each.spec, each.read_times(own)))
        found = timelines(timed, days.numbers if days.dated else None, notes)
        for each, timeline in zip(tables, found, strict=True):
            with each.spec.context(notes) as own:
                each.convert(timeline, own)
        days = _join(tables, base, notes)
    dates, count = schema.site.dates or days.dates, len(days.numbers)
    # The case itself refuses dates that are not as many as its days.
    days.columns |= given_columns(schema, dates and [*dates, *[dates[-1]] * count][:count], notes)
    new &= days.columns.keys()
    for name in (name for name in schema.series if name in new and schema.series[name].name == name):
        forecast = name in read and read[name].meaning.words & FORECAST_WORDS
        alone: Given = "forecast" if forecast else "plain" if name in read else "constant"
        notes.given[name] = "both" if schema.series[name].actual in new else alone
    return days


def _missing(name: str, tables: list[Table], others: Collection[str]) -> MissingColumn:
    """The error for a column that is neither in the case's own table nor among the `others` of its base."""
    own = next((each for each in tables if not each.spec.entry), None)
    headers = list(filter(None, own.body.header.names)) if own else list(others)
    unmapped = [column.key for column in own.body.unmapped if isinstance(column.key, str)] if own else []
    owner = f"{own.spec.label} has" if own else "the profiles have"
    if own and any(own.spec.schema.parse(header).name == name for header in headers):
        return MissingColumn(f"{owner} no values for {quoted(name)}; {setting(name)} can give some", name)
    folded = {header.casefold(): header for header in unmapped or headers}
    nearest = [folded[each] for each in get_close_matches(name.casefold(), folded, 1, cutoff=0)]
    listed = some([quoted(header) for header in headers], 12)
    found = f"; the nearest is {quoted(nearest[0])}, of {listed}" if nearest else ""
    likely = own and unmapped and get_close_matches(name.casefold(), folded, 1)
    example = in_toml(nearest[0]) if likely else "'its header'" if own else "{ file = 'its table.csv' }"
    fix = f"can map it to a header, another file or a constant, as in {setting(name)} = {example}"
    return MissingColumn(f"{owner} no column {quoted(name)}{found}. {setting(name)} {fix}", name)


@without_collection()
def read_columns(
    origin: "Path | DataFrame | DatedColumns | None", table: TableSettings, site: Site, notes: Notes
) -> tuple[dict[str, Floats], tuple[str, ...] | None]:
    """Read the columns of `site.series`, each of shape (days, steps) at its own step, and the dates.

    Args:
        origin: a file or a data frame; or columns and dates, of which `[columns]` replaces or adds some; or
            None, if there are only the tables that it joins.

    Raises:
        MissingColumn: a series has neither a plain column nor an `actual_` one.
    """
    schema = Schema(site)
    base, dates = origin if isinstance(origin, tuple) else (None, None)
    tables = open_tables(None if isinstance(origin, tuple) else origin, table, schema, notes)
    given = {*(base or ()), *(name for each in tables for name in each.body.values)}
    given |= {name for name, entry in site.columns.items() if entry.values is not None}
    for name, series in schema.series.items():
        if name == series.name and not given & {name, series.actual}:
            raise _missing(name, tables, base or ())
    read = read_days(tables, schema, notes, None if base is None else base_days(base, dates))
    read.stand_in_for_forecasts(schema, notes)
    if unused := [label for each in tables for label in each.body.unused]:
        notes.tell(f"columns not used: {some(unused, 12)}")
    found = read.coarsest()
    return {name: found[name] for name in schema.series if name in found}, read.dates
