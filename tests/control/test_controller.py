"""A controller on rough input, and over long runs."""

import gc
import sys
import tracemalloc
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import highspy
import numpy as np
import pandas as pd
import pytest

from ies_gym.agents import MPCPolicy
from ies_gym.agents.planner import mpc
from ies_gym.control import Controller
from ies_gym.control.window import KEPT_DAYS
from ies_gym.data import InputError, load_case
from ies_gym.data.errors import SolverError
from tests.control.plants import HOUR, START, dated, frame, site, weather
from tests.random_hubs import random_hub

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FULL = {"battery_energy": 500, "engine": 0, "engine_on": 0}
NOON = START + 12 * HOUR


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return site(tmp_path_factory.mktemp("site"))


def run(controller, first, steps, step=HOUR):
    return [controller.step(time, now=weather(time)) for time in (first + step * at for at in range(steps))]


def energy_before(dispatch, hours=1):
    change = 0.95 * dispatch["battery_charge"] - dispatch["battery_discharge"] / 0.95
    return dispatch["battery_energy"] - hours * change


def test_a_clean_step_has_no_note_and_serves_the_load(path):
    dispatch, notes = Controller(path, "mpc", 30).step("2025-01-15T14:30", FULL, {"load": 420, "sun": 0.3})
    assert notes == []
    assert list(dispatch) == list(load_case(path).plant.schedule_names)
    supplied = sum(dispatch[name] for name in ("pv", "grid_buy", "engine", "battery_discharge"))
    assert supplied - dispatch["battery_charge"] == pytest.approx(420)
    assert energy_before(dispatch, 0.5) == pytest.approx(500)


@pytest.mark.parametrize(
    ("state", "now", "note", "energy"),
    [
        ({"battery_energy": 99}, {}, "battery_energy is 99, just below its lowest value", 100),
        ({"battery_energy": 1020}, {}, "taken as 1000", 1000),
        ({"battery_energy": None}, {}, "battery_energy is not given", 500),
        ({"engine": 1.5}, {}, "engine is 1.5, and is taken as 0", 500),
        ({"engine": 98, "engine_on": 1}, {}, "taken as 100", 500),
        ({"engine": 148, "engine_on": None}, {}, "engine_on is not given, and is taken as 1", 500),
        ({}, {"sun": 1.02}, "sun is 1.02, just above", 500),
        ({}, {"load": None}, "load is not given, and is taken as forecast", 500),
        ({}, {"load": 420_000}, "check its unit", 500),
    ],
)
def test_a_rough_reading_gets_a_note(path, state, now, note, energy):
    decision = Controller(path, "greedy").step(NOON, FULL | state, weather(NOON) | now)
    assert any(note in one for one in decision.notes), decision.notes
    assert energy_before(decision.dispatch) == pytest.approx(energy)


@pytest.mark.parametrize(("noise", "drift"), [(10, 0), (0, 10), (60, 0)])
def test_readings_are_smoothed_only_if_they_prove_noisy(path, noise, drift):
    """The battery rests. Its readings scatter, or it truly drifts, or they are too wild to be mere noise."""
    controller, rng, true, taken = Controller(path, "rule"), np.random.default_rng(0), 550.0, []
    for at in range(200):
        true += drift * rng.standard_normal()
        read = true + noise * rng.standard_normal()
        dispatch, notes = controller.step(START + at * HOUR, {"battery_energy": read}, weather(START))
        taken.append((dispatch["battery_energy"] - true, dispatch["battery_energy"] - read))
        assert bool(notes) == (abs(taken[-1][1]) > 1e-3)
    errors, changes = np.array(taken[100:]).T
    assert errors.std() < 6 if noise == 10 else changes == pytest.approx(0)
    jump = controller.step(START + 200 * HOUR, {"battery_energy": true + 70}, weather(START))
    assert jump.dispatch["battery_energy"] == pytest.approx(true + 70)


BAD = [
    ({"state": {"battery_energy": 2000}}, "state: battery_energy is 2000, which is far above"),
    ({"state": {"battery_energy": float("nan")}}, "battery_energy must be a finite number"),
    ({"state": {"batery_energy": 300}}, "did you mean 'battery_energy'"),
    ({"state": {"engine": 150, "engine_on": 0}}, "engine is 150, but engine_on is 0"),
    ({"state": {"engine": -80}}, "engine is -80"),
    ({"state": {"engine_on": 0.5}}, "engine_on must be 0 or 1"),
    ({"state": [1]}, "state must map names"),
    ({"now": {"load": "high"}}, "now: load must be a finite number"),
    ({"now": {"sun": 30}}, "now: sun is 30"),
    ({"now": {"wind": 1}}, "now: unknown name 'wind'"),
    ({"forecast": {"lod": [1, 2]}}, "forecast: unknown column 'lod'"),
    ({"forecast": {"load": [1, "x"]}}, "forecast: load must hold numbers"),
    ({"forecast": {"load": [1, 2], "sun": [0]}}, "forecast: sun must hold a number for each"),
    ({"forecast": {"sun": [0, 80]}}, "forecast: sun is 80"),
    ({"forecast": {"load": [np.inf]}}, "forecast: load is inf"),
    ({"forecast": pd.DataFrame({"load": [1.0]})}, "forecast: each time must be a date and time"),
    ({"forecast": 3}, "forecast: must be a DataFrame"),
    ({"time": "soon"}, "time must be a date and time"),
    ({"time": pd.NaT}, "time must be a date and time"),
    ({"time": NOON + HOUR / 3}, "is not the start of a step"),
    ({"time": NOON - 2 * HOUR}, "is before the last step"),
    ({"time": NOON + timedelta(4000)}, "over a year after"),
    ({"time": NOON + timedelta(3), "until": NOON}, "not before until"),
]


def test_an_error_names_its_field_and_changes_nothing(path):
    troubled, calm = Controller(path, "mpc"), Controller(path, "mpc")
    assert run(troubled, NOON - HOUR, 1) == run(calm, NOON - HOUR, 1)
    for arguments, message in BAD:
        with pytest.raises(InputError, match=message):
            troubled.step(
                **{"time": NOON, "now": weather(NOON), "forecast": 2 * frame(NOON, 3)[["load"]]} | arguments
            )
    assert run(troubled, NOON, 3) == run(calm, NOON, 3)


def test_a_column_that_nothing_gives_is_an_error(tmp_path):
    controller = Controller(site(tmp_path, keys=""), "greedy")
    with pytest.raises(InputError, match="now: sun is missing"):
        controller.step(START, FULL, {"load": 300})
    notes = controller.step(START, FULL, weather(START)).notes
    assert notes == ["forecast: none is given of load, sun from 01:00, so the day before stands in"]
    assert controller.step(START + HOUR, now=weather(START), forecast=frame(START, 30)).notes == []
    assert "the last one still holds" in controller.step(START + 2 * HOUR).notes[0]


@pytest.mark.parametrize("hour", [0, 12])
def test_a_step_that_is_asked_again_begins_from_the_state_before_it(path, hour):
    twice, once, time = Controller(path, "mpc"), Controller(path, "mpc"), START + (24 + hour) * HOUR
    assert run(twice, time - 2 * HOUR, 2) == run(once, time - 2 * HOUR, 2)
    wrong = twice.step(time, {"battery_energy": 900, "engine": 200}, {"load": 100, "sun": 0})
    assert twice.step(time, {"battery_energy": 900, "engine": 200}, {"load": 100, "sun": 0}) == wrong
    assert twice.step(time, FULL, weather(time)) == once.step(time, FULL, weather(time)) != wrong
    assert run(twice, time + HOUR, 3) == run(once, time + HOUR, 3)


def test_skipped_steps_count_towards_a_minimum_time(path):
    for skipped, may_stop in ((0, False), (2, True), (24 * 40, True)):
        controller = Controller(path, "rule")
        controller.step(START, FULL, weather(START))
        controller.step(START + HOUR, {"engine": 150}, weather(START))  # it has started by itself
        decision = controller.step(START + (2 + skipped) * HOUR, now=weather(START))
        assert decision.dispatch["engine_on"] == (not may_stop)
        assert any(f"{skipped} steps were skipped" in note for note in decision.notes) == may_stop


def test_the_calendar_goes_on_after_the_table(path):
    """The engine is cheaper than the grid only in the weekdays' peak."""
    for source in (path, load_case(path)):
        for day, is_peak in ((datetime(2025, 6, 6, 17), True), (datetime(2025, 6, 7, 17), False)):
            decision = Controller(source, "rule").step(day, FULL, {"load": 400, "sun": 0})
            assert (decision.dispatch["engine_on"], decision.notes) == (is_peak, [])


def forms(table):
    iso = table.set_axis(table.index.map(datetime.isoformat))
    yield from (table, table.reset_index(), table.tz_localize("Europe/Oslo"), table[::-1])
    yield from (table.resample("15min").ffill(), table.to_dict("list"), iso.reset_index().to_dict("list"))
    yield from (
        *(iso.to_dict(form) for form in ("dict", "index", "split")),
        iso.reset_index().to_dict("records"),
    )


def test_a_given_forecast_is_used_beyond_midnight_in_any_form(path):
    """A load that the grid and the engine cannot carry comes at 01:00, so the battery must be charged now."""
    time, state = START + 22 * HOUR, FULL | {"battery_energy": 100}
    table = frame(time, 8).assign(load=[400, 700, 700, 1100, 1100, 400, 400, 400], tariff=0.1)
    table.loc[time, "tariff"] = 0.11
    now = weather(time) | {"tariff": 0.11}
    assert Controller(path, "greedy").step(time, state, now).dispatch["battery_charge"] == 0
    charges = [
        Controller(path, "mpc").step(time, state, now, one).dispatch["battery_charge"] for one in forms(table)
    ]
    assert charges[0] > 200
    assert charges == pytest.approx(charges[:1] * len(charges))


def test_a_given_forecast_is_not_corrected_by_the_error_of_another(path):
    shown = []

    class Reading(MPCPolicy):
        def guidance(self, env, horizon):
            shown.append(horizon["load"][env.steps_done + 1 :][:3].tolist())
            return {}

    later = frame(NOON + HOUR, 12).assign(load=650.0)
    Controller(path, Reading()).step(NOON, FULL, {"load": 640, "sun": 0.5}, later)
    assert shown == [[650] * 3]


def test_a_long_run_closes_at_its_end(tmp_path):
    path, end = site(tmp_path, market="demand_charge = 5"), START + timedelta(200)
    controller = Controller(path, "greedy", until=end)
    assert run(controller, START, 24)[-1].dispatch["battery_energy"] == pytest.approx(100)
    assert run(controller, end - 24 * HOUR, 24)[-1].dispatch["battery_energy"] == pytest.approx(500)


def test_the_safety_layer_follows_a_revised_forecast_and_a_lower_reading(path):
    controller, time = Controller(path, "greedy"), START + 20 * HOUR
    now, hard = {"load": 400, "sun": 0}, {"load": [400, 900, 1100, 400]}
    assert controller.step(time - HOUR, FULL, now).dispatch["battery_discharge"] == 250
    dispatch = controller.step(time, FULL | {"battery_energy": 150}, now, hard).dispatch
    assert dispatch["battery_energy"] == pytest.approx(100 + 200 / 0.95)
    loads = [controller.step(time + at * HOUR, now={"load": hard["load"][at], "sun": 0}) for at in (1, 2)]
    assert [one.dispatch["unserved_power"] for one in loads] == [0, 0]


def test_without_an_end_the_stores_are_never_closed(path):
    energies = [one.dispatch["battery_energy"] for one in run(Controller(path, "greedy"), START, 24 * 9)]
    assert energies[23::24] == pytest.approx([100] * 9)


@pytest.mark.parametrize("hours", [6, 34])
def test_the_stores_close_at_until(path, hours):
    decisions = run(Controller(path, "greedy", until=START + (14 + hours) * HOUR), START + 14 * HOUR, hours)
    assert min(one.dispatch["battery_energy"] for one in decisions) < 300
    assert decisions[-1].dispatch["battery_energy"] == pytest.approx(500)


def test_a_store_that_cannot_close_gets_as_near_as_it_can(path):
    decision = Controller(path, "mpc", until=NOON + HOUR).step(
        NOON, FULL | {"battery_energy": 120}, weather(NOON)
    )
    assert decision.dispatch["battery_energy"] == pytest.approx(120 + 0.95 * 250)
    assert decision.notes == ["battery cannot reach its closing energy in time, and runs at full power"]


@pytest.mark.parametrize(("days", "reset"), [('"month"', datetime(2025, 2, 1)), (10, START + timedelta(10))])
def test_a_peak_lasts_for_its_billing_period(tmp_path, days, reset):
    """With a paid peak of 700 kW, the rule need not run its engine to hold a load of 650 kW down."""
    controller = Controller(site(tmp_path, market=f"demand_charge = 20\nbilling_days = {days}"), "rule")
    now = {"load": 650, "sun": 0, "tariff": 0.1}
    controller.step(START, FULL | {"grid_peak": 700}, now)
    times = pd.date_range(START + HOUR, reset, freq="h")
    running = [controller.step(time, now=now).dispatch["engine_on"] for time in times]
    assert running == [0] * (len(times) - 1) + [1]


@pytest.mark.parametrize("day", [datetime(2025, 3, 30), datetime(2025, 10, 26)])
@pytest.mark.parametrize("stamps", ["utc", "offset", "local", "local without a zone"])
def test_a_change_of_clock_is_one_step_after_another(tmp_path, day, stamps):
    zone, has_zone = ZoneInfo("Europe/Berlin"), stamps in ("utc", "local")
    controller = Controller(site(tmp_path, table='time_zone = "Europe/Berlin"' * has_zone), "greedy", 30)
    energy = 1000
    for at in range(7):
        utc = day.replace(tzinfo=UTC) + (at - 1) * HOUR / 2
        local = utc.astimezone(zone)
        time = {"utc": utc, "offset": local.isoformat()}.get(stamps, f"{local:%Y-%m-%d %H:%M}")
        decision = controller.step(time, None if at else FULL | {"battery_energy": energy}, weather(local))
        assert energy_before(decision.dispatch, 0.5) == pytest.approx(energy)
        assert not decision.notes or (stamps, day.month) == ("local without a zone", 3)
        energy = decision.dispatch["battery_energy"]


def fail(*_, **__):
    raise SolverError("HiGHS ran out of memory")


def test_a_failed_solve_falls_back_to_the_last_plan(path, monkeypatch):
    controller, time = Controller(path, "mpc"), START + 15 * HOUR
    controller.step(time, FULL | {"battery_energy": 1000}, weather(time))
    monkeypatch.setattr(mpc, "solve", fail)
    [decision] = run(controller, time + HOUR, 1)
    assert "(HiGHS ran out of memory), so this step falls back to its last plan" in decision.notes[0]
    assert decision.dispatch["battery_discharge"] > 100
    assert (
        "the safety filter's last safe plan"
        in Controller(path, "mpc").step(time, FULL, weather(time)).notes[0]
    )
    monkeypatch.undo()
    assert run(controller, time + 2 * HOUR, 1)[0].notes == []


def test_it_serves_the_load_with_no_solver_at_all(path, monkeypatch):
    controller = Controller(path, "mpc")
    run(controller, START + 21 * HOUR, 1)
    monkeypatch.setattr(highspy.Highs, "run", lambda self: 1 / 0)
    for decision in run(controller, START + 22 * HOUR, 30):
        assert "falls back" in decision.notes[0]
        assert decision.dispatch["unserved_power"] == 0


def test_a_policy_of_your_own(path):
    assert run(Controller(path, MPCPolicy(horizon_hours=40)), NOON, 2)[1].notes == []
    assert (
        run(Controller(path, lambda observation: [0, -1, 1]), START, 1)[0].dispatch["battery_charge"] == 250
    )
    assert "its action is [nan" in run(Controller(path, lambda _: [np.nan] * 3), START, 1)[0].notes[-1]
    with pytest.raises(InputError, match="the oracle needs the future"):
        Controller(path, "oracle")


@pytest.mark.parametrize("seed", range(4))
def test_generated_hubs_on_noisy_readings(seed):
    """It starts within a day, after its table's end, and some steps are skipped."""
    minutes, rng = (60, 30, 15, 60)[seed], np.random.default_rng(seed)
    case = dated(random_hub(seed + 10, 3, minutes, size=10.0 ** (3 - 2 * seed), later_keys=True))
    loads, state = "actual" if case.profiles.measured else "forecast", None
    controller, columns = (
        Controller(case, "greedy", minutes),
        case.day(1, loads, days=3, step_minutes=minutes),
    )
    sizes = {name + "_energy" * (name in case.plant.stores): kw for name, kw in case.plant.sizes().items()}
    for at in np.flatnonzero(rng.random(40) < 0.9) + 17:
        time = datetime(2025, 1, 31) + int(at) * timedelta(minutes=minutes)
        decision = controller.step(time, state, {name: one[at] for name, one in columns.held().items()})
        assert not any("failed" in note for note in decision.notes)
        state = {
            name: decision.dispatch[name] + size * rng.uniform(-0.01, 0.01) for name, size in sizes.items()
        }


def test_memory_does_not_grow(tmp_path):
    controller, held = Controller(site(tmp_path, 'forecast = "persistence"'), "rule", safety="hourly"), []
    for week in range(KEPT_DAYS // 7 + 6):
        if week == KEPT_DAYS // 7 + 1:
            tracemalloc.start()
        run(controller, START + timedelta(7 * week), 7 * 24)
        gc.collect()
        sys._clear_type_cache()  # which fills with the names of attributes
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] < held[-4] + 4000  # three more weeks of its log would take 25,000
