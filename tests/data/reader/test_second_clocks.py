"""Files that tell their time in two ways, flag the repeated hour, or name their zone as Windows does."""

import re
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
    FOLLOWS,
    HELSINKI,
    LONDON,
    MOUNTAIN,
    NEW_YORK,
    STANDARD,
    US,
    around,
    assert_on_time,
    beside_a_load,
    epw,
    naive,
    nodes,
    on_time,
    plain,
    question,
    text,
    value,
)
from tests.tables import read_hub

LOS_ANGELES, X = "America/Los_Angeles", "column = 'x'\n"

pytestmark = pytest.mark.usefixtures("in_tmp_path")


def doubts(notes):
    return [each for each in notes.warnings if not re.search("overlap|daylight saving: |converted", each)]


def advice(asked, *keys):
    """The first value that a question proposes for each key, as lines beside `file`."""
    return "".join(
        re.search(rf"columns\.x\.({key} = ('.*?'|\".*?\"|{{.*?}}))", asked)[1] + "\n" for key in keys
    )


def utc(times, later=0, form="%Y-%m-%d %H:%M"):
    return naive(times.tz_convert("UTC"), form, later)


def date_and_hour(times):
    return {"Local date": naive(times, "%F"), "Hour": times.hour + 1}


LOCAL_FIRST = {
    "named": lambda times: {"Time (UTC)": utc(times), "Local time": naive(times)},
    "by its cells": lambda times: {"timestamp": naive(times), "time": utc(times, form="%FT%TZ")},
    "unknown headers": lambda times: {"HourDK": naive(times), "HourUTC": utc(times, form="%FT%T")},
    "date and time": lambda times: {
        "Date": naive(times, "%F"),
        "Time": naive(times, "%R"),
        "UTC": utc(times),
    },
    "ends": lambda times: {"End (local)": naive(times, later=60), "End (UTC)": utc(times, 60)},
    "hours": lambda times: {**date_and_hour(times), "UTC Time at End of Hour": utc(times, 60)},
    "two dates": lambda times: {
        **{"Date": naive(times, "%F"), "Time": naive(times, "%R")},
        **{"Date (UTC)": utc(times, form="%F"), "Time (UTC)": utc(times, form="%R")},
    },
    "epoch": lambda times: {"Local time": naive(times), "epoch": times.as_unit("s").asi8},
    "Unix time": lambda times: {"Local time": naive(times), "timestamp_utc": times.as_unit("s").asi8},
}


@pytest.mark.parametrize("name", LOCAL_FIRST)
@pytest.mark.parametrize(("zone", "day"), [(BERLIN, EU[2]), (LONDON, EU[1]), ("Etc/GMT-2", EU[2])])
def test_a_local_time_that_utc_shows_not_to_be_the_site_s(name, zone, day):
    times = around(day, zone)
    content = text({**LOCAL_FIRST[name](times), "x": value(times)})
    answer = ""
    if name != "Unix time":  # whose header makes it the column that is read
        asked = question(content, day, HELSINKI, X)
        assert re.search("x.csv: .* in UTC", asked)
        answer = advice(asked, *(("date", "time") if name == "two dates" else ("timestamp",)), "stamps")
    assert "in UTC" not in " ".join(on_time(content, times, day, HELSINKI, X + answer).warnings)


@pytest.mark.parametrize("name", LOCAL_FIRST)
@pytest.mark.parametrize("day", EU)
def test_a_local_time_that_utc_bears_out(name, day):
    times = around(day, BERLIN)
    notes = on_time(text({**LOCAL_FIRST[name](times), "x": value(times)}), times, day, BERLIN, X)
    assert not doubts(notes)
    assert notes.clocks[1].zone_from != "assumed to be the site's"


def test_two_files_whose_local_times_differ():
    def write(times):
        return text({**LOCAL_FIRST["named"](times), "x": value(times)})

    times = around(US[2], NEW_YORK)
    Path("x.csv").write_text(write(times))
    Path("load.csv").write_text(write(around(US[2], CHICAGO, days=1)))
    kinds, entries = {"load": "load", "x": "signal"}, {"load": "x", "x": {"file": "x.csv", "column": "x"}}
    with pytest.raises(InputError, match=r"load.csv and x.csv have different .* table.time_zone = "):
        read_hub(Path("load.csv"), kinds, entries)
    with pytest.raises(InputError, match=r"x.csv: .*columns.x.timestamp = 'Time \(UTC\)'"):
        read_hub(Path("load.csv"), kinds, entries, {"time_zone": CHICAGO})
    entries["x"]["timestamp"] = "Time (UTC)"
    assert_on_time(
        read_hub(Path("load.csv"), kinds, entries, {"time_zone": CHICAGO})[0]["x"], times, US[2], CHICAGO
    )


@pytest.mark.parametrize(("header", "later"), [("Published (UTC)", 120), ("Run (UTC)", -1440), ("UTC", 7)])
def test_a_time_in_utc_that_is_not_the_row_s_own(header, later):
    times = around(EU[2], BERLIN)
    content = text({"Local time": naive(times), header: utc(times, later), "x": value(times)})
    assert "UTC" not in " ".join(on_time(content, times, EU[2], BERLIN, X).warnings)


UTC_FIRST = {
    "by its header": lambda times, later: {"UTC time": utc(times, later), **date_and_hour(times)},
    "by its cells": lambda times, later: {"timestamp": utc(times, later, "%FT%TZ"), **date_and_hour(times)},
    "clock": lambda times, later: {
        **{"Datetime (UTC)": utc(times, later), "Date": naive(times, "%F"), "Time": naive(times, "%R")}
    },
    "numbered": lambda times, later: {
        **{"UTC": utc(times, later), "Year": times.year, "Month": times.month, "Day": times.day},
        "Hour": times.hour,
    },
}


@pytest.mark.parametrize("name", UTC_FIRST)
@pytest.mark.parametrize(("day", "minutes"), [(US[0], 60), (US[1], 60), (US[2], 60), (US[2], 15)])
def test_ends_in_utc_beside_a_local_date_and_hour(name, day, minutes):
    times = around(day, CHICAGO, minutes)
    starts, ends = (text({**UTC_FIRST[name](times, later), "x": value(times)}) for later in (0, minutes))
    assert bool(doubts(on_time(starts, times, day, CHICAGO, X))) == name.startswith("by its")  # hours from 1
    assert not doubts(on_time(starts, times, day, CHICAGO, X + "stamps = 'start'"))
    with pytest.raises(InputError, match=r"x\.csv: .* one step after") as error:
        beside_a_load(ends, day, CHICAGO, X)
    on_time(ends, times, day, CHICAGO, X + advice(str(error.value), "stamps"))


@pytest.mark.parametrize("zone", [LOS_ANGELES, NEW_YORK])
def test_ends_in_utc_beside_the_date_and_hour_of_another_zone(zone):
    times = around(US[2], zone)
    content = text({**UTC_FIRST["by its header"](times, 60), "x": value(times)})
    assert re.search('columns.x.stamps = .*"end"', question(content, US[2], CHICAGO, X))
    on_time(content, times, US[2], CHICAGO, X + "stamps = 'end'")


def test_a_plain_time_beside_a_local_one():
    day, times = "2023-01-20", around("2023-01-20", BERLIN)
    content = text({"time": utc(times), "local_time": naive(times), "x": value(times)})
    assert not doubts(on_time(content, times, day, BERLIN, X))
    answer = advice(question(content, day, HELSINKI, X), "timestamp", "stamp_zone", "stamps")
    assert not doubts(on_time(content, times, day, HELSINKI, X + answer))


def test_a_time_without_a_zone_beside_another_date_and_hour():
    times = around(US[2], CHICAGO)
    content = text({"timestamp": utc(times, 60), **date_and_hour(times), "x": value(times)})
    answer = advice(question(content, US[2], CHICAGO, X), "timestamp")
    assert "timestamp" not in " ".join(on_time(content, times, US[2], CHICAGO, X + answer).warnings)


@pytest.mark.parametrize("apart", [False, True])
def test_ends_in_utc_that_the_local_time_is_read_in_place_of(apart):
    times = around(US[2], CHICAGO)
    stamps = {"Date": naive(times, "%F"), "Time": naive(times, "%R"), "UTC": utc(times, 60)}
    stamps = stamps if apart else {"Time": naive(times), "Read": utc(times, 60, "%FT%TZ")}
    content = text({**stamps, "x": value(times)})
    assert "columns.x.stamp_zone" in doubts(on_time(content, times, US[2], CHICAGO, X))[0]
    assert not doubts(on_time(content, times, US[2], CHICAGO, f"{X}stamp_zone = '{CHICAGO}'"))


def test_a_header_that_says_start_outweighs_a_run_to_midnight():
    times = around(EU[2], BERLIN).tz_convert(HELSINKI)
    on_time(plain(times, "Interval start"), times, EU[2], HELSINKI, X)


FLAGS = {
    "DSTFlag": lambda times: np.where(naive(times).duplicated(), "Y", "N"),
    "Repeated Hour Flag": lambda times: np.where(naive(times).duplicated(), "Y", ""),
    "is_dst": lambda times: (times.strftime("%Z") == "CDT").astype(int),
    "Daylight saving time": lambda times: times.strftime("%Z") == "CDT",
    "Time zone": lambda times: times.strftime("%Z"),
}


@pytest.mark.parametrize("header", FLAGS)
@pytest.mark.parametrize(("minutes", "stacked"), [(60, False), (15, False), (60, True)])
def test_a_flag_tells_the_two_rows_of_the_repeated_hour_apart(header, minutes, stacked):
    times = around(US[1], CHICAGO, minutes)
    order = np.lexsort([~naive(times).duplicated(), naive(times)])  # the later row first
    columns = {"Time": naive(times)[order], header: np.asarray(FLAGS[header](times))[order]}
    content = text({**columns, "B": value(times)[order]})
    content = nodes(columns, times[order], "Node", "Price") if stacked else content
    on_time(content, times, US[1], DENVER, f"column = 'B'\nstamp_zone = '{CHICAGO}'")


def test_names_in_the_cells_tell_them_apart_too():
    times = around(US[1], CHICAGO)
    table = pd.DataFrame({"time": times.strftime("%F %R %Z"), "x": value(times)})
    on_time(
        text(table.sort_values("time", key=lambda cells: cells.str.replace("CST", "A"))),
        times,
        US[1],
        DENVER,
        X,
    )


PLACES = {
    "column": lambda times, name: text({"time": naive(times), "Time zone": name, "x": value(times)}),
    "label": lambda times, name: f"Time zone,{name}\n{plain(times)}",
    "title": lambda times, name: f"All times are in {name}\n{plain(times)}",
    "header": lambda times, name: plain(times, f"Time ({name})"),
}


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    ("name", "zone", "days"),
    [
        ("Pacific Standard Time", LOS_ANGELES, US),
        ("(UTC-08:00) Pacific Standard Time", LOS_ANGELES, US[2:]),
        ("W. Europe Standard Time", BERLIN, EU[1:]),
        ("GMT Standard Time", LONDON, EU[1:]),
        ("AUS Eastern Standard Time", "Australia/Sydney", ["2023-01-20"]),
    ],
)
def test_a_zone_as_windows_names_it(place, name, zone, days):
    for day in days:
        times = around(day, zone)
        content = PLACES[place](times, name)
        doubtful = zone == LOS_ANGELES and day == US[2]
        assert (FOLLOWS in question(content, day, DENVER, X)) == doubtful
        on_time(content, times, day, DENVER, X + FOLLOWS * doubtful)


@pytest.mark.parametrize(("day", "answer"), [(US[0], ""), (US[2], STANDARD)])
def test_a_standard_time_that_is_meant_strictly(day, answer):
    times = around(day, "Etc/GMT+8")
    on_time(PLACES["column"](times, "Pacific Standard Time"), times, day, DENVER, X + answer)


@pytest.mark.parametrize("place", PLACES)
def test_the_standard_time_of_an_unknown_place_is_not_the_site_s(place):
    times = around(US[2], "America/Sao_Paulo")
    content = PLACES[place](times, "South Island Standard Time")
    assert "which zone is" in question(content, US[2], DENVER, X)
    on_time(content, times, US[2], DENVER, f"{X}stamp_zone = 'America/Sao_Paulo'")
    times = around(US[2], MOUNTAIN)
    on_time(PLACES[place](times, "Local Standard Time"), times, US[2], DENVER, X)


def test_a_clock_that_nothing_bears_out_is_called_assumed():
    times = around(US[2], MOUNTAIN)
    notes = beside_a_load(plain(times), US[2], DENVER)[1]
    assert "America/Denver (assumed to be the site's)" in str(notes.clocks[1])
    assert f"columns.x.{STANDARD}" in doubts(notes)[0]
    assert not doubts(on_time(plain(times), times, US[2], DENVER, STANDARD))
    times = around(US[0], DENVER)
    notes = on_time(plain(times), times, US[0], DENVER, X)
    assert "America/Denver (assumed to be the site's, and its rows agree)" in str(notes.clocks[1])
    assert STANDARD not in " ".join(notes.warnings)


@pytest.mark.parametrize("year", ["0", "1", "9999"])
@pytest.mark.parametrize("day", [US[2], "2024-02-29"])
def test_a_weather_file_without_a_real_year(year, day):
    times = around(day, MOUNTAIN)
    content = re.sub(r"(?m)^\d{4},", f"{year},", epw(times))
    assert on_time(content, times, day, DENVER, "column = 14").clocks[1].typical_year


@pytest.mark.parametrize("day", EU)
@pytest.mark.parametrize("site", [BERLIN, LONDON])
def test_hours_across_with_two_columns_for_the_repeated_one(day, site):
    times = around(day, BERLIN)
    hours = (
        (times.hour + 1).astype(str).where(times.hour != 2, np.where(naive(times).duplicated(), "3B", "3A"))
    )
    table = pd.DataFrame({"Delivery day": naive(times, "%d/%m/%Y"), "hour": hours, "x": value(times)})
    table = table.pivot(index="Delivery day", columns="hour", values="x")
    table = table.reindex(columns=["1", "2", "3A", "3B", *map(str, range(4, 25))]).add_prefix("Hour ")
    content = "# Auction prices\n" + table.assign(Minimum=1, Baseload=2)[::-1].to_csv()
    on_time(content, times, day, site, f"stamp_zone = '{BERLIN}'")
