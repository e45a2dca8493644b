"""The value agent of any hub: its step, its episodes and what it learns."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from ies_gym.agents import Agent, benchmark, load_policy, train
from ies_gym.agents.methods.value import learner
from ies_gym.agents.methods.value.learner import spliced_case
from ies_gym.agents.methods.value.policy import OFF, Curves, ValueSearch
from ies_gym.data import Case, Hub, InputError, Timeseries, load_case
from ies_gym.env import env_for
from ies_gym.rollout import make_env, run_episode
from ies_gym.vector import vector_env_for
from tests.agents.test_training import dairy

pytestmark = pytest.mark.xdist_group("training-hubs")
DAYS = {"days": 2, "loads": "actual"}


def trained(case):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(learner, "ROUND_STEPS", 2400)
        return train(case, algo="value", days=2, steps=19_200, safety="hourly")


@pytest.fixture(scope="module")
def agent():
    return trained(dairy())


def play(agent, case, day):
    policy = load_policy(agent, case)
    return run_episode(make_env(case, policy, **DAYS), policy, 0, {"day": day})


def test_no_action_earns_more_than_the_one_that_the_search_finds():
    case, rng, count = dairy(), np.random.default_rng(0), 400
    env = vector_env_for(count, case, safety="penalty", **DAYS)
    curves, engine = Curves.of(env.engine), case.plant.converters["engine"]
    search, (low, high) = ValueSearch(curves, env.engine), curves.ends()
    charge, history = 3 * 2 / 30, []
    for _ in range(12):
        env.reset(options={"day": 3})
        for action in history:
            env.step(np.tile(action, (count, 1)))
        before = env.state_of(0).peak["mains"]
        slopes = search.slopes(np.tile(rng.uniform(-0.8, 0.8, len(low)), (count, 1)))
        best = search.actions(slopes)[0]
        tried = np.vstack(
            [best, best + rng.normal(0, 0.3, (count - 1, 4)) * rng.integers(2, size=(count - 1, 4))]
        )
        info = env.step(tried)[4]
        flows = info["dispatch"]
        level = (flows["engine"] - engine.lowest) / (engine.capacity - engine.lowest)
        peak = np.maximum(before, flows["mains_buy"])
        points = np.column_stack([np.where(flows["engine_on"], level, OFF), flows["silo_energy"] / 300, peak])
        sizes, points = (np.repeat(one, np.diff(curves.firsts), axis=-1) for one in ([15, 300, 1], points))
        earned = (points.clip(low, high) - low) @ (slopes[0] * sizes) - info["cost"]
        earned += charge * (peak.clip(max=high[-1]) - min(before, high[-1]))  # the curve holds the charge
        assert earned[0] >= earned.max() - 1e-6
        assert np.ptp(earned) > 0.1
        history.append(tried[1])


def test_a_short_run_captures_most_of_the_saving(agent):
    score = benchmark({"agent": agent}, dairy(), split="test", **DAYS)["agent"]
    assert score.saving_percent > 50
    assert score.held_out


def test_it_learns_as_well_in_other_units(agent):
    usual = agent.card.training["selected"]["mean_cost"]
    other = trained(dairy(size=1000, money=1e-4)).card.training["selected"]["mean_cost"]
    assert other == pytest.approx(usual / 10, rel=0.03)


@pytest.mark.filterwarnings("ignore:an agent trained on")
def test_later_actual_values_change_no_earlier_action(agent):
    case = dairy()
    columns = {name: values.copy() for name, values in case.profiles.columns().items()}
    columns["actual_frost_kw"][24, 15:] *= 1.5
    worlds = case, replace(case, profiles=Timeseries(columns))
    one, other = (np.array(list(play(agent, world, 25).schedule.values())) for world in worlds)
    assert np.array_equal(one[:, :15], other[:, :15])
    assert not np.array_equal(one[:, 15:], other[:, 15:])


@pytest.mark.parametrize("native", [True, False])
def test_a_saved_agent_runs_a_vector_of_episodes_as_it_runs_one(agent, tmp_path, native):
    case, settings = dairy(), DAYS | agent.env_settings
    agent.save(tmp_path / "agent.npz")
    env = gym.make_vec("IESHub-v0", 2, None if native else "sync", case=case, **settings)
    policy, (seen, _), costs = load_policy(tmp_path / "agent.npz", env), env.reset(options={"day": 25}), 0
    for _ in range(48):
        seen, _, _, _, info = env.step(policy.predict(seen)[0])
        costs += info["cost"]
    assert costs == pytest.approx(play(agent, case, 25).total, rel=1e-4)


def test_it_asks_for_its_environment(agent):
    seen = env_for(dairy(), **DAYS).reset(seed=0)[0]
    with pytest.raises(InputError, match=r"load_policy\(agent, env\)"):
        Agent(agent.card, agent.layers).predict(seen)


@pytest.mark.filterwarnings("ignore:case .* has no store")
def test_a_hub_without_a_state_has_nothing_to_learn():
    hub = Hub.checked({"loads": {"water": 1}, "markets": {"main": {"carrier": "water", "buy": 1}}})
    with pytest.raises(InputError, match="no worth to learn"):
        train(Case(hub, Timeseries({})), steps=100, safety="hourly")


def test_spliced_weeks_keep_a_signal_with_what_it_foretells():
    case = load_case("district")
    training = len(case.days("train"))
    own = {name: values[:training] for name, values in case.profiles.columns().items()}
    spliced = spliced_case(case, 300, 7, np.random.default_rng(0)).profiles.columns()
    new = {name: values[training:] for name, values in spliced.items()}
    risks = [(one["actual_grid_limit_kw"][one["storm_risk"] > 0] == 0).mean() for one in (own, new)]
    assert risks[1] == pytest.approx(risks[0], rel=0.25)
    assert np.corrcoef(new["heat_kw"].ravel(), new["actual_heat_kw"].ravel())[0, 1] > 0.9
    assert not np.isin(new["electricity_kw"], own["electricity_kw"]).any()


def test_the_shipped_agent_keeps_the_district_supplied_through_storms():
    case, costs = load_case("district"), {}
    for name in ("pretrained", "rule"):
        policy = load_policy(name, case)
        env = make_env(case, policy, days=7, loads="actual")
        episodes = [run_episode(env, policy, 0, {"day": day}) for day in case.first_days(7, "validation")[:6]]
        costs[name] = np.sum([(episode.total, episode.penalty) for episode in episodes], axis=0)
    assert costs["pretrained"][0] < 0.9 * costs["rule"][0]
    assert costs["pretrained"][1] < costs["rule"][1] / 2
