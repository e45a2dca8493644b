"""Fit the shipped settings of `hedged` again, on the training days of the built-in hubs with a demand charge.

python benchmarks/hedged.py [CASE ...]
"""

import sys

from ies_gym.agents import fit_hedge
from ies_gym.agents.baselines.hedged import SHIPPED_FILE, SHIPPED_FORMAT, Shipped
from ies_gym.agents.planner.hedge import Hedge
from ies_gym.agents.provenance import site_digest
from ies_gym.data import load_case
from ies_gym.data.files import write_text

DAYS = {"campus-plant": 168}


def show(hedge: Hedge, cost: float) -> None:
    print(f"{cost:12.2f}", hedge.model_dump(include={"floors", "peaks"}, exclude_defaults=True), flush=True)


def main(names: list[str]) -> None:
    for name in names or DAYS:
        case = load_case(name)
        fitted = Shipped(site=site_digest(case), hedge=fit_hedge(case, DAYS[name], show))
        shipped = SHIPPED_FORMAT.validate_json(SHIPPED_FILE.read_bytes()) | {name: fitted}
        write_text(SHIPPED_FILE, SHIPPED_FORMAT.dump_json(shipped, indent=1).decode() + "\n")


if __name__ == "__main__":
    main(sys.argv[1:])
