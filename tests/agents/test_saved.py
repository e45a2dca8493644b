import io
import json
import zipfile
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from ies_gym import ENV_ID
from ies_gym.agents import Agent, benchmark, load_policy
from ies_gym.agents.loading.policies import SHIPPED, shipped_names
from ies_gym.data import InputError, load_case
from tests.conftest import ROOT
from tests.random_cases import flat_case

STORED = ROOT / "tests" / "stored"


def test_an_agent_of_version_1_scores_as_it_did():
    stored = json.loads((STORED / "results-v1.json").read_text())
    score = benchmark(STORED / "agent-v1.npz", loads="sampled", episodes=stored["episodes"]).policies[0]
    assert score.mean_cost == pytest.approx(stored["policies"][0]["mean_cost"], rel=1e-5)


@pytest.mark.parametrize(
    ("case", "settings", "limit"),
    [
        ("paper", {"loads": "sampled"}, 1),
        ("paper-printed", {"loads": "sampled"}, 1),
        ("synthetic", {"loads": "actual", "split": "test"}, 3),
    ],
)
def test_the_shipped_agents_are_near_the_optimum(case, settings, limit):
    results = benchmark("pretrained", case, **settings)
    assert 0 < results["pretrained"].gap_percent < limit
    assert [note for note in results.notes if "intervals" not in note] == []


def test_the_shipped_campus_agent_is_near_the_optimum(campus):
    assert benchmark("pretrained", campus, loads="actual", split="test")["pretrained"].gap_percent < 3


def test_a_plan_of_the_paper_gets_the_agent_that_takes_capacities(paper):
    plan = paper.with_capacities({"battery": 500, "chp": 1000})
    assert "--random-capacities" in load_policy("pretrained", plan).card.training["command"]
    assert benchmark("pretrained", plan)["pretrained"].gap_percent < 2


def test_an_unknown_site_gets_no_agent_by_chance():
    case = flat_case(300, 300, 300)
    with pytest.raises(InputError, match="no shipped agent was trained on case 'flat'"):
        load_policy("pretrained", case)
    assert "pretrained" not in [policy.name for policy in benchmark(case=case).policies]
    assert "other data or another plant" in benchmark("pretrained-paper", case).notes[0]


def test_scoring_on_training_days_is_pointed_out():
    assert "held-out" in benchmark("pretrained", "synthetic", loads="actual", episodes=3).notes[0]


def test_shipped_agents_are_small_and_name_their_command():
    assert sum(path.stat().st_size for path in SHIPPED.iterdir()) < 2e6
    for name in shipped_names():
        agent = Agent.load(SHIPPED / f"{name.removeprefix('pretrained-')}.npz")
        assert agent.card.training["command"].startswith(("ies-gym train --case ", "ies-gym train --task "))


def test_an_agent_sees_the_same_day_in_a_case_of_another_scale():
    whole = load_case("synthetic")
    part = replace(whole, profiles=whole.profiles.select([200]))
    with pytest.warns(UserWarning, match="trained on case 'synthetic'"):
        moved = load_policy("pretrained-synthetic", part)
    there, here = (
        gym.make(ENV_ID, case=part).reset()[0],
        gym.make(ENV_ID, case=whole).reset(options={"day": 200})[0],
    )
    assert abs(there - here).max() > 0.1
    assert moved.predict(there)[0] == pytest.approx(
        load_policy("pretrained", whole).predict(here)[0], abs=1e-4
    )


def test_a_batch_gives_the_actions_of_its_rows():
    agent = load_policy("pretrained")
    env = gym.make_vec(ENV_ID, 4, **agent.env_settings)
    seen, _ = env.reset(seed=0)
    for _ in range(12):
        seen = env.step(agent.predict(seen)[0])[0]
    np.testing.assert_allclose(agent.predict(seen)[0], [agent.predict(row)[0] for row in seen], atol=1e-4)
    with pytest.raises(InputError, match="observations of 186 values"):
        agent.predict(seen[:, :10])


def test_an_environment_with_other_settings_is_refused():
    with pytest.raises(
        InputError, match="trained with actions='coupled', and cannot run with actions='devices'"
    ):
        load_policy("pretrained", gym.make(ENV_ID))


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("member", "change", "message"),
    [
        ("agent.json", lambda text: text.replace(b'"version": 1', b'"version": 5'), "format version 5"),
        ("agent.json", lambda text: text.replace(b"battery_soc", b"other"), "other observations"),
        ("agent.json", lambda text: text.replace(b'"coupled"', b'"devices"'), "do not lead"),
        ("agent.json", lambda text: text.replace(b'"clip"', b'"sigmoid"'), "squash"),
        ("agent.json", lambda text: text[:50], "damaged"),
        ("weights_1.npy", lambda _: npy(np.zeros((2, 2))), "do not lead"),
        ("weights_1.npy", lambda _: npy(np.array([np.nan])), "not finite"),
        ("bias_1.npy", lambda _: npy(np.array([{}])), "damaged"),
    ],
)
def test_a_damaged_or_foreign_agent_is_refused(tmp_path, member, change, message):
    with zipfile.ZipFile(STORED / "agent-v1.npz") as old, zipfile.ZipFile(tmp_path / "bad.npz", "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == member else old.read(name))
    with pytest.raises(InputError, match=f"bad.npz: .*{message}"):
        Agent.load(tmp_path / "bad.npz")
