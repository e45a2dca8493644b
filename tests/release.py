"""What a release promises, as data. `python -m tests.release` records it: run that on a release only."""

import importlib
import inspect
import json
from itertools import product
from pathlib import Path

import gymnasium as gym
import numpy as np
import typer

from ies_gym.cli import app

STORED = Path(__file__).parent / "stored"
MODULES = {
    "ies_gym": ["ENV_ID", "__version__"],
    "ies_gym.agents": None,
    "ies_gym.data": None,
    "ies_gym.env": ["DispatchEnv"],
    "ies_gym.oracle": None,
    "ies_gym.oracle.calibrate": ["main"],
    "ies_gym.oracle.settlement": ["Settlement", "settle", "settle_schedule"],
    "ies_gym.planning": None,
    "ies_gym.rollout": ["Episode", "Policy", "make_env", "run_episode", "settings_for"],
    "ies_gym.sb3": ["DispatchVecEnv"],
    "ies_gym.vector": ["DispatchVectorEnv"],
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


if __name__ == "__main__":
    arrays = {}
    for mode, settings in MODES.items():
        arrays[f"{mode}.observations"], arrays[f"{mode}.rewards"] = trajectory(settings)
    np.savez_compressed(STORED / "trajectories-v0.npz", **arrays)
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in sorted(public_names().items())]
    (STORED / "names.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    (STORED / "flags.json").write_text(json.dumps(flags(), indent=1) + "\n")
