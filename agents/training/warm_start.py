"""Imitating the oracle or MPC before reinforcement learning, by DAgger (Ross, Gordon and Bagnell, 2011).

The teacher drives the first round. The pupil drives the later ones, and the teacher labels the states
that it reaches, so that it learns to recover from its own errors.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from ies_gym.data import Floats
from ies_gym.data.errors import SolverError, naming_day
from ies_gym.env import PlantEnv
from ies_gym.oracle import solve

from ..methods.days import random_capacities
from ..policy import Array
from ..saved.agent import Agent
from .config import TrainConfig
from .sb3 import actor

ROUNDS = 3
_BATCH, _PASSES = 256, 25


def imitate(
    model: Any,
    env: PlantEnv,
    config: TrainConfig,
    features: Callable[[Array], Array],
    pupil: Callable[[], Agent],
    rng: np.random.Generator,
    progress: Callable[[int, int], None],
) -> None:
    """Fit the model's actor, whose inputs are `features`, to the teacher. `pupil` gives it as it stands."""
    days = -(-config.demonstrations // (env.steps * ROUNDS))
    observations, labels = [], []
    for round_ in range(ROUNDS):
        driver = pupil()
        driver.use_env(env)
        for day in range(days):
            plant = random_capacities(env.case, 1, rng)[0] if config.random_capacities else None
            observation, _ = env.reset(seed=int(rng.integers(2**62)), options={"capacities": plant})
            for _ in range(env.steps):
                try:
                    with naming_day(env.day):
                        label = _label(env, config)
                except SolverError as error:  # one label is not worth all the others
                    warnings.warn(f"the teacher leaves an episode unfinished: {error}", stacklevel=2)
                    break
                observations.append(observation)
                labels.append(label)
                observation = env.step(driver.predict(observation)[0] if round_ else label)[0]
            progress(round_ * days + day + 1, ROUNDS * days)
        if not labels:
            raise SolverError("the teacher could solve none of its episodes; train without a warm start")
        _fit(model, features(np.array(observations)), np.array(labels), squashed=config.algo != "ppo")
    if hasattr(model, "actor_target"):
        model.actor_target.load_state_dict(model.actor.state_dict())


def _label(env: PlantEnv, config: TrainConfig) -> Floats:
    state, known, oracle = env.state, env.known_day(), config.warm_start == "oracle"
    day, reserve = (env.realized_day(), 0.0) if oracle else (known, config.reserve)
    if config.env.hourly_days:
        return env.action_for(solve(env.case, day, start=state, reserve=reserve).dispatch(state.hour))
    # As far as is published, and without proof: a whole week would take seconds for each label.
    columns = {name: values[: known.steps] for name, values in day.columns(env.case.plant).items()}
    day, after = day.with_columns(columns, known.steps), env.steps - known.steps
    plan = solve(env.case, day, start=state, reserve=reserve, steps_after=after, prove=False)
    return env.action_for(plan.dispatch(state.step))


def _fit(model: Any, features: Any, labels: Any, squashed: bool) -> None:
    network = actor(model)
    inputs, targets = torch.as_tensor(features), torch.as_tensor(labels)
    optimiser = torch.optim.AdamW(network.parameters(), lr=2e-3, weight_decay=0.05)
    for _ in range(_PASSES):
        for batch in torch.split(torch.randperm(len(inputs)), _BATCH):
            output = network(inputs[batch])
            # Short of ±1, where tanh would leave nothing to learn from later.
            error = output.tanh() - 0.95 * targets[batch] if squashed else output - targets[batch]
            optimiser.zero_grad()
            torch.nn.functional.smooth_l1_loss(error, torch.zeros_like(error), beta=0.3).backward()  # type: ignore[no-untyped-call]
            optimiser.step()
    optimiser.zero_grad()
