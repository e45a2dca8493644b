"""Training on IESDispatch-v1, and the agents that act by a learned value function."""

import json
import subprocess
import sys
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from ies_gym.agents import Agent, benchmark, load_policy, train
from ies_gym.data import DECLARED, InputError, Profiles, save_case
from ies_gym.env import env_for
from ies_gym.nine.agents import value_learner as learner
from ies_gym.nine.agents.value_learner import mixed_case
from ies_gym.nine.profiles import TABLE_COLUMNS
from ies_gym.rollout import make_env, run_episode
from ies_gym.vector import vector_env_for
from tests.agents.test_training import weights
from tests.commands import run
from tests.market import market_case
from tests.nine.agents.test_baselines import parted

pytestmark = pytest.mark.xdist_group("training-v1")


@pytest.fixture(scope="module")
def agent():
    return train(market_case(), days=2, steps=20_000)


def play(agent, case, day=29, **settings):
    policy = load_policy(agent, case)
    return run_episode(
        make_env(case, policy, **{"days": 2, "loads": "actual"} | settings), policy, 0, {"day": day}
    )


def test_a_short_run_captures_most_of_the_saving(agent):
    results = benchmark({"agent": agent}, market_case(), days=2, loads="actual", split="test", episodes=2)
    assert results["agent"].saving_percent > 60
    assert results["agent"].held_out
    assert "--algo value" in agent.card.training["command"]


def test_a_saved_value_agent_acts_alike_without_torch(agent, tmp_path):
    agent.save(tmp_path / "agent.npz")
    seen = env_for(market_case(), days=2, loads="actual").reset(options={"day": 29})[0]
    np.save(tmp_path / "seen.npy", seen)
    script = (
        "import sys, numpy; from ies_gym.agents import Agent; "
        "print(Agent.load(sys.argv[1]).predict(numpy.load(sys.argv[2]))[0].tolist()); "
        "assert 'torch' not in sys.modules"
    )
    files = tmp_path / "agent.npz", tmp_path / "seen.npy"
    printed = subprocess.run([sys.executable, "-c", script, *files], capture_output=True, check=True).stdout
    assert json.loads(printed) == pytest.approx(agent.predict(seen)[0].tolist(), abs=1e-4)
    assert json.loads(zipfile.ZipFile(files[0]).read("agent.json"))["version"] == 2


@pytest.mark.filterwarnings("ignore:an agent trained on")
def test_later_actual_values_change_no_earlier_action(agent):
    case, hours = market_case(), 15
    worlds = case, parted(case, 24 * 28 + hours)
    one, other = (np.array(list(play(agent, world).schedule.values())) for world in worlds)
    assert np.array_equal(one[:, :hours], other[:, :hours])
    assert not np.array_equal(one[:, hours:], other[:, hours:])


def test_a_vector_of_episodes_costs_what_single_ones_do_and_no_memory_outlasts_one(agent):
    case, days = market_case(), [29, 31]
    env = vector_env_for(2, case, days=2, loads="actual", **agent.env_settings)
    policy, (seen, _), costs = load_policy(agent, env), env.reset(options={"day": days}), np.zeros(2)
    for _ in range(env.steps):
        seen, _, _, _, info = env.step(policy.predict(seen)[0])
        costs += info["cost"]
    singles = [play(agent, case, day).total for day in (*days, days[0])]
    assert costs == pytest.approx(singles[:2], rel=1e-3)
    assert singles[2] == singles[0]


def test_other_steps_and_the_other_environment_are_refused(agent):
    with pytest.raises(InputError, match=r"steps of 60 minutes.*steps of 15"):
        benchmark(agent, market_case(), step_minutes=15, episodes=1)
    with pytest.raises(InputError, match="--env v1"):
        train("paper", algo="value")
    with pytest.raises(InputError, match="coupled actions"):
        train(market_case(), algo="value", actions="devices")


@pytest.mark.parametrize("algo", ["value", "ppo"])
def test_test_days_leave_no_trace_in_an_agent(algo):
    case = market_case()
    columns = {name: values.copy() for name, values in case.profiles.columns().items()}
    for name, series in DECLARED.items():
        if series.actual in columns:
            for column in (name, series.actual):
                columns[column][np.array(case.days("test")) - 1] *= 0.9
    settings = {"algo": algo, "days": 2, "steps": 500}
    first = train(case, **settings)
    other = train(replace(case, profiles=Profiles.of(columns)), **settings)
    np.testing.assert_array_equal(weights(first), weights(other))


def test_mixed_episodes_are_new_and_keep_the_cases_averages():
    case = market_case()
    own, mixed = (
        one.profiles.columns() for one in (case, mixed_case(case, 400, 2, 60, np.random.default_rng(0)))
    )
    for name, column in mixed.items():
        assert column.mean() == pytest.approx(own[name].mean(), rel=0.1), name
        assert column.min() >= TABLE_COLUMNS[name].low
    assert not np.isin(mixed["actual_electricity_kw"], own["actual_electricity_kw"]).any()
    errors = [(one["actual_heat_kw"] - one["heat_kw"]).std() for one in (own, mixed)]
    assert errors[1] == pytest.approx(errors[0], rel=0.2)


def test_a_value_run_resumes(tmp_path, monkeypatch):
    def interrupt(doing, done, total):
        if done:
            raise KeyboardInterrupt

    monkeypatch.setattr(learner, "ROUND_STEPS", 480)
    out, reached = tmp_path / "agent.npz", []
    with pytest.raises(KeyboardInterrupt):
        train(market_case(), out, steps=960, progress=interrupt)
    assert Agent.load(tmp_path / "agent.npz.checkpoint").card.training["selected"]["steps"] == 480
    train(market_case(), out, steps=960, resume=True, progress=lambda _, done, __: reached.append(done))
    assert reached == [480, 960]
    assert list(tmp_path.iterdir()) == [out]


@pytest.mark.parametrize(
    "flags",
    [
        "--step-minutes 30 --random-capacities",
        "--algo ppo --days 2 --actions devices",
        "--algo sac --warm-start mpc --demonstrations 72",
    ],
)
def test_the_printed_commands_score_the_agent_and_repeat_it(tmp_path, monkeypatch, flags):
    monkeypatch.chdir(tmp_path)
    save_case(market_case(), "site.toml")
    trained = run("train", "--case", "site.toml", "--steps", 200, *flags.split())
    scoring = trained.out.partition("Score it with: ies-gym ")[2].split()
    assert run(*scoring, "--episodes", 1, "--json").json["policies"][0]["held_out"]
    first = Agent.load("agent.npz")
    assert run(*first.card.training["command"].split()[1:], "--out", "again.npz").status == 0
    np.testing.assert_array_equal(weights(first), weights(Agent.load("again.npz")))


def test_a_task_fixes_the_case_and_the_environment(tmp_path):
    out = tmp_path / "agent.npz"
    trained = run("train", "--task", "PaperDay", "--steps", 100, "--out", out)
    assert f"benchmark --task PaperDay --policy {out}" in trained.out
    assert Agent.load(out).card.training["command"] == "ies-gym train --task PaperDay --steps 100 --seed 0"
    for flags in (["--case", "synthetic"], ["--days", 2], ["--loads", "actual"], ["--random-capacities"]):
        assert "the task PaperDay fixes" in run("train", "--task", "PaperDay", "--out", out, *flags).err
