"""The fast exact path: a kept model, the relaxation first, and the MILP only when that is not enough."""

import warnings
from dataclasses import replace

import numpy as np

from ies_gym.data import HOURS, Case, Day, Floats, InputError
from ies_gym.data.errors import check_reserve as check_reserve

from .cache import cached
from .dive import Dive
from .highs import MIP_OPTIONS, Progress, SolverError
from .inputs import Inputs
from .relaxation import Found, Relaxation
from .schedule import NEGLIGIBLE_KW, Shortfall, Solution, State, StepState, amount, horizon
from .search import pinned_search, search

MOST_NODES = 30_000
"""The search of an hourly day stops here, and that of more steps sooner. Unlike a time limit, it gives
every machine one answer."""
FEW_NODES = 30
"""A search that needs more than this is a long one."""
GOOD_ENOUGH = 1e-4
"""The share of the cost that a quick schedule does not try to gain."""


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
    effort: float = 1.0,
    progress: Progress | None = None,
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
        effort: multiplies the number of nodes after which a proof is given up.
        progress: called with the best cost and the bound, five times a second during a long search.
    """
    inputs = Inputs.of(case, horizon(case, day, loads, days, step_minutes), start, steps_after)
    if not isinstance(effort, int | float | np.floating) or not 0 < effort <= 10_000:
        raise InputError(f"effort must be a number above 0 and up to 10,000, not {effort!r}")

    def answer(inputs: Inputs) -> Solution:
        question = Relaxation.of(case.plant, inputs, check_reserve(reserve), strict)
        nodes = max(1, int(effort * _node_limit(question)))
        whole_day = start is None
        found = _optimum(question, whole_day, nodes, progress) if prove else _good(question, whole_day)
        return _solution(question, found)

    # The surcharge seldom applies, and the model is smaller without it.
    solution = answer(replace(inputs, excess_surcharge=None))
    if inputs.excess_surcharge is not None and any(
        (solution.schedule[f"unserved_{carrier}"] - load).max() > NEGLIGIBLE_KW
        for carrier, load in inputs.load.items()
    ):
        solution = answer(inputs)
    if prove and solution.unproven:
        warnings.warn(
            f"the search reached its limit, so the optimum is unproven, and may be up to "
            f"{amount(solution.unproven)} {case.currency} lower",
            RuntimeWarning,
            stacklevel=2,
        )
    return solution


def shortfalls(
    case: Case, day: int | Day, *, loads: str = "forecast", days: int = 1, step_minutes: int = 60
) -> list[Shortfall]:
    """Nothing if the plant can serve the horizon, else what a good schedule leaves open.

    This is quicker than `solve`, and does not shed load for a low `shortfall_price`.
    """
    inputs = Inputs.of(case, horizon(case, day, loads, days, step_minutes))
    inputs = replace(inputs, shortfall_price=case.excess_price, excess_surcharge=None)
    strict = Relaxation.of(case.plant, inputs, strict=True)
    served = (dive := Dive(strict)).search(gap=np.inf)
    if served.values is not None:
        return []
    priced = Relaxation.of(case.plant, inputs)
    found = _solution(priced, Dive(priced).search(GOOD_ENOUGH)).shortfalls()
    if found and not served.proven:
        any_schedule = replace(strict, cost=np.zeros_like(strict.cost))
        served = search(any_schedule, Found(None, np.inf, -np.inf), dive.cycling, _node_limit(strict) // 30)
        if not served.proven:
            warnings.warn(
                "no schedule that serves the loads was found, but the search reached its limit before it "
                "proved that there is none",
                RuntimeWarning,
                stacklevel=2,
            )
    return found if served.values is None else []


def _solution(question: Relaxation, found: Found) -> Solution:
    if found.values is None:
        cause = "Infeasible" if found.proven else "the search reached its limit without a schedule"
        raise SolverError(f"HiGHS found no optimum: {cause}")
    return question.solution(found.values, 0.0 if found.proven else found.cost - found.bound)


def _node_limit(question: Relaxation) -> int:
    return MOST_NODES * HOURS // max(HOURS, len(question.inputs.steps))


def _exact(question: Relaxation, values: Floats) -> Found:
    cost = float(question.cost @ values)
    return Found(values, cost, cost)


def _good(question: Relaxation, whole_day: bool) -> Found:
    """A good schedule. For a whole day of the paper's model it is `_optimum`'s, unless that takes long."""
    if not question.is_paper_day:
        return Dive(question, thorough=len(question.on) > 2 * HOURS).search(GOOD_ENOUGH)
    if not question.both_ways(relaxed := question.optimum()).any():
        return _exact(question, relaxed)
    found = Dive(question).search(GOOD_ENOUGH)
    if whole_day and found.bound < np.inf:
        return pinned_search(question, relaxed, FEW_NODES).merged(found)
    return found


def _optimum(question: Relaxation, whole_day: bool, nodes: int, progress: Progress | None) -> Found:
    def proof() -> Found:
        found = (dive := Dive(question, thorough=True)).search()
        return found if found.proven else search(question, found, dive.cycling, nodes, progress)

    def pinned_proof() -> Found:
        found = pinned_search(question, relaxed, min(FEW_NODES, nodes))
        if found.proven:
            return found
        found = found.merged(proof())
        if found.bound == np.inf:
            return found
        # The tightened search proves sooner what the optimum costs; the pinned one need then only reach it.
        target = found.bound + MIP_OPTIONS["mip_rel_gap"] * abs(found.bound)
        return pinned_search(question, relaxed, nodes, target, progress).merged(found)

    if question.is_paper_day and not question.both_ways(relaxed := question.optimum()).any():
        return _exact(question, relaxed)
    pinned = question.is_paper_day and whole_day
    return cached(question, nodes, pinned, pinned_proof if pinned else proof)
