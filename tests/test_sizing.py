"""The planning MILP (39), and representative days."""

from dataclasses import replace

import numpy as np
import pytest

from ies_gym.data import DEVICES, InputError, Profiles, load_case
from ies_gym.data.representative import day_weights, representative_days
from ies_gym.oracle import sizing, solve
from ies_gym.oracle.cuts import RelaxedDays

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


def test_cuts_find_the_optimum_of_the_stated_model(paper, monkeypatch):
    case, weights = bounded(paper, WIDE), [0.6, 1e-4, 0.3, 0.1]
    stated = outcome(case, optimum(case, weights), weights)
    monkeypatch.setattr(sizing, "MOST_DAYS_STATED", 0)
    assert outcome(case, optimum(case, weights), weights) == pytest.approx(stated, rel=1e-7, abs=1e-5)


def test_a_cut_touches_the_days_cost_and_stays_below_it(paper):
    rng, day, bounds = np.random.default_rng(0), paper.day(2), paper.plant.bounds
    here, *others = rng.uniform(bounds.lower.vector(), bounds.upper.vector(), (12, len(DEVICES)))

    def cost(sizes):
        return solve(paper.with_capacities(dict(zip(DEVICES, sizes, strict=True))), day).total

    height, slopes = RelaxedDays(paper, flat_out=False).tangent(day, here)
    assert height == pytest.approx(cost(here))
    assert all(height + slopes @ (other - here) <= cost(other) + 1e-6 for other in others)
    assert slopes[1] == pytest.approx(cost(here + np.eye(9)[1]) - height, rel=0.01)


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
    # A kWh of it then earns 9 CNY in place of 7, and costs 8.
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
        case, plant=case.plant.updated({"battery": {"efficiency": 0.8}, "capital_cost": {"battery": 19_600}})
    )
    exact = assert_no_neighbour_is_better(case, [1], served=True)
    monkeypatch.setattr(sizing, "MOST_DAYS_WITH_BINARIES", 0)
    with pytest.warns(RuntimeWarning, match="unproven"):
        relaxed = optimum(case, [1])
    assert outcome(case, relaxed, [1])[0] > outcome(case, exact, [1])[0] + 1


def test_representative_days_keep_the_peaks_the_weight_and_the_split():
    case = load_case("synthetic")
    train = case.days("train")
    days = representative_days(case, 8, loads="actual", split="train", keep=[train[40]])
    assert set(days) <= set(train)
    assert 8 < len(days) <= 13
    assert sum(days.values()) == pytest.approx(1)
    assert days[train[40]] == pytest.approx(1 / len(train))
    year, few = (case.profiles.actual[np.array([*numbers]) - 1] for numbers in (train, days))
    assert few.max(axis=(0, 1))[:3] == pytest.approx(year.max(axis=(0, 1))[:3])
    assert [*days.values()] @ few.mean(axis=1) == pytest.approx(year.mean(axis=(0, 1)), rel=0.1)


def test_representative_days_carry_the_cases_weights(paper):
    twice = paper.profiles.select([1, 1, 1, 2, 2, 4, 4])
    case = replace(paper, profiles=twice, day_weights=(1, 2, 0, 4, 8, 16, 32))
    assert 3 not in day_weights(case)
    days = representative_days(case, 3)
    assert [days.get(a, 0) + days.get(b, 0) for a, b in ((1, 2), (4, 5), (6, 7))] == pytest.approx(
        [3, 12, 48]
    )
    assert representative_days(paper, 9) == {1: 1, 2: 1, 3: 1, 4: 1}
    with pytest.raises(InputError, match="representative days must be a whole number"):
        representative_days(paper, 0)


def test_the_representative_days_are_those_of_release_0_1():
    def counts(days, among):
        return {day: round(weight * among) for day, weight in days.items()}

    year = load_case("synthetic")
    assert counts(representative_days(year, 12), 364) == {
        **{5: 24, 15: 1, 23: 1, 26: 15, 33: 1, 116: 38, 124: 18, 149: 18},
        **{155: 30, 166: 43, 169: 28, 206: 1, 275: 26, 289: 50, 336: 31, 356: 39},
    }
    few = representative_days(year, 4, loads="actual", split="train")
    assert counts(few, 252) == {8: 1, 10: 1, 11: 1, 39: 76, 89: 74, 187: 58, 191: 1, 258: 40}


def test_representative_weeks_are_whole_episodes_of_the_split():
    year = load_case("synthetic")
    weeks = representative_days(year, 3, split="train", days=7)
    assert set(weeks) < set(year.first_days(7, "train"))
    assert 3 <= len(weeks) <= 7
    assert [36 * weight for weight in weeks.values()] == pytest.approx(
        [round(36 * w) for w in weeks.values()]
    )
    assert sum(weeks.values()) == pytest.approx(1)
