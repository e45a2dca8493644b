"""Benders decomposition of the sizing model: the master problem, and the subproblems that give its cuts."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy.sparse import csc_array

from ies_gym.data import Floats, Horizon

from ..search.highs import (
    Columns,
    add_columns,
    check,
    is_infeasible,
    make_whole,
    new_solver,
    run,
    run_search,
    try_run,
)
from ..search.milp import SEARCH_OPTIONS
from .model import Enforced, Ranges, SizedModel

_MOST_ENTRIES_KEPT = 5_000_000
"""Programmes are kept up to this many matrix entries, about 150 MB. The others are made anew each time."""


class Cut(NamedTuple):
    """The cost of a day, by its index, is at least `constant + slopes @ sizes`, in the model's units."""

    day: int
    constant: float
    slopes: Floats


class Subproblems:
    """Each day's relaxation with the capacities as fixed columns, whose reduced costs are its slopes."""

    def __init__(self, model: SizedModel, days: Sequence[Horizon], ranges: Ranges) -> None:
        self._model, self._days, self._ranges = model, days, ranges
        self._solver = new_solver(presolve="off", simplex_dual_edge_weight_strategy=0)
        self._programmes: dict[int, Any] = {}
        self._bases: dict[int, Any] = {}

    def tangent(self, day: int, sizes: Floats) -> Cut:
        """The plane that touches a day's relaxed cost at these capacities."""
        solver, columns = self._solver, self._model.sizes
        programme = self._programmes.get(day)
        if programme is None:
            programme = self._model.programme(self._days[day], self._ranges, Enforced())
        check(solver.passModel(programme), "load the model")
        if len(self._programmes) * solver.getNumNz() < _MOST_ENTRIES_KEPT:
            self._programmes[day] = programme
        check(solver.changeColsBounds(len(columns), columns, sizes, sizes), "fix the capacities")
        if day in self._bases:
            check(solver.setBasis(self._bases[day]), "restore a basis")
        run(solver)
        self._bases[day] = solver.getBasis()
        slopes = np.array(solver.getSolution().col_dual[columns[0] : columns[-1] + 1])
        return Cut(day, solver.getObjectiveValue() - float(slopes @ sizes), slopes)


_INTEGER = highspy.HighsVarType.kInteger


class MasterSolution(NamedTuple):
    """The programme's best capacities, if it has any, with each day's cost there.

    Attributes:
        bound: no plant costs less. It is infinite where there is none.
        finished: whether the search ended before its limit, so that these are the best.
    """

    bound: float
    sizes: Floats | None = None
    costs: Floats | None = None
    finished: bool = False


class Master:
    """Minimises `capital @ sizes + weights @ costs`, all in the units of the days' programmes.

    Args:
        ends: the lower and the upper end of each capacity.
        stated: by index, the `HighsLp` of the days that are stated. Its columns `sizes` are the capacities.
    """

    def __init__(
        self, ends: Floats, capital: Floats, weights: Floats, explicit: Mapping[int, Any], sizes: Columns
    ) -> None:
        self._solver = solver = new_solver(**SEARCH_OPTIONS | {"presolve": "choose"})
        # The solver's tolerance on a cost is absolute, so the days' weights are brought to about 1.
        self._scale, self._ends = 1 / float(weights.mean()), ends
        check(solver.addVars(len(capital), *ends), "add the capacities")
        self._sizes = np.arange(len(capital), dtype=np.int32)
        self._set_costs(self._sizes, capital)
        self._integers = np.zeros(0, dtype=np.int32)
        self._day_costs: list[tuple[Columns, Floats]] = []
        for day, weight in enumerate(weights):
            if day in explicit:
                columns, costs = self._add_programme(explicit[day], sizes)
            else:
                columns, costs = add_columns(solver, -np.inf, np.full(1, np.inf)), np.ones(1)
            self._set_costs(columns, weight * costs)
            self._day_costs.append((columns, costs))

    def _set_costs(self, columns: Columns, costs: Floats) -> None:
        check(self._solver.changeColsCost(len(columns), columns, self._scale * costs), "set the costs")

    def _add_programme(self, programme: Any, sizes: Columns) -> tuple[Columns, Floats]:
        """Add a day's rows, and its columns but for the capacities. Return those columns and their costs."""
        solver, own = self._solver, np.delete(np.arange(programme.num_col_), sizes)
        index = np.empty(programme.num_col_, dtype=np.int32)
        index[sizes], index[own] = self._sizes, solver.getNumCol() + np.arange(len(own))
        lower, upper = np.array(programme.col_lower_)[own], np.array(programme.col_upper_)[own]
        check(solver.addVars(len(own), lower, upper), "add a day's columns")
        matrix, shape = programme.a_matrix_, (programme.num_row_, programme.num_col_)
        rows = csc_array((matrix.value_, matrix.index_, matrix.start_), shape=shape).tocsr()
        self._add_rows(
            rows.indptr, index[rows.indices], rows.data, programme.row_lower_, programme.row_upper_
        )
        whole = index[np.flatnonzero([kind == _INTEGER for kind in programme.integrality_])]
        make_whole(solver, whole)
        self._integers = np.append(self._integers, whole)
        return index[own], np.array(programme.col_cost_)[own]

    def _add_rows(self, starts: Any, columns: Columns, factors: Floats, lower: Any, upper: Any) -> None:
        status = self._solver.addRows(len(lower), lower, upper, len(factors), starts[:-1], columns, factors)
        check(status, "add rows")

    def add_cuts(self, cuts: Sequence[Cut]) -> None:
        """Bound the costs of days that are not stated."""
        if cuts:
            columns = np.array([[*self._sizes, *self._day_costs[cut.day][0]] for cut in cuts], dtype=np.int32)
            factors = np.array([[*-cut.slopes, 1.0] for cut in cuts])
            starts = np.arange(len(cuts) + 1, dtype=np.int32) * columns.shape[1]
            lower = np.array([cut.constant for cut in cuts])
            self._add_rows(starts, columns.ravel(), factors.ravel(), lower, np.full(len(cuts), np.inf))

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
        costs = np.array([values[columns] @ costs for columns, costs in self._day_costs])
        return MasterSolution(bound / self._scale, values[self._sizes].clip(*self._ends), costs, finished)
