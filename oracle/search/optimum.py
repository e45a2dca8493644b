"""Which of the searches a question needs: the relaxation alone, a dive, or a proof."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ies_gym.data import HOURS

from .cache import cached
from .dive import Dive
from .highs import MIP_OPTIONS, Progress
from .milp import bare_search, search
from .relaxation import Found, Relaxation
from .tightening import with_trade_bounded

GOOD_ENOUGH = 1e-4
"""The share of the cost that a quick schedule does not try to gain."""

DEAREST = 1e6
_DEAREST_IF_PAID = 1e9
"""In the programme's units, where prices are near 1. Beyond this they would drown in the others' rounding."""
_SHORT_STEPS = 96


class Effort(NamedTuple):
    """How hard to search.

    Attributes:
        nodes: after so many a proof is given up. With none, a good schedule will do.
        gap: the share of the cost that may stay unproven.
        first_nodes: those of a `bare_search` that goes first, if any.
    """

    nodes: int = 0
    gap: float = MIP_OPTIONS["mip_rel_gap"]
    progress: Progress | None = None
    first_nodes: int = 0


def best(question: Relaxation, effort: Effort) -> Found:
    """The best schedule that the effort finds, and a bound."""
    if question.cost.max(initial=0.0) <= DEAREST:
        return _best(question, effort)
    # A schedule that avoids a very dear column at a lower price is the optimum at the true one too.
    found = _best(replace(question, cost=question.cost.clip(max=DEAREST)), effort)
    if found.values is None or not found.values[question.cost > DEAREST].any():
        return found
    unit = max(1.0, question.cost.max() / _DEAREST_IF_PAID)
    again = _best(replace(question, cost=question.cost / unit, money=question.money * unit), effort)
    found = found._replace(cost=float(question.cost @ found.values))
    return found.merged(Found(again.values, again.cost * unit, again.bound * unit))


def _best(question: Relaxation, effort: Effort) -> Found:
    first = Found(None, np.inf, -np.inf)
    if question.paid_both_ways.any():
        question = with_trade_bounded(question)
    elif not question.on.size and len(question.inputs.steps) <= _SHORT_STEPS:
        relaxed = question.optimum()  # most often the answer, and a dive takes longer to set up
        if relaxed is None or not question.both_ways(relaxed).any():
            return question.found(relaxed)
        if effort.first_nodes and (first := bare_search(question, relaxed, effort.first_nodes)).proven:
            return first
    if not effort.nodes:
        thorough = question.on.shape[1] > 2 * HOURS
        return Dive(question, thorough).search(max(effort.gap, GOOD_ENOUGH)).merged(first)
    return cached(question, effort.nodes, effort.gap, lambda: _proof(question, first, effort))


def _proof(question: Relaxation, first: Found, effort: Effort) -> Found:
    def in_money(cost: float, bound: float) -> object:
        return effort.progress and effort.progress(cost * question.money, bound * question.money)

    found = (dive := Dive(question, thorough=True)).search(effort.gap).merged(first)
    if found.within(effort.gap):
        return found
    return search(question, found, dive.cycling, effort.nodes, effort.gap, in_money)


def any_schedule(strict: Relaxation, nodes: int) -> Found:
    """A schedule at whatever cost. Without one, `proven` says whether there is none."""
    found = (dive := Dive(strict)).search(gap=np.inf)
    if found.values is not None or found.proven or not nodes:
        return found
    free = replace(strict, cost=np.zeros_like(strict.cost))
    return search(free, Found(None, np.inf, -np.inf), dive.cycling & free.exclusive.any(axis=1), nodes)
