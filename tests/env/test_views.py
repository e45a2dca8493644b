"""The multi-agent and constrained views, and branches for tree search."""

import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from pettingzoo.test import parallel_api_test, parallel_seed_test

from ies_gym import ENV_ID, ENV_ID_V1
from ies_gym.constrained import ShortfallCost
from ies_gym.data import InputError, load_case
from ies_gym.multi_agent import parallel_env
from tests.random_cases import action_sequence
from tests.release import MARKET

SITE = load_case("synthetic", chp={"committable": True, "min_up_hours": 2}, published_hour=12)


@pytest.mark.parametrize("agents", ["devices", "carriers"])
@pytest.mark.parametrize(
    "settings", [{"env_id": "ies/PaperDay-v0"}, {"case": SITE, "days": 2, "actions": "coupled"}]
)
def test_pettingzoos_tests_pass(agents, settings):
    parallel_api_test(parallel_env(agents=agents, **settings), 60)
    parallel_seed_test(lambda: parallel_env(agents=agents, **settings), 60)


def test_the_team_runs_the_same_plant_as_one_agent():
    team, single = parallel_env(agents="carriers", case=SITE), gym.make(ENV_ID_V1, case=SITE)
    assert team.action_names["cooling"] == ["absorption_chiller", "electric_chiller"]
    team.reset(seed=3)
    single.reset(seed=3)
    for action in action_sequence(np.random.default_rng(0), "random", (10,)):
        entries = dict(zip(single.unwrapped.action_names, action, strict=True))
        step = team.step({agent: [entries[name] for name in own] for agent, own in team.action_names.items()})
        assert [part["heat"] for part in step[1:]] == list(single.step(action)[1:])
    assert team.agents == []
    team.reset()
    with pytest.raises(InputError, match="heat: an action must have shape"):
        team.step({"electricity": np.zeros(5), "heat": np.zeros(2), "cooling": np.zeros(2)})


def test_the_constrained_view_splits_the_reward():
    plain, split = gym.make(ENV_ID, safety="penalty"), ShortfallCost(gym.make(ENV_ID, safety="penalty"), 0.1)
    plain.reset(seed=0)
    split.reset(seed=0)
    costs = []
    for action in action_sequence(np.random.default_rng(0), "constant", (9,)):
        _, reward, cost, *_, info = split.step(action)
        assert reward - 1e-3 * 50 * cost / 0.1 == pytest.approx(plain.step(action)[1])
        costs.append(info["cost"])
    assert (
        0
        < sum(costs)
        == pytest.approx(
            0.1
            * sum(
                v.sum() for k, v in plain.unwrapped.schedule().items() if k.startswith(("unserved", "dumped"))
            )
        )
    )
    doubled = ShortfallCost(gym.wrappers.TransformReward(plain, lambda reward: 2 * reward))
    doubled.reset()
    with pytest.raises(InputError, match="another wrapper"):
        doubled.step(np.zeros(9))


@pytest.mark.parametrize(("name", "days"), [(ENV_ID, {}), (ENV_ID_V1, {"days": 3})])
def test_a_branch_steps_as_the_episode_does_and_can_be_rewound(name, days):
    env = gym.make(name, case=SITE if days else "paper", **days).unwrapped
    actions = action_sequence(np.random.default_rng(0), "random", env.action_space.shape, 48)
    env.reset(seed=0)
    seen = [env.step(action)[0] for action in actions[:13]][-1]
    branch = env.branch()
    np.testing.assert_array_equal(branch.observation(), seen)
    state, end = branch.get_state(), env.known_day().steps
    first = [branch.step(action) for action in actions[13:end]]
    assert first[-1][2:4] == (not days, bool(days))
    with pytest.raises(ResetNeeded):
        branch.step(actions[0])
    branch.set_state(state)
    for action, before in zip(actions[13:24], first, strict=False):
        again, real = branch.step(action), env.step(action)
        np.testing.assert_array_equal(again[0], real[0])
        assert again[1] == before[1] == real[1]


@pytest.mark.parametrize("loads", ["actual", "sampled"])
def test_a_branch_holds_nothing_of_the_future(loads):
    actual = SITE.profiles.actual.copy()
    actual[8, 1:] *= 0.9
    forecast = SITE.profiles.forecast.copy()
    forecast[9:11] *= 0.9
    other = replace(SITE, profiles=replace(SITE.profiles, actual=actual, forecast=forecast))
    branches = []
    for case in (SITE, other):
        env = gym.make(ENV_ID_V1, case=case, days=3, loads=loads).unwrapped
        env.reset(seed=0, options={"day": 9})
        branches.append(branch := env.branch())
        rewards = [branch.step(np.zeros(10))[1] for _ in range(24)]
    assert pickle.dumps(branches[0]._fork._timeline) == pickle.dumps(branches[1]._fork._timeline)
    assert rewards[0] == env.step(np.zeros(10))[1]
    assert rewards[1] != env.step(np.zeros(10))[1]


@pytest.mark.parametrize("loads", ["forecast", "actual", "sampled"])
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("IESDispatch-v0", {"case": "paper"}),
        (ENV_ID_V1, {"case": "paper", "days": 2}),
        (ENV_ID_V1, {"case": MARKET, "days": 3, "step_minutes": 30}),  # its forecasts are corrected
    ],
)
def test_a_branch_observes_at_its_root_what_the_environment_does(name, settings, loads):
    env = gym.make(name, loads=loads, safety="hourly", **settings).unwrapped
    env.action_space.seed(0)
    seen, over = env.reset(seed=0, options={"day": 3})[0], False
    while not over:
        branch = env.branch()
        root = branch.get_state()
        np.testing.assert_array_equal(branch.observation(), seen)
        branch.step(action := env.action_space.sample())
        branch.set_state(root)
        np.testing.assert_array_equal(branch.observation(), seen)
        seen, _, over, *_ = env.step(action)
