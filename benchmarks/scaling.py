"""Time and memory to load, solve and step one year and ten years of 15-minute data.

Run `python -m benchmarks.scaling`. The data is generated: the `synthetic` year, with each step's loads
scaled by their own random factors so that no day repeats. Days are solved and stepped hourly. Each size
runs in a fresh process. Memory is read through `resource`, which Linux and macOS have.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np

from ies_gym.data import HOURS, Case, Profiles, load_case
from ies_gym.data.files import write_text
from ies_gym.data.save import table_text
from ies_gym.oracle import solve

MEGABYTE = 10**6


class Cost(NamedTuple):
    """Processor seconds of one stage, and by how many MB the process's peak memory has grown at its end."""

    seconds: float
    megabytes: float


def write_table(path: Path, days: int, step_minutes: int) -> None:
    """Write `days` different days as CSV."""
    rng, columns = np.random.default_rng(0), {}
    for name, year in load_case("synthetic").profiles.columns().items():
        values = year[np.arange(days) % len(year)].repeat(60 // step_minutes, axis=1)
        factors = rng.uniform(0.9, 1, values.shape) if name.endswith("_kw") else 1
        columns[name] = (values * factors).round(4)
    dates = tuple(str(date(2001, 1, 1) + timedelta(day)) for day in range(days))
    write_text(path, table_text(Profiles.of(columns, dates)))


def solve_all(case: Case) -> None:
    """Find every day's optimum."""
    for day in case.days():
        solve(case, day, loads="actual")


def step_all(case: Case) -> None:
    """Play every day once, with the default safety filter."""
    env = gym.make("IESDispatch-v0", case=case, loads="actual")
    action = np.zeros(env.action_space.shape or (), dtype=np.float32)
    for day in case.days():
        env.reset(options={"day": day})
        for _ in range(HOURS):
            env.step(action)


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        * (1 if sys.platform == "darwin" else 1024)
        / MEGABYTE
    )


def measure(warm_up: Path, table: Path) -> dict[str, Cost]:
    """Run the three stages, after a short table has paid for imports and compilation."""
    short = load_case(warm_up)
    solve_all(short)
    step_all(short)
    costs, before = {}, peak_megabytes()

    @contextmanager
    def stage(name: str) -> Iterator[None]:
        start = time.process_time()
        yield
        costs[name] = Cost(time.process_time() - start, peak_megabytes() - before)

    with stage("load"):
        case = load_case(table)
    with stage("solve"):
        solve_all(case)
    with stage("step"):
        step_all(case)
    return costs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=int, default=10, help="the longer size")
    parser.add_argument("--step-minutes", type=int, default=15, choices=(15, 30, 60), help="of the table")
    options = parser.parse_args()
    years = options.years
    if years < 2:
        parser.error("--years must be at least 2")
    # Workers do all the work, writing included: a child's peak memory starts from its parent's.
    pool = multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1)
    with tempfile.TemporaryDirectory() as folder, pool:
        warm_up, *tables = paths = [Path(folder, f"{name}.csv") for name in ("warm-up", "short", "long")]
        for path, days in zip(paths, (2, 365, 365 * years), strict=True):
            pool.apply(write_table, (path, days, options.step_minutes))
        pool.apply(measure, (warm_up, warm_up))  # compiling would raise the first measured peak
        short, long = (pool.apply(measure, (warm_up, table)) for table in tables)
        sizes = [table.stat().st_size / MEGABYTE for table in tables]
    print(f"Generated data: 1 year ({sizes[0]:.1f} MB of CSV) and {years} years ({sizes[1]:.1f} MB).")
    print(f"Linear growth gives a ratio of {years}. Memory is the growth of the peak since the start.\n")
    print(f"{'':6}{'processor seconds':>24}{'memory, MB':>24}")
    print(f"{'stage':6}" + f"{'1 y':>8}{f'{years} y':>8}{'ratio':>8}" * 2)
    for name in short:
        cells = [
            f"{one:8.2f}{many:8.2f}" + (f"{many / one:8.1f}" if one else f"{'-':>8}")
            for one, many in zip(short[name], long[name], strict=True)
        ]
        print(f"{name:6}{''.join(cells)}")


if __name__ == "__main__":
    main()
