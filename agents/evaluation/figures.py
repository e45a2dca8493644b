"""Figures of policies: dispatch beside the oracle's, regret, and learning curves."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FormatStrFormatter, LogLocator, NullFormatter

from ies_gym.data import CARRIERS, HOURS, Case, InputError
from ies_gym.data.files import PathLike, atomic_path, check_writable
from ies_gym.drawing import charts
from ies_gym.oracle import Solution, solve
from ies_gym.rollout import Episode

from ..policies.agent import Agent

_REGRET_COLOUR = "#b2182b"


def dispatch_figure(case: Case, episode: Episode, label: str = "policy") -> Figure:
    """The three carriers and the stores: the policy's above, the oracle's below, on shared scales."""
    figure = Figure(figsize=(12, 5.2), layout="constrained")
    grid = figure.subplots(2, len(CARRIERS) + 1, sharex=True, sharey="col")
    runs: list[Episode | Solution] = [episode, solve(case, episode.realized)]
    for axes, name, run in zip(grid, (label, "oracle"), runs, strict=True):
        for ax, carrier in zip(axes, CARRIERS, strict=False):
            charts.draw_carrier(ax, carrier, case.plant, episode.realized, run.schedule)
        charts.draw_storage(axes[-1], case.plant, run.schedule)
        axes[0].set_title(f"{name}: {run.total:.0f} CNY", loc="left", weight="bold", parse_math=False)
    for ax in grid[0]:
        ax.set_xlabel("")
    charts.shared_legend(list(grid.flat), columns=7)
    return figure


def regret_figure(mean: Sequence[float], days: dict[str, Sequence[float]]) -> Figure:
    """The mean regret of each hour, and that of some single days."""
    figure = Figure(figsize=(12, 2.3), layout="constrained")
    panels = {"mean of all episodes": mean} | days
    for ax, (name, regret) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        _draw_regret(ax, name, regret)
    return figure


def _draw_regret(ax: Axes, name: str, regret: Sequence[float]) -> None:
    ax.bar(np.arange(1, HOURS + 1), regret, color=_REGRET_COLOUR)
    ax.set_ylim(0, 1.08 * max(1, *regret))
    ax.set_title(f"{name}: {sum(regret):z.0f} CNY", loc="left", size="medium")
    charts.style_hours(ax, "regret (CNY)")


def check_figure_path(path: PathLike) -> None:
    """Fail before a long run if its figure could not be saved here."""
    if check_writable(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{Path(path)}: a figure is saved as .png, .svg or .pdf")


def save_learning_curves(path: PathLike, agents: Sequence[Agent], case: Case) -> None:
    """Each run's validation gap against its steps, with a dot on the agent that was kept."""
    check_figure_path(path)
    figure = Figure(figsize=(7, 4), layout="constrained")
    ax = figure.subplots()
    for agent in agents:
        run = agent.card.training
        steps, gaps = np.array([(point["steps"], point["gap_percent"]) for point in run["curve"]], float).T
        kept = [run["curve"].index(run["selected"])]
        ax.plot(steps, gaps, marker="o", markevery=kept, label=f"seed {run['config']['seed']}")
    ax.set(xlabel="environment steps", ylabel="validation gap to the oracle (%)", yscale="log")
    ax.xaxis.set_major_formatter(EngFormatter())
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.grid(which="both", alpha=0.3)
    ax.legend(frameon=False)
    figure.suptitle(f"{case.name}. {case.provenance}", size="small", parse_math=False, wrap=True)
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=130)
