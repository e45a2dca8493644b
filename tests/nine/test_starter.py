"""`ies-gym init --fit`, and the pointers to it."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ies_gym.data import load_case
from ies_gym.oracle import audit, shortfalls, solve
from tests.commands import run

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.usefixtures("in_tmp_path")]


def write(kw=1000, heat=1.5, cooling=0.5, **more):
    """Three generated days in quarter hours, with spikes that an hour's mean hides."""
    rng, times = np.random.default_rng(0), pd.date_range("2024-05-13", periods=288, freq="15min")
    shapes = rng.uniform(0.2, 1, (3, 288)) * rng.choice([0, 1, 3], (3, 288), p=[0.1, 0.88, 0.02])
    loads = dict(
        zip(("electricity_kw", "heat_kw", "cooling_kw"), (kw * shapes.T * [1, heat, cooling]).T, strict=True)
    )
    pd.DataFrame({"time": times, **loads, **more}).to_csv("mine.csv", index=False)


def fitted(source="mine.csv", *flags):
    result = run("init", "sites/site.toml", "--case", source, "--fit", "--force", *flags)
    assert result.status == 0, result.err
    return load_case("sites/site.toml")


SITES = {"home": (1,), "district": (80_000,), "no heat": (300, 0), "power alone": (300, 0, 0)}


@pytest.mark.parametrize("site", SITES)
def test_the_fitted_plant_serves_every_day(site):
    write(*SITES[site], pv_pu=0.3)
    case = fitted()
    assert (case.plant.chp.committable, case.plant.chp.vent, case.forecast) == (True, True, "regression")
    for sized in (case, case.with_capacities(case.plant.bounds.lower)):
        for loads in ("forecast", "actual"):
            assert shortfalls(sized, 1, loads=loads, days=3, step_minutes=15) == []
    best = solve(case, 3, loads="actual")
    assert best.feasible
    assert audit(case, 3, best.schedule, loads="actual").violated() == {}
    assert "--fit" not in run("check", "sites/site.toml").err


def test_the_plant_and_its_costs_are_in_proportion():
    def figures(kw):
        write(kw)
        plant = (case := fitted()).plant
        sizes = [*plant.capacities.vector(), *plant.bounds.upper.vector(), plant.grid.limit]
        turbine = [plant.chp.ramp, plant.chp_min_power, plant.chp.start_cost]
        return np.array([*sizes, *turbine, solve(case, 3, loads="actual").total]) / kw

    np.testing.assert_allclose(figures(1), figures(100_000), rtol=1e-3)


def test_the_case_is_in_the_currency_of_the_prices():
    write(**{"Price (EUR/MWh)": 80})
    case = fitted()
    assert (case.currency, case.day(1)["electricity_price"][0]) == ("EUR", pytest.approx(0.08))
    assert case.plant.capital_cost.chp == pytest.approx(7900 / case.exchange_rate, rel=1e-3)
    assert fitted("mine.csv", "--exchange-rate", 8).plant.om_cost.electric_chiller == 0.01
    write(Price=0.2)
    assert fitted("mine.csv", "--currency", "gbp").day(1)["electricity_price"][0] == 0.2
    assert "--exchange-rate" in run("init", "--case", "mine.csv", "--fit", "--currency", "XYZ").err


@pytest.mark.parametrize("price", ["Price", "Price (EUR/MWh)"])
def test_a_site_gets_neither_the_papers_emission_penalties_nor_its_upkeep_of_renewables(price):
    def costs(source):
        plant = fitted(source).plant
        return [*dict(plant.emission_penalty).values(), plant.om_cost.pv, plant.om_cost.wind]

    write(pv_pu=0.3, **{price: 0.8})
    assert costs("mine.csv") == [0] * 6
    assert re.search(r"\[emission_penalty\]\ngrid = 0\.0 ", Path("sites/site.toml").read_text("utf-8"))
    assert "[emission_penalty]" in run("init", "other.toml", "--case", "mine.csv", "--fit").out
    run("init", "data.toml", "--case", "mine.csv")  # this writes the paper's values out
    assert costs("data.toml") == [0] * 6
    Path("data.toml").write_text(
        "profiles = 'mine.csv'\ncurrency = 'EUR'\nexchange_rate = 8\n"
        "emission_penalty.grid = 0.03\nom_cost.wind = 0.01"
    )
    assert costs("data.toml") == [0.03, 0, 0, 0, 0, 0.01]


def test_a_case_file_becomes_the_base():
    write(**{"Price (EUR/MWh)": 80})
    Path("data.toml").write_text("profiles = 'mine.csv'\nelectric_chiller.cop = 2")
    case = fitted("data.toml")
    assert (case.currency, case.plant.electric_chiller.cop) == ("EUR", 2)
    assert case.day(1)["electricity_price"][0] == pytest.approx(0.08)
    assert {path.name for path in case.files} == {"site.toml", "data.toml", "mine.csv"}
    assert "is an input" in run("init", "data.toml", "--case", "data.toml", "--fit", "--force").err
    Path("data.toml").write_text("profiles = 'mine.csv'\ncolumns.gas_price = 0.9")
    assert 'set currency = "EUR"' in run("init", "--case", "data.toml", "--fit").err
    Path("data.toml").write_text(
        "profiles = 'mine.csv'\ncolumns.gas_price = 0.9\ncurrency = 'EUR'\nexchange_rate = 8"
    )
    assert fitted("data.toml").day(1)["gas_price"][0] == 0.9


def test_the_sites_own_pv_keeps_its_output_and_weather_is_used():
    write(**{"PV (kW)": np.resize([0, 4321], 288), "Wind speed (m/s)": 6})
    case = fitted()
    day = case.day(2, "actual", step_minutes=15)
    assert day["pv_pu"][:2] * case.plant.capacities.pv == pytest.approx([0, 4321])
    assert day["wind_pu"][0] == pytest.approx(1 / 9)
    assert case.plant.capacities.wind > 0


def test_given_forecasts_and_typical_days_are_left_alone():
    write(0, actual_electricity_kw=5, actual_heat_kw=5, actual_cooling_kw=5)
    assert fitted().forecast is None
    assert fitted("paper").forecast is None


def test_a_table_that_needs_settings_says_where_they_go():
    write(Ppv=0.5)
    error = run("init", "site.toml", "--case", "mine.csv", "--fit").err
    assert run(*shlex.split(re.search("`ies-gym (.*)`", error)[1])).status == 0
    text = Path("data.toml").read_text("utf-8")
    Path("data.toml").write_text(text.replace("[columns]\n", "[columns]\npv_pu = 'Ppv'\n"), "utf-8")
    assert fitted("data.toml").day(2, "actual")["pv_pu"][0] == 0.5
    write(0)
    assert "nothing to fit" in run("init", "--case", "mine.csv", "--fit").err


@pytest.mark.parametrize("kw", [1, 80_000])
@pytest.mark.parametrize(
    "command", [["check"], ["solve"], ["plan", "--method", "milp"]], ids=lambda words: words[0]
)
def test_commands_point_to_it(kw, command):
    pd.DataFrame({"hour": range(24), "electricity_kw": kw, "heat_kw": kw}).to_csv("mine.csv", index=False)
    result = run(*command, "--case", "mine.csv")
    assert max(map(len, (result.out + result.err).splitlines())) < 200
    assert run(*shlex.split(re.search("ies-gym (init .* --fit)", result.err)[1])).status == 0
