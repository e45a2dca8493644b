"""How `tests/stored/` got what release 0c78b6e did and wrote: `python -m tests.record_release`.

Run it with that release's `ies_gym` only, and with the campus's files in `IES_GYM_DATA`. The files of the
earlier releases were made likewise, and stay.
"""

import contextlib
import importlib
import inspect
import json
import pkgutil
import re
import shutil
import sys
import tempfile
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from unittest import mock

import gymnasium as gym
import numpy as np
from sphinx.application import Sphinx
from stable_baselines3 import PPO

import ies_gym
from ies_gym.agents import Hedge, benchmark, train
from ies_gym.agents.training import algorithms, peaks, worth
from ies_gym.data import load_case, save_case
from ies_gym.wrappers import for_learning
from tests import release
from tests.campus_twin import campus_twin
from tests.commands import run
from tests.random_hubs import HUB_FEATURES, random_hub
from tests.release import SITE, STORED

CHECKOUT = Path(ies_gym.__file__).parent.parent
DAYS = 24
PLANT = """\
version = 3
profiles = "case-v3.csv"
provenance = "Generated data."
currency = "EUR"
forecast = "regression"
published_hour = 13
shortfall_price = 400
signals = ["risk"]
discount_rate = 0.05

[splits]
train = [1, 18]
validation = [19, 21]
test = [22, 24]

[forecast_error]
heat = 0.2
roof = 0.3

[loads]
electricity = "electricity_kw"
heat = "heat_kw"

[sources.roof]
carrier = "electricity"
capacity = 250
available = "pv_pu"
bounds = [0, 600]
capital_cost = 700
lifetime = 25

[markets.grid]
carrier = "electricity"
buy = "price"
sell = -0.01
limit = 330
demand_charge = 1.5
billing_days = 3

[markets.gas]
carrier = "gas"
buy = 0.06

[converters.engine]
capacity = 200
inputs = { gas = 2.3 }
no_load = { gas = 0.2 }
outputs = { electricity = 1, heat = 0.9 }
committable = true
ramp = 90
min_load = 0.2
min_level = 60
start_cost = 6
min_up_hours = 3
min_down_hours = 2

[converters.boiler]
capacity = 260
inputs = { gas = 1.1 }
outputs = { heat = 1 }

[converters.heat_pump]
capacity = 40
inputs = { electricity = 1 }
outputs = { heat = "cop" }

[stores.battery]
carrier = "electricity"
capacity = 400
efficiency = 0.94
soc_min = 0.1
bounds = [0, 1000]
capital_cost = 250
lifetime = 12

[stores.tank]
carrier = "heat"
capacity = 900
power_ratio = 0.2
standing_loss = 0.005

[columns]
cop = [3, 3, 3, 3, 3, 3, 3, 3, 4, 4, 4, 4, 4, 4, 4, 4, 4, 4, 3, 3, 3, 3, 3, 3]
"""


def write_json(name, entries):
    """One line for each entry."""
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    (STORED / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def write_site():
    """Days of `synthetic`, with prices that are sometimes negative."""
    rng, days = np.random.default_rng(0), load_case("synthetic").day(60, "actual", days=DAYS)
    columns = {
        "electricity_kw": (380 * days["electricity_kw"] / days["electricity_kw"].max()).round(),
        "heat_kw": (400 * days["heat_kw"] / days["heat_kw"].max()).round(),
        "pv_pu": days["pv_pu"].round(2),
        "price": (0.2 * days["electricity_price"] + rng.normal(-0.03, 0.03, DAYS * 24)).round(3),
        "risk": rng.uniform(0, 1, DAYS).round(1).repeat(24),
    }
    hours = np.datetime64("2030-03-04T00:00") + 60 * np.arange(DAYS * 24)
    rows = [
        ",".join([str(time), *(f"{one:g}" for one in row)])
        for time, *row in zip(hours, *columns.values(), strict=True)
    ]
    SITE.with_suffix(".csv").write_text("\n".join([",".join(["time", *columns]), *rows]) + "\n")
    SITE.write_text(PLANT)


def write_hubs():
    every = set(HUB_FEATURES) - {"shortfall_price"}
    hubs = {
        "large": random_hub(0, 3, features=every, size=1000),
        "small": random_hub(
            2, 3, 30, every - {"committable", "odd_names", "limit_column", "loop"}, size=1e-3
        ),
        "tight": random_hub(
            7, 3, features=every - {"odd_names", "vent", "exact_end", "sale_above_purchase"}, tight=True
        ),
    }
    for name, case in hubs.items():
        short = {key: np.char.mod("%.3g", one).astype(float) for key, one in case.profiles.columns().items()}
        prices = {carrier: 2000.0 + 100 * place for place, carrier in enumerate(case.plant.carriers)}
        case = replace(case, profiles=case.profiles.with_columns(short), shortfall_price=prices)
        save_case(case, release.HUBS[name])


def task_episodes(names):
    hourly = [name for name in names if name in release.HUB_TASKS]
    return {name: release.task_episode(name) for name in names} | {
        f"{name}-hourly": release.task_episode(name, safety="hourly") for name in hourly
    }


def write_behaviour():
    arrays = {
        f"{mode}.{part}": array
        for mode, settings in release.HUB_MODES.items()
        for part, array in release.hub_trajectory(settings).items()
    }
    np.savez_compressed(STORED / "trajectories-hub-v0.npz", **arrays)
    write_json("optima-0c78b6e.json", {name: release.hub_optimum(name) for name in release.HUB_HORIZONS})
    write_json("tasks-0c78b6e.json", task_episodes(release.HUB_TASKS))
    with tempfile.TemporaryDirectory() as folder, campus_twin(folder):
        write_json("twins-0c78b6e.json", task_episodes(release.CAMPUS_TASKS))


def in_the_reference():
    """The names that the API reference shows."""
    with tempfile.TemporaryDirectory() as out:
        manual = Sphinx(CHECKOUT / "docs", CHECKOUT / "docs", out, out, "dummy", status=None)
        manual.build()
    for name, entry in manual.env.domaindata["py"]["objects"].items():
        if not entry.aliased and entry.objtype != "module":
            module = max((one for one in sys.modules if name.startswith(f"{one}.")), key=len)
            if (within := name[len(module) + 1 :]).count(".") <= 1:
                yield f"{module}:{within}"


def write_names():
    """What the API reference, the `__all__` lists, the manual and the examples name, and saved files need."""
    pages = [CHECKOUT / "README.md", *CHECKOUT.glob("docs/**/*.md"), *CHECKOUT.glob("examples/*.py")]
    text = "\n".join(page.read_text() for page in pages)
    names = {*in_the_reference(), "ies_gym:HUB_ID", "ies_gym.oracle.calibrate:main"}
    for module, imported in re.findall(r"from (ies_gym\S*) import ([\w, ]+)", text):
        names |= {f"{module}:{name}" for name in imported.replace(",", " ").split()}
    calls = re.sub(r"ies_gym[\w.]*", "", text)
    used = {*re.findall(r"[\w)\]]\.([a-z]\w*)", calls), *re.findall(r"`([a-z]\w*)\(", calls)}
    for name in [
        name for name in names if "." not in name.split(":")[1] and inspect.isclass(release.offered(name))
    ]:
        ours = [one for one in release.offered(name).__mro__ if one.__module__.startswith("ies_gym")]
        names |= {f"{name}.{member}" for one in ours for member in used & vars(one).keys()}
    # Minari keeps an environment's entry point, and Stable-Baselines3 pickles the observation space.
    for spec in gym.registry.values():
        names |= {
            one for one in (spec.entry_point, spec.vector_entry_point) if str(one).startswith("ies_gym")
        }
    signatures = {name: signature(release.offered(name)) for name in names}
    listed = {"ies_gym.wrappers.view:FeatureSpace", "ies_gym.wrappers.scales:Scales"}
    for found in pkgutil.walk_packages(ies_gym.__path__, "ies_gym."):
        if "._" not in found.name:
            listed |= {
                f"{found.name}:{one}" for one in vars(importlib.import_module(found.name)).get("__all__", ())
            }
    write_json("names-0c78b6e.json", dict(sorted((dict.fromkeys(listed) | signatures).items())))
    write_json("flags-0c78b6e.json", release.flags())


def signature(thing):
    is_error = inspect.isclass(thing) and issubclass(thing, Exception)
    ours = callable(thing) and getattr(thing, "__module__", "").startswith("ies_gym")
    return release.parameters(thing) if ours and not is_error else None


def write_agents():
    """Short runs. Those of SAC and TD3 have narrow networks, since their checkpoints hold many copies."""
    for algo in release.HUB_METHODS:

        def interrupt(doing, done, total):
            if done >= 360:
                raise KeyboardInterrupt

        with (
            mock.patch.object(worth, "ROUND_STEPS", 360),
            mock.patch.object(peaks, "ROUND_STEPS", 360),
            mock.patch.dict(algorithms._NETWORK, {"net_arch": [16, 16]} if algo in ("sac", "td3") else {}),
        ):
            train(SITE.name, f"{algo}-v3.npz", algo=algo, days=3, steps=360)
            with contextlib.suppress(KeyboardInterrupt):
                train(SITE.name, f"{algo}-run-v3.npz", algo=algo, days=3, steps=960, progress=interrupt)
    for name, env in {
        "hub": gym.make("IESHub-v0", case=SITE.name, loads="actual", days=3, split="train"),
        "wrapped": for_learning(
            gym.make("IESDispatch-v0", case="synthetic", actions="coupled", split="train")
        ),
    }.items():
        model = PPO("MlpPolicy", env, n_steps=64, seed=0, policy_kwargs={"net_arch": [8]})
        model.learn(64).save(f"model-{name}-0c78b6e.zip")
    for name in "district", "campus-plant":
        shutil.copy(CHECKOUT / "agents/policies/shipped" / f"{name}.npz", f"pretrained-{name}-v3.npz")


def write_files():
    """One file of each format. They are made in a folder of their own, so that they name no path."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for suffix in ".toml", ".csv":
            shutil.copy(SITE.with_suffix(suffix), folder)
        write_agents()
        hedge = Hedge(
            alarms={"risk": {"calm": 0.2, "full": 0.9}},
            floors={"battery": {"always": 0.1, "at_alarm": {"risk": 0.5}}},
            peaks={"grid": {"floor": 200, "proration": 0.5}},
        )
        Path("hedge-v1.json").write_text(hedge.model_dump_json() + "\n")
        results = benchmark(["rule", "value-v3.npz"], SITE.name, loads="actual", split="test", regret=True)
        results.save("results-0c78b6e.json")
        results.save("results-0c78b6e.csv")
        site = "--case", SITE.name
        for command in (
            ("compare", "results-0c78b6e.json", "--out", "comparison-0c78b6e.json"),
            ("solve", *site, "--day", 4, "--step-minutes", 30, "--out", "schedule-v3.csv"),
            ("plan", *site, "--method", "milp", "--representative-days", 3, "--out", "plan-v3.toml"),
        ):
            done = run(*command)
            assert done.status == 0, done.err
        shutil.copytree(folder, STORED, dirs_exist_ok=True)


def write_scores():
    write_json("spaces-hub-v0.json", {name: release.hub_spaces(STORED / name) for name in release.V3_CASES})
    cases = {name: release.stored_case(name) for name in release.V3_CASES}
    with tempfile.TemporaryDirectory() as folder, campus_twin(folder):
        write_json("files-v3.json", cases | {name: release.v3_agent(name)[0] for name in release.V3_AGENTS})


if __name__ == "__main__":
    assert (ies_gym.__version__, version("highspy")) == ("0.3.0", release.HIGHS)
    write_site()
    write_hubs()
    write_behaviour()
    write_names()
    write_files()
    write_scores()
