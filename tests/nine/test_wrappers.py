"""The wrappers under which stock learners learn on v0 and v1."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from stable_baselines3 import PPO, SAC

from ies_gym.agents import benchmark
from ies_gym.data import InputError, Profiles
from ies_gym.env import env_for
from ies_gym.nine.wrappers import REWARD_GAIN
from ies_gym.sb3 import DispatchVecEnv
from ies_gym.vector import vector_env_for
from ies_gym.wrappers import ShapedReward, StandardFeatures, for_learning
from tests.commands import run
from tests.market import market_case

V1 = {"days": 2, "loads": "actual", "actions": "coupled", "safety": "hourly"}


def played(env, seed, options=None):
    rng = np.random.default_rng(seed)
    env.reset(seed=seed, options=options)
    steps = [env.step(rng.uniform(-1, 1, env.action_space.shape)) for _ in range(env.unwrapped.steps)]
    return [np.array(column) for column in zip(*steps, strict=True)]


def test_features_and_rewards_are_of_about_unit_size():
    env = for_learning(env_for(market_case(), split="train", **V1))
    runs = [played(env, seed) for seed in range(20)]
    seen, rewards = (np.concatenate([one[place] for one in runs]) for place in (0, 1))
    assert all(env.observation_space.contains(one) for one in seen)
    assert abs(seen.mean(axis=0)).max() < 1
    assert 0.3 < np.median(seen.std(axis=0)[:-25]) < 1.5
    assert 0.15 < rewards.std() < 1


def test_the_shaped_reward_ranks_policies_as_the_true_one_does():
    env = for_learning(env_for(safety="hourly", reward_scale=0.5))
    runs = [played(env, seed, {"day": 2}) for seed in range(6)]
    true = np.array([-1e-3 * sum(info["cost"] for info in one[4]) for one in runs])
    shaped = np.array([one[1].sum() for one in runs]) * env.observation_space.scales.spread / REWARD_GAIN
    assert np.ptp(true) > 0.1
    assert np.ptp(shaped - true) < 1e-3


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_vector_wrappers_give_what_the_single_ones_do(mode):
    case = market_case()
    native = for_learning(vector_env_for(2, case, autoreset_mode=mode, **V1))
    singles = gym.vector.SyncVectorEnv([lambda: for_learning(env_for(case, **V1))] * 2, autoreset_mode=mode)
    np.testing.assert_allclose(native.reset(seed=3)[0], singles.reset(seed=3)[0], atol=1e-3)
    for actions in np.random.default_rng(0).uniform(-1, 1, (52, 2, 4)):
        own, theirs = native.step(actions), singles.step(actions)
        np.testing.assert_allclose(own[0], theirs[0], atol=1e-3)
        np.testing.assert_allclose(own[1], theirs[1], atol=1e-5)
        if "final_obs" in theirs[4]:
            np.testing.assert_allclose(*(np.stack(one[4]["final_obs"]) for one in (own, theirs)), atol=1e-3)


def test_the_scales_come_from_the_training_days():
    case = replace(market_case(), forecast=None)  # a regression's forecasts learn from all earlier days
    columns = {name: values.copy() for name, values in case.profiles.columns().items()}
    columns["actual_heat_kw"][np.array(case.days("test")) - 1] *= 0.9
    one, other = (
        for_learning(env_for(world, split="test", **V1)).observation_space.scales
        for world in (case, replace(case, profiles=Profiles.of(columns)))
    )
    assert one is not other
    np.testing.assert_array_equal(one.matrix, other.matrix)


@pytest.mark.parametrize("native", [False, True])
def test_a_saved_model_is_scored_with_no_flag(tmp_path, native):
    settings = {"actions": "coupled", "safety": "hourly"}
    env = for_learning(gym.make("IESDispatch-v0", **settings))
    learner = DispatchVecEnv(2, wrapper=for_learning, **settings) if native else env
    model = SAC("MlpPolicy", learner).learn(30) if native else PPO("MlpPolicy", learner, n_steps=64).learn(64)
    model.save(tmp_path / "model.zip")
    cost = 0.0
    for day in (1, 2, 3, 4):
        seen = env.reset(options={"day": day})[0]
        for _ in range(24):
            seen, _, _, _, info = env.step(model.predict(seen, deterministic=True)[0])
            cost += info["cost"] / 4
    scored = run("benchmark", "--policy", tmp_path / "model.zip", "--json").json
    assert scored["policies"][0]["mean_cost"] == pytest.approx(cost, rel=1e-6)
    assert not [note for note in scored["notes"] if "normalised" in note]
    for wrappers in ([], [for_learning]):
        assert benchmark(model, wrappers=wrappers).policies[0].mean_cost == pytest.approx(cost)
    with pytest.raises(InputError, match="measured on IESDispatch-v0"):
        benchmark(model, market_case(), episodes=1)


def test_a_wrong_use_is_explained():
    hub = env_for("paper", "hub", safety="penalty")
    assert for_learning(hub) is hub
    with pytest.raises(InputError, match="already"):
        ShapedReward(hub)
    with pytest.raises(InputError, match="inside other wrappers"):
        ShapedReward(StandardFeatures(env_for()))
    with pytest.raises(InputError, match="wrap each member"):
        for_learning(gym.make_vec("IESDispatch-v0", 2, vectorization_mode="sync"))
