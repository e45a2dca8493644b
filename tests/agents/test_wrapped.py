"""A model is scored under what it was trained with, or refused."""

import json
import warnings
import zipfile
from collections import OrderedDict
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import yaml
from gymnasium import wrappers
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from ies_gym import ENV_ID, HUB_ID
from ies_gym.agents import benchmark, compare, load_policy
from ies_gym.data import InputError
from tests.commands import run
from tests.small_hubs import stormy_site

RESCALE = partial(wrappers.RescaleAction, min_action=np.float32(0), max_action=np.float32(4))
needs_discretize = pytest.mark.skipif(
    not hasattr(wrappers, "DiscretizeAction"), reason="needs Gymnasium 1.2.1"
)


def vector(wrapper=lambda env: env):
    return DummyVecEnv([lambda: wrapper(gym.make(ENV_ID, actions="coupled"))])


def trained(algorithm, env, path):
    settings = {"n_steps": 30, "batch_size": 30, "n_epochs": 1} if algorithm is PPO else {"buffer_size": 50}
    model = algorithm("MlpPolicy", env, seed=0, policy_kwargs={"net_arch": [8]}, **settings).learn(30)
    for parameter in model.policy.parameters():  # so that what it sees matters
        parameter.data.normal_(0, 0.3)
    model.save(path)
    return model


def plain_loop(model, env):
    """The mean cost of the paper's days, as a user would find it."""
    if (statistics := model.get_vec_normalize_env()) is not None:
        statistics.training = False
    total = 0
    for day in (1, 2, 3, 4):
        env.set_options({"day": day})
        seen = env.reset()
        for _ in range(24):
            seen, _, _, (info,) = env.step(model.predict(seen, deterministic=True)[0])
            total += info["cost"]
    return pytest.approx(total / 4, rel=1e-9)


def scored(*arguments):
    return run("benchmark", "--json", "--policy", *arguments).json["policies"][0]["mean_cost"]


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_a_model_under_vecnormalize(tmp_path, algorithm):
    model = trained(algorithm, env := VecNormalize(vector()), path := tmp_path / "model.zip")
    env.save(tmp_path / "statistics.pkl")
    count = env.obs_rms.count
    in_memory = benchmark(model).policies[0]
    assert (env.obs_rms.count, env.training, in_memory.wrappers) == (count, True, ["VecNormalize"])
    expected = plain_loop(model, env)
    assert in_memory.mean_cost == expected
    assert scored(path, "--vec-normalize", tmp_path / "statistics.pkl") == expected
    assert "--vec-normalize FILE" in run("benchmark", "--policy", path).err


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_raw_observations_need_no_statistics_and_take_none(tmp_path, algorithm):
    model = trained(algorithm, env := VecNormalize(vector(), norm_obs=False), path := tmp_path / "model.zip")
    assert scored(path) == plain_loop(model, env)
    with pytest.raises(InputError, match="trained on raw observations"):
        benchmark(path, vec_normalize=VecNormalize(vector()))


def test_ppo_under_rescaleaction(tmp_path):
    model = trained(PPO, env := vector(RESCALE), path := tmp_path / "model.zip")
    expected = plain_loop(model, env)
    assert benchmark(model, wrappers=[RESCALE]).policies[0].mean_cost == expected
    assert scored(path, "--wrapper", "RescaleAction(0.0, 4.0)") == expected
    assert "action space is Box(0, 4, (3,))" in run("benchmark", "--policy", path).err


@needs_discretize
def test_a_discretised_dqn(tmp_path):
    env = vector(lambda env: wrappers.DiscretizeAction(env, bins=3))
    model = trained(DQN, env, path := tmp_path / "model.zip")
    assert type(load_policy(path)) is DQN
    assert scored(path, "--wrapper", "gymnasium.wrappers:DiscretizeAction(bins=3)") == plain_loop(model, env)
    assert "action space is Discrete(27)" in run("benchmark", "--policy", path).err


@pytest.mark.parametrize(
    "stack",
    [
        lambda env: VecFrameStack(env, 3),
        lambda env: VecFrameStack(VecNormalize(env), 3),
        lambda env: VecNormalize(VecFrameStack(env, 3)),
    ],
)
def test_frame_stacking(tmp_path, stack):
    model = trained(PPO, env := stack(vector()), tmp_path / "model.zip")
    assert benchmark(model, frame_stack=3).policies[0].mean_cost == plain_loop(model, env)
    assert "--frame-stack" in run("benchmark", "--policy", tmp_path / "model.zip").err


def test_normalizeobservation_needs_its_statistics_frozen(tmp_path):
    model = trained(PPO, env := vector(wrappers.NormalizeObservation), path := tmp_path / "model.zip")
    assert "observation space is Box(-inf, inf" in run("benchmark", "--policy", path).err
    assert (
        "would learn new statistics"
        in run("benchmark", "--policy", path, "--wrapper", "NormalizeObservation").err
    )
    env.envs[0].update_running_mean = False

    def frozen(plain):
        wrapped = wrappers.NormalizeObservation(plain)
        wrapped.obs_rms, wrapped.update_running_mean = env.envs[0].obs_rms, False
        return wrapped

    assert benchmark(path, wrappers=[frozen]).policies[0].mean_cost == plain_loop(model, env)


def test_a_wrapper_that_keeps_the_spaces_is_found_on_a_model_in_memory(tmp_path):
    model = trained(PPO, vector(lambda env: wrappers.TransformAction(env, np.negative, None)), tmp_path / "m")
    with pytest.raises(InputError, match="trained under the wrapper TransformAction"):
        benchmark(model)


def test_what_rl_zoo3_saved_beside_a_model_is_found(tmp_path):
    env = VecFrameStack(statistics := VecNormalize(vector(RESCALE)), 2)
    model = trained(PPO, env, tmp_path / "best_model.zip")
    (folder := tmp_path / ENV_ID).mkdir()
    statistics.save(folder / "vecnormalize.pkl")
    rescale = {"gymnasium.wrappers.RescaleAction": {"min_action": 0.0, "max_action": 4.0}}
    config = OrderedDict(env_wrapper=[rescale], frame_stack=2, normalize=True, policy_kwargs={"fn": dict})
    (folder / "config.yml").write_text(yaml.dump(config))
    (folder / "args.yml").write_text(
        yaml.dump(OrderedDict(env_kwargs={"actions": "coupled", "case": "paper"}))
    )
    assert scored(tmp_path / "best_model.zip") == plain_loop(model, env)


def idle(observation):
    return np.zeros(9)


def test_costs_come_from_the_unwrapped_environment():
    class Flatters(gym.Wrapper):
        def step(self, action):
            self.env.step(action)
            seen, _, ended, truncated, info = self.env.step(action)
            info.update(cost=0, direct_cost=0)
            return seen, 0, ended, truncated, info

    assert benchmark(idle, wrappers=[Flatters])["idle"].episodes == benchmark(idle)["idle"].episodes
    with pytest.raises(InputError, match="ended the episode after 5 steps"):
        benchmark(idle, wrappers=["TimeLimit(5)"])


@pytest.mark.parametrize(
    ("marks", "module", "algorithm"),
    [
        (["n_delta"], "sb3_contrib.ars.policies", "ARS"),
        (["target_entropy", "policy_delay"], "sb3_contrib.crossq.policies", "CrossQ"),
        (["cg_max_steps", "gae_lambda"], "stable_baselines3.common.policies", "TRPO"),
        ([], "elsewhere", "cannot tell which algorithm"),
    ],
)
def test_a_zip_is_never_loaded_as_another_algorithm(tmp_path, marks, module, algorithm):
    with zipfile.ZipFile(tmp_path / "model.zip", "w") as archive:
        archive.writestr(
            "data", json.dumps(dict.fromkeys(marks, 1) | {"policy_class": {"__module__": module}})
        )
    with pytest.raises(InputError, match=algorithm):
        load_policy(tmp_path / "model.zip")


def test_an_a2c_zip_is_a2c(tmp_path):
    A2C("MlpPolicy", vector()).save(tmp_path / "model")
    with pytest.warns(UserWarning, match="does not show"):  # it never trained
        assert type(load_policy(tmp_path / "model")) is A2C


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--policy", "rule", "--wrapper", "ClipAction"], "policies of your own"),
        (["--policy", "numpy:sign", "--wrapper", "NoSuchWrapper"], "wrapper NoSuchWrapper: AttributeError"),
        (["--policy", "numpy:sign", "--wrapper", "TimeLimit(x)"], "must be plain values"),
        (["--policy", "numpy:sign", "--wrapper", "TimeLimit"], "a wrapper failed: TypeError"),
        (["--policy", "numpy:sign", "--vec-normalize", __file__], "cannot read it as VecNormalize"),
        (
            ["--policy", "numpy:sign", "--policy", "numpy:cos", "--vec-normalize", __file__],
            "for each of your",
        ),
    ],
)
def test_bad_input_gets_one_clear_line(arguments, message):
    result = run("benchmark", *arguments)
    assert (result.status, result.out) == (2, "")
    assert message in result.err


def test_normalisation_that_cannot_be_ruled_out_is_noted(tmp_path):
    model = trained(SAC, VecNormalize(vector()), path := tmp_path / "model.zip")
    fresh = SAC("MlpPolicy", vector(), buffer_size=50, policy_kwargs={"net_arch": [8]})
    fresh.set_parameters(path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        loaded = load_policy(SAC.load(path, env=vector()), wrappers=[lambda env: env])
    policies = {
        "raw environment": SAC.load(path, env=vector()),
        "new statistics": SAC.load(path, env=VecNormalize(vector())),
        "weights alone": fresh,
        "network": model.policy,
        "loaded before": loaded,
        "as trained": model,
    }
    results = benchmark(policies, episodes=1)
    noted = [note.partition(":")[0] for note in results.notes if "VecNormalize" in note]
    assert noted == [*policies][:-1]
    assert "raw environment: it does not show" in str(compare(results))


def test_an_on_policy_model_shows_its_raw_training_in_any_environment(tmp_path):
    trained(PPO, vector(), path := tmp_path / "model.zip")
    assert not benchmark(PPO.load(path, env=vector()), episodes=1).notes
    with pytest.raises(InputError, match="trained on raw observations"):
        benchmark(PPO.load(path, env=VecNormalize(vector())), episodes=1)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
@pytest.mark.filterwarnings("ignore:it does not show")
def test_a_hubs_model_under_a_clipped_normalizeobservation_is_refused_without_it(tmp_path, algorithm):
    case, path = stormy_site(), tmp_path / "model.zip"

    def clipped(env):
        space = env.unwrapped.observation_space
        return wrappers.TransformObservation(env, lambda seen: seen.clip(space.low, space.high), space)

    def frozen(env):
        env = wrappers.NormalizeObservation(env)
        env.obs_rms, env.update_running_mean = learning.obs_rms, False
        return env

    learning = wrappers.NormalizeObservation(gym.make(HUB_ID, case=case))
    trained(algorithm, clipped(learning), path)
    with pytest.raises(InputError, match="sine and cosine"):
        load_policy(path, case)
    with pytest.raises(InputError, match="sine and cosine"):
        benchmark(path, case, wrappers=[clipped])
    env = gym.make(HUB_ID, case=case)
    with pytest.raises(InputError, match="sine and cosine"):
        load_policy(path, env).predict(env.reset()[0])
    assert (
        benchmark(path, case, episodes=1, wrappers=[frozen, clipped]).policies[0].wrappers[0]
        == "NormalizeObservation"
    )
    trained(algorithm, gym.make(HUB_ID, case=case), path)
    assert not any("normalised" in note for note in benchmark(path, case, episodes=1).notes)
