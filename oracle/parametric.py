"""A Pyomo model compiled to matrices once, with its data left open as parameters."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np
from pyomo.core import Constraint
from pyomo.repn import generate_standard_repn
from scipy.sparse import csr_array

from ies_gym.data import Floats

from .highs import check


class Numbers(NamedTuple):
    """All that differs between two instances of a `ParametricLP`."""

    column_lower: Floats
    column_upper: Floats
    row_lower: Floats
    row_upper: Floats


class ParametricLP:
    """A linear programme over non-negative `columns`, in which the variables `parameters` stand for data.

    Parameters may shift a constraint or multiply a column in a cost. A constraint on one column becomes
    that column's bound, which leaves the solver about a third of the rows.
    """

    def __init__(self, model: Any, columns: Sequence[Any], parameters: Sequence[Any]) -> None:
        self._column = {id(variable): index for index, variable in enumerate(columns)}
        self._parameter = {id(variable): index for index, variable in enumerate(parameters)}
        entries, shifts, limits = [], [], []
        for row, constraint in enumerate(model.component_data_objects(Constraint, active=True)):
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            terms = generate_standard_repn(body, quadratic=False)
            if not terms.is_linear():
                raise ValueError(f"{constraint.name} is not linear in columns and parameters")
            for variable, factor in zip(terms.linear_vars, terms.linear_coefs, strict=True):
                if id(variable) in self._column:
                    entries.append((factor, row, self._column[id(variable)]))
                else:
                    shifts.append((factor, row, self._parameter[id(variable)]))
            lower, upper = -np.inf if lower is None else lower, np.inf if upper is None else upper
            limits.append((lower - terms.constant, upper - terms.constant))
        matrix = _sparse(entries, len(limits), len(columns))
        self._shift = _sparse(shifts, len(limits), len(parameters))
        self._limits = np.array(limits).T
        self._is_bound = np.diff(matrix.indptr) == 1
        bounds = matrix[self._is_bound]
        self._bounded, self._bound_factor = bounds.indices, bounds.data
        self._matrix = matrix[~self._is_bound]

    def cost_map(self, expression: Any) -> Any:
        """The matrix that turns `[*parameters, 1]` into the expression's coefficient on each column."""
        terms = generate_standard_repn(expression, quadratic=True)
        one = len(self._parameter)
        entries = [
            (factor, self._column[id(variable)], one)
            for variable, factor in zip(terms.linear_vars, terms.linear_coefs, strict=True)
        ]
        for pair, factor in zip(terms.quadratic_vars, terms.quadratic_coefs, strict=True):
            column, parameter = pair if id(pair[0]) in self._column else pair[::-1]
            entries.append((factor, self._column[id(column)], self._parameter[id(parameter)]))
        return _sparse(entries, len(self._column), one + 1)

    def numbers(self, parameters: Floats) -> Numbers:
        """The bounds for these parameter values."""
        limits = self._limits - self._shift @ parameters
        bounds = limits[:, self._is_bound] / self._bound_factor
        lower, upper = np.zeros(len(self._column)), np.full(len(self._column), np.inf)
        np.maximum.at(lower, self._bounded, bounds.min(axis=0))
        np.minimum.at(upper, self._bounded, bounds.max(axis=0))
        return Numbers(np.minimum(lower, upper), upper, *limits[:, ~self._is_bound])

    def load(self, solver: Any, cost: Floats, numbers: Numbers) -> None:
        """Hand an instance to a solver, which forgets all of its last one."""
        matrix = self._matrix
        rows, columns = matrix.shape
        status = solver.passModel(
            columns,
            rows,
            matrix.nnz,
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize),
            0.0,
            cost,
            *numbers,
            matrix.indptr,
            matrix.indices,
            matrix.data,
            np.zeros(columns, dtype=np.int32),
        )
        check(status, "load the model")


def _sparse(entries: list[tuple[float, int, int]], rows: int, columns: int) -> Any:
    table = np.array(entries, dtype=float).reshape(-1, 3)
    places = table[:, 1].astype(np.int32), table[:, 2].astype(np.int32)
    return csr_array((table[:, 0], places), shape=(rows, columns))
