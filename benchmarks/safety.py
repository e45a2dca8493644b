"""Audit the safety layer under random, constant and bang-bang actions: `python -m benchmarks.safety`.

It ends with status 1 if `lookahead` lets any equation be broken by more than 1e-6 kW.
"""

import argparse
import sys
from collections.abc import Sequence

import numpy as np

from ies_gym.cli.common import print_table
from ies_gym.data import Case, Floats, load_case
from ies_gym.kernel.records import ACTIONS
from ies_gym.oracle import DISPATCH, audit
from ies_gym.oracle.schedule import NEGLIGIBLE_KW
from ies_gym.vector import DispatchVectorEnv
from tests.random_cases import ACTION_STYLES, action_sequence, feasible_case

EPISODES_PER_GROUP = 36_000
RANDOM_PLANTS = 600


def audited(case: Case, episodes: int, seed: int, **settings: str | float) -> Floats:
    """Each episode's worst violation and its shortfall. The same seed gives the same days and actions."""
    env, rng = DispatchVectorEnv(episodes, case, **settings), np.random.default_rng(seed)
    days = np.resize(case.days(), episodes)
    env.reset(seed=seed, options={"day": days})
    styles = rng.choice(ACTION_STYLES, episodes)
    actions = np.stack(
        [action_sequence(rng, style, env.single_action_space.shape) for style in styles], axis=1
    )
    hours = [env.step(action)[4]["dispatch"] for action in actions]
    flows = {name: np.column_stack([hour[name] for hour in hours]) for name in DISPATCH}
    realized = map(env.simulator.realized_day, range(episodes))
    checks = (
        audit(case, day, {name: flows[name][at] for name in DISPATCH}) for at, day in enumerate(realized)
    )
    return np.array([(check.worst, check.shortfall_kwh) for check in checks])


def on_forecast(name: str, cases: Sequence[Case]) -> tuple[list[str], float]:
    each = EPISODES_PER_GROUP // (len(cases) * len(ACTIONS))
    lookahead, hourly = (
        np.vstack(
            [
                audited(case, each, seed, actions=actions, safety=safety)
                for seed, case in enumerate(cases)
                for actions in ACTIONS
            ]
        )
        for safety in ("lookahead", "hourly")
    )
    dead_ends = [f"{100 * (runs[:, 0] > NEGLIGIBLE_KW).mean():.1f}" for runs in (lookahead, hourly)]
    return [name, str(len(lookahead)), f"{lookahead[:, 0].max():.1e}", *dead_ends], lookahead[:, 0].max()


def under_errors(case: Case) -> list[list[str]]:
    rows = []
    for safety, reserve in (("hourly", 0.0), ("lookahead", 0.0), ("lookahead", 0.1), ("lookahead", 0.25)):
        shortfall = audited(case, 5 * len(case), 0, loads="actual", safety=safety, reserve=reserve)[:, 1]
        days = 100 * (shortfall > NEGLIGIBLE_KW).mean()
        rows.append([case.name, safety, f"{reserve:g}", f"{days:.1f}", f"{shortfall.mean():.2f}"])
    return rows


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--year", default="campus", help="the long case to audit (default: campus)")
    year = load_case(parser.parse_args().year)
    groups = {
        "paper": [load_case("paper")],
        year.name: [year],
        f"{RANDOM_PLANTS} generated plants": [feasible_case(seed) for seed in range(RANDOM_PLANTS)],
    }
    rows, worst = zip(*(on_forecast(name, cases) for name, cases in groups.items()), strict=True)
    header = ("days", "episodes", "worst violation, kW", "dead ends, %", "with hourly, %")
    print_table("The forecast comes true", header, rows)
    header = ("case", "safety", "reserve", "days short, %", "mean shortfall, kWh")
    print_table("Actual loads", header, under_errors(year), labels=2)
    return int(max(worst) > NEGLIGIBLE_KW)


if __name__ == "__main__":
    sys.exit(main())
