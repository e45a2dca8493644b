"""A year whose summer wants almost no heat, against `synthetic`: `python -m benchmarks.little_heat`.

The paper's turbine never stops, so on such days a store must waste heat, and the exact optimum is a long
search. Nothing but that optimum should wait for it. Times are processor seconds. It ends with status 1 if a
target is missed.
"""

import argparse
import contextlib
import io
import os
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.timing import Row, report
from ies_gym.agents import benchmark
from ies_gym.cli import app
from ies_gym.data import Case, Profiles, load_case, save_case
from ies_gym.planning import plan

SUMMER = slice(150, 240)
NIGHT = np.arange(24) < 7


def little_heat_year() -> Case:
    """The generated year, with an office's summer: a few kW of heat at night, and none by day."""
    case, rng = load_case("synthetic"), np.random.default_rng(0)
    columns = {name: values.copy() for name, values in case.profiles.columns().items()}
    shape = columns["heat_kw"][SUMMER].shape
    for name, night, day in (("heat_kw", (0, 16), (0, 0)), ("cooling_kw", (12, 28), (60, 160))):
        loads = np.where(NIGHT, rng.uniform(*night, shape), rng.uniform(*day, shape))
        columns[name][SUMMER] = loads
        columns[f"actual_{name}"][SUMMER] = loads * rng.uniform(0.9, 1.1, shape)
    return replace(case, profiles=Profiles.of(columns), name="little-heat")


def check(source: str) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        app(["check", source], standalone_mode=False)


def against_synthetic(measure: str, work: Callable[[str], object], path: Path, most: int | None = 5) -> Row:
    times = []
    for source in (str(path), "synthetic"):
        started = time.process_time()
        work(source)
        times.append(time.process_time() - started)
    ours, usual = times
    target, holds = ("-", True) if most is None else (f"<= {most} x", ours <= most * usual)
    return Row(measure, f"{ours:.1f}", f"{ours / usual:.1f} x synthetic", target, holds)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--episodes", type=int, default=56, help="of the benchmark, spread over the test days"
    )
    episodes = parser.parse_args().episodes
    score = partial(benchmark, ["rule", "mpc"], split="test", loads="actual", episodes=episodes)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["IES_GYM_CACHE"] = folder
        path = save_case(little_heat_year(), Path(folder, "little-heat.toml"))
        check("paper")  # these two load and compile what the others would wait for
        benchmark("mpc", episodes=1)
        rows = [
            against_synthetic("check, s", check, path),
            against_synthetic("benchmark of rule and mpc, first run, s", score, path, None),
            against_synthetic("the same, optima cached, s", score, path),
            against_synthetic("plan --method milp, s", partial(plan, method="milp"), path, None),
        ]
    return report("A summer with little heat", rows)


if __name__ == "__main__":
    sys.exit(main())
