"""Pairing saved results: the episodes that all share, and which policies are runs of one entry.

A recipe joins policies into one entry, and so do names that differ only in `seed<N>`. Nothing else does: a
shared name, or two training seeds, may as well belong to two algorithms.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ies_gym.data import Floats, InputError

from .results import DayScore, PolicyScore, Results

_SEED_IN_NAME = re.compile(r"[-_ ,]*seed[-_ =]?(\d+)", re.IGNORECASE)
_USUAL = Results.model_fields["env_settings"].default
_SHARED = ("task", "case_digest", "task_digest", "env_id", "loads", "split", "days", "step_minutes")

Episodes = Mapping[Hashable, list[DayScore]]


class Scored(NamedTuple):
    """A policy of one file, with its daily cost in each of the episodes that are compared."""

    source: str
    score: PolicyScore
    costs: Floats
    partial: bool


@dataclass
class Runs:
    """One entry: a policy, or one training under several seeds. `costs` has an array of episodes for each.

    Attributes:
        held_out: every verdict on its runs, of which a file that repeats one may give another.
        has_namesake: whether another entry under the same settings has the same name.
    """

    source: str
    scores: list[PolicyScore] = field(default_factory=list)
    costs: list[Floats] = field(default_factory=list)
    partial: bool = False
    held_out: set[bool | None] = field(default_factory=set)
    has_namesake: bool = False


def unusual_settings(settings: Mapping[str, Any]) -> list[str]:
    """The settings that put a run on other terms. The action mode is a policy's own affair."""
    changed = (key for key in ("safety", "reserve") if settings.get(key, _USUAL[key]) != _USUAL[key])
    return [f"{key}={settings[key]}" for key in changed]


def join(scored: Iterable[Scored], task: str | None) -> dict[str, Runs]:
    """The entries by name. The order of `scored` changes nothing."""
    families = _grouped(sorted(scored, key=_place), _family)
    return _labelled([runs for family in families for runs in _entries(family)], task)


def _place(one: Scored) -> tuple[Any, ...]:
    score = one.score
    unusual = unusual_settings(score.env_settings)
    return unusual, _seeds(score), score.name, one.costs.tolist(), str(_family(one)), one.source


def _grouped(scored: Iterable[Scored], key: Callable[[Scored], Hashable]) -> list[list[Scored]]:
    groups = defaultdict(list)
    for one in scored:
        groups[key(one)].append(one)
    return list(groups.values())


def _family(one: Scored) -> Hashable:
    """What the runs of one entry share."""
    score = one.score
    evidence = score.recipe or (_stem(score.name), bool(_SEED_IN_NAME.search(score.name)))
    return evidence, *sorted(score.env_settings.items()), *score.wrappers


def _seeds(score: PolicyScore) -> tuple[int, ...]:
    """What tells a run from the others of its family."""
    if score.recipe and score.training_seed is not None:
        return (score.training_seed,)
    return tuple(map(int, _SEED_IN_NAME.findall(score.name)))


def _entries(family: Sequence[Scored]) -> list[Runs]:
    """One entry, unless two policies claim one seed. Then only those of one file may belong together."""
    repeats = _repeats(family)
    if _seeds_differ(repeats):
        return [_runs(repeats)]
    by_file = defaultdict(list)
    for same in repeats:
        by_file[min(one.source for one in same)].append(same)
    return [
        _runs(part)
        for own in by_file.values()
        for part in ([own] if _seeds_differ(own) else [[same] for same in own])
    ]


def _repeats(family: Sequence[Scored]) -> list[list[Scored]]:
    """Each run, as often as it was scored."""
    found: list[list[Scored]] = []
    for one in family:
        if same := next((same for same in found if _same_run(one, same[0])), None):
            same.append(one)
        else:
            found.append([one])
    return found


def _same_run(one: Scored, other: Scored) -> bool:
    seed = one.score.training_seed
    same_seed = _seeds(one.score) == _seeds(other.score) or (
        seed is not None and seed == other.score.training_seed
    )
    return same_seed and np.allclose(one.costs, other.costs, rtol=1e-9, atol=0)


def _seeds_differ(repeats: Sequence[Sequence[Scored]]) -> bool:
    return len({_seeds(same[0].score) for same in repeats}) == len(repeats)


def _runs(repeats: Sequence[Sequence[Scored]]) -> Runs:
    return Runs(
        source=repeats[0][0].source,
        scores=[same[0].score for same in repeats],
        costs=[same[0].costs for same in repeats],
        partial=any(one.partial for same in repeats for one in same),
        held_out={one.score.held_out for same in repeats for one in same},
    )


def _stem(name: str) -> str:
    return _SEED_IN_NAME.sub("", name)


def _name(runs: Runs, task: str | None) -> str:
    """Without its seeds and its task, so that an entry has one name in all tasks."""
    stems = [_stem(score.name) or "seeds" if len(runs.scores) > 1 else score.name for score in runs.scores]
    name = ", ".join(dict.fromkeys(stems))
    return re.sub(rf"{re.escape(task)}[-_/]|[-_]{re.escape(task)}", "", name) if task else name


def _labelled(entries: Sequence[Runs], task: str | None) -> dict[str, Runs]:
    """Of entries with one name, the first keeps it, and the others are told apart by their files."""
    claims = [(_name(runs, task), *unusual_settings(runs.scores[0].env_settings)) for runs in entries]
    counts, labelled = Counter(claims), dict[str, Runs]()
    for claim, runs in zip(claims, entries, strict=True):
        name, runs.has_namesake = claim[0], counts[claim] > 1
        while name in labelled:
            name += f" ({runs.source})"
        labelled[name] = runs
    return labelled


class Paired(NamedTuple):
    """Results on the same episodes. Amounts are per day.

    Attributes:
        first: one of the results, for what they all share.
        rule: the costs from which savings are measured; None where no file recorded them.
        rule_settings: those of that rule's settings that are unusual.
    """

    first: Results
    days: list[int]
    optimum: Floats
    rule: Floats | None
    entries: dict[str, Runs]
    notes: list[str]
    rule_settings: Sequence[str] = ()


class _Row(NamedTuple):
    source: str
    results: Results
    policy: PolicyScore
    episodes: Episodes


def pair(results: Mapping[str, Results]) -> Paired:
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


def _check_alike(results: Mapping[str, Results]) -> None:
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


def _by_episode(results: Results, policy: PolicyScore) -> dict[Hashable, list[DayScore]]:
    """The episodes by what happens in them. A seed changes that only where loads are sampled."""
    table: dict[Hashable, list[DayScore]] = defaultdict(list)
    for one in policy.episodes:
        plant = tuple(sorted((one.capacities or {}).items()))
        table[one.day, one.seed if results.loads == "sampled" else None, plant].append(one)
    return dict(table)
