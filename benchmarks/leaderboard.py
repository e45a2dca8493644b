"""Train and score the agents of docs/leaderboard.md: `python -m benchmarks.leaderboard`.

Agents are kept in runs/, and one that is there is not trained again. All of it takes 45 minutes on two cores.
"""

import argparse
import shutil
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any

from ies_gym.agents import Agent, benchmark, load_policy, train
from ies_gym.agents.evaluation.figures import dispatch_figure
from ies_gym.agents.evaluation.results import PolicyScore
from ies_gym.agents.policies.loading import SHIPPED
from ies_gym.data import Case, load_case
from ies_gym.parallel import workers
from ies_gym.rollout import make_env, run_episode

RUNS = Path("runs")
SEEDS = (0, 1, 2)
SCORED = ("paper", "synthetic", "campus")
BASELINES = ("mpc-20", "mpc", "day-ahead", "rule", "random")

SHIPPED_RECIPES: dict[str, tuple[str, dict[str, Any]]] = {
    "campus": ("campus", {"warm_start": "oracle", "steps": 6_000_000}),
    "synthetic": ("synthetic", {"warm_start": "oracle", "steps": 6_000_000}),
    "paper": ("paper", {"warm_start": "oracle"}),
    "paper-printed": ("paper-printed", {"warm_start": "oracle"}),
    "sizing": ("paper", {"warm_start": "oracle", "random_capacities": True}),
}
RECIPES: dict[str, dict[str, Any]] = {
    "ppo": {},
    "ppo-devices": {"actions": "devices"},
    "imitation": {"warm_start": "oracle", "steps": 0},
    "sac": {"algo": "sac"},
    "td3": {"algo": "td3"},
}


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
    low, high = (gaps[0], gaps[-1]) if len(gaps) > 1 else (scores[0].gap_low, scores[0].gap_high)
    span = f"({low:.2f}-{high:.2f})" if len(gaps) > 1 else f"[{low:.2f}, {high:.2f}]"
    return f"{median(gaps):.2f} {span} | {median(score.shortfall_kwh for score in scores):.1f}"


def draw_readme_picture() -> None:
    case = load_case("paper")
    agent = load_policy("pretrained", case)
    episode = run_episode(make_env(case, agent, loads="sampled"), agent, 0, {"day": 3})
    figure = dispatch_figure(case, episode, "pretrained")
    figure.suptitle(f"Day 3 of paper, with sampled loads. {case.provenance}", size="medium")
    figure.savefig("docs/images/dispatch.png", dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--campus", default="campus", help="a case file that holds the campus year")
    parser.add_argument("--only", nargs="*", help="train for these cases alone, and score nothing")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--ship", action="store_true", help="replace the shipped agents and their picture")
    arguments = parser.parse_args()
    cases = {name: load_case(name) for name in ("paper", "paper-printed", "synthetic")}
    cases["campus"] = replace(load_case(arguments.campus), name="campus")

    wanted = [("pretrained", name, *recipe) for name, recipe in SHIPPED_RECIPES.items()]
    wanted += [(recipe, name, name, settings) for recipe, settings in RECIPES.items() for name in SCORED]
    tasks = [
        (cases[case], path, settings | {"seed": seed})
        for recipe, name, case, settings in wanted
        for seed, path in zip(SEEDS, paths(recipe, name), strict=True)
        if not path.exists() and case in (arguments.only or cases)
    ]
    with workers(arguments.jobs) as mapper:
        for path in mapper(train_one, tasks):
            print("trained", path, flush=True)
    if arguments.only:
        return
    for name in SHIPPED_RECIPES if arguments.ship else ():
        # Validation picks the seed. The test days decide nothing.
        best = min(
            paths("pretrained", name),
            key=lambda path: Agent.load(path).card.training["selected"]["mean_cost"],
        )
        shutil.copyfile(best, SHIPPED / f"{name}.npz")
    if arguments.ship:
        draw_readme_picture()

    print("| policy |", " | ".join(f"{name} gap | kWh" for name in SCORED), "|")
    for policy in ("pretrained", *BASELINES):
        print(f"| {policy} |", " | ".join(cell(held_out(cases[name], [policy])) for name in SCORED), "|")
    for recipe in ("pretrained", *RECIPES):
        cells = (cell(held_out(cases[name], paths(recipe, name))) for name in SCORED)
        print(f"| {recipe}, {len(SEEDS)} seeds |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
