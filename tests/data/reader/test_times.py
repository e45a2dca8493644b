"""Dates, hours, steps, daylight saving, gaps and duplicates."""

import numpy as np
import pandas as pd
import pytest

from tests.tables import Reader, hourly, timed, values

STAMPS = timed()["timestamp"].dt
HOUR, DAY = STAMPS.hour, STAMPS.day - 12
DATE = STAMPS.strftime("%Y-%m-%d")
ENDS = (timed()["timestamp"] + pd.Timedelta(hours=1)).dt
DATES = ("2024-01-13", "2024-01-14", "2024-01-15")


@pytest.fixture
def reader(tmp_path):
    return Reader(tmp_path)


def beside(times, rows=72):
    return pd.concat([pd.DataFrame(times), values(rows)], axis=1)


def shuffled(frame):
    return frame.sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.000",
        "%Y-%m-%dT%H:%M+08:00",
        "%Y-%m-%d %H:%M:%S -0500",
        "%Y-%m-%d %H:%M PST",
        "%Y-%m-%d %H",
        "%Y/%m/%d %H:%M",
        "%Y.%m.%d %H:%M",
        "%Y%m%d%H",
        "%Y%m%d %H:%M",
        "%Y%m%d:%H%M",
        "%Y%m%dT%H%M%S",
        "%Y年%m月%d日 %H时",
        "%Y年%m月%d日%H:%M",
        "%d.%m.%Y %H:%M Uhr",
        "%d.%m.%Y %H.%M",
        "%d/%m/%y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%a %m/%d/%Y %I %p",
        "%H:%M %d/%m/%Y",
        "%d-%b-%y %H:%M",
        "%b %d, %Y %I:%M %p",
        "%A, %d %B %Y %H:%M",
        "%a %b %d %H:%M:%S %Y",
    ],
)
def test_spellings_of_a_timestamp(reader, form):
    case = reader.expect(shuffled(beside({"Time": STAMPS.strftime(form)})))
    assert case.profiles.dates == DATES


DATED = {
    "date and time": {"Date": DATE, "Time": STAMPS.strftime("%H:%M")},
    "hours from 0": {"date": DATE, "hour": HOUR},
    "hours from 1": {"日期": DATE, "时段": HOUR + 1},
    "hour ending": {"Date": DATE, "HE": (HOUR + 1).map("HE{:02}".format)},
    "to 24:00": {"Date": DATE, "Time": (HOUR + 1).map("{}:00".format)},
    "hundreds": {"Date": STAMPS.strftime("%Y%m%d"), "Time": (HOUR + 1) * 100},
    "ranges": {"Date": DATE, "Time": HOUR.map(lambda hour: f"{hour:02}:00-{hour + 1:02}:00")},
    "ranges of hours": {"Date": DATE, "Hour": HOUR.map(lambda hour: f"{hour}-{hour + 1}")},
    "start and end": {"End time": ENDS.strftime("%F %R"), "Start time": STAMPS.strftime("%F %R")},
    "interval end": {"Interval end": ENDS.strftime("%F %R")},
    "ends": {"timestamp": ENDS.strftime("%F %R")},
    "one range": {"MTU": STAMPS.strftime("%d.%m.%Y %R - ") + ENDS.strftime("%d.%m.%Y %R")},
    "parts": {"Year": 2024, "Month": 1, "Day": STAMPS.day, "Hour": HOUR, "Minute": 0},
    "serial numbers": {"Date": 45304 + np.arange(72) / 24},
    "fractions of a day": {"Date": DATE, "Time": (HOUR / 24).round(6)},
    "Unix": {"timestamp": 1705104000 + np.arange(72) * 3600},
    "bare midnight": {"timestamp": STAMPS.strftime("%F %R").str.removesuffix(" 00:00")},
    "UTC and local": {"time": ENDS.strftime("%F %R"), "local_time": STAMPS.strftime("%F %R")},
    "database times": {"Date": STAMPS.strftime("%F 00:00"), "Time": STAMPS.strftime("1899-12-30 %T")},
    "named month": {"Year": 2024, "Month": "Jan", "Day": STAMPS.day, "Hour": HOUR},
    "weekday too": {"Date": DATE, "Day": STAMPS.day_name(), "Hour": HOUR},
    "foreign headers": {"Datum": STAMPS.strftime("%d.%m.%Y"), "Uhrzeit": STAMPS.strftime("%R")},
}
NUMBERED = {
    "day and hour": {"day": DAY, "hour": HOUR + 1},
    "from 0": {"day": DAY - 1, "hour": HOUR},
    "no year": {"Month": 1, "Day": STAMPS.day, "Hour": HOUR},
    "a day a month": {"Month": DAY.map({1: "January", 2: "April", 3: "July"}), "Hour": HOUR},
    "winter twice": {"Season": DAY.map({1: "winter", 2: "summer", 3: "winter"}), "Day": DAY, "Hour": HOUR},
    "hour of the year": {"hour": range(1, 73)},
    "unit after a slash": {"时间/h": range(72)},
    "seconds": {"Time (s)": np.arange(72) * 3600},
    "simulation": {"Date/Time": STAMPS.strftime(" %m/%d  ") + (HOUR + 1).map("{:02}:00:00".format)},
    "month names": {"Time": STAMPS.strftime("%b %d %R")},
    "Chinese, no year": {"日期": STAMPS.strftime("%m月%d日"), "时刻": HOUR},
}
IN_ORDER = {
    "hours alone": {"hour": HOUR + 1},
    "clock alone": {"time": STAMPS.strftime("%R")},
    "clock that closes at 0": {"time": ENDS.strftime("%R")},
    "day that closes at 0": {"date": DATE, "time": ENDS.strftime("%R")},
    "dates alone": {"date": DATE},
    "labels": {"Season": DAY.map({1: "winter", 2: "spring", 3: "autumn"}), "Hour": HOUR},
    "over New Year": {"Time": timed("2023-12-31")["timestamp"].dt.strftime("%m/%d %R")},
    "days of seasons": {"Season": DAY.map({1: "wet", 2: "wet", 3: "dry"}), "Day": 2 - DAY % 2, "Hour": HOUR},
    "time of export": {"hour": HOUR, "exported": "2024-05-01 10:00"},
    "nothing": {},
}


@pytest.mark.parametrize("name", DATED | NUMBERED | IN_ORDER)
def test_time_columns(reader, name):
    table = beside((DATED | NUMBERED | IN_ORDER)[name])
    case = reader.expect(table if name in IN_ORDER else shuffled(table))
    assert name in IN_ORDER or case.profiles.dates == (DATES if name in DATED else None)


def test_labelled_days_sorted_by_hour(reader):
    reader.expect(beside(IN_ORDER["labels"]).sort_values("Hour", kind="stable"))


def test_rows_without_times_must_make_whole_days(reader):
    reader.refuses(values(70), "70 rows", "columns.timestamp")
    reader.refuses(beside({"date": DATE}).drop(30), "from 23 to 24 rows")
    assert len(reader.load(values(96))) == 4
    reader.warned("no time column", "table.step_minutes")
    assert len(reader.load(values(96), table={"step_minutes": 15})) == 1


@pytest.mark.parametrize("form", ["%d/%m/%Y %R", "%m/%d/%Y %R", "%a %m/%d/%Y %R"])
def test_days_that_run_on_settle_the_order_of_day_and_month(reader, form):
    table = beside({"time": timed("2024-03-04")["timestamp"].dt.strftime(form)})
    assert reader.expect(table).profiles.dates[0] == "2024-03-04"
    reader.warned("table.date_order")


def test_ambiguous_dates(reader):
    table = beside({"date": np.repeat(["01/07/2024", "02/04/2024", "03/01/2024"], 24), "hour": HOUR})
    reader.refuses(table, "row 2, column 'date'", 'table.date_order = "dmy" or "mdy"')
    assert reader.expect(table, table={"date_order": "mdy"}).profiles.dates[0] == "2024-01-07"
    assert reader.expect(table[:24], values(24)).profiles.dates is None
    reader.warned("table.date_order", "without dates")


@pytest.mark.parametrize("cell", ["2024-02-30 05:00", "2024-01-13 25:00", "2024-01-13 05:20", "soon", ""])
def test_a_bad_time_is_placed(reader, cell):
    table = timed().astype({"timestamp": str})
    table.loc[5, "timestamp"] = cell
    reader.refuses(table, "row 7, column 'timestamp'")


@pytest.mark.parametrize("step", [5, 15, 30])
@pytest.mark.parametrize("times", ["starts", "ends", "numbered", "13.30"])
def test_power_is_averaged_and_energy_summed(reader, step, times):
    rows = 48 * 60 // step
    table = timed(rows=rows, freq=f"{step}min").rename(columns={"heat_kw": "Heat (kWh)"})
    if times == "ends":
        table["timestamp"] += pd.Timedelta(minutes=step)
    elif times == "numbered":
        table = table.assign(date=table.pop("timestamp").dt.date, period=np.arange(rows) % (rows // 2) + 1)
    elif times == "13.30":
        stamps = table.pop("timestamp").dt
        table = table.assign(date=stamps.date, time=stamps.strftime("%H.%M"))
    by_hour = values(rows).groupby(np.arange(rows) * step // 60)
    reader.expect(table, by_hour.mean().assign(heat_kw=by_hour["heat_kw"].sum()))


def test_steps_longer_than_an_hour(reader):
    reader.refuses(timed(freq="2h"), "120 minutes apart", "table.step_minutes = 120")
    reader.expect(timed(freq="2h"), values().to_numpy().repeat(2, axis=0), table={"step_minutes": 120})


def on_a_changing_day(zone, start, hours, style):
    """A day on which clocks change, between two plain ones."""
    table = timed(start, 48 + hours, tz=zone)
    stamps = table.pop("timestamp")
    date = stamps.dt.date
    return table.assign(
        **{
            "offsets": {"timestamp": stamps},
            "local": {"timestamp": stamps.dt.tz_localize(None)},
            "abbreviated": {"timestamp": stamps.dt.strftime("%F %R %Z")},
            "UTC": {"timestamp": stamps.dt.tz_convert("UTC")},
            "clock hours": {"date": date, "hour": stamps.dt.hour + 1},
            "counted hours": {"date": date, "hour": date.groupby(date).cumcount() + 1},
            "dates alone": {"date": date},
        }[style]
    )


STYLES = ["offsets", "local", "abbreviated", "UTC", "clock hours", "counted hours", "dates alone"]


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize(
    ("zone", "start"), [("Europe/Berlin", "2024-03-30"), ("America/Chicago", "2024-03-09")]
)
def test_the_skipped_hour_is_interpolated(reader, zone, start, style):
    rows = values(71).to_numpy()
    wanted = np.insert(rows, 26, rows[25:27].mean(axis=0), axis=0)
    settings = {"time_zone": zone} if style == "UTC" else {}
    reader.expect(on_a_changing_day(zone, start, 23, style), wanted, table=settings)
    reader.warned("daylight saving", "interpolated")


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize(
    ("zone", "start", "row"), [("Europe/Berlin", "2024-10-26", 26), ("America/Chicago", "2024-11-02", 25)]
)
def test_the_repeated_hour_is_averaged(reader, zone, start, row, style):
    rows = values(73).to_numpy()
    wanted = np.vstack([rows[:row], rows[row : row + 2].mean(axis=0), rows[row + 2 :]])
    settings = {"time_zone": zone} if style == "UTC" else {}
    reader.expect(on_a_changing_day(zone, start, 25, style), wanted, table=settings)
    reader.warned("daylight saving", "averaged")


def test_numbered_hours_show_which_one_was_skipped(reader):
    rows = values(71).to_numpy()
    table = on_a_changing_day("Europe/London", "2024-03-30", 23, "clock hours")
    reader.expect(table, np.insert(rows, 25, rows[24:26].mean(axis=0), axis=0))


def test_a_zone_without_daylight_saving_has_a_gap_there(reader):
    table = on_a_changing_day("Europe/Berlin", "2024-03-30", 23, "local")
    reader.refuses(table, "2024-03-31 02:00 is missing", table={"time_zone": "Asia/Shanghai"})


def test_times_are_moved_to_the_site(reader):
    table = timed("2024-01-12 16:00")
    case = reader.expect(table, table={"stamp_zone": "UTC", "time_zone": "UTC+8"})
    assert case.profiles.dates == DATES
    reader.expect(table.rename(columns={"timestamp": "Time (UTC)"}), table={"time_zone": "Asia/Shanghai"})
    reader.refuses(table, "table.time_zone", table={"stamp_zone": "UTC"})


def test_gaps(reader):
    table, wanted = timed(), values()
    table.loc[30, "heat_kw"] = wanted.loc[30, "heat_kw"] = wanted.loc[40] = np.nan
    reader.refuses(table, "row 32, column 'heat_kw'", "table.gaps")
    reader.refuses(timed().drop(40), "after row 41", "2024-01-14 16:00 is missing", "table.gaps")
    reader.expect(table.drop(40), wanted.interpolate(), table={"gaps": "fill"})
    reader.warned("'heat_kw'", "filled", "row 32")
    reader.warned("filled", "2024-01-14 16:00")
    for rule, broken in (("drop", table), ("fill", timed().drop(range(30, 37)))):
        reader.expect(broken, values().drop(range(24, 48)), table={"gaps": rule})
        reader.warned("dropped", "2024-01-14")
    reader.refuses(timed().assign(pv_pu="n/a"), "column 'pv_pu' has the most", table={"gaps": "fill"})


def test_partial_and_absent_days(reader):
    reader.expect(timed()[5:70], values()[24:48])
    reader.warned("rows 2 to 20", "2024-01-13", "dropped")
    reader.warned("rows 45 to 66", "2024-01-15", "dropped")
    reader.refuses(timed()[:20], "partial (20 of 24", "no whole day")
    assert reader.load(timed().drop(range(24, 48))).profiles.dates == DATES[::2]
    reader.warned("no rows for 1 day")


def test_duplicates(reader):
    table = pd.concat([timed(), timed()[10:11]], ignore_index=True)
    reader.expect(table)
    reader.warned("duplicates", "row 74")
    first = table.loc[10, "heat_kw"]
    table.loc[72, "heat_kw"] += 100
    reader.refuses(table, "rows 12, 74", "2024-01-13 10:00", "table.duplicates")
    for rule, more in (("first", 0), ("mean", 50), ("last", 100)):
        assert hourly(reader.load(table, table={"duplicates": rule}))[10, 1] == pytest.approx(first + more)
        reader.warned(rule, "rows 12, 74")
