"""Reshaping other layouts into the one that is read: a row for each time and a column for each quantity."""

import re
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, compress, groupby, product

import numpy as np

from ..errors import InputError
from ..steps import HOURS
from .cells import COMPACT_DATE, DATE, Cell, Column, Row, is_missing, is_number, is_time, text_of
from .header import SEASON, Header, Source, title_units, titles_in
from .notes import Notes, in_toml, quoted, some
from .schema import Schema
from .settings import ColumnSettings, TableSettings
from .vocabulary import parse_header, plain
from .zones import zone_words

SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|mean|average|avg|max(imum)?|min(imum)?)\b|合计|总计|平均|最大|最小",
    re.IGNORECASE,
)
UNIT_HEADERS = ("unit", "units", "uom", "unit of measure", "einheit", "单位")
_NUMBER = re.compile(r"\d+(?:[.,]\d+)?")
_IDENTIFIER = re.compile(r"(?<![a-z])(id|no|nr|number|code|channel)(?![a-z])|编号")
_STEPS = (HOURS, 2 * HOURS, 4 * HOURS)
_MOST_LABELS = 200


def distinguishing_labels(
    times: Sequence[Hashable], labels: Mapping[int, Sequence[Cell]]
) -> tuple[list[int], int]:
    """The labels that tell rows of one time apart, and how many different rows there are with them."""
    chosen, count = list[int](), len(set(times))
    for position, cells in labels.items() if 1.2 * count < len(times) else ():
        longer = list(zip(times, cells, strict=True))
        if (more := len(set(longer))) > 1.2 * count:
            chosen, times, count = [*chosen, position], longer, more
    return chosen, count


def filtered(header: Header, rows: list[Row], where: Mapping[str, str | float]) -> list[Row]:
    """The rows that have the labels of the setting `where`."""
    names = [plain(name) or str(position) for position, name in enumerate(header.names, 1)]
    for name, label in where.items():
        if plain(name) not in names:
            present = some([quoted(each) for each in header.names if each], 20)
            raise InputError(f"table.where: there is no column {quoted(name)}; the header has {present}")
        position = names.index(plain(name))
        labels = {cell: plain(text_of(cell)) for cell in dict.fromkeys(row.at(position) for row in rows)}
        wanted = plain(text_of(label))
        if not (rows := [row for row in rows if labels[row.at(position)] == wanted]):
            present = some([quoted(cell) for cell in labels], 12)
            raise InputError(f"table.where: column {quoted(name)} has no {quoted(label)}, only {present}")
    return rows


def check_labels(
    times: Sequence[Hashable], labels: Sequence[Column], table: TableSettings, notes: Notes
) -> None:
    """Raise if times are repeated under different labels, unless `duplicates` says what to do with them."""
    cells = {index: column.cells for index, column in enumerate(labels)}
    chosen = [labels[index] for index in distinguishing_labels(times, cells)[0]]
    if not chosen:
        return
    listed = " and ".join(
        f"{one.label} ({some([*map(quoted, dict.fromkeys(one.cells))], 8)})" for one in chosen
    )
    example = {**(table.where or {}), **{str(column.key): text_of(column.cells[0]) for column in chosen}}
    question = f"rows repeat their times under the labels of column {listed}. Which is meant? "
    question += f"Pick one, as in table.where = {in_toml(example)}"
    if table.duplicates == "error":
        raise InputError(question)
    notes.ask(f'{question}. For now, duplicates = "{table.duplicates}" was applied to them')


def check_daily_labels(
    days: Sequence[Cell], labels: Sequence[Column], table: TableSettings, notes: Notes
) -> None:
    """Check labels where rows have no time of day: raise if each date repeats under several labels."""
    counts = (Counter(zip(days, column.cells, strict=True)).values() for column in labels)
    whole = list(compress(labels, (min(own) >= max(HOURS - 1, 0.9 * max(own)) for own in counts)))
    check_labels(days, whole if max(Counter(days).values()) >= HOURS - 1 else labels, table, notes)


def _renamed(header: Header, names: Sequence[str], written: Sequence[str] = ()) -> Header:
    row = Row(header.row.number, written or names)
    return replace(header, row=row, names=tuple(names), groups=(), labels=())


def _positions(header: Header, entry: ColumnSettings) -> set[int]:
    """The positions of the columns that an entry of the settings names."""
    named = {plain(each) if isinstance(each, str) else each for each in entry.headers}
    return {position for position, name in enumerate(header.names) if named & {plain(name), position + 1}}


def _value_name(hints: Sequence[str], schema: Schema) -> str:
    return next((hint for hint in hints if schema.parse(hint).name), "value")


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
    """A header's pattern, such as `H#`, which all headers in a run of times share."""
    if re.search(r"\d:\d\d|\d ?[ap]m$", label, re.IGNORECASE):
        return "clock"
    return re.sub(r"# ?[ABab]$", "#", _NUMBER.sub("#", label))


def _time_run(row: Row) -> tuple[int, list[Cell]] | None:
    """The position and the times of 24 or more consecutive headers that are times of day."""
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
    """The name of a column beside the hours. A corner cell's text describes the table, and is dropped."""
    meaning = schema.parse(name).known
    if DATE.match(text_of(cell)) or (meaning in ("time", "timestamp") and is_number(cell)):
        return _with_zone_of(name, "date")
    return name if meaning in ("", "date", "year", "month", "day") else ""


def hours_across(head: Sequence[Row], rest: Iterator[Row], schema: Schema, sheet: str) -> Source | None:
    """Melt a table with a row for each day and a column for each step into a row for each step."""
    runs = ((index, run) for index, row in enumerate(head[:-1]) if (run := _time_run(row)))
    index, (start, times) = next(runs, (0, (0, list[Cell]())))
    if not times:
        return None
    top, first = head[index], head[index + 1]
    stop = start + len(times)
    beside = [*range(start), *(at for at in range(stop, len(top.cells)) if not is_number(first.at(at)))]
    for position, name in enumerate(map(text_of, top.cells)):
        below = text_of(first.at(position))
        is_total = re.search(r"(?i)total|daily|sum|合计|总|日", name)
        if position and _NUMBER.fullmatch(below) and not is_total and schema.is_quantity(name):
            return None  # an ordinary table, with further columns that happen to be numbered
    names = [_label_name(text_of(top.at(position)), first.at(position), schema) for position in beside]
    has_days = bool(DATE.match(text_of(times[0]))) or any(
        parse_header(name).time or COMPACT_DATE.fullmatch(text_of(first.at(position)))
        for name, position in zip(names, beside, strict=True)
    )
    counts_days = not has_days and len(times) in _STEPS

    def rows() -> Iterator[Row]:
        labels, seen = list[Cell]([""] * len(beside)), Counter[tuple[Cell, ...]]()
        for row in chain(head[index + 1 :], rest):
            values = row.cells[start:stop]
            own = [text_of(row.at(position)) for position in beside]
            totals = any(SUMMARY.fullmatch(label) for label in own[:1])
            if totals or row.cells == top.cells or not any(map(is_number, values)):
                continue
            labels = [
                last if row.at(at) == "" else row.at(at) for at, last in zip(beside, labels, strict=True)
            ]
            series = tuple(label for label in labels if schema.is_quantity(text_of(label)))
            seen[series] += 1
            day = [float(seen[series])] * counts_days
            for time, value in zip(times, values, strict=False):
                if value != "":
                    yield Row(row.number, [*labels, *day, time, value])

    titles = titles_in(head[:index])
    corner = [text_of(top.at(position)) for position in range(start)]
    hour = _with_zone_of(text_of(top.at(start)), "hour")
    names += [*["day"] * counts_days, hour, _value_name([*corner, *titles, sheet], schema)]
    unit = title_units([*titles, *(f"({parse_header(text).unit})" for text in (*corner, sheet))])
    header = Header(Row(top.number, names), tuple(names), index + 1, len(names), unit)
    return Source(replace(header, labels=tuple(range(len(beside)))), rows())


def _seasons_below(header: Header, rows: list[Row], schema: Schema, notes: Notes) -> tuple[Header, list[Row]]:
    """Stack typical days that stand side by side."""
    positions: dict[str, dict[str, int]] = {}
    shared = []
    for position, name in enumerate(header.names):
        label = f"{header.groups[position]} {name}" if header.groups and name else name
        if seasons := SEASON.findall(label):
            quantity = re.sub(r"[(\[]\s*[)\]]", "", SEASON.sub(" ", label)).strip(" _-:,/")
            if not parse_header(quantity).words:  # nothing, or a unit
                quantity = f"{_value_name(header.titles, schema)} {quantity}".strip()
            own = positions.setdefault(" ".join(quantity.split()), {})
            if own.setdefault(plain(" ".join(seasons)), position) != position:
                return header, rows
        elif name:
            shared.append(position)
    days = list(dict.fromkeys(chain(*positions.values())))
    seasonal = {position for each in positions.values() for position in each.values()}
    chosen = any(seasonal & _positions(header, entry) for entry in schema.entries.values())
    has_load = any(schema.is_load(schema.parse(header.names[position]).name) for position in shared)
    if len(days) < 2 or (chosen and not {*map(plain, positions)} & {*map(plain, schema.named)}):
        return header, rows
    if has_load and not any(schema.is_quantity(quantity) for quantity in positions):
        return header, rows
    for quantity, own in positions.items():
        if lacking := [day for day in days if day not in own]:
            if parse_header(quantity).time:
                own |= dict.fromkeys(lacking, next(iter(own.values())))
            elif schema.is_quantity(quantity):
                cause = f"{quoted(quantity)} has no column for {some(lacking)}"
                raise InputError(f"row {header.row.number}: {cause}")
    notes.tell(f"the columns for {some(days, 12)} became a day each; day_weights can weigh them")
    names = ["day", *(header.names[position] for position in shared), *positions]
    stacked = []
    for (number, day), row in product(enumerate(days, 1), rows):
        cells = (row.at(own[day]) if day in own else "" for own in positions.values())
        stacked.append(Row(row.number, [float(number), *map(row.at, shared), *cells]))
    return _renamed(header, names), stacked


def _unstacked(
    header: Header, rows: list[Row], table: TableSettings, schema: Schema, notes: Notes
) -> tuple[Header, list[Row]]:
    """Pivot quantities that share one column of values into a column each."""
    first = [text_of(rows[0].at(index)) for index in range(len(header.names))]
    mapped = {index for each in schema.times.values() for index in _positions(header, each)}
    times, values, texts, units = [], [], [], []
    for index, name in enumerate(header.names):
        numeric = any(is_number(row.at(index)) for row in rows[:100])
        if index in mapped or parse_header(name).time or is_time(first[index]):
            times.append(index)
        elif plain(name) in UNIT_HEADERS:
            units.append(index)
        elif index in header.labels or _IDENTIFIER.search(plain(name)) or not numeric:
            texts.append(index)
        elif name:
            values.append(index)
    # Settings that name the column of values itself leave the labels to `where`.
    own = (
        len(_positions(header, one) & {*values}) >= len(one.headers) > 0 for one in schema.entries.values()
    )
    if not (times and values and texts) or any(own):
        return header, rows
    keys = [tuple(map(row.at, times)) for row in rows]
    texts.sort(key=lambda index: not schema.is_quantity(first[index]))
    cells = {at: one for at in texts if len(set(one := [row.at(at) for row in rows])) <= _MOST_LABELS}
    labels, count = distinguishing_labels(keys, cells)
    if not labels:
        return header, rows
    series = [tuple(text_of(row.at(index)) for index in labels + units[:1]) for row in rows]
    # `KW` and `kW` make one series. The unit of a missing reading may be a placeholder.
    stated = dict.fromkeys(compress(series, (not (units and is_missing(row.at(values[0]))) for row in rows)))
    spellings, by_label = dict[tuple[str, ...], tuple[str, ...]](), {each[:-1]: each for each in stated}
    usual = {each: each if each in stated else by_label.get(each[:-1], each) for each in series}
    usual = {each: spellings.setdefault(tuple(map(plain, own)), own) for each, own in usual.items()}
    spelled = {each: " ".join(each[: len(labels)]) for each in spellings.values()}
    # A label may also name the kind of day, where only the hour is given.
    dated = any(DATE.match(first[index]) for index in times) and count > 0.98 * len(rows)
    known = [index for index in values if schema.is_quantity(header.names[index])]
    generic = len(values) == 1 and not (known and not schema.parse(header.names[known[0]]).vague)
    is_named = generic and any(map(schema.is_quantity, spelled.values()))
    if not (is_named or (dated and (not known or table.duplicates == "error"))):
        return header, rows

    names, written = ([header.names[index] for index in times] for _ in range(2))
    for (each, label), name in product(spelled.items(), [header.names[index] for index in values]):
        unit = each[-1] if units else parse_header(name).unit
        name = label if generic and (is_named or not known) else f"{label} {name}"
        names.append(f"{name} ({unit})" if unit and not parse_header(name).unit else name)
        written.append(label if len(values) == 1 else name)
    if known and schema.site.series is not None and not any(map(schema.is_quantity, names + written)):
        return header, rows  # a hub's own column would be lost
    starts = {each: len(times) + len(values) * number for number, each in enumerate(spelled)}
    seen, wide = Counter[object](), dict[object, tuple[list[Cell], list[int]]]()
    for key, each, row in zip(keys, map(usual.__getitem__, series), rows, strict=True):
        seen[key, each] += 1
        empty = [*key, *[""] * (len(names) - len(key))], [row.number] * len(names)
        gathered, origins = wide.setdefault((key, seen[key, each]), empty)
        for target, index in enumerate(values, starts[each]):
            gathered[target], origins[target] = row.at(index), row.number
    notes.tell(f"the rows of {some([*map(quoted, spelled.values())])} became a column each")
    return _renamed(header, names, written), [Row(origins[0], row, origins) for row, origins in wide.values()]


def reshaped(
    header: Header, rows: list[Row], table: TableSettings, schema: Schema, notes: Notes
) -> tuple[Header, list[Row]]:
    """The table with any stacked quantities side by side, and any seasons one below the other."""
    header, rows = _unstacked(header, rows, table, schema, notes)
    return _seasons_below(header, rows, schema, notes) if len(rows) in _STEPS else (header, rows)
