"""Each case file of examples/plants, and what makes it interesting."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from ies_gym.data import load_case
from ies_gym.oracle import audit, solve
from tests.conftest import ROOT

FOLDER = ROOT / "examples" / "plants"
WINTER, SPRING, SUMMER = 16, 108, 199

pytestmark = pytest.mark.filterwarnings("error:while reading")


def plant(name):
    return load_case(FOLDER / f"{name}.toml")


def optimum(case, day):
    best = solve(case, day)
    assert best.feasible
    assert not audit(case, day, best.schedule).violated()
    return best


def test_the_papers_plant_costs_what_the_nine_devices_do():
    for day in (WINTER, SUMMER):
        assert optimum(plant("paper"), day).total == pytest.approx(solve(load_case("synthetic"), day).total)


def test_hydrogen_is_made_before_it_is_needed():
    case = plant("hydrogen")
    x, price = optimum(case, SPRING).schedule, case.day(SPRING)["grid_price"]
    assert set(case.plant.capacities) > set(plant("paper").plant.capacities)
    assert 0.65 * x["electrolyser"].sum() >= 500
    assert x["electrolyser"][price == price.max()].sum() < 1e-6
    assert x["hydrogen_tank_discharge"][18:21] == pytest.approx([200, 200, 100])


def test_ice_is_made_in_the_cool_night_at_one_price():
    case = plant("ice")
    best = optimum(case, SUMMER)
    assert best.schedule["ice_maker"][:6].sum() > 100
    assert best.schedule["melting"][12:18].sum() > 500
    assert best.total < optimum(case.with_capacities({"ice_store": 0}), SUMMER).total - 10


def test_vans_charge_only_while_parked_and_feed_the_evening_peak():
    case = plant("fleet")
    x, day = optimum(case, WINTER).schedule, case.day(WINTER)
    away = day["parked"] == 0
    assert x["chargers"][away].max() == x["vehicle_to_grid"][away].max() == 0
    assert x["vans_discharge"][away] == pytest.approx(day["driving_kw"][away])
    assert x["vehicle_to_grid"][18:21].sum() > 100


def test_the_islands_sets_start_and_stop_and_the_battery_saves_fuel():
    case = plant("island")
    best = optimum(case, SUMMER)
    assert {0, 1} == set(best.schedule["small_set_on"].round())
    without = optimum(case.with_capacities({"battery": 0}), SUMMER)
    assert best.schedule["tanker_buy"].sum() < 0.9 * without.schedule["tanker_buy"].sum()


def test_load_is_shifted_and_the_cheaper_load_is_shed_first():
    x = optimum(plant("flexible-load"), WINTER).schedule
    assert x["shifted_discharge"].sum() == pytest.approx(x["shifted_charge"].sum())
    assert x["shifted_discharge"].sum() > 200
    assert x["shed_production"].max() > 1
    assert x["shed_lighting"][x["shed_production"] > 1e-6] == pytest.approx(60)


def test_the_curve_fills_in_order_and_heat_costs_power():
    case = plant("extraction-turbine")
    x = optimum(case, WINTER).schedule
    assert x["overload_valve"].max() > 100
    assert x["first_valves"][x["overload_valve"] > 1e-6] == pytest.approx(1600)
    full = x["boiler"] > 2600 - 1e-6
    assert np.corrcoef(x["extraction"][full], x["condensing_stage"][full])[0, 1] == pytest.approx(-1)


def test_two_sites_trade_both_ways_and_gain_by_it():
    case = plant("two-sites")
    week = solve(case, SUMMER, days=7)
    x = week.schedule
    assert min(x["to_works"].sum(), x["to_farm"].sum()) > 100
    assert (x["to_works"] * x["to_farm"]).max() < 1e-6
    assert (
        week.total < 0.95 * solve(case.with_capacities({"to_works": 0, "to_farm": 0}), SUMMER, days=7).total
    )


def test_a_carbon_price_and_a_budget_each_cut_emissions():
    case = plant("engine")
    free = optimum(replace(case, plant=case.plant.updated({"carbon_price": 0})), SPRING)
    priced, budgeted = optimum(case, SPRING), optimum(plant("allowances"), SPRING)
    assert priced.emissions_kg < 0.99 * free.emissions_kg
    assert priced.direct > free.direct
    burnt = 0.2 * budgeted.schedule["gas_buy"].sum()
    assert burnt == pytest.approx(2500 + budgeted.schedule["allowances_buy"].sum())
    assert burnt < 0.2 * priced.schedule["gas_buy"].sum()


def test_the_shop_buys_least_while_both_charges_count():
    bought = optimum(plant("shop"), 1).schedule["grid_buy"]
    assert bought[12:18].max() < 0.9 * bought.max()


def test_the_building_is_warmed_before_the_price_rises():
    case = plant("building")
    best = optimum(case, WINTER)
    assert best.schedule["warmth_energy"].max() == pytest.approx(1500)
    assert best.total < 0.95 * optimum(case.with_capacities({"warmth": 0}), WINTER).total


@pytest.mark.filterwarnings("ignore:.*the action is ignored")
@pytest.mark.parametrize("file", sorted(FOLDER.glob("*.toml")), ids=lambda file: file.stem)
def test_the_environment_serves_a_day_whatever_the_actions(file):
    env = gym.make("IESHub-v0", case=file, loads="forecast").unwrapped
    env.reset(seed=0, options={"day": (day := min(WINTER, len(env.case)))})
    env.action_space.seed(0)
    cost = sum(env.step(env.action_space.sample())[-1]["cost"] for _ in range(24))
    checked = audit(env.case, day, env.schedule())
    assert not checked.violated()
    assert cost == pytest.approx(checked.total)
    assert cost >= solve(env.case, day).bound - 1e-6
