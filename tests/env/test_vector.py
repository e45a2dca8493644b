import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize

from ies_gym import ENV_ID, ENV_ID_V1
from ies_gym.data import InputError
from ies_gym.nine import lookahead as outlooks
from ies_gym.sb3 import DispatchVecEnv
from ies_gym.vector import DispatchVectorEnv
from tests.random_cases import random_v1_case


def actions(count, steps, size=9):
    return np.random.default_rng(0).uniform(-1, 1, (steps, count, size)).astype(np.float32)


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        for key in theirs:
            assert_same(ours[key], theirs[key])
    elif isinstance(theirs, tuple) or getattr(theirs, "dtype", None) == np.dtype(object):
        for own, other in zip(ours, theirs, strict=True):
            assert_same(own, other)
    else:
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_it_equals_single_environments_in_every_autoreset_mode(mode, threads):
    native = gym.make_vec(ENV_ID, 5, loads="sampled", autoreset_mode=mode, threads=threads)
    singles = gym.make_vec(ENV_ID, 5, "sync", {"autoreset_mode": mode}, loads="sampled")
    assert isinstance(native, DispatchVectorEnv)
    assert_same(native.reset(seed=7), singles.reset(seed=7))
    for step, action in enumerate(actions(5, 80)):
        result = native.step(action)
        assert_same(result, singles.step(action))
        mask = np.arange(5) < 2 if step == 4 else result[2] & (mode is AutoresetMode.DISABLED)
        result[0][:] = 0  # the caller owns what it is given
        if mask.any():
            assert_same(
                native.reset(options={"reset_mask": mask})[0], singles.reset(options={"reset_mask": mask})[0]
            )


def test_each_environment_takes_its_own_seed_day_and_capacities():
    seeds, days, plants = [4, 9, 2], [3, None, 1], [{"battery": 0}, None, {"chp": 900}]
    native = gym.make_vec(ENV_ID, 3, loads="sampled", actions="coupled", capacities=plants)
    native.reset(seed=seeds, options={"day": days, "capacities": {"pv": 10}})
    results = [native.step(action) for action in actions(3, 24, 3)]
    for index in range(3):
        single = gym.make(ENV_ID, loads="sampled", actions="coupled", capacities=plants[index])
        single.reset(seed=seeds[index], options={"day": days[index], "capacities": {"pv": 10}})
        for action, result in zip(actions(3, 24, 3), results, strict=True):
            assert_same((result[0][index], result[1][index]), single.step(action[index])[:2])


def test_it_equals_environments_in_other_processes():
    native = gym.make_vec(ENV_ID, 2, loads="sampled")
    others = gym.make_vec(ENV_ID, 2, "async", {"context": "spawn"}, loads="sampled")
    assert_same(native.reset(seed=1), others.reset(seed=1))
    for action in actions(2, 30):
        assert_same(native.step(action), others.step(action))
    others.close()


def test_a_bad_action_steps_no_environment():
    env = gym.make_vec(ENV_ID, 4, threads=2)
    with pytest.raises(ResetNeeded):
        env.step(actions(4, 1)[0])
    env.reset(seed=0)
    twin, (good, bad) = pickle.loads(pickle.dumps(env)), actions(4, 2)
    bad[3, 0] = np.nan
    with pytest.raises(InputError, match="environment 3"):
        env.step(bad)
    with pytest.raises(InputError, match="day has 2 entries for 4"):
        env.reset(seed=5, options={"day": [1, 2]})
    assert_same(env.step(good), twin.step(good))


def test_the_cache_of_days_is_bounded_and_evicts_no_running_day(monkeypatch):
    roomy = gym.make_vec(ENV_ID, 3, case="synthetic")
    monkeypatch.setattr(outlooks, "MOST_DAYS_KEPT", 1)
    tight = gym.make_vec(ENV_ID, 3, case="synthetic")
    assert_same(tight.reset(seed=0), roomy.reset(seed=0))
    for action in actions(3, 24):
        options = {"reset_mask": np.array([False, True, True])}
        assert_same(tight.step(action), roomy.step(action))
        assert_same(tight.reset(options=options), roomy.reset(options=options))
    assert len(tight.simulator.horizons) == 7 < len(roomy.simulator.horizons)


def test_the_sb3_adapter_equals_sb3s_own_subprocesses():
    ours = DispatchVecEnv(2, loads="sampled")
    theirs = make_vec_env(f"ies_gym:{ENV_ID}", 2, env_kwargs={"loads": "sampled"}, vec_env_cls=SubprocVecEnv)
    for env in (ours, theirs):
        env.seed(3)
        env.set_options({"day": 2})
    assert_same(ours.reset(), theirs.reset())
    for step, action in enumerate(actions(2, 50), 1):
        (seen, rewards, ended, infos), expected = ours.step(action), theirs.step(action)
        assert_same((seen, rewards, ended), (expected[0], expected[1].astype(np.float32), expected[2]))
        for info, other in zip(infos, expected[3], strict=True):
            assert info["dispatch"] == other["dispatch"]
            assert ("terminal_observation" in info) == (step % 24 == 0)
            if step % 24 == 0:
                assert_same(info["terminal_observation"], other["terminal_observation"])
                assert info["episode"]["r"] == pytest.approx(other["episode"]["r"])
    theirs.close()


def test_sb3_trains_and_evaluates_on_the_adapter():
    env = VecNormalize(DispatchVecEnv(4))
    model = PPO("MlpPolicy", env, n_steps=24, batch_size=96, n_epochs=1, seed=0).learn(192)
    returns, lengths = evaluate_policy(model, env, 4, return_episode_rewards=True)
    assert lengths == [24] * 4
    assert max(returns) < -13  # in the environment's own scale, and no day costs under 13,000 CNY


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize(
    "settings", [{"max_episode_steps": 10}, {"max_episode_steps": 24}, {"flat_info": True}]
)
def test_it_truncates_and_flattens_as_single_environments_do(mode, settings):
    native = gym.make_vec(ENV_ID, 3, autoreset_mode=mode, **settings)
    singles = gym.make_vec(ENV_ID, 3, "sync", {"autoreset_mode": mode}, **settings)
    assert_same(native.reset(seed=7), singles.reset(seed=7))
    for action in actions(3, 52):
        assert_same(result := native.step(action), singles.step(action))
    assert ("dispatch_pv" in result[4], "dispatch" in result[4]) == (
        "flat_info" in settings,
        "flat_info" not in settings,
    )


@pytest.mark.parametrize("threads", [None, 3])
def test_threads_change_no_result(threads):
    case = random_v1_case(1, days=3)
    one, several = (gym.make_vec(ENV_ID_V1, 1100, case=case, days=2, threads=own) for own in (1, threads))
    assert_same(several.reset(seed=0), one.reset(seed=0))
    for action in actions(1100, 60, 10):
        assert_same(several.step(action), one.step(action))


@pytest.mark.parametrize("seed", [1, 17])
def test_v1_equals_single_environments_out_of_step_with_each_other(seed):
    settings = {"case": random_v1_case(seed, 3, 30), "days": 2, "step_minutes": 30, "loads": "actual"}
    native, singles = gym.make_vec(ENV_ID_V1, 3, **settings), gym.make_vec(ENV_ID_V1, 3, "sync", **settings)
    assert_same(native.reset(seed=7), singles.reset(seed=7))
    for step, action in enumerate(actions(3, 110, 10)):
        assert_same(native.step(action), singles.step(action))
        if step == 6:
            assert_same(
                *(env.reset(options={"reset_mask": np.arange(3) == 1})[0] for env in (native, singles))
            )


def test_the_sb3_adapter_gives_a_single_environments_attributes():
    ours, single = DispatchVecEnv(2, capacities=[None, {"pv": 5}]), gym.make(ENV_ID).unwrapped
    ours.reset()
    for name in ("action_space", "observation_space", "action_names", "observation_scale", "days", "safety"):
        assert_same(ours.get_attr(name, 0)[0], getattr(single, name))
    assert [case.plant.capacities.pv for case in ours.get_attr("case")] == [900, 5]
    infos = [ours.step(action)[3] for action in actions(2, 24)][-1]
    assert set(infos[0]["episode"]) == {"r", "l", "t"}


@pytest.mark.parametrize(
    ("name", "ours", "theirs"),
    [
        ("ies/PaperDay-v0", {"task": "PaperDay"}, {"actions": "coupled"}),
        ("ies/PaperDay-v0", {"task": "ies/PaperDay-v0"}, {"flat_info": True}),
        (ENV_ID_V1, {}, {"flat_info": True, "step_minutes": 30}),
    ],
)
def test_the_sb3_adapter_takes_a_task_and_flat_info(name, ours, theirs):
    adapter, single = DispatchVecEnv(2, **ours, **theirs), gym.make(name, **theirs)
    adapter.seed(3)
    assert_same(adapter.reset()[1], single.reset(seed=4)[0])
    for action in actions(2, 5, single.action_space.shape[0]):
        seen, _, _, infos = adapter.step(action)
        expected = single.step(action[1])
        assert_same(seen[1], expected[0])
        assert infos[1] == expected[4]
