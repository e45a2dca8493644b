"""Which tables a case is read from, and with which settings: files, sheets or data frames."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError, errors_in
from .notes import Notes, in_toml, setting
from .schema import Schema
from .settings import SITE_KEYS, TIME_COLUMNS, Columns, TableSettings

if TYPE_CHECKING:
    from pandas import DataFrame

_OWN_SETTING = re.compile(
    rf"\btable\.(?={'|'.join(key for key in TableSettings.model_fields if key not in SITE_KEYS)})"
    rf"|\bcolumns\.(?=(?:{'|'.join(TIME_COLUMNS)})\b)"
)


@dataclass(frozen=True)
class Request:
    """A table and its own settings.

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
        file = self.entry.get("file") or (
            self.origin.name if isinstance(self.origin, Path) else "the DataFrame"
        )
        return ", ".join(
            [file, *(f"{key} {in_toml(self.entry[key])}" for key in ("sheet", "where") if key in self.entry)]
        )

    @contextmanager
    def speaking(self, notes: Notes) -> Iterator[Notes]:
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


def _joined_request(
    origin: "Path | DataFrame | None", table: TableSettings, entries: Columns, schema: Schema
) -> Request:
    (name, first), own = next(iter(entries.items())), dict[str, Any]()
    for other, entry in entries.items():
        for key, value in (entry.table | entry.times).items():
            if own.setdefault(key, value) != value:
                raise InputError(
                    f"{setting(other)}: {key} differs from that of another column of the same table"
                )
    times = {key: own.pop(key) for key in TIME_COLUMNS if key in own}
    if "time_zone" in own:  # the site has one clock, so this is the one that the file is written in
        own.setdefault("stamp_zone", own.pop("time_zone"))
    source = origin if first.path is None else first.path
    if source is None or (first.path is None and "sheet" in own and not isinstance(source, Path)):
        raise InputError(
            f"{setting(name)}: a sheet needs a workbook, and `where` a table, in `file` or in `profiles`"
        )
    # Other rows of the case's own table are written as it is.
    inherits = origin is None or (first.path is None and "sheet" not in own)
    shared = table if inherits else TableSettings().updated({key: getattr(table, key) for key in SITE_KEYS})
    times = {**schema.times, **times} if inherits else times
    given = {"file": first.file, "sheet": own.get("sheet"), "where": own.get("where")}
    picks = {key: value for key, value in given.items() if value is not None}
    return Request(source, shared.updated(own), replace(schema, entries=entries, times=times), picks)


def requests(origin: "Path | DataFrame | None", table: TableSettings, schema: Schema) -> list[Request]:
    """The case's own table, if it has one, and then each that `[columns]` joins to it."""
    if table.stamp_zone is not None and table.time_zone is None:
        with errors_in(origin if isinstance(origin, Path) else ""):
            raise InputError("table.stamp_zone needs table.time_zone, the site's clock to convert to")
    columns = {name: entry for name, entry in schema.site.columns.items() if name in schema.series}
    times = {name: entry for name, entry in schema.site.columns.items() if name not in columns}
    groups: dict[object, dict[str, Any]] = {}
    for name, entry in columns.items():
        if entry.joined:
            groups.setdefault(repr([entry.path, *map(entry.table.get, ("sheet", "where"))]), {})[name] = entry
    shared = replace(schema, times=times)
    joined = [_joined_request(origin, table, each, shared) for each in groups.values()]
    own = {name: entry for name, entry in columns.items() if not entry.joined}
    if origin is not None:
        return [Request(origin, table, replace(schema, entries=own, times=times), {}), *joined]
    for name, entry in (own if joined else own | times).items():
        if entry.values is None and not (joined and entry.ignore):
            raise InputError(f"{setting(name)}: without a table in `profiles`, give a file, one number or 24")
    return joined
