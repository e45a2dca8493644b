"""Other ways in which files state their zone, the end of an interval, and whose a row is."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ies_gym.data import InputError
from tests.data.reader.test_exports import (
    BERLIN,
    CHICAGO,
    DENVER,
    EU,
    HELSINKI,
    LONDON,
    MOUNTAIN,
    NEW_YORK,
    US,
    around,
    epw,
    naive,
    on_time,
    plain,
    question,
    text,
    value,
)
from tests.tables import read_hub

SUMMER, CET, EET = EU[2], "Etc/GMT-1", "Etc/GMT-2"

pytestmark = pytest.mark.usefixtures("in_tmp_path")


def check(write, zone, site=HELSINKI, day=SUMMER, settings="column = 'x'", minutes=60):
    times = around(day, zone, minutes)
    on_time(write(times), times, day, site, settings)


def each_of(spellings):
    return [(spelling, zone) for zone, listed in spellings.items() for spelling in listed]


HEADERS = {
    NEW_YORK: ("Time Eastern", "time_et", "Time (US Eastern)", "Time (New York)"),
    CHICAGO: ("Time (Central Prevailing)",),
    "UTC": ("Timestamp Z", "time_zulu", "Heure (TU)", "UTCtime", "Time (Coordinated Universal Time)"),
    LONDON: ("Time (UK time)", "Time (London)"),
    BERLIN: ("Time (Berlin time)", "time (europe/berlin)", "Time (CE(S)T)", "Zeit (ME(S)Z)"),
    CET: ("Time (+01:00)", "time_utc_plus_1", "Time (CET, no DST)"),
    EET: ("Time (standard)", "Zeit (Winterzeit)", "Time (no DST)", "Time (winter time)", "LocalStandardTime"),
    "Etc/GMT+5": ("Time (UTC\u20135)",),
    "Etc/GMT-8": ("北京时间", "Time (China Standard Time)"),
    HELSINKI: ("Local time", "Time (Start)", "Time (dd/mm/yyyy)"),
}
TITLES = {
    "UTC": ("Day-ahead prices UTC", "Fuseau horaire: UTC"),
    BERLIN: ("Time zone: (UTC+01:00) Amsterdam",),
    EET: ("Times are not adjusted for daylight saving", "Daylight saving: no"),
    HELSINKI: ("Export time (UTC),2023-08-01 10:00", "Prices (London)", "Billing period ending 2023-07-31"),
}


@pytest.mark.parametrize(("header", "zone"), each_of(HEADERS))
def test_a_zone_in_a_header(header, zone):
    check(lambda times: plain(times, header), zone)


@pytest.mark.parametrize(("title", "zone"), each_of(TITLES))
def test_a_zone_in_a_title(title, zone):
    check(lambda times: f"{title}\n{plain(times)}", zone)


@pytest.mark.parametrize(
    ("header", "cell", "zone"),
    [
        ("Zeitzone", "Z", "UTC"),
        ("Zone", "CET/CEST", BERLIN),
        ("Zone", "CT", HELSINKI),
        ("Zone", "WEST", HELSINKI),
        ("Timezone name", "US/Eastern", NEW_YORK),
        ("tz_cd", "EDT", NEW_YORK),
        ("TimeZone", "Eastern", NEW_YORK),
        ("UTC offset (min)", 60, CET),
    ],
)
def test_a_zone_in_a_column(header, cell, zone):
    check(lambda times: text({"time": naive(times), header: cell, "x": value(times)}), zone)


@pytest.mark.parametrize(
    "write",
    [
        lambda times: plain(times, "Time SGT"),
        lambda times: plain(times, "Time (UTC 8)"),
        lambda times: "Time zone: Island time\n" + plain(times),
        lambda times: text({"time": naive(times), "Time zone": "Island/time", "x": value(times)}),
    ],
)
def test_an_unknown_zone_is_asked_about(write):
    assert "which zone is" in question(write(around(SUMMER, "Asia/Singapore")), SUMMER, HELSINKI)
    check(write, "Asia/Singapore", settings="stamp_zone = 'Asia/Singapore'")


def test_a_zone_above_numbered_days_or_hours():
    def numbered(times):
        stamps = {"Year": times.year, "Month": times.month, "Day (UTC)": times.day, "Hour": times.hour}
        return text({**stamps, "x": value(times)})

    def across(times):
        hours = [f"H{hour} (UTC)" for hour in range(1, 25)]
        return pd.DataFrame(value(times).reshape(-1, 24), naive(times[::24], "%F"), hours).to_csv()

    check(numbered, "UTC")
    check(across, "UTC", settings="")


def test_the_hourly_series_of_pvgis_is_in_utc():
    above = "Radiation database:\tPVGIS-SARAH2\n"
    check(lambda times: text({"time": naive(times, "%Y%m%d:%H%M", 10), "x": value(times)}, above), "UTC")


ENDS = {
    **{
        each: lambda times, each=each: {each: naive(times, later=60)}
        for each in ("bis", "ValidTo", "Fin", "Einde", "enddate", "intervalend")
    },
    "last minute": lambda times: {"End time": naive(times, later=59)},
    "from 0": lambda times: {"Date": naive(times, "%F", 60), "Hour Ending": (times.hour + 1) % 24},
    "range": lambda times: {"Start - End": naive(times) + " - " + naive(times, later=60)},
    "range of hours": lambda times: {
        "Date": naive(times, "%F"),
        "Hour ending": naive(times, "%R-") + naive(times, "%R", 60),
    },
}


@pytest.mark.parametrize("name", ENDS)
def test_a_header_that_speaks_of_ends(name):
    # Without its first row, the table does not show its convention by running to midnight.
    check(lambda times: text({**ENDS[name](times[1:]), "x": value(times[1:])}), BERLIN, BERLIN)


def test_ends_by_a_title_or_a_setting():
    def titled(times):
        return text({"time": naive(times[1:], later=60), "x": value(times[1:])}, "Times are hour ending\n")

    def counted(times):
        return text({"Date": naive(times, "%F", 60), "Hour": (times.hour + 1) % 24, "x": value(times)})

    check(titled, BERLIN, BERLIN)
    check(counted, BERLIN, BERLIN, settings="stamps = 'end'")


@pytest.mark.parametrize(
    ("mark", "form"), [("25", "{}"), ("2 DST", "{}"), ("2R", "{}"), ("02:00*", "{:02}:00")]
)
def test_a_marked_repeated_hour(mark, form):
    def write(times):
        hours = np.where(naive(times).duplicated(), mark, (times.hour + 1).map(form.format))
        return text({"Date": naive(times, "%F"), "HE (EPT)": hours, "x": value(times)})

    check(write, NEW_YORK, CHICAGO, US[1])


@pytest.mark.parametrize("minutes", [(15, 30, 45, 60), (15, 30, 45, 0), (0, 15, 30, 45)])
@pytest.mark.parametrize("day", [US[0], "2024-02-29"])
def test_quarter_hours_in_a_weather_file(minutes, day):
    def write(times):
        return epw(times, np.resize(minutes, len(times))).replace("PERIODS,1,1", "PERIODS,1,4")

    check(write, MOUNTAIN, DENVER, day, "column = 14", 15)


DAYS = pd.date_range("2023-04-03", periods=2)


@pytest.mark.parametrize(
    ("times", "header", "labels"),
    [
        ({"date": DAYS.repeat(24)}, "", "NS"),
        ({"date": DAYS.repeat(24)}, "Node", ("1A", "2B")),
        ({"date": DAYS.repeat(24)}, "Unit", ("G1", "G2")),
        ({"day": np.repeat([1, 2], 24)}, "Node", "NS"),
        ({"date": DAYS}, "Hub", "NS"),
    ],
)
def test_labelled_rows_without_a_time_of_day(times, header, labels):
    parts = [pd.DataFrame({**times, header: label, "x": number}) for number, label in enumerate(labels, 7)]
    pd.concat(parts).sort_index(kind="stable").to_csv("x.csv", index=False)
    with pytest.raises(InputError, match="Which is meant") as error:
        read_hub(Path("x.csv"), {"x": "price"})
    answer = tomllib.loads(re.search(r"table.where = .*", str(error.value))[0])["table"]
    np.testing.assert_array_equal(
        read_hub(Path("x.csv"), {"x": "price"}, table=answer)[0]["x"], [[7] * 24] * 2
    )


def test_trading_days_that_are_stamped_in_utc():
    days = pd.bdate_range("2023-04-03", periods=10, tz=BERLIN)
    prices = [3, 4, 5, 6, ".", ".", 11, 12, 13, 14]
    frame = pd.DataFrame({"date": days.tz_convert("UTC"), "x": prices})
    columns, dates, _ = read_hub(frame, {"x": "price"}, table={"time_zone": BERLIN})
    assert (dates[0], columns["x"][:, 0].tolist()) == (
        "2023-04-03",
        [3, 4, 5, *[6] * 5, 11, 12, 13, 14, 14, 14],
    )


def test_month_sheets_that_number_their_own_days():
    names = ["Januar", "Februar", "März"]
    with pd.ExcelWriter("x.xlsx") as book:
        for month, name in enumerate(names):
            day, hour = np.divmod(np.arange(48), 24)
            frame = pd.DataFrame({"day": day + 1, "hour": hour, "x": 10 * month + day})
            frame.to_excel(book, sheet_name=name, index=False)
    columns = read_hub(Path("x.xlsx"), {"x": "load"}, table={"sheet": names})[0]
    assert columns["x"][:, 0].tolist() == [0, 1, 10, 11, 20, 21]
