"""Comparing saved results: paired differences within a task, and the saving captured across tasks."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from ies_gym.data import Floats, InputError
from ies_gym.data.errors import unknown
from ies_gym.data.files import PathLike, atomic_path, check_writable, write_text
from ies_gym.oracle.solution import amount
from ies_gym.tasks import TASKS

from . import measures
from .measures import RESAMPLES
from .pairing import Paired, changed_baselines, pair, unusual_settings
from .results import Breakdown, Results
from .tables import Table, as_latex, as_markdown, as_plain, episodes_in_words, extra_digits, interval, rounded

COMPARISON_VERSION = 2
PICTURES = (".png", ".svg", ".pdf")


class Estimate(BaseModel, frozen=True, allow_inf_nan=False):
    """A mean with its 95% interval, which a single episode lacks."""

    mean: float
    low: float | None
    high: float | None

    def cells(self, digits: int) -> tuple[str, str]:
        return rounded(self.mean, digits), interval(self.low, self.high, digits)


class Metric(BaseModel, frozen=True):
    """An entry's amount a day of some metric, and its paired difference to each other entry."""

    value: Estimate
    differences: dict[str, Estimate]


class RankedEntry(BaseModel, frozen=True, allow_inf_nan=False):
    """An entry in one task, as the mean of its runs.

    Attributes:
        differences: its cost a day less that of each other entry, on the same episodes.
        marks: why it does not stand on equal terms with the others.
        metrics: those that were asked for, by name.
    """

    name: str
    runs: int
    training_seeds: list[int | None]
    mean_cost: float
    gap_percent: Estimate | None
    saving_percent: float | None
    shortfall_kwh: float
    differences: dict[str, Estimate]
    marks: list[str]
    metrics: dict[str, Metric] = {}


class TaskComparison(BaseModel, frozen=True):
    """The entries of one task or case, from the cheapest. `comparison[name]` is one of them.

    Attributes:
        scored_by: the versions of ies-gym that made the results.
        metrics: the names of those that were asked for, each with its notes.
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
    metrics: dict[str, list[str]] = {}

    def __getitem__(self, name: str) -> RankedEntry:
        return {entry.name: entry for entry in self.entries}[name]

    def table(self) -> Table:
        money = f"{self.currency}/day"
        header = ["policy", "runs", f"cost, {money}", "gap, %", "95% interval", "saving, %"]
        header += [f"above {self.baseline}, {money}", "95% interval", "shortfall, kWh/day"]
        digits = 2 + extra_digits(entry.mean_cost for entry in self.entries)
        rows = [
            (
                _marked(entry.name, entry.marks),
                str(entry.runs),
                rounded(entry.mean_cost, digits),
                *(entry.gap_percent.cells(2) if entry.gap_percent else ("-", "-")),
                rounded(entry.saving_percent, 0),
                *(self._above(entry.differences, digits)),
                rounded(entry.shortfall_kwh, digits),
            )
            for entry in self.entries
        ]
        episodes = episodes_in_words(self.episodes, self.days, self.step_minutes)
        title = f"{self.task or self.case}: {episodes}, {self.split} days, {self.loads} loads"
        made = [f"Scored by ies-gym {' and '.join(self.scored_by)}."] * bool(self.scored_by)
        return Table(title, header, rows, self.notes + made)

    def metric_table(self, name: str) -> Table:
        found = {_marked(entry.name, entry.marks): entry.metrics[name] for entry in self.entries}
        digits = 2 + extra_digits(one.value.mean for one in found.values())
        rows = [
            (label, *one.value.cells(digits), *self._above(one.differences, digits))
            for label, one in found.items()
        ]
        unit = f"{self.currency}/day" if "cost" in name.partition(".")[0] else "per day"
        header = ("policy", "mean", "95% interval", f"above {self.baseline}", "95% interval")
        return Table(f"{self.task or self.case}: {name}, {unit}", header, rows, self.metrics[name])

    def _above(self, differences: Mapping[str, Estimate], digits: int) -> tuple[str, str]:
        return differences[self.baseline].cells(digits) if self.baseline in differences else ("-", "-")


class Overall(BaseModel, frozen=True):
    """An entry across tasks: the interquartile mean of the share of the saving that its runs capture."""

    name: str
    saving_percent: Estimate
    marks: list[str]


class Comparison(BaseModel, frozen=True):
    """Saved results side by side. It prints as tables. `notes` are on the summary across tasks."""

    format: Literal["ies-gym-comparison"] = "ies-gym-comparison"
    version: int = COMPARISON_VERSION
    tasks: list[TaskComparison]
    overall: list[Overall]
    notes: list[str] = []

    def __str__(self) -> str:
        return "\n\n".join(map(as_plain, self.tables()))

    def tables(self) -> list[Table]:
        """For each task, its table and one for each metric. Then one across the tasks."""
        tables = [one for task in self.tasks for one in (task.table(), *map(task.metric_table, task.metrics))]
        if not (self.overall or self.notes):
            return tables
        rows = [(_marked(one.name, one.marks), *one.saving_percent.cells(1)) for one in self.overall]
        title = f"The saving captured, across {len(self.tasks)} tasks"
        return [*tables, Table(title, ("policy", "interquartile mean, %", "95% interval"), rows, self.notes)]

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
            for name in task.metrics:
                above = {
                    _marked(one.name, one.marks): ends(
                        one.metrics[name].differences.get(task.baseline, level)
                    )
                    for one in task.entries
                }
                table = task.metric_table(name)
                title = " ".join([f"{table.title}.", *table.notes])
                panels.append((title, f"above {task.baseline}, with 95% intervals", above))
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
    marks = [mark for mark in marks if not (mark.startswith(("error_scale", "model")) and mark in name)]
    return f"{name} ({'; '.join(marks)})" if marks else name


def compare(
    results: Results | PathLike | Sequence[Results | PathLike],
    *,
    baseline: str | None = None,
    across_tasks: bool = False,
    metric: str | Sequence[str] = (),
) -> Comparison:
    """Compare the policies in benchmark results, episode by episode.

    Agents from one training under different seeds become one entry, and so do policies whose names differ
    only in `seed<N>`. Intervals then cover the choice of seeds as well as that of days. The order of the
    results changes nothing.

    Args:
        results: results or their JSON files, all of one task or case.
        baseline: the entry that tables give the differences to; by default the cheapest but the oracle.
        across_tasks: take results of several tasks, and give the interquartile mean of the saving captured.
        metric: also compare these, such as "starts", "bought_kwh.grid" or "cost_by_kind.purchases".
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
    positions: dict[Any, int] = {name: index for index, name in enumerate(TASKS)}
    groups = {
        task: groups[task]
        for task in sorted(groups, key=lambda one: (positions.get(one, len(positions)), one))
    }
    changed = changed_baselines(one for group in groups.values() for one in group.values())
    tasks = [pair(group, changed) for group in groups.values()]
    metrics = [metric] if isinstance(metric, str) else [*metric]
    overall = _overall(tasks) if across_tasks else []
    return Comparison(
        tasks=[
            _task(paired, group, baseline, metrics)
            for paired, group in zip(tasks, groups.values(), strict=True)
        ],
        overall=overall,
        notes=_overall_notes(tasks, overall) if across_tasks else [],
    )


def _task(
    paired: Paired, files: Mapping[str, Results], baseline: str | None, metrics: Sequence[str]
) -> TaskComparison:
    first, entries, results = paired.first, paired.entries, [*files.values()]
    ranked = sorted(
        entries, key=lambda name: (float(f"{entries[name].costs.mean():.8g}"), name != "oracle", name)
    )
    if baseline is None:
        baseline = next((name for name in ranked if entries[name].runs[0].score.name != "oracle"), ranked[0])
    elif baseline not in entries:
        raise InputError(f"{first.task or first.case}: {unknown('baseline', baseline, entries)}")
    notes = [first.provenance] * bool(first.provenance) + paired.notes + _warnings(results)
    if any(mark.startswith("ies-gym") for entry in entries.values() for mark in entry.runs[0].variant):
        notes.append("Baselines may change between releases, so those of each release are separate entries.")
    if not _has_gaps(paired):
        reasons = {note for one in results for note in one.notes if note.startswith("No gap is given")}
        notes.append(min(reasons, default="No gap is given, as the results give none."))
    if unproven := max(one.unproven for one in results):
        notes.append(
            f"Gaps are against a bound, up to {amount(unproven)} {first.currency} a day below the optimum."
        )
    if all("emissions_kg" in run.episodes[0][0].metrics() for one in entries.values() for run in one.runs):
        metrics = list(dict.fromkeys(["emissions_kg", *metrics]))
    metric_notes = {name: _check_metric(name, paired, files) for name in metrics}
    values = {
        metric: {
            name: np.array([paired.metric(run, metric) for run in one.runs]) for name, one in entries.items()
        }
        for metric in {"shortfall_kwh", *metrics}
    }
    return TaskComparison(
        **first.model_dump(include={"task", "case", "case_digest", "loads", "split", "currency"}),
        days=first.days,
        step_minutes=first.step_minutes,
        episodes=len(paired.firsts),
        baseline=baseline,
        entries=[_ranked_entry(name, paired, values, metrics) for name in ranked],
        notes=notes,
        scored_by=sorted({one.release for one in results}),
        metrics=metric_notes,
    )


def _check_metric(name: str, paired: Paired, files: Mapping[str, Results]) -> list[str]:
    """Refuse a metric that some run lacks, and return the notes of its table."""
    runs = [run for entry in paired.entries.values() for run in entry.runs]
    known = [run.episodes[0][0].metrics() for run in runs]
    choices = max(known, key=len)
    for run, own in zip(runs, known, strict=True):
        if name in own:
            continue
        if run.score.breakdown is None and (
            name in choices or name.partition(".")[0] in Breakdown.model_fields
        ):
            raise InputError(
                f"{run.source} has format version {files[run.source].version}, which does not record {name}. "
                f"Score it again, or choose from: {', '.join(own)}"
            )
        if name not in choices:
            where = paired.first.task or paired.first.case
            raise InputError(f"{where}: unknown metric {name!r}; choose from: {', '.join(choices)}")
        raise InputError(f"{run.source} does not record {name} for {run.score.name}; score it again")
    parts = [one.removeprefix(f"{name}.") for one in choices if one.startswith(f"{name}.")]
    notes = [f"This is the sum over {', '.join(parts)}."] * (len(parts) > 1)
    if len(paired.firsts) == 1:
        return [*notes, "A metric is recorded for whole episodes, so a single one gives no interval."]
    return notes + measures.interval_notes(paired.firsts, paired.first.days, False)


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
    return all(run.score.gap_percent is not None for one in paired.entries.values() for run in one.runs)


def _ranked_entry(
    name: str, paired: Paired, values: Mapping[str, Mapping[str, Floats]], metrics: Sequence[str]
) -> RankedEntry:
    """`values` holds, by metric and entry, a row of episodes for each run."""
    entry, optimum = paired.entries[name], paired.optimum
    cost = entry.costs.mean(axis=0)
    gap = saving = None
    if _has_gaps(paired):
        excess = _estimate(cost - optimum, paired.days, entry.costs)
        low = excess.low and max(excess.low, min(0.0, excess.mean))  # no policy beats the optimum
        ends = [
            end and measures.percent_of_optimum(end, paired.optima) for end in (excess.mean, low, excess.high)
        ]
        gap = Estimate(mean=ends[0] or 0.0, low=ends[1], high=ends[2])
        saving = None if paired.rule is None else measures.saving_percent(cost, paired.rule, optimum)
    return RankedEntry(
        name=name,
        runs=len(entry.runs),
        training_seeds=[run.score.training_seed for run in entry.runs],
        mean_cost=cost.mean(),
        gap_percent=gap,
        saving_percent=saving,
        shortfall_kwh=values["shortfall_kwh"][name].mean(),
        differences=_differences(name, {key: one.costs for key, one in paired.entries.items()}, paired.days),
        marks=_marks(name, paired),
        metrics={
            metric: Metric(
                value=_estimate(values[metric][name].mean(axis=0), paired.firsts, values[metric][name]),
                differences=_differences(name, values[metric], paired.firsts),
            )
            for metric in metrics
        },
    )


def _differences(name: str, samples: Mapping[str, Floats], days: Sequence[int]) -> dict[str, Estimate]:
    own = samples[name]
    return {
        other: _estimate(own.mean(axis=0) - theirs.mean(axis=0), days, own, theirs)
        for other, theirs in samples.items()
        if other != name
    }


def _estimate(values: Floats, days: Sequence[int], *entries: Floats) -> Estimate:
    """A mean with its interval. The variances over days and over runs add, as in Welch's test."""
    mean, (error, freedom) = float(values.mean()), measures.standard_error(values, days)
    if not freedom:
        return Estimate(mean=mean, low=None, high=None)
    parts = [(error**2, freedom)]
    parts += [
        (float(runs.mean(axis=1).var(ddof=1)) / len(runs), len(runs) - 1) for runs in entries if len(runs) > 1
    ]
    variance, spread = sum(part for part, _ in parts), sum(part**2 / own for part, own in parts)
    low, high = measures.student_interval(
        mean, math.sqrt(variance), variance**2 / spread if spread else freedom
    )
    return Estimate(mean=mean, low=low, high=high)


def _marks(name: str, paired: Paired) -> list[str]:
    """Why an entry is not on equal terms with the others."""
    entry = paired.entries[name]
    # Any policy can be given the oracle's name, but not its verdict or its costs.
    is_oracle = name == "oracle" and (entry.held_out == {True} or np.allclose(entry.costs, paired.optimum))
    marks = [] if is_oracle else unusual_settings(entry.settings)
    verdicts = {False: "not held out", None: "training days unknown", "declared": "declared held out"}
    marks += [mark for verdict, mark in verdicts.items() if verdict in entry.held_out][:1]
    return marks + ["partial"] * entry.partial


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
    weights = [measures.bootstrap_weights(paired.days) for paired in tasks]
    found = []
    for name in tasks[0].entries:
        if all(name in paired.entries for paired in tasks):
            rng = np.random.default_rng(0)
            savings = [_savings(paired, name, own, rng) for paired, own in zip(tasks, weights, strict=True)]
            mean, *resampled = _interquartile_means(savings)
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


def _overall_notes(tasks: Sequence[Paired], overall: Sequence[Overall]) -> list[str]:
    lacking = sorted({name for paired in tasks for name in paired.entries} - {one.name for one in overall})
    notes = [f"Left out, as not in every task: {', '.join(lacking)}."] * bool(lacking)
    single = [str(paired.first.task) for paired in tasks if not measures.blocks(paired.days).any()]
    if single:
        return [*notes, f"No interval is given, as all episodes begin on one day in {', '.join(single)}."]
    short = [str(one.first.task) for one in tasks if measures.TOO_NARROW in one.notes]
    return notes + [f"In {', '.join(short)}: {measures.TOO_NARROW}"] * bool(short)


def _savings(paired: Paired, name: str, weights: Floats, rng: np.random.Generator) -> Floats:
    """Each run's saving: a row as it was, and then a row for each resample of the days and of the runs."""
    assert paired.rule is not None
    costs, weights = paired.entries[name].costs, np.vstack([np.ones(len(paired.days)), weights])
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
