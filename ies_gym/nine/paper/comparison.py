"""Tables 2, 4, 5 and 6 computed for a case, beside the paper's."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ies_gym.data import Case, Floats, InputError, load_case
from ies_gym.oracle.sizing import optimal_capacities
from ies_gym.oracle.solver import solve

from ..plant import DEVICES
from . import published
from .settlement import settle

TITLES = {
    2: "optimal capacities (kW or kWh) and the objective (2) (CNY)",
    4: "forecast errors (kW; MAPE in percent)",
    5: "energy by day (kWh)",
    6: "operating cost by day (CNY)",
}

_Figures = Iterator[tuple[str, float, float]]


class Row(NamedTuple):
    """One figure. A `calibration_target` is one that the case's profiles were fitted to."""

    table: int
    quantity: str
    ours: float
    paper: float
    calibration_target: bool

    @property
    def deviation_percent(self) -> float:
        return 100 * (self.ours / self.paper - 1)


def error_statistics(forecast: Floats, actual: Floats) -> published.ErrorStatistics:
    """Table 4's three measures of one load's forecast. Hours without load do not enter the percentage."""
    error, loaded = abs(actual - forecast), actual > 0
    percent = 100 * (error[loaded] / actual[loaded]).mean() if loaded.any() else 0.0
    return published.ErrorStatistics(float(error.mean()), float(np.sqrt((error**2).mean())), float(percent))


def compare(case: Case) -> list[Row]:
    """Table 2 comes from the planning MILP; Tables 5 and 6 from dispatch at the case's own capacities."""
    if len(case) != len(published.SEASONS) or case.profiles.actual is None:
        actual = "no actual loads" if case.profiles.actual is None else "actual loads"
        raise InputError(
            f"the paper's tables need four days with actual loads, and case {case.name!r} has {len(case)} "
            f"with {actual}; use paper, paper-printed, or a case built on one of them"
        )
    fitted = np.array_equal(case.profiles.forecast, load_case("paper").profiles.forecast)
    # The one figure that needs no hourly data.
    investment = case.plant.with_capacities(published.CAPACITIES).investment
    rows = [Row(2, "published plant, investment", investment, published.INVESTMENT, False)]
    for table, figures in ((2, _plan), (4, _errors), (5, _energies), (6, _costs)):
        rows += [Row(table, name, float(ours), float(theirs), fitted) for name, ours, theirs in figures(case)]
    return rows


def _plan(case: Case) -> _Figures:
    days = [case.day(number) for number in case.days()]
    planned = case.with_capacities(optimal_capacities(case, days, [1.0] * len(days)))
    for device in DEVICES:
        yield device, planned.plant.capacities[device], published.CAPACITIES[device]
    investment, operating = planned.plant.investment, sum(solve(planned, day).total for day in days)
    yield "investment", investment, published.INVESTMENT
    yield "operating", operating, published.OPERATING
    yield "total", investment + operating, published.TOTAL


def _errors(case: Case) -> _Figures:
    forecast, actual = case.profiles.forecast, case.profiles.series("actual")
    for column, (carrier, theirs) in enumerate(published.FORECAST_ERRORS.items()):
        ours = error_statistics(forecast[..., column], actual[..., column])
        yield from zip((f"{carrier} {name.upper()}" for name in theirs._fields), ours, theirs, strict=True)


def _energies(case: Case) -> _Figures:
    for number, theirs in enumerate(published.ENERGIES, 1):
        day, schedule = case.day(number), solve(case, number, loads="forecast").schedule
        for name, kwh in theirs._asdict().items():
            hourly = schedule[name] if name in schedule else day[f"{name}_kw"]
            yield f"day {number} {name}", hourly.sum(), kwh


def _costs(case: Case) -> _Figures:
    for stage, run, table, total in (
        ("day-ahead", solve, published.DAY_AHEAD_COSTS, published.OPERATING),
        ("ex-post", settle, published.EX_POST_COSTS, published.EX_POST),
    ):
        days = [run(case, number) for number in case.days()]
        for number, (ours, theirs) in enumerate(zip(days, table, strict=True), 1):
            for name, cost in theirs._asdict().items():
                yield f"day {number} {stage} {name}", getattr(ours, name), cost
        yield f"all days {stage} total", sum(day.total for day in days), total
