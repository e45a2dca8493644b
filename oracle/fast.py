"""The fast exact path: a kept model, the relaxation first, and the MILP only when that is not enough."""

import warnings
from dataclasses import replace

import numpy as np

from ies_gym.data import Case, Day, InputError

from .inputs import Inputs
from .relaxation import Relaxation
from .schedule import NEGLIGIBLE_KW, Solution, State, StepState, horizon
from .search import search

MOST_NODES = 30_000
"""A day's search stops here, after about a minute. Unlike a time limit, it gives every machine one answer."""


def solve(
    case: Case,
    day: int | Day,
    *,
    loads: str = "forecast",
    start: State | StepState | None = None,
    reserve: float = 0.0,
    strict: bool = False,
    days: int = 1,
    step_minutes: int = 60,
    steps_after: int = 0,
    prove: bool = True,
) -> Solution:
    """The exact optimum of one or several days. The same question always gives the same schedule.

    Args:
        case: the plant, and the price of shortfall.
        day: a day of the case, counted from 1, or a `Day` of any length and step.
        loads: for a day number, whether its "forecast" or its "actual" values happen.
        start: solve from this step and state onward; by default, from the beginning.
        reserve: also prepare for errors of this share after the first step. The costs leave that term out.
        strict: bar shortfall instead of pricing it; an impossible day then raises `SolverError`.
        days, step_minutes: for a day number, the length of the horizon and of its steps.
        steps_after: the episode goes on for so many steps, in which the stores can still reach their close.
        prove: if false, settle for a good schedule that is found quickly. `unproven` says how good.
    """
    inputs = Inputs.of(case, horizon(case, day, loads, days, step_minutes), start, steps_after)

    def answer(inputs: Inputs) -> Solution:
        return _answer(Relaxation.of(case.plant, inputs, check_reserve(reserve), strict), prove)

    # The surcharge seldom applies, and the model is smaller without it.
    solution = answer(replace(inputs, excess_surcharge=None))
    if inputs.excess_surcharge is not None and any(
        (solution.schedule[f"unserved_{carrier}"] - load).max() > NEGLIGIBLE_KW
        for carrier, load in inputs.load.items()
    ):
        solution = answer(inputs)
    if prove and solution.unproven:
        warnings.warn(
            f"the optimum is unproven at the search's limit, and may be up to {solution.unproven:.3g} "
            f"{case.currency} lower. This happens where a store must waste a surplus all day",
            RuntimeWarning,
            stacklevel=2,
        )
    return solution


def check_reserve(reserve: float) -> float:
    """Return `reserve` if it is a share of the load."""
    if not isinstance(reserve, int | float | np.floating) or not 0 <= reserve <= 1:
        raise InputError(f"reserve must be a share of the load from 0 to 1, such as 0.1, not {reserve!r}")
    return float(reserve)


def _answer(question: Relaxation, prove: bool) -> Solution:
    values = question.optimum()
    if not (question.both_ways(values).any() or (values[question.on] % 1).any()):
        return question.solution(values)
    return question.solution(*search(question, values, MOST_NODES if prove else 100))
