"""The schedule that `ies-gym solve --out` writes, in each version of its format."""

import csv
import io
from collections.abc import Collection, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ies_gym import ENV_ID
from ies_gym.data import COLUMNS, Case, Horizon
from ies_gym.data.steps import steps_per_day
from ies_gym.data.text import as_cell

from .common import tell

if TYPE_CHECKING:
    from ies_gym.oracle import Solution

SCHEDULE_VERSION = 1
SCHEDULE_VERSION_V1 = 2
SCHEDULE_VERSION_HUB = 3

Columns = dict[str, Any]


def schedule_version(case: Case, env_id: str) -> int:
    """The version of the CSV and of the JSON."""
    return (
        SCHEDULE_VERSION_HUB if case.is_hub else SCHEDULE_VERSION if env_id == ENV_ID else SCHEDULE_VERSION_V1
    )


def _times(first: int, day: Horizon) -> Columns:
    rows = np.arange(day.steps)
    later, within = divmod(rows, steps_per_day(day.step_minutes))
    hour, minute = divmod(within * day.step_minutes, 60)
    return {"episode": first, "step": rows + 1, "day": first + later, "hour": hour + 1, "minute": minute}


def _flows(case: Case, version: int, schedule: Mapping[str, Any]) -> Columns:
    if version == SCHEDULE_VERSION:
        return dict(schedule)
    if version == SCHEDULE_VERSION_V1:
        on = np.rint(schedule.get("chp_on", 1)).astype(int)
        return {**schedule, "chp_on": on, "vented_heat": schedule.get("vented_heat", 0.0)}
    switches = [f"{name}_on" for name, unit in case.plant.converters.items() if unit.committable]
    flows = {name: schedule[name] for name in case.plant.schedule_names}
    return flows | {name: np.rint(schedule[name]).astype(int) for name in switches}


def _groups(case: Case, version: int, first: int, day: Horizon, solution: "Solution") -> dict[str, Columns]:
    """An episode's columns in their order, by the prefix that one gets if its name is taken."""
    times, given, ending = _times(first, day), day.columns(case.plant), {"step_minutes": day.step_minutes}
    if version == SCHEDULE_VERSION:
        times, ending = {name: times[name] for name in ("day", "hour")}, {}
        given = {name: given[name] for name in COLUMNS}
    prices = solution.marginal_prices or {}
    return {
        "time_": times,
        "": _flows(case, version, solution.schedule),
        "profile_": given,
        "solved_": {f"marginal_price_{carrier}": values for carrier, values in prices.items()},
        "format_": ending | {"version": version},
    }


def _headers(groups: Mapping[str, Collection[str]]) -> Iterator[str]:
    """Flows keep their names, by which `audit` reads them. Times come next, and the profiles last."""
    taken, headers = set[str](), {}
    for prefix in ("", "time_", "format_", "solved_", "profile_"):
        for name in groups[prefix]:
            header = as_cell(name)
            while prefix and header in taken:
                header = prefix + header
            if header != as_cell(name):
                tell(f"note: the schedule has another column {name!r}, so this one is called {header!r}")
            taken.add(header)
            headers[prefix, name] = header
    return (headers[prefix, name] for prefix, names in groups.items() for name in names)


def schedule_text(
    case: Case, version: int, episodes: Mapping[int, Horizon], solutions: Mapping[int, "Solution"]
) -> str:
    """The solved episodes as CSV, with a row for each step."""
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    for first, solution in solutions.items():
        groups = _groups(case, version, first, episodes[first], solution)
        if not text.tell():
            writer.writerow(_headers(groups))
        steps = episodes[first].steps
        columns = [
            np.broadcast_to(one, steps).tolist() for group in groups.values() for one in group.values()
        ]
        for row in zip(*columns, strict=True):
            writer.writerow(value if isinstance(value, int) else round(value, 9) + 0.0 for value in row)
    return text.getvalue()
