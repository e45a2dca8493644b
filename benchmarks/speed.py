"""Every speed figure of docs/performance.md, as ratios measured in one run: `python -m benchmarks.speed`.

Run it on an idle machine; v1's figures need the campus's data. It ends with status 1 if a target is missed.
"""

import argparse
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle, islice
from typing import Any

import gymnasium as gym
import numpy as np
import psutil

from benchmarks.little_heat import little_heat_year
from benchmarks.timing import Row, in_turns, report, seconds
from ies_gym import ENV_ID, ENV_ID_V1, HUB_ID
from ies_gym.agents import benchmark
from ies_gym.data import load_case
from ies_gym.oracle import build_model, solve, solve_model

MANY = 1024
WEEKS = "ies/RealTimeWeek-v0"
FIRST_STEP = (
    f"import gymnasium, ies_gym; env = gymnasium.make({ENV_ID!r}); "
    "env.reset(); env.step(env.action_space.sample())"
)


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


def against(measure: str, ours: Any, theirs: Any, steps: int, name: str, target: float) -> Row:
    count = getattr(ours, "num_envs", 1)
    rate, reference = (count * steps / t for t in in_turns(stepping(ours, steps), stepping(theirs, steps)))
    ratio = rate / reference
    return Row(
        f"{measure}, steps/s", f"{rate:,.0f}", f"{ratio:.2f} x {name}", f">= {target:g} x", ratio >= target
    )


def step_rates() -> Iterator[Row]:
    for name, env_id, alone, many in (("v0", ENV_ID, 2, 0.5), ("v1", WEEKS, 1, 0.15)):
        env = gym.make(env_id)
        for day in env.unwrapped.days:  # type: ignore[attr-defined]  # preparing days has rows of its own
            env.reset(options={"day": day})
            while not env.step(env.action_space.sample())[2]:
                pass
        yield against(f"{name}, one environment", env, gym.make("Pendulum-v1"), 24_000, "Pendulum-v1", alone)
        envs = (gym.make_vec(own, MANY) for own in (env_id, "CartPole-v1"))
        yield against(f"{name}, {MANY} environments", *envs, 1000, "CartPole-v1", many)


def threads() -> Iterator[Row]:
    for count, target in ((MANY, 0.95), (2 * MANY, 0.95), (8 * MANY, 1.5)):
        envs = (gym.make_vec(ENV_ID, count, threads=own) for own in (None, 1))
        yield against(f"default threads, {count} environments", *envs, 400, "threads=1", target)


def memory(name: str, env: Any, millions: int) -> Row:
    run = stepping(env, 1000 * 1024 // env.num_envs)
    run()
    run()
    before = psutil.Process().memory_info().rss
    for _ in range(millions):
        run()
    growth = (psutil.Process().memory_info().rss - before) / 1e6
    return Row(
        f"{name}, memory growth over {millions} million steps, MB", f"{growth:.1f}", "", "<= 5", growth <= 5
    )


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


def preparation() -> Iterator[Row]:
    """Resets on new days. A second day is published with the first, so v1 prepares its longest horizon."""
    year, early = little_heat_year(), {"published_hour": 0}
    for name, env in {
        "v0, synthetic": gym.make(ENV_ID, case="synthetic"),
        "v0, little heat": gym.make(ENV_ID, case=year),
        "v1, little heat": gym.make(ENV_ID_V1, case=year),
        "v1, campus-market": gym.make(ENV_ID_V1, case=load_case("campus-market", **early), days=2),
        "v1, campus-market, 15 minutes": gym.make(
            ENV_ID_V1, case=load_case("campus-market", **early), days=2, step_minutes=15
        ),
    }.items():
        env.reset(options={"day": 1})
        times = 1000 * np.array([seconds(partial(env.reset, options={"day": day})) for day in range(2, 365)])
        median, slowest = np.median(times), times.max()
        figure = f"{median:.1f}, slowest {slowest:.0f}"
        yield Row(f"preparing a day, {name}, ms", figure, "", "<= 50, 1000", median <= 50 and slowest <= 1000)


def first_step() -> Row:
    (taken,) = in_turns(lambda: subprocess.run([sys.executable, "-c", FIRST_STEP], check=True))
    return Row("a new process to its first step, s", f"{taken:.2f}", "", "<= 3", taken <= 3)


def decisions() -> Row:
    agent, mpc = (one.decision_ms for one in benchmark(["pretrained", "mpc"], loads="sampled").policies)
    return Row(
        "a pretrained decision, ms", f"{agent:.3f}", f"{mpc / agent:.0f} x MPC", ">= 20 x", mpc >= 20 * agent
    )


def nine_devices() -> list[Row]:
    growth = memory("v0", gym.make_vec(ENV_ID, MANY, case="synthetic", loads="sampled"), 30)
    return [*step_rates(), *threads(), growth, oracle(), *preparation(), first_step(), decisions()]


def hub() -> Iterator[Row]:
    """Days of `district`. Under `lookahead` they are its validation days, which are prepared first."""
    hourly, pendulum = gym.make(HUB_ID, safety="hourly"), gym.make("Pendulum-v1")
    yield against("hub, one environment, hourly", hourly, pendulum, 12_000, "Pendulum-v1", 0.5)
    for name, settings in (("days", {}), ("weeks with actual loads", {"days": 7, "loads": "actual"})):
        env: Any = gym.make(HUB_ID, split="validation", **settings)
        times = []
        for day in env.unwrapped.days:
            times.append(1000 * seconds(partial(env.reset, options={"day": day})))
            while not env.step(env.action_space.sample())[2]:
                pass
        yield against(f"hub, one environment, lookahead, {name}", env, pendulum, 6000, "Pendulum-v1", 0.1)
        if not settings:
            median, slowest = np.median(times[1:]), max(times[1:])  # the first loads the compiled code
            figure = f"{median:.1f}, slowest {slowest:.0f}"
            yield Row(
                "hub, preparing a day, ms", figure, "", "<= 100, 2000", median <= 100 and slowest <= 2000
            )
    many = gym.make_vec(HUB_ID, MANY, safety="hourly", threads=1)
    together, alone = in_turns(stepping(many, 50), stepping(hourly, 12_000))
    rate, ratio = 50 * MANY / together, 50 * MANY / together / (12_000 / alone)
    yield Row(
        f"hub, {MANY} environments, hourly, steps/s",
        f"{rate:,.0f}",
        f"{ratio:.2f} x one",
        ">= 3 x",
        ratio >= 3,
    )
    yield memory("hub, hourly", many, 10)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("nine", "hub"), help="measure one engine")
    only, engines = parser.parse_args().only, {"nine": nine_devices, "hub": hub}
    return report("Speed", [row for name, rows in engines.items() if only in (None, name) for row in rows()])


if __name__ == "__main__":
    sys.exit(main())
