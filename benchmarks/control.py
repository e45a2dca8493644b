"""The controller's figures: `python -m benchmarks.control [episodes] [solar-home] [year] [model]`.

episodes: whether each policy decides as in the benchmark, and how long a step then takes.
solar-home: `mpc` on a simulator of the solar home that shares no code with ours, from noisy readings.
year: the memory and the time of a step over a year without an end.
model: every baseline on `district`, under a model whose efficiencies are too good and that knows no trip.
"""

import argparse
import gc
import sys
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np
import psutil

from ies_gym.agents import benchmark, load_policy
from ies_gym.cli.common import print_table
from ies_gym.control import Controller
from ies_gym.data import Case, load_case
from ies_gym.data.hub.parts import both_ways
from ies_gym.rollout import make_env, run_episode

from .timing import Row, report

BASELINES = ("random", "rule", "greedy", "day-ahead", "mpc", "mpc-refined", "hedged", "hedged-refined")
MONDAY = date(2018, 1, 1)
HOUR = timedelta(hours=1)


def district() -> Case:
    """`district` on assumed dates, which a controller needs in order to find its days in the table."""
    case = load_case("district")
    dates = [(MONDAY + timedelta(day)).isoformat() for day in range(len(case))]
    return replace(case, profiles=case.profiles.with_dates(dates))


def before(case: Case, day: int) -> Case:
    """A case whose table ends before a day, with the training days that it has left."""
    profiles = case.profiles.select(range(1, day))
    return replace(case, profiles=profiles, splits={"train": [1, min(max(case.training_days), day - 1)]})


def steps(case: Case, day: int, days: int, minutes: int) -> Iterator[tuple[datetime, dict[str, float]]]:
    """The time and the actual values of each step of some days."""
    first, actual = (
        datetime.fromisoformat(case.profiles.date_of(day)),
        case.day(day, "actual", days=days, step_minutes=minutes),
    )
    for at in range(actual.steps):
        yield (
            first + at * timedelta(minutes=minutes),
            {name: float(one[at]) for name, one in actual.held().items()},
        )


def episodes() -> int:
    """What is fitted or compiled once is not timed: the benchmark's first run, and a controller's first day.

    The controller's table ends before the episode wherever it can make the forecasts itself.
    """
    rows, failed = [], False
    for case, day, minutes, names in (
        (district(), 1093, 60, (*BASELINES, "pretrained")),
        (load_case("solar-home"), 122, 30, ("rule", "greedy", "mpc")),
    ):
        days = 4
        told = list(steps(case, day, days, minutes))
        for name in names:
            policy = load_policy(name, case)
            env = make_env(case, policy, loads="actual", days=days, step_minutes=minutes)
            run_episode(env, policy, 0, {"day": day})
            env = make_env(case, policy, loads="actual", days=days, step_minutes=minutes)
            started = time.perf_counter()
            episode = run_episode(env, policy, 0, {"day": day})
            whole, thinking = (time.perf_counter() - started) / len(told), episode.decision_seconds
            known = before(case, day) if case.forecast else case
            controller = Controller(known, name, minutes, until=told[0][0] + timedelta(days))
            decisions, seconds = [controller.step(told[0][0], None, told[0][1]).dispatch], []
            for start, now in told[1:]:
                started = time.perf_counter()
                decisions.append(controller.step(start, decisions[-1], now).dispatch)
                seconds.append(time.perf_counter() - started)
            apart = max(
                abs(flows - [one[key] for one in decisions]).max() for key, flows in episode.schedule.items()
            )
            own = float(np.mean(seconds[len(told) // days - 1 :]))
            times = (f"{1000 * one:.2f}" for one in (thinking, whole, own))
            rows.append(
                (case.name, name, f"{apart:.1g}", *times, f"{own / thinking:.2f}", f"{own / whole:.2f}")
            )
            failed |= apart > 1e-6
    header = (
        "case",
        "policy",
        "apart\nkW",
        "policy\nms",
        "with its\nenv, ms",
        "controller\nms",
        "over\npolicy",
        "over\nboth",
    )
    print_table("Four validation days in the benchmark and through a controller", header, rows, 2)
    return int(failed)


class Home(NamedTuple):
    """One run of the solar home.

    Attributes:
        energy_noise: the standard deviation of a reading of the battery, as a share of its capacity.
        power_noise: that of a reading of the load or the sun, as a share of its value.
        holds: what the inverter holds to its setpoint as far as it can: the "battery", or the "grid".
        closes: whether the controller is told when the month ends.
    """

    energy_noise: float = 0.01
    power_noise: float = 0.0
    holds: str = "battery"
    closes: bool = True
    seed: int = 0


def home_cost(run: Home, first: int) -> float:
    """EUR a day over 30 days. What the battery lacks of its 4 kWh at the end is bought at the day's price."""
    case, rng = load_case("solar-home"), np.random.default_rng(run.seed)
    told = list(steps(case, first, 30, 30))
    until = told[0][0] + timedelta(30) if run.closes else None
    controller, kwh, cost = Controller(before(case, first), "mpc", 30, until=until), 4.0, 0.0
    for start, now in told:
        errors = np.array([run.power_noise, run.power_noise, run.energy_noise]) * rng.standard_normal(3)
        load, sun, price = now["electricity_kw"], now["pv_pu"], now["electricity_price"]
        read = now | {"electricity_kw": load * (1 + errors[0]), "pv_pu": sun * (1 + errors[1])}
        dispatch = controller.step(start, {"battery_energy": kwh + 8 * errors[2]}, read).dispatch
        charge = dispatch["battery_charge"] - dispatch["battery_discharge"]
        if run.holds == "grid":
            charge = dispatch["grid_buy"] + 4 * sun - load
        charge = min(max(min(charge, 3 + 4 * sun - load), -2 * kwh, -load), 2 * (8 - kwh))
        bought = max(load + charge - 4 * sun, 0.0)
        if bought > 3 + 1e-9:
            raise RuntimeError(f"load is lost at {start}")
        kwh, cost = kwh + charge / 2, cost + price * bought / 2
    return (cost + 0.2 * max(4 - kwh, 0)) / 30


def solar_home(split: str) -> int:
    first, rows = load_case("solar-home").days(split)[0], []
    noisy = [Home(seed=seed) for seed in range(3)]
    all_noisy = [Home(power_noise=0.01, holds=holds) for holds in ("grid", "battery")]
    for run in (Home(0.0), *noisy, Home(closes=False), *all_noisy):
        cost = home_cost(run, first)
        what = (
            f"noise of {run.energy_noise:.0%} on energy and {run.power_noise:.0%} on power, seed {run.seed}"
        )
        what += f", holds the {run.holds}" + ", no end" * (not run.closes)
        rows.append(Row(what, f"{cost:.4f}", "", "0.545 on test days", cost <= 0.545 or split != "test"))
    return report(f"mpc on the solar home's {split} month, EUR a day", rows)


def year(policy: str) -> int:
    """A year of hours on a microgrid that has a generator and outages, after a table of four weeks.

    The battery's readings have noise. The year is the case's own, four weeks late.
    """
    case, rng, process = load_case("pymgrid-1"), np.random.default_rng(0), psutil.Process()
    controller, size = Controller(before(case, 29), policy), case.plant.stores["battery"].capacity
    state, rows, failures, last = None, [], 0, time.process_time()
    for at, (start, now) in enumerate(steps(case, 1, 364, 60), 1):
        dispatch, notes = controller.step(start + timedelta(28), state, now)
        state = {"battery_energy": dispatch["battery_energy"] + size * rng.uniform(-0.01, 0.01)}
        failures += any("failed" in note for note in notes)
        if at % (28 * 24) == 0:
            milliseconds = 1000 * (time.process_time() - last) / (28 * 24)
            gc.collect()
            megabytes = process.memory_info().rss / 1e6
            rows.append(
                (str(at // 24), f"{megabytes:.1f}", str(sys.getallocatedblocks()), f"{milliseconds:.2f}")
            )
            last = time.process_time()
    print_table(
        f"{policy} for a year, with {failures} failures",
        ("day", "resident MB", "Python blocks", "ms a step"),
        rows,
    )
    return int(failures > 0)


def wrong_district() -> tuple[Case, Case]:
    """The true case, and its model, which is `district` itself.

    In truth each converter's outputs need 10% more of its inputs, each store is that much less efficient each
    way, and the engine trips from 17:00 to 21:00 on every seventh day.
    """
    model = load_case("district")
    converters = {
        name: {"inputs": {carrier: 1.1 * ratio for carrier, ratio in unit.inputs.items()}}
        for name, unit in model.plant.converters.items()
        if unit.outputs
    }
    converters["chp"]["available"] = "chp_up"
    stores = {
        name: {"efficiency": both_ways(one.efficiency)[0] / 1.1} for name, one in model.plant.stores.items()
    }
    up = np.ones((len(model), 24))
    up[2::7, 17:21] = 0
    columns = model.profiles.columns() | {"chp_up": np.ones_like(up), "actual_chp_up": up}
    plant = model.plant.updated({"converters": converters, "stores": stores})
    return replace(
        model, name="worn district", plant=plant, profiles=model.profiles.with_columns(columns)
    ), model


def model(count: int) -> int:
    (case, believed), names = wrong_district(), [*BASELINES, "oracle"]
    settings = {"loads": "actual", "split": "test", "days": 7, "episodes": count}
    wrong = benchmark([*names, "pretrained"], case, model=believed, **settings)
    true = benchmark(["rule", "greedy", "day-ahead", "mpc"], case, **settings)
    print(wrong, true, sep="\n\n")
    least = min(one.cost - one.optimum for policy in wrong.policies for one in policy.episodes)
    print(f"The least that any policy's week cost above its optimum: {least:.2f} {wrong.currency}")
    return int(least < -1e-6 * abs(wrong.optimum))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["episodes", "solar-home", "year", "model"])
    parser.add_argument("--split", default="test", choices=["test", "validation"], help="of solar-home")
    parser.add_argument("--policy", default="mpc", help="of year")
    parser.add_argument("--weeks", type=int, default=4, help="of model")
    asked = parser.parse_args()
    parts = {
        "episodes": episodes,
        "solar-home": lambda: solar_home(asked.split),
        "year": lambda: year(asked.policy),
        "model": lambda: model(asked.weeks),
    }
    if unknown := set(asked.parts) - parts.keys():
        parser.error(f"choose from {', '.join(parts)}, not {unknown.pop()}")
    warnings.simplefilter("ignore", UserWarning)
    return max([parts[name]() for name in asked.parts])


if __name__ == "__main__":
    sys.exit(main())
