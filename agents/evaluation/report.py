"""Figures of dispatch, regret, intervals and learning curves, and a benchmark's HTML report."""

import textwrap
from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FormatStrFormatter, LogLocator, NullFormatter
from numpy.typing import NDArray

from ies_gym.data import HOURS, Case
from ies_gym.data.files import PathLike, atomic_path
from ies_gym.drawing import charts
from ies_gym.drawing.charts import check_figure_path
from ies_gym.drawing.page import inline_image, write_page
from ies_gym.oracle import Solution, solve
from ies_gym.rollout import Episode

from ..saved.agent import Agent
from .results import Results, ever_missed, leaderboard, ranked
from .tables import money

_REGRET_COLOUR, _INTERVAL_COLOUR = "#b2182b", "#0072b2"


def dispatch_figure(
    case: Case, episode: Episode, label: str = "policy", best: Solution | None = None
) -> Figure:
    """Each carrier, the stores and the prices of a policy and of the oracle, on shared scales.

    Args:
        best: the oracle's solution of the episode, if it is at hand.
    """
    day = episode.realized
    stacked = day.steps * day.dt > HOURS
    priced = stacked and charts.flows_of(case.plant, day, episode.schedule).prices_vary
    figure, grid = _paired_axes(charts.panel_count(case), stacked, priced)
    runs: list[Episode | Solution] = [episode, best or solve(case, day)]
    drawn, prices = [], figure.axes[-1] if priced else None
    for axes, name, run in zip(grid, (label, "oracle"), runs, strict=True):
        drawn.append(charts.draw_dispatch(list(axes), case, day, run.schedule, prices))
        for ax in axes[1:] if stacked else ():
            ax.set_title(charts.plain(name), loc="left", size="medium")
        axes[0].set_title(
            charts.plain(f"{name}: {money(run.total)} {case.currency}"), loc="left", weight="bold"
        )
    for ax in grid.flat:
        if not ax.get_subplotspec().is_last_row():
            ax.set_xlabel("")
    if prices is not None:
        charts.style_hours(prices, f"price ({case.currency}/kWh)", day.steps * day.dt)
    if stacked:
        panels = [list(pair) for pair in zip(*drawn, strict=True)]
        if not priced:  # the constant prices lie over the stores
            panels[-2:] = [panels[-2] + panels[-1]]
        for pair in panels:
            _legend_above(pair)
        figure.align_ylabels()
    else:
        charts.shared_legend(drawn[0] + drawn[1], columns=7)
    return figure


def _paired_axes(panels: int, stacked: bool, priced: bool) -> tuple[Figure, NDArray[Any]]:
    """A figure, and its axes by run and panel.

    If `stacked`, each takes the full width, above its twin. If `priced`, there is one more for the prices.
    """
    figure = Figure(layout="constrained")
    if stacked:
        figure.set_size_inches(13, 0.4 + 1.8 * priced + 3.7 * panels)
        pairs = figure.subplots(2 * panels + priced, sharex=True)[: 2 * panels].reshape(panels, 2)
        for own, best in pairs:
            best.sharey(own)
            best.tick_params(labelbottom=True)
        return figure, pairs.T
    if panels <= 4:
        figure.set_size_inches(13, 5.4)
        return figure, figure.subplots(2, panels, sharex=True, sharey="col", squeeze=False)
    figure.set_size_inches(13, 1.8 + 1.8 * panels)
    return figure, figure.subplots(panels, 2, sharex=True, sharey="row", squeeze=False).T


def _legend_above(axes: Sequence[Axes]) -> None:
    """One legend for these axes, over the first. In a tall figure, one at the foot would be out of sight."""
    if entries := charts.legend_entries(axes):
        columns = max(1, 125 // (8 + max(map(len, entries))))  # as many as leave room for the title
        axes[0].legend(
            entries.values(),
            entries,
            loc="lower left",
            bbox_to_anchor=(0.22, 1),
            ncols=columns,
            frameon=False,
            borderaxespad=0,
            fontsize=9,
        )


def regret_figure(
    mean: Sequence[float], days: dict[str, Sequence[float]], currency: str = "CNY", hours: int = HOURS
) -> Figure:
    """The mean regret along episodes of so many hours, and that of some single episodes."""
    figure = Figure(figsize=(13, 2.3), layout="constrained")
    panels = {"mean of all episodes": mean} | days
    largest = max(max(regret) for regret in panels.values())
    least = min(0.01, largest) if largest > 1e-7 else 0.01  # rounding is no regret
    for ax, (name, regret) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        width = hours / len(regret)
        middles = charts.step_edges(len(regret) - 1, width) + width / 2
        ax.bar(middles, regret, 0.8 * width, color=_REGRET_COLOUR)
        ax.set_ylim(min(0, *regret), 1.08 * max(least, *regret))
        ax.set_title(charts.plain(f"{name}: {money(sum(regret))} {currency}"), loc="left", size="medium")
        charts.style_hours(ax, f"regret ({currency})", hours)
    return figure


def interval_figure(
    panels: Sequence[tuple[str, str, Mapping[str, tuple[float, float | None, float | None]]]],
) -> Figure:
    """Means with their intervals. A panel is a title, a quantity, and each name's mean, low and high."""
    heights = [len(rows) + 3 for *_, rows in panels]
    figure = Figure(figsize=(9, 0.33 * sum(heights) + 0.3), layout="constrained")
    for part, (title, quantity, rows) in zip(
        figure.subfigures(len(panels), squeeze=False, height_ratios=heights).flat, panels, strict=True
    ):
        ax = part.subplots()
        means, lows, highs = np.array([*rows.values()], float).T
        ax.axvline(0, color="black", lw=0.6)
        ax.hlines(range(len(rows)), lows, highs, color=_INTERVAL_COLOUR, lw=2.5)
        ax.plot(means, range(len(rows)), "o", color="black", ms=4)
        ax.set_yticks(range(len(rows)), map(charts.plain, rows))
        ax.set(xlabel=charts.plain(quantity), ylim=(len(rows) - 0.5, -0.5))
        sizes = np.abs(means[means != 0])
        if len(sizes) > 2 and sizes.max() > 10 * np.median(sizes):  # one poor entry would hide the others
            ax.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(np.median(sizes))))
            ax.xaxis.set_major_formatter(FormatStrFormatter("%g"))
        ax.grid(axis="x", alpha=0.3)
        ax.spines[["top", "right"]].set_visible(False)
        part.suptitle(charts.plain(textwrap.fill(title, 115)), size="medium")
    return figure


def emissions_figure(results: Results) -> Figure:
    """Each policy's cost against its CO2."""
    figure = Figure(figsize=(11, 3.5), layout="constrained")
    ax = figure.subplots()
    for policy, marker in zip(ranked(results), cycle("osD^vP*"), strict=False):
        ax.plot(policy.emissions_kg or 0.0, policy.mean_cost, marker, label=" " + charts.plain(policy.name))
    ax.set(xlabel="CO2 (kg a day)", ylabel=charts.plain(f"cost ({results.currency} a day)"))
    ax.ticklabel_format(style="plain", useOffset=False)
    ax.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def save_learning_curves(path: PathLike, agents: Sequence[Agent], case: Case) -> None:
    """Each run's validation gap against its steps, with a dot on the agent that was kept.

    Where the runs have no gap, it is their cost.
    """
    check_figure_path(path)
    figure = Figure(figsize=(7, 4), layout="constrained")
    ax = figure.subplots()
    runs = [agent.card.training for agent in agents]
    has_gaps = all(point["gap_percent"] is not None for run in runs for point in run["curve"])
    measure = "gap_percent" if has_gaps else "mean_cost"
    for run in runs:
        steps, scores = np.array([(point["steps"], point[measure]) for point in run["curve"]], float).T
        kept = [run["curve"].index(run["selected"])]
        ax.plot(steps, scores, marker="o", markevery=kept, label=f"seed {run['config']['seed']}")
    ax.set(xlabel="environment steps", ylabel=charts.plain(f"validation cost ({case.currency} a day)"))
    ax.xaxis.set_major_formatter(EngFormatter())
    if has_gaps:
        ax.set(ylabel="validation gap to the oracle (%)", yscale="log")
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_major_formatter(FormatStrFormatter("%g"))
        ax.yaxis.set_minor_formatter(NullFormatter())
    ax.grid(which="both", alpha=0.3)
    ax.legend(frameon=False)
    charts.caption(figure, f"{case.name}. {case.provenance}")
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=130)


def write_report(
    path: PathLike,
    case: Case,
    results: Results,
    runs: Mapping[str, Sequence[Episode | None]],
    solutions: Sequence[Solution | None] | None = None,
) -> None:
    """Write the leaderboard and, for each policy, its regret, a typical episode and its worst.

    `runs` and the oracle's `solutions` may hold None for any episode but a policy's worst.
    """
    first, solutions = results.policies[0], solutions or [None] * results.episodes
    kept = [at for at, run in enumerate(runs[first.name]) if run is not None]
    typical = sorted(kept, key=lambda at: first.episodes[at].optimum)[len(kept) // 2]
    names = [policy.name for policy in ranked(results)]
    drawn = [name for name in names if name != "oracle"] or names  # it stands beside every other
    table = leaderboard(results)
    write_page(
        path,
        Path(__file__).with_name("report.html.jinja"),
        results=results,
        title=table.title,
        header=[name.split("\n") for name in table.header],
        rows=table.rows,
        remarks=table.notes,
        emissions=None if first.emissions_kg is None else inline_image(emissions_figure(results)),
        sections={name: _section(case, results, name, runs[name], solutions, typical) for name in drawn},
    )


def _section(
    case: Case,
    results: Results,
    name: str,
    runs: Sequence[Episode | None],
    solutions: Sequence[Solution | None],
    typical: int,
) -> dict[str, Any]:
    policy, unit = results[name], "day (day" if results.days == 1 else "episode (from day"
    worst = int(np.argmax([episode.cost - episode.optimum for episode in policy.episodes]))
    shown = {"typical": typical} | ({"worst": worst} if worst != typical and ever_missed(policy) else {})
    regrets: dict[str, Sequence[float]] = {}
    pictures = []
    for kind, at in shown.items():
        score, run = policy.episodes[at], runs[at]
        assert run is not None
        label = f"{kind} {unit} {score.day})"
        regrets[label] = score.regret or ()
        figure = dispatch_figure(case.with_capacities(score.capacities), run, best=solutions[at])
        pictures.append((label, inline_image(figure)))
    regret = regret_figure(policy.regret or (), regrets, results.currency, results.days * HOURS)
    return {"policy": policy, "regret": inline_image(regret), "days": pictures}
