"""A trained policy as plain arrays: it runs without torch, and its file holds no code."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeVar

import numpy as np

from ies_gym import ENV_ID, HUB_ID
from ies_gym.data import HOURS, Case, Floats, InputError
from ies_gym.data.files import PathLike
from ies_gym.data.splits import runs_of
from ies_gym.env import PlantEnv, env_for
from ies_gym.nine.agents.value import Search

from ..methods.planner.policy import LearntPlanner, ScenarioPlanner
from ..methods.value.policy import WorthSearch
from ..policy import Array, EnvCheck, Layer
from .card import Card, read_agent, write_agent

Solver = TypeVar("Solver")


def _needed(solver: Solver | None) -> Solver:
    if solver is None:
        raise InputError(
            "this agent solves its environment's step, and needs it: use load_policy(agent, env)"
        )
    return solver


class Agent:
    """A ReLU network, whose first layer holds the normalisation.

    An actor's leads from observations to actions. On v0 and v1 its first bias has a row for each hour from
    0 to 24.
    A value agent's leads from a `Summary` to the components of a `Table`, and one more linear layer to
    the table itself. That agent searches for the step's best move, and remembers the last day's prices.
    On a hub, a value agent's leads to the slopes of `Curves`. That agent solves the step of the environment
    that it was started on or, with `Planning`, some hours of it. An agent with an `Outlook` has one layer,
    and acts as a `ScenarioPlanner`.
    """

    def __init__(self, card: Card, layers: Sequence[Layer]) -> None:
        self.card, self.layers = card, tuple(layers)
        self._scale: Floats | None = None
        self._first = self.layers[0]
        self._memory: Floats | None = None
        self._search: Search | None = None
        self._worth: WorthSearch | None = None
        self._planner: LearntPlanner | None = None
        self._check: EnvCheck | None = None
        if card.value is not None:
            self._site = card.value.plant, card.value.shortfall_price
            self.use_scale(np.array(card.observation_scale))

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
        seen, size = np.asarray(observation, np.float32), len(self.card.observation_names)
        if seen.shape[-1:] != (size,):
            raise InputError(f"the agent takes observations of {size} values, not shape {seen.shape}")
        if self._search is not None:
            memory = self._memory if state is None else state
            actions, self._memory = self._search.act(self._values, seen.reshape(-1, size), memory)
            return actions.reshape(*seen.shape[:-1], -1), self._memory
        if self.card.outlook or self._planner:
            return _needed(self._planner).predict(seen)
        if self.card.worth is not None:
            return self._by_worth(seen.reshape(-1, size)).reshape(*seen.shape[:-1], -1), None
        hour = round(seen.item(0) * HOURS) if seen.ndim == 1 else np.rint(seen[..., 0] * HOURS).astype(int)
        signal = self._outputs(seen, hour)
        if self.card.squash == "tanh":
            return np.tanh(signal), None
        return np.minimum(np.maximum(signal, -1, out=signal), 1, out=signal), None

    def _outputs(self, seen: Array, hour: Any) -> Array:
        signal, bias = seen.dot(self._first[0]), self._first[1]
        signal += bias.take(hour, axis=0, mode="clip") if bias.ndim > 1 else bias
        for weights, bias in self.layers[1:]:
            signal = np.maximum(signal, 0, out=signal).dot(weights)
            signal += bias
        return signal  # type: ignore[no-any-return]

    def _by_worth(self, seen: Array) -> Any:
        search = _needed(self._worth)
        actions = search.actions(search.slopes(self._outputs(seen, search.hours(len(seen)))))
        _needed(self._check)(seen)
        return actions

    def _terminal_value(self, env: PlantEnv, course: Floats, last: int) -> dict[str, Floats]:
        """The stores' curves after step `last`, from what the network would see if `course` came true."""
        search, hour = _needed(self._worth), (last - 1) * env.step_minutes // 60 % HOURS
        seen = env.engine.observation_at(0, last - 1, course)
        return search.store_values(search.slopes(self._outputs(seen, np.array([hour])))[0], env.case.plant)

    def _values(self, signal: Array) -> Array:
        for index, (weights, bias) in enumerate(self.layers):
            signal = (np.maximum(signal, 0) if 0 < index < len(self.layers) - 1 else signal) @ weights + bias
        return signal

    def start(self, env: Any, seed: int | None = None) -> None:
        """Check that `env` has the agent's settings, and adopt its plant and observation scale."""
        plant = env.unwrapped
        self.check_settings({name: getattr(plant, name) for name in self.env_settings})
        self.check_env(plant.env_id, plant.step_minutes)
        self.use_env(plant)

    def use_env(self, plant: Any) -> None:
        """Take the observations of this unwrapped environment, single or vector, and search on its plant."""
        if self.env_id != HUB_ID:
            self._site = plant.case.plant, plant.case.penalty_price
            return self.use_scale(plant.observation_scale)
        self._observe_as(plant)
        self._worth = WorthSearch(self.card.worth, plant.engine) if self.card.worth else None
        self._check, self._planner = EnvCheck(plant), None
        if self.card.outlook:
            self._planner = ScenarioPlanner(plant, self.card.outlook, self.layers[0])
        elif self.card.planning and isinstance(plant, PlantEnv):
            self._planner = LearntPlanner(plant, self.card.planning, self._terminal_value)
        elif self.card.planning:
            warnings.warn(
                f"the agent plans {self.card.planning.horizon_hours} hours ahead, but in a native vector "
                "environment only one step, which can cost more; use vectorization_mode='sync'",
                stacklevel=2,
            )

    def _observe_as(self, plant: Any) -> None:
        check_fit(self.card, plant)
        if planning := self.card.planning:
            planning.hedge.check(plant.case.plant)
            if planning.outlook:
                planning.outlook.check(plant.case)
        if self.card.outlook:
            return self.card.outlook.check(plant.case)
        (weights, bias), scale = self.layers[0], np.array(self.card.observation_scale)
        shift = (plant.engine.observation_centre - self.card.observation_centre) / scale
        ratio = (plant.observation_scale / scale).astype(np.float32)
        self._first = weights * ratio[:, None], bias + shift.astype(np.float32) @ weights

    def use_case(self, case: Case) -> None:
        """Take the observations of this case's environment, and search on its plant."""
        if self.env_id == HUB_ID:
            self._worth = self._planner = self._check = None
            return self._observe_as(hub_env(self.card, case))
        if case.is_hub:
            raise InputError(
                f"the agent was trained on the nine-device plant of {self.env_id}, and case {case.name!r} "
                "is a hub; `ies-gym train --case ...` makes an agent for it"
            )
        if self.env_id == ENV_ID and case.plant.v1_keys():
            return  # its environment will be refused
        self._site = case.plant, case.penalty_price
        self.use_scale(self.card.layout.scale(case.for_v0() if self.env_id == ENV_ID else case))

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
        if self.card.value is not None:
            self._search = Search(self.card.value.table, *self._site, self.card.step_minutes, scale)
        elif scale is not self._scale:
            ratio = (scale / self.card.observation_scale).astype(np.float32)
            self._scale, self._first = scale, (self.layers[0][0] * ratio[:, None], self.layers[0][1])

    def save(self, path: PathLike, extras: Mapping[str, bytes] | None = None) -> None:
        """Write a zip of `agent.json` and `.npy` arrays, which `numpy.load` opens too."""
        write_agent(path, self.card, self.layers, extras)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a saved agent, or the best agent in a checkpoint."""
        return cls(*read_agent(path))


_SHOWN = 4


def hub_env(card: Card, case: Case) -> PlantEnv:
    """An environment of the case that observes and acts as the agent's would."""
    longest = max(map(len, runs_of(case.days(), case.profiles.dates)))
    days = min(card.training.get("config", {}).get("days", 1), longest)
    settings = {"loads": "forecast", "actions": card.actions, "safety": "penalty"}
    return env_for(case, HUB_ID, days, card.step_minutes, **settings)


def check_fit(card: Card, plant: Any) -> None:
    """Refuse an environment whose actions or observations are not the agent's."""
    for kind in ("action", "observation"):
        own, offered = getattr(card, f"{kind}_names"), getattr(plant, f"{kind}_names")
        if own != offered:
            raise InputError(
                f"the agent was trained on case {card.case!r}, and does not fit {plant.case.name!r}, whose "
                f"{kind}s {_difference(own, offered)}; `ies-gym train --case ...` makes an agent for it"
            )


def _difference(own: tuple[str, ...], offered: tuple[str, ...]) -> str:
    parts = []
    for verb, some, others in (("lack", own, offered), ("add", offered, own)):
        if names := [name for name in some if name not in others]:
            more = f" and {len(names) - _SHOWN} more" * (len(names) > _SHOWN)
            parts.append(f"{verb} {', '.join(names[:_SHOWN])}{more}")
    return ", and ".join(parts) or "are in another order"
