import pickle
import warnings
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from ies_gym import ENV_ID, ENV_ID_V1
from ies_gym.data import DECLARED, InputError, Profiles, load_case
from ies_gym.env import DispatchEnvV1, env_for
from ies_gym.oracle import solve
from tests.random_cases import action_sequence, flat_case, random_v1_case

TURBINE = {"committable": True, "vent": True, "min_load": 0.25, "ramp": 100, "start_cost": 70}


def named(env, observation):
    return dict(zip(env.observation_names, observation * env.observation_scale, strict=True))


def measurements(days=12, minutes=60):
    """Generated loads, weather and real-time prices, without forecasts."""
    rng, steps = np.random.default_rng(0), days * 1440 // minutes
    wave = 1 + 0.2 * np.sin(np.arange(steps) * minutes / 229) + 0.02 * rng.normal(size=steps).cumsum() / 4
    means = {"electricity_kw": 500, "heat_kw": 400, "cooling_kw": 200, "pv_pu": 0.3, "wind_pu": 0.3}
    means |= {"electricity_price": 0.7, "sale_price": 0.3}
    table = pd.DataFrame(
        {f"actual_{name}": mean * wave * rng.uniform(0.9, 1.1, steps) for name, mean in means.items()}
    )
    table.iloc[0] *= 2  # the largest values, which fix the scales
    return table.assign(
        gas_price=3.2, timestamp=pd.date_range("2024-01-01", periods=steps, freq=f"{minutes}min")
    )


def made(table, **keys):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return load_case(table, chp=TURBINE | {"min_up_hours": 3}, **keys)


@pytest.mark.parametrize("arguments", [{}, {"days": 2, "step_minutes": 15, "actions": "coupled"}])
def test_both_checkers_pass_without_a_warning(arguments):
    case = load_case("paper-printed", chp=TURBINE, published_hour=12)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(
            gym.make(ENV_ID_V1, case=case, loads="sampled", **arguments).unwrapped,
            skip_render_check=bool(arguments),
        )
        sb3_check_env(gym.make(ENV_ID_V1, case=case, **arguments))


def test_with_default_keys_v1_costs_what_v0_does(paper):
    old, new = (gym.make(name, safety="hourly", loads="sampled") for name in (ENV_ID, ENV_ID_V1))
    for seed in range(4):
        assert old.reset(seed=seed)[1] == new.reset(seed=seed)[1]
        for action in action_sequence(np.random.default_rng(seed), "random", (10,)):
            assert old.step(action[:9])[1:4] == new.step(action)[1:4]


@settings(max_examples=12)
@given(
    st.sampled_from(["persistence", "regression"]),
    st.sampled_from([0, 12, 24]),
    st.sampled_from([60, 30]),
    st.sampled_from([1, 9]),
    st.integers(0, 70),
)
def test_no_later_actual_value_changes_what_is_seen_or_applied(forecast, hour, minutes, day, done):
    table = measurements(minutes=minutes)
    later = table.index > (day - 1) * 1440 // minutes + done
    changed = table.copy()
    changed.loc[later, table.columns.str.startswith("actual_")] *= 0.5
    runs = []
    for own in (table, changed):
        case = made(own, forecast=forecast, published_hour=hour)
        env = DispatchEnvV1(case, loads="actual", days=3, step_minutes=minutes)
        run = [env.reset(options={"day": day})[0].tolist()]
        for action in action_sequence(np.random.default_rng(0), "random", (10,), done + 1):
            known = env.known_day()
            observation, *rest = env.step(action)
            run += [(known.values.tolist(), known["sale_price"].tolist(), rest), observation.tolist()]
        runs.append(run)
    assert runs[0][:-1] == runs[1][:-1]
    assert runs[0][-1] != runs[1][-1]


@pytest.mark.parametrize(("hour", "first_seen"), [(24, 48), (12, 36), (0, 24)])
def test_a_day_has_no_effect_until_it_is_published(hour, first_seen):
    case = replace(random_v1_case(1, days=3), published_hour=hour)
    columns = {name: values * [[1], [1], [0.9]] for name, values in case.profiles.columns().items()}
    envs = [DispatchEnvV1(own, days=3) for own in (case, replace(case, profiles=Profiles.of(columns)))]
    seen = [env.reset()[0] for env in envs]
    for done, action in enumerate(action_sequence(np.random.default_rng(0), "random", (10,), first_seen)):
        np.testing.assert_array_equal(*seen)
        flags = [named(envs[0], seen[0])[f"published+{ahead}"] for ahead in range(48)]
        known = envs[0].known_day().steps - done
        assert flags == [1] * known + [0] * (48 - known)
        seen = [env.step(action)[0] for env in envs]
    assert (seen[0] != seen[1]).any()


def test_observations_and_the_known_day_show_the_same_corrected_forecasts():
    case = made(measurements(), forecast="regression", published_hour=12)
    env = DispatchEnvV1(case, days=2, loads="actual")
    env.reset(options={"day": 10})
    for _ in range(14):
        seen = named(env, env.step(np.zeros(10))[0])
    known, published = env.known_day().columns(case.plant), case.day(10, days=2)
    for name in DECLARED:
        np.testing.assert_allclose(
            [seen[f"{name}+{ahead}"] for ahead in range(1, 34)], known[name][15:], rtol=1e-5
        )
    errors = (known["heat_kw"] - published["heat_kw"])[14:]
    assert seen["actual_heat_kw"] - seen["heat_kw+0"] == pytest.approx(errors[0], rel=1e-3)
    assert 0 < errors[2] / errors[0] < errors[1] / errors[0] < 1


def test_the_turbine_keeps_its_ramps_and_minimum_times():
    plain = flat_case(400, 0, 0, only={"chp": 400})
    case = load_case(plain, chp=TURBINE | {"min_up_hours": 2, "min_down_hours": 2})
    env = DispatchEnvV1(case, step_minutes=30, actions="coupled")
    env.reset()
    asked_on = [0, 1, 1, 1, 1, 0, 0, 0, 0, 1, 1, 1, 1, 0, 0, 0, 0]
    infos = [env.step(np.array([1, 0, 0, 2 * on - 1]))[4] for on in asked_on]
    powers = [0, 0, 100, 150, 200, 150, 100, 100, 0, 0, 0, 0, 100, 100, 100, 100, 0]
    assert [info["dispatch"]["chp_power"] for info in infos] == pytest.approx(powers)
    assert [info["dispatch"]["chp_on"] for info in infos] == [power > 0 for power in powers]
    assert infos[3]["dispatch"]["vented_heat"] == pytest.approx(200)
    assert infos[12]["cost"] - infos[13]["cost"] == pytest.approx(70)
    assert [infos[-1][name] for name in ("day", "hour", "step")] == [1, 9, 17]


def test_a_low_shortfall_price_is_the_same_in_the_kernel_and_the_oracle():
    case = load_case(flat_case(50, 10, 0, only={"heat_store": 600}), shortfall_price=1.5)
    env = DispatchEnvV1(case, safety="penalty", actions="coupled")
    env.reset()
    assert env.step(np.array([0, 0, 0.5, 1]))[4]["penalty_cost"] == pytest.approx(1.5 * 10 + 50 * 150)
    assert solve(case, 1).penalty == pytest.approx(1.5 * (50 + 10) * 24)


def test_an_episode_lies_within_its_split_and_survives_pickling():
    env = gym.make(ENV_ID_V1, case="synthetic", split="train", days=14).unwrapped
    train = set(env.case.days("train"))
    assert all(set(range(day, day + 14)) <= train for day in env.days)
    assert {1, 36, 43} <= set(env.days)
    env.reset(options={"day": 36})
    twin = pickle.loads(pickle.dumps(env))
    for action in action_sequence(np.random.default_rng(0), "random", (10,), 30):
        assert (info := env.step(action)[4]) == twin.step(action)[4]
    assert (info["day"], info["hour"]) == (37, 6)
    with pytest.raises(InputError, match="14 days in a row from day 2 do not lie within the train split"):
        env.reset(options={"day": 2})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gym.make(ENV_ID_V1, days=5), "5 days is too long: the case has at most 4"),
        (lambda: gym.make(ENV_ID_V1, case="synthetic", days=8, split="test"), "test split has at most 7"),
        (lambda: gym.make(ENV_ID_V1, days=0), "days must be a whole number"),
        (lambda: gym.make(ENV_ID_V1, step_minutes=20), "step_minutes must be 60, 30 or 15"),
        (
            lambda: DispatchEnvV1(made(measurements(2, 20)), step_minutes=15),
            "20-minute steps, which cannot give",
        ),
        (lambda: load_case("paper", battery={"standing_loss": 0.9}), "battery: standing_loss 0.9 drains"),
        (lambda: gym.make(ENV_ID, case=load_case("paper", chp={"vent": True})), "chp.vent.*IESDispatch-v1"),
        (lambda: env_for("paper", "v0", days=2), "need IESDispatch-v1"),
    ],
)
def test_contradictory_settings_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_v0_ignores_the_new_columns_and_says_so(paper):
    case = load_case("paper", columns={"sale_price": 0.1})
    with pytest.warns(UserWarning, match="ignores sale_price"):
        assert gym.make(ENV_ID, case=case).unwrapped.case.digest() == paper.digest()
    assert (env_for(case).env_id, env_for(paper).env_id) == (ENV_ID_V1, ENV_ID)
