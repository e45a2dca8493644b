"""A benchmark as one self-contained HTML page."""

import base64
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from ies_gym.data import Case
from ies_gym.data.files import PathLike, write_text
from ies_gym.rollout import Episode

from . import leaderboard
from .figures import dispatch_figure, regret_figure
from .results import PolicyScore, Results


def write_report(path: PathLike, case: Case, results: Results, runs: Mapping[str, Sequence[Episode]]) -> None:
    """Write the leaderboard and, for each policy, its regret, a typical day and its worst day."""
    optima = [episode.optimum for episode in results.policies[0].episodes]
    typical = int(np.argsort(optima, kind="stable")[len(optima) // 2])
    names = [policy.name for policy in leaderboard.ranked(results)]
    drawn = [name for name in names if name != "oracle"] or names  # it stands beside every other
    source = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(source)
    page = template.render(
        results=results,
        title=leaderboard.title(results),
        header=[name.split("\n") for name in leaderboard.HEADER],
        rows=leaderboard.rows(results),
        remarks=leaderboard.remarks(results),
        sections={name: _section(case, results[name], runs[name], typical) for name in drawn},
    )
    write_text(path, page)


def _section(case: Case, policy: PolicyScore, runs: Sequence[Episode], typical: int) -> dict[str, Any]:
    worst = int(np.argmax([episode.cost - episode.optimum for episode in policy.episodes]))
    shown = {"typical": typical} | (
        {"worst": worst} if worst != typical and policy.worst_excess >= 0.5 else {}
    )
    labels = {index: f"{kind} day (day {runs[index].day})" for kind, index in shown.items()}
    regrets: dict[str, Sequence[float]] = {
        name: policy.episodes[at].regret or () for at, name in labels.items()
    }
    return {
        "policy": policy,
        "regret": _image(regret_figure(policy.regret or (), regrets)),
        "days": [(name, _image(dispatch_figure(case, runs[index]))) for index, name in labels.items()],
    }


def _image(figure: Figure) -> str:
    figure.savefig(buffer := io.BytesIO(), format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
