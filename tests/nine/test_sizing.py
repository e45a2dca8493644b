"""The planning MILP (39) on the nine-device plant."""

from dataclasses import replace

import numpy as np
import pytest

from ies_gym.data import DEVICES, Profiles, load_case
from ies_gym.oracle import sizing, solve
from ies_gym.oracle.sizing import search
from ies_gym.oracle.sizing.model import SizedModel, linear_pieces
from tests.oracle.test_sizing import first_cut
from tests.random_cases import V1_FEATURES, random_v1_case

WIDE = {"battery": (0, 2000), "chp": (0, 2000), "boiler": (0, 500), "heat_pump": (0, 600)}
WIDE |= {"heat_store": (0, 1500), "absorption_chiller": (0, 700), "electric_chiller": (0, 400)}


def bounded(case, bounds, **changes):
    return replace(case, plant=case.plant.updated({"bounds": bounds}), **changes)


def optimum(case, weights):
    return sizing.optimal_capacities(case, [case.day(day) for day in case.days()], weights)


def outcome(case, sizes, weights):
    """The objective (2) and the shortfall, from the dispatch oracle alone."""
    sized = case.with_capacities(sizes)
    days = [solve(sized, day) for day in case.days()]
    total = sized.plant.investment + np.dot(weights, [day.total for day in days])
    return total, sum(day.shortfall_kwh for day in days)


def assert_no_neighbour_is_better(case, weights, served):
    sizes = optimum(case, weights)
    total, shortfall = outcome(case, sizes, weights)
    assert (shortfall < 1e-5) == served
    for device in DEVICES:
        for step in (-60, -1, 1, 60):
            size = float(np.clip(sizes[device] + step, *getattr(case.plant.bounds, device)))
            other, short = outcome(case, sizes.updated({device: size}), weights)
            assert other >= total - 1e-7 * abs(total) or (served and short > 1e-6), (device, step)
    return sizes


def test_the_optimum_follows_the_weights(paper):
    case = bounded(paper, WIDE)
    summer = assert_no_neighbour_is_better(case, [0.01, 0.97, 0.01, 0.01], served=True)
    assert optimum(case, [1, 1, 1, 1]).chp > summer.chp + 100


def test_cuts_find_the_optimum_of_the_explicit_model(paper, monkeypatch):
    case, weights = bounded(paper, WIDE), [0.6, 1e-4, 0.3, 0.1]
    explicit = outcome(case, optimum(case, weights), weights)
    monkeypatch.setattr(search, "MOST_DAYS_EXPLICIT", 0)
    assert outcome(case, optimum(case, weights), weights) == pytest.approx(explicit, rel=1e-7, abs=1e-5)


def test_a_cut_touches_the_days_cost_and_stays_below_it(paper):
    rng, day, bounds = np.random.default_rng(0), paper.day(2), paper.plant.bounds
    here, *others = rng.uniform(bounds.lower.vector(), bounds.upper.vector(), (12, len(DEVICES)))

    def cost(sizes):
        return solve(paper.with_capacities(dict(zip(DEVICES, sizes, strict=True))), day).total

    plane = first_cut(SizedModel(paper, day), day, dict(bounds), here)
    assert plane(here) == pytest.approx(cost(here))
    assert all(plane(other) <= cost(other) + 1e-6 for other in others)
    beside = here + np.eye(9)[1]
    assert plane(beside) - plane(here) == pytest.approx(cost(beside) - cost(here), rel=0.01)


def test_a_rare_day_is_served_unless_shortfall_has_a_price(paper):
    weights = [1, 1e-5, 1e-5, 1e-5]
    case = bounded(paper, WIDE)
    assert outcome(case, optimum(case, weights), weights)[1] < 1e-5
    assert_no_neighbour_is_better(replace(case, shortfall_price=50), weights, served=False)


def test_loads_that_no_plant_can_serve_still_get_a_plan(paper):
    heavy = Profiles(paper.profiles.forecast[3:] * [3, 1, 1, 1, 1], paper.profiles.prices[3:])
    assert_no_neighbour_is_better(replace(paper, profiles=heavy, day_weights=None), [1], served=False)


def test_a_site_without_heat_gets_no_turbine(paper):
    electric = Profiles(paper.profiles.forecast[:1] * [1, 0, 0, 1, 1], paper.profiles.prices[:1])
    case = bounded(paper, {"chp": (0, 1200), "heat_store": (0, 0)}, profiles=electric, day_weights=None)
    assert optimum(case, [1]).chp == 0


def test_the_binaries_decide_where_wasting_energy_pays(paper, monkeypatch):
    # At a negative price a relaxed battery burns energy.
    # Only then does it earn its cost.
    prices = paper.profiles.prices[:1].copy()
    prices[..., 0] = -1.05
    prices[:, :3, 0] = -12
    case = bounded(
        paper,
        {"battery": (0, 300), "heat_store": (0, 0)},
        profiles=Profiles(paper.profiles.forecast[:1] * [0.3, 0.3, 0.3, 1, 1], prices),
        day_weights=None,
    )
    case = replace(
        case, plant=case.plant.updated({"battery": {"efficiency": 0.8}, "capital_cost": {"battery": 17_400}})
    )
    exact = assert_no_neighbour_is_better(case, [1], served=True)
    monkeypatch.setattr(search, "MOST_DAYS_WITH_BINARIES", 0)
    with pytest.warns(RuntimeWarning, match="unproven"):
        relaxed = optimum(case, [1])
    assert outcome(case, relaxed, [1])[0] > outcome(case, exact, [1])[0] + 1


@pytest.mark.parametrize(("seed", "days", "step_minutes"), [(4, 1, 15), (1, 1, 30), (2, 2, 60), (3, 1, 60)])
def test_within_each_turbine_range_a_cut_stays_below_the_days_cost(seed, days, step_minutes):
    case = random_v1_case(seed, days, step_minutes, features=V1_FEATURES)
    day, sizes = case.day(1, days=days, step_minutes=step_minutes), case.plant.capacities
    wide = bounded(case, {device: (0.5 * size, 2 * size) for device, size in sizes} | {"chp": (0, 3000)})
    model = SizedModel(wide, day)
    ranges = linear_pieces(model.hub.converters["chp"], (0, 3000), day.dt)
    assert len(ranges) > 1
    for lower, upper in ranges:
        sized = wide.with_capacities({"chp": 0.7 * lower + 0.3 * upper})
        point = np.array(sized.plant.capacities.vector())
        plane = first_cut(model, day, wide.plant.size_bounds() | {"chp": (lower, upper)}, point)
        cost = solve(sized, day, prove=False).total
        assert plane(point) <= cost + 1e-7 * abs(cost)


def test_a_committable_turbine_is_sized_exactly(paper):
    chp = {
        "committable": True,
        "min_load": 0.5,
        "no_load_fuel": 0.2,
        "start_cost": 60,
        "ramp": 100,
        "vent": True,
    }
    case = replace(paper, profiles=paper.profiles.select([4]), day_weights=None)
    case = load_case(case, chp=chp, grid={"limit": 900}, bounds=WIDE)
    best = sizing.size_plant(case, [case.day(1)], [1])
    planned = case.with_capacities(best.capacities)
    assert best.unproven == 0
    assert 0 < solve(planned, 1).schedule["chp_on"].mean() < 1
    assert outcome(case, best.capacities, [1]) == pytest.approx((best.total, 0), abs=1e-4)
    for size in np.linspace(0, 2000, 11):
        assert outcome(case, best.capacities.updated({"chp": size}), [1])[0] > best.total - 1e-4
    relaxed = sizing.size_plant(case, [case.day(1)], [1], prove=False)
    assert relaxed.bound < best.total - 1e-3
    assert relaxed.total > best.total - 1e-4


def test_a_summer_without_heat_has_a_close_bound_without_binaries(paper, monkeypatch):
    monkeypatch.setattr(search, "MOST_DAYS_WITH_BINARIES", 0)
    summer = Profiles(paper.profiles.forecast[1:2] * [0.3, 0.005, 0.01, 0, 0], paper.profiles.prices[1:2])
    case = replace(paper, profiles=summer, day_weights=None)
    best = sizing.size_plant(case, [case.day(1)], [1])
    assert best.days[0].shortfall_kwh > 1
    assert 0.99 * best.total < best.bound <= best.total


@pytest.mark.parametrize("explicit", [0, 16])
def test_a_sale_price_above_the_purchase_price_leaves_a_close_bound_and_the_optimum(
    paper, monkeypatch, explicit
):
    monkeypatch.setattr(search, "MOST_DAYS_EXPLICIT", explicit)
    columns = paper.profiles.select([2]).columns()
    columns["sale_price"] = columns["electricity_price"] + np.where(np.arange(24) % 6, -0.2, 0.1)
    case = load_case(replace(paper, profiles=Profiles.of(columns), day_weights=None), grid={"limit": 1e5})
    relaxed, exact = (sizing.size_plant(case, [case.day(1)], [1], prove=prove) for prove in (False, True))
    assert 0.98 * exact.total < relaxed.bound < exact.bound == pytest.approx(exact.total)
    assert_no_neighbour_is_better(case, [1], served=True)
