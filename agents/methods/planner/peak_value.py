"""What the days after a plan make of its end: the real cost of a higher peak, and the worth of the stores."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Self

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import BaseModel, Field, FiniteFloat
from scipy.optimize import minimize

from ies_gym.data import Case, Floats, Horizon, InputError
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

RECENT_DAYS = 5
LEVELS = 20
_REACH = 4.0
"""A curve's levels span so many widths on either side of its steps."""


class StoreWorth(BaseModel, frozen=True):
    """What a kWh in a store is worth to later days: a line in the series' means over a day, within limits."""

    weights: dict[str, FiniteFloat]
    bias: FiniteFloat
    low: FiniteFloat
    high: FiniteFloat

    def after(self, means: Mapping[str, float]) -> float:
        """In money, at the end of a day with these means."""
        line = self.bias + sum(weight * means[name] for name, weight in self.weights.items())
        return min(max(line, self.low), self.high)


class Outlook(BaseModel, frozen=True):
    """What an agent that plans needs besides its layer, which leads from `features` to each `PeakCurve`.

    Attributes:
        markets: those with a demand charge.
        strain: by series, what a unit more of it adds to the cost that the demand charges cause.
        stores: the worth of what a plan leaves in each. That of a store which is not named is 0.
    """

    markets: Annotated[tuple[str, ...], Field(min_length=1)]
    strain: dict[str, FiniteFloat]
    stores: dict[str, StoreWorth] = {}

    @property
    def shape(self) -> tuple[int, int]:
        """That of the layer's weights."""
        return 1 + len(self.strain), len(self.markets) * len(PeakCurve._fields)

    def check(self, case: Case) -> None:
        """Refuse a hub that has other demand charges or series, or lacks one of the stores."""
        charged = tuple(case.plant.charged_markets())
        if (charged, tuple(case.plant.series)) != (self.markets, tuple(self.strain)):
            raise InputError(f"the agent's demand charges and series are not those of case {case.name!r}")
        for name, worth in self.stores.items():
            if name not in case.plant.stores or worth.weights.keys() != self.strain.keys():
                raise InputError(f"the agent's worth of store {name!r} does not fit case {case.name!r}")


def features(daily: Floats, days_left: float) -> Floats:
    """From the series' daily means so far, and the days of the billing period that follow them."""
    return np.append(np.log(max(days_left, 1.0)), daily[-RECENT_DAYS:].max(axis=0))


class PeakCurve(NamedTuple):
    """The share of the demand charge that one more kW of peak really costs, as two logistic steps.

    Below the first step, the later days would need that kW anyway. Up to the second, they would use it to
    buy more in cheap hours.

    Attributes:
        mix: the logit of the first step's height.
        first, second: where the steps lie, in kW.
        first_width, second_width: the logarithms of their widths.
    """

    mix: Floats
    first: Floats
    first_width: Floats
    second: Floats
    second_width: Floats

    @classmethod
    def of(cls, outputs: Floats) -> Self:
        """From one market's outputs of the layer, or from a batch of them."""
        return cls(*outputs.T[..., None])

    def share(self, kw: Floats) -> Floats:
        first, second = (_logistic((kw - centre) / width) for centre, width in self._steps())
        return _logistic(self.mix) * (first - second) + second

    def sliced(self) -> tuple[Floats, Floats]:
        """Levels in kW and the share just below each, as the oracle takes them."""
        ends = [centre + side * _REACH * width for centre, width in self._steps() for side in (-1, 1)]
        levels, gap = np.linspace(np.min(ends), np.max(ends), LEVELS, retstep=True)
        return levels, self.share(levels - gap / 2)

    def _steps(self) -> list[tuple[Floats, Floats]]:
        return [(self.first, np.exp(self.first_width)), (self.second, np.exp(self.second_width))]


def _logistic(value: Floats) -> Floats:
    return np.asarray((1 + np.tanh(value / 2)) / 2)


# Learning what a higher peak is worth to the rest of its billing period, from optima of the training days.
#
# A lesson is a stretch of days. It is solved with each of several peaks already paid for, and the differences
# give the share of the demand charge that each further kW really costs. A `PeakCurve` is fitted to them.


if TYPE_CHECKING:
    from ...training.config import TrainConfig

ROUND_STEPS = 8000
LENGTHS = 5
"""Lessons have so many different lengths, as the model is compiled for each."""
STRAIN_LESSONS, STRAIN_DAYS, STRAIN_SHIFT = 24, 3, 0.25
"""A series' strain is the mean over so many short stretches, with it raised by this many deviations."""
STORE_LESSONS = 40
"""The worth of the stores is fitted to the optima of so many whole billing periods."""
RIDGE, STORE_RIDGE = 1e-4, 0.01
KEPT_QUANTILES = 0.02, 0.98
"""Shadow prices are cut to these. A few steps that set a peak or fall short would otherwise rule the fit."""
_RISES = np.append(0.0, np.geomspace(1 / 128, 1, 8))
"""The peaks that a lesson pays for, from the optimum's own to the highest that would be of use."""
_GRID = 41


class PeakLearner:
    """Each round solves more lessons. Their steps count as the run's."""

    def __init__(self, case: Case, config: "TrainConfig") -> None:
        self._case, self._config, self._per_day = case, config, steps_per_day(config.step_minutes)
        self._loads = "actual" if config.loads == "actual" else "forecast"
        self._runs = runs_of(case.days(learning_splits(case)[0]), case.profiles.dates)
        self._episode = config.days * self._per_day
        self._periods = {
            name: market.billing_periods(self._episode, config.step_minutes)[0]
            for name, market in case.plant.charged_markets().items()
        }
        self._lessons: dict[str, list[Floats]] = {name: [] for name in self._periods}
        strain = self._strain(np.random.default_rng([config.seed, 5]))
        # The default method has a network for the stores.
        stores = self._stores(np.random.default_rng([config.seed, 6])) if config.algo == "scenarios" else {}
        self.card_fields = {"outlook": Outlook(markets=tuple(self._periods), strain=strain, stores=stores)}
        self.num_timesteps = 0

    def rounds(self) -> Iterator[None]:
        """Learn until the run's steps are done, and yield after each round."""
        while (steps := self.num_timesteps) < self._config.total_steps:
            rng = np.random.default_rng([self._config.seed, 4, steps])
            while steps < min(self.num_timesteps + ROUND_STEPS, self._config.total_steps):
                for name, period in self._periods.items():
                    lengths = np.geomspace(1, len(period.steps) // self._per_day, LENGTHS).round()
                    before, horizon = self._stretch(int(rng.choice(lengths)), rng)
                    seen = features(before, horizon.steps / self._per_day)
                    self._lessons[name].append(np.concatenate([seen, *_shares(self._inputs(horizon), name)]))
                    steps += horizon.steps
            self.num_timesteps = steps
            yield

    def layers(self) -> list[Layer]:
        """The layer, as `Agent` takes it."""
        weights, bias = zip(*(_fitted(np.array(own)) for own in self._lessons.values()), strict=True)
        return [(np.hstack(weights).astype(np.float32), np.hstack(bias).astype(np.float32))]

    def state(self) -> dict[str, Any]:
        """What `restore` takes."""
        lessons = {name: torch.as_tensor(np.array(own)) for name, own in self._lessons.items()}
        return {"lessons": lessons, "steps": self.num_timesteps}

    def restore(self, state: dict[str, Any]) -> None:
        self._lessons = {name: list(own.numpy()) for name, own in state["lessons"].items()}
        self.num_timesteps = state["steps"]

    def _days(self, first: int, days: int) -> Horizon:
        own: Horizon = self._case.day(first, self._loads, days=days, step_minutes=self._config.step_minutes)
        return own

    def _stretch(self, days: int, rng: np.random.Generator) -> tuple[Floats, Horizon]:
        """The series' daily means just before some training days, or on the first of them, and those days."""
        starts = [(one, place) for one in self._runs for place in range(len(one) - days + 1)]
        own, place = starts[rng.integers(len(starts))]
        earlier = own[max(0, place - RECENT_DAYS) : place or 1]
        before = rows(self._days(earlier[0], len(earlier)), self._case.plant)
        daily = before.reshape(len(earlier), self._per_day, before.shape[1]).mean(axis=1)
        return daily, self._days(own[place], days)

    def _inputs(self, horizon: Horizon) -> Inputs:
        """Those of the days as the rest of a billing period. The stores cannot be run down."""
        inputs = Problem.of(self._case, horizon, steps_after=self._episode - horizon.steps).inputs
        closing = {
            name: store.capacity * np.array([min(store.soc_start, store.closing_soc), store.soc_max])
            for name, store in inputs.hub.stores.items()
        }
        return replace(inputs, closing=closing)

    def _stores(self, rng: np.random.Generator) -> dict[str, StoreWorth]:
        days = max(len(period.steps) for period in self._periods.values()) // self._per_day
        horizons = (self._stretch(days, rng)[1] for _ in range(STORE_LESSONS))
        return fitted_worth(
            [(rows(one, self._case.plant), self._inputs(one)) for one in horizons], [*self._case.plant.series]
        )

    def _strain(self, rng: np.random.Generator) -> dict[str, float]:
        plant = self._case.plant
        spreads = np.concatenate([rows(self._days(one[0], len(one)), plant) for one in self._runs]).std(
            axis=0
        )
        strain = dict.fromkeys(plant.series, 0.0)
        for _ in range(STRAIN_LESSONS):
            horizon = self._stretch(min(STRAIN_DAYS, self._config.days), rng)[1]
            usual, held = self._caused(horizon), horizon.held()
            for (name, series), shift in zip(plant.series.items(), STRAIN_SHIFT * spreads, strict=True):
                if shift > 0:
                    raised = horizon.with_columns(held | {name: (held[name] + shift).clip(max=series.high)})
                    strain[name] += (self._caused(raised) - usual) / shift / STRAIN_LESSONS
        return strain

    def _caused(self, horizon: Horizon) -> float:
        """How much less the days would cost without the demand charges."""
        inputs = self._inputs(horizon)
        free = replace(inputs, demand_charge={name: 0 * own for name, own in inputs.demand_charge.items()})
        costs = [one.money * one.found(one.optimum()).cost for one in map(Relaxation.of, (inputs, free))]
        return costs[0] - costs[1]


def _shares(inputs: Inputs, market: str) -> tuple[Floats, Floats]:
    """Rising peaks in kW, and between each two the share of the charge that a kW costs. Units are relaxed."""
    question, solver = Relaxation.of(inputs), new_solver(presolve="off")
    peak, bought = int(question.model.peaks[market][-1]), question.model.columns[f"{market}_buy"]
    question.start(solver)

    def paying(least: float) -> Floats:
        check(solver.changeColBounds(peak, least, np.inf), "set a peak")
        return run(solver)

    highest = paying(question.inputs.limit[inputs.plant.peaks[market].flow].max())[bought].max()
    lowest = paying(0.0)[peak]
    levels = lowest + _RISES * max(highest - lowest, 1e-3)
    costs = [question.cost @ paying(level) for level in levels]
    return question.kw * levels, (np.diff(costs) / np.diff(levels) / question.cost[peak]).clip(0, 1)


def _fitted(lessons: Floats) -> tuple[Floats, Floats]:
    """One market's weights and bias. Both steps move alike, and only the days left change their heights."""
    seen, levels, shares = np.split(lessons, [1 - 2 * len(_RISES), 1 - len(_RISES)], axis=1)
    middle = levels[:, 0].mean()
    unit = max(levels[:, 0].std(), np.median(levels[:, -1] - levels[:, 0]) / 16)
    grid = np.linspace(levels[:, 0].min() - 2 * unit, levels[:, 0].max() + 4 * unit, _GRID)
    targets = np.array(
        [np.r_[0.0, own, 1.0][np.searchsorted(kw, grid)] for kw, own in zip(levels, shares, strict=True)]
    )
    mean, spread = mean_and_spread(seen)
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
        share = PeakCurve.of(seen @ weights + bias).share(grid).clip(1e-9, 1 - 1e-9)
        return float(
            RIDGE * free @ free - (targets * np.log(share) + (1 - targets) * np.log1p(-share)).mean()
        )

    start = np.append([1.0, 0.0, -1.0, 1.0, 0.0], np.zeros(1 + len(mean)))
    return layer(minimize(loss, start, method="L-BFGS-B", bounds=[(-6, 6)] * len(start)).x)


def fitted_worth(lessons: Sequence[tuple[Floats, Inputs]], series: Sequence[str]) -> dict[str, StoreWorth]:
    """The value of each store's energy, from the shadow prices of some optima.

    A lesson holds the rows of the series over some whole days, and the inputs of those days.
    """
    per_day = steps_per_day(lessons[0][1].step_minutes)
    means = np.concatenate([sliding_window_view(rows, per_day, axis=0).mean(axis=-1) for rows, _ in lessons])
    mean, spread = mean_and_spread(means)
    seen, prices = in_units(means - mean, spread), [_shadow_prices(inputs) for _, inputs in lessons]
    gram = seen.T @ seen + STORE_RIDGE * len(seen) * np.eye(len(series))

    def worth(name: str) -> StoreWorth:
        own = np.concatenate([one[name][per_day - 1 :] for one in prices])
        low, high = np.quantile(own, KEPT_QUANTILES)
        own = own.clip(low, high)
        weights = in_units(np.linalg.solve(gram, seen.T @ own), spread)
        by_name = dict(zip(series, weights, strict=True))
        return StoreWorth(weights=by_name, bias=own.mean() - mean @ weights, low=low, high=high)

    return {name: worth(name) for name in prices[0]}


def _shadow_prices(inputs: Inputs) -> dict[str, Floats]:
    """By store and step, the money that one more kWh in it would save. Units are relaxed."""
    question, solver = Relaxation.of(inputs), new_solver(presolve="off")
    question.start(solver)
    run(solver)
    duals = np.array(solver.getSolution().row_dual) * question.money / question.kw
    return {name: -duals[rows] for name, rows in question.model.dynamics.items()}
