"""By default the optimum serves all that can be served, and no policy beats it by shedding."""

import numpy as np
import pytest

from ies_gym.agents import benchmark
from ies_gym.data import Case, Hub, Timeseries
from ies_gym.oracle import SolverError, audit, shortfalls, solve
from ies_gym.planning import GaPsoSettings, plan

SIZED = {"capital_cost": 10, "lifetime": 20}
GAS = {"carrier": "gas", "buy": 0.05}


def case_of(parts, settings=(), **columns):
    return Case(Hub.checked(parts), Timeseries(columns), currency="USD", **dict(settings))


def by_product(ratio=0.01, water=None):
    """The water takes the whole turbine, at 5 an hour above the price of its power."""
    chp = {"capacity": 100, "inputs": {"gas": 2}, "outputs": {"power": 1, "water": ratio}}
    parts = {
        "loads": {"power": 200, "water": "water"},
        "markets": {"gas": GAS, "grid": {"carrier": "power", "buy": 0.05}},
        "converters": {"chp": chp | SIZED | {"bounds": [0, 1000]}},
    }
    return case_of(parts, water=np.full(24, 100 * ratio) if water is None else water)


def oversized_generator(night=10):
    """At night the generator runs at its minimum of 250 kW, and a dump load takes the rest."""
    generator = {"capacity": 500, "inputs": {"gas": 6}, "outputs": {"power": 1}, "min_load": 0.5}
    dump = {"capacity": 500, "inputs": {"power": 1}, "bounds": [0, 500]}
    parts = {
        "loads": {"power": "load"},
        "markets": {"gas": GAS},
        "converters": {"generator": generator | {"committable": True}, "dump": dump | SIZED},
    }
    return case_of(parts, load=np.repeat([night, 400, 400, night], 6))


def awkward_hub(seed):
    """A by-product, high minimum loads, and carriers whose sizes lie up to five decades apart."""
    rng = np.random.default_rng(seed)
    kw, ratio = 10 ** rng.uniform(-1, 5), 10 ** rng.uniform(-5, -1)
    night = np.where(rng.random(24) < 0.3, 10 ** rng.uniform(-3, -1), 1)
    columns = {"load": kw * rng.uniform(0.3, 1, 24) * night, "small": kw * ratio * rng.uniform(0, 0.5, 24)}
    engine = {
        "capacity": kw * rng.uniform(0.9, 3),
        "inputs": {"gas": rng.uniform(2, 4)},
        "outputs": {"power": 1, "water": ratio},
        "committable": True,
        "min_load": rng.uniform(0.3, 0.9),
        "start_cost": kw * rng.choice([0, 0.1, 3]),
        "min_up_hours": int(rng.integers(1, 4)),
    }
    converters = {
        "engine": engine,
        "dump": {"capacity": kw * rng.uniform(1, 4), "inputs": {"power": 1}},
        "drain": {"capacity": 3 * kw * ratio, "inputs": {"water": 1}},
    }
    parts = {"loads": {"power": "load", "water": "small"}, "markets": {"gas": GAS}, "converters": converters}
    if rng.random() < 0.5:
        parts["markets"]["grid"] = {"carrier": "power", "buy": 0.05, "limit": kw * rng.uniform(0, 1.2)}
    if rng.random() < 0.5:  # the small load lies one converter further on
        converters["freezer"] = {"capacity": kw * ratio, "inputs": {"water": 1}, "outputs": {"ice": 1}}
        parts["loads"] = {"power": "load", "ice": "small"}
    if rng.random() < 0.3:
        parts["stores"] = {"battery": {"carrier": "power", "capacity": kw * 10 ** rng.uniform(-3, 0)}}
    return case_of(parts, **columns)


def open_kw(solution):
    kinds = "unserved", "dumped"
    return max(solution.schedule[f"{kind}_{one}"].max() for kind in kinds for one in solution.carriers)


@pytest.mark.filterwarnings("ignore:engine is on in the first step")
def test_the_default_optimum_serves_wherever_the_strict_one_does():
    served = 0
    for seed in range(25):
        case = awkward_hub(seed)
        try:
            strict = solve(case, 1, strict=True)
        except SolverError:
            continue
        best, served = solve(case, 1), served + 1
        assert open_kw(best) <= 1e-6 * case.profiles.largest("small"), seed
        assert best.total == pytest.approx(strict.total, rel=1e-6), seed
    assert served > 15


@pytest.mark.filterwarnings("ignore:.* the action is ignored")
@pytest.mark.parametrize(
    ("case", "total"),
    [
        (by_product(), 360),
        (by_product(1e-6), 360),
        (oversized_generator(), 2340),
        (oversized_generator(0.001), 2340),
    ],
)
def test_every_command_serves_a_load_that_is_dear(case, total):
    best = solve(case, 1)
    assert (best.total, best.shortfall_kwh) == pytest.approx((total, 0))
    assert audit(case, 1, best.schedule).total == pytest.approx(total)
    assert shortfalls(case, 1) == []
    assert plan(case, "milp").result.shortfall_kwh == 0
    assert plan(case, settings=GaPsoSettings(population=6, iterations=2)).result.shortfall_kwh == 0
    results = benchmark(["rule", "random", "mpc"], case, safety="penalty")
    assert results.optimum == pytest.approx(total)
    assert min(one.mean_cost for one in results.policies) >= total * (1 - 1e-9)


def test_only_the_dear_carrier_gets_a_higher_price():
    prices = {carrier: price.shortfall for carrier, price in by_product().slack_prices.items()}
    assert prices == {"power": 2, "water": 20 * 5, "gas": 2}
    assert by_product(0.1).penalty_price == 2


def test_a_by_product_of_a_unit_that_runs_anyway_keeps_the_usual_price():
    case = by_product()
    island = case.plant.updated({"markets": {"grid": {"limit": 100}}})
    assert Case(island, case.profiles).penalty_price == 2


@pytest.mark.parametrize("ratio", [0.01, 1e-6])
def test_one_impossible_hour_leaves_the_others_served(ratio):
    case = by_product(ratio, water=ratio * np.where(np.arange(24) == 6, 130, 100))
    for found in (solve(case, 1).shortfalls(), shortfalls(case, 1)):
        assert found == [(7, "water", "unserved", pytest.approx(30 * ratio))]


def test_a_stated_price_still_lets_load_be_shed():
    case = by_product()
    stated = Case(case.plant, case.profiles, shortfall_price={"water": 1})
    assert solve(stated, 1).shortfall_kwh == pytest.approx(24)


def test_strict_says_what_cannot_be_served():
    case = by_product(water=np.select([np.arange(24) == 6, np.arange(24) == 8], [1.5, 3], 1))
    told = "2.5 kWh of water unserved in 2 hours from hour 7 to 9, with 2 kWh in hour 9"
    with pytest.raises(SolverError, match=told):
        solve(case, 1, strict=True)
