"""What a planning policy adds to the objective: soft floors, terminal values, and interruptions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ies_gym.data import Case, Floats, Horizon, InputError
from ies_gym.data.errors import check_choice

from .model import Inputs
from .problem import Problem, Start

FLOOR_PRICE_SHARE = 0.1
"""A kWh below a floor costs this share of the highest price of slack, which is twice the dearest kWh."""

StoreValues = Mapping[str, ArrayLike]
"""By store, money per kWh, or points (kWh, money) of a concave curve whose ends run straight on."""
PeakValues = Mapping[str, tuple[Floats, Floats]]
"""By demand charge, rising peaks in kW, and the share of the charge that a kW costs just below each."""


class Interruption(NamedTuple):
    """An event that may void the rest of a plan, such as an outage.

    Attributes:
        chances: for each step that is solved, the chance that the event follows it.
        values: the value of stored energy once the event has come.
    """

    chances: Floats
    values: StoreValues


class Continuation(NamedTuple):
    """Where a plan ends, and what its policy expects of the time that it does not cover.

    Attributes:
        last_step: counted from 1. By default the plan runs to the end of its horizon.
    """

    last_step: int | None = None
    peak_values: PeakValues | None = None
    interruptions: Sequence[Interruption] = ()


def guided(
    case: Case,
    day: Horizon,
    start: Start = None,
    steps_after: int = 0,
    worth: StoreValues | None = None,
    charge_shares: Mapping[str, float] | None = None,
    continuation: Continuation | None = None,
) -> Problem:
    """The problem that these arguments of `solve` state."""
    last_step, peak_values, interruptions = continuation or Continuation()
    problem = Problem.of(case, day, start, steps_after, last_step)
    inputs = problem.inputs
    inputs = _with_terminal_value(inputs, worth) if worth else inputs
    inputs = _with_charge_shares(inputs, charge_shares) if charge_shares else inputs
    inputs = _with_peak_values(inputs, peak_values) if peak_values else inputs
    inputs = _with_interruptions(inputs, interruptions) if interruptions else inputs
    return replace(problem, inputs=inputs)


def with_floors(inputs: Inputs, floors: Mapping[str, ArrayLike]) -> Inputs:
    """Each floor is a number, or has one for each step that is solved, or for each of the whole horizon."""
    steps = inputs.steps
    for name, given in floors.items():
        store = inputs.hub.stores[check_choice("store in floors,", name, list(inputs.hub.stores))]
        kwh = _numbers(f"floors: {name}", given)
        if kwh.shape not in ((), (len(steps),), (steps[-1],)):
            raise InputError(f"floors: {name} must be a number, or {len(steps)} numbers, one for each step")
        coming = kwh[-len(steps) :] if kwh.ndim else kwh
        highest = inputs.excess_price.get(store.carrier, inputs.shortfall_price[store.carrier])
        inputs = _with_floor(
            inputs, name, coming.clip(0, store.soc_max * store.capacity), FLOOR_PRICE_SHARE * highest
        )
    return inputs


def _with_floor(inputs: Inputs, store: str, kwh: ArrayLike, price: ArrayLike) -> Inputs:
    """One more floor under a store, and the price of a kWh below it."""

    def extended(held: Mapping[str, Floats], new: ArrayLike) -> dict[str, Floats]:
        return {**held, store: np.append(held.get(store, ()), np.broadcast_to(new, len(inputs.steps)))}

    return replace(inputs, floor=extended(inputs.floor, kwh), floor_price=extended(inputs.floor_price, price))


def _concave(inputs: Inputs, name: str, given: ArrayLike) -> tuple[Floats, Floats]:
    """A store's value as the kWh at which its slope changes, and its slopes from empty up."""
    store = inputs.hub.stores[check_choice("store in worth,", name, list(inputs.hub.stores))]
    points = _numbers(f"worth: {name}", given)
    if not points.ndim:
        return np.zeros(0), points[None]
    if points.shape[1:] != (2,) or len(points) < 2 or (np.diff(points[:, 0]) <= 0).any():
        raise InputError(f"worth: {name} must be a number, or two or more (kWh, money) with rising kWh")
    slopes = np.diff(points[:, 1]) / np.diff(points[:, 0])
    if (np.diff(slopes) > 1e-9 * abs(slopes).max()).any():
        raise InputError(f"worth: {name} must be concave, so that no kWh is worth more than the last")
    return points[1:-1, 0].clip(0, store.capacity), slopes


def _with_terminal_value(inputs: Inputs, values: StoreValues) -> Inputs:
    slices, prices = {}, {}
    for name, given in values.items():
        kinks, prices[name] = _concave(inputs, name, given)
        slices[name] = np.diff([0.0, *kinks, inputs.hub.stores[name].capacity])
    return replace(inputs, terminal_kwh=slices, terminal_price=prices)


def _with_charge_shares(inputs: Inputs, shares: Mapping[str, float]) -> Inputs:
    """Count only a share of each market's demand charge in the last billing period of the horizon."""
    charges = dict(inputs.demand_charge)
    for name, given in shares.items():
        check_choice("market with a demand charge in charge_shares,", name, list(charges))
        if (share := _numbers(f"charge_shares: {name}", given)).ndim or not 0 <= share <= 1:
            raise InputError(f"charge_shares: {name} must be a number from 0 to 1")
        charges[name] = np.append(charges[name][:-1], share * charges[name][-1])
    return replace(inputs, demand_charge=charges)


def _with_peak_values(inputs: Inputs, curves: PeakValues) -> Inputs:
    """Price the last billing period's peaks by these curves, and at the full charge above a curve's end."""
    slices, prices = {}, {}
    for name, (levels, shares) in curves.items():
        paid = inputs.peak_before[name] if len(inputs.periods[name]) == 1 else 0.0
        most = max(levels[-1], paid, inputs.highest_peak(name))
        slices[name] = np.diff(np.append(levels, most).clip(min=paid), prepend=paid)
        prices[name] = inputs.demand_charge[name][-1] * np.append(shares, 1.0)
    return replace(_with_charge_shares(inputs, dict.fromkeys(curves, 0.0)), rise_kw=slices, rise_price=prices)


def _with_interruptions(inputs: Inputs, interruptions: Sequence[Interruption]) -> Inputs:
    """The expected cost, where a step counts only if no interruption has come before it.

    Starts and peaks belong to no one step, so the weights are scaled to a mean of 1.
    """
    survival = np.cumprod(np.append(1.0, 1 - sum(one.chances for one in interruptions)))
    survival /= survival[:-1].mean()
    held: dict[str, Floats] = {}
    for chances, values in interruptions:
        weights = survival[:-1] * chances
        for name, given in values.items():
            # A concave curve is its last slope, less a price for each kWh below each of its kinks.
            kinks, slopes = _concave(inputs, name, given)
            held[name] = held.get(name, 0.0) + slopes[-1] * weights
            for kwh, drop in zip(kinks, slopes[:-1] - slopes[1:], strict=True):
                if drop > 1e-6 * abs(slopes).max():
                    inputs = _with_floor(inputs, name, kwh, drop * weights)
    at_end = {name: survival[-1] * prices for name, prices in inputs.terminal_price.items()}
    return replace(inputs, step_weights=survival[:-1], holding_value=held, terminal_price=at_end)


def _numbers(what: str, given: ArrayLike) -> Floats:
    try:
        numbers = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if not np.isfinite(numbers).all():
        raise InputError(f"{what} must hold finite numbers")
    return numbers
