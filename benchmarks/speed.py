"""Every speed figure of docs/performance.md, as ratios measured in one run: `python -m benchmarks.speed`.

Run it on an idle machine. It ends with status 1 if a target is missed.
"""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from itertools import cycle, islice
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import psutil

from ies_gym import ENV_ID
from ies_gym.agents import benchmark
from ies_gym.cli.common import print_table
from ies_gym.data import load_case
from ies_gym.oracle import build_model, solve, solve_model

ROUNDS = 7
MANY = 1024
FIRST_STEP = (
    f"import gymnasium, ies_gym; env = gymnasium.make({ENV_ID!r}); "
    "env.reset(); env.step(env.action_space.sample())"
)


class Row(NamedTuple):
    measure: str
    ours: str
    reference: str
    target: str
    holds: bool


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def in_turns(*works: Callable[[], object]) -> list[float]:
    """Each one's median time. Taking turns spreads any disturbance over all of them."""
    rounds = [[seconds(work) for work in works] for _ in range(ROUNDS + 1)]
    return [statistics.median(times) for times in zip(*rounds[1:], strict=True)]


def stepping(env: Any, steps: int) -> Callable[[], None]:
    """Random actions, drawn beforehand, with every reset inside the timing."""
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(101)]
    env.reset(seed=0)

    def single() -> None:
        for action in islice(cycle(actions), steps):
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    def vector() -> None:
        for action in islice(cycle(actions), steps):
            env.step(action)

    return vector if isinstance(env, gym.vector.VectorEnv) else single


def step_rates() -> Iterator[Row]:
    steps = 24_000
    ours, theirs = (
        steps / t for t in in_turns(*(stepping(gym.make(id_), steps) for id_ in (ENV_ID, "Pendulum-v1")))
    )
    yield Row(
        "one environment, steps/s",
        f"{ours:,.0f}",
        f"{ours / theirs:.2f} x Pendulum-v1",
        ">= 1 x",
        ours >= theirs,
    )
    steps = 1000
    works = [stepping(gym.make_vec(id_, MANY), steps) for id_ in (ENV_ID, "CartPole-v1")]
    ours, theirs = (MANY * steps / t for t in in_turns(*works))
    ratio = ours / theirs
    yield Row(
        f"{MANY} environments, steps/s",
        f"{ours:,.0f}",
        f"{ratio:.2f} x CartPole-v1",
        ">= 0.2 x",
        ratio >= 0.2,
    )


def memory() -> Row:
    run = stepping(gym.make_vec(ENV_ID, MANY, case="synthetic", loads="sampled"), 2000)
    run()
    before = psutil.Process().memory_info().rss
    for _ in range(15):
        run()
    growth = (psutil.Process().memory_info().rss - before) / 1e6
    return Row("memory growth over 30 million steps, MB", f"{growth:.1f}", "", "<= 5", growth <= 5)


def oracle() -> Row:
    case = load_case("synthetic")
    days = case.days()[::30]
    fast, plain = in_turns(
        lambda: [solve(case, day) for day in days],
        lambda: [solve_model(build_model(case, case.day(day))) for day in days],
    )
    ratio = plain / fast
    return Row(
        "oracle, ms a day",
        f"{1000 * fast / len(days):.2f}",
        f"{ratio:.0f} x the Pyomo MILP",
        ">= 30 x",
        ratio >= 30,
    )


def preparation() -> Row:
    env = gym.make(ENV_ID, case="synthetic")
    env.reset(options={"day": 1})
    times = 1000 * np.array(
        [seconds(lambda day=day: env.reset(options={"day": day})) for day in range(2, 365)]
    )
    figure = f"{np.median(times):.1f}, slowest {times.max():.1f}"
    return Row("preparing a new day, ms", figure, "", "<= 20", times.max() <= 20)


def first_step() -> Row:
    (taken,) = in_turns(lambda: subprocess.run([sys.executable, "-c", FIRST_STEP], check=True))
    return Row("a new process to its first step, s", f"{taken:.2f}", "", "<= 3", taken <= 3)


def decisions() -> Row:
    agent, mpc = (one.decision_ms for one in benchmark(["pretrained", "mpc"], loads="sampled").policies)
    return Row(
        "a pretrained decision, ms", f"{agent:.3f}", f"{mpc / agent:.0f} x MPC", ">= 20 x", mpc >= 20 * agent
    )


def main() -> int:
    rows = [*step_rates(), memory(), oracle(), preparation(), first_step(), decisions()]
    cells = [(*row[:-1], "yes" if row.holds else "NO") for row in rows]
    print_table("Speed", ("measure", "ours", "speed against", "target", "holds"), cells)
    return int(not all(row.holds for row in rows))


if __name__ == "__main__":
    sys.exit(main())
