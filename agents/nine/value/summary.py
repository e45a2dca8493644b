"""What a value network sees: v1's observations without the plant's state, and the last day's prices."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import DECLARED, DEVICES, HOURS, Floats, Plant
from ies_gym.engines.nine.kernel.layout import HOURS_SEEN, UNCERTAIN, v1_layout
from ies_gym.engines.nine.kernel.records import AT

# The hours after the coming step at which one window ends and the next begins.
_PRICE_WINDOWS = (0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 18, 21, 24, 30, 36)
_MEMORY_WINDOWS = (0, 1, 2, 3, 4, 6, 8, 12, 16, 20, 22, 23)
_WINDOWS = (0, 1, 3, 6, 12, 24)
_LINKING = [DEVICES.index(device) for device in ("battery", "chp", "heat_store")]
_UNCERTAIN = [list(DECLARED).index(name) for name in UNCERTAIN]


class Reading(NamedTuple):
    """A batch of observations in their own units.

    Attributes:
        states: by name, as observed.
        now: the coming step's row of `DECLARED`.
        ahead: the forecast rows from that step on. One that is not published is the mean of the others.
    """

    states: dict[str, Floats]
    now: Floats
    ahead: Floats
    published: Floats
    capacities: Floats


class Summary:
    """Turns observations into features that have no unit, so that neither size nor currency matters.

    Args:
        scale: the environment's `observation_scale`.
    """

    def __init__(self, plant: Plant, step_minutes: int, scale: Floats) -> None:
        self._plant, self._scale, self._layout = plant, scale, v1_layout(step_minutes)
        self._per_hour = 60 // step_minutes
        self._fine, self._recalled, self._coarse = map(
            self._means, (_PRICE_WINDOWS, _MEMORY_WINDOWS, _WINDOWS)
        )

    def _means(self, hours: tuple[int, ...]) -> Floats:
        """A matrix that averages each window. Where steps are short, the first gets a window of its own."""
        edges = np.unique([1, *np.multiply(hours, self._per_hour)]) + 1
        steps = np.arange(edges[-1])[:, None]
        return np.asarray(((steps >= edges[:-1]) & (steps < edges[1:])) / np.diff(edges))

    def read(self, seen: NDArray[np.float32]) -> Reading:
        layout = self._layout
        edges = [len(layout.states), len(layout.states) + len(layout.actuals), -len(DEVICES)]
        states, actuals, columns, capacities = np.split(seen * self._scale, edges, axis=1)
        columns = columns.reshape(len(seen), layout.steps, -1)
        ahead, published = columns[..., :-1], columns[..., -1:]
        now = ahead[:, 0].copy()
        now[:, _UNCERTAIN] = actuals
        mean = ahead.sum(axis=1, keepdims=True) / published.sum(axis=1, keepdims=True).clip(1)
        by_name = dict(zip(layout.states, states.T, strict=True))
        return Reading(by_name, now, np.where(published > 0, ahead, mean), published[..., 0], capacities)

    def remember(self, reading: Reading, memory: Floats | None) -> Floats:
        """The purchase price and its forecast error, over the last day; NaN before the first step."""
        price, forecast = reading.now[:, AT.electricity_price], reading.ahead[:, 0, AT.electricity_price]
        kept = np.full((len(price), 2, HOURS * self._per_hour + 1), np.nan)
        if memory is not None and np.shape(memory) == kept.shape:
            goes_on = reading.states["first_step"] == 0
            kept[goes_on, :, :-1] = memory[goes_on, :, 1:]
        kept[:, 0, -1], kept[:, 1, -1] = price, price - forecast
        return kept

    def features(self, reading: Reading, memory: Floats) -> tuple[NDArray[np.float32], Floats]:
        """The network's inputs, and the money that a unit of its outputs stands for."""
        plant, now, ahead = self._plant, reading.now, reading.ahead
        price = ahead[..., AT.electricity_price]
        fuel = abs(now[:, [AT.gas_price]]) / plant.gas.heating_value
        money = abs(price[:, : memory.shape[2]]).mean(axis=1, keepdims=True) + fuel
        money = np.where(money > 0, money, 1.0)
        power = reading.capacities[:, _LINKING].sum(axis=1, keepdims=True)
        power = np.where(power > 0, power, 1.0)
        parts = [
            *self._times(reading),
            *(part / money for part in self._prices(reading, memory)),
            *(part / power for part in self._powers(reading)),
            np.array([plant.chp.start_cost]) / (money * power),
            np.array([plant.emission_penalty.chp_power + plant.om_cost.chp]) / money,
        ]
        return np.hstack(parts, dtype=np.float32), (money * power)[:, 0]

    def _times(self, reading: Reading) -> list[Floats]:
        day, left = reading.states["hour"][:, None], reading.states["hours_left"][:, None] * HOURS_SEEN
        angles = 2 * np.pi * day * [1, 2, 3, 4]
        step = np.rint(day * HOURS * self._per_hour) % self._per_hour
        return [
            np.sin(angles),
            np.cos(angles),
            step == np.arange(1, self._per_hour),
            np.exp(-left / [1, 2, 4, 8, 16]),
            reading.published.mean(axis=1, keepdims=True),
        ]

    def _prices(self, reading: Reading, memory: Floats) -> list[Floats]:
        now, ahead = reading.now, reading.ahead
        price, current = ahead[..., AT.electricity_price], now[:, [AT.electricity_price]]
        paid = price + ahead[..., AT.grid_emission_penalty]
        paid_now = current + now[:, [AT.grid_emission_penalty]]
        spread = price - ahead[..., AT.sale_price]
        # How yesterday's course from this time on differed from the one that is now forecast.
        course = np.nan_to_num(memory[:, 0] - memory[:, 0, :1] - (price[:, : memory.shape[2]] - current))
        errors = np.nan_to_num(memory[:, 1])
        return [
            paid_now,
            current - now[:, [AT.sale_price]],
            _over(paid - paid_now, self._fine),
            _over(spread, self._coarse),
            _over(ahead[..., AT.gas_price], self._coarse[:, [0, -1]]),
            _over(course, self._recalled),
            _over(errors, self._recalled),
            errors[:, [0, -1]],
            np.nan_to_num(memory[:, 0, :1] - current),
        ]

    def _powers(self, reading: Reading) -> list[Floats]:
        plant, sizes = self._plant, reading.capacities
        pv, wind = (sizes[:, [DEVICES.index(device)]] for device in ("pv", "wind"))
        rows = np.concatenate([reading.now[:, None], reading.ahead], axis=1)
        net = rows[..., AT.electricity_kw] - pv * rows[..., AT.pv_pu] - wind * rows[..., AT.wind_pu]
        parts = [sizes, np.tile([plant.chp.ramp, plant.grid.limit], (len(sizes), 1))]
        for load in (net, rows[..., AT.heat_kw], rows[..., AT.cooling_kw]):
            parts += [load[:, :1] - load[:, 1:2], _over(load[:, 1:], self._coarse)]
        return parts


def feature_count(step_minutes: int) -> int:
    """How many features a `Summary` gives."""
    blank = np.zeros((1, len(v1_layout(step_minutes).names)), np.float32)
    summary = Summary(Plant(), step_minutes, np.ones(blank.size))
    reading = summary.read(blank)
    return summary.features(reading, summary.remember(reading, None))[0].size


def _over(values: Floats, windows: Floats) -> Floats:
    return values[:, : len(windows)] @ windows
