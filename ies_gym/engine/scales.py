"""The typical sizes by which a case's observations, actions and rewards are scaled.

They come from the forecasts of the training days, or of all days where the case holds none out, and from the
case's own capacities. No actual value enters them.
"""

import warnings
from typing import NamedTuple

import numpy as np

from ies_gym.data import Floats, HubCase
from ies_gym.data.hub.primitives import lower

from .kernel.costs import survey_at_rest
from .kernel.records import Plants

MOST_DAYS = 120
"""The plant is run at rest on so many days, evenly spread."""


class Scales(NamedTuple):
    """The typical sizes of a case.

    Attributes:
        peaks: for each demand charge, the peak that the plant at rest cannot avoid on a high day.
        marginal_values: for each store, the usual price of one more kWh of its carrier.
        money: about what an action can change in an hour.
    """

    peaks: dict[str, float]
    marginal_values: dict[str, float]
    money: float = 1.0


def training_days(case: HubCase, table: Floats) -> Floats:
    """Of a table with a row for each of the case's steps, those that scales come from, by day and step."""
    if not case.training_days:
        warnings.warn(
            f"case {case.name!r} holds every day out, so the scales of observations, actions and rewards "
            "come from the forecasts of held-out days; leave some days out of [splits] to avoid that",
            stacklevel=1,
        )
    days = np.array(case.training_days or case.days()) - 1
    return np.asarray(table.reshape(len(case), len(table) // len(case), table.shape[1])[days])


def _run(plants: Plants, days: Floats) -> tuple[Floats, Floats]:
    model = plants.models[0]
    values = days.reshape(days.shape[0] * days.shape[1], days.shape[2])
    at_rest = np.zeros((len(values), 1 + model["slack"] - model["peaks"]))
    prices = np.zeros((len(values), plants.carriers.shape[1]))
    survey_at_rest(plants, values, at_rest, prices)
    return at_rest.reshape(*days.shape[:2], -1), prices


def _usual_price(prices: Floats, otherwise: float) -> float:
    known = prices[~np.isnan(prices)]
    return (
        max(float(np.clip(known, *np.quantile(known, [0.02, 0.98])).mean()), 0.0) if len(known) else otherwise
    )


def scales_of(case: HubCase, plants: Plants, days: Floats) -> Scales:
    """Measure the scales on the training days. The first of `plants` is the case's own, and is changed."""
    hub, model, parts = case.plant, plants.models[0], plants.parts[0]
    days = days[np.unique(np.linspace(0, len(days) - 1, MOST_DAYS).astype(int))]
    # A day's share of the charge may be too small to hold a purchase down, so each is run as a whole period.
    parts["billing_steps"] = model["steps"]
    charged = list(lower(hub).peaks)
    at_rest, prices = _run(plants, days)
    peaks = np.quantile(at_rest[:, :, 1:].max(axis=1), 0.9, axis=0) if charged else np.zeros(0)
    if charged:
        parts["usual_peak"][model["peaks"] : model["slack"]] = np.inf
        unheld = _run(plants, days)[0][:, :, 1:].max(axis=(0, 1))
        peaks = np.maximum(
            peaks, np.where(unheld > 0, unheld / 4, parts["power"][: model["markets"]].max(initial=1))
        )
        parts["usual_peak"][model["peaks"] : model["slack"]] = peaks
        at_rest, prices = _run(plants, days)
    cheap = min(price.shortfall for price in case.slack_prices.values()) / 50
    price = {name: _usual_price(own, cheap) for name, own in zip(hub.carriers, prices.T, strict=True)}
    values = {name: price[store.carrier] for name, store in hub.stores.items()}

    stake = sum(store.power * values[name] for name, store in hub.stores.items())
    for unit in hub.converters.values():
        if unit.links_steps:
            stake += unit.capacity * max(price[carrier] for carrier in (*unit.inputs, *unit.outputs))
    spent = float(np.median(abs(at_rest[:, :, 0]))) / model["dt"]
    money = min((amount for amount in (stake / 2, 2 * spent) if amount > 0), default=1.0)
    return Scales(dict(zip(charged, peaks.tolist(), strict=True)), values, money)
