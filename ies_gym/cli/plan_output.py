"""What `ies-gym plan` prints: a table with remarks, or JSON."""

import math
from collections.abc import Iterator
from typing import Any

from ies_gym import ENV_ID
from ies_gym.planning import CapacityPlan, Evaluation, GaPsoSettings
from ies_gym.planning.candidates import how_to_widen

from .common import print_table, say

_COSTS = ("investment", "operating", "total")


def _figures(evaluation: Evaluation) -> dict[str, Any]:
    names = (*_COSTS, "shortfall_kwh", "unservable_kwh", "worst_day")
    return {"capacities": dict(evaluation.capacities)} | {name: getattr(evaluation, name) for name in names}


def plan_fields(found: CapacityPlan, settings: GaPsoSettings) -> dict[str, Any]:
    """The plan's keys in the JSON."""
    days = [{"day": day, "weight": weight} for day, weight in found.days.items()]
    search = found.search
    best = found.optimum
    return _figures(found.result) | {
        "currency": found.case.currency,
        "settings": found.settings,
        "partial": found.partial,
        "optimum": best and _figures(best) | {"bound": best.bound, "unproven": best.unproven},
        "bound": best and best.bound,
        "gap_percent": found.gap_percent,
        "representative": {
            "total": (found.estimate or found.result).total,
            "bound": found.days_bound,
            "days": days,
        }
        if found.representative
        else None,
        "search": search
        and {
            "settings": settings.model_dump(),
            "evaluations": search.evaluations,
            "history": [{"total": one.total, "unservable_kwh": one.unservable_kwh} for one in search.history],
        },
    }


def print_plan(found: CapacityPlan, title: str, policy: str, notes: list[str]) -> None:
    """Print the plan beside the optimum, how it was found, and how good it is."""
    case, result, best = found.case, found.result, found.optimum
    columns = {"plan": result}
    if best is not None and (best.capacities, best.total) != (result.capacities, result.total):
        columns["best known" if best.unproven else "optimum"] = best
    shown = columns.values()
    bounds, stores = case.plant.size_bounds(), case.as_hub().plant.stores
    rows = [
        [f"{name} ({'kWh' if name in stores else 'kW'})"]
        + ([*map(_number, bounds[name])] if name in bounds else ["fixed", "fixed"])
        + [_number(one.capacities[name]) for one in shown]
        for name in case.plant.sizes()
    ]
    rows += [
        [f"{name} ({case.currency})", "", "", *(_number(getattr(one, name)) for one in shown)]
        for name in _COSTS
    ]
    rows.append(["shortfall (kWh)", "", "", *(_number(one.shortfall_kwh) for one in shown)])
    print_table("Partial: " * found.partial + title, ["", "lower", "upper", *columns], rows)
    for remark in (*_how_found(found, policy), *_how_good(found, len(columns) > 1), *_unserved(found)):
        say(remark)
    for note in notes:
        say(f"note: {note}")
    if case.provenance:
        say(case.provenance)


def _number(value: float) -> str:
    """Two decimals, or as many as give a small plant's figures three digits."""
    decimals = 2 - math.floor(math.log10(abs(value))) if 1e-6 <= abs(value) < 1 else 2
    return f"{value:z.{decimals}f}"


def _how_found(found: CapacityPlan, policy: str) -> Iterator[str]:
    settings = found.settings
    if found.partial:
        yield "Interrupted: this partial plan is the best found so far, and does not replace --out."
    if settings["env_id"] != ENV_ID:
        episodes = f"{settings['days']}-day episodes of {settings['step_minutes']}-minute steps"
        yield f"{settings['env_id']}, in {episodes}. Costs are per day."
    if policy != "oracle":
        yield "The policy ran with actions {actions}, safety {safety} and reserve {reserve:g}.".format(
            **settings
        )
    if found.search is not None:
        yield f"GA-PSO evaluated {found.search.evaluations} plants."
    if found.representative:
        total, which = (found.estimate or found.result).total, "all the" if found.estimate else "these"
        yield (
            f"Sized on {len(found.days) * settings['days']} representative days, which put the total at "
            f"{_number(total)}. The table's costs are those of {which} days."
        )


def _how_good(found: CapacityPlan, compared: bool) -> Iterator[str]:
    best, gap, money = found.optimum, found.gap_percent, found.case.currency
    if found.days_bound is not None:
        days = "the representative days" if found.representative else "all the days"
        yield f"Bound on {days}: no plant costs less than {_number(found.days_bound)} {money}."
    if best is not None and best.unproven:
        above = "" if gap is None else f", and the plan is at most {gap:z.4f}% above it"
        yield f"The optimum is unproven. Its bound is {_number(best.bound)} {money}{above}."
    elif gap is not None and compared:
        yield f"Gap to the exact optimum: {gap:z.4f}%."
    elif best is not None and not compared:
        yield f"The plan is optimal: it attains the bound of {_number(best.bound)} {money}."
    if found.result.unproven and best is None and found.days_bound is None:
        less = _number(found.result.unproven)
        yield f"The plan's days are not all solved to proof, and could cost {less} less."


def _unserved(found: CapacityPlan) -> Iterator[str]:
    result, best = found.result, found.optimum
    if best is not None and best.unservable_kwh:
        serves = "was found that serves" if best.unproven else "serves"
        yield f"No plant within the bounds {serves} every day; {how_to_widen(found.case)}."
    elif result.unservable_kwh:
        remedy = "--method milp, or more " + ("--representative-days" if found.estimate else "--iterations")
        kwh = _number(result.unservable_kwh)
        yield f"This plant cannot serve {kwh} kWh, most on day {result.worst_day}."
        yield f"Try {remedy}."
