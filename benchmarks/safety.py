"""Audit the safety filter under random, constant and bang-bang actions: `python -m benchmarks.safety`.

It ends with status 1 if `lookahead` lets any equation be broken by more than 1e-6 kW in an episode that
it covered: one whose every horizon could be served when it was published. It does so too if following the
oracle under `lookahead` costs over 0.5% more on a hub.
"""

import argparse
import sys
from collections.abc import Sequence
from functools import cache
from itertools import chain, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ies_gym.cli.common import print_table
from ies_gym.data import Case, Floats, load_case
from ies_gym.engine.protocol import ACTION_MODES
from ies_gym.env import DispatchEnvV1, HubEnv
from ies_gym.oracle import audit, solve
from ies_gym.oracle.solution import NEGLIGIBLE_KW
from ies_gym.vector import vector_env_for
from tests.random_cases import ACTION_STYLES, HORIZONS, action_sequence, feasible_case, random_v1_case
from tests.random_hubs import random_hub
from tests.tight_hubs import KINDS, replayed, tight_hub

Site = tuple[Case, dict[str, Any]]

DAYS_PER_GROUP = 36_000
RANDOM_PLANTS = 600
RANDOM_HUBS, DAYS_PER_HUB, MOST_EXTRA_COST = 400, 160, 0.005
LATER_HUBS, LATER_DAYS = 260, 22_000
ON_FORECAST = (
    "",
    "days covered",
    "worst violation, kW",
    "episodes not covered, %",
    "dead ends, %",
    "with hourly, %",
)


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
        covered &= [env.engine.covered(index) for index in range(episodes)]
        steps.append(env.step(action)[4]["dispatch"])
    flows = {name: np.column_stack([step[name] for step in steps]) for name in env.engine.dispatch_names}
    checks = [
        audit(env.case, day, {name: values[at] for name, values in flows.items()})
        for at, day in enumerate(map(env.engine.realized_day, range(episodes)))
    ]
    return Audited(*np.array([(check.worst, check.shortfall_kwh) for check in checks]).T, covered)


def on_forecast(name: str, sites: Sequence[Site], days: int) -> tuple[list[str], float]:
    """A table's row from about `days` days on these cases, and the worst violation of those covered."""
    lengths, runs = [], dict[str, list[Audited]](lookahead=[], hourly=[])
    for (seed, (case, settings)), actions in product(enumerate(sites), ACTION_MODES):
        length = settings.get("days", 1)
        episodes = -(-days // (len(sites) * len(ACTION_MODES) * length))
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


def v1_sites() -> list[Site]:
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


def under_errors(case: Case, episodes: int, **settings: Any) -> list[list[str]]:
    rows = []
    for safety, reserve in (("hourly", 0.0), ("lookahead", 0.0), ("lookahead", 0.1), ("lookahead", 0.25)):
        shortfall = audited(
            case, episodes, 0, loads="actual", safety=safety, reserve=reserve, **settings
        ).shortfall
        days = 100 * (shortfall > NEGLIGIBLE_KW).mean()
        rows.append([case.name, safety, f"{reserve:g}", f"{days:.1f}", f"{shortfall.mean():.2f}"])
    return rows


def print_errors(rows: list[list[str]]) -> None:
    print_table(
        "Actual loads", ("case", "safety", "reserve", "days short, %", "mean shortfall, kWh"), rows, labels=2
    )


def nine_devices(year: Case) -> bool:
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
    print_table("The forecast comes true", ON_FORECAST, rows)
    print_errors(under_errors(year, 5 * len(year)))
    return bool(max(worst) <= NEGLIGIBLE_KW)


@cache
def hub_sites() -> dict[str, list[Site]]:
    """Generated hubs of each kind, at three sizes, whose first horizon can be served."""
    sites: dict[str, list[Site]] = {kind.__name__: [] for kind in KINDS}
    for seed in range(RANDOM_HUBS):
        case, settings = tight_hub(seed, size=(1, 1e-3, 1e3)[seed // len(KINDS) % 3])
        env = HubEnv(case, **settings)
        env.reset()
        if env.covered:
            sites[KINDS[seed % len(KINDS)].__name__].append((case, settings))
    return sites


def hubs() -> bool:
    groups = hub_sites()
    rows, worst = zip(
        *(
            on_forecast(f"{len(sites)} {kind}", sites, DAYS_PER_HUB * len(sites))
            for kind, sites in groups.items()
        ),
        strict=True,
    )
    print_table(f"The forecast comes true on those of {RANDOM_HUBS} hubs that can begin", ON_FORECAST, rows)
    print_errors(under_errors(load_case("campus-plant"), 365, actions="coupled"))
    return bool(max(worst) <= NEGLIGIBLE_KW)


def later_keys() -> bool:
    """Hubs that draw the keys of case version 4: curves, trips, initial levels and the rest."""
    sites = []
    for seed in range(LATER_HUBS):
        settings = {"days": 1 + seed % 2, "step_minutes": 60 if seed % 5 else 30}
        size = (1, 1e-3, 1e3)[seed // 2 % 3]
        case = random_hub(seed, **settings, tight=seed % 3 == 0, size=size, later_keys=True)
        env = HubEnv(case, **settings)
        env.reset()
        if env.covered:
            sites.append((case, settings))
    row, worst = on_forecast(f"{len(sites)} hubs", sites, LATER_DAYS)
    print_table(f"The forecast comes true on those of {LATER_HUBS} hubs that can begin", ON_FORECAST, [row])
    return worst <= NEGLIGIBLE_KW


def oracle_followed() -> bool:
    """Replay a good schedule of each hub that can be served. Proving each one would take hours."""
    ways: list[dict[str, Any]] = [
        {"safety": safety, "actions": actions, "dtype": dtype}
        for safety, dtype in (("penalty", np.float64), ("lookahead", np.float64), ("lookahead", np.float32))
        for actions in ACTION_MODES
    ]
    extra = []
    for case, settings in chain.from_iterable(hub_sites().values()):
        if (best := solve(case, 1, prove=False, **settings)).feasible:
            costs = np.array([replayed(case, best.schedule, **way, **settings) for way in ways])
            extra.append((costs - best.total) / abs(best.total))
    rows = [
        [
            way["safety"],
            way["actions"],
            np.dtype(way["dtype"]).name,
            f"{own.max():.1e}",
            f"{(own > MOST_EXTRA_COST).sum()}",
        ]
        for way, own in zip(ways, np.transpose(extra), strict=True)
    ]
    header = ("safety", "actions", "action's type", "most extra cost, as a share", "hubs above 0.5%")
    print_table(f"Following the oracle on {len(extra)} hubs", header, rows, labels=3)
    return bool(np.max(extra, axis=0)[[way["dtype"] is np.float64 for way in ways]].max() <= MOST_EXTRA_COST)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--year", default="campus", help="the long nine-device case (default: campus)")
    parser.add_argument("--only", choices=("nine", "hubs", "later", "oracle"), help="run one part")
    flags = parser.parse_args()
    parts = {
        "nine": lambda: nine_devices(load_case(flags.year)),
        "hubs": hubs,
        "later": later_keys,
        "oracle": oracle_followed,
    }
    held = [part() for name, part in parts.items() if flags.only in (None, name)]
    return int(not all(held))


if __name__ == "__main__":
    sys.exit(main())
