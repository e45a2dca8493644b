"""How `tests/stored/` got what release 66f030a did and wrote: `python -m tests.record_release`.

Run it with that release's `ies_gym` only. The files of release bcb43ec were made likewise, and stay.
"""

import contextlib
import json
import pkgutil
import shutil
import tempfile
from dataclasses import replace
from unittest import mock

import numpy as np
from scipy.signal import lfilter

import ies_gym
from ies_gym._moved import MOVED
from ies_gym.agents import benchmark, train
from ies_gym.agents.training import values
from ies_gym.data import load_case, save_case
from tests import release
from tests.commands import run
from tests.release import MARKET, STORED

DAYS = 10
PLANT = """\
version = 2
base = "synthetic"
profiles = "case-v2.csv"
provenance = "Generated data."
currency = "EUR"
exchange_rate = 7.8
forecast = "regression"
published_hour = 12
shortfall_price = 15

[chp]
committable = true
vent = true
min_load = 0.4
no_load_fuel = 0.15
start_cost = 12
ramp = 200
min_up_hours = 3
min_down_hours = 2

[battery]
standing_loss = 0.001

[heat_store]
standing_loss = 0.005

[grid]
limit = 1500
"""


def write_json(name, entries):
    """One line for each entry."""
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    (STORED / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def write_market():
    """Quarter hours around ten days of `synthetic`, with prices that have lasting, heavy-tailed errors."""
    rng, steps = np.random.default_rng(0), DAYS * 96
    days = load_case("synthetic").day(101, "actual", days=DAYS, step_minutes=15)
    columns = {
        name: (days[name] * rng.uniform(0.97, 1.0, steps)).round(digits)
        for name, digits in {
            "electricity_kw": 0,
            "heat_kw": 0,
            "cooling_kw": 0,
            "pv_pu": 2,
            "wind_pu": 2,
        }.items()
    }
    price = 0.08 * days["electricity_price"] + lfilter([1], [1, -0.95], 0.004 * rng.standard_t(4, steps))
    columns |= {
        "actual_electricity_price": price.round(3),
        "actual_sale_price": (price - 0.02).round(3),
        "gas_price": np.full(steps, 0.3),
        "grid_emission_penalty": (0.02 - 0.01 * days["pv_pu"]).round(3),
    }
    minutes = np.datetime64("2030-04-01T00:00") + 15 * np.arange(steps)
    rows = [
        ",".join([str(time), *(f"{one:g}" for one in row)])
        for time, *row in zip(minutes, *columns.values(), strict=True)
    ]
    MARKET.with_suffix(".csv").write_text("\n".join([",".join(["time", *columns]), *rows]) + "\n")
    MARKET.write_text(PLANT)


def write_behaviour():
    arrays = {
        f"{mode}.{part}": array
        for mode, settings in release.V1_MODES.items()
        for part, array in release.v1_trajectory(settings).items()
    }
    np.savez_compressed(STORED / "trajectories-v1.npz", **arrays)
    write_json("spaces-v1.json", {str(minutes): release.v1_spaces(minutes) for minutes in (60, 30, 15)})
    write_json("tasks.json", {name: release.task_episode(name) for name in release.TASK_NAMES})
    optima = {name: release.optimum(name) for name in release.HORIZONS}
    write_json("optima.json", optima | {"constrained": release.constrained_optima()})
    write_json("tables.json", release.reproduced_tables())


def write_names():
    write_json("names-66f030a.json", dict(sorted(release.public_names().items())))
    write_json("flags-66f030a.json", release.flags())
    found = [module.name for module in pkgutil.walk_packages(ies_gym.__path__, "ies_gym.")]
    (STORED / "modules.txt").write_text(
        "".join(f"{name}\n" for name in sorted([*found, *MOVED]) if "._" not in name)
    )


def write_checkpoint(name, **settings):
    def interrupt(doing, done, total):
        if done > 480 or (done and settings["algo"] == "value"):
            raise KeyboardInterrupt

    with contextlib.suppress(KeyboardInterrupt):
        train(MARKET.name, name, progress=interrupt, **settings)


def write_files():
    """One file of each format. They are made in a folder of their own, so that they name no path."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for suffix in ".toml", ".csv":
            shutil.copy(MARKET.with_suffix(suffix), folder)
        site = "--case", MARKET.name
        market = load_case(MARKET.name)
        two_days = market.profiles.select(range(4, 6))
        save_case(replace(market, profiles=two_days, day_weights=None), "saved-v2.toml")
        with mock.patch.object(values, "ROUND_STEPS", 480):
            train(MARKET.name, "value-v2.npz", steps=480)
            write_checkpoint("value-run-v2.npz", algo="value", steps=960)
        write_checkpoint("ppo-run-v2.npz", algo="ppo", steps=20_000)
        train(MARKET.name, "ppo-v2.npz", algo="ppo", steps=200, days=2, step_minutes=30)
        results = benchmark(["rule", "value-v2.npz"], MARKET.name, loads="actual", episodes=2, regret=True)
        results.save("results-v2.json")
        results.save("results-v2.csv")
        for command in (
            ("compare", "results-v2.json", "--out", "comparison-v1.json"),
            ("solve", *site, "--day", 4, "--days", 2, "--step-minutes", 30, "--out", "schedule-v2.csv"),
            ("plan", "--case", "saved-v2.toml", "--method", "milp", "--out", "plan-v2.toml"),
        ):
            done = run(*command)
            assert done.status == 0, done.err
        shutil.copytree(folder, STORED, dirs_exist_ok=True)
    cases = {name: release.stored_case(name) for name in release.V2_CASES}
    write_json("files-v2.json", cases | {name: release.stored_agent(name)[0] for name in release.V2_AGENTS})


if __name__ == "__main__":
    write_market()
    write_behaviour()
    write_names()
    write_files()
