"""Invented numbers in the layouts of real market, meter and weather exports."""

import io
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ies_gym.data import InputError
from ies_gym.data.reader.notes import Notes
from tests.tables import read_hub

HOUR = pd.Timedelta(hours=1)

pytestmark = pytest.mark.usefixtures("in_tmp_path")


def around(day, zone, minutes=60, days=2):
    """Whole days on a zone's clock."""
    first, stop = (pd.Timestamp(day) + pd.Timedelta(days=each) for each in (-days, days + 1))
    return pd.date_range(first, stop, freq=f"{minutes}min", tz=zone, inclusive="left")


def value(times):
    """A number from 100 to 998 that tells the moment, whatever its year."""
    utc = times.tz_convert("UTC")
    return ((utc.month * 31 + utc.day) * 96 + utc.hour * 4 + utc.minute // 15).to_numpy() ** 2 % 899 + 100


def text(columns, above="", **options):
    return above + pd.DataFrame(columns).to_csv(index=False, **options)


def naive(times, form="%Y-%m-%d %H:%M", later=0):
    return (times.tz_localize(None) + pd.Timedelta(minutes=later)).strftime(form)


def entsoe(times, header="MTU (CET/CEST)"):
    form = "%d.%m.%Y %H:%M"
    return text(
        {header: naive(times, form) + " - " + naive(times, form, 60), "Price [EUR/MWh]": value(times)}
    )


def entsoe_with_the_skipped_hour(times):
    lines = entsoe(times).splitlines()
    return "\n".join([*lines[:51], "26.03.2023 02:00 - 26.03.2023 03:00,", *lines[51:]])


def entsoe_with_named_seasons(times):
    starts, ends = (each.strftime("%d/%m/%Y %T (%Z)") for each in (times, times + HOUR))
    return text({"MTU": starts + " - " + ends, "Area": "BZN|XX", "Price (EUR/MWh)": value(times)})


def nord_pool(times):
    form = "%d.%m.%Y %T"
    stamps = {"Delivery Start (CET)": naive(times, form), "Delivery End (CET)": naive(times, form, 60)}
    return text({**stamps, "XX1 Price (EUR/MWh)": value(times)}, sep=";")


def elspot(times):
    hours = naive(times, "%H\u00a0-\u00a0") + naive(times, "%H", 60)
    above = "Elspot Prices in EUR/MWh,,\nAll hours are in CET/CEST,,\n"
    return text({"": naive(times, "%d-%m-%Y"), "Hours": hours, "XX1": value(times)}, above)


def nodes(columns, times, label, price):
    table = pd.DataFrame(columns)
    both = [table.assign(**{label: "A", price: 5}), table.assign(**{label: "B", price: value(times)})]
    return text(pd.concat(both).sort_index(kind="stable"))


def ercot_real_time(times):
    stamps = {"Delivery Date": naive(times, "%m/%d/%Y"), "Delivery Hour": times.hour + 1}
    stamps |= {"Delivery Interval": times.minute // 15 + 1}
    stamps["Repeated Hour Flag"] = np.where(naive(times).duplicated(), "Y", "N")
    return nodes(stamps, times, "Settlement Point Name", "Settlement Point Price")


def ercot_day_ahead(times):
    stamps = {"DeliveryDate": naive(times, "%m/%d/%Y"), "HourEnding": (times.hour + 1).map("{:02}:00".format)}
    return nodes(stamps, times, "SettlementPoint", "SettlementPointPrice")


def caiso(times):
    utc, form = times.tz_convert("UTC"), "%Y-%m-%dT%T-00:00"
    stamps = {"INTERVALSTARTTIME_GMT": naive(utc, form), "INTERVALENDTIME_GMT": naive(utc, form, 60)}
    stamps |= {"OPR_DT": naive(times, "%F"), "OPR_HR": times.hour + 1, "OPR_INTERVAL": 0}
    return text(
        pd.read_csv(io.StringIO(nodes(stamps, times, "LMP_TYPE", "MW"))).sample(frac=1, random_state=0)
    )


def pjm(times):
    form = "%m/%d/%Y %I:%M:%S %p"
    stamps = {"datetime_beginning_utc": naive(times.tz_convert("UTC"), form)}
    stamps |= {"datetime_beginning_ept": naive(times, form)}
    return text({**stamps, "pnode_id": 1, "total_lmp_da": value(times)})


def nyiso(times):
    stamps = {"Time Stamp": naive(times, "%m/%d/%Y %R"), "Time Zone": times.strftime("%Z")}
    return nodes(stamps, times, "Name", "LBMP ($/MWHr)").replace("$", "€")


def aemo(times):
    stamps = {"REGION": "XX1", "SETTLEMENTDATE": naive(times, "%Y/%m/%d %T", 30)}
    return text({**stamps, "TOTALDEMAND": 7000, "RRP": value(times), "PERIODTYPE": "TRADE"})


def elexon(times):
    days = pd.Series(naive(times, "%d/%m/%Y"))
    return text(
        {"Settlement Date": days, "Settlement Period": days.groupby(days).cumcount() + 1, "SBP": value(times)}
    )


def green_button(times):
    stamps = {
        "DATE": naive(times, "%F"),
        "START TIME": naive(times, "%R"),
        "END TIME": naive(times, "%R", 59),
    }
    above = "Name,Somebody\nAccount Number,1234\nService,Service 1\n\n"
    return text({"TYPE": "Electric usage", **stamps, "USAGE": value(times), "UNITS": "kWh"}, above)


def parts(times, year=None):
    year = times.year if year is None else year + times.month % 7
    return {"Year": year, "Month": times.month, "Day": times.day, "Hour": times.hour}


def nsrdb(times, year=None):
    above = "Source,Location ID,Time Zone,Elevation,Local Time Zone\nInvented,1,-7,1600,-7\n"
    return text({**parts(times, year), "Minute": 30, "GHI": value(times), "Temperature": 5}, above)


def open_meteo(times):
    above = "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
    above += "52.5,13.4,38.0,7200,Europe/Berlin,GMT+2\n\n"
    return text({"time": naive(times, "%FT%R"), "shortwave_radiation (W/m²)": value(times - HOUR)}, above)


def pvgis(times):
    stamps = (2006 + times.month % 7).astype(str) + times.strftime("%m%d:%H%M")
    above = "Latitude (decimal degrees): 45.0\nElevation (m): 250\nmonth,year\n1,2007\n2,2008\n"
    return (
        text({"time(UTC)": stamps, "T2m": 5, "G(h)": value(times)}, above)
        + "\nT2m: temperature\nPVGIS, 2024\n"
    )


def tmy3(times):
    dates = times.strftime("%m/%d/") + (1990 + times.month % 7).astype(str)
    stamps = {"Date (MM/DD/YYYY)": dates, "Time (HH:MM)": (times.hour + 1).map("{:02}:00".format)}
    above = '700000,"NOWHERE",CO,-7.0,39.8,-104.6,1650\n'
    return text({**stamps, "ETR (W/m^2)": 1300, "GHI (W/m^2)": value(times)}, above)


def epw(times, minute=60):
    above = (
        "LOCATION,Nowhere,-,XXX,Invented,0,39.8,-104.6,-7.0,1650\nDESIGN CONDITIONS,0\nCOMMENTS 1,made up\n"
    )
    above += "DATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31\n"
    fields = {**parts(times, 1990), "Hour": times.hour + 1, "Minute": minute, "flags": "?9?9?9"}
    fields |= {place: value(times) if place == 14 else 3 for place in range(7, 36)}
    return text(fields, above, header=False)


def power(times):
    above = "-BEGIN HEADER-\nDates (month/day/year): 07/18/2023 through 07/22/2023 in LST\n-END HEADER-\n"
    return text(
        dict(zip(("YEAR", "MO", "DY", "HR"), parts(times).values(), strict=True)) | {"SW": value(times)},
        above,
    )


BERLIN, HELSINKI, LONDON = "Europe/Berlin", "Europe/Helsinki", "Europe/London"
NEW_YORK, CHICAGO, DENVER, MOUNTAIN = "America/New_York", "America/Chicago", "America/Denver", "Etc/GMT+7"
EU, US = ("2023-03-26", "2023-10-29", "2023-07-20"), ("2023-03-12", "2023-11-05", "2023-07-20")
TURNS = ("2023-01-31", "2023-06-30", *US[:2])
# The writer, its clock and step, the site's clock, the days tried, and the column's settings.
EXPORTS = {
    "ENTSO-E": (entsoe, BERLIN, 60, HELSINKI, EU, ""),
    "ENTSO-E in UTC": (lambda times: entsoe(times, "MTU (UTC)"), "UTC", 60, BERLIN, EU, ""),
    "ENTSO-E, empty hour": (entsoe_with_the_skipped_hour, BERLIN, 60, HELSINKI, EU[:1], ""),
    "ENTSO-E, named seasons": (entsoe_with_named_seasons, BERLIN, 60, LONDON, EU, ""),
    "Nord Pool": (nord_pool, BERLIN, 60, HELSINKI, EU, ""),
    "Elspot": (elspot, BERLIN, 60, HELSINKI, EU, ""),
    "ERCOT real time": (
        *(ercot_real_time, CHICAGO, 15, CHICAGO, US),
        "column = 'Settlement Point Price'\nwhere = { 'Settlement Point Name' = 'B' }",
    ),
    "ERCOT day ahead": (ercot_day_ahead, CHICAGO, 60, CHICAGO, US, "column = 'B'"),
    "CAISO": (caiso, "America/Los_Angeles", 60, DENVER, US, "column = 'MW'\nwhere.LMP_TYPE = 'B'"),
    "PJM": (pjm, NEW_YORK, 60, CHICAGO, US, "column = 'total_lmp_da'"),
    "NYISO": (nyiso, NEW_YORK, 60, CHICAGO, US, "where.Name = 'B'"),
    "AEMO": (aemo, "Etc/GMT-10", 30, "Australia/Adelaide", ("2023-01-20", "2023-04-02"), "column = 'RRP'"),
    "Elexon": (elexon, LONDON, 30, LONDON, EU, ""),
    "Green Button": (green_button, DENVER, 60, DENVER, US, "column = 'USAGE'"),
    "NSRDB": (nsrdb, MOUNTAIN, 60, DENVER, US, "column = 'GHI'"),
    "NSRDB typical": (lambda times: nsrdb(times, 2010), MOUNTAIN, 60, DENVER, TURNS[:2], "column = 'GHI'"),
    "Open-Meteo": (open_meteo, "Etc/GMT-2", 60, BERLIN, EU, ""),
    "PVGIS": (pvgis, "UTC", 60, BERLIN, TURNS[:2], "column = 'G(h)'"),
    "TMY3": (tmy3, MOUNTAIN, 60, DENVER, TURNS, "column = 'GHI (W/m^2)'"),
    "EPW": (epw, MOUNTAIN, 60, DENVER, TURNS, "column = 14"),
    "EPW, minute 0": (lambda times: epw(times, 0), MOUNTAIN, 60, DENVER, US[2:], "column = 14"),
    "NASA POWER": (power, MOUNTAIN, 60, DENVER, US[2:], ""),
}


def beside_a_load(content, day, site, settings="", table=None):
    """Read a file as the signal `x`, beside three days of a load that has offsets."""
    Path("x.csv").write_text(content, encoding="utf-8")
    load = pd.DataFrame({"time": around(day, site, days=1), "load": 1})
    entry = {"file": "x.csv", **tomllib.loads(settings)}
    table = {"time_zone": site} if table is None else table
    columns, _, notes = read_hub(load, {"load": "load", "x": "signal"}, {"x": entry}, table)
    return columns["x"], notes


def assert_on_time(read, times, day, site):
    """Assert that each of the site's steps has the value of its moment."""
    wanted = pd.Series(value(times), times.tz_convert(site).tz_localize(None)).groupby(level=0).mean()
    steps = pd.date_range(pd.Timestamp(day) - 24 * HOUR, periods=read.size, freq=72 * HOUR / read.size)
    wanted = wanted.reindex(steps).to_numpy()
    assert read.shape[0] == 3
    assert np.isnan(wanted).sum() <= read.shape[1] / 24
    np.testing.assert_array_equal(read.ravel()[~np.isnan(wanted)], wanted[~np.isnan(wanted)])


def on_time(content, times, day, site, settings="", table=None):
    """Assert that a file is read on time beside a load. Returns the notes."""
    read, notes = beside_a_load(content, day, site, settings, table)
    assert_on_time(read, times, day, site)
    return notes


@pytest.mark.parametrize(("name", "day"), [(name, day) for name in EXPORTS for day in EXPORTS[name][4]])
def test_an_export_is_read_on_the_site_s_clock(name, day):
    write, zone, minutes, site, _, settings = EXPORTS[name]
    times = around(day, zone, minutes)
    on_time(write(times), times, day, site, settings)


@pytest.mark.parametrize(
    ("header", "zone"),
    [
        ("Time CET/CEST", BERLIN),
        ("Zeit (MEZ/MESZ)", BERLIN),
        ("timestamp_cest", BERLIN),
        ("Time [Europe/Berlin]", BERLIN),
        ("Time (Central European Time)", BERLIN),
        ("Time (UTC+01:00)", "Etc/GMT-1"),
        ("time GMT+1", "Etc/GMT-1"),
        ("Time (GMT/BST)", LONDON),
        ("Time (WET/WEST)", LONDON),
        ("Time (GMT)", "UTC"),
        ("utc_timestamp", "UTC"),
        ("Time (ET)", NEW_YORK),
        ("Time (Eastern Prevailing Time)", NEW_YORK),
        ("Time (LST)", "Etc/GMT-2"),
        ("TimeEPT", NEW_YORK),
        ("Time (US/Central)", CHICAGO),
        ("Time (Mountain)", DENVER),
        ("Date et heure", HELSINKI),
    ],
)
def test_spellings_of_a_zone(header, zone):
    times = around(EU[2], zone)
    on_time(text({header: naive(times), "x": value(times)}), times, EU[2], HELSINKI)


@pytest.mark.parametrize("title", ["Saved 2023-08-01 10:00 UTC", "Real-time prices in WEST", "Prices (PT)"])
def test_a_title_that_names_no_zone_of_the_rows(title):
    times = around(EU[2], BERLIN)
    on_time(text({"time": naive(times), "x": value(times)}, title + "\n"), times, EU[2], BERLIN)


def test_a_zone_in_the_header_of_the_values():
    times = around(EU[2], BERLIN)
    content = text({"time": naive(times), "Price (EUR/MWh, CET/CEST)": value(times)})
    on_time(content, times, EU[2], HELSINKI)


def plain(times, header="time"):
    return text({header: naive(times), "x": value(times)})


def question(*arguments, **options):
    try:
        notes = beside_a_load(*arguments, **options)[1]
    except InputError as error:
        return str(error)
    return "\n".join(text for text, weight in notes.weights.items() if weight <= Notes.ASSUMED)


STANDARD, FOLLOWS = "daylight_saving = false", "daylight_saving = true"
# The writer, its clock, the day, the site's clock, the words of the question, and the answer beside the file.
QUESTIONS = {
    "standard time in spring": (plain, MOUNTAIN, US[0], DENVER, f"columns.x.{STANDARD}", STANDARD),
    "standard time in autumn": (plain, MOUNTAIN, US[1], DENVER, f"columns.x.{STANDARD}", STANDARD),
    "unnamed UTC": (plain, "UTC", EU[0], BERLIN, "columns.x.stamp_zone", "stamp_zone = 'UTC'"),
    "a neighbour": (plain, BERLIN, EU[0], HELSINKI, "columns.x.stamp_zone", f"stamp_zone = '{BERLIN}'"),
    "EST, strictly": (
        lambda times: plain(times, "Time (EST)"),
        "Etc/GMT+5",
        US[2],
        CHICAGO,
        STANDARD,
        STANDARD,
    ),
    "EST, loosely": (lambda times: plain(times, "Time (EST)"), NEW_YORK, US[2], CHICAGO, FOLLOWS, FOLLOWS),
    "CET, strictly": (
        lambda times: plain(times, "Time (CET)"),
        "Etc/GMT-1",
        EU[2],
        BERLIN,
        STANDARD,
        STANDARD,
    ),
    "the site's winter offset": (
        *(lambda times: plain(times, "Time (UTC+01:00 Amsterdam)"), BERLIN, EU[2], BERLIN),
        *(FOLLOWS, FOLLOWS),
    ),
    "two offsets": (
        *(lambda times: plain(times, "Time (UTC+1/+2)"), BERLIN, EU[2], HELSINKI),
        *("which zone is", f"stamp_zone = '{BERLIN}'"),
    ),
    "an hour more": (
        *(lambda times: plain(times, "Time (CET+1)"), HELSINKI, EU[2], BERLIN),
        *("which zone is", f"stamp_zone = '{HELSINKI}'"),
    ),
    "unknown name": (
        *(lambda times: plain(times, "Time (BRT)"), "America/Sao_Paulo", EU[2], NEW_YORK),
        *("which zone is BRT?", "stamp_zone = 'America/Sao_Paulo'"),
    ),
    "typical year": (
        *(lambda times: text({**parts(times, 2010), "x": value(times)}), MOUNTAIN, TURNS[1], DENVER),
        *(f"columns.x.{STANDARD}", STANDARD),
    ),
    "another year": (
        *(lambda times: plain(times).replace("2023", "2019"), BERLIN, "2023-01-20", BERLIN),
        *("typical_year = true", "typical_year = true"),
    ),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_a_doubtful_clock_is_asked_about_and_the_answer_works(name):
    write, zone, day, site, words, answer = QUESTIONS[name]
    times = around(day, zone)
    assert words in question(write(times), day, site)
    assert words not in question(write(times), day, site, answer)
    on_time(write(times), times, day, site, answer)


def test_a_value_in_the_skipped_hour_stops_a_join_unless_it_was_filled_in():
    times = around(US[0], MOUNTAIN)
    with pytest.raises(InputError, match=r"has a row for 2023-03-12 02:00, which the clock of .* skips"):
        beside_a_load(plain(times), US[0], DENVER, table={})
    filled = text({"time": naive(times), "x": np.arange(len(times))})
    assert FOLLOWS in question(filled, US[0], DENVER)
    assert FOLLOWS not in question(filled, US[0], DENVER, FOLLOWS)
    np.testing.assert_array_equal(beside_a_load(filled, US[0], DENVER)[0].ravel(), np.arange(24, 96))


def test_files_that_name_no_zone_share_one_clock():
    times = around(US[0], MOUNTAIN)
    Path("x.csv").write_text(nsrdb(times))
    load = pd.DataFrame({"time": naive(around(US[0], DENVER, days=1)), "load": 1})
    arguments = load, {"load": "load", "x": "signal"}, {"x": {"file": "x.csv", "column": "GHI"}}
    with pytest.raises(InputError, match=r"02:00 is missing.*table.time_zone = "):
        read_hub(*arguments)
    assert_on_time(read_hub(*arguments, {"time_zone": DENVER})[0]["x"], times, US[0], DENVER)
    Path("x.csv").write_text(nsrdb(times).partition("-7\n")[2])
    with pytest.raises(InputError, match=STANDARD):
        read_hub(*arguments)
    arguments[2]["x"]["daylight_saving"] = False
    assert_on_time(read_hub(*arguments)[0]["x"], times, US[0], DENVER)


@pytest.mark.parametrize("day", EU[:2])
def test_settlement_periods_follow_the_clock_of_the_load(day):
    times = around(day, LONDON, 30)
    on_time(elexon(times), times, day, LONDON, table={})


def test_the_account_of_each_clock():
    notes = beside_a_load(epw(around(US[2], MOUNTAIN)), US[2], DENVER, "column = 14")[1]
    assert [str(clock) for clock in notes.clocks] == [
        "the DataFrame: UTC-6 (its rows); 60-minute steps, stamped at their start (assumed); real dates",
        "x.csv: UTC-7 (its title), without daylight saving, converted to America/Denver; "
        "60-minute steps, stamped at their end (its rows); a typical year",
    ]


def test_a_typical_year_alone_and_over_two_new_years():
    year = pd.date_range("2023", "2024", freq="h", tz=MOUNTAIN, inclusive="left")
    Path("x.epw").write_text(epw(year))
    entry = {"x": {"file": "x.epw", "column": 14}}
    columns, dates, _ = read_hub(None, {"x": "signal"}, entry, {"time_zone": DENVER})
    assert dates is None
    np.testing.assert_array_equal(columns["x"].ravel(), value(year))
    load = pd.DataFrame({"time": pd.date_range("2023-12-30", "2025-01-02", freq="h")[:-1], "load": 1})
    longer, dates, notes = read_hub(load, {"load": "load", "x": "signal"}, entry)
    np.testing.assert_array_equal(longer["x"], columns["x"][[363, 364, *range(59), *range(58, 365), 0]])
    assert any("29 February" in warning for warning in notes.warnings)


def test_real_months_of_two_years_keep_their_dates():
    times = around("2023-01-31", MOUNTAIN)
    frame = pd.DataFrame({**parts(times, 2010), "x": 1})
    assert read_hub(frame, {"x": "load"})[1] is None
    assert read_hub(frame, {"x": "load"}, table={"typical_year": False})[1][-1] == "2012-02-02"
    frame = pd.DataFrame({**parts(around("2023-12-31", MOUNTAIN)), "x": 1})
    assert read_hub(frame, {"x": "load"})[1][-1] == "2024-01-02"


@pytest.mark.parametrize("label", ["Settlement Point Name", "pnode_id"])
@pytest.mark.parametrize("hours", ["Delivery Hour", "Stunde"])
def test_repeated_times_are_asked_about(label, hours):
    times = around(US[2], CHICAGO, 15)
    content = ercot_real_time(times).replace("Settlement Point Name", label).replace("Delivery Hour", hours)
    content = content.replace("Delivery Interval", "Viertel") if hours == "Stunde" else content
    content = content.replace(",A,", ",71,").replace(",B,", ",72,") if label == "pnode_id" else content
    column = "column = 'Settlement Point Price'\n"
    answer = re.search("columns.x.(where = .*)", question(content, US[2], CHICAGO, column))[1]
    assert (beside_a_load(content, US[2], CHICAGO, column + answer)[0] == 5).all()
    answer = answer.replace("'A'", "'b'").replace("'71'", "72")
    on_time(content, times, US[2], CHICAGO, column + answer)
    assert "has no 'C', only" in question(content, US[2], CHICAGO, f"{column}where.'{label}' = 'C'")


def test_two_labels_of_the_case_s_own_table():
    times = around(US[2], CHICAGO)
    Path("x.csv").write_text(nodes({"time": naive(times)}, times, "Node", "price"))
    with pytest.raises(InputError, match=r"table.where = { Node = 'A' }"):
        read_hub(Path("x.csv"), {"price": "price"})
    assert (
        read_hub(Path("x.csv"), {"price": "price"}, table={"where": {"Node": "A"}})[0]["price"] == 5
    ).all()
    notes = read_hub(Path("x.csv"), {"price": "price"}, table={"duplicates": "mean"})[2]
    assert "Which is meant?" in notes.all[0]
    entries = {name: {"column": "price", "where": {"Node": name}} for name in "AB"}
    columns = read_hub(Path("x.csv"), dict.fromkeys("AB", "price"), entries)[0]
    np.testing.assert_array_equal([columns["A"].ravel(), columns["B"].ravel()], [[5] * 120, value(times)])


@pytest.mark.parametrize("closed", ["absent", "empty"])
def test_a_price_of_trading_days_holds_until_the_next(closed):
    days = pd.date_range("2023-04-03", "2023-04-14")
    price = pd.Series(days.day, days).where((days.weekday < 5) & ~days.day.isin([7, 10]))
    price = price.dropna() if closed == "absent" else price
    price[::-1].rename("Gas (EUR per MWh)").to_csv("gas.csv", index_label="Day")
    load = pd.DataFrame({"time": pd.date_range("2023-04-03", periods=14 * 24, freq="h"), "load": 1})
    columns = read_hub(load, {"load": "load", "gas": "price"}, {"gas": {"file": "gas.csv"}})[0]
    np.testing.assert_allclose(1000 * columns["gas"][:, 5], [3, 4, 5, 6, 6, 6, 6, 6, 11, 12, 13, 14, 14, 14])


@pytest.mark.parametrize(
    ("title", "header"),
    [
        *((title, "x") for title in ("Prices in EUR/MWh", "Unit: € / MWh", "Spot, euro per megawatt-hour")),
        *(("", f"x ({unit})") for unit in ("€/MWHr", "EUR/MW-hr", "EUR per megawatthour", "€/MW·h")),
    ],
)
def test_spellings_of_a_price_s_unit(title, header):
    Path("x.csv").write_text(text({"hour": range(24), header: 80}, title + "\n"), encoding="utf-8")
    assert read_hub(Path("x.csv"), {"x": "price"})[0]["x"][0, 0] == pytest.approx(0.08)
    if title:
        assert read_hub(Path("x.csv"), {"x": "price"}, {"x": {"scale": 0.001}})[0]["x"][0, 0] == 0.08


@pytest.mark.parametrize("header", ["YMD", "Tag", ""])
@pytest.mark.parametrize("across", [False, True])
def test_dates_without_separators(header, across):
    table = pd.DataFrame({header: np.repeat([20220209, 20220207, 20220208], 24), "hour": np.arange(72) % 24})
    table["value"] = table[header] % 100
    if across:
        table = table.pivot(index=header, columns="hour", values="value").iloc[[2, 0, 1]].reset_index()
    columns, dates, _ = read_hub(table.assign(Meter="20010101"), {"x": "load"}, {"x": "value"})
    assert (columns["x"][:, 0].tolist(), dates[0]) == ([7, 8, 9], "2022-02-07")


def test_a_sheet_for_each_month():
    times = around("2023-01-31", BERLIN)
    table = pd.DataFrame({"time": naive(times), "x": value(times)})

    def save(february):
        with pd.ExcelWriter("x.xlsx") as book:
            table[:72].to_excel(book, sheet_name="Jan", index=False)
            february.to_excel(book, sheet_name="Feb", index=False, startrow=2)
        return Path("x.xlsx"), {"x": "load"}

    with pytest.raises(InputError, match="as one table") as error:
        read_hub(*save(table[72:]))
    answer = tomllib.loads(re.search(r"table.sheet = \[.*\]", str(error.value))[0])["table"]
    columns = read_hub(*save(table[72:][["x", "time"]]), table=answer)[0]
    np.testing.assert_array_equal(columns["x"].ravel(), value(times))
    for february, said in (
        (table[72:].assign(x="?!"), "row 4 of sheet 'Feb'"),
        (table[72:].rename(columns={"x": "x (MW)"}), "differ in their columns"),
    ):
        with pytest.raises(InputError, match=said):
            read_hub(*save(february), table=answer)
    with pytest.raises(InputError, match="no sheet 'Mar'"):
        read_hub(*save(table[72:]), table={"sheet": ["Jan", "Mar"]})


def test_daily_prices_with_a_day_missing_are_held_on_request():
    days = pd.date_range("2023-04-13", periods=7).delete(1)
    frame = pd.DataFrame({"date": days, "gas (EUR/MWh)": days.day * 1000})
    assert 'table.gaps = "fill"' in read_hub(frame, {"gas": "price"})[2].warnings[0]
    columns = read_hub(frame, {"gas": "price"}, table={"gaps": "fill"})[0]
    assert columns["gas"][:, 0].tolist() == pytest.approx([13, 13, 15, 16, 17, 18, 19])


@pytest.mark.parametrize(("cell", "said"), [("9999", "is a gap"), ("1.2.3", "is not a number")])
def test_a_faulty_field_of_a_weather_file(cell, said):
    times = around(US[2], MOUNTAIN)
    content = epw(times).replace(f",{value(times)[60]},", f",{cell},")
    assert said in question(content, US[2], DENVER, "column = 14")


def test_a_single_row_is_no_day():
    with pytest.raises(InputError, match="no whole day"):
        read_hub(pd.DataFrame({"time": ["2023-01-20 05:00"], "x": 1}), {"x": "load"})
