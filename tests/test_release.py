"""The two promises, against what the releases bcb43ec, 66f030a and 0c78b6e did and wrote."""

import contextlib
import importlib
import json
import shutil
import tomllib
from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest
from packaging.requirements import Requirement

from ies_gym.agents import Agent, Hedge, HedgedPolicy, Results, benchmark, compare, train
from ies_gym.data import load_case, save_case
from ies_gym.oracle import audit
from tests import release
from tests.campus_twin import campus_twin
from tests.commands import run
from tests.conftest import ROOT
from tests.release import MARKET, SITE, STORED

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def stored_json(name):
    return json.loads((STORED / name).read_text())


@contextlib.contextmanager
def resting_on_highs(does=True):
    """For what follows HiGHS's choice among equal plans. Under another version, a difference is no fault."""
    try:
        yield
    except AssertionError:
        if does and version("highspy") != release.HIGHS:
            pytest.skip(f"it differs, but was recorded under HiGHS {release.HIGHS}")
        raise


def test_the_constraints_name_the_highs_under_which_no_pin_is_skipped():
    assert f"highspy=={release.HIGHS}" in (ROOT / "constraints.txt").read_text().split()


def test_an_install_cannot_take_the_highs_that_returns_wrong_optima():
    needs = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    (allowed,) = (one.specifier for one in needs if one.name == "highspy")
    assert list(allowed.filter(["1.13.1", "1.14.0", "1.15.0"])) == ["1.13.1", "1.15.0"]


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


@pytest.mark.parametrize("mode", release.HUB_MODES)
def test_a_hub_observes_and_rewards_as_released(mode):
    now = release.hub_trajectory(release.HUB_MODES[mode])
    with np.load(STORED / "trajectories-hub-v0.npz") as stored:
        np.testing.assert_allclose(now["scales"], stored[f"{mode}.scales"], rtol=1e-9, atol=1e-12)
        np.testing.assert_allclose(now["sums"][0], stored[f"{mode}.sums"][0], rtol=0, atol=2e-5)
        with resting_on_highs(mode.endswith("lookahead")):
            np.testing.assert_allclose(now["sums"], stored[f"{mode}.sums"], rtol=0, atol=2e-5)
            np.testing.assert_allclose(now["rewards"], stored[f"{mode}.rewards"], rtol=1e-7, atol=1e-6)
            np.testing.assert_allclose(now["infos"], stored[f"{mode}.infos"], rtol=1e-7, atol=1e-6)


@pytest.mark.parametrize("name", release.V3_CASES)
def test_a_hub_has_the_released_spaces(name):
    assert release.hub_spaces(STORED / name) == stored_json("spaces-hub-v0.json")[name]


@pytest.fixture
def task_pins(request, monkeypatch, tmp_path):
    """A function that gives a task the data that its test names, and returns what is stored for that."""
    with contextlib.ExitStack() as stack:

        def prepare(name, data):
            if data == "twin":
                stack.enter_context(campus_twin(tmp_path))
                return stored_json("twins-0c78b6e.json")
            if name in release.CAMPUS_TASKS:
                monkeypatch.setenv("IES_GYM_DATA", str(request.getfixturevalue("campus_folder") / "raw"))
            return stored_json("tasks.json") | stored_json("tasks-0c78b6e.json")

        yield prepare


each_task = pytest.mark.parametrize(
    ("name", "data"),
    [(name, "own") for name in (*release.TASK_NAMES, *release.HUB_TASKS)]
    + [(name, "twin") for name in release.CAMPUS_TASKS],
)


@each_task
@pytest.mark.xdist_group("released tasks")
def test_a_task_has_the_released_digests(name, data, task_pins):
    stored = task_pins(name, data)[name]
    assert release.task_digests(name) == stored["digests"]


@each_task
@pytest.mark.xdist_group("released tasks")
def test_a_task_is_as_released(name, data, task_pins):
    pins, on_hub = task_pins(name, data), name in release.HUB_TASKS
    for key, settings in [(f"{name}-hourly", {"safety": "hourly"})] * on_hub + [(name, {})]:
        now, stored = release.task_episode(name, **settings), pins[key]
        with resting_on_highs(on_hub and not settings):
            assert now["observations"] == pytest.approx(stored["observations"], rel=1e-6 if on_hub else 1e-8)
            assert now["daily_rewards"] == pytest.approx(
                stored["daily_rewards"], rel=1e-6 if on_hub else 1e-9
            )


@pytest.mark.parametrize("name", release.HUB_HORIZONS)
def test_an_optimum_of_a_hub_is_as_released(name):
    assert release.hub_optimum(name) == pytest.approx(stored_json("optima-0c78b6e.json")[name], rel=1e-8)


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


@pytest.mark.parametrize("file", ["names.json", "names-66f030a.json", "names-0c78b6e.json"])
def test_every_released_call_is_still_valid(file):
    for name, released in stored_json(file).items():
        thing = release.offered(name)
        if released is None:
            continue
        now = release.parameters(thing)
        in_place = [one[0] for one in released if one[1] != "KEYWORD_ONLY"]
        assert [one[0] for one in now if one[1] != "KEYWORD_ONLY"][: len(in_place)] == in_place, name
        assert {one[0] for one in released} <= {one[0] for one in now}, name
        assert {one[0] for one in now if one[2]} <= {one[0] for one in released if one[2]}, name


@pytest.mark.parametrize("file", ["flags.json", "flags-66f030a.json", "flags-0c78b6e.json"])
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


@pytest.mark.parametrize("name", release.V2_CASES + release.V3_CASES)
def test_a_later_case_or_plan_opens_and_saves_whole(name, tmp_path):
    stored = (stored_json("files-v2.json") | stored_json("files-v3.json"))[name]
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


@pytest.mark.parametrize("name", release.V3_AGENTS)
def test_an_agent_or_model_of_a_hub_scores_as_it_did(name, tmp_path):
    """The shipped agent of `campus-plant` runs on its twin.

    A plan over scenarios has ties to break. The release's own cost differs by 0.12% between two processors.
    """
    on_twin = "campus" in name
    with campus_twin(tmp_path) if on_twin else contextlib.nullcontext():
        cost, notes = release.v3_agent(name)
    assert on_twin or not any("is run on" in note for note in notes)
    with resting_on_highs():
        tolerance = 3e-3 if "scenarios" in name else 1e-4 if on_twin else 1e-5
        assert cost == pytest.approx(stored_json("files-v3.json")[name], rel=tolerance)


@pytest.mark.parametrize("algo", release.HUB_METHODS)
def test_a_checkpoint_of_a_hub_resumes(algo, tmp_path):
    checkpoint = shutil.copy(STORED / f"{algo}-run-v3.npz.checkpoint", tmp_path)
    before = Agent.load(checkpoint).card.training["curve"]
    agent = train(SITE, tmp_path / f"{algo}-run-v3.npz", resume=True, algo=algo, days=3, steps=480)
    curve = agent.card.training["curve"]
    assert curve[: len(before)] == before
    assert before[-1]["steps"] < 480 <= curve[-1]["steps"]
    assert Agent.load(tmp_path / f"{algo}-run-v3.npz").card.training["curve"] == curve


def test_a_hedge_opens_whole_and_runs():
    """`hedged` may improve, so its cost is not pinned."""
    hedge = Hedge.model_validate_json((STORED / "hedge-v1.json").read_text())
    assert within(stored_json("hedge-v1.json"), hedge.model_dump(mode="json") | {"version": 1})
    results = benchmark({"hedged": HedgedPolicy(hedge=hedge)}, SITE, split="validation", episodes=1)
    assert results.policies[0].mean_cost >= results.optimum - 1e-6


def within(stored, loaded):
    """Whether all that was stored is in what was loaded."""
    if isinstance(stored, dict):
        return all(within(value, loaded[key]) for key, value in stored.items())
    if isinstance(stored, list):
        return all(within(*pair) for pair in zip(stored, loaded, strict=True))
    return stored == loaded


@pytest.mark.parametrize("name", ["results-v1.json", "results-v2.json", "results-0c78b6e.json"])
def test_results_open_whole(name):
    assert within(stored_json(name), Results.load(STORED / name).model_dump(mode="json"))


@pytest.mark.parametrize(
    ("name", "comparison", "agent", "case", "days"),
    [
        ("results-v2", "comparison-v1.json", "value-v2.npz", MARKET, {"episodes": 2}),
        ("results-0c78b6e", "comparison-0c78b6e.json", "value-v3.npz", SITE, {"split": "test"}),
    ],
)
def test_version_2_results_are_scored_and_compared_as_before(name, comparison, agent, case, days, tmp_path):
    benchmark(["rule", STORED / agent], case, loads="actual", regret=True, **days).save(tmp_path / "now.csv")
    now, stored = pd.read_csv(tmp_path / "now.csv"), pd.read_csv(STORED / f"{name}.csv")
    assert set(stored) <= set(now)
    kept = ["case_digest", "mean_cost", "gap_percent", "optimum"]
    with resting_on_highs(case == SITE):
        pd.testing.assert_frame_equal(now[kept], stored[kept], rtol=1e-4)

    compare(STORED / f"{name}.json").save(tmp_path / "now.json")
    (task,), (released,) = (
        json.loads(path.read_text())["tasks"] for path in (tmp_path / "now.json", STORED / comparison)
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
    [
        ("schedule-v1.csv", "paper", 2, {}),
        ("schedule-v2.csv", MARKET, 4, {"days": 2, "step_minutes": 30}),
        ("schedule-v3.csv", SITE, 4, {"step_minutes": 30}),
    ],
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
