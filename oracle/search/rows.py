"""Columns and rows that the fast path adds to a programme that HiGHS already holds."""

from collections.abc import Sequence
from typing import Any

import highspy
import numpy as np

from ies_gym.data import Floats

from .highs import check
from .parametric import Columns

Terms = Sequence[tuple[Floats | float, Columns]]


def make_whole(solver: Any, columns: Columns) -> None:
    integer = np.full(columns.size, highspy.HighsVarType.kInteger)
    check(solver.changeColsIntegrality(columns.size, columns, integer), "add the binaries")


def add_columns(solver: Any, lower: float, upper: Floats) -> Columns:
    """Add columns that cost nothing, laid out like `upper`."""
    columns = np.arange(upper.size, dtype=np.int32) + solver.getNumCol()
    check(solver.addVars(upper.size, np.full(upper.size, lower), upper.ravel()), "add columns")
    return np.asarray(columns.reshape(upper.shape))


def add_integers(solver: Any, upper: Floats) -> Columns:
    """Add columns that are whole numbers from 0 to `upper`."""
    columns = add_columns(solver, 0.0, upper)
    make_whole(solver, columns.ravel())
    return columns


def add_rows(solver: Any, terms: Terms, upper: Floats | float, lower: float = -np.inf) -> None:
    """Add `lower <= sum(factor * column) <= upper` for each entry of the terms' arrays."""
    shape, count = terms[0][1].shape, terms[0][1].size
    factors = np.column_stack([np.full(shape, factor).ravel() for factor, _ in terms])
    columns = np.column_stack([columns.ravel() for _, columns in terms])
    order = np.arange(count)[:, None], columns.argsort(axis=1)
    starts = np.arange(count, dtype=np.int32) * len(terms)
    limits = np.full(count, lower), np.full(shape, upper).ravel()
    status = solver.addRows(
        count, *limits, factors.size, starts, columns[order].ravel(), factors[order].ravel()
    )
    check(status, "add rows")
