"""`ies-gym tasks`."""

from dataclasses import asdict

from .common import JsonOption, print_json, print_table, say


def command(as_json: JsonOption = False) -> None:
    """List the suite's tasks, which `train --task` and `benchmark --task` take."""
    from ies_gym.tasks import TASKS

    if as_json:
        tasks = [asdict(task) | {"id": task.id, "digest": task.digest()} for task in TASKS.values()]
        print_json({"version": 1, "tasks": tasks})
        return
    header = ("task", "case", "environment", "days", "scored on", "what it asks")
    rows = [
        (task.name, task.case, task.env_id, str(task.days), task.split, task.summary)
        for task in TASKS.values()
    ]
    print_table("Tasks", header, rows, labels=len(header))
    say('gym.make("ies/<task>-v0") gives the training days. The campus cases are downloaded on first use.')
