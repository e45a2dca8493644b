"""`MPCPolicy`: its forecasts, its terminal value, its risks and its settings. All the data is generated."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from benchmarks.generated_plants import generated
from ies_gym import HUB_ID
from ies_gym.agents import Agent, MPCPolicy, benchmark, load_policy, train
from ies_gym.agents.forecasting.forecaster import Forecaster
from ies_gym.agents.forecasting.history import history
from ies_gym.agents.methods.planner.policy import Planning
from ies_gym.agents.training.validation import pick
from ies_gym.data import Case, Horizon, Hub, InputError, Timeseries
from ies_gym.env import env_for
from ies_gym.oracle import solve
from ies_gym.oracle.guidance import Continuation, Interruption, guided
from ies_gym.oracle.scenarios import MarginalValues
from ies_gym.rollout import make_env, run_episode
from tests.agents.test_training import dairy
from tests.random_hubs import random_hub
from tests.small_hubs import HOUR, stormy_site

pytestmark = pytest.mark.xdist_group("planner")


def play(policy, case, day=1, **settings):
    policy = load_policy(policy, case)
    return run_episode(make_env(case, policy, **settings), policy, 0, {"day": day})


def home(sun, actual_sun=None, size=1.0, days=1, grid=None, **store):
    """A load of 10 kW, 30 kW of PV and an empty battery of 40 kWh."""
    parts = {
        "loads": {"power": 10 * size},
        "sources": {"pv": {"carrier": "power", "capacity": 30 * size, "available": "sun"}},
        "markets": {"grid": {"carrier": "power", "buy": 0.3} | (grid or {})},
        "stores": {"battery": {"carrier": "power", "capacity": 40 * size, "soc_start": 0} | store},
    }
    columns = {"sun": sun, "actual_sun": sun if actual_sun is None else actual_sun}
    return Case(
        Hub.checked(parts), Timeseries({name: np.tile(one, (days, 1)) for name, one in columns.items()})
    )


def between(first, end):
    return 1.0 * ((first <= HOUR) & (end > HOUR))


@pytest.mark.parametrize("policy", ["mpc", "greedy"])
@pytest.mark.parametrize(("size", "grid"), [(1, None), (1e-3, {"sell": 0.05}), (1e3, {"sell": 0.2})])
def test_the_first_surplus_is_stored_although_more_is_forecast(policy, size, grid):
    case = home(between(8, 16), between(8, 10), size, grid=grid, cost=0.01)
    energy = play(policy, case, loads="actual").schedule["battery_energy"]
    assert energy[[9, 13]] == pytest.approx([40 * size, 0], abs=1e-6 * size)


@pytest.mark.parametrize("size", [1e-3, 1, 1e3])
def test_what_tomorrow_night_sells_as_cheaply_is_not_bought_tonight(size):
    case = home(0.9 * between(8, 16), size=size, days=3, capacity=200 * size)
    plant = case.plant.updated({"markets": {"grid": {"buy": "price"}}})
    price = np.tile(0.3 - 0.2 * between(0, 6), (3, 1))
    case = Case(plant, Timeseries(case.profiles.columns() | {"price": price}))
    energy = play(MPCPolicy(horizon_hours=36), case, days=3, loads="actual").schedule["battery_energy"]
    assert energy[5] == pytest.approx(20 * size)  # the two dear hours before the sun


def test_mpc_is_near_the_optimum_where_storing_the_surplus_is_all_there_is_to_do():
    results = benchmark(
        ["mpc", "greedy"], generated("windy_island"), days=7, split="validation", episodes=3, loads="actual"
    )
    assert results["mpc"].gap_percent < 0.5
    assert results["greedy"].gap_percent == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("minutes", [60, 15])
def test_greedy_is_the_rule_of_five_lines_whatever_the_price(minutes):
    rng = np.random.default_rng(0)
    case, dt = home(rng.random(24), efficiency=0.9, power_ratio=0.3, cost=0.5), minutes / 60
    plant = case.plant.updated({"markets": {"grid": {"buy": "price", "sell": -1, "limit": 100}}})
    case = Case(plant, Timeseries(case.profiles.columns() | {"price": rng.uniform(-0.2, 0.5, 24)}))
    energy, expected = 0.0, []
    for surplus in 30 * case.day(1, step_minutes=minutes)["sun"] - 10:
        flow = np.clip(surplus, -12, 12)
        energy = np.clip(energy + dt * (flow * 0.9 if flow > 0 else flow / 0.9), 0, 40)
        expected.append(energy)
    assert play("greedy", case, step_minutes=minutes).schedule["battery_energy"] == pytest.approx(
        expected, abs=1e-6
    )


def test_greedy_stores_a_surplus_as_another_carrier_and_never_feeds_one_store_from_another():
    case = home(between(8, 12))
    pump = {"capacity": 50, "inputs": {"power": 1}, "outputs": {"heat": 3}, "cost": 0.01}
    tank = {"carrier": "heat", "capacity": 500, "soc_start": 0}
    plant = case.plant.updated({"converters": {"pump": pump}, "stores": {"tank": tank}})
    flows = play("greedy", replace(case, plant=plant, forecast_error=None)).schedule
    assert flows["pv"][8:12] == pytest.approx(30)
    assert not flows["grid_buy"][8:12].any()
    assert not flows["tank_charge"][12:].any()


@pytest.mark.parametrize("seed", range(6))
def test_no_planner_beats_the_bound_on_any_hub(seed):
    case, minutes = random_hub(seed), (60, 30, 15)[seed % 3]
    settings = {"loads": "sampled", "step_minutes": minutes, "safety": "hourly"}
    for policy in "greedy", MPCPolicy(horizon_hours=0.75):
        episode = play(policy, case, **settings)
        bound = solve(case, episode.realized, prove=False).bound
        assert episode.total >= bound - 1e-6 * abs(bound)


def noisy_site(error):
    """A load that varies by 5 kW around its daily shape, and a forecast that is `error` kW off."""
    rng = np.random.default_rng(0)
    actual = 100 + 30 * np.sin(HOUR / 4) + 5 * rng.normal(size=(60, 24))
    columns = {"load": (actual + error * rng.normal(size=actual.shape)).clip(0), "actual_load": actual}
    parts = {"loads": {"power": "load"}, "markets": {"grid": {"carrier": "power", "buy": 0.2}}}
    parts["stores"] = {"battery": {"carrier": "power", "capacity": 100}}
    return Case(Hub.checked(parts), Timeseries(columns), published_hour=12, splits={"test": [40, 60]})


@pytest.mark.parametrize(("error", "scale", "left"), [(30, 1, 5.1), (1, 1, 1), (1, 30, 5.1), (30, 0, 0)])
def test_a_forecast_gives_way_to_the_recent_mean_only_if_it_is_worse(error, scale, left):
    case = noisy_site(error)
    env = env_for(case, days=7, loads="actual", split="test", error_scale=scale)
    env.reset(options={"day": 50})
    forecaster, errors = Forecaster(env), []
    for step in range(6 * 24):
        errors.append(forecaster.course(env, step + 7)[step + 6, 0] - env.realized_day()["load"][step + 6])
        env.step(np.zeros(1))
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(left, rel=0.15, abs=1e-6)


@pytest.mark.parametrize("scored", [True, False])
def test_the_mean_holds_only_days_that_were_over_and_may_be_used(scored):
    case = replace(noisy_site(30), splits={"test": [20, 26]})
    columns = {name: values.copy() for name, values in case.profiles.columns().items()}
    columns["actual_load"][19:26] *= 2
    one, other = (
        history(own, scored=scored).forecast for own in (case, replace(case, profiles=Timeseries(columns)))
    )
    assert np.array_equal(one[:21], other[:21])  # day 21 is published at noon on day 20
    assert np.array_equal(one, other) != scored


@pytest.mark.parametrize(("size", "money"), [(1, 1), (1e3, 1e-3), (1e-3, 50)])
def test_a_stored_kwh_is_worth_what_it_saves_on_average(size, money):
    """On a dark day it saves a purchase. On a bright one that needs only the first 20 kWh, it may not."""
    case = home(HOUR / 24, size=size, efficiency=0.8, grid={"buy": 0.3 * money})
    days = [guided(case, Horizon({"sun": sun})).inputs for sun in (0 * HOUR, between(2, 24))]
    values = MarginalValues()(days, size * np.array([[10.0], [35.0]]), np.zeros((2, 1)))
    assert values[:, 0] == pytest.approx([0.24 * money, 0.12 * money])


def test_a_slow_store_is_not_run_down_only_to_be_filled_at_any_price():
    """Its energy saves 0.3 now, and would cost 0.6 to put back."""
    case = home(0 * HOUR, days=8, capacity=2000, soc_start=0.5, power_ratio=0.02, efficiency=0.7)
    energy = play("mpc", case, days=8).schedule["battery_energy"]
    assert energy.min() == pytest.approx(1000)
    assert play(MPCPolicy(terminal_value=0), case, days=8).schedule["battery_energy"].min() < 700


@pytest.mark.parametrize(("chance", "kept"), [(0.002, 0), (0.02, 20)])
def test_a_reserve_is_kept_if_the_risk_pays_for_it(chance, kept):
    """Emptying the battery in hour 1 earns 0.1 a kWh. In an outage, each of its first 20 kWh saves 10."""
    case = home(0 * HOUR, soc_start=1, soc_end=0, power_ratio=1, grid={"buy": "sun", "limit": 100})
    plant = case.plant.updated({"loads": {"power": 50}, "sources": {"pv": {"available": 0}}})
    case = Case(plant, Timeseries({"sun": np.where(HOUR, 0.2, 0.3)}))
    outage = Interruption(np.array([chance, 0]), {"battery": [(0, 0), (20, 200), (40, 200)]})
    plan = solve(case, 1, continuation=Continuation(2, interruptions=[outage]))
    assert plan.schedule["battery_energy"] == pytest.approx([kept, 0])
    assert plan.total == pytest.approx(0.3 * (10 + kept) + 0.2 * (50 - kept))


def test_no_planner_loses_to_resting_stores_where_the_grid_fails():
    case, names = generated("weak_grid_clinic"), ["rule", "greedy", "mpc", "hedged"]
    results = benchmark(names, case, days=7, split="validation", episodes=3, loads="actual")
    rule, greedy, *planners = (results[name].gap_percent for name in names)
    assert max(planners) < min(rule, greedy) / 3


@pytest.mark.parametrize(
    "value", [0.5, {"battery": 0.5}, {"battery": [(0, 0), (40, 20)]}, lambda env, last: {"battery": 0.5}]
)
def test_a_terminal_value_above_the_price_fills_the_store(value):
    energy = play(MPCPolicy(horizon_hours=0, terminal_value=value), home(0 * HOUR)).schedule["battery_energy"]
    assert energy[[0, 1, 22, 23]] == pytest.approx([20, 40, 40, 30])


def test_a_short_horizon_does_not_see_the_dear_evening():
    def energy(hours):
        case = stormy_site()
        return play(MPCPolicy(horizon_hours=hours, terminal_value=0), case).schedule["battery_energy"][5]

    assert energy(2) < 106 < 399 < energy(24)


def test_a_forecaster_of_ones_own_replaces_the_series_that_it_gives():
    def knows(env, steps):
        return {"limit": env.realized_day()["limit"][env.steps_done + 1 :][:steps]}

    policies = {"knows": MPCPolicy(forecaster=knows), "published": MPCPolicy(forecaster="published")}
    results = benchmark(policies, replace(stormy_site(4), splits=None), loads="actual", days=2)
    assert results["knows"].shortfall_kwh == 0 < results["published"].shortfall_kwh
    assert results["knows"].held_out is None


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"horizon_hours": -1}, "horizon_hours must be"),
        ({"horizon_hours": "day"}, "horizon_hours must be"),
        ({"terminal_value": "high"}, "terminal_value must be"),
        ({"horizon_hours": 2, "terminal_value": {"batery": 1}}, "did you mean 'battery'"),
        ({"forecaster": "refind"}, "did you mean 'refined'"),
        ({"forecaster": lambda env, steps: {"sunn": np.zeros(steps)}}, "did you mean 'sun'"),
        ({"forecaster": lambda env, steps: {"sun": [0]}}, "must give 23 values of sun"),
        ({"forecaster": lambda env, steps: {"sun": np.full(steps, 2)}}, "must lie between 0 and 1"),
    ],
)
def test_a_bad_setting_is_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        play(MPCPolicy(**settings), home(0 * HOUR))


@pytest.fixture(scope="module")
def agent():
    return train(dairy(), days=4, steps=400, safety="hourly")


@pytest.mark.parametrize("name", ["mpc", "rule", "greedy", "oracle", "one step", "planning"])
def test_a_policy_that_is_stepped_on_another_environment_says_so(name, agent):
    one_step = Agent(agent.card.model_copy(update={"planning": None}), agent.layers)
    policy = {"one step": one_step, "planning": agent}.get(name, name)
    own, other = (gym.make(HUB_ID, case=dairy(), **agent.env_settings) for _ in range(2))
    own.reset(seed=0)
    policy, (seen, _) = load_policy(policy, own), other.reset(seed=0)
    action = policy.predict(seen)[0]
    assert np.array_equal(policy.predict(seen)[0], action)
    with pytest.raises(InputError, match=r"has not moved.*load_policy\(policy, env\)"):
        policy.predict(other.step(action)[0])


@pytest.mark.parametrize(
    ("one_step", "picked"),
    [([9, 19, 29, 38], 0), ([0, 29, 20, 45], 2), ([10, 20, 30, 40], 2), ([1], 2)],
    ids=["always cheaper", "cheaper by luck", "equal", "one week"],
)
def test_a_shorter_horizon_must_be_significantly_cheaper(one_step, picked):
    longest = np.array([10, 20, 30, 40])[: len(one_step)]
    assert pick([0, 36, 36], np.array([one_step, longest + 1, longest])) == picked


def test_training_keeps_the_horizon_that_costs_least_in_validation(agent, tmp_path):
    """So short a run has learnt too little for one step to do."""
    tried, planning = agent.card.training["horizons"], agent.card.planning
    assert [(one["horizon_hours"], one["scenarios"]) for one in tried] == [(0, 0), (6, 0), (36, 0), (36, 1)]
    best = min(tried, key=lambda one: one["mean_cost"])
    assert (planning.horizon_hours, planning.scenarios) == (best["horizon_hours"], best["scenarios"])
    agent.save(path := tmp_path / "agent.npz")
    assert Agent.load(path).card.version == 4
    (score,) = benchmark(path, dairy(), days=4, loads="actual", split="validation").policies
    assert score.mean_cost == pytest.approx(agent.card.training["selected"]["mean_cost"], rel=1e-6)


def test_the_network_is_shown_the_end_of_a_plan_as_the_environment_would_show_it():
    env = env_for(case := dairy(), days=2, safety="penalty")
    env.reset(options={"day": 3})
    foreseen = env.engine.observation_at(0, 30, history(case, measured=False).rows([3, 4])[0])[0]
    for _ in range(30):
        seen = env.step(np.zeros(4))[0]
    of_state = [name.startswith(("engine", "mains_peak")) for name in env.observation_names]
    assert np.array_equal(foreseen[np.logical_not(of_state)], seen[np.logical_not(of_state)])


def test_a_planning_agent_takes_single_steps_in_a_native_vector_environment(agent):
    envs = gym.make_vec(HUB_ID, 2, case=dairy(), **agent.env_settings)
    with pytest.warns(UserWarning, match="only one step.*vectorization_mode='sync'"):
        policy = load_policy(agent, envs)
    assert policy.predict(envs.reset(seed=0)[0])[0].shape == (2, 4)


def test_peaks_of_another_shape_are_refused(agent):
    fields = agent.card.planning.model_dump()
    with pytest.raises(ValueError, match="peak_weights must have shape"):
        Planning(**fields | {"peak_weights": fields["peak_weights"][1:]})
