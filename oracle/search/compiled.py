"""A Pyomo model compiled to matrices once, with its data left open as parameters."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import highspy
import numpy as np
from pyomo.core import ConcreteModel, Constraint, Var, VarList
from pyomo.core.expr import RangedExpression
from pyomo.repn import generate_standard_repn
from scipy.sparse import csr_array

from ies_gym.data import Floats

from ..model import Inputs, add_day, complements, curve_complements
from ..threads import pyomo_turn
from .highs import Columns, check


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
        shifts: list[tuple[float, int, int]] = []
        limits, bounds, is_bound, starts = [], [], [], [0]
        self._row: dict[int, int] = {}
        for row, constraint in enumerate(model.component_data_objects(Constraint, active=True)):
            lower, body, upper = constraint.expr.args if _is_range(constraint) else _bounded(constraint)
            products, shift, constant = self._terms(body)
            for side, limit in enumerate((lower, upper)):
                moved, level = self._limit(limit, side)
                shifts += [(factor, 2 * row + side, parameter) for factor, parameter in moved]
                shifts += [(-factor, 2 * row + side, parameter) for factor, parameter in shift]
                limits.append(level - constant)
            is_bound.append(len(products) == 1 and products[0][2] == self._one)
            if is_bound[-1]:
                bounds.append(products[0])
                continue
            used = sorted({column for _, column, _ in products})
            position = {column: index for index, column in enumerate(used, len(indices))}
            entries += [(factor, position[column], parameter) for factor, column, parameter in products]
            indices += used
            self._row[id(constraint)] = len(starts) - 1
            starts.append(len(indices))
        self._entries = _sparse(entries, len(indices), self._one + 1)
        self._starts, self._indices = np.array(starts, np.int32), np.array(indices, np.int32)
        self._shift = _sparse(shifts, len(limits), self._one)
        self._limits, self._is_bound = np.array(limits).reshape(-1, 2).T, np.array(is_bound, dtype=bool)
        self._bound_factor = np.array([factor for factor, _, _ in bounds], dtype=float)
        self._bounded = np.array([column for _, column, _ in bounds], dtype=np.intp)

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

    def _limit(self, limit: Any, side: int) -> tuple[list[tuple[float, int]], float]:
        """A row's lower or upper limit, as factors of parameters and a constant."""
        if limit is None:
            return [], np.inf if side else -np.inf
        return ([], limit) if isinstance(limit, int | float) else self._terms(limit)[1:]

    def index(self, variables: Iterable[Any]) -> Columns:
        """The columns of these variables."""
        return np.array([self._column[id(variable)] for variable in variables], dtype=np.int32)

    def rows(self, constraints: Iterable[Any]) -> Columns:
        """The rows of these constraints, each of which has several columns."""
        return np.array([self._row[id(constraint)] for constraint in constraints], dtype=np.int32)

    def basis(self, pivots: Iterable[tuple[Any, Any]]) -> Any:
        """The slack basis, with the slack of each of these constraints replaced by its variable."""
        basic, at_bound = highspy.HighsBasisStatus.kBasic, highspy.HighsBasisStatus.kLower
        rows, columns = [basic] * (len(self._starts) - 1), [at_bound] * self._size
        for constraint, variable in pivots:
            if id(constraint) in self._row:
                rows[self._row[id(constraint)]], columns[self._column[id(variable)]] = at_bound, basic
        basis = highspy.HighsBasis()
        basis.row_status, basis.col_status, basis.valid, basis.alien = rows, columns, True, False
        return basis

    def cost_map(self, expression: Any) -> Any:
        """The matrix that turns `[*parameters, 1]` into the expression's coefficient on each column."""
        return _sparse(self._terms(expression)[0], self._size, self._one + 1)

    @property
    def pattern(self) -> tuple[Columns, Columns]:
        """Where each row's entries begin, and their columns."""
        return self._starts, self._indices

    def forget_variables(self) -> None:
        """Free the memory that only `index`, `rows`, `basis` and `cost_map` need."""
        self._column, self._parameter, self._row = {}, {}, {}

    def numbers(self, parameters: Floats) -> Numbers:
        """The instance for these parameter values."""
        limits = self._limits + (self._shift @ parameters).reshape(-1, 2).T
        bounds = limits[:, self._is_bound] / self._bound_factor
        lower, upper = np.zeros(self._size), np.full(self._size, np.inf)
        np.maximum.at(lower, self._bounded, bounds.min(axis=0))
        np.minimum.at(upper, self._bounded, bounds.max(axis=0))
        row_lower, row_upper = limits[:, ~self._is_bound]
        entries = self._entries @ np.append(parameters, 1.0)
        return Numbers(np.minimum(lower, upper), upper, row_lower, row_upper, entries)

    def load(self, solver: Any, cost: Floats, numbers: Numbers) -> None:
        """Hand an instance to a solver, in place of the one that it holds."""
        load(solver, cost, numbers, self.pattern)


def load(solver: Any, cost: Floats, numbers: Numbers, pattern: tuple[Columns, Columns]) -> None:
    """Hand a linear programme to a solver. `pattern` is as in `ParametricLP`."""
    status = solver.passModel(
        len(cost),
        len(numbers.row_lower),
        len(numbers.entries),
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        cost,
        numbers.column_lower,
        numbers.column_upper,
        numbers.row_lower,
        numbers.row_upper,
        *pattern,
        numbers.entries,
        np.zeros(len(cost), dtype=np.int32),
    )
    check(status, "load the model")


def _is_range(constraint: Any) -> bool:
    """Whether it has two limits, which may then be parameters."""
    return isinstance(constraint.expr, RangedExpression)


def _bounded(constraint: Any) -> Any:
    return constraint.to_bounded_expression(evaluate_bounds=True)


def _sparse(entries: list[tuple[float, int, int]], rows: int, columns: int) -> Any:
    table = np.array(entries, dtype=float).reshape(-1, 3)
    places = table[:, 1].astype(np.int32), table[:, 2].astype(np.int32)
    return csr_array((table[:, 0], places), shape=(rows, columns))


class Compiled:
    """The matrices of one shape, for any data and capacities, and where each quantity lies in them.

    Attributes:
        columns: by name and step, the schedule's flows. `unserved_` has only what `excess` does not.
        on: by committable converter and hour.
        running: the modes of converters that may trip, which follow from `on`.
        pairs: by direction (taking, then giving), pair and step. Stores and markets precede the complements.
        curves: the pairs of each curve.
        peaks: by demand charge, the rise of each billing period's peak.
        added: the variables of the inputs' `extension`.
        slack: the columns that leave a balance open.
        balances: by carrier and step, the rows.
        dynamics: by store and step, the rows that carry its energy on.
        first_basis: the simplex method's starting basis, which saves it about half of its iterations.
    """

    @pyomo_turn()
    def __init__(self, example: Inputs, reserve: float) -> None:
        model, hub, steps = ConcreteModel(), example.hub, example.steps
        model.data = VarList()
        add_day(model, inputs := example.with_each_term(model.data.add), reserve)
        added = example.extension(model, inputs) if example.extension else ()
        variables = [
            one for one in model.component_data_objects(Var) if one.parent_component() is not model.data
        ]
        self.lp = lp = ParametricLP(model, variables, list(model.data.values()))
        self.objective, self.direct, self.penalty = map(
            lp.cost_map, (model.cost, model.direct, model.penalty)
        )

        def by_step(variable: Any, names: Iterable[str]) -> dict[str, Columns]:
            return {name: lp.index(variable[name, t] for t in steps) for name in names}

        def by_hour(variable: Any) -> Columns:
            columns = lp.index(variable[name, hour] for name in self.committable for hour in example.hours)
            return columns.reshape(-1, len(example.hours))

        self.committable = list(example.may_switch)
        self.on, self.stop = by_hour(model.on), by_hour(model.stop)
        self.hour_of = np.array([example.hour(t) - example.hours.start for t in steps])
        self.names, plant = hub.dispatch_names, example.plant
        self.running = lp.index(model.running.values())
        self.columns = by_step(
            model.flow, (one for one in self.names if not isinstance(model.flow[one, steps[0]], float))
        )
        for kind, variable in (("unserved", model.shed), ("dumped", model.dumped)):
            self.columns |= {
                f"{kind}_{one}": at for one, at in by_step(variable, example.shortfall_price).items()
            }
        self.excess = by_step(model.excess, example.excess_price)
        self.peaks = {
            name: lp.index(model.peak_rise[name, period] for period in range(len(lengths)))
            for name, lengths in example.periods.items()
        }
        self.added = lp.index(added)
        self.slack = lp.index([*model.shed.values(), *model.dumped.values(), *model.excess.values()])
        self.pair_names: list[Any] = [*plant.exclusions, *complements(example)]
        ends = np.cumsum(
            [len(plant.exclusions), *(len(curve_complements(plant, one)) for one in plant.curves)]
        )
        self.curves = [slice(*span) for span in pairwise(ends)]
        auxiliary = dict.fromkeys(name for name, _ in (*model.piece, *model.override))
        self.columns |= by_step(model.flow, auxiliary)
        ways = [
            [self.columns[getattr(pair, way)] for pair in self.pair_names] for way in ("taking", "giving")
        ]
        self.pairs = np.array(ways, dtype=np.int32).reshape(2, -1, len(steps))
        self.balances = {
            one: lp.rows(model.balance[one, t] for t in steps) for one in example.shortfall_price
        }
        self.dynamics = {name: lp.rows(model.dynamics[name, t] for t in steps) for name in hub.stores}
        self.first_basis = lp.basis(_starting_pivots(model, example))
        lp.forget_variables()


def _starting_pivots(model: Any, inputs: Inputs) -> Iterator[tuple[Any, Any]]:
    """The pivots of the starting basis: equations, each with a variable that is usually basic in it."""
    plant = inputs.plant
    closing = {one.carrier: one.giving for one in plant.market_ways.values() if one.giving in plant.flows}
    for flow in plant.of_kind("converter"):
        # Each closes the one carrier that it adds, so the basis is triangular.
        new = {exchange.carrier for exchange in flow.exchanges} - closing.keys()
        if len(new) == 1 and flow.name not in (*plant.units, *plant.curves):
            closing[new.pop()] = flow.name
    for t in inputs.steps:
        yield from ((model.balance[carrier, t], model.flow[flow, t]) for carrier, flow in closing.items())
        yield from (
            (model.dynamics[name, t], model.flow[one.energy, t]) for name, one in plant.storages.items()
        )


@dataclass(frozen=True)
class _Shape:
    """All that a compiled model depends on. `example` is any inputs of that shape."""

    key: Hashable
    reserve: float
    example: Inputs = field(compare=False)


@lru_cache(maxsize=512)
def _compiled(shape: _Shape) -> Compiled:
    return Compiled(shape.example, shape.reserve)


def compiled(inputs: Inputs, reserve: float) -> Compiled:
    """The compiled model for these inputs. All inputs of the same shape share it."""
    return _compiled(_Shape(inputs.shape(), reserve, inputs))
