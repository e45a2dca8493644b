"""Rebuild the suite's tables in docs/leaderboard.md: `python -m benchmarks.leaderboard`.

It scores the baselines, and three seeds each of `pretrained` and of PPO. One seed of `pretrained` is
shipped with the package, and the other agents are kept in benchmarks/agents/. One that is missing is trained.
Results go to runs/, as files that `ies-gym compare` takes.
"""

import argparse
import shutil
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from ies_gym.agents import Agent, Results, benchmark, compare, train
from ies_gym.agents.policies.loading import SHIPPED
from ies_gym.parallel import workers
from ies_gym.tasks import TASKS

KEPT = Path(__file__).with_name("agents")
RUNS = Path("runs")
SEEDS = (0, 1, 2)
BASELINES = ("stochastic", "mpc", "day-ahead", "rule", "random")
DAY_BASELINES = ("mpc-20",)


class Recipe(NamedTuple):
    """The name of a task's shipped agent, and the arguments of `train` that make it."""

    shipped: str
    settings: dict[str, Any]


PRETRAINED = {
    "PaperDay": Recipe("paper", {"warm_start": "oracle"}),
    "CampusDay": Recipe("campus", {"warm_start": "oracle", "steps": 6_000_000}),
    "MarketWeek": Recipe("campus-market", {}),
    "RealTimeWeek": Recipe("campus-real-time", {"steps": 1_280_000}),
    "UnseenPlant": Recipe("campus-market-sizing", {}),
}
TRAINED_AS = {"ShiftWeek": "RealTimeWeek"}


def agent_files(task: str, entry: str) -> list[Path]:
    """An entry's agent for each seed."""
    task = TRAINED_AS.get(task, task)
    files = [KEPT / f"{task}-{entry}-seed{seed}.npz" for seed in SEEDS]
    shipped = SHIPPED / f"{PRETRAINED[task].shipped}.npz"
    if entry == "pretrained" and shipped.exists():
        files[Agent.load(shipped).card.training["config"]["seed"]] = shipped
    return files


def train_one(run: tuple[str, str, int, Path]) -> Path:
    task, entry, seed, path = run
    settings = PRETRAINED[task].settings if entry == "pretrained" else {"algo": "ppo"}
    train(out=path, task=task, seed=seed, **settings)
    return path


def train_missing(tasks: list[str], jobs: int) -> None:
    """Train, and ship a task's best seed if it has none. The test days decide nothing."""
    trained = list(dict.fromkeys(TRAINED_AS.get(task, task) for task in tasks))
    KEPT.mkdir(exist_ok=True)
    runs = [
        (task, entry, seed, path)
        for entry in ("pretrained", "ppo")
        for task in trained
        for seed, path in zip(SEEDS, agent_files(task, entry), strict=True)
        if not path.exists()
    ]
    with workers(jobs) as mapper:
        for path in mapper(train_one, runs):
            print("trained", path, flush=True)
    for task in trained:
        if not (shipped := SHIPPED / f"{PRETRAINED[task].shipped}.npz").exists():
            shutil.move(min(agent_files(task, "pretrained"), key=validation_cost), shipped)


def validation_cost(path: Path) -> float:
    return float(Agent.load(path).card.training["selected"]["mean_cost"])


def score(task: str, split: str | None, jobs: int) -> Results:
    policies: dict[str, Any] = {
        f"{entry}-seed{seed}": path
        for entry in ("pretrained", "ppo")
        for seed, path in zip(SEEDS, agent_files(task, entry), strict=True)
    }
    policies |= {name: name for name in (*BASELINES, *DAY_BASELINES * (TASKS[task].days == 1))}
    results = benchmark(policies, task=task, split=split, jobs=jobs)
    # The shipped agents of v0 name their case, and the other seeds their task. They are one training.
    by_name = [one.model_copy(update={"recipe": None}) for one in results.policies]
    results = results.model_copy(update={"policies": by_name})
    RUNS.mkdir(exist_ok=True)
    results.save(RUNS / f"{task}.json")
    return results


def gaps(results: Results, entry: str) -> str:
    """A baseline's gap with its interval, or the median of an agent's seeds with their range."""
    runs = [one for one in results.policies if one.name.partition("-seed")[0] == entry]
    found = sorted(one.gap_percent or 0.0 for one in runs)
    if len(runs) > 1:
        return f"{median(found):.2f} ({found[0]:.2f}-{found[-1]:.2f})"
    return f"{found[0]:.2f} [{runs[0].gap_low:.2f}, {runs[0].gap_high:.2f}]" if runs else ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--task", nargs="*", choices=list(TASKS), default=list(TASKS))
    parser.add_argument("--split", choices=["validation"], help="score the episodes to tune on")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    train_missing(arguments.task, arguments.jobs)
    scored = [score(task, arguments.split, arguments.jobs) for task in arguments.task]
    print("| Policy |", " | ".join(arguments.task), "|")
    for entry in ("pretrained", "ppo", *BASELINES, *DAY_BASELINES):
        print(f"| `{entry}` |", " | ".join(gaps(results, entry) for results in scored), "|")
    print("\n" + compare(scored, baseline="stochastic", across_tasks=True).markdown())


if __name__ == "__main__":
    main()
