"""A short branch and bound on the warm simplex solver, which finds a good schedule in milliseconds.

HiGHS's own search spends tenths of a second on cuts before it branches. That pays only for a proof.
"""

from math import ceil
from typing import NamedTuple

import numpy as np

from ies_gym.data import Floats

from .highs import MIP_OPTIONS, Columns, check, new_solver, try_run
from .relaxation import Mask, Relaxation, SearchResult
from .tightening import tighten_commitment, tighten_exclusions

SOLVES = 12
"""After so many LP solves, the search settles for a schedule within `CLOSE` of its bound."""
CLOSE = 0.01
PATIENCE = 3000
"""After this many LP solves, divided by the number of steps, it settles for any schedule."""

_WHOLE = 1e-11
_APART_HOURS = 48
_DEVEX, _STEEPEST = 1, 2


class _Node(NamedTuple):
    """A node of the search: bounds on the columns, within which nothing costs less than `bound`."""

    bound: float
    lower: Floats
    upper: Floats


class Dive:
    """A diving heuristic: it rounds the relaxation into a schedule, then tries the best open nodes.

    Attributes:
        cycling: which of the pairs the relaxation has run both ways, or is paid to.
    """

    def __init__(self, problem: Relaxation, thorough: bool = False) -> None:
        self._problem = problem
        self._solver = new_solver(
            presolve="off", simplex_dual_edge_weight_strategy=_STEEPEST if thorough else _DEVEX
        )
        problem.load(self._solver)
        tighten_commitment(self._solver, problem, thorough)
        # Left loose, such a trade earns so much that no bound or rounding before it would mean anything.
        self.cycling: Mask = np.asarray(problem.paid_both_ways.any(axis=1))
        tighten_exclusions(self._solver, problem, self.cycling)
        # These cover all that is not yet searched: after several choices at once, their parent stays.
        self._open = [_Node(-np.inf, problem.numbers.column_lower, problem.numbers.column_upper)]
        self._decided = np.concatenate([problem.on.ravel(), problem.pairs.ravel()])
        self._best = SearchResult(None, np.inf, -np.inf)
        self._solves = 0

    def search(self, gap: float = MIP_OPTIONS["mip_rel_gap"]) -> SearchResult:
        """Stop within this share of the bound, or sooner. It gives up if no schedule turns up for long."""
        boldness = 0.5
        while self._open and not self._enough(gap):
            # Depth first until there is a schedule, and then where the bound is lowest.
            bounds = [node.bound for node in self._open]
            index = -1 if self._best.values is None else int(np.argmin(bounds))
            self._plunge(self._open.pop(index), boldness, gap)
            boldness /= 2
        return self._found()

    def _found(self) -> SearchResult:
        return self._best._replace(bound=min([self._best.cost, *(node.bound for node in self._open)]))

    def _enough(self, gap: float) -> bool:
        found, steps = self._found(), len(self._problem.inputs.steps)
        patience = max(SOLVES, min(5 * SOLVES, PATIENCE // steps))
        if found.values is None:
            return self._solves >= 2 * patience + self._problem.on.size
        return found.within(gap) or self._solves >= (SOLVES if found.within(CLOSE) else patience)

    def _plunge(self, node: _Node, boldness: float, gap: float) -> None:
        """Fix more and more of a node's binaries, until it is a schedule or no better than the best."""
        problem = self._problem
        while (values := self._solve(node)) is not None:
            node = node._replace(bound=float(problem.cost @ values))
            if node.bound >= self._best.cost:
                return
            on, both = values[problem.on], problem.both_ways(values)
            if both[markets := ~(problem.is_store | problem.is_complement)].any() and not problem.strict:
                both[~markets] = False  # first, as trading both ways distorts the commitment
                node = self._fix_directions(node, values, both, boldness)
            elif _fractionality(on).any():
                node = self._commit(node, on, boldness)
            elif both.any():
                node = self._fix_directions(node, values, both, boldness)
            else:
                self._best = SearchResult(values, node.bound, -np.inf)
                return
            if self._best.values is not None and self._enough(gap):
                self._open.append(node)
                return

    def _solve(self, node: _Node) -> Floats | None:
        solver, columns = self._solver, self._decided
        status = solver.changeColsBounds(len(columns), columns, node.lower[columns], node.upper[columns])
        check(status, "change bounds")
        while (values := try_run(solver)) is not None:
            values = self._problem.tidied(values).clip(node.lower, node.upper)
            new = self._problem.both_ways(values).any(axis=1) & ~self.cycling
            # A converter that is half on makes the stores cycle too, and rounding it ends that.
            if not new.any() or _fractionality(values[self._problem.on]).any():
                break
            tighten_exclusions(solver, self._problem, new)
            self.cycling |= new
        self._solves += 1
        return values

    def _commit(self, node: _Node, on: Floats, boldness: float) -> _Node:
        """Round the most fractional hour. Hours days apart hardly interact, so they are rounded together."""
        distance, count = _fractionality(on).max(axis=0), on.shape[1]
        windows = np.array_split(np.arange(count), ceil(2 * boldness * count / _APART_HOURS) or 1)
        hours = [window[distance[window].argmax()] for window in windows if distance[window].any()]
        units = _fractionality(on)[:, hours].argmax(axis=0)
        columns, rounded = self._problem.on[units, hours], on[units, hours].round()
        self._open.append(node if len(hours) > 1 else _fixed(node, columns, 1 - rounded))
        return _fixed(node, columns, rounded)

    def _fix_directions(self, node: _Node, values: Floats, both: Mask, boldness: float) -> _Node:
        """Bar the lesser flow of the most one-sided pairs. The others can then make up for it."""
        columns = self._problem.pairs[:, both]
        flows = self._problem.leanings(values)[:, both]
        lesser, one_sided = (
            flows.argmin(axis=0),
            np.argsort(flows.min(axis=0) / flows.max(axis=0), kind="stable"),
        )
        chosen = one_sided[: ceil(boldness * len(lesser))] if boldness * len(lesser) > 1 else one_sided[-1:]
        barred, other = columns[lesser[chosen], chosen], columns[1 - lesser[chosen], chosen]
        self._open.append(node if len(chosen) > 1 else _fixed(node, other, 0.0))
        return _fixed(node, barred, 0.0)


def _fractionality(on: Floats) -> Floats:
    """The distance of each on/off value from 0 or 1, without rounding noise."""
    distance = abs(on - on.round())
    return np.where(distance > _WHOLE, distance, 0.0)


def _fixed(node: _Node, columns: Columns, values: Floats | float) -> _Node:
    lower, upper = node.lower.copy(), node.upper.copy()
    lower[columns] = upper[columns] = values
    return _Node(node.bound, lower, upper)
