"""What the dispatch figures give a panel, and what they show in it."""

import numpy as np
import pytest

from ies_gym.agents import load_policy
from ies_gym.agents.evaluation.report import dispatch_figure
from ies_gym.data import Case, Hub, Timeseries
from ies_gym.drawing.charts import schedule_figure
from ies_gym.oracle import solve
from ies_gym.rollout import make_env, run_episode

SUN = np.tile(np.where(abs(np.arange(24) - 12) < 4, 1.0, 0.0), 2)


def island(**tanker):
    """PV of 150 kW and a diesel set serve 100 kW, which may also be shed."""
    hub = {
        "loads": {"power": 100},
        "sources": {
            "pv": {"carrier": "power", "capacity": 150, "available": "sun"},
            "shed": {"carrier": "power", "capacity": 100, "cost": 9},
        },
        "markets": {"tanker": {"carrier": "diesel", "buy": 0.125} | tanker},
        "converters": {"genset": {"capacity": 100, "inputs": {"diesel": 3}, "outputs": {"power": 1}}},
        "stores": {"battery": {"carrier": "power", "capacity": 0}},
    }
    return Case(Hub.checked(hub), Timeseries({"sun": SUN, "price": 0.2 - 0.1 * SUN}), currency="EUR")


def drawn(case):
    return schedule_figure("", case, {day: (case.day(day), solve(case, day).schedule) for day in (1, 2)})


def test_curtailed_energy_lies_on_top_of_the_supply():
    areas = {patch.get_label(): patch.get_data() for patch in drawn(island()).axes[0].patches}
    assert [label for label in areas if "curtailed" in label] == ["pv curtailed"]
    assert areas["pv curtailed"].baseline == pytest.approx(np.full(48, 100))
    assert areas["pv curtailed"].values == pytest.approx(100 + 50 * SUN)


@pytest.mark.parametrize(
    ("tanker", "panels"),
    [
        ({}, ["power (kW)", "stored (kWh)"]),
        ({"buy": "price"}, ["power (kW)", "stored (kWh)", "price (EUR/kWh)"]),
        ({"limit": 200}, ["power (kW)", "diesel (kW)", "stored (kWh)"]),
    ],
)
def test_a_plain_fuel_and_constant_prices_get_no_panel(tanker, panels):
    case, rule = island(**tanker), load_policy("rule")
    figure = drawn(case)
    assert [ax.get_ylabel() for ax in figure.axes] == panels
    assert ("tanker purchase price 0.125" in figure.get_suptitle()) == ("buy" not in tanker)
    paired = dispatch_figure(case, run_episode(make_env(case, rule, days=2), rule, 0, {"day": 1}))
    rows = {ax.get_subplotspec().rowspan.start for ax in paired.axes}
    assert len(rows) == 2 * len(panels) - ("buy" in tanker)
