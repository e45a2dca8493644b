"""The benchmark on longer episodes, finer steps and plants that only IESDispatch-v1 runs."""

import base64
import re
import warnings
from dataclasses import replace
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

from ies_gym import ENV_ID, ENV_ID_V1
from ies_gym.agents import Results, benchmark, hourly_regret, load_policy
from ies_gym.agents.evaluation import entries, scoring
from ies_gym.agents.evaluation.scoring import regret_span
from ies_gym.data import InputError, load_case
from ies_gym.oracle import solve
from ies_gym.oracle import solver as fast
from ies_gym.rollout import make_env, run_episode
from ies_gym.tasks import get_task
from tests.commands import run
from tests.random_cases import random_v1_case
from tests.release import STORED

pytestmark = pytest.mark.filterwarnings("ignore:while reading case")


def idle(observation):
    return np.zeros(10)


@pytest.fixture(scope="module")
def committed():
    chp = {"committable": True, "min_load": 0.4, "start_cost": 10, "vent": True}
    return load_case("paper", currency="USD", exchange_rate=7, chp=chp)


def test_episodes_follow_one_another_and_scores_are_means_per_day(paper):
    results = benchmark([idle, "oracle"], days=3, step_minutes=30)
    (episode,) = results["idle"].episodes
    env = gym.make(ENV_ID_V1, days=3, step_minutes=30)
    env.reset(seed=episode.seed, options={"day": episode.day})
    assert episode.cost == pytest.approx(sum(env.step(np.zeros(10))[4]["cost"] for _ in range(144)))
    assert results["idle"].mean_cost == pytest.approx(episode.cost / 3)
    assert results["oracle"].mean_cost == pytest.approx(solve(paper, 1, days=3, step_minutes=30).total / 3)
    assert (results.env_id, results.paper_cost) == (ENV_ID_V1, None)
    assert results.notes == ["1 of the 4 days fill no whole episode of 3 days, and are left out."]


def test_v1_with_the_default_keys_has_v0s_optimum():
    old, new = (run("benchmark", "--policy", "oracle", "--env", name, "--json").json for name in ("v0", "v1"))
    assert (old["env_id"], new["env_id"]) == (ENV_ID, ENV_ID_V1)
    assert new["policies"][0]["mean_cost"] == pytest.approx(old["optimum"])


@pytest.mark.parametrize(("seed", "days", "minutes"), [(0, 1, 60), (1, 2, 60), (2, 1, 30)])
def test_no_policy_beats_the_oracle_and_the_regrets_sum_to_the_gap(seed, days, minutes):
    case = random_v1_case(seed, days, minutes)
    results = benchmark(
        ["random", "oracle"], case, loads="actual", days=days, step_minutes=minutes, regret=True
    )
    for policy in results.policies:
        (episode,) = policy.episodes
        assert sum(episode.regret) == pytest.approx(episode.cost - episode.optimum, abs=1e-3)
        each_day = {"step": 1440 // minutes, "hour": 24, "day": 1}[results.regret_by]
        assert len(episode.regret) == days * each_day
    assert results["oracle"].mean_cost == pytest.approx(results.optimum + results.unproven, rel=1e-6)
    assert results["random"].mean_cost > results.optimum


def test_a_days_regret_is_that_of_its_steps(committed):
    results = benchmark(idle, committed, days=2, episodes=1, regret=True)
    (score,), policy = results["idle"].episodes, load_policy(idle)
    episode = run_episode(make_env(committed, policy, days=2), policy, score.seed, {"day": score.day})
    assert results.regret_by == "day"
    assert hourly_regret(committed, episode).reshape(2, 24).sum(axis=1) == pytest.approx(
        score.regret, abs=0.5
    )


def test_regret_is_by_the_hour_where_a_search_from_each_finer_step_would_be_slow(committed, paper):
    assert [regret_span(case, 1, 15) for case in (paper, committed)] == ["step", "hour"]
    assert [regret_span(paper, days, 60) for days in (4, 5)] == ["step", "day"]


def test_an_unproven_regret_is_never_negative_and_the_results_alone_tell_of_it(monkeypatch):
    case = random_v1_case(8, 2, features=["sale_price"])
    monkeypatch.setattr(fast, "MOST_NODES", 1)
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        results = benchmark(["rule", "oracle"], case, days=2, regret=True)
    for policy in results.policies:
        assert min(policy.regret) >= 0
        assert sum(policy.regret) == pytest.approx(2 * (policy.mean_cost - results.optimum))
    assert results.unproven > 0
    assert re.search(r"Each day's mean regret is accurate to [\d.]+ CNY", str(results))


def test_scores_use_and_report_the_bound_of_an_unproven_optimum(monkeypatch):
    proven = benchmark("oracle", days=2)
    monkeypatch.setattr(scoring, "solve", lambda *given, **_: replace(solve(*given), unproven=100.0))
    results = benchmark("oracle", days=2)
    assert (results.optimum, results.unproven) == (pytest.approx(proven.optimum - 50), 50)
    assert results["oracle"].gap_percent == pytest.approx(100 * 50 / results.optimum)
    assert "at most 50 CNY a day above" in str(results)


def test_everything_is_in_the_cases_currency(committed, tmp_path):
    results = benchmark("random", committed, days=2, episodes=1, report=tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    pictures = [base64.b64decode(one).decode() for one in re.findall(r'base64,([^"]+)"', page)]
    for text in (str(results), re.sub(r'base64,[^"]+', "", page), *pictures):
        assert ("USD" in text, "CNY" in text) == (True, False)
    results.save(tmp_path / "r.json")
    assert Results.load(tmp_path / "r.json") == results


def test_an_episode_with_its_own_capacities_meets_that_plants_optimum(paper):
    task = replace(get_task("PaperDay"), name="Drawn", loads="actual", repeats=1, draws_capacities=True)
    results = benchmark(["pretrained", "pretrained-paper", "oracle"], task=task, episodes=2)
    for episode in results["oracle"].episodes:
        best = solve(paper.with_capacities(episode.capacities), episode.day, loads="actual").total
        assert (episode.cost, episode.optimum) == pytest.approx((best, best))
    assert "--random-capacities" in results["pretrained"].recipe
    assert "pretrained-paper: an agent trained on one plant is run on others." in results.notes


def test_what_was_made_for_v0_runs_on_v0_with_a_note():
    case = load_case(STORED / "case-v1.toml")
    assert benchmark("rule", case, episodes=1).env_id == ENV_ID_V1
    for policy in ("pretrained-paper", PPO("MlpPolicy", gym.make(ENV_ID)), lambda seen: np.zeros(9)):
        results = benchmark([policy, "rule"], case, episodes=1)
        assert (results.env_id, results.case_digest) == (ENV_ID, case.for_v0().digest())
        assert f"{ENV_ID} ignores sale_price." in results.notes


def test_the_default_policies_suit_the_environment_and_its_step(paper, monkeypatch):
    def defaults(env_id, minutes):
        return set(entries.default_policies(paper, env_id, minutes, {}, any_plant=False)[0])

    everywhere = {"random", "rule", "day-ahead", "mpc", "oracle"}
    assert defaults(ENV_ID, 60) == everywhere | {"pretrained"}
    assert defaults(ENV_ID_V1, 60) == everywhere | {"stochastic"}
    hourly = SimpleNamespace(env_id=ENV_ID_V1, card=SimpleNamespace(step_minutes=60), env_settings={})
    monkeypatch.setattr(entries, "pretrained_for", lambda *_: hourly)
    assert ["pretrained" in defaults(ENV_ID_V1, minutes) for minutes in (60, 15)] == [True, False]


def test_a_model_of_v1_runs_on_v1():
    model = PPO("MlpPolicy", gym.make(ENV_ID_V1, actions="coupled"))
    assert benchmark(model, episodes=1).env_id == ENV_ID_V1
    with pytest.raises(InputError, match=f"pretrained: it was made for {ENV_ID}"):
        benchmark([model, "pretrained"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--days", "5"], "too long"),
        (["--days", "0"], "days must be"),
        (["--step-minutes", "20"], "20"),
        (["--env", "v2"], "'v2'"),
        (["--env", "v0", "--days", "2"], ENV_ID_V1),
        (["--policy", "pretrained", "--days", "2"], f"made for {ENV_ID}"),
    ],
)
def test_contradictory_settings_get_one_clear_line(arguments, message):
    result = run("benchmark", *arguments)
    assert (result.status, result.out) == (2, "")
    assert message in result.err
