"""The nine-device plant's speed against a release's: `python -m benchmarks.release FOLDER`.

FOLDER is a checkout of the release, such as `git worktree add FOLDER 66f030a` makes. Each version runs in a
process of its own, and the two take turns. It ends with status 1 if a target is missed.
"""

import argparse
import multiprocessing
import os
import statistics
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import cycle, islice
from pathlib import Path
from time import process_time
from typing import Any

ROUNDS, STEPS = 15, 24_000
TARGETS = {
    "v0, one environment": 0.95,
    "v1, one environment": 0.95,
    "oracle, days": 0.8,
    "oracle, a week": 0.8,
}


def use(folder: Path) -> None:
    """Make this process import `ies_gym` from a checkout. Nothing may have imported it yet."""
    os.environ["IES_GYM_CACHE"] = "off"
    sys.path.insert(0, str(folder))
    import ies_gym

    if not Path(ies_gym.__file__).is_relative_to(folder):
        raise ImportError(f"{folder} holds no ies_gym")


@cache
def work(measure: str) -> Callable[[], object]:
    import gymnasium as gym

    from ies_gym.data import load_case
    from ies_gym.oracle import solve

    if measure == "oracle, days":
        year = load_case("synthetic")
        return lambda: [solve(year, day) for day in year.days()[::4]]
    if measure == "oracle, a week":
        market = load_case("campus-market")
        return lambda: solve(market, market.day(1, "actual", days=7))
    env: Any = gym.make("IESDispatch-v0" if measure.startswith("v0") else "ies/RealTimeWeek-v0")
    env.action_space.seed(0)
    actions, days = [env.action_space.sample() for _ in range(101)], env.unwrapped.days[:4]

    def stepping() -> None:
        firsts, ended = cycle(days), True
        for action in islice(cycle(actions), STEPS):
            if ended:
                env.reset(seed=0, options={"day": next(firsts)})
            ended = env.step(action)[2]

    return stepping


def processor_seconds(measure: str) -> float:
    task = work(measure)
    started = process_time()
    task()
    return process_time() - started


def main() -> int:
    from benchmarks.timing import Row, report

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folders, rows = (Path(__file__).parents[1].resolve(), parser.parse_args().folder.resolve()), []
    fresh = multiprocessing.get_context("spawn")
    ours, theirs = (ProcessPoolExecutor(1, fresh, use, (folder,)) for folder in folders)
    with ours, theirs:
        for measure, target in TARGETS.items():
            # The first round compiles, and prepares the days.
            _, *rounds = (
                [one.submit(processor_seconds, measure).result() for one in (ours, theirs)]
                for _ in range(ROUNDS + 1)
            )
            taken = statistics.median(new for new, _ in rounds)
            ratio = statistics.median(old / new for new, old in rounds)
            rows.append(Row(measure, f"{taken:.2f} s", f"{ratio:.2f} x", f">= {target:g} x", ratio >= target))
    return report("Speed against the release", rows)


if __name__ == "__main__":
    sys.exit(main())
