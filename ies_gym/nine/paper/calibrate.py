"""Plausible hourly shapes for the paper's four days, which the calibration bends as little as it must."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq, least_squares
from scipy.special import expit

from ies_gym.data import HOURS, Case, Floats, InputError
from ies_gym.data.files import check_writable, write_text
from ies_gym.data.load import BUILT_IN
from ies_gym.oracle.solver import solve

from ..plant import NineCase, Plant, time_of_use_prices
from ..profiles import CARRIERS, PRICES, SERIES, Day, Profiles
from . import published
from .comparison import error_statistics
from .settlement import settle_schedule

HARMONICS = 3
BEND_SHAPE = (len(SERIES), 2 * HARMONICS)
"""A bend has a cosine and a sine coefficient for each series and harmonic."""

_CLOCK = np.arange(HOURS) + 0.5
_ORDER = np.repeat(np.arange(1, HARMONICS + 1), 2)
_WAVES = np.cos(2 * np.pi * _ORDER[:, None] * _CLOCK / HOURS - np.tile([0, np.pi / 2], HARMONICS)[:, None])

# How readily each series gives way: wind has no typical day, while the sun's is nearly fixed.
_GIVE = np.array([0.04, 0.05, 0.03, 0.05, 0.80])[:, None] / _ORDER
_ROUGHNESS = np.array([0.015, 0.02, 0.02, 0.04, 0.18])
_DAYLIGHT_HOURS = (12.6, 14.6, 11.6, 9.8)
_SOLAR_NOON = 12.3


def _hump(hour: float, width: float) -> Floats:
    distance = (_CLOCK - hour + HOURS / 2) % HOURS - HOURS / 2
    return np.exp(-0.5 * (distance / width) ** 2)


def typical_day(season: int, generator: np.random.Generator) -> Floats:
    """Unscaled shapes (5, 24) in the order of `SERIES`, for a season counted from 0. Wind is in log-odds."""
    electricity = 1 + 0.48 * _hump(10.8, 2.4) + 0.22 * _hump(15, 2.2) + 0.30 * _hump(19.5, 2.0)
    heat = 1 + 0.30 * _hump(6.5, 2.2) + 0.20 * _hump(20.5, 2.2) - 0.15 * _hump(14, 2.8)
    if published.SEASONS[season] == "winter":  # set back at night, and warming up until noon
        heat = 1 + 0.50 * _hump(10, 3.2) + 0.16 * _hump(19, 2.5)
    cooling = 1 + 0.55 * _hump(14.5, 3.8)
    angle = (np.pi * (_CLOCK - _SOLAR_NOON) / _DAYLIGHT_HOURS[season]).clip(-np.pi / 2, np.pi / 2)
    sun = np.cos(angle).round(12) ** 1.5
    wind = 0.9 * _hump(19, 4.0)
    white = generator.standard_normal((len(SERIES), HOURS))
    noise = _ROUGHNESS[:, None] * (white + np.roll(white, 1, axis=1)) / np.sqrt(2)
    return np.vstack([np.array([electricity, heat, cooling, sun]) * np.exp(noise[:-1]), wind + noise[-1]])


def bent_day(season: int, typical: Floats, bend: Floats) -> Floats:
    """The forecast (24, 5) that a bend makes of a typical day. Its sums are Table 5's, whatever the bend."""
    change = (_GIVE * bend.reshape(BEND_SHAPE)) @ _WAVES
    energy, size = published.ENERGIES[season], published.CAPACITIES
    shapes = typical[:-1] * np.exp(change[:-1])
    sums = np.array([energy.electricity, energy.heat, energy.cooling, energy.pv / size.pv])
    odds = typical[-1] + change[-1]
    level = brentq(lambda level: expit(odds + level).sum() - energy.wind / size.wind, -50, 50)
    return np.column_stack([*(shapes * (sums / shapes.sum(axis=1))[:, None]), expit(odds + level)])


# Reconstruct the `paper` case's unpublished hourly data from the published tables.
#
# `python -m ies_gym.oracle.calibrate` rewrites the shipped `paper.csv`; `--out FOLDER` writes it elsewhere.


SEED = 0
STEPS = 5
LARGEST_ERROR = 0.1
"""Table 4 is what uniform errors of this share give."""

_LOADS = len(CARRIERS)
_DECIMALS = np.array([3, 3, 3, 6, 6])

# Three of Table 2's sizes pay only narrowly. For them to be optimal, so many kilowatts more (or fewer)
# must earn (or forgo) this share of their capital cost, on each season's day.
_MUST_EARN = (
    (),
    (("absorption_chiller", -20, 1.1),),
    (("boiler", 20, 0.33), ("electric_chiller", 3, 1.1)),
    (("boiler", 20, 0.73),),
)
# Each day's part, in CNY, of the 0.3% by which their sum may miss.
_DAILY_SLACK = 0.003 * published.OPERATING / len(published.SEASONS)
_PRICES = time_of_use_prices()

# Within a tariff block the stores can move energy at no cost, so optimal schedules differ in what they buy
# and sell. Tilting the price by a trace picks out several of them, and the fit must hold for each.
_TILTS = 1e-5 * np.outer([1, -1], np.linspace(-1, 1, HOURS))


def _case(forecast: Floats) -> Case:
    plant = Plant().updated({"chp": {"rating": "fuel"}}).with_capacities(published.CAPACITIES)
    return Case(plant, Profiles(forecast, np.tile(_PRICES, (len(forecast), 1, 1))))


def _misfit(ours: ArrayLike, theirs: ArrayLike, scale: ArrayLike) -> Floats:
    return np.asarray((np.divide(ours, theirs) - 1) / np.asarray(scale), dtype=float)


def fit_forecast(season: int, generator: np.random.Generator, steps: int = STEPS) -> Floats:
    """One day's forecast (24, 5), bent until its optimal dispatch matches Tables 2, 5 and 6."""
    typical = typical_day(season, generator)
    starts = np.zeros((40 * steps, *BEND_SHAPE))
    starts[:, SERIES.index("wind_pu")] = generator.standard_normal((len(starts), BEND_SHAPE[1]))
    case = _case(bent_day(season, typical, starts[0])[None])
    energy, costs = published.ENERGIES[season], published.DAY_AHEAD_COSTS[season]

    def residuals(bend: Floats) -> Floats:
        forecast = bent_day(season, typical, bend)
        days = [Day(np.column_stack([forecast, _PRICES[:, 0] + tilt, _PRICES[:, 1]])) for tilt in _TILTS]
        optima = [solve(case, day) for day in days]
        best = optima[0]
        bought, sold, wind = (
            np.array([optimum.schedule[name].sum() for optimum in optima])
            for name in ("grid_buy", "grid_sell", "wind")
        )
        shares = np.concatenate(
            [
                _misfit(bought, energy.grid_buy, 0.05),
                _misfit(sold, energy.grid_sell, 0.05),
                _misfit(wind[:1], energy.wind, 0.001),
                _misfit(
                    [best.direct, best.emission, best.total], costs, [0.02, 0.02, _DAILY_SLACK / costs.total]
                ),
            ]
        )
        unearned = [
            max(0.0, share - _earned(case, days[0], best.total, device, kw))
            for device, kw, share in _MUST_EARN[season]
        ]
        # The cube makes a miss near its tolerance far dearer than any bend.
        return np.concatenate([bend, 2 * shares + 12 * shares**3, 100 * np.array(unearned)])

    def misfit(bend: Floats) -> float:
        return float((residuals(bend) ** 2).sum())

    bend = min(starts.reshape(len(starts), -1), key=misfit)
    for _ in range(steps):
        trial = bend + 0.15 * generator.standard_normal(bend.shape)
        for width in (0.4, 0.15, 0.05):
            trial = least_squares(residuals, trial, partial(_secants, residuals, width), max_nfev=3 * steps).x
        bend = min(bend, trial, key=misfit)
    return _rounded(bent_day(season, typical, bend))


def _secants(residuals: Callable[[Floats], Floats], width: float, bend: Floats) -> Floats:
    """Slopes over a wide step: an optimum is piecewise linear in its data, so tangents stall at kinks."""
    moves = width * np.eye(len(bend))
    return np.array([residuals(bend + move) - residuals(bend - move) for move in moves]).T / (2 * width)


def _earned(case: NineCase, day: Day, cost: float, device: str, kw: float) -> float:
    """What `kw` more of a device save on a day that costs `cost`, as a share of their capital cost."""
    resized = case.with_capacities({device: case.plant.capacities[device] + kw})
    return (cost - solve(resized, day).total) / (kw * case.plant.daily_capital_cost(device))


def _rounded(series: Floats) -> Floats:
    scale = 10.0**_DECIMALS
    return np.asarray(np.round(series * scale) / scale)


def fit_actual(forecast: Floats, generator: np.random.Generator, steps: int = STEPS) -> Floats:
    """Actual series (4, 24, 5): uniform load errors, moved until they match Table 4 and the ex-post costs."""
    case = _case(forecast)
    schedules = [solve(case, number).schedule for number in case.days()]
    drawn = generator.uniform(-LARGEST_ERROR, LARGEST_ERROR, forecast[..., :_LOADS].size)

    def happened(errors: Floats) -> Floats:
        actual = forecast.copy()
        actual[..., :_LOADS] *= 1 + errors.reshape(len(forecast), HOURS, _LOADS)
        return actual

    def residuals(errors: Floats) -> Floats:
        actual = happened(errors)
        terms = [(errors - drawn) / LARGEST_ERROR]
        for column, row in enumerate(published.FORECAST_ERRORS.values()):
            expected, observations = forecast[..., column], actual[..., column]
            # The paper does not say which of the two its percentage refers to, so both must match.
            ours = [*error_statistics(expected, observations), error_statistics(observations, expected).mape]
            terms.append(_misfit(ours, (*row, row.mape), 1e-3))
        for schedule, series, costs in zip(schedules, actual, published.EX_POST_COSTS, strict=True):
            day = settle_schedule(case, schedule, Day(np.column_stack([series, _PRICES])))
            ours = [day.direct, day.emission, day.total]
            terms += [_misfit(ours, costs, np.array([5e-3, 1e-2, 1e-3])), np.array([day.unserved_kwh])]
        return np.concatenate(terms)

    fit = least_squares(residuals, drawn, bounds=(-LARGEST_ERROR, LARGEST_ERROR), max_nfev=steps)
    return _rounded(happened(fit.x))


def calibrate(seed: int = SEED, steps: int = STEPS) -> str:
    """The text of `paper.csv`. `steps` scales the search: its starts, restarts and trial points."""
    *seasons, errors = np.random.default_rng(seed).spawn(len(published.SEASONS) + 1)
    forecast = np.array([fit_forecast(season, generator, steps) for season, generator in enumerate(seasons)])
    actual = fit_actual(forecast, errors, 10 * steps)[..., :_LOADS]
    values = np.concatenate([forecast, actual, np.tile(_PRICES, (len(forecast), 1, 1))], axis=2)
    table = pd.DataFrame(
        values.reshape(-1, values.shape[-1]),
        index=pd.MultiIndex.from_product([range(1, len(forecast) + 1), range(1, HOURS + 1)]),
        columns=[*SERIES, *(f"actual_{name}" for name in SERIES[:_LOADS]), *PRICES],
    )
    return table.to_csv(index_label=["day", "hour"], lineterminator="\n")


def main(arguments: list[str] | None = None) -> None:
    """Calibrate, and write `paper.csv`."""
    parser = argparse.ArgumentParser(prog="python -m ies_gym.oracle.calibrate", description=__doc__)
    parser.add_argument("--out", type=Path, default=BUILT_IN, metavar="FOLDER", help="where to write")
    parser.add_argument("--seed", type=int, default=SEED, help="seed of the shapes' noise and the errors")
    parser.add_argument("--steps", type=int, default=STEPS, help="how long to search")
    options = parser.parse_args(arguments)
    if options.seed < 0 or options.steps < 1:
        parser.error("--seed must be at least 0, and --steps at least 1")
    try:
        path = check_writable(options.out / "paper.csv")
        print("Fitting four days. With the default steps this takes about five minutes.", flush=True)
        write_text(path, calibrate(options.seed, options.steps))
    except InputError as error:
        parser.error(str(error))
    print(f"Wrote reconstructed profiles to {path}")


if __name__ == "__main__":
    main()
