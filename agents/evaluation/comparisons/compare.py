"""Comparing saved results: paired differences within a task, and the saving captured across tasks."""

import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from ies_gym.data import Floats, InputError
from ies_gym.data.errors import unknown
from ies_gym.data.files import PathLike
from ies_gym.oracle.schedule import amount
from ies_gym.tasks import TASKS

from ..scores import measures
from ..scores.measures import RESAMPLES
from ..scores.results import Results
from .joining import Runs, unusual_settings
from .pairing import Paired, pair
from .standings import Comparison, Estimate, Overall, Standing, TaskComparison


def compare(
    results: Results | PathLike | Sequence[Results | PathLike],
    *,
    baseline: str | None = None,
    across_tasks: bool = False,
) -> Comparison:
    """Compare the policies in benchmark results, episode by episode.

    Agents from one training under different seeds become one entry, and so do policies whose names differ
    only in `seed<N>`. Intervals then cover the choice of seeds as well as that of days. The order of the
    results changes nothing.

    Args:
        results: results or their JSON files, all of one task or case.
        baseline: the entry that tables give the differences to; by default the cheapest but the oracle.
        across_tasks: take results of several tasks, and give the interquartile mean of the saving captured.
    """
    groups: dict[Any, dict[str, Results]] = {}
    listed = [results] if isinstance(results, Results | str | os.PathLike) else results
    for number, one in enumerate(listed, 1):
        source = f"results {number}" if isinstance(one, Results) else os.fspath(one)
        loaded = one if isinstance(one, Results) else Results.load(source)
        if across_tasks and loaded.task is None:
            raise InputError(
                f"{source} is of no task, so it cannot be summed up with tasks; score it with --task"
            )
        groups.setdefault(loaded.task if across_tasks else None, {})[source] = loaded
    if not groups:
        raise InputError("there are no results to compare")
    places: dict[Any, int] = {name: place for place, name in enumerate(TASKS)}
    groups = {
        task: groups[task] for task in sorted(groups, key=lambda one: (places.get(one, len(places)), one))
    }
    tasks = [pair(group) for group in groups.values()]
    return Comparison(
        tasks=[
            _task(paired, [*group.values()], baseline)
            for paired, group in zip(tasks, groups.values(), strict=True)
        ],
        overall=_overall(tasks) if across_tasks else [],
    )


def _task(paired: Paired, results: Sequence[Results], baseline: str | None) -> TaskComparison:
    first, entries = paired.first, paired.entries
    ranked = sorted(
        entries, key=lambda name: (round(float(np.mean(entries[name].costs)), 4), name != "oracle", name)
    )
    if baseline is None:
        baseline = next((name for name in ranked if name != "oracle"), ranked[0])
    elif baseline not in entries:
        raise InputError(f"{first.task or first.case}: {unknown('baseline', baseline, entries)}")
    notes = [first.provenance] * bool(first.provenance) + paired.notes + _warnings(results)
    if not _has_gaps(paired):
        notes.append("No gap is given, as the results give none.")
    if unproven := max(one.unproven for one in results):
        notes.append(
            f"Gaps are against a bound, up to {amount(unproven)} {first.currency} a day below the optimum."
        )
    return TaskComparison(
        **first.model_dump(include={"task", "case", "case_digest", "loads", "split", "currency"}),
        days=first.days,
        step_minutes=first.step_minutes,
        episodes=len(paired.days),
        baseline=baseline,
        entries=[_standing(name, paired) for name in ranked],
        notes=notes,
        scored_by=sorted({one.versions.get("ies-gym", "unknown") for one in results}),
    )


def _warnings(results: Sequence[Results]) -> list[str]:
    """What loading each policy warned of, which a table of its scores must not lose."""
    return sorted(
        {
            note
            for one in results
            for note in one.notes
            if note.startswith(tuple(f"{policy.name}: " for policy in one.policies))
        }
    )


def _has_gaps(paired: Paired) -> bool:
    return all(score.gap_percent is not None for runs in paired.entries.values() for score in runs.scores)


def _standing(name: str, paired: Paired) -> Standing:
    runs, optimum = paired.entries[name], paired.optimum
    cost = np.mean(runs.costs, axis=0)
    gap = saving = None
    if _has_gaps(paired):
        mean, low, high = _estimate(cost - optimum, paired.days, runs)
        low = low and max(low, min(0.0, mean))  # no policy beats the optimum
        percents = [end and measures.percent_of_optimum(end, optimum) for end in (mean, low, high)]
        gap = Estimate(mean=percents[0] or 0.0, low=percents[1], high=percents[2])
        saving = None if paired.rule is None else measures.saving_percent(cost, paired.rule, optimum)
    differences = {}
    for other, theirs in paired.entries.items():
        if other != name:
            mean, low, high = _estimate(cost - np.mean(theirs.costs, axis=0), paired.days, runs, theirs)
            differences[other] = Estimate(mean=mean, low=low, high=high)
    return Standing(
        name=name,
        runs=len(runs.costs),
        training_seeds=[score.training_seed for score in runs.scores],
        mean_cost=cost.mean(),
        gap_percent=gap,
        saving_percent=saving,
        differences=differences,
        marks=_marks(name, paired),
    )


def _estimate(
    values: Floats, days: Sequence[int], *entries: Runs
) -> tuple[float, float | None, float | None]:
    """A mean over episodes with its interval. The days' and the seeds' variances add, as in Welch's test."""
    mean, (error, freedom) = float(values.mean()), measures.standard_error(values, days)
    if not freedom:
        return mean, None, None
    parts = [(error**2, freedom)]
    for runs in entries:
        if (count := len(runs.costs)) > 1:
            parts.append((float(np.mean(runs.costs, axis=1).var(ddof=1)) / count, count - 1))
    variance, spread = sum(part for part, _ in parts), sum(part**2 / own for part, own in parts)
    return mean, *measures.student_interval(
        mean, math.sqrt(variance), variance**2 / spread if spread else freedom
    )


def _marks(name: str, paired: Paired) -> list[str]:
    """Why an entry is not on equal terms with the others."""
    runs = paired.entries[name]
    # Any policy can be given the oracle's name, but not its verdict or its costs.
    is_oracle = name == "oracle" and (runs.held_out == {True} or np.allclose(runs.costs, paired.optimum))
    marks = [] if is_oracle else unusual_settings(runs.scores[0].env_settings)
    marks += (
        ["not held out"] if False in runs.held_out else ["training days unknown"] * (None in runs.held_out)
    )
    return marks + ["partial"] * runs.partial


def _summary_marks(name: str, paired: Paired) -> list[str]:
    """`_marks`, and what only the task's own table would otherwise show."""
    split = paired.first.split
    marks = _marks(name, paired) + [f"{split} episodes"] * (split in ("train", "validation"))
    marks += [f"rule under {setting}" for setting in paired.rule_settings]
    return marks + ["one of several of this name"] * paired.entries[name].has_namesake


def _overall(tasks: Sequence[Paired]) -> list[Overall]:
    """Each entry that all tasks have, from the greatest saving."""
    from scipy.special import ndtr, stdtrit

    for paired in tasks:
        if (
            paired.rule is None
            or not _has_gaps(paired)
            or measures.saving_percent(paired.rule, paired.rule, paired.optimum) is None
        ):
            raise InputError(f"task {paired.first.task} has no saving from the rule to the oracle to capture")
    # Percentiles of few blocks lie too close together; these are widened as Student's interval would be.
    fewest = min(int(measures.blocks(paired.days).max()) + 1 for paired in tasks)
    tail = float(ndtr(math.sqrt(fewest / (fewest - 1)) * stdtrit(fewest - 1, 0.025))) if fewest > 1 else None
    found = []
    for name in tasks[0].entries:
        if all(name in paired.entries for paired in tasks):
            rng = np.random.default_rng(0)
            mean, *resampled = _interquartile_means([_savings(paired, name, rng) for paired in tasks])
            low, high = np.quantile(resampled, [tail, 1 - tail]) if tail else (None, None)
            marks = [mark for paired in tasks for mark in _summary_marks(name, paired)]
            found.append(
                Overall(
                    name=name,
                    saving_percent=Estimate(mean=mean, low=low, high=high),
                    marks=[*dict.fromkeys(marks)],
                )
            )
    return sorted(found, key=lambda one: (-one.saving_percent.mean, one.name))


def _savings(paired: Paired, name: str, rng: np.random.Generator) -> Floats:
    """Each run's saving: a row as it was, and then rows of resampled blocks of days and resampled runs."""
    assert paired.rule is not None
    costs, block = np.array(paired.entries[name].costs), measures.blocks(paired.days)
    count = int(block.max()) + 1
    weights = np.vstack([np.ones(count), rng.multinomial(count, np.full(count, 1 / count), RESAMPLES)])[
        :, block
    ]
    possible = np.maximum(weights @ (paired.rule - paired.optimum), measures.NEGLIGIBLE_CNY)
    savings = 100 * (weights @ (paired.rule - costs).T) / possible[:, None]
    chosen = np.vstack([np.arange(len(costs)), rng.integers(len(costs), size=(RESAMPLES, len(costs)))])
    return np.take_along_axis(savings, chosen, axis=1)


def _interquartile_means(savings: Sequence[Floats]) -> Floats:
    """The mean of each row's middle half. A task weighs the same however many runs it has."""
    from scipy.stats import trim_mean

    width = math.lcm(*(one.shape[1] for one in savings))
    return np.asarray(
        trim_mean(np.hstack([one.repeat(width // one.shape[1], 1) for one in savings]), 0.25, axis=1)
    )
