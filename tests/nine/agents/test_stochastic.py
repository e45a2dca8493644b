from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.signal import lfilter

from ies_gym.agents import benchmark, load_policy
from ies_gym.agents.forecasting import forecaster
from ies_gym.agents.forecasting.forecaster import earlier_training_days
from ies_gym.agents.forecasting.history import history
from ies_gym.data import Profiles
from ies_gym.env import env_for
from ies_gym.nine.agents.stochastic import (
    ErrorModel,
    Grid,
    action_by_values,
    backward_pass,
    best_move,
    closing_values,
    rows,
    step_costs,
)
from ies_gym.nine.kernel.records import AT
from ies_gym.oracle import StepState, solve
from ies_gym.rollout import make_env, run_episode
from tests.market import market_case, spiky_case
from tests.random_cases import flat_case, random_v1_case


def net_charge(store, kwh):
    return kwh / store.efficiency if kwh > 0 else kwh * store.efficiency


@pytest.mark.parametrize("seed", range(8))
def test_the_table_holds_what_the_environment_charges(seed):
    case = random_v1_case(seed)
    grid, env = Grid.of(case), env_for(case, "v1", actions="coupled", safety="penalty")
    costs = step_costs(grid, rows(case.day(1), case.plant)[:1])
    checked = 0
    for battery, heat in product(range(costs.shape[0]), range(0, costs.shape[1], 3)):
        for level, power in list(enumerate([0.0, *grid.powers]))[not case.plant.chp.committable :: 2]:
            asked = {
                "chp_on": level > 0,
                "chp_power": power,
                "battery_charge": net_charge(case.plant.battery, grid.battery_moves[battery]),
                "heat_store_charge": net_charge(case.plant.heat_store, grid.heat_store_moves[heat]),
            }
            env.reset(options={"day": 1})
            idle = {"battery_discharge": 0, "heat_store_discharge": 0}
            info = env.step(env.action_for(asked | idle, np.float64))[4]
            if info["correction_kw"] < 1e-9:  # the stores had room for the move
                assert costs[battery, heat, level, 0] == pytest.approx(info["cost"], rel=1e-5, abs=1e-3)
                checked += 1
    assert checked


@pytest.mark.parametrize(("day", "minutes"), [(9, 60), (20, 60), (30, 15)])
def test_with_foresight_the_values_lead_near_the_optimum(day, minutes):
    case = market_case()
    grid = Grid.of(case, 1, minutes)
    env = env_for(case, step_minutes=minutes, actions="coupled", safety="penalty")
    env.reset(options={"day": day})
    costs = [step_costs(grid, row[None]) for row in rows(env.realized_day(), case.plant)]
    values = backward_pass(grid, 0, costs, [np.ones((1, 1))] * len(costs), closing_values(grid))
    actions = (action_by_values(env, grid, after[..., 0].astype(float), env.state) for after in values[1:])
    total = sum(env.step(action)[4]["cost"] for action in actions)
    assert total == pytest.approx(solve(case, day, step_minutes=minutes, prove=False).total, rel=2e-3)


def test_the_turbine_starts_in_case_of_a_load_that_the_mean_does_not_show():
    """The grid gives 500 kW and the turbine ramps by 100, so 700 kW next need it on already."""
    case = flat_case(400, 0, 0, price=0.1, only={"chp": 400})
    turbine = {"committable": True, "vent": True, "ramp": 100}
    case = replace(case, plant=case.plant.updated({"chp": turbine}))
    grid, now = Grid.of(case), rows(case.day(1), case.plant)[0]

    def move(loads):
        outcomes = np.tile(now, (2, 1))
        outcomes[:, AT.electricity_kw] = loads
        costs, even = [step_costs(grid, outcomes)], [np.full((1, 2), 0.5)]
        values = backward_pass(grid, 23, costs, even, closing_values(grid))[0][..., 0].astype(float)
        return best_move(grid, values, grid.episode(StepState(23, 0.0, 0.0, 0.0, chp_on=False)), now)[:2]

    assert move([400, 400]) == (False, (0, 0, 0))
    assert move([100, 700]) == (True, pytest.approx((100, 0, 0), abs=0.5))


def test_the_error_model_finds_a_known_process():
    """A price error keeps 0.8 of itself each hour, and its shocks have heavy tails."""
    case, days = flat_case(300, 0, 0), 200
    shocks = 0.01 * np.random.default_rng(0).standard_t(4, days * 24)
    columns = {name: values.repeat(days, axis=0) for name, values in case.profiles.columns().items()}
    columns["actual_electricity_price"] = 0.5 + lfilter([1], [1, -0.8], shocks).reshape(days, 24)
    case = replace(case, profiles=Profiles.of(columns))
    model = ErrorModel.fit(history(case, blend=False), range(1, days + 1))

    forecast = rows(case.day(1), case.plant)
    actual = forecast[:1].copy()
    actual[0, [AT.electricity_price, AT.sale_price]] += 0.05
    expected = model.expected(forecast, actual)
    assert expected[:4, AT.electricity_price] - 0.5 == pytest.approx(0.05 * 0.8 ** np.arange(1, 5), abs=0.008)
    assert np.array_equal(expected[:, AT.electricity_kw], forecast[1:, AT.electricity_kw])

    errors = model.outcomes(expected[0], 1, 1) - expected[0]
    chances, prices = model.stages[0].chances[0], errors[:, AT.electricity_price]
    assert np.sqrt(chances @ prices**2) == pytest.approx(shocks.std(), rel=0.2)
    assert model.likeness(errors[1], 1, 1) == pytest.approx(np.eye(len(errors))[1])
    later = model.stages[10]
    assert (np.diff(later.chances @ later.errors[:, AT.electricity_price]) > 0).all()


@pytest.mark.parametrize("seed", [11, 12, 13])
def test_price_spikes_do_not_spoil_the_corrected_forecasts(seed):
    """Against the published ones, by the mean absolute error over the next 12 hours."""
    case = spiky_case(seed)
    model = ErrorModel.fit(history(case, blend=False), range(1, 85))
    forecast, actual = (rows(case.day(85, loads, days=28), case.plant) for loads in ("forecast", "actual"))
    misses = np.zeros(2)
    for done in range(1, len(actual) - 12):
        ahead = slice(done, done + 12)
        both = model.expected(forecast[: ahead.stop], actual[:done]), forecast[ahead]
        misses += [abs(one - actual[ahead])[:, AT.electricity_price].sum() for one in both]
    assert misses[0] < misses[1]


def test_under_price_spikes_correcting_the_forecasts_costs_no_more_than_not(monkeypatch):
    def cost(name):
        total = 0.0
        for case in map(spiky_case, (11, 12, 13)):
            env = make_env(case, policy := load_policy(name, case), loads="actual", days=7)
            total += sum(run_episode(env, policy, 0, {"day": day}).total for day in (57, 78))
        return total

    mpc, stochastic = cost("mpc"), cost("stochastic")
    monkeypatch.setattr(forecaster, "earlier_training_days", lambda case, day: ())
    uncorrected = cost("mpc")
    # Whether the battery happens to be full when a spike comes moves a week's cost by a few percent.
    assert mpc < uncorrected + 0.02 * abs(uncorrected)
    assert stochastic < uncorrected


def test_rare_errors_are_outcomes_of_their_own():
    case = spiky_case(11)
    columns = dict(case.profiles.columns())
    ahead, real = columns["electricity_price"], columns["actual_electricity_price"]
    columns["actual_electricity_price"] = np.where(real > ahead + 2, real, ahead)
    model = ErrorModel.fit(history(replace(case, profiles=Profiles.of(columns)), blend=False), range(1, 85))
    expected = rows(case.day(1), case.plant)[1]
    errors = (model.outcomes(expected, 1, 1) - expected)[:, AT.electricity_price]
    assert errors[0] == 0
    assert errors[-1] > 2


def test_it_learns_from_earlier_training_days_alone(paper):
    case = market_case()  # its weeks are: train, train, validation, train, test, train
    assert earlier_training_days(case, 7) == earlier_training_days(paper, 4) == ()
    assert earlier_training_days(case, 40) == (*range(1, 15), *range(22, 29))


def test_it_runs_the_papers_days_nearly_as_well_as_the_oracle():
    results = benchmark(["stochastic"], loads="sampled", episodes=4)
    assert 0 < results["stochastic"].gap_percent < 0.2
    assert results["stochastic"].held_out


def test_it_avoids_the_shortfall_that_mpc_runs_into(campus):
    results = benchmark(["mpc", "stochastic"], campus, loads="actual", split="validation", episodes=20)
    assert results["stochastic"].shortfall_kwh < results["mpc"].shortfall_kwh / 2
    assert results["stochastic"].mean_cost < results["mpc"].mean_cost
