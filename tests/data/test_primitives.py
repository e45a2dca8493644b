"""A key that is only declared and lowered works wherever the primitives are read."""

import numpy as np
import pytest

from ies_gym.data import Case, Hub, InputError, Timeseries, load_case, save_case
from ies_gym.data.hub.primitives import lower
from ies_gym.env import HubEnv
from ies_gym.oracle import audit, build_model, solve, solve_model

EXPORT = np.where(np.arange(24) < 12, 2.0, 7.0)


def exporter(**keys):
    """10 kW of free supply and a load of 1 kW, so all that may be sold is sold."""
    hub = Hub.checked(
        {
            "loads": {"power": 1},
            "sources": {"river": {"carrier": "power", "capacity": 10}},
            "markets": {"grid": {"carrier": "power", "buy": 0.3, "sell": 0.1} | keys},
            "stores": {"battery": {"carrier": "power", "capacity": 4, "cost": 0.001}},
            "signals": ["export"],
        }
    )
    return Case(hub, Timeseries({"export": EXPORT[None]}))


@pytest.mark.parametrize(
    ("keys", "sold"),
    [
        ({"sell_limit": 3}, 3),
        ({"sell_limit": 0}, 0),
        ({"limit": 1.5, "sell_limit": 5}, 5),
        ({"limit": 20, "sell_limit": "export"}, EXPORT),
        ({"limit": 4}, 4),
    ],
)
def test_sales_keep_the_sell_limit_in_the_oracle_and_the_step(keys, sold):
    case, sold = exporter(**keys), np.broadcast_to(sold, 24)
    best = solve(case, 1)
    assert best.total == pytest.approx(-0.1 * sold.sum())
    assert solve_model(build_model(case, 1)).total == pytest.approx(best.total)
    assert not audit(case, 1, best.schedule).violated()
    more = best.schedule | {"grid_sell": sold + 1, "river": sold + 2}
    assert audit(case, 1, more).violated() == {"markets.grid: sell": pytest.approx(1)}
    env = HubEnv(case, loads="forecast")
    env.reset(options={"day": 1})
    assert [env.step(np.zeros(1))[4]["dispatch"]["grid_sell"] for _ in range(24)] == pytest.approx(sold)


def test_a_sale_at_its_limit_leaves_the_marginal_price_at_that_of_the_curtailed_source():
    assert solve(exporter(sell_limit=3), 1, marginal_prices=True).marginal_prices["power"] == pytest.approx(0)


@pytest.mark.parametrize(("keys", "version"), [({}, 3), ({"sell_limit": "export"}, 4)])
def test_a_case_is_saved_in_the_oldest_version_that_holds_it(keys, version, tmp_path):
    save_case(case := exporter(**keys), path := tmp_path / "case.toml")
    assert path.read_text().startswith(f"version = {version}")
    assert load_case(path).digest() == case.digest()


def test_a_sell_limit_needs_a_price():
    with pytest.raises(InputError, match=r"markets\.grid: sell_limit needs sell"):
        exporter(sell=None, sell_limit=3)


def test_a_hub_with_other_capacities_is_lowered_anew():
    hub = exporter().plant
    assert lower(hub) is lower(hub)
    assert lower(hub.with_capacities({"battery": 8})).flows["battery_charge"].rated_kw == 4
