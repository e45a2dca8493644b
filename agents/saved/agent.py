"""A trained policy as plain arrays: it runs without torch, and its file holds no code."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from ies_gym.data import Case, Floats, InputError
from ies_gym.data.files import PathLike

from ..policy import Array, Layer
from .card import Card, read_agent, write_agent


class Agent:
    """A trained policy: a card that says what it was trained on and by which method, and a network's layers.

    An actor's network gives actions. A value agent's gives the values of states, by which it chooses the
    coming step or, as a planner, some hours. On a hub, those need their environment: see `load_policy`.
    """

    def __init__(self, card: Card, layers: Sequence[Layer]) -> None:
        self.card, self.layers = card, tuple(layers)
        self._form = card.form(card, self.layers)

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self), _form=copy.copy(self._form))
        return other

    @property
    def env_id(self) -> str:
        """The environment that the agent was trained on."""
        return self.card.env_id

    @property
    def env_settings(self) -> dict[str, Any]:
        """The arguments of `gym.make` that the agent was trained under."""
        return {"actions": self.card.actions, "safety": self.card.safety, "reserve": self.card.reserve}

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Floats | None]:
        """The action for one observation or a batch, and any memory. It is always deterministic.

        Without `state`, a value agent goes on from its last call. An episode's first step clears the memory.
        """
        observation, size = np.asarray(observation, np.float32), len(self.card.observation_names)
        if observation.shape[-1:] != (size,):
            raise InputError(f"the agent takes observations of {size} values, not shape {observation.shape}")
        return self._form.predict(observation, state)

    def start(self, env: Any, seed: int | None = None) -> None:
        """Check that `env` has the agent's settings, and adopt its plant and observation scale."""
        plant = env.unwrapped
        self.check_settings({name: getattr(plant, name) for name in self.env_settings})
        self.check_env(plant.env_id, plant.step_minutes)
        self.use_env(plant)

    def use_env(self, plant: Any) -> None:
        """Take the observations of this unwrapped environment, single or vector, and search on its plant."""
        self._form.use_env(plant)

    def use_case(self, case: Case) -> None:
        """Take the observations of this case's environment, and search on its plant."""
        self._form.use_case(case)

    def check_env(self, env_id: str, step_minutes: int) -> None:
        """Refuse an environment whose observations are not those of training."""
        if (env_id, step_minutes) != (self.env_id, self.card.step_minutes):
            raise InputError(
                f"the agent was trained on {self.env_id} with steps of {self.card.step_minutes} minutes, "
                f"and cannot run on {env_id} with steps of {step_minutes}; "
                "set --env and --step-minutes to match"
            )

    @property
    def fixed_plant(self) -> bool:
        """Whether it was trained on one plant, and not on plants drawn within the case's bounds."""
        return not self.card.training.get("config", {}).get("random_capacities")

    def check_settings(self, settings: Mapping[str, Any]) -> None:
        """Refuse environment settings other than those of training."""
        for name, trained in self.env_settings.items():
            if settings.get(name, trained) != trained:
                raise InputError(
                    f"the agent was trained with {name}={trained!r}, and cannot run with {name}="
                    f"{settings[name]!r}; leave that setting out, or pass **agent.env_settings to gym.make"
                )

    def use_scale(self, scale: Floats) -> None:
        """Take observations that were divided by `scale`, as those of another case are."""
        self._form.use_scale(scale)

    def save(self, path: PathLike, extras: Mapping[str, bytes] | None = None) -> None:
        """Write a zip of `agent.json` and `.npy` arrays, which `numpy.load` opens too."""
        write_agent(path, self.card, self.layers, extras)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a saved agent, or the best agent in a checkpoint."""
        return cls(*read_agent(path))
