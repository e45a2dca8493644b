"""A week's oracle on `campus-market`, against the plain Pyomo MILP: `python -m benchmarks.oracle`.

Both prove the optimum of the same training weeks to the same gap, without the cache. Times are processor
seconds, and the oracle's include compiling its model once. It ends with status 1 if the target is missed.
"""

import argparse
import os
import statistics
import sys
from functools import partial

from benchmarks.timing import Row, report, timed
from ies_gym.cli.common import print_table, progress_bar
from ies_gym.data import Case, Day, load_case
from ies_gym.oracle import Solution, build_model, solve, solve_model

TARGET = 3


def plain(case: Case, week: Day) -> Solution:
    return solve_model(build_model(case, week))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--weeks", type=int, default=8, help="spread over the training days")
    case, count = load_case("campus-market"), parser.parse_args().weeks
    os.environ["IES_GYM_CACHE"] = "off"
    solve_model(build_model(load_case("paper"), 1))  # imports Pyomo's solvers
    firsts, times = case.first_days(7, "train"), {}
    chosen = sorted({firsts[(2 * place + 1) * len(firsts) // (2 * count)] for place in range(count)})
    with progress_bar("weeks") as progress:
        for first in chosen:
            week = case.day(first, "actual", days=7)
            (ours, fast), (theirs, slow) = (timed(partial(path, case, week)) for path in (solve, plain))
            if ours.unproven or abs(ours.total - theirs.total) > 1e-8 * abs(theirs.total):
                sys.exit(
                    f"from day {first}, the oracle gives {ours.bound} to {ours.total}, not {theirs.total}"
                )
            times[first] = fast, slow
            progress(len(times), len(chosen))
    rows = [
        (str(day), f"{fast:.2f}", f"{slow:.2f}", f"{slow / fast:.1f}") for day, (fast, slow) in times.items()
    ]
    print_table("Each week", ("first day", "oracle, s", "plain, s", "ratio"), rows)
    fast, slow = map(statistics.mean, zip(*times.values(), strict=True))
    row = Row(
        "mean week, s", f"{fast:.2f}", f"{slow / fast:.1f} x faster", f">= {TARGET} x", slow >= TARGET * fast
    )
    return report("The oracle against the plain Pyomo MILP", [row])


if __name__ == "__main__":
    sys.exit(main())
