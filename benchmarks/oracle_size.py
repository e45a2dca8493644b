"""The oracle on plants of any size: `python -m benchmarks.oracle_size`.

Episodes of `campus-market` at a thousandth and at a thousand times its size must cost in proportion, and ten
times the parts must take about ten times the memory. It ends with status 1 if a target is missed.
"""

import argparse
import os
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np

from benchmarks.timing import Row, report
from ies_gym.data import Case, Converter, Hub, Market, Profiles, Store, Timeseries, load_case
from ies_gym.oracle import solve


def scaled(case: Case, factor: float) -> Case:
    """A nine-device case with every kW, kWh and start cost multiplied."""
    plant = case.plant
    changes = {
        "capacities": {name: factor * size for name, size in plant.capacities},
        "bounds": {name: (factor * low, factor * high) for name, (low, high) in plant.bounds},
        "grid": {"limit": factor * plant.grid.limit},
        "chp": {key: factor * getattr(plant.chp, key) for key in ("min_power", "ramp", "start_cost")},
    }
    held = case.profiles.columns()
    columns = {name: factor * values if name.endswith("_kw") else values for name, values in held.items()}
    return replace(case, plant=plant.updated(changes), profiles=Profiles.of(columns, case.profiles.dates))


def proportion(episodes: int) -> list[Row]:
    case = load_case("campus-market")
    firsts = np.linspace(1, len(case) - 1, episodes).astype(int).tolist()

    def optima(factor: float) -> np.ndarray:
        sized = scaled(case, factor)
        return np.array([solve(sized, day, days=2, loads="actual").total / factor for day in firsts])

    usual = optima(1)
    worst = {factor: abs(optima(factor) / usual - 1).max() for factor in (1e-3, 1e3)}
    return [
        Row(
            f"{episodes} episodes at {factor:g} x, worst error",
            f"{error:.1e}",
            "1 x",
            "<= 1e-8",
            error <= 1e-8,
        )
        for factor, error in worst.items()
    ]


def buildings(count: int) -> Case:
    """A week of buildings on one grid connection, each with a heat pump, a boiler and a tank."""
    wave, each = np.sin(np.arange(168) / 3.8), [f"heat_{number}" for number in range(count)]
    converters = {}
    for heat in each:
        converters[f"{heat}_pump"] = Converter(capacity=30, inputs={"power": 1}, outputs={heat: 3})
        converters[f"{heat}_boiler"] = Converter(capacity=100, inputs={"power": 1}, outputs={heat: 1})
    hub = Hub(
        loads=dict.fromkeys(each, "heat"),
        markets={"grid": Market(carrier="power", buy="price")},
        converters=converters,
        stores={f"{heat}_tank": Store(carrier=heat, capacity=200, efficiency=0.95) for heat in each},
    )
    return Case(hub, Timeseries({"heat": 80 + 40 * wave, "price": 0.2 + 0.1 * np.roll(wave, 5)}))


def peak_memory(count: int) -> int:
    """By how much solving so many buildings raises a fresh process's peak, in the system's unit."""
    case = buildings(count)
    solve(buildings(1), 1)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    solve(case, 1, days=7)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before


def memory() -> Row:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        few, many = pool.map(peak_memory, (10, 100))
    return Row("301 parts, memory", f"{many / few:.1f} x", "31 parts", "<= 12 x", many <= 12 * few)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=100, help="of two days, spread over all days")
    episodes = parser.parse_args().episodes
    os.environ["IES_GYM_CACHE"] = "off"
    return report("The oracle at other sizes", [memory(), *proportion(episodes)])


if __name__ == "__main__":
    sys.exit(main())
