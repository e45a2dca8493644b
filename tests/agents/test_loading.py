"""Each policy is scored as itself, and nothing passes from one run to another."""

import json
import os
import sys
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_util import make_vec_env

from ies_gym import ENV_ID
from ies_gym.agents import Agent, benchmark, load_policy
from ies_gym.data import InputError, load_case
from ies_gym.oracle import solve
from ies_gym.sb3 import DispatchVecEnv
from tests.commands import run
from tests.release import STORED


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    return tmp_path


def constant(value, **members):
    def act(observation):
        return np.full(9, value)

    vars(act).update(members)
    return act


def costs(policies, **settings):
    return [policy.mean_cost for policy in benchmark(policies, **{"episodes": 1} | settings).policies]


@pytest.mark.parametrize("jobs", [1, 2])
def test_files_of_one_name_are_each_themselves_and_so_are_their_neighbours(folder, jobs):
    for name, value in (("v1", 1), ("v2", -1)):
        (folder / name).mkdir()
        (folder / name / "level.py").write_text(f"LEVEL = {value}")
        (folder / name / "policy.py").write_text(
            "import threading, level\n"
            "LOCK = threading.Lock()\n"
            "def act(observation):\n"
            "    with LOCK: return [level.LEVEL] * 9\n"
            "class Own:\n"
            "    def predict(self, observation): return [level.LEVEL] * 9\n"
        )
    names = ["v1/policy.py:act", "v2/policy.py:act", "v1/policy.py:Own", "v2/policy.py:Own"]
    assert costs(names, jobs=jobs) == costs([constant(1), constant(-1)]) * 2


def test_a_file_may_have_a_standard_modules_name_and_may_be_edited(folder):
    for value in (0, 1):
        (folder / "random.py").write_text(f"def act(observation): return [{value}] * 9")
        assert costs(["random.py:act", "random:act"]) == costs(constant(value)) * 2
    assert hasattr(sys.modules["random"], "shuffle")


@pytest.mark.parametrize("setting", [{"capacities": {"pv": 1500}}, {"split": "all"}, {"loads": "actual"}])
def test_a_policy_cannot_bring_another_plant_or_other_days(setting):
    with pytest.raises(InputError, match="may hold only actions, safety, reserve"):
        benchmark(constant(0, env_settings=setting))


@pytest.mark.parametrize("options", [{"day": 3, "capacities": {"pv": 1500}}, {"day": 4}])
def test_nor_can_it_reset_its_way_to_them(options):
    class Resets:
        def start(self, env, seed):
            env.reset(options=options)

        def predict(self, observation):
            return np.zeros(9)

    with pytest.raises(InputError, match="same plant and days as the oracle"):
        benchmark(Resets(), episodes=1)


def test_settings_that_differ_are_shown():
    policies = {"bare": constant(1), "guarded": constant(1, env_settings={"safety": "lookahead"})}
    results = benchmark(policies, safety="penalty", episodes=1)
    rows = {line.split()[0]: line for line in str(results).splitlines()[3:5]}
    assert ("lookahead" in rows["guarded"], "lookahead" in rows["bare"]) == (True, False)
    assert results.notes == ["guarded needs safety='lookahead', and runs with that in place of 'penalty'."]


def test_the_callers_agent_is_untouched():
    agent, seen = load_policy("pretrained"), gym.make(ENV_ID).reset(seed=0)[0]
    before = agent.predict(seen)[0]
    benchmark(agent, "synthetic", episodes=1)
    np.testing.assert_array_equal(agent.predict(seen)[0], before)


def test_the_callers_baseline_keeps_its_environment():
    env = gym.make(ENV_ID)
    seen, _ = env.reset(seed=0)
    mpc = load_policy("mpc", env)
    before = mpc.predict(seen)[0]
    benchmark(mpc, episodes=1)
    np.testing.assert_array_equal(mpc.predict(seen)[0], before)


def test_a_callable_object_is_started():
    class Counts:
        steps = 0

        def start(self, env, seed):
            self.steps = 0

        def __call__(self, observation):
            self.steps += 1
            return np.full(9, 1.0 if self.steps <= 24 else -1.0)

    assert costs(Counts(), episodes=2) == costs(constant(1), episodes=2)


def test_a_callable_that_takes_any_arguments_is_no_factory():
    assert costs(lambda *seen: np.full(9, 0 * seen[0][0])) == costs(constant(0))


@pytest.mark.parametrize("agent", ["pretrained-paper", STORED / "agent-v1.npz"])
def test_days_are_compared_and_not_plants(agent):
    other = load_case("paper", lifetime={"pv": 21})
    results = benchmark(agent, other, episodes=1)
    assert any("trained or selected on days scored here" in note for note in results.notes)
    assert results.policies[0].held_out is False


def test_a_training_day_is_known_wherever_it_stands_in_a_case():
    whole = load_case("synthetic")
    for split, verdict in (("validation", False), ("test", True)):
        part = replace(whole, profiles=whole.profiles.select(whole.days(split)[:1]))
        assert benchmark("pretrained-synthetic", part, loads="actual").policies[0].held_out is verdict


def test_a_shortfall_price_that_is_set_gives_another_digest_than_the_same_one_derived(paper):
    assert replace(paper, shortfall_price=paper.penalty_price).digest() != paper.digest()  # `plan` differs


def test_an_agent_still_fits_its_case_with_the_derived_shortfall_price_set(paper):
    same = replace(paper, shortfall_price=paper.penalty_price)
    assert Agent.load(STORED / "agent-v1.npz").card.made_on(same)
    assert benchmark("pretrained", same, loads="sampled", episodes=1).notes == []


VECTORS = {
    "native": lambda **settings: gym.make_vec(ENV_ID, 2, **settings),
    "sync": lambda **settings: gym.make_vec(ENV_ID, 2, vectorization_mode="sync", **settings),
    "dummy": lambda **settings: make_vec_env(lambda: gym.make(ENV_ID, **settings), 2),
    "sb3": lambda **settings: DispatchVecEnv(2, **settings),
}


@pytest.mark.parametrize("kind", VECTORS)
def test_a_policy_loads_for_any_vector_environment(kind):
    env = VECTORS[kind](actions="coupled")
    seen = env.reset()
    seen = seen[0] if isinstance(seen, tuple) else seen
    expected = load_policy("pretrained").predict(seen)[0]
    np.testing.assert_array_equal(load_policy("pretrained", env).predict(seen)[0], expected)
    assert load_policy("random", env).predict(seen)[0].shape == (2, 3)
    with pytest.raises(InputError, match="trained with actions='coupled'"):
        load_policy("pretrained", VECTORS[kind]())


def test_a_baseline_runs_each_environment_of_a_vector_or_says_why_not(paper):
    env = VECTORS["sync"](safety="penalty")
    policy, (seen, info), total = load_policy("oracle", env), env.reset(seed=1), np.zeros(2)
    for _ in range(25):  # the last is the autoreset
        seen, rewards, *_ = env.step(policy.predict(seen)[0])
        total -= 1000 * rewards
    assert total == pytest.approx([solve(paper, int(day)).total for day in info["day"]])
    with pytest.raises(InputError, match="vectorization_mode='sync'"):
        load_policy("mpc", VECTORS["native"]())


@pytest.mark.parametrize("flag", ["--out", "--report"])
def test_no_output_replaces_a_policys_file(folder, flag):
    (folder / "agent.json").write_bytes(content := (STORED / "agent-v1.npz").read_bytes())
    result = run("benchmark", "--policy", "agent.json", flag, folder / "agent.json")
    assert (result.status, (folder / "agent.json").read_bytes()) == (2, content)


def test_no_output_replaces_the_cases_table(folder):
    (folder / "mine.csv").write_bytes(content := (STORED / "case-v1.csv").read_bytes())
    result = run("benchmark", "--case", "mine.csv", "--policy", "rule", "--out", "./mine.csv")
    assert (result.status, (folder / "mine.csv").read_bytes()) == (2, content)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_results_are_printed_though_they_cannot_be_saved(folder):
    (folder / "full.json").symlink_to("/dev/full")
    result = run("benchmark", "--policy", "rule", "--json", "--out", "full.json")
    assert (result.status, json.loads(result.out)["episodes"]) == (2, 4)
    assert "full.json: cannot write" in result.err
