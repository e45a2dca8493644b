import copy
import pickle
import random
import subprocess
import sys
import warnings
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given, settings
from hypothesis import strategies as st
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from ies_gym import ENV_ID, ENV_ID_V1
from ies_gym.data import DECLARED, InputError, Profiles, load_case
from ies_gym.engine.compile import entry_point
from ies_gym.env import DispatchEnvV1, env_for
from ies_gym.oracle import audit, solve
from tests.random_cases import action_sequence, flat_case, random_v1_case

MODES = [
    {},
    {"actions": "coupled", "loads": "sampled", "reserve": 0.1},
    {"safety": "hourly", "loads": "actual"},
    {"safety": "penalty", "case": "synthetic", "split": "test"},
]


def play(env, hours=24, seed=0):
    rng = np.random.default_rng(seed)
    return [env.step(rng.uniform(-1, 1, env.action_space.shape).astype(np.float32)) for _ in range(hours)]


def same(a, b):
    return data_equivalence(a, b, exact=True)


@pytest.mark.parametrize("settings", MODES)
def test_both_checkers_pass_without_a_warning(settings):
    from stable_baselines3.common.env_checker import check_env as check_sb3

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(ENV_ID, **settings).unwrapped, skip_render_check=bool(settings))
        check_sb3(gym.make(ENV_ID, **settings))


@pytest.mark.parametrize("settings", MODES)
def test_a_seed_gives_one_episode_whatever_came_before(settings):
    fresh, used = gym.make(ENV_ID, **settings), gym.make(ENV_ID, **settings)
    used.reset(seed=1, options={"capacities": {"battery": 0}})
    play(used, 7)
    assert same(fresh.reset(seed=5), used.reset(seed=5))
    steps = play(fresh)
    assert same(steps, play(used))
    assert all(step[0] in fresh.observation_space for step in steps)
    assert [step[2] for step in steps] == [False] * 23 + [True]


def test_sampled_loads_differ_by_seed_and_stay_within_their_band(paper):
    env, ratios = gym.make(ENV_ID, loads="sampled"), []
    for seed in range(100):
        env.reset(seed=seed, options={"day": 1})
        ratios.append(env.unwrapped.realized_day().values[:, :3] / paper.day(1).values[:, :3] - 1)
    assert 0.099 < np.abs(ratios).max() <= 0.1
    assert np.std(ratios, axis=0).mean() == pytest.approx(0.1 / 3**0.5, rel=0.03)
    assert np.mean(ratios) == pytest.approx(0, abs=0.003)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_as_the_original_does(clone):
    env = gym.make(ENV_ID, loads="sampled")
    env.reset(seed=3)
    play(env, 10)
    twin = clone(env)
    assert same([play(twin, 14), twin.reset(), play(twin)], [play(env, 14), env.reset(), play(env)])


def test_no_global_random_state_is_touched():
    def states():
        return pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002

    before = states()
    env = gym.make(ENV_ID, loads="sampled")
    env.reset()
    play(env)
    gym.make_vec(ENV_ID, 3).reset()
    assert states() == before


def test_rewards_and_info_agree_with_the_audit(paper):
    env = gym.make(ENV_ID, loads="actual", safety="hourly", reward_scale=0.5)
    env.reset(options={"day": 2})
    _, rewards, _, _, infos = zip(*play(env), strict=True)
    checked = audit(paper, 2, [info["dispatch"] for info in infos], loads="actual")
    assert sum(rewards) == pytest.approx(-0.5 * checked.total)
    for key, value in {"direct_cost": checked.direct, "emission_cost": checked.emission}.items():
        assert sum(info[key] for info in infos) == pytest.approx(value)
    assert sum(info["shortfall_kwh"] for info in infos) == pytest.approx(checked.shortfall_kwh, abs=1e-6)
    assert min(info["correction_kw"] for info in infos) > 0


def test_observations_hold_what_their_names_say(paper):
    env = gym.make(ENV_ID, loads="actual", capacities={"pv": 450})
    env.reset(options={"day": 3})
    observation, *_, info = play(env, 10)[-1]
    seen = dict(
        zip(env.unwrapped.observation_names, observation * env.unwrapped.observation_scale, strict=True)
    )
    expected = {
        "hour": 10 / 24,
        "battery_soc": info["dispatch"]["battery_energy"] / 800,
        "chp_power": info["dispatch"]["chp_power"] / 360,
        "actual_heat_kw": paper.day(3, "actual")["heat_kw"][10],
        "heat_kw+0": paper.day(3)["heat_kw"][10],
        "electricity_price+13": paper.day(3)["electricity_price"][23],
        "electricity_price+14": 0,
        "capacity_pv": 450,
    }
    assert {name: seen[name] for name in expected} == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("settings", [{}, {"actions": "coupled", "reserve": 0.2}, {"safety": "hourly"}])
def test_no_future_actual_value_reaches_an_observation_or_a_dispatch(paper, settings):
    actual = paper.profiles.actual.copy()
    actual[:, 13:] *= 0.5
    runs = []
    for case in (paper, replace(paper, profiles=replace(paper.profiles, actual=actual))):
        env = gym.make(ENV_ID, case=case, loads="actual", **settings)
        runs.append([env.reset(seed=0), *play(env, 13)])
    assert same(runs[0][:13], runs[1][:13])
    assert same(runs[0][13][1:], runs[1][13][1:])
    assert not same(runs[0][13][0], runs[1][13][0])


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda env: env.step(np.full(9, np.nan)), "finite"),
        (lambda env: env.step([np.inf] + [0] * 8), "finite"),
        (lambda env: env.step(np.zeros(3)), r"shape \(9,\), not \(3,\)"),
        (lambda env: env.step(np.zeros((1, 9))), "shape"),
        (lambda env: env.step(["a"] * 9), "real numbers"),
        (lambda env: env.reset(seed=1, options={"day": 5}), "day must be a whole number from 1 to 4"),
        (lambda env: env.reset(seed=1, options={"day": 0}), "from 1 to 4"),
        (lambda env: env.reset(seed=1, options={"day": 1.5}), "whole number"),
        (lambda env: env.reset(seed=1, options={"dya": 1}), "unknown option 'dya'"),
        (lambda env: env.reset(seed=1, options={"capacities": {"batery": 1}}), "did you mean 'battery'"),
        (lambda env: env.reset(seed=1, options={"capacities": {"pv": -1}}), "pv: should be greater"),
        (lambda env: env.unwrapped.action_for({"pv": 1}), "has no"),
    ],
)
def test_a_mistake_gets_a_clear_error_and_changes_nothing(mistake, message):
    env = gym.make(ENV_ID, loads="sampled")
    env.reset(seed=0)
    play(env, 5)
    twin = copy.deepcopy(env)
    with pytest.raises(InputError, match=message):
        mistake(env)
    assert same([play(env, 19), env.reset()], [play(twin, 19), twin.reset()])


def test_a_step_needs_a_running_day():
    env = gym.make(ENV_ID).unwrapped
    with pytest.raises(ResetNeeded):
        play(env, 1)
    env.reset()
    play(env)
    state = env.state
    with pytest.raises(ResetNeeded, match="ended after hour 24"):
        play(env, 1)
    assert env.state == state


@pytest.mark.parametrize(
    "settings",
    [
        {"loads": "real"},
        {"actions": "all"},
        {"safety": "none"},
        {"reward_scale": 0},
        {"reserve": 10},
        {"reserve": 0.1, "safety": "hourly"},
        {"split": "test"},
        {"capacities": {"chp": float("nan")}},
        {"case": "nowhere"},
    ],
)
def test_a_bad_argument_is_named(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        gym.make(ENV_ID, **settings)


def test_a_split_keeps_to_its_days():
    env = gym.make(ENV_ID, case="synthetic", split="test", safety="penalty")
    drawn = {env.reset(seed=seed)[1]["day"] for seed in range(600)}
    assert drawn == set(load_case("synthetic").days("test"))
    with pytest.raises(InputError, match="not in the test split"):
        env.reset(options={"day": 1})


def test_rendering_shows_the_day_so_far():
    text, picture = (gym.make(ENV_ID, render_mode=mode) for mode in ("ansi", "rgb_array"))
    text.reset(seed=0)
    picture.reset(seed=0)
    empty, lines = picture.render(), text.render().count("\n")
    play(text, 6)
    play(picture, 6)
    assert text.render().count("\n") == lines + 6
    assert "Reconstructed" in text.render()
    assert picture.render().shape == empty.shape == (640, 960, 3)
    assert (picture.render() != empty).mean() > 0.01


def test_importing_loads_no_heavy_library():
    code = (
        "import sys, ies_gym; print({'torch', 'pyomo', 'matplotlib', 'pandas', 'numba'} & set(sys.modules))"
    )
    code += "; import ies_gym.agents, ies_gym.cli; print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["set()", "False"]


def test_the_kernel_compiles_where_no_cache_can_be_written(monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    def double(value):
        return 2 * value

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)  # how Numba tries each cache folder
    compiled = entry_point(double)
    assert compiled(21) == 42
    assert compiled.stats.cache_path is None


def test_the_known_day_holds_no_actual_value_but_the_coming_hours():
    env = gym.make(ENV_ID, case="synthetic", loads="actual").unwrapped
    env.reset(options={"day": 9})
    forecast, actual = env.case.day(9).values, env.case.day(9, "actual").values
    for hour in range(24):
        expected = np.vstack([forecast[:hour], actual[hour], forecast[hour + 1 :]])
        np.testing.assert_array_equal(env.known_day().values, expected)
        play(env, 1)


def test_each_plant_gets_safe_sets_of_its_own():
    used, fresh = gym.make(ENV_ID), gym.make(ENV_ID)
    small = {"day": 2, "capacities": {"heat_store": 100, "electric_chiller": 125}}
    used.reset(options={"day": 2})
    used.reset(options=small)
    fresh.reset(options=small)
    assert same(play(used), play(fresh))


def test_the_episodes_length_is_known_and_it_still_is_never_truncated():
    env = gym.wrappers.TimeAwareObservation(gym.make(ENV_ID))
    assert env.spec.max_episode_steps == 24
    env.reset(seed=0)
    assert play(env)[-1][2:4] == (True, False)


def test_v0_is_not_superseded():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        gym.make(ENV_ID)
    with pytest.warns(UserWarning, match="unversioned"):
        assert gym.make("IESDispatch").unwrapped.env_id == ENV_ID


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
def test_both_checkers_pass_v1_without_a_warning(arguments):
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
