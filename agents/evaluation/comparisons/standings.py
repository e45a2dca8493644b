"""What `compare` finds, as data, tables and a plot."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from ies_gym.data import InputError
from ies_gym.data.files import PathLike, atomic_path, check_writable, write_text

from ..scores.leaderboard import episodes_in_words, interval, rounded
from ..scores.tables import Table, as_latex, as_markdown, as_plain

COMPARISON_VERSION = 1
PICTURES = (".png", ".svg", ".pdf")


class Estimate(BaseModel, frozen=True, allow_inf_nan=False):
    """A mean with its 95% interval, which a single episode lacks."""

    mean: float
    low: float | None
    high: float | None

    def cells(self, digits: int) -> tuple[str, str]:
        return rounded(self.mean, digits), interval(self.low, self.high, digits)


class Standing(BaseModel, frozen=True, allow_inf_nan=False):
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
    entries: list[Standing]
    notes: list[str]
    scored_by: list[str] = []

    def __getitem__(self, name: str) -> Standing:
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
            from ..reports.figures import interval_figure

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
