"""One training run, from top to bottom."""

import threading
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from threadpoolctl import threadpool_limits

from ies_gym import ENV_ID_V1
from ies_gym.engines.nine.kernel.layout import V0_LAYOUT, v1_layout
from ies_gym.env import env_for
from ies_gym.sb3 import DispatchVecEnv

from ..policies.agent import Agent
from ..policies.card import (
    V1_AGENT_VERSION,
    Card,
    ValueModel,
    learning_days,
    met_digests,
    site_digest,
)
from ..policies.nine.value.table import Table
from ..versions import versions
from .algorithms import REWARD_GAIN, actor, actor_layers, environment_count, new_model
from .checkpoint import check_same_run, load_model, model_files, restore_values, value_files
from .config import TrainConfig
from .days import random_capacities, training_case
from .features import LearningView, Normalisation
from .job import Job, Progress
from .selection import Selection
from .validation import Validation
from .values import ValueLearner
from .warm_start import imitate

VALIDATIONS = 40
VALUE_VALIDATIONS = 4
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
            return (_learn_values if job.config.algo == "value" else _reinforce)(job, progress)
        finally:
            torch.set_num_threads(threads)


def _card(job: Job, training: dict[str, Any], **more: Any) -> Card:
    case, config = job.case, job.config
    layout = v1_layout(config.step_minutes) if config.v1 else V0_LAYOUT
    if config.v1:
        more |= {"version": V1_AGENT_VERSION, "env_id": ENV_ID_V1, "step_minutes": config.step_minutes}
    return Card(
        **{name: getattr(config, name) for name in ("actions", "safety", "reserve")},
        case=case.name,
        case_digest=case.digest(),
        site=site_digest(case),
        days=met_digests(case, learning_days(case), config.loads or "actual"),
        observation_names=layout.names,
        observation_scale=tuple(layout.scale(case)),
        squash="tanh" if config.algo in ("sac", "td3") else "clip",
        training={
            "command": config.command(job.source, job.task, job.needs_v1),
            "config": asdict(config),
            **training,
            "split": "train" if case.has_splits else "all",
            "versions": versions("stable-baselines3", "torch"),
        },
        **more,
    )


def _learn_values(job: Job, progress: Progress) -> Agent:
    case, config, checkpoint = job.case, job.config, job.checkpoint
    table = Table.of(case.plant, config.step_minutes)
    card = _card(job, {}, value=ValueModel(table=table, plant=case.plant, shortfall_price=case.penalty_price))
    learner, best = ValueLearner(training_case(case), config, table), None
    if checkpoint and job.resume:
        best = check_same_run(checkpoint, case, config)
        restore_values(checkpoint, learner)
    selection = Selection(
        Validation(case, config),
        lambda: Agent(card, learner.layers()),
        partial(value_files, learner),
        best,
        checkpoint,
    )
    total = config.total_steps
    try:
        progress("training", learner.num_timesteps, total)
        for _ in learner.rounds():
            steps = learner.num_timesteps
            if not selection.curve or steps >= min(
                total, selection.curve[-1]["steps"] + total / VALUE_VALIDATIONS
            ):
                selection.validate(steps)
            selection.save_if_due()
            progress("training", min(steps, total), total)
    finally:  # on Ctrl-C too
        selection.save()
    return selection.result()


def _reinforce(job: Job, progress: Progress) -> Agent:
    case, config, checkpoint, resume = job.case, job.config, job.checkpoint, job.resume
    best = check_same_run(checkpoint, case, config) if checkpoint and resume else None
    count = best.card.training["environments"] if best else environment_count(config)
    rng = np.random.default_rng([config.seed, 2])
    plants = random_capacities(case, count, rng) if config.random_capacities else None
    days, settings = training_case(case), config.env_settings
    if config.v1:  # an episode must not span the weeks that are held out
        days, settings["split"] = case, "train" if case.has_splits else None
        if (
            plants and config.safety == "lookahead"
        ):  # safe sets for each plant and day would take most of the run
            settings |= {"safety": "hourly", "reserve": 0.0}
    env = DispatchVecEnv(count, case=days, capacities=plants, full_info=False, threads=1, **settings)
    normalisation = Normalisation.fit(env.vector, rng, days=max(100, count))
    view = LearningView(env, normalisation, REWARD_GAIN)
    model = load_model(checkpoint, config, view) if checkpoint and resume else new_model(config, view)
    card = _card(job, {"environments": count})
    scale_ratio = np.array(card.observation_scale) / env.vector.observation_scale

    def current() -> Agent:
        first, *rest = actor_layers(model)
        return Agent(card, [normalisation.folded(first, scale_ratio), *rest])

    if config.warm_start and not resume:
        teaching = env_for(days, **settings)
        imitate(
            model, teaching, config, normalisation, current, rng, lambda *done: progress("imitating", *done)
        )
    view.seed(int(np.random.default_rng([config.seed, 3, model.num_timesteps]).integers(2**62)))
    selection = Selection(Validation(case, config), current, partial(model_files, model), best, checkpoint)
    supervisor = _Supervisor(model, config, selection, progress)
    try:
        if best is None:
            selection.validate(model.num_timesteps)
        if model.num_timesteps < config.total_steps:
            model.learn(config.total_steps - model.num_timesteps, supervisor, reset_num_timesteps=False)
            selection.validate(model.num_timesteps)
    finally:  # on Ctrl-C too
        selection.save()
    return selection.result()


class _Supervisor(BaseCallback):
    """Between Stable-Baselines3's updates: validates and reports progress."""

    def __init__(self, model: Any, config: TrainConfig, selection: Selection, progress: Progress) -> None:
        super().__init__()
        self.model, self._total, self._selection, self._progress = (
            model,
            config.total_steps,
            selection,
            progress,
        )
        if config.warm_start:
            for parameter in actor(model).parameters():
                parameter.register_post_accumulate_grad_hook(self._hold)  # type: ignore[no-untyped-call]

    def _hold(self, parameter: torch.Tensor) -> None:
        if self.model.num_timesteps < CRITIC_FIRST * self._total:
            parameter.grad = None

    def _on_rollout_start(self) -> None:
        steps = self.model.num_timesteps
        if steps - self._selection.curve[-1]["steps"] >= self._total / VALIDATIONS:
            self._selection.validate(steps)
        gap = self._selection.curve[-1]["gap_percent"]
        self._progress("training" if gap is None else f"training, gap {gap:.2f}%", steps, self._total)

    def _on_step(self) -> bool:
        return True
