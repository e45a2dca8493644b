"""A trained policy as plain arrays: it runs without torch, and its file holds no code."""

import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, PositiveFloat, ValidationError

from ies_gym import ENV_ID, ENV_ID_V1
from ies_gym.data import CARRIERS, HOURS, SERIES, Case, Floats, InputError, Plant
from ies_gym.data.files import PathLike, atomic_path
from ies_gym.data.plant import explain
from ies_gym.kernel.layout import V0_LAYOUT, Layout, v1_layout
from ies_gym.kernel.observe import OBSERVATION_NAMES
from ies_gym.kernel.records import ACTIONS

from .value.search import Search
from .value.summary import feature_count
from .value.table import Table

AGENT_VERSION = 1
V1_AGENT_VERSION = 2
"""That of an agent of `IESDispatch-v1`. One of v0 keeps the version that release 0.1 reads."""
CARD_FILE = "agent.json"
MOST_ARRAY_BYTES = 2**28

Array = NDArray[np.float32]
Layer = tuple[Array, Array]
"""Weights of shape (inputs, outputs), and a bias."""


class ValueModel(BaseModel, frozen=True):
    """What an agent that searches needs besides its network: the states that it prices, and its plant."""

    table: Table
    plant: Plant
    shortfall_price: PositiveFloat


class Card(BaseModel, frozen=True):
    """All that an agent's file says of it.

    Attributes:
        site: the digest of the case without its capacities; see `site_digest`.
        days: the `day_digests` of the days that it was trained or selected on; release 0.1 wrote none.
        observation_scale: what the observations that the weights expect were divided by.
        squash: how the last layer is brought into [-1, 1].
        value: present if the network gives the values of states, and not actions.
        training: the settings, command, versions and learning curve of the run that made it.
    """

    version: int = AGENT_VERSION
    env_id: str = ENV_ID
    actions: Literal["devices", "coupled"]
    safety: Literal["lookahead", "hourly", "penalty"]
    reserve: float
    case: str
    case_digest: str
    site: str
    observation_names: tuple[str, ...] = OBSERVATION_NAMES
    observation_scale: tuple[float, ...]
    squash: Literal["clip", "tanh"]
    training: dict[str, Any] = {}
    days: tuple[str, ...] | None = None
    step_minutes: Literal[60, 30, 15] = 60
    value: ValueModel | None = None

    @property
    def layout(self) -> Layout:
        """That of the observations that the agent takes."""
        return V0_LAYOUT if self.env_id == ENV_ID else v1_layout(self.step_minutes)

    def made_on(self, case: Case) -> bool:
        """Whether the agent was trained on this very case."""
        runs = self._runs(case)
        return runs is not None and self.case_digest in (runs.digest(), _derived_price(runs).digest())

    def made_on_site(self, case: Case) -> bool:
        """Whether it was trained on this case, or on the same with other capacities."""
        runs = self._runs(case)
        return runs is not None and self.site == site_digest(runs)

    def _runs(self, case: Case) -> Case | None:
        """The case as the agent's environment runs it, if it can."""
        if self.env_id != ENV_ID:
            return case
        return None if case.plant.v1_keys() else case.for_v0()


def site_digest(case: Case) -> str:
    """A digest that a case shares with the plans made from it."""
    usual = Plant()
    plant = case.plant.model_copy(update={"capacities": usual.capacities, "bounds": usual.bounds})
    return replace(_derived_price(case), plant=plant, day_weights=None).digest()


def _derived_price(case: Case) -> Case:
    """The case without a shortfall price that it would derive anyway. No dispatch tells the two apart."""
    return replace(case, shortfall_price=None) if case.shortfall_price == case.default_penalty_price else case


def day_digests(case: Case, days: Iterable[int]) -> tuple[str, ...]:
    """A digest of each day's loads as they happened, whatever the plant, prices and forecasts."""
    profiles = case.profiles
    happened = profiles.forecast if profiles.actual is None else profiles.actual
    loads = happened[..., [SERIES.index(f"{carrier}_kw") for carrier in CARRIERS]].round(3) + 0.0
    return tuple(hashlib.sha256(loads[day - 1].astype("<f8").tobytes()).hexdigest()[:12] for day in days)


def learning_days(case: Case) -> list[int]:
    """The days on which an agent is trained or selected."""
    return sorted(case.days("train") + case.days("validation")) if case.has_splits else [*case.days()]


class Agent:
    """A ReLU network, whose first layer holds the normalisation.

    An actor's leads from observations to actions, and its first bias has a row for each hour from 0 to 24.
    A value agent's leads from a `Summary` to the components of a `Table`, and one more linear layer to
    the table itself. That agent searches for the step's best move, and remembers the last day's prices.
    """

    def __init__(self, card: Card, layers: Sequence[Layer]) -> None:
        self.card, self.layers = card, tuple(layers)
        self._scale: Floats | None = None
        self._first = self.layers[0][0]
        self._memory: Floats | None = None
        self._search: Search | None = None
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
        hour = round(seen.item(0) * HOURS) if seen.ndim == 1 else np.rint(seen[..., 0] * HOURS).astype(int)
        signal = seen.dot(self._first)
        signal += self.layers[0][1].take(hour, axis=0, mode="clip")
        for weights, bias in self.layers[1:]:
            signal = np.maximum(signal, 0, out=signal).dot(weights)
            signal += bias
        if self.card.squash == "tanh":
            return np.tanh(signal), None
        return np.minimum(np.maximum(signal, -1, out=signal), 1, out=signal), None

    def _values(self, signal: Array) -> Array:
        for index, (weights, bias) in enumerate(self.layers):
            signal = (np.maximum(signal, 0) if 0 < index < len(self.layers) - 1 else signal) @ weights + bias
        return signal

    def start(self, env: Any, seed: int | None = None) -> None:
        """Check that `env` has the agent's settings, and adopt its plant and observation scale."""
        plant = env.unwrapped
        self.check_settings({name: getattr(plant, name) for name in self.env_settings})
        self.check_env(plant.env_id, plant.step_minutes)
        self._site = plant.case.plant, plant.case.penalty_price
        self.use_scale(plant.observation_scale)

    def use_case(self, case: Case) -> None:
        """Take the observations of this case's environment, and search on its plant."""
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
        """Whether it was trained on one plant, and not on plants drawn within the bounds (4)."""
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
            self._scale, self._first = scale, self.layers[0][0] * ratio[:, None]

    def save(self, path: PathLike, extras: Mapping[str, bytes] | None = None) -> None:
        """Write a zip of `agent.json` and `.npy` arrays, which `numpy.load` opens too."""
        members = {CARD_FILE: self.card.model_dump_json(indent=1).encode(), **(extras or {})}
        for index, layer in enumerate(self.layers):
            for name, array in zip(("weights", "bias"), layer, strict=True):
                np.save(buffer := io.BytesIO(), array)
                members[f"{name}_{index}.npy"] = buffer.getvalue()
        with atomic_path(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
            for name, content in members.items():
                # A bare ZipInfo has a fixed date, so the same agent gives the same bytes.
                archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=1)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a saved agent, or the best agent in a checkpoint."""
        try:
            with zipfile.ZipFile(path) as archive:
                card = _read_card(archive.read(CARD_FILE))
                count = sum(name.startswith("weights_") for name in archive.namelist())
                layers = [(_read(archive, f"weights_{n}"), _read(archive, f"bias_{n}")) for n in range(count)]
            _check_shapes(card, layers)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except OSError as error:
            raise InputError(f"{path}: cannot read: {error.strerror or error}") from None
        except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, RuntimeError) as error:
            raise InputError(f"{path}: not a saved agent, or a damaged one: {error}") from None
        return cls(card, layers)


def _read_card(text: bytes) -> Card:
    fields = json.loads(text)
    version = fields.get("version") if isinstance(fields, dict) else None
    if version not in (AGENT_VERSION, V1_AGENT_VERSION):
        raise InputError(
            f"has format version {version!r}, and this ies-gym reads 1 and {V1_AGENT_VERSION}; upgrade it"
        )
    try:
        card = Card.model_validate(fields)
    except ValidationError as error:
        raise InputError(f"{CARD_FILE}: {explain(error)}") from None
    names, env_id = card.layout.names, ENV_ID if version == AGENT_VERSION else ENV_ID_V1
    if card.env_id != env_id or card.observation_names != names:
        raise InputError(f"was trained on {card.env_id} with other observations than those of {env_id}")
    if len(card.observation_scale) != len(names) or not all(s > 0 for s in card.observation_scale):
        raise InputError(f"{CARD_FILE}: observation_scale must be {len(names)} positive numbers")
    if card.value and not (env_id == ENV_ID_V1 and card.actions == "coupled" and card.value.table.is_valid):
        raise InputError(f"{CARD_FILE}: a value agent needs {ENV_ID_V1}, coupled actions and a whole table")
    return card


def _read(archive: zipfile.ZipFile, name: str) -> Array:
    if archive.getinfo(f"{name}.npy").file_size > MOST_ARRAY_BYTES:
        raise InputError(f"{name} is larger than {MOST_ARRAY_BYTES >> 20} MB")
    array: Array = np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False).astype(np.float32)
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds a value that is not finite")
    return array


def _check_shapes(card: Card, layers: Sequence[Layer]) -> None:
    inputs, outputs = len(card.observation_names), len(ACTIONS[card.actions]) + (card.env_id != ENV_ID)
    if card.value is not None:
        inputs, outputs = feature_count(card.step_minutes), int(np.prod(card.value.table.shape))
    widths = [inputs, *(np.shape(bias)[-1] if bias.ndim else 0 for _, bias in layers)]
    expected = [
        ((a, b), (b,) if n or card.value else (HOURS + 1, b)) for n, (a, b) in enumerate(pairwise(widths))
    ]
    found = [(weights.shape, bias.shape) for weights, bias in layers]
    if found != expected or widths[-1] != outputs:
        goal = "values" if card.value else f"{card.actions!r} actions"
        raise InputError(f"layers of shapes {found} do not lead from observations to {goal}")
