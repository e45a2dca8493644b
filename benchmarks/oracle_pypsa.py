"""The oracle against PyPSA, on the same hubs: `python -m benchmarks.oracle_pypsa`.

It needs the extra `pypsa`. Both use HiGHS on one thread, to the same gap. Times are processor seconds.
PyPSA's leave out building its network; the oracle's leave out compiling a day's model, but not a week's.
PyPSA lets a store charge and discharge at once. Where that makes its optimum lower, it is solved again with
binaries that bar it, and that second solve is not timed.
"""

import argparse
import logging
import os
import statistics
import sys
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from benchmarks.timing import Row, report, timed
from ies_gym.cli.common import print_table
from ies_gym.data import Case, Converter, HubState, Store, load_case
from ies_gym.data.hub import Value
from ies_gym.data.timeseries import Horizon
from ies_gym.oracle import Solution, solve
from tests.random_hubs import random_hub

EXACT, WEEK_GAP = 1e-9, 5e-4
NO_LIMIT = 1e6
FEATURES = ["vent", "sale", "limit_column", "column_ratio", "available", "cost_column", "source_cost"]
FEATURES += ["lossy_stores", "soc_range", "soc_end", "standing_loss", "store_cost"]
COMMITMENT = ["committable", "min_load", "no_load", "start_cost", "minimum_times"]


class Network:
    """An hourly horizon of a hub without ramps or demand charges. Committable units begin off."""

    def __init__(self, case: Case, day: Horizon) -> None:
        self.hub, self.day, self.n = case.plant, day, pypsa.Network(snapshots=range(day.steps))
        self.n.add("Bus", ["level", *self.hub.carriers])
        self.supply("level", "level", NO_LIMIT, 0.0)  # a link's first port, whose flow is its level
        for carrier, price in case.slack_prices.items():
            load = self.series(self.hub.loads.get(carrier, 0.0))
            self.n.add("Load", carrier, bus=carrier, p_set=load)
            self.supply(f"shed {carrier}", carrier, load, price.shortfall)
            self.supply(f"excess {carrier}", carrier, NO_LIMIT, price.excess)
            self.supply(f"dumped {carrier}", carrier, NO_LIMIT, price.shortfall, sign=-1)
        for name, one in self.hub.sources.items():
            self.supply(name, one.carrier, one.capacity * self.series(one.available), self.series(one.cost))
        for name, market in self.hub.markets.items():
            limit = NO_LIMIT if market.limit is None else self.series(market.limit)
            for sign, price in ((1, market.buy), (-1, market.sell)):
                if price is not None:
                    self.supply(f"{name} {sign}", market.carrier, limit, sign * self.series(price), sign)
        for name, unit in self.hub.converters.items():
            self.add_converter(name, unit)
        for name, store in self.hub.stores.items():
            self.add_store(name, store)

    def series(self, value: Value) -> Any:
        return pd.Series(self.day[value], self.n.snapshots) if isinstance(value, str) else value

    def supply(self, name: str, bus: str, most: Any, price: Any, sign: int = 1) -> None:
        size = max(float(np.max(most)), 1.0)
        self.n.add(
            "Generator", name, bus=bus, p_nom=size, p_max_pu=most / size, marginal_cost=price, sign=sign
        )

    def add_converter(self, name: str, unit: Converter) -> None:
        ports = [(carrier, self.series(ratio)) for carrier, ratio in unit.outputs.items()]
        ports += [(carrier, -self.series(ratio)) for carrier, ratio in unit.inputs.items()]
        keys = {"p_nom": unit.capacity, "p_max_pu": self.series(unit.available), "p_min_pu": unit.min_load}
        for port, (carrier, ratio) in enumerate(ports, 1):
            keys |= {f"bus{port}": carrier, f"efficiency{port if port > 1 else ''}": ratio}
        if unit.committable:
            idling = sum(kw * self.price_of(carrier) for carrier, kw in unit.no_load.items())
            keys |= {
                "committable": True,
                "start_up_cost": unit.start_cost,
                "stand_by_cost": idling * unit.capacity,
            }
            keys |= {"min_up_time": unit.min_up_hours, "up_time_before": 0}
            keys |= {"min_down_time": unit.min_down_hours, "down_time_before": unit.min_down_hours}
        self.n.add("Link", name, bus0="level", marginal_cost=self.series(unit.cost), **keys)

    def price_of(self, fuel: str) -> Any:
        (market,) = (one for one in self.hub.markets.values() if one.carrier == fuel)
        return self.series(market.buy)  # type: ignore[arg-type]

    def add_store(self, name: str, store: Store) -> None:
        """As PyPSA's manual builds one: a store on a bus of its own, between two links."""
        lowest = pd.Series(store.soc_min, self.n.snapshots, dtype=float)
        lowest.iloc[-1] = store.closing_soc
        opening = pd.Series(0.0, self.n.snapshots)
        opening.iloc[0] = -store.retention(1) * store.soc_start * store.capacity
        self.n.add("Bus", name)
        self.n.add("Load", f"opening {name}", bus=name, p_set=opening)
        limits = {"e_nom": store.capacity, "e_min_pu": lowest, "e_max_pu": store.soc_max}
        self.n.add("Store", name, bus=name, standing_loss=store.standing_loss, **limits)
        link = partial(self.n.add, "Link", efficiency=store.efficiency)
        link(f"{name} in", bus0=store.carrier, bus1=name, p_nom=store.power, marginal_cost=store.cost)
        drawn = {"p_nom": store.power / store.efficiency, "marginal_cost": store.cost * store.efficiency}
        link(f"{name} out", bus0=name, bus1=store.carrier, **drawn)

    def bar_both_ways(self, *_: object) -> None:
        model = self.n.model
        for name, store in self.hub.stores.items():
            charge, drawn = (model["Link-p"].sel(name=f"{name} {way}", drop=True) for way in ("in", "out"))
            charging = model.add_variables(binary=True, coords=[self.n.snapshots], name=f"{name} charging")
            model.add_constraints(charge <= store.power * charging)
            model.add_constraints(store.efficiency * drawn + store.power * charging <= store.power)

    def optimum(self, gap: float, one_way: bool = False) -> float:
        options = {"threads": 1, "mip_rel_gap": gap, "output_flag": False}
        ending = self.n.optimize(
            solver_name="highs",
            solver_options=options,
            io_api="direct",
            extra_functionality=self.bar_both_ways if one_way else None,
        )
        if tuple(ending) != ("ok", "optimal"):
            sys.exit(f"PyPSA ended in {ending}")
        return float(self.n.objective)


def ours(case: Case, day: Horizon, gap: float) -> Solution:
    off = {name: 0.0 for name, unit in case.plant.converters.items() if unit.committable}
    return solve(case, day, start=HubState.opening(case.plant)._replace(level=off), gap=gap)


def compare(
    label: str, case: Case, day: Horizon, gap: float = EXACT
) -> tuple[str, float, float, float, float]:
    """Both optima and both times. Optima that differ by more than the gap end the run."""
    if gap == EXACT:
        ours(case, day, gap)
    best, fast = timed(partial(ours, case, day, gap))
    theirs, slow = timed(partial(Network(case, day).optimum, gap))
    allowed = max(gap, 1e-7) * abs(theirs)
    if theirs < best.total - allowed:
        label, theirs = f"{label}, one way", Network(case, day).optimum(gap, one_way=True)
    if best.unproven > gap * abs(best.total) or abs(best.total - theirs) > allowed:
        sys.exit(f"{label}: the oracle gives {best.bound} to {best.total}, and PyPSA {theirs}")
    print(f"{label}: {fast:.3f} s against {slow:.3f} s", file=sys.stderr)
    return label, best.total, theirs, fast, slow


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hubs", type=int, default=4, help="random hubs, with and without commitment")
    parser.add_argument("--days", type=int, default=4, help="days of district without commitment")
    parser.add_argument(
        "--weeks", type=int, default=8, help="weeks of district, spread over the training days"
    )
    asked, district = parser.parse_args(), load_case("district")
    os.environ["IES_GYM_CACHE"] = "off"
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", FutureWarning)
    free = {"committable": False, "min_load": 0, "no_load": {}, "start_cost": 0, "min_up_hours": 1}
    linear = replace(district, plant=district.plant.updated({"converters": {"chp": free}}))

    def spread(count: int) -> list[int]:
        firsts = district.first_days(7, "train")
        return [firsts[(2 * place + 1) * len(firsts) // (2 * count)] for place in range(count)]

    hubs = [
        compare(f"random hub {seed}{', commitment' * bool(more)}", case, case.day(1))
        for seed in range(asked.hubs)
        for more in ([], COMMITMENT)
        for case in [random_hub(seed, features=FEATURES + more)]
    ]
    days = [compare(f"district, day {day}", linear, linear.day(day, "actual")) for day in spread(asked.days)]
    weeks = [
        compare(f"district, week from day {day}", district, district.day(day, "actual", days=7), WEEK_GAP)
        for day in spread(asked.weeks)
    ]
    cells = [(label, *(f"{number:.4f}" for number in rest)) for label, *rest in hubs + days + weeks]
    print_table("Each horizon", ("horizon", "oracle", "PyPSA", "oracle, s", "PyPSA, s"), cells)
    rows = []
    for measure, runs, target in (("a day without commitment, s", days, 100), ("a week, s", weeks, 2)):
        if runs:
            fast, slow = (statistics.mean(run[place] for run in runs) for place in (-2, -1))
            ratio = slow / fast
            rows.append(
                Row(measure, f"{fast:.4f}", f"{ratio:.1f} x faster", f">= {target} x", ratio >= target)
            )
    return report("The oracle against PyPSA on district", rows)


if __name__ == "__main__":
    sys.exit(main())
