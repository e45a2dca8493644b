"""Plants with too many committable units to try every set of modes."""

from itertools import product

import numpy as np
import pytest

from ies_gym.agents.methods.value.policy import Curves, ValueSearch
from ies_gym.data import Case, Hub, Timeseries
from ies_gym.env import HubEnv
from ies_gym.oracle import audit
from ies_gym.vector import HubVectorEnv

HOUR = np.arange(24)
UNIT = {"inputs": {"fuel": 3}, "committable": True}


def island(units, loads, actual=None):
    """Units alone serve `loads`, which give each carrier's kW by the hour."""
    hub = {
        "loads": {carrier: carrier for carrier in loads},
        "markets": {"tanker": {"carrier": "fuel", "buy": 0.1}},
        "converters": {f"g{number}": UNIT | unit for number, unit in enumerate(units)},
    }
    columns = loads | {f"actual_{carrier}": kw for carrier, kw in (actual or {}).items()}
    return Case(Hub.checked(hub), Timeseries(columns), "island", currency="USD")


def unequal(count, seed, size=1.0):
    """Units of two carriers with high minimum loads, and hourly loads that some set of them serves."""
    rng, units, loads = np.random.default_rng(seed), [], {"power": np.zeros(24), "steam": np.zeros(24)}
    for number in range(count):
        capacity, lowest = size * rng.uniform(20, 400), rng.uniform(0.7, 0.95)
        outputs = ({"power": 1}, {"steam": 1}, {"power": 1, "steam": rng.uniform(0.5, 1.5)})[number % 3]
        units.append({"capacity": capacity, "min_load": lowest, "outputs": outputs, "no_load": {"fuel": 0.2}})
        running = rng.random(24) < np.where(HOUR % 2, 0.8, 0.3)
        for carrier, ratio in outputs.items():
            loads[carrier] += (
                ratio * capacity * running * np.random.default_rng(number).uniform(lowest, 1, 24)
            )
    return units, loads


def infos(env, choose, steps=24):
    env.reset(seed=0)
    return [env.step(choose())[4] for _ in range(steps)]


@pytest.mark.parametrize("safety", ["hourly", "lookahead"])
@pytest.mark.parametrize(("count", "entry"), [(9, -1), (12, 1), (20, -1), (70, 1)])
def test_as_many_equal_units_switch_as_a_surprise_needs_and_no_more(count, entry, safety):
    units = [{"capacity": 100, "min_load": 0.9, "outputs": {"power": 1}}] * count
    usual, running = (0, count - 2) if entry < 0 else (100.0 * count, 2)
    actual = np.where(HOUR == 1, 95.0 * running, usual)
    env = HubEnv(
        island(units, {"power": np.full(24, usual)}, {"power": actual}), loads="actual", safety=safety
    )
    steps = infos(env, lambda: np.full(2 * count, entry), 3)
    assert [info["shortfall_kwh"] for info in steps] == [0, 0, 0]
    assert sum(steps[1]["dispatch"][f"g{number}_on"] for number in range(count)) == running


@pytest.mark.parametrize(("count", "size"), [(9, 1), (12, 1e-3), (20, 1e3), (60, 1), (200, 1)])
def test_unequal_units_close_two_balances_whatever_is_asked(count, size):
    case, rng = island(*unequal(count, count, size)), np.random.default_rng(0)
    env = HubEnv(case, safety="hourly")
    steps = infos(env, lambda: rng.uniform(-1, 1, 2 * count) + rng.choice([-2, 0, 2]))
    assert sum(info["shortfall_kwh"] for info in steps) == 0
    assert audit(case, case.day(1), env.schedule()).worst < 1e-6 * size


def test_lookahead_closes_steps_that_were_not_forecast():
    units, actual = unequal(20, 0)
    case = island(units, {carrier: np.roll(kw, 1) for carrier, kw in actual.items()}, actual)
    env, rng = HubEnv(case, loads="actual"), np.random.default_rng(0)
    assert sum(info["shortfall_kwh"] for info in infos(env, lambda: rng.uniform(-1, 1, 40), 6)) == 0


def every_set(count):
    return np.array(list(product([0, 1], repeat=count)))


@pytest.mark.parametrize("safety", ["hourly", "lookahead"])
def test_a_step_that_cannot_close_is_left_as_little_open_as_can_be(safety):
    sizes = np.random.default_rng(0).uniform(50, 150, 12)
    actual = np.linspace(0.1, 1.1, 24) * sizes.sum()
    units = [{"capacity": size, "min_load": 1, "outputs": {"power": 1}} for size in sizes]
    env = HubEnv(island(units, {"power": np.zeros(24)}, {"power": actual}), loads="actual", safety=safety)
    least = abs((every_set(12) @ sizes)[:, None] - actual).min(axis=0)
    assert [info["shortfall_kwh"] for info in infos(env, lambda: -np.ones(24))] == pytest.approx(least)


def test_the_least_cost_dispatch_is_the_cheapest_of_all_sets():
    rng, count = np.random.default_rng(1), 12
    sizes, idle, starts = rng.uniform(50, 150, count), rng.uniform(0, 1, count), rng.uniform(0, 9, count)
    units = [
        {
            "capacity": size,
            "min_load": 0.6,
            "outputs": {"power": 1},
            "no_load": {"fuel": own},
            "start_cost": start,
        }
        for size, own, start in zip(sizes, idle, starts, strict=True)
    ]
    load = sizes.sum() * np.where(HOUR % 2, 0.8, 0.15)
    env, sets, before = HubEnv(island(units, {"power": load}), safety="penalty"), every_set(count), 1
    env.reset(seed=0)
    for kw in load[:6]:
        costs = 0.3 * kw + sets @ (0.1 * idle * sizes + starts * (1 - before))
        serving = (0.6 * sets @ sizes <= kw) & (kw <= sets @ sizes)
        info = env.step(env.action_for(env.least_cost_dispatch(), np.float64))[4]
        assert info["cost"] == pytest.approx(costs[serving].min())
        before = np.array([info["dispatch"][f"g{number}_on"] for number in range(count)])


@pytest.mark.parametrize("count", [20, 60])
def test_the_least_cost_dispatch_serves_unequal_units_without_the_safety_layer(count):
    env = HubEnv(island(*unequal(count, 1)), safety="penalty")
    steps = infos(env, lambda: env.action_for(env.least_cost_dispatch(), np.float64), 6)
    assert sum(info["shortfall_kwh"] for info in steps) < 1e-6


def test_the_value_agents_step_starts_as_many_units_as_the_load_needs():
    env = HubVectorEnv(1, island(*unequal(20, 2)), safety="penalty")
    env.reset(seed=0)
    curves = Curves.of(env.engine)
    search = ValueSearch(curves, env.engine)
    for _ in range(6):
        actions = search.actions(search.slopes(np.zeros((1, len(curves.ends()[0])))))
        assert env.step(actions)[4]["shortfall_kwh"] < 1e-3
