"""What part-load curves cost in time: `python -m benchmarks.curves`.

It compares `district` (generated data) with the same plant after its engine and its chiller got an assumed
curve, in the environment's steps and in the proof of a week's optimum. It ends with status 1 if a target is
missed.
"""

import os
import sys
from dataclasses import replace
from functools import partial
from statistics import median
from time import process_time

from benchmarks.timing import Row, report
from ies_gym.data import Case, load_case
from ies_gym.env import HubEnv
from ies_gym.oracle import solve

ROUNDS, WEEKS, GAP = 5, 6, 5e-4


def with_curves(case: Case) -> Case:
    """The engine burns more at part load, and the chiller is best at about half of its capacity."""
    changes = {}
    for name, shares, factors in (
        ("chp", (0.65, 0.8, 1), (1.2, 1.07, 1.02, 1)),
        ("chiller", (0.25, 0.55, 1), (1.3, 1.3, 0.88, 1)),
    ):
        unit = case.plant.converters[name]
        inputs = {carrier: [ratio * factor for factor in factors] for carrier, ratio in unit.inputs.items()}
        changes[name] = {"curve": (unit.min_load, *shares), "inputs": inputs}
    return replace(case, plant=case.plant.updated({"converters": changes}))


def stepping_seconds(env: HubEnv) -> float:
    env.action_space.seed(0)
    actions, started = [env.action_space.sample() for _ in range(env.steps)], process_time()
    for day in env.days[: 7 * WEEKS : 7] * 4:
        env.reset(seed=0, options={"day": day})
        for action in actions:
            env.step(action)
    return process_time() - started


def proof_seconds(case: Case, day: int) -> float:
    started = process_time()
    best = solve(case, day, loads="actual", days=7, gap=GAP)
    if best.unproven > GAP * abs(best.total):
        sys.exit(f"day {day} was not proven to {GAP:.2%}")
    return process_time() - started


def main() -> int:
    os.environ["IES_GYM_CACHE"] = "off"
    cases = (plain := load_case("district")), with_curves(plain)
    envs = list(map(partial(HubEnv, loads="actual", days=7, split="validation"), cases))
    _, *rounds = ([stepping_seconds(env) for env in envs] for _ in range(ROUNDS + 1))
    speed = median(before / after for before, after in rounds)
    days = plain.first_days(7, "validation")
    before, after = (
        sum(proof_seconds(case, day) for day in days[:: len(days) // WEEKS][:WEEKS]) for case in cases
    )
    rows = [
        Row(
            "speed of a step",
            f"{median(one for _, one in rounds):.2f} s",
            f"{speed:.2f} x",
            ">= 0.3 x",
            speed >= 0.3,
        ),
        Row(
            "time of a week's proof",
            f"{after / WEEKS:.1f} s",
            f"{after / before:.1f} x",
            "<= 5 x",
            after <= 5 * before,
        ),
    ]
    return report("With two curves, against none", rows)


if __name__ == "__main__":
    sys.exit(main())
