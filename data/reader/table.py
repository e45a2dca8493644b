"""From a case's tables and their settings to its columns."""

import gc
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from ..errors import InputError
from ..steps import Floats
from .gather import gather, open_tables, over
from .notes import Notes, in_toml, quoted, setting, some
from .parts import Opened
from .schema import Schema, Site
from .settings import TableSettings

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
    """Rows hold no cycles, and the collector's passes over them would make time grow faster than they do."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _missing(name: str, opened: list[Opened], others: Collection[str]) -> MissingColumn:
    """The error for a column that is neither in the case's own table nor among the `others` of its base."""
    own = next((each for each in opened if not each.request.entry), None)
    headers = list(filter(None, own.body.header.names)) if own else list(others)
    spare = [column.key for column in own.body.spare if isinstance(column.key, str)] if own else []
    place = f"{own.request.label} has" if own else "the profiles have"
    if own and any(own.request.schema.understand(header).name == name for header in headers):
        return MissingColumn(f"{place} no values for {quoted(name)}; {setting(name)} can give some", name)
    folded = {header.casefold(): header for header in spare or headers}
    nearest = [folded[each] for each in get_close_matches(name.casefold(), folded, 1, cutoff=0)]
    found = (
        f"; the nearest is {quoted(nearest[0])}, of {some([*map(quoted, headers)], 12)}" if nearest else ""
    )
    likely = own and spare and get_close_matches(name.casefold(), folded, 1)
    example = in_toml(nearest[0]) if likely else "'its header'" if own else "{ file = 'its table.csv' }"
    return MissingColumn(
        f"{place} no column {quoted(name)}{found}. {setting(name)} can map it to a header, another file or "
        f"a constant, as in {setting(name)} = {example}",
        name,
    )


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
    opened = open_tables(None if isinstance(origin, tuple) else origin, table, schema, notes)
    given = {*(base or ()), *(name for each in opened for name in each.body.values)}
    given |= {name for name, entry in site.columns.items() if entry.values is not None}
    for name, series in schema.series.items():
        if name == series.name and not given & {name, series.actual}:
            raise _missing(name, opened, base or ())
    read = gather(opened, schema, notes) if base is None else over(base, dates, opened, schema, notes)
    read.stand_in_for_forecasts(schema, notes)
    if unused := [label for each in opened for label in each.body.unused]:
        notes.tell(f"columns not used: {some(unused, 12)}")
    found = read.coarsest()
    return {name: found[name] for name in schema.series if name in found}, read.dates
