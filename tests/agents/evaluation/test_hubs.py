"""The benchmark, its files and the environment's views, on hubs."""

import base64
import re
from itertools import chain
from xml.etree import ElementTree

import gymnasium as gym
import minari
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test

from ies_gym import HUB_ID
from ies_gym.agents import Results, benchmark, compare, export_demonstrations
from ies_gym.constrained import ShortfallCost
from ies_gym.multi_agent import parallel_env
from ies_gym.oracle import solve
from ies_gym.rollout import make_env
from ies_gym.sb3 import DispatchVecEnv
from tests.commands import run
from tests.random_hubs import random_hub
from tests.small_hubs import HOUR, stormy_site, trader

ODD = random_hub(3, 2, features=("odd_names", "demand_charge", "committable", "ramp", "actuals", "signal"))


@pytest.mark.parametrize("seed", range(3))
def test_no_policy_beats_the_oracle_and_regrets_sum_to_the_gap(seed):
    case = random_hub(seed, 2, without=("committable", "second_unit", "sale_above_purchase"), size=10.0**seed)
    results = benchmark(
        ["random", "rule", "day-ahead", "oracle"], case, loads="sampled", episodes=1, days=2, regret=True
    )
    rounding = 1e-6 * abs(results.optimum) + 2 * results.unproven
    assert results["oracle"].mean_cost == pytest.approx(results.optimum, abs=rounding)
    for (one,) in (policy.episodes for policy in results.policies):
        assert min(one.regret) > -rounding
        assert sum(one.regret) == pytest.approx(one.cost - one.optimum, abs=rounding)


def test_names_stay_text_in_the_report_and_the_files(tmp_path):
    page, saved = tmp_path / "report.html", tmp_path / "results.json"
    results = benchmark({"=rule": "rule", "plan": "day-ahead"}, ODD, loads="actual", episodes=1, report=page)
    assert "emission" not in str(results)
    images = re.findall(r"base64,([^\"]+)", page.read_text())
    drawn = base64.b64decode(images[1]).decode()
    assert "=SUM(A1)" in drawn
    assert not [tag for tag in ElementTree.fromstring(drawn).iter() if tag.tag.endswith("}i")]

    results.save(saved)
    results.save(tmp_path / "results.csv")
    assert Results.load(saved) == results
    assert "\n'=rule," in (tmp_path / "results.csv").read_text()
    assert "plan" in str(compare([saved], baseline="=rule"))


def test_a_nine_device_case_has_the_same_optimum_as_a_hub(paper):
    results = run("benchmark", "--env", "hub", "--episodes", 1, "--policy", "oracle", "--json").json
    day = results["policies"][0]["episodes"][0]
    assert results["env_id"] == HUB_ID
    assert [day["cost"], day["optimum"]] == pytest.approx([solve(paper, day["day"]).total] * 2)


@pytest.mark.filterwarnings("ignore:.*the action is ignored")
def test_with_nothing_to_decide_every_policy_is_optimal():
    results = benchmark(case=trader(0.1 + 0 * HOUR, load=10, size=0))
    assert [policy.mean_cost for policy in results.policies] == pytest.approx([24] * 7)
    assert results["rule"].saving_percent is None


@pytest.mark.parametrize("size", [1e-3, 1e3])
def test_a_negative_optimum_has_a_positive_gap_at_any_size(size):
    """Half the battery is filled at 0.1 and emptied at 0.3."""
    results = benchmark(["rule", "day-ahead"], trader(np.where(HOUR < 12, 0.1, 0.3), size=size))
    assert results.optimum == pytest.approx(-10 * size)
    assert [policy.gap_percent for policy in results.policies] == pytest.approx([100, 0], abs=1e-6)
    assert ("-0.01000" if size < 1 else "-10000.00") in str(results)


def test_an_optimum_of_nothing_has_no_gap():
    assert benchmark("rule", trader(0.1 + 0 * HOUR))["rule"].gap_percent is None


def test_a_bare_model_gets_the_action_mode_that_it_fits():
    class Model:
        """Its three entries would mean coupled actions on the nine devices."""

        action_space = gym.spaces.Box(-1, 1, (3,))

    case = stormy_site()
    sources = {name: {"carrier": "power", "capacity": 10} for name in ("sun", "wind")}
    case = type(case)(case.plant.updated({"sources": sources}), case.profiles)
    assert make_env(case, Model()).unwrapped.actions == "devices"


def test_demonstrations_hold_the_optimum(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    export_demonstrations("ies/hub-v0", "oracle", case := stormy_site(), days=2, episodes=1)
    dataset, env = minari.load_dataset("ies/hub-v0"), gym.make(HUB_ID, case=case, days=2)
    day = int(next(iter(dataset.storage.get_episode_metadata([0])))["options"]["day"])
    env.reset(options={"day": day})
    cost = sum(env.step(action)[4]["cost"] for action in dataset[0].actions)
    assert day in case.days("train")
    assert cost == pytest.approx(solve(case, day, days=2).total, rel=1e-5)


@pytest.mark.parametrize("agents", ["devices", "carriers"])
def test_a_team_runs_a_hub(agents):
    team = parallel_env(HUB_ID, agents, case=ODD, actions="devices", safety="hourly")
    parallel_api_test(team, 30)
    assert sorted(chain(*team.action_names.values())) == sorted(team.env.unwrapped.action_names)


def test_the_views_agree_with_the_environment():
    settings = {"case": stormy_site(), "loads": "actual", "safety": "penalty"}
    env, constrained = (gym.make(HUB_ID, render_mode="ansi", **settings) for _ in range(2))
    constrained, vector = ShortfallCost(constrained), DispatchVecEnv(1, **settings)
    vector.set_options({"day": 2})
    seen = env.reset(options={"day": 2})[0]
    constrained.reset(options={"day": 2})
    np.testing.assert_array_equal(vector.reset()[0], seen)
    unserved, rest = 0, np.zeros(1)
    for _ in range(24):
        tried = env.unwrapped.branch().step(rest)[4]
        _, reward, *_, info = env.step(rest)
        _, money, kwh, *_ = constrained.step(rest)
        assert tried["cost"] == info["cost"] == pytest.approx(5 * kwh - money / env.unwrapped.reward_scale)
        assert vector.step(rest[None])[1][0] == pytest.approx(reward, abs=1e-6)
        unserved += kwh
    assert unserved == pytest.approx(300)
    assert "battery" in env.render()


def test_an_image_shows_the_episode_so_far():
    env = gym.make(HUB_ID, case=ODD, safety="hourly", render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    env.step(np.zeros(env.action_space.shape))
    assert before.shape == (after := env.render()).shape
    assert (before != after).any()
