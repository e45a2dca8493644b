"""One step's dispatch that is best on average over several courses of the steps after it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ies_gym.data import Floats

from .model import Inputs
from .search.compiled import Compiled
from .search.highs import SolverError, check, try_run
from .search.optimum import DEAREST, Effort, best
from .search.parametric import Numbers, load
from .search.relaxation import Relaxation, kept_solver


class ScenarioSolver:
    """Solves the steps of one episode in turn, each from the basis of the last one of its shape.

    The scenarios share their first step and the peaks that they foresee. Each then goes on as if its own
    course were certain.
    """

    def __init__(self) -> None:
        self._bases: dict[tuple[Compiled, int], Any] = {}

    def first_step(self, expected: Inputs, scenarios: Sequence[Inputs], chances: Floats) -> dict[str, float]:
        """The dispatch of the first step. All the inputs have one shape, and agree in that step.

        Units are switched as suits the `expected` course, which also decides alone if there is no scenario,
        or if one of them cannot be run that way.
        """
        central = Relaxation.of(expected)
        questions = [Relaxation.of(one, units=(central.kw, central.money)) for one in scenarios]
        values = None
        if not questions or central.on.size or any(one.paid_both_ways.any() for one in questions):
            values = central.netted(_plan(central))
            questions = [_switched_like(one, values) for one in questions]
        if questions and (shared := self._together(questions, chances)) is not None:
            values = shared
        flows = central.flows(central.netted(_plan(central) if values is None else values))
        return {name: float(kw[0]) for name, kw in flows.items()}

    def _together(self, questions: Sequence[Relaxation], chances: Floats) -> Floats | None:
        """The first scenario's columns in the optimum of them all."""
        solver, key = kept_solver(), (questions[0].model, len(questions))
        _load(solver, questions, chances)
        if key in self._bases:
            check(solver.setBasis(self._bases[key]), "take a basis")
        if (values := try_run(solver)) is None:
            return None
        self._bases[key] = solver.getBasis()
        return questions[0].tidied(values)


def _plan(question: Relaxation) -> Floats:
    if (values := best(question, Effort()).values) is None:
        raise SolverError("HiGHS found no schedule for the expected course")
    return values


def _switched_like(question: Relaxation, plan: Floats) -> Relaxation:
    """With the plan's commitment and, where running both ways at once would pay, its direction."""
    taking, giving = question.pairs
    unused = np.where(plan[taking] > 0, giving, taking)
    return question.decided(plan[question.on], unused[question.paid_both_ways])


def _load(solver: Any, questions: Sequence[Relaxation], chances: Floats) -> None:
    """The programmes side by side, and rows that tie each one's first step to that of the first."""
    model, count, size = questions[0].model, len(questions), len(questions[0].cost)
    starts, columns = model.lp.pattern
    offsets = size * np.arange(count)[:, None]
    first = np.append([own[0] for own in model.columns.values()], model.foreseen)
    tied = np.stack(np.broadcast_arrays(first, first + offsets[1:]), axis=-1).reshape(-1, 2)
    lengths = np.concatenate([np.tile(np.diff(starts), count), np.full(len(tied), 2)])
    pattern = (
        np.append(0, lengths.cumsum()).astype(np.int32),
        np.append(columns + offsets, tied).astype(np.int32),
    )
    none, zeros = np.zeros(0), np.zeros(len(tied))
    ties = Numbers(none, none, zeros, zeros, np.tile([1.0, -1.0], len(tied)))
    numbers = Numbers(*map(np.concatenate, zip(*(one.numbers for one in questions), ties, strict=True)))
    costs = [chance * one.cost.clip(max=DEAREST) for one, chance in zip(questions, chances, strict=True)]
    load(solver, np.concatenate(costs), numbers, pattern)
