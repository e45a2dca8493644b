"""Turning other layouts into the one that is read: a row for each time and a column for each quantity."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, groupby

import numpy as np

from ...errors import InputError
from ...steps import HOURS
from ..column import Cell, text_of
from ..meaning import parse_header
from ..notes import Notes, quoted, some
from ..schema import Schema
from ..settings import ColumnSettings, TableSettings
from ..times.zone_names import zone_words
from ..words import SEASON, plain
from .header import CLOCK, COMPACT_DATE, DATE, Header, Row, Source, is_number, title_units, titles_in
from .labels import telling_labels

SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|mean|average|avg|max(imum)?|min(imum)?)\b|合计|总计|平均|最大|最小",
    re.IGNORECASE,
)
UNIT_HEADERS = ("unit", "units", "uom", "unit of measure", "einheit", "单位")

_NUMBER = re.compile(r"\d+(?:[.,]\d+)?")
_IDENTIFIER = re.compile(r"(?<![a-z])(id|no|nr|number|code|channel)(?![a-z])|编号")
_STEPS = (HOURS, 2 * HOURS, 4 * HOURS)
_MOST_LABELS = 200


def _renamed(header: Header, names: Sequence[str], written: Sequence[str] = ()) -> Header:
    return replace(
        header, row=Row(header.row.number, written or names), names=tuple(names), groups=(), labels=()
    )


def _places(header: Header, entry: ColumnSettings) -> set[int]:
    """The positions of the columns that an entry of the settings names."""
    named = {plain(each) if isinstance(each, str) else each for each in entry.headers}
    return {place for place, name in enumerate(header.names) if named & {plain(name), place + 1}}


def _value_name(hints: Sequence[str], schema: Schema) -> str:
    return next((hint for hint in hints if schema.understand(hint).name), "value")


def _as_times(labels: list[str]) -> list[Cell] | None:
    """Headers such as `00:15`, `H1` or `V0015` as times or counted steps, if they run through a day."""
    if _form(labels[0]) == "clock":
        closes = re.fullmatch(r"0?0:00(:00)?", labels[-1]) and re.match(r"0?0:[1-5]|0?1:00", labels[0])
        return [*labels[:-1], "24:00" if closes else labels[-1]]
    repeats = [at for at, label in enumerate(labels) if at and re.search(r"\d ?[Bb]$", label)]
    if len(repeats) == 1:
        # The hour that the clocks repeat has two columns, such as `Hour 3A` and `Hour 3B`.
        times = _as_times(labels[: repeats[0]] + labels[repeats[0] + 1 :])
        return times and times[: repeats[0]] + times[repeats[0] - 1 :]
    found = [_NUMBER.search(label) for label in labels]
    numbers = np.array([float(number[0].replace(",", ".")) for number in found if number])
    if len(numbers) < len(labels):
        return None
    minutes = numbers // 100 * 60 + numbers % 100
    for counted in (numbers, minutes):
        step = counted[1] - counted[0]
        if step > 0 and counted[0] in (0, step) and (np.diff(counted) == step).all():
            return list((counted / step).tolist())
    return None


def _form(label: str) -> str:
    """What the headers of one run of times have in common."""
    if re.search(r"\d:\d\d|\d ?[ap]m$", label, re.IGNORECASE):
        return "clock"
    return re.sub(r"# ?[ABab]$", "#", _NUMBER.sub("#", label))


def _time_run(row: Row) -> tuple[int, list[Cell]] | None:
    """Where a row's run of times begins, and the times."""
    start = 0
    for _, group in groupby(map(text_of, row.cells) if len(row.cells) >= HOURS else (), _form):
        labels = list(group)
        if len(labels) >= HOURS and (times := _as_times(labels)):
            return start, times
        start += len(labels)
    return None


def _with_zone_of(header: str, name: str) -> str:
    return " ".join([name, *(f"({word})" for word in sorted(zone_words(header)))])


def _label_name(name: str, cell: Cell, schema: Schema) -> str:
    """The name of a column beside the hours. Its header may be the corner's, which speaks of the others."""
    meaning = schema.understand(name).known
    if DATE.match(text_of(cell)) or (meaning in ("time", "timestamp") and is_number(cell)):
        return _with_zone_of(name, "date")
    return name if meaning in ("", "date", "year", "month", "day") else ""


def hours_across(head: Sequence[Row], rest: Iterator[Row], schema: Schema, sheet: str) -> Source | None:
    """A table with a row for each day and a column for each step, as one with a row for each cell."""
    runs = ((index, run) for index, row in enumerate(head[:-1]) if (run := _time_run(row)))
    index, (start, times) = next(runs, (0, (0, list[Cell]())))
    if not times:
        return None
    top, first = head[index], head[index + 1]
    stop = start + len(times)
    beside = [
        *range(start),
        *(place for place in range(stop, len(top.cells)) if not is_number(first.at(place))),
    ]
    for place, name in enumerate(map(text_of, top.cells)):
        below = text_of(first.at(place))
        holds_values = (
            place and _NUMBER.fullmatch(below) and not re.search(r"(?i)total|daily|sum|合计|总|日", name)
        )
        if holds_values and schema.is_quantity(name):
            return None  # an ordinary table, with further columns that happen to be numbered
    names = [_label_name(text_of(top.at(place)), first.at(place), schema) for place in beside]
    has_days = bool(DATE.match(text_of(times[0]))) or any(
        parse_header(name).time or COMPACT_DATE.fullmatch(text_of(first.at(place)))
        for name, place in zip(names, beside, strict=True)
    )
    counts_days = not has_days and len(times) in _STEPS

    def rows() -> Iterator[Row]:
        labels, seen = list[Cell]([""] * len(beside)), Counter[tuple[Cell, ...]]()
        for row in chain(head[index + 1 :], rest):
            values = row.cells[start:stop]
            own = [text_of(row.at(place)) for place in beside]
            totals = any(SUMMARY.fullmatch(label) for label in own[:1])
            if totals or row.cells == top.cells or not any(map(is_number, values)):
                continue
            labels = [
                row.at(place) if row.at(place) != "" else last
                for place, last in zip(beside, labels, strict=True)
            ]
            series = tuple(label for label in labels if schema.is_quantity(text_of(label)))
            seen[series] += 1
            day = [float(seen[series])] * counts_days
            for time, value in zip(times, values, strict=False):
                if value != "":
                    yield Row(row.number, [*labels, *day, time, value])

    titles = titles_in(head[:index])
    corner = [text_of(top.at(place)) for place in range(start)]
    hour = _with_zone_of(text_of(top.at(start)), "hour")
    names += [*["day"] * counts_days, hour, _value_name([*corner, *titles, sheet], schema)]
    unit = title_units([*titles, *(f"({parse_header(text).unit})" for text in (*corner, sheet))])
    header = Header(Row(top.number, names), tuple(names), index + 1, len(names), unit)
    return Source(replace(header, labels=tuple(range(len(beside)))), rows())


def _seasons_below(header: Header, rows: list[Row], schema: Schema, notes: Notes) -> tuple[Header, list[Row]]:
    """Typical days that stand side by side, one below the other."""
    places: dict[str, dict[str, int]] = {}
    shared = []
    for place, name in enumerate(header.names):
        label = f"{header.groups[place]} {name}" if header.groups and name else name
        if seasons := SEASON.findall(label):
            quantity = re.sub(r"[(\[]\s*[)\]]", "", SEASON.sub(" ", label)).strip(" _-:,/")
            if not parse_header(quantity).words:  # nothing, or a unit
                quantity = f"{_value_name(header.titles, schema)} {quantity}".strip()
            if (
                places.setdefault(" ".join(quantity.split()), {}).setdefault(plain(" ".join(seasons)), place)
                != place
            ):
                return header, rows
        elif name:
            shared.append(place)
    days = list(dict.fromkeys(chain(*places.values())))
    seasonal = {place for each in places.values() for place in each.values()}
    chosen = any(seasonal & _places(header, entry) for entry in schema.entries.values())
    has_load = any(schema.is_load(schema.understand(header.names[place]).name) for place in shared)
    if len(days) < 2 or (chosen and not {*map(plain, places)} & {*map(plain, schema.named)}):
        return header, rows
    if has_load and not any(schema.is_quantity(quantity) for quantity in places):
        return header, rows
    for quantity, own in places.items():
        if lacking := [day for day in days if day not in own]:
            if parse_header(quantity).time:
                own |= dict.fromkeys(lacking, next(iter(own.values())))
            elif schema.is_quantity(quantity):
                raise InputError(
                    f"row {header.row.number}: {quoted(quantity)} has no column for {some(lacking)}"
                )
    notes.tell(f"the columns for {some(days, 12)} became a day each; day_weights can weigh them")
    names = ["day", *(header.names[place] for place in shared), *places]
    return _renamed(header, names), [
        Row(
            row.number,
            [
                float(number),
                *map(row.at, shared),
                *(row.at(own[day]) if day in own else "" for own in places.values()),
            ],
        )
        for number, day in enumerate(days, 1)
        for row in rows
    ]


def _unstacked(
    header: Header, rows: list[Row], table: TableSettings, schema: Schema, notes: Notes
) -> tuple[Header, list[Row]]:
    """Quantities that share one column of values, each in a column of its own."""
    first = [text_of(rows[0].at(place)) for place in range(len(header.names))]
    times, values, texts, units = [], [], [], []
    for place, (name, cell) in enumerate(zip(header.names, first, strict=True)):
        named = any(place in _places(header, entry) for entry in schema.times.values())
        if named or parse_header(name).time or DATE.match(cell) or CLOCK.search(cell):
            times.append(place)
        elif plain(name) in UNIT_HEADERS:
            units.append(place)
        elif (
            place in header.labels
            or _IDENTIFIER.search(plain(name))
            or not any(is_number(row.at(place)) for row in rows[:100])
        ):
            texts.append(place)
        elif name:
            values.append(place)
    # Settings that name the column of values itself leave the labels to `where`.
    own = (
        len(_places(header, entry) & {*values}) >= len(entry.headers) > 0 for entry in schema.entries.values()
    )
    if not (times and values and texts) or any(own):
        return header, rows
    keys = [tuple(map(row.at, times)) for row in rows]
    texts.sort(key=lambda place: not schema.is_quantity(first[place]))
    cells = {place: [row.at(place) for row in rows] for place in texts}
    labels, count = telling_labels(
        keys, {at: each for at, each in cells.items() if len(set(each)) <= _MOST_LABELS}
    )
    series = [tuple(text_of(row.at(place)) for place in labels + units[:1]) for row in rows] if labels else []
    spellings: dict[tuple[str, ...], tuple[str, ...]] = {}  # `KW` and `kW` make one series
    usual = {each: spellings.setdefault(tuple(map(plain, each)), each) for each in dict.fromkeys(series)}
    series, distinct = [usual[each] for each in series], list(spellings.values())
    spelled = [" ".join(each[: len(labels)]) for each in distinct]
    # A label may also name the kind of day, where only the hour is given.
    dated = any(DATE.match(first[place]) for place in times) and count > 0.98 * len(rows)
    known = [place for place in values if schema.is_quantity(header.names[place])]
    generic = len(values) == 1 and not (known and not schema.understand(header.names[known[0]]).vague)
    is_named = generic and any(schema.is_quantity(label) for label in spelled)
    if not labels or not (is_named or (dated and (not known or table.duplicates == "error"))):
        return header, rows

    names, written = [header.names[place] for place in times], [header.names[place] for place in times]
    for label, each in zip(spelled, distinct, strict=True):
        for place in values:
            name, unit = header.names[place], each[-1] if units else parse_header(header.names[place]).unit
            name = label if generic and (is_named or not known) else f"{label} {name}"
            names.append(f"{name} ({unit})" if unit and not parse_header(name).unit else name)
            written.append(label if len(values) == 1 else name)
    if known and schema.site.series is not None and not any(map(schema.is_quantity, names + written)):
        return header, rows  # a hub's own column would be lost
    starts = {each: len(times) + len(values) * number for number, each in enumerate(distinct)}
    seen, wide = Counter[object](), dict[object, tuple[list[Cell], list[int]]]()
    for key, each, row in zip(keys, series, rows, strict=True):
        seen[key, each] += 1
        if (key, seen[key, each]) not in wide:
            wide[key, seen[key, each]] = [*key, *[""] * (len(names) - len(key))], [row.number] * len(names)
        gathered, origins = wide[key, seen[key, each]]
        for target, place in enumerate(values, starts[each]):
            gathered[target], origins[target] = row.at(place), row.number
    notes.tell(f"the rows of {some([quoted(label) for label in spelled])} became a column each")
    return _renamed(header, names, written), [
        Row(origins[0], cells, origins) for cells, origins in wide.values()
    ]


def upright(
    header: Header, rows: list[Row], table: TableSettings, schema: Schema, notes: Notes
) -> tuple[Header, list[Row]]:
    """The table with any stacked quantities side by side, and any seasons one below the other."""
    header, rows = _unstacked(header, rows, table, schema, notes)
    return _seasons_below(header, rows, schema, notes) if len(rows) in _STEPS else (header, rows)
