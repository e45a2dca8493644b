"""Trained agents inside python-microgrid's own simulator: `python benchmarks/pymgrid_simulator.py`.

That package needs NumPy below 2, so this script imports nothing of ours, and may run in an environment of its
own. It talks to `ies-gym control` through a pipe. An agent that `--folder` lacks is trained first.

Each microgrid runs its 120 test days twice: with our case as the model, and with a model that also knows the
simulator's limit on discharge. Each difference between the simulator's cost and that of our dispatch is put
down to one of two rules, by which today's simulator differs from that of 2021, which our cases follow:

wear: it charges for the kWh that enter and leave the cells, and not for those at the terminals.
limit: it limits the power inside too, so the terminals give at most 90% of it. What is missing is lost load.
"""

import argparse
import json
import shlex
import subprocess
import sys
import tempfile
from collections import Counter
from datetime import datetime, timedelta
from pathlib import Path

from pymgrid import Microgrid

FIRST_HOUR, LAST_HOUR = 244 * 24, 364 * 24
NEW_YEAR = datetime(2017, 1, 1)
WEAR, FUEL, LOST, SPILT, EFFICIENCY = 0.02, 0.6, 10.0, 1.0, 0.9
COLUMNS = ("simulator", "ours", "wear", "limit", "untraced")


def run(command: list[str], number: int, model: str, agent: Path) -> Counter[str]:
    """The costs of `COLUMNS` over the test days."""
    grid = Microgrid.from_scenario(number)
    grid.initial_step = FIRST_HOUR
    grid.reset()
    parts = {name: modules[0] for name, modules in grid.modules.iterdict()}
    battery, mains, rating = parts["battery"], parts.get("grid"), parts["pv"].time_series.max()
    until = (NEW_YEAR + timedelta(hours=LAST_HOUR)).isoformat()
    arguments = [*command, "control", "--case", model, "--policy", str(agent), "--until", until]
    costs: Counter[str] = Counter()
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as controller:
        for hour in range(FIRST_HOUR, LAST_HOUR):
            sun = parts["pv"].current_renewable
            now = {"electricity_kw": parts["load"].current_load, "pv_pu": sun / rating}
            if mains:
                price = mains.import_price[0] + mains.cost_per_unit_co2 * mains.co2_per_kwh[0]
                now["electricity_price"] = price
                if mains.weak_grid:
                    now["grid_limit_kw"] = mains.max_production
            asked = {"time": (NEW_YEAR + timedelta(hours=hour)).isoformat(), "now": now}
            line = json.dumps(asked | {"state": {"battery_energy": battery.current_charge}}, default=float)
            print(line, file=controller.stdin, flush=True)
            answer = json.loads(controller.stdout.readline())
            if "error" in answer:
                raise SystemExit(f"microgrid {number}, hour {hour}: {answer['error']}")
            flow = Counter(answer["dispatch"])
            charge, discharge = flow["battery_charge"], flow["battery_discharge"]
            control = {"battery": [discharge - charge]}
            if mains:
                control["grid"] = [flow["grid_buy"] - flow["grid_sell"]]
            if "genset" in parts:
                control["genset"] = [[flow["generator_on"], flow["generator"]]]
            cut = max(discharge - EFFICIENCY * battery.max_discharge, 0.0)
            costs["simulator"] -= grid.step(control, normalized=False)[1]

            spilt = flow["overgeneration"] + flow["dumped_electricity"]
            costs["ours"] += WEAR * (charge + discharge) + FUEL * flow["generator"] + SPILT * spilt
            costs["ours"] += LOST * flow["unserved_electricity"] + (price * flow["grid_buy"] if mains else 0)
            costs["wear"] += WEAR * (charge * (EFFICIENCY - 1) + discharge * (1 / EFFICIENCY - 1))
            # Of what the battery cannot give, any surplus and any curtailed sun make up a part.
            lost = max(cut - spilt - (sun - flow["pv"]), 0.0)
            costs["limit"] += LOST * lost - SPILT * min(cut, spilt) - WEAR * cut / EFFICIENCY
    costs["untraced"] = costs["simulator"] - costs["ours"] - costs["wear"] - costs["limit"]
    return costs


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("numbers", nargs="*", type=int, default=[0, 1, 4], help="of the microgrids")
    parser.add_argument("--folder", type=Path, default=Path("runs/published"), help="where the agents are")
    parser.add_argument("--command", type=shlex.split, default=["ies-gym"], help="how to run ies-gym")
    asked, worst = parser.parse_args(), 0.0
    print(f"{'USD':24}", *(f"{name:>14}" for name in COLUMNS))
    for number in asked.numbers:
        agent = asked.folder / f"Pymgrid{number}-trained.npz"
        if not agent.exists():
            subprocess.run(
                [*asked.command, "train", "--task", f"Pymgrid{number}", "--out", str(agent)], check=True
            )
        battery = Microgrid.from_scenario(number).modules["battery"][0]
        ratio = battery.max_discharge / battery.max_capacity
        with tempfile.TemporaryDirectory() as folder:
            (limited := Path(folder, "limited.toml")).write_text(
                f'base = "pymgrid-{number}"\nstores.battery.power_ratio = [{ratio}, {EFFICIENCY * ratio}]\n'
            )
            for name, model in (("our case", f"pymgrid-{number}"), ("with the limit", str(limited))):
                costs = run(asked.command, number, model, agent)
                print(f"{f'{number}, {name}':24}", *(f"{costs[key]:z14,.2f}" for key in COLUMNS), flush=True)
                worst = max(worst, abs(costs["untraced"]) / costs["simulator"])
    return int(worst > 1e-6)


if __name__ == "__main__":
    sys.exit(main())
