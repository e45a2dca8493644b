"""Fit the shipped settings of `hedged` again, on the training days of the built-in hubs with a demand charge.

python benchmarks/hedged.py [CASE ...]

The training days barely separate a wide range of peak floors, so a new fit replaces the shipped settings only
if it costs less on the validation days.
"""

import sys
from functools import partial

from ies_gym.agents import HedgedPolicy, benchmark, fit_hedge
from ies_gym.agents.baselines.hedged import LONGEST_DAYS, SHIPPED_FILE, SHIPPED_FORMAT, Shipped, shipped_hedge
from ies_gym.agents.planner.hedge import Hedge
from ies_gym.agents.provenance import site_digest
from ies_gym.data import Case, load_case
from ies_gym.data.files import write_text

DAYS = {"campus-plant": 168}


def show(hedge: Hedge, cost: float) -> None:
    print(f"{cost:12.2f}", hedge.model_dump(include={"floors", "peaks"}, exclude_defaults=True), flush=True)


def validation_cost(case: Case, hedge: Hedge) -> float:
    policies = {"hedged": HedgedPolicy(hedge=hedge)}
    results = benchmark(policies, case, days=LONGEST_DAYS, loads="actual", split="validation")
    cost = results["hedged"].mean_cost
    print("A day of validation:", end="")
    show(hedge, cost)
    return cost


def main(names: list[str]) -> None:
    for name in names or DAYS:
        case = load_case(name)
        hedges = filter(None, (shipped_hedge(case), fit_hedge(case, DAYS[name], show)))
        best = Shipped(site=site_digest(case), hedge=min(hedges, key=partial(validation_cost, case)))
        shipped = SHIPPED_FORMAT.validate_json(SHIPPED_FILE.read_bytes()) | {name: best}
        write_text(SHIPPED_FILE, SHIPPED_FORMAT.dump_json(shipped, indent=1).decode() + "\n")


if __name__ == "__main__":
    main(sys.argv[1:])
