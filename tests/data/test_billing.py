"""Tariffs: calendar months, several demand charges, fixed charges and carbon. All the data is generated."""

from collections import defaultdict
from datetime import datetime, timedelta

import numpy as np
import pytest

from ies_gym.data import Case, Horizon, Hub, InputError, Timeseries, load_case
from ies_gym.env import HubEnv
from ies_gym.oracle import audit, solve
from tests.engine.test_hub import played

TARIFF = """
version = 4
profiles = "shop.csv"
currency = "USD"
carbon_price = 80
loads.power = "kw"

[markets.grid]
carrier = "power"
buy = "tariff"
emissions = 0.4
billing_days = "month"
fixed_charge = 259.2
demand_charges = { facility = 13.2, summer = "summer_rate", winter = "winter_rate" }

[columns.tariff]
values = 0.11
periods = [
    { value = 0.14, days = "weekdays", hours = [8, 22] },
    { value = 0.27, months = [6, 7, 8, 9], days = "weekdays", hours = [12, 18] },
]

[columns.summer_rate]
values = 0
periods = [{ value = 18.11, months = [6, 7, 8, 9], days = "weekdays", hours = [12, 18] }]

[columns.winter_rate]
values = 0
periods = [
    { value = 2.5, months = [1, 2, 12], hours = [16, 21] },
    { value = 4, months = [1], hours = [17, 19] },
]
"""


def test_a_year_is_billed_to_the_cent(tmp_path):
    """It begins and ends within a month, and has a leap day."""
    times = [datetime(2023, 3, 11) + timedelta(hours=hour) for hour in range(24 * 366)]
    loads = np.random.default_rng(0).uniform(20, 90, len(times)).round(1)
    rows = (f"{time:%Y-%m-%d %H:%M},{kw}" for time, kw in zip(times, loads, strict=True))
    (tmp_path / "shop.csv").write_text("\n".join(["time,kw", *rows]))
    (tmp_path / "shop.toml").write_text(TARIFF)

    energy, hours, peaks = defaultdict(float), defaultdict(int), defaultdict(lambda: np.zeros(3))
    for time, kw in zip(times, loads, strict=True):
        month, working = (time.year, time.month), time.weekday() < 5
        summer = working and 6 <= time.month <= 9 and 12 <= time.hour < 18
        winter = (
            4
            if time.month == 1 and 17 <= time.hour < 19
            else 2.5 * (time.month in (1, 2, 12) and 16 <= time.hour < 21)
        )
        energy[month] += kw * (0.27 if summer else 0.14 if working and 8 <= time.hour < 22 else 0.11)
        hours[month] += 1
        peaks[month] = np.maximum(peaks[month], [13.2 * kw, 18.11 * kw * summer, winter * kw])
    shares = {month: count / 744 if month[1] == 3 else 1 for month, count in hours.items()}
    bills = [energy[month] + share * (259.2 + peaks[month].sum()) for month, share in shares.items()]
    kg = 0.4 * loads.sum()

    case = load_case(tmp_path / "shop.toml")
    best = solve(case, 1, days=366)
    assert (best.direct, best.emission, best.emissions_kg) == pytest.approx(
        (sum(bills), 0.08 * kg, kg), abs=0.005
    )
    itemised = audit(case, 1, best.schedule, days=366).bills
    assert [bill.total for bill in itemised] == pytest.approx(bills, abs=0.005)
    assert (itemised[4].date, itemised[4].demand_charges["summer"]) == (
        "2023-07-01",
        pytest.approx(peaks[2023, 7][1]),
    )
    env = HubEnv(case, days=366, split="all", safety="hourly")
    infos = [step[4] for step in played(env, np.zeros((len(times), 3)), day=1)]
    totals = [sum(info[key] for info in infos) for key in ("direct_cost", "emission_cost", "emissions_kg")]
    assert totals == pytest.approx([sum(bills), 0.08 * kg, kg], abs=0.005)


def shop(dates=("2025-01-31", "2025-02-01"), rate=5.0, **keys):
    hub = {
        "loads": {"power": 10},
        "sources": {"diesel": {"carrier": "power", "capacity": 10, "cost": 0.3, "emissions": 0.8}},
        "markets": {"grid": {"carrier": "power", "buy": 0.1} | keys},
        "signals": ["rate"],
    }
    return Case(Hub.checked(hub), Timeseries({"rate": np.tile(rate * (np.arange(24) == 12), 2)}, dates))


def test_each_charge_is_avoided_where_that_is_cheaper():
    """Diesel costs 0.2 more a kWh. That is worth paying at noon alone, for that hour's charge."""
    case = shop(billing_days="month", rate=30, demand_charges={"noon": "rate", "any": 3})
    expected = 46 + 2 * 3 + 30 * (1 / 31 + 1 / 28)
    best = solve(case, 1, days=2)
    assert (best.total, best.emissions_kg, best.emission) == pytest.approx((expected, 16, 0))
    env = HubEnv(case, days=2)
    assert env.action_names == ("grid_noon_peak", "grid_any_peak")
    assert sum(step[4]["cost"] for step in played(env, np.tile([-1, 1], (48, 1)))) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"billing_days": "month", "dates": None}, 'billing_days: "month" needs dates'),
        ({"billing_days": "week"}, "billing_days: should be a whole number"),
        ({"demand_charges": {"noon": -1}}, "demand_charges.noon should not be negative"),
        ({"demand_charges": {"noon": "rate"}, "rate": -1}, "demand_charges: the rate rate falls to -1"),
        ({"demand_charges": dict.fromkeys("abcdefghi", 1)}, "9 rates, and the limit is 8"),
    ],
)
def test_a_bad_tariff_is_named_with_its_market(keys, message):
    with pytest.raises(InputError, match=rf"markets\.grid.*{message}"):
        shop(**keys)


def test_a_horizon_without_a_date_cannot_be_billed_by_the_month():
    with pytest.raises(InputError, match="needs the first day's date"):
        solve(shop(billing_days="month", demand_charge=1), Horizon({"rate": np.zeros(24)}))
