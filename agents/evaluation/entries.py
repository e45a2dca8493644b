"""A benchmark's policies: loading and naming them, their environments, and what they were trained on."""

import os
import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Integral
from typing import Any, NamedTuple

from ies_gym import ENV_ID, ENV_ID_V1
from ies_gym.data import Case, InputError, load_case
from ies_gym.data.errors import check_choice, errors_in
from ies_gym.env import env_for
from ies_gym.ids import IDS
from ies_gym.rollout import OWN_SETTINGS, Policy, layers, make_env, run_episode

from ..baselines import EnvPolicy
from ..baselines.hedged import is_slow_to_fit
from ..loading.policies import (
    BASELINES,
    PolicyLike,
    has_baseline_class,
    is_built_in,
    load_policy,
    policy_files,
    policy_name,
    pretrained_for,
    shipped_names,
)
from ..provenance import learning_days, met_digests
from ..saved.agent import Agent

_SHIPPED_CASES = ("paper", "paper-printed", "synthetic")
_UNNAMED_RELEASES = ("0.1.0", "0.2.0", "0.3.0")


class Entry(NamedTuple):
    """A policy, with its `OWN_SETTINGS`, the names of its wrappers, and any `folder` to import from first."""

    name: str
    policy: Policy
    settings: dict[str, Any]
    wrappers: tuple[str, ...] = ()
    folder: str | None = None
    is_baseline: bool = False
    declared_held_out: bool = False


def default_policies(
    case: Case, env_id: str, step_minutes: int, asked: Mapping[str, Any], any_plant: bool
) -> tuple[list[str], list[str]]:
    """The baselines, the case's shipped agent if it fits, and the oracle; and a note of what is left out."""
    names = ["random", *IDS[env_id].baselines, "pretrained", "oracle"]
    shipped, notes = pretrained_for(case, any_plant), []
    if "hedged" in names and is_slow_to_fit(case):
        names.remove("hedged")
        notes.append("`--policy hedged` adds that baseline, which takes some minutes to fit on a new case.")
    made_for = shipped and (shipped.env_id, shipped.card.step_minutes)
    if shipped and made_for == (env_id, step_minutes) and asked.items() <= shipped.env_settings.items():
        return names, notes
    notes.append("No shipped agent fits this case and these settings; `ies-gym train` makes one.")
    return [name for name in names if name != "pretrained"], notes


def named(policies: Any) -> dict[str, PolicyLike]:
    """One policy, a list or a mapping, under names that differ."""
    if isinstance(policies, Mapping):
        pairs = [(str(name), policy) for name, policy in policies.items()]
    else:
        listed = policies if isinstance(policies, list | tuple) else [policies]
        pairs = [(policy_name(policy), policy) for policy in listed]
    if not pairs:
        raise InputError("there is no policy to score")
    found: dict[str, PolicyLike] = {}
    for name, policy in pairs:
        while name in found:
            name += f" ({len(found) + 1})"
        found[name] = policy
    return found


def load_all(
    sources: Mapping[str, PolicyLike],
    case: Case,
    any_plant: bool,
    wrappers: Any,
    vec_normalize: Any,
    frame_stack: int,
) -> tuple[dict[str, Policy], list[str]]:
    """The policies, and what loading them warned of. The user's own get the wrappers and statistics.

    `any_plant` says that episodes have capacities of their own.
    """
    own = [name for name, source in sources.items() if not is_built_in(source)]
    statistics = [] if vec_normalize is None else vec_normalize
    statistics = statistics if isinstance(statistics, list | tuple) else [statistics]
    if not own and (wrappers or statistics or frame_stack != 1):
        raise InputError(
            "wrappers and VecNormalize statistics are for policies of your own, and none is given"
        )
    if statistics and len(statistics) != len(own):
        raise InputError(
            f"give VecNormalize statistics for each of your own policies, in their order ({', '.join(own)}), "
            f"not {len(statistics)}; load_policy(policy, case, vec_normalize=...) gives them to one alone"
        )
    each, policies, notes = dict(zip(own, statistics, strict=False)), {}, []
    for name, source in sources.items():
        if any_plant and isinstance(source, str) and source == "pretrained":
            source = pretrained_for(case, any_plant) or source
        brought = {"wrappers": wrappers, "vec_normalize": each.get(name), "frame_stack": frame_stack}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            policies[name] = load_policy(source, case, **(brought if name in own else {}))
        notes += [f"{name}: {warning.message}." for warning in caught if warning.category is UserWarning]
        if any_plant and isinstance(agent := policies[name], Agent) and agent.fixed_plant:
            notes.append(f"{name}: an agent trained on one plant is run on others.")
    return policies, notes


def shared_env_id(
    policies: Mapping[str, Policy], case: Case, setting: Mapping[str, Any]
) -> tuple[str, list[str]]:
    """One environment, as all share one optimum: the case's usual one, unless a policy needs another."""
    usual = env_for(case, **setting).env_id
    for name, policy in policies.items():
        with errors_in(name):
            env = make_env(case, policy, **setting)
        needed = env.unwrapped.env_id  # type: ignore[attr-defined]
        if (
            needed == ENV_ID_V1
            and setting["env_id"] is None
            and _runs_on_v0_alone(policy, env, case, setting)
        ):
            needed = ENV_ID
        if needed != usual:
            return needed, [f"{name} was made for {needed}, so all policies run on that."]
    return usual, []


def _runs_on_v0_alone(policy: Policy, env: Any, case: Case, setting: Mapping[str, Any]) -> bool:
    """A plain function does not say which environment it was written for, so it is tried on both."""
    if is_built_in(policy) or hasattr(policy, "action_space") or hasattr(policy, "env_id"):
        return False
    with suppress(InputError):
        older = make_env(case, policy, **{**setting, "env_id": ENV_ID})
        return not _runs(policy, env) and _runs(policy, older)
    return False


def _runs(policy: Policy, env: Any) -> bool:
    try:
        run_episode(env, policy, 0)
    except Exception:
        return False
    return True


def entry_for(name: str, policy: Policy, case: Case, setting: Mapping[str, Any]) -> Entry:
    """Settle a policy's settings. `setting` holds the benchmark's arguments of `env_for`."""
    with errors_in(name):
        if isinstance(policy, Agent):
            policy.check_settings(setting)
        env = make_env(case, policy, **setting)
        if isinstance(policy, EnvPolicy):
            policy.use_case(case)
    names = [type(layer).__name__ for layer in layers(env)]
    names += ["VecNormalize"] * (getattr(policy, "statistics", None) is not None)
    return Entry(name, policy, {key: getattr(env.unwrapped, key) for key in OWN_SETTINGS}, tuple(names))


def kept_apart(listed: list[Entry], sources: Mapping[str, PolicyLike]) -> list[Entry]:
    """Give each policy its folder if their code lies in several, whose modules may have the same names."""
    folders = {
        name: str(file.parent)
        for name, source in sources.items()
        for file in policy_files(source)
        if file.suffix == ".py"
    }
    if len(set(folders.values())) < 2:
        return listed
    return [entry._replace(folder=folders.get(entry.name)) for entry in listed]


def is_baseline(policy: PolicyLike) -> bool:
    """Whether this is, or names, a baseline or a shipped agent."""
    if isinstance(policy, str):
        return bool(re.fullmatch(r"mpc-\d\d?", policy)) or policy in [
            *BASELINES,
            "pretrained",
            *shipped_names(),
        ]
    return has_baseline_class(policy)


def declared(names: str | Sequence[str], sources: Mapping[str, PolicyLike]) -> set[str]:
    """The policies that the user declares held out, each of which must be one that is scored."""
    listed = names if isinstance(names, list | tuple | set) else [names]
    texts = [os.fspath(name) if isinstance(name, os.PathLike) else name for name in listed]
    return {check_choice("held-out policy", name, sources) for name in texts}


def overrides(entry: Entry, asked: Mapping[str, Any]) -> list[str]:
    """A note for each setting that was asked for, and that the policy does not run under."""
    return [
        f"{entry.name} needs {key}={entry.settings[key]!r}, and runs with that in place of {value!r}."
        for key, value in asked.items()
        if entry.settings[key] != value
    ]


def held_out(policy: Policy, case: Case, loads: str, days: Sequence[int]) -> bool | None:
    """Whether a policy never learnt from these days; None if it does not say."""
    # A short case has no days to spare, so new draws stand in for them.
    new_draws = loads == "sampled" and not case.has_splits and any(dict(case.forecast_error).values())
    if not isinstance(policy, Agent):
        if not _is_unchanged(policy):
            return None
        split = getattr(policy, "fitted_on", None)
        fitted = case.days(split if case.has_splits else None) if split else ()
        return new_draws or set(days).isdisjoint(fitted)
    if not (new_draws and policy.card.training.get("split") == "all"):
        if (learnt := _learnt_days(policy, case)) is None:
            return None
        if learnt.intersection(met_digests(case, days, loads)):
            return False
    return True if _is_unchanged(policy) else None


def _is_unchanged(policy: object) -> bool:
    """Whether this is our own code. A subclass, or a replaced method, may have learnt from anything."""
    kind = type(policy)
    if (kind is not Agent and not has_baseline_class(policy)) or getattr(policy, "set_by_hand", False):
        return False
    return not any(callable(getattr(kind, name, None)) for name in vars(policy))


def _learnt_days(agent: Agent, case: Case) -> set[str] | None:
    card = agent.card
    loads = card.training.get("config", {}).get("loads", "actual")
    if card.days is not None and loads == "actual":
        return set(card.days)
    # Earlier releases listed no days, or only their actual loads, but the agent's case may be at hand.
    for known in [case, *(load_case(name) for name in _SHIPPED_CASES if name == card.case)]:
        if card.made_on_site(known):
            return {*(card.days or ()), *met_digests(known, learning_days(known), loads)}
    return None if card.days is None else set(card.days)


def held_out_notes(entry: Entry, verdict: bool | None, case: Case, loads: str) -> list[str]:
    """A note if a policy may have been trained on the days scored."""
    unseen = "the test split" if case.has_splits else "sampled loads"
    unseen += " with actual loads" * (case.has_splits and loads != "actual" and case.profiles.measured)
    remedy = f"for a held-out score use {unseen}."
    name = entry.name
    if verdict is False:
        despite = ", although it is declared held out" * entry.declared_held_out
        return [f"{name} was trained or selected on days scored here{despite}; {remedy}"]
    if verdict is None and entry.declared_held_out:
        return [f"{name} is declared held out by whoever ran this benchmark, which ies-gym cannot check."]
    if verdict is None and isinstance(entry.policy, Agent):
        return [f"{name} does not list its training days, so they may be among those scored; {remedy}"]
    return []


def training_of(policy: Any) -> tuple[int | None, str | None]:
    """A policy's training seed, and what it shares with the same training under other seeds."""
    if not isinstance(policy, Agent):
        seed = getattr(policy, "seed", None)
        return int(seed) if isinstance(seed, Integral) else None, None
    training = policy.card.training
    config, command = training.get("config", {}), re.sub(r" --seed \d+", "", training.get("command", ""))
    if not (command and _is_unchanged(policy)):
        return config.get("seed"), None
    recipe = f"{command} # {policy.card.case_digest[:12]}"
    # Training may improve in place. Results that are already saved have recipes without a release.
    if (release := training.get("versions", {}).get("ies-gym", "0.3.0")) not in _UNNAMED_RELEASES:
        recipe += f", ies-gym {release}"
    if (curve := training.get("curve")) and curve[-1]["steps"] < (config.get("steps") or 0):
        recipe += f", stopped after {curve[-1]['steps']} steps"  # a checkpoint is no run of its command
    return config.get("seed"), recipe
