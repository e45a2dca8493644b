"""Turning a name, a file or `module:callable` into a policy."""

import copy
import inspect
import os
import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias, cast

from ies_gym.data import Case, InputError, load_case
from ies_gym.data.errors import errors_in, unknown
from ies_gym.data.kind import Lazy
from ies_gym.ids import STOCHASTIC_POLICY
from ies_gym.rollout import OPTIONAL_MEMBERS, Policy, check_spaces

from ..baselines import (
    DayAheadPolicy,
    EnvPolicy,
    GreedyPolicy,
    HedgedPolicy,
    MPCPolicy,
    OraclePolicy,
    RandomPolicy,
    RefinedHedgedPolicy,
    RefinedMPCPolicy,
    RulePolicy,
)
from ..saved.agent import Agent
from .imports import Neighbours, Reference
from .sb3 import MAY_BE_NORMALISED, algorithm_of, as_trained, files_beside, is_model, is_network, load_model
from .wrapped import WrappedPolicy, Wrapper, case_of, for_vector, is_vector

PolicyLike: TypeAlias = Policy | Callable[..., Any] | str | os.PathLike[str]

SHIPPED = Path(__file__).parent.parent / "saved" / "shipped"
BASELINES: dict[str, Callable[[], EnvPolicy]] = {
    "random": RandomPolicy,
    "rule": RulePolicy,
    "greedy": GreedyPolicy,
    "day-ahead": DayAheadPolicy,
    "mpc": MPCPolicy,
    "mpc-refined": RefinedMPCPolicy,
    "hedged": HedgedPolicy,
    "hedged-refined": RefinedHedgedPolicy,
    "stochastic": STOCHASTIC_POLICY,
    "oracle": OraclePolicy,
}


def has_baseline_class(policy: object) -> bool:
    """Whether a policy's class is one of `BASELINES`, and not a subclass."""
    return type(policy) in BASELINES.values() or Lazy.of(type(policy)) in BASELINES.values()


def shipped_names() -> list[str]:
    """The names of the shipped agents, such as `pretrained-campus`."""
    return sorted(f"pretrained-{path.stem}" for path in SHIPPED.glob("*.npz"))


def pretrained_for(case: Case, any_plant: bool = False) -> Agent | None:
    """The shipped agent of this case or, failing that, of the same site with other capacities.

    With `any_plant`, only an agent that learnt to run every plant within the bounds will do.
    """
    agents = map(Agent.load, sorted(SHIPPED.glob("*.npz")))
    shipped = [agent for agent in agents if not (any_plant and agent.fixed_plant)]

    def rank(agent: Agent) -> int:
        return 2 * (not agent.card.made_on(case)) if agent.fixed_plant else 1

    return min((agent for agent in shipped if agent.card.made_on_site(case)), key=rank, default=None)


def load_policy(
    policy: PolicyLike,
    target: Any = "paper",
    *,
    wrappers: Sequence[Wrapper | str] = (),
    vec_normalize: Any = None,
    frame_stack: int = 1,
) -> Policy:
    """A policy for `target`, which is a case or the environment that it will run, single or vector.

    An `Agent` or a baseline that is passed in is copied, so it stays as it was.

    Args:
        policy: `random`, `rule`, `greedy`, `day-ahead`, `mpc`, `mpc-20` (with a reserve of 20%),
            `hedged`, `mpc-refined`, `hedged-refined`, `stochastic`, `oracle`, `pretrained` or a shipped
            agent's name; a saved agent or Stable-Baselines3 model; `module:callable`; anything with
            `predict`; or a function from observation to action.
        wrappers: those that it was trained under, innermost first. Each is a function from environment to
            environment, or text such as `DiscretizeAction(bins=3)`. `make_env` applies them.
        vec_normalize: the `VecNormalize` that it was trained under, or its saved file.
        frame_stack: the `n_stack` of its `VecFrameStack`.
    """
    env = target if hasattr(target, "unwrapped") else None
    case = load_case(target) if env is None else case_of(env)
    text = os.fspath(policy) if isinstance(policy, str | os.PathLike) else None
    loaded = _as_policy(policy) if text is None else _from_text(text, case)
    if isinstance(wrappers, str) or callable(wrappers):
        wrappers = [wrappers]
    if isinstance(loaded, Agent) or (isinstance(loaded, EnvPolicy) and env is None):
        loaded = copy.copy(loaded)
    if isinstance(loaded, Agent | EnvPolicy):
        loaded.use_case(case)
    if isinstance(loaded, Agent):
        _warn_of_transfer(loaded, case)
    if vec_normalize is None and not hasattr(env, "normalize_obs"):
        _warn_of_normalisation(loaded)
    # An environment that is given has its wrappers already, and its normalisation if it is a VecNormalize.
    if is_model(loaded) and not hasattr(env, "normalize_obs"):
        with errors_in(text):
            path = text and _saved_file(text)
            loaded = as_trained(loaded, path, wrappers, vec_normalize, frame_stack, in_env=env is not None)
    elif wrappers or vec_normalize is not None or frame_stack != 1:
        loaded = WrappedPolicy(loaded, wrappers, vec_normalize, frame_stack)
    if env is None:
        return loaded
    if is_vector(env):
        return for_vector(loaded, env)
    check_spaces(loaded, env)
    if hasattr(loaded, "start"):
        loaded.start(env.unwrapped, None)
    return loaded


def is_built_in(policy: PolicyLike) -> bool:
    """Whether this is, or names, a baseline or an agent of `ies-gym train`. These take no wrappers."""
    if not isinstance(policy, str | os.PathLike):
        return isinstance(policy, Agent | EnvPolicy)
    text = os.fspath(policy)
    return not (algorithm_of(path) if (path := _saved_file(text)) else Reference.parse(text))


def policy_files(policy: PolicyLike) -> list[Path]:
    """The files that a policy is read from, which no output may replace."""
    if not isinstance(policy, str | os.PathLike):
        return []
    if path := _saved_file(os.fspath(policy)):
        return [Path(path), *files_beside(path).values()]
    reference = Reference.parse(os.fspath(policy).partition("(")[0])
    return [reference.module] if reference and isinstance(reference.module, Path) else []


def policy_name(policy: PolicyLike) -> str:
    """What a table calls a policy."""
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy)
    return str(getattr(policy, "__name__", type(policy).__name__))


class FunctionPolicy:
    """A function from observation to action. It may carry a policy's optional members as attributes."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function

    def __getattr__(self, name: str) -> Any:
        if name not in OPTIONAL_MEMBERS:
            raise AttributeError(name)
        return getattr(self._function, name)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Any, None]:
        return self._function(observation), None


class _FileFunction(FunctionPolicy):
    """A function in a file. Other processes run the file again, as its globals may not pickle."""

    def __init__(self, reference: Reference, function: Callable[[Any], Any]) -> None:
        super().__init__(function)
        self._reference = reference

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_reference, (self._reference,)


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
    if path := _saved_file(text):
        algorithm = algorithm_of(path)
        # Agent.load also explains what is wrong with any other file.
        return Agent.load(path) if algorithm is None else load_model(path, algorithm)
    if reference := Reference.parse(text):
        try:
            return _from_reference(reference)
        except (Exception, SystemExit) as error:
            raise InputError(f"policy {text}: {type(error).__name__}: {error}") from error
    if Path(text).suffix or os.sep in text:
        raise InputError(f"{text}: no such policy file")
    names = [*BASELINES, "pretrained", *shipped_names()]
    raise InputError(f"{unknown('policy', text, names)}, or give a saved agent or module:callable")


def _saved_file(text: str) -> str | None:
    # Stable-Baselines3 adds the suffix when it saves.
    return None if text in BASELINES else next(filter(os.path.isfile, (text, f"{text}.zip")), None)


def _from_reference(reference: Reference) -> Policy:
    if not isinstance(reference.module, Path):
        return _as_policy(reference.find())
    neighbours, reference = Neighbours(str(reference.module.parent)), reference.read()
    with neighbours.active():
        policy = _as_policy(reference.find(neighbours))
    if type(policy) is FunctionPolicy:
        return _FileFunction(reference, neighbours.bind(policy._function))
    return cast(Policy, neighbours.bind(policy))


def _as_policy(thing: Any) -> Policy:
    if hasattr(thing, "predict") and not inspect.isclass(thing):
        return cast(Policy, thing)
    if not callable(thing):
        raise InputError(f"a policy needs a predict method or must be callable, and {thing!r} is neither")
    if not _needs_no_argument(thing):
        if inspect.isclass(thing):
            raise InputError(
                f"{thing.__name__} takes arguments: name an instance, or a function that makes one"
            )
        return FunctionPolicy(thing)
    return _as_policy(thing())  # a class or a factory


def _needs_no_argument(thing: Callable[..., Any]) -> bool:
    try:
        signature = inspect.signature(thing)
        signature.bind()
    except (TypeError, ValueError):
        return False
    # A torch module takes `*args`, and wants the observation there.
    return inspect.isclass(thing) or all(
        one.kind is not one.VAR_POSITIONAL for one in signature.parameters.values()
    )


def _warn_of_normalisation(policy: Policy) -> None:
    """Warn if a bare network may need normalised observations, or repeat the warning from loading."""
    if not isinstance(policy, WrappedPolicy):
        warning = MAY_BE_NORMALISED if is_network(policy) else None
    else:
        bare = is_network(policy.policy) and policy.statistics is None
        warning = MAY_BE_NORMALISED if bare else policy.warning
    if warning:
        warnings.warn(warning, stacklevel=3)


def _warn_of_transfer(agent: Agent, case: Case) -> None:
    card = agent.card
    if card.made_on(case) or (not agent.fixed_plant and card.made_on_site(case)):
        return
    other = "other capacities" if card.made_on_site(case) else "other data or another plant"
    warnings.warn(
        f"an agent trained on case {card.case!r} is run on {case.name!r}, with {other}", stacklevel=3
    )
