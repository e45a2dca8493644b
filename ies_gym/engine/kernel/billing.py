"""Billing within the step: each market's periods, and the price of a purchase that would raise its peaks."""

from math import inf

import numpy as np

from ies_gym.data import Floats
from ies_gym.data.hub.billing import YEARS

from ..compile import compiled, shared
from .records import Plant, Record, value_of
from .simplex import LP

_MONTHS = np.arange(f"{YEARS[0] - 1}-01", f"{YEARS[-1] + 20}-01", dtype="datetime64[M]")
MONTH_STARTS = _MONTHS.astype("datetime64[D]").astype(np.int64)
"""In days since 1970. Compiled code has no calendar of its own."""


@shared
def _month(plant: Plant, step: int) -> tuple[int, int]:
    today = plant.date + step // plant.model.steps_per_day
    month = (today - MONTH_STARTS[0]) // 31
    while MONTH_STARTS[month + 1] <= today:
        month += 1
    first, days = MONTH_STARTS[month] - plant.date, MONTH_STARTS[month + 1] - MONTH_STARTS[month]
    return first * plant.model.steps_per_day, days * plant.model.steps_per_day


@compiled
def billing_period(plant: Plant, part: Record, step: int) -> tuple[int, int, int]:
    """A step's period: its first step and its end within the episode, and the steps of a whole one."""
    first, whole = (
        _month(plant, step) if part.monthly else (step - step % part.billing_steps, part.billing_steps)
    )
    return max(first, 0), min(first + whole, plant.model.steps), whole


@compiled
def charge_of(plant: Plant, index: int, step: int) -> float:
    """Money per unit of a peak in a step's billing period. One that is cut short pays its share."""
    first, end, whole = billing_period(plant, plant.parts[index], step)
    return float(plant.parts[index].demand_charge * (end - first) / whole)


@compiled
def fixed_charges(plant: Plant, step: int) -> float:
    """A step's share of all markets' fixed charges."""
    total = 0.0
    for market in plant.parts[plant.model.markets : plant.model.peaks]:
        if market.fixed_charge:
            total += market.fixed_charge / billing_period(plant, market, step)[2]
    return total


@compiled
def hold_peak(lp: LP, plant: Plant, index: int, values: Floats, target: float, charge: float) -> None:
    """Note that a peak costs `charge` for each unit above `target`. `price_peaks` must follow."""
    weight, column = value_of(plant.parts[index].peak_weight, values), lp.columns[index]
    column.bottom, column.price_chosen = target / weight if weight > 0 else inf, charge * weight


@shared
def price_peaks(lp: LP, plant: Plant) -> None:
    """Slice each market's purchase where it reaches each of its peaks. A slice pays the charges of all below.

    A slice's `price_up` is then what a kWh of it costs besides the market's own price.
    """
    columns = lp.columns
    for index in range(plant.model.markets, plant.model.peaks):
        market, first = columns[index], plant.parts[index].market
        market.highest = market.ceiling
        for own in range(first, first + plant.parts[index].peak_count):
            top, charges, bottom = market.ceiling, 0.0, columns[own].bottom
            for other in range(first, first + plant.parts[index].peak_count):
                if columns[other].bottom < bottom or (columns[other].bottom == bottom and other <= own):
                    charges += columns[other].price_chosen
                else:
                    top = min(top, columns[other].bottom)
            columns[own].highest, columns[own].price_up = max(top - bottom, 0.0), charges / plant.model.dt
            market.highest = min(market.highest, bottom)
