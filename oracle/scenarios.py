"""Several scenarios in one linear programme: the best first step, and the stores' marginal values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyomo.core import Constraint, NonNegativeReals, Var

from ies_gym.data import Floats

from .model import Inputs, Term, billed_flow
from .search.compiled import Compiled, Numbers, load
from .search.highs import Columns, SolverError, check, run, try_run
from .search.milp import DEAREST, Effort, best
from .search.relaxation import USUAL_PRICE, Relaxation, kept_solver


def _load_together(
    solver: Any, problems: Sequence[Relaxation], weights: Floats, links: Any, factors: ArrayLike, basis: Any
) -> None:
    """Load programmes of one shape side by side, and a row for each row of `links`.

    Such a row holds the columns that `factors` multiply, and their sum is 0.
    """
    (starts, columns), count, zeros = problems[0].model.lp.pattern, len(problems), np.zeros(len(links))
    offsets = len(problems[0].cost) * np.arange(count)[:, None]
    lengths = np.append(np.tile(np.diff(starts), count), np.full(len(links), np.size(factors)))
    pattern = (
        np.append(0, lengths.cumsum()).astype(np.int32),
        np.append(columns + offsets, links).astype(np.int32),
    )
    linking = Numbers(zeros[:0], zeros[:0], zeros, zeros, np.tile(factors, len(links)))
    numbers = Numbers(*map(np.concatenate, zip(*(one.numbers for one in problems), linking, strict=True)))
    costs = [weight * one.cost.clip(max=DEAREST) for one, weight in zip(problems, weights, strict=True)]
    load(solver, np.concatenate(costs), numbers, pattern)
    if basis is not None:
        check(solver.setBasis(basis), "take a basis")


@dataclass(frozen=True)
class _SharedPeaks:
    """Splits the rise of each first peak into a first-stage part, which all scenarios share, and the rest.

    Together they bound the purchases of the first `steps`.
    """

    steps: int

    def __call__(self, day: Any, inputs: Inputs) -> list[Any]:
        names = list(inputs.periods)
        soon = [(name, t) for name in names for t in inputs.steps[: min(self.steps, inputs.periods[name][0])]]

        def within(_: Any, name: str, t: int) -> Term:
            rise = day.shared_rise[name] + day.own_rise[name]
            return billed_flow(day, inputs, name, t) <= inputs.peak_before[name] + rise

        day.shared_rise, day.own_rise = (Var(names, domain=NonNegativeReals) for _ in range(2))
        day.shared_paid = Constraint(names, rule=lambda _, one: day.shared_rise[one] <= day.peak_rise[one, 0])
        day.within_rises = Constraint(soon, rule=within)
        return [*day.shared_rise.values(), *day.own_rise.values()]


class ScenarioSolver:
    """Two-stage plans for the steps of one episode, each solved from the basis of the last of its shape.

    The scenarios share their first step. Each then goes on with perfect foresight.

    Args:
        shared_steps: the scenarios also agree on each market's peak in so many steps.
    """

    def __init__(self, shared_steps: int = 0) -> None:
        self._shared = _SharedPeaks(shared_steps)
        self._bases: dict[tuple[Compiled, int], Any] = {}

    def first_step(
        self, expected: Inputs, scenarios: Sequence[Inputs], chances: Floats, surcharges: ArrayLike = 0.0
    ) -> dict[str, float]:
        """The dispatch of the first step. All the inputs have one shape, and agree in that step.

        The commitment is that of the `expected` scenario, which also decides alone if there is no other,
        or if one of them cannot be run that way. `surcharges` has, for each market with a demand charge, what
        a scenario pays besides for each kW above the shared peak.
        """

        def relaxed(inputs: Inputs, units: tuple[float, float] | None = None) -> Relaxation:
            one = Relaxation.of(replace(inputs, extension=self._shared), units=units)
            one.cost[one.model.added[len(inputs.periods) :]] = np.divide(surcharges, one.money / one.kw)
            return one

        central = relaxed(expected)
        problems = [relaxed(one, (central.kw, central.money)) for one in scenarios]
        values = None
        if not problems or central.on.size or any(one.paid_both_ways.any() for one in problems):
            values = central.netted(_plan(central))
            problems = [_switched_like(one, values) for one in problems]
        if problems and (shared := self._together(problems, chances)) is not None:
            values = shared
        flows = central.flows(central.netted(_plan(central) if values is None else values))
        return {name: float(kw[0]) for name, kw in flows.items()}

    def _together(self, problems: Sequence[Relaxation], chances: Floats) -> Floats | None:
        """The first scenario's columns in the optimum of them all."""
        model, solver, key = problems[0].model, kept_solver(), (problems[0].model, len(problems))
        first = np.append([own[0] for own in model.columns.values()], model.added[: len(model.peaks)])
        copies = first + len(problems[0].cost) * np.arange(1, len(problems))[:, None]
        tied = np.stack(np.broadcast_arrays(first, copies), axis=-1).reshape(-1, 2)
        _load_together(solver, problems, chances, tied, [1.0, -1.0], self._bases.get(key))
        if (values := try_run(solver)) is None:
            return None
        self._bases[key] = solver.getBasis()
        return problems[0].tidied(values)


def _plan(problem: Relaxation) -> Floats:
    if (values := best(problem, Effort()).values) is None:
        raise SolverError("HiGHS found no schedule for the expected course")
    return values


def _switched_like(problem: Relaxation, plan: Floats) -> Relaxation:
    """The problem with a plan's commitment and, where running both ways would pay, its directions."""
    taking, giving = problem.pairs
    unused = np.where(plan[taking] > 0, giving, taking)
    return problem.decided(plan[problem.on], unused[problem.paid_both_ways])


class MarginalValues:
    """What one more kWh in each store saves, on average over scenarios that begin from the same energy.

    It is the dual of each store's first step, with the units' commitment relaxed. Only the mean of the
    scenarios' last energies is held to a target, so a slow store can average over all of them.
    """

    def __init__(self) -> None:
        self._bases: dict[tuple[Compiled, int], Any] = {}

    def __call__(self, courses: Sequence[Inputs], starts: Floats, ends: Floats) -> Floats:
        """Money per kWh. Like `starts` and `ends`, in kWh, it has a column for each store."""
        stores, count, solver = courses[0].hub.stores, len(courses), kept_solver()
        first = Relaxation.of(courses[0])
        rest = [Relaxation.of(one, units=(first.kw, first.money)) for one in courses[1:]]
        offsets, model = np.arange(count), first.model
        last = [model.columns[f"{name}_energy"][-1] + len(first.cost) * offsets for name in stores]
        rows: Columns = np.array(
            [model.dynamics[name][0] + len(first.numbers.row_lower) * offsets for name in stores], np.int32
        )
        targets = count * len(first.numbers.row_lower) + np.arange(len(stores), dtype=np.int32)
        basis = self._bases.get((model, count))
        _load_together(solver, [first, *rest], np.ones(count), last, np.full(count, 1 / count), basis)
        kept = np.array([[store.retention(first.inputs.dt)] for store in stores.values()])
        exact, values = [store.exact_end for store in stores.values()], list[Floats]()
        for start, end in zip(starts / first.kw, ends / first.kw, strict=True):
            carried = np.broadcast_to(kept * start[:, None], rows.shape).ravel()
            lower, upper = np.append(carried, end), np.append(carried, np.where(exact, end, np.inf))
            for row, low, high in zip(np.append(rows, targets), lower, upper, strict=True):
                check(solver.changeRowBounds(row, low, high), "set a store's energy")
            run(solver)
            if not values:
                self._bases[model, count] = solver.getBasis()
            values.append(-(kept * np.array(solver.getSolution().row_dual)[rows]).mean(axis=1))
        return np.asarray(np.array(values) * first.money / first.kw)


def prices_at_rest(inputs: Inputs, stress: float) -> dict[str, Floats]:
    """By store and step, what one more kWh of its carrier costs with idle stores and no demand charge.

    The loads are higher by the share `stress`, and the sources that follow the weather lower. A price is NaN
    where load goes unserved, and a little above 0 where the carrier is free.
    """
    empty = dict.fromkeys(inputs.hub.stores, 0.0)
    weather = {name: (1 - stress) * kw for name, kw in inputs.available.items() if name in inputs.hub.sources}
    one = Relaxation.of(
        replace(
            inputs,
            load={carrier: (1 + stress) * kw for carrier, kw in inputs.load.items()},
            available={**inputs.available, **weather},
            capacity={**inputs.capacity, **empty},
            energy_before=empty,
            closing=dict.fromkeys(empty, np.zeros(2)),
            demand_charge={name: 0 * charges for name, charges in inputs.demand_charge.items()},
        )
    )
    one = replace(one, cost=one.cost.clip(max=DEAREST))
    if (values := one.optimum()) is None:
        raise SolverError("HiGHS found no schedule for the plant at rest")
    duals = np.array(kept_solver().getSolution().row_dual).clip(USUAL_PRICE / 50) * one.money / one.kw
    short = values[[one.model.columns[f"unserved_{name}"] for name in inputs.shortfall_price]].any(axis=0)
    return {
        name: np.where(short, np.nan, duals[one.model.balances[store.carrier]] / inputs.dt)
        for name, store in inputs.hub.stores.items()
    }
