"""The baselines on hubs."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from ies_gym import HUB_ID
from ies_gym.agents import Hedge, HedgedPolicy, MPCPolicy, benchmark, fit_hedge, load_policy
from ies_gym.agents.baselines import hedged
from ies_gym.agents.forecasting.forecaster import Forecaster
from ies_gym.agents.planner.mpc import charge_shares
from ies_gym.data import InputError, load_case
from ies_gym.rollout import make_env, run_episode
from tests.small_hubs import peaky_site, stormy_site

STORMY = stormy_site()
STORM_FLOOR = Hedge(alarms={"risk": {"calm": 0, "full": 1}}, floors={"battery": {"at_alarm": {"risk": 1}}})


def episode(policy, case, day=1, **settings):
    policy = load_policy(policy, case)
    return run_episode(make_env(case, policy, **settings), policy, 0, {"day": day})


def test_the_rule_rests_the_stores():
    run = episode("rule", STORMY)
    assert run.schedule["battery_energy"] == pytest.approx(200)
    assert run.total == pytest.approx(100 * STORMY.day(1)["price"].sum())


@pytest.mark.parametrize(("day", "hours_left"), [(17, 2), (2, 3)])
def test_an_outage_is_expected_to_last_as_earlier_ones_did(day, hours_left):
    """All lasted three hours. Before day 2 there is none to go by, so this one lasts to the episode's end."""
    env = gym.make(HUB_ID, case=STORMY, loads="actual").unwrapped
    env.reset(options={"day": day})
    forecaster = Forecaster(env)
    for _ in range(20):
        assert (forecaster.known_day(env, 24)["limit"] == 500).all()
        env.step(np.zeros(1))
    assert np.flatnonzero(forecaster.known_day(env, 24)["limit"] == 0).tolist() == [
        *range(20, 21 + hours_left)
    ]


@pytest.mark.parametrize("policy", ["rule", "greedy", "day-ahead", "mpc", HedgedPolicy(hedge=STORM_FLOOR)])
def test_no_later_value_changes_an_earlier_step(policy):
    columns = {name: values.copy() for name, values in STORMY.profiles.columns().items()}
    columns["actual_limit"][16, 10:] = columns["actual_limit"][17] = 0
    columns["price"][17] *= 3  # not yet published
    other = replace(STORMY, profiles=STORMY.profiles.with_columns(columns))
    one, two = (episode(policy, case, 17, loads="actual", days=2).schedule for case in (STORMY, other))
    for name in one:
        np.testing.assert_array_equal(one[name][:10], two[name][:10])
    assert one["grid_buy"][10:].sum() > 0 == two["grid_buy"][10:].sum()


def test_mpc_counts_the_share_of_a_charge_that_its_horizon_covers():
    env = gym.make(HUB_ID, case=peaky_site([100] * 5, billing_days=3), days=5, safety="hourly").unwrapped
    env.reset()
    assert charge_shares(env, env.known_day().steps) == {"grid": 1 / 3}
    assert charge_shares(env, 96) == {"grid": 1 / 2}
    for _ in range(12):
        env.step(np.zeros(2))
    assert charge_shares(env, env.known_day().steps) == {"grid": 12 / 60}


def test_mpc_buys_a_peak_that_pays_only_over_the_whole_period():
    """A kW more earns 0.2 a night and costs 0.5 once, so no horizon of two nights would buy it in full."""

    class Myopic(MPCPolicy):
        def guidance(self, env, horizon):
            return {"charge_shares": None}

    results = benchmark(["mpc", Myopic(), "day-ahead"], peaky_site([100] * 7), days=7)
    assert results["mpc"].gap_percent < 0.5
    assert results["day-ahead"].gap_percent < 0.5
    assert results["Myopic"].gap_percent > 2


def test_a_floor_under_the_peak_uses_what_a_later_day_will_pay_for():
    case, hedge = peaky_site([100, 100, 100, 100, 370], charge=5), Hedge(peaks={"grid": {"floor": 300}})
    results = benchmark({"mpc": "mpc", "hedged": HedgedPolicy(hedge=hedge)}, case, days=5)
    assert results["hedged"].gap_percent < results["mpc"].gap_percent / 2
    assert results["hedged"].held_out is None  # whoever set it may have seen anything


def test_hedged_fills_up_before_a_storm_alone():
    results = benchmark(["rule", "mpc", "hedged"], stormy_site(12), loads="actual", split="test", days=3)
    assert results["hedged"].shortfall_kwh == pytest.approx(0, abs=1e-6)
    assert results["hedged"].mean_cost < results["mpc"].mean_cost < results["rule"].mean_cost
    assert results["hedged"].held_out
    risk = fit_hedge(stormy_site(12)).risks["outage"]
    assert (risk.rate, risk.at_alarm["risk"], risk.hours) == pytest.approx((0, 1 / 3, 3))


def test_a_hedge_of_a_peak_is_fitted_once(monkeypatch):
    def site():
        return peaky_site([100, 100, 100, 100, 370], billing_days=5, charge=5)

    hedge = load_policy("hedged", site()).hedge
    assert hedge.peaks["grid"].floor > 250
    monkeypatch.setattr(hedged, "fit_hedge", None)
    assert load_policy("hedged", site()).hedge == hedge


def test_the_campus_has_its_hedge(campus_folder, monkeypatch):
    monkeypatch.setenv("IES_GYM_DATA", str(campus_folder / "raw"))
    hedge = hedged.shipped_hedge(case := load_case("campus-plant"))
    hedge.check(case.plant)
    assert hedge.peaks


def test_a_policy_that_does_not_fit_names_one_that_does(paper):
    with pytest.raises(InputError, match=r"nine-device plant.*hedged"):
        load_policy("stochastic", STORMY)
    with pytest.raises(InputError, match=r"nine-device plant.*hedged"):
        benchmark("stochastic", paper, env_id="hub")
    with pytest.raises(InputError, match="IESHub-v0"):
        benchmark("hedged", paper, env_id="v1")
    with pytest.raises(InputError, match="battery"):
        load_policy(HedgedPolicy(hedge=STORM_FLOOR), stormy_site(store="tank"))


def test_baselines_run_a_vector_environment():
    envs = gym.make_vec(HUB_ID, 2, vectorization_mode="sync", case=STORMY)
    policy, (seen, _), costs = load_policy("day-ahead", envs), envs.reset(seed=0), 0
    for _ in range(24):
        seen, *_, info = envs.step(policy.predict(seen)[0])
        costs += info["cost"]
    assert costs == pytest.approx(episode("oracle", STORMY).total)
    assert policy.predict(seen)[0].shape == (2, 1)
    native = gym.make_vec(HUB_ID, 3, case=STORMY)
    assert load_policy("random", native).predict(native.reset()[0])[0].shape == (3, 1)
