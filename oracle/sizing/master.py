"""The programme that chooses the capacities, in which each day is either stated in full or known by cuts."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy.sparse import csc_array

from ies_gym.data import Floats

from ..search.highs import check, is_infeasible, new_solver, run_search, try_run
from ..search.milp import SEARCH_OPTIONS
from ..search.parametric import Columns
from ..search.rows import add_columns, make_whole
from .cuts import Cut

_INTEGER = highspy.HighsVarType.kInteger


class Proposal(NamedTuple):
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
        self, ends: Floats, capital: Floats, weights: Floats, stated: Mapping[int, Any], sizes: Columns
    ) -> None:
        self._solver = solver = new_solver(**SEARCH_OPTIONS | {"presolve": "choose"})
        # The solver's tolerance on a cost is absolute, so the days' weights are brought to about 1.
        self._scale, self._ends = 1 / float(weights.mean()), ends
        check(solver.addVars(len(capital), *ends), "add the capacities")
        self._sizes = np.arange(len(capital), dtype=np.int32)
        self._set_costs(self._sizes, capital)
        self._whole = np.zeros(0, dtype=np.int32)
        self._day_costs: list[tuple[Columns, Floats]] = []
        for day, weight in enumerate(weights):
            if day in stated:
                columns, costs = self._state(stated[day], sizes)
            else:
                columns, costs = add_columns(solver, -np.inf, np.full(1, np.inf)), np.ones(1)
            self._set_costs(columns, weight * costs)
            self._day_costs.append((columns, costs))

    def _set_costs(self, columns: Columns, costs: Floats) -> None:
        check(self._solver.changeColsCost(len(columns), columns, self._scale * costs), "set the costs")

    def _state(self, programme: Any, sizes: Columns) -> tuple[Columns, Floats]:
        """Add a day's rows, and its columns but for the capacities. Return those columns and their costs."""
        solver, own = self._solver, np.delete(np.arange(programme.num_col_), sizes)
        place = np.empty(programme.num_col_, dtype=np.int32)
        place[sizes], place[own] = self._sizes, solver.getNumCol() + np.arange(len(own))
        lower, upper = np.array(programme.col_lower_)[own], np.array(programme.col_upper_)[own]
        check(solver.addVars(len(own), lower, upper), "add a day's columns")
        matrix, shape = programme.a_matrix_, (programme.num_row_, programme.num_col_)
        rows = csc_array((matrix.value_, matrix.index_, matrix.start_), shape=shape).tocsr()
        self._add_rows(
            rows.indptr, place[rows.indices], rows.data, programme.row_lower_, programme.row_upper_
        )
        whole = place[np.flatnonzero([kind == _INTEGER for kind in programme.integrality_])]
        make_whole(solver, whole)
        self._whole = np.append(self._whole, whole)
        return place[own], np.array(programme.col_cost_)[own]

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

    def solve(self, nodes: int) -> Proposal:
        """A search among the binaries, if there are any, ends after so many nodes."""
        solver = self._solver
        if not self._whole.size:
            values = try_run(solver)
            return Proposal(np.inf) if values is None else self._proposal(values, solver.getObjectiveValue())
        check(solver.setOptionValue("mip_max_nodes", nodes), "limit the search")
        run_search(solver)
        if is_infeasible(solver):
            return Proposal(np.inf)
        bound = solver.getInfo().mip_dual_bound
        if not solver.getSolution().value_valid:
            return Proposal(bound / self._scale)
        finished = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return self._proposal(self._polished(np.array(solver.getSolution().col_value)), bound, finished)

    def _polished(self, values: Floats) -> Floats:
        """The search's decisions, solved again as a linear programme to rid them of its tolerances."""
        programme, solver = self._solver.getLp(), new_solver()
        programme.integrality_, decided = [], values[self._whole].round()
        check(solver.passModel(programme), "load the model")
        check(solver.changeColsBounds(len(decided), self._whole, decided, decided), "fix the binaries")
        return values if (exact := try_run(solver)) is None else exact

    def _proposal(self, values: Floats, bound: float, finished: bool = True) -> Proposal:
        costs = np.array([values[columns] @ costs for columns, costs in self._day_costs])
        return Proposal(bound / self._scale, values[self._sizes].clip(*self._ends), costs, finished)
