"""Made forecasts: what they may know, and that they are of use."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ies_gym.data import COLUMNS, DECLARED, Case, Plant, Profiles, load_case, save_case
from ies_gym.data.forecasts import error_carry, persistence, regression, with_forecasts
from tests.tables import timed

MADE = ("heat_kw", "pv_pu", "electricity_price")


def case_of(measured, method="regression", hour=12):
    columns = dict.fromkeys(COLUMNS, np.zeros((len(measured), 24))) | dict.fromkeys(MADE, measured)
    profiles = with_forecasts(Profiles.of(columns), MADE, method, hour, DECLARED)
    return Case(Plant(), profiles, forecast=method, published_hour=hour)


def wandering(days, factor, seed=0):
    values = np.random.default_rng(seed).normal(size=days * 24)
    for hour in range(1, len(values)):
        values[hour] += factor * values[hour - 1]
    return values.reshape(days, 24)


@settings(max_examples=80)
@given(
    st.sampled_from(["persistence", "regression"]),
    st.sampled_from([0, 1, 12, 23, 24]),
    st.sampled_from([1, 2, 4]),
    st.integers(1, 20),
    st.data(),
)
def test_nothing_after_publishing_changes_a_forecast(method, hour, per_hour, days, data):
    day, rng = data.draw(st.integers(0, days - 1)), np.random.default_rng(days)
    measured, other = rng.random((2, days, 24 * per_hour))
    known = max(1, ((day - 1) * 24 + hour) * per_hour)
    other.ravel()[:known] = measured.ravel()[:known]
    one, two = (case_of(values, method, hour).profiles.columns() for values in (measured, other))
    for name in MADE:
        np.testing.assert_array_equal(one[name][: day + 1], two[name][: day + 1])


@given(st.integers(0, 11))
def test_the_carry_comes_from_earlier_days(day):
    measured, other = np.random.default_rng(day).random((2, 12, 24))
    other[:day] = measured[:day]
    one, two = (error_carry(case_of(values)) for values in (measured, other))
    for name in MADE:
        np.testing.assert_array_equal(one[name][: day + 1], two[name][: day + 1])
        assert one[name].shape == (12,)
        assert 0 <= one[name].min() <= one[name].max() < 1


def test_persistence_takes_the_latest_known_day():
    measured = np.arange(1.0, 73).reshape(3, 24)
    assert persistence(measured, 12).tolist() == [
        [1] * 24,
        [*range(1, 13), *[12] * 12],
        [*range(25, 37), *range(13, 25)],
    ]
    np.testing.assert_array_equal(persistence(measured, 24)[1:], measured[:-1])


@pytest.mark.parametrize("size", [0.1, 100])
def test_the_regression_learns_the_week(size):
    weekdays = np.arange(140) % 7
    office = 100 + 80 * np.outer(weekdays < 5, abs(np.arange(24) - 13) < 5)
    measured = size * (office + 3 * wandering(140, 0.5))
    made = regression(measured, 12, weekdays.tolist(), DECLARED["heat_kw"])
    assert abs(made - measured)[70:].mean() < 0.4 * abs(persistence(measured, 12) - measured)[70:].mean()


def test_finer_steps_keep_their_shape_within_the_hour():
    measured = np.tile([10.0, 20, 30, 40], (10, 24))
    made = regression(measured, 12, [0] * 10, DECLARED["heat_kw"])
    np.testing.assert_array_equal(made[2:], measured[2:])


@pytest.mark.parametrize("factor", [0, 0.5, 0.9])
def test_the_carry_finds_how_long_errors_last(factor):
    columns = dict.fromkeys(COLUMNS, np.zeros((300, 24)))
    profiles = Profiles.of(columns | {"actual_electricity_price": wandering(300, factor)})
    carry = error_carry(Case(Plant(), profiles, forecast="regression"))
    assert carry["electricity_price"][-1] == pytest.approx(factor, abs=0.08)
    assert not carry["heat_kw"].any()
    assert error_carry(Case(Plant(), profiles, forecast="persistence")) == {}


@pytest.fixture
def meters():
    table = timed().drop(columns=["pv_pu", "cooling_kw"])
    table["actual_sale_price"] = table["heat_kw"] / 1000
    return table.rename(columns={"heat_kw": "actual_heat_kw"})


FIXED = {"pv_pu": [hour / 24 for hour in range(24)], "cooling_kw": 5}


def test_only_what_lacks_a_forecast_gets_one(meters):
    case = load_case(meters, forecast="persistence", published_hour=12, columns=FIXED)
    columns = case.profiles.columns()
    for name in ("electricity_kw", "actual_heat_kw", "wind_pu", "actual_sale_price"):
        series, measured = name.removeprefix("actual_"), meters[name].to_numpy().reshape(-1, 24)
        np.testing.assert_array_equal(columns[f"actual_{series}"], measured)
        np.testing.assert_array_equal(columns[series], persistence(measured, 12))
    assert columns["electricity_price"].ravel().tolist() == meters["electricity_price"].tolist()
    assert columns["pv_pu"][0].tolist() == FIXED["pv_pu"]
    assert "actual_electricity_price" not in columns
    assert [note for note in case.notes if "forecast" in note] == [case.notes[-1]]
    assert "its own first step" in case.notes[-1]


def test_made_forecasts_follow_an_earlier_publishing_hour(meters, tmp_path):
    late, early = (
        load_case(meters, forecast="regression", published_hour=hour, columns=FIXED) for hour in (24, 6)
    )
    for source in (late, save_case(late, tmp_path / "saved.toml")):
        assert load_case(source, published_hour=6).digest() == early.digest()
