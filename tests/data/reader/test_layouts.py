"""Hours across the columns, seasons side by side, stacked quantities, running totals and weather."""

import numpy as np
import pandas as pd
import pytest

from ies_gym.data import COLUMNS
from tests.conftest import ROOT
from tests.tables import Reader, hourly, timed, values

DATES = ("2024-01-13", "2024-01-14", "2024-01-15")
SEASONS = ["Winter", "Spring", "Summer"]


@pytest.fixture
def reader(tmp_path):
    return Reader(tmp_path)


def across(labels, column="heat_kw"):
    return pd.DataFrame(values(3 * len(labels))[column].to_numpy().reshape(3, -1), columns=labels)


def clock(minutes):
    return [f"{minute // 60:02}:{minute % 60:02}" for minute in minutes]


LABELS = {
    "from 0": list(range(24)),
    "from 1": list(range(1, 25)),
    "hour ending": [f"HE{hour:02}" for hour in range(1, 25)],
    "Chinese": [f"{hour}时" for hour in range(24)],
    "ranges": [f"{hour}-{hour + 1}" for hour in range(24)],
    "twelve hours": list(pd.date_range("2024", periods=24, freq="h").strftime("%I %p")),
    "half hours": clock(range(0, 1440, 30)),
    "ends": clock(range(15, 1441, 15)),
    "closing at 0": [*clock(range(15, 1440, 15)), "00:00"],
    "points": [f"P{point}" for point in range(1, 97)],
    "hundreds": [f"V{label.replace(':', '')}" for label in clock(range(15, 1441, 15))],
}


@pytest.mark.parametrize("name", LABELS)
def test_hours_across_the_columns(reader, name):
    wide = across(LABELS[name])
    table = wide.assign(Total=wide.sum(axis=1))
    table.insert(0, "Date", DATES)
    table.insert(0, "Meter", "north")
    case = reader.load("Heat load (kW)\n" + table[::-1].to_csv(index=False))
    np.testing.assert_array_equal(case.profiles.columns()["heat_kw"], wide)
    assert case.profiles.dates == DATES


def test_a_meter_s_number_beside_the_hours_is_no_load(reader):
    wide = across(range(24))
    path = reader.write(pd.concat([pd.DataFrame({"Meter": 4711, "Date": DATES}), wide], axis=1))
    reader.refuses(path, "columns.electricity_kw = 'value'")
    case = reader.load(path, columns={"heat_kw": {"unit": "kW"}})
    np.testing.assert_array_equal(case.profiles.columns()["heat_kw"], wide)


def test_hours_across_from_the_last_to_the_first(reader):
    wide = across(clock(range(0, 1440, 60)))
    case = reader.load(wide.assign(Date=DATES).iloc[:, ::-1], columns={"heat_kw": "value"})
    np.testing.assert_array_equal(case.profiles.columns()["heat_kw"], wide)


def test_a_stacked_table_with_a_total_and_a_unit_spelt_twice(reader):
    stacked = timed()[["timestamp", "electricity_kw", "heat_kw"]].melt("timestamp").assign(unit="kW")
    stacked.loc[0, "unit"] = "KW"
    case = reader.load(
        stacked[:48].to_csv(index=False)
        + stacked[72:120].to_csv(index=False, header=False)
        + "Total,heat_kw,9,kW\n"
    )
    np.testing.assert_array_equal(hourly(case)[:, :2], values()[:48].iloc[:, :2])


@pytest.mark.parametrize("units", [",-,-", ",-,¥"])
def test_a_row_of_units_that_adds_nothing(reader, units):
    table = timed()[["timestamp", "heat_kw", "electricity_price"]].to_csv(index=False, header=False)
    case = reader.load(f"time,Heat (kW),Price (CNY/MWh)\n{units}\n{table}")
    np.testing.assert_allclose(hourly(case)[:, 5], values()["electricity_price"] / 1000)


def test_a_trailing_minus_and_an_empty_part_of_a_sum_are_refused(reader):
    reader.refuses(timed().assign(pv_pu="0.1-"), "is not a number")
    reader.refuses(timed().assign(x=""), "has no values", columns={"heat_kw": ["heat_kw", "x"]})


def test_hours_across_without_a_name_are_asked_about(reader):
    table = across(range(24))
    reader.refuses(table, "columns.electricity_kw = 'value'")
    case = reader.load(table, columns={"heat_kw": "value"})
    np.testing.assert_array_equal(case.profiles.columns()["heat_kw"], table)


def test_a_gap_among_hours_across_is_placed(reader):
    table = across(range(24)).astype(object).set_axis(DATES).rename_axis("Heat (kW)")
    table.iloc[1, 5] = "broken"
    reader.refuses(table.to_csv(), "row 3", "'broken' is not a number")


def test_quantities_down_and_hours_across(reader):
    reader.expect(values(24).T.to_csv(), values(24))
    reader.expect(timed().set_index("timestamp").T.to_csv())
    days = {day: values()[24 * at : 24 * at + 24].reset_index(drop=True).T for at, day in enumerate(DATES)}
    table = pd.concat(days, names=["Date", "Item"])
    assert reader.expect(table.to_csv()).profiles.dates == DATES
    table.to_excel(reader.folder / "site.xlsx")  # with merged dates
    reader.expect(reader.folder / "site.xlsx")


def test_numbered_columns_beside_an_ordinary_table(reader):
    reader.expect(
        pd.concat([timed(), pd.get_dummies(timed()["timestamp"].dt.hour, prefix="h", dtype=int)], axis=1)
    )


def side_by_side():
    return pd.concat(
        {season: values()[24 * at :][:24].reset_index(drop=True) for at, season in enumerate(SEASONS)}, axis=1
    )


@pytest.mark.parametrize("form", ["season above", "season below", "{1} ({0})", "{0}_{1}"])
def test_seasons_side_by_side(reader, form):
    table = side_by_side()
    if form == "season below":
        table = table.swaplevel(axis=1)[list(COLUMNS)]
    elif "{" in form:
        table.columns = [form.format(*pair) for pair in table.columns]
    lines = table.to_csv().splitlines()
    reader.expect("hour" + "\n".join(lines))


def test_seasons_of_one_quantity(reader):
    table = side_by_side().xs("heat_kw", axis=1, level=1).set_axis(["冬季", "过渡季", "夏季"], axis=1)
    case = reader.load("热负荷(kW)\n" + table.rename_axis("时刻").to_csv())
    np.testing.assert_array_equal(hourly(case)[:, 1], values()["heat_kw"])


def test_a_season_that_lacks_a_quantity(reader):
    table = side_by_side().drop(columns=[("Summer", "heat_kw")])
    reader.refuses("hour" + table.to_csv(), "'heat_kw' has no column for summer")


def test_one_season_can_be_chosen(reader):
    table = pd.DataFrame({"hour": range(24), "Heat winter": 9, "Heat summer": 1})
    assert hourly(reader.load(table, columns={"heat_kw": "Heat summer"}))[:, 1].tolist() == [1] * 24


STACKED = timed().melt("timestamp")
UNITS = {"electricity_kw": "kW", "heat_kw": "kW", "cooling_kw": "kW", "pv_pu": "pu", "wind_pu": "pu"}


@pytest.mark.parametrize(
    "table",
    [
        STACKED,
        STACKED.sample(frac=1, random_state=0),
        STACKED.assign(site="north", unit=STACKED["variable"].map(UNITS)),
        STACKED.assign(timestamp=STACKED["timestamp"].dt.hour).rename(columns={"timestamp": "hour"}),
        STACKED.set_axis(["Zeit", "Größe", "Wert"], axis=1).iloc[:, ::-1],
    ],
    ids=["blocks", "shuffled", "units", "hours", "foreign"],
)
def test_stacked_quantities(reader, table):
    reader.expect(table)


def test_stacked_meters_are_named_by_their_labels(reader):
    table = timed()[["timestamp"]].assign(A=1, B=2).melt("timestamp", var_name="Meter", value_name="MWh")
    reader.refuses(table, "'A (MWh)', 'B (MWh)'")
    assert reader.load(table, columns={"heat_kw": ["A", "B"]}).day(1)["heat_kw"][0] == 3000
    table = table.astype({"MWh": object})
    table.loc[80, "MWh"] = "off"
    reader.refuses(table, "row 82, column 'B (MWh)'", columns={"heat_kw": ["A", "B"]})


def test_a_label_of_the_day_is_no_quantity(reader):
    table = values().assign(hour=np.arange(72) % 24, mode=np.repeat(["heating", "cooling", "idle"], 24))
    assert len(reader.load(table[["hour", "mode", "electricity_kw"]])) == 3


def test_an_xls_workbook(reader):
    case = reader.expect(ROOT / "tests" / "files" / "site.xls", values()[:24])
    assert case.profiles.dates == DATES[:1]


def test_a_legend_below_and_words_above_the_numbers(reader):
    header, *lines = timed().to_csv(index=False).splitlines()
    legend = ["P: power (W)", "Some agency, 2001-2024", "Source, a, b, c, d, e, f, g, h, i"]
    reader.expect("\n".join([header, "nodes" + ",A" * 7, *lines, *legend]))
    reader.warned("row 2 holds no number")


@pytest.mark.parametrize("stamps", ["start", "end"])
@pytest.mark.parametrize("start", ["2024-01-13", "2024-03-30", "2024-10-26"])
def test_a_running_total(reader, start, stamps):
    times = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=3), freq="15min", tz="Europe/Berlin")
    use = times.hour // 6 + 1
    totals = np.concatenate([[0], np.cumsum(use[:-1])]) + 5000
    table = pd.DataFrame({"time": times.tz_localize(None), "Heat (kWh)": totals})
    case = reader.load(table, columns={"heat_kw": {"cumulative": True}}, table={"stamps": stamps})
    np.testing.assert_allclose(hourly(case)[:, 1], np.tile(np.repeat([4, 8, 12, 16], 6), 3))


def weather(reader, header, cells, name, **settings):
    table = pd.DataFrame({"hour": range(24), "heat_kw": 1, header: np.resize(cells, 24)})
    return reader.load(table, columns={name: {"column": header, **settings}}).day(1)[name][: len(cells)]


@pytest.mark.parametrize(
    ("header", "factor", "settings"),
    [
        ("GHI (W/m²)", 1, {}),
        ("ghi_w_m2", 1, {}),
        ("Global [W m-2]", 1, {}),
        ("Irradiance", 1, {}),
        ("Sun (kWh/m2)", 1e-3, {}),
        ("Radiation (MJ/m2)", 3.6e-3, {}),
        ("Q (J/cm2)", 0.36, {}),
        ("G", 1, {"unit": "W/m2"}),
        ("G (W/m2)", 1, {"scale": 0.001}),
        ("G (W/m2)", 1, {"unit": "W"}),
    ],
)
def test_pv_from_irradiance(reader, header, factor, settings):
    cells = np.array([-2, 0, 500, 950, 1100]) * factor
    assert weather(reader, header, cells, "pv_pu", **settings) == pytest.approx([0, 0, 0.5, 0.95, 1])
    derated = weather(reader, header, cells, "pv_pu", performance_ratio=0.8, **settings)
    assert derated == pytest.approx([0, 0, 0.4, 0.76, 0.88])
    reader.warned("pv_pu is modelled")


@pytest.mark.parametrize(("header", "factor"), [("Wind (m/s)", 1), ("v [km/h]", 3.6), ("wind_speed", 1)])
def test_wind_from_its_speed(reader, header, factor):
    speeds = np.array([2, 6, 12.1, 24, 26]) * factor
    assert weather(reader, header, speeds, "wind_pu") == pytest.approx([0, 1 / 9, 1, 1, 0])
    curve = {"cut_in": 0, "rated_speed": 8, "hub_height": 160, "shear": 0.25}
    assert weather(reader, header, speeds, "wind_pu", **curve) == pytest.approx([1 / 8, 1, 1, 0, 0])


def test_weather_is_used_once_some_is_asked_for(reader):
    table = timed()[["timestamp", "heat_kw"]].assign(**{"GHI (W/m2)": 500, "Wind speed (m/s)": 6})
    assert not reader.load(table).day(1)["wind_pu"].any()
    reader.warned("columns.wind_pu = 'Wind speed (m/s)'")
    assert reader.load(table, columns={"pv_pu": "GHI (W/m2)"}).day(1)["wind_pu"][0] == pytest.approx(1 / 9)
    reader.refuses(
        table.assign(**{"GHI (W/m2)": 9999}), "no possible weather", columns={"pv_pu": "GHI (W/m2)"}
    )
    reader.refuses(table, "not a known unit of pv_pu", columns={"pv_pu": "Wind speed (m/s)"})
