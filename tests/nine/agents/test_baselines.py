"""The baselines on the paper's days, and with a turbine that stops, a market and daily publication."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor

from ies_gym import ENV_ID
from ies_gym.agents import MPCPolicy, benchmark, load_policy
from ies_gym.agents.forecasting.forecaster import Forecaster
from ies_gym.data import DECLARED, Day, InputError, Profiles
from ies_gym.data.forecasts import with_forecasts
from ies_gym.env import env_for
from ies_gym.nine.agents.rule import rule_dispatch
from ies_gym.oracle import StepState, solve
from ies_gym.rollout import make_env, run_episode
from tests.market import market_case
from tests.random_cases import flat_case, random_v1_case


@pytest.mark.parametrize(
    "name", ["random", "rule", "greedy", "day-ahead", "mpc", "mpc-20", "mpc-refined", "pretrained", "oracle"]
)
def test_only_the_oracle_sees_future_actual_values(paper, name):
    """Two worlds part after hour 9. A policy that acts differently before then has seen the future."""
    actual = paper.profiles.actual.copy()
    actual[:, 9:] *= [1.3, 0.2, 1.3, 0.2, 0.2]
    mornings = []
    for case in (paper, replace(paper, profiles=replace(paper.profiles, actual=actual))):
        policy = load_policy(name, paper)
        episode = run_episode(make_env(case, policy, loads="actual"), policy, 0, {"day": 2})
        mornings.append(np.array(list(episode.schedule.values()))[:, :9])
    assert np.array_equal(*mornings) == (name != "oracle")


def test_the_baselines_rank_as_they_should():
    exact = benchmark(["day-ahead", "mpc", "oracle"])
    assert [policy.gap_percent for policy in exact.policies] == pytest.approx([0, 0, 0], abs=0.01)
    names = ["oracle", "mpc", "day-ahead", "rule", "random"]
    gaps = [policy.gap_percent for policy in benchmark(names, loads="sampled", episodes=12).policies]
    assert gaps == sorted(gaps)
    assert gaps[0] == pytest.approx(0, abs=1e-8)
    assert gaps[3] < 8


def test_a_reserve_cuts_mpcs_shortfall_on_the_campus(campus):
    results = benchmark(["mpc", "mpc-20"], campus, loads="actual", split="validation", episodes=20)
    assert results["mpc-20"].shortfall_kwh < results["mpc"].shortfall_kwh / 2


@pytest.mark.parametrize("name", ["mpc", "oracle", "day-ahead"])
def test_a_baseline_runs_under_sb3s_evaluation(paper, name):
    env = Monitor(gym.make(ENV_ID))
    env.reset(seed=0)
    returns, _ = evaluate_policy(load_policy(name, env), env, 3, return_episode_rewards=True)
    optima = np.array([solve(paper, day).total for day in paper.days()])
    assert all(abs(1000 * total + optima).min() < 5 for total in returns)


def test_a_baseline_without_its_environment_says_what_to_do():
    with pytest.raises(InputError, match=r"load_policy\(name, env\)"):
        MPCPolicy().predict(np.zeros(186))


def play(name, case, day, **settings):
    policy = load_policy(name, case)
    return run_episode(make_env(case, policy, env_id="v1", **settings), policy, 0, {"day": day})


def parted(case, first_step):
    """The case with other actual values from this step of its data on, and the forecasts made from those."""
    columns = dict(case.profiles.columns())
    names = [name for name, series in DECLARED.items() if series.actual in columns]
    for name in names:
        values = columns[DECLARED[name].actual] = columns[DECLARED[name].actual].copy()
        values.ravel()[first_step:] *= 0.7
    profiles = with_forecasts(Profiles.of(columns), names, case.forecast, case.published_hour, DECLARED)
    return replace(case, profiles=profiles)


@pytest.mark.parametrize("name", ["random", "rule", "greedy", "day-ahead", "mpc", "stochastic", "oracle"])
def test_later_actual_values_change_no_earlier_action(name):
    """The worlds part after the second day is published, and differ on all later training days too."""
    case, day, hours = market_case(), 15, 15
    worlds = case, parted(case, 24 * (day - 1) + hours)
    schedules = [play(name, world, day, days=2, loads="actual").schedule for world in worlds]
    one, other = (np.array(list(schedule.values())) for schedule in schedules)
    assert np.array_equal(one[:, :hours], other[:, :hours]) == (name != "oracle")
    assert not np.array_equal(one[:, hours:], other[:, hours:])


@pytest.mark.parametrize("name", ["day-ahead", "mpc", "stochastic", "oracle"])
@pytest.mark.parametrize(("day", "minutes"), [(9, 60), (20, 30)])
def test_a_day_that_comes_true_is_run_at_its_optimum(name, day, minutes):
    case = market_case()
    episode = play(name, case, day, step_minutes=minutes)
    assert episode.total == pytest.approx(solve(case, day, step_minutes=minutes).total, rel=1e-6)


def test_the_baselines_rank_as_they_should_on_a_market():
    names = ["oracle", "mpc", "day-ahead", "rule", "random"]
    costs = [play(name, market_case(), 15, days=3, loads="actual").total for name in names]
    assert costs[0] < costs[1] < min(costs[2:4]) <= max(costs[2:4]) < costs[4]


@pytest.mark.parametrize("name", ["day-ahead", "mpc"])
def test_an_open_end_does_not_empty_the_battery(name):
    """Power is cheapest before midnight and dearest after it, and a day is published only as it begins."""
    case = flat_case(300, 0, 0, only={"battery": 400})
    prices = case.profiles.prices.repeat(3, axis=0)
    prices[:, :2, 0], prices[:, -2:, 0] = 2.0, 0.1
    case = replace(case, profiles=Profiles(case.profiles.forecast.repeat(3, axis=0), prices))
    assert play(name, case, 1, days=3).total == pytest.approx(solve(case, 1, days=3).total)


def test_the_rule_stores_no_heat_for_a_day_that_it_cannot_see():
    case = flat_case(300, 0, 0, only={"heat_pump": 100, "heat_store": 1000})
    prices = case.profiles.prices.repeat(2, axis=0)
    prices[:, :6, 0], prices[:, 6:, 0] = 0.1, 2.0
    case = replace(case, profiles=Profiles(case.profiles.forecast.repeat(2, axis=0), prices))
    assert play("rule", case, 1, days=2).shortfall_kwh == 0


def test_a_horizon_is_extended_by_whole_days_with_all_its_series():
    env = env_for(market_case(), days=4)
    env.reset(options={"day": 8})
    known, forecaster = env.known_day(), Forecaster(env)
    assert forecaster.known_day(env, 24).steps == 24
    longer = forecaster.known_day(env, 25)
    assert longer.steps == 48
    assert np.array_equal(longer["sale_price"], np.tile(known["sale_price"], 2))


def rule_power(prices, on, sale=None, heat=1000, **turbine):
    """The turbine pays from about 1 CNY a kWh."""
    changes = {"committable": True, "min_load": 0.5, "ramp": 500} | turbine
    free = dict.fromkeys(("grid", "chp_power", "chp_heat"), 0)
    case = flat_case(100, heat, 0, only={"chp": 400, "heat_pump": 400})
    plant = case.plant.updated({"chp": changes, "emission_penalty": free})
    columns = case.day(1).columns(plant) | {"electricity_price": np.resize(prices, 24)}
    columns["sale_price"] = np.resize(prices if sale is None else sale, 24)
    return rule_dispatch(plant, Day.of(columns), StepState(2, 200.0 * on, 0, 0, on))["chp_power"]


def test_the_rule_weighs_all_that_the_turbine_costs():
    spike, dip = [0.1, 2] + [0.1] * 22, [2, 0.1] + [2] * 22
    assert rule_power([2], on=False) == rule_power(spike, on=False) == 400
    assert rule_power([0.1], on=True) == rule_power(dip, on=True) == 0
    assert rule_power(spike, on=False, start_cost=1000) == 0
    assert rule_power(spike, on=False, min_up_hours=6) == 0
    assert rule_power(dip, on=True, start_cost=1000) == 200
    assert rule_power([2], on=False, heat=0) == 0
    assert rule_power([2], on=False, heat=0, vent=True) == 400
    assert 200 < rule_power([2], on=True, sale=[0.1]) < 400
    assert rule_power([0.9], on=True, heat=300) > 0 == rule_power([0.9], on=True, heat=300, no_load_fuel=0.5)


@pytest.mark.parametrize(("seed", "minutes"), [(1, 60), (2, 60), (4, 30), (5, 60)])
def test_no_baseline_beats_the_bound_on_any_plant(seed, minutes):
    case, settings = random_v1_case(seed, 2, minutes), {"days": 2, "step_minutes": minutes, "loads": "actual"}
    bound = solve(case, 1, prove=False, **settings).bound
    for name in ("rule", "greedy", "day-ahead", "stochastic"):
        assert play(name, case, 1, **settings).total >= bound - 1e-6 * abs(bound)
