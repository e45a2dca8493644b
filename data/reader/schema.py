"""The columns that a case wants of its tables, how each is recognised, and one table's settings."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from ..errors import InputError
from ..timeseries import Series, with_actuals
from .cells import Column
from .notes import Notes, entry, in_toml, setting
from .settings import SITE_KEYS, TIME_COLUMNS, WEATHER_KEYS, Columns, ColumnSettings, TableSettings
from .units import IN_CNY, UNIT_KINDS, Money, Unit, parse_unit
from .vocabulary import BRACKETS, Meaning, parse_header, plain

if TYPE_CHECKING:
    from pandas import DataFrame

_OWN_SETTING = re.compile(
    rf"\btable\.(?={'|'.join(key for key in TableSettings.model_fields if key not in SITE_KEYS)})"
    rf"|\bcolumns\.(?=(?:{'|'.join(TIME_COLUMNS)})\b)"
)


@dataclass(frozen=True)
class Site:
    """What a case says that bears on the meaning of a column's numbers.

    Attributes:
        plant: the nine-device plant. A hub has none, and this is then not read.
        stated: by column, the money of the case file that gave it, where that may be a base of the case.
        forecasts: whether forecasts will be made, so that a plain column is a measurement.
        series: those that a hub's parts name, or None for the nine-device plant's.
        dates: the ISO dates that the case file sets, in place of any table's.
    """

    columns: Columns = field(default_factory=dict)
    plant: Any = None
    money: Money = IN_CNY
    stated: Mapping[str, Money] = field(default_factory=dict)
    forecasts: bool = False
    series: Mapping[str, Series] | None = None
    dates: Sequence[str] | None = None

    def spell(self, unit: str, column: str = "") -> str:
        """A series' unit with the case's currency in it, or that in which a column is stated."""
        return unit.replace("money", self.stated.get(column, self.money).currency)


def _letters(text: str) -> str:
    """A name without its letter case, spacing and brackets."""
    return re.sub(r"[\s_()\[\]-]+", "", plain(text))


@dataclass(frozen=True)
class Schema:
    """The columns of a case, as one of its tables sees them.

    A column goes by its name alone, and nothing is assumed. The nine-device plant's subclass knows more.

    Attributes:
        entries: what `[columns]` says of the values in this table.
        times: what it says of the table's time columns.
    """

    shares_columns: ClassVar = True
    """Whether a column keeps its own name when the settings give it to another series as well."""

    site: Site
    entries: Columns = field(default_factory=dict)
    times: Columns = field(default_factory=dict)

    @cached_property
    def series(self) -> dict[str, Series]:
        """Every column, plain or `actual_`, with its series."""
        return with_actuals(self.site.series or {})

    @cached_property
    def named(self) -> list[str]:
        """The headers that the settings name."""
        entries = (*self.entries.values(), *self.times.values())
        return [header for entry in entries for header in entry.headers if isinstance(header, str)]

    @cached_property
    def _by_letters(self) -> dict[str, str]:
        found: dict[str, str] = {}
        for name in self.series:
            found[_letters(name)] = "" if _letters(name) in found else name  # two that differ by case alone
        return found | {"": ""}

    def parse(self, header: str) -> Meaning:
        """What a header says, with the column that it names."""
        meaning = parse_header(header)
        name = header if header in self.series else self._by_letters.get(_letters(header), "")
        if not name:
            name = "" if meaning.time else self._by_letters.get(_letters(meaning.text), "")
            return meaning._replace(name=name)
        unit = meaning.unit if self._is_unit(meaning.unit, name, header) else ""
        # A signal may be the table's own `hour` or `month`. Any other series called `t` is not a time.
        timed = self.series[name].kind == "signal" and plain(header) == meaning.time
        return meaning._replace(name=name, unit=unit, time=meaning.time if timed else "", vague=False)

    def _is_unit(self, text: str, name: str, header: str) -> bool:
        """Whether a part of a column's own name is its unit, unlike those of `price_rt` or `load (north)`."""
        unit, kind = parse_unit(text), self.series[name].kind
        if unit is None:
            return "/" in text
        if BRACKETS.search(header):
            return True
        return kind != "ratio" and (kind == "price") == (unit.kind == "price")

    def is_quantity(self, text: str) -> bool:
        """Whether a text names a column, by itself or through the settings."""
        return bool(self.parse(text).name) or plain(text) in map(plain, self.named)

    def is_load(self, name: str) -> bool:
        """Whether a column's name is that of a load."""
        return name in self.series and self.series[name].kind == "load"

    def is_own_name(self, name: str, column: Column) -> bool:
        """Whether the header is the case's own name for the column, whose unit is documented."""
        return _letters(str(column.key)) == _letters(name)

    def twins(self, names: Collection[str]) -> set[str]:
        """The `actual_` columns of those among `names` that have one."""
        plain_ones = (self.series[name] for name in names if self.series[name].name == name)
        return {series.actual for series in plain_ones if series.forecast}

    def settings_for(self, name: str, has_unit: bool = False) -> ColumnSettings:
        """A column's settings. An `actual_` column has the scale and capacity of its forecast by default."""
        columns = self.site.columns
        own = columns.get(name, ColumnSettings())
        forecast = columns.get(self.series[name].name, own)
        shared = {"capacity", *WEATHER_KEYS["irradiance"], *WEATHER_KEYS["speed"]}
        if (own.path, own.table) == (forecast.path, forecast.table) or name not in columns:  # the same file
            shared |= {"scale", "gaps"} if has_unit else {"scale", "gaps", "unit"}
        return own.model_copy(update={key: getattr(forecast, key) for key in shared - own.model_fields_set})

    def may_hold(self, name: str) -> bool:
        """Whether a column's rows may be more than an hour apart, without `step_minutes` saying so."""
        return not self.is_load(name)

    def is_extra(self, name: str, present: Collection[str]) -> bool:
        """Whether a column that nobody asked for is left out, rather than refused, if it is faulty."""
        return False

    def weather_units(self, name: str) -> tuple[str, ...]:
        """The usual units of the weather from which an availability can be made."""
        return "W/m2", "m/s"

    def weather_unit(self, name: str, meaning: Meaning) -> str:
        """The usual unit of the weather from which a column can be made, if the header names that weather."""
        return ""

    def fitness(self, name: str, column: Column) -> tuple[bool, ...]:
        """A sort key for how well a column suits the series `name`."""
        unit, kind = parse_unit(column.meaning.unit), self.series[name].kind
        fits = bool(
            unit and unit.kind in UNIT_KINDS[kind] and (kind == "availability" or not unit.is_weather)
        )
        shared = bool(column.meaning.words & parse_header(name).words)
        return fits or unit is None, shared, fits, len(set(column.cells)) > 1

    def best_match(self, name: str, columns: Sequence[Column]) -> str | int:
        """The key of the column that a message can propose as `name`, or "..." if none stands out."""
        best, *others = sorted(columns, key=lambda column: self.fitness(name, column), reverse=True)
        return "..." if others and self.fitness(name, others[0]) == self.fitness(name, best) else best.key

    def implied(self, chosen: Mapping[str, Meaning], unmapped: Mapping[int, Column]) -> dict[str, int]:
        """The positions of columns that are wanted because others were `chosen`."""
        return {}

    def convertible(self, name: str, unit: Unit, location: str, settings: ColumnSettings) -> float | None:
        """The factor that a unit needs beside its own, or None if the column cannot have that unit."""
        if unit.per in ("Nm3", "amount") and settings.scale is None:
            fix = f"set {entry(name, scale=...)} to 1 divided by the kWh in that amount"
            raise InputError(
                f"{location} is a price by volume or mass, and a hub's prices are per kWh; {fix}"
            )
        return 1.0

    def capacity(self, name: str, location: str, settings: ColumnSettings, notes: Notes) -> float:
        """The kW whose output an availability's column holds."""
        if settings.capacity is None:
            fix = f"give the kW behind it as {entry(name, capacity=...)}"
            raise InputError(f"{location} is output, and {name} is a share of capacity; {fix}")
        return settings.capacity

    def check_unit(
        self, name: str, column: Column, written: str, settings: ColumnSettings, notes: Notes
    ) -> None:
        """Warn or raise if a column's unit, as `written`, is ambiguous."""
        if settings.unit or not written or self.series[name].kind == "price":
            return
        if re.fullmatch(r"(?i)tons?", written):
            raise InputError(
                f"column {column.label} may be tons of steam; give their kWh as {setting(name)} = "
                '{ unit = "kWh", scale = ... }, or for tons of refrigeration { unit = "RT" }'
            )
        # The end of a name such as `load_rt` or `BMW` need not be a unit.
        clear = re.search(r"(?i)(?<![a-z])([kmg](wh?|j)|pu|(mm|k)btu)|[(\[%/]|kw", str(column.key))
        if self.is_own_name(name, column) and not clear:
            fix = f"{entry(name, unit='...')} can set another unit"
            notes.warn(f"column {column.label} was taken to be in {written}, as its name ends so; {fix}")

    @property
    def refuses_prices(self) -> bool:
        """Whether an implausible price is an error. On a hub it is a note, as a carrier may be anything."""
        return False


@dataclass(frozen=True)
class TableSpec:
    """A table to read, with its own settings.

    Attributes:
        entry: the `file`, `sheet` and `where` of the entries that join it. Empty for the case's `profiles`.
    """

    origin: "Path | DataFrame"
    table: TableSettings
    schema: Schema
    entry: Mapping[str, Any]

    @property
    def label(self) -> str:
        file = str(self.origin) if isinstance(self.origin, Path) else "the DataFrame"
        return file + (f", sheet {self.entry['sheet']!r}" if "sheet" in self.entry else "")

    @property
    def short_label(self) -> str:
        file = self.origin.name if isinstance(self.origin, Path) else "the DataFrame"
        picks = (f", {key} {in_toml(value)}" for key, value in self.entry.items() if key != "file")
        return str(self.entry.get("file", file)) + "".join(picks)

    @property
    def has_no_load(self) -> bool:
        """Whether it is a joined file of prices or weather, whose clock need not be the site's."""
        return bool(self.entry) and not any(map(self.schema.is_load, self.schema.entries))

    @contextmanager
    def context(self, notes: Notes) -> Iterator[Notes]:
        """Name the table in errors. For a joined one, do so in notes too, and name its own settings."""

        def reworded(text: str) -> str:
            own = f"{setting(next(iter(self.schema.entries)))}." if self.entry else ""
            return _OWN_SETTING.sub(lambda key: own or key[0], text)

        own = replace(notes, weights={}, origins={})
        try:
            yield own
        except InputError as error:
            raise InputError(f"{self.label}: {reworded(str(error))}") from None
        prefix = f"{self.short_label}: " if self.entry else ""
        for text, weight in own.weights.items():
            notes.warn(prefix + reworded(text), weight)
        notes.origins |= {name: prefix + origin for name, origin in own.origins.items()}
        notes.currency = own.currency
