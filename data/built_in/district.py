"""The profiles of the `district` case: six generated years of a district whose grid fails in storms.

Every number is assumed. Published results depend on each, and on the order of the draws: they must never
change.
"""

from typing import NamedTuple

import numpy as np

from ..steps import HOURS, Floats
from ..timeseries import Timeseries
from .shapes import CLOCK, drift, peak, weather

YEAR = 364
DAYS = 6 * YEAR
SEED = 2184

GRID_KW = 2500.0
STORM_DAYS = 0.15
FAILURES_AT_FULL_RISK = 0.1
"""Per hour. A storm's risk is 0.7 on average, so the grid fails once in 14 hours of storm."""
FAILURES_IN_CALM = 1 / 1500
OUTAGE_HOURS = 5

_DAY = np.arange(DAYS)[:, None]  # the first is a Monday, 1 January
_WINTER = np.cos(2 * np.pi * (_DAY - 15) / YEAR)
_AT_WORK = np.where(_DAY % 7 < 5, 1.0, 0.5)


class _Conditions(NamedTuple):
    """What drives the series in each hour. All but the temperature are noise around 0."""

    celsius: Floats
    sky: Floats
    activity: Floats
    traffic: Floats


def _expected(rng: np.random.RandomState) -> _Conditions:
    daily_swing = (4 - _WINTER) * np.cos(2 * np.pi * (CLOCK - 15) / HOURS)
    celsius = 13 - 10 * _WINTER + daily_swing + 3 * weather(rng, 0.985, DAYS)
    return _Conditions(celsius, *(weather(rng, persistence, DAYS) for persistence in (0.96, 0.95, 0.9)))


def _as_it_came(rng: np.random.RandomState, expected: _Conditions) -> _Conditions:
    errors = _Conditions(*(3 * np.tanh(drift(rng, 0.88, DAYS) / 3) for _ in expected))
    return _Conditions(
        celsius=expected.celsius + 1.3 * errors.celsius,
        sky=expected.sky + 0.6 * errors.sky,
        activity=expected.activity + errors.activity,
        traffic=expected.traffic + errors.traffic,
    )


def _storm_risk(rng: np.random.RandomState) -> Floats:
    """0 in calm hours, and 0.4 to 1 in a storm. Storms last 8 to 24 hours, and most come in winter."""
    stormy = rng.random_sample((DAYS, 1)) < STORM_DAYS * (1 + 0.4 * _WINTER)
    severity, length, lateness = rng.random_sample((3, DAYS, 1))
    hours = 8 + np.floor(17 * length)
    since = np.arange(HOURS) - np.floor((HOURS + 1 - hours) * lateness)
    return np.asarray(stormy * (since >= 0) * (since < hours) * (0.4 + 0.6 * severity)).round(2)


def _grid_is_up(rng: np.random.RandomState, risk: Floats) -> Floats:
    """1 or 0 in each hour. A failure during an outage may prolong it."""
    fails = rng.random_sample(risk.size) < FAILURES_IN_CALM + FAILURES_AT_FULL_RISK * risk.ravel()
    # Counted from uniform draws, whose stream no platform's arithmetic can shift.
    repairs = 1 + (rng.random_sample((fails.sum(), 4 * (OUTAGE_HOURS - 1))) < 0.25).sum(axis=1)
    up = np.ones(risk.size)
    for hour, hours in zip(np.flatnonzero(fails), repairs, strict=True):
        up[hour : hour + hours] = 0
    return up.reshape(risk.shape)


def _above(excess: Floats) -> Floats:
    """Degrees above 0, with the soft knee of many buildings that switch at different temperatures."""
    return np.asarray(2 * np.logaddexp(0, excess / 2))


def _site(given: _Conditions, risk: Floats) -> dict[str, Floats]:
    """The loads, the sun and the COPs. Rounding as a meter would hides the last bits of each platform."""
    office = _AT_WORK * (peak(10.5, 2.2) + 0.8 * peak(15, 2.2))
    electricity = 800 + 350 * office + (380 + 70 * _WINTER) * peak(19, 2.2) - 120 * peak(3.5, 2.5)
    heating = 65 * _above(15 - given.celsius) * (0.85 + 0.3 * _AT_WORK * peak(7, 2) + 0.25 * peak(19, 3))
    hot_water = 140 + 160 * peak(7, 1.5) + 130 * peak(20, 2)
    cooling = 150 + 65 * _above(given.celsius - 18) * (0.8 + 0.3 * office)
    buses = (0.4 + 0.6 * _AT_WORK) * (15 + 300 * peak(6, 1.3) + 330 * peak(20, 1.6))
    sun = np.cos(np.pi * np.clip((CLOCK - 12.25) / (12 - 3 * _WINTER), -0.5, 0.5)) ** 1.6
    clear = (0.2 + 0.8 / (1 + np.exp(-0.9 - 1.6 * given.sky))) * (1 - 0.75 * risk)
    return {
        "electricity_kw": (electricity * (1 + 0.045 * given.activity)).round(1),
        "heat_kw": ((heating + hot_water) * (1 + 0.03 * given.activity)).round(1),
        "cooling_kw": (cooling * (1 + 0.03 * given.activity)).round(1),
        "hydrogen_kw": (buses * (1 + 0.08 * given.traffic)).round(1),
        "pv_pu": ((0.7 - 0.15 * _WINTER) * sun * clear).round(4),
        "heat_pump_cop": (2.7 + 0.055 * given.celsius).round(3),
        "chiller_cop": (7 - 0.09 * given.celsius).clip(max=6).round(3),
    }


def _prices(rng: np.random.RandomState, expected: _Conditions, pv: Floats) -> dict[str, Floats]:
    """A day-ahead market with a morning and an evening peak, which sun lowers and harsh weather raises."""
    peaks = (0.5 + 0.5 * _AT_WORK) * (0.06 * peak(8, 1.6) + 0.15 * peak(19, 2))
    harshness = np.abs(expected.celsius - 15) / 10
    market = (0.04 + peaks * (0.8 + 0.25 * harshness) - 0.025 * pv) * np.exp(0.2 * weather(rng, 0.97, DAYS))
    network_charge = 0.035
    return {"electricity_price": (market + network_charge).round(4), "sale_price": market.round(4)}


def district_profiles() -> Timeseries:
    """Generate the years."""
    rng = np.random.RandomState(SEED)  # unlike Generator's, its stream is the same in every NumPy
    expected, risk = _expected(rng), _storm_risk(rng)
    forecast = _site(expected, risk) | {"grid_limit_kw": np.full_like(risk, GRID_KW)}
    actual = _site(_as_it_came(rng, expected), risk) | {"grid_limit_kw": GRID_KW * _grid_is_up(rng, risk)}
    published = _prices(rng, expected, forecast["pv_pu"]) | {"storm_risk": risk}
    return Timeseries(forecast | published | {f"actual_{name}": values for name, values in actual.items()})
