"""The oracle on any hub, held to the audit, the plain MILP, enumeration and sums done by hand."""

import warnings
from dataclasses import replace
from itertools import groupby, product

import numpy as np
import pytest
from pyomo.core import Constraint
from scipy.optimize import linprog

from benchmarks.oracle_size import scaled
from ies_gym.data import (
    Case,
    Converter,
    Hub,
    HubState,
    InputError,
    Market,
    Source,
    Store,
    Timeseries,
    load_case,
)
from ies_gym.oracle import SolverError, State, audit, build_model, shortfalls, solve, solve_model
from ies_gym.oracle.search import compiled, milp
from tests.random_cases import random_v1_case
from tests.random_hubs import HUB_FEATURES, random_hub


def small_hub(days=1, shortfall_price=None, columns=None, **parts):
    profiles = Timeseries(
        {name: np.resize(one, 24 * days) for name, one in (columns or {}).items()}, days=days
    )
    return Case(Hub(**parts), profiles, shortfall_price=shortfall_price)


def battery_site(days=1, price=(0.1,) * 12 + (0.3,) * 12, store=None, **market):
    return small_hub(
        days,
        columns={"price": price},
        loads={"power": 100},
        markets={"grid": Market(carrier="power", buy="price", **market)},
        stores={"battery": Store(carrier="power", capacity=200, **store or {})},
    )


def assert_audited(case, solution, **question):
    checked = audit(case, 1, solution.schedule, **question)
    assert tuple(solution.schedule) == case.plant.schedule_names
    assert (checked.direct, checked.penalty) == pytest.approx((solution.direct, solution.penalty), 1e-8, 1e-5)
    assert checked.shortfall_kwh == pytest.approx(solution.shortfall_kwh, abs=1e-5)
    assert set(checked.violated()) == {f"balance of {one.carrier}" for one in solution.shortfalls()}


def state_before(case, solution, step, hours_held):
    hub, last = case.plant, solution.dispatch(step - 1)
    linked = [name for name, unit in hub.converters.items() if unit.links_steps]
    on = {name: last[f"{name}_on"] == 1 for name in linked if f"{name}_on" in last}
    energy = {name: last[f"{name}_energy"] for name in hub.stores}
    peak = {name: solution.schedule[f"{name}_buy"][: step - 1].max() for name in hub.markets}
    return HubState(
        step, energy, {name: last[name] for name in linked}, on, dict.fromkeys(on, hours_held), peak
    )


def check_all_paths(seed, features=None):
    """A quick schedule of the whole horizon passes the audit. From a late step of it, all paths agree."""
    rng = np.random.default_rng(seed)
    days, minutes = int(rng.choice([1, 1, 2])), int(rng.choice([60, 60, 30]))
    case = random_hub(seed, days, minutes, features, tight=seed % 3 == 0)
    question = {"days": days, "step_minutes": minutes, "steps_after": int(rng.choice([0, 2, 50]))}
    whole = solve(case, 1, prove=False, **question)
    assert_audited(case, whole, **question)

    step = days * 24 * 60 // minutes - int(rng.integers(5, 10))
    start = state_before(case, whole, step, int(rng.choice([0, 0, 2])))
    question["start"] = start._replace(level={}) if rng.random() < 0.2 else start
    exact, quick = solve(case, 1, **question), solve(case, 1, prove=False, **question)
    plain = solve_model(build_model(case, 1, **question))
    assert (exact.total, exact.bound) == pytest.approx((plain.total, plain.total), rel=1e-7, abs=1e-5)
    assert quick.bound - 1e-5 <= exact.total <= quick.total + 1e-5
    for solution in (exact, quick, plain):
        assert_audited(case, solution, **question)


@pytest.mark.parametrize("seed", range(12))
def test_on_random_hubs_the_paths_agree_and_pass_the_audit(seed):
    check_all_paths(seed)


@pytest.mark.parametrize(("seed", "feature"), list(enumerate(HUB_FEATURES, 100)))
def test_the_optimum_passes_the_audit_with_each_key_alone(seed, feature):
    case = random_hub(
        seed, features=[feature, *["committable"] * (feature in ("start_cost", "minimum_times"))]
    )
    assert_audited(case, solve(case, 1))


def cost_of_commitment(units, on, load, price):
    """Units that share a load with a market, from the rules as worded. The first hour is free."""
    hours, fixed, bounds, rows, limits = len(load), 0.0, [], [], []
    each = np.eye(len(units) * hours).reshape(len(units), hours, -1)
    for unit, running, level in zip(units, on, each, strict=True):
        runs = [(state, len(list(some))) for state, some in groupby(running)]
        if any(
            length < (unit.min_up_hours if state else unit.min_down_hours) for state, length in runs[1:-1]
        ):
            return np.inf
        fixed += unit.start_cost * sum(state for state, _ in runs[1:])
        lowest = unit.min_load * unit.capacity
        for t, state in enumerate(running):
            next_to_a_rest = 0 in running[max(t - 1, 0) : t + 2]
            bounds.append(
                (state * lowest, state * (max(lowest, unit.ramp) if next_to_a_rest else unit.capacity))
            )
            if t and state and running[t - 1]:
                rows += [level[t] - level[t - 1], level[t - 1] - level[t]]
                limits += [unit.ramp] * 2
    margin = np.concatenate([unit.cost - price for unit in units])
    best = linprog(margin, [*rows, *each.sum(axis=0)], [*limits, *load], bounds=bounds)
    return best.fun + fixed + price @ load if best.success else np.inf


@pytest.mark.parametrize("price", [(0.5, 0.1, 0.05, 0.6, 0.3), (0.05, 0.4, 0.5, 0.02, 0.45)])
def test_the_optimum_is_the_best_of_every_commitment_of_two_units(price):
    shared = {"outputs": {"power": 1}, "committable": True, "min_load": 0.5}
    units = [
        Converter(capacity=200, cost=0.15, ramp=120, start_cost=4, min_up_hours=2, **shared),
        Converter(capacity=100, cost=0.2, ramp=30, start_cost=1, min_down_hours=2, **shared),
    ]
    load, price = np.array([260.0, 140, 290, 220, 170]), np.array(price)
    case = small_hub(
        columns={"load": np.append(np.zeros(19), load), "price": np.append(np.zeros(19), price)},
        loads={"power": "load"},
        markets={"grid": Market(carrier="power", buy="price")},
        converters=dict(zip("ab", units, strict=True)),
    )
    patterns = list(product((0, 1), repeat=5))
    costs = {on: cost_of_commitment(units, on, load, price) for on in product(patterns, repeat=2)}
    solution = solve(case, 1, start=HubState(20, {}))
    chosen = tuple(tuple(solution.schedule[f"{name}_on"]) for name in "ab")
    assert 0 < np.sum(chosen) < 10
    assert (solution.total, costs[chosen]) == pytest.approx((min(costs.values()),) * 2)


def test_a_demand_charge_is_paid_by_period_and_from_a_state_on_the_rise_alone():
    case = battery_site(3, price=[0.0], store={"power_ratio": 0}, demand_charge=8, billing_days=2)
    assert solve(case, 1, days=3).direct == pytest.approx(100 * (8 + 4))
    assert solve(case, 1, steps_after=12).direct == pytest.approx(100 * 6)
    for step, paid in ((30, 30 * 8 + 100 * 4), (49, 100 * 4)):
        start = HubState(step, {"battery": 100}, peak={"grid": 70})
        solution = solve(case, 1, days=3, start=start)
        assert solution.direct == pytest.approx(paid)
        assert_audited(case, solution, days=3, start=start)


@pytest.mark.parametrize("limit", [None, 1e9])
def test_a_sale_above_the_purchase_price_earns_only_through_the_store(limit):
    case = battery_site(price=[0.1], sell=0.2, limit=limit, store={"power_ratio": 1, "soc_start": 0})
    solution = solve(case, 1, start=HubState(21, {"battery": 0}))
    assert (solution.total, solution.unproven) == pytest.approx((2 * (300 * 0.1 - 100 * 0.2), 0))


def test_slack_sheds_load_at_its_price_but_is_no_source_of_energy():
    case = replace(battery_site(sell=0.05), shortfall_price=0.01)
    solution = solve(case, 1)
    assert solution.schedule["unserved_power"] == pytest.approx(100)
    assert (solution.penalty, shortfalls(case, 1)) == (pytest.approx(24), [])


def test_an_impossible_day_names_any_carrier_and_its_day():
    carrier = "dumped_steam, 8_bar"
    case = small_hub(
        columns={"load": [50] * 6 + [80] + [50] * 17},
        loads={carrier: "load"},
        sources={"well": Source(carrier=carrier, capacity=60)},
    )
    assert solve(case, 1).shortfalls() == shortfalls(case, 1) == [(7, carrier, "unserved", pytest.approx(20))]
    with pytest.raises(SolverError, match=r"day 1 of case 'custom'.*Infeasible"):
        solve(case, 1, strict=True)


def test_a_user_reaches_every_flow_of_the_model_whatever_its_name():
    case = random_hub(3, features=["odd_names", "committable", "min_load"])
    model = build_model(case, 1)
    model.rest = Constraint(model.steps, rule=lambda m, t: m.flow["cost", t] == 0)
    model.supplier_buy[3].fix(0)
    schedule = solve_model(model).schedule
    assert solve(case, 1).schedule["cost"].max() > 1
    assert (schedule["cost"].max(), schedule["cost_on"].max(), schedule["supplier_buy"][2]) == (0, 0, 0)


def test_a_reserve_on_a_hub_costs_something_and_both_paths_agree_on_it():
    case = random_hub(3, features=["ramp", "lossy_stores"], tight=True)
    careful = solve(case, 1, reserve=0.3)
    assert careful.total > solve(case, 1).total + 0.1
    assert solve_model(build_model(case, 1, reserve=0.3)).total == pytest.approx(careful.total)


def test_other_capacities_and_days_share_one_compilation():
    case = random_hub(5, days=2, features=set(HUB_FEATURES) - {"odd_names"})
    solve(case, 1, prove=False)
    before = compiled._compiled.cache_info().misses
    other = case.with_capacities({"unit": 0, "tank_0": 5000, "solar": 1})
    assert_audited(other, solve(other, 1, prove=False))
    solve(case, 2, prove=False)
    assert compiled._compiled.cache_info().misses == before


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_the_optimum_is_in_proportion_at_any_size(seed):
    usual = solve(random_hub(seed), 1).total
    for size in (1e-3, 1e3):
        assert solve(random_hub(seed, size=size), 1).total == pytest.approx(size * usual, rel=1e-8)


@pytest.mark.parametrize(("seed", "tight"), [(1, False), (9, True)])
def test_a_penalty_far_above_the_prices_changes_no_cost(seed, tight):
    case = random_hub(seed, tight=tight, without=["shortfall_price"])
    usual, dear = (solve(replace(case, shortfall_price=price), 1) for price in (1e4, 1e9))
    assert (dear.direct, dear.shortfall_kwh) == pytest.approx((usual.direct, usual.shortfall_kwh), rel=1e-6)


def test_the_market_plant_at_a_thousand_times_its_size_is_solved_from_day_530(campus_folder, monkeypatch):
    monkeypatch.setenv("IES_GYM_DATA", str(campus_folder / "raw"))
    monkeypatch.setenv("IES_GYM_CACHE", "off")
    case = load_case("campus-market")
    usual, large = (solve(scaled(case, size), 530, days=2, loads="actual").total for size in (1, 1000))
    assert large == pytest.approx(1000 * usual, rel=1e-8)


def test_a_search_that_fails_is_tried_again(monkeypatch):
    monkeypatch.setenv("IES_GYM_CACHE", "off")
    case, run, runs = random_hub(6, tight=True), milp.run_search, []
    expected = solve(case, 1).total

    def fails_once(*arguments):
        runs.append(1)
        if len(runs) == 1:
            raise SolverError("HiGHS could not solve the model")
        run(*arguments)

    monkeypatch.setattr(milp, "run_search", fails_once)
    assert solve(case, 1).total == pytest.approx(expected, rel=1e-8)
    assert len(runs) > 1


def test_a_gap_ends_the_proof_early_without_a_warning():
    case = random_hub(6, tight=True)
    with warnings.catch_warnings(action="error"):
        rough = solve(case, 1, gap=0.2)
    assert 0 < rough.unproven <= 0.2 * abs(rough.total)
    assert rough.bound <= solve(case, 1).total <= rough.total + 1e-9


def with_more_load(case, day, column, step, kw):
    columns = {name: values.copy() for name, values in day.held().items()}
    columns[column][step] += kw
    return solve(case, day.with_columns(columns)).total


@pytest.mark.parametrize(
    "make",
    [
        lambda: random_hub(2, step_minutes=30, features=["demand_charge", "lossy_stores", "column_ratio"]),
        lambda: random_hub(7, features=["committable", "min_load", "start_cost", "ramp"], size=1000),
        lambda: random_hub(9, features=["shortfall_price"], tight=True),
        lambda: random_v1_case(1, features=["vent"]),
    ],
    ids=["peak", "commitment", "shortfall", "nine devices"],
)
def test_marginal_prices_are_what_one_more_kwh_costs(make):
    case = make()
    day = case.day(1, step_minutes=30)
    best = solve(case, day, marginal_prices=True)
    for (carrier, column), step in product(case.as_hub().plant.loads.items(), (3, 20, 41)):
        kw = 1e-5 * day[column].max()
        slope = (with_more_load(case, day, column, step, kw) - best.total) / (kw * day.dt)
        assert best.marginal_prices[carrier][step] == pytest.approx(slope, rel=1e-3, abs=1e-5)


def test_a_lone_market_sets_the_marginal_price_even_where_nothing_is_bought():
    columns = {"load": [0, 70], "price": [0.2, -0.1]}
    case = small_hub(
        columns=columns, loads={"gas": "load"}, markets={"m": Market(carrier="gas", buy="price")}
    )
    assert solve(case, 1).marginal_prices is None
    assert solve(case, 1, marginal_prices=True).marginal_prices["gas"] == pytest.approx(case.day(1)["price"])


def test_floors_are_kept_where_they_can_be_and_cost_only_what_that_costs():
    case = battery_site(price=[0.3] * 12 + [0.1] * 12)
    floored = solve(case, 1, floors={"battery": 80})
    assert floored.schedule["battery_energy"].min() == pytest.approx(80)
    assert floored.total == pytest.approx(solve(case, 1).total + 80 * 0.2)
    late = solve(case, 1, floors={"battery": [0] * 23 + [999]})
    assert late.dispatch(24)["battery_energy"] == pytest.approx(200)


def test_floors_never_cause_shortfall():
    case = battery_site(limit=100.5, store={"soc_start": 0})
    case = replace(case, shortfall_price=0.5)
    solution = solve(case, 1, floors={"battery": 200})
    assert solution.feasible
    assert solution.dispatch(24)["battery_energy"] == pytest.approx(24 * 0.5)


@pytest.mark.parametrize(("worth", "kwh"), [(0.35, 200), (0.05, 0), ([(0, 0), (130, 52), (150, 53)], 130)])
def test_a_worth_keeps_the_energy_that_is_worth_more_than_it_costs(worth, kwh):
    case = battery_site()
    solution = solve(case, 1, steps_after=24, worth={"battery": worth})
    assert solution.dispatch(24)["battery_energy"] == pytest.approx(kwh)
    assert_audited(case, solution, steps_after=24)


@pytest.mark.parametrize(
    ("question", "cause"),
    [
        ({"floors": {"batery": 1}}, "did you mean 'battery'"),
        ({"floors": {"battery": [1, 2]}}, "24 numbers"),
        ({"floors": {"battery": np.nan}}, "finite"),
        ({"worth": {"battery": [(0, 0), (1, 1), (2, 5)]}}, "concave"),
        ({"worth": {"battery": [1, 2]}}, "kWh, money"),
        ({"gap": 5}, "gap must be a share"),
        ({"start": State(1, None, 0, 0)}, "must be a HubState"),
        ({"start": HubState(3, {"battery": 300})}, "battery_energy is 300"),
    ],
)
def test_an_impossible_question_about_a_hub_is_refused(question, cause):
    with pytest.raises(InputError, match=cause):
        solve(battery_site(), 1, **question)


@pytest.mark.parametrize("chp", [{}, {"vent": True, "no_load_fuel": 0.2, "min_load": 0.3}])
def test_the_nine_device_plant_as_a_hub_has_the_same_optimum(paper, chp):
    nine = replace(paper, plant=paper.plant.updated({"chp": chp}))
    assert solve(nine.as_hub(), 1).total == pytest.approx(solve(nine, 1).total, rel=1e-9)


@pytest.mark.parametrize(
    ("changes", "step", "rule"),
    [
        ({"solar": 1e4}, 5, "sources.solar: range"),
        ({"solar": 1e4}, 5, "balance of electricity"),
        ({"grid_buy": 1e4}, 5, "markets.grid: buy"),
        ({"supplier_sell": 1}, 5, "markets.supplier: sell"),
        ({"grid_buy": 1, "grid_sell": 1}, 5, "markets.grid: both ways"),
        ({"maker_0": -1}, 5, "converters.maker_0: range"),
        ({"unit": 1, "unit_on": 1}, 5, "converters.unit: range"),
        ({"unit_on": 0.7}, 5, "converters.unit: on or off"),
        ({"tank_0_energy": 1}, 5, "stores.tank_0: energy from step to step"),
        ({"tank_0_energy": -1}, 5, "stores.tank_0: state of charge"),
        ({"tank_0_charge": 1e4}, 5, "stores.tank_0: power"),
        ({"tank_0_charge": 1, "tank_0_discharge": 1}, 5, "stores.tank_0: both ways"),
        ({"tank_0_energy": 1}, 24, "stores.tank_0: closing"),
    ],
)
def test_the_audit_finds_each_broken_rule(changes, step, rule):
    case = random_hub(1, features=["committable", "min_load", "limit", "sale"])
    solution = solve(case, 1, prove=False)
    steps = [solution.dispatch(t) for t in range(1, 25)]
    assert not audit(case, 1, steps).violated()
    steps[step - 1] |= changes
    assert rule in audit(case, 1, steps).violated()


@pytest.mark.parametrize(
    ("levels", "broken"),
    [
        ([0, 0, 100, 150, 150, 100, 0, 0, 0, 0, 100, 140], {}),
        ([0, 0, 0, 100, 100, 100, 100, 100, 0, 0, 0, 0], {"switches on the hour": 1}),
        ([0, 0, 100, 100, 0, 0, 0, 0, 0, 0, 0, 0], {"min_up_hours": 1}),
        ([100, 100, 0, 0, 100, 100, 100, 100, 0, 0, 0, 0], {"min_down_hours": 1}),
        ([0, 0, *[130] * 10], {"ramp after a start": 30}),
        ([*[130] * 10, 0, 0], {"ramp before a stop": 30}),
        ([100] * 6 + [160] * 6, {"ramp": 10}),
    ],
)
def test_the_audit_finds_each_broken_rule_of_a_committable_converter(levels, broken):
    keys = {"committable": True, "min_load": 0.25, "ramp": 100, "min_up_hours": 2, "min_down_hours": 2}
    case = small_hub(
        converters={"unit": Converter(capacity=400, outputs={"power": 1}, **keys)},
        markets={"grid": Market(carrier="power", sell=0.1)},
    )
    steps = [{"unit": kw, "unit_on": kw > 0, "grid_sell": kw, "grid_buy": 0} for kw in levels]
    found = audit(case, 1, steps, step_minutes=30, start=HubState(37, {})).violated()
    assert found == pytest.approx({f"converters.unit: {rule}": size for rule, size in broken.items()})
