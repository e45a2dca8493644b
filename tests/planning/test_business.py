"""A plan's business case, limits, cyclic stores and report, on plants small enough to work by hand."""

import base64
import re
import tomllib
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from ies_gym.agents import load_policy
from ies_gym.data import InputError, Timeseries, load_case, save_case
from ies_gym.oracle import solve
from ies_gym.planning import CapacityPlanning, GaPsoSettings, plan
from ies_gym.planning.report import typical_week, yearly_costs
from tests.commands import run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SHOP = """
version = 4
currency = "EUR"
discount_rate = 0.05
project_years = 20
loads.power = 10
columns.sun = [0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0]
markets.grid = { carrier = "power", buy = 0.25, emissions = 0.4 }

[sources.pv]
carrier = "power"
available = "sun"
capacity = 2
bounds = [0, 50]
capital_cost = 1000
lifetime = 12
"""
SEASONS = """
version = 4
profiles = "seasons.csv"
currency = "EUR"
discount_rate = 0
loads.power = 10
markets.grid = { carrier = "power", buy = 1 }
sources.pv = { carrier = "power", available = "sun", capacity = 0, bounds = [0, 60], capital_cost = 365, lifetime = 1 }

[stores."<i>$pit$ & 池"]
carrier = "power"
cyclic = true
soc_start = 0.9
capacity = 0
bounds = [0, 9000]
capital_cost = 3.65
lifetime = 1
"""  # noqa: E501
PIT = "<i>$pit$ & 池"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The shop has one day. The other case has twenty, with sun on days 5 to 14 alone."""
    monkeypatch.chdir(tmp_path)
    Path("shop.toml").write_text(SHOP)
    Path("seasons.toml").write_text(SEASONS, encoding="utf-8")
    sun = np.repeat([0, 1, 0], np.array([4, 10, 6]) * 24)
    table = {"time": pd.date_range("2024-05-01", periods=len(sun), freq="h"), "sun": sun}
    pd.DataFrame(table).to_csv("seasons.csv", index=False)


def test_the_business_case_equals_arithmetic_by_hand():
    # 8 kW more of PV serve the load for 8 hours a day. They wear out once, after 12 of the 20 years.
    capital, saving = 8 * 1000, 8 * 8 * 0.25 * 365
    npv = -capital - capital / 1.05**12 + saving * (1 - 1.05**-20) / 0.05
    by_hand = {
        "added_capital": capital,
        "yearly_saving": saving,
        "payback_years": capital / saving,
        "npv": npv,
        "yearly_emissions_saved_kg": 8 * 8 * 0.4 * 365,
    }
    found = plan("shop.toml", "milp")
    assert {name: getattr(found.business_case, name) for name in by_hand} == pytest.approx(by_hand)
    assert found.business_case.cash_flow == pytest.approx(
        [-capital, *[saving] * 11, saving - capital, *[saving] * 8]
    )
    printed = run("plan", "--case", "shop.toml", "--method", "milp", "--json").json
    assert {name: printed["business_case"][name] for name in by_hand} == pytest.approx(by_hand)
    assert (printed["version"], printed["emissions_kg"]) == (2, pytest.approx(16 * 10 * 0.4))
    table = run("plan", "--case", "shop.toml", "--method", "milp").out
    assert all(f"{figure:.2f}" in table for figure in by_hand.values())


@pytest.mark.parametrize(
    ("years", "lifetime", "replaced"), [(24, 12, 1), (25, 12, 2), (3, 0.5, 5), (3, 2.5, 1)]
)
def test_a_part_is_replaced_whenever_it_wears_out_before_the_end(years, lifetime, replaced):
    case = load_case(
        "shop.toml", project_years=years, sources={"pv": {"lifetime": lifetime, "capital_cost": 100}}
    )
    business = plan(case, "milp").business_case
    assert sum(business.cash_flow) == pytest.approx(years * business.yearly_saving - (1 + replaced) * 800)


def test_a_part_that_shrinks_earns_no_refund_and_is_cheaper_to_replace():
    business = plan(load_case("shop.toml", capacities={"pv": 30}), "milp").business_case
    assert (business.added_capital, business.yearly_saving, business.payback_years) == (0, 0, None)
    assert business.npv == pytest.approx(20 * 1000 / 1.05**12)


def test_the_weights_of_the_days_do_not_scale_a_years_saving():
    business = plan(load_case("shop.toml", day_weights=[4]), "milp").business_case
    assert business.yearly_saving == pytest.approx(8 * 8 * 0.25 * 365)


def test_a_plant_that_cannot_serve_today_gives_no_saving():
    load = "loads.power = 'sun'\nmarkets.grid.limit = 0\ncapacities.pv = 0.5"
    Path("weak.toml").write_text(f"base = 'shop.toml'\n{load}")
    business = plan("weak.toml", "milp").business_case
    assert business.added_capital == pytest.approx(500)
    assert [business.yearly_saving, business.payback_years, business.npv, business.cash_flow] == [None] * 4
    shown = run("plan", "--case", "weak.toml", "--method", "milp", "--report", "weak.html").out
    assert "own plant cannot serve the loads: it leaves 4 kWh" in shown
    assert "yearly saving" not in shown + Path("weak.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("method", ["milp", "ga-pso"])
def test_both_plants_run_under_the_policy(method):
    cell = {"carrier": "power", "capacity": 8, "bounds": [8, 99], "capital_cost": 100, "lifetime": 10}
    case = load_case("shop.toml", capacities={"pv": 12}, stores={"cell": cell})
    settings, rule = GaPsoSettings(population=3, iterations=1), load_policy("rule", case)
    found = plan(case, method, dispatcher=rule, settings=settings)
    # The rule leaves the store at rest, so either plant buys all that the sun does not give at once.
    bought = 240 - 8 * min(found.result.capacities["pv"], 10)
    assert found.business_case.today.operating == pytest.approx(160 * 0.25)
    assert found.business_case.yearly_saving == pytest.approx(365 * 0.25 * (160 - bought))
    assert plan(case, "milp").business_case.today.operating < 160 * 0.25 - 1


def test_project_years_needs_version_4_and_enters_the_digest_only_where_it_is_set(paper):
    assert load_case(paper, project_years=20).digest() == paper.digest()
    for case in (load_case(paper, project_years=30), load_case("district", project_years=30)):
        assert case.digest() != load_case(case, project_years=20).digest()
        path = save_case(case, "long.toml")
        assert (tomllib.loads(path.read_text())["version"], load_case(path).project_years) == (4, 30)
    for wrong in (0, 2.5, 1000, True):
        with pytest.raises(InputError, match="project_years"):
            load_case("shop.toml", project_years=wrong)


def test_the_planned_case_has_the_soc_start_of_a_cyclic_store():
    asked = ("--case", "seasons.toml", "--method", "milp", "--days", 20)
    result = run("plan", *asked, "--out", "plan.toml", "--json").json
    assert result["capacities"] == pytest.approx({"pv": 20, PIT: 2400})
    assert (result["soc_start"], result["limits"]) == ({PIT: pytest.approx(0.4)}, [])
    planned = load_case("plan.toml")
    assert planned.plant.stores[PIT].soc_start == result["soc_start"][PIT]
    assert solve(planned, 1, days=20).total == pytest.approx(0, abs=1e-6)
    assert "The plan is optimal" in run("plan", *asked).out


@pytest.mark.parametrize("policy", [None, "rule"])
def test_ga_pso_searches_soc_start_too(policy):
    case = load_case("seasons.toml")
    settings, dispatcher = GaPsoSettings(population=3, iterations=1), policy and load_policy(policy, case)
    found = plan(case, dispatcher=dispatcher, settings=settings, days=10)
    assert found.case.plant.stores[PIT].soc_start == found.result.soc_start[PIT] != 0.9
    again = CapacityPlanning(gym.make("IESHub-v0", case=found.case, days=10), dispatcher)
    assert again.evaluate({}).total == pytest.approx(found.result.total)
    assert again.optimum().soc_start == {}
    assert found.gap_percent >= 0


def test_short_episodes_are_the_first_thing_that_a_plan_says():
    asked = ("plan", "--case", "seasons.toml", "--method", "milp")
    shown = run(*asked).out
    assert shown.startswith(f"limit: stores.{PIT}: 1-day episodes are too short")
    assert "plan with --days 20" in shown
    assert "optim" not in shown
    result = run(*asked, "--json").json
    assert result["limits"] == result["notes"][:1] != []
    with pytest.warns(UserWarning, match="too short"):
        plan("seasons.toml", "milp")


@pytest.mark.parametrize(
    ("store", "limited"),
    [
        ({"capital_cost": 365}, False),
        ({"capital_cost": 365, "power_ratio": 0.02}, True),
        ({"standing_loss": 0.3, "soc_start": 0}, False),
    ],
)
def test_only_a_cheap_or_slow_store_is_limited_by_short_episodes(store, limited):
    assert bool(plan(load_case("seasons.toml", stores={PIT: store}), "milp").limits) == limited


@pytest.mark.parametrize(("days", "limited"), [(1, True), (5, False), (7, True), (10, False), (20, False)])
def test_a_billing_period_that_is_cut_short_is_a_limit(days, limited):
    changes = {
        "markets": {"grid": {"demand_charge": 3, "billing_days": 5}},
        "stores": {PIT: {"bounds": [0, 0]}},
    }
    assert bool(plan(load_case("seasons.toml", **changes), "milp", days=days).limits) == limited


@pytest.mark.parametrize(("days", "limited"), [(10, True), (20, False)])
def test_only_the_whole_case_holds_calendar_months_whole(days, limited):
    grid = {"demand_charges": {"a": 3, "b": 1}, "billing_days": "month"}
    case = load_case("seasons.toml", markets={"grid": grid}, stores={PIT: {"bounds": [0, 0]}})
    assert len(plan(case, "milp", days=days).limits) == limited


@pytest.mark.parametrize("days", [1, 20])
def test_the_report_is_one_page_in_which_names_stay_text(days):
    asked = ("--case", "seasons.toml", "--method", "milp", "--days", days, "--report", "plan.html")
    result = run("plan", *asked, "--json")
    page = Path("plan.html").read_text(encoding="utf-8")
    assert "&lt;i&gt;$pit$ &amp; 池 (kWh)" in page
    assert "<i>" not in page
    assert f"{result.json['business_case']['npv']:.2f}" in page
    assert ("too short" in page, "Glyph" in result.err) == (days == 1, False)
    sources = re.findall(r'src="([^"]*)"', page)
    images = [base64.b64decode(one.removeprefix("data:image/svg+xml;base64,")).decode() for one in sources]
    assert len(images) == 2 + (days > 7)
    assert "&lt;i&gt;$pit$ &amp; 池" in images[1]


def test_the_report_refuses_to_replace_the_case_before_any_work():
    result = run("plan", "--case", "shop.toml", "--report", "shop.toml")
    assert (result.status, result.out, Path("shop.toml").read_text()) == (2, "", SHOP)


def test_the_costs_by_kind_sum_to_the_plans_total(paper):
    for found in (plan(paper, "milp"), plan("shop.toml", "milp")):
        per_year = 365 / sum(found.days.values())
        total = per_year * found.result.operating + 365 * found.result.investment
        assert sum(yearly_costs(found.result, per_year).values()) == pytest.approx(total)
        assert found.write_report("plan.html").stat().st_size > 10_000


def test_the_typical_week_has_the_mean_sun():
    # Half of all days are sunny, and so are three of the first seven.
    assert typical_week(plan("seasons.toml", "milp").result.operation) == [(day, 0) for day in range(7)]
    dull = replace(load_case("seasons.toml"), profiles=Timeseries({"sun": np.repeat([0, 1], 240)}))
    assert typical_week(plan(dull, "milp", days=20).result.operation)[0] in [(0, 6), (0, 7)]
