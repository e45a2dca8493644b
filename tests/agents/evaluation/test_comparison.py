import re

import numpy as np
import pytest
from scipy import stats

from ies_gym.agents import Agent, Results, benchmark, compare, load_policy
from ies_gym.data import InputError
from ies_gym.tasks import get_task
from tests.commands import run
from tests.random_cases import flat_case
from tests.release import STORED

BLANK = Results.load(STORED / "results-v1.json")


def made(costs, task=None, **fields):
    """Results of one day a week, whose optimum costs 100 and whose rule 200."""
    policy, episode = BLANK.policies[0], BLANK.policies[0].episodes[0]
    policies = [
        policy.model_copy(
            update={
                "name": name,
                "held_out": True,
                "episodes": [
                    episode.model_copy(
                        update={"day": 7 * week + 1, "cost": cost, "optimum": 100, "rule": 200}
                    )
                    for week, cost in enumerate(own)
                ],
            }
            | fields
        )
        for name, own in costs.items()
    ]
    return BLANK.model_copy(update={"policies": policies, "task": task, "loads": "actual"})


def test_a_difference_has_the_paired_t_interval():
    rng = np.random.default_rng(0)
    one = rng.uniform(110, 190, 8)
    other = one + rng.normal(2, 1, 8)
    (task,) = compare([made({"a": one}), made({"b": other})]).tasks
    found, expected = task["b"].differences["a"], stats.ttest_rel(other, one).confidence_interval()
    assert (task.baseline, found.low, found.high) == (
        "a",
        pytest.approx(expected.low),
        pytest.approx(expected.high),
    )
    assert task["a"].gap_percent.mean == pytest.approx(one.mean() - 100)
    assert task["a"].saving_percent == pytest.approx(200 - one.mean())


def test_the_interval_covers_the_choice_of_seeds_too():
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        days = rng.normal(0, 1, 8)
        seeds = {f"ppo-seed{seed}.npz": 150 + days + rng.normal(0, 1) for seed in range(3)}
        found = compare(made(seeds | {"mpc": np.full(8, 140.0)})).tasks[0]["ppo.npz"].differences["mpc"]
        covered.append(found.low < 10 < found.high)
    assert np.mean(covered) >= 0.92


def test_agents_of_one_training_are_one_entry_and_a_repeated_baseline_is_one_run():
    agent, results = load_policy("pretrained"), []
    for seed in (7, 8):
        training = agent.card.training
        training = training | {
            "command": re.sub(r"--seed \d+", f"--seed {seed}", training["command"]),
            "config": training["config"] | {"seed": seed},
        }
        twin = Agent(agent.card.model_copy(update={"training": training}), agent.layers)
        results.append(benchmark({"mine": twin, "rule": "rule"}, episodes=2))
    (task,) = compare(results).tasks
    assert [(one.name, one.training_seeds, one.marks) for one in task.entries] == [
        ("mine", [7, 8], ["not held out"]),
        ("rule", [None], []),
    ]
    assert task["mine"].gap_percent.mean == pytest.approx(results[0]["mine"].gap_percent)
    assert task["mine"].gap_percent.high == pytest.approx(results[0]["mine"].gap_high)


def test_one_name_for_two_policies_stays_two_entries_and_other_settings_are_marked():
    hourly = made({"a": [130, 140]}, env_settings={"actions": "coupled", "safety": "hourly", "reserve": 0.0})
    entries = compare([made({"a": [110, 120]}), made({"a": [120, 130]}), hourly]).tasks[0].entries
    assert [(one.name, one.marks) for one in entries] == [
        ("a", []),
        ("a (results 2)", []),
        ("a (results 3)", ["safety=hourly"]),
    ]


def test_only_shared_episodes_are_compared_and_that_is_told():
    comparison = compare([made({"a": [110, 120, 190]}), made({"b": [120, 130]})])
    assert comparison.tasks[0]["a"].mean_cost == 115
    assert "Only the 2 episodes" in str(comparison)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"task": "B"}, "has task A, but results 2 has B.*--across-tasks"),
        ({"task": None}, "has task A, but results 2 has none"),
        ({"case_digest": "0" * 64}, r"has case paper \(f66ed94a\), but results 2 has paper \(00000000\)"),
        ({"loads": "forecast"}, "has loads actual"),
        ({"days": 7}, "has days 1"),
    ],
)
def test_results_of_other_tasks_or_cases_are_refused(change, message):
    results = made({"a": [110, 120]}, "A")
    with pytest.raises(InputError, match=message):
        compare([results, results.model_copy(update=change)])


def test_other_draws_are_refused():
    with pytest.raises(InputError, match="share no episode"):
        compare([benchmark("rule", loads="sampled", episodes=1, seed=seed) for seed in (0, 1)])


def test_across_tasks_the_middle_half_of_the_savings_counts():
    savings = {"A": [-300, 40], "B": [50, 60], "C": [70, 80], "D": [90, 99]}
    results = [
        made({f"{task}-ppo-seed{seed}": np.full(8, 200.0 - own) for seed, own in enumerate(both)}, task)
        for task, both in savings.items()
    ]
    comparison = compare([*results, made({"lone": np.full(8, 150.0)}, "A")], across_tasks=True)
    (overall,) = comparison.overall
    assert (overall.name, overall.saving_percent.mean) == ("ppo", pytest.approx(65))
    assert 60 <= overall.saving_percent.low < 65 < overall.saving_percent.high <= 70
    assert "not in every task: lone" in str(comparison)


def test_the_command_writes_tables_and_a_plot_in_which_names_stay_text(tmp_path):
    made({"a|b_$1_$\\x<i>": [110, 120], "mpc": [130, 150]}).save(source := tmp_path / "r.json")
    outs = [word for suffix in ("md", "tex", "svg") for word in ("--out", tmp_path / f"t.{suffix}")]
    result = run("compare", source, "--baseline", "mpc", "--json", *outs).json
    assert result["tasks"][0]["entries"][0]["differences"]["mpc"]["mean"] == -25
    assert r"| a\|b\_\$1\_\$\\x\<i\> | 1 | 115.00 |" in (tmp_path / "t.md").read_text()
    assert r"a\textbar{}b\_\$1\_\$\textbackslash{}x\textless{}i" in (tmp_path / "t.tex").read_text()
    assert "cost above mpc" in (tmp_path / "t.svg").read_text()
    assert "which is an input" in run("compare", source, "--out", source).err
    assert "did you mean 'mpc'" in run("compare", source, "--baseline", "mcp2c").err


def test_a_task_fixes_its_episodes_and_a_part_of_them_is_marked():
    result = run("benchmark", "--task", "PaperDay", "--policy", "pretrained", "--episodes", 2, "--json").json
    (policy,), task = result["policies"], get_task("PaperDay")
    assert [(one["day"], one["seed"], None) for one in policy["episodes"]] == task.episodes(task.load())[
        25::50
    ]
    assert (result["task"], result["loads"], policy["held_out"], policy["training_seed"]) == (
        "PaperDay",
        "sampled",
        True,
        1,
    )
    assert compare(Results(**result)).tasks[0]["pretrained"].marks == ["partial"]
    for flag, value in (("--loads", "forecast"), ("--case", "synthetic"), ("--seed", 1), ("--env", "v1")):
        assert f"PaperDay fixes {flag[2:]}" in run("benchmark", "--task", "PaperDay", flag, value).err


def test_results_of_version_1_can_be_compared():
    assert "3.20" in run("compare", STORED / "results-v1.json").out


def test_the_title_gives_the_episodes_length_and_step():
    results = benchmark("rule", days=2, step_minutes=30, episodes=1)
    assert str(compare(results)).startswith("paper: 1 episode of 2 days in 30-minute steps,")


def under(results, rule, **settings):
    """The results, had the benchmark and its rule run under other settings."""
    settings = results.env_settings | settings
    policies = [
        policy.model_copy(
            update={
                "env_settings": settings,
                "episodes": [one.model_copy(update={"rule": rule}) for one in policy.episodes],
            }
        )
        for policy in results.policies
    ]
    return results.model_copy(update={"env_settings": settings, "policies": policies})


@pytest.mark.parametrize("first", [{"actions": "coupled"}, {"reserve": 0.1}])
def test_savings_are_from_one_rule_whatever_the_order(first):
    one = under(made({"a": [150, 150]}), 200, **first)
    other = under(made({"b": [160, 170]}), 300, safety="hourly")
    assert [compare(both).tasks[0]["a"].saving_percent for both in ([one, other], [other, one])] == [50, 50]
    assert "savings are measured from the rule under" in str(compare([one, other]))


def test_the_order_of_the_files_changes_nothing(tmp_path):
    rng, files = np.random.default_rng(0), []
    for task in ("A", "B"):
        same = {"mpc": rng.uniform(110, 190, 5)}
        for seed in range(3):
            own = {name: rng.uniform(110, 190, 5) for name in (f"ppo-seed{seed}", "mine")}
            results = made(own | same, task, held_out=seed > 0).model_copy(update={"partial": seed == 1})
            files.append(tmp_path / f"{task}{seed}.json")
            results.save(files[-1])
    usual = compare(files, across_tasks=True)
    for _ in range(4):
        assert compare([files[at] for at in rng.permutation(6)], across_tasks=True) == usual
    assert {one.name: one.marks for one in usual.overall}["mine"][-1] == "one of several of this name"


@pytest.mark.parametrize(
    ("names", "runs"),
    [
        (["WrappedPolicy", "WrappedPolicy"], [1, 1]),
        (["ppo", "ppo-seed1"], [1, 1]),
        (["seed0", "seed1"], [2]),
        (["runs/seed0/model.zip", "runs/seed1/model.zip"], [2]),
    ],
)
def test_without_a_recipe_only_a_seed_in_the_name_joins(names, runs):
    results = [made({name: [110 + seed, 120]}, training_seed=seed) for seed, name in enumerate(names)]
    assert [one.runs for one in compare(results).tasks[0].entries] == runs


def test_two_studies_with_the_same_names_are_not_mixed():
    one, other = made({"a-seed0": [110, 110]}), made({"a-seed0": [150, 150], "a-seed1": [152, 152]})
    entries = compare([one, other]).tasks[0].entries
    assert [(entry.mean_cost, entry.runs) for entry in entries] == [(110, 1), (151, 2)]


def test_a_checkpoint_is_no_seed_of_the_finished_run():
    agent = load_policy("pretrained")
    training = agent.card.training
    training = training | {"curve": training["curve"][:2], "config": training["config"] | {"seed": 7}}
    early = Agent(agent.card.model_copy(update={"training": training}), agent.layers)
    (task,) = compare(benchmark({"early": early, "whole": agent}, episodes=1)).tasks
    assert [one.runs for one in task.entries] == [1, 1]


def test_the_summary_marks_validation_and_a_weaker_rule():
    test, validation = made({"a": [110, 120]}, "A"), made({"a": [110, 120]}, "B")
    validation = validation.model_copy(update={"split": "validation"})
    assert compare([test, validation], across_tasks=True).overall[0].marks == ["validation episodes"]
    weak = test.model_copy(update={"env_settings": test.env_settings | {"safety": "hourly"}})
    assert compare(weak, across_tasks=True).overall[0].marks == ["rule under safety=hourly"]


def test_the_oracles_name_hides_no_mark():
    posing = under(made({"oracle": [110, 120]}, held_out=None), 200, safety="penalty")
    assert "safety=penalty" in compare(posing).tasks[0]["oracle"].marks


def test_results_and_comparisons_name_the_version_that_scored(monkeypatch):
    monkeypatch.setattr("ies_gym.__version__", "9.8.7")
    results = benchmark("rule", episodes=1)
    assert "Scored by ies-gym 9.8.7." in str(results)
    older = results.model_copy(update={"versions": {"ies-gym": "0.1.0"}})
    assert "Scored by ies-gym 0.1.0 and 9.8.7." in str(compare([results, older]))


def test_tasks_that_share_their_weeks_share_one_draw():
    costs = {"a": np.random.default_rng(0).uniform(110, 190, 8)}
    (alone,), (four,) = (
        compare([made(costs, task) for task in tasks], across_tasks=True).overall for tasks in ("A", "ABCD")
    )
    assert four.saving_percent.model_dump() == pytest.approx(alone.saving_percent.model_dump())
    apart = [later(made(costs, task), 100 * at) for at, task in enumerate("ABCD")]
    (independent,) = compare(apart, across_tasks=True).overall
    width = alone.saving_percent.high - alone.saving_percent.low
    assert 0.4 < (independent.saving_percent.high - independent.saving_percent.low) / width < 0.7


def later(results, weeks):
    (policy,) = results.policies
    episodes = [one.model_copy(update={"day": one.day + 7 * weeks}) for one in policy.episodes]
    return results.model_copy(update={"policies": [policy.model_copy(update={"episodes": episodes})]})


def test_few_weeks_are_noted_and_a_single_episode_says_why_it_has_no_interval():
    assert "too narrow" in str(compare(made({"a": [110, 120, 130]})))
    assert "too narrow" not in str(compare(made({"a": [110, 120, 130, 140]})))
    assert "too narrow" in str(benchmark("rule"))
    comparison = compare([made({"a": [110]}, "A"), made({"a": [110, 120]}, "B")], across_tasks=True)
    assert "One episode gives no interval" in str(comparison)
    assert comparison.notes == ["No interval is given, as all episodes begin on one day in A."]


def test_the_table_shows_the_shortfall():
    results = benchmark("oracle", flat_case(100, 500, 0, only={"boiler": 350}))
    (table,) = compare(results).tables()
    assert (table.header[-1], table.rows[0][-1]) == ("shortfall, kWh/day", "3600.00")


def by(release, results):
    return results.model_copy(update={"versions": {"ies-gym": release}})


def test_baselines_of_different_releases_stay_apart():
    costs = {"mpc": [110, 120], "rule": [200, 200], "mine": [130, 140]}
    comparison = compare([by("0.3.0", made(costs)), by("0.4.0", made(costs))])
    names = [one.name for one in comparison.tasks[0].entries]
    assert names == ["mpc (ies-gym 0.3.0)", "mpc (ies-gym 0.4.0)", "mine", "rule"]
    across = compare([by("0.3.0", made(costs, "A")), by("0.4.0", made(costs, "B"))], across_tasks=True)
    assert [one.name for one in across.overall] == ["mine", "rule"]
    renamed = benchmark({"planner": "mpc"}, episodes=1)
    assert len(compare([renamed, by("9.0.0", renamed)]).tasks[0].entries) == 2


def test_a_declaration_is_shown_as_one(tmp_path):
    (file := tmp_path / "p.py").write_text("def act(seen): return [0.0] * 9")
    name, out = f"{file}:act", tmp_path / "r.json"
    shown = run("benchmark", "--policy", name, "--held-out", name, "--episodes", 1, "--out", out).out
    assert "is declared held out" in shown
    assert (Results.load(out)[name].held_out, Results.load(out)[name].declared_held_out) == (None, True)
    assert compare(out).tasks[0][name].marks == ["declared held out"]
    assert "did you mean 'rule'" in run("benchmark", "--policy", "rule", "--held-out", "rules").err
    known = benchmark("pretrained", episodes=1, held_out="pretrained")
    assert "although it is declared" in str(known)
    assert compare(known).tasks[0]["pretrained"].marks == ["not held out"]
