"""What the reader tells the user about a table, and helpers that word its messages."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple

from ..errors import InputError

Given = Literal["both", "measured", "forecast", "plain", "constant"]


class Clock(NamedTuple):
    """How one table's times were read. `zone_from` and `stamps_from` say where those facts came from."""

    file: str
    zone: str | None
    zone_from: str
    daylight_saving: bool | None
    converted_to: str | None
    stamps: str
    stamps_from: str
    step_minutes: int
    dated: bool
    typical_year: bool

    def __str__(self) -> str:
        summer = {True: ", with daylight saving", False: ", without daylight saving", None: ""}
        zone = (
            f"{self.zone} ({self.zone_from})"
            if self.zone
            else "no zone, so assumed to be on the site's clock"
        )
        zone += summer[self.daylight_saving]
        zone += f", converted to {self.converted_to}" if self.converted_to else ""
        year = "a typical year" if self.typical_year else "real dates" if self.dated else "no dates"
        steps = f"{self.step_minutes}-minute steps, stamped at their {self.stamps} ({self.stamps_from})"
        return f"{self.file}: {zone}; {steps}; {year}"


@dataclass
class Notes:
    """An account of how a case was read.

    Attributes:
        origins: where each of the profiles' columns came from.
        given: how a table gave each series: `both` as a forecast and as what happened, only as `measured`,
            only in a column that is called a `forecast`, in one `plain` column, or as a `constant`.
        files: every file that was read.
        clocks: the time of each table.
        currency: that of the prices, where it is not the case's and they were left in it.
        outputs: the PV and wind series whose kW were divided by the plant's own capacity.
        capacities: the kW that the settings give for the others.
        weather: for those that are missing, the entry under `[columns]` that would make them from weather.
    """

    GRAVE: ClassVar = 0
    """The weight of a remark that results are probably wrong."""
    ASSUMED: ClassVar = 1
    TOLD: ClassVar = 2

    origins: dict[str, str] = field(default_factory=dict)
    given: dict[str, Given] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    clocks: list[Clock] = field(default_factory=list)
    currency: str = ""
    outputs: set[str] = field(default_factory=set)
    capacities: dict[str, float] = field(default_factory=dict)
    weather: dict[str, dict[str, Any]] = field(default_factory=dict)
    weights: dict[str, int] = field(default_factory=dict)

    @property
    def all(self) -> list[str]:
        """Every remark, with those that change results first."""
        return sorted(self.weights, key=self.weights.__getitem__)

    @property
    def warnings(self) -> list[str]:
        """The remarks about something assumed, filled or dropped."""
        return [text for text in self.all if self.weights[text] < self.TOLD]

    def tell(self, text: str) -> None:
        """Record something that follows from the file itself, such as a converted unit."""
        self.warn(text, self.TOLD)

    def warn(self, text: str, weight: int = ASSUMED) -> None:
        """Record something assumed, filled or dropped."""
        self.weights.setdefault(text, weight)

    def ask(self, question: str, *, stop: bool = False) -> None:
        """Record a failed check as a leading note, or raise it if reading must `stop`."""
        if stop:
            raise InputError(question)
        self.warn(question, self.GRAVE)

    @contextmanager
    def optional(self, name: str, optional: bool = True) -> Iterator[None]:
        """Turn an error about an optional column into a leading note."""
        try:
            yield
        except InputError as error:
            if not optional:
                raise
            self.ask(f"{name} was left out: {error}")

    def lacks_forecast(self, name: str) -> None:
        """Record that a measurement stands in for its own forecast."""
        self.warn(_NO_FORECAST.format(name))

    def forecast_made(self, name: str) -> None:
        """Withdraw the note that a series lacks a forecast."""
        self.weights.pop(_NO_FORECAST.format(name), None)


_NO_FORECAST = 'there is no forecast {0}: it was taken to equal actual_{0}; forecast = "regression" makes one'


def some(items: Sequence[object], most: int = 5) -> str:
    """List the first few items, and count the rest."""
    listed = ", ".join(map(str, items[:most]))
    return listed if len(items) <= most else f"{listed} and {len(items) - most:,} more"


def counted(number: int, noun: str) -> str:
    """`1 day`, `2 days`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def quoted(cell: object) -> str:
    """A cell as a message shows it."""
    text = f"{cell:.12g}" if isinstance(cell, float) else str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def in_toml(value: object) -> str:
    """A header, a position, or a list or table of them, as a case file takes it."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {in_toml(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(in_toml, value))}]"
    if isinstance(value, str) and value.isprintable() and "'" not in value:
        return f"'{value}'"
    return json.dumps(value, ensure_ascii=False)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else in_toml(name)


def setting(name: str) -> str:
    """A column's key in a case file, where any text can be a name."""
    return f"columns.{_key(name)}"


def entry(name: str, **keys: object) -> str:
    """An entry under `[columns]`, as a message proposes it. A key that is `...` is the user's to fill in."""
    given = (f"{key} = {'...' if value is ... else json.dumps(value)}" for key, value in keys.items())
    return f"{setting(name)} = {{ {', '.join(given)} }}"
