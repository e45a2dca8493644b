import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.core import Constraint

from ies_gym.data import Case, InputError, Plant, Profiles
from ies_gym.nine.audit import BALANCES
from ies_gym.oracle import SolverError, State, audit, build_model, solve, solve_model
from ies_gym.oracle import solver as fast
from tests.random_cases import QUICK_SEEDS, flat_case, random_case


def test_a_day_that_can_be_costed_by_hand():
    """With no device, 100 kW are bought all day at 0.5 CNY, plus 1.05 of emission penalty."""
    case = flat_case(100, 0, 0, price=0.5, only={})
    solution = solve(case, 1)
    assert (solution.direct, solution.emission, solution.penalty) == pytest.approx((1200, 2520, 0))


def test_a_turbine_day_that_can_be_costed_by_hand():
    """Only the turbine makes heat, so 400 kW of it fix 300 kW of power, and 200 kW are sold."""
    solution = solve(flat_case(100, 400, 0, price=0.5, only={"chp": 500}), 1)
    gas = 300 / 0.3 / 9.78
    assert solution.direct == pytest.approx(24 * (3 * gas + 0.007 * 300 - 0.5 * 200))
    assert solution.emission == pytest.approx(24 * (0.7 * 300 + 0.3 * 400 - 1.05 * 200))


@settings(max_examples=10)
@given(st.sampled_from(QUICK_SEEDS))
def test_the_fast_path_equals_the_plain_milp_and_passes_the_audit(seed):
    case = random_case(seed)
    quick, plain = solve(case, 1), solve_model(build_model(case, case.day(1)))
    assert quick.total == pytest.approx(plain.total, rel=1e-8, abs=1e-5)
    for solution in (quick, plain):
        checked = audit(case, 1, solution.schedule)
        assert checked.total == pytest.approx(solution.total, rel=1e-8, abs=1e-4)
        assert set(checked.violated(1e-5)) <= (set() if solution.feasible else set(BALANCES))


def test_a_store_may_not_waste_a_surplus_by_running_both_ways():
    """The turbine's least heat exceeds the load all day, which is the MILP's hard case."""
    case = flat_case(300, 10, 0, only={"chp": 500, "heat_store": 600})
    solution = solve(case, 1)
    assert set(audit(case, 1, solution.schedule).violated()) == {14}
    assert 0 < solution.shortfall_kwh < 24 * (20 * 4 / 3 - 10)
    assert solution.unproven == 0


def test_a_search_that_gives_up_says_how_far_off_it_may_be(monkeypatch):
    case = random_case(152)
    exact = solve(case, 1).total
    monkeypatch.setattr(fast, "MOST_NODES", 2)
    with pytest.warns(RuntimeWarning, match="unproven"):
        early = solve(case, 1)
    assert early.unproven > 0
    assert early.total - early.unproven - 1e-6 <= exact <= early.total + 1e-6


@pytest.mark.parametrize("hour", [2, 13, 24])
def test_the_rest_of_an_optimal_day_is_optimal(paper, hour):
    whole = solve(paper, 3)
    last = whole.dispatch(hour - 1)
    start = State(hour, last["chp_power"], last["battery_energy"], last["heat_store_energy"])
    rest = {name: values[hour - 1 :] for name, values in whole.schedule.items()}
    expected = audit(paper, 3, rest, start=start)
    assert not expected.violated()
    assert solve(paper, 3, start=start).total == pytest.approx(expected.total, abs=1e-5)
    assert solve_model(build_model(paper, paper.day(3), start)).total == pytest.approx(
        expected.total, abs=1e-5
    )


def test_a_state_that_cannot_close_the_day_is_refused(paper):
    with pytest.raises(InputError, match=r"hour 24: battery_energy is 0"):
        solve(paper, 1, start=State(24, 100, 0, 330))


def test_earlier_calls_do_not_change_the_schedule(paper):
    first = solve(paper, 2).schedule
    solve(paper.with_capacities({"battery": 0}), 4)
    np.testing.assert_equal(solve(paper, 2).schedule, first)


def test_an_impossible_day_names_the_carrier_the_hour_and_the_amount():
    forecast = np.zeros((1, 24, 5))
    forecast[0, 6, 2] = 1000
    plant = Plant().with_capacities({"chp": 0, "electric_chiller": 100})
    case = Case(plant, Profiles(forecast, np.ones((1, 24, 2))))
    assert list(map(str, solve(case, 1).shortfalls())) == ["hour 7: 580 kWh of cooling unserved"]
    with pytest.raises(SolverError, match="Infeasible"):
        solve(case, 1, strict=True)


def test_a_user_can_add_a_constraint_or_meet_a_clear_error(paper):
    model = build_model(paper, paper.day(4))
    model.no_sales = Constraint(model.hours, rule=lambda m, t: m.grid_sell[t] == 0)
    solution = solve_model(model)
    assert solution.schedule["grid_sell"].max() == 0
    assert solution.total > solve(paper, 4).total + 1
    model.impossible = Constraint(expr=model.pv[1] >= 1e6)
    with pytest.raises(SolverError):
        solve_model(model)


def test_a_reserve_costs_something_and_both_paths_agree_on_it(paper):
    careful = solve(paper, 2, reserve=0.3)
    assert careful.total > solve(paper, 2).total + 1
    assert solve_model(build_model(paper, paper.day(2), reserve=0.3)).total == pytest.approx(careful.total)


@pytest.mark.parametrize(
    ("changes", "hour", "equation"),
    [
        ({"grid_buy": 499, "grid_sell": 0, "pv": 0, "wind": 0, "chp_power": 20}, 5, 13),
        ({"boiler_heat": 123}, 5, 14),
        ({"chiller_power": 1.5}, 5, 15),
        ({"battery_energy": 333}, 5, 16),
        ({"battery_energy": 721}, 5, 17),
        ({"battery_charge": 401}, 5, 18),
        ({"battery_energy": 441}, 24, 19),
        ({"battery_charge": 1, "battery_discharge": 1}, 5, 22),
        ({"heat_store_energy": 333}, 5, 23),
        ({"heat_store_energy": 59}, 5, 24),
        ({"heat_store_discharge": 301}, 5, 25),
        ({"heat_store_energy": 331}, 24, 26),
        ({"heat_store_charge": 1, "heat_store_discharge": 1}, 5, 29),
        ({"pv": 1}, 1, 30),
        ({"grid_sell": 501}, 5, 31),
        ({"grid_buy": 1, "grid_sell": 1}, 5, 32),
        ({"chp_power": 361}, 12, 33),
        ({"chp_power": 19}, 5, 33),
        ({"chp_power": 20}, 13, 35),
        ({"heat_pump_power": 301}, 5, 36),
        ({"boiler_heat": 201}, 5, 37),
        ({"chp_power": 30, "absorption_heat": 41}, 5, 38),
    ],
)
def test_the_audit_finds_each_broken_equation(paper, changes, hour, equation):
    solution = solve(paper, 1)
    hours = [solution.dispatch(t) for t in range(1, 25)]
    assert not audit(paper, 1, hours).violated()
    hours[hour - 1] |= changes
    assert equation in audit(paper, 1, hours).violated()


def test_every_measured_campus_day_is_feasible(campus):
    assert all(solve(campus, day, loads="actual").feasible for day in campus.days())


def test_threads_may_compile_and_solve_at_once(paper):
    cases = [replace(paper, plant=paper.plant.updated({"grid": {"limit": 501 + n}})) for n in range(16)]
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            together = list(pool.map(lambda case: solve(case, 1).total, cases))
    finally:
        sys.setswitchinterval(usual)
    assert together == [solve(case, 1).total for case in cases]
    assert together == sorted(together, reverse=True)
