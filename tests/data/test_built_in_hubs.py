"""The cases `district` and `campus-plant`."""

import numpy as np
import pandas as pd
import pytest

from ies_gym.data import Case, Timeseries, load_case
from ies_gym.oracle import shortfalls, solve

TON, MMBTU = 3.51685, 293.071


@pytest.fixture(scope="module")
def district():
    return load_case("district")


@pytest.fixture(scope="module")
def training(district):
    return {name: values[:1092] for name, values in district.profiles.columns().items()}


def test_the_district_is_frozen(district):
    assert district.digest() == "f1c206498bee00461f2fa1c97333b29f8c8f6f02aa06bc5669fb23eaa34a222e"
    assert [len(district.first_days(7, split)) for split in ("train", "validation", "test")] == [156, 52, 104]


def test_the_grid_fails_mostly_in_storms_and_never_as_forecast(training):
    storm, down = training["storm_risk"].ravel() > 0, training["actual_grid_limit_kw"].ravel() == 0
    fails = np.diff(down.astype(int), prepend=0) == 1
    assert training["grid_limit_kw"].min() == 2500
    assert (training["storm_risk"].max(axis=1) > 0).mean() == pytest.approx(0.15, abs=0.02)
    assert (storm & (fails | ~down)).sum() / (storm & fails).sum() == pytest.approx(14, abs=2.5)
    assert 0.05 < (fails & ~storm).sum() / fails.sum() < 0.2


def test_the_smallest_district_serves_its_hardest_days_as_forecast(district):
    smallest = district.with_capacities(
        {name: low for name, (low, _) in district.plant.size_bounds().items()}
    )
    for column in district.plant.loads.values():
        hardest = int(district.profiles.columns()[column].max(axis=1).argmax()) + 1
        assert shortfalls(district, hardest) == shortfalls(smallest, hardest) == []


def test_an_outage_needs_the_stores(district, training):
    day = int(np.flatnonzero((training["actual_grid_limit_kw"][:, 18:21] == 0).all(axis=1))[0]) + 1
    without = district.with_capacities({"battery": 0})
    lost = [solve(case, day, loads="actual").shortfall_kwh for case in (district, without)]
    assert lost[1] > lost[0] + 500


@pytest.fixture
def plant(campus_folder, monkeypatch):
    monkeypatch.setenv("IES_GYM_DATA", str(campus_folder / "raw"))
    return load_case("campus-plant")


@pytest.fixture
def source(campus_folder):
    return pd.read_csv(campus_folder / "raw" / "jlInput.csv", index_col=0, parse_dates=True)


def test_february_costs_a_little_less_than_the_authors_schedule(plant, source):
    rows = source.loc["2016-02-01T00:00:00":].iloc[:696]
    columns = {
        "electricity_kw": rows.Campus_KWH,
        "heat_kw": rows.HW_loads * MMBTU,
        "cooling_kw": rows.CW_loads * TON,
        "electricity_price": rows.Electricity_prices,
    }
    tanks = {
        "hot_tank": {"soc_start": 0.95, "soc_end": 0.57478, "exact_end": True},
        "cold_tank": {"soc_start": 0.80757, "soc_end": 0.43699, "exact_end": True},
    }
    hub = plant.plant.updated(
        {"markets": {"grid": {"demand_charge": 5.95, "billing_days": 29}}, "stores": tanks}
    )
    best = solve(Case(hub, Timeseries(columns), shortfall_price=plant.shortfall_price), 1, days=29)
    assert best.feasible
    assert 0.998 * 767_518 < best.total < 767_518


def test_the_plants_days_are_on_the_campus_clock_and_filled_from_the_past(plant, source):
    held = plant.profiles.columns()
    hours = pd.date_range("2015-07-01 07:00", periods=len(plant) * 24, freq="h")
    tons, cooling = source.CW_loads.reindex(hours).to_numpy(), held["actual_cooling_kw"].ravel()
    known = ~np.isnan(tons)
    np.testing.assert_allclose(cooling[known], tons[known] * TON)
    assert (~known).sum() == 345
    assert all(cooling[hour] in cooling[[hour - 1, hour - 24]] for hour in np.flatnonzero(~known))
    assert "actual_electricity_price" not in held


def test_the_scored_months_come_last_but_for_the_heat_waves(plant):
    assert [len(plant.first_days(28, split)) for split in ("validation", "test", "shift")] == [3, 10, 4]
    assert max(plant.days("train") + plant.days("validation")) < min(plant.days("test"))
    for date in ("2017-06-18", "2017-09-01"):
        assert plant.profiles.dates.index(date) + 1 in plant.days("shift")
    short = [
        bool(shortfalls(plant, plant.day(day, "actual", days=28))) for day in plant.first_days(28, "shift")
    ]
    assert short == [True, False, False, True]
