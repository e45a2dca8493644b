"""Nothing learns from a scored episode by default, and `held_out` says no more than is known."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from ies_gym.agents import (
    Agent,
    MPCPolicy,
    OraclePolicy,
    RulePolicy,
    benchmark,
    export_demonstrations,
    load_policy,
    train,
)
from ies_gym.data import load_case
from ies_gym.planning import CapacityPlanning
from ies_gym.tasks import get_task
from tests.commands import run

PAPER_DAY = get_task("PaperDay")


@pytest.fixture(autouse=True)
def _own_store(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))


@pytest.fixture(scope="module")
def reserved(paper):
    """What happens in each episode that PaperDay scores or tunes on."""
    env = gym.make(PAPER_DAY.id).unwrapped
    episodes = PAPER_DAY.episodes(paper) + PAPER_DAY.episodes(paper, validation=True)
    return {happens(env, one.seed, one.day) for one in episodes}


def happens(env, seed, day):
    env.reset(seed=seed, options={"day": day})
    return env.realized_day().values.tobytes()


@pytest.fixture(scope="module")
def persistent():
    """Six weeks whose forecast is the day before. The fifth is the test split."""
    whole = load_case("synthetic")
    profiles = whole.profiles.select(range(1, 43))
    profiles = replace(profiles, forecast=np.roll(profiles.actual, 1, axis=0))
    return replace(whole, profiles=profiles, day_weights=None)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_demonstrations_are_no_episodes_of_the_task(seed, reserved):
    dataset = export_demonstrations("a-v0", "random", loads="sampled", episodes=8, seed=seed)
    env = dataset.recover_environment().unwrapped
    stored = dataset.storage.get_episode_metadata(range(8))
    drawn = {happens(env, int(one["seed"]), int(one["options"]["day"])) for one in stored}
    assert (len(drawn), len(drawn & reserved)) == (8, 0)


def test_small_seeds_of_an_environment_or_a_plan_meet_no_episode_of_the_task(reserved):
    env = gym.make(PAPER_DAY.id).unwrapped
    drawn = {happens(env, seed, day) for seed in range(50) for day in (1, 2, 3, 4)}
    for seed in range(3):
        scenarios = CapacityPlanning(env, draws=25, seed=seed)._scenarios
        drawn |= {one.realized.values.tobytes() for one in scenarios}
    assert (len(drawn), len(drawn & reserved)) == (500, 0)


def test_solve_says_when_its_draws_are_scored_ones():
    arguments = ["solve", "--loads", "sampled", "--day", 1]
    assert "PaperDay is scored on these draws" in run(*arguments).err
    assert "PaperDay" not in run(*arguments, "--seed", 2).err


def test_the_days_to_tune_on_can_be_asked_of_a_task_without_splits():
    assert gym.make(PAPER_DAY.id, split="validation").unwrapped.days == (1, 2, 3, 4)


@pytest.mark.filterwarnings("ignore:1 episodes whose forecast")
def test_demonstrations_leave_out_a_forecast_that_is_a_test_day(persistent):
    dataset = export_demonstrations("a-v0", "random", persistent)
    stored = dataset.storage.get_episode_metadata(range(dataset.total_episodes))
    assert set(persistent.days("train")) - {int(one["options"]["day"]) for one in stored} == {36}


def test_exporting_scored_days_warns(persistent):
    with pytest.warns(UserWarning, match="holds scored days"):
        export_demonstrations("a-v0", "random", persistent, split="test", episodes=1)


def test_only_our_own_code_is_known_to_be_held_out():
    class Replays(MPCPolicy):
        plan = OraclePolicy.plan

    class Tuned(Agent):
        pass

    patched, shipped = RulePolicy(), load_policy("pretrained")
    patched.act = lambda env: np.zeros(3)
    policies = [Replays(), patched, Tuned(shipped.card, shipped.layers), RulePolicy(), shipped]
    scores = benchmark(policies, task="PaperDay", episodes=1).policies
    assert [one.held_out for one in scores] == [None, None, None, True, True]
    assert [one.recipe is None for one in scores[2:]] == [True, True, False]


@pytest.mark.parametrize(
    ("trained_on", "verdicts"), [("actual", [True, False, False]), ("forecast", [False, False, False])]
)
def test_the_loads_that_are_run_are_compared(persistent, trained_on, verdicts):
    agent = train(persistent, steps=24, loads=trained_on)
    scored = [
        benchmark(agent, persistent, split="test", loads=one) for one in ("actual", "forecast", "sampled")
    ]
    assert [results.policies[0].held_out for results in scored] == verdicts


def test_draws_without_an_error_are_the_days_that_were_learnt(paper):
    certain = replace(paper, forecast_error=type(paper.forecast_error)(electricity=0, heat=0, cooling=0))
    assert benchmark("pretrained-paper", certain, loads="sampled", episodes=1).policies[0].held_out is False
