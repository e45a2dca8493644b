"""What earns the results on v0, for docs/leaderboard.md: `python -m benchmarks.ablation`.

Agents are kept in runs/, and one that is there is not trained again.
"""

import argparse
from pathlib import Path
from statistics import median
from typing import Any

from ies_gym.agents import benchmark, load_policy, train
from ies_gym.agents.evaluation.report import dispatch_figure
from ies_gym.agents.evaluation.results import PolicyScore
from ies_gym.data import Case, load_case
from ies_gym.parallel import workers
from ies_gym.rollout import make_env, run_episode

RUNS = Path("runs")
SEEDS = (0, 1, 2)
SCORED = ("paper", "synthetic", "campus")
RECIPES: dict[str, dict[str, Any]] = {
    "ppo-after-imitation": {"warm_start": "oracle"},
    "ppo": {},
    "ppo-devices": {"actions": "devices"},
    "imitation": {"warm_start": "oracle", "steps": 0},
    "sac": {"algo": "sac"},
    "td3": {"algo": "td3"},
}
LONGER = {("ppo-after-imitation", name): {"steps": 6_000_000} for name in ("synthetic", "campus")}


def paths(recipe: str, name: str) -> list[Path]:
    return [RUNS / f"{name}-{recipe}-seed{seed}.npz" for seed in SEEDS]


def train_one(task: tuple[Case, Path, dict[str, Any]]) -> Path:
    case, path, settings = task
    train(case, path, **settings)
    return path


def held_out(case: Case, policies: list[Any]) -> list[PolicyScore]:
    settings: dict[str, Any] = (
        {"loads": "actual", "split": "test"} if case.has_splits else {"loads": "sampled"}
    )
    return benchmark(policies, case, **settings).policies


def cell(scores: list[PolicyScore]) -> str:
    gaps = sorted(score.gap_percent or 0.0 for score in scores)
    return f"{median(gaps):.2f} ({gaps[0]:.2f}-{gaps[-1]:.2f})"


def draw_readme_picture() -> None:
    case = load_case("paper")
    agent = load_policy("pretrained", case)
    episode = run_episode(make_env(case, agent, loads="sampled"), agent, 0, {"day": 3})
    figure = dispatch_figure(case, episode, "pretrained")
    figure.suptitle(f"Day 3 of paper, with sampled loads. {case.provenance}", size="medium")
    figure.savefig("docs/images/dispatch.png", dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--picture", action="store_true", help="only draw the README's picture")
    arguments = parser.parse_args()
    if arguments.picture:
        return draw_readme_picture()
    cases = {name: load_case(name) for name in SCORED}
    RUNS.mkdir(exist_ok=True)
    tasks = [
        (case, path, settings | {"seed": seed} | LONGER.get((recipe, name), {}))
        for recipe, settings in RECIPES.items()
        for name, case in cases.items()
        for seed, path in zip(SEEDS, paths(recipe, name), strict=True)
        if not path.exists()
    ]
    with workers(arguments.jobs) as mapper:
        for path in mapper(train_one, tasks):
            print("trained", path, flush=True)
    print("| agent |", " | ".join(SCORED), "|")
    for recipe in RECIPES:
        cells = (cell(held_out(case, paths(recipe, name))) for name, case in cases.items())
        print(f"| {recipe} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
