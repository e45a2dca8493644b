"""What the releases promise, as data that the public API gives. `tests/record_release.py` stores it."""

import hashlib
import importlib
import inspect
import json
from itertools import product
from pathlib import Path

import gymnasium as gym
import numpy as np
import pyomo.environ as pyo
import typer

from ies_gym.agents import Agent, benchmark
from ies_gym.cli import app
from ies_gym.data import load_case
from ies_gym.oracle import SCHEDULE, State, StepState, build_model, solve, solve_model
from ies_gym.tasks import get_task
from tests.commands import run

STORED = Path(__file__).parent / "stored"
MODULES = {
    "ies_gym": ["ENV_ID", "ENV_ID_V1", "__version__"],
    "ies_gym.agents": None,
    "ies_gym.branch": ["Branch"],
    "ies_gym.constrained": ["ShortfallCost"],
    "ies_gym.data": None,
    "ies_gym.env": ["DispatchEnv", "DispatchEnvV1", "env_for"],
    "ies_gym.multi_agent": ["DispatchParallelEnv", "parallel_env"],
    "ies_gym.oracle": None,
    "ies_gym.oracle.calibrate": ["main"],
    "ies_gym.oracle.settlement": ["Settlement", "settle", "settle_schedule"],
    "ies_gym.planning": None,
    "ies_gym.rollout": ["Episode", "Policy", "make_env", "run_episode", "settings_for"],
    "ies_gym.sb3": ["DispatchVecEnv"],
    "ies_gym.tasks": ["TASKS", "ScoredEpisode", "Task", "get_task", "make", "make_vector"],
    "ies_gym.vector": ["DispatchVectorEnv", "DispatchVectorEnvV1", "vector_env_for"],
}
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


def task_episode(name):
    """A task's digests, and a training episode. No measured value can be had from these sums."""
    task = get_task(name)
    seen, rewards = play(gym.make(task.id), seed=1)
    return {
        "digests": [task.digest(), task.digest(task.load())],
        "observations": weighted_sums(seen).sum(axis=0).tolist(),
        "daily_rewards": rewards.reshape(-1, 24).sum(axis=1).tolist(),
    }


def optimum(name):
    """A horizon's least cost, and the sum of its parts. Equal optima may divide it otherwise."""
    source, overrides, day, arguments = HORIZONS[name]
    best = solve(load_case(source, **overrides), day, **arguments)
    assert best.unproven <= 1e-8 * abs(best.total)
    return [best.total, best.direct + best.emission + best.penalty]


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


def parameters(function):
    """Each parameter's name and kind, and whether it is required."""
    found = inspect.signature(function).parameters.values()
    named = [one for one in found if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
    return [[one.name, one.kind.name, one.default is one.empty] for one in named]


def public_names():
    """Each public name, and each public member of a class, with its parameters or its constant value."""
    names = {}
    for path, chosen in MODULES.items():
        module = importlib.import_module(path)
        for name in chosen or module.__all__:
            thing = getattr(module, name)
            ours = getattr(thing, "__module__", "").startswith("ies_gym") and callable(thing)
            is_error = inspect.isclass(thing) and issubclass(thing, Exception)
            names[f"{path}:{name}"] = parameters(thing) if ours and not is_error else None
            for owner in thing.__mro__ if ours and inspect.isclass(thing) else ():
                for member in vars(owner) if owner.__module__.startswith("ies_gym") else ():
                    if not member.startswith(("_", "model_")):
                        value = getattr(thing, member)
                        method = inspect.isfunction(value) or inspect.ismethod(value)
                        names[f"{path}:{name}.{member}"] = parameters(value) if method else None
    return names


def flags():
    """Each command's flags."""
    commands = typer.main.get_command(app).commands
    return {
        name: sorted(flag for one in command.params for flag in (*one.opts, *one.secondary_opts))
        for name, command in commands.items()
    }
