"""The baseline `stochastic`: stochastic dynamic programming on the nine-device plant.

Forecast residuals become a Markov chain of price and net load, and a backward pass over a `Grid` gives the
expected cost to go of each state.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ies_gym import ENV_ID, ENV_ID_V1
from ies_gym.agents.forecasting.forecaster import Forecaster
from ies_gym.agents.forecasting.history import History, Ranges
from ies_gym.agents.forecasting.history import rows as rows
from ies_gym.agents.forecasting.residuals import LEAD_HOURS, SAMPLES, Correction, PastErrors, in_units
from ies_gym.agents.planner.mpc import MPCPolicy
from ies_gym.agents.policy import EnvPolicy
from ies_gym.data import HOURS, Case, Floats, InputError
from ies_gym.data.steps import steps_per_day
from ies_gym.engine.compile import compiled
from ies_gym.env import PlantEnv

from ..kernel.constraints import chp_window, hours_held_after, may_switch
from ..kernel.records import Record
from ..plant import Plant
from ..profiles import DECLARED, SERIES, Day
from ..schedule import StepState
from .grid import (
    Grid,
    Resolution,
    Values,
    best_move,
    grid_entry_point,
    mode_bracket,
    step_costs,
    store_bracket,
)

PRICE_BINS = (0.05, 0.3, 0.7, 0.95)
"""The quantiles that part a step's price errors into outcomes. The outer ones are narrow, for the tails."""
LOAD_BINS = (0.25, 0.75)
LOAD_BINS_ALONE = (0.03, 0.3, 0.7, 0.97)

_RANGES = Ranges.of(DECLARED.values())
shifted = _RANGES.shifted


class Stage(NamedTuple):
    """The distribution of the residuals some steps ahead, in units of `ErrorModel.scale`.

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
    """A `Correction`, and a Markov chain of its residuals.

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
        positions = self.factors @ in_units(error, self.scale[step % len(self.scale)])
        shares = [
            [np.interp(index, centres, unit) for unit in np.eye(len(centres))]
            for index, centres in zip(positions, self.stages[lead - 1].centres, strict=True)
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


CLOSE = 0.1
"""What a kWh away from the closing state costs, as a share of the price of shortfall."""


def closing_values(grid: Grid) -> Values:
    """Values that draw both stores to (19) and (26), whatever the turbine does."""
    model, size = grid.models[0], grid.plant[0]["size"]
    battery = abs(grid.battery - model["battery"]["soc_start"] * size["battery"])
    heat = abs(grid.heat_store - model["heat_store"]["soc_start"] * size["heat_store"])
    missed = CLOSE * model["excess_price"] * np.add.outer(battery, heat)
    return np.repeat(missed[..., None], grid.modes, axis=2).astype(np.float32)


def backward_pass(
    grid: Grid, first_step: int, costs: Sequence[Values], chances: Sequence[Floats], final: Values
) -> list[Values]:
    """By state and the last step's outcome, the expected cost from each step on, less a constant.

    Args:
        first_step: the steps done before the first of `costs`.
        costs: each step's `step_costs`.
        chances: for each step, the chance of each of its outcomes (columns) after each of the last (rows).
        final: the values at the horizon's end.

    Returns:
        An array before each step, and one after the last.
    """
    values = [np.repeat(final[..., None], costs[-1].shape[-1] if costs else 1, axis=3)]
    for ahead in reversed(range(len(costs))):
        revealed = _best_modes(grid, first_step + ahead, _best_flows(grid, costs[ahead], values[-1]))
        expected = revealed.reshape(-1, revealed.shape[-1]) @ chances[ahead].T.astype(np.float32)
        expected = (expected - expected.min()).reshape(*revealed.shape[:-1], -1)
        values.append(_before_losses(grid, expected))
    return values[::-1]


def step_back(grid: Grid, step: int, costs: Values, after: Values) -> Values:
    """One step of `backward_pass` for episodes side by side, each of which has one outcome."""
    return _before_losses(grid, _best_modes(grid, step, _best_flows(grid, costs, after)))


@compiled
def _within(energies: Floats, energy: float) -> bool:
    rounding = 1e-9 * energies[len(energies) - 1]
    return bool(energies[0] - rounding <= energy <= energies[len(energies) - 1] + rounding)


@compiled
def _blend(out: Values, low: Values, high: Values, share: float) -> None:
    weight = np.float32(share)
    for index in range(len(out)):
        out[index] = low[index] + weight * (high[index] - low[index])


@compiled
def _lower(best: Values, cost: Values, low: Values, high: Values, share: float) -> None:
    weight = np.float32(share)
    for index in range(len(best)):
        total = cost[index] + low[index] + weight * (high[index] - low[index])
        best[index] = total if total < best[index] else best[index]


@grid_entry_point
def _best_flows(grid: Grid, costs: Values, after: Values) -> Values:
    """By the energies that outlast the step, the mode that it ends in and its outcome: the least cost."""
    batteries, heats, modes, outcomes = after.shape
    later = after.reshape(batteries, heats, modes * outcomes)
    best = np.full(later.shape, np.inf, np.float32)
    moved = np.empty((batteries, modes * outcomes), np.float32)
    by_mode = np.empty((len(grid.battery_moves), modes * outcomes), np.float32)
    for heat_move in range(len(grid.heat_store_moves)):
        for move in range(len(by_mode)):
            for mode in range(modes):
                level = 0 if mode < grid.off_modes else 1 + (mode - grid.off_modes) % len(grid.powers)
                for outcome in range(outcomes):
                    by_mode[move, mode * outcomes + outcome] = costs[move, heat_move, level, outcome]
        for heat in range(heats):
            energy = grid.heat_store[heat] + grid.heat_store_moves[heat_move]
            if not _within(grid.heat_store, energy):
                continue
            at = store_bracket(grid.heat_store, energy)
            for battery in range(batteries):
                _blend(moved[battery], later[battery, at.low], later[battery, at.high], at.share)
            for battery in range(batteries):
                for move in range(len(by_mode)):
                    energy = grid.battery[battery] + grid.battery_moves[move]
                    if _within(grid.battery, energy):
                        at = store_bracket(grid.battery, energy)
                        _lower(best[battery, heat], by_mode[move], moved[at.low], moved[at.high], at.share)
    return best.reshape(after.shape)


@compiled
def _put_mode(grid: Grid, episode: Record, mode: int) -> None:
    episode.chp_on = mode >= grid.off_modes
    held, level = divmod(mode - grid.off_modes, len(grid.powers))
    episode.hours_held = held if episode.chp_on else mode
    episode.chp_power = grid.powers[level] if episode.chp_on else 0.0


@grid_entry_point
def _best_modes(grid: Grid, step: int, ending: Values) -> Values:
    """`_best_flows`, by the mode before the step in place of that after it."""
    model, episodes = grid.models[0], grid.plant.copy()
    episode = episodes[0]
    episode.step = step
    batteries, heats, modes, outcomes = ending.shape
    by_mode = np.ascontiguousarray(ending.transpose(2, 0, 1, 3)).reshape(modes, -1)
    best, start = np.full(by_mode.shape, np.inf, np.float32), np.empty(by_mode.shape[1], np.float32)
    for mode in range(modes):
        _put_mode(grid, episode, mode)
        for on in (False, True):
            if on != episode.chp_on and not may_switch(model, episode):
                continue
            start[:] = model.chp_start_cost * (on and not episode.chp_on)
            low, high = chp_window(model, episode)
            last = -np.inf
            for level in range(len(grid.powers) if on else 1):
                power = min(max(grid.powers[level], low), high)
                if power > last:
                    at, last = mode_bracket(grid, on, hours_held_after(model, episode, on), power), power
                    _lower(best[mode], start, by_mode[at.low], by_mode[at.high], at.share)
    return best.reshape(modes, batteries, heats, outcomes).transpose(1, 2, 0, 3).copy()


@grid_entry_point
def _before_losses(grid: Grid, kept: Values) -> Values:
    """Values by the energies that outlast a step, turned into values by the energies before it."""
    model, (batteries, heats) = grid.models[0], kept.shape[:2]
    after = kept.reshape(batteries, heats, -1)
    before, row = np.empty_like(after), np.empty_like(after[0])
    for battery in range(batteries):
        at = store_bracket(grid.battery, model.battery.retention * grid.battery[battery])
        for heat in range(heats):
            _blend(row[heat], after[at.low, heat], after[at.high, heat], at.share)
        for heat in range(heats):
            at = store_bracket(grid.heat_store, model.heat_store.retention * grid.heat_store[heat])
            _blend(before[battery, heat], row[at.low], row[at.high], at.share)
    return before.reshape(kept.shape)


HOURS_AHEAD = 30
REPLAN_HOURS = 4
POINTS = Resolution()


class _Forecaster(Forecaster):
    """A forecaster that also has the distribution of its residuals."""

    model = ErrorModel

    @cached_property
    def errors(self) -> ErrorModel:
        """Fitted on earlier training days or else the case's `forecast_error`."""
        fitted = self.correction
        return (
            fitted
            if isinstance(fitted, ErrorModel)
            else ErrorModel.drawn(self.history.case, self._first_known)
        )


class _Plan(NamedTuple):
    """Made with `done` steps done and `published` known: what later steps are expected to bring, and cost."""

    done: int
    published: int
    expected: Floats
    values: list[Values]


class StochasticPolicy(EnvPolicy):
    """Dynamic programming over the stores, the turbine's mode and the errors of price and net load.

    Each step takes the move with the least cost, at its revealed values, plus expected later cost. The errors
    are those of a `Forecaster`. Where nothing errs, it is `MPCPolicy`.

    Attributes:
        grid: that of `values_after`, once the episode's first step is decided.
    """

    env_settings: Mapping[str, Any] = {"actions": "coupled"}
    fitted_on = "train"

    grid: Grid
    _forecaster: _Forecaster | None = None

    def use_case(self, case: Case) -> None:
        if case.is_hub:
            raise InputError(
                f"stochastic fits only the nine-device plant, on {ENV_ID} or {ENV_ID_V1}; on a hub, "
                "hedged is the baseline that plans for uncertainty, and rule, day-ahead and mpc run too"
            )

    def start(self, env: Any, seed: int | None = None) -> None:
        super().start(env)
        self._forecaster = None

    def act(self, env: PlantEnv) -> NDArray[Any]:
        self.use_case(env.case)
        if (values := self.values_after(env)) is None:
            return self._certain.act(env)
        state = StepState.of(env.state, env.case.plant, env.step_minutes)
        return action_by_values(env, self.grid, values, state)

    def values_after(self, env: PlantEnv) -> Floats | None:
        """The expected cost after the coming step in each state, less a constant. None if nothing errs."""
        done = env.steps_done
        if self._forecaster is None or done == 0:
            self._forecaster, self._certain = _Forecaster(env), MPCPolicy()
            self.grid = Grid.of(env.case, env.episode_days, env.step_minutes, POINTS)
            self._plan: _Plan | None = None
        forecaster, plan = self._forecaster, self._plan
        if env.loads == "forecast" or not len(forecaster.errors.factors):
            return None
        published = len(forecaster.observe(env))
        if not (
            plan
            and plan.published == published
            and 0 <= (done - plan.done) * env.step_minutes < 60 * REPLAN_HOURS
        ):
            plan = self._plan = self._planned(env, forecaster, done, published)
        if not (lead := done - plan.done):
            return plan.values[0][..., 0].astype(float)
        error = forecaster.observed[done] - plan.expected[lead - 1]
        return plan.values[lead] @ forecaster.errors.likeness(error, done, lead)

    def _planned(self, env: PlantEnv, forecaster: _Forecaster, done: int, published: int) -> _Plan:
        end, errors = min(env.steps, done + 1 + HOURS_AHEAD * 60 // env.step_minutes), forecaster.errors
        expected = forecaster.course(env, end)[done + 1 : end]
        outcomes = (errors.outcomes(row, done + lead, lead) for lead, row in enumerate(expected, 1))
        costs = [step_costs(self.grid, possible) for possible in outcomes]
        chances = [stage.chances for stage in errors.stages]
        values = backward_pass(self.grid, done + 1, costs, chances, closing_values(self.grid))
        return _Plan(done, published, expected, values)


def action_by_values(env: PlantEnv, grid: Grid, values: Floats, state: StepState) -> NDArray[Any]:
    """The coupled action of `best_move` in the environment's coming step."""
    realised = rows(env.known_day(), env.case.plant)[state.step - 1]
    on, (power, battery, heat_store), _ = best_move(grid, values, grid.episode(state), realised)
    flows = {"battery_charge": battery, "heat_store_charge": heat_store}
    idle = {"battery_discharge": 0.0, "heat_store_discharge": 0.0}
    return env.action_for({"chp_on": on, "chp_power": power} | flows | idle, np.float64)


__all__ = [
    "Grid",
    "Resolution",
    "StochasticPolicy",
    "backward_pass",
    "best_move",
    "closing_values",
    "step_back",
    "step_costs",
]
