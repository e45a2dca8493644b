"""The generated year."""

import numpy as np
import pytest

from ies_gym.data import load_case
from ies_gym.oracle import solve


@pytest.fixture(scope="module")
def synthetic():
    return load_case("synthetic")


def test_the_case_never_changes(synthetic):
    """Shipped policies and published figures depend on it."""
    assert synthetic.digest() == "cd347dfb884851d245f1cf1fc5a26df5b88c1583ac889fb93d12ab1b6b4671b2"
    assert synthetic.provenance.startswith("Generated")


@pytest.mark.parametrize("loads", ["forecast", "actual"])
def test_every_day_is_feasible(synthetic, loads):
    assert [day for day in range(1, 365) if not solve(synthetic, day, loads=loads).feasible] == []


@pytest.mark.parametrize(
    ("middle", "table_5"),
    [
        (15, (16700.50, 16988.81, 1150.91)),
        (106, (11028.10, 11160.51, 10763.60)),
        (197, (16452.60, 1130.65, 16596.38)),
        (288, (13429.73, 13665.97, 13761.85)),
    ],
)
def test_seasons_lie_around_the_papers_days(synthetic, middle, table_5):
    week = synthetic.profiles.forecast[middle - 4 : middle + 3, :, :3]
    assert week.sum(axis=1).mean(axis=0) == pytest.approx(table_5, rel=0.15)


def test_forecast_errors_are_unbiased_and_persist(synthetic):
    profiles = synthetic.profiles
    for errors in (profiles.actual[..., :3] / profiles.forecast[..., :3] - 1).reshape(-1, 3).T:
        assert abs(errors.mean()) < 0.01 < errors.std()
        assert np.corrcoef(errors[:-1], errors[1:])[0, 1] > 0.8
