"""Sizing one long episode, against PyPSA: `python -m benchmarks.sizing_pypsa CASE --days 36 365`.

It needs the extra `pypsa`. The case is a hub of sources, converters with one input and one output, and cyclic
stores, as in PyPSA's example `model-energy`. Both use HiGHS on one thread, on the same hourly steps, and each
run has a fresh process. Times are processor seconds. Ours are those of a whole `plan` with its business case,
and PyPSA's leave out building its network.
"""

import argparse
import logging
import multiprocessing
import sys
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks.scaling import peak_megabytes
from benchmarks.timing import Row, report, timed
from ies_gym.cli.common import print_table
from ies_gym.data import Case, load_case
from ies_gym.data.hub import Value

Measured = tuple[float, float, float]
"""The total cost per day, the processor seconds and the peak MB."""


def first_days(source: str, days: int) -> Case:
    case = load_case(source)
    return replace(case, profiles=case.profiles.select(range(1, days + 1)))


def ours(source: str, days: int) -> Measured:
    from ies_gym.planning import plan

    found, seconds = timed(partial(plan, first_days(source, days), "milp", days=days))
    if found.optimum is None or found.optimum.unproven:
        raise RuntimeError(f"the plan of {days} days is unproven")
    return found.result.total, seconds, peak_megabytes()


def network(case: Case) -> Any:
    """The hub in PyPSA's own components, with the capital costs of the case's days."""
    import pandas as pd
    import pypsa

    hub, horizon = case.hub, case.day(1, days=len(case))
    grid = pypsa.Network(snapshots=range(horizon.steps))

    def series(value: Value) -> Any:
        return pd.Series(horizon[value], grid.snapshots) if isinstance(value, str) else value

    def sized(name: str, rating: str, per_unit: float = 1.0) -> dict[str, Any]:
        part = hub.sized_parts()[name]
        if part.bounds is None:
            return {rating: per_unit * part.capacity}
        low, high = per_unit * np.array(part.bounds)
        keys = {f"{rating}_extendable": True, f"{rating}_min": low, f"{rating}_max": high}
        return keys | {"capital_cost": len(case) * hub.daily_capital_cost(name) / per_unit}

    grid.add("Bus", list(hub.carriers))
    for carrier, load in hub.loads.items():
        grid.add("Load", carrier, bus=carrier, p_set=series(load))
    for name, source in hub.sources.items():
        keys = {"p_max_pu": series(source.available), "marginal_cost": series(source.cost)}
        grid.add("Generator", name, bus=source.carrier, **keys, **sized(name, "p_nom"))
    for name, unit in hub.converters.items():
        [taken], [(given, ratio)] = unit.inputs, unit.outputs.items()
        grid.add("Link", name, bus0=taken, bus1=given, efficiency=series(ratio), **sized(name, "p_nom"))
    for name, store in hub.stores.items():
        stated = store.model_dump()
        efficiency, power = stated["efficiency"], stated["power_ratio"]
        if efficiency == 1 and power >= 1:
            grid.add("Store", name, bus=store.carrier, e_cyclic=True, **sized(name, "e_nom"))
        else:
            keys = {"efficiency_store": efficiency, "efficiency_dispatch": efficiency, "max_hours": 1 / power}
            keys |= {"cyclic_state_of_charge": True, **sized(name, "p_nom", power)}
            grid.add("StorageUnit", name, bus=store.carrier, **keys)
    return grid


def theirs(source: str, days: int) -> Measured:
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", FutureWarning)
    grid, options = network(first_days(source, days)), {"threads": 1, "output_flag": False}
    ending, seconds = timed(
        partial(grid.optimize, solver_name="highs", solver_options=options, io_api="direct")
    )
    if tuple(ending) != ("ok", "optimal"):
        raise RuntimeError(f"PyPSA ended in {ending}")
    return float(grid.objective) / days, seconds, peak_megabytes()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", help="a case file")
    parser.add_argument("--days", type=int, nargs="+", default=[36, 91, 182, 365], help="the lengths to size")
    asked = parser.parse_args()
    lengths = sorted(asked.days)
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        runs = [[pool.apply(tool, (asked.case, days)) for tool in (ours, theirs)] for days in lengths]
    cells = [
        [str(days), *(f"{figure:.2f}" for pair in zip(*run, strict=True) for figure in pair)]
        for days, run in zip(lengths, runs, strict=True)
    ]
    header = [f"{tool}, {unit}" for unit in ("a day", "s", "MB") for tool in ("plan", "PyPSA")]
    print_table("Each length", ["days", *header], cells)
    apart = max(abs(own[0] / other[0] - 1) for own, other in runs)
    (_, fast, megabytes), (_, slow, _) = runs[-1]
    rows = [
        Row("relative difference of the optima", f"{apart:.0e}", "", "<= 1e-6", apart <= 1e-6),
        Row("the longest, s", f"{fast:.1f}", f"{slow / fast:.1f} x faster", ">= 2 x", slow >= 2 * fast),
        Row("the longest, MB", f"{megabytes:.0f}", "", "< 4000", megabytes < 4000),
    ]
    return report("Sizing against PyPSA", rows)


if __name__ == "__main__":
    sys.exit(main())
