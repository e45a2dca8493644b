import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from ies_gym.agents import benchmark
from ies_gym.agents.evaluation.benchmarking import episode_plan
from ies_gym.data import InputError
from ies_gym.tasks import TASKS, drawn_capacities, get_task

from .commands import run

# The definition's digest, that with the data and the episodes, and the number of scored episodes.
PINNED = {
    "PaperDay": ("518b50fd16ab1afa", "632f1d5e3753480f", 100),
    "CampusDay": ("59774d7f762aa2a0", "3087623394784e92", 56),
    "MarketWeek": ("ff3b996c50ca3b45", "be96948d7ade4118", 8),
    "RealTimeWeek": ("ff4eaf9fb530cab2", "f02533b14fa73fa3", 8),
    "ShiftWeek": ("4adc587df60c024f", "7ba6fca181318400", 36),
    "UnseenPlant": ("624cafdbb0dfac86", "4648d26838c8c0fe", 16),
    "PeakMonth": ("5832118cc5070976", "cf9c88ad71190557", 10),
    "StormWeek": ("486b7235d216430d", "ffbd98831c7e58f4", 104),
}


@pytest.fixture
def downloaded(campus_folder, monkeypatch):
    monkeypatch.setenv("IES_GYM_DATA", str(campus_folder / "raw"))


def test_the_definitions_are_frozen_and_registered():
    assert {name: task.digest()[:16] for name, task in TASKS.items()} == {
        name: pinned[0] for name, pinned in PINNED.items()
    }
    assert {name for name in gym.registry if name.startswith("ies/")} == {task.id for task in TASKS.values()}


@pytest.mark.parametrize("name", PINNED)
def test_the_data_and_episodes_are_frozen(name, request):
    if name not in ("PaperDay", "StormWeek"):
        request.getfixturevalue("downloaded")
    task = get_task(name)
    case = task.load()
    assert (task.digest(case)[:16], len(task.episodes(case))) == PINNED[name][1:]
    if case.has_splits:
        scored, tuned = ({one.day for one in task.episodes(case, tuning)} for tuning in (False, True))
        trained = set(gym.make(task.id).unwrapped.days)
        assert len(scored | tuned | trained) == len(scored) + len(tuned) + len(trained)


def test_paper_day_is_the_benchmark_with_sampled_loads(paper):
    task = get_task("ies/PaperDay-v0")
    plan = [(one.day, one.seed) for one in task.episodes(paper)]
    assert plan == [tuple(one[:2]) for one in episode_plan(paper.days(), "sampled", None, 0)]
    assert not {seed for _, seed in plan} & {one.seed for one in task.episodes(paper, validation=True)}
    check_env(gym.make(task.id, actions="coupled").unwrapped, skip_render_check=True)


@pytest.mark.parametrize(
    "change", [{"case": "synthetic"}, {"loads": "forecast"}, {"days": 2}, {"split": "test"}]
)
def test_an_id_refuses_what_would_change_the_task(change):
    for make in (gym.make, gym.make_vec):
        with pytest.raises(InputError, match="MarketWeek"):
            make("ies/MarketWeek-v0", **change)


def test_held_out_plants_are_never_drawn(paper):
    drawn, held_out = (
        {drawn_capacities(paper, key, held)["battery"] for key in range(5000)} for held in (False, True)
    )
    assert not drawn & held_out
    assert (min(drawn), max(drawn)) == paper.plant.bounds.battery


def test_unseen_plant_draws_alike_in_single_and_vector_environments(downloaded):
    single = gym.make("ies/UnseenPlant-v0", safety="hourly")
    vector = gym.make_vec("ies/UnseenPlant-v0", 2, safety="hourly")
    np.testing.assert_array_equal(vector.reset(seed=3)[0][1], single.reset(seed=4)[0])
    first = single.unwrapped.case.plant.capacities
    for _ in range(169):
        seen = vector.step(np.zeros(vector.action_space.shape))[0]
    np.testing.assert_array_equal(seen[1], single.reset()[0])
    assert single.unwrapped.case.plant.capacities != first


@pytest.mark.parametrize("name", ["MarketWeek", "RealTimeWeek", "ShiftWeek", "UnseenPlant"])
def test_each_week_task_has_a_shipped_agent_that_never_saw_its_days(name, downloaded):
    results = benchmark("pretrained", task=name, episodes=1)
    assert results["pretrained"].held_out
    assert results["pretrained"].saving_percent > 70
    assert not [note for note in results.notes if "trained" in note]


def test_the_list_needs_no_download(monkeypatch):
    monkeypatch.setattr("ies_gym.tasks.load_case", None)
    assert [task["name"] for task in run("tasks", "--json").json["tasks"]] == list(PINNED)
    assert "UnseenPlant" in run("tasks").out
