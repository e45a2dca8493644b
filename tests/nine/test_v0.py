import copy
import pickle
import random
import subprocess
import sys
import warnings
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence

from ies_gym import ENV_ID
from ies_gym.data import InputError, load_case
from ies_gym.engine.compile import entry_point
from ies_gym.oracle import audit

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
