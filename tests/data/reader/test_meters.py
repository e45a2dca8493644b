"""Generated numbers in the layouts of meters, inverters and archives, and the names of zones."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from ies_gym.data import InputError
from ies_gym.data.reader import sources
from tests.data.reader.test_plausibility import HOURS, proposed, read, refusal, table
from tests.tables import read_hub

pytestmark = pytest.mark.usefixtures("in_tmp_path")

WATTS = (7 - abs(HOURS.hour.to_numpy() - 12)).clip(0) * 1000
USE = 2.0 + HOURS.hour.to_numpy() % 5
ROWS = "".join(f"{time:%d.%m.%Y %T},{watts},50\n" for time, watts in zip(HOURS, WATTS, strict=True))


@pytest.mark.parametrize(
    "header",
    [
        "sep=,\nLogger\n\n,Unit 1,Unit 1\n,Pac,Fac\n,Analog,Analog\nDD.MM.YYYY hh:mm:ss,[W],[Hz]",
        "Time,Pac,Fac\n,2100345,2100345\n,mean,mean\n,W,Hz",
        "Time,Pac,Fac\nType,Analog,Analog\nSensor,a,b\nChannel,c,d\nUnit,(W),(Hz)",
        "Time,Pac,Fac\n,[Analog],[Analog]\n,[W],[Hz]",
        "Time,Pac,Fac\nUTC+01:00,W,Hz",
        "Time,Pac,Fac\nTS,W,Hz\n,Avg,Avg",
    ],
)
def test_a_unit_some_rows_from_the_header(header):
    np.testing.assert_allclose(
        read("sun", f"{header}\n{ROWS}", {"column": "Pac", "capacity": 8})[0], WATTS / 8000
    )


def test_output_far_above_its_capacity_may_be_in_watts():
    answer = proposed(refusal("sun", table(Pac=WATTS), {"capacity": 8}), "unit")
    assert read("sun", table(Pac=WATTS), {"capacity": 8, **answer})[0].max() == 0.875


NIGHTS = {
    **{
        cell or "empty": table(**{"PV (W)": np.where(WATTS, WATTS.astype(str), cell)})
        for cell in ("NaN", "", "-", "unavailable")
    },
    "no rows": table(HOURS[WATTS > 0], **{"PV (W)": WATTS[WATTS > 0]}),
}


@pytest.mark.parametrize("name", NIGHTS)
@pytest.mark.parametrize("gaps", ["error", "fill"])
def test_empty_nights(name, gaps):
    answer = proposed(refusal("sun", NIGHTS[name], {"capacity": 8}, {"gaps": gaps}), "gaps")
    for entry, site in ((answer, {"gaps": gaps}), ({}, answer)):
        np.testing.assert_allclose(read("sun", NIGHTS[name], {"capacity": 8, **entry}, site)[0], WATTS / 8000)


def test_zero_neither_completes_a_partial_day_nor_reaches_another_column():
    assert len(read("load", table(HOURS[14:], x=USE[14:]), {"gaps": "zero"})[0]) == 72
    frame = pd.DataFrame(
        {"time": HOURS, "a": np.where(WATTS, 5, np.nan), "b": np.where(np.arange(96) == 30, np.nan, 3)}
    )
    found = read_hub(frame, {"a": "load", "b": "load"}, {"a": {"gaps": "zero"}}, {"gaps": "fill"})[0]
    assert (found["a"][1, 2], found["b"][1, 6]) == (0, 3)


@pytest.mark.parametrize("stacked", [True, False])
def test_day_and_night_registers(stacked):
    register = np.where((HOURS.hour >= 7) & (HOURS.hour < 22) & (HOURS.day != 12), "HT", "NT")
    rows = pd.DataFrame({"time": HOURS, "Register": register, "Volume": USE, "Unit": "kWh"})
    wide = rows.pivot(index="time", columns="Register", values="Volume").reset_index()
    both = pd.concat([rows, rows.assign(Register="Export", Volume=0)]).sort_index()
    content, entry = (both if stacked else wide).to_csv(index=False), {"column": ["HT", "NT"]}
    answer = proposed(refusal("load", content, entry), "gaps")
    np.testing.assert_allclose(read("load", content, entry | answer)[0], USE)


@pytest.mark.parametrize(
    ("minutes", "seconds"),
    [(60, (-48, 48)), (60, (0, 200)), (60, (-50, -10)), (15, (-48, 48)), (5, (-40, 40))],
)
@pytest.mark.parametrize("form", ["%FT%T.%fZ", "%d.%m.%Y %T"])
def test_readings_some_seconds_off_the_step(minutes, seconds, form):
    times = pd.date_range("2023-02-13", "2023-02-16", freq=f"{minutes}min")
    late = pd.to_timedelta(np.random.default_rng(0).uniform(*seconds, len(times)), "s")
    content = table(
        (times + late).strftime(form), time="last_changed", state=np.arange(len(times)) * minutes / 30
    )
    values = read("load", content, {"unit": "kWh", "cumulative": True})[0]
    assert (str(values.index[0].date()), str(values.index[-1].date())) == ("2023-02-13", "2023-02-15")
    np.testing.assert_allclose(values, 2)


def test_times_far_off_the_step_are_rounded_on_request():
    content = table(HOURS + pd.to_timedelta(np.resize([0, 14, -9, 3, 0], 96), "min"), x=USE)
    np.testing.assert_allclose(
        read("load", content, proposed(refusal("load", content), "step_minutes"))[0], USE
    )


LONG_STEPS = {
    "no times": lambda times: {"": range(len(times))},
    "timestamps": lambda times: {"snapshot": times},
    "hours": lambda times: {"date": times.date, "hour": times.hour},
    "periods": lambda times: {"date": times.date, "period": times.hour // times.hour[1] + 1},
    "dates": lambda times: {"date": times.date},
}


@pytest.mark.parametrize("name", LONG_STEPS)
@pytest.mark.parametrize("hours", [2, 3, 6])
def test_a_load_at_steps_of_several_hours(name, hours):
    content = pd.DataFrame({**LONG_STEPS[name](HOURS[::hours]), "use (kWh)": USE[::hours] * hours}).to_csv(
        index=False
    )
    entry = (
        proposed(refusal("load", content), "step_minutes")
        if name == "timestamps"
        else {"step_minutes": 60 * hours}
    )
    np.testing.assert_allclose(read("load", content, entry)[0], USE[::hours].repeat(hours))


@pytest.mark.parametrize(("value", "unit"), [("-", "-"), ("", "n/a"), ("N/A", "none given"), ("2", "KWH")])
@pytest.mark.parametrize("stacked", [True, False])
def test_a_missing_reading_with_a_placeholder_for_its_unit(value, unit, stacked):
    rows = pd.DataFrame({"time": HOURS, "Type": "x", "Usage": "2", "Units": "kWh"})
    rows.loc[30, ["Usage", "Units"]] = value, unit
    rows = pd.concat([rows, rows.assign(Type="y", Usage="7")]) if stacked else rows
    np.testing.assert_allclose(read("load", rows.to_csv(index=False), table={"gaps": "fill"})[0], [2] * 96)


def zipped(**files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def saved(method):
    getattr(pd.DataFrame({"time": HOURS, "x": USE}), method)(buffer := io.BytesIO(), index=False)
    return buffer.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": lambda content: bz2.compress(content, 5),
    "xz": lzma.compress,
    "zip": lambda content: zipped(
        **{"a/use.csv": content, "a/": "", "README.txt": "hi", "__MACOSX/._use.csv": "?"}
    ),
    "none": bytes,
}


@pytest.mark.parametrize("packer", PACKERS)
@pytest.mark.parametrize("method", ["to_csv", "to_excel", "to_parquet"])
def test_archives_and_parquet(packer, method):
    np.testing.assert_array_equal(read("load", PACKERS[packer](saved(method)))[0], USE)


def test_a_zip_of_several_tables_asks_which():
    content = zipped(**{"a.csv": table(x=USE), "b.csv": table(x=1)})
    np.testing.assert_array_equal(read("load", content, proposed(refusal("load", content), "sheet"))[0], USE)


def test_faulty_archives(monkeypatch):
    assert "not a sound archive" in refusal("load", gzip.compress(saved("to_csv"))[:-30])
    assert "not a sound Parquet" in refusal("load", b"PAR1" + bytes(50))
    monkeypatch.setattr(sources, "LARGEST_FILE", 10**6)
    assert "unpacks to more than 1 MB" in refusal("load", gzip.compress(bytes(2 * 10**6)))


def test_parquet_names_its_extra(monkeypatch):
    content = saved("to_parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert "ies-gym[parquet]" in refusal("load", content)


@pytest.mark.parametrize("serial", [True, False])
def test_a_workbook_with_1904_dates(serial):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    book.active.append(["Date", "Time", "x"])
    for time, use in zip(HOURS, USE, strict=True):
        book.active.append(
            [(time - pd.Timestamp("1904")).days if serial else time.date(), (time.hour + 1) / 24, use]
        )
        book.active.cell(book.active.max_row, 2).number_format = "hh:mm"
    book.save("book.xlsx")
    pd.testing.assert_series_equal(read("load", Path("book.xlsx").read_bytes())[0], pd.Series(USE, HOURS))


@pytest.mark.parametrize("form", ["Time zone: {}\n", "All times are in {}\n", "header", "column"])
@pytest.mark.parametrize(
    ("name", "zone"),
    [
        ("SA Pacific Standard Time", "America/Bogota"),
        ("West Pacific Standard Time", "Pacific/Port_Moresby"),
        ("E. South America Standard Time", "America/Sao_Paulo"),
        ("AUS Central Standard Time", "Australia/Darwin"),
        ("Central Standard Time (Mexico)", "America/Mexico_City"),
        ("(UTC-09:00) Alaska", "America/Anchorage"),
        ("(UTC-06:00) Central America", "America/Guatemala"),
        ("(UTC-06:00) Central Time (US & Canada)", "America/Chicago"),
        ("(UTC-07:00) Arizona", "America/Phoenix"),
        ("(UTC-03:00) Brasilia", "America/Sao_Paulo"),
    ],
)
def test_a_zone_as_windows_names_it(form, name, zone):
    content = {"header": table(time=f"Time ({name})", x=USE), "column": table(x=USE, TimeZone=name)}.get(form)
    values, questions = read(
        "load", content or table(above=form.format(name), x=USE), table={"time_zone": zone}
    )
    assert (values.tolist(), questions) == (USE.tolist(), "")


@pytest.mark.parametrize(
    ("name", "zone"),
    [
        ("CST", "Australia/Darwin"),
        ("EST", "Australia/Brisbane"),
        ("BST", "Asia/Dhaka"),
        ("PST", "Asia/Karachi"),
        ("EDT", "Australia/Sydney"),
    ],
)
def test_an_abbreviation_that_does_not_fit_the_site_is_questioned(name, zone):
    content, site = table(time=f"Time ({name})", x=USE), {"time_zone": zone}
    try:
        message = read("load", content, table=site)[1]
    except InputError as error:
        message = str(error)
    values, questions = read("load", content, proposed(message, "stamp_zone"), site)
    assert (values.tolist(), questions) == (USE.tolist(), "")
