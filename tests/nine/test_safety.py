"""The guarantees of IESDispatch-v0 and -v1, and that the kernel, the oracle and the audit are one model."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from ies_gym.data import load_case
from ies_gym.env import DispatchEnv, DispatchEnvV1
from ies_gym.nine import safe_sets as backward
from ies_gym.nine.audit import BALANCES
from ies_gym.oracle import SolverError, audit, solve
from tests.random_cases import (
    ACTION_STYLES,
    HORIZONS,
    QUICK_SEEDS,
    V1_FEATURES,
    action_sequence,
    feasible_case,
    flat_case,
    random_case,
    random_v1_case,
)

ACTION_MODES = ("devices", "coupled")


def wild_days(env, count, seed=0):
    """Yield the audit and the summed step costs of days of random, constant and bang-bang actions."""
    rng = np.random.default_rng(seed)
    for episode in range(count):
        env.reset(seed=episode)
        actions = action_sequence(rng, ACTION_STYLES[episode % 3], env.action_space.shape)
        cost = sum(env.step(action)[4]["cost"] for action in actions)
        yield audit(env.case, env.realized_day(), env.schedule()), cost


def replay(env, solution):
    return [env.step(env.action_for(solution.dispatch(hour)))[4] for hour in range(1, 25)]


@pytest.mark.parametrize("actions", ACTION_MODES)
@pytest.mark.parametrize("case", ["paper", "paper-printed", "synthetic"])
def test_no_action_breaks_a_built_in_plant(case, actions):
    assert max(checked.worst for checked, _ in wild_days(DispatchEnv(case, actions=actions), 200)) < 1e-6


@pytest.mark.parametrize("actions", ACTION_MODES)
def test_no_action_breaks_the_campus_plant(campus, actions):
    assert max(checked.worst for checked, _ in wild_days(DispatchEnv(campus, actions=actions), 200)) < 1e-6


@settings(max_examples=25)
@given(st.integers(0, 60), st.sampled_from([0.0, 0.0, 0.15]))
def test_no_action_breaks_a_random_feasible_plant(seed, reserve):
    case = feasible_case(seed)
    for actions in ACTION_MODES:
        env = DispatchEnv(case, actions=actions, reserve=reserve)
        assert max(checked.worst for checked, _ in wild_days(env, 18, seed)) < 1e-6


def test_hourly_safety_does_meet_dead_ends():
    assert any(checked.shortfall_kwh > 1 for checked, _ in wild_days(DispatchEnv(safety="hourly"), 60))


@settings(max_examples=40)
@given(st.sampled_from(QUICK_SEEDS), st.sampled_from(["lookahead", "hourly"]))
@example(180, "lookahead")  # a flat safe set, where rounding alone must not turn a store around
def test_the_oracles_schedule_replays_at_its_cost(seed, safety):
    case = random_case(seed)
    solution = solve(case, 1)
    for actions in ACTION_MODES:
        env = DispatchEnv(case, actions=actions, safety=safety)
        env.reset()
        cost = sum(info["cost"] for info in replay(env, solution))
        assert cost == pytest.approx(solution.total, rel=1e-5, abs=0.01)


@pytest.mark.parametrize("day", [1, 2, 3, 4])
def test_the_oracles_schedule_is_not_altered(paper, day):
    env, solution = DispatchEnv(paper), solve(paper, day)
    env.reset(options={"day": day})
    for hour, info in enumerate(replay(env, solution), 1):
        assert info["dispatch"] == pytest.approx(solution.dispatch(hour), abs=1e-3)
        assert info["correction_kw"] < 1e-3


@settings(max_examples=30)
@given(
    st.sampled_from(QUICK_SEEDS),
    st.sampled_from(["lookahead", "hourly", "penalty"]),
    st.sampled_from(ACTION_MODES),
)
def test_only_the_balances_give_way_and_no_policy_beats_the_oracle(seed, safety, actions):
    case = random_case(seed)
    optimum = solve(case, 1, loads="actual").total
    for checked, cost in wild_days(
        DispatchEnv(case, loads="actual", actions=actions, safety=safety), 9, seed
    ):
        assert set(checked.violated()) <= set(BALANCES)
        assert cost == pytest.approx(checked.total, rel=1e-7, abs=1e-3)
        assert cost >= optimum - 1e-3


def test_an_action_that_is_already_safe_is_not_altered():
    first, second = DispatchEnv("synthetic"), DispatchEnv("synthetic")
    for seed in range(20):
        first.reset(seed=seed)
        second.reset(seed=seed)
        for action in action_sequence(np.random.default_rng(seed), "random", (9,)):
            applied = first.step(action)[4]["dispatch"]
            assert second.step(second.action_for(applied, np.float64))[4]["correction_kw"] < 1e-5


def test_an_impossible_forecast_degrades_as_hourly_does():
    case = flat_case(300, 400, 1500)
    assert not solve(case, 1).feasible
    costs = [
        [cost for _, cost in wild_days(DispatchEnv(case, safety=safety), 9)]
        for safety in ("lookahead", "hourly")
    ]
    assert costs[0] == costs[1]


def test_looking_ahead_and_a_reserve_each_cut_shortfall_under_forecast_error():
    case = load_case("synthetic")
    hourly, lookahead, reserve = (
        sum(checked.shortfall_kwh for checked, _ in wild_days(DispatchEnv(case, loads="actual", **own), 90))
        for own in ({"safety": "hourly"}, {}, {"reserve": 0.2})
    )
    assert hourly > 2 * lookahead > 4 * reserve


MODES = ("devices", "coupled")


def random_env(seed, features=None, **settings):
    days, minutes = HORIZONS[seed % len(HORIZONS)]
    case = random_v1_case(seed, days, minutes, features)
    return DispatchEnvV1(case, days=days, step_minutes=minutes, actions=MODES[seed % 2], **settings)


def hostile(env, count):
    """Yield each episode's audit, its summed costs, and whether every horizon was covered when published."""
    rng = np.random.default_rng(0)
    for episode in range(count):
        env.reset(seed=episode)
        cost, covered = 0.0, True
        for action in action_sequence(rng, ACTION_STYLES[episode % 3], env.action_space.shape, env.steps):
            covered &= env.covered
            cost += env.step(action)[4]["cost"]
        yield audit(env.case, env.realized_day(), env.schedule()), cost, covered


def follow(env, solution, dtype=np.float64):
    env.reset()
    steps = range(1, env.steps + 1)
    return sum(env.step(env.action_for(solution.dispatch(step), dtype))[4]["cost"] for step in steps)


@pytest.mark.parametrize("most", [1, backward.MOST_POLYTOPES])
def test_no_action_breaks_a_horizon_that_could_be_served(most, monkeypatch):
    monkeypatch.setattr(backward, "MOST_POLYTOPES", most)
    served = 0
    for seed in range(most, 45, 2 if most == 1 else 1):
        for checked, cost, covered in hostile(random_env(seed), 6):
            assert set(checked.violated()) <= (set() if covered else set(BALANCES)), seed
            assert cost == pytest.approx(checked.total, rel=1e-7, abs=1e-3), seed
            served += covered
    assert served > 50


@pytest.mark.parametrize("most", [1, backward.MOST_POLYTOPES])
def test_a_horizon_is_covered_just_if_the_oracle_can_serve_it(most, monkeypatch):
    monkeypatch.setattr(backward, "MOST_POLYTOPES", most)
    verdicts = []
    for seed in range(0, 60, 3):
        case = random_v1_case(
            seed, 2, features=[name for name in V1_FEATURES if name != "published_hour"][seed % 5 :]
        )
        env = DispatchEnvV1(case, days=2)
        env.reset()
        for step, action in enumerate(action_sequence(np.random.default_rng(seed), "bang-bang", (10,), 25)):
            if step % 24 == 0:
                try:
                    solve(
                        case,
                        env.known_day(),
                        start=env.state,
                        steps_after=24 - step,
                        strict=True,
                        prove=False,
                    )
                    verdicts.append(True)
                except SolverError:
                    verdicts.append(False)
                assert env.covered == verdicts[-1], (seed, step)
            env.step(action)
    assert set(verdicts) == {True, False}


def test_an_unservable_day_leaves_the_day_before_it_covered():
    base = flat_case(300, 100, 0, only={"boiler": 60, "heat_store": 2000})
    heat = np.array([[0] * 16 + [280] * 6 + [0] * 2, [0] * 12 + [9999] * 12], float)
    columns = {name: values.repeat(2, axis=0) for name, values in base.profiles.columns().items()}
    case = load_case(base, published_hour=12)
    case = type(case)(case.plant, case.profiles.of(columns | {"heat_kw": heat}), published_hour=12)
    env = DispatchEnvV1(case, days=2, actions="coupled")
    env.reset()
    assert sum(env.step(-np.ones(4))[4]["shortfall_kwh"] for _ in range(24)) == 0
    assert not env.covered


@pytest.mark.parametrize("feature", [*V1_FEATURES, None])
def test_the_oracle_replays_at_its_cost_and_no_policy_beats_it(feature):
    seed = 5 * (1 + [*V1_FEATURES, None].index(feature)) + 1
    features = None if feature is None else {feature, "committable"} if "_hours" in feature else {feature}
    for own in (seed, seed + 2):
        env = random_env(own, features, safety="penalty", loads="actual")
        env.reset()
        best = solve(env.case, env.realized_day(), prove=False)
        assert follow(env, best) == pytest.approx(best.total, rel=1e-6, abs=0.01)
        for checked, cost, _ in hostile(env, 3):
            assert set(checked.violated()) <= set(BALANCES)
            assert cost == pytest.approx(checked.total, rel=1e-7, abs=1e-3)
            assert cost >= best.bound - 1e-3


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_layer_is_not_in_the_oracles_way(dtype):
    followed = 0
    for seed in range(20, 52):
        env = random_env(seed)
        env.reset()
        if env.covered and (best := solve(env.case, env.realized_day(), prove=False)).feasible:
            assert follow(env, best, dtype) <= best.total + 1e-3 * abs(best.total), seed
            followed += 1
    assert followed > 10


def test_a_reserve_cuts_shortfall_under_forecast_error():
    case = load_case("synthetic", chp={"committable": True, "min_up_hours": 3}, published_hour=12)
    hourly, lookahead, reserve = (
        sum(one[0].shortfall_kwh for one in hostile(DispatchEnvV1(case, days=2, loads="actual", **own), 30))
        for own in ({"safety": "hourly"}, {}, {"reserve": 0.2})
    )
    assert hourly > 2 * lookahead > 4 * reserve
