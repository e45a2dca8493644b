"""The terminal value of stored energy at the end of a plan, estimated from optima of earlier days."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ies_gym.data import HOURS, Floats, Store
from ies_gym.data.hub.parts import both_ways
from ies_gym.env import PlantEnv
from ies_gym.oracle.model import Inputs
from ies_gym.oracle.problem import Problem
from ies_gym.oracle.scenarios import MarginalValues

from ..forecasting.history import History, as_horizon

WINDOWS, WINDOW_HOURS = 6, 48
"""The time after a plan is taken to be like so many stretches of earlier days."""
SPREAD = np.array([1.0, 0.15])
"""A curve has a point at the present energy, and at these shares of the way from there to each limit."""
YEAR = 364
ENDLESS_DAYS = 28
"""Where a run has no end, the days to come are taken to be like so many of the latest."""


def hourly(values: Floats, step_minutes: int) -> Floats:
    """Rows of steps as the means of their hours."""
    per_hour = 60 // step_minutes
    return np.asarray(values.reshape(len(values) // per_hour, per_hour, values.shape[1]).mean(axis=1))


def windows(history: History, hours: Floats, firsts: Sequence[int], length: int) -> list[Inputs]:
    """The stretches of hourly rows that begin at `firsts`. One that passes the last row goes on at the first.

    Each pays its share of any demand charge, and may leave its stores at any energy.
    """
    case, found = history.case, []
    for first in firsts:
        values = hours.take(range(first, first + -(-length // HOURS) * HOURS), axis=0, mode="wrap")
        inputs = Problem.of(case, as_horizon(values, case, 60), None, len(case) * HOURS, length).inputs
        charges = {
            name: peak.rate * np.array(inputs.periods[name]) / HOURS / peak.billing_days
            for name, peak in inputs.plant.peaks.items()
        }
        free = {
            name: one.capacity * np.array([one.soc_min, one.soc_max])
            for name, one in inputs.hub.stores.items()
        }
        found.append(replace(inputs, demand_charge=charges, closing=free))
    return found


def marginal_values(
    solver: MarginalValues, courses: Sequence[Inputs], starts: Floats, ends: Floats
) -> Floats:
    """`solver`'s values, falling as a store fills, and never so high that load would be shed to keep energy.

    `starts` and `ends` have a row for each of some rising energies, and a column for each store.
    """
    first, hours = courses[0], len(courses[0].steps)
    stores = list(first.hub.stores.values())
    reach = np.array(
        [[_reach(one, kwh, hours) for one, kwh in zip(stores, row, strict=True)] for row in starts]
    )
    values = solver(courses, starts, ends.clip(reach[..., 0], reach[..., 1]))
    most = np.array(
        [0.9 * both_ways(store.efficiency)[1] * first.shortfall_price[store.carrier] for store in stores]
    )
    return np.asarray(-np.sort(-values.clip(-most, most), axis=0))


def _reach(store: Store, kwh: float, hours: int) -> tuple[float, float]:
    """The least and the most energy that a store's power can surely bring it to in so many hours."""
    left, share = kwh * store.retention(hours), store.retention(hours)
    most_in, most_out = (
        0.99 * (ratio * store.capacity) * share * hours for ratio in both_ways(store.power_ratio)
    )
    return left - most_out, max(
        left + most_in * both_ways(store.efficiency)[0], store.soc_min * store.capacity
    )


def as_points(edges: Floats, slopes: Floats) -> Floats:
    """The points (kWh, money) of a curve with these slopes between these energies."""
    return np.column_stack([edges, np.append(0.0, (np.diff(edges) * slopes).cumsum())])


class RecentValue:
    """The terminal value of `mpc`: what a kWh would have saved on days like the latest ones.

    In each of them a store must make its share of the way to its close, so that a slow one is in time.
    """

    def __init__(self, history: History) -> None:
        self._history, self._solver, self._hour = history, MarginalValues(), -1
        self._curves: dict[str, Floats] = {}

    def __call__(
        self, env: PlantEnv, course: Floats, last: int, energy: Mapping[str, float]
    ) -> dict[str, Floats]:
        """A curve for each store after step `last`, given the expected rows and the present energies."""
        hour = last * env.step_minutes // 60
        if hour != self._hour:
            self._hour, self._curves = hour, self._estimated(env, course, hour, energy)
        return self._curves

    def _estimated(
        self, env: PlantEnv, course: Floats, hour: int, energy: Mapping[str, float]
    ) -> dict[str, Floats]:
        hours_left = ENDLESS_DAYS * HOURS if env.endless else env.episode_days * HOURS - hour
        past = hourly(self._like_the_rest(env, course, hours_left // HOURS), env.step_minutes)
        days, length = len(past) // HOURS, min(WINDOW_HOURS, hours_left)
        firsts = (
            np.unique(np.linspace(0, max(days - 3, 0), WINDOWS).round()).astype(int) * HOURS + hour % HOURS
        )
        courses = windows(self._history, past, firsts.tolist(), length)
        if peaks := getattr(env.state, "peak", None):
            courses = [replace(one, peak_before=peaks) for one in courses]
        stores = courses[0].hub.stores
        low, high, close, now = np.array(
            [
                (
                    one.soc_min * one.capacity,
                    one.soc_max * one.capacity,
                    one.closing_soc * one.capacity,
                    energy[name],
                )
                for name, one in stores.items()
            ]
        ).T
        now = now.clip(low + (high - low) / 100, high - (high - low) / 100)
        edges = now + np.vstack([np.outer(SPREAD, low - now), 0 * now, np.outer(SPREAD[::-1], high - now)])
        starts = (edges[1:] + edges[:-1]) / 2
        ends = starts if env.endless else starts + (close - starts) * length / hours_left
        values = marginal_values(self._solver, courses, starts, ends)
        # A few days are either short of energy or not, whereas the days to come may be either.
        padded = np.vstack([values[:1], values, values[-1:]])
        values = (padded[:-2] + 2 * values + padded[2:]) / 4
        return {
            name: as_points(edges[:, at], values[:, at])
            for at, name in enumerate(stores)
            if high[at] > low[at]
        }

    def _like_the_rest(self, env: PlantEnv, course: Floats, days_left: int) -> Floats:
        """The rows of the days that stand for the rest of the episode.

        For a rest of months they are those of a year before, where the case has them. Otherwise they are the
        latest days, up to the end of `course`.
        """
        history, done = self._history, env.steps_done // self._history.per_day
        today, wanted = history.offset + env.day + done, max(days_left, WINDOWS * WINDOW_HOURS // HOURS + 1)
        last_year = [day for day in history.usable if 0 <= day - (today - YEAR) < min(days_left, YEAR)]
        if len(last_year) > max(28, days_left / 2):
            return history.rows(last_year)[1]
        earlier = history.rows([day for day in history.usable if day < today][-wanted:])[1]
        return np.concatenate([earlier, course[done * history.per_day :]])[-wanted * history.per_day :]
