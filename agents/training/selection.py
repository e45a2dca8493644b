"""Keeping a run's best agent, its learning curve and its checkpoint."""

import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..policies.agent import Agent
from .validation import Validation

CHECKPOINT_SECONDS = 20


class Selection:
    """Scores agents as a run makes them.

    Args:
        current: gives the agent as it stands.
        learner: gives the files from which the learner can go on.
        best: the agent of the checkpoint that the run resumes.
    """

    def __init__(
        self,
        validation: Validation,
        current: Callable[[], Agent],
        learner: Callable[[], Mapping[str, bytes]],
        best: Agent | None,
        checkpoint: Path | None,
    ) -> None:
        self._validation, self._current, self._learner = validation, current, learner
        self._layers = best.layers if best else ()
        self._checkpoint, self._saved_at = checkpoint, -np.inf
        self.curve: list[dict[str, Any]] = list(best.card.training["curve"]) if best else []

    def validate(self, steps: int) -> None:
        agent = self._current()
        point = {"steps": steps, **self._validation.score(agent)}
        if not self.curve or point["mean_cost"] < self._selected()["mean_cost"]:
            self._layers = agent.layers
        self.curve.append(point)
        self.save_if_due()

    def save_if_due(self) -> None:
        if time.monotonic() - self._saved_at > CHECKPOINT_SECONDS:
            self.save()

    def save(self) -> None:
        """Write atomically, so that the last checkpoint survives any interruption."""
        if self._checkpoint and self.curve:
            self.result().save(self._checkpoint, self._learner())
            self._saved_at = time.monotonic()

    def result(self) -> Agent:
        card = self._current().card
        training = card.training | {"selected": self._selected(), "curve": self.curve}
        return Agent(card.model_copy(update={"training": training}), self._layers)

    def _selected(self) -> dict[str, Any]:
        return min(self.curve, key=lambda point: point["mean_cost"])
