"""A benchmark as one self-contained HTML page."""

import base64
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from ies_gym.data import HOURS, Case
from ies_gym.data.files import PathLike, write_text
from ies_gym.oracle import Solution
from ies_gym.rollout import Episode

from ..scores import leaderboard
from ..scores.results import Results
from .figures import dispatch_figure, regret_figure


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
    names = [policy.name for policy in leaderboard.ranked(results)]
    drawn = [name for name in names if name != "oracle"] or names  # it stands beside every other
    source = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(source)
    table = leaderboard.table(results)
    page = template.render(
        results=results,
        title=table.title,
        header=[name.split("\n") for name in table.header],
        rows=table.rows,
        remarks=table.notes,
        sections={name: _section(case, results, name, runs[name], solutions, typical) for name in drawn},
    )
    write_text(path, page)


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
    shown = {"typical": typical} | (
        {"worst": worst} if worst != typical and leaderboard.ever_missed(policy) else {}
    )
    regrets: dict[str, Sequence[float]] = {}
    pictures = []
    for kind, at in shown.items():
        score, run = policy.episodes[at], runs[at]
        assert run is not None
        label = f"{kind} {unit} {score.day})"
        regrets[label] = score.regret or ()
        figure = dispatch_figure(case.with_capacities(score.capacities), run, best=solutions[at])
        pictures.append((label, _image(figure)))
    regret = regret_figure(policy.regret or (), regrets, results.currency, results.days * HOURS)
    return {"policy": policy, "regret": _image(regret), "days": pictures}


def _image(figure: Figure) -> str:
    figure.savefig(buffer := io.BytesIO(), format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
