"""The capacity-planning wrapper, GA-PSO and `ies-gym plan`."""

import pickle
from dataclasses import replace
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from ies_gym.agents import load_policy
from ies_gym.data import DEVICES, InputError, PerDevice, load_case, save_case
from ies_gym.oracle import solve
from ies_gym.planning import VARIANTS, CapacityPlanning, Evaluation, GaPsoSettings, ga_pso, plan
from tests.commands import run

SMALL = GaPsoSettings(population=4, iterations=2)
QUICK = ("--population", 4, "--iterations", 2)
MIDDLE = (600, 750, 500, 1000, 400, 175, 500, 500, 125)


def planning(dispatcher=None, case="paper", loads="forecast", **options):
    return CapacityPlanning(gym.make("IESDispatch-v0", case=case, loads=loads), dispatcher, **options)


def test_a_reset_takes_a_vector_a_mapping_or_nothing(paper):
    env = planning()
    _, info = env.reset(seed=0, options={"capacities": np.float32(MIDDLE), "day": 2})
    assert env.unwrapped.case.plant.capacities.vector() == MIDDLE
    assert (info["day"], info["investment"]) == (2, env.unwrapped.case.plant.investment)
    assert env.reset(options={"capacities": {"pv": 700}})[1]["capacities"]["chp"] == 1200
    assert env.reset()[1]["investment"] == pytest.approx(6286.79, abs=0.005)


def test_random_capacities_are_seeded_and_fill_the_bounds():
    def drawn(seed):
        env = planning(random_capacities=True)
        infos = [env.reset(seed=seed)[1], *(env.reset()[1] for _ in range(15))]
        return np.array([[*info["capacities"].values()] for info in infos])

    sizes, space = drawn(3), planning().capacity_space
    assert np.array_equal(sizes, drawn(3))
    assert all(row in space for row in sizes)
    assert (np.ptp(sizes, axis=0) > 0.5 * (space.high - space.low)).all()


@pytest.mark.filterwarnings("error", "ignore:.*different from the unwrapped")
def test_it_is_a_sound_gymnasium_wrapper():
    env = planning(random_capacities=True)
    check_env(env, skip_render_check=True)
    assert gym.make(env.spec).reset(seed=1)[1] == pickle.loads(pickle.dumps(env)).reset(seed=1)[1]


@pytest.mark.parametrize(
    ("capacities", "cause"),
    [
        ({"battery": 801}, "battery is 801, outside its bounds 400 to 800"),
        ({"batery": 500}, "did you mean 'battery'"),
        (MIDDLE[:8], "nine numbers"),
        ("123456789", "nine numbers"),
        ((np.nan, *MIDDLE[1:]), "battery"),
    ],
)
def test_bad_capacities_are_refused_and_change_nothing(capacities, cause):
    env = planning()
    env.reset(seed=0, options={"capacities": MIDDLE})
    for call in (env.evaluate, lambda sizes: env.reset(options={"capacities": sizes})):
        with pytest.raises(InputError, match=cause):
            call(capacities)
    assert env.unwrapped.case.plant.capacities.vector() == MIDDLE


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"dispatcher": "rule"}, "load_policy"),
        ({"days": {5: 1}}, "from 1 to 4"),
        ({"days": {1: -1}}, "positive"),
        ({"days": [1, 2]}, "must map"),
        ({"draws": 2}, "sampled"),
    ],
)
def test_bad_arguments_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        planning(**options)


def test_evaluate_is_equation_2(paper):
    sized = paper.with_capacities(PerDevice.of(*MIDDLE))
    costs = [solve(sized, day, loads="actual").total for day in (2, 4)]
    found = planning(loads="actual", days={2: 0.25, 4: 3}).evaluate(MIDDLE)
    assert found.total == pytest.approx(sized.plant.investment + 0.25 * costs[0] + 3 * costs[1])


def test_policies_meet_the_oracles_days_and_never_beat_it():
    def total(name, seed=7):
        return (
            planning(name and load_policy(name), loads="sampled", draws=2, seed=seed).evaluate(MIDDLE).total
        )

    best = total(None)
    assert total("oracle") == pytest.approx(best, rel=1e-7)
    assert best < total("rule") < total("random") == total("random")
    assert total(None, seed=8) != best
    assert best == pytest.approx(planning().evaluate(MIDDLE).total, rel=0.03)


def test_a_policy_runs_through_the_users_wrappers():
    seen = []

    def idle(observation):
        seen.append(observation[0])
        return np.zeros(9, np.float32)

    env = gym.wrappers.TransformObservation(gym.make("IESDispatch-v0"), lambda seen: 0 * seen - 5, None)
    CapacityPlanning(env, load_policy(idle), days={1: 1}).evaluate(MIDDLE)
    assert seen == [-5] * 24


def test_a_plant_that_cannot_serve_ranks_by_its_shortfall(paper):
    # So light a summer makes shortfall cheaper than capacity, and cost alone would pick the smallest.
    case = replace(paper, plant=paper.plant.updated({"bounds": {"electric_chiller": (0, 150)}}))
    env = planning(case=case, days={4: 1, 2: 1e-6})
    plants = [env.evaluate({"electric_chiller": size}) for size in (150, 70, 30)]
    assert plants == sorted(plants, key=lambda one: one.rank) == sorted(plants, key=lambda one: -one.total)
    assert [one.worst_day for one in plants] == [None, 2, 2]
    priced = planning(case=replace(case, shortfall_price=50), days={2: 1}).evaluate({"electric_chiller": 30})
    assert priced.shortfall_kwh > priced.unservable_kwh == 0


def test_a_policys_own_shortfall_is_priced_and_not_blamed_on_the_plant():
    careless = SimpleNamespace(
        env_settings={"safety": "penalty"}, predict=lambda *_, **__: (-np.ones(9), None)
    )
    found = planning(careless, days={1: 1}).evaluate(MIDDLE)
    assert found.operating > 50 * found.shortfall_kwh > 0
    assert found.unservable_kwh == 0


class Bowl:
    """A planning problem with a known optimum: inside the bounds, but beyond them for the first capacity."""

    lower, upper, target = np.zeros(9), np.full(9, 10.0), np.array([12.0, *range(1, 9)])

    def __init__(self):
        self.asked = []

    def evaluate(self, sizes):
        self.asked.append(sizes)
        return Evaluation(
            PerDevice.of(*sizes), 0.0, float(((sizes - self.target) ** 2).sum()), 0.0, 0.0, None
        )


@pytest.mark.parametrize(("variant", "excess"), [("paper", 15), ("constricted", 3), ("polished", 0.01)])
def test_each_variant_converges_within_the_bounds(variant, excess):
    bowl, rounds = Bowl(), []
    search = ga_pso(bowl, variant, seed=1, progress=lambda *done: rounds.append(done))
    totals = [one.total for one in search.history]
    assert totals == sorted(totals, reverse=True)
    assert 4 <= search.best.total < 4 + excess < totals[0]
    assert np.array_equal(bowl.asked, np.clip(bowl.asked, 0, 10))
    assert search.evaluations == len(bowl.asked) == len(set(bowl.asked)) <= 620
    assert rounds == [(done, 31) for done in range(1, 32)]
    assert search == ga_pso(Bowl(), variant, seed=1) != ga_pso(Bowl(), variant, seed=2)


def test_the_defaults_are_the_papers():
    assert [*VARIANTS["paper"].model_dump().values()] == [20, 30, 0.8, 0.5, 0.5, 0.1, 0.05, False, 0]


def moves(**settings):
    """The first population, and the new plants of one iteration with only these operators on."""
    still = GaPsoSettings(iterations=1, cognitive=0, social=0, crossover=0, mutation=0)
    ga_pso(bowl := Bowl(), still.updated(settings))
    first = np.array(bowl.asked[:20])
    return first[((first - bowl.target) ** 2).sum(axis=1).argsort()], np.array(bowl.asked[20:])


def test_each_operator_does_its_part():
    assert not len(moves()[1])
    first, mutated = moves(mutation=1)
    assert [(plant != first).sum(axis=1).min() for plant in mutated] == [1] * 20
    first, crossed = moves(crossover=1)
    assert len(crossed) > 15
    for plant in crossed:
        parents = np.flatnonzero((plant == first).any(axis=1))
        assert (plant == first).sum() == 9
        assert parents[0] < 10
    first, pulled = moves(social=0.5)
    assert len(pulled) == 19
    for plant in pulled:  # on the line from one particle to the best, at most half way
        shares = (plant - first[1:]) / (first[0] - first[1:])
        assert any(np.ptp(share) < 1e-9 and 0 < share[0] < 0.5 for share in shares)


def test_ga_pso_with_the_papers_settings_comes_close_and_never_beats_the_milp():
    result = run("plan", "--json").json
    assert result["total"] == pytest.approx(result["investment"] + result["operating"])
    assert result["gap_percent"] == pytest.approx(100 * (result["total"] / result["optimum"]["total"] - 1))
    assert 0 <= result["gap_percent"] < 0.5
    assert result["search"]["history"][-1]["total"] == result["total"]
    assert [*result["capacities"]] == [*DEVICES]
    assert "Reconstructed" in result["provenance"]


def test_worker_processes_give_the_same_plan():
    arguments = ("plan", "--json", "--no-optimum", "--policy", "random", "--loads", "sampled", *QUICK)
    assert run(*arguments, "--jobs", 2).json == run(*arguments).json


def test_a_saved_plan_is_a_case_for_the_other_commands(tmp_path):
    path = tmp_path / "plan.toml"
    result = run("plan", *QUICK, "--out", path, "--json").json
    assert load_case(path).plant.capacities.model_dump() == result["capacities"]
    assert run("solve", "--case", path, "--json").json["total"] == pytest.approx(result["operating"])
    for command in (["check"], ["benchmark", "--policy", "rule"], ["reproduce", "--no-figures"]):
        assert run(*command, "--case", path).status == 0
    again = run("plan", "--case", path, "--method", "milp")
    assert f"{result['optimum']['total']:.2f}" in again.out
    assert "Reconstructed" in again.out


def test_hopeless_loads_end_in_a_plan_and_a_message(paper, tmp_path):
    case = replace(paper, plant=paper.plant.updated({"grid": {"limit": 0}, "bounds": {"wind": (0, 0)}}))
    result = run("plan", "--case", save_case(case, tmp_path / "island.toml"), *QUICK)
    assert result.status == 0
    assert "No plant within the bounds serves every day" in result.out


def test_a_plan_on_representative_days_is_costed_on_all_of_them():
    year = load_case("synthetic")
    case = replace(year, profiles=year.profiles.select(range(1, 365, 9)))
    found = plan(case, settings=SMALL)
    assert 12 < len(found.days) < len(case)
    assert found.result.operating == pytest.approx(
        np.mean([solve(found.case, day).total for day in case.days()])
    )
    assert found.estimate.total == found.search.best.total != found.result.total
    assert found.gap_percent > 0


def test_the_campus_plan_serves_days_that_are_no_peak(campus):
    bounds = {"battery": (0, 3000), "pv": (0, 2000), "wind": (0, 1500), "chp": (100, 1200)}
    case = replace(campus, plant=campus.plant.updated({"bounds": bounds | {"electric_chiller": (0, 600)}}))
    found = plan(case, "milp", loads="actual", representative=2, optimum=False)
    assert found.result.shortfall_kwh == 0
    assert len(found.days) < 15


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--method", "mlip"], "did you mean 'milp'"),
        (["--variant", "best"], "unknown variant"),
        (["--method", "milp", "--iterations", 3], "--iterations sets GA-PSO"),
        (["--population", 1], "population"),
        (["--representative-days", -1], "representative days"),
        (["--policy", "rules"], "did you mean 'rule'"),
        (["--split", "test"], "needs a case of at least"),
        (["--jobs", 0], "jobs"),
        (["--out", "plan.csv"], ".toml"),
    ],
)
def test_plan_refuses_bad_input(arguments, cause):
    result = run("plan", *arguments)
    assert (result.status, result.out) == (2, "")
    assert cause in result.err
