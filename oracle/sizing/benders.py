"""Benders decomposition of the sizing model: the master problem, and the subproblems that give its cuts.

A short horizon is one subproblem, and the master holds only what the horizons share, such as the capacities.
A long one is cut into blocks of steps, and the master also holds the columns that link them: the energy that
a store carries over, a unit's state, a billing period's peak. The simplex method takes time that grows with
the square of a horizon's length, but over blocks it grows about in proportion.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy.sparse import csr_array, hstack

from ies_gym.data import Floats, Horizon

from ..search.compiled import Numbers, load
from ..search.highs import Columns, check, is_infeasible, make_whole, new_solver, run, run_search, try_run
from ..search.milp import SEARCH_OPTIONS
from .model import LINKING, Enforced, Programme, Ranges, SizedModel, block_span

SAME_COST = 1e-8
"""The share by which two costs may differ and count as equal."""

_NO_VIOLATION = 1e-9
_MOST_ENTRIES_KEPT = 5_000_000
"""Subproblems are kept up to this many matrix entries, about 150 MB. The others are made anew each time."""


class Cut(NamedTuple):
    """`factors @ x[columns] >= lower`, where `x` are the columns of one horizon's part of the master."""

    day: int
    columns: Columns
    factors: Floats
    lower: float


class _Tangent(NamedTuple):
    """A subproblem's optimum, its slopes in the linking columns, and the values of its elastic columns."""

    value: float
    slopes: Floats
    violations: Floats


class _Subproblem:
    """The LP of one block, in which the master's columns are fixed. Their reduced costs are its slopes.

    Elastic columns keep it feasible: at a price, it may miss a value that links it to another block, and
    leave open a balance that must close.

    Attributes:
        links: the master's columns that it reads, by their place among them.
    """

    def __init__(self, whole: Programme, rows: Any, own: Columns, linking: Columns, barred: Columns) -> None:
        matrix = whole.rows[rows]
        self.links = np.flatnonzero(np.isin(linking, matrix.indices)).astype(np.int32)
        read = linking[self.links]
        missable = matrix[:, read[~np.isin(read, whole.shared)]]
        columns, added = np.append(read, own), 2 * missable.shape[1]
        matrix = hstack([matrix[:, columns], missable, -missable], format="csr")
        price = 2 * max(abs(whole.cost[own]).max(), 1.0)
        self._cost = np.concatenate([np.zeros(len(read)), whole.cost[own], np.full(added, price)])
        self._elastic = np.flatnonzero(np.append(np.isin(columns, barred), np.ones(added))).astype(np.int32)
        self._pattern = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
        self._numbers = Numbers(
            np.append(whole.lower[columns], np.zeros(added)),
            np.append(whole.upper[columns], np.full(added, np.inf)),
            whole.row_lower[rows],
            whole.row_upper[rows],
            matrix.data,
        )

    def load(self, solver: Any, basis: Any) -> None:
        load(solver, self._cost, self._numbers, self._pattern)
        if basis is not None:
            check(solver.setBasis(basis), "restore a basis")

    def priced(self, solver: Any, point: Floats) -> _Tangent:
        """Its cost at these values of `links`, with the elastic columns at their price."""
        fixed = np.arange(len(point), dtype=np.int32)
        check(solver.changeColsBounds(len(point), fixed, point, point), "fix the linking columns")
        return self._solve(solver)

    def least_violation(self, solver: Any) -> _Tangent:
        """After `priced`: the least sum of the elastic columns, which is 0 if the point is feasible."""
        cost = np.zeros_like(self._cost)
        cost[self._elastic] = 1.0
        return self._solve(solver, cost)

    def within(self, solver: Any, violations: Floats) -> _Tangent:
        """After `priced`: its cost with the elastic columns at no more than these values."""
        most = violations.clip(min=0)
        check(solver.changeColsBounds(len(most), self._elastic, 0 * most, most), "bar the elastic columns")
        return self._solve(solver, self._cost)

    def _solve(self, solver: Any, cost: Floats | None = None) -> _Tangent:
        if cost is not None:
            check(solver.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost), "set costs")
        violations = run(solver)[self._elastic]
        slopes = np.array(solver.getSolution().col_dual[: len(self.links)])
        return _Tangent(solver.getObjectiveValue(), slopes, violations)


class Subproblems:
    """The LP relaxations of some horizons, for any plant within `ranges`.

    The balances of the carriers in `closed` must close. In a horizon of one block they are only priced,
    since the search can make such a horizon explicit instead.
    """

    def __init__(
        self, model: SizedModel, days: Sequence[Horizon], ranges: Ranges, closed: Sequence[str] = ()
    ) -> None:
        self._model, self._days, self._ranges = model, days, ranges
        self._closed = closed if model.blocks > 1 else ()
        self._solver = new_solver(presolve="off", simplex_dual_edge_weight_strategy=0)
        self._kept: dict[int, list[_Subproblem]] = {}
        self._master_parts: dict[int, Programme] = {}
        self._bases: dict[tuple[int, int], Any] = {}

    def master_part(self, day: int) -> Programme:
        """A horizon's part of the master: its linking columns, and then a column for each block's cost."""
        if day not in self._master_parts:
            self._decompose(day)
        return self._master_parts[day]

    def first_cuts(self, day: int) -> Iterator[Cut]:
        """A cut for each block, at the plant in the middle of the ranges."""
        part = self.master_part(day)
        values = part.lower.copy()
        values[-self._model.blocks :] = -np.inf
        values[part.shared] = self._model.in_units(self._ranges).mean(axis=0)
        return self.cuts(day, values)

    def cuts(self, day: int, values: Floats) -> Iterator[Cut]:
        """The cuts that these values of a horizon's `master_part` violate."""
        solver = self._solver
        for index, block in enumerate(self._kept.get(day) or self._decompose(day)):
            point, cost_column = values[block.links], len(values) - self._model.blocks + index
            block.load(solver, self._bases.get((day, index)))
            tangent = block.priced(solver, point)
            self._bases[day, index] = solver.getBasis()
            # The price mostly keeps the elastic columns at 0, so they are barred only once it has failed to.
            if not _exceeds(tangent.value, values[cost_column]) and tangent.violations.sum() > _NO_VIOLATION:
                least = block.least_violation(solver)
                if least.value > _NO_VIOLATION:
                    yield Cut(day, block.links, -least.slopes, least.value - float(least.slopes @ point))
                    continue
                tangent = block.within(solver, least.violations)
            if _exceeds(tangent.value, values[cost_column]):
                columns, factors = np.append(block.links, cost_column), np.append(-tangent.slopes, 1.0)
                yield Cut(day, columns, factors, tangent.value - float(tangent.slopes @ point))

    def _decompose(self, day: int) -> list[_Subproblem]:
        model = self._model
        whole, matrices = model.with_matrices(self._days[day], self._ranges, Enforced())
        block_of, barred = matrices.block_of, matrices.slack(self._closed)
        linking = np.flatnonzero(block_of == LINKING).astype(np.int32)
        # A row that spans two blocks can only be one that tightens the relaxation, which is valid without it.
        first, last = block_span(whole.rows, block_of)
        blocks = [
            _Subproblem(
                whole,
                np.flatnonzero((first == index) & (last == index)),
                np.flatnonzero(block_of == index).astype(np.int32),
                linking,
                barred,
            )
            for index in range(model.blocks)
        ]
        if len(self._kept) * whole.rows.nnz < _MOST_ENTRIES_KEPT:
            self._kept[day] = blocks
        if day not in self._master_parts:
            rows = np.flatnonzero(last == LINKING)
            self._master_parts[day] = Programme(
                np.append(whole.cost[linking], np.ones(model.blocks)),
                np.append(whole.lower[linking], [self._lowest_cost(block) for block in blocks]),
                np.append(whole.upper[linking], np.full(model.blocks, np.inf)),
                hstack([whole.rows[rows][:, linking], csr_array((len(rows), model.blocks))], format="csr"),
                whole.row_lower[rows],
                whole.row_upper[rows],
                np.searchsorted(linking, whole.shared).astype(np.int32),
                whole.integers,
            )
        return blocks

    def _lowest_cost(self, block: _Subproblem) -> float:
        """A block's cost if it may choose the linking columns too, of which some have no upper bound."""
        if self._model.blocks == 1:
            return -np.inf  # its first cut bounds it
        block.load(self._solver, None)
        run(self._solver)
        return float(self._solver.getObjectiveValue())


def _exceeds(cost: float, estimate: float) -> bool:
    return bool(cost - estimate > SAME_COST * (1 + abs(cost)))


class MasterSolution(NamedTuple):
    """The master's best solution, if it has one.

    Attributes:
        bound: no plant costs less. It is infinite where there is no plant.
        shared: the values of the columns that the horizons share.
        values, costs: by horizon, the values of its columns and its cost.
        finished: whether the search ended before its limit, so that the solution is optimal.
    """

    bound: float
    shared: Floats | None = None
    values: Sequence[Floats] = ()
    costs: Floats | None = None
    finished: bool = False


class Master:
    """Minimises `capital @ shared + weights @ costs`, all in the units of the horizons' programmes.

    Args:
        ends: the lower and the upper end of each shared column.
        days: each horizon's explicit programme, or its `Subproblems.master_part`.
    """

    def __init__(self, ends: Floats, capital: Floats, weights: Floats, days: Sequence[Programme]) -> None:
        self._solver = solver = new_solver(**SEARCH_OPTIONS | {"presolve": "choose"})
        # The solver's tolerance on a cost is absolute, so the days' weights are brought to about 1.
        self._scale, self._ends = 1 / float(weights.mean()), ends
        check(solver.addVars(len(capital), *ends), "add the capacities")
        self._shared = np.arange(len(capital), dtype=np.int32)
        self._set_costs(self._shared, capital)
        self._columns = [self._add(day, weight) for day, weight in zip(days, weights, strict=True)]
        self._costs = [day.cost for day in days]
        self._integers = np.concatenate(
            [at[day.integers] for at, day in zip(self._columns, days, strict=True)]
        )
        make_whole(solver, self._integers)

    def _set_costs(self, columns: Columns, costs: Floats) -> None:
        check(self._solver.changeColsCost(len(columns), columns, self._scale * costs), "set the costs")

    def _add(self, day: Programme, weight: float) -> Columns:
        """Add a horizon's rows and its own columns. Returns where each of its columns lies in the master."""
        solver, own = self._solver, np.delete(np.arange(len(day.cost)), day.shared)
        index = np.empty(len(day.cost), dtype=np.int32)
        index[day.shared], index[own] = self._shared, solver.getNumCol() + np.arange(len(own))
        check(solver.addVars(len(own), day.lower[own], day.upper[own]), "add a day's columns")
        self._set_costs(index[own], weight * day.cost[own])
        self._add_rows(day.rows.indptr, index[day.rows.indices], day.rows.data, day.row_lower, day.row_upper)
        return index

    def _add_rows(self, starts: Any, columns: Columns, factors: Floats, lower: Any, upper: Any) -> None:
        status = self._solver.addRows(len(lower), lower, upper, len(factors), starts[:-1], columns, factors)
        check(status, "add rows")

    def add_cuts(self, cuts: Sequence[Cut]) -> None:
        """Add cuts of horizons that are not explicit."""
        if cuts:
            self._add_rows(
                np.cumsum([0, *(len(cut.columns) for cut in cuts)], dtype=np.int32),
                np.concatenate([self._columns[cut.day][cut.columns] for cut in cuts]),
                np.concatenate([cut.factors for cut in cuts]),
                np.array([cut.lower for cut in cuts]),
                np.full(len(cuts), np.inf),
            )

    def solve(self, nodes: int) -> MasterSolution:
        """A search among the binaries, if there are any, ends after so many nodes."""
        solver = self._solver
        if not self._integers.size:
            values = try_run(solver)
            return (
                MasterSolution(np.inf)
                if values is None
                else self._solution(values, solver.getObjectiveValue())
            )
        check(solver.setOptionValue("mip_max_nodes", nodes), "limit the search")
        run_search(solver)
        if is_infeasible(solver):
            return MasterSolution(np.inf)
        bound = solver.getInfo().mip_dual_bound
        if not solver.getSolution().value_valid:
            return MasterSolution(bound / self._scale)
        finished = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return self._solution(self._polished(np.array(solver.getSolution().col_value)), bound, finished)

    def _polished(self, values: Floats) -> Floats:
        """The search's decisions, solved again as a linear programme to rid them of its tolerances."""
        programme, solver = self._solver.getLp(), new_solver()
        programme.integrality_, decided = [], values[self._integers].round()
        check(solver.passModel(programme), "load the model")
        check(solver.changeColsBounds(len(decided), self._integers, decided, decided), "fix the binaries")
        return values if (exact := try_run(solver)) is None else exact

    def _solution(self, values: Floats, bound: float, finished: bool = True) -> MasterSolution:
        values[self._shared] = values[self._shared].clip(*self._ends)
        days = [values[columns] for columns in self._columns]
        costs = np.array([day @ cost for day, cost in zip(days, self._costs, strict=True)])
        return MasterSolution(bound / self._scale, values[self._shared], days, costs, finished)
