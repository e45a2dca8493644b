"""One training run, from top to bottom."""

import threading
import time
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from threadpoolctl import threadpool_limits

from ies_gym.env import DispatchEnv
from ies_gym.sb3 import DispatchVecEnv
from ies_gym.simulator import observation_scale

from ..policies.agent import Agent, Card, day_digests, learning_days, site_digest
from ..versions import versions
from .algorithms import REWARD_GAIN, actor, actor_layers, environment_count, new_model
from .checkpoint import check_same_run, load_model, save_checkpoint
from .config import TrainConfig
from .days import random_capacities, training_case
from .features import LearningView, Normalisation
from .job import Job, Progress
from .validation import Validation
from .warm_start import imitate

VALIDATIONS = 40
CHECKPOINT_SECONDS = 20
CRITIC_FIRST = 0.05
"""After a warm start the actor waits this share of the steps, or an untrained critic would undo it."""

# Stable-Baselines3 draws from the global generators, so threads of one process must take turns.
_ONE_RUN = threading.Lock()


def run(job: Job, progress: Progress) -> Agent:
    """Train on one core, which for networks this small is as fast as several and gives one result."""
    with _ONE_RUN, threadpool_limits(1), torch.random.fork_rng([]):
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            return _run(job, progress)
        finally:
            torch.set_num_threads(threads)


def _run(job: Job, progress: Progress) -> Agent:
    case, source, config, checkpoint, resume = job
    best = check_same_run(checkpoint, case, config) if checkpoint and resume else None
    count = best.card.training["environments"] if best else environment_count(config)
    rng = np.random.default_rng([config.seed, 2])
    days = training_case(case)
    plants = random_capacities(case, count, rng) if config.random_capacities else None
    env = DispatchVecEnv(
        count, case=days, capacities=plants, full_info=False, threads=1, **config.env_settings
    )
    normalisation = Normalisation.fit(env.vector, rng, days=max(100, count))
    view = LearningView(env, normalisation, REWARD_GAIN)
    model = load_model(checkpoint, config, view) if checkpoint and resume else new_model(config, view)

    scale = observation_scale(case)
    card = Card(
        **{name: value for name, value in config.env_settings.items() if name != "loads"},
        case=case.name,
        case_digest=case.digest(),
        site=site_digest(case),
        days=day_digests(case, learning_days(case)),
        observation_scale=tuple(scale),
        squash="clip" if config.algo == "ppo" else "tanh",
        training={
            "command": config.command(source),
            "config": asdict(config),
            "environments": count,
            "split": "train" if case.has_splits else "all",
            "versions": versions("stable-baselines3", "torch"),
        },
    )

    def current() -> Agent:
        first, *rest = actor_layers(model)
        return Agent(card, [normalisation.folded(first, scale / observation_scale(days)), *rest])

    if config.warm_start and not resume:
        teaching = DispatchEnv(days, **config.env_settings)
        imitate(
            model, teaching, config, normalisation, current, rng, lambda *done: progress("imitating", *done)
        )
    view.seed(int(np.random.default_rng([config.seed, 3, model.num_timesteps]).integers(2**62)))
    supervisor = _Supervisor(model, config, Validation(case, config), current, best, checkpoint, progress)
    try:
        if best is None:
            supervisor.validate()
        if model.num_timesteps < config.total_steps:
            model.learn(config.total_steps - model.num_timesteps, supervisor, reset_num_timesteps=False)
            supervisor.validate()
    finally:  # on Ctrl-C too
        supervisor.save()
    return supervisor.result()


class _Supervisor(BaseCallback):
    """Between updates: validates, keeps the best agent, writes checkpoints and reports progress."""

    def __init__(
        self,
        model: Any,
        config: TrainConfig,
        validation: Validation,
        current: Callable[[], Agent],
        best: Agent | None,
        checkpoint: Path | None,
        progress: Progress,
    ) -> None:
        super().__init__()
        self.model, self._total, self._validation, self._current = (
            model,
            config.total_steps,
            validation,
            current,
        )
        self._checkpoint, self._progress, self._saved_at = checkpoint, progress, -np.inf
        self._best = best or current()
        self._curve: list[dict[str, Any]] = list(best.card.training["curve"]) if best else []
        if config.warm_start:
            for parameter in actor(model).parameters():
                parameter.register_post_accumulate_grad_hook(self._hold)  # type: ignore[no-untyped-call]

    def validate(self) -> None:
        agent = self._current()
        point = {"steps": self.model.num_timesteps, **self._validation.score(agent)}
        self._curve.append(point)
        if point is self._selected():
            self._best = agent
        if time.monotonic() - self._saved_at > CHECKPOINT_SECONDS:
            self.save()

    def save(self) -> None:
        if self._checkpoint and self._curve:
            save_checkpoint(self._checkpoint, self.result(), self.model)
        self._saved_at = time.monotonic()

    def result(self) -> Agent:
        card = self._current().card
        training = card.training | {"selected": self._selected(), "curve": self._curve}
        return Agent(card.model_copy(update={"training": training}), self._best.layers)

    def _selected(self) -> dict[str, Any]:
        return min(self._curve, key=lambda point: point["mean_cost"])

    def _hold(self, parameter: torch.Tensor) -> None:
        if self.model.num_timesteps < CRITIC_FIRST * self._total:
            parameter.grad = None

    def _on_rollout_start(self) -> None:
        steps = self.model.num_timesteps
        if steps - self._curve[-1]["steps"] >= self._total / VALIDATIONS:
            self.validate()
        gap = self._curve[-1]["gap_percent"]
        self._progress("training" if gap is None else f"training, gap {gap:.2f}%", steps, self._total)

    def _on_step(self) -> bool:
        return True
