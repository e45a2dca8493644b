"""No held-out value changes a training day, and held-out days are still solved rightly."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from ies_gym.agents import benchmark
from ies_gym.data import Case, Hub, Timeseries, load_case
from ies_gym.oracle import solve
from tests.random_hubs import HUB_FEATURES, random_hub

SPLITS = {"train": [1, 2], "test": [3, 4]}


def perturbed(case, factor):
    """The case with every series scaled on its held-out days, as far as its range allows."""
    held_out = np.isin(case.days(), case.training_days, invert=True)[:, None]
    columns = {}
    for name, values in case.profiles.columns().items():
        series = case.plant.series[name.removeprefix("actual_")]
        columns[name] = np.where(held_out, (factor * values).clip(series.low, series.high), values)
    return replace(case, profiles=case.profiles.with_columns(columns))


def first_day(case, env_id):
    """Day 1's observations, rewards and costs under seeded actions, and its optimum."""
    env, rng = gym.make(env_id, case=case, loads="forecast", safety="penalty"), np.random.default_rng(0)
    seen = [*env.reset(seed=0, options={"day": 1})[0], solve(case, case.day(1)).total]
    for action in rng.uniform(-1, 1, (24, *env.action_space.shape)):
        observation, reward, _, _, info = env.step(action)
        seen += [*observation, reward, info["cost"]]
    return seen


@pytest.mark.parametrize("factor", [0.01, 100])
@pytest.mark.parametrize("seed", range(3))
def test_a_hubs_training_day_is_the_same_whatever_is_held_out(seed, factor):
    without = ("second_market", "committable", *["shortfall_price"] * (seed > 0))
    case = replace(random_hub(seed, 4, features=HUB_FEATURES, without=without, tight=True), splits=SPLITS)
    assert first_day(perturbed(case, factor), "IESHub-v0") == first_day(case, "IESHub-v0")


@pytest.mark.parametrize("env_id", ["IESDispatch-v0", "IESDispatch-v1", "IESHub-v0"])
def test_so_is_that_of_the_nine_devices(env_id):
    case = load_case("paper", splits=SPLITS)
    assert first_day(perturbed(case, 30), env_id) == first_day(case, env_id)


def test_a_task_keeps_its_price_whatever_is_held_out():
    case = load_case("district")
    assert perturbed(case, 3).slack_prices == case.slack_prices
    assert case.default_penalty_price == 23


def spiked(spike, splits=SPLITS, sell=None, limit=None, **settings):
    """A price of 0.1 but for one hour of day 3."""
    actual = np.full((4, 24), 0.1)
    actual[2, 20] = spike
    grid = {"carrier": "power", "buy": "price", "sell": sell, "limit": limit}
    hub = {
        "loads": {"power": 100},
        "markets": {"grid": grid},
        "stores": {"battery": {"carrier": "power", "capacity": 10}},
    }
    columns = {"price": np.full((4, 24), 0.1), "actual_price": actual}
    return Case(Hub.checked(hub), Timeseries(columns), splits=splits, **settings)


def test_a_made_forecast_brings_no_held_out_price_into_the_default():
    case = spiked(9, {"test": [3, 3]})
    columns = case.profiles.columns()
    repeated = columns | {"price": np.roll(columns["actual_price"], 1, axis=0)}
    assert replace(case, profiles=Timeseries(repeated), forecast="persistence").penalty_price == 2


@pytest.mark.parametrize("spike", [90, -90])
def test_a_held_out_price_beyond_the_default_sheds_and_dumps_nothing(spike):
    for case in (spiked(spike), spiked(spike, limit=500)):
        assert (case.penalty_price, solve(case, 3, loads="actual").shortfall_kwh) == (2, 0)
    results = benchmark("rule", case, loads="actual", split="test", safety="penalty")
    assert results["rule"].mean_cost >= results.optimum
    assert any("costs more than the default price" in note for note in results.notes)


def test_nor_does_it_let_the_optimum_sell_energy_from_nothing():
    best = solve(spiked(90, sell="price", limit=500, shortfall_price=5), 3, loads="actual")
    assert best.schedule["unserved_power"].max() == pytest.approx(100)
