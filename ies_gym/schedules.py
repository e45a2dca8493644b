"""Schedules as CSV, as `solve --out` and `benchmark --schedules` write them, in each version."""

import csv
import io
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ies_gym.data import Case, Horizon
from ies_gym.data.steps import steps_per_day
from ies_gym.data.text import as_cell

if TYPE_CHECKING:
    from ies_gym.oracle import Solution
    from ies_gym.rollout import Episode

SCHEDULE_VERSION = 1
"""The format with only the paper's columns. Versions 2 and 3 are the `schedule_version` of the later ids."""
SCHEDULE_VERSION_POLICIES = 4

Columns = dict[str, Any]
Note = Callable[[str], None]


def _times(first: int, day: Horizon) -> Columns:
    rows = np.arange(day.steps)
    later, within = divmod(rows, steps_per_day(day.step_minutes))
    hour, minute = divmod(within * day.step_minutes, 60)
    return {"episode": first, "step": rows + 1, "day": first + later, "hour": hour + 1, "minute": minute}


def _groups(
    case: Case, version: int, first: int, day: Horizon, schedule: Mapping[str, Any], solved: Columns
) -> dict[str, Columns]:
    """An episode's columns in their order, by the prefix that one gets if its name is taken."""
    times, given, ending = _times(first, day), day.columns(case.plant), {"step_minutes": day.step_minutes}
    if version == SCHEDULE_VERSION:
        times, ending = {name: times[name] for name in ("day", "hour")}, {}
        given = {name: given[name] for name, one in case.plant.series.items() if one.absent is None}
    return {
        "time_": times,
        "": dict(schedule) if version == SCHEDULE_VERSION else case.kind.saved_flows(case.plant, schedule),
        "profile_": given,
        "solved_": solved,
        "format_": ending | {"version": version},
    }


def _headers(groups: Mapping[str, Collection[str]], note: Note) -> Iterator[str]:
    """Unique headers. Flows keep their names for `audit`; in a clash, times outrank the profiles."""
    taken, headers = set[str](), {}
    for prefix in ("", "run_", "time_", "format_", "solved_", "profile_"):
        for name in groups.get(prefix, ()):
            header = as_cell(name)
            while prefix and header in taken:
                header = prefix + header
            if header != as_cell(name):
                note(f"the schedule has another column {name!r}, so this one is called {header!r}")
            taken.add(header)
            headers[prefix, name] = header
    return (headers[prefix, name] for prefix, names in groups.items() for name in names)


def _csv(episodes: Iterable[dict[str, Columns]], note: Note) -> str:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    for groups in episodes:
        if not text.tell():
            writer.writerow(_headers(groups, note))
        columns = np.broadcast_arrays(*(one for group in groups.values() for one in group.values()))
        for row in zip(*(column.tolist() for column in columns), strict=True):
            writer.writerow(round(value, 9) + 0.0 if isinstance(value, float) else value for value in row)
    return text.getvalue()


def schedule_text(
    case: Case, version: int, episodes: Mapping[int, Horizon], solutions: Mapping[int, "Solution"], note: Note
) -> str:
    """The solved episodes as CSV, with a row for each step. `note` is told of each renamed column."""

    def groups(first: int, solution: "Solution") -> dict[str, Columns]:
        prices = {f"marginal_price_{name}": one for name, one in (solution.marginal_prices or {}).items()}
        return _groups(case, version, first, episodes[first], solution.schedule, prices)

    return _csv((groups(*pair) for pair in solutions.items()), note)


def policy_schedules_text(case: Case, runs: Iterable[tuple[str, int, "Episode"]], note: Note) -> str:
    """A benchmark's runs as CSV, each given as a policy's name, the episode's seed and the episode."""

    def groups(name: str, seed: int, run: "Episode") -> dict[str, Columns]:
        costs = {"cost": run.hourly_cost}
        columns = _groups(case, SCHEDULE_VERSION_POLICIES, run.day, run.realized, run.schedule, costs)
        return {"run_": {"policy": as_cell(name), "seed": seed}} | columns

    return _csv((groups(*run) for run in runs), note)
