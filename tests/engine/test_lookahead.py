"""The safety filter of `IESHub-v0`. `benchmarks/safety.py` does the same on hundreds of hubs."""

import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.safety import audited
from ies_gym.data import Case, Converter, Hub, Market, Store, Timeseries
from ies_gym.engine.lookahead import Lookahead
from ies_gym.env import HubEnv
from ies_gym.oracle import solve
from ies_gym.oracle.search import highs
from tests.conftest import ROOT
from tests.engine.test_hub import hub_case, played
from tests.tight_hubs import KINDS, replayed, tight_hub

HOURS = np.arange(24)
HARD_HORIZON = ROOT / "tests" / "files" / "hard-horizon.json"
"""A generated hub on whose second day HiGHS spends minutes without finding a plan."""


def evening_peak(days=1, kw=160.0, actual=None, **keys):
    """The grid gives 100 kW, so the battery must hold 60 kWh for the hour from 19:00."""
    columns = {"kw": np.tile(np.where(HOURS == 19, kw, 50.0), days)}
    case = hub_case(
        columns | ({} if actual is None else {"actual_kw": actual}),
        loads={"power": "kw"},
        markets={"grid": Market(carrier="power", buy=0.1, limit=100)},
        stores={"battery": Store(carrier="power", capacity=100, power_ratio=1)},
    )
    return replace(case, **keys)


def ring_of_sites(count):
    """So many sites like `evening_peak`, each with a line to the next."""
    sites = [f"site{number}" for number in range(count)]
    return hub_case(
        {"kw": np.where(HOURS == 19, 160.0, 50.0)},
        loads=dict.fromkeys(sites, "kw"),
        markets={f"{site}_grid": Market(carrier=site, buy=0.1, limit=100) for site in sites},
        stores={f"{site}_battery": Store(carrier=site, capacity=100, power_ratio=1) for site in sites},
        converters={
            f"{site}_line": Converter(capacity=10, inputs={site: 1.1}, outputs={sites[at - 1]: 1})
            for at, site in enumerate(sites)
        },
    )


def draining(case, **settings):
    env = HubEnv(case, **settings)
    return env, [step[4] for step in played(env, -np.ones((env.steps, 1)))]


def short(infos):
    return sum(info["shortfall_kwh"] for info in infos)


def test_no_action_sequence_breaks_a_covered_episode():
    covered = dead_ends = 0
    for seed in range(24):
        case, settings = tight_hub(seed, (1, 1e-3, 1e3)[seed // 8])
        settings["actions"] = ("coupled", "devices")[seed // 4 % 2]
        run = audited(case, 6, seed, **settings)
        assert run.worst[run.covered].max(initial=0) <= 1e-6, seed
        covered += run.covered.sum()
        dead_ends += (audited(case, 6, seed, safety="hourly", **settings).worst[run.covered] > 1e-6).sum()
    assert covered > 100
    assert dead_ends > covered / 4


@pytest.mark.parametrize("seed", [1, 5, 20, 22, 36, 37, 38, 50])
def test_following_the_oracle_costs_no_more(seed):
    case, settings = tight_hub(seed)
    best = solve(case, 1, prove=False, strict=True, **settings)
    for actions in ("coupled", "devices"):
        assert replayed(case, best.schedule, actions=actions, **settings) <= best.total + 1e-6 * abs(
            best.total
        )


@pytest.mark.parametrize("seed", [5, 110, 325])
def test_float32_actions_do_not_empty_a_store_a_millionth_too_soon(seed):
    case, settings = tight_hub(seed, size=(1, 1e-3, 1e3)[seed // len(KINDS) % 3])
    best = solve(case, 1, prove=False, strict=True, **settings)
    assert replayed(case, best.schedule, np.float32, **settings) == pytest.approx(best.total, rel=1e-6)


def test_the_layer_holds_back_just_what_the_peak_needs():
    env, infos = draining(evening_peak())
    assert env.covered
    assert short(infos) == 0
    assert [info["dispatch"]["battery_energy"] for info in infos[16:20]] == pytest.approx([0, 10, 60, 0])
    assert short(draining(evening_peak(), safety="hourly")[1]) == pytest.approx(60)


def test_a_reserve_covers_errors_of_its_size_and_no_more_than_the_plant_can():
    high = evening_peak(actual=np.where(HOURS == 19, 176.0, 55.0))
    assert short(draining(high, loads="actual")[1]) > 16
    assert short(draining(high, loads="actual", reserve=0.1)[1]) == 0
    env, infos = draining(high, loads="actual", reserve=0.5)  # 240 kW cannot be served
    assert env.covered
    assert infos[18]["dispatch"]["battery_energy"] == pytest.approx(100)


def test_a_state_lost_to_an_error_costs_only_what_it_must():
    surprise = np.where(HOURS == 19, 160.0, np.where(HOURS == 18, 100.0, 50.0))
    _, infos = draining(evening_peak(actual=surprise), loads="actual")
    assert [info["shortfall_kwh"] for info in infos] == pytest.approx(50 * (HOURS == 19))
    assert infos[20]["dispatch"]["battery_energy"] == 0  # the request is honoured again


@pytest.mark.parametrize(("hour", "lost"), [(24, 60), (12, 0)])
def test_a_day_is_covered_only_if_it_is_published_in_time(hour, lost):
    load = np.full(48, 50.0)
    load[24] = 160
    case = evening_peak(2, published_hour=hour)
    env, infos = draining(replace(case, profiles=case.profiles.with_columns({"kw": load})), days=2)
    assert env.covered == (not lost)
    assert short(infos) == pytest.approx(lost)


def test_an_impossible_day_is_not_covered_and_lets_its_optimum_through():
    case = evening_peak(kw=260.0)
    env, infos = draining(case)
    assert not env.covered
    assert infos == draining(case, safety="hourly")[1]
    best = solve(case, 1)
    assert replayed(case, best.schedule) == pytest.approx(best.total)


def test_a_unit_is_not_stopped_if_it_could_not_start_in_time():
    unit = Converter(capacity=100, outputs={"heat": 1}, cost=1, committable=True, min_down_hours=6, ramp=25)
    case = hub_case(
        {"kw": np.where(HOURS == 4, 100.0, 0.0)},
        loads={"heat": "kw"},
        converters={"furnace": unit, "vent": Converter(capacity=100, inputs={"heat": 1})},
    )
    env = HubEnv(case)
    infos = [step[4] for step in played(env, [np.array([-1, 1]), *-np.ones((23, 2))])]
    assert short(infos) == 0
    assert infos[4]["dispatch"]["furnace"] == pytest.approx(100)
    assert infos[8]["dispatch"]["furnace_on"] == 0


def test_a_search_that_finds_no_plan_ends_after_a_count_of_checks(monkeypatch):
    stated, checks, run = json.loads(HARD_HORIZON.read_text()), [], highs.run_search

    def counting(solver, *arguments, **keys):
        def check(event):
            checks.append(event.data_out.mip_node_count)
            assert len(checks) < 650, "the search goes on"

        solver.cbMipInterrupt.subscribe(check)
        run(solver, *arguments, **keys)

    monkeypatch.setattr(highs, "run_search", counting)
    case = Case(Hub.checked(stated["hub"]), Timeseries(stated["columns"]), currency="USD", published_hour=1)
    env = HubEnv(case, days=2, actions="devices")
    env.reset(seed=0)
    env.step(np.array(stated["action"]))  # the second day is published
    assert checks


def test_a_reserve_does_not_multiply_the_programmes_of_a_large_plant():
    def bytes_per_call(reserve):
        """The largest programme that each part of a reset sets up. A pivot's work is in proportion to it."""
        env, most, call = HubEnv(ring_of_sites(50), reserve=reserve), {}, Lookahead._call

        def measured(self, function, *arguments):
            call(self, function, *arguments)  # it may have to be compiled
            tracemalloc.start()
            answer = call(self, function, *arguments)
            most[function.__name__] = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            return answer

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Lookahead, "_call", measured)
            env.reset(seed=0)
        assert env.covered
        return most

    plain, reserved = bytes_per_call(0), bytes_per_call(0.1)
    # The corridors solve it twice for each store and step, which is most of a reset's work.
    assert 100_000 < reserved["compute_envelope"] < 1.5 * plain["compute_envelope"]


def test_a_large_plant_holds_its_reserve():
    case = ring_of_sites(50)
    columns = case.profiles.columns()
    high = replace(case, profiles=case.profiles.with_columns(columns | {"actual_kw": 1.1 * columns["kw"]}))
    env = HubEnv(high, loads="actual", reserve=0.1)
    assert short([step[4] for step in played(env, -np.ones((24, 50)))]) == 0
