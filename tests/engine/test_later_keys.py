"""The keys of case version 4 on generated hubs, where the oracle, the step and the audit must agree."""

import numpy as np
import pytest

from benchmarks.safety import audited
from ies_gym.env import HubEnv
from ies_gym.oracle import audit, build_model, solve, solve_model
from tests.engine.test_hub import hostile, played
from tests.random_hubs import LATER_FEATURES, random_hub
from tests.tight_hubs import replayed


def drawn(seed, features=None):
    settings = {"days": (1, 1, 3)[seed % 3] if seed % 4 else 1, "step_minutes": 60 if seed % 4 else 30}
    size = (1, 1e-3, 1e3)[seed // 3 % 3]
    return random_hub(
        seed, **settings, features=features, tight=seed % 5 == 0, size=size, later_keys=True
    ), settings


def assert_audited(case, schedule, total, kg, **settings):
    checked = audit(case, 1, schedule, **settings)
    assert (checked.total, checked.emissions_kg) == pytest.approx((total, kg), rel=1e-7)
    assert [rule for rule in checked.violated() if not rule.startswith("balance")] == []


def check_agreement(seed, features=None):
    case, settings = drawn(seed, features)
    best = solve(case, 1, prove=False, **settings)
    assert_audited(case, best.schedule, best.total, best.emissions_kg, **settings)
    for actions in ("coupled", "devices"):
        cost = replayed(case, best.schedule, safety="penalty", actions=actions, **settings)
        assert best.bound - 1e-6 * abs(best.bound) <= cost <= best.total + 1e-6 * abs(best.total)
        for safety in ("penalty", "hourly", "lookahead"):
            env = HubEnv(case, safety=safety, actions=actions, **settings)
            infos = [step[4] for step in played(env, hostile(env, seed))]
            cost, kg = (sum(info[key] for info in infos) for key in ("cost", "emissions_kg"))
            assert_audited(case, env.schedule(), cost, kg, **settings)
            assert cost >= best.bound - 1e-6 * abs(best.bound)

    # From a state that a policy reached, the three paths agree, and the step lets their schedule through.
    env, left = HubEnv(case, safety="penalty", **settings), 4 + seed % 5
    played(env, hostile(env, seed + 1)[:-left])
    settings["start"] = env.state
    exact, plain = (
        solve(case, 1, serve_first=False, **settings),
        solve_model(build_model(case, 1, **settings)),
    )
    assert exact.total == pytest.approx(plain.total, rel=1e-6, abs=1e-5)
    for solution in (exact, plain):
        assert_audited(case, solution.schedule, solution.total, solution.emissions_kg, **settings)
    steps = range(env.steps - left + 1, env.steps + 1)
    cost = sum(env.step(env.action_for(exact.dispatch(step), np.float64))[4]["cost"] for step in steps)
    assert cost == pytest.approx(exact.total, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_the_oracle_the_step_and_the_audit_agree(seed):
    check_agreement(seed)


@pytest.mark.parametrize(("seed", "feature"), list(enumerate(LATER_FEATURES, 100)))
def test_they_agree_on_each_key_alone(seed, feature):
    needs = ["ramp", "min_load", "minimum_times", "sale", "emissions", "demand_charge"]
    check_agreement(3 * seed, [feature, *needs, *["committable"] * (seed % 2 == 0 or feature == "curve")])


@pytest.mark.parametrize("seed", range(20, 28))
def test_no_action_sequence_breaks_a_covered_episode(seed):
    case, settings = drawn(seed)
    run = audited(case, 4, seed, actions=("coupled", "devices")[seed % 2], **settings)
    assert run.worst[run.covered].max(initial=0) <= 1e-6 * max(
        1, case.plant.converters["maker_0"].capacity / 1e3
    )
