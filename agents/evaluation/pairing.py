"""Pairing saved results: the episodes that all share, and which policies are runs of one entry.

A recipe joins policies into one entry, and so do names that differ only in `seed<N>`. Nothing else does: a
shared name, or two training seeds, may as well belong to two algorithms.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Container, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ies_gym.data import Floats, InputError

from .entries import is_baseline
from .measures import interval_notes
from .results import DayScore, PolicyScore, Results

_SEED_IN_NAME = re.compile(r"[-_ ,]*seed[-_ =]?(\d+)", re.IGNORECASE)
_USUAL = {"safety": "lookahead", "reserve": 0.0, "error_scale": 1.0, "model": None}
_SHARED = ("task", "case_digest", "task_digest", "env_id", "loads", "split", "days", "step_minutes")


class Scored(NamedTuple):
    """A policy of one file, on the episodes that are compared.

    Attributes:
        episodes: its scores of each episode, which a file may repeat.
        costs: its cost a day in each sample, which is an episode or a day of the only one.
        variant: what tells it from a policy of the same name, such as its `error_scale`.
    """

    source: str
    score: PolicyScore
    episodes: list[list[DayScore]]
    costs: Floats
    partial: bool
    variant: tuple[str, ...]


@dataclass
class Runs:
    """One entry: a policy, or one training under several seeds.

    Attributes:
        held_out: every verdict on its runs, of which a file that repeats one may give another. Besides
            those of `PolicyScore.held_out`, one may be "declared".
        has_namesake: whether another entry under the same settings has the same name.
    """

    runs: list[Scored]
    partial: bool
    held_out: set[bool | str | None]
    has_namesake: bool = False

    @property
    def costs(self) -> Floats:
        """A row of samples for each run."""
        return np.array([run.costs for run in self.runs])

    @property
    def settings(self) -> dict[str, Any]:
        return self.runs[0].score.env_settings


def unusual_settings(settings: Mapping[str, Any]) -> list[str]:
    """The settings that put a run on other terms. The action mode is a policy's own affair."""
    changed = {key: settings[key] for key, usual in _USUAL.items() if settings.get(key, usual) != usual}
    return [f"{key}={value}".removesuffix(".0") for key, value in changed.items()]


def changed_baselines(results: Iterable[Results]) -> set[str]:
    """The names of the baselines that these results hold from more than one release.

    The rule and the oracle keep their meaning, and any other baseline may improve. A file of version 1 or 2
    shows a baseline by its name alone.
    """
    releases, baselines = defaultdict(set), set()
    for one in results:
        for policy in one.policies:
            releases[name := _without_task(_stem(policy.name), one.task)].add(one.release)
            if policy.is_baseline or (one.version < 3 and is_baseline(policy.name)):
                baselines.add(name)
    return {name for name in baselines - {"rule", "oracle"} if len(releases[name]) > 1}


def join(scored: Iterable[Scored], task: str | None) -> dict[str, Runs]:
    """The entries by name. The order of `scored` changes nothing."""
    families = _grouped(sorted(scored, key=_sort_key), _family)
    return _labelled([runs for family in families for runs in _entries(family)], task)


def _sort_key(one: Scored) -> tuple[Any, ...]:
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
    return evidence, one.variant, *sorted(score.env_settings.items()), *score.wrappers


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
    return same_seed and np.allclose(_totals(one), _totals(other), rtol=1e-9, atol=0)


def _totals(run: Scored) -> list[float]:
    return [sum(one.cost for one in same) / len(same) for same in run.episodes]


def _seeds_differ(repeats: Sequence[Sequence[Scored]]) -> bool:
    return len({_seeds(same[0].score) for same in repeats}) == len(repeats)


def _runs(repeats: Sequence[Sequence[Scored]]) -> Runs:
    verdicts = set[bool | str | None]()
    for same in repeats:
        own = {"declared" if one.score.declared_held_out else one.score.held_out for one in same}
        verdicts |= own - {None} if "declared" in own else own
    # Of a run's repeats, one from a newer format has more to show.
    runs = [min(same, key=lambda one: one.score.breakdown is None) for same in repeats]
    return Runs(runs, any(one.partial for same in repeats for one in same), verdicts)


def _stem(name: str) -> str:
    return _SEED_IN_NAME.sub("", name)


def _without_task(name: str, task: str | None) -> str:
    return re.sub(rf"{re.escape(task)}[-_/]|[-_]{re.escape(task)}", "", name) if task else name


def _name(entry: Runs, task: str | None) -> str:
    """An entry's name without its seeds and its task, so that it is the same in all tasks."""
    names = [run.score.name for run in entry.runs]
    stems = [_stem(name) or "seeds" for name in names] if len(names) > 1 else names
    name, variant = _without_task(", ".join(dict.fromkeys(stems)), task), entry.runs[0].variant
    return f"{name} ({', '.join(variant)})" if variant else name


def _labelled(entries: Sequence[Runs], task: str | None) -> dict[str, Runs]:
    """Of entries with one name, the first keeps it, and the others are told apart by their files."""
    claims = [(_name(entry, task), *unusual_settings(entry.settings)) for entry in entries]
    counts, labelled = Counter(claims), dict[str, Runs]()
    for claim, entry in zip(claims, entries, strict=True):
        name, entry.has_namesake = claim[0], counts[claim] > 1
        while name in labelled:
            name += f" ({entry.runs[0].source})"
        labelled[name] = entry
    return labelled


class Paired(NamedTuple):
    """Results on the same episodes. Amounts are per day.

    The samples of a cost are the episodes or, where there is a single long one, its days.

    Attributes:
        first: one of the results, for what they all share.
        firsts, optima: each episode's first day, and its optimum.
        days, optimum: the same for each sample.
        rule: the costs from which savings are measured; None where no file recorded them.
        rule_settings: those of that rule's settings that are unusual.
    """

    first: Results
    firsts: list[int]
    optima: Floats
    days: list[int]
    optimum: Floats
    rule: Floats | None
    entries: dict[str, Runs]
    notes: list[str]
    rule_settings: Sequence[str] = ()

    def metric(self, run: Scored, name: str) -> Floats:
        """A run's amount a day of one of `DayScore.metrics`, in each episode."""
        totals = [np.mean([one.metrics()[name] for one in same]) for same in run.episodes]
        return np.array(totals) / self.first.days


class _Row(NamedTuple):
    source: str
    results: Results
    policy: PolicyScore
    episodes: list[list[DayScore]]

    def samples(self, name: str, by_day: bool) -> Floats:
        if by_day:
            return np.asarray(np.mean([getattr(one.by_day, name) for one in self.episodes[0]], axis=0))
        means = [np.array([getattr(one, name) for one in same], float).mean() for same in self.episodes]
        return np.asarray(np.array(means) / self.results.days)


def pair(results: Mapping[str, Results], changed: Container[str] = ()) -> Paired:
    """Line up results, given by the names of their files, or say why they cannot be compared.

    Their order changes nothing. The baselines that are named in `changed` are kept apart by release.
    """
    _check_alike(results)
    first = min(results.values(), key=lambda one: (one.case, one.provenance))
    listed = [(source, one, policy) for source, one in results.items() for policy in one.policies]
    tables = [_by_episode(one, policy) for _, one, policy in listed]
    shared = sorted(set.intersection(*map(set, tables)), key=str)
    if not shared:
        raise InputError(
            f"{', '.join(results)} share no episode; score them with the same --seed and --episodes"
        )
    rows = [_Row(*one, [table[key] for key in shared]) for one, table in zip(listed, tables, strict=True)]
    by_day = len(shared) == 1 and all(one.by_day for row in rows for one in row.episodes[0])
    rule, rule_settings = _reference_rule(rows, by_day)
    notes = [f"Only the {len(shared)} episodes that all results share are compared."] * any(
        len(table) > len(shared) for table in tables
    )
    if rule_settings or (rule is not None and any(_rule_settings(row.results) for row in rows)):
        under = ", ".join(rule_settings) or "the usual settings"
        notes.append(f"All savings are measured from the rule under {under}.")
    firsts = [same[0].day for same in rows[0].episodes]
    return Paired(
        first=first,
        firsts=firsts,
        optima=np.max([row.samples("optimum", False) for row in rows], axis=0),
        days=[*range(firsts[0], firsts[0] + first.days)] if by_day else firsts,
        optimum=_highest_bound([row.samples("optimum", by_day) for row in rows], by_day),
        rule=rule,
        entries=join([_scored(row, by_day, changed) for row in rows], first.task),
        notes=notes + interval_notes(firsts, first.days, by_day),
        rule_settings=rule_settings,
    )


def _highest_bound(bounds: Sequence[Floats], by_day: bool) -> Floats:
    """The best of the files' bounds. Equal optima may differ by day, so one episode's days stay together."""
    return max(bounds, key=lambda one: (one.sum(), *one)) if by_day else np.max(bounds, axis=0)


def _scored(row: _Row, by_day: bool, changed: Container[str]) -> Scored:
    score, results = row.policy, row.results
    is_oracle = score.name == "oracle" and score.held_out  # which reads no forecast and no model
    shown = {"error_scale": results.error_scale, "model": results.wrong_model}
    scaled = {key: value for key, value in shown.items() if value != _USUAL[key] and not is_oracle}
    variant = unusual_settings(scaled)
    variant += [f"ies-gym {results.release}"] * (_without_task(_stem(score.name), results.task) in changed)
    return Scored(
        source=row.source,
        score=score.model_copy(update={"env_settings": score.env_settings | scaled}),
        episodes=row.episodes,
        costs=row.samples("cost", by_day),
        partial=results.partial or len(row.episodes) < (results.task_episodes or 0),
        variant=tuple(variant),
    )


def _rule_settings(results: Results) -> list[str]:
    return unusual_settings(results.env_settings | {"error_scale": results.error_scale})


def _reference_rule(rows: Sequence[_Row], by_day: bool) -> tuple[Floats | None, list[str]]:
    """The rule under the usual settings or, if no file ran those, the cheapest: it flatters no policy."""
    rules = []
    for row in rows:
        if np.isfinite(costs := row.samples("rule", by_day)).all():
            rules.append((costs, _rule_settings(row.results)))
        elif row.policy.name == "rule":  # version 1 holds the rule only where it was asked for
            rules.append((row.samples("cost", by_day), unusual_settings(row.policy.env_settings)))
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
