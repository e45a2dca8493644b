from dataclasses import replace
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from ies_gym import ENV_ID
from ies_gym.agents import load_policy
from ies_gym.agents.evaluation.report import dispatch_figure, save_learning_curves
from ies_gym.nine.drawing import COLOURS
from ies_gym.rollout import make_env, run_episode


def test_a_dispatch_figure_shows_the_price_of_both_runs(paper):
    rule = load_policy("rule")
    figure = dispatch_figure(paper, run_episode(make_env(paper, rule), rule, 0, {"day": 2}))
    drawn = [one for ax in figure.axes for one in ax.patches if one.get_label() == "electricity price"]
    np.testing.assert_array_equal(
        [one.get_data().values for one in drawn], [paper.day(2)["electricity_price"]] * 2
    )


def test_the_stores_differ_in_hue_and_in_lightness():
    battery, heat = np.array([to_rgb(COLOURS[name]) for name in ("battery", "heat store")])
    assert battery.argmax() != heat.argmax()
    assert abs((battery - heat) @ [0.21, 0.72, 0.07]) > 0.25


def test_a_name_with_dollar_signs_is_no_formula(paper, tmp_path):
    case = replace(paper, name="gas_$3_vs_$4")
    save_learning_curves(tmp_path / "curve.svg", [load_policy("pretrained")], case)
    assert "gas_$3_vs_$4" in (tmp_path / "curve.svg").read_text().replace("\\$", "$")
    env = gym.make(ENV_ID, case=case, render_mode="rgb_array")
    env.reset(seed=0)
    assert env.render().shape == (640, 960, 3)


def test_a_learning_curve_without_gaps_shows_the_costs(paper, tmp_path, monkeypatch):
    curve = [{"steps": steps, "gap_percent": None, "mean_cost": cost} for steps, cost in ((0, 9), (50, -4))]
    training = {"curve": curve, "selected": curve[1], "config": {"seed": 0}}
    drawn, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda self, path, **_: drawn.append(self) or save(self, path))
    save_learning_curves(
        tmp_path / "c.png", [SimpleNamespace(card=SimpleNamespace(training=training))], paper
    )
    (ax,) = drawn[0].axes
    assert (ax.get_ylabel(), ax.get_yscale()) == ("validation cost (CNY a day)", "linear")
    assert ax.lines[0].get_xydata().tolist() == [[0, 9], [50, -4]]


def test_a_long_dispatch_has_each_panel_above_the_oracles_with_its_own_legend(paper):
    rule = load_policy("rule")
    figure = dispatch_figure(paper, run_episode(make_env(paper, rule, days=2), rule, 0, {"day": 1}), "rule")
    own, best = figure.axes[4:6]
    assert (own.get_title("left"), best.get_title("left")) == ("rule", "oracle")
    assert own.get_ylabel() == best.get_ylabel() == "cooling (kW)"
    assert own.get_ylim() == best.get_ylim()
    named = {text.get_text() for text in own.get_legend().get_texts()}
    assert named == {"absorption chiller", "electric chiller", "load"}
    assert figure.axes[-1].get_ylabel() == "price (CNY/kWh)"
    assert not figure.axes[-1].lines  # the stores have panels of their own
