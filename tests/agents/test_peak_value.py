"""The agent that plans over scenarios: its solve, its curves of the peak, and what it learns."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from ies_gym.agents import Agent, Hedge, HedgedPolicy, benchmark, load_policy, train
from ies_gym.agents.baselines import RefinedHedgedPolicy
from ies_gym.agents.forecasting.forecaster import Forecaster, RefinedForecaster
from ies_gym.agents.forecasting.history import history, rows
from ies_gym.agents.forecasting.residuals import Refinement
from ies_gym.agents.methods.planner import learner
from ies_gym.agents.methods.planner.learner import fitted_store_values
from ies_gym.agents.methods.planner.peak_value import LinearStoreValue, PeakCurve, PeakModel, features
from ies_gym.data import Case, Horizon, Hub, InputError, Timeseries
from ies_gym.oracle import solve
from ies_gym.oracle.guidance import Continuation, guided
from ies_gym.oracle.problem import Problem
from ies_gym.oracle.scenarios import ScenarioSolver
from ies_gym.rollout import make_env, run_episode
from tests.agents.test_training import dairy, weights
from tests.random_hubs import random_hub
from tests.small_hubs import HOUR, peaky_site

pytestmark = pytest.mark.xdist_group("scenarios")
DAYS = {"days": 4, "loads": "actual"}


def trained(case, **settings):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(learner, "STRAIN_SAMPLES", 2)
        patch.setattr(learner, "STORE_SAMPLES", 4)
        return train(case, **({"algo": "scenarios", "days": 4, "steps": 1500, "safety": "hourly"} | settings))


@pytest.fixture(scope="module")
def agent():
    return trained(dairy())


def play(agent, case, day, **settings):
    policy = load_policy(agent, case)
    return run_episode(make_env(case, policy, **(DAYS | settings)), policy, 0, {"day": day})


@pytest.mark.parametrize(("chance", "charged"), [(0.2, 0.0), (0.3, 50.0)])
def test_a_store_is_filled_if_a_dear_hour_is_likely_enough(chance, charged):
    """A kWh costs 1 now, and then either 4 or nothing: it pays above a chance of a quarter."""
    parts = {"loads": {"power": 50}, "markets": {"grid": {"carrier": "power", "buy": "price"}}}
    parts["stores"] = {"tank": {"carrier": "power", "capacity": 100, "soc_start": 0}}
    case = Case(Hub.checked(parts), Timeseries({"price": np.ones(24)}))
    cheap, dear = (
        Problem.of(case, Horizon({"price": np.where(HOUR, later, 1.0)}), last=2).inputs for later in (0, 4)
    )
    step = ScenarioSolver().first_step(cheap, [cheap, dear], np.array([1 - chance, chance]))
    assert step["tank_charge"] == pytest.approx(charged)


@pytest.mark.parametrize(("share", "bought"), [(0.1, 180.0), (0.3, 130.0)])
def test_the_peak_rises_as_far_as_its_curve_is_below_the_saving(share, bought):
    """A kW more in the first hour saves 0.1, and costs its share of a charge of 0.5."""
    case = peaky_site([100] * 7)
    day = Horizon({"load": np.full(24, 100.0), "price": np.where(HOUR, 0.2, 0.1)})
    curve = np.array([130.0, 180.0]), np.array([0.0, share])
    inputs = guided(
        case, day, steps_after=6 * 24, continuation=Continuation(peak_values={"grid": curve})
    ).inputs
    assert ScenarioSolver().first_step(inputs, [inputs], np.ones(1))["grid_buy"] == pytest.approx(bought)


@pytest.mark.parametrize("seed", range(8))
def test_with_true_forecasts_and_the_end_in_sight_it_costs_the_optimum(seed):
    case = random_hub(
        seed, features=["demand_charge", "lossy_stores", "negative_prices", "sale", "odd_names"]
    )
    agent = trained(case, algo="scenarios", days=1, steps=48, loads="forecast")
    assert play(agent, case, 1, days=1, loads="forecast").total == pytest.approx(
        solve(case, 1).bound, rel=2e-3
    )


def test_it_learns_the_peak_that_later_days_need():
    """Six evening hours of 300 kW, less the battery's 400 kWh, need 233 kW."""
    agent = trained(peaky_site([300] * 7, charge=20), days=7, loads="forecast")
    (layer, bias), daily = agent.layers[0], np.array([[150.0, 0.19]])
    curve = PeakCurve.of(features(daily, 3) @ layer + bias)
    assert curve.share(np.array([225.0, 245.0])) == pytest.approx([0, 1], abs=0.1)


@pytest.mark.parametrize(("size", "money"), [(1, 1), (1000, 1e-4), (1e-3, -50)])
@pytest.mark.parametrize("minutes", [60, 15])
def test_a_stored_kwh_is_worth_the_price_of_days_like_these(size, money, minutes):
    """At a flat price, a kWh in a store without losses saves just that price."""
    parts = {"loads": {"power": 50 * size}, "markets": {"grid": {"carrier": "power", "buy": "price"}}}
    parts["stores"] = {"tank": {"carrier": "power", "capacity": 100 * size}}
    case, lessons = Case(Hub.checked(parts), Timeseries({"price": np.ones(24)})), []
    for price in money * np.array([0.1, 0.2, 0.3]):
        days = Horizon({"price": np.full(48 * 60 // minutes, price)}, step_minutes=minutes)
        lessons.append((rows(days, case.plant), Problem.of(case, days).inputs))
    worth = fitted_store_values(lessons, ["price"])["tank"]
    assert worth.after({"price": 0.25 * money}) == pytest.approx(0.25 * money, rel=0.01)
    assert worth.after({"price": 9.0 * money}) == pytest.approx(0.3 * money)


@pytest.mark.parametrize(("money", "held"), [(0.05, 0.0), (0.5, 6000.0)])
def test_a_plan_fills_a_slow_store_if_its_energy_is_worth_more_later(money, held):
    """It takes 100 kW, here for 60 hours, which is longer than a plan. A kWh costs 0.1 or 0.2."""
    site = peaky_site([100] * 7)
    parts = {"loads": {"power": "load"}}
    parts["markets"] = {"grid": {"carrier": "power", "buy": "price", "demand_charge": 1e-6}}
    parts["stores"] = {"pit": {"carrier": "power", "capacity": 1e4, "soc_start": 0, "power_ratio": 0.01}}
    case = replace(site, plant=Hub.checked(parts))
    agent = trained(case, days=7, steps=48, loads="forecast")
    worth = LinearStoreValue(weights={"load": 0, "price": 0}, bias=money, low=0, high=1)
    outlook = agent.card.outlook.model_copy(update={"stores": {"pit": worth}})
    agent = Agent(agent.card.model_copy(update={"outlook": outlook}), agent.layers)
    energy = play(agent, case, 1, days=7, loads="forecast").schedule["pit_energy"][59]
    assert energy == pytest.approx(held, abs=201)


def shop(days=140):
    """Closed on Sundays. The published price gives the load's surprise away, but not the noise's."""
    rng, flat = np.random.default_rng(0), np.ones((days, 24))
    usual, surprise = 100.0 * (1 + (np.arange(days)[:, None] % 7 < 6)) * flat, rng.normal(size=(days, 1))
    columns = {"load": usual, "actual_load": usual + 10 * surprise, "price": (0.2 + 0.02 * surprise) * flat}
    columns |= {"noise": 50 * flat, "actual_noise": 50 + rng.normal(size=flat.shape)}
    parts = {"loads": {"power": "load", "air": "noise"}}
    parts["markets"] = {"grid": {"carrier": "power", "buy": "price"}, "pipe": {"carrier": "air", "buy": 1}}
    parts["stores"] = {"battery": {"carrier": "power", "capacity": 2000}}
    splits = {"train": [1, days - 21], "validation": [days - 20, days - 14], "test": [days - 13, days]}
    return Case(Hub.checked(parts), Timeseries(columns), published_hour=12, splits=splits)


@pytest.mark.parametrize(("hour", "tolerance"), [(6, 35), (18, 8)])
def test_the_forecast_learns_from_the_weekday_and_from_published_prices(hour, tolerance):
    """Tomorrow is a guess in the morning, and has a price in the evening. The lead is to its noon."""
    case, errors = shop(), []
    env = gym.make("IESHub-v0", case=case, days=14, loads="actual", split=None).unwrapped
    env.reset(options={"day": 127})
    forecasters, actual = (Forecaster(env), RefinedForecaster(env)), history(case).rows(range(127, 141))[1]
    for now in range(13 * 24):
        courses = [one.course(env, min(now + 48, env.steps)) for one in forecasters]
        assert len({len(one.course(env, now + 1)) for one in forecasters}) == 1
        if now % 24 == hour and now > 48:
            noon = now - hour + 36
            errors.append([actual[noon] - course[noon] for course in courses])
        env.step(np.zeros(env.action_space.shape))
    (load, noise, _), (refined, refined_noise, _) = abs(np.array(errors)).max(axis=0)
    assert refined < tolerance < load / 2
    assert refined_noise == pytest.approx(noise, rel=0.1)


def test_the_baselines_gain_from_the_refined_forecast():
    policies = {"mpc": "mpc", "mpc-refined": "mpc-refined"}
    policies |= {"hedged": HedgedPolicy(hedge=Hedge()), "hedged-refined": RefinedHedgedPolicy(hedge=Hedge())}
    results = benchmark(policies, shop(), days=7, loads="actual", split="test", safety="hourly")
    for name in ("mpc", "hedged"):
        assert results[f"{name}-refined"].gap_percent < 0.8 * results[name].gap_percent


def test_a_day_is_foretold_by_the_other_days_alone():
    rng = np.random.default_rng(0)
    seen, weekdays = rng.normal(size=(200, 3)), [day % 7 for day in range(200)]
    missed = 5 * seen[:, None, :2].repeat(4, axis=1) + rng.normal(size=(200, 4, 2))
    other = missed + 3 * (np.arange(200) == 0)[:, None, None]
    one, two = (Refinement(seen, weekdays, own).predicted for own in (missed, other))
    assert one[0] == pytest.approx(two[0])
    assert (missed - one).std() == pytest.approx(1, abs=0.2)


def test_a_short_run_captures_most_of_the_saving(agent):
    score = benchmark({"agent": agent}, dairy(), split="test", **DAYS)["agent"]
    assert score.saving_percent > 80
    assert score.held_out


def test_it_learns_as_well_in_other_units(agent):
    other = trained(dairy(size=1000, money=1e-4)).card.training["selected"]["mean_cost"]
    assert other == pytest.approx(agent.card.training["selected"]["mean_cost"] / 10, rel=0.01)


@pytest.mark.filterwarnings("ignore:an agent trained on")
def test_later_actual_values_change_neither_the_agent_nor_an_earlier_action(agent):
    case = dairy()
    columns = {name: values.copy() for name, values in case.profiles.columns().items()}
    columns["actual_frost_kw"][24, 15:] *= 1.5
    columns["actual_frost_kw"][25:] *= 0.7
    worlds = case, replace(case, profiles=Timeseries(columns))
    np.testing.assert_array_equal(weights(agent), weights(trained(worlds[1])))
    one, other = (np.array(list(play(agent, world, 25).schedule.values())) for world in worlds)
    assert np.array_equal(one[:, :15], other[:, :15])
    assert not np.array_equal(one[:, 15:], other[:, 15:])


def test_a_saved_agent_runs_each_environment_of_this_process(agent, tmp_path):
    agent.save(path := tmp_path / "agent.npz")
    settings = {"case": dairy()} | DAYS | agent.env_settings
    env = gym.make_vec("IESHub-v0", 2, "sync", **settings)
    policy, (seen, _), costs = load_policy(path, env), env.reset(options={"day": 25}), 0
    for _ in range(96):
        seen, _, _, _, info = env.step(policy.predict(seen)[0])
        costs += info["cost"]
    assert costs == pytest.approx(play(agent, dairy(), 25).total, rel=1e-4)
    with pytest.raises(InputError, match="vectorization_mode='sync'"):
        load_policy(path, gym.make_vec("IESHub-v0", 2, **settings))
    with pytest.raises(InputError, match=r"load_policy\(agent, env\)"):
        Agent.load(path).predict(seen[0])


def test_an_agent_without_a_worth_of_its_stores_still_plays(agent):
    outlook = PeakModel(**agent.card.outlook.model_dump(exclude={"stores"}))
    plain = Agent(agent.card.model_copy(update={"outlook": outlook}), agent.layers)
    assert play(plain, dairy(), 25).total == pytest.approx(play(agent, dairy(), 25).total, rel=0.05)


def test_a_layer_of_another_shape_is_refused(agent, tmp_path):
    layer, bias = agent.layers[0]
    Agent(agent.card, [(layer[1:], bias)]).save(tmp_path / "agent.npz")
    with pytest.raises(InputError, match="layers of shapes"):
        Agent.load(tmp_path / "agent.npz")


@pytest.mark.parametrize(
    ("case", "settings", "cause"),
    [("paper", {}, "has no demand charge"), (dairy(), {"random_capacities": True}, "one plant")],
)
def test_it_says_where_it_cannot_learn(case, settings, cause):
    with pytest.raises(InputError, match=cause):
        train(case, algo="scenarios", **settings)
