"""Environments made from another's spec."""

import pickle
from dataclasses import replace

import gymnasium as gym
import minari
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from ies_gym import ENV_ID, ENV_ID_V1, HUB_ID
from tests.commands import run

COPIES = {
    "itself": lambda spec: spec,
    "json": lambda spec: EnvSpec.from_json(spec.to_json()),
    "pickle": lambda spec: pickle.loads(pickle.dumps(spec)),
    "replace": lambda spec: replace(spec, order_enforce=False),
}


def ending(env):
    """An episode's steps, and whether it was terminated and truncated."""
    env.reset(seed=0)
    for step in range(1, 1000):
        ends = [bool(np.all(end)) for end in env.step(np.zeros(env.action_space.shape, np.float32))[2:4]]
        if any(ends):
            return step, *ends


@pytest.mark.parametrize("copy", COPIES)
@pytest.mark.parametrize(("changes", "steps"), [({}, 24), ({"step_minutes": 15}, 96), ({"days": 3}, 72)])
def test_a_spec_does_not_carry_its_length_into_another_episode(copy, changes, steps):
    spec = gym.make(ENV_ID_V1, safety="hourly").spec
    assert spec.max_episode_steps == 24
    spec = COPIES[copy](spec)
    assert ending(env := gym.make(spec, **changes)) == (steps, True, False)
    assert env.spec.max_episode_steps == steps
    for mode in "vector_entry_point", "sync":
        assert ending(gym.make_vec(spec, 2, mode, **changes)) == (steps, True, False)


@pytest.mark.parametrize("copy", COPIES)
@pytest.mark.parametrize("limit", [10, 24])
def test_a_limit_that_was_set_is_carried(copy, limit):
    spec = COPIES[copy](gym.make(ENV_ID_V1, safety="hourly", max_episode_steps=limit).spec)
    assert ending(gym.make(spec, days=2)) == ending(gym.make_vec(spec, 2, days=2)) == (limit, False, True)


@pytest.mark.parametrize("copy", COPIES)
@pytest.mark.parametrize("name", [ENV_ID, "ies/PaperDay-v0"])
def test_a_spec_makes_vector_environments(copy, name):
    assert ending(gym.make_vec(COPIES[copy](gym.make(name).spec), 2)) == (24, True, False)


@pytest.mark.parametrize("name", [ENV_ID, ENV_ID_V1, HUB_ID])
def test_the_length_is_a_plain_int_which_every_gymnasium_takes_as_a_bound(name):
    env = gym.wrappers.TimeAwareObservation(gym.make(name, safety="hourly"))
    assert type(env.spec.max_episode_steps) is int
    assert env.observation_space.high[-1] == 24
    assert ending(env) == (24, True, False)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_minari_recovers_an_environment_of_another_length(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    flags = "--case synthetic --env v1 --policy rule --episodes 1"
    assert run("demonstrations", "ies/rule-v0", *flags.split()).status == 0
    env = minari.load_dataset("ies/rule-v0").recover_environment(days=7, safety="hourly")
    assert ending(env) == (168, True, False)
