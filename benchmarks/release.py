"""Speed against a release's: `python -m benchmarks.release FOLDER`.

FOLDER is a checkout of the release, such as `git worktree add FOLDER 0c78b6e` makes. Each version runs in a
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

ROUNDS, STEPS, HUB_STEPS, PLANNED_STEPS = 9, 24_000, 4_000, 96
ENVIRONMENTS = {
    "v0, one environment": "IESDispatch-v0",
    "v1, one environment": "ies/RealTimeWeek-v0",
    "hub, StormWeek": "ies/StormWeek-v0",
    "hub, PeakMonth": "ies/PeakMonth-v0",
}
TARGETS = {
    "v0, one environment": 0.9,
    "v1, one environment": 0.9,
    "hub, StormWeek": 0.9,
    "hub, PeakMonth": 0.9,
    "oracle, days": 0.9,
    "oracle, a week": 0.9,
    "oracle, days of a hub": 0.9,
    "mpc, PaperDay": 0.5,
    "mpc, RealTimeWeek": 0.5,
    "mpc, PeakMonth": 0.5,
    "mpc, StormWeek": 0.5,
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

    if measure.startswith("mpc"):
        return planning(gym.make(f"ies/{measure.split()[-1]}-v0", split="validation"))
    if measure == "oracle, days":
        year = load_case("synthetic")
        return lambda: [solve(year, day) for day in year.days()[::4]]
    if measure == "oracle, a week":
        market = load_case("campus-market")
        return lambda: solve(market, market.day(1, "actual", days=7))
    if measure == "oracle, days of a hub":
        hub = load_case("campus-plant")
        return lambda: [solve(hub, hub.day(day, "actual")) for day in hub.days()[::6]]
    env: Any = gym.make(ENVIRONMENTS[measure])
    steps = HUB_STEPS if measure.startswith("hub") else STEPS
    env.action_space.seed(0)
    actions, days = [env.action_space.sample() for _ in range(101)], env.unwrapped.days[:4]

    def stepping() -> None:
        firsts, ended = cycle(days), True
        for action in islice(cycle(actions), steps):
            if ended:
                env.reset(seed=0, options={"day": next(firsts)})
            ended = env.step(action)[2]

    return stepping


def planning(env: Any) -> Callable[[], object]:
    """The first decisions of `mpc` in the last validation episode, which is run again if it ends."""
    from ies_gym.agents import load_policy

    policy = load_policy("mpc", env)

    def deciding() -> None:
        ended = True
        for _ in range(PLANNED_STEPS):
            if ended:
                seen = env.reset(seed=0, options={"day": env.unwrapped.days[-1]})[0]
            seen, _, ended, *_ = env.step(policy.predict(seen)[0])

    return deciding


def processor_seconds(measure: str) -> float:
    task = work(measure)
    started = process_time()
    task()
    return process_time() - started


def main() -> int:
    from benchmarks.timing import Row, report

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", default="", help="take only the measures that begin with this")
    arguments = parser.parse_args()
    folders, rows = (Path(__file__).parents[1].resolve(), arguments.folder.resolve()), []
    fresh = multiprocessing.get_context("spawn")
    ours, theirs = (ProcessPoolExecutor(1, fresh, use, (folder,)) for folder in folders)
    with ours, theirs:
        for measure, target in (one for one in TARGETS.items() if one[0].startswith(arguments.only)):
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
