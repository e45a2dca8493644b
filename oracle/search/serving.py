"""Serving the loads first: the least shortfall, and then the least cost.

A high price of shortfall is not enough, since no one price exceeds the cost of serving on every plant.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ies_gym.data import Floats
from ies_gym.data.steps import NEGLIGIBLE_KW

from .highs import Columns
from .milp import Effort, best
from .relaxation import Relaxation, SearchResult

_RAISES = 16.0 ** np.arange(1, 8)
"""The factors on the prices of slack that are tried in turn, where some shortfall cannot be avoided."""
_SAME_SHORTFALL = 1e-6
"""The share of a shortfall that is the solver's rounding."""


class Served(NamedTuple):
    """A schedule, the problem that it solves, and the factor on the slack prices that makes it optimal."""

    problem: Relaxation
    found: SearchResult
    price_factor: float = 1.0


def served_first(problem: Relaxation, found: SearchResult, carriers: Iterable[str], effort: Effort) -> Served:
    """`found`, unless it leaves more open than it must; then the cheapest schedule that leaves the least.

    What counts is the slack of these carriers and any energy from nothing, each weighted by its price.
    """
    columns = _slack_columns(problem, carriers)
    rounding = NEGLIGIBLE_KW * min(1.0, 1 / problem.kw)
    if found.values is None or found.values[columns].max(initial=0.0) <= rounding:
        return Served(problem, found)
    penalty = np.zeros_like(problem.cost)
    penalty[columns] = problem.cost[columns]
    unit, priced = penalty[columns].min(), found.values
    paid = float(penalty @ priced)
    noise = _SAME_SHORTFALL * paid + unit * rounding / 2

    def served(asked: Relaxation, answer: SearchResult, values: Floats) -> Served:
        premium, avoided = problem.cost @ (values - priced), paid - penalty @ values
        return Served(asked, answer, 1 + max(float(premium / avoided), 0.0))

    least_open = replace(problem, cost=penalty / unit)
    relaxed = least_open.optimum()
    bound = 0.0 if relaxed is None else float(penalty @ relaxed)
    if paid <= bound + noise:
        return Served(problem, found)
    if bound <= noise:
        closed = replace(problem.with_upper(columns, 0.0), strict=True)
        if (answer := best(closed, effort)).values is not None:
            return served(closed, answer, answer.values)
    least = best(least_open, effort._replace(nodes=effort.nodes // 30, progress=None)).values
    # A search that stopped at a gap may have left that much by chance, and not by choice.
    if least is None or paid <= penalty @ least + noise + (found.cost - found.bound):
        return Served(problem, found)
    for factor in _RAISES:
        dearer = replace(problem, cost=problem.cost + (factor - 1) * penalty)
        answer = best(dearer, effort._replace(gap=max(effort.gap / factor, Effort().gap)))
        if answer.values is not None and penalty @ (answer.values - least) <= noise:
            return served(dearer, answer, answer.values)
    return served(problem, SearchResult(least, float(problem.cost @ least), found.bound), least)


def _slack_columns(problem: Relaxation, carriers: Iterable[str]) -> Columns:
    model = problem.model
    own = [model.columns[f"{kind}_{one}"] for one in carriers for kind in ("unserved", "dumped")]
    return np.concatenate([model.slack[:0], *own, *model.excess.values()])
