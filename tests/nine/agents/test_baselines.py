from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor

from ies_gym import ENV_ID
from ies_gym.agents import MPCPolicy, benchmark, load_policy
from ies_gym.data import InputError
from ies_gym.oracle import solve
from ies_gym.rollout import make_env, run_episode


@pytest.mark.parametrize(
    "name", ["random", "rule", "greedy", "day-ahead", "mpc", "mpc-20", "mpc-refined", "pretrained", "oracle"]
)
def test_only_the_oracle_sees_future_actual_values(paper, name):
    """Two worlds part after hour 9. A policy that acts differently before then has seen the future."""
    actual = paper.profiles.actual.copy()
    actual[:, 9:] *= [1.3, 0.2, 1.3, 0.2, 0.2]
    mornings = []
    for case in (paper, replace(paper, profiles=replace(paper.profiles, actual=actual))):
        policy = load_policy(name, paper)
        episode = run_episode(make_env(case, policy, loads="actual"), policy, 0, {"day": 2})
        mornings.append(np.array(list(episode.schedule.values()))[:, :9])
    assert np.array_equal(*mornings) == (name != "oracle")


def test_the_baselines_rank_as_they_should():
    exact = benchmark(["day-ahead", "mpc", "oracle"])
    assert [policy.gap_percent for policy in exact.policies] == pytest.approx([0, 0, 0], abs=0.01)
    names = ["oracle", "mpc", "day-ahead", "rule", "random"]
    gaps = [policy.gap_percent for policy in benchmark(names, loads="sampled", episodes=12).policies]
    assert gaps == sorted(gaps)
    assert gaps[0] == pytest.approx(0, abs=1e-8)
    assert gaps[3] < 8


def test_a_reserve_cuts_mpcs_shortfall_on_the_campus(campus):
    results = benchmark(["mpc", "mpc-20"], campus, loads="actual", split="validation", episodes=20)
    assert results["mpc-20"].shortfall_kwh < results["mpc"].shortfall_kwh / 2


@pytest.mark.parametrize("name", ["mpc", "oracle", "day-ahead"])
def test_a_baseline_runs_under_sb3s_evaluation(paper, name):
    env = Monitor(gym.make(ENV_ID))
    env.reset(seed=0)
    returns, _ = evaluate_policy(load_policy(name, env), env, 3, return_episode_rewards=True)
    optima = np.array([solve(paper, day).total for day in paper.days()])
    assert all(abs(1000 * total + optima).min() < 5 for total in returns)


def test_a_baseline_without_its_environment_says_what_to_do():
    with pytest.raises(InputError, match=r"load_policy\(name, env\)"):
        MPCPolicy().predict(np.zeros(186))
