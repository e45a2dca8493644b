"""Comparing saved results: paired differences within a task, and the saving captured across tasks."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from ies_gym.data import Floats, InputError
from ies_gym.data.errors import unknown
from ies_gym.data.files import PathLike, atomic_path, check_writable, write_text
from ies_gym.oracle.schedule import amount
from ies_gym.tasks import TASKS

from . import measures
from .measures import RESAMPLES
from .pairing import Paired, Runs, pair, unusual_settings
from .results import Results
from .tables import Table, as_latex, as_markdown, as_plain, episodes_in_words, interval, rounded

COMPARISON_VERSION = 1
PICTURES = (".png", ".svg", ".pdf")


class Estimate(BaseModel, frozen=True, allow_inf_nan=False):
    """A mean with its 95% interval, which a single episode lacks."""

    mean: float
    low: float | None
    high: float | None

    def cells(self, digits: int) -> tuple[str, str]:
        return rounded(self.mean, digits), interval(self.low, self.high, digits)


class RankedEntry(BaseModel, frozen=True, allow_inf_nan=False):
    """An entry in one task, as the mean of its runs.

    Attributes:
        differences: its cost a day less that of each other entry, on the same episodes.
        marks: why it does not stand on equal terms with the others.
    """

    name: str
    runs: int
    training_seeds: list[int | None]
    mean_cost: float
    gap_percent: Estimate | None
    saving_percent: float | None
    differences: dict[str, Estimate]
    marks: list[str]


class TaskComparison(BaseModel, frozen=True):
    """The entries of one task or case, from the cheapest. `comparison[name]` is one of them.

    Attributes:
        scored_by: the versions of ies-gym that made the results.
    """

    task: str | None
    case: str
    case_digest: str
    loads: str
    split: str
    days: int
    step_minutes: int
    currency: str
    episodes: int
    baseline: str
    entries: list[RankedEntry]
    notes: list[str]
    scored_by: list[str] = []

    def __getitem__(self, name: str) -> RankedEntry:
        return {entry.name: entry for entry in self.entries}[name]

    def table(self) -> Table:
        money = f"{self.currency}/day"
        header = ["policy", "runs", f"cost, {money}", "gap, %", "95% interval", "saving, %"]
        header += [f"above {self.baseline}, {money}", "95% interval"]
        rows = [
            (
                _marked(entry.name, entry.marks),
                str(entry.runs),
                rounded(entry.mean_cost, 2),
                *(entry.gap_percent.cells(2) if entry.gap_percent else ("-", "-")),
                rounded(entry.saving_percent, 0),
                *(above.cells(2) if (above := entry.differences.get(self.baseline)) else ("-", "-")),
            )
            for entry in self.entries
        ]
        episodes = episodes_in_words(self.episodes, self.days, self.step_minutes)
        title = f"{self.task or self.case}: {episodes}, {self.split} days, {self.loads} loads"
        made = [f"Scored by ies-gym {' and '.join(self.scored_by)}."] * bool(self.scored_by)
        return Table(title, header, rows, self.notes + made)


class Overall(BaseModel, frozen=True):
    """An entry across tasks: the interquartile mean of the share of the saving that its runs capture."""

    name: str
    saving_percent: Estimate
    marks: list[str]


class Comparison(BaseModel, frozen=True):
    """Saved results side by side. It prints as tables."""

    format: Literal["ies-gym-comparison"] = "ies-gym-comparison"
    version: int = COMPARISON_VERSION
    tasks: list[TaskComparison]
    overall: list[Overall]

    def __str__(self) -> str:
        return "\n\n".join(map(as_plain, self.tables()))

    def tables(self) -> list[Table]:
        """One for each task, and one across them."""
        tables = [task.table() for task in self.tasks]
        if not self.overall:
            return tables
        rows = [(_marked(one.name, one.marks), *one.saving_percent.cells(1)) for one in self.overall]
        summed = {one.name for one in self.overall}
        lacking = sorted({entry.name for task in self.tasks for entry in task.entries} - summed)
        notes = [f"Left out, as not in every task: {', '.join(lacking)}."] * bool(lacking)
        title = f"The saving captured, across {len(self.tasks)} tasks"
        return [*tables, Table(title, ("policy", "interquartile mean, %", "95% interval"), rows, notes)]

    def markdown(self) -> str:
        return "\n".join(map(as_markdown, self.tables()))

    def latex(self) -> str:
        """Tables that need the package `booktabs`."""
        return "\n".join(map(as_latex, self.tables()))

    def save(self, path: PathLike) -> None:
        """Write tables as `.md` or `.tex`, everything as `.json`, or a plot as `.png`, `.svg` or `.pdf`."""
        suffix = check_comparison_path(path).suffix.lower()
        if suffix in PICTURES:
            from .report import interval_figure

            with atomic_path(path) as scratch:
                interval_figure(self._panels()).savefig(scratch, dpi=130)
        elif suffix == ".json":
            write_text(path, self.model_dump_json(indent=1) + "\n")
        else:
            write_text(path, self.markdown() if suffix == ".md" else self.latex())

    def _panels(self) -> list[tuple[str, str, dict[str, tuple[float, float | None, float | None]]]]:
        def ends(one: Estimate) -> tuple[float, float | None, float | None]:
            return one.mean, one.low, one.high

        panels, level = [], Estimate(mean=0, low=None, high=None)
        for task in self.tasks:
            above = {
                _marked(one.name, one.marks): ends(one.differences.get(task.baseline, level))
                for one in task.entries
            }
            title = " ".join([f"{task.table().title}.", *task.notes])
            panels.append(
                (title, f"cost above {task.baseline} ({task.currency}/day), with 95% intervals", above)
            )
        if self.overall:
            savings = {_marked(one.name, one.marks): ends(one.saving_percent) for one in self.overall}
            panels.append(
                ("All tasks", "saving captured (%): interquartile mean, with 95% intervals", savings)
            )
        return panels


def check_comparison_path(path: PathLike) -> Path:
    """Fail early if a comparison could not be saved here."""
    if Path(path).suffix.lower() not in (".md", ".tex", ".json", *PICTURES):
        raise InputError(f"{path}: a comparison is saved as .md, .tex, .json, .png, .svg or .pdf")
    return check_writable(path)


def _marked(name: str, marks: list[str]) -> str:
    return f"{name} ({'; '.join(marks)})" if marks else name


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
        entries=[_ranked_entry(name, paired) for name in ranked],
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


def _ranked_entry(name: str, paired: Paired) -> RankedEntry:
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
    return RankedEntry(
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
