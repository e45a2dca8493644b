"""The two promises, against what release bcb43ec did and wrote."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from ies_gym.agents import Agent, Results, benchmark, train
from ies_gym.data import load_case
from ies_gym.oracle import audit
from tests import release
from tests.commands import run
from tests.release import STORED

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("mode", release.MODES)
def test_v0_observes_and_rewards_as_released(mode):
    observations, rewards = release.trajectory(release.MODES[mode])
    with np.load(STORED / "trajectories-v0.npz") as stored:
        np.testing.assert_allclose(observations, stored[f"{mode}.observations"], rtol=0, atol=2e-7)
        np.testing.assert_allclose(rewards, stored[f"{mode}.rewards"], rtol=1e-9, atol=1e-9)


def test_every_released_call_is_still_valid():
    now = release.public_names()
    for name, released in json.loads((STORED / "names.json").read_text()).items():
        assert name in now
        if released is None:
            continue
        in_place = [one[0] for one in released if one[1] != "KEYWORD_ONLY"]
        assert [one[0] for one in now[name] if one[1] != "KEYWORD_ONLY"][: len(in_place)] == in_place, name
        assert {one[0] for one in released} <= {one[0] for one in now[name]}, name
        assert {one[0] for one in now[name] if one[2]} <= {one[0] for one in released if one[2]}, name


def test_every_released_flag_is_still_there():
    now = release.flags()
    for command, released in json.loads((STORED / "flags.json").read_text()).items():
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


def within(stored, loaded):
    """Whether all that was stored is in what was loaded."""
    if isinstance(stored, dict):
        return all(within(value, loaded[key]) for key, value in stored.items())
    if isinstance(stored, list):
        return all(within(*pair) for pair in zip(stored, loaded, strict=True))
    return stored == loaded


def test_results_open_whole():
    path = STORED / "results-v1.json"
    assert within(json.loads(path.read_text()), Results.load(path).model_dump())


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


def test_a_schedule_opens_and_is_written_as_before(tmp_path, paper):
    stored = pd.read_csv(STORED / "schedule-v1.csv")
    checked = audit(paper, 2, stored)
    assert checked.violated() == {}
    assert checked.total == pytest.approx(18307.61, abs=0.01)
    run("solve", "--day", 2, "--out", tmp_path / "now.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "now.csv"), stored, atol=1e-6)
