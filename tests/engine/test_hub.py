"""`IESHub-v0`: its costs, its actions and its reward."""

import pickle
import warnings
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from ies_gym.data import Case, Converter, Hub, InputError, Market, Source, Store, Timeseries, load_case
from ies_gym.env import DispatchEnvV1, HubEnv
from ies_gym.oracle import audit, solve
from tests.random_cases import ACTION_STYLES, action_sequence, random_v1_case
from tests.random_hubs import random_hub
from tests.tight_hubs import replayed


def played(env, actions, **options):
    env.reset(seed=0, options=options)
    return [env.step(action) for action in actions]


def hostile(env, seed):
    style = ACTION_STYLES[seed % len(ACTION_STYLES)]
    return action_sequence(np.random.default_rng(seed), style, env.action_space.shape, env.steps)


def hub_case(columns=None, days=1, **sections):
    return Case(Hub(**sections), Timeseries(columns or {}, days=days), currency="EUR")


@pytest.mark.parametrize("actions", ["coupled", "devices"])
def test_both_checkers_pass_without_a_warning(actions):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    env = gym.make("IESHub-v0", actions=actions, loads="sampled").unwrapped
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env, skip_render_check=True)
        checker.check_env(env)


@pytest.mark.parametrize("seed", range(10))
def test_the_optimum_replays_at_its_cost_and_no_policy_beats_it(seed):
    settings = {"days": 1 + seed % 2, "step_minutes": 30 if seed == 4 else 60}
    without = ["committable"] * (seed % 2)
    case = random_hub(seed, **settings, without=without, tight=seed % 3 == 0, size=(1, 1e-3, 1e3)[seed % 3])
    best = solve(case, 1, **settings)
    for actions in ("coupled", "devices"):
        cost = replayed(case, best.schedule, safety="penalty", actions=actions, **settings)
        assert cost == pytest.approx(best.total, rel=1e-7)
        for safety in ("penalty", "hourly", "lookahead"):
            env = HubEnv(case, safety=safety, actions=actions, **settings)
            cost = sum(step[4]["cost"] for step in played(env, hostile(env, seed)))
            checked = audit(case, 1, env.schedule(), **settings)
            assert cost == pytest.approx(checked.total, rel=1e-9)
            assert cost >= best.total - 1e-7 * abs(best.total)
            assert all(rule.startswith("balance") for rule in checked.violated())


@pytest.mark.parametrize("actions", ["coupled", "devices"])
def test_load_is_shed_for_its_price_under_penalty_alone(actions):
    case = hub_case(
        loads={"heat": 10},
        markets={"network": Market(carrier="heat", buy=2)},
        stores={"tank": Store(carrier="heat", capacity=0)},
    )
    case = replace(case, shortfall_price=1)
    best = solve(case, 1)
    assert (
        replayed(case, best.schedule, safety="penalty", actions=actions) == pytest.approx(best.total) == 240
    )
    assert replayed(case, best.schedule, safety="hourly", actions=actions) == pytest.approx(480)


@pytest.mark.parametrize("seed", range(4))
def test_both_engines_see_the_same_errors_and_give_a_dispatch_the_same_cost(seed):
    case = random_v1_case(seed, 2, 60) if seed else load_case("paper")
    settings = {"days": 1 + bool(seed), "loads": "sampled", "actions": "devices", "safety": "hourly"}
    settings["capacities"] = {"chp": 0.9 * case.plant.capacities.chp}
    nine, hub = DispatchEnvV1(case, **settings), HubEnv(case, **settings)
    hub.reset(seed=0)
    served = 0
    for *_, theirs in played(nine, hostile(nine, seed)):
        if theirs["shortfall_kwh"]:  # the hub may leave it open on another carrier
            break
        ours = hub.step(hub.action_for(theirs["dispatch"], np.float64))[4]
        assert ours["cost"] == pytest.approx(theirs["cost"], rel=1e-8, abs=1e-6)
        served += 1
    assert served or seed
    for name in ("electricity_kw", "heat_kw", "cooling_kw", "pv_pu", "wind_pu"):
        assert np.array_equal(hub.realized_day()[name], nine.realized_day()[name])


def peak_shaving():
    return hub_case(
        {"kw": np.tile(np.where(np.arange(24) == 12, 100.0, 60.0), 3)},
        loads={"power": "kw"},
        markets={"grid": Market(carrier="power", buy=0.1, demand_charge=8, billing_days=2)},
        sources={"diesel": Source(carrier="power", capacity=30, cost=0.5)},
    )


def test_a_step_pays_for_the_rise_in_its_billing_period():
    env = HubEnv(peak_shaving(), days=3)
    assert env.action_names == ("grid_peak",)
    costs = np.array([step[4]["cost"] for step in played(env, np.zeros((72, 1)))])
    # At 0 the purchase is held to the 70 kW that noon needs anyway. The last period is half as long.
    assert costs[[0, 1, 12, 36, 48, 60]] == pytest.approx([6 + 480, 6, 22 + 80, 22, 6 + 240, 22 + 40])
    for entry, bought in ((-1, 30), (1, 60)):
        assert played(env, [np.array([entry])])[0][4]["dispatch"]["grid_buy"] == pytest.approx(bought)


def test_a_market_that_pays_more_than_it_asks_is_used_one_way():
    case = hub_case(
        loads={"power": 10},
        markets={"grid": Market(carrier="power", buy=0.1, sell=0.4)},
        sources={"engine": Source(carrier="power", capacity=50, cost=0.2)},
        stores={"battery": Store(carrier="power", capacity=0)},
    )
    info = played(HubEnv(case), np.zeros((1, 1)))[0][4]
    assert (info["dispatch"]["grid_buy"], info["dispatch"]["grid_sell"]) == (0, 40)
    assert info["cost"] == pytest.approx(50 * 0.2 - 40 * 0.4)


def test_a_plant_with_nothing_to_decide_runs_and_says_so():
    boiler = Converter(capacity=20, inputs={"gas": 2}, outputs={"heat": 1})
    case = hub_case(
        loads={"heat": 10}, markets={"gas": Market(carrier="gas", buy=1)}, converters={"b": boiler}
    )
    with pytest.warns(UserWarning, match="actions='devices'"):
        env = HubEnv(case)
    assert [step[4]["cost"] for step in played(env, hostile(env, 0))] == [20] * 24
    assert env.covered


@pytest.mark.parametrize(
    "case", [peak_shaving(), random_hub(3, 3), random_hub(8, 3)], ids=lambda case: case.name
)
def test_shaping_adds_the_same_to_every_policy(case):
    shaped, plain = (HubEnv(case, days=3, loads="sampled", reward=reward) for reward in ("shaped", "cost"))
    added = []
    for seed in range(3):
        steps = played(plain, hostile(plain, seed))
        assert [step[1] for step in steps] == [-plain.reward_scale * step[4]["cost"] for step in steps]
        added.append(
            sum(step[1] for step in played(shaped, hostile(plain, seed))) - sum(step[1] for step in steps)
        )
    assert added[0] != 0
    assert added == pytest.approx([added[0]] * 3, rel=1e-8)


def test_an_agent_sees_the_same_at_any_size():
    runs = []
    for size in (1, 1e-3, 1e3):
        env = HubEnv(random_hub(5, 2, size=size), days=2, safety="hourly")
        runs.append(np.array([[*step[0], step[1]] for step in played(env, hostile(env, 0))]))
    assert np.allclose(runs[1], runs[0], atol=1e-4)
    assert np.allclose(runs[2], runs[0], atol=1e-4)


def test_observations_are_standardised_on_training_days_alone():
    case = load_case("district")
    env = HubEnv(case, days=7, loads="actual", safety="hourly")
    seen = np.array([step[0] for day in env.days[::150] for step in played(env, hostile(env, 0), day=day)])
    assert 0.5 < seen.std() < 1.5
    held_out = np.setdiff1d(case.days(), case.days("train")) - 1
    columns = {name: values.copy() for name, values in case.profiles.columns().items()}
    columns["heat_kw"][held_out] *= 0.5
    other = HubEnv(replace(case, profiles=case.profiles.with_columns(columns)), split="test")
    assert np.array_equal(other.observation_scale, env.observation_scale)
    assert other.reward_scale == pytest.approx(env.reward_scale)


def test_the_least_cost_dispatch_is_no_dearer_than_any_step_with_the_stores_at_rest():
    env = HubEnv(
        random_hub(2, features=["committable", "min_load", "second_unit", "no_load"]), safety="penalty"
    )
    resting = [name.startswith("tank") for name in env.action_names]
    env.reset()
    for action in hostile(env, 0)[:8]:
        other = env.branch().step(np.where(resting, 0, action))[4]["cost"]
        assert (
            env.step(env.action_for(env._engine.least_cost_dispatch(0), np.float64))[4]["cost"]
            <= other + 1e-9
        )


def test_an_episode_too_short_to_close_is_refused():
    slow = Store(carrier="heat", capacity=100, soc_start=0, soc_end=1, power_ratio=0.03)
    case = hub_case(days=2, markets={"network": Market(carrier="heat", buy=1)}, stores={"tank": slow})
    with pytest.raises(InputError, match=r"stores\.tank: cannot close"):
        HubEnv(case)
    env = HubEnv(case, days=2)
    assert played(env, -np.ones((48, 1)))[-1][4]["dispatch"]["tank_energy"] == 100


def test_an_episode_survives_pickling_and_a_bad_action():
    env = HubEnv(days=2, loads="actual")
    actions = hostile(env, 0)
    played(env, actions[:5])
    copy = pickle.loads(pickle.dumps(env))
    with pytest.raises(InputError, match="finite"):
        env.step(np.full_like(actions[0], np.nan))
    for action in actions[5:]:
        assert env.step(action)[1:] == copy.step(action)[1:]
