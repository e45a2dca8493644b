"""`ies-gym tasks`."""

from dataclasses import asdict
from itertools import groupby

from .common import JsonOption, print_json, print_table, say


def command(as_json: JsonOption = False) -> None:
    """List the suite's tasks, which `train --task` and `benchmark --task` take."""
    from ies_gym.tasks import TASKS

    if as_json:
        tasks = [asdict(task) | {"id": task.id, "digest": task.digest()} for task in TASKS.values()]
        print_json({"version": 1, "tasks": tasks})
        return
    header = ("task", "case", "environment", "days", "scored on", "what it asks")
    rows = []
    # The tasks of a family differ only in their numbers, and share a row.
    for _, (task, *others) in groupby(TASKS.values(), lambda task: task.name.rstrip("0123456789")):
        name, case = task.name, task.case
        if others:
            name, case = f"{name} to {others[-1].name}", f"{case} to {others[-1].case}"
        rows.append((name, case, task.env_id, str(task.days), task.split, task.summary))
    print_table("Tasks", header, rows, labels=len(header))
    say('gym.make("ies/<task>-v0") gives the training days. Outside data is downloaded on first use.')
