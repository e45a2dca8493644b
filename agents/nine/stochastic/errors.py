"""What a `Correction` leaves of the nine-device plant's errors, as a Markov chain of price and net load."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import NamedTuple, Self

import numpy as np

from ies_gym.data import DECLARED, HOURS, SERIES, Case, Day, Floats, Plant
from ies_gym.data.steps import steps_per_day

from ...forecasting.correction import LEAD_HOURS, SAMPLES, Correction, PastErrors, in_units
from ...forecasting.history import History, Ranges
from ...forecasting.history import rows as rows

PRICE_BINS = (0.05, 0.3, 0.7, 0.95)
"""The quantiles that part a step's price errors into outcomes. The outer ones are narrow, for the tails."""
LOAD_BINS = (0.25, 0.75)
LOAD_BINS_ALONE = (0.03, 0.3, 0.7, 0.97)

_RANGES = Ranges.of(DECLARED.values())
shifted = _RANGES.shifted


class Stage(NamedTuple):
    """What may be left of the errors some steps ahead, in units of `ErrorModel.scale`.

    Attributes:
        errors: a row for each outcome.
        chances: of each outcome (columns) after each of the step before (rows).
        centres: for each factor, its mean in each of its bins. Outcomes are all pairings of bins.
    """

    errors: Floats
    chances: Floats
    centres: list[Floats]


@dataclass(frozen=True)
class ErrorModel(Correction):
    """A `Correction`, and the chances of what it misses.

    Attributes:
        factors: a row for each direction in which the chain tells errors apart: price, and net load.
        stages: one for each lead, from one step on.
    """

    factors: Floats
    stages: list[Stage]

    @classmethod
    def fit(cls, history: History, days: Sequence[int]) -> Self:
        """Fit on these days, concatenated. They must span more than `LEAD_HOURS`."""
        past = PastErrors(history, days)
        weights = past.regression()
        # The chain keeps the spikes whole: their chance is a reason to hold energy back.
        left = [
            past.uncut[past.now + lead] - (past.features(lead) @ own[..., None])[..., 0].T
            for lead, own in zip(past.leads, weights, strict=True)
        ]
        factors = _factors(history.case.plant, past.usual)
        return cls(_RANGES, past.scale, weights, past.largest, factors, _chain(left, factors))

    @classmethod
    def drawn(cls, case: Case, known: Day) -> Self:
        """The errors of `loads="sampled"` on these days: uniform, and independent from step to step."""
        per_day, shares = steps_per_day(known.step_minutes), np.zeros(len(DECLARED))
        shares[: len(SERIES)] = [share for _, share in case.forecast_error]
        scale = shares * rows(known, case.plant).reshape(-1, per_day, len(DECLARED)).mean(axis=0)
        factors, leads = _factors(case.plant, scale.mean(axis=0)), LEAD_HOURS * per_day // HOURS
        draws = np.random.default_rng(0).uniform(-1, 1, (SAMPLES, len(DECLARED)))
        (first,) = _chain([draws], factors)
        later = first._replace(chances=first.chances.repeat(len(first.errors), axis=0))
        uncut = np.full(len(DECLARED), np.inf)
        return cls(_RANGES, scale, np.zeros((leads, 1, 1)), uncut, factors, [first, *[later] * (leads - 1)])

    def outcomes(self, expected: Floats, step: int, lead: int) -> Floats:
        """The rows that may happen in a step, counted from 0, that was `expected` `lead` steps before."""
        return shifted(expected, self.scale[step % len(self.scale)] * self.stages[lead - 1].errors)

    def likeness(self, error: Floats, step: int, lead: int) -> Floats:
        """Weights on the `outcomes` that interpolate an error that has happened."""
        places = self.factors @ in_units(error, self.scale[step % len(self.scale)])
        shares = [
            [np.interp(place, centres, unit) for unit in np.eye(len(centres))]
            for place, centres in zip(places, self.stages[lead - 1].centres, strict=True)
        ]
        return np.array([prod(pairing) for pairing in product(*shares)], float)


def _factors(plant: Plant, usual: Floats) -> Floats:
    """Of the price and the net electric load, those that err."""
    size = plant.capacities
    price = {"electricity_price": 1.0, "sale_price": 1.0}
    load = {
        "electricity_kw": 1.0,
        "heat_kw": 1 / plant.heat_pump.cop,
        "cooling_kw": 1 / plant.electric_chiller.cop,
        "pv_pu": -size.pv,
        "wind_pu": -size.wind,
    }
    factors = usual * [[factor.get(name, 0.0) for name in DECLARED] for factor in (price, load)]
    return np.asarray(factors[factors.any(axis=1)])


def _chain(left: Sequence[Floats], factors: Floats) -> list[Stage]:
    """Bin each lead's errors, and count how they pass from one lead's bins to the next."""
    quantiles = [PRICE_BINS, LOAD_BINS] if len(factors) == 2 else [LOAD_BINS_ALONE] * len(factors)
    stages, before = [], np.ones((len(left[0]), 1))
    for errors in left:
        outcome, centres = np.zeros(len(errors), np.intp), []
        for values, cuts in zip(factors @ errors.T, quantiles, strict=True):
            edges = np.quantile(values, cuts)
            # Values on an edge get a bin of their own, so that rare errors are told from the many zeros.
            sides = np.digitize(values, edges) + np.digitize(values, edges, right=True)
            bins = np.unique(sides, return_inverse=True)[1]
            centres.append(np.bincount(bins, values) / np.bincount(bins))
            outcome = outcome * len(centres[-1]) + bins
        members = np.eye(int(np.prod([len(one) for one in centres])))[outcome]
        counts = before.T @ members + 1e-6 * members.mean(axis=0)  # an outcome never met leads anywhere
        means = members.T @ errors / members.sum(axis=0).clip(min=1)[:, None]
        stages.append(Stage(means, counts / counts.sum(axis=1, keepdims=True), centres))
        before = members
    return stages
