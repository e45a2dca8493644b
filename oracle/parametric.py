"""A Pyomo model compiled to matrices once, with its data left open as parameters."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray
from pyomo.core import Constraint
from pyomo.repn import generate_standard_repn
from scipy.sparse import csr_array

from ies_gym.data import Floats

from .highs import check

Columns = NDArray[np.int32]


class Numbers(NamedTuple):
    """The bounds and the matrix entries of one instance of a `ParametricLP`."""

    column_lower: Floats
    column_upper: Floats
    row_lower: Floats
    row_upper: Floats
    entries: Floats


class ParametricLP:
    """A linear programme over non-negative `columns`, in which the variables `parameters` stand for data.

    Parameters may shift a constraint or multiply a column. A constraint on one column with a fixed factor
    becomes that column's bound, which leaves the solver about a third of the rows.
    """

    def __init__(self, model: Any, columns: Sequence[Any], parameters: Sequence[Any]) -> None:
        self._column = {id(variable): index for index, variable in enumerate(columns)}
        self._parameter = {id(variable): index for index, variable in enumerate(parameters)}
        self._size, self._one = len(columns), len(parameters)
        entries: list[tuple[float, int, int]] = []
        indices: list[int] = []
        shifts, limits, bounds, is_bound, starts = [], [], [], [], [0]
        for row, constraint in enumerate(model.component_data_objects(Constraint, active=True)):
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            products, shift, constant = self._terms(body)
            shifts += [(factor, row, parameter) for factor, parameter in shift]
            lower, upper = -np.inf if lower is None else lower, np.inf if upper is None else upper
            limits.append((lower - constant, upper - constant))
            is_bound.append(len(products) == 1 and products[0][2] == self._one)
            if is_bound[-1]:
                bounds.append(products[0])
                continue
            used = sorted({column for _, column, _ in products})
            place = {column: index for index, column in enumerate(used, len(indices))}
            entries += [(factor, place[column], parameter) for factor, column, parameter in products]
            indices += used
            starts.append(len(indices))
        self._entries = _sparse(entries, len(indices), self._one + 1)
        self._starts, self._indices = np.array(starts, np.int32), np.array(indices, np.int32)
        self._shift = _sparse(shifts, len(limits), self._one)
        self._limits, self._is_bound = np.array(limits).T, np.array(is_bound)
        self._bound_factor, self._bounded, _ = map(np.array, zip(*bounds, strict=True))

    def _terms(self, expression: Any) -> tuple[list[tuple[float, int, int]], list[tuple[float, int]], float]:
        """Split into factors of a column times a parameter or 1, factors of a parameter, and a constant."""
        terms = generate_standard_repn(expression, quadratic=True)
        if terms.nonlinear_expr is not None:
            raise ValueError(f"{expression} is not linear in the columns and in the parameters")
        products, shift = [], []
        for variable, factor in zip(terms.linear_vars, terms.linear_coefs, strict=True):
            if id(variable) in self._column:
                products.append((factor, self._column[id(variable)], self._one))
            else:
                shift.append((factor, self._parameter[id(variable)]))
        for pair, factor in zip(terms.quadratic_vars, terms.quadratic_coefs, strict=True):
            column, parameter = pair if id(pair[0]) in self._column else pair[::-1]
            products.append((factor, self._column[id(column)], self._parameter[id(parameter)]))
        return products, shift, terms.constant

    def index(self, variables: Iterable[Any]) -> Columns:
        """The columns of these variables."""
        return np.array([self._column[id(variable)] for variable in variables], dtype=np.int32)

    def cost_map(self, expression: Any) -> Any:
        """The matrix that turns `[*parameters, 1]` into the expression's coefficient on each column."""
        return _sparse(self._terms(expression)[0], self._size, self._one + 1)

    @property
    def pattern(self) -> tuple[Columns, Columns]:
        """Where each row's entries begin, and their columns."""
        return self._starts, self._indices

    def forget_variables(self) -> None:
        """Free the memory that only `index` and `cost_map` need."""
        self._column, self._parameter = {}, {}

    def numbers(self, parameters: Floats) -> Numbers:
        """The instance for these parameter values."""
        limits = self._limits - self._shift @ parameters
        bounds = limits[:, self._is_bound] / self._bound_factor
        lower, upper = np.zeros(self._size), np.full(self._size, np.inf)
        np.maximum.at(lower, self._bounded, bounds.min(axis=0))
        np.minimum.at(upper, self._bounded, bounds.max(axis=0))
        row_lower, row_upper = limits[:, ~self._is_bound]
        entries = self._entries @ np.append(parameters, 1.0)
        return Numbers(np.minimum(lower, upper), upper, row_lower, row_upper, entries)

    def load(self, solver: Any, cost: Floats, numbers: Numbers) -> None:
        """Hand an instance to a solver, which forgets all of its last one."""
        rows, columns = len(numbers.row_lower), len(cost)
        status = solver.passModel(
            columns,
            rows,
            len(self._indices),
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize),
            0.0,
            cost,
            numbers.column_lower,
            numbers.column_upper,
            numbers.row_lower,
            numbers.row_upper,
            *self.pattern,
            numbers.entries,
            np.zeros(columns, dtype=np.int32),
        )
        check(status, "load the model")


def _sparse(entries: list[tuple[float, int, int]], rows: int, columns: int) -> Any:
    table = np.array(entries, dtype=float).reshape(-1, 3)
    places = table[:, 1].astype(np.int32), table[:, 2].astype(np.int32)
    return csr_array((table[:, 0], places), shape=(rows, columns))
