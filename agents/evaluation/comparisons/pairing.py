"""Lining saved results up: the episodes that all share, and each entry's costs on them."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ies_gym.data import Floats, InputError

from ..scores.records import DayScore, PolicyScore, Scores
from .joining import Runs as Runs
from .joining import Scored, join, unusual_settings

_SHARED = ("task", "case_digest", "task_digest", "env_id", "loads", "split", "days", "step_minutes")

Episodes = Mapping[Hashable, list[DayScore]]


class Paired(NamedTuple):
    """Results on the same episodes. Amounts are per day.

    Attributes:
        first: one of the results, for what they all share.
        rule: the costs from which savings are measured; None where no file recorded them.
        rule_settings: those of that rule's settings that are unusual.
    """

    first: Scores
    days: list[int]
    optimum: Floats
    rule: Floats | None
    entries: dict[str, Runs]
    notes: list[str]
    rule_settings: Sequence[str] = ()


class _Row(NamedTuple):
    source: str
    results: Scores
    policy: PolicyScore
    episodes: Episodes


def pair(results: Mapping[str, Scores]) -> Paired:
    """Line up results, given by the names of their files, or say why they cannot be compared.

    Their order changes nothing.
    """
    _check_alike(results)
    first = min(results.values(), key=lambda one: (one.case, one.provenance))
    rows = [
        _Row(source, one, policy, _by_episode(one, policy))
        for source, one in results.items()
        for policy in one.policies
    ]
    shared = sorted(set.intersection(*(set(row.episodes) for row in rows)), key=str)
    if not shared:
        raise InputError(
            f"{', '.join(results)} share no episode; score them with the same --seed and --episodes"
        )
    scored = [
        Scored(
            row.source,
            row.policy,
            _daily(row, shared, "cost"),
            row.results.partial or len(shared) < (row.results.task_episodes or 0),
        )
        for row in rows
    ]
    rule, rule_settings = _reference_rule(rows, shared)
    notes = [f"Only the {len(shared)} episodes that all results share are compared."] * any(
        len(row.episodes) > len(shared) for row in rows
    )
    if rule_settings or (
        rule is not None and any(unusual_settings(row.results.env_settings) for row in rows)
    ):
        under = ", ".join(rule_settings) or "the usual settings"
        notes.append(f"All savings are measured from the rule under {under}.")
    return Paired(
        first=first,
        days=[rows[0].episodes[key][0].day for key in shared],
        optimum=np.max([_daily(row, shared, "optimum") for row in rows], axis=0),
        rule=rule,
        entries=join(scored, first.task),
        notes=notes,
        rule_settings=rule_settings,
    )


def _daily(row: _Row, shared: Sequence[Hashable], name: str) -> Floats:
    means = [np.array([getattr(one, name) for one in row.episodes[key]], float).mean() for key in shared]
    return np.array([mean / row.results.days for mean in means])


def _reference_rule(rows: Sequence[_Row], shared: Sequence[Hashable]) -> tuple[Floats | None, list[str]]:
    """The rule under the usual settings or, if no file ran those, the cheapest: it flatters no policy."""
    rules = []
    for row in rows:
        if np.isfinite(costs := _daily(row, shared, "rule")).all():
            rules.append((costs, unusual_settings(row.results.env_settings)))
        elif row.policy.name == "rule":  # version 1 holds the rule only where it was asked for
            rules.append((_daily(row, shared, "cost"), unusual_settings(row.policy.env_settings)))
    if not rules:
        return None, []
    return min(rules, key=lambda rule: (bool(rule[1]), rule[0].mean(), rule[1]))


def _check_alike(results: Mapping[str, Scores]) -> None:
    (first_source, first), *others = results.items()
    for source, other in others:
        for name in _SHARED:
            one, two = getattr(first, name), getattr(other, name)
            if one == two:
                continue
            remedy = "score them alike"
            if name == "case_digest":
                name, one, two = "case", f"{first.case} ({one[:8]})", f"{other.case} ({two[:8]})"
            elif name == "task" and one and two:
                remedy = "--across-tasks sums up several tasks"
            raise InputError(
                f"{first_source} has {name} {one or 'none'}, but {source} has {two or 'none'}, so they "
                f"cannot be compared; {remedy}"
            )


def _by_episode(results: Scores, policy: PolicyScore) -> dict[Hashable, list[DayScore]]:
    """The episodes by what happens in them. A seed changes that only where loads are sampled."""
    table: dict[Hashable, list[DayScore]] = defaultdict(list)
    for one in policy.episodes:
        plant = tuple(sorted((one.capacities or {}).items()))
        table[one.day, one.seed if results.loads == "sampled" else None, plant].append(one)
    return dict(table)
