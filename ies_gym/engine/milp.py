"""A MILP that is built from arrays, and solved by diving or, if that fails, by branch and bound.

Every solve starts cold and ends by a count, so the same problem always has the same solution.
"""

from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from ies_gym.data import Floats
from ies_gym.oracle.search import highs

Columns = NDArray[np.int64]
Numbers = Any
"""One number, or an array of them."""
Term = tuple[Numbers, Columns]

_WHOLE = 1e-10
_DIVES = 12


class OneWay(NamedTuple):
    """Flows from `-most_back` to `most`, each with a `forward` part that must be all of it or nothing."""

    forward: Columns
    net: Columns
    most: Floats
    most_back: Floats


class ArrayMILP:
    """Columns with bounds and costs, rows, and three kinds of choice: switches, ways and pieces."""

    def __init__(self) -> None:
        self._low: Floats = np.zeros(0)
        self._high: Floats = np.zeros(0)
        self._cost: Floats = np.zeros(0)
        self._entries: list[tuple[Columns, Columns, Floats]] = []
        self._limits: list[tuple[Floats, Floats]] = []
        self._row_count, self._switches = 0, np.zeros(0, np.int64)
        self._one_way = OneWay(self._switches, self._switches, np.zeros(0), np.zeros(0))
        self._curves: list[tuple[Columns, Floats]] = []
        self.gave_up = False

    def columns(self, low: Numbers, high: Numbers, cost: float = 0.0) -> Columns:
        """New columns, in the shape of `low`."""
        first, zeros = len(self._low), np.zeros(np.shape(low))
        self._low, self._high, self._cost = (
            np.concatenate([held, (zeros + new).ravel()])
            for held, new in ((self._low, low), (self._high, high), (self._cost, cost))
        )
        return np.arange(first, len(self._low)).reshape(zeros.shape)

    def switches(self, count: int, cost: float = 0.0, high: Numbers = 1.0) -> Columns:
        """New columns that are 0 or 1."""
        columns = self.columns(np.zeros(count), high, cost)
        self._switches = np.append(self._switches, columns)
        return columns

    def one_way(self, forward: Columns, net: Columns, most: float, most_back: float) -> None:
        """Let each of `forward` be its net flow if that is positive, and else 0. It must be at least that."""
        new: Any = forward, net, np.full(len(net), most), np.full(len(net), most_back)
        self._one_way = OneWay._make(map(np.append, self._one_way, new))
        self.rows(-np.inf, most_back, (1 + most_back / most, forward), (-1, net))

    def in_order(self, pieces: Columns, widths: Floats) -> None:
        """Let each row of `pieces` fill from its first column on. None may be wider than its width."""
        self._curves.append((pieces, widths))
        for at in range(len(widths) - 1):
            self.rows(0, np.inf, (widths[at + 1] / widths[at], pieces[:, at]), (-1, pieces[:, at + 1]))

    def bound(self, columns: Any, low: Numbers, high: Numbers, cost: float = 0.0) -> None:
        self._low[columns], self._high[columns], self._cost[columns] = low, high, cost

    def price(self, columns: Columns, cost: float) -> None:
        self._cost[columns] = cost

    def sparse_rows(self, rows: Columns, columns: Columns, values: Floats, low: Floats, high: Floats) -> None:
        self._entries.append((rows + self._row_count, columns, values))
        self._limits.append((low, high))
        self._row_count += len(low)

    def rows(self, low: Numbers, high: Numbers, *terms: Term) -> None:
        """A row for each place in the terms, which are factors and columns."""
        zeros = np.zeros(len(terms[0][1]))
        rows = np.arange(len(zeros) * len(terms)) % max(len(zeros), 1)
        values = np.concatenate([zeros + factor for factor, _ in terms])
        self.sparse_rows(
            rows, np.concatenate([columns for _, columns in terms]), values, zeros + low, zeros + high
        )

    def _solver(self, whole: bool, **options: object) -> Any:
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        order = np.flatnonzero(values)
        order = order[np.argsort(rows[order], kind="stable")]
        starts = np.searchsorted(rows[order], np.arange(self._row_count + 1))
        kinds = np.zeros(len(self._low), np.int32)
        kinds[self._switches] = whole
        solver = highs.new_solver(primal_feasibility_tolerance=1e-10, **options)
        sizes = len(self._low), self._row_count, len(order)
        form = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0
        limits = self._cost, self._low, self._high, *map(np.concatenate, zip(*self._limits, strict=True))
        matrix = starts.astype(np.int32), columns[order].astype(np.int32), values[order]
        highs.check(solver.passModel(*sizes, *form, *limits, *matrix, kinds), "take the horizon")
        return solver

    def _fix(self, solver: Any, columns: Columns, low: Numbers, high: Numbers) -> None:
        bounds = np.maximum(self._low[columns], low), np.minimum(self._high[columns], high)
        solver.changeColsBounds(len(columns), columns.astype(np.int32), *bounds)

    def _fix_ways(self, solver: Any, chosen: NDArray[np.bool_], values: Floats) -> None:
        """Hold the chosen flows to the direction that they have on balance."""
        forward, net = self._one_way.forward[chosen], self._one_way.net[chosen]
        ahead = values[net] > 0
        self._fix(solver, forward[~ahead], 0.0, 0.0)
        pairs = np.column_stack([forward[ahead], net[ahead]]).ravel().astype(np.int32)
        zeros, starts = np.zeros(ahead.sum()), np.arange(0, len(pairs), 2, dtype=np.int32)
        solver.addRows(
            len(zeros), zeros, zeros, len(pairs), starts, pairs, np.resize([1.0, -1.0], len(pairs))
        )

    def _fix_pieces(self, solver: Any, values: Floats) -> bool:
        """Hold each curve that is out of order to the piece that its level lies in, and say if any was."""
        found = False
        for pieces, widths in self._curves:
            bottoms = widths.cumsum() - widths
            ordered = (values[pieces].sum(axis=1, keepdims=True) - bottoms).clip(0, widths)
            amiss = (abs(values[pieces] - ordered) > _WHOLE).any(axis=1)
            full, begun = ordered[amiss] >= widths, ordered[amiss] > 0
            self._fix(solver, pieces[amiss].ravel(), (full * widths).ravel(), (begun * widths).ravel())
            found |= amiss.any()
        return found

    def _dive(self, solver: Any, values: Floats | None) -> Floats | None:
        """Settle the choices that a relaxation leaves open, a batch at a time, and never go back."""
        for _ in range(_DIVES * (2 if self._curves else 1)):
            if values is None:
                break
            switches = values[self._switches]
            between = np.minimum(switches, 1 - switches) > _WHOLE
            both_ways = values[self._one_way.forward] - np.maximum(values[self._one_way.net], 0) > _WHOLE
            if between.any():
                if (high := between & (switches > 0.5)).any():
                    self._fix(solver, self._switches[high], 1.0, 1.0)
                else:
                    self._fix(solver, self._switches[between], 0.0, 0.0)
            elif both_ways.any():
                self._fix_ways(solver, both_ways, values)
            elif not self._fix_pieces(solver, values):
                return values
            values = _relaxed(solver)
        return None

    def _branch(self, nodes: int, checks: int, best: bool) -> Floats | None:
        forward, net, most, most_back = self._one_way
        ahead = self.switches(len(net))
        self.rows(-np.inf, 0, (1, forward), (-most, ahead))
        self.rows(-np.inf, most_back, (1, forward), (-1, net), (most_back, ahead))
        for pieces, widths in self._curves:
            for at in range(len(widths) - 1):
                full = self.switches(len(pieces))
                self.rows(0, np.inf, (1, pieces[:, at]), (-widths[at], full))
                self.rows(-np.inf, 0, (1, pieces[:, at + 1]), (-widths[at + 1], full))
        enough = {"mip_rel_gap": 0.05} if best else {"mip_max_improving_sols": 1}
        solver = self._solver(True, mip_max_nodes=nodes, mip_feasibility_tolerance=1e-7, **enough)
        highs.run_search(solver, most_checks=checks)
        self.gave_up = solver.getModelStatus() == highspy.HighsModelStatus.kInterrupt
        if solver.getInfo().primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return None
        # With the choices fixed, a vertex is exact to rounding, which the search's own solution is not.
        found = np.array(solver.getSolution().col_value)
        self._low[self._switches] = self._high[self._switches] = found[self._switches].round()
        exact = _relaxed(self._solver(False))
        return found if exact is None else exact

    def solve(self, nodes: int, checks: int, best: bool) -> Floats | None:
        """The columns' values, or None if there are none or the search does not find them. Ask only once.

        It ends after `nodes`, or once HiGHS has checked its limits `checks` times, and then `gave_up`.
        """
        solver = self._solver(False, presolve="off")
        if (relaxed := _relaxed(solver)) is None:
            return None
        dived = self._dive(solver, relaxed)
        return self._branch(nodes, checks, best) if dived is None and nodes else dived


def _relaxed(solver: Any) -> Floats | None:
    try:
        return highs.try_run(solver)
    except highs.SolverError:  # on the very edge of what can be served, HiGHS may find neither answer
        return None
