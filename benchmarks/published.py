"""Print our scores on other people's benchmarks beside the published ones: `python -m benchmarks.published`.

The published costs are data, kept with their sources in published.toml. Each policy's results on each task
are saved as a file that `ies-gym compare` takes, and are not run again, so an interrupted run goes on where
it stopped. To score a policy anew, delete its files or name another folder. Where the oracle stopped short of
proof, the optimum is its lower bound.
"""

import argparse
import sys
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ies_gym.agents import Results, RulePolicy, benchmark, train
from ies_gym.agents.loading.policies import BASELINES
from ies_gym.agents.training.launch import checkpoint_path
from ies_gym.data import InputError
from ies_gym.env import env_for
from ies_gym.parallel import workers
from ies_gym.rollout import run_episode
from ies_gym.tasks import TASKS

TRAINED = "trained"
"""The agent that `ies-gym train --task` gives with no other flag."""


class Published(NamedTuple):
    """One benchmark's published results.

    Attributes:
        per_day: whether a cost is the mean of a day, and not that of the whole run.
        hours_before: how many hours before the test episode the published runs begin.
        knows_future: the policy that stands for perfect foresight.
        costs: by policy, the cost of each task.
    """

    tasks: list[str]
    source: str
    unit: str
    per_day: bool
    decimals: int
    hours_before: int
    knows_future: str
    costs: dict[str, list[float]]


PUBLISHED = {
    name: Published(**entry)
    for name, entry in tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8")).items()
}


class Run(NamedTuple):
    """One policy on one task."""

    task: str
    policy: str
    split: str
    folder: Path

    @property
    def path(self) -> Path:
        return self.folder / f"{self.task}-{self.policy}-{self.split}.json"


def trained_agent(task: str, folder: Path) -> Path:
    """The file of a task's agent, which is trained, or trained to its end, if it is missing."""
    path = folder / f"{task}-{TRAINED}.npz"
    if not path.exists():
        train(task=task, out=path, resume=checkpoint_path(path).exists())
    return path


def score(run: Run) -> Run:
    policy = trained_agent(run.task, run.folder) if run.policy == TRAINED else run.policy
    benchmark({run.policy: policy}, task=run.task, split=run.split).save(run.path)
    return run


def saved_results(run: Run) -> Results:
    results, task = Results.load(run.path), TASKS[run.task]
    expected = (task.digest(task.load()), run.split, False)
    if (results.task_digest, results.split, results.partial) != expected or run.policy not in results:
        raise InputError(f"{run.path}: is not a whole run of {run.policy} on {run.task}; delete it")
    return results


def cost_before(name: str, hours: int) -> float:
    """The cost of the last hours before a task's test episode, with the stores at rest."""
    task = TASKS[name]
    case = task.load()
    env = env_for(case, **task.settings | {"days": 1})
    costs = run_episode(env, RulePolicy(), 0, {"day": task.episodes(case)[0].day - 1}).hourly_cost
    return float(costs[len(costs) - hours * 60 // task.step_minutes :].sum())


def our_costs(published: Published, runs: Sequence[Run]) -> dict[str, float]:
    """The optimum and each policy's cost on one task, in the published unit and over the published window."""
    scored = {run.policy: saved_results(run) for run in runs}
    first = scored[runs[0].policy]
    per_day = {"optimum": first.optimum} | {name: one[name].mean_cost for name, one in scored.items()}
    before = cost_before(runs[0].task, published.hours_before) if first.split == "test" else 0.0
    days = first.days if published.per_day else 1
    return {name: (cost * first.days + before) / days for name, cost in per_day.items()}


def above(cost: float, reference: float) -> str:
    return f"{round(100 * (cost / reference - 1), 2) + 0.0:+.2f}%"


def print_table(rows: Sequence[dict[str, str]]) -> None:
    """In Markdown, with the keys as the header."""
    lines = [list(rows[0]), ["---", *["---:"] * (len(rows[0]) - 1)], *(list(row.values()) for row in rows)]
    print("".join(f"\n| {' | '.join(line)} |" for line in lines))


def report(published: Published, ours: dict[str, dict[str, float]], split: str) -> None:
    """Print a row for each task, and then each policy's total. `ours` has `our_costs` by task."""
    places = [published.tasks.index(task) for task in ours]
    # Nothing is published for the validation days.
    theirs = {name: np.take(costs, places) for name, costs in published.costs.items() if split == "test"}
    rivals = [costs for name, costs in theirs.items() if name != published.knows_future]
    own = {name: np.array([costs[name] for costs in ours.values()]) for name in next(iter(ours.values()))}
    optimum, money = own["optimum"], f",.{published.decimals}f"

    rows = []
    for place, task in enumerate(ours):
        row = {"Task": task, "Optimum": f"{optimum[place]:{money}}"}
        best = min((costs[place] for costs in rivals), default=None)
        if best is not None:
            row[f"Above published {published.knows_future}"] = above(
                optimum[place], theirs[published.knows_future][place]
            )
            row["Best published"] = f"{best:{money}}"
        for name, costs in list(own.items())[1:]:
            row[f"`{name}`"] = f"{costs[place]:{money}}"
            row[f"`{name}` above optimum"] = above(costs[place], optimum[place])
            if best is not None:
                row[f"`{name}` above best published"] = above(costs[place], best)
        rows.append(row)
    if len(rows) > 1:
        print_table(rows)

    totals = {f"Our {name if name == 'optimum' else f'`{name}`'}": one.sum() for name, one in own.items()}
    totals |= {f"Published {name}": costs.sum() for name, costs in theirs.items()}
    print_table(
        [
            {
                "Policy": name,
                published.unit: f"{total:{money}}",
                "Above our optimum": above(total, optimum.sum()),
            }
            | ({"Above best published": above(total, min(map(sum, rivals)))} if rivals else {})
            for name, total in sorted(totals.items(), key=lambda entry: entry[1])
        ]
    )
    if theirs:
        print(
            f"\nThe best published policy is the cheapest of those that do not know the future. Published "
            f"costs are from {published.source}."
        )
    if theirs and published.hours_before:
        print(f"Our costs include the {published.hours_before} hours before the episode, as theirs do.")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    names = {name: one.tasks for name, one in PUBLISHED.items()}
    names |= {task: [task] for one in PUBLISHED.values() for task in one.tasks}
    parser.add_argument(
        "--task",
        nargs="+",
        choices=list(names),
        default=list(PUBLISHED),
        metavar="TASK",
        help=f"tasks, or the whole of {' or '.join(PUBLISHED)}; by default all",
    )
    parser.add_argument(
        "--policy", nargs="+", choices=[*BASELINES, TRAINED], default=["greedy", "mpc", "hedged", TRAINED]
    )
    parser.add_argument("--split", choices=["test", "validation"], default="test")
    parser.add_argument("--folder", type=Path, default=Path("runs/published"), help="for results and agents")
    parser.add_argument("--jobs", type=int, default=1, help="the number of processes")
    chosen = parser.parse_args(arguments)
    runs = {
        task: [Run(task, policy, chosen.split, chosen.folder) for policy in dict.fromkeys(chosen.policy)]
        for name in chosen.task
        for task in names[name]
    }
    try:
        chosen.folder.mkdir(parents=True, exist_ok=True)
        for task in runs:
            TASKS[task].load()  # once, so that no two processes download the same file
        with workers(chosen.jobs) as mapper:
            for run in mapper(score, [run for own in runs.values() for run in own if not run.path.exists()]):
                print("saved", run.path, file=sys.stderr, flush=True)
        for name, published in PUBLISHED.items():
            if ours := {task: our_costs(published, runs[task]) for task in published.tasks if task in runs}:
                print(f"\n## {name}: {len(ours)} of {len(published.tasks)} tasks, on the {chosen.split} days")
                report(published, ours, chosen.split)
    except (InputError, OSError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
