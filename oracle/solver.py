"""`solve`: the exact optimum, from a compiled model's relaxation and, where that is not enough, its MILP."""

import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ies_gym.data import HOURS, Case, InputError
from ies_gym.data.caveats import DEFAULT_LOADS, CaveatWarning, free_starts, warn_of_caveats
from ies_gym.data.errors import check_reserve as check_reserve
from ies_gym.data.timeseries import Horizon

from .guidance import Continuation, guided, with_floors
from .model import Inputs
from .problem import Problem, Start
from .search import relaxation as prices
from .search.highs import MIP_OPTIONS, Progress, SolverError
from .search.milp import Effort, any_schedule, best
from .search.relaxation import Relaxation, SearchResult
from .search.serving import Served, served_first
from .solution import NEGLIGIBLE_KW, Shortfall, Solution, amount, horizon

MOST_NODES = 30_000
"""The node limit for a day of hourly steps. Longer horizons get fewer. Unlike a time limit, it gives
every machine the same answer."""
FEW_NODES = 30
"""A search that needs more than this is a long one."""


def solve(
    case: Case,
    day: int | Horizon,
    *,
    loads: str = DEFAULT_LOADS,
    start: Start = None,
    reserve: float = 0.0,
    strict: bool = False,
    days: int = 1,
    step_minutes: int = 60,
    steps_after: int = 0,
    prove: bool = True,
    effort: float = 1.0,
    progress: Progress | None = None,
    gap: float = MIP_OPTIONS["mip_rel_gap"],
    marginal_prices: bool = False,
    floors: Mapping[str, ArrayLike] | None = None,
    worth: Mapping[str, ArrayLike] | None = None,
    charge_shares: Mapping[str, float] | None = None,
    serve_first: bool | None = None,
    continuation: Continuation | None = None,
) -> Solution:
    """The exact optimum of one or several days. The same arguments always give the same schedule.

    Args:
        case: the plant, and the price of shortfall.
        day: a day of the case, counted from 1, or a `Horizon` or `Day` of any length and step.
        loads: for a day number, whether its "forecast" or its "actual" values happen.
        start: solve from this step and state onward; by default, from the beginning.
        reserve: also prepare for errors of this share after the first step. The costs leave that term out.
        strict: bar shortfall instead of pricing it; an impossible day then raises `SolverError`, which
            says what cannot be served.
        days, step_minutes: for a day number, the length of the horizon and of its steps.
        steps_after: the episode goes on for so many steps, in which the stores can still reach their close.
        prove: if false, settle for a good schedule that is found quickly. `unproven` says how good.
        effort: multiplies the number of nodes after which a proof is given up.
        progress: called with the best cost and the bound, five times a second during a long search.
        gap: the share of the cost that a proof may leave `unproven`, without a warning.
        marginal_prices: also work out what one more kWh of each load would cost in each step.
        floors: by store, the kWh to keep at the end of each step, as far as that causes no shortfall.
        worth: by store, its terminal value: money per kWh, or points (kWh, money) of a concave
            curve. The costs leave out both this and the floors.
        charge_shares: by market, the share of its demand charge to count in the horizon's last billing
            period, where that goes on beyond it. The costs hold only that share.
        serve_first: serve the carriers that have no stated `shortfall_price` as far as the plant can, even
            where that costs more than their default price. By default, as `prove`.
        continuation: what `MPCPolicy` expects of the time that its plan does not cover.
    """
    series = horizon(case, day, loads, days, step_minutes)
    problem = guided(case, series, start, steps_after, worth, charge_shares, continuation)
    inputs = problem.inputs
    if not isinstance(effort, int | float | np.floating) or not 0 < effort <= 10_000:
        raise InputError(f"effort must be a number above 0 and up to 10,000, not {effort!r}")
    if not isinstance(gap, int | float | np.floating) or not 0 <= gap < 1:
        raise InputError(f"gap must be a share from 0 to below 1, such as 0.0005 for 0.05%, not {gap!r}")
    nodes = max(1, int(effort * _node_limit(inputs)))
    # IESDispatch-v0 builds its safe sets around a day's optimum, so even a quick solve looks for that.
    first_nodes = min(FEW_NODES, nodes) if start is None and problem.is_paper_day else 0
    asked = Effort(nodes if prove else 0, max(float(gap), MIP_OPTIONS["mip_rel_gap"]), progress, first_nodes)
    with _naming(case, day):
        served = Served(*_above_floors(inputs, floors, check_reserve(reserve), strict, asked))
        if strict and served.found.values is None:
            raise SolverError(_why_unserved(problem, served.found))
        if prove if serve_first is None else serve_first:
            if _makes_energy(served, case.required_carriers):
                apart = replace(inputs, excess_price={**inputs.shortfall_price, **inputs.excess_price})
                served = Served(*_above_floors(apart, floors, reserve, strict, asked))
            served = served_first(served.problem, served.found, case.required_carriers, asked)
        solution = _solution(problem, served, marginal_prices)
    if not isinstance(day, Horizon):
        warn_of_caveats(case, loads, step_minutes)
        for note in free_starts(case, [solution.schedule], solution.total) if prove and not start else ():
            warnings.warn(note, CaveatWarning, stacklevel=2)
    if prove and not served.found.within(asked.gap):
        warnings.warn(
            f"the search reached its limit, so the optimum is unproven, and may be up to "
            f"{amount(solution.unproven)} {case.currency} lower",
            RuntimeWarning,
            stacklevel=2,
        )
    return solution


def shortfalls(
    case: Case, day: int | Horizon, *, loads: str = DEFAULT_LOADS, days: int = 1, step_minutes: int = 60
) -> list[Shortfall]:
    """The shortfalls of a good schedule. There are none if the plant can serve the horizon.

    This is quicker than `solve`, and does not shed load for a low `shortfall_price`.
    """
    problem = Problem.of(case, horizon(case, day, loads, days, step_minutes))
    if not isinstance(day, Horizon):
        warn_of_caveats(case, loads, step_minutes)
    inputs = problem.inputs
    with _naming(case, day):
        strict = Relaxation.of(inputs, strict=True)
        if (served := any_schedule(strict, nodes=0)).values is not None:
            return []
        found = _least_shortfalls(problem)
        if found and not served.proven:
            served = any_schedule(strict, max(1, _node_limit(inputs) // 30))
    if found and not served.proven:
        warnings.warn(
            "no schedule that serves the loads was found, but the search reached its limit before it "
            "proved that there is none",
            RuntimeWarning,
            stacklevel=2,
        )
    return found if served.values is None else []


def _least_shortfalls(problem: Problem) -> list[Shortfall]:
    """The shortfalls of a good schedule that sheds nothing by choice, whatever the case's prices."""
    priced = Relaxation.of(_at_dear_slack(problem.inputs, problem.case.default_penalty_price))
    served = served_first(priced, best(priced, Effort()), problem.inputs.shortfall_price, Effort())
    return _solution(problem, served).shortfalls()


def _why_unserved(problem: Problem, found: SearchResult) -> str:
    """Why a strict problem has no schedule: for each open balance, how much, and when."""
    cause = _no_optimum(found)
    by_balance: dict[str, list[Shortfall]] = {}
    for short in _least_shortfalls(problem):
        by_balance.setdefault(f"{short.carrier} {short.kind}", []).append(short)
    amounts = []
    for balance, hours in by_balance.items():
        worst = max(hours, key=lambda short: short.kwh)
        when = f"hour {worst.hour}"
        if len(hours) > 1:
            span = f"{len(hours)} hours from hour {hours[0].hour} to {hours[-1].hour}"
            when = f"{span}, with {amount(worst.kwh)} kWh in {when}"
        amounts.append(f"{amount(sum(short.kwh for short in hours))} kWh of {balance} in {when}")
    return f"{cause}. The best schedule found leaves {'; '.join(amounts)}" if amounts else cause


def _no_optimum(found: SearchResult) -> str:
    cause = "Infeasible" if found.proven else "the search reached its limit without a schedule"
    return f"HiGHS found no optimum: {cause}"


def _makes_energy(served: Served, required: Collection[str]) -> bool:
    """Whether slack beyond a whole load is used as a source, as it can be on a very dear held-out day."""
    inputs, values = served.problem.inputs, served.found.values
    return values is not None and any(
        (values[served.problem.model.columns[f"unserved_{one}"]] - inputs.load.get(one, 0.0)).max()
        > NEGLIGIBLE_KW
        for one in inputs.shortfall_price
        if one not in inputs.excess_price and one not in required
    )


def _at_dear_slack(inputs: Inputs, least: float) -> Inputs:
    """The inputs with no price of slack below `least`."""
    shortfall = {carrier: max(price, least) for carrier, price in inputs.shortfall_price.items()}
    excess = {carrier: price for carrier, price in inputs.excess_price.items() if price > shortfall[carrier]}
    return replace(inputs, shortfall_price=shortfall, excess_price=excess)


@contextmanager
def _naming(case: Case, day: int | Horizon) -> Iterator[None]:
    try:
        yield
    except SolverError as error:
        which = f"a horizon of {day.steps} steps" if isinstance(day, Horizon) else f"day {day}"
        raise SolverError(f"{which} of case {case.name!r}: {error}") from None


def _above_floors(
    inputs: Inputs, floors: Mapping[str, ArrayLike] | None, reserve: float, strict: bool, effort: Effort
) -> tuple[Relaxation, SearchResult]:
    """The best schedule that keeps the floors, as far as it can with no more slack than it needs without."""
    floored = Relaxation.of(with_floors(inputs, floors) if floors else inputs, reserve, strict)
    found = best(floored, effort)
    if not floors or found.values is None or found.values[floored.model.slack].max() <= NEGLIGIBLE_KW:
        return floored, found
    free = Relaxation.of(inputs, reserve)
    without = best(free, effort)
    if without.values is None:
        return floored, found
    limited = replace(floored.with_upper(floored.model.slack, without.values[free.model.slack]), strict=True)
    found = best(limited, effort)
    return (free, without) if found.values is None else (floored, found)


def _solution(problem: Problem, served: Served, priced: bool = False) -> Solution:
    relaxation, found, price_factor = served
    if found.values is None:
        raise SolverError(_no_optimum(found))
    values, inputs = relaxation.netted(found.values), problem.inputs
    flows, (direct, penalty) = relaxation.flows(values), relaxation.costs(values)
    schedule = {name: problem.flow(name, flows.__getitem__) for name in problem.names}
    emission = float(sum(price @ schedule[name] for name, price in problem.emission_prices.items()))
    return Solution(
        schedule,
        direct - emission,
        emission,
        penalty,
        inputs.first_step,
        0.0 if found.proven else (found.cost - found.bound) * relaxation.money,
        inputs.step_minutes,
        tuple(inputs.shortfall_price),
        prices.marginal_prices(relaxation, values) if priced else None,
        price_factor,
        float(sum(kg @ schedule[name] for name, kg in problem.emission_factors.items())),
    )


def _node_limit(inputs: Inputs) -> int:
    return MOST_NODES * HOURS // max(HOURS, len(inputs.steps))
