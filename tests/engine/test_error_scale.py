"""`error_scale`: what is shown changes, and what happens does not."""

import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from ies_gym.data import Case, Hub, InputError, Timeseries
from ies_gym.env import HubEnv, env_for
from ies_gym.oracle import solve
from ies_gym.vector import HubVectorEnv, vector_env_for
from tests.small_hubs import stormy_site


def farm(days=3):
    """A plant whose load, sun and price all miss their forecasts. The price is measured each half hour."""
    rng = np.random.default_rng(0)
    hub = Hub.checked(
        {
            "loads": {"power": "load"},
            "sources": {"roof": {"carrier": "power", "capacity": 80, "available": "sun"}},
            "markets": {"grid": {"carrier": "power", "buy": "price", "limit": 90}},
            "stores": {"battery": {"carrier": "power", "capacity": 200}},
        }
    )
    columns = {}
    for prefix in ("", "actual_"):
        columns[f"{prefix}load"] = rng.uniform(20, 100, (days, 24))
        columns[f"{prefix}sun"] = rng.uniform(0, 1, (days, 24))
        columns[f"{prefix}price"] = rng.uniform(-0.1, 0.4, (days, 48 if prefix else 24))
    return Case(hub, Timeseries(columns), "farm", currency="EUR", forecast_error={"sun": 0.5, "price": 0.3})


def table(horizon):
    return np.array([horizon[name] for name in ("load", "sun", "price")]).T


def play(env, seed=3):
    """Each step's observation, reward and info, under seeded actions."""
    steps, rng = [env.reset(seed=seed)[0].tolist()], np.random.default_rng(seed)
    for _ in range(env.steps):
        observation, reward, _, _, info = env.step(rng.uniform(-1, 1, env.action_space.shape))
        steps.append((observation.tolist(), reward, info))
    return steps


@pytest.mark.parametrize("loads", ["actual", "sampled"])
@pytest.mark.parametrize("scale", [0, 0.5, 3])
def test_the_forecast_is_shown_with_its_error_scaled_and_within_range(loads, scale):
    case = farm()
    plain, env = (HubEnv(case, loads=loads, days=2, error_scale=one) for one in (1, scale))
    for one in (plain, env):
        one.reset(seed=5)
    actual = table(plain.realized_day())
    assert np.array_equal(table(env.realized_day()), actual)
    for step in range(env.steps - 3):
        forecast, known = table(plain.known_day()), table(env.known_day())
        wanted = actual[: len(known)] + scale * (forecast - actual[: len(known)])
        assert known == pytest.approx(wanted.clip([0, 0, -np.inf], [np.inf, 1, np.inf]))
        seen = env.branch().observation() * env.observation_scale + env.observation_centre
        if step + 2 < len(known):
            ahead = seen[env.observation_names.index("sun+0-2h")]
            assert ahead == pytest.approx(known[step + 1 : step + 3, 1].mean(), abs=1e-6)
        for one in (plain, env):
            one.step(np.zeros(1))


@pytest.mark.parametrize("loads", ["actual", "sampled"])
def test_the_scales_prices_and_rewards_stay_the_same(loads):
    case = farm()
    plain, env = (HubEnv(case, loads=loads, safety="penalty", error_scale=one) for one in (1, 40))
    assert env.case is case
    assert env.error_scale == 40
    assert env.shown_case.slack_prices == case.slack_prices
    assert (env.observation_names, env.reward_scale) == (plain.observation_names, plain.reward_scale)
    assert np.array_equal(env.observation_scale, plain.observation_scale)
    assert np.array_equal(env.observation_centre, plain.observation_centre)
    for seed in (1, 2):
        assert [step[1:] for step in play(env, seed)[1:]] == [step[1:] for step in play(plain, seed)[1:]]


def test_the_safety_layer_prepares_for_an_outage_that_a_perfect_forecast_shows():
    def shortfall(scale):
        env = HubEnv(stormy_site(), loads="actual", days=2, error_scale=scale)
        env.reset(seed=0, options={"day": 2})
        return sum(env.step(-np.ones(1))[4]["shortfall_kwh"] for _ in range(48))

    assert shortfall(1) == pytest.approx(300)
    assert shortfall(0) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("loads", ["actual", "sampled"])
def test_a_branch_comes_true_under_a_perfect_forecast(loads):
    env = HubEnv(farm(), loads=loads, error_scale=0)
    env.reset(seed=2)
    branch = env.branch()
    for action in np.random.default_rng(0).uniform(-1, 1, (24, 1)):
        tried, taken = branch.step(action), env.step(action)
        assert (tried[0].tolist(), tried[1]) == (taken[0].tolist(), taken[1])


@pytest.mark.parametrize("loads", ["actual", "sampled"])
def test_many_episodes_are_shown_what_single_ones_are(loads):
    keys = {"case": farm(), "loads": loads, "error_scale": 0.3}
    many = gym.make_vec("IESHub-v0", 3, **keys)
    each = gym.make_vec("IESHub-v0", 3, vectorization_mode="sync", **keys)
    assert isinstance(many, HubVectorEnv)
    assert np.array_equal(many.reset(seed=0)[0], each.reset(seed=0)[0])
    for actions in np.random.default_rng(0).uniform(-1, 1, (60, 3, 1)):
        ours, theirs = many.step(actions), each.step(actions)
        assert (ours[0].tolist(), ours[1].tolist()) == (theirs[0].tolist(), theirs[1].tolist())
        assert ours[4]["day"].tolist() == theirs[4]["day"].tolist()


def test_the_shown_case_is_one_object_and_the_case_itself_unless_the_scale_changes_it():
    case = farm()
    env = HubEnv(case, loads="actual", error_scale=0.5)
    shown = env.shown_case
    assert shown is HubEnv(case, loads="actual", error_scale=0.5).shown_case
    assert shown is HubVectorEnv(2, case, loads="actual", error_scale=0.5).shown_case
    forecast, actual = (table(case.day(1, loads, days=3)) for loads in ("forecast", "actual"))
    assert table(shown.day(1, days=3)) == pytest.approx((forecast + actual) / 2)
    assert np.array_equal(table(shown.day(1, "actual", days=3)), actual)
    assert pickle.loads(pickle.dumps(shown)).slack_prices == case.slack_prices
    env.reset(options={"capacities": {"battery": 50}})
    assert env.shown_case.plant is env.case.plant

    columns = case.profiles.columns()
    exact = {name: columns[name.removeprefix("actual_")] for name in columns}
    for same in (
        HubEnv(case, loads="actual"),
        HubEnv(replace(case, profiles=Timeseries(exact)), loads="actual", error_scale=2),
        env_for("paper"),
    ):
        assert same.shown_case is same.case


@pytest.mark.parametrize("scale", [-0.1, np.nan, np.inf, "0.5", None, True, [1]])
def test_a_bad_scale_is_refused(scale):
    with pytest.raises(InputError, match="error_scale must be a finite number of at least 0"):
        HubEnv(farm(), loads="actual", error_scale=scale)


def test_a_forecast_that_comes_true_has_no_error_to_scale():
    with pytest.warns(UserWarning, match="error_scale changes nothing with loads='forecast'"):
        env = HubEnv(farm(), error_scale=0)
    assert play(env) == play(HubEnv(env.case))


@pytest.mark.parametrize("env_id", ["v0", "v1"])
@pytest.mark.parametrize("make", [env_for, vector_env_for])
def test_the_nine_device_environments_name_the_one_that_scales_errors(make, env_id):
    assert make(env_id=env_id, error_scale=1).error_scale == 1
    with pytest.raises(InputError, match=r"error_scale=0\.5 needs IESHub-v0"):
        make(env_id=env_id, error_scale=0.5)


def test_a_hub_task_takes_the_scale():
    env = gym.make("ies/StormWeek-v0", error_scale=0).unwrapped
    env.reset(seed=0)
    known, actual = env.known_day().held(), env.realized_day()
    assert all(np.array_equal(values, actual[name][: len(values)]) for name, values in known.items())


def test_a_corrected_forecast_has_its_error_scaled_too():
    case = replace(farm(6), forecast="regression")
    columns = case.profiles.columns()
    drift = 20 * np.sin(np.arange(6 * 24) / 9).reshape(6, 24)  # errors that last, so that they are corrected
    case = replace(case, profiles=Timeseries(columns | {"actual_load": columns["load"] + drift}))
    plain, env = (HubEnv(case, loads="actual", error_scale=one) for one in (1, 0.5))
    for one in (plain, env):
        one.reset(options={"day": 6})
    actual, corrected = plain.realized_day()["load"], plain.known_day()["load"]
    assert abs(corrected - case.day(6)["load"])[1] > 1
    assert env.known_day()["load"] == pytest.approx((actual + corrected) / 2)


@pytest.mark.parametrize("loads", ["actual", "sampled"])
def test_a_perfect_forecast_of_an_impossible_day_lets_its_optimum_through(loads):
    case = farm(1).with_capacities({"battery": 20})
    case = replace(case, plant=case.plant.updated({"markets": {"grid": {"limit": 20}}}))
    env = HubEnv(case, loads=loads, error_scale=0)
    for seed in (0, 1):
        env.reset(seed=seed)
        assert not env.covered
        best = solve(case, env.realized_day(), prove=False)
        steps = ({name: flows[step] for name, flows in best.schedule.items()} for step in range(24))
        cost = sum(env.step(env.action_for(dispatch, np.float64))[4]["cost"] for dispatch in steps)
        assert cost == pytest.approx(best.total)
