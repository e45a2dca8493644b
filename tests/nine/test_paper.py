"""The `paper` case against the published tables, the ex-post rule, and `ies-gym reproduce`."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread

from ies_gym.data import CARRIERS, DEVICES, Day, InputError, Profiles, load_case, save_case
from ies_gym.drawing.charts import flows_of
from ies_gym.nine.paper import calibrate, published
from ies_gym.nine.paper.comparison import compare, error_statistics
from ies_gym.nine.paper.settlement import settle, settle_schedule
from ies_gym.oracle import audit, solve
from tests.commands import run

TOLERANCE_PERCENT = {
    2: {
        **dict.fromkeys(DEVICES, 0),
        "absorption_chiller": 1,
        "plant, investment": 1e-4,
        "investment": 0.3,
        "operating": 0.3,
        "total": 0.3,
    },
    4: {"": 1},
    5: {"grid_buy": 5, "grid_sell": 5, "": 0.01},
    6: {
        "all days day-ahead total": 0.3,
        "all days ex-post total": 0.5,
        "day-ahead total": 0.5,
        "ex-post total": 1,
        "": 2,
    },
}
"""By table, for the first ending that a row's name has."""


def test_every_published_figure_is_met_within_its_tolerance(paper):
    rows = compare(paper)
    assert len(rows) == 13 + 9 + 28 + 26
    for row in rows:
        allowed = next(
            most for end, most in TOLERANCE_PERCENT[row.table].items() if row.quantity.endswith(end)
        )
        assert abs(row.deviation_percent) <= allowed, row
    assert [row.quantity for row in rows if not row.calibration_target] == ["published plant, investment"]


def test_the_transcribed_tables_add_up():
    for days, total in ((published.DAY_AHEAD_COSTS, 77400.43), (published.EX_POST_COSTS, 78763.31)):
        assert sum(day.total for day in days) == pytest.approx(total, abs=0.02)
        assert [day.direct + day.emission for day in days] == pytest.approx(
            [day.total for day in days], abs=0.02
        )


def test_the_profiles_are_plausible_and_can_be_served(paper):
    loads, pv = paper.profiles.forecast[..., :3], paper.profiles.forecast[..., 3]
    assert (loads.max(axis=1) / loads.mean(axis=1)).max() < 1.5
    assert abs(np.diff(np.log(loads), axis=1)).max() < 0.2
    assert not np.delete(pv, range(5, 20), axis=1).any()
    assert set(pv.argmax(axis=1) + 1) <= {12, 13}
    assert abs(paper.profiles.actual[..., :3] / loads - 1).max() <= 0.1001
    assert all(
        solve(paper, day, loads=kind).feasible for day in paper.days() for kind in ("forecast", "actual")
    )


def test_the_printed_rating_does_not_choose_table_2s_turbine():
    rows = run("reproduce", "--case", "paper-printed", "--no-figures", "--json").json["rows"]
    assert next(row["ours"] for row in rows if row["quantity"] == "chp") == 800


def test_other_profiles_are_computed_and_not_called_targets(paper):
    profiles = paper.profiles
    lighter = Profiles(0.9 * profiles.forecast, profiles.prices, 0.9 * profiles.actual)
    rows = {row.quantity: row for row in compare(replace(paper, profiles=lighter))}
    assert not any(row.calibration_target for row in rows.values())
    assert rows["day 2 heat"].deviation_percent == pytest.approx(-10, abs=0.01)
    assert rows["all days ex-post total"].deviation_percent < -5


def test_error_statistics_by_hand():
    found = error_statistics(np.array([97.0, 204, 0]), np.array([100.0, 200, 0]))
    assert found == pytest.approx((7 / 3, (25 / 3) ** 0.5, 2.5))


def test_the_calibration_writes_a_table_with_table_5s_sums(tmp_path, paper):
    calibrate.main(["--out", str(tmp_path), "--steps", "1", "--seed", "5"])
    with pytest.warns(UserWarning, match="no actual values for pv_pu, wind_pu"):
        made = load_case(tmp_path / "paper.csv")
    assert not np.array_equal(made.profiles.forecast, paper.profiles.forecast)
    assert made.profiles.forecast.sum(axis=1) == pytest.approx(paper.profiles.forecast.sum(axis=1), rel=1e-4)
    assert np.array_equal(made.profiles.prices, paper.profiles.prices)
    for row in compare(replace(paper, profiles=made.profiles)):
        if row.table == 4 or row.quantity.endswith("total"):
            assert abs(row.deviation_percent) < 2, row


def test_the_calibration_is_seeded():
    first, again = (calibrate.fit_forecast(0, np.random.default_rng(1), steps=1) for _ in range(2))
    assert np.array_equal(first, again)


def changed(day, hour, **kw):
    values = day.values.copy()
    values[hour - 1, :3] += [kw.get(name, 0) for name in ("electricity", "heat", "cooling")]
    return Day(values)


@pytest.mark.parametrize(
    ("change", "extra_power", "maintenance", "vented"),
    [
        ({}, 0, 0, 0),
        ({"electricity": 30}, 30, 0, 0),
        ({"electricity": -30}, -30, 0, 0),
        ({"heat": 35}, 10, 0.26, 0),
        ({"cooling": 42}, 10, 0.8, 0),
        ({"heat": -20, "cooling": -5}, 0, 0, 25),
    ],
)
def test_an_error_is_settled_as_the_rule_says(paper, change, extra_power, maintenance, vented):
    planned = solve(paper, 4)
    settled = settle_schedule(paper, planned.schedule, changed(paper.day(4), 5, **change))
    assert settled.direct - planned.direct == pytest.approx(0.35 * extra_power + maintenance, abs=1e-6)
    assert settled.emission - planned.emission == pytest.approx(1.05 * extra_power, abs=1e-6)
    assert (settled.vented_kwh, settled.unserved_kwh) == pytest.approx((vented, 0), abs=1e-6)


def test_the_boiler_follows_the_heat_pump_and_the_rest_is_unserved(paper):
    planned, day = solve(paper, 4), paper.day(4)
    room = 3.5 * (300 - planned.schedule["heat_pump_power"][4]) + 200
    settled = settle_schedule(paper, planned.schedule, changed(day, 5, heat=room + 7, electricity=900))
    assert (settled.schedule["heat_pump_power"][4], settled.schedule["boiler_heat"][4]) == pytest.approx(
        (300, 200)
    )
    assert settled.penalty == pytest.approx(7 * paper.penalty_price)
    assert settled.over_limit_kwh == pytest.approx(settled.schedule["grid_buy"][4] - 500)


def test_a_settled_day_keeps_every_device_within_its_limits(paper):
    for number in paper.days():
        settled = settle(paper, number)
        day = paper.day(number, "actual")
        violations = audit(paper, day, settled.schedule).violations
        assert {equation for equation, kw in violations.items() if kw > 1e-6} <= {14, 15, 31}
        for carrier in CARRIERS:  # venting is all that opens (14) and (15)
            flows = flows_of(paper.plant, day, settled.schedule).balances[carrier]
            assert sum(flows.values()) == pytest.approx(day[f"{carrier}_kw"])
        assert settled.unserved_kwh < 0.01
    with pytest.raises(InputError, match="actual"):
        settle(replace(paper, profiles=replace(paper.profiles, actual=None)), 1)


def test_reproduce_prints_marked_tables_and_draws_nine_figures(tmp_path, paper):
    # With one plant within the bounds, GA-PSO has little to do.
    bounds = {device: (size, size) for device, size in paper.plant.capacities}
    case = replace(paper, plant=paper.plant.updated({"bounds": bounds}), name=r"[b] $\x$")
    result = run("reproduce", "--case", save_case(case, tmp_path / "c.toml"), "--out", tmp_path / "new")
    assert result.status == 0, result.err
    assert all(f"Table {number}:" in result.out for number in (2, 4, 5, 6))
    assert result.out.count("computed independently") == 1
    assert all(words in result.out for words in ("Reconstructed data", "no validation", case.name))
    images = [imread(path) for path in (tmp_path / "new").iterdir()]
    assert len(images) == 9
    assert all((image[..., :3] < 0.9).any(axis=2).mean() > 0.02 for image in images)


def test_reproduce_refuses_what_it_cannot_do(tmp_path):
    (tmp_path / "file").touch()
    for arguments, cause in (
        (["--case", "synthetic", "--out", tmp_path], "need four days"),
        (["--out", tmp_path / "file"], "not a folder"),
    ):
        result = run("reproduce", *arguments)
        assert (result.status, result.out) == (2, "")
        assert cause in result.err
