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
    folder = Path(os.environ.get("IES_GYM_CAMPUS_TEST_DATA", ROOT.parent / "shared" / "data" / "campus"))
    if not (folder / "campus-2016.toml").is_file():
        pytest.skip("the measured campus year is absent; IES_GYM_CAMPUS_TEST_DATA can name its folder")
    return folder


@pytest.fixture(scope="session")
def campus(campus_folder):
    return load_case(campus_folder / "campus-2016.toml")


@pytest.fixture(scope="session")
def paper():
    return load_case("paper")
