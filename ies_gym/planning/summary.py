"""A plan in tables and sentences, which the command prints and the report shows."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from ies_gym import ENV_ID
from ies_gym.data.hub.primitives import lower

from .problem import Evaluation, how_to_widen

if TYPE_CHECKING:
    from .plans import CapacityPlan


class Table(NamedTuple):
    """A table of text. The first column holds the rows' labels."""

    title: str
    header: list[str]
    rows: list[list[str]]


def plants(found: "CapacityPlan") -> dict[str, Evaluation]:
    """By column heading: today's plant, the plan and the optimum. One that equals the plan is left out."""
    best, limited = found.optimum, found.limits or (found.optimum and found.optimum.unproven)
    columns = {
        "today": found.business_case and found.business_case.today,
        "plan": found.result,
        "best known" if limited else "optimum": best,
    }
    return {name: one for name, one in columns.items() if one and (name == "plan" or _differs(found, one))}


def _differs(found: "CapacityPlan", other: Evaluation) -> bool:
    return (other.capacities, other.total) != (found.result.capacities, found.result.total)


def size_table(found: "CapacityPlan") -> Table:
    """The capacities within their bounds, and the costs of (2)."""
    case, columns = found.case, plants(found)
    bounds, stores, shown = case.plant.size_bounds(), case.hub.stores, columns.values()
    rows = [
        [f"{name} ({'kWh' if name in stores else 'kW'})"]
        + ([*map(number, bounds[name])] if name in bounds else ["fixed", "fixed"])
        + [number(one.capacities[name]) for one in shown]
        for name in case.plant.sizes()
    ]
    for name in (name for name in found.result.soc_start if found.result.capacities[name]):
        opening = (one.soc_start.get(name) if one.capacities[name] else None for one in shown)
        rows.append(
            [f"{name} (soc_start)", "", "", *("" if soc is None else f"{soc:.3f}" for soc in opening)]
        )
    figures = {f"{name} ({case.currency})": name for name in ("investment", "operating", "total")}
    figures |= {"emissions (kg)": "emissions_kg"} if lower(case.hub).states_emissions else {}
    figures |= {"shortfall (kWh)": "shortfall_kwh"}
    rows += [
        [label, "", "", *(number(getattr(one, name)) for one in shown)] for label, name in figures.items()
    ]
    name = case.name.removesuffix("-plan")
    title = f"{name}, {found.loads} loads: sized by {found.method}, run by {found.policy}"
    return Table("Partial: " * found.partial + title, ["", "lower", "upper", *columns], rows)


def business_table(found: "CapacityPlan") -> Table | None:
    """The figures of the business case, unless the plan changes nothing."""
    business, money = found.business_case, found.case.currency
    if business is None or ("today" not in plants(found) and business.today):
        return None
    rows = [[f"added capital ({money})", number(business.added_capital)]]
    if business.yearly_saving is not None and business.npv is not None:
        payback = business.payback_years
        rows += [
            [f"yearly saving ({money})", number(business.yearly_saving)],
            ["payback (years)", "never" if payback is None else f"{payback:.2f}"],
            [f"net present value ({money})", number(business.npv)],
        ]
        if lower(found.case.hub).states_emissions:
            rows.append(["yearly emissions saved (kg)", number(business.yearly_emissions_saved_kg or 0.0)])
    terms = f"{business.project_years} years, discounted at {100 * business.discount_rate:g}%"
    return Table(f"Business case over {terms}", ["", "against today"], rows)


def business_remarks(found: "CapacityPlan") -> Iterator[str]:
    """What the business case rests on, or why there is none."""
    if (business := found.business_case) is not None:
        if business_table(found) is None:
            yield "The plan keeps the case's own capacities."
        elif business.reason:
            yield f"There is no saving to give, since {business.reason}."
        yield from business.notes


def remarks(found: "CapacityPlan") -> list[str]:
    """How the plan was found, how good it is, and what it cannot serve."""
    return [*_how_found(found), *_how_good(found), *_unserved(found)]


def number(value: float) -> str:
    """Two decimals, or as many as give a small plant's figures three digits."""
    decimals = 2 - math.floor(math.log10(abs(value))) if 1e-6 <= abs(value) < 1 else 2
    return f"{value:z.{decimals}f}"


def _how_found(found: "CapacityPlan") -> Iterator[str]:
    settings = found.settings
    if found.partial:
        yield "Interrupted: this partial plan is the best found so far, and does not replace --out."
    if settings["env_id"] != ENV_ID:
        episodes = f"{settings['days']}-day episodes of {settings['step_minutes']}-minute steps"
        yield f"{settings['env_id']}, in {episodes}. Costs are per day."
    if found.policy != "oracle":
        yield "The policy ran with actions {actions}, safety {safety} and reserve {reserve:g}.".format(
            **settings
        )
    if found.search is not None:
        yield f"GA-PSO evaluated {found.search.evaluations} plants."
    if found.representative:
        total, which = (found.estimate or found.result).total, "all the" if found.estimate else "these"
        yield (
            f"Sized on {len(found.days) * settings['days']} representative days, which put the total at "
            f"{number(total)}. The table's costs are those of {which} days."
        )


def _how_good(found: "CapacityPlan") -> Iterator[str]:
    best, gap, money = found.optimum, found.gap_percent, found.case.currency
    if found.days_bound is not None:
        days = "the representative days" if found.representative else "all the days"
        yield f"Bound on {days}: no plant costs less than {number(found.days_bound)} {money}."
    if best is not None and best.unproven:
        above = "" if gap is None else f", and the plan is at most {gap:z.4f}% above it"
        yield f"The optimum is unproven. Its bound is {number(best.bound)} {money}{above}."
    elif best is not None and not _differs(found, best):
        scope = "" if found.settings["env_id"] == ENV_ID else " for these episodes"
        verdict = "The plan" if found.limits else f"The plan is optimal{scope}: it"
        yield f"{verdict} attains the bound of {number(best.bound)} {money}."
    elif gap is not None:
        yield f"Gap to the {'bound' if found.limits else 'exact optimum'}: {gap:z.4f}%."
    if found.limits and (best is not None or found.days_bound is not None):
        yield "A bound holds only for episodes of this length, which limit the plan as said above."
    if found.result.unproven and best is None and found.days_bound is None:
        less = number(found.result.unproven)
        yield f"The plan's days are not all solved to proof, and could cost {less} less."


def _unserved(found: "CapacityPlan") -> Iterator[str]:
    result, best = found.result, found.optimum
    if best is not None and best.unservable_kwh:
        serves = "was found that serves" if best.unproven else "serves"
        yield f"No plant within the bounds {serves} every day; {how_to_widen(found.case)}."
    elif result.unservable_kwh:
        remedy = "--method milp, or more " + ("--representative-days" if found.estimate else "--iterations")
        kwh = number(result.unservable_kwh)
        yield f"This plant cannot serve {kwh} kWh, most on day {result.worst_day}."
        yield f"Try {remedy}."
