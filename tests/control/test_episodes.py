"""Fed an episode's values and its end, a controller decides as the policy does in the benchmark."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ies_gym.control import Controller
from ies_gym.data import InputError, load_case
from tests.conftest import ROOT
from tests.control.plants import HOUR, benchmarked, dated, replayed, site
from tests.random_hubs import LATER_FEATURES, random_hub
from tests.small_hubs import peaky_site, stormy_site

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_same(schedule, episode):
    for name, flows in episode.schedule.items():
        assert schedule[name] == pytest.approx(flows, rel=1e-9, abs=1e-9), name


def assert_replays(case, policy, day, source=None, **settings):
    episode, times, end = benchmarked(case, policy, day, **settings)
    own = {key: value for key, value in settings.items() if key in ("safety", "reserve", "actions")}
    own |= {"loads": "forecast"} if case.profiles.measured and settings["loads"] == "forecast" else {}
    controller = Controller(source or case, policy, settings.get("step_minutes"), until=end, **own)
    assert_same(replayed(controller, episode, times), episode)


@pytest.mark.parametrize("policy", ["random", "rule", "greedy", "day-ahead", "mpc", "mpc-refined", "hedged"])
def test_each_baseline_with_outages(policy):
    assert_replays(dated(stormy_site()), policy, 16, days=2, loads="actual")


def test_a_shipped_agent():
    assert_replays(dated(load_case("district")), "pretrained", 1500, days=2, loads="actual")


@pytest.mark.parametrize("seed", range(6))
def test_generated_hubs(seed):
    minutes, size = (60, 30, 15)[seed % 3], (1.0, 1e-3, 1e3)[seed // 2]
    case = dated(random_hub(seed, 3, minutes, tight=seed % 2, size=size, later_keys=True))
    loads = "actual" if case.profiles.measured else "forecast"
    settings = [{}, {"reserve": 0.1}, {"safety": "hourly"}, {"actions": "devices"}, {}, {}][seed]
    assert_replays(case, "random", 2, days=1 + seed % 2, loads=loads, step_minutes=minutes, **settings)


def test_mpc_with_every_later_key():
    features = [*LATER_FEATURES, "committable", "ramp", "min_load", "vent", "actuals", "demand_charge"]
    assert_replays(random_hub(3, 3, features=features), "mpc", 2, loads="actual")


def test_billing_periods_count_from_the_first_day():
    assert_replays(dated(peaky_site([150, 300, 180, 260, 200], 2)), "mpc", 2, days=3, loads="forecast")


def test_the_nine_devices_run_as_their_hub():
    assert_replays(dated(load_case("paper")), "mpc", 2, loads="forecast", env_id="hub")
    for policy in ("stochastic", "pretrained", ROOT / "agents" / "saved" / "shipped" / "paper.npz"):
        with pytest.raises(InputError, match=r"nine.device"):
            Controller("paper", policy)


def test_an_agent_must_fit():
    agent = ROOT / "agents" / "saved" / "shipped" / "district.npz"
    with pytest.raises(InputError, match="does not fit 'stormy'"):
        Controller(stormy_site(), agent)
    with pytest.raises(InputError, match="steps of 60 minutes"):
        Controller("district", agent, 30)


def test_it_makes_the_forecasts_of_days_that_its_table_lacks(tmp_path):
    whole = load_case(site(tmp_path, 'forecast = "regression"\npublished_hour = 12'))
    earlier = replace(whole, profiles=whole.profiles.select(range(1, 12)))
    assert_replays(whole, "mpc", 12, earlier, days=2, loads="actual")


def test_it_reads_none_of_the_table_s_later_measurements(tmp_path):
    case = load_case(site(tmp_path))
    episode, times, end = benchmarked(case, "mpc", 12, days=2, loads="actual")
    table = pd.read_csv(tmp_path / "site.csv")
    table.loc[11 * 24 :, "load (kW)"] *= 0.9
    table.to_csv(tmp_path / "site.csv", index=False)
    assert_same(replayed(Controller(tmp_path / "site.toml", "mpc", until=end), episode, times), episode)


def test_forecasts_may_be_given_in_place_of_the_table_s():
    whole = dated(stormy_site())
    episode, times, end = benchmarked(whole, "mpc", 16, days=2, loads="actual")
    earlier = replace(whole, profiles=whole.profiles.select(range(1, 16)), splits={"train": [1, 15]})
    controller, flows = Controller(earlier, "mpc"), []
    for at, time in enumerate(times):
        today = None if time.hour else pd.DataFrame(whole.day(16 + at // 24).held(), times[at : at + 24])
        now = {name: values[at] for name, values in episode.realized.held().items()}
        flows.append(controller.step(time, now=now, forecast=today, until=end).dispatch["battery_energy"])
    assert np.array(flows) == pytest.approx(episode.schedule["battery_energy"])
    with pytest.raises(InputError, match="not before until"):
        controller.step(times[-1] + HOUR, now=now)
