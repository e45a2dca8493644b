"""The two promises, against what the releases bcb43ec and 66f030a did and wrote, by public names only."""

import importlib
import json
import shutil

import numpy as np
import pandas as pd
import pytest

from ies_gym.agents import Agent, Results, benchmark, compare, train
from ies_gym.data import load_case, save_case
from ies_gym.oracle import audit
from tests import release
from tests.commands import run
from tests.release import MARKET, STORED

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def stored_json(name):
    return json.loads((STORED / name).read_text())


@pytest.mark.parametrize("mode", release.MODES)
def test_v0_observes_and_rewards_as_released(mode):
    observations, rewards = release.trajectory(release.MODES[mode])
    with np.load(STORED / "trajectories-v0.npz") as stored:
        np.testing.assert_allclose(observations, stored[f"{mode}.observations"], rtol=0, atol=2e-7)
        np.testing.assert_allclose(rewards, stored[f"{mode}.rewards"], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("mode", release.V1_MODES)
def test_v1_observes_and_rewards_as_released(mode):
    now = release.v1_trajectory(release.V1_MODES[mode])
    with np.load(STORED / "trajectories-v1.npz") as stored:
        np.testing.assert_allclose(now["present"], stored[f"{mode}.present"], rtol=0, atol=2e-7)
        np.testing.assert_allclose(now["sums"], stored[f"{mode}.sums"], rtol=0, atol=1e-5)
        np.testing.assert_allclose(now["rewards"], stored[f"{mode}.rewards"], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("minutes", [60, 30, 15])
def test_v1_has_the_released_spaces(minutes):
    assert release.v1_spaces(minutes) == stored_json("spaces-v1.json")[str(minutes)]


@pytest.mark.parametrize("name", release.TASK_NAMES)
def test_a_task_is_as_released(name, request, monkeypatch):
    if name != "PaperDay":
        monkeypatch.setenv("IES_GYM_DATA", str(request.getfixturevalue("campus_folder") / "raw"))
    now, stored = release.task_episode(name), stored_json("tasks.json")[name]
    assert now["digests"] == stored["digests"]
    assert now["observations"] == pytest.approx(stored["observations"], rel=1e-8)
    assert now["daily_rewards"] == pytest.approx(stored["daily_rewards"], rel=1e-9)


@pytest.mark.parametrize("name", release.HORIZONS)
def test_an_optimum_is_as_released(name):
    assert release.optimum(name) == pytest.approx(stored_json("optima.json")[name], rel=1e-9)


def test_the_pyomo_model_takes_constraints_as_released():
    assert release.constrained_optima() == pytest.approx(stored_json("optima.json")["constrained"], rel=1e-9)


def test_the_paper_is_reproduced_as_released():
    now, stored = release.reproduced_tables(), stored_json("tables.json")
    for name, value in stored.items():
        follows_the_schedule = "ex-post" in name or "grid_" in name  # which equal optima need not share
        assert now[name] == pytest.approx(value, rel=1e-2 if follows_the_schedule else 1e-6), name


def test_every_released_module_still_imports():
    for name in (STORED / "modules.txt").read_text().split():
        assert importlib.import_module(name)


@pytest.mark.parametrize("file", ["names.json", "names-66f030a.json"])
def test_every_released_call_is_still_valid(file):
    now = release.public_names()
    for name, released in stored_json(file).items():
        assert name in now
        if released is None:
            continue
        in_place = [one[0] for one in released if one[1] != "KEYWORD_ONLY"]
        assert [one[0] for one in now[name] if one[1] != "KEYWORD_ONLY"][: len(in_place)] == in_place, name
        assert {one[0] for one in released} <= {one[0] for one in now[name]}, name
        assert {one[0] for one in now[name] if one[2]} <= {one[0] for one in released if one[2]}, name


@pytest.mark.parametrize("file", ["flags.json", "flags-66f030a.json"])
def test_every_released_flag_is_still_there(file):
    now = release.flags()
    for command, released in stored_json(file).items():
        assert set(released) <= set(now[command]), command


def test_a_case_file_opens():
    case = load_case(STORED / "case-v1.toml")
    assert (len(case), case.plant.battery.efficiency, case.shortfall_price) == (2, 0.94, 60)
    table = pd.read_csv(STORED / "case-v1.csv")
    np.testing.assert_allclose(
        case.day(1)["heat_kw"], table.heat_kw[:96].to_numpy().reshape(24, 4).mean(axis=1)
    )


def test_an_agent_scores_as_it_did():
    assert benchmark(STORED / "agent-v1.npz").policies[0].mean_cost == pytest.approx(20065.0891, rel=1e-6)


def test_a_checkpoint_scores_as_it_did_on_its_own_case():
    results = benchmark(STORED / "run-v1.npz.checkpoint", STORED / "case-v1.toml")
    assert results.optimum == pytest.approx(11359.858254, rel=1e-9)
    assert results.policies[0].mean_cost == pytest.approx(12268.98447, rel=1e-6)
    assert not any("is run on" in note for note in results.notes)


def test_a_checkpoint_resumes(tmp_path):
    before = Agent.load(shutil.copy(STORED / "run-v1.npz.checkpoint", tmp_path)).card.training["curve"]
    agent = train(STORED / "case-v1.toml", tmp_path / "run-v1.npz", resume=True, steps=2400)
    curve = agent.card.training["curve"]
    assert curve[: len(before)] == before
    assert before[-1]["steps"] < curve[-1]["steps"] == 2400


@pytest.mark.parametrize("name", release.V2_CASES)
def test_a_version_2_case_or_plan_opens_and_saves_whole(name, tmp_path):
    stored = stored_json("files-v2.json")[name]
    assert release.stored_case(name) == stored | {"optimum": pytest.approx(stored["optimum"], rel=1e-9)}
    save_case(load_case(STORED / name), tmp_path / "again.toml")
    assert load_case(tmp_path / "again.toml").digest() == stored["digest"]


@pytest.mark.parametrize("name", release.V2_AGENTS)
def test_a_v1_agent_or_checkpoint_scores_as_it_did(name):
    cost, notes = release.stored_agent(name)
    assert cost == pytest.approx(stored_json("files-v2.json")[name], rel=1e-5)
    assert not any("is run on" in note for note in notes)


@pytest.mark.parametrize("algo", ["ppo", "value"])
def test_a_v1_checkpoint_resumes(algo, tmp_path):
    checkpoint = shutil.copy(STORED / f"{algo}-run-v2.npz.checkpoint", tmp_path)
    before = Agent.load(checkpoint).card.training["curve"]
    steps = before[-1]["steps"] + 480
    agent = train(MARKET, tmp_path / f"{algo}-run-v2.npz", resume=True, algo=algo, steps=steps)
    curve = agent.card.training["curve"]
    assert curve[: len(before)] == before
    assert curve[-1]["steps"] >= steps


def within(stored, loaded):
    """Whether all that was stored is in what was loaded."""
    if isinstance(stored, dict):
        return all(within(value, loaded[key]) for key, value in stored.items())
    if isinstance(stored, list):
        return all(within(*pair) for pair in zip(stored, loaded, strict=True))
    return stored == loaded


@pytest.mark.parametrize("name", ["results-v1.json", "results-v2.json"])
def test_results_open_whole(name):
    assert within(stored_json(name), Results.load(STORED / name).model_dump(mode="json"))


def test_version_2_results_are_scored_and_compared_as_before(tmp_path):
    policies = ["rule", STORED / "value-v2.npz"]
    benchmark(policies, MARKET, loads="actual", episodes=2, regret=True).save(tmp_path / "now.csv")
    now, stored = pd.read_csv(tmp_path / "now.csv"), pd.read_csv(STORED / "results-v2.csv")
    assert set(stored) <= set(now)
    kept = ["case_digest", "mean_cost", "gap_percent", "optimum"]
    pd.testing.assert_frame_equal(now[kept], stored[kept], rtol=1e-4)

    compare(STORED / "results-v2.json").save(tmp_path / "now.json")
    (task,), (released,) = (
        json.loads(path.read_text())["tasks"]
        for path in (tmp_path / "now.json", STORED / "comparison-v1.json")
    )
    assert set(released) <= set(task)
    for entry, before in zip(task["entries"], released["entries"], strict=True):
        assert set(before) <= set(entry)
        assert (entry["name"], entry["mean_cost"]) == (before["name"], pytest.approx(before["mean_cost"]))


def test_a_results_table_keeps_its_columns_and_costs(tmp_path):
    benchmark("rule").save(tmp_path / "now.csv")
    now, stored = pd.read_csv(tmp_path / "now.csv"), pd.read_csv(STORED / "results-v1.csv")
    assert set(stored) <= set(now)
    kept = ["name", "case_digest", "mean_cost", "gap_percent", "optimum"]
    pd.testing.assert_frame_equal(now[kept], stored[kept], rtol=1e-9)


def test_a_plan_opens():
    solved = run("solve", "--case", STORED / "plan-v1.toml", "--json").json
    assert solved["case_digest"] == "eacf61ec5a8ea4eaffa8d6312ef98dd6c7c4dc210dee9277248bf86976b88978"
    assert solved["total"] == pytest.approx(77538.603455, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "source", "day", "horizon"),
    [("schedule-v1.csv", "paper", 2, {}), ("schedule-v2.csv", MARKET, 4, {"days": 2, "step_minutes": 30})],
)
def test_a_schedule_opens_and_is_written_with_its_columns_and_cost(name, source, day, horizon, tmp_path):
    """Which of several equal optima is written is not promised."""
    flags = [word for key, value in horizon.items() for word in (f"--{key.replace('_', '-')}", value)]
    total = run("solve", "--case", source, "--day", day, *flags, "--out", tmp_path / "now.csv", "--json")
    now, stored = pd.read_csv(tmp_path / "now.csv"), pd.read_csv(STORED / name)
    assert list(now) == list(stored)
    given = ["day", "hour", "version", *(column for column in stored if column.endswith(("_kw", "_price")))]
    pd.testing.assert_frame_equal(now[given], stored[given], atol=1e-6)
    for schedule in now, stored:
        checked = audit(load_case(source), day, schedule, **horizon)
        assert checked.violated() == {}
        assert checked.total == pytest.approx(total.json["total"], rel=1e-7)
