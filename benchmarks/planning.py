"""GA-PSO against the planning MILP: on the paper's days over many seeds, and on a long case.

`python -m benchmarks.planning` runs the first. `--year CASE` runs the second instead, with each plan in a
fresh process. A hub keeps its own bounds, and the nine-device plant gets some that are wide enough for the
campus year. Memory is read through `resource`, which Linux and macOS have.
"""

import argparse
import multiprocessing
import sys
import time
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.scaling import peak_megabytes
from ies_gym.agents import load_policy
from ies_gym.data import InputError, load_case
from ies_gym.env import DispatchEnv
from ies_gym.planning import VARIANTS, CapacityPlan, CapacityPlanning, ga_pso, plan

LONGEST_PAPER_RUN_SECONDS = 10
BEST_MEDIAN_GAP_PERCENT = 0.05

WIDE_BOUNDS = {
    "battery": (0, 3000),
    "pv": (0, 2000),
    "wind": (0, 1500),
    "chp": (100, 1200),
    "heat_pump": (0, 800),
    "boiler": (0, 1500),
    "heat_store": (0, 4000),
    "absorption_chiller": (0, 1200),
    "electric_chiller": (0, 600),
}
YEAR_PLANS: dict[str, dict[str, Any]] = {
    "MILP, every day": {"method": "milp", "representative": 0},
    "MILP, 12 typical": {"method": "milp", "representative": 12},
    **{f"GA-PSO {name}": {"settings": name, "representative": 12} for name in VARIANTS},
}


def seeds_on_paper(seeds: int) -> bool:
    """Print each variant's gaps and times, and say whether the targets hold."""
    planning = CapacityPlanning(DispatchEnv("paper"))
    start = time.process_time()
    best = planning.optimum().total
    print(f"paper (reconstructed data): the MILP gives {best:.2f} in {time.process_time() - start:.1f} s.")
    print(f"Gaps in percent over {seeds} seeds; median plants evaluated and seconds a run.")
    print(
        f"{'':12}"
        + "".join(f"{name:>11}" for name in ("best", "median", "worst", "plants", "processor", "wall"))
    )
    medians, lowest = {}, np.inf
    for name in VARIANTS:
        runs = []
        for seed in range(seeds):
            processor, wall = time.process_time(), time.perf_counter()
            search = ga_pso(planning, name, seed=seed)
            times = time.process_time() - processor, time.perf_counter() - wall
            runs.append((100 * (search.best.total / best - 1), search.evaluations, *times))
        gaps, medians[name] = np.array(runs)[:, 0], np.median(runs, axis=0)
        lowest = min(lowest, gaps.min())
        cells = [f"{gap:z11.5f}" for gap in (gaps.min(), medians[name][0], gaps.max())]
        print(f"{name:12}" + "".join(cells + [f"{value:11.1f}" for value in medians[name][1:]]), flush=True)
    targets = {
        "GA-PSO never beats the MILP": lowest > -1e-7,
        f"a median gap within {BEST_MEDIAN_GAP_PERCENT}%": (
            min(median[0] for median in medians.values()) <= BEST_MEDIAN_GAP_PERCENT
        ),
        f"the paper's settings within {LONGEST_PAPER_RUN_SECONDS} processor seconds": (
            medians["paper"][2] < LONGEST_PAPER_RUN_SECONDS
        ),
    }
    for target, met in targets.items():
        print(f"{'met' if met else 'MISSED'}: {target}")
    return all(targets.values())


def sized_for(policies: list[str]) -> None:
    """Print what each policy pays on the oracle's plant, and on one that was sized for it."""
    print("paper (reconstructed data), polished GA-PSO, seed 0: the total (2) under each policy.")
    for name in policies:
        planning = CapacityPlanning(DispatchEnv("paper"), load_policy(name, "paper"))
        usual = planning.evaluate(planning.optimum().capacities)
        start = time.process_time()
        own = ga_pso(planning, "polished").best
        sizes = ", ".join(f"{size:.0f}" for size in own.capacities.vector())
        print(
            f"{name}: {usual.total:.2f} on the MILP's plant, {own.total:.2f} on its own ({sizes}), "
            f"found in {time.process_time() - start:.0f} processor seconds"
        )


def measured_plan(source: str, arguments: dict[str, Any]) -> tuple[CapacityPlan, list[float]]:
    """One plan for a long case's actual loads, with its processor and wall seconds and its peak MB."""
    case = load_case(source)
    if not case.is_hub:
        case = replace(case, plant=case.plant.updated({"bounds": WIDE_BOUNDS}))
    processor, wall = time.process_time(), time.perf_counter()
    found = plan(case, loads="actual", optimum=False, **arguments)
    return found, [time.process_time() - processor, time.perf_counter() - wall, peak_megabytes()]


def year(source: str) -> None:
    """Print a column for each way to size a long case. Every plan is costed over all the days."""
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        runs = [pool.apply(measured_plan, (source, arguments)) for arguments in YEAR_PLANS.values()]
    plans = [replace(found, optimum=runs[0][0].result) for found, _ in runs]
    rows: dict[str, list[Any]] = {"days sized on": [len(found.days) for found in plans]}
    for part in plans[0].case.plant.size_bounds():
        rows[part] = [found.result.capacities[part] for found in plans]
    for name in ("total", "unservable_kwh"):
        rows[name] = [getattr(found.result, name) for found in plans]
    rows["gap, percent"] = [np.nan if found.gap_percent is None else found.gap_percent for found in plans]
    for place, name in enumerate(("processor seconds", "wall seconds", "peak MB")):
        rows[name] = [costs[place] for _, costs in runs]
    print(f"{source}, actual loads, seed 0\n{'':20}" + "".join(f"{name:>20}" for name in YEAR_PLANS))
    for name, values in rows.items():
        print(f"{name:20}" + "".join(f"{value:20.2f}" for value in values))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20, help="runs of each variant")
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--year", metavar="CASE", help="size this long case, such as campus")
    choice.add_argument("--policy", action="append", help="size the paper's plant for this policy")
    options = parser.parse_args()
    if options.seeds < 1:
        parser.error("--seeds must be at least 1")
    try:
        if options.year:
            year(options.year)
        elif options.policy:
            sized_for(options.policy)
        elif not seeds_on_paper(options.seeds):
            sys.exit(1)
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
