"""A plan's HTML report: its sizes, business case, costs by kind, emissions and a typical week."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from ies_gym import __version__
from ies_gym.data import HOURS, Floats, Horizon
from ies_gym.data.files import PathLike
from ies_gym.data.hub.primitives import lower
from ies_gym.data.steps import steps_per_day
from ies_gym.drawing import charts
from ies_gym.drawing.page import inline_image, write_page
from ies_gym.oracle import audit

from . import summary
from .business import DAYS_A_YEAR, discounted
from .problem import Evaluation, Operation
from .summary import Table, number

if TYPE_CHECKING:
    from .plans import CapacityPlan

WEEK = 7
_GAIN_COLOUR, _LOSS_COLOUR = "#56b4e9", "#d55e00"


def write_report(path: PathLike, found: "CapacityPlan") -> Path:
    """Write the page. A partial plan may lack the parts that need its schedules or its business case."""
    operation, business, table = found.result.operation, found.business_case, summary.business_table(found)
    shown = {name: one for name, one in summary.plants(found).items() if name in ("today", "plan")}
    per_year = DAYS_A_YEAR / sum(found.days.values())
    figures = {
        "cash_flow": _cash_flow_figure(
            np.array(business.cash_flow), business.discount_rate, found.case.currency
        )
        if table and business and business.cash_flow
        else None,
        "week": operation and _week_figure(operation),
        "stores": operation and _stores_figure(operation),
    }
    write_page(
        path,
        Path(__file__).with_name("report.html.jinja"),
        plan=found,
        version=__version__,
        sizes=summary.size_table(found),
        remarks=summary.remarks(found),
        business=table,
        business_remarks=list(summary.business_remarks(found)),
        costs=operation and _cost_table(shown, per_year, found.case.currency),
        emissions=_emission_table(shown, per_year) if lower(found.case.hub).states_emissions else None,
        **{name: figure and inline_image(figure) for name, figure in figures.items()},
    )
    return Path(path)


def yearly_costs(plant: Evaluation, per_year: float) -> dict[str, float]:
    """A plant's operating cost by kind and part, from the audit of its schedules, and its investment."""
    assert plant.operation is not None
    case, scenarios, outcomes = plant.operation
    costs, shortfall = defaultdict[str, float](float), 0.0
    for scenario, outcome in zip(scenarios, outcomes, strict=True):
        books, weight = audit(case, scenario.realized, outcome.schedule), per_year * scenario.weight
        for kind, parts in books.costs.items():
            for part, cost in parts.items():
                costs[f"{kind.replace('_', ' ')}: {part}"] += weight * cost
        shortfall += weight * books.penalty * bool(plant.shortfall_kwh)
    return dict(sorted(costs.items())) | {
        "shortfall": shortfall,
        "investment": DAYS_A_YEAR * plant.investment,
    }


def _comparison(title: str, plants: Mapping[str, object], rows: Mapping[str, list[float]]) -> Table:
    """Rows of a figure for each plant. With two plants, the change follows."""
    change = len(plants) > 1
    cells = [
        [label, *map(number, [*row, row[-1] - row[0]][: len(row) + change])] for label, row in rows.items()
    ]
    return Table(title, ["", *plants, *["change"] * change], cells)


def _cost_table(plants: Mapping[str, Evaluation], per_year: float, currency: str) -> Table:
    costs = [yearly_costs(plant, per_year) for plant in plants.values()]
    rows = {kind: [one.get(kind, 0.0) for one in costs] for each in costs for kind in each}
    noise = 1e-9 * max(abs(cost) for row in rows.values() for cost in row)
    rows = {kind: row for kind, row in rows.items() if max(map(abs, row)) > noise}
    rows["total"] = [sum(one.values()) for one in costs]
    return _comparison(f"Cost by kind, in {currency} a year", plants, rows)


def _emission_table(plants: Mapping[str, Evaluation], per_year: float) -> Table:
    kg = [per_year * plant.emissions_kg for plant in plants.values()]
    return _comparison("Emissions", plants, {"kg of CO2 a year": kg})


def _cash_flow_figure(cash_flow: Floats, rate: float, currency: str) -> Figure:
    figure = Figure(figsize=(13, 3.8), layout="constrained")
    ax, years = figure.subplots(), np.arange(len(cash_flow))
    ax.bar(years, cash_flow, color=[_LOSS_COLOUR if amount < 0 else _GAIN_COLOUR for amount in cash_flow])
    ax.plot(years, cash_flow.cumsum(), color="#8a8f98", ls="--", label="running sum")
    ax.plot(years, discounted(cash_flow, rate).cumsum(), color="black", label="discounted running sum")
    ax.axhline(0, color="black", lw=0.5)
    ax.set(xlabel="year", ylabel=charts.plain(f"cash flow ({currency})"), xlim=(-0.6, years[-1] + 0.6))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.12g}"))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    return figure


def typical_week(operation: Operation) -> list[tuple[int, int]]:
    """The seven days in a row whose series lie nearest to their means, as pairs of scenario and day in it.

    They lie within one episode, or else are whole episodes. Without such a week, they are the first days.
    """
    scenarios = operation.scenarios
    per_day = steps_per_day(scenarios[0].realized.step_minutes)
    length = scenarios[0].realized.steps // per_day
    drawn = {one.number: index for index, one in enumerate(scenarios)}  # one draw of each episode
    days = {first + day: (index, day) for first, index in sorted(drawn.items()) for day in range(length)}
    held = [scenarios[index].realized.held() for _, index in sorted(drawn.items())]
    series = [
        np.concatenate([one[name] for one in held]).reshape(-1, per_day).mean(axis=1) for name in held[0]
    ]
    scores = np.array([(one - one.mean()) / one.std() for one in series if np.ptp(one)]).reshape(
        -1, len(days)
    )
    numbers, count = list(days), min(WEEK, len(days))
    starts = [
        at
        for at, first in enumerate(numbers[: len(days) - count + 1])
        if numbers[at + count - 1] == first + count - 1 and days[first][1] <= max(length - count, 0)
    ]
    best = min(starts, key=lambda at: (scores[:, at : at + count].mean(axis=1) ** 2).sum(), default=0)
    return [days[day] for day in numbers[best : best + count]]


def _week_figure(operation: Operation) -> Figure:
    week, (case, scenarios, outcomes) = typical_week(operation), operation
    # A chart opens each store at its `soc_start`, so within an episode it begins a day early, out of sight.
    hidden = min(week[0][1], 1)
    episodes: dict[int, tuple[Horizon, Mapping[str, Floats]]] = {}
    for index in dict.fromkeys(index for index, _ in week):
        days, horizon = [day for own, day in week if own == index], scenarios[index].realized
        per_day = steps_per_day(horizon.step_minutes)
        steps = slice((days[0] - hidden) * per_day, (days[-1] + 1) * per_day)
        columns = {name: values[steps] for name, values in horizon.held().items()}
        episodes[scenarios[index].number + days[0] - hidden] = (
            horizon.with_columns(columns, steps.stop - steps.start),
            {name: kw[steps] for name, kw in outcomes[index].schedule.items()},
        )
    figure = charts.schedule_figure("", case, episodes)
    figure.axes[0].set_xlim(left=hidden * HOURS + 0.5)
    figure.set_figwidth(13)
    return figure


def _stores_figure(operation: Operation) -> Figure | None:
    """Each store's state of charge in the first episode, if that is longer than the week that is drawn."""
    case, scenarios, outcomes = operation
    flows = charts.flows_of(case.plant, scenarios[0].realized, outcomes[0].schedule)
    stores = {name: store for name, store in flows.stores.items() if store.capacity}
    if flows.hours <= WEEK * HOURS or not stores:
        return None
    figure = Figure(figsize=(13, 0.6 + 1.5 * len(stores)), layout="constrained")
    days = scenarios[0].number + np.arange(round(flows.hours / HOURS))
    axes = figure.subplots(len(stores), sharex=True, squeeze=False).flat
    for ax, (name, store) in zip(axes, stores.items(), strict=True):
        soc, colour = 100 * store.after.reshape(len(days), -1) / store.capacity, flows.colours[name]
        ax.fill_between(days, soc.min(axis=1), soc.max(axis=1), color=colour, alpha=0.35, lw=0)
        ax.plot(days, soc.mean(axis=1), color=colour)
        ax.set(xlim=(days[0], days[-1]), ylim=(0, 102), ylabel="stored (%)")
        ax.set_title(charts.plain(name), loc="left", size="medium")
        ax.spines[["top", "right"]].set_visible(False)
    ax.set_xlabel("day")
    return figure
