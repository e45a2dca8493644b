"""Columns that the paper's model does not need. Unless they were asked for, they never fail a case."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager

from ..errors import InputError
from ..series import TABLE_COLUMNS, V0_COLUMNS
from .notes import Notes


def is_extra(name: str, present: Collection[str]) -> bool:
    """Whether `IESDispatch-v0` does without this column. It does use a price that was only measured."""
    series = TABLE_COLUMNS.get(name)
    return (
        series is not None
        and name not in V0_COLUMNS
        and (series.absent is not None or series.name in present)
    )


@contextmanager
def left_out_if_faulty(name: str, optional: bool, notes: Notes) -> Iterator[None]:
    """Turn an error about an optional column into a warning."""
    try:
        yield
    except InputError as error:
        if not optional:
            raise
        notes.warn(f"{name} was left out: {error}", Notes.GRAVE)
