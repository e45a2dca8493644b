import minari
import numpy as np
import pytest

from ies_gym.agents import export_demonstrations
from ies_gym.data import load_case
from ies_gym.oracle import solve
from tests.commands import run


@pytest.fixture(autouse=True)
def _own_store(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))


def test_a_data_set_opens_in_minari_and_replays_in_its_own_environment():
    arguments = [
        "demonstrations",
        "ies/oracle-v0",
        "--case",
        "synthetic",
        "--loads",
        "actual",
        "--episodes",
        3,
    ]
    assert run(*arguments, "--json").json["episodes"] == 3
    dataset, case = minari.load_dataset("ies/oracle-v0"), load_case("synthetic")
    env = dataset.recover_environment()
    for episode, about in zip(dataset, dataset.storage.get_episode_metadata(range(3)), strict=True):
        day = int(about["options"]["day"])
        assert day in case.days("train")
        assert -1000 * episode.rewards.sum() == pytest.approx(
            solve(case, day, loads="actual").total, rel=1e-5
        )
        first, _ = env.reset(seed=int(about["seed"]), options={"day": day})
        np.testing.assert_array_equal(
            [first, *(env.step(a)[0] for a in episode.actions)], episode.observations
        )
    assert "exists already" in run(*arguments).err
    assert minari.load_dataset("ies/oracle-v0").total_steps == 72


def test_a_case_in_memory_exports_too(paper):
    assert export_demonstrations("mpc-v0", "mpc", paper, actions="coupled", episodes=1)[0].actions.shape == (
        24,
        3,
    )


@pytest.mark.parametrize("dataset_id", ["no version", "../outside-v0"])
def test_a_bad_id_is_refused(dataset_id):
    assert "is no Minari id" in run("demonstrations", dataset_id).err


def test_longer_episodes_replay_on_v1(paper):
    run("demonstrations", "long-v0", "--days", 2, "--step-minutes", 30, "--episodes", 1)
    dataset = minari.load_dataset("long-v0")
    (episode,), env = dataset, dataset.recover_environment()
    assert -1000 * episode.rewards.sum() == pytest.approx(
        solve(paper, 3, days=2, step_minutes=30).total, rel=1e-5
    )
    env.reset(options={"day": 3})
    np.testing.assert_array_equal([env.step(action)[1] for action in episode.actions], episode.rewards)
