"""Benders cuts: planes that bound a day's cost from below, as a function of the capacities."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ies_gym.data import Floats, Horizon

from ..search.highs import check, new_solver, run
from .ranges import Ranges
from .sized import Demands, SizedModel

_MOST_ENTRIES_KEPT = 5_000_000
"""Programmes are kept up to this many matrix entries, about 150 MB. The others are made anew each time."""


class Cut(NamedTuple):
    """The cost of a day, by its index, is at least `constant + slopes @ sizes`, in the model's units."""

    day: int
    constant: float
    slopes: Floats


class RelaxedDays:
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
            programme = self._model.programme(self._days[day], self._ranges, Demands())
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
