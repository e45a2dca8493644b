"""Turning a name, a file or `module:callable` into a policy."""

import importlib
import inspect
import json
import os
import re
import sys
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, cast

from ies_gym.data import Case, CaseLike, InputError, load_case
from ies_gym.data.errors import unknown
from ies_gym.rollout import Policy
from ies_gym.simulator import observation_scale

from .agent import CARD_FILE, Agent, site_digest
from .baselines import DayAheadPolicy, EnvPolicy, MPCPolicy, OraclePolicy, RandomPolicy, RulePolicy

PolicyLike: TypeAlias = Policy | Callable[..., Any] | str | os.PathLike[str]

SHIPPED = Path(__file__).parent / "shipped"
BASELINES: dict[str, Callable[[], EnvPolicy]] = {
    "random": RandomPolicy,
    "rule": RulePolicy,
    "day-ahead": DayAheadPolicy,
    "mpc": MPCPolicy,
    "oracle": OraclePolicy,
}


def shipped_names() -> list[str]:
    """The names of the shipped agents, such as `pretrained-campus`."""
    return sorted(f"pretrained-{path.stem}" for path in SHIPPED.glob("*.npz"))


def pretrained_for(case: Case) -> Agent | None:
    """The shipped agent of this case or, failing that, of the same site with other capacities."""
    digest, site = case.digest(), site_digest(case)
    agents = [
        agent for path in sorted(SHIPPED.glob("*.npz")) if (agent := Agent.load(path)).card.site == site
    ]

    def rank(agent: Agent) -> int:
        return 1 if _takes_any_plant(agent) else 2 * (agent.card.case_digest != digest)

    return min(agents, key=rank, default=None)


def load_policy(policy: PolicyLike, target: Any = "paper") -> Policy:
    """A policy for `target`, which is a case or the environment that the policy will run.

    Args:
        policy: `random`, `rule`, `day-ahead`, `mpc`, `mpc-20` (with a reserve of 20%), `oracle`,
            `pretrained` or a shipped agent's name; a saved agent or Stable-Baselines3 model;
            `module:callable`; anything with `predict`; or a function from observation to action.
    """
    env = target if hasattr(target, "unwrapped") else None
    case = env.unwrapped.case if env is not None else load_case(cast(CaseLike, target))
    loaded = (
        _from_text(os.fspath(policy), case) if isinstance(policy, str | os.PathLike) else _as_policy(policy)
    )
    if isinstance(loaded, Agent):
        _warn_of_transfer(loaded, case)
        loaded.use_scale(observation_scale(case))
    if env is not None and hasattr(loaded, "start"):
        loaded.start(env.unwrapped, None)
    return loaded


def policy_name(policy: PolicyLike) -> str:
    """What a table calls a policy."""
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy)
    return str(getattr(policy, "__name__", type(policy).__name__))


class FunctionPolicy:
    """A function from observation to action. It may carry `env_settings` as an attribute."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function, self.env_settings = function, getattr(function, "env_settings", {})

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Any, None]:
        return self._function(observation), None


def _from_text(text: str, case: Case) -> Policy:
    if text in BASELINES:
        return BASELINES[text]()
    if match := re.fullmatch(r"mpc-([0-9]{1,2})", text):
        return MPCPolicy(reserve=int(match[1]) / 100)
    if text == "pretrained":
        if agent := pretrained_for(case):
            return agent
        raise InputError(
            f"no shipped agent was trained on case {case.name!r}: make one with `ies-gym train --case ...`, "
            f"or try another case's: {', '.join(shipped_names())}"
        )
    if text in shipped_names():
        return Agent.load(SHIPPED / f"{text.removeprefix('pretrained-')}.npz")
    for path in (text, f"{text}.zip"):  # Stable-Baselines3 adds the suffix when it saves
        if os.path.isfile(path):
            return _from_file(path)
    if match := re.fullmatch(r"(.+\.py|[\w.]+):([\w.]+)", text):
        return _from_module(text, match[1], match[2])
    if Path(text).suffix or os.sep in text:
        raise InputError(f"{text}: no such policy file")
    names = [*BASELINES, "pretrained", *shipped_names()]
    raise InputError(f"{unknown('policy', text, names)}, or give a saved agent or module:callable")


def _from_file(path: str) -> Policy:
    try:
        with zipfile.ZipFile(path) as archive:
            settings = {} if CARD_FILE in archive.namelist() else dict(json.loads(archive.read("data")))
    except (OSError, KeyError, TypeError, ValueError, zipfile.BadZipFile):
        settings = {}
    if "policy_class" not in settings:
        return Agent.load(path)  # which also words what is wrong with any other file
    try:
        import stable_baselines3 as sb3
    except ImportError:
        raise InputError(f"{path}: a Stable-Baselines3 model needs pip install '.[train]'") from None
    marks = {"clip_range": sb3.PPO, "target_entropy": sb3.SAC, "policy_delay": sb3.TD3}
    algorithm: Any = next((own for mark, own in marks.items() if mark in settings), sb3.A2C)
    try:
        return cast(Policy, algorithm.load(path, device="cpu"))
    except Exception as error:
        raise InputError(f"{path}: cannot load it as a {algorithm.__name__} model: {error}") from error


def _from_module(text: str, module: str, attributes: str) -> Policy:
    folder = Path.cwd()
    if module.endswith(".py"):
        folder, module = Path(module).resolve().parent, Path(module).stem
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))  # as `python -m` would; worker processes inherit it
    try:
        importlib.invalidate_caches()
        found: Any = importlib.import_module(module)
        for attribute in attributes.split("."):
            found = getattr(found, attribute)
        return _as_policy(found)
    except Exception as error:
        raise InputError(f"policy {text}: {type(error).__name__}: {error}") from error


def _as_policy(thing: Any) -> Policy:
    if hasattr(thing, "predict") and not inspect.isclass(thing):
        return cast(Policy, thing)
    if not callable(thing):
        raise InputError(f"a policy needs a predict method or must be callable, and {thing!r} is neither")
    try:
        inspect.signature(thing).bind()
    except TypeError:
        if inspect.isclass(thing):
            raise InputError(
                f"{thing.__name__} takes arguments: name an instance, or a function that makes one"
            ) from None
        return FunctionPolicy(thing)
    return _as_policy(thing())  # a class or a factory


def _takes_any_plant(agent: Agent) -> bool:
    return bool(agent.card.training.get("config", {}).get("random_capacities"))


def _warn_of_transfer(agent: Agent, case: Case) -> None:
    card = agent.card
    if card.case_digest == case.digest() or (_takes_any_plant(agent) and card.site == site_digest(case)):
        return
    other = "other capacities" if card.site == site_digest(case) else "other data or another plant"
    warnings.warn(
        f"an agent trained on case {card.case!r} is run on {case.name!r}, with {other}", stacklevel=3
    )
