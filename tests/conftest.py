import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from ies_gym.data import load_case

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent
CAMPUS = Path(os.environ.get("IES_GYM_CAMPUS_TEST_DATA", ROOT.parent / "shared" / "data" / "campus"))


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """Keep the optima that tests find out of the user's cache, and the user's out of the tests."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("IES_GYM_CACHE", str(tmp_path_factory.mktemp("optima")))
        yield


@pytest.fixture(scope="session", autouse=True)
def _ctrl_c():
    """Tests press Ctrl-C, which a run that was started in the background would ignore."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def campus_folder():
    """The measured campus year, which is not part of the repository."""
    if not (CAMPUS / "campus-2016.toml").is_file():
        pytest.skip("the measured campus year is absent; IES_GYM_CAMPUS_TEST_DATA can name its folder")
    return CAMPUS


def _use_data(name, monkeypatch):
    """Other people's files, which are not part of the repository. They lie beside the campus's folder."""
    if not (folder := CAMPUS.parent / name).is_dir():
        pytest.skip(f"no folder {name} lies beside the one that IES_GYM_CAMPUS_TEST_DATA names")
    monkeypatch.setenv("IES_GYM_DATA", str(folder))
    return folder


@pytest.fixture
def solar_home_data(monkeypatch):
    return _use_data("solar-home", monkeypatch)


@pytest.fixture
def pymgrid_data(monkeypatch):
    return _use_data("pymgrid25", monkeypatch)


@pytest.fixture(scope="session")
def campus(campus_folder):
    return load_case(campus_folder / "campus-2016.toml")


@pytest.fixture(scope="session")
def paper():
    return load_case("paper")
