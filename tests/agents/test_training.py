import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from ies_gym.agents import Agent, TrainConfig, benchmark, train
from ies_gym.agents.training.sb3 import actor_layers, new_model
from ies_gym.data import InputError, Profiles, load_case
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
