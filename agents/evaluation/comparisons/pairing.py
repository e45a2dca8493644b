"""Lining saved results up: the episodes that all share, and each entry's costs on them."""

import re
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ies_gym.data import Floats, InputError

from ..scores.records import DayScore, PolicyScore, Scores

_SHARED = ("task", "case_digest", "task_digest", "env_id", "loads", "split", "days", "step_minutes")
_SEED_IN_NAME = re.compile(r"[-_ ,]*seed[-_ =]?\d+", re.IGNORECASE)


@dataclass
class Runs:
    """One entry: a policy, or one training under several seeds. `costs` has an array of episodes for each."""

    source: str
    scores: list[PolicyScore] = field(default_factory=list)
    costs: list[Floats] = field(default_factory=list)
    partial: bool = False


class Paired(NamedTuple):
    """Results on the same episodes. Amounts are per day; `rule` is None where no file recorded it."""

    first: Scores
    days: list[int]
    optimum: Floats
    rule: Floats | None
    entries: dict[str, Runs]
    notes: list[str]


def pair(results: Mapping[str, Scores]) -> Paired:
    """Line up results, given by the names of their files, or say why they cannot be compared."""
    _check_alike(results)
    first = next(iter(results.values()))
    tables = [
        (source, one, policy, _by_episode(one, policy))
        for source, one in results.items()
        for policy in one.policies
    ]
    shared = [key for key in tables[0][3] if all(key in table for *_, table in tables)]
    if not shared:
        raise InputError(
            f"{', '.join(results)} share no episode; score them with the same --seed and --episodes"
        )

    def daily(table: Mapping[Hashable, list[DayScore]], name: str) -> Floats:
        means = [np.array([getattr(one, name) for one in table[key]], float).mean() for key in shared]
        return np.array([mean / first.days for mean in means])

    groups: dict[Hashable, Runs] = {}
    for source, one, policy, table in tables:
        key: Hashable = (policy.recipe or _stem(policy.name), str(policy.env_settings), *policy.wrappers)
        costs = daily(table, "cost")
        known = groups.get(key, Runs(source))
        twins = [at for at, other in enumerate(known.scores) if _same_run(policy, other)]
        if any(np.allclose(costs, known.costs[at], rtol=1e-9) for at in twins):
            continue
        if twins:  # one name for two policies
            key = key, source, policy.name
        runs = groups.setdefault(key, Runs(source))
        runs.scores.append(policy)
        runs.costs.append(costs)
        runs.partial |= one.partial or len(shared) < (one.task_episodes or 0)

    # Savings are measured from the rule under the usual settings, if some file ran those.
    by_settings = sorted(
        tables, key=lambda row: row[1].env_settings != Scores.model_fields["env_settings"].default
    )
    rules = [daily(table, "rule") for *_, table in by_settings]
    rules += [daily(table, "cost") for _, _, policy, table in by_settings if policy.name == "rule"]
    most = max(len(table) for *_, table in tables)
    return Paired(
        first=first,
        days=[tables[0][3][key][0].day for key in shared],
        optimum=np.max([daily(table, "optimum") for *_, table in tables], axis=0),
        rule=next((rule for rule in rules if np.isfinite(rule).all()), None),
        entries=_labelled(groups, first.task),
        notes=[f"Only the {len(shared)} episodes that all results share are compared."]
        * (len(shared) < most),
    )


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
        table[one.day, one.seed if results.loads == "sampled" else None, str(one.capacities)].append(one)
    return dict(table)


def _same_run(one: PolicyScore, other: PolicyScore) -> bool:
    """Whether nothing says that two policies of one entry come from different seeds."""
    if one.training_seed is not None and other.training_seed is not None:
        return one.training_seed == other.training_seed
    return one.name == other.name


def _stem(name: str) -> str:
    return _SEED_IN_NAME.sub("", name) or name


def _labelled(groups: Mapping[Hashable, Runs], task: str | None) -> dict[str, Runs]:
    """Name each entry without its seeds and its task, so that it has one name in all tasks."""
    names = []
    for runs in groups.values():
        stems = [_stem(score.name) if len(runs.scores) > 1 else score.name for score in runs.scores]
        name = ", ".join(dict.fromkeys(stems))
        names.append(re.sub(rf"{re.escape(task)}[-_/]|[-_]{re.escape(task)}", "", name) if task else name)
    labelled: dict[str, Runs] = {}
    for name, runs in zip(names, groups.values(), strict=True):
        while name in labelled:
            name += f" ({runs.source})"
        labelled[name] = runs
    return labelled
