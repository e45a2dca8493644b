"""Learning the terminal value of a peak and of the stores, from optima of the training days.

A sample is a stretch of days. It is solved with each of several peaks already paid for, and the differences
give the share of the demand charge that each further kW really costs. A `PeakCurve` is fitted to them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import minimize

from ies_gym.data import Case, Floats, Horizon
from ies_gym.data.hub.primitives import lower
from ies_gym.data.splits import runs_of
from ies_gym.data.steps import steps_per_day
from ies_gym.oracle.model import Inputs
from ies_gym.oracle.problem import Problem
from ies_gym.oracle.search.highs import check, new_solver, run
from ies_gym.oracle.search.relaxation import Relaxation

from ...forecasting.history import rows
from ...forecasting.residuals import in_units, mean_and_spread
from ...policy import Layer
from ...provenance import learning_splits
from .peak_value import RECENT_DAYS, LinearStoreValue, PeakCurve, PeakModel, features

if TYPE_CHECKING:
    from ...training.config import TrainConfig

ROUND_STEPS = 8000
LENGTHS = 5
"""Samples have so many different lengths, as the model is compiled for each."""
STRAIN_SAMPLES, STRAIN_DAYS, STRAIN_SHIFT = 24, 3, 0.25
"""A series' strain is the mean over so many short stretches, with it raised by this many deviations."""
STORE_SAMPLES = 40
"""The stores' marginal value is fitted to the optima of so many whole billing periods."""
RIDGE, STORE_RIDGE = 1e-4, 0.01
KEPT_QUANTILES = 0.02, 0.98
"""Shadow prices are cut to these. A few steps that set a peak or fall short would otherwise rule the fit."""
_RISES = np.append(0.0, np.geomspace(1 / 128, 1, 8))
"""The peaks that a sample pays for, from the optimum's own to the highest that would be of use."""
_GRID = 41


class PeakLearner:
    """Fits the `PeakCurve`s. Each round solves more samples, whose steps count as the run's."""

    def __init__(self, case: Case, config: "TrainConfig") -> None:
        self._case, self._config, self._per_day = case, config, steps_per_day(config.step_minutes)
        self._loads = "actual" if config.loads == "actual" else "forecast"
        self._runs = runs_of(case.days(learning_splits(case)[0]), case.profiles.dates)
        self._episode = config.days * self._per_day
        self._periods = {
            name: min(peak.billing_days, config.days) for name, peak in lower(case.plant).peaks.items()
        }
        self._samples: dict[str, list[Floats]] = {name: [] for name in self._periods}
        strain = self._strain(np.random.default_rng([config.seed, 5]))
        # The default method has a network for the stores.
        stores = self._stores(np.random.default_rng([config.seed, 6])) if config.algo == "scenarios" else {}
        self.card_fields = {"outlook": PeakModel(markets=tuple(self._periods), strain=strain, stores=stores)}
        self.num_timesteps = 0

    def rounds(self) -> Iterator[None]:
        """Learn until the run's steps are done, and yield after each round."""
        while (steps := self.num_timesteps) < self._config.total_steps:
            rng = np.random.default_rng([self._config.seed, 4, steps])
            while steps < min(self.num_timesteps + ROUND_STEPS, self._config.total_steps):
                for name, days in self._periods.items():
                    lengths = np.geomspace(1, days, LENGTHS).round()
                    before, horizon = self._stretch(int(rng.choice(lengths)), rng)
                    regressors = features(before, horizon.steps / self._per_day)
                    self._samples[name].append(
                        np.concatenate([regressors, *_shares(self._inputs(horizon), name)])
                    )
                    steps += horizon.steps
            self.num_timesteps = steps
            yield

    def layers(self) -> list[Layer]:
        """The layer, as `Agent` takes it."""
        weights, bias = zip(*(_fitted(np.array(own)) for own in self._samples.values()), strict=True)
        return [(np.hstack(weights).astype(np.float32), np.hstack(bias).astype(np.float32))]

    def state(self) -> dict[str, Any]:
        """What `restore` takes."""
        samples = {name: torch.as_tensor(np.array(own)) for name, own in self._samples.items()}
        return {"lessons": samples, "steps": self.num_timesteps}

    def restore(self, state: dict[str, Any]) -> None:
        self._samples = {name: list(own.numpy()) for name, own in state["lessons"].items()}
        self.num_timesteps = state["steps"]

    def _days(self, first: int, days: int) -> Horizon:
        own: Horizon = self._case.day(first, self._loads, days=days, step_minutes=self._config.step_minutes)
        # Where months are billed, a sample takes a date from which it lies within one.
        return Horizon(own.held(), own.step_minutes, own.steps, "2025-01-01")

    def _stretch(self, days: int, rng: np.random.Generator) -> tuple[Floats, Horizon]:
        """The series' daily means just before some training days, or on the first of them, and those days."""
        starts = [(one, index) for one in self._runs for index in range(len(one) - days + 1)]
        own, index = starts[rng.integers(len(starts))]
        earlier = own[max(0, index - RECENT_DAYS) : index or 1]
        before = rows(self._days(earlier[0], len(earlier)), self._case.plant)
        daily = before.reshape(len(earlier), self._per_day, before.shape[1]).mean(axis=1)
        return daily, self._days(own[index], days)

    def _inputs(self, horizon: Horizon) -> Inputs:
        """The model's inputs for days that end a billing period. The stores cannot be run down."""
        inputs = Problem.of(self._case, horizon, steps_after=self._episode - horizon.steps).inputs
        closing = {
            name: store.capacity * np.array([min(store.soc_start, store.closing_soc), store.soc_max])
            for name, store in inputs.hub.stores.items()
        }
        return replace(inputs, closing=closing)

    def _stores(self, rng: np.random.Generator) -> dict[str, LinearStoreValue]:
        days = max(self._periods.values())
        horizons = (self._stretch(days, rng)[1] for _ in range(STORE_SAMPLES))
        return fitted_store_values(
            [(rows(one, self._case.plant), self._inputs(one)) for one in horizons], [*self._case.plant.series]
        )

    def _strain(self, rng: np.random.Generator) -> dict[str, float]:
        plant = self._case.plant
        spreads = np.concatenate([rows(self._days(one[0], len(one)), plant) for one in self._runs]).std(
            axis=0
        )
        strain = dict.fromkeys(plant.series, 0.0)
        for _ in range(STRAIN_SAMPLES):
            horizon = self._stretch(min(STRAIN_DAYS, self._config.days), rng)[1]
            usual, held = self._caused(horizon), horizon.held()
            for (name, series), shift in zip(plant.series.items(), STRAIN_SHIFT * spreads, strict=True):
                if shift > 0:
                    raised = horizon.with_columns(held | {name: (held[name] + shift).clip(max=series.high)})
                    strain[name] += (self._caused(raised) - usual) / shift / STRAIN_SAMPLES
        return strain

    def _caused(self, horizon: Horizon) -> float:
        """How much less the days would cost without the demand charges."""
        inputs = self._inputs(horizon)
        free = replace(inputs, demand_charge={name: 0 * own for name, own in inputs.demand_charge.items()})
        costs = [one.money * one.found(one.optimum()).cost for one in map(Relaxation.of, (inputs, free))]
        return costs[0] - costs[1]


def _shares(inputs: Inputs, market: str) -> tuple[Floats, Floats]:
    """Rising peaks, and between each two the share of the charge that a rise costs. Units are relaxed."""
    relaxation, solver = Relaxation.of(inputs), new_solver(presolve="off")
    charge = inputs.plant.peaks[market]
    peak, bought = int(relaxation.model.peaks[market][-1]), relaxation.model.columns[charge.flow]
    weight = inputs.columns[charge.weight] if isinstance(charge.weight, str) else charge.weight
    relaxation.start(solver)

    def paying(least: float) -> Floats:
        check(solver.changeColBounds(peak, least, np.inf), "set a peak")
        return run(solver)

    highest = (weight * paying(relaxation.inputs.highest_peak(market))[bought]).max()
    lowest = paying(0.0)[peak]
    levels = lowest + _RISES * max(highest - lowest, 1e-3)
    costs = [relaxation.cost @ paying(level) for level in levels]
    return relaxation.kw * levels, (np.diff(costs) / np.diff(levels) / relaxation.cost[peak]).clip(0, 1)


def _fitted(samples: Floats) -> tuple[Floats, Floats]:
    """One market's weights and bias. Both steps move alike, and only the days left change their heights."""
    regressors, levels, shares = np.split(samples, [1 - 2 * len(_RISES), 1 - len(_RISES)], axis=1)
    middle = levels[:, 0].mean()
    unit = max(levels[:, 0].std(), np.median(levels[:, -1] - levels[:, 0]) / 16)
    grid = np.linspace(levels[:, 0].min() - 2 * unit, levels[:, 0].max() + 4 * unit, _GRID)
    targets = np.array(
        [np.r_[0.0, own, 1.0][np.searchsorted(kw, grid)] for kw, own in zip(levels, shares, strict=True)]
    )
    mean, spread = mean_and_spread(regressors)
    count = len(PeakCurve._fields)

    def layer(free: Floats) -> tuple[Floats, Floats]:
        mix, first, first_width, second, second_width = free[:count]
        moves, none = in_units(unit * free[count + 1 :], spread), np.zeros(len(mean))
        heights = in_units(np.append(free[count], none[1:]), spread)
        weights = np.column_stack([heights, moves, none, moves, none])
        bias = (
            mix,
            middle + unit * first,
            np.log(unit) + first_width,
            middle + unit * second,
            np.log(unit) + second_width,
        )
        return weights, bias - mean @ weights

    def loss(free: Floats) -> float:
        weights, bias = layer(free)
        share = PeakCurve.of(regressors @ weights + bias).share(grid).clip(1e-9, 1 - 1e-9)
        return float(
            RIDGE * free @ free - (targets * np.log(share) + (1 - targets) * np.log1p(-share)).mean()
        )

    start = np.append([1.0, 0.0, -1.0, 1.0, 0.0], np.zeros(1 + len(mean)))
    return layer(minimize(loss, start, method="L-BFGS-B", bounds=[(-6, 6)] * len(start)).x)


def fitted_store_values(
    samples: Sequence[tuple[Floats, Inputs]], series: Sequence[str]
) -> dict[str, LinearStoreValue]:
    """The value of each store's energy, from the shadow prices of some optima.

    A sample holds the rows of the series over some whole days, and the inputs of those days.
    """
    per_day = steps_per_day(samples[0][1].step_minutes)
    means = np.concatenate([sliding_window_view(rows, per_day, axis=0).mean(axis=-1) for rows, _ in samples])
    mean, spread = mean_and_spread(means)
    regressors, prices = in_units(means - mean, spread), [_shadow_prices(inputs) for _, inputs in samples]
    gram = regressors.T @ regressors + STORE_RIDGE * len(regressors) * np.eye(len(series))

    def fitted(name: str) -> LinearStoreValue:
        own = np.concatenate([one[name][per_day - 1 :] for one in prices])
        low, high = np.quantile(own, KEPT_QUANTILES)
        own = own.clip(low, high)
        weights = in_units(np.linalg.solve(gram, regressors.T @ own), spread)
        by_name = dict(zip(series, weights, strict=True))
        return LinearStoreValue(weights=by_name, bias=own.mean() - mean @ weights, low=low, high=high)

    return {name: fitted(name) for name in prices[0]}


def _shadow_prices(inputs: Inputs) -> dict[str, Floats]:
    """By store and step, the money that one more kWh in it would save. Units are relaxed."""
    relaxation, solver = Relaxation.of(inputs), new_solver(presolve="off")
    relaxation.start(solver)
    run(solver)
    duals = np.array(solver.getSolution().row_dual) * relaxation.money / relaxation.kw
    return {name: -duals[rows] for name, rows in relaxation.model.dynamics.items()}
