"""Several files and sheets in one case."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ies_gym.data import InputError, load_case
from ies_gym.data.files import check_outputs
from ies_gym.data.load import read_case


def ramp(name, start="2024-03-29", days=4, freq="h", zone=None, shown=None):
    """A column that says which day and hour it is on the site's clock, so that any shift shows."""
    end = pd.Timestamp(start) + pd.Timedelta(days=days)
    times = pd.date_range(start, end, freq=freq, tz=zone, inclusive="left")
    return pd.DataFrame(
        {"time": times.tz_convert(shown) if shown else times, name: times.day + times.hour / 100}
    )


def expected(*days):
    return np.add.outer(days, np.arange(24) / 100)


pytestmark = pytest.mark.usefixtures("in_tmp_path")


def load(text, **frames):
    Path("in").mkdir(exist_ok=True)
    for name, frame in frames.items():
        frame.to_csv(f"in/{name}.csv", index=False)
    Path("in/site.toml").write_text(text, encoding="utf-8")
    case, notes = read_case("in/site.toml", {})
    return case.profiles.columns(), "\n".join(notes.warnings), case


TWO = (
    "[columns]\nelectricity_kw = { file = 'a.csv', unit = 'kW' }\nheat_kw = { file = 'b.csv', unit = 'kW' }\n"
)


def test_files_with_their_own_layout_step_and_zone():
    Path("in").mkdir()
    meter = ramp("Wert", freq="15min", zone="Europe/Berlin")
    meter["time"] = meter["time"].dt.strftime("%d.%m.%Y %H:%M")
    meter.rename(columns={"time": "Zeit"}).to_csv("in/meter.csv", sep=";", decimal=",", index=False)
    with pd.ExcelWriter("in/boilers.xlsx") as book:
        ramp("space", "2023-03-29").to_excel(book, sheet_name="2023", index=False)
        ramp("space").assign(**{"hot water": 2}).to_excel(book, sheet_name="2024", index=False)
    cooling = ramp("x", zone="Europe/Berlin", shown="UTC")
    columns, _, case = load(
        """
        table.time_zone = "Europe/Berlin"
        [columns]
        heat_kw = { file = "boilers.xlsx", sheet = "2024", column = ["space", "hot water"], unit = "kW" }
        electricity_kw = { file = "meter.csv", unit = "kWh" }
        cooling_kw = { file = "cooling.csv", unit = "kW", time_zone = "UTC" }
        electricity_price = { file = "prices.csv" }
        gas_price = { file = "gas.csv" }
        sale_price = { file = "tariff.csv" }
        """,
        cooling=cooling.assign(time=cooling["time"].dt.tz_localize(None)),
        prices=ramp("Spot (CNY/MWh)", zone="Europe/Berlin", shown="America/New_York"),
        gas=ramp("Gas (fen/m3)", freq="D"),
        tariff=pd.DataFrame({"hour": range(24), "Tarif": np.arange(24) / 100}),
    )
    wanted = expected(29, 30, 31, 1)
    np.testing.assert_allclose(columns["heat_kw"], wanted + 2)
    np.testing.assert_allclose(case.profiles.forecast[..., 0], 4 * wanted)
    np.testing.assert_allclose(columns["cooling_kw"], wanted)
    np.testing.assert_allclose(columns["electricity_price"], wanted / 1000)
    np.testing.assert_allclose(columns["gas_price"], wanted // 1 / 100)
    np.testing.assert_allclose(columns["sale_price"], wanted % 1, atol=1e-12)
    assert (case.provenance, case.day_weights, case.profiles.dates[-1]) == ("", None, "2024-04-01")


def test_offsets_join_without_a_zone():
    a, b = ramp("x", zone="Europe/Berlin"), ramp("x", zone="Europe/Berlin", shown="UTC")
    for first, second in ((a, b), (b, a)):
        columns = load(TWO, a=first, b=second)[0]
        np.testing.assert_allclose(
            [columns["electricity_kw"], columns["heat_kw"]], [expected(29, 30, 31, 1)] * 2
        )


def test_files_that_overlap_in_part_or_not_at_all():
    late = ramp("x", "2024-03-31")
    late.loc[90, "x"] = None  # outside the overlap, so it does not matter
    columns, warnings, _ = load(TWO, a=ramp("x"), b=late)
    np.testing.assert_allclose([columns["electricity_kw"], columns["heat_kw"]], [expected(31, 1)] * 2)
    assert warnings.startswith("the tables overlap only in part, and only the 2 days")
    with pytest.raises(
        InputError, match=r"do not overlap.*a.csv: 2024-03-29 to 2024-04-01; b.csv: 2023-03-29"
    ):
        load(TWO, b=ramp("x", "2023-03-29"))


def test_a_day_that_one_file_drops_is_dropped_in_all():
    columns, warnings, _ = load("table.gaps = 'drop'\n" + TWO, a=ramp("x"), b=ramp("x").drop(30))
    np.testing.assert_allclose([columns["electricity_kw"], columns["heat_kw"]], [expected(29, 31, 1)] * 2)
    assert "b.csv: 1 day with gaps dropped" in warnings


def test_a_file_without_dates_must_be_as_long():
    columns, warnings, _ = load(TWO, a=ramp("x")[["x"]], b=ramp("x"))
    np.testing.assert_allclose(columns["electricity_kw"], columns["heat_kw"])
    assert "a.csv has no dates" in warnings
    with pytest.raises(InputError, match=r"a.csv \(3 days without dates\) cannot be joined"):
        load(TWO, a=ramp("x", days=3)[["x"]])


def test_a_fault_names_its_own_file():
    with pytest.raises(InputError, match=r"^in.site.toml: in.b.csv: row 7, column 'x'"):
        load(
            "profiles = 'a.csv'\ncolumns.heat_kw.file = 'b.csv'",
            a=ramp("electricity_kw"),
            b=ramp("x").replace(29.05, "?!"),
        )


def test_a_file_over_the_days_of_a_base():
    synthetic = load_case("synthetic")
    prices = ramp("Price (CNY/MWh)", "2023-01-01", days=364)
    columns, _, case = load("base = 'synthetic'\ncolumns.electricity_price.file = 'p.csv'", p=prices)
    np.testing.assert_allclose(columns["electricity_price"][9:12], expected(10, 11, 12) / 1000)
    np.testing.assert_array_equal(case.profiles.actual, synthetic.profiles.actual)
    with pytest.raises(InputError, match="cannot be joined to the base \\(4 days"):
        load("columns.electricity_price.file = 'p.csv'")


def test_every_sheet_of_a_workbook_by_name():
    with pd.ExcelWriter("site.xlsx") as book:
        for title in ("Power", "Heat"):
            ramp(title).to_excel(book, sheet_name=title, index=False)
    case = read_case(
        "site.xlsx", {"columns": {"electricity_kw": {"sheet": 1}, "heat_kw": {"sheet": "Heat"}}}
    )[0]
    np.testing.assert_allclose(case.profiles.forecast[..., 1], expected(29, 30, 31, 1))


def test_a_joined_file_is_guarded_as_an_input():
    case = load(TWO, a=ramp("x"), b=ramp("x"))[2]
    assert {path.name for path in case.files} == {"site.toml", "a.csv", "b.csv"}
    with pytest.raises(InputError, match=r"b\.csv"):
        check_outputs("in/../in/b.csv", inputs=case.files)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("{ file = 'none.csv' }", "none.csv: cannot read"),
        ("{ file = 3 }", "file: should be a file name"),
        ("{ fil = 'a.csv' }", "did you mean 'file'"),
        ("{ column = 'x', decimal = ',' }", "decimal needs a file or a sheet"),
        ("{ file = 'a.csv', values = 3 }", "only one of"),
        ("{ file = 'a.csv', column = [] }", "should be a header"),
        ("{ file = 'a.csv', column = ['x', 2] }", "one column twice"),
        ("{ file = 'a.csv', cut_in = 2 }", "takes no cut_in"),
        ("{ file = 'a.csv', sheet = 'A' }", "has no sheets"),
        ("{ sheet = 'A' }", "a sheet needs a workbook"),
    ],
)
def test_entries_that_cannot_be(entry, message):
    with pytest.raises(InputError, match=message):
        load(f"columns.heat_kw = {entry}", a=ramp("x"))


def test_a_joined_file_with_a_row_of_dashes_for_units():
    b = ramp("Wärme").astype(str)
    b = pd.concat([pd.DataFrame([["", "-"]], columns=b.columns), b])
    np.testing.assert_allclose(load(TWO, a=ramp("x"), b=b)[0]["heat_kw"], expected(29, 30, 31, 1))


def test_without_the_site_s_zone_the_first_file_that_is_not_in_utc_gives_the_clock():
    a, b = (ramp("x", "2024-05-13", zone="Europe/Berlin", shown=zone) for zone in ("UTC", None))
    a, b = (each.assign(time=each["time"].dt.tz_localize(None)) for each in (a, b))
    text = TWO.replace("'a.csv'", "'a.csv', time_zone = 'UTC'").replace(
        "'b.csv'", "'b.csv', time_zone = 'Europe/Berlin'"
    )
    columns = load(text, a=a, b=b.assign(**{"Meter ID": 4711}))[0]
    for name in ("electricity_kw", "heat_kw"):
        np.testing.assert_allclose(columns[name], expected(13, 14, 15, 16))
