"""A failure names its day, and costs none of the work that was finished before it."""

import json

import minari
import numpy as np
import pytest

from ies_gym import oracle
from ies_gym.agents import Results, RulePolicy, benchmark, train, train_seeds
from ies_gym.agents.baselines import simple
from ies_gym.agents.evaluation import scoring
from ies_gym.agents.training import validation, warm_start
from ies_gym.data import InputError, load_case
from ies_gym.data.errors import SolverError
from ies_gym.planning.problem import PlanningProblem
from tests.commands import run


@pytest.fixture
def break_solver(monkeypatch):
    def breaks(module, at):
        solve, calls = module.solve, []

        def failing(*arguments, **settings):
            calls.append(1)
            if len(calls) == at:
                raise SolverError("HiGHS found no optimum: Solve error")
            return solve(*arguments, **settings)

        monkeypatch.setattr(module, "solve", failing)

    return breaks


def test_the_benchmark_prints_and_saves_what_is_done(break_solver, tmp_path):
    break_solver(scoring, at=3)
    (out := tmp_path / "r.json").write_text("earlier")
    result = run("benchmark", "--policy", "rule", "--out", out)
    assert "day 3: HiGHS found no optimum" in result.err
    assert (result.status, result.out[:7], out.read_text()) == (1, "PARTIAL", "earlier")
    saved = Results.load(tmp_path / "r.partial.json")
    assert (saved.partial, saved["rule"].episodes) == (True, benchmark("rule")["rule"].episodes[:2])
    assert "day 3" in saved.notes[0]


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_policy_that_fails_keeps_the_episodes_before(jobs):
    class Fails(RulePolicy):
        def act(self, env):
            return 1 / 0 if env.day == 3 else super().act(env)

    handed = []
    with pytest.raises(InputError, match="failed on day 3") as caught:
        benchmark(Fails(), jobs=jobs, on_results=handed.append)
    assert [(one.partial, one.episodes) for one in handed] == [(True, 2)]
    assert caught.value.results is handed[0]


def test_a_caller_without_a_callback_finds_the_results_on_the_error(break_solver):
    break_solver(scoring, at=2)
    with pytest.raises(SolverError, match=r"(?s)day 2: .*PARTIAL") as caught:
        benchmark("rule")
    assert caught.value.results.episodes == 1


def test_solve_prints_and_saves_what_is_done(break_solver, tmp_path):
    break_solver(oracle, at=3)
    result = run("solve", "--json", "--out", tmp_path / "s.csv")
    assert "day 3: HiGHS" in result.err
    printed = json.loads(result.out)
    assert (result.status, printed["partial"], len(printed["days"])) == (1, True, 2)
    assert [file.name for file in tmp_path.iterdir()] == ["s.partial.csv"]
    assert len((tmp_path / "s.partial.csv").read_text().splitlines()) == 1 + 48


def test_a_plan_outlasts_the_failure_of_its_comparison(monkeypatch, tmp_path):
    evaluate, calls = PlanningProblem.evaluate, []

    def failing(self, capacities):
        calls.append(1)
        if len(calls) == 4:
            raise SolverError("HiGHS found no optimum: Solve error")
        return evaluate(self, capacities)

    monkeypatch.setattr(PlanningProblem, "evaluate", failing)
    result = run("plan", "--population", 6, "--no-optimum", "--out", tmp_path / "p.toml")
    assert (result.status, result.out[:7]) == (1, "Partial")
    assert load_case(tmp_path / "p.partial.toml").plant.capacities != load_case().plant.capacities


def test_demonstrations_are_kept_beside_their_id(break_solver, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    break_solver(simple, at=3)
    result = run("demonstrations", "ies/oracle-v0")
    assert "day 3: HiGHS" in result.err
    assert (result.status, "ies/oracle-partial-v0" in result.err) == (1, True)
    assert minari.load_dataset("ies/oracle-partial-v0").total_episodes == 2
    assert run("demonstrations", "ies/oracle-v0", "--json").json["episodes"] == 4


@pytest.mark.parametrize("module", [warm_start, validation])
def test_training_outlasts_a_failed_solve(break_solver, module):
    break_solver(module, at=2)
    with pytest.warns(UserWarning, match=r"day \d: HiGHS"):
        agent = train(steps=0, warm_start="oracle", demonstrations=1, loads="forecast")
    assert np.isfinite(agent.card.training["selected"]["mean_cost"])


def test_a_failed_seed_keeps_the_agents_before_it():
    def failing_in_the_second(doing, done, total):
        begun.append(done == 1)
        if sum(begun) == 2:
            raise MemoryError

    begun = []
    with pytest.raises(MemoryError) as caught:
        train_seeds(
            [4, 5],
            steps=0,
            warm_start="oracle",
            demonstrations=1,
            loads="forecast",
            progress=failing_in_the_second,
        )
    assert [agent.card.training["config"]["seed"] for agent in caught.value.results] == [4]
