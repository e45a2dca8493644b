"""What a policy says of its training: whether it met the scored days, its seed and its recipe."""

import re
from collections.abc import Sequence
from numbers import Integral
from typing import Any

from ies_gym.data import Case, load_case
from ies_gym.rollout import Policy

from ...policies.agent import Agent
from ...policies.card import learning_days, met_digests
from ...policies.loading import BASELINES

_SHIPPED_CASES = ("paper", "paper-printed", "synthetic")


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
    if (kind is not Agent and kind not in BASELINES.values()) or getattr(policy, "set_by_hand", False):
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


def held_out_notes(name: str, policy: Policy, verdict: bool | None, case: Case, loads: str) -> list[str]:
    """What a reader must know if a policy may have learnt from the days scored."""
    unseen = "the test split" if case.has_splits else "sampled loads"
    unseen += " with actual loads" * (case.has_splits and loads != "actual" and case.profiles.measured)
    remedy = f"for a held-out score use {unseen}."
    if verdict is False:
        return [f"{name} was trained or selected on days scored here; {remedy}"]
    if verdict is None and isinstance(policy, Agent):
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
    if (curve := training.get("curve")) and curve[-1]["steps"] < (config.get("steps") or 0):
        recipe += f", stopped after {curve[-1]['steps']} steps"  # a checkpoint is no run of its command
    return config.get("seed"), recipe
