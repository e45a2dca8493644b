"""`IESHub-v0`: what may be known when, branches, and many episodes at once."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from ies_gym.data import HubState, InputError, Timeseries
from ies_gym.env import HubEnv
from tests.engine.test_hub import hostile, played
from tests.random_hubs import random_hub
from tests.small_hubs import stormy_site
from tests.tight_hubs import tight_hub

FEATURES = ["actuals", "limit_column", "committable", "min_load", "demand_charge", "signal", "column_ratio"]


def with_later(case, first, prefix, seed):
    """The case with other actual values, or forecasts, from a step on. The grid fails then."""
    rng, columns = np.random.default_rng(seed), case.profiles.columns()
    for name, values in columns.items():
        if name.startswith("actual_") == bool(prefix):
            changed = values.ravel().copy()
            changed[first:] *= 0 if name.endswith("limit") else rng.uniform(0.5, 1, changed.size - first)
            columns[name] = changed.reshape(values.shape)
    return replace(case, profiles=case.profiles.with_columns(columns))


def trace(case, steps, **keys):
    """All that a controller learns in so many steps, the observation after the last included."""
    env = HubEnv(case, loads="actual", days=3, **keys)
    seen = [env.reset(seed=0, options={"day": 2})[0].tolist()]
    for action in hostile(env, 0)[:steps]:
        observation, *rest = env.step(action)
        known = {name: values.tolist() for name, values in env.known_day().held().items()}
        seen.append((observation.tolist(), rest, known, env.covered, env.branch().step(action)[1:]))
    return seen


def site(seed, hour):
    """Scales come from the first day. The shortfall price is stated, as its default follows all prices."""
    case = random_hub(seed, 4, features=FEATURES, tight=True)
    return replace(case, published_hour=hour, splits={"train": [[1, 1]]}, shortfall_price=500)


@settings(max_examples=8, phases=[Phase.generate])
@given(
    st.integers(0, 99),
    st.sampled_from([0, 12, 24]),
    st.integers(1, 69),
    st.sampled_from([0, 0.1]),
    st.booleans(),
)
def test_no_later_actual_value_changes_anything_earlier(seed, hour, done, reserve, corrected):
    case = replace(site(seed, hour), forecast="regression" if corrected else None)
    ours = trace(case, done + 1, reserve=reserve)
    theirs = trace(with_later(case, 24 + done + 1, "actual_", seed), done + 1, reserve=reserve)
    assert ours[:-1] == theirs[:-1]
    assert ours[-1] != theirs[-1]


@pytest.mark.parametrize("hour", [0, 12, 24])
def test_a_day_has_no_effect_until_it_is_published(hour):
    case, done = site(1, hour), 24 + hour
    ours, theirs = trace(case, done), trace(with_later(case, 72, "", 0), done)
    assert ours[:-1] == theirs[:-1]
    assert ours[-1] != theirs[-1]


def test_a_branch_begins_as_the_episode_stands_and_can_go_back():
    case = replace(random_hub(4, 12, features=FEATURES), forecast="regression", published_hour=12)
    env = HubEnv(case, loads="actual", days=3)
    actions = hostile(env, 0)
    seen = played(env, actions[:14], day=9)[-1][0]
    branch = env.branch()
    assert np.array_equal(branch.observation(), seen)
    root, first = branch.get_state(), [branch.step(action)[1:] for action in actions[14:48]]
    assert first[-1][1:3] == (False, True)
    branch.set_state(root)
    assert [branch.step(action)[1:] for action in actions[14:48]] == first
    assert env.step(actions[14])[1] == first[0][0]


def test_the_observation_summarises_the_known_day():
    case = replace(random_hub(4, 12, features=FEATURES), forecast="regression")
    env = HubEnv(case, loads="actual", safety="hourly")
    seen = played(env, hostile(env, 0)[:3], day=12)[-1][0] * env.observation_scale + env.observation_centre
    seen, known = dict(zip(env.observation_names, seen, strict=True)), env.known_day()["load_0"]
    expected = {
        "actual_load_0": known[3],
        "load_0+2-6h": known[6:10].mean(),
        "load_0+highest": known[4:].max(),
    }
    assert {name: seen[name] for name in expected} == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("seed", "threads", "loads"), [(22, 1, "forecast"), (36, 2, "sampled")])
def test_the_vector_environment_gives_the_single_one_s_results(seed, threads, loads):
    case, keys = tight_hub(seed)
    store = next(iter(case.plant.stores))
    sizes = [None, {store: 1.5 * case.plant.stores[store].capacity}, None]
    many = gym.make_vec("IESHub-v0", 3, case=case, loads=loads, capacities=sizes, threads=threads, **keys)
    actions = np.random.default_rng(0).uniform(-1, 1, (2 * many.steps + 1, *many.action_space.shape))
    many.reset(seed=5)
    together = [many.step(action)[:2] for action in actions]
    for index in range(3):
        env, ended = HubEnv(case, sizes[index], loads, **keys), False
        env.reset(seed=5 + index)
        for action, (seen, rewards) in zip(actions[:, index], together, strict=True):
            own, reward, ended = (env.reset()[0], 0, False) if ended else env.step(action)[:3]
            assert np.array_equal(own, seen[index])
            assert reward == rewards[index]


def test_a_branch_takes_an_explicit_state():
    """An evening's outage is in the forecast, so the safety filter keeps 300 kWh from wherever it is put."""
    case = stormy_site()
    case = replace(case, profiles=Timeseries(case.day(2, "actual").held()), splits=None)
    env = HubEnv(case)
    env.reset(options={"day": 1})
    branch, drain = env.branch(), np.array([-1.0])
    assert branch.state == env.state
    branch.set_state(HubState(19, {"battery": 400.0}))
    branch.set_state({"battery_energy": 350})
    assert branch.state == HubState(19, {"battery": 350.0}, {}, {}, {}, {})
    assert [branch.step(drain)[4]["shortfall_kwh"] for _ in range(6)] == [0] * 6
    with pytest.raises(InputError, match="battery_energy is 500"):
        branch.set_state(HubState(3, {"battery": 500.0}))
    assert env.state.step == 1
