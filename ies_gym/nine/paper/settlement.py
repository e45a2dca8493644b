"""Ex-post evaluation (section 6.3): what a day-ahead schedule costs once the actual loads are known."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ies_gym.data import Case, Floats
from ies_gym.oracle.audit import audit
from ies_gym.oracle.solver import solve

from ..profiles import Day


@dataclass(frozen=True, eq=False)
class Settlement:
    """A day as it was settled, with costs in CNY.

    Attributes:
        schedule: the day-ahead schedule with the compensating flows added.
        direct: trading, gas and maintenance (7).
        emission: the emission penalty (8).
        penalty: the price of `unserved_kwh`.
        unserved_kwh: heat and cooling for which no device had room.
        vented_kwh: heat and cooling that was made as scheduled and not needed.
        over_limit_kwh: grid exchange beyond (31). It is billed like any other.
    """

    schedule: Mapping[str, Floats]
    direct: float
    emission: float
    penalty: float
    unserved_kwh: float
    vented_kwh: float
    over_limit_kwh: float

    @property
    def total(self) -> float:
        return self.direct + self.emission + self.penalty


def settle(case: Case, day: int) -> Settlement:
    """Hold a day's forecast-optimal schedule, and settle its actual loads and weather.

    The paper gives no rule. In ours nothing is turned down, and each hour stands alone:

    1. Missing cooling comes from the electric chiller's spare capacity, then the absorption chiller's.
    2. Missing heat comes from the heat pump's spare capacity, then the boiler's.
    3. Surplus heat and cooling are vented and earn nothing.
    4. The grid takes the electric difference, either way, at the hour's price and emission factor.
    """
    actual = case.day(day, "actual")
    return settle_schedule(case, solve(case, day, loads="forecast").schedule, actual)


def settle_schedule(case: Case, planned: Mapping[str, Floats], actual: Day) -> Settlement:
    """Apply the rule of `settle` to any whole day's schedule."""
    plant, size = case.plant, case.plant.capacities
    flows = {name: np.array(values) for name, values in planned.items()}
    chp_heat = plant.chp.heat_ratio * flows["chp_power"]

    def turn_up(need: Floats, *devices: tuple[str, float, Floats | float]) -> Floats:
        """Raise each (flow, output per unit, limit) in turn; return the need left, negative for a surplus."""
        need = need - sum(output * flows[name] for name, output, _ in devices)
        for name, output, limit in devices:
            extra = np.minimum(need / output, limit - flows[name]).clip(min=0)
            flows[name] += extra
            need = need - output * extra
        return need

    cooling = turn_up(
        actual["cooling_kw"],
        ("chiller_power", plant.electric_chiller.cop, size.electric_chiller),
        ("absorption_heat", plant.absorption_chiller.cop, np.minimum(size.absorption_chiller, chp_heat)),
    )
    stored_heat = flows["heat_store_charge"] - flows["heat_store_discharge"]
    heat = turn_up(
        actual["heat_kw"] + flows["absorption_heat"] + stored_heat - chp_heat,
        ("heat_pump_power", plant.heat_pump.cop, size.heat_pump),
        ("boiler_heat", 1.0, size.boiler),
    )
    for source in ("pv", "wind"):
        flows[source] = np.minimum(flows[source], size[source] * actual[f"{source}_pu"])
    used = actual["electricity_kw"] + flows["heat_pump_power"] + flows["chiller_power"]
    made = flows["pv"] + flows["wind"] + flows["chp_power"]
    bought = used - made + flows["battery_charge"] - flows["battery_discharge"]
    flows["grid_buy"], flows["grid_sell"] = bought.clip(min=0), (-bought).clip(min=0)
    for carrier, left in (("electricity", 0 * bought), ("heat", heat), ("cooling", cooling)):
        flows[f"unserved_{carrier}"], flows[f"dumped_{carrier}"] = left.clip(min=0), (-left).clip(min=0)

    costs = audit(case, actual, flows)
    unserved = float((flows["unserved_heat"] + flows["unserved_cooling"]).sum())
    return Settlement(
        flows,
        costs.direct,
        costs.emission,
        penalty=case.penalty_price * unserved,
        unserved_kwh=unserved,
        vented_kwh=float((flows["dumped_heat"] + flows["dumped_cooling"]).sum()),
        over_limit_kwh=float((abs(bought) - plant.grid.limit).clip(min=0).sum()),
    )
