"""How forecasts err: what the errors so far say of later ones, and a Markov chain of what is left."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count, product
from math import gcd, prod
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import DECLARED, HOURS, SERIES, Case, Day, Floats, Plant
from ies_gym.data.steps import steps_per_day

Steps = NDArray[np.intp]

LEAD_HOURS = 48
PRICE_BINS = (0.05, 0.3, 0.7, 0.95)
"""The quantiles that part a step's price errors into outcomes. The outer ones are narrow, for the tails."""
LOAD_BINS = (0.25, 0.75)
LOAD_BINS_ALONE = (0.03, 0.3, 0.7, 0.97)
RIDGE = 100.0
SPIKE_QUANTILE, SPIKE_FACTOR = 0.9, 3.0
"""An error is a spike beyond this factor times this quantile of the errors' sizes: 5 deviations if normal."""
_MEMORY_HOURS = (3, 12, 72)
_SAMPLES = 6000

_NAMES = list(DECLARED)
_LOW = np.array([series.low for series in DECLARED.values()])
_HIGH = np.array([series.high for series in DECLARED.values()])
_VANISHES = np.array([series.kind != "price" for series in DECLARED.values()])


def rows(day: Day, plant: Plant) -> Floats:
    """A row of `DECLARED` for each step."""
    return np.column_stack(list(day.columns(plant).values()))


def shifted(forecast: Floats, error: Floats) -> Floats:
    """A forecast plus an error, within each series' range. A load or the sun that is forecast at 0 stands."""
    return np.where(_VANISHES & (forecast == 0), 0.0, (forecast + error).clip(_LOW, _HIGH))


def _lagged(errors: Floats, steps: int) -> Floats:
    return np.concatenate([np.zeros((steps, errors.shape[1])), errors])[: len(errors)]


def _history(errors: Floats, per_day: int) -> Floats:
    """By step, series and feature: the latest errors, and fading means of those before."""
    from scipy.signal import lfilter  # takes most of a second, which only these policies should pay

    fading = np.exp(-HOURS / per_day / np.array(_MEMORY_HOURS))
    means = [lfilter([1 - kept], [1, -kept], errors, axis=0) for kept in fading]
    return np.stack([errors, _lagged(errors, 1), *means], axis=-1)


def _features(errors: Floats, history: Floats, now: Steps, later: Steps, per_day: int) -> Floats:
    """What is known in the steps `now` of the error in the steps `later`, by pair, series and feature."""
    back = later - per_day * -((now - later) // per_day)  # the same time on the latest day that is known
    daily = [errors[np.maximum(step, 0)] * (step >= 0)[:, None] for step in (back, back - per_day)]
    own = np.concatenate([history[now], np.stack(daily, axis=-1)], axis=-1)
    # A later day's forecast is newer, and has already learnt from some of these errors.
    same_day = (now // per_day == later // per_day)[:, None, None]
    return np.concatenate([own * same_day, own * ~same_day], axis=-1)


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
class ErrorModel:
    """The errors of a case's forecasts, up to `LEAD_HOURS` ahead.

    Attributes:
        scale: each series' usual error in each step of the day.
        weights: by lead, series and feature, the regression of a later error on those so far.
        factors: a row for each direction in which the chain tells errors apart: price, and net load.
        stages: one for each lead, from one step on.
        largest: the size to which each series' errors are cut, in the fit and in its use. Least squares
            would take a few spikes for a pattern, and foretell spikes and troughs that never come.
    """

    scale: Floats
    weights: Floats
    factors: Floats
    stages: list[Stage]
    largest: Floats | float = np.inf

    @classmethod
    def fit(cls, case: Case, days: Sequence[int], step_minutes: int = 60) -> Self:
        """Fit on these days, joined end to end. They must span more than `LEAD_HOURS`."""
        training, per_day = case.profiles.select(days), steps_per_day(step_minutes)
        forecast, actual = (
            rows(training.day(1, loads, days=len(training), step_minutes=step_minutes), case.plant)
            for loads in ("forecast", "actual")
        )
        largest = _spike_sizes(forecast, actual)
        whole = (actual - forecast).reshape(len(training), per_day, -1)
        by_day = whole.clip(-largest, largest)
        usual = np.sqrt((np.where(largest > 0, by_day, whole) ** 2).mean(axis=(0, 1)))
        scale = np.maximum(np.sqrt((by_day**2).mean(axis=0)), 0.1 * usual)
        errors, leads = _in_units(by_day, scale).reshape(forecast.shape), LEAD_HOURS * per_day // HOURS
        # The chain keeps the spikes whole: their chance is a reason to hold energy back.
        uncut = _in_units(whole, scale).reshape(forecast.shape)
        stride = len(errors) // _SAMPLES
        now = np.arange(0, len(errors) - leads, next(n for n in count(stride or 1) if gcd(n, per_day) == 1))
        history, weights, left = _history(errors, per_day), [], []
        for lead in range(1, leads + 1):
            features = _features(errors, history, now, now + lead, per_day).transpose(1, 0, 2)
            weights.append(_ridge(features, errors[now + lead].T))
            left.append(uncut[now + lead] - (features @ weights[-1][..., None])[..., 0].T)
        factors = _factors(case.plant, usual)
        return cls(scale, np.array(weights), factors, _chain(left, factors), largest)

    @classmethod
    def drawn(cls, case: Case, known: Day) -> Self:
        """The errors of `loads="sampled"` on these days: uniform, and independent from step to step."""
        per_day, shares = steps_per_day(known.step_minutes), np.zeros(len(DECLARED))
        shares[: len(SERIES)] = [share for _, share in case.forecast_error]
        scale = shares * rows(known, case.plant).reshape(-1, per_day, len(DECLARED)).mean(axis=0)
        factors, leads = _factors(case.plant, scale.mean(axis=0)), LEAD_HOURS * per_day // HOURS
        draws = np.random.default_rng(0).uniform(-1, 1, (_SAMPLES, len(DECLARED)))
        (first,) = _chain([draws], factors)
        later = first._replace(chances=first.chances.repeat(len(first.errors), axis=0))
        return cls(scale, np.zeros((leads, 1, 1)), factors, [first, *[later] * (leads - 1)])

    def expected(self, forecast: Floats, actual: Floats) -> Floats:
        """The mean of each step after the `actual` ones. Both arguments begin with the episode."""
        per_day, now = len(self.scale), len(actual) - 1
        scale = self.scale[np.arange(len(forecast)) % per_day]
        errors = _in_units((actual - forecast[: now + 1]).clip(-self.largest, self.largest), scale[: now + 1])
        later = np.arange(now + 1, min(len(forecast), now + 1 + len(self.weights)))
        features = _features(errors, _history(errors, per_day), np.full(len(later), now), later, per_day)
        return shifted(forecast[later], scale[later] * (features * self.weights[: len(later)]).sum(axis=-1))

    def outcomes(self, expected: Floats, step: int, lead: int) -> Floats:
        """The rows that may happen in a step, counted from 0, that was `expected` `lead` steps before."""
        return shifted(expected, self.scale[step % len(self.scale)] * self.stages[lead - 1].errors)

    def likeness(self, error: Floats, step: int, lead: int) -> Floats:
        """Weights on the `outcomes` that interpolate an error that has happened."""
        places = self.factors @ _in_units(error, self.scale[step % len(self.scale)])
        shares = [
            [np.interp(place, centres, unit) for unit in np.eye(len(centres))]
            for place, centres in zip(places, self.stages[lead - 1].centres, strict=True)
        ]
        return np.array([prod(pairing) for pairing in product(*shares)], float)


def _in_units(errors: Floats, scale: Floats) -> Floats:
    return np.asarray(np.divide(errors, scale, out=np.zeros_like(errors), where=scale > 0))


def _spike_sizes(forecast: Floats, actual: Floats) -> Floats:
    """By series, the size from which an error is a spike. Idle steps, as the sun's nights, do not count.

    It is infinite unless spikes hold most of the squared error, since only then do they rule a fit.
    """
    sizes, active = abs(actual - forecast), (forecast != 0) | (actual != 0)
    usual = [
        np.quantile(own[used], SPIKE_QUANTILE) if used.any() else 0.0
        for own, used in zip(sizes.T, active.T, strict=True)
    ]
    cut = SPIKE_FACTOR * np.array(usual)
    ruled = 2 * (sizes.clip(max=cut) ** 2).sum(axis=0) < (sizes**2).sum(axis=0)
    return np.where(ruled, cut, np.inf)


def _ridge(features: Floats, targets: Floats) -> Floats:
    """One regression for each series, which is the first axis of both."""
    turned = features.transpose(0, 2, 1)
    gram = turned @ features + RIDGE * np.eye(features.shape[2])
    return np.asarray(np.linalg.solve(gram, turned @ targets[..., None])[..., 0])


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
    factors = usual * [[factor.get(name, 0.0) for name in _NAMES] for factor in (price, load)]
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
