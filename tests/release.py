"""What the releases promise, as data that the public API gives. `tests/record_release.py` stores it."""

import hashlib
import inspect
import json
from itertools import product
from pathlib import Path
from pkgutil import resolve_name

import gymnasium as gym
import numpy as np
import pyomo.environ as pyo
import typer

from ies_gym.agents import Agent, benchmark
from ies_gym.cli import app
from ies_gym.data import HubState, load_case
from ies_gym.oracle import SCHEDULE, State, StepState, build_model, solve, solve_model
from ies_gym.tasks import get_task
from tests.commands import run

STORED = Path(__file__).parent / "stored"
SITES = {
    "paper": {"case": "paper"},
    "sampled": {"case": "paper-printed", "loads": "sampled"},
    "actual": {"case": "synthetic", "loads": "actual", "split": "train"},
    "impossible": {"case": "paper", "capacities": {"absorption_chiller": 0, "heat_pump": 50, "battery": 0}},
}
MODES = {
    f"{site}-{actions}-{safety}": SITES[site] | {"actions": actions, "safety": safety}
    for site, actions, safety in product(SITES, ("devices", "coupled"), ("lookahead", "hourly", "penalty"))
} | {"reserve": SITES["actual"] | {"reserve": 0.15}}

MARKET = STORED / "case-v2.toml"
"""Ten generated days of quarter hours on a real-time market, with every key of v1 and made forecasts."""
ACTUAL = {"case": MARKET, "loads": "actual", "days": 2}
SMALL = {"absorption_chiller": 0, "heat_pump": 50, "battery": 0}
V1_MODES = {
    f"{minutes}-{actions}-{safety}": ACTUAL | {"step_minutes": minutes, "actions": actions, "safety": safety}
    for minutes, actions, safety in product(
        (60, 15), ("devices", "coupled"), ("lookahead", "hourly", "penalty")
    )
} | {
    "reserve": ACTUAL | {"reserve": 0.1, "actions": "coupled"},
    "reserve-15": ACTUAL | {"reserve": 0.1, "step_minutes": 15, "days": 1},
    "week": ACTUAL | {"days": 7, "actions": "coupled"},
    "sampled-30": ACTUAL | {"loads": "sampled", "step_minutes": 30},
    "forecast": ACTUAL | {"loads": "forecast", "days": 3},
    "impossible": ACTUAL | {"capacities": SMALL},
    "paper": {"case": "paper", "loads": "sampled", "days": 2},
}
TASK_NAMES = ("PaperDay", "CampusDay", "MarketWeek", "RealTimeWeek", "ShiftWeek", "UnseenPlant")

STOPS = {"committable": True, "min_load": 0.3, "start_cost": 80, "min_up_hours": 2, "min_down_hours": 3}
EVENING = State(hour=18, chp_power=200, battery_energy=600, heat_store_energy=100)
RESTING = StepState(61, 0, 400, 300, chp_on=False, hours_held=2)
RUNNING = StepState(30, 250, 300, 200, chp_on=True, hours_held=2)
# The case, its overrides, the first day, and the other arguments of `solve`.
HORIZONS = {
    **{f"{case}-{day}": (case, {}, day, {}) for case in ("paper", "paper-printed") for day in (1, 2, 3, 4)},
    **{f"synthetic-{day}": ("synthetic", {}, day, {"loads": "actual"}) for day in (10, 100, 200, 300)},
    **{f"market-{day}": (MARKET, {}, day, {"loads": "actual"}) for day in (2, 5, 8, 10)},
    **{f"impossible-{day}": ("paper", {"capacities": SMALL}, day, {}) for day in (2, 4)},
    "impossible-market": (MARKET, {"capacities": SMALL}, 3, {"days": 2}),
    "too-much-heat": ("paper-printed", {"chp": {"min_power": 500}, "capacities": SMALL}, 2, {}),
    "cheap-shortfall": ("paper", {"shortfall_price": 0.5}, 2, {}),
    "cheap-shortfall-market": (MARKET, {"shortfall_price": 0.2}, 4, {"loads": "actual"}),
    "reserve": ("paper", {}, 2, {"reserve": 0.15}),
    "reserve-market": (MARKET, {}, 6, {"reserve": 0.1}),
    "from-evening": ("paper", {}, 2, {"start": EVENING}),
    "from-rest": ("paper", {"chp": STOPS}, 1, {"days": 2, "step_minutes": 30, "start": RESTING}),
    "from-running": (MARKET, {}, 3, {"days": 2, "start": RUNNING, "loads": "actual"}),
    "goes-on": (MARKET, {}, 3, {"steps_after": 2}),
    "no-load-fuel": ("paper-printed", {"chp": {"no_load_fuel": 0.2}}, 1, {}),
    "fuel-rating-stops": ("paper", {"chp": STOPS | {"no_load_fuel": 0.2}}, 3, {}),
    "losses": ("paper", {"battery": {"standing_loss": 0.01}, "heat_store": {"standing_loss": 0.02}}, 4, {}),
    "quarter-hours": ("paper", {}, 1, {"step_minutes": 15}),
    "quarter-hours-market": (MARKET, {}, 7, {"step_minutes": 15, "loads": "actual"}),
    "week": ("synthetic", {}, 29, {"days": 7, "loads": "actual"}),
    "week-market": (MARKET, {}, 3, {"days": 7, "loads": "actual"}),
}
V2_CASES = ("case-v2.toml", "saved-v2.toml", "plan-v2.toml")
V2_AGENTS = ("value-v2.npz", "ppo-v2.npz", "value-run-v2.npz.checkpoint", "ppo-run-v2.npz.checkpoint")

HIGHS = "1.15.1"
"""The version under which release 0c78b6e was recorded."""
SITE = STORED / "case-v3.toml"
"""A hub on 24 generated days, with splits and made forecasts, which agents are trained on."""
HUBS = {name: STORED / f"saved-v3-{name}.toml" for name in ("large", "small", "tight")}
"""Generated hubs that have every key between them. Their stated shortfall prices are above the defaults."""
SITE_DAYS = {"case": SITE, "loads": "actual", "days": 2}
STRAINED = SITE_DAYS | {"capacities": {"boiler": 110, "roof": 100}, "days": 5}
"""The site with peaks that need its stores, so that `lookahead` must refuse moves and steer."""
HUB_PLANTS = {"site": SITE_DAYS, "strained": STRAINED} | {
    name: {"case": case, "loads": "actual", "days": 3} for name, case in HUBS.items()
}
HUB_VARIANTS = {
    "cost": STRAINED | {"reward": "cost", "days": 2},
    "own-scale": SITE_DAYS | {"reward_scale": 0.01, "days": 1},
    "quarter-hours": STRAINED | {"step_minutes": 15, "days": 1},
    "half-hours": HUB_PLANTS["small"] | {"step_minutes": 30, "actions": "devices", "days": 2},
    "sampled": STRAINED | {"loads": "sampled", "split": "validation", "days": 3},
    "forecast": STRAINED | {"loads": "forecast", "days": 7, "split": "train"},
    "impossible": SITE_DAYS | {"capacities": {"battery": 0, "engine": 70, "boiler": 20}, "days": 1},
    "nine-devices": SITE_DAYS | {"case": MARKET},
    "district": SITE_DAYS | {"case": "district", "split": "train"},
}
HUB_MODES = {
    **{
        f"{name}-{actions}-{safety}": HUB_PLANTS[name] | {"actions": actions, "safety": safety}
        for name, actions, safety in product(
            HUB_PLANTS, ("devices", "coupled"), ("lookahead", "hourly", "penalty")
        )
    },
    **{
        f"{name}-{safety}": HUB_VARIANTS[name] | {"safety": safety}
        for name, safety in product(HUB_VARIANTS, ("lookahead", "hourly"))
    },
    "reserve-lookahead": STRAINED | {"reserve": 0.1},
    "reserve-large-lookahead": HUB_PLANTS["large"] | {"reserve": 0.2, "days": 2},
    "reserve-tight-lookahead": HUB_PLANTS["tight"] | {"reserve": 0.15, "days": 2},
}
HUB_INFO = ("cost", "direct_cost", "emission_cost", "penalty_cost", "shortfall_kwh", "correction_kw", "day")
HUB_TASKS = ("PeakMonth", "StormWeek")
CAMPUS_TASKS = (*TASK_NAMES[1:], "PeakMonth")
RUNNING_HUB = HubState(
    15, {"battery": 200, "tank": 500}, {"engine": 180}, hours_held={"engine": 2}, peak={"grid": 260}
)
# The case, the first day, and the other arguments of `solve`.
HUB_HORIZONS = {
    **{f"{name}-{day}": (case, day, {"loads": "actual"}) for name, case in HUBS.items() for day in (1, 3)},
    **{f"district-{day}": ("district", day, {"loads": "actual"}) for day in (10, 200)},
    "site": (SITE, 5, {}),
    "site-days": (SITE, 19, {"days": 3, "loads": "actual"}),
    "site-quarter-hours": (SITE, 8, {"step_minutes": 15}),
    "site-reserve": (SITE, 6, {"reserve": 0.1}),
    "site-from-running": (SITE, 3, {"start": RUNNING_HUB}),
    "site-goes-on": (SITE, 3, {"steps_after": 30}),
    "site-strict": (SITE, 12, {"strict": True}),
    "small-half-hours": (HUBS["small"], 2, {"step_minutes": 30}),
}
V3_CASES = ("case-v3.toml", "plan-v3.toml", *(path.name for path in HUBS.values()))
HUB_METHODS = ("value", "scenarios", "ppo", "sac", "td3")
# Each stored agent or model, with the case and the days of the episodes on which it is scored.
V3_AGENTS = {
    **{f"{algo}-v3.npz": (SITE, 3) for algo in HUB_METHODS},
    **{f"{algo}-run-v3.npz.checkpoint": (SITE, 3) for algo in HUB_METHODS},
    "model-hub-0c78b6e.zip": (SITE, 3),
    "model-wrapped-0c78b6e.zip": ("synthetic", 1),
    "pretrained-district-v3.npz": ("district", 2),
    "pretrained-campus-plant-v3.npz": ("campus-plant", 3),
}


def trajectory(settings):
    """Three days under seeded actions: the observations, and the rewards."""
    env, rng = gym.make("IESDispatch-v0", **settings), np.random.RandomState(0)
    seen, rewards = [], []
    for seed in range(3):
        seen.append(env.reset(seed=seed)[0])
        for action in rng.uniform(-1, 1, (24, *env.action_space.shape)).astype(np.float32):
            observation, reward, *_ = env.step(np.sign(action) if seed == 2 else action)
            seen.append(observation)
            rewards.append(reward)
    return np.array(seen), np.array(rewards)


def play(env, **reset):
    """An episode under seeded actions, which go to their bounds in every third run of five steps."""
    rng = np.random.RandomState(0)
    seen, rewards, over = [env.reset(**reset)[0]], [], False
    while not over:
        action = rng.uniform(-1, 1, env.action_space.shape).astype(np.float32)
        observation, reward, over, *_ = env.step(np.sign(action) if len(seen) // 5 % 3 == 2 else action)
        seen.append(observation)
        rewards.append(reward)
    return np.array(seen), np.array(rewards)


def weighted_sums(rows):
    """Three sums of each row, in which every entry counts and no two count alike."""
    return rows @ np.random.RandomState(0).uniform(0.5, 1.5, (rows.shape[1], 3))


def v1_trajectory(settings):
    """An episode of v1. To keep the file small, only the observations' first entries are held one by one."""
    env = gym.make("IESDispatch-v1", **settings)
    seen, rewards = play(env, seed=1)
    return {"present": seen[:, :15], "sums": weighted_sums(seen), "rewards": rewards}


def v1_spaces(step_minutes):
    """The names, bounds and scales of v1's actions and observations."""
    env = gym.make("IESDispatch-v1", case=MARKET, step_minutes=step_minutes).unwrapped
    space = env.observation_space
    parts = {
        "names": list(env.observation_names),
        "low": space.low.tolist(),
        "high": space.high.tolist(),
        "scale": env.observation_scale.tolist(),
    }
    digests = {name: hashlib.sha256(json.dumps(part).encode()).hexdigest() for name, part in parts.items()}
    return digests | {"size": space.shape[0], "actions": list(env.action_names)}


def hub_trajectory(settings):
    """An episode of `IESHub-v0`: sums of its observations and of its infos, its rewards and its spaces."""
    env, infos = gym.make("IESHub-v0", **settings), []

    class Listener(gym.Wrapper):
        def step(self, action):
            *outcome, info = super().step(action)
            infos.append([info[name] for name in HUB_INFO])
            return *outcome, info

    seen, rewards = play(Listener(env), seed=1)
    own = env.unwrapped
    return {
        "sums": weighted_sums(seen).astype(np.float32),
        "rewards": rewards,
        "infos": np.sum(infos, axis=0),
        "scales": np.array([own.reward_scale, *own.observation_scale, *own.observation_centre]),
    }


def hub_spaces(case):
    """The names and bounds of a hub's actions, observations and flows."""
    coupled, devices = (gym.make("IESHub-v0", case=case, actions=mode) for mode in ("coupled", "devices"))
    spaces = coupled.observation_space, coupled.action_space, devices.action_space
    coupled.reset(seed=0)
    return {
        "observations": list(coupled.unwrapped.observation_names),
        "actions": [list(env.unwrapped.action_names) for env in (coupled, devices)],
        "flows": list(coupled.step(coupled.action_space.low)[-1]["dispatch"]),
        "bounds": [[str(one.dtype), *np.unique([one.low, one.high]).tolist()] for one in spaces],
    }


def task_digests(name):
    """Those of a task's definition, and of its data and episodes."""
    task = get_task(name)
    return [task.digest(), task.digest(task.load())]


def task_episode(name, **settings):
    """A task's digests, and a training episode. No measured value can be had from these sums."""
    seen, rewards = play(gym.make(get_task(name).id, **settings), seed=1)
    return {
        "digests": task_digests(name),
        "observations": weighted_sums(seen).sum(axis=0).tolist(),
        "daily_rewards": rewards.reshape(-1, 24).sum(axis=1).tolist(),
    }


def optimum(name):
    """A horizon's least cost, and the sum of its parts. Equal optima may divide it otherwise."""
    source, overrides, day, arguments = HORIZONS[name]
    best = solve(load_case(source, **overrides), day, **arguments)
    assert best.unproven <= 1e-8 * abs(best.total)
    return [best.total, best.direct + best.emission + best.penalty]


def hub_optimum(name):
    """A hub's least cost over a horizon."""
    source, day, arguments = HUB_HORIZONS[name]
    best = solve(load_case(source), day, **arguments)
    assert best.unproven <= 1e-8 * abs(best.total)
    return best.total


def constrained_optima():
    """The least costs under a user's own constraints on `build_model`'s steps and flows."""
    totals = []
    for case, day in (load_case("paper"), 3), (load_case(MARKET), 5):
        model = build_model(case, day)
        assert all(list(getattr(model, flow)) == list(model.steps) for flow in SCHEDULE)
        model.peak = pyo.Constraint(model.steps, rule=lambda model, step: model.grid_buy[step] <= 300)
        model.few_sales = pyo.Constraint(expr=sum(model.grid_sell[step] for step in model.steps) <= 200)
        model.noon = pyo.Constraint(expr=model.battery_charge[12] >= 50)
        totals.append(solve_model(model).total)
    return totals


def reproduced_tables():
    """Our side of the paper's tables."""
    rows = run("reproduce", "--no-figures", "--json").json["rows"]
    return {f"{row['table']}: {row['quantity']}": row["ours"] for row in rows}


def stored_case(name):
    """A stored case's digest, and the optimum of its second day."""
    case = load_case(STORED / name)
    return {"digest": case.digest(), "optimum": solve(case, 2, loads="actual").total}


def stored_agent(name):
    """A stored agent's cost on the case that it was trained on, and the notes on that."""
    minutes = Agent.load(STORED / name).card.step_minutes
    results = benchmark(STORED / name, MARKET, loads="actual", episodes=2, step_minutes=minutes)
    return results.policies[0].mean_cost, results.notes


def v3_agent(name):
    """The cost of a stored agent or model on a validation episode, and the notes on that."""
    case, days = V3_AGENTS[name]
    results = benchmark(STORED / name, case, loads="actual", split="validation", episodes=1, days=days)
    return results.policies[0].mean_cost, results.notes


def parameters(function):
    """Each parameter's name and kind, and whether it is required."""
    found = inspect.signature(function).parameters.values()
    named = [one for one in found if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
    return [[one.name, one.kind.name, one.default is one.empty] for one in named]


def offered(name):
    """What "module:name" or "module:class.member" stands for. It raises if that is gone."""
    owner, _, member = name.rpartition(".") if "." in name.partition(":")[2] else (name, "", "")
    thing = resolve_name(owner)
    if not member:
        return thing
    return None if member in getattr(thing, "model_fields", ()) else getattr(thing, member)


def flags():
    """Each command's flags."""
    commands = typer.main.get_command(app).commands
    return {
        name: sorted(flag for one in command.params for flag in (*one.opts, *one.secondary_opts))
        for name, command in commands.items()
    }
