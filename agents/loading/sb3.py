"""Loading a Stable-Baselines3 model, with the wrappers, settings and statistics of its training."""

import importlib
import json
import os
import re
import warnings
import zipfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, cast

import gymnasium
import numpy as np

from ies_gym.data import InputError
from ies_gym.data.errors import errors_in
from ies_gym.engine.kernel.observation import LIMIT
from ies_gym.rollout import OWN_SETTINGS, Policy

from .wrapped import TRAINED_TRANSFORMED, WrappedPolicy, Wrapper, as_wrapper, shows_hour, tiled

_STATISTICS = "vecnormalize.pkl"


class Training(NamedTuple):
    """What a model was trained under, and the files that say so."""

    wrappers: Sequence[Wrapper] = ()
    vec_normalize: Path | None = None
    frame_stack: int = 1
    env_settings: dict[str, Any] | None = None


def files_beside(model: str) -> dict[str, Path]:
    """The files of a model's run, by rl_zoo3's names. They lie in a folder named after the environment."""
    path = Path(model)
    folders = [
        one for one in path.parent.glob("*-v[0-9]*") if re.search(r"-v\d+$", one.name) and one.is_dir()
    ]
    folder = folders[0] if len(folders) == 1 else path.with_suffix("")
    found = {name: folder / name for name in ("config.yml", "args.yml", _STATISTICS)}
    # A checkpoint has statistics of its own: rl_model_500_steps.zip, rl_model_vecnormalize_500_steps.pkl.
    own = path.with_name(re.sub(r"(_\d+_steps)\.zip$", r"_vecnormalize\1.pkl", path.name))
    if own != path and own.is_file():
        found[_STATISTICS] = own
    elif not found[_STATISTICS].is_file():
        found[_STATISTICS] = path.with_name(_STATISTICS)
    return {name: file for name, file in found.items() if file.is_file()}


def training_beside(model: str) -> Training:
    """What a model was trained under, read from the files that rl_zoo3 saved beside it."""
    files = files_beside(model)
    config, arguments = (_read(files[name]) if name in files else {} for name in ("config.yml", "args.yml"))
    with errors_in(files.get("config.yml")):
        for wrapper in _listed(config.get("vec_env_wrapper")):
            if "VecMonitor" not in str(wrapper):
                raise InputError(f"cannot apply the vec_env_wrapper {wrapper}; use Gymnasium wrappers")
        wrappers = [_wrapper(one) for one in _listed(config.get("env_wrapper"))]
    given = arguments.get("env_kwargs") or config.get("env_kwargs") or {}
    settings = {name: given[name] for name in OWN_SETTINGS if name in given}
    return Training(wrappers, files.get(_STATISTICS), config.get("frame_stack") or 1, settings)


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value] * (value is not None)


def _wrapper(entry: Any) -> Wrapper:
    name, keywords = next(iter(entry.items())) if isinstance(entry, dict) else (entry, {})
    return partial(as_wrapper(name), **keywords)


def _read(path: Path) -> dict[str, Any]:
    try:
        yaml: Any = importlib.import_module("yaml")
    except ImportError:
        raise InputError(f"{path}: reading rl_zoo3's settings needs pip install pyyaml") from None

    class Loader(yaml.SafeLoader):  # type: ignore[misc]
        """Reads Python's tags as plain data: a class as its name, and an `OrderedDict` as its pairs."""

    def plain(loader: Any, tag: str, node: Any) -> Any:
        if isinstance(node, yaml.SequenceNode):
            items = loader.construct_sequence(node, deep=True)
            return dict(*items) if tag.endswith("OrderedDict") else tuple(items)
        return tag.removeprefix("name:")

    Loader.add_multi_constructor("tag:yaml.org,2002:python/", plain)
    try:
        return dict(yaml.load(path.read_bytes(), Loader))
    except (OSError, TypeError, ValueError, yaml.YAMLError) as error:
        raise InputError(f"{path}: cannot read rl_zoo3's settings: {error}") from None


# A zip does not name its algorithm. The first row whose mark is among its settings, or in the name of its
# policy's module, tells it.
_ALGORITHMS = (
    ("crossq", "sb3_contrib.CrossQ"),
    ("tqc", "sb3_contrib.TQC"),
    ("qrdqn", "sb3_contrib.QRDQN"),
    ("recurrent", "sb3_contrib.RecurrentPPO"),
    ("maskable", "sb3_contrib.MaskablePPO"),
    ("top_quantiles_to_drop_per_net", "sb3_contrib.TQC"),
    ("n_quantiles", "sb3_contrib.QRDQN"),
    ("_last_lstm_states", "sb3_contrib.RecurrentPPO"),
    ("n_delta", "sb3_contrib.ARS"),
    ("cg_max_steps", "sb3_contrib.TRPO"),
    ("exploration_fraction", "stable_baselines3.DQN"),
    ("clip_range", "stable_baselines3.PPO"),
    ("target_entropy", "stable_baselines3.SAC"),
    ("policy_delay", "stable_baselines3.TD3"),
    ("gae_lambda", "stable_baselines3.A2C"),
)
_INSTALL = {"stable_baselines3": "pip install '.[train]'", "sb3_contrib": "pip install sb3-contrib"}
_WAY_ROUND = "load it in a file of your own, and give that as file.py:name"
_SETTLED_COUNT = 1000
"""Statistics of so many observations may have been frozen on purpose."""
MAY_BE_NORMALISED = (
    "it does not show whether it was trained on normalised observations, and is run on raw ones; if it "
    "was, give its VecNormalize statistics (vec_normalize=). The saved file of a trained model does show it"
)


def is_network(policy: object) -> bool:
    """Whether this is a model's bare `policy`, which holds nothing of its training."""
    return hasattr(policy, "obs_to_tensor")


def is_model(policy: object) -> bool:
    """Whether this is an algorithm of Stable-Baselines3, or one built on it."""
    return hasattr(policy, "_last_original_obs")


def algorithm_of(path: str) -> str | None:
    """The class that saved this zip, as `package.Class`; None if it is no model."""
    try:
        with zipfile.ZipFile(path) as archive:
            settings = dict(json.loads(archive.read("data")))
        module = str(settings["policy_class"].get("__module__", "")).split(".")
    except (OSError, KeyError, TypeError, ValueError, AttributeError, zipfile.BadZipFile):
        return None
    found = [name for mark, name in _ALGORITHMS if mark in settings or mark in module]
    if not found or module[0] == "sbx":
        raise InputError(f"{path}: cannot tell which algorithm saved it; {_WAY_ROUND}")
    return found[0]


def load_model(path: str, algorithm: str) -> Policy:
    """The model in a zip, on the CPU."""
    package, name = algorithm.split(".")
    try:
        kind = getattr(importlib.import_module(package), name)
    except ImportError:
        raise InputError(f"{path}: a {name} model needs {_INSTALL[package]}") from None
    try:
        return cast(Policy, kind.load(path, device="cpu"))
    except Exception as error:
        raise InputError(f"{path}: cannot load it as a {name} model: {error}; {_WAY_ROUND}") from error


def as_trained(
    model: Any,
    path: str | None,
    wrappers: Sequence[Wrapper | str],
    vec_normalize: Any,
    frame_stack: int,
    in_env: bool,
) -> Policy:
    """The model in its wrappers and normalisation: those given, or else its own or rl_zoo3's saved ones.

    `in_env` says that the caller has an environment ready, with whatever wrappers it needs.
    """
    found = Training() if path is None else training_beside(path)
    frame_stack = frame_stack if frame_stack > 1 else found.frame_stack
    space = tiled(model.observation_space, frame_stack)
    left_bounds = _left_bounds(model, space)
    if vec_normalize is None:
        vec_normalize = model.get_vec_normalize_env()
    if vec_normalize is None and found.vec_normalize and left_bounds is not False:
        vec_normalize = found.vec_normalize
        warnings.warn(f"its observations are normalised by {os.path.relpath(vec_normalize)}", stacklevel=3)
    wrappers, settings = wrappers or found.wrappers, found.env_settings
    given = bool(wrappers or frame_stack > 1)
    if _has_features(space) and not in_env:
        wrappers, settings = [*wrappers, space.with_features], space.env_settings
    policy = WrappedPolicy(model, wrappers, vec_normalize, frame_stack, settings)
    _check_normalisation(model, policy, left_bounds)
    if not (given or in_env):
        _check_unwrapped(model)
    if _saw_changed_clock(model, space, frame_stack) and not (
        policy.statistics and policy.statistics.norm_obs
    ):
        if not (wrappers or in_env) and (space.high == LIMIT).all():
            raise InputError(TRAINED_TRANSFORMED)
        policy.refuses_raw = True  # only an observation will show whether these wrappers are the right ones
    needed = policy.wrappers or policy.refuses_raw or policy.statistics is not None or found.env_settings
    return policy if needed else cast(Policy, model)


def _has_features(space: Any) -> bool:
    """Whether a space is that of `ies_gym.wrappers.StandardFeatures`, which knows how to apply them again."""
    return hasattr(space, "with_features")


def _left_bounds(model: Any, space: Any) -> bool | None:
    """Whether its last observations in training left their space, as normalised ones do; None if unknown."""
    last, original = model._last_obs, model._last_original_obs
    if last is not None and original is not None and hasattr(model, "n_delta"):
        return not np.array_equal(
            last, original
        )  # ARS keeps its very first, which no statistics yet move far
    if last is None or not isinstance(space, gymnasium.spaces.Box):
        return None
    if not (space.low >= 0).any():
        return False if shows_hour(last).all() else None  # as on a hub
    return bool(np.any((last < space.low - 1e-4) | (last > space.high + 1e-4)))


def _saw_changed_clock(model: Any, space: Any, frame_stack: int) -> bool:
    """Whether a hub's model was last shown other numbers in place of the hour's sine and cosine.

    `NormalizeObservation` under a clip keeps the observation space, and leaves only this trace.
    """
    last = model._last_obs
    if not isinstance(last, np.ndarray) or type(space) is not gymnasium.spaces.Box or (space.low >= 0).any():
        return False
    newest = last[..., last.shape[-1] - last.shape[-1] // frame_stack :]
    return bool((newest[..., :2].any(axis=-1) & ~shows_hour(newest)).any())  # zeros are padding


def _check_normalisation(model: Any, policy: WrappedPolicy, left_bounds: bool | None) -> None:
    # `_last_original_obs` alone does not tell: off-policy algorithms always set it, and so does a
    # VecNormalize of the rewards alone.
    marked = model._last_original_obs is not None and not hasattr(model, "replay_buffer")
    normalises = policy.statistics is not None and policy.statistics.norm_obs
    if (left_bounds and not normalises) or (left_bounds is None and marked and policy.statistics is None):
        raise InputError(
            "the model was trained on normalised or stacked observations: give its VecNormalize statistics "
            "with --vec-normalize FILE, its VecFrameStack with --frame-stack, and its wrappers with "
            "--wrapper (in Python, vec_normalize=, frame_stack= and wrappers=)"
        )
    # Every VecNormalize leaves `_last_original_obs`, and loading keeps it.
    raw = left_bounds is False or (left_bounds is None and model._last_original_obs is None)
    if raw and normalises and model.num_timesteps:
        raise InputError("the model was trained on raw observations; leave the VecNormalize statistics out")
    if policy.statistics is None:
        if left_bounds is None and not (raw and model.num_timesteps):
            policy.warning = MAY_BE_NORMALISED
    elif normalises and policy.statistics.count < min(model.num_timesteps, _SETTLED_COUNT) / 2:
        policy.warning = (
            f"its VecNormalize has seen {policy.statistics.count:.0f} observations, and the model "
            f"{model.num_timesteps}; give the statistics of its training, as VecNormalize.load reads them"
        )
    if policy.warning:
        warnings.warn(policy.warning, stacklevel=4)


def _check_unwrapped(model: Any) -> None:
    """A model in memory still holds its environment, whose wrappers may leave no trace in the spaces."""
    env = next(iter(getattr(getattr(model.env, "unwrapped", None), "envs", ())), None)
    while isinstance(env, gymnasium.Wrapper):
        changes = isinstance(env, gymnasium.ObservationWrapper | gymnasium.ActionWrapper)
        if changes and (_has_features(env.env.observation_space) or not _has_features(env.observation_space)):
            raise InputError(
                f"the model was trained under the wrapper {type(env).__name__}: give the same with "
                "wrappers=[...], each a function from environment to environment"
            )
        env = env.env
