"""Whether a plan pays: its added capital, saving, payback and net present value against today's plant."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ies_gym.data import Floats, Hub, InputError
from ies_gym.oracle.solution import amount

from .problem import Evaluation, PlanningProblem

DAYS_A_YEAR = 365
_ROUNDING = 1e-9


@dataclass(frozen=True)
class BusinessCase:
    """A planned plant against the case's own capacities, on the same days and under the same dispatcher.

    Money is in the case's currency. Where either plant cannot serve the loads, there is no saving to give:
    `reason` then says so, and every figure but `added_capital` is None.

    Attributes:
        added_capital: what the added capacity costs to build. A part that shrinks earns no refund.
        yearly_saving: the fall in operating cost over 365 days.
        payback_years: `added_capital / yearly_saving`, without interest or replacements. It is None if
            nothing is saved.
        npv: the net present value of `cash_flow` at `discount_rate`.
        cash_flow: the added capital now, and then each year's saving less its replacements, at the year's
            end. Nothing is replaced as the project ends, and nothing has a salvage value.
        today: the evaluation of the case's own plant.
        notes: what the figures rest on.
    """

    added_capital: float
    project_years: int
    discount_rate: float
    yearly_saving: float | None = None
    payback_years: float | None = None
    npv: float | None = None
    yearly_emissions_saved_kg: float | None = None
    cash_flow: tuple[float, ...] | None = None
    today: Evaluation | None = None
    reason: str | None = None
    notes: tuple[str, ...] = ()


def business_case(problem: PlanningProblem, planned: Evaluation) -> BusinessCase:
    """Run the problem's own plant as the planned one was run, and compare the two."""
    hub, years, sizes = problem.case.hub, problem.case.project_years, dict(planned.capacities)
    capital = {
        name: (part.capital_cost or 0.0) * (sizes[name] - part.capacity)
        for name, part in hub.sized_parts().items()
        if name in problem.names and not math.isclose(sizes[name], part.capacity, rel_tol=_ROUNDING)
    }
    added = sum((max(cost, 0.0) for cost in capital.values()), 0.0)
    terms = added, years, hub.discount_rate
    try:
        today = _own_plant(problem, planned)
    except InputError as error:
        return BusinessCase(*terms, reason=f"the case's own plant cannot be run: {error}")
    for plant, which in ((today, "the case's own plant"), (planned, "the planned plant")):
        if plant.unservable_kwh:
            short = f"it leaves {plant.unservable_kwh:.6g} kWh unserved or dumped"
            return BusinessCase(*terms, today=today, reason=f"{which} cannot serve the loads: {short}")
    per_year = DAYS_A_YEAR / problem.total_weight
    same = math.isclose(today.operating, planned.operating, rel_tol=_ROUNDING)
    saving = 0.0 if same else per_year * (today.operating - planned.operating)
    cash_flow = np.append(0.0 - added, saving - _replacements(hub, capital, years))
    payback = added / saving if saving > 0 else None
    return BusinessCase(
        *terms,
        yearly_saving=saving,
        payback_years=payback,
        npv=float(discounted(cash_flow, hub.discount_rate).sum()),
        yearly_emissions_saved_kg=per_year * (today.emissions_kg - planned.emissions_kg),
        cash_flow=tuple(cash_flow.tolist()),
        today=today,
        notes=tuple(_notes(problem, capital, payback, today, planned)),
    )


def discounted(cash_flow: Floats, rate: float) -> Floats:
    """The present value of each year's amount, from year 0."""
    return np.asarray(cash_flow / (1 + rate) ** np.arange(len(cash_flow)))


def _own_plant(problem: PlanningProblem, planned: Evaluation) -> Evaluation:
    """Today's plant. Its cyclic stores open at their own `soc_start` or the plan's, whichever is better."""
    own, stores = problem.case.plant.sizes(), problem.case.hub.stores
    if own == dict(planned.capacities):
        return planned
    built = {name: soc for name, soc in planned.soc_start.items() if stores[name].capacity}
    openings = [{}, built] if built else [{}]
    return min((problem.operate(own, soc_start) for soc_start in openings), key=lambda one: one.rank)


def _replacements(hub: Hub, capital: Mapping[str, float], years: int) -> Floats:
    """What the plan pays more than today's plant in each of the years, to replace the parts that wear out."""
    ends = np.append(np.arange(years) + _ROUNDING, years - _ROUNDING)
    paid, parts = np.zeros(years), hub.sized_parts()
    for name, cost in capital.items():
        paid += cost * np.diff(ends // (parts[name].lifetime or np.inf))
    return paid


def _notes(
    problem: PlanningProblem,
    capital: Mapping[str, float],
    payback: float | None,
    today: Evaluation,
    planned: Evaluation,
) -> Iterator[str]:
    parts, money = problem.case.hub.sized_parts(), problem.case.currency
    if not capital:
        return
    if (days := len(problem.days) * problem.episode_days) < DAYS_A_YEAR - 1:
        yield f"A year's figures are scaled from {days} day{'s' * (days > 1)}."
    if not math.isclose(weight := problem.total_weight, 1, rel_tol=1e-6):
        yield f"The days' weights sum to {weight:g}. The plan follows that sum, and the saving does not."
    if smaller := [name for name, cost in capital.items() if cost < 0]:
        yield f"The plan has less of {', '.join(smaller)} than today. That saves only on replacements."
    grown = (name for name, cost in capital.items() if cost > 0)
    if payback and (worn := [name for name in grown if (parts[name].lifetime or np.inf) < payback]):
        yield f"The payback leaves out that {', '.join(worn)} must be replaced before then."
    if today.shortfall_kwh or planned.shortfall_kwh:
        yield "The saving counts the shortfall of each plant at its price."
    if doubt := DAYS_A_YEAR / problem.total_weight * max(today.unproven, planned.unproven):
        yield f"Some solves stopped early, so the yearly saving is accurate to {amount(doubt)} {money}."
