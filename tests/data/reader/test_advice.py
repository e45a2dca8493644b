"""Every message that suggests a setting, followed."""

import re
import tomllib
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from ies_gym.data import InputError
from ies_gym.data.load import read_case
from tests.tables import Reader

TIMES = pd.date_range("2024-05-13", periods=48, freq="h")
RISING = np.tile(np.arange(24.0), 2)
SUN = np.sin((RISING - 5.5) * np.pi / 12).clip(0)
QUARTERS = pd.date_range("2024-05-13", periods=96, freq="15min")
SANTIAGO = pd.date_range("2024-04-06", periods=49, freq="h", tz="America/Santiago")


@pytest.fixture
def reader(tmp_path):
    return Reader(tmp_path)


def table(time=TIMES, **columns):
    return pd.DataFrame({"time": time, **columns}).to_csv(index=False)


def site(**columns):
    return table(**{"electricity_kw": 300, **columns})


def counted(lengths, first, heat):
    days = pd.date_range(first, periods=len(lengths)).repeat(lengths)
    periods = np.concatenate([np.arange(length) + 1 for length in lengths])
    return pd.DataFrame({"date": days, "period": periods, "heat_kw": heat}).to_csv(index=False)


def rows(*lines, times=1):
    return "\n".join([lines[0], *lines[1:] * times]) + "\n"


class Advice(NamedTuple):
    """A table, a setting as a message about it words it, and what the case then holds.

    `wanted` is a column and its mean. `then` is what a user writes, where the message leaves a blank.
    """

    content: str | dict
    said: str
    wanted: tuple
    then: str = ""
    settings: str = ""


ADVICE = {
    # Columns that may be a missing quantity
    **{
        f"missing {header}": Advice(site(**{header: 0.5}), f"columns.{name} = '{header}'", (name, mean))
        for header, name, mean in [
            ("demand_th", "heat_kw", 0.5),
            ("Fernwärme [MW]", "heat_kw", 500),
            ("Heat flow (kW)", "heat_kw", 0.5),
            ("Boiler 2 (MW)", "heat_kw", 500),
            ("Kältelast", "cooling_kw", 0.5),
            ("Ppv", "pv_pu", 0.5),
            ("DA Price (CNY/kWh)", "electricity_price", 0.5),
            ("Strompr.元/kWh", "electricity_price", 0.5),
            ("LMP", "electricity_price", 0.5),
            ("Gaspreis", "gas_price", 0.5),
            ("Einspeisung (CNY/kWh)", "sale_price", 0.5),
            ("Irradiance (kW/m2)", "pv_pu", 0.5),
        ]
    },
    "unknown name": Advice(site(Pth=7), "columns.heat_kw = 'Pth'", ("heat_kw", 7)),
    "unknown load": Advice(site(Q_load=7), "columns.heat_kw = 'Q_load'", ("heat_kw", 7)),
    "unknown price": Advice(
        site(elec_cost=0.7),
        "is column 'elec_cost' one that is missing",
        ("electricity_price", 0.7),
        "columns.electricity_price = 'elec_cost'",
    ),
    "the likeliest weather": Advice(
        site(**{"ETR (W/m^2)": 1300, "Clearsky GHI": 900, "GHI (W/m^2)": 450}),
        "columns.pv_pu = 'GHI (W/m^2)'",
        ("pv_pu", 0.45),
    ),
    "account": Advice(
        table(Account=12345, Z1=RISING), "columns.electricity_kw = 'Z1'", ("electricity_kw", 11.5)
    ),
    "not that": Advice(site(Wärme=7), "columns.heat_kw = { ignore = true }", ("heat_kw", 0)),
    "no weather": Advice(site(**{"Wind speed": 7}), "columns.wind_pu = 0", ("wind_pu", 0)),
    "base load": Advice(
        table(heat_kw=1, base_load=4), "columns.electricity_kw = 'base_load'", ("electricity_kw", 4)
    ),
    "no load": Advice(table(Z1=4), "columns.electricity_kw = 'Z1'", ("electricity_kw", 4)),
    "no load at all": Advice(table(pv_pu=0.1), "columns.electricity_kw = 500", ("electricity_kw", 500)),
    "no header": Advice("4.5\n" * 24, "columns.electricity_kw = { column = 1 }", ("electricity_kw", 4.5)),
    "assumed": Advice(site(), "columns.heat_kw can name", ("heat_kw", 9), "columns.heat_kw = 9"),
    "tariff": Advice(site(), "columns.gas_price can name", ("gas_price", 3), "columns.gas_price = 3"),
    "two": Advice(table(Heat=1, Heating=2), "columns.heat_kw = { column = 2 }", ("heat_kw", 1)),
    "sum": Advice(
        table(Heat=1, Heating=2), "column = [2, 3]", ("heat_kw", 3), "columns.heat_kw.column = [2, 3]"
    ),
    "rival": Advice(
        table(Heat=1, **{"Annex heat": 2}),
        "columns.heat_kw = { column = ['Heat', 'Annex heat'] }",
        ("heat_kw", 3),
    ),
    "group": Advice(
        "hour,North PV,South,\n,,PV,Load\n" + "".join(f"{hour},0.1,0.2,9\n" for hour in range(24)),
        "columns.pv_pu = 'PV'",
        ("pv_pu", 0.2),
    ),
    "same name": Advice(
        rows("A,A", "1,2", times=24),
        "columns.heat_kw = { column = 1 }",
        ("heat_kw", 1),
        settings="columns.heat_kw = 'A'",
    ),
    "output as load": Advice(
        table(electricity=SUN), "columns.electricity_kw = 'electricity'", ("electricity_kw", SUN.mean())
    ),
    "output": Advice(
        "# Wind output\n" + table(electricity=1),
        "columns.wind_pu = { column = 'electricity', capacity = ... }",
        ("wind_pu", 0.25),
        "columns.wind_pu = { column = 'electricity', capacity = 4 }\ncolumns.heat_kw = 5",
    ),
    # Units and sizes
    "capacity": Advice(
        table(QUARTERS, heat_kw=1, **{"Wind [MWh]": 0.5}),
        "columns.wind_pu = { capacity = ... } to the kW behind it, at least 2000",
        ("wind_pu", 0.5),
        "columns.wind_pu.capacity = 4000",
    ),
    "plant's capacity": Advice(
        site(**{"PV (kW)": 9}),
        "columns.pv_pu = { capacity = ... }",
        ("pv_pu", 0.5),
        "columns.pv_pu.capacity = 18",
    ),
    "percent": Advice(site(PV=40), '{ unit = "%" }', ("pv_pu", 0.4), "columns.pv_pu.unit = '%'"),
    "sunshine": Advice(site(PV=400), '{ unit = "W/m2" }', ("pv_pu", 0.4), "columns.pv_pu.unit = 'W/m2'"),
    "kW": Advice(
        site(PV=40),
        'columns.pv_pu = { unit = "kW", capacity = ... }',
        ("pv_pu", 0.4),
        "columns.pv_pu = { unit = 'kW', capacity = 100 }",
    ),
    "shown as percent": Advice(site(**{"PV (%)": 0.5}), 'columns.pv_pu = { unit = "pu" }', ("pv_pu", 0.5)),
    "unknown unit": Advice(
        table(**{"Heat (t/h)": 2}),
        'columns.heat_kw = { unit = "..." }, with a scale',
        ("heat_kw", 1400),
        "columns.heat_kw = { unit = 'kW', scale = 700 }",
    ),
    **{
        f"unclear {header}": Advice(
            table(**{header: 2}),
            'columns.heat_kw = { unit = "..." }',
            ("heat_kw", 2000),
            "columns.heat_kw.unit = 'MW'",
            f"columns.heat_kw.column = '{header}'",
        )
        for header in ("LoadMWavg", "Load_MW15", "Load megawatt-days", "Steam_klb", "Q_W_avg", "Q kW x 10")
    },
    "steam": Advice(
        table(**{"Steam (tons)": 2}),
        'columns.heat_kw = { unit = "kWh", scale = ... }',
        ("heat_kw", 1400),
        "columns.heat_kw = { unit = 'kWh', scale = 700 }",
    ),
    "no unit": Advice(
        table(Heat=2), "columns.heat_kw = { unit", ("heat_kw", 2000), "columns.heat_kw.unit = 'MW'"
    ),
    "two units": Advice(
        table(**{"Heat (kW)": "2 MW"}),
        "columns.heat_kw = { unit",
        ("heat_kw", 2000),
        "columns.heat_kw.unit = 'MW'",
    ),
    "tiny": Advice(
        table(**{"Heat [J]": 3.6}), "implausible", ("heat_kw", 1000), "columns.heat_kw.unit = 'GJ'"
    ),
    "dear": Advice(
        site(Price=400), 'columns.electricity_price = { unit = "CNY/MWh" }', ("electricity_price", 0.4)
    ),
    "dear gas": Advice(site(gas_price=300), 'columns.gas_price = { unit = "CNY/MWh" }', ("gas_price", 2.934)),
    "cheap gas": Advice(
        site(gas_price=0.3), 'columns.gas_price = { unit = "CNY/kWh" }', ("gas_price", 2.934)
    ),
    "negative": Advice(table(heat_kw=-4), "columns.heat_kw = { scale = -1 }", ("heat_kw", 4)),
    "clip": Advice(site(heat_kw=[-4] + [48] * 47), 'table.out_of_range = "clip"', ("heat_kw", 47)),
    "euros": Advice(
        site(**{"Price (EUR/MWh)": 80}),
        'set currency = "EUR" and exchange_rate = 7.8',
        ("gas_price", 3.4625 / 7.8),
        'currency = "EUR"\nexchange_rate = 7.8',
    ),
    "dollars": Advice(
        site(**{"Price ($/kWh)": 1}),
        "columns.electricity_price = { scale = 0.9 }",
        ("electricity_price", 0.9),
        settings='currency = "EUR"\nexchange_rate = 8',
    ),
    "sale scale": Advice(
        site(electricity_price=0.1, sale_price=0.05),
        "columns.sale_price = { column = 'sale_price', scale = ... }",
        ("sale_price", 0.4),
        "columns.sale_price = { column = 'sale_price', scale = 8 }",
        "columns.electricity_price.scale = 8",
    ),
    "sale gaps": Advice(
        site(sale_price=[None] + [0.2] * 47),
        "columns.sale_price = 'sale_price'",
        ("sale_price", 0.2),
        settings="table.gaps = 'drop'",
    ),
    "total": Advice(
        table(TIMES[:25], **{"Heat (MWh)": 70 + np.arange(25) / 2}),
        "columns.heat_kw = { cumulative = true }",
        ("heat_kw", 500),
    ),
    "total of power": Advice(
        table(TIMES[:25], **{"Heat (kW)": np.arange(25) * 2}),
        'columns.heat_kw = { unit = "kWh" }',
        ("heat_kw", 2),
        settings="columns.heat_kw.cumulative = true",
    ),
    "reset": Advice(
        table(TIMES[:25], **{"Heat (kWh)": (np.arange(25) * 3 + 70) % 100}),
        'table.out_of_range = "gap" and table.gaps = "fill"',
        ("heat_kw", 3),
        "table = { out_of_range = 'gap', gaps = 'fill' }",
        "columns.heat_kw.cumulative = true",
    ),
    "forecast": Advice(table(actual_heat_kw=5), 'forecast = "regression"', ("actual_heat_kw", 5)),
    # Times and files
    "labels": Advice(
        table([f"0513-{hour}" for hour in range(48)], heat_kw=4),
        "columns.time = { ignore = true }",
        ("heat_kw", 4),
    ),
    "short": Advice(rows("heat_kw", "4", times=47), 'table.gaps = "drop"', ("heat_kw", 4)),
    "unnamed times": Advice(
        pd.DataFrame({"Zeit": 1715558400 + 3600 * np.arange(30), "heat_kw": np.arange(30)}).to_csv(
            index=False
        ),
        'columns.timestamp = "My header"',
        ("heat_kw", 11.5),
        "columns.timestamp = 'Zeit'",
    ),
    "unnamed hours": Advice(
        pd.DataFrame({"date": TIMES.date, "Std": RISING, "heat_kw": RISING})[:40].to_csv(index=False),
        'columns.time = "My header"',
        ("heat_kw", 11.5),
        "columns.time = 'Std'",
    ),
    "step": Advice(
        rows("Heat (kWh)", "1", times=96), "table.step_minutes", ("heat_kw", 4), "table.step_minutes = 15"
    ),
    "counted step": Advice(
        pd.DataFrame({"period": range(96), "Heat (kWh)": 1}).to_csv(index=False),
        "table.step_minutes",
        ("heat_kw", 4),
        "table.step_minutes = 15",
    ),
    "gap": Advice(table(TIMES.delete(5), heat_kw=4), 'table.gaps = "fill"', ("heat_kw", 4)),
    "twice": Advice(
        table(TIMES.insert(9, TIMES[9]), heat_kw=[4] * 9 + [3, 5] + [4] * 38),
        'table.duplicates = "mean"',
        ("heat_kw", 4),
    ),
    "forward": Advice(
        table(
            pd.date_range("2024-09-07", periods=71, freq="h", tz="America/Santiago").tz_localize(None),
            heat_kw=4,
        ),
        "table.time_zone if the clocks went forward",
        ("heat_kw", 4),
        "table.time_zone = 'America/Santiago'",
    ),
    "back": Advice(
        table(SANTIAGO.tz_localize(None), heat_kw=[4] * 23 + [3, 5] + [4] * 24),
        "table.time_zone if the clocks went back",
        ("heat_kw", 4),
        "table.time_zone = 'America/Santiago'",
    ),
    "hour 25": Advice(
        counted([25, 24], "2024-04-06", [4] * 23 + [3, 5] + [4] * 24),
        "table.time_zone if the clocks went back",
        ("heat_kw", 4),
        "table.time_zone = 'America/Santiago'",
    ),
    "whose 25 hours": Advice(
        counted([25], "2024-10-27", [4, 3, 5] + [4] * 22),
        "the clock of Europe/Berlin; table.time_zone can set another",
        ("heat_kw", 4),
        "table.time_zone = 'Europe/London'",
    ),
    "short intervals": Advice(
        counted([72, 72], "2024-05-13", 4),
        "Set table.step_minutes",
        ("heat_kw", 4),
        "table.step_minutes = 20",
    ),
    "only a stamp zone": Advice(
        table(heat_kw=np.arange(48)),
        "needs table.time_zone",
        ("heat_kw", 27.5),
        "table.time_zone = 'UTC+8'",
        "table.stamp_zone = 'UTC'",
    ),
    "another date order": Advice(
        table(pd.date_range("2024-03-04", periods=48, freq="h").strftime("%d/%m/%Y %R"), heat_kw=4),
        "table.date_order can set another",
        ("heat_kw", 4),
        "table.date_order = 'mdy'",
    ),
    "nothing but gaps": Advice(
        site(pv_pu="n/a"), "ignore = true", ("pv_pu", 0), "columns.pv_pu.ignore = true", "table.gaps = 'drop'"
    ),
    "wrong mark": Advice(
        rows("heat_kw;x", "1,5;a", times=24),
        "table.decimal sets the mark",
        ("heat_kw", 1.5),
        "table.decimal = ','",
        "table.decimal = '.'",
    ),
    "no rate": Advice(
        site(), "set exchange_rate", ("gas_price", 3.4625 / 8), "exchange_rate = 8", "currency = 'EUR'"
    ),
    "late change": Advice(
        table(pd.date_range("2024-03-10", periods=24, freq="h").delete(3), heat_kw=4),
        'table.gaps = "fill"',
        ("heat_kw", 4),
        settings="table.time_zone = 'America/Los_Angeles'",
    ),
    "ends": Advice(
        table(TIMES[1:].append(TIMES[-2:] + pd.Timedelta("2h")), heat_kw=np.arange(49)),
        'table.stamps = "end"',
        ("heat_kw", 23.5),
    ),
    "starts": Advice(
        table(TIMES + pd.Timedelta("1h"), heat_kw=np.arange(48)), 'table.stamps = "start"', ("heat_kw", 34.5)
    ),
    "UTC": Advice(
        table(TIMES.tz_localize("UTC"), heat_kw=np.arange(48)),
        "table.time_zone",
        ("heat_kw", 27.5),
        "table.time_zone = 'UTC+8'",
    ),
    "night sun": Advice(
        site(pv_pu=np.roll(SUN, -8)),
        'table.stamp_zone = "UTC", and the site\'s as table.time_zone',
        ("pv_pu", SUN.mean()),
        "table = { stamp_zone = 'UTC', time_zone = 'UTC+8' }",
    ),
    "date order": Advice(
        table([f"{day} {hour}:00" for day in ("01/07/2024", "02/04/2024") for hour in range(24)], heat_kw=4),
        'table.date_order = "dmy"',
        ("heat_kw", 4),
    ),
    "decimal": Advice(rows("heat_kw;x", "1.234;a", times=24), 'table.decimal = "."', ("heat_kw", 1.234)),
    "far down": Advice(
        "words\n" * 120 + table(heat_kw=4), "set table.header_row", ("heat_kw", 4), "table.header_row = 121"
    ),
    "sheets": Advice(
        {"Prices": table(Price=0.5), "Loads": table(heat_kw=4)},
        "table.sheet = 'Loads' and join the others with columns.electricity_price = { sheet = 'Prices' }",
        ("electricity_price", 0.5),
        "table.sheet = 'Loads'\ncolumns.electricity_price = { sheet = 'Prices' }",
    ),
    "load on a sheet": Advice(
        {"Prices": table(Price=0.5), "Loads": table(PV=0.1, L=4)},
        "columns.electricity_kw = 'L'",
        ("electricity_kw", 4),
        settings="table.sheet = 'Loads'\ncolumns.electricity_price = { sheet = 'Prices' }",
    ),
    "above a legend": Advice(
        "Latitude:\t10\n\n" + table(P=4, T=9) + "\nP: power\nSource, 2024\n",
        "columns.electricity_kw = 'P'",
        ("electricity_kw", 4),
    ),
    "other sheet": Advice(
        {"Prices": table(Price=0.5), "Loads": table(heat_kw=4)},
        "columns.electricity_price = { sheet = 'Prices' }",
        ("electricity_price", 0.5),
        settings="table.sheet = 'Loads'",
    ),
    # Joined files
    "two clocks": Advice(
        {
            "site.csv": table(TIMES.tz_localize("Asia/Shanghai"), electricity_kw=1),
            "heat.csv": table(TIMES.tz_localize("Asia/Tokyo"), A=np.arange(48)),
        },
        "table.time_zone can set the site's clock",
        ("heat_kw", 35.5),
        "table.time_zone = 'Asia/Tokyo'",
        "columns.heat_kw.file = 'heat.csv'",
    ),
    "standard time of what": Advice(
        {"site.csv": site(), "heat.csv": table(A=np.arange(48))},
        'table.time_zone = "Europe/Berlin"',
        ("heat_kw", 34.5),
        settings="columns.heat_kw = { file = 'heat.csv', daylight_saving = false }",
    ),
    **{
        f"joined {name}": Advice(
            {"site.csv": site(), "heat.csv": content}, *rest, settings="columns.heat_kw.file = 'heat.csv'"
        )
        for name, (content, *rest) in {
            "column": (
                table(A=1, B=2),
                "columns.heat_kw = { column = '...' }",
                ("heat_kw", 1),
                "columns.heat_kw.column = 'A'",
            ),
            "likeliest": (
                table(**{"Supply (°C)": 1, "B (kW)": 2}),
                "columns.heat_kw = { column = 'B (kW)' }",
                ("heat_kw", 2),
            ),
            "decimal": (
                table(A="1.234").replace(",", ";"),
                'columns.heat_kw.decimal = "."',
                ("heat_kw", 1.234),
            ),
            "labels": (
                table([f"0513-{hour}" for hour in range(48)], A=4),
                "columns.heat_kw.time = { ignore = true }",
                ("heat_kw", 4),
            ),
            "zone": (
                table(TIMES.tz_localize("UTC"), A=4),
                'table.time_zone = "Europe/Berlin"',
                ("heat_kw", 4),
            ),
            "whose clock": (
                table(pd.date_range("2024-05-12", periods=96, freq="h", tz="Asia/Tokyo"), A=np.arange(96)),
                "table.time_zone can set the site's",
                ("heat_kw", 48.5),
                "table.time_zone = 'Asia/Shanghai'",
            ),
            "spare": (
                table(Heat=1, Cooling=2),
                "columns.cooling_kw = { file = 'heat.csv', column = 'Cooling' }",
                ("cooling_kw", 2),
            ),
        }.items()
    },
}


def write(content, folder):
    """Write a table, several files, or a workbook of sheets, and return the name of the first."""
    files = {"site.csv": content} if isinstance(content, str) else content
    if "site.csv" in files:
        for name, text in files.items():
            (folder / name).write_text(text, encoding="utf-8")
        return "site.csv"
    with pd.ExcelWriter(folder / "site.xlsx") as book:
        for title, text in files.items():
            cells = [line.split(",") for line in text.splitlines()]
            pd.DataFrame(cells).to_excel(book, sheet_name=title, header=False, index=False)
    return "site.xlsx"


def merged(settings, more):
    both = settings.keys() & more.keys()
    nested = {key: merged(settings[key], more[key]) for key in both if isinstance(settings[key], dict)}
    return settings | more | nested


def said_of(source, settings):
    try:
        case, notes = read_case(source, settings)
    except InputError as error:
        return None, str(error)
    return case, "\n".join(notes.warnings)


@pytest.mark.parametrize("name", ADVICE)
def test_following_the_message_reads_the_table(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    content, said, (column, mean), then, settings = ADVICE[name]
    source, settings = write(content, tmp_path), tomllib.loads(settings)
    assert said in said_of(source, settings)[1]
    case, messages = said_of(source, merged(settings, tomllib.loads(then or said)))
    assert case is not None, messages
    assert case.profiles.columns()[column].mean() == pytest.approx(mean)
    assert not re.search("implausible|was left out|highest around|not converted", messages)


@pytest.mark.parametrize(
    "header", ["Tariff period", "Price zone", "Oil price", "Coolant", "Cost", "Air temperature", "Meter ID"]
)
def test_a_column_that_is_something_else_fails_no_table(header, reader):
    assert reader.load(site(**{header: 2})).day(1)["electricity_price"].max() == 1.35
    asked = any("one that is missing" in note for note in reader.notes.warnings)
    assert asked == (header not in ("Air temperature", "Meter ID"))


def test_a_workshop_that_closes_at_night_is_a_load(reader):
    assert reader.load(table(Power=40 * (SUN > 0))).day(1)["electricity_kw"].max() == 40


@pytest.mark.parametrize(("header", "kw"), [("PMW", 2e3), ("P (MW)", 2e6)])
def test_a_scale_that_repeats_the_unit_is_told(header, kw, reader):
    case = reader.load(table(**{header: 2}), columns={"heat_kw": {"column": header, "scale": 1000}})
    assert case.day(1)["heat_kw"][0] == kw
    reader.warned("repeats that factor")


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ("columns.heat_kw = { values = 5, cumulative = true }", "cumulative needs a column"),
        ("columns.heat_kw = [{ file = 'a.csv' }, { file = 'b.csv' }]", "columns of one table"),
        ("columns.wind_pu = { column = 'v (m/s)', measured_height = 2 }", "needs hub_height"),
        ("columns.wind_pu = { column = 'v (m/s)', capacity = 50 }", "capacity has no effect"),
        ("columns.pv_pu = { performance_ratio = 0.8 }", "performance_ratio has no effect"),
        ("columns.pv_pu = { performance_ratio = 85 }", "less than or equal to 1.5"),
        ("currency = 'EUR'\nexchange_rate = 0.128", "means CNY per EUR"),
        ("chp.start_cost = 4", "no effect without chp.committable"),
    ],
)
def test_settings_that_contradict_each_other_are_told(settings, said, reader):
    path = reader.write(site(pv_pu=0.5, **{"v (m/s)": 6}))
    assert said in said_of(path, tomllib.loads(settings))[1]
    assert said not in said_of(path, {})[1]


def test_a_guessed_encoding_can_be_set(reader):
    content = table(**{"Ciepło": 4}).encode("cp1250")
    reader.load(content, columns={"heat_kw": {"column": 2}})
    assert any("table.encoding can set another" in note for note in reader.notes.all)
    assert (
        reader.load(content, columns={"heat_kw": "Ciepło"}, table={"encoding": "cp1250"}).day(1)["heat_kw"][0]
        == 4
    )
