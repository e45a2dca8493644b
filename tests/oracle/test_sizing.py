"""The planning MILP on hubs, against the dispatch oracle alone."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from ies_gym.data import Case, Converter, Hub, InputError, Market, Source, Store, Timeseries
from ies_gym.oracle import solve
from ies_gym.oracle.sizing import model as sizing_model
from ies_gym.oracle.sizing import search, size_plant
from ies_gym.oracle.sizing.benders import Master, Subproblems
from ies_gym.oracle.sizing.model import Enforced, SizedModel, linear_pieces, with_soc_start
from tests.random_hubs import HUB_FEATURES, LATER_FEATURES, random_hub

YEAR = {"lifetime": 1}
"""With no interest, a capital cost of 365 is then 1 a day."""


def plannable(seed, days=1, step_minutes=60, features=None, **options):
    """A random hub in which most parts have bounds, and a capital cost near what they can earn."""
    case, rng = random_hub(seed, days, step_minutes, features, **options), np.random.default_rng([seed, 1])
    changes = {"sources": {}, "converters": {}, "stores": {}}
    for section, name, part in case.plant.parts():
        if section != "markets" and (rng.random() < 0.7 or section == "sources"):
            bounds = part.capacity * rng.choice([0, 0.3]), part.capacity * rng.uniform(1, 2.5)
            cost = rng.uniform(50, 400 if section == "stores" else 2000)
            changes[section][name] = {"bounds": bounds, "capital_cost": cost, "lifetime": 15}
            if getattr(part, "initial_level", 0):
                changes[section][name]["bounds"] = max(part.initial_level, 0.9 * part.capacity), part.capacity
            elif getattr(part, "min_load", 0) and not part.derates:
                changes[section][name]["min_level"] = rng.uniform(0.5, 1.5) * part.lowest
    return replace(case, plant=case.plant.updated(changes))


def best_plant(case, **horizon):
    days = [case.day(day, **horizon) for day in case.first_days(horizon.get("days", 1))]
    return size_plant(case, days, [1 / len(case)] * len(days))


def cost_of(case, sizes, **horizon):
    """(2) from `solve`, and whether every balance that must close does."""
    sized = case.with_capacities(sizes)
    days = [solve(sized, day, **horizon) for day in case.first_days(horizon.get("days", 1))]
    served = not any(one.carrier in case.required_carriers for day in days for one in day.shortfalls())
    return sized.plant.investment + sum(day.total for day in days) / len(case), served


def assert_none_is_better(case, best, others, **horizon):
    total, served = cost_of(case, best.capacities, **horizon)
    assert total == pytest.approx(best.total, rel=1e-7)
    for sizes in others:
        other, serves = cost_of(case, best.capacities | sizes, **horizon)
        assert other >= best.bound - 1e-7 * abs(total) or (served and not serves), sizes


def first_cut(model, day, ranges, point):
    """A short day's optimality cut at these capacities, as a function of the capacities in kW."""
    (cut,) = Subproblems(model, [day], ranges).cuts(0, np.append(point / model.kw, -np.inf))
    return lambda sizes: (cut.lower - cut.factors[:-1] @ sizes[cut.columns[:-1]] / model.kw) * model.money


def neighbours(case, sizes):
    for name, (lower, upper) in case.plant.size_bounds().items():
        for share in (-0.3, -0.01, 0.01, 0.3):
            yield {name: float(np.clip(sizes[name] + share * (upper - lower), lower, upper))}


@pytest.mark.parametrize("seed", range(8))
def test_on_random_hubs_the_plan_costs_what_solve_finds_and_no_neighbour_less(seed):
    case = plannable(seed, without=("second_unit", "sale_above_purchase") * (seed % 4 > 0))
    best = best_plant(case)
    assert best.unproven == 0
    bounds = case.plant.size_bounds()
    for name, size in case.plant.sizes().items():
        lower, upper = bounds.get(name, (size, size))
        assert lower <= best.capacities[name] <= upper
    assert_none_is_better(case, best, neighbours(case, best.capacities))


@pytest.mark.parametrize(("seed", "minutes"), [(0, 60), (1, 30), (2, 60), (3, 60)])
def test_at_fixed_capacities_the_sized_model_is_the_dispatch_model(seed, minutes):
    some = ("second_unit", "sale_above_purchase", "negative_prices")
    case = plannable(seed, 1, minutes, HUB_FEATURES, without=some)
    day, rng = case.day(1, step_minutes=minutes), np.random.default_rng(seed)
    model, ranges = SizedModel(case, day), case.plant.size_bounds()
    for name, unit in case.plant.converters.items():
        if name in ranges:
            ranges[name] = tuple(rng.choice(linear_pieces(unit, ranges[name], day.dt)))
    sizes = {name: rng.uniform(*ends) for name, ends in ranges.items()}
    point, cost = np.array([*sizes.values()]) / model.kw, solve(case.with_capacities(sizes), day).total
    exact = model.programme(day, ranges, Enforced(committed=True, one_way=True))
    found = Master(np.array([point, point]), 0 * point, np.ones(1), [exact]).solve(10_000)
    assert found.bound * model.money == pytest.approx(cost, rel=1e-7)
    elsewhere = first_cut(model, day, ranges, model.in_units(ranges).mean(axis=0) * model.kw)
    assert elsewhere(point * model.kw) <= cost + 1e-7 * abs(cost)


@pytest.mark.parametrize("seed", range(3))
def test_cuts_find_the_optimum_of_the_explicit_model(seed, monkeypatch):
    case = plannable(seed, 3, without=("committable", "sale_above_purchase", "negative_prices"))
    explicit = best_plant(case)
    monkeypatch.setattr(search, "MOST_DAYS_EXPLICIT", 0)
    assert best_plant(case).total == pytest.approx(explicit.total, rel=1e-7)


def cyclic(case):
    stores = {name: {"cyclic": True, "soc_end": None} for name in case.plant.stores}
    return replace(case, plant=case.plant.updated({"stores": stores}))


def in_blocks(monkeypatch, steps):
    monkeypatch.setattr(search, "MOST_DAYS_EXPLICIT", 0)
    monkeypatch.setattr(sizing_model, "MOST_STEPS_WHOLE", 0)
    monkeypatch.setattr(sizing_model, "BLOCK_STEPS", steps)


def relaxed_bound(case, day):
    """The bound of the LP relaxation, with every balance closed if that is possible."""
    problem = search.SizingProblem(case, [day], [1.0], cyclic=True)
    for closed in (case.required_carriers, ()):
        node = search.Node(problem, case.plant.size_bounds(), closed, prove=False)
        # Until the oracle first runs a plant, the node has no binaries.
        next(filter(None, node.rounds()), None)
        if np.isfinite(node.bound):
            return bool(closed), node.bound


@pytest.mark.parametrize(("seed", "size", "minutes"), [(0, 1, 60), (1, 1e3, 60), (2, 1e-3, 30)])
def test_blocks_give_the_bound_of_the_whole_horizon(seed, size, minutes, monkeypatch):
    case = cyclic(plannable(seed, 2, minutes, HUB_FEATURES + LATER_FEATURES * seed, size=size))
    day = case.day(1, days=2, step_minutes=minutes)
    whole = relaxed_bound(case, day)
    in_blocks(monkeypatch, 11)
    assert relaxed_bound(case, day) == pytest.approx(whole, rel=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_the_later_keys_reach_the_plan(seed):
    case = plannable(seed, without=("second_unit", "sale_above_purchase"), later_keys=True)
    best = best_plant(case)
    assert best.unproven == 0
    assert_none_is_better(case, best, neighbours(case, best.capacities))


def test_episodes_that_calendar_months_cut_differently_are_sized_together():
    # The second episode spans two months. A kW of peak costs 2 / 31 in the first, and 1 / 31 + 1 / 28 in it.
    grid = Market(carrier="power", buy=0, demand_charge=1, billing_days="month")
    well = Source(carrier="power", capacity=0, bounds=(0, 4), capital_cost=3.65, **YEAR)
    hub = Hub(loads={"power": 10}, markets={"grid": grid}, sources={"well": well}, discount_rate=0)
    dates = [str(np.datetime64("2025-01-29") + day) for day in range(4)]
    best = best_plant(Case(hub, Timeseries({}, dates, 4)), days=2)
    assert (best.total, best.unproven) == (pytest.approx(0.04 + 6 * (3 / 31 + 1 / 28) / 4), 0)


def test_a_long_horizon_serves_its_one_peak_though_shedding_it_would_be_cheaper():
    load = np.full(20 * 24, 10.0)
    load[300] = 50
    hub = Hub(
        loads={"power": "load"},
        sources={
            "diesel": Source(carrier="power", capacity=0, cost=0.1, bounds=(0, 99), capital_cost=365, **YEAR)
        },
        discount_rate=0,
    )
    case = Case(hub, Timeseries({"load": load}))
    best = best_plant(case, days=20)
    assert (best.capacities, best.unproven) == ({"diesel": pytest.approx(50)}, 0)
    priced = best_plant(replace(case, shortfall_price=case.penalty_price), days=20)
    assert priced.capacities == {"diesel": pytest.approx(10)}


def seasons(**store):
    """A load of 10 kW for 20 days, and sun on days 6 to 15 alone."""
    sized = {"capacity": 0, "bounds": (0, 1e4), **YEAR}
    hub = Hub(
        loads={"power": 10},
        sources={"pv": Source(carrier="power", available="sun", capital_cost=365, **sized)},
        stores={"pit": Store(carrier="power", cyclic=True, **sized | {"capital_cost": 3.65} | store)},
        discount_rate=0,
    )
    return Case(hub, Timeseries({"sun": np.repeat([0.0, 1, 1, 0], 5 * 24)}))


@pytest.mark.parametrize(
    ("store", "kwh", "soc"),
    [
        ({}, 2400, 0.5),
        ({"soc_min": 0.2, "exact_end": True}, 3000, 0.6),
        ({"bounds": None, "capacity": 2400}, 2400, 0.5),
    ],
)
def test_a_cyclic_store_opens_with_what_the_first_dark_days_need(store, kwh, soc):
    case = seasons(soc_start=0.9, **store)
    best = size_plant(case, [case.day(1, days=20)], [1 / 20], cyclic=True)
    assert best.capacities == pytest.approx({"pv": 20, "pit": kwh})
    assert (best.soc_start, best.unproven) == ({"pit": pytest.approx(soc)}, 0)
    assert best_plant(case, days=20).total > best.total + 1


@pytest.mark.parametrize("seed", range(3))
def test_no_other_soc_start_is_better_on_several_days(seed):
    without = ("committable", "sale_above_purchase", "negative_prices")
    case = cyclic(plannable(seed, 2, features=HUB_FEATURES, without=without))
    best = size_plant(case, [case.day(1), case.day(2)], [0.5, 0.5], cyclic=True)
    assert cost_of(with_soc_start(case, best.soc_start), best.capacities)[0] == pytest.approx(best.total)
    for name, ends in sizing_model.cyclic_ranges(case.plant).items():
        for soc in np.linspace(*ends, 4):
            other, served = cost_of(with_soc_start(case, best.soc_start | {name: soc}), best.capacities)
            assert other >= best.bound - 1e-7 * abs(other) or not served


@pytest.mark.parametrize("size", [1e-3, 1e3])
@pytest.mark.parametrize("seed", [1, 2])
def test_the_plan_scales_with_the_site(seed, size):
    usual, other = (best_plant(plannable(seed, without=["second_unit"], size=one)) for one in (1, size))
    assert (other.total / size, other.unproven) == (pytest.approx(usual.total, rel=1e-6), 0)
    assert [day.feasible for day in other.days] == [day.feasible for day in usual.days]


def island():
    """Two engines, whose limits bend at four capacities each, and a dear supply beside them."""

    def engine(gas, capital_cost, **keys):
        wiring = {"inputs": {"gas": gas}, "outputs": {"power": 1}, "no_load": {"gas": 0.2}}
        sizing = {"bounds": (0, 120), "capital_cost": capital_cost, **YEAR}
        return Converter(capacity=0, committable=True, start_cost=1, **wiring, **sizing, **keys)

    hub = Hub(
        loads={"power": "demand"},
        markets={"gas": Market(carrier="gas", buy=0.05), "barge": Market(carrier="power", buy=0.6)},
        converters={
            "big": engine(2, 300, min_level=30, min_load=0.6, ramp=40),
            "small": engine(3, 100, min_level=12, min_load=0.3, ramp=15),
        },
        discount_rate=0,
    )
    return Case(hub, Timeseries({"demand": np.repeat([9, 25, 110, 70, 100, 20], 4)}))


def test_two_committable_units_beat_a_grid_of_capacities(monkeypatch):
    case = island()
    best = best_plant(case)
    assert best.unproven == 0
    assert min(best.capacities.values()) > 0
    grid = product(np.linspace(0, 120, 7), [0, 9, 15, 25, 40, 60])
    assert_none_is_better(case, best, ({"big": big, "small": small} for big, small in grid))
    monkeypatch.setattr(search, "MOST_RANGES", 0)
    unsplit = best_plant(case)
    assert unsplit.unproven > 0
    assert unsplit.bound <= best.total <= unsplit.total + 1e-9


def test_a_hub_without_columns_is_sized_to_its_load():
    boiler = {"inputs": {"gas": 1.25}, "outputs": {"heat": 1}}
    hub = Hub(
        loads={"heat": 80},
        markets={"gas": Market(carrier="gas", buy=0.04)},
        converters={
            "old": Converter(capacity=30, capital_cost=730, **YEAR, **boiler),
            "new": Converter(capacity=0, bounds=(0, 1e7), capital_cost=365, **YEAR, **boiler),
        },
        discount_rate=0,
    )
    best = best_plant(Case(hub, Timeseries({})))
    assert (best.capacities, best.total) == ({"old": 30, "new": 50}, pytest.approx(60 + 50 + 24 * 4))
    assert best.unproven == 0


def test_only_a_carrier_with_its_own_price_is_shed():
    def maker(carrier):
        return Source(carrier=carrier, capacity=0, bounds=(0, 100), capital_cost=365 * 50, **YEAR)

    hub = Hub(loads={"a": 10, "b": 20}, sources={"A": maker("a"), "B": maker("b")}, discount_rate=0)
    for price, sizes in ((None, [10, 20]), ({"a": 2}, [0, 20]), ({"a": 3}, [10, 20]), (2, [0, 0])):
        assert [*best_plant(Case(hub, Timeseries({}), shortfall_price=price)).capacities.values()] == sizes


def test_a_demand_charge_is_paid_on_the_peak_of_each_episode():
    # One hour in two days is 40 kW above the rest. A day's charge is 1 per kW of its episode's peak.
    load = np.full(48, 10.0)
    load[5] = 50
    hub = Hub(
        loads={"power": "load"},
        markets={"grid": Market(carrier="power", buy=0.1, demand_charge=2, billing_days=2)},
        sources={
            "peaker": Source(
                carrier="power", capacity=0, cost=0.5, bounds=(0, 100), capital_cost=365 * 0.6, **YEAR
            )
        },
        discount_rate=0,
    )
    case = Case(hub, Timeseries({"load": load}))
    assert best_plant(case).capacities == {"peaker": 0}
    assert best_plant(case, days=2).capacities == {"peaker": 40}


def test_a_store_that_cannot_close_is_refused_though_the_case_has_none_of_it():
    slow = {"soc_start": 0, "soc_end": 1, "power_ratio": 0.03, "bounds": (0, 9), "capital_cost": 1, **YEAR}
    hub = Hub(
        loads={"heat": 5},
        markets={"pipe": Market(carrier="heat", buy=1)},
        stores={"pit": Store(carrier="heat", capacity=0, **slow)},
    )
    with pytest.raises(InputError, match=r"stores\.pit: cannot close"):
        best_plant(Case(hub, Timeseries({}, days=3)))
