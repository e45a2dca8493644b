"""`benchmark(model=...)`: the policies believe one case, and another runs."""

from dataclasses import replace

import numpy as np
import pytest

from ies_gym.agents import Results, benchmark, compare, load_policy
from ies_gym.agents.evaluation.model_error import ModelEnv
from ies_gym.data import InputError, load_case, save_case
from ies_gym.env import HubEnv
from ies_gym.oracle import audit
from ies_gym.rollout import run_episode
from tests.commands import run
from tests.random_hubs import random_hub
from tests.small_hubs import stormy_site, trader

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def changed(case, name, **sections):
    return replace(case, name=name, plant=case.plant.updated(sections))


@pytest.fixture(scope="module")
def lossy():
    """A spread of 10%, which pays at the model's efficiency of 1, and not at the true one of 0.9."""
    model = trader([0.1] * 12 + [0.11] * 12)
    return changed(model, "lossy", stores={"battery": {"efficiency": 0.9}}), model


def test_a_policy_pays_for_what_it_wrongly_believes(lossy):
    case, model = lossy
    results = benchmark(["mpc", "rule", "oracle"], case, model=model, regret=True)
    assert (results.optimum, results["rule"].mean_cost, results["oracle"].mean_cost) == pytest.approx(
        (0, 0, 0)
    )
    assert benchmark("mpc", case)["mpc"].mean_cost == pytest.approx(0, abs=1e-9)
    assert results["mpc"].mean_cost >= 50 / 0.9 * 0.1 - 50 * 0.9 * 0.11 - 1e-6
    assert sum(results["mpc"].regret) == pytest.approx(results["mpc"].mean_cost)
    assert (results.model, results.model_digest) == ("trader", model.digest())
    assert "model trader" in str(results)


@pytest.mark.parametrize("policy", ["greedy", "mpc"])
def test_a_true_model_changes_nothing(policy):
    case, settings = stormy_site(), {"loads": "actual", "days": 2}
    plain, driven = (
        run_episode(env, load_policy(policy, case), 0, {"day": 16})
        for env in (HubEnv(case, **settings), ModelEnv(case, HubEnv(case, **settings), **settings))
    )
    assert driven.hourly_cost == pytest.approx(plain.hourly_cost)


@pytest.mark.parametrize("seed", range(4))
def test_the_true_plant_s_limits_hold_under_any_model(seed):
    """The model has other sizes, and knows no ramp, commitment, trip or demand charge."""
    case = random_hub(seed, 2, later_keys=True)
    plain = {"committable": False, "ramp": None, "min_load": 0, "available": 1, "initial_level": None}
    plain |= {"start_cost": 0, "stop_cost": 0, "min_up_hours": 1, "min_down_hours": 1, "no_load": {}}
    hub = case.plant.updated(
        {
            "converters": {name: plain for name, unit in case.plant.converters.items() if not unit.curve},
            "markets": {name: {"demand_charge": 0, "demand_charges": {}} for name in case.plant.markets},
        }
    )
    sizes = {name: store.capacity * (0.7, 1.4)[seed % 2] for name, store in hub.stores.items()}
    model = replace(case, plant=hub.with_capacities(sizes), forecast_error=None)
    env = ModelEnv(model, HubEnv(case, loads="sampled"), loads="sampled")
    episode = env.as_it_ran(run_episode(env, load_policy("random", model), seed))
    found = audit(case, episode.realized, episode.schedule)
    assert not found.violated()
    assert found.total == pytest.approx(episode.total)
    assert np.isfinite(episode.total)


def test_the_command_records_the_model_and_compare_keeps_the_runs_apart(lossy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for case in lossy:
        save_case(case, f"{case.name}.toml")
    plain = "benchmark", "--case", "lossy.toml", "--policy", "mpc", "--policy", "oracle"
    for name, flags in (
        ("true", ()),
        ("same", ("--model", "lossy.toml")),
        ("wrong", ("--model", "trader.toml")),
    ):
        assert run(*plain, *flags, "--out", f"{name}.json").status == 0
    wrong = Results.load("wrong.json")
    assert "--model trader.toml" in wrong.command
    shown = compare(["true.json", "same.json", "wrong.json"]).tables()[0].rows
    assert sorted(row[0] for row in shown) == ["mpc", f"mpc (model={wrong.wrong_model})", "oracle"]
    assert "which is an input" in run(*plain, "--model", "trader.toml", "--report", "trader.toml").err


def test_a_model_must_be_of_the_same_plant(lossy):
    case = stormy_site()
    for model, message in (
        (stormy_site(store="tank"), "lacks stores.battery"),
        (stormy_site(days=9), "has other days"),
        (replace(case, currency="USD"), "is in USD"),
    ):
        with pytest.raises(InputError, match=message):
            benchmark("rule", case, model=model)
    with pytest.raises(InputError, match="model needs IESHub-v0"):
        benchmark("rule", "paper", model="paper-printed", env_id="v0")


def test_the_nine_devices_run_as_hubs():
    model = load_case("paper", capacities={"battery": 100})
    assert benchmark("greedy", "paper", model=model, episodes=1).env_id == "IESHub-v0"
