"""Rebuild the suite's tables in docs/leaderboard.md: `python -m benchmarks.leaderboard`.

It scores the baselines, and several seeds of each kind of agent. One seed of `pretrained` is shipped with the
package, and the other agents of `ies-gym train` are kept in benchmarks/agents/. Stable-Baselines3's own files
hold pickles, so those are kept in runs/ alone. An agent that is missing is trained. Results go to runs/ too,
as files that `ies-gym compare` takes.
"""

import argparse
import shutil
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import gymnasium as gym
from stable_baselines3 import PPO, SAC

from examples.sb3_on_a_task import trained as trained_as_documented
from ies_gym import HUB_ID
from ies_gym.agents import Agent, Results, benchmark, compare, train
from ies_gym.agents.loading.policies import SHIPPED
from ies_gym.parallel import workers
from ies_gym.tasks import TASKS

KEPT = Path(__file__).with_name("agents")
RUNS = Path("runs")
SEEDS = 3
MORE_SEEDS = {("MarketWeek", "ppo"): 5}
STOCK: dict[str, tuple[Any, int]] = {"stock-ppo": (PPO, 500_000), "stock-sac": (SAC, 50_000)}
"""Stable-Baselines3's learners with every default, and their steps on a hub."""
AGENTS = ("pretrained", "planner", "ppo", *STOCK)
BASELINES = (
    "hedged-refined",
    "hedged",
    "stochastic",
    "mpc-refined",
    "mpc",
    "mpc-20",
    "day-ahead",
    "greedy",
    "rule",
    "random",
)


class Recipe(NamedTuple):
    """The name of a task's shipped agent, and the arguments of `train` that make it."""

    shipped: str
    settings: dict[str, Any]


PRETRAINED = {
    "StormWeek": Recipe("district", {"algo": "value"}),
    "PeakMonth": Recipe("campus-plant", {"algo": "scenarios"}),
    "PaperDay": Recipe("paper", {"warm_start": "oracle"}),
    "CampusDay": Recipe("campus", {"warm_start": "oracle", "steps": 6_000_000}),
    "MarketWeek": Recipe("campus-market", {}),
    "RealTimeWeek": Recipe("campus-real-time", {"steps": 1_280_000}),
    "UnseenPlant": Recipe("campus-market-sizing", {}),
}
TRAINED_AS = {"ShiftWeek": "RealTimeWeek"}


def is_hub(task: str) -> bool:
    return TASKS[task].env_id == HUB_ID


def entries(task: str) -> list[str]:
    """The agents and baselines that a task's column has."""
    only_where = {
        "planner": is_hub(task),
        "ppo": not is_hub(task),
        "stock-ppo": is_hub(task) or task == "MarketWeek",
        "stock-sac": is_hub(task),
        "hedged": is_hub(task),
        "hedged-refined": is_hub(task),
        "mpc-refined": is_hub(task),
        "stochastic": not is_hub(task),
        "mpc-20": TASKS[task].days == 1,
    }
    return [entry for entry in (*AGENTS, *BASELINES) if only_where.get(entry, True)]


def agent_files(task: str, entry: str) -> list[Path]:
    """An entry's agent for each seed."""
    task = TRAINED_AS.get(task, task)
    folder, suffix = (RUNS, "zip") if entry in STOCK else (KEPT, "npz")
    seeds = range(MORE_SEEDS.get((task, entry), SEEDS))
    files = [folder / f"{task}-{entry}-seed{seed}.{suffix}" for seed in seeds]
    shipped = SHIPPED / f"{PRETRAINED[task].shipped}.npz"
    if entry == "pretrained" and shipped.exists():
        files[Agent.load(shipped).card.training["config"]["seed"]] = shipped
    return files


def train_one(run: tuple[str, str, int, Path]) -> Path:
    task, entry, seed, path = run
    if entry not in STOCK:
        settings = PRETRAINED[task].settings if entry == "pretrained" else {"algo": entry}
        train(out=path, task=task, seed=seed, **settings)
    elif is_hub(task):
        learner, steps = STOCK[entry]
        learner("MlpPolicy", gym.make(TASKS[task].id), seed=seed).learn(steps).save(path)
    else:
        trained_as_documented(task, seed=seed).save(path)
    return path


def train_missing(tasks: list[str], jobs: int) -> None:
    """Train, and ship a task's best seed if it has none. The test days decide nothing."""
    trained = list(dict.fromkeys(TRAINED_AS.get(task, task) for task in tasks))
    runs = [
        (task, entry, seed, path)
        for task in trained
        for entry in entries(task)
        if entry in AGENTS
        for seed, path in enumerate(agent_files(task, entry))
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
    policies: dict[str, Any] = {}
    for entry in entries(task):
        files = agent_files(task, entry) if entry in AGENTS else []
        policies |= {f"{entry}-seed{seed}": path for seed, path in enumerate(files)} or {entry: entry}
    results = benchmark(policies, task=task, split=split, jobs=jobs)
    # The shipped agents of v0 name their case, and the other seeds their task. They are one training.
    by_name = [one.model_copy(update={"recipe": None}) for one in results.policies]
    results = results.model_copy(update={"policies": by_name})
    results.save(RUNS / f"{task}.json")
    return results


def gaps(results: Results, entry: str) -> str:
    """A baseline's gap with its interval, or the median of an agent's seeds with their range."""
    runs = [one for one in results.policies if one.name.partition("-seed")[0] == entry]
    found = sorted(one.gap_percent or 0.0 for one in runs)
    if len(runs) > 1:
        return f"{median(found):.2f} ({found[0]:.2f}-{found[-1]:.2f})"
    return f"{found[0]:.2f} [{runs[0].gap_low:.2f}, {runs[0].gap_high:.2f}]" if runs else ""


def print_comparisons(scored: list[Results]) -> None:
    """The paired differences of each task, and those of the nine-device plant summed up."""
    hubs = [results for results in scored if is_hub(str(results.task))]
    for results, baseline in product(hubs, ("mpc", "mpc-refined", "hedged", "hedged-refined")):
        print("\n" + compare([results], baseline=baseline).markdown())
    if others := [results for results in scored if not is_hub(str(results.task))]:
        print("\n" + compare(others, baseline="stochastic", across_tasks=len(others) > 1).markdown())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    tasks = [task for task in TASKS if TRAINED_AS.get(task, task) in PRETRAINED]
    parser.add_argument("--task", nargs="*", choices=tasks, default=tasks)
    parser.add_argument("--split", choices=["validation"], help="score the episodes to tune on")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    RUNS.mkdir(exist_ok=True)
    train_missing(arguments.task, arguments.jobs)
    scored = [score(task, arguments.split, arguments.jobs) for task in arguments.task]
    print("| Policy |", " | ".join(arguments.task), "|")
    for entry in (*AGENTS, *BASELINES):
        print(f"| `{entry}` |", " | ".join(gaps(results, entry) for results in scored), "|")
    print_comparisons(scored)


if __name__ == "__main__":
    main()
