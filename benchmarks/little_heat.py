"""A year whose summer wants almost no heat, against `synthetic`: `python -m benchmarks.little_heat`.

The paper's turbine never stops, so on such days a store must waste heat, and the exact optimum is a long
search. Nothing but that optimum should wait for it. It ends with status 1 if a target is missed.
"""

import argparse
import contextlib
import io
import sys
import tempfile
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.timing import Row, report, seconds
from ies_gym.agents import benchmark
from ies_gym.cli import app
from ies_gym.data import Case, Profiles, load_case, save_case

SUMMER = slice(150, 240)


def little_heat_year() -> Case:
    """The generated year, with about 10 kW of heat and 25 kW of cooling for three months."""
    case, rng = load_case("synthetic"), np.random.default_rng(0)
    columns = {name: values.copy() for name, values in case.profiles.columns().items()}
    for name, low, high in (("heat_kw", 0, 20), ("cooling_kw", 20, 30)):
        columns[name][SUMMER] = rng.uniform(low, high, columns[name][SUMMER].shape)
        columns[f"actual_{name}"][SUMMER] = columns[name][SUMMER] * rng.uniform(
            0.9, 1.1, columns[name][SUMMER].shape
        )
    return replace(case, profiles=Profiles.of(columns), name="little-heat")


def check(source: Path | str) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        app(["check", str(source)], standalone_mode=False)


def against_synthetic(measure: str, ours: float, usual: float) -> Row:
    return Row(measure, f"{ours:.1f}", f"{ours / usual:.1f} x synthetic", "<= 5 x", ours <= 5 * usual)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--episodes", type=int, default=56, help="of the benchmark, spread over the test days"
    )
    episodes, case = parser.parse_args().episodes, little_heat_year()
    warnings.simplefilter("ignore", RuntimeWarning)  # of optima that are unproven
    with tempfile.TemporaryDirectory() as folder:
        check("paper")
        path = save_case(case, Path(folder, "little-heat.toml"))
        rows = [against_synthetic("check, s", *(seconds(partial(check, one)) for one in (path, "synthetic")))]
    runs = [
        partial(benchmark, ["rule", "mpc"], one, split="test", loads="actual", episodes=episodes)
        for one in (case, "synthetic")
    ]
    _, cached = ([seconds(run) for run in runs] for _ in range(2))
    rows.append(against_synthetic("benchmark of rule and mpc, optima cached, s", *cached))
    return report("A summer with little heat", rows)


if __name__ == "__main__":
    sys.exit(main())
