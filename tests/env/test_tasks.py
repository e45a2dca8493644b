import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from ies_gym import HUB_ID
from ies_gym.agents import benchmark, train
from ies_gym.agents.evaluation.benchmarking import episode_plan
from ies_gym.data import InputError
from ies_gym.tasks import TASKS, Task, drawn_capacities, get_task, make, make_vector
from tests.commands import run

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
    "SolarHome": ("f7940b96b42012bd", "a1f0b7be70c7f9f5", 1),
    "Pymgrid0": ("ce5bea38956d3d19", "41035a2c9b2694ba", 1),
    "Pymgrid1": ("07ccaecc7d9f576c", "539275a78a883c01", 1),
    "Pymgrid2": ("35a350777ed8de31", "9029bd80177a707f", 1),
    "Pymgrid3": ("7245236a232cc847", "0538c3cd668a4998", 1),
    "Pymgrid4": ("74b42e3694e4c3a8", "fbb015d9278adfaf", 1),
    "Pymgrid5": ("6b272a870717c636", "418aa936d7437a3d", 1),
    "Pymgrid6": ("988aeb2d013f2a88", "7ba3f47c86108363", 1),
    "Pymgrid7": ("7f4582bc77136fe0", "08f59e0f7a558c6e", 1),
    "Pymgrid8": ("b43bd1c327d5a3e2", "dc320299be36923e", 1),
    "Pymgrid9": ("ed9513d80b776d76", "eb10979837121998", 1),
    "Pymgrid10": ("c4d714b1d98ba4d4", "5fa84063fd5487ca", 1),
    "Pymgrid11": ("4b2fa853ac21588d", "efad7330f44c1e92", 1),
    "Pymgrid12": ("883d754bbf1f4880", "6a251c6def25edc2", 1),
    "Pymgrid13": ("b3176f092e8e5cfc", "a6210c9f3a9d7d28", 1),
    "Pymgrid14": ("e11cc4f73380cc51", "b63fba7e53b4dc7b", 1),
    "Pymgrid15": ("c0a061520da0a93d", "4dfdb2c961c1ca8f", 1),
    "Pymgrid16": ("230f68a01716b032", "2ee242d3c2364256", 1),
    "Pymgrid17": ("4dcedd5920df67bb", "628cfd1ac1e4ebfa", 1),
    "Pymgrid18": ("54793c083ee2e61b", "8abbfe6ee1fae6c9", 1),
    "Pymgrid19": ("396b1c751bfe7987", "dd3058f6ab52d9d5", 1),
    "Pymgrid20": ("eadbf4c229938df0", "6e1ce1328c0848b5", 1),
    "Pymgrid21": ("7dbde33813e0df14", "65be3930c75c0a92", 1),
    "Pymgrid22": ("de3da35d4d044117", "1cb614f41188bd82", 1),
    "Pymgrid23": ("04913d2f9fcd70b0", "50c1d35ac2bee858", 1),
    "Pymgrid24": ("a0672ffb1642dfdc", "b0fd687470b63609", 1),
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
    if name == "SolarHome" or name.startswith("Pymgrid"):
        request.getfixturevalue("solar_home_data" if name == "SolarHome" else "pymgrid_data")
    elif name not in ("PaperDay", "StormWeek"):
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
    for maker in (gym.make, gym.make_vec):
        with pytest.raises(InputError, match="MarketWeek"):
            maker("ies/MarketWeek-v0", **change)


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
    listed = run("tasks").out
    assert "UnseenPlant" in listed
    assert (listed.count("Pymgrid"), "Pymgrid0 to Pymgrid24" in listed) == (2, True)


def test_a_validation_episode_ends_with_the_validation_days(tmp_path):
    path = tmp_path / "site.toml"
    path.write_text(
        'base = "district"\n[splits]\ntrain = [1, 8]\nvalidation = [9, 10]\ntest = [11, 14]\n',
        encoding="utf-8",
    )
    task = Task("Site", "", str(path), HUB_ID, days=4)
    assert [make(task, split=split, safety="hourly").steps for split in ("train", "validation")] == [96, 48]
    assert make_vector(task, 2, split="validation", safety="hourly").steps == 48
    for split, episode in {"validation": (9, 2), "test": (11, 4)}.items():
        results = benchmark("rule", task=task, split=split, safety="hourly")
        assert (results["rule"].episodes[0].day, results.days) == episode
    agent = train(task=task, steps=1, safety="hourly")
    tuned = benchmark(agent, task=task, split="validation").policies[0]
    assert agent.card.training["selected"]["mean_cost"] == pytest.approx(tuned.mean_cost, rel=1e-3)
