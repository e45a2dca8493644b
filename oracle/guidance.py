"""What a policy may ask beyond the least cost: floors, a worth at the end, and other prices of a peak."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ies_gym.data import Floats, InputError
from ies_gym.data.errors import check_choice

from .model import Inputs

FLOOR_PRICE_SHARE = 0.1
"""A kWh below a floor costs this share of the highest price of slack, which is twice the dearest kWh."""


def with_floors(inputs: Inputs, floors: Mapping[str, ArrayLike]) -> Inputs:
    """Each floor is a number, or has one for each step that is solved, or for each of the whole horizon."""
    levels, prices, steps = {}, {}, inputs.steps
    for name, given in floors.items():
        store = inputs.hub.stores[check_choice("store in floors,", name, list(inputs.hub.stores))]
        kwh = _numbers(f"floors: {name}", given)
        if kwh.shape not in ((), (len(steps),), (steps[-1],)):
            raise InputError(f"floors: {name} must be a number, or {len(steps)} numbers, one for each step")
        coming = kwh[-len(steps) :] if kwh.ndim else np.full(len(steps), kwh)
        levels[name] = coming.clip(0, store.soc_max * store.capacity)
        highest = inputs.excess_price.get(store.carrier, inputs.shortfall_price[store.carrier])
        prices[name] = FLOOR_PRICE_SHARE * highest
    return replace(inputs, floor=levels, floor_price=prices)


def with_worth(inputs: Inputs, worth: Mapping[str, ArrayLike]) -> Inputs:
    """Each worth is money per kWh, or points (kWh, money) of a concave curve, whose ends run straight on."""
    slices, prices = {}, {}
    for name, given in worth.items():
        store = inputs.hub.stores[check_choice("store in worth,", name, list(inputs.hub.stores))]
        points = _numbers(f"worth: {name}", given)
        points = points if points.ndim else np.array([[0.0, 0.0], [1.0, points]])
        if points.shape[1:] != (2,) or len(points) < 2 or (np.diff(points[:, 0]) <= 0).any():
            raise InputError(f"worth: {name} must be a number, or two or more (kWh, money) with rising kWh")
        prices[name] = slopes = np.diff(points[:, 1]) / np.diff(points[:, 0])
        if (np.diff(slopes) > 1e-9 * abs(slopes).max()).any():
            raise InputError(f"worth: {name} must be concave, so that no kWh is worth more than the last")
        slices[name] = np.diff([0.0, *points[1:-1, 0].clip(0, store.capacity), store.capacity])
    return replace(inputs, worth_kwh=slices, worth_price=prices)


def with_charge_shares(inputs: Inputs, shares: Mapping[str, float]) -> Inputs:
    """Count only a share of each market's demand charge in the last billing period of the horizon."""
    charges = dict(inputs.demand_charge)
    for name, given in shares.items():
        check_choice("market with a demand charge in charge_shares,", name, list(charges))
        if (share := _numbers(f"charge_shares: {name}", given)).ndim or not 0 <= share <= 1:
            raise InputError(f"charge_shares: {name} must be a number from 0 to 1")
        charges[name] = np.append(charges[name][:-1], share * charges[name][-1])
    return replace(inputs, demand_charge=charges)


def with_peak_curves(inputs: Inputs, curves: Mapping[str, tuple[Floats, Floats]]) -> Inputs:
    """Count a share of each market's last demand charge that grows with the peak.

    A curve has rising levels in kW, and for each the share to count below it. Above the last, all counts.
    """
    slices, prices = {}, {}
    for name, (levels, shares) in curves.items():
        paid = inputs.peak_before[name] if len(inputs.periods[name]) == 1 else 0.0
        most = max(levels[-1], paid, inputs.limit[name].max())
        slices[name] = np.diff(np.append(levels, most).clip(min=paid), prepend=paid)
        prices[name] = inputs.demand_charge[name][-1] * np.append(shares, 1.0)
    return replace(with_charge_shares(inputs, dict.fromkeys(curves, 0.0)), rise_kw=slices, rise_price=prices)


def with_late_prices(inputs: Inputs, share: float) -> Inputs:
    """Add this share of the demand charge for a rise of the peak that the scenarios do not all pay for."""
    return replace(inputs, late_price={name: share * own[0] for name, own in inputs.demand_charge.items()})


def _numbers(what: str, given: ArrayLike) -> Floats:
    try:
        numbers = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if not np.isfinite(numbers).all():
        raise InputError(f"{what} must hold finite numbers")
    return numbers
