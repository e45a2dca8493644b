"""The oracle and the audit on the paper's model, and on what IESDispatch-v1 adds."""

import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from itertools import groupby, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.core import Constraint
from scipy.optimize import linprog

from ies_gym.data import Case, Day, InputError, Plant, Profiles
from ies_gym.nine.audit import BALANCES, shortfall_cause
from ies_gym.oracle import SolverError, State, StepState, audit, build_model, shortfalls, solve, solve_model
from ies_gym.oracle import solver as fast
from tests.random_cases import QUICK_SEEDS, V1_FEATURES, flat_case, random_case, random_v1_case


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


def with_plant(case, **changes):
    return replace(case, plant=case.plant.updated(changes))


def with_columns(case, **columns):
    given = {name: np.full((1, 24), values, dtype=float) for name, values in columns.items()}
    return replace(case, profiles=Profiles.of(case.profiles.columns() | given))


def state_before(solution, step, hours_held=0):
    last = solution.dispatch(step - 1)
    energies = last["battery_energy"], last["heat_store_energy"]
    return StepState(step, last["chp_power"], *energies, last.get("chp_on", 1) == 1, hours_held)


def assert_audited(case, solution, **question):
    checked = audit(case, 1, solution.schedule, **question)
    assert checked.total == pytest.approx(solution.total, rel=1e-8, abs=1e-4)
    assert checked.shortfall_kwh == pytest.approx(solution.shortfall_kwh, abs=1e-4)
    assert set(checked.violated()) <= (set() if solution.feasible else set(BALANCES))


def check_all_paths(seed, features=None):
    """A quick schedule of the whole horizon passes the audit. From a late step of it, all paths agree."""
    rng = np.random.default_rng(seed)
    days, minutes = int(rng.choice([1, 1, 2])), int(rng.choice([60, 60, 30, 15]))
    case = random_v1_case(seed, days, minutes, features)
    case = replace(case, shortfall_price=rng.choice([None, None, 1.5]))
    question = {"days": days, "step_minutes": minutes, "steps_after": int(rng.choice([0, 2, 50]))}
    question["loads"] = "actual"
    whole = solve(case, 1, prove=False, **question)
    assert_audited(case, whole, **question)

    step = days * 24 * 60 // minutes - int(rng.integers(6, 14))
    start = state_before(whole, step, int(rng.choice([0, 0, 2])))
    question["start"] = start._replace(chp_power=None) if rng.random() < 0.2 else start
    exact, quick = solve(case, 1, **question), solve(case, 1, prove=False, **question)
    plain = solve_model(build_model(case, 1, **question))
    if exact.price_factor > 1:  # it serves load that the plain model sheds at the default price
        assert exact.shortfall_kwh < plain.shortfall_kwh
        exact = solve(case, 1, serve_first=False, **question)
    assert (exact.total, exact.bound) == pytest.approx((plain.total, plain.total), rel=1e-8, abs=1e-5)
    rounding = 1e-8 * abs(plain.total) + 1e-5
    assert quick.bound - rounding <= plain.total <= quick.total + rounding
    for solution in (exact, quick, plain):
        assert_audited(case, solution, **question)


@pytest.mark.parametrize("seed", range(16))
def test_on_random_plants_the_paths_agree_and_pass_the_audit(seed):
    check_all_paths(seed)


@pytest.mark.parametrize(("seed", "feature"), list(enumerate(V1_FEATURES[:-1], 100)))
def test_and_with_each_key_alone(seed, feature):
    needs_stops = feature in ("start_cost", "min_up_hours", "min_down_hours")
    check_all_paths(seed, [feature, *["committable"] * needs_stops])


@pytest.mark.parametrize("seed", [0, 1, 2, 19])
def test_keys_and_columns_that_change_nothing_give_v0s_optimum(seed):
    case = random_case(seed)
    spelt_out = with_columns(
        with_plant(case, chp={"start_cost": 9, "min_up_hours": 5}),
        sale_price=case.day(1)["electricity_price"],
        grid_emission_penalty=case.plant.emission_penalty.grid,
    )
    solution = solve(spelt_out, 1)
    assert solution.total == pytest.approx(solve(case, 1).total, rel=1e-8)
    assert (solution.schedule["chp_on"] == 1).all()


def test_finer_steps_of_constant_data_cost_the_same():
    case = flat_case(100, 400, 50, only={"chp": 500, "electric_chiller": 50})
    assert solve(case, 1, step_minutes=15).total == pytest.approx(solve(case, 1).total)


def cost_of_commitment(case, on, prices, per_hour, before):
    """The least cost of a turbine that sells all its power and vents its heat, from the rules as worded."""
    chp, top, dt = case.plant.chp, case.plant.capacities.chp, 1 / per_hour
    history = on if before is None else (before > 0, *on)
    runs = [(state, len(list(hours))) for state, hours in groupby(history)]
    if any(hours < (chp.min_up_hours if state else chp.min_down_hours) for state, hours in runs[1:-1]):
        return np.inf
    running, lowest = np.repeat(on, per_hour), chp.min_load * top
    bounds = [[lowest, top] if state else [0, 0] for state in running]
    if before is not None:
        running, bounds = np.append(before > 0, running), [[before, before], *bounds]
    rows, each = [np.zeros(len(running))], np.eye(len(running))
    for t in range(1, len(running)):
        if running[t] and running[t - 1]:
            rows += [each[t] - each[t - 1], each[t - 1] - each[t]]
        elif running[t] or running[t - 1]:
            limits = bounds[t if running[t] else t - 1]
            limits[1] = min(limits[1], max(lowest, chp.ramp * dt))
    fuel = 3.0 / 9.78 / chp.electric_efficiency
    margin = dt * np.repeat(
        (1 - chp.no_load_fuel) * fuel + 0.007 + 0.7 + 0.3 * 4 / 3 - 1.05 - prices, per_hour
    )
    costs = margin if before is None else np.append(0, margin)
    best = linprog(costs, rows, np.full(len(rows), chp.ramp * dt), bounds=bounds)
    fixed = sum(on) * chp.no_load_fuel * top * fuel + chp.start_cost * sum(state for state, _ in runs[1:])
    return best.fun + fixed if best.success else np.inf


@pytest.mark.parametrize(
    ("per_hour", "before", "up", "down", "ramp"),
    [(1, None, 1, 1, 150), (1, 0, 3, 2, 200), (2, 380, 2, 3, 240), (4, 100, 1, 2, 600), (1, 400, 2, 1, 90)],
)
def test_the_optimum_is_the_best_of_every_commitment(per_hour, before, up, down, ramp):
    turbine = {"committable": True, "vent": True, "min_load": 0.25, "no_load_fuel": 0.3, "start_cost": 20}
    turbine |= {"min_up_hours": up, "min_down_hours": down, "ramp": ramp}
    prices = np.array([2.5, -1.0, 0.2, -2.0, 3.0, 0.9, -3.0, 2.6])
    case = with_plant(flat_case(0, 0, 0, only={"chp": 400}), chp=turbine)
    case = with_columns(case, electricity_price=np.tile(prices, 3))
    start = StepState(16 * per_hour + 1, before, 0, 0, chp_on=before != 0)
    costs = {on: cost_of_commitment(case, on, prices, per_hour, before) for on in product((0, 1), repeat=8)}
    best = min(costs, key=costs.get)
    solution = solve(case, 1, start=start, step_minutes=60 // per_hour)
    assert 0 < sum(best) < 8
    assert solution.total == pytest.approx(costs[best])
    assert tuple(solution.schedule["chp_on"][::per_hour]) == best


def test_a_state_in_mid_hour_keeps_the_turbine_as_it_is_for_the_hours_that_it_owes():
    case = with_plant(
        flat_case(100, 0, 0, price=0, only={"chp": 400}), chp={"committable": True, "vent": True}
    )
    for step, held, steps_on in ((5, 0, 0), (6, 0, 3), (5, 2, 8), (6, 2, 11)):
        solution = solve(case, 1, step_minutes=15, start=StepState(step, 20, 0, 0, True, held))
        assert solution.schedule["chp_on"].sum() == steps_on


def test_a_standing_loss_is_made_up_in_the_last_step():
    case = with_plant(flat_case(0, 0, 0, only={"battery": 100}), battery={"standing_loss": 0.01})
    case = with_columns(case, sale_price=0, grid_emission_penalty=0)  # or it would sell before it leaks
    lost = 55 * (1 - 0.99**24)
    assert solve(case, 1).total == pytest.approx(lost / 0.96 * (0.5 + 0.0018))


def test_a_sale_price_above_the_purchase_price_is_no_free_money():
    case = with_columns(flat_case(100, 0, 0, only={}), sale_price=2, grid_emission_penalty=0.25)
    solution = solve(case, 1)
    assert (solution.direct, solution.emission) == pytest.approx((1200, 600))


def test_stores_close_only_where_the_episode_ends():
    case = flat_case(100, 0, 0, only={"battery": 100})
    ends = [solve(case, 1, step_minutes=15, steps_after=after).dispatch(96) for after in (0, 1, 96)]
    assert [end["battery_energy"] for end in ends] == pytest.approx([55, 55 - 0.96 * 50 / 4, 10])


def test_a_low_shortfall_price_sheds_load_but_is_no_source_of_energy(paper):
    case = replace(paper, shortfall_price=1.5)
    solution = solve(case, 1)
    assert solution.shortfall_kwh > 1000
    assert (solution.schedule["unserved_electricity"] <= case.day(1)["electricity_kw"] + 1e-6).all()
    assert_audited(case, solution)
    assert shortfalls(case, 1) == []


def test_the_audit_prices_what_is_missing_beyond_the_load():
    case = replace(flat_case(100, 0, 0, only={}), shortfall_price=1.0)
    schedule = {**solve(case, 1).schedule, "grid_buy": np.zeros(24), "grid_sell": np.full(24, 30.0)}
    assert audit(case, 1, schedule).penalty == pytest.approx(24 * (100 + 30 * case.excess_price))


@pytest.mark.parametrize(
    ("power", "start", "changes", "broken"),
    [
        ([0, 0, 100, 150, 150, 100, 0, 0, 0, 0, 100, 140], {}, {}, {}),
        ([0, 0, 0, 100, 100, 100, 100, 100, 0, 0, 0, 0], {}, {}, {"on_the_hour": 1}),
        ([0, 0, 100, 100, 0, 0, 0, 0, 0, 0, 0, 0], {}, {}, {"min_up_hours": 1}),
        ([100, 100, 0, 0, 100, 100, 100, 100, 0, 0, 0, 0], {}, {}, {"min_down_hours": 1}),
        ([0, 0, *[100] * 10], {"chp_power": 0, "chp_on": False, "hours_held": 3}, {}, {"min_down_hours": 2}),
        ([0, 0, *[130] * 10], {}, {}, {"start_ramp": 30}),
        ([*[130] * 10, 0, 0], {}, {}, {"stop_ramp": 30}),
        ([0] * 12, {"chp_power": 110}, {}, {"stop_ramp": 10}),
        ([100] * 6 + [160] * 6, {}, {}, {35: 10}),
        ([90] * 12, {}, {}, {33: 10}),
        ([100] * 12, {}, {"chp_on": 0}, {33: 100}),
        ([100] * 12, {}, {"chp_on": 0.8}, {"chp_on": 0.2}),
        ([150] * 12, {}, {"vented_heat": 205}, {38: 5, 14: 5}),
        ([0] * 12, {}, {"vented_heat": -5}, {"vent": 5, 14: 5}),
    ],
)
def test_the_audit_finds_each_broken_rule_of_commitment(power, start, changes, broken):
    turbine = {"committable": True, "vent": True, "min_load": 0.25, "ramp": 100}
    turbine |= {"min_up_hours": 2, "min_down_hours": 2}
    case = with_plant(flat_case(0, 0, 0, only={"chp": 400}), chp=turbine)
    question = {"step_minutes": 30, "start": StepState(37, None, 0, 0)._replace(**start)}
    steps = [
        dict.fromkeys(solve(case, 1).schedule, 0)
        | {"chp_power": kw, "grid_sell": kw, "chp_on": kw > 0, "vented_heat": kw * 4 / 3}
        | changes
        for kw in power
    ]
    assert audit(case, 1, steps, **question).violated() == pytest.approx(broken)


def test_the_audit_finds_what_the_plant_cannot_do(paper):
    schedule = solve(paper, 1).schedule
    assert "vent" in audit(paper, 1, {**schedule, "vented_heat": np.ones(24)}).violated()
    assert audit(paper, 1, {**schedule, "chp_on": np.zeros(24)}).violated() == {"chp_on": 1}
    for store, equation in (("battery", 16), ("heat_store", 23)):
        leaky = with_plant(paper, **{store: {"standing_loss": 0.01}})
        assert set(audit(leaky, 1, schedule).violated()) == {equation}
    early = solve(paper, 1, step_minutes=15, steps_after=8).schedule
    assert 19 in audit(paper, 1, early, step_minutes=15, steps_after=1).violated()
    with pytest.raises(InputError, match="no 'chp_on'"):
        audit(with_plant(paper, chp={"committable": True}), 1, schedule)


@pytest.mark.parametrize(
    ("question", "cause"),
    [
        ({"start": StepState(25, None, 440, 330)}, "hour must be a whole number from 1 to 24"),
        ({"start": StepState(2, 0, 440, 330, chp_on=False)}, "chp.committable is not set"),
        ({"start": StepState(96, 100, 80, 330), "step_minutes": 15}, "step 96: battery_energy is 80"),
        ({"start": StepState(2, 100, 440, 330, hours_held=-1)}, "hours_held"),
        ({"steps_after": -1}, "steps_after"),
        ({"effort": 0}, "effort must be a number above 0"),
        ({"days": 5}, "end after the last day"),
    ],
)
def test_an_impossible_question_is_refused(paper, question, cause):
    with pytest.raises(InputError, match=cause):
        solve(paper, 1, **question)


def test_a_day_keeps_its_own_step_and_a_state_its_hour(paper):
    day = paper.day(1, step_minutes=30)
    assert solve(paper, day, start=State(24, 100, 440, 330)).first_hour == 47
    with pytest.raises(InputError, match="step_minutes=30"):
        solve(paper, day, step_minutes=15)


def test_a_quarter_hours_shortfall_is_told_in_kwh_with_its_cause():
    case = flat_case(100, 0, 0, only={})
    values = np.tile(case.day(1, step_minutes=15).values, (2, 1))
    values[96 + 6, 0] = 700
    day = Day(values, step_minutes=15)
    assert shortfalls(case, day) == [(26, "electricity", "unserved", pytest.approx(50))]
    assert "700.0 kW from minute 30 is above" in shortfall_cause(
        case.plant, day, 26, "electricity", "unserved"
    )


@pytest.mark.parametrize("seed", range(30, 42))
def test_the_quick_check_agrees_with_the_strict_optimum(seed):
    case, served = random_v1_case(seed), False
    with suppress(SolverError):
        served = solve(case, 1, strict=True).feasible
    assert (shortfalls(case, 1) == []) == served
