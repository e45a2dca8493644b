"""The profiles of the built-in nine-device cases: the paper's days, the campus's, and `synthetic`.

`synthetic` is a generated year around the four seasons of the paper's Table 5. Published results depend on
every number here, and on the order of the draws: they must never change.
"""

import numpy as np

from ies_gym.data.built_in import campus
from ies_gym.data.built_in.shapes import CLOCK, drift, peak, weather
from ies_gym.data.load import BUILT_IN
from ies_gym.data.reader.notes import Notes
from ies_gym.data.reader.schema import Site
from ies_gym.data.reader.settings import TableSettings

from .plant import time_of_use_prices
from .profiles import HOURS, PRICES, Floats, Profiles
from .reader import read_table

DAYS = 364
SEED = 1229

# Table 5 in kWh a day, for winter, spring, summer and autumn. PV and wind are per kW of Table 2.
_ELECTRICITY = (16700.50, 11028.10, 16452.60, 13429.73)
_HEAT = (16988.81, 11160.51, 1130.65, 13665.97)
_COOLING = (1150.91, 10763.60, 16596.38, 13761.85)
_PV = tuple(kwh / 900 for kwh in (2566.94, 3443.96, 5203.46, 3414.35))
_WIND = tuple(kwh / 600 for kwh in (8514.85, 9648.71, 9666.06, 8383.59))
_DAYLIGHT_HOURS = (10.0, 12.8, 14.2, 11.4)
_MIDWINTER = 15  # day 1 is a Monday, 1 January


def _through_the_year(seasons: tuple[float, ...]) -> Floats:
    """A column of daily values that eases from each season's to the next, and never overshoots."""
    position = (np.arange(1, DAYS + 1) - _MIDWINTER) / (DAYS / 4) % 4
    last = position.astype(int)
    eased = (1 - np.cos(np.pi * (position - last))) / 2
    values = np.array(seasons)
    return np.asarray((1 - eased) * values[last] + eased * values[(last + 1) % 4])[:, None]


def _scaled(shape: Floats, seasons: tuple[float, ...]) -> Floats:
    """Scale a year's shape so that the mean day holds the season's sum."""
    return np.asarray(shape / shape.sum(axis=1).mean() * _through_the_year(seasons))


def _forecast(rng: np.random.RandomState) -> Floats:
    warmth, activity = weather(rng, 0.985, DAYS), weather(rng, 0.95, DAYS)
    sky, breeze = weather(rng, 0.96, DAYS), weather(rng, 0.96, DAYS)
    at_work = np.where(np.arange(DAYS) % 7 < 5, 1.0, 0.5)[:, None]
    office = 0.5 * peak(10.5, 2.2) + 0.4 * peak(15, 2.2)

    electricity = (1 + at_work * office + 0.55 * peak(19.5, 2) - 0.15 * peak(3.5, 2.5)) * (
        1 + 0.05 * activity
    )
    heat = (1 + 0.45 * at_work * peak(7, 2) + 0.3 * peak(20, 2.5) - 0.25 * peak(14, 3)) * (
        1 - 0.1 * warmth + 0.02 * activity
    )
    cooling = (1 + 0.5 * peak(15, 3.5) + 0.5 * at_work * office - 0.2 * peak(4, 3)) * (
        1 + 0.08 * warmth + 0.03 * sky
    )
    sun = np.cos(np.pi * np.clip((CLOCK - 12.25) / _through_the_year(_DAYLIGHT_HOURS), -0.5, 0.5)) ** 1.6
    pv = sun / sun.sum(axis=1, keepdims=True) * (0.2 + 0.8 / (1 + np.exp(-1.2 - 1.8 * sky)))
    # The logistic curve is a turbine's power curve; the factor keeps its mean near the season's.
    windiness = _through_the_year(_WIND) / HOURS
    speed = 1.35 * np.log(windiness / (1 - windiness)) + 1.4 * breeze + 0.8 * (peak(1, 4) - peak(13, 4))
    return np.stack(
        [
            _scaled(electricity, _ELECTRICITY),
            _scaled(heat, _HEAT),
            _scaled(cooling, _COOLING),
            _scaled(pv, _PV),
            1 / (1 + np.exp(-speed)),
        ],
        axis=-1,
    )


def _actual(rng: np.random.RandomState, forecast: Floats) -> Floats:
    own = [drift(rng, 0.85, DAYS) for _ in range(5)]
    warmer = drift(rng, 0.9, DAYS)  # one error in the temperature moves heat and cooling apart
    errors = np.stack(
        [own[0], 0.8 * own[1] - 0.6 * warmer, 0.8 * own[2] + 0.6 * warmer, own[3], own[4]], axis=-1
    )
    errors = 3 * np.tanh(errors / 3)
    actual = forecast * (1 + errors * [0.06, 0.07, 0.07, 0.18, 0])
    # Wind errs in speed, so most where the power curve is steep.
    odds = forecast[..., 4] / (1 - forecast[..., 4]) * np.exp(0.7 * errors[..., 4])
    actual[..., 4] = odds / (1 + odds)
    return np.asarray(actual)


def _as_metered(series: Floats) -> Floats:
    """Round as a meter would, which also hides the last-bit differences between platforms."""
    return np.concatenate([series[..., :3].round(1), series[..., 3:].clip(0, 1).round(4)], axis=-1)


def synthetic_profiles() -> Profiles:
    """Generate the year."""
    rng = np.random.RandomState(SEED)  # unlike Generator's, its stream is the same in every NumPy
    forecast = _forecast(rng)
    actual = _actual(rng, forecast)
    prices = np.tile(time_of_use_prices(), (DAYS, 1, 1))
    return Profiles(_as_metered(forecast), prices, _as_metered(actual))


def campus_profiles() -> Profiles:
    """The measured days of `campus`, under the paper's tariff."""
    days = campus.day_profiles()
    prices = np.tile(time_of_use_prices().T[:, None], (len(days), 1))
    return Profiles.of(days.columns() | dict(zip(PRICES, prices, strict=True)), days.dates)


def built_in_profiles(name: str) -> Profiles:
    """A built-in nine-device case's own profiles, as yet without made forecasts."""
    if name == "paper":
        return read_table(BUILT_IN / "paper.csv", TableSettings(), Site(), Notes())
    if name == "synthetic":
        return synthetic_profiles()
    if name == "campus":
        return campus_profiles()
    market = campus.market_profiles(real_time=name == "campus-real-time")
    return Profiles.of(market.columns(), market.dates)
