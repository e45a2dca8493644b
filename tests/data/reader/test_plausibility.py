"""Checks against the world, on generated numbers: each fault is found, and sound data raises no alarm."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ies_gym.data import InputError
from ies_gym.data.load import read_case
from ies_gym.data.reader.notes import Notes

pytestmark = pytest.mark.usefixtures("in_tmp_path")

HOURS = pd.date_range("2024-06-10", periods=96, freq="h")
USES = {
    "price": {"markets": {"net": {"carrier": "power", "buy": "x"}}},
    "sun": {"sources": {"roof": {"carrier": "power", "capacity": 5, "available": "x"}}},
    "load": {"loads": {"power": "x"}},
    "signal": {"signals": ["x"]},
}


def table(times=HOURS, above="", time="time", **columns):
    return above + pd.DataFrame({time: times, **columns}).to_csv(index=False)


def read(use, content, entry=(), table=(), currency="EUR"):
    """The column `x` of a hub by the site's time, and the case's leading notes."""
    Path("x.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    hub = {"loads": {"power": 1}, "markets": {"net": {"carrier": "power", "buy": 0.2}}} | USES[use]
    Path("hub.toml").write_text(
        f'currency = "{currency}"\n[loads]\npower = 1\n[markets.net]\ncarrier = "power"\nbuy = 1'
    )
    case, notes = read_case(
        "hub.toml", hub | {"table": dict(table), "columns": {"x": {"file": "x.csv", **dict(entry)}}}
    )
    values, dates = case.profiles.columns()["x"], case.profiles.dates
    times = pd.date_range(
        dates[0] if dates else "2001", periods=values.size, freq=f"{1440 // values.shape[1]}min"
    )
    return pd.Series(values.ravel(), times), " | ".join(
        text for text, weight in notes.weights.items() if weight == Notes.GRAVE
    )


def proposed(message, key):
    """The first value that a message proposes for a key of the entry `x`."""
    return tomllib.loads(
        re.search(rf"columns\.x(?:\.| = {{ )({key} = (?:\"[^\"]*\"|'[^']*'|\[.*?\]|\d+))", message)[1]
    )


def refusal(*arguments, **keywords):
    with pytest.raises(InputError) as error:
        read(*arguments, **keywords)
    return str(error.value)


@pytest.mark.parametrize(
    ("header", "currency", "price"),
    [
        ("SpotPriceEUR", "EUR", 60),
        ("Price (DKK)", "DKK", 450),
        ("x", "USD", 35),
        ("lmp", "JPY", 12000),
        ("SMP", "KRW", 140000),
        ("Harga", "IDR", 1.4e6),
        ("Price £", "GBP", 4),
    ],
)
def test_a_price_per_mwh_is_questioned(header, currency, price):
    content = table(**{header: price * np.resize([1, 1.2, -0.1, 0.9], 96)})
    answer = proposed(read("price", content, currency=currency)[1], "unit")
    values, questions = read("price", content, answer, currency=currency)
    assert (values.iloc[0], questions) == (pytest.approx(price / 1000), "")


def test_a_price_in_cents_or_mislabelled_per_mwh_is_questioned():
    assert '{ unit = "ct/kWh" }' in read("price", table(tarif=31))[1]
    assert read("price", table(tarif=31), {"unit": "ct/kWh"})[0].iloc[0] == pytest.approx(0.31)
    content = table(**{"Price (EUR/MWh)": 0.3})
    assert read("price", content, proposed(read("price", content)[1], "unit"))[0].iloc[0] == 0.3


@pytest.mark.parametrize(
    ("header", "currency", "prices"),
    [
        ("x", "EUR", [-0.5, -0.05, 0.1]),
        ("x", "AUD", [0.08] * 7 + [17.5]),
        ("x", "JPY", [31]),
        ("x", "KRW", [160]),
        ("x", "IDR", [1450]),
        ("x", "XOF", [120]),
        ("x", "EUR", [0]),
        ("x", "EUR", [0.0002]),
        ("x", "EUR", [0, 0, 0, 18]),
        ("p ($/MWh)", "USD", [9000]),
        ("p (EUR/MWh)", "EUR", [0.1, 0.3, 2]),
        ("p (EUR/MWh)", "EUR", [50, 60, 9999]),
        ("p (IDR/kWh)", "IDR", [1450]),
        ("p (IDR)", "IDR", [1450]),
    ],
)
def test_a_sound_price_raises_no_alarm(header, currency, prices):
    assert read("price", table(**{header: np.resize(prices, 96)}), currency=currency)[1] == ""


def irradiance(starts, latitude, longitude, tilt=0, azimuth=0, minutes=60, diffuse=0.15):
    """The mean W/m2 of steps that begin at these instants, on a plane, under passing clouds."""
    fine = starts.tz_convert("UTC").repeat(6) + pd.to_timedelta(
        np.resize(np.arange(0.5, 6) * minutes / 6, 6 * len(starts)), "min"
    )
    year = 2 * np.pi * (fine.dayofyear.to_numpy() - 1) / 365  # Spencer's series, unlike the reader's
    lead = 229.18 * (
        0.001868 * np.cos(year)
        - 0.032077 * np.sin(year)
        - 0.014615 * np.cos(2 * year)
        - 0.04089 * np.sin(2 * year)
    )
    decline = 0.006918 - 0.399912 * np.cos(year) + 0.070257 * np.sin(year)
    angle = np.radians(((fine.hour * 60 + fine.minute).to_numpy() + lead) / 4 + longitude - 180)
    north, tilt, azimuth = np.radians([latitude, tilt, azimuth])
    up = np.sin(north) * np.sin(decline) + np.cos(north) * np.cos(decline) * np.cos(angle)
    south = np.sin(north) * np.cos(decline) * np.cos(angle) - np.cos(north) * np.sin(decline)
    facing = up * np.cos(tilt) + np.sin(tilt) * (
        south * np.cos(azimuth) + np.cos(decline) * np.sin(angle) * np.sin(azimuth)
    )
    light = 800 * facing.clip(0) * (4 * up).clip(0, 1) + 1000 * diffuse * up.clip(0)
    return (light.reshape(-1, 6).mean(axis=1) * np.random.default_rng(1).uniform(0.5, 1, len(starts))).round(
        1
    )


SITES = {
    "Europe/Madrid": (42.9, -8.5),
    "America/Denver": (39.7, -105),
    "Australia/Sydney": (-33.9, 151.2),
    "Asia/Kolkata": (23, 72.6),
    "Asia/Shanghai": (43.8, 87.6),
    "Europe/Oslo": (69.6, 19),
}


def local_days(zone, day="2024-03-18", minutes=60):
    return pd.date_range(day, periods=4 * 1440 // minutes, freq=f"{minutes}min", tz=zone)


@pytest.mark.parametrize("zone", SITES)
@pytest.mark.parametrize("day", ["2024-02-05", "2024-06-10", "2024-11-08"])
def test_sound_sunshine_raises_no_alarm(zone, day):
    times, (north, east) = local_days(zone, day), SITES[zone]
    for tilt, azimuth, diffuse in ((0, 0, 0.15), (35, -90, 0.15), (35, -90, 0), (60, 90, 0.15)):
        header = "PV (W)" if tilt else "GHI (W/m2)"
        for above in ("", f"Latitude: {north}\nLongitude: {east}\n"):
            content = table(
                times.tz_localize(None),
                above,
                **{header: irradiance(times, north, east, tilt, azimuth, diffuse=diffuse)},
            )
            assert read("sun", content, {"capacity": 1} if tilt else {}, {"time_zone": zone})[1] == "", (
                tilt,
                azimuth,
                above,
            )


@pytest.mark.parametrize(
    "values",
    [np.random.default_rng(0).uniform(0, 1, 96), (HOURS.hour < 6) * 1, np.where(HOURS.hour % 20 < 4, 0.5, 0)],
)
def test_an_availability_that_is_no_sunshine_raises_no_alarm(values):
    assert read("sun", table(solar=values), table={"time_zone": "UTC", "longitude": 0})[1] == ""


@pytest.mark.parametrize("zone", list(SITES)[:4])
@pytest.mark.parametrize(
    "above",
    [
        "",
        "lat,lon,height\n{},{},4\n\n",
        '# {{"lat": "{}", "lon": "{}"}}\n',
        "Latitude (deg):\t{}\nLongitude (deg):\t{}\n",
    ],
)
@pytest.mark.parametrize(
    ("late", "key"), [(1, "stamps"), (1, "stamp_zone"), (-1, "stamp_zone"), (-3, "stamp_zone")]
)
def test_sunshine_off_solar_noon_is_questioned(zone, above, late, key):
    times = local_days(zone, "2024-02-05")[:-2]
    sun = irradiance(times, *SITES[zone])
    content = table(
        times.tz_localize(None) + pd.Timedelta(hours=late), above.format(*SITES[zone]), **{"GHI (W/m2)": sun}
    )
    site = {"time_zone": zone} | ({} if above else {"longitude": SITES[zone][1]})
    values, questions = read("sun", content, proposed(read("sun", content, table=site)[1], key), site)
    np.testing.assert_allclose(values["2024-02-06"], sun[24:48] / 1000)
    assert questions == ""


@pytest.mark.parametrize("zone", ["America/Denver", "Australia/Sydney"])
def test_pv_in_utc_is_questioned_without_a_longitude(zone):
    times = local_days(zone, "2024-02-05")
    sun = irradiance(times, *SITES[zone], tilt=20) / 1000
    content, site = table(times.tz_convert("UTC").tz_localize(None), dach=sun), {"time_zone": zone}
    values, questions = read(
        "sun", content, proposed(read("sun", content, table=site)[1], "stamp_zone"), site
    )
    np.testing.assert_allclose(values, sun)
    assert questions == ""


@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize(
    ("header", "late"),
    [
        ("shortwave_radiation", 1),
        ("global_tilted_irradiance", 1),
        ("direct_radiation_icon_d2", 1),
        ("shortwave_radiation_instant", 0),
    ],
)
def test_open_meteos_radiation_is_of_the_step_before(header, late, minutes):
    times = local_days("Etc/GMT+7", minutes=minutes)
    sun = irradiance(times, 39.7, -105, minutes=minutes)
    above = "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
    above += "39.7,-105,9,-25200,America/Phoenix,GMT-7\n\n"
    content = table(
        times.strftime("%FT%R"),
        above,
        **{f"{header} (W/m²)": np.roll(sun, late), "wind_speed_10m (km/h)": times.hour},
    )
    values, questions = read("sun", content, {"column": 2})
    np.testing.assert_allclose(values, sun / 1000)
    assert questions == ""
    assert read("signal", content, {"column": 3})[0]["2024-03-19 05:00"] == 5
    if late:  # a setting that already says so is not applied twice
        np.testing.assert_allclose(
            read("sun", content, {"column": 2, "stamps": "end"})[0]["2024-03-19"], values["2024-03-19"]
        )


def test_open_meteos_names_without_its_title_are_questioned():
    times = local_days("Europe/Madrid")[:-2]
    sun = irradiance(times, *SITES["Europe/Madrid"])
    content = table(times.tz_localize(None) + pd.Timedelta(hours=1), **{"shortwave_radiation (W/m²)": sun})
    values, questions = read("sun", content, proposed(read("sun", content)[1], "stamps"))
    np.testing.assert_allclose(values, sun[:72] / 1000)
    assert questions == ""


def power(times, north, east, clock="LST", **columns):
    above = "-BEGIN HEADER-\nNASA/POWER generated\n"
    above += f"Dates (month/day/year): 02/05/2024 through 02/08/2024 in {clock}\n"
    above += f"Location: latitude  {north}   longitude {east}\n"
    above += "The value for missing source data: -999\n-END HEADER-\n"
    return above + pd.DataFrame(
        {"YEAR": times.year, "MO": times.month, "DY": times.day, "HR": times.hour, **columns}
    ).to_csv(index=False)


@pytest.mark.parametrize("zone", ["Europe/Madrid", "Asia/Shanghai", "Australia/Sydney"])
@pytest.mark.parametrize("clock", ["LST", "UTC"])
def test_nasa_powers_local_solar_time(zone, clock):
    times, (north, east) = local_days(zone), SITES[zone]
    sun, solar = (
        irradiance(times, north, east),
        times.tz_convert("UTC") + pd.Timedelta(hours=round(east / 15) * (clock == "LST")),
    )
    values, questions = read(
        "sun", power(solar, north, east, clock, ALLSKY_SFC_SW_DWN=sun), {"unit": "W/m2"}, {"time_zone": zone}
    )
    np.testing.assert_allclose(values, sun / 1000)
    assert questions == ""


@pytest.mark.parametrize("site", [{}, {"time_zone": "Asia/Shanghai"}])
@pytest.mark.parametrize("source", ["ECMWF/ERA", "Other"])
def test_an_epw_file_in_utc_under_another_zone(source, site):
    times = local_days("Asia/Shanghai")
    sun, utc = irradiance(times, 31, 121), times.tz_convert("UTC")
    fields = {0: 2019, 1: utc.month, 2: utc.day, 3: utc.hour + 1, 4: 0} | {
        at: sun if at == 13 else 3 for at in range(5, 35)
    }
    content = (
        f"LOCATION,unknown,-,unknown,{source},unknown,31,121,8,5\nDATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31\n"
    )
    content += pd.DataFrame(fields).to_csv(index=False, header=False)
    values, questions = read("sun", content, {"column": 14}, site)
    if source == "Other":
        values, questions = read(
            "sun",
            content,
            {"column": 14, **proposed(questions, "stamp_zone")},
            {"time_zone": "Asia/Shanghai"},
        )
    np.testing.assert_allclose(values, sun / 1000)
    assert questions == ""


def with_code(code, usual=8.5):
    return np.where(np.arange(96) // 2 == 17, code, usual + np.arange(96) // 48 / 4)


@pytest.mark.parametrize("use", ["signal", "load", "price"])
@pytest.mark.parametrize(
    ("above", "code"),
    [
        ("Value for missing source data: -999", -999),
        ("# nodata_value = -9999.0", -9999),
        ("Station 7 (lon -0.5), missing = -999", -999),
        ("Fehlwert: -777", -777),
        ("999.9 = missing", 999.9),
        ("Missing values are marked -1.", -1),
    ],
)
def test_a_declared_code_is_a_gap(use, above, code):
    content = table(above=f"{above}\n", x=with_code(code, 0.5))
    assert re.search("row 37.*is a gap", refusal(use, content))
    assert read(use, content, table={"gaps": "fill"})[0]["2024-06-11 10:00"] == 0.5


@pytest.mark.parametrize(
    ("use", "code", "kept"),
    [
        ("signal", -999, False),
        ("signal", -99.9, False),
        ("load", -9999, False),
        ("load", 99999, True),
        ("price", -999, True),
    ],
)
def test_an_undeclared_code_is_questioned(use, code, kept):
    content, fill = table(x=with_code(code, 0.5)), {"gaps": "fill"}
    values, questions = read(use, content, table=fill)
    assert values["2024-06-11 10:00"] == (code if kept else 0.5)
    values, questions = read(use, content, proposed(questions, "missing"), fill)
    assert (values["2024-06-11 10:00"], questions) == (0.5, "")


def test_a_value_that_is_no_code_is_kept():
    assert read("signal", table(above="Station 7 (lon -3.5), missing = -999\n", x=-3.5))[0].min() == -3.5
    for values, entry in (
        (with_code(-999, -700), {}),
        (with_code(-999), {"missing": []}),
        (with_code(9999, 8000), {}),
    ):
        found, questions = read("signal", table(above="Missing rows: 0\n", x=values), entry)
        assert (found.tolist(), questions) == (values.tolist(), "")


def test_a_capacity_in_watts_is_questioned():
    assert "capacity of columns.x" in read("sun", table(**{"PV (kW)": 5}), {"capacity": 8000})[1]


@pytest.mark.parametrize("kw", [0.001, 6e7])
def test_a_hub_may_have_any_size(kw):
    assert read("load", table(x=kw))[1] == ""
