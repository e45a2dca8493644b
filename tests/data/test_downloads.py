"""The downloads of `solar-home` and the microgrids, from a loopback server that holds generated files."""

import gzip
import hashlib
import socket
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest

from ies_gym.data import InputError, load, load_case
from ies_gym.data.built_in import pymgrid, solar_home
from tests.commands import run

HOUR = np.arange(8760)
[HOUSE] = solar_home.FILES
SERIES = "microgrid_1/data/cls_params/{}Module/time_series.csv.gz"
FILES = {"solar-home": HOUSE, "pymgrid-1": SERIES.format("Grid")}
SITE = pymgrid.microgrids()[1]


def numbered(*columns):
    rows = (",".join(map(str, row)) for row in zip(HOUR, *np.broadcast_arrays(*columns), strict=True))
    return gzip.compress("\n".join([",0", *rows]).encode())


def fresh(name):
    """A setting keeps the case out of the process's cache."""
    return load_case(name, name="not cached")


@pytest.fixture(scope="module")
def generated():
    rows = [f"stamp,{step / 10_000},{0.52 * (step % 48 == 24)}" for step in range(181 * 48)]
    return {
        HOUSE: "\n".join([",GC,GG", *rows, "stamp,not,read"]).encode(),
        SERIES.format("Load"): numbered(-20_000.0 - HOUR),
        SERIES.format("Renewable"): numbered(SITE.pv_kw / 2 * (HOUR % 24 == 12)),
        SERIES.format("Grid"): numbered(0.08, 0.0, HOUR % 2 / 2, 1.0 * (HOUR != 6000)),
    }


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch, generated):
    """An empty cache, the generated files' checksums, and a source that refuses every connection."""
    monkeypatch.setenv("IES_GYM_DATA", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(load, "_profiles_in_memory", {})
    checksums = {name: hashlib.sha256(content).hexdigest() for name, content in generated.items()}
    monkeypatch.setitem(solar_home.FILES, HOUSE, checksums[HOUSE])
    for module in SITE.sha256:
        monkeypatch.setitem(SITE.sha256, module, checksums[SERIES.format(module)])
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for source in (solar_home, pymgrid):
            monkeypatch.setattr(source, "SOURCE", f"http://127.0.0.1:{deaf.getsockname()[1]}/")
        yield tmp_path / "cache"


def lay_out(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


@pytest.fixture
def served(cache, generated, tmp_path, monkeypatch):
    """The folder that the source serves."""
    lay_out(folder := tmp_path / "source", generated)
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        for source in (solar_home, pymgrid):
            monkeypatch.setattr(source, "SOURCE", f"http://127.0.0.1:{server.server_port}/")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield folder
        server.shutdown()


def test_the_house_is_read_up_to_the_end_of_its_test_month(served, cache):
    case = fresh("solar-home")
    day = case.day(152, "actual", step_minutes=30)
    assert (case.profiles.dates[151], case.days("test")) == ("2011-11-29", tuple(range(152, 182)))
    assert (day["electricity_kw"][24], day["pv_pu"][24] * 4) == (0.7272, 2)
    assert day["electricity_price"][10:14].tolist() == [0.1, 0.1, 0.2, 0.2]
    assert [path.name for path in cache.iterdir()] == [HOUSE]


def test_a_microgrid_keeps_its_folders_and_hides_its_outages(served, cache, generated):
    case = fresh("pymgrid-1")
    forecast, actual = (case.day(251, loads) for loads in ("forecast", "actual"))  # from hour 6000
    assert (actual["electricity_kw"][0], actual["pv_pu"][12], len(case)) == (26_000, 0.5, 364)
    assert forecast["electricity_kw"][0] != 26_000
    assert forecast["electricity_price"][:2] == pytest.approx([0.08, 0.13])
    assert (forecast["grid_limit_kw"][0], *actual["grid_limit_kw"][:2]) == (120_726, 0, 120_726)
    kept = {path.relative_to(cache).as_posix() for path in cache.rglob("*") if path.is_file()}
    assert kept == generated.keys() - {HOUSE}


@pytest.mark.parametrize("name", FILES)
def test_offline_a_filled_folder_serves_unless_a_file_is_changed(name, cache, generated):
    lay_out(cache, generated | {FILES[name]: b"another file"})
    with pytest.raises(InputError, match="the copy there has the wrong checksum"):
        fresh(name)
    lay_out(cache, generated)
    assert fresh(name).profiles.measured


@pytest.mark.parametrize("name", FILES)
def test_a_wrong_or_missing_download_is_not_kept(name, served, cache):
    (served / FILES[name]).write_text("another file")
    with pytest.raises(InputError, match="the download has the wrong checksum"):
        fresh(name)
    (served / FILES[name]).unlink()
    with pytest.raises(InputError, match="the download failed"):
        fresh(name)
    assert not (cache / FILES[name]).exists()


@pytest.mark.parametrize("name", FILES)
def test_offline_a_command_says_where_to_put_the_files(name, cache, tmp_path):
    (tmp_path / "site.toml").write_text(f'base = "{name}"')
    failed = run("check", tmp_path / "site.toml")
    assert failed.status != 0
    for phrase in (f"the {name} case", str(cache), pymgrid.SOURCE + FILES[name], "IES_GYM_DATA"):
        assert phrase in failed.err
