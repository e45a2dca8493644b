"""Columns that `values` and `periods` give by the calendar."""

import numpy as np
import pandas as pd
import pytest

from ies_gym.data import InputError, load_case, save_case
from ies_gym.data.reader.notes import Notes
from ies_gym.data.reader.quantities import given_columns
from ies_gym.data.reader.schema import Schema, Site
from ies_gym.data.reader.settings import column_settings
from ies_gym.data.reader.units import Money
from ies_gym.data.timeseries import Series
from tests.tables import read_hub, timed

PEAK = {"value": 0.4, "months": [6], "days": "weekdays", "hours": [12, 18]}
TARIFF = {
    "values": 0.2,
    "periods": [{"value": 0.1, "hours": [22, 6.5]}, PEAK, {"value": 0, "hours": [17, 19]}],
}


def tariff(times):
    hour = times.hour + times.minute / 60
    peak = (times.month == 6) & (times.weekday < 5) & (hour >= 12) & (hour < 18)
    return np.select([(hour >= 17) & (hour < 19), peak, (hour >= 22) | (hour < 6.5)], [0, 0.4, 0.1], 0.2)


HALF_HOURS = pd.date_range("2024-05-31", periods=4 * 48, freq="30min")  # from Friday to Monday


def test_periods_follow_the_sites_calendar():
    frame = pd.DataFrame({"time": HALF_HOURS.tz_localize("Asia/Tokyo").tz_convert("UTC"), "use": 1.0})
    columns, _, _ = read_hub(frame, {"use": "load", "p": "price"}, {"p": TARIFF}, {"time_zone": "Asia/Tokyo"})
    np.testing.assert_array_equal(columns["p"].ravel(), tariff(HALF_HOURS))


def test_periods_on_the_nine_device_plant_are_saved_as_numbers(tmp_path):
    case = load_case(timed("2024-05-31", 96), columns={"electricity_price": TARIFF})
    save_case(case, tmp_path / "saved.toml")
    for each in (case, load_case(tmp_path / "saved.toml")):
        np.testing.assert_array_equal(
            each.profiles.columns()["electricity_price"].ravel(), tariff(HALF_HOURS)
        )
        assert each.day(4)["electricity_price"][6] == pytest.approx(0.15)


def test_the_settings_alone_give_any_date_in_the_cases_units():
    series = {"p": Series("p", "price", "money/kWh", "p")}
    entry = {"values": 50, "unit": "EUR/MWh", "periods": [{"value": 20, "days": "weekends"}]}
    site = Site(column_settings({"p": entry}, series), money=Money("EUR", None), series=series)
    found = given_columns(Schema(site), ["2041-03-01", "2041-03-02"], Notes())
    np.testing.assert_allclose(found["p"], [[0.05] * 24, [0.02] * 24])


@pytest.mark.parametrize(
    ("period", "key"),
    [
        ({"value": 1, "months": [6]}, "months needs a case with dates"),
        ({"value": 1, "days": "weekends"}, "days needs a case with dates"),
        ({"hours": [1, 2]}, "value"),
        ({"value": 1, "months": [13]}, "months"),
        ({"value": 1, "months": []}, "months"),
        ({"value": 1, "months": 6}, "months"),
        ({"value": 1, "days": "mondays"}, "days"),
        ({"value": 1, "hours": [6, 6]}, "hours"),
        ({"value": 1, "hours": [6, 25]}, "hours"),
        ({"value": 1, "hours": [6, 7, 8]}, "hours"),
        ({"value": 1, "hours": [6.005, 7]}, "hours"),
        ({"value": 1, "hour": [6, 7]}, "'hour'"),
        ({"value": -1}, "periods"),
    ],
)
def test_a_bad_period_names_its_column_and_key(period, key):
    with pytest.raises(InputError, match=f"columns.use.*{key}"):
        read_hub(
            pd.DataFrame({"x": [1.0] * 24}),
            {"x": "load", "use": "load"},
            {"use": {"values": 1, "periods": [period]}},
        )


def test_periods_need_values():
    with pytest.raises(InputError, match="periods needs values"):
        read_hub(timed(), {"p": "price"}, {"p": {"periods": [PEAK]}})


@pytest.mark.parametrize("hub", [True, False])
def test_periods_follow_the_dates_of_the_case_file(hub, tmp_path):
    days = [str(day.date()) for day in HALF_HOURS[::48]]
    text = "[loads]\npower = 1\n[markets.grid]\ncarrier = 'power'\nbuy = 'electricity_price'"
    (tmp_path / "hub.toml").write_text(text)
    source = tmp_path / "hub.toml" if hub else timed(rows=96).drop(columns="timestamp")
    case = load_case(source, dates=days, columns={"electricity_price": TARIFF})
    np.testing.assert_array_equal(case.profiles.columns()["electricity_price"].ravel(), tariff(HALF_HOURS))
