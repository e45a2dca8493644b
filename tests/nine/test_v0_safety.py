import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from ies_gym.data import load_case
from ies_gym.env import DispatchEnv
from ies_gym.nine.audit import BALANCES
from ies_gym.oracle import audit, solve
from tests.random_cases import (
    ACTION_STYLES,
    QUICK_SEEDS,
    action_sequence,
    feasible_case,
    flat_case,
    random_case,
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
