"""Part-load curves, trips and the first step, against enumeration and sums done by hand."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from ies_gym.data import Case, Hub, HubState, InputError, Timeseries
from ies_gym.env import HubEnv
from ies_gym.oracle import audit, solve
from tests.engine.test_hub import played

HOURS = np.arange(24)
SHARES, GAS, HEAT = np.array([0.2, 0.5, 0.7, 1]), np.array([4, 2, 3.2, 2.4]), np.array([0.5, 2, 0.6, 1.2])


def site(columns=None, load=100, price=1.0, **engine):
    """An engine that makes power for 0.1 a kWh, unless its keys say otherwise, beside a grid."""
    keys = {"capacity": 100, "inputs": {"gas": 1}, "outputs": {"power": 1}} | engine
    markets = {"grid": {"carrier": "power", "buy": price, "sell": 0}, "gas": {"carrier": "gas", "buy": 0.1}}
    hub = Hub.checked({"loads": {"power": load}, "markets": markets, "converters": {"engine": keys}})
    return Case(hub, Timeseries(columns or {}))


def cost_on_pieces(pieces, prices, gas_price, heat_price, ramp):
    """The least cost with the engine on these pieces in the last steps, where -1 is off."""
    points, steps = 100 * SHARES, len(pieces)
    values = gas_price * GAS * points - heat_price * HEAT * points
    slopes, fixed, bounds = np.zeros(steps), 0.0, [(0, 0)] * steps
    for step, piece in enumerate(pieces):
        if piece >= 0:
            slope = (values[piece + 1] - values[piece]) / (points[piece + 1] - points[piece])
            slopes[step], bounds[step] = slope - prices[step], (points[piece], points[piece + 1])
            fixed += values[piece] - slope * points[piece]
    rises = np.diff(np.eye(steps), axis=0)
    found = linprog(slopes, np.vstack([rises, -rises]), np.full(2 * steps - 2, ramp), bounds=bounds)
    return found.fun + fixed if found.success else np.inf


@pytest.mark.parametrize("seed", range(4))
def test_a_curve_of_any_shape_has_the_optimum_that_enumeration_finds(seed):
    rng = np.random.default_rng(seed)
    prices, gas_price, heat_price = (
        rng.uniform(-0.1, 0.4, 24),
        rng.uniform(-0.02, 0.1),
        rng.uniform(-0.1, 0.1),
    )
    engine = {"capacity": 100, "committable": True, "ramp": 45, "curve": list(SHARES)}
    engine |= {"inputs": {"gas": list(GAS)}, "outputs": {"power": 1, "heat": list(HEAT)}}
    markets = {
        "grid": {"carrier": "power", "sell": "price"},
        "gas": {"carrier": "gas", "buy": gas_price},
        "network": {"carrier": "heat", "sell": heat_price},
    }
    case = Case(
        Hub.checked({"markets": markets, "converters": {"engine": engine}}), Timeseries({"price": prices})
    )
    every = product(range(-1, 3), repeat=3)
    least = min(cost_on_pieces(pieces, prices[-3:], gas_price, heat_price, 45) for pieces in every)
    assert solve(case, 1, start=HubState(22, {})).total == pytest.approx(least)


@pytest.mark.parametrize(("load", "gas"), [(20, 80), (35, 90), (60, 162), (85, 232)])
def test_the_flows_run_straight_between_the_points(load, gas):
    case = site(load=load, price=50, curve=list(SHARES), inputs={"gas": list(GAS)})
    best = solve(case, 1, marginal_prices=True)
    assert best.schedule["gas_buy"] == pytest.approx(gas)
    env = HubEnv(case, actions="devices")
    assert played(env, [[2 * (load - 20) / 80 - 1]])[0][4]["dispatch"]["gas_buy"] == pytest.approx(gas)
    slope = {20: 20 / 30, 35: 20 / 30, 60: 124 / 20, 85: 16 / 30}[load]
    assert best.marginal_prices["power"] == pytest.approx(0.1 * slope)


def test_availability_overrides_the_ramp_down_and_the_minimum_load_only_as_far_as_it_must():
    up = np.select([HOURS < 2, HOURS < 4, HOURS < 6], [1, 0.6, 0.2], 1)
    case = site({"up": up}, price=0.0, available="up", ramp=10, min_load=0.4, initial_level=100)
    assert solve(case, 1).schedule["engine"][:8] == pytest.approx([90, 80, 60, 50, 20, 20, 40, 40])


def test_a_trip_is_free_and_is_followed_by_the_minimum_down_time():
    keys = {"committable": True, "min_load": 0.4, "ramp": 50, "min_up_hours": 8, "min_down_hours": 3}
    case = site(
        {"up": np.where(HOURS == 3, 0.3, 1)},
        available="up",
        start_cost=7,
        stop_cost=1000,
        initial_level=0,
        **keys,
    )
    best = solve(case, 1)
    assert best.schedule["engine"][:9] == pytest.approx([50, 100, 100, 0, 0, 0, 50, 100, 100])
    assert best.total == pytest.approx(2 * 7 + 400 + 0.1 * 2000)


@pytest.mark.parametrize("safety", ["lookahead", "hourly", "penalty"])
def test_an_unforeseen_trip_keeps_every_other_limit_and_changes_nothing_before_it(safety):
    keys = {"committable": True, "min_load": 0.4, "ramp": 50, "min_up_hours": 8, "min_down_hours": 2}
    runs = []
    for lost in (-1, 13):  # at a quarter past three
        case = site(
            {"up": np.ones((1, 96)), "actual_up": np.arange(96)[None] != lost}, available="up", **keys
        )
        env = HubEnv(case, loads="actual", step_minutes=15, safety=safety)
        runs.append(played(env, np.ones((96, 2))))
        assert not audit(case, env.realized_day(), env.schedule()).violated()
    assert all(
        np.array_equal(one[0], other[0]) for one, other in zip(runs[0][:12], runs[1][:12], strict=True)
    )
    assert [step[4] for step in runs[0][:13]] == [step[4] for step in runs[1][:13]]
    assert np.flatnonzero(env.schedule()["engine_on"] == 0).tolist() == list(range(13, 24))


@pytest.mark.parametrize(
    ("level", "price", "total"), [(None, 1, 240), (0, 1, 247), (100, 1, 240), (None, 0, 0), (100, 0, 3)]
)
def test_the_first_step_pays_a_start_or_a_stop_after_an_initial_level(level, price, total):
    keys = {"committable": True, "min_load": 0.5, "start_cost": 7, "stop_cost": 3, "min_up_hours": 5}
    assert solve(site(price=price, initial_level=level, **keys), 1).total == pytest.approx(total)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"curve": [0.5, 1], "inputs": {"gas": [3, 2, 1]}}, "inputs.gas has 3 ratios, but curve has 2"),
        ({"inputs": {"gas": [3, 2]}}, "inputs.gas has 2 ratios, but curve has none"),
        ({"curve": [0.5, 0.4, 1]}, "curve must have shares that rise"),
        ({"curve": [0.5, 0.9]}, "curve must have shares that rise and end at 1"),
        ({"curve": list(np.linspace(0.1, 1, 13))}, "curve has 13 points, and the limit is 12"),
        ({"curve": [0.5, 1], "min_load": 0.3}, "min_load is below 0.5"),
        ({"initial_level": 101, "ramp": 5}, "initial_level 101 must lie between 0 and 100 kW"),
        ({"initial_level": 0, "min_load": 0.3}, "initial_level 0 must lie between 30 and 100 kW"),
        (
            {"initial_level": 80, "bounds": [50, 200], "capital_cost": 1, "lifetime": 9},
            "every capacity within",
        ),
    ],
)
def test_a_bad_key_is_named_with_its_part(keys, message):
    with pytest.raises(InputError, match=rf"converters\.engine.*{message}"):
        site(**keys)
