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

from ies_gym import ENV_ID
from ies_gym.data import InputError
from ies_gym.safety import outlooks
from ies_gym.sb3 import DispatchVecEnv
from ies_gym.vector import DispatchVectorEnv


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
    assert len(tight.simulator.outlooks) == 7 < len(roomy.simulator.outlooks)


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
