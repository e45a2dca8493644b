"""One training run, from top to bottom."""

import threading
from functools import partial
from pkgutil import resolve_name
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from threadpoolctl import threadpool_limits

from ies_gym.data import Case
from ies_gym.env import env_for
from ies_gym.sb3 import DispatchVecEnv

from ..methods.days import random_capacities, training_case
from ..provenance import learning_splits
from ..saved.agent import Agent
from .checkpoint import check_same_run, load_model, model_files, restore_values, value_files
from .config import Job, Progress, TrainConfig, ValueLearner, card_for
from .sb3 import AmongPeers, actor, actor_layers, environment_count, new_model
from .validation import Selection, Validation, with_best_horizon
from .warm_start import imitate

REVISION = 2
"""The revision of the recipe of PPO, SAC and TD3. Agents of releases 0.1 and 0.2 name none."""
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
            return (_learn_values if job.config.algo in job.config.recipe.learners else _reinforce)(
                job, progress
            )
        finally:
            torch.set_num_threads(threads)


def _learn_values(job: Job, progress: Progress) -> Agent:
    case, config, checkpoint = job.case, job.config, job.checkpoint
    validation, best = Validation(case, config), None
    learner: ValueLearner = resolve_name(config.recipe.learners[config.algo])(case, config)
    card = card_for(job, validation.env, {}, **learner.card_fields)
    if checkpoint and job.resume:
        best = check_same_run(checkpoint, case, config)
        restore_values(checkpoint, learner)
    selection = Selection(
        validation,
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
    agent = selection.result()
    return with_best_horizon(agent, job, validation, progress) if config.algo == "planner" else agent


def _training_days(case: Case, config: TrainConfig) -> tuple[Case, dict[str, Any]]:
    """The case and the settings of the environment that a learner acts in."""
    if config.env.hourly_days:
        return training_case(case), config.env_settings
    # The case stays whole, as an episode must not span the weeks that are held out.
    settings = config.env_settings | {"split": learning_splits(case)[0]}
    if config.random_capacities and config.safety == "lookahead":
        # Preparing each day for each plant would take most of the run.
        settings |= {"safety": "hourly", "reserve": 0.0}
    return case, settings


def _reinforce(job: Job, progress: Progress) -> Agent:
    case, config, checkpoint, resume = job.case, job.config, job.checkpoint, job.resume
    best = check_same_run(checkpoint, case, config) if checkpoint and resume else None
    count = best.card.training["environments"] if best else environment_count(config)
    revision = best.card.training.get("revision", 1) if best else REVISION
    rng = np.random.default_rng([config.seed, 2])
    plants = random_capacities(case, count, rng) if config.random_capacities else None
    days, settings = _training_days(case, config)

    def wrapper(vector: Any) -> Any:
        if config.recipe.wrapper:
            vector = config.recipe.wrapper(vector, rng, max(100, count), plain=revision == 1)
        among_peers = config.algo == "ppo" and revision > 1 and config.ppo.peers > 1
        return AmongPeers(vector, config.ppo.peers) if among_peers else vector

    env = DispatchVecEnv(
        count, case=days, capacities=plants, full_info=False, threads=1, wrapper=wrapper, **settings
    )
    scales = getattr(env.observation_space, "scales", None)
    model = load_model(checkpoint, config, env) if checkpoint and resume else new_model(config, env)
    validation = Validation(case, config)
    card = card_for(job, validation.env, {"environments": count, "revision": revision})

    def current() -> Agent:
        first, *rest = actor_layers(model)
        return Agent(
            card, [scales.folded(first, validation.env.observation_scale) if scales else first, *rest]
        )

    if config.warm_start and not resume:
        features = scales.features if scales else np.asarray
        imitate(
            model, env_for(days, **settings), config, features, current, rng, partial(progress, "imitating")
        )
    env.seed(int(np.random.default_rng([config.seed, 3, model.num_timesteps]).integers(2**62)))
    selection = Selection(validation, current, partial(model_files, model), best, checkpoint)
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
    """A callback that validates the agent and reports progress between Stable-Baselines3's updates."""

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
