"""The campus case. Downloads go to a loopback server that holds generated files of the same layout."""

import hashlib
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pandas as pd
import pytest

from ies_gym.data import InputError, campus, load, load_case, save_case
from ies_gym.nine.built_in import campus_profiles

LOADS, RENEWABLES = campus.FILES


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """An empty cache, and a source that refuses every connection."""
    monkeypatch.setenv("IES_GYM_DATA", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(load, "_profiles_in_memory", {})
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setattr(campus, "SOURCE", f"http://127.0.0.1:{deaf.getsockname()[1]}/")
        yield tmp_path / "cache"


@pytest.fixture(scope="module")
def generated():
    local = pd.date_range("2016-01-01", "2016-12-31 23:00", freq="h")
    loads = pd.DataFrame({"CW_GJ": local.dayofyear, "HW_GJ": local.hour, "CampusElec_GJ": 60}, local)
    utc = (local + pd.Timedelta(hours=8)).tz_localize("UTC")
    renewables = pd.DataFrame({"solarpv": 70 * (local.hour == 12), "wind": 1 + local.hour % 2}, utc)
    return {LOADS: loads.to_csv().encode(), RENEWABLES: renewables.to_csv().encode()}


@pytest.fixture
def server(cache, generated, monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.requests.append(self.path)
            content = server.files.get(self.path[1:])
            self.send_response(200 if content else 404)
            self.end_headers()
            self.wfile.write(content or b"")

    checksums = {name: hashlib.sha256(content).hexdigest() for name, content in generated.items()}
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.requests = dict(generated), []
        monkeypatch.setattr(campus, "FILES", checksums)
        monkeypatch.setattr(campus, "SOURCE", f"http://127.0.0.1:{server.server_port}/")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_the_files_are_downloaded_once_and_made_into_days(server):
    profiles = campus_profiles()
    assert (profiles.dates[0], len(profiles)) == ("2016-01-02", 364)
    assert profiles.actual[0, 12].tolist() == [600, 120, 20, 1, 0.5]
    assert profiles.forecast[0, 13].tolist() == [600, 130, 10, 0, 1]
    np.testing.assert_array_equal(campus_profiles().actual, profiles.actual)
    assert server.requests == [f"/{LOADS}", f"/{RENEWABLES}"]


def test_a_damaged_copy_is_replaced(server, cache, generated):
    cache.mkdir()
    (cache / LOADS).write_text("cut sho")
    campus_profiles()
    assert (cache / LOADS).read_bytes() == generated[LOADS]


@pytest.mark.parametrize(
    ("content", "cause"), [(b"another file", "wrong checksum"), (None, "download failed")]
)
def test_a_bad_download_is_not_kept(server, cache, content, cause):
    server.files[LOADS] = content
    with pytest.raises(InputError, match=cause):
        campus_profiles()
    assert list(cache.iterdir()) == []


def test_offline_the_error_says_where_to_put_the_files(cache):
    with pytest.raises(InputError) as error:
        load_case("campus", name="not cached")
    for phrase in (f"in {cache}", campus.SOURCE + LOADS, campus.SOURCE + RENEWABLES, "IES_GYM_DATA"):
        assert phrase in str(error.value)


def test_the_real_files_give_the_reference_year(campus_folder, monkeypatch):
    monkeypatch.setenv("IES_GYM_DATA", str(campus_folder / "raw"))
    case, reference = load_case("campus", name="not cached"), load_case(campus_folder / "campus-2016.toml")
    assert (case.digest(), case.profiles.dates) == (reference.digest(), reference.profiles.dates)
    assert "de Chalendar" in case.provenance


@pytest.fixture
def raw(campus_folder, monkeypatch):
    monkeypatch.setenv("IES_GYM_DATA", str(campus_folder / "raw"))
    return campus_folder / "raw"


def test_campus_published_at_noon_does_not_know_the_afternoon(raw):
    profiles = load_case("campus", published_hour=12).profiles
    np.testing.assert_array_equal(profiles.forecast[2:, :12], profiles.actual[1:-1, :12])
    np.testing.assert_array_equal(profiles.forecast[2:, 12:], profiles.actual[:-2, 12:])


def test_gaps_are_filled_from_the_past():
    values = np.arange(72.0)
    values[[30, 50, 51, 52]] = np.nan
    assert campus._filled(values)[[30, 50, 51, 52, 53]].tolist() == [29, 49, 27, 28, 53]


def test_the_market_cases(raw, tmp_path):
    market, real_time = (load_case(name, name="not cached") for name in ("campus-market", "campus-real-time"))
    known, withheld = market.profiles.columns(), real_time.profiles.columns()
    assert (market.profiles.dates[0], market.profiles.dates[-1]) == ("2016-01-04", "2017-09-10")
    assert [len(real_time.first_days(7, split)) for split in ("train", "test", "shift")] == [36, 8, 36]
    assert (real_time.plant, real_time.currency, real_time.published_hour) == (market.plant, "USD", 12)
    for name, values in known.items():
        priced = name in ("electricity_price", "sale_price")
        np.testing.assert_array_equal(withheld[f"actual_{name}" if priced else name], values)
    assert "actual_sale_price" not in known
    assert abs(withheld["sale_price"] - known["sale_price"]).mean() > 0.002
    assert (known["sale_price"].max(), (known["sale_price"] < 0).sum()) == (0.80626, 112)
    assert known["grid_emission_penalty"].mean() == pytest.approx(
        market.plant.emission_penalty.grid, abs=1e-4
    )
    # On a winter day, the price peaks after sunset.
    assert (np.median(known["sale_price"][:28], axis=0).argmax(), known["actual_pv_pu"][:28, 18].max()) == (
        17,
        0,
    )
    for case in (market, real_time):
        saved = save_case(case.with_capacities({"pv": 1}), tmp_path / "plan.toml")
        assert load_case(saved).digest() == case.with_capacities({"pv": 1}).digest()
    assert [path.name for path in tmp_path.iterdir()] == ["plan.toml"]


def test_offline_the_market_case_names_all_its_files(cache):
    with pytest.raises(InputError) as error:
        load_case("campus-market", name="not cached")
    assert all(campus.SOURCE + name in str(error.value) for name in campus.FILES | campus.MARKET_FILES)
