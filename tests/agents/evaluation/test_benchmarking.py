import csv
import html
import json
import re
import shlex
import sys
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO, SAC

from ies_gym import ENV_ID
from ies_gym.agents import OraclePolicy, Results, RulePolicy, benchmark
from ies_gym.data import InputError
from ies_gym.oracle import solve
from tests.commands import run
from tests.conftest import ROOT
from tests.random_cases import flat_case, random_case

STORED = ROOT / "tests" / "stored"


def idle(observation):
    return np.zeros(9)


def test_the_default_benchmark(paper):
    result = run("benchmark", "--json").json
    policies = {policy["name"]: policy for policy in result["policies"]}
    assert list(policies) == ["random", "rule", "day-ahead", "mpc", "pretrained", "oracle"]
    optimum = np.mean([solve(paper, day).total for day in paper.days()])
    for policy in policies.values():
        assert policy["gap_percent"] == pytest.approx(100 * (policy["mean_cost"] / optimum - 1), abs=1e-9)
        assert policy["gap_percent"] > -1e-8
        assert policy["shortfall_kwh"] == 0
    assert policies["rule"]["saving_percent"] == 0
    assert policies["oracle"]["saving_percent"] == pytest.approx(100)
    assert result["paper_cost"] == pytest.approx(77400.43 / 4, abs=0.01)
    assert result["case_digest"] == paper.digest()


def test_the_table_says_that_the_data_is_reconstructed_and_gives_the_papers_figure():
    out = run("benchmark", "--policy", "rule").out
    assert "Reconstructed" in out
    assert "19350.11" in out
    assert "19350.11" not in run("benchmark", "--policy", "rule", "--case", "paper-printed").out


def test_a_score_does_not_depend_on_its_company_and_each_episode_can_be_repeated():
    alone = benchmark(idle, loads="sampled", episodes=5, seed=3)["idle"]
    assert benchmark(["random", idle], loads="sampled", episodes=5, seed=3)["idle"].episodes == alone.episodes
    assert benchmark(idle, loads="sampled", episodes=5, seed=4)["idle"].mean_cost != alone.mean_cost
    env, episode = gym.make(ENV_ID, loads="sampled"), alone.episodes[4]
    env.reset(seed=episode.seed, options={"day": episode.day})
    assert sum(env.step(np.zeros(9))[4]["cost"] for _ in range(24)) == pytest.approx(episode.cost)
    worst = max(alone.episodes, key=lambda one: one.cost - one.optimum)
    assert (alone.worst_day, alone.worst_excess) == (worst.day, worst.cost - worst.optimum)


@pytest.mark.parametrize("case", ["paper", random_case(0), random_case(5)])
def test_the_hours_regrets_sum_to_the_days_gap(case):
    results = benchmark(["random", "oracle"], case, loads="actual", episodes=1, regret=True)
    for policy in results.policies:
        (episode,) = policy.episodes
        assert sum(episode.regret) == pytest.approx(episode.cost - episode.optimum, abs=1e-4)
        assert min(episode.regret) > -1e-3
    assert max(results["oracle"].regret) < 1e-3


def test_regret_falls_in_the_hour_of_the_mistake():
    def burns_gas_in_hour_7(observation):
        action = np.array([0, 0, 0, 0, 1, -1, 0, 0, 0.0])
        return -action if round(observation[0] * 24) == 6 else action

    case = flat_case(100, 350, 0, only={"heat_pump": 100, "boiler": 350})
    regret = benchmark(burns_gas_in_hour_7, case, regret=True).policies[0].regret
    boiler, pump = 350 * (3 / 9.78 / 0.9 + 0.0082 + 0.2), 100 * (0.5 + 1.05 + 0.026)
    assert regret == pytest.approx([0] * 6 + [boiler - pump] + [0] * 17, abs=1e-6)


@pytest.mark.parametrize("setting", [{"safety": "hourly"}, {"safety": "penalty"}, {"reserve": 0.2}])
def test_the_rules_own_saving_is_0_under_any_settings(setting):
    assert benchmark("rule", episodes=2, **setting)["rule"].saving_percent == 0


def test_the_rule_is_played_and_the_optimum_solved_once(monkeypatch):
    act, steps = RulePolicy.act, []
    monkeypatch.setattr(RulePolicy, "act", lambda self, env: steps.append(1) or act(self, env))
    monkeypatch.setattr(OraclePolicy, "predict", None)
    assert benchmark(["rule", "oracle"], episodes=1)["oracle"].gap_percent == pytest.approx(0, abs=1e-8)
    assert len(steps) == 24


def test_no_gap_is_given_against_an_optimum_out_of_reach(paper):
    results = benchmark(["rule", "oracle"], replace(paper, shortfall_price=1.5), episodes=1)
    assert {(one.gap_percent, one.gap_low, one.saving_percent) for one in results.policies} == {(None,) * 3}
    assert "raise shortfall_price" in str(results)


def test_a_day_that_cannot_be_served_still_has_a_gap():
    results = benchmark("oracle", flat_case(100, 500, 0, only={"boiler": 350}))
    assert results["oracle"].shortfall_kwh == pytest.approx(24 * 150)
    assert results["oracle"].gap_percent == pytest.approx(0, abs=1e-8)


def test_results_know_their_policies_and_print_negative_intervals_plainly():
    results = benchmark("rule", episodes=1)
    assert ("rule" in results, "mpc" in results) == (True, False)
    below = results["rule"].model_copy(update={"gap_low": -22.88, "gap_high": -15.4})
    assert "[-22.88, -15.40]" in str(results.model_copy(update={"policies": [below]}))


def test_the_reports_command_repeats_it(tmp_path):
    arguments = ["--case", "paper-printed", "--policy", "random", "--loads", "sampled", "--episodes", 1]
    first = run(
        "benchmark", *arguments, "--seed", 5, "--safety", "hourly", "--report", tmp_path / "r.html", "--json"
    )
    (command,) = re.findall("<code>ies-gym (.*?)</code>", (tmp_path / "r.html").read_text())
    again = run(*shlex.split(html.unescape(command).partition(" --report")[0]), "--json")
    assert again.json["policies"][0]["mean_cost"] == first.json["policies"][0]["mean_cost"]


def test_ctrl_c_prints_what_is_done_and_keeps_an_earlier_file(tmp_path, monkeypatch):
    act = RulePolicy.act

    def interrupted(self, env):
        if env.day == 3:
            raise KeyboardInterrupt
        return act(self, env)

    monkeypatch.setattr(RulePolicy, "act", interrupted)
    (tmp_path / "r.json").write_text("earlier")
    result = run("benchmark", "--policy", "rule", "--out", tmp_path / "r.json")
    assert (result.status, (tmp_path / "r.json").read_text()) == (130, "earlier")
    assert result.out.startswith("PARTIAL")
    assert "first 2 of 4 episodes" in result.out
    partial = json.loads(run("benchmark", "--policy", "rule", "--json").out)
    assert (partial["partial"], partial["episodes"]) == (True, 2)


def test_a_case_that_costs_nothing_has_no_gap_and_still_prints():
    results = benchmark(["rule", "oracle"], flat_case(0, 0, 0, only={}), episodes=2)
    assert results["rule"].gap_percent is None
    assert "nan" not in str(results) + results.model_dump_json().lower().replace("provenance", "")


def test_results_save_and_open_and_names_stay_text(tmp_path):
    name = "=cmd|<script>alert(1)</script>$x^$"
    results = benchmark({name: idle, "oracle": "oracle"}, episodes=1, report=tmp_path / "report.html")
    results.save(tmp_path / "results.json")
    results.save(tmp_path / "results.csv")
    assert Results.load(tmp_path / "results.json") == results
    with open(tmp_path / "results.csv", newline="") as file:
        row = next(csv.DictReader(file))
    assert (row["name"], row["version"], row["seed"]) == (f"'{name}", "3", "0")
    assert (float(row["mean_cost"]), row["case_digest"]) == (results[name].mean_cost, results.case_digest)
    assert "highspy=" in row["versions"]
    page = (tmp_path / "report.html").read_text()
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert "Reconstructed" in page
    assert sorted(re.findall(r'(?:src|href)="(.{5})', page)) == ["#poli", "data:", "data:"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_results_of_version_1_open_whole(tmp_path, encoding):
    text = (STORED / "results-v1.json").read_text()
    (tmp_path / "results.json").write_text(text, encoding)
    assert Results.load(tmp_path / "results.json").model_dump(exclude_unset=True) == json.loads(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format": "ies-gym-benchmark", "version": 99}', "version 99"),
        ("{", "not a benchmark"),
        ("[]", "not a benchmark"),
    ],
)
def test_other_results_are_refused(tmp_path, text, message):
    (tmp_path / "r.json").write_text(text)
    with pytest.raises(InputError, match=f"r.json: .*{message}"):
        Results.load(tmp_path / "r.json")


def test_a_users_module_gives_functions_objects_classes_and_factories(tmp_path, monkeypatch):
    (tmp_path / "own_policies.py").write_text(
        "print('chatter')\n"
        "def act(observation): return [0] * 9\n"
        "class Still:\n"
        "    def predict(self, observation, **_): return act(observation), None\n"
        "still = Still()\n"
        "def make(): return still\n"
        "def broken(observation): return 1 / 0\n"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    names = ["own_policies:act", "own_policies:Still", "own_policies:still", "own_policies.py:make"]
    result = run("benchmark", "--json", *(word for name in names for word in ("--policy", name))).json
    assert [policy["mean_cost"] for policy in result["policies"]] == [benchmark(idle)["idle"].mean_cost] * 4
    failed = run("benchmark", "--policy", "own_policies:broken")
    assert "own_policies:broken failed on day 1, hour 1: ZeroDivisionError" in failed.err


def test_a_predict_that_takes_the_observation_alone_is_enough():
    class Bare:
        def predict(self, observation):
            return np.zeros(9)

    class Deterministic:
        def predict(self, observation, deterministic=False):
            return np.full(9, 1.0 - deterministic), None

    costs = {policy.mean_cost for policy in benchmark([Bare(), Deterministic(), idle]).policies}
    assert len(costs) == 1


@pytest.mark.parametrize(("algorithm", "actions"), [(PPO, "devices"), (SAC, "coupled")])
def test_a_plain_sb3_model_is_scored_from_memory_or_its_file(tmp_path, algorithm, actions):
    extra = {"buffer_size": 10} if algorithm is SAC else {}
    model = algorithm("MlpPolicy", gym.make(ENV_ID, actions=actions), seed=0, **extra)
    model.save(tmp_path / "model")
    in_memory, from_file = benchmark([model, tmp_path / "model"]).policies
    assert in_memory.episodes == from_file.episodes
    assert from_file.env_settings["actions"] == actions


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--policy", "orcale"], "did you mean 'oracle'"),
        (["--policy", "missing.npz"], "missing.npz: no such policy file"),
        (["--policy", "no_such_module:act"], "No module named 'no_such_module'"),
        (["--policy", __file__], "not a saved agent"),
        (["--policy", "pretrained", "--actions", "devices"], "trained with actions='coupled'"),
        (["--episodes", "0"], "episodes must be"),
        (["--episodes", "1000000"], "episodes must be a whole number from 1 to 100000"),
        (["--loads", "real"], "unknown loads 'real'"),
        (["--split", "test"], "at least 35 days"),
        (["--out", "results.txt"], ".json or .csv"),
        (["--report", "."], "it is a folder"),
        (["--jobs", "0"], "jobs must be"),
    ],
)
def test_bad_input_gets_one_clear_line(arguments, message):
    result = run("benchmark", *arguments)
    assert (result.status, result.out) == (2, "")
    assert message in result.err
