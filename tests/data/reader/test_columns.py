"""Headers, units, the `[columns]` settings, and what is assumed."""

import numpy as np
import pandas as pd
import pytest

from ies_gym.data import load_case
from ies_gym.nine.plant import time_of_use_prices
from ies_gym.nine.reader import parse_nine_header
from tests.tables import Reader, timed, values


@pytest.fixture
def reader(tmp_path):
    return Reader(tmp_path)


def one_day(**columns):
    return pd.DataFrame({"hour": range(24), **columns})


MEANINGS = {
    "electricity_kw": "Electric load [MW]|电负荷(kW)|电负荷/kW|用电负荷|电负荷预测值|ElectricityDemandKW"
    "|elec_kwh|P_load|Building electricity (kW)|Electricity:Facility [kW](Hourly)"
    "|Active power (kW)|园区电负荷\uff08kW\uff09",
    "heat_kw": "热负荷|供热量(GJ)|熱負荷|Heating demand (MMBtu)|thermal load kWth|Q_heat|Hot water [GJ/h]",
    "cooling_kw": "冷负荷|Cooling Load (RT)|Chilled water (ton-hr)|Cooling rate [W]|COOL",
    "pv_pu": "光伏出力|PV capacity factor|Solar (%)|P_pv|PV output (p.u.)|光伏发电功率(kW)",
    "wind_pu": "风电|风机出力(标幺值)|Wind power [MW]|WT",
    "electricity_price": "电价|分时电价(元/度)|购电价|Day-ahead price [EUR/MWh]|Electricity cost (CNY/kWh)"
    "|Tariff",
    "sale_price": "sale_price|Feed-in tariff|售电价|上网电价|Export price (EUR/MWh)",
    "actual_electricity_price": "actual_electricity_price|Real-time price|RT price ($/MWh)|实时电价",
    "actual_sale_price": "actual_sale_price|Real-time selling price",
    "grid_emission_penalty": "grid_emission_penalty|Grid emission penalty (EUR/MWh)",
    "gas_price": "天然气价格(元/m³)|Natural gas price",
    "actual_heat_kw": "Measured heat (kW)|实际热负荷|heat_kw_actual|Heat (actual, MW)",
    "": "Wind speed|Wind [m/s]|风速|Heat pump (kW)|Gas (m3)|Reactive power"
    "|Heating (°C)|Water use|Electric chiller (kW)|气负荷",
}


@pytest.mark.parametrize("name", MEANINGS)
def test_usual_headers(name):
    headers = MEANINGS[name].split("|")
    assert {header: parse_nine_header(header).known for header in headers} == dict.fromkeys(headers, name)


@pytest.mark.parametrize(
    ("header", "name", "wanted"),
    [
        ("Electric load [MW]", "electricity_kw", 2000),
        ("electricity_w", "electricity_kw", 0.002),
        ("电负荷(万kW)", "electricity_kw", 20_000),
        ("电负荷(K W)", "electricity_kw", 2),
        ("热负荷/MW", "heat_kw", 2000),
        ("Heat (GJ/h)", "heat_kw", 555.556),
        ("heat_mw_forecast", "heat_kw", 2000),
        ("heat_mw [MW]", "heat_kw", 2000),
        ("热负荷(Heat load)", "heat_kw", 2),
        ("heat_gj", "heat_kw", 555.556),
        ("Heat MMBtu/h", "heat_kw", 586.142),
        ("Heat (MW_th)", "heat_kw", 2000),
        ("Cooling (RT)", "cooling_kw", 7.03371),
        ("PV (%)", "pv_pu", 0.02),
        ("Electricity price (CNY/MWh)", "electricity_price", 0.002),
        ("电价(分/kWh)", "electricity_price", 0.02),
        ("Gas price (CNY/kWh)", "gas_price", 19.56),
    ],
)
def test_units_are_converted(reader, header, name, wanted):
    other = "cooling_kw" if name != "cooling_kw" else "heat_kw"
    case = reader.load(one_day(**{header: 2, other: 1}))
    assert case.day(1)[name] == pytest.approx(np.full(24, wanted), rel=1e-5)


def test_units_in_cells_and_in_a_title(reader):
    day = reader.load(one_day(Heat="1.5 MW", PV="40%", Tariff="¥0.50")).day(1)
    assert (day["heat_kw"][0], day["pv_pu"][0], day["electricity_price"][0]) == (1500, 0.4, 0.5)
    assert reader.load("单位\uff1aMW\n" + one_day(热负荷=2).to_csv(index=False)).day(1)["heat_kw"][0] == 2000


@pytest.mark.parametrize("title", ["Site loads in MW", "Site loads (MW)", "All values in MW.", "Units: MW"])
def test_a_title_gives_the_unit(reader, title):
    assert reader.load(f"{title}\n" + one_day(Heat=2).to_csv(index=False)).day(1)["heat_kw"][0] == 2000
    reader.warned("'Heat'", "MW, as the title says")


def test_a_column_gives_the_unit(reader):
    assert reader.load(one_day(Heat=2, Unit="MW")).day(1)["heat_kw"][0] == 2000
    reader.refuses(one_day(Heat=2, Unit=["MW"] * 23 + ["kW"]), "row 25, column 'Unit'", "one unit")


def test_renewable_output_is_divided_by_a_capacity(reader):
    table = one_day(**{"heat_kw": 1, "PV (kW)": 90})
    assert reader.load(table).day(1)["pv_pu"][0] == pytest.approx(0.1)
    reader.warned("900 kW of pv", "capacity")
    assert reader.load(table, columns={"pv_pu": {"capacity": 180}}).day(1)["pv_pu"][0] == pytest.approx(0.5)
    reader.refuses(table, "capacities.pv is 0", capacities={"pv": 0})


@pytest.mark.parametrize(
    ("columns", "phrases"),
    [
        ({"Heat (t/h)": 1}, ["'t/h' is not a known unit", "columns.heat_kw"]),
        ({"Heat (kW)": 1, "Heating load (kW)": 2}, ["could both be heat_kw", "column = 2"]),
        ({"heat_kw": 1, "electrcity_kw": 2}, ["columns.electricity_kw = 'electrcity_kw'", "ignore"]),
        ({"heat_kw": 1, "PV (%)": 0.5}, ["percent", "columns.pv_pu"]),
        ({"热负荷(万GJ)": 1}, ["'万GJ' is not a known unit"]),
        ({"Heat 1000 MJ": 1}, ["'1000 MJ' is not a known unit"]),
        ({"cooling_kw": 1, "heat_kw (MW)": 1}, ["is column 'heat_kw (MW)' the heat_kw?"]),
        ({"Strom": 1}, ["is column 'Strom' the electricity_kw?"]),
        ({"Z1": 1}, ["no header names a load", "columns.electricity_kw = 'Z1'"]),
        ({"pv_pu": 1}, ["no column holds a load"]),
    ],
)
def test_doubtful_columns_name_their_setting(reader, columns, phrases):
    reader.refuses(one_day(**columns), *phrases)


def test_settings_map_scale_and_replace_columns(reader):
    table = timed().rename(columns={"timestamp": "Zeit", "heat_kw": "Zähler 2"})
    tariff = np.linspace(-0.1, 1, 24)
    wanted = values().assign(cooling_kw=0, electricity_price=np.tile(tariff, 3), wind_pu=0)
    wanted[["heat_kw", "gas_price"]] *= [1000, 7.5]
    columns = {
        "timestamp": "zeit",
        "heat_kw": {"column": "Zähler 2", "unit": "MW"},
        "cooling_kw": 0,
        "wind_pu": {"ignore": True},
        "electricity_price": tariff.tolist(),
        "gas_price": {"scale": 7.5},
    }
    reader.expect(table, wanted, columns=columns)
    reader.refuses(table, "no column 'Zähler 3'", "'Zähler 2'", columns={"heat_kw": "Zähler 3"})
    reader.refuses(table, "a constant has no quotes", columns={"gas_price": "3.2"})


def test_what_a_site_lacks_is_assumed_aloud(reader):
    with pytest.warns(UserWarning, match="heat_kw, cooling_kw, pv_pu, wind_pu: assumed 0") as caught:
        case = load_case(reader.write(one_day(**{"Electricity": 5, "Visitors": 3})))
    for phrase in ("taken as kW", "electricity_price: assumed", "gas_price: assumed", "not used: 'Visitors'"):
        assert phrase in str(caught[0].message)
    np.testing.assert_array_equal(case.profiles.forecast[0], np.tile([5, 0, 0, 0, 0], (24, 1)))
    np.testing.assert_array_equal(case.profiles.prices[0], time_of_use_prices())


def test_forecast_and_actual_stand_in_for_each_other(reader):
    case = reader.load(one_day(electricity_kw=5, heat_kw=6, actual_heat_kw=7, actual_cooling_kw=8))
    assert case.day(1).values[0, :3].tolist() == [5, 6, 8]
    assert case.day(1, "actual").values[0, :3].tolist() == [5, 7, 8]
    reader.warned("no forecast cooling_kw")
    reader.warned("no actual values for electricity_kw")


def test_foreign_money_and_running_totals_are_pointed_out(reader):
    reader.load(one_day(**{"Heat (kWh)": np.arange(24) * 50 + 9000, "Price (EUR/MWh)": 80}))
    reader.warned("EUR", "not converted")
    reader.warned("'Heat (kWh)'", "running total")


@pytest.mark.parametrize(("name", "value", "clipped"), [("heat_kw", -3, 0), ("pv_pu", 1.2, 1)])
def test_values_out_of_range(reader, name, value, clipped):
    table, wanted = timed(), values()
    table.loc[30, name], wanted.loc[30, name] = value, clipped
    reader.refuses(table, f"row 32, column '{name}'", "table.out_of_range")
    reader.expect(table, wanted, table={"out_of_range": "clip"})
    reader.warned(name, "clipped", "row 32")
    wanted.loc[30, name] = wanted.loc[[29, 31], name].mean()
    reader.expect(table, wanted, table={"out_of_range": "gap", "gaps": "fill"})


@pytest.mark.parametrize(
    ("kw", "headers"),
    [
        (
            1,
            "SitekW|MainkW|BOILERKW|Bldg1kW|HeatkWh|kWhMain|Z_kW_3|kWh|BlockkW|PeakkW|Export|Boston|Flow|CHW",
        ),
        (1000, "SiteMW|BOILERMW|MWLoad|HeatMW_raw|MW|heatmw|Z mega watt"),
        (0.001, "SiteW|PeakW|SteamW|HEATINGW|TankWh"),
        (293.07107, "HTmmBTU|BoilerMMBtu|z_mm_btu|Z MM Btu|MMBtu_z|Z (mmBTU)|ZoneMMBtu/h"),
        (0.29307107, "HeatkBtu|z_k_btu|ZonekBTU/hr"),
        (3.5168528, "CHWTON|ChillerTons|CoolingRT|Z ton hours|z_ton_hrs"),
    ],
)
def test_a_unit_is_matched_whole(reader, kw, headers):
    read = {
        header: reader.load(one_day(**{header: 1}), columns={"cooling_kw": header}).day(1)["cooling_kw"][0]
        for header in headers.split("|")
    }
    assert read == pytest.approx(dict.fromkeys(read, kw))


@pytest.mark.parametrize(
    "header",
    ["ZonemBTU", "Z M Btu", "z_kwh_per_day", "Z kWh/m2", "Z (kWh) x1000", "Z thousand kWh", "AlarmW"],
)
def test_or_not_at_all(reader, header):
    reader.refuses(one_day(**{header: 1}), "not a known unit", columns={"heat_kw": header})


def test_a_setting_that_contradicts_the_file_is_followed_aloud(reader):
    case = reader.load(one_day(**{"Heat (MWh)": 2}), columns={"heat_kw": {"unit": "kW"}})
    assert case.day(1)["heat_kw"][0] == 2
    assert "sets the unit kW, but column 'Heat (MWh)' is in MWh" in case.notes[0]


OTHERS = (
    "Outdoor temperature|Außentemperatur|Heat pump (kW)|Wärmepumpe (kW)|Electric chiller (kW)|Lighting "
    "(kW)|Visitors"
    "|Windows open|Water price (CNY/m3)|Heat price (CNY/GJ)|CO2 price|Cost (CNY)|Gas (m3)|Wind "
    "direction|Load factor"
    "|Solar radiation|Windgeschwindigkeit|Heating degree days|Meter ID|Total (kW)|Feed-in (kW)|Demand "
    "charge (CNY/kW)"
)


@pytest.mark.parametrize("header", OTHERS.split("|"))
def test_a_column_of_something_else_changes_nothing(reader, header):
    assert (
        reader.load(one_day(Electricity=5, **{header: 3})).digest()
        == reader.load(one_day(Electricity=5)).digest()
    )
