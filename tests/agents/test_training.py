"""Training on the nine-device plant and on any hub, and the agents that it saves."""

import json
import signal
import subprocess
import sys
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from ies_gym.agents import Agent, TrainConfig, benchmark, load_policy, train
from ies_gym.agents.methods.planner import learner as peak_learner
from ies_gym.agents.methods.value import learner as value_learner
from ies_gym.agents.provenance import day_digests
from ies_gym.agents.training.sb3 import actor_layers, new_model
from ies_gym.data import Case, Hub, InputError, Profiles, Timeseries, load_case, save_case
from ies_gym.env import env_for
from ies_gym.rollout import make_env, run_episode
from ies_gym.sb3 import DispatchVecEnv
from ies_gym.wrappers import for_learning
from tests.commands import run


def short_year():
    whole = load_case("synthetic")
    return replace(whole, profiles=whole.profiles.select(range(1, 36)))


def weights(agent):
    return np.concatenate([array.ravel() for layer in agent.layers for array in layer])


def test_a_short_run_beats_the_rule():
    results = benchmark({"rule": "rule", "agent": train(steps=150_000)}, loads="sampled", episodes=20)
    assert results["agent"].gap_percent < results["rule"].gap_percent


@pytest.mark.parametrize("algo", ["ppo", "sac", "td3"])
def test_a_saved_agent_goes_straight_into_the_benchmark(tmp_path, algo):
    out, plot = tmp_path / "agent.zip", tmp_path / "curve.png"
    arguments = ["--algo", algo, "--steps", 600, "--loads", "actual", "--out", out, "--plot", plot, "--json"]
    (result,) = run("train", *arguments).json["runs"]
    assert result["selected"]["mean_cost"] == min(point["mean_cost"] for point in result["curve"])
    assert result["curve"][-1]["steps"] >= 600
    (score,) = run("benchmark", "--policy", out, "--loads", "actual", "--json").json["policies"]
    assert score["gap_percent"] == pytest.approx(result["selected"]["gap_percent"], abs=1e-3)
    assert sorted(tmp_path.iterdir()) == [out, plot]


@pytest.mark.parametrize("algo", ["ppo", "sac", "td3"])
def test_the_plain_arrays_act_as_the_sb3_model_does(algo):
    env = DispatchVecEnv(8, case="synthetic", actions="coupled", safety="penalty", wrapper=for_learning)
    model, scales = new_model(TrainConfig(algo, steps=400), env).learn(400), env.observation_space.scales
    first, *rest = actor_layers(model)
    card = train(algo=algo, steps=1, loads="forecast").card
    agent = Agent(card, [scales.folded(first, scales.observation_scale), *rest])
    seen = env.vector.step(np.zeros((8, 3)))[0]
    expected = model.predict(scales.features(seen), deterministic=True)[0]
    np.testing.assert_allclose(agent.predict(seen)[0], expected, atol=1e-4)


@pytest.mark.parametrize(("algo", "teacher"), [("ppo", "oracle"), ("td3", "mpc")])
def test_imitation_alone_beats_the_rule(algo, teacher):
    agent = train(algo=algo, steps=0, warm_start=teacher, demonstrations=1200, loads="forecast")
    results = benchmark({"rule": "rule", "agent": agent})
    assert results["agent"].gap_percent < results["rule"].gap_percent


def test_test_days_leave_no_trace_in_an_agent():
    case = short_year()
    rows = np.array(case.days("test")) - 1
    actual = case.profiles.actual.copy()
    forecast = case.profiles.forecast.copy()
    actual[rows] *= 0.5
    forecast[rows, :, 3:] *= 0.5
    other = replace(case, profiles=Profiles(forecast, case.profiles.prices, actual))
    settings = {"steps": 2000, "warm_start": "oracle", "demonstrations": 200}
    first = train(case, **settings)
    np.testing.assert_array_equal(weights(first), weights(train(other, **settings)))
    assert not np.array_equal(weights(first), weights(train(case, seed=1, **settings)))


def test_ctrl_c_leaves_a_checkpoint_that_scores_and_resumes(tmp_path):
    out, checkpoint = tmp_path / "agent.npz", tmp_path / "agent.npz.checkpoint"
    out.write_text("an older agent")
    arguments = ["train", "--steps", "100000", "--loads", "forecast", "--out", str(out)]
    with subprocess.Popen(
        [sys.executable, "-m", "ies_gym.cli", *arguments],
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        next(line for line in process.stderr if "training" in line and ": 0/" not in line)
        process.send_signal(signal.SIGINT)
        rest = process.stderr.read()
    assert process.returncode == 130
    assert "--resume" in rest
    assert "Traceback" not in rest
    assert out.read_text() == "an older agent"
    curve = Agent.load(checkpoint).card.training["curve"]
    assert 0 < curve[-1]["steps"] < 100_000

    assert "an unfinished run is saved here" in run(*arguments).err
    assert "was made with algo='ppo'" in run(*arguments, "--resume", "--algo", "sac").err
    assert "whose data differs" in run(*arguments, "--resume", "--case", "paper-printed").err
    resumed = run(*arguments, "--resume", "--json").json["runs"][0]["curve"]
    assert resumed[: len(curve)] == curve
    assert 100_000 <= resumed[-1]["steps"] < 110_000
    assert list(tmp_path.iterdir()) == [out]


def test_an_off_policy_run_resumes(tmp_path):
    def interrupt(doing, done, total):
        if done >= 500:
            raise KeyboardInterrupt

    settings = {"algo": "sac", "steps": 1000, "loads": "forecast"}
    with pytest.raises(KeyboardInterrupt):
        train("paper", tmp_path / "a.npz", progress=interrupt, **settings)
    reached = []
    train(
        "paper",
        tmp_path / "a.npz",
        resume=True,
        progress=lambda _, done, __: reached.append(done),
        **settings,
    )
    assert (reached[0], reached[-1]) == (500, 998)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--algo", "dqn"], "unknown algo 'dqn'"),
        (["--steps", "0"], "0 steps"),
        (["--steps", "-5"], "steps must be"),
        (["--warm-start", "rule"], "unknown warm start"),
        (["--resume"], "no checkpoint to resume"),
        (["--seed", "1", "--seed", "1"], "different seeds"),
        (["--case", "synthetic", "--split", "test"], "held out"),
        (["--plot", "curve.txt"], ".png"),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, arguments, message):
    result = run("train", "--out", tmp_path / "agent.npz", *arguments)
    assert result.status == 2
    assert message in result.err
    assert not list(tmp_path.iterdir())


def test_an_unknown_setting_is_named():
    with pytest.raises(InputError, match="did you mean 'steps'"):
        train(step=5)


def dairy(size=1.0, money=1.0, store="silo"):
    """A site with other carriers, prices that turn negative, an engine and a demand charge."""
    rng, hours = np.random.default_rng(0), np.arange(24)
    swing = np.sin(2 * np.pi * (hours - 12) / 24)
    frost = size * (40 + 15 * swing) * rng.uniform(0.8, 1.2, (28, 1))
    columns = {
        "frost_kw": frost,
        "actual_frost_kw": frost * rng.uniform(0.95, 1.05, (28, 24)),
        "tariff": money * (0.1 + 0.12 * swing) * rng.uniform(0.7, 1.3, (28, 1)),
    }
    engine = {"capacity": 15 * size, "outputs": {"power": 1}, "cost": 0.17 * money, "ramp": 8 * size}
    engine |= {"committable": True, "min_load": 0.4, "start_cost": 0.3 * size * money}
    parts = {
        "loads": {"frost": "frost_kw"},
        "markets": {"mains": {"carrier": "power", "buy": "tariff", "demand_charge": 3 * money}},
        "converters": {
            "freezer": {"capacity": 100 * size, "inputs": {"power": 0.5}, "outputs": {"frost": 1}},
            "engine": engine,
        },
        "stores": {
            store: {"carrier": "frost", "capacity": 300 * size, "efficiency": 0.95, "power_ratio": 0.15}
            | {"bounds": [100 * size, 500 * size], "capital_cost": 20 * money, "lifetime": 20}
        },
    }
    splits = {"train": [1, 20], "validation": [21, 24], "test": [25, 28]}
    return Case(Hub.checked(parts), Timeseries(columns), "dairy", splits=splits)


@pytest.fixture(scope="module")
def actor():
    return train(dairy(), algo="ppo", days=2, steps=1000, safety="hourly")


@pytest.mark.xdist_group("training-hubs")
def test_a_saved_agent_costs_what_validation_found(actor, tmp_path):
    actor.save(tmp_path / "agent.npz")
    card = json.loads(zipfile.ZipFile(tmp_path / "agent.npz").read("agent.json"))
    assert (card["version"], card["action_names"]) == (3, ["engine", "engine_on", "silo", "mains_peak"])
    (score,) = benchmark(tmp_path / "agent.npz", dairy(), days=2, loads="actual", split="validation").policies
    assert score.mean_cost == pytest.approx(actor.card.training["selected"]["mean_cost"], rel=1e-4)
    assert score.held_out is False


@pytest.mark.xdist_group("training-hubs")
def test_an_agent_is_refused_where_it_does_not_fit(actor):
    with pytest.raises(InputError, match="whose actions lack silo, and add bunker"):
        load_policy(actor, dairy(store="bunker"))
    with pytest.raises(InputError, match=r"nine-device plant.*ies-gym train"):
        load_policy("pretrained-paper", dairy())


@pytest.mark.xdist_group("training-hubs")
def test_an_agent_sees_the_same_quantities_on_a_case_with_other_scales(actor):
    case = dairy()
    columns = {name: values.copy() for name, values in case.profiles.columns().items()}
    columns["tariff"][:20] *= 1.5
    other = replace(case, profiles=Timeseries(columns))
    with pytest.warns(UserWarning, match="other data"):
        moved = load_policy(actor, other)
    one, two = (
        env_for(world, days=2, **actor.env_settings).reset(options={"day": 25})[0] for world in (case, other)
    )
    assert abs(one - two).max() > 0.1
    np.testing.assert_allclose(moved.predict(two)[0], actor.predict(one)[0], rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("algo", ["planner", "ppo"])
def test_test_days_leave_no_trace_in_a_hubs_agent(algo):
    case = dairy()
    columns = {name: values.copy() for name, values in case.profiles.columns().items()}
    for values in columns.values():
        values[24:] *= 0.9
    worlds = case, replace(case, profiles=Timeseries(columns))
    np.testing.assert_array_equal(
        *(weights(train(one, algo=algo, steps=500, safety="hourly")) for one in worlds)
    )


@pytest.mark.parametrize(
    "flags",
    [
        "--step-minutes 30 --random-capacities",
        "--algo scenarios --step-minutes 30",
        "--algo ppo --random-capacities",
        "--algo sac --days 2 --actions devices --warm-start mpc --demonstrations 48",
    ],
)
def test_the_printed_commands_score_the_agent_and_repeat_it(tmp_path, monkeypatch, flags):
    monkeypatch.chdir(tmp_path)
    save_case(dairy(), "site.toml")
    trained = run("train", "--case", "site.toml", "--steps", 100, *flags.split())
    scoring = trained.out.partition("Score it with: ies-gym ")[2].split()
    assert run(*scoring, "--episodes", 1, "--json").json["policies"][0]["held_out"]
    first = Agent.load("agent.npz")
    assert run(*first.card.training["command"].split()[1:], "--out", "again.npz").status == 0
    np.testing.assert_array_equal(weights(first), weights(Agent.load("again.npz")))


@pytest.mark.parametrize("algo", ["planner", "scenarios", "ppo"])
def test_a_run_resumes(tmp_path, monkeypatch, algo):
    def interrupt(doing, done, total):
        if done:
            raise KeyboardInterrupt

    monkeypatch.setattr(value_learner, "ROUND_STEPS", 480)
    monkeypatch.setattr(peak_learner, "ROUND_STEPS", 480)
    out, settings = tmp_path / "agent.npz", {"algo": algo, "steps": 960, "safety": "hourly"}
    with pytest.raises(KeyboardInterrupt):
        train(dairy(), out, progress=interrupt, **settings)
    before = Agent.load(tmp_path / "agent.npz.checkpoint").card.training["curve"]
    curve = train(dairy(), out, resume=True, **settings).card.training["curve"]
    assert curve[: len(before)] == before
    assert before[-1]["steps"] < 960 <= curve[-1]["steps"]


def test_a_nine_device_case_trains_as_a_hub():
    agent = train("paper", env_id="hub", algo="ppo", steps=100, safety="hourly", loads="forecast")
    policy = load_policy(agent, "paper")
    env = make_env("paper", policy, env_id="hub")
    costs = [run_episode(env, policy, 0, {"day": day}).total for day in (1, 2, 3, 4)]
    assert np.mean(costs) == pytest.approx(agent.card.training["selected"]["mean_cost"], rel=1e-4)


def test_days_are_told_apart_by_their_prices_where_the_loads_repeat():
    case = dairy()
    steady = replace(case, plant=case.plant.updated({"loads": {"frost": 40}}), forecast_error=None)
    for one in (case, steady):
        assert len(set(day_digests(one, one.days()))) == 28
