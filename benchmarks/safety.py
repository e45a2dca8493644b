"""Audit the safety layer under random, constant and bang-bang actions: `python -m benchmarks.safety`.

It ends with status 1 if `lookahead` lets any equation be broken by more than 1e-6 kW in an episode that
it covered: one whose every horizon could be served when it was published.
"""

import argparse
import sys
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ies_gym.cli.common import print_table
from ies_gym.data import Case, Floats, load_case
from ies_gym.engines.nine.kernel.records import ACTIONS
from ies_gym.env import DispatchEnvV1
from ies_gym.oracle import audit
from ies_gym.oracle.schedule import NEGLIGIBLE_KW
from ies_gym.vector import vector_env_for
from tests.random_cases import ACTION_STYLES, HORIZONS, action_sequence, feasible_case, random_v1_case

DAYS_PER_GROUP = 36_000
RANDOM_PLANTS = 600


class Audited(NamedTuple):
    """For each episode: its worst violation, its shortfall, and whether every horizon could be served."""

    worst: Floats
    shortfall: Floats
    covered: NDArray[np.bool_]


def audited(case: Case, episodes: int, seed: int, **settings: Any) -> Audited:
    """Play and audit episodes. The same seed gives the same days and actions."""
    env, rng = vector_env_for(episodes, case, **settings), np.random.default_rng(seed)
    env.reset(seed=seed, options={"day": np.resize(case.first_days(env.episode_days), episodes)})
    shape, styles = env.single_action_space.shape, rng.choice(ACTION_STYLES, episodes)
    covered, steps = np.ones(episodes, bool), []
    for action in np.stack([action_sequence(rng, style, shape, env.steps) for style in styles], axis=1):
        covered &= env.simulator.episodes["covered"]
        steps.append(env.step(action)[4]["dispatch"])
    flows = {name: np.column_stack([step[name] for step in steps]) for name in env.simulator.dispatch_names}
    checks = [
        audit(env.case, day, {name: values[at] for name, values in flows.items()})
        for at, day in enumerate(map(env.simulator.realized_day, range(episodes)))
    ]
    return Audited(*np.array([(check.worst, check.shortfall_kwh) for check in checks]).T, covered)


def on_forecast(
    name: str, sites: Sequence[tuple[Case, dict[str, Any]]], days: int
) -> tuple[list[str], float]:
    """A table's row from about `days` days on these cases, and the worst violation of those covered."""
    lengths, runs = [], dict[str, list[Audited]](lookahead=[], hourly=[])
    for (seed, (case, settings)), actions in product(enumerate(sites), ACTIONS):
        length = settings.get("days", 1)
        episodes = -(-days // (len(sites) * len(ACTIONS) * length))
        lengths += [length] * episodes
        for safety, found in runs.items():
            found.append(audited(case, episodes, seed, actions=actions, safety=safety, **settings))
    (worst, _, covered), (hourly, _, _) = (
        map(np.concatenate, zip(*found, strict=True)) for found in runs.values()
    )
    shares = [
        100 * flags.mean()
        for flags in (~covered, worst[covered] > NEGLIGIBLE_KW, hourly[covered] > NEGLIGIBLE_KW)
    ]
    row = [name, f"{np.sum(lengths, where=covered):,}", f"{worst[covered].max():.1e}"]
    return [*row, *(f"{share:.1f}" for share in shares)], worst[covered].max()


def v1_sites() -> list[tuple[Case, dict[str, Any]]]:
    """Generated plants, each with its new keys on or off, whose first horizon can be served."""
    sites = []
    for seed in range(RANDOM_PLANTS):
        days, minutes = HORIZONS[seed % len(HORIZONS)]
        case, settings = random_v1_case(seed, days, minutes), {"days": days, "step_minutes": minutes}
        env = DispatchEnvV1(case, **settings)
        env.reset()
        if env.covered:
            sites.append((case, {"env_id": "v1", **settings}))
    return sites


def under_errors(case: Case) -> list[list[str]]:
    rows = []
    for safety, reserve in (("hourly", 0.0), ("lookahead", 0.0), ("lookahead", 0.1), ("lookahead", 0.25)):
        shortfall = audited(case, 5 * len(case), 0, loads="actual", safety=safety, reserve=reserve).shortfall
        days = 100 * (shortfall > NEGLIGIBLE_KW).mean()
        rows.append([case.name, safety, f"{reserve:g}", f"{days:.1f}", f"{shortfall.mean():.2f}"])
    return rows


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--year", default="campus", help="the long case to audit (default: campus)")
    year = load_case(parser.parse_args().year)
    generated = v1_sites()
    groups = {
        "v0, paper": ([(load_case("paper"), {})], DAYS_PER_GROUP),
        f"v0, {year.name}": ([(year, {})], DAYS_PER_GROUP),
        f"v0, {RANDOM_PLANTS} generated plants": (
            [(feasible_case(seed), {}) for seed in range(RANDOM_PLANTS)],
            DAYS_PER_GROUP,
        ),
        f"v1, {len(generated)} generated plants": (generated, 2 * DAYS_PER_GROUP),
        "v1, weeks of campus-market": ([(load_case("campus-market"), {"days": 7})], DAYS_PER_GROUP),
    }
    rows, worst = zip(*(on_forecast(name, *group) for name, group in groups.items()), strict=True)
    header = (
        "",
        "days covered",
        "worst violation, kW",
        "episodes not covered, %",
        "dead ends, %",
        "with hourly, %",
    )
    print_table("The forecast comes true", header, rows)
    header = ("case", "safety", "reserve", "days short, %", "mean shortfall, kWh")
    print_table("Actual loads", header, under_errors(year), labels=2)
    return int(max(worst) > NEGLIGIBLE_KW)


if __name__ == "__main__":
    sys.exit(main())
