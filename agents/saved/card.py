"""An agent's file: the card that says what it was trained on and under, and the arrays beside it."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, ValidationError

from ies_gym import ENV_ID, ENV_ID_V1, HUB_ID
from ies_gym.data import Case, InputError
from ies_gym.data.case import with_derived_price
from ies_gym.data.errors import errors_in
from ies_gym.data.files import PathLike, atomic_path
from ies_gym.data.kind import nine_devices
from ies_gym.data.settings import explain
from ies_gym.ids import IDS

from ..methods.form import Form
from ..methods.planner.peak_value import PeakModel
from ..methods.planner.policy import PlannerForm, Planning, ScenarioForm
from ..methods.value.policy import Curves, ValueForm
from ..policy import Array, Layer
from ..provenance import site_digest

AGENT_VERSION = 1
V1_AGENT_VERSION = 2
VERSIONS = {ENV_ID: AGENT_VERSION, ENV_ID_V1: V1_AGENT_VERSION, HUB_ID: 3}
"""An agent's file has the oldest format that can hold it, so that earlier releases read what they can run."""
PLANNER_VERSION = 4
"""The format of a hub's agent with `planning`."""


def _value_model(given: object) -> object:
    return None if given is None else nine_devices().value_model(given)


class Card(BaseModel, frozen=True):
    """All that an agent's file says of it.

    Attributes:
        site: the digest of the case without its capacities; see `site_digest`.
        days: the `met_digests` of the days that it was trained or selected on; release 0.1 wrote none.
        observation_scale: what the observations that the weights expect were divided by.
        observation_centre, action_names: on a hub, the observations' offsets, and the action's entries.
        squash: how the last layer is brought into [-1, 1].
        value: on v1, a `ValueModel` if the network gives the values of states, and not actions.
        worth: on a hub, the value curves whose slopes the network gives.
        outlook: present if the agent plans over scenarios, and its one layer gives the curves of its peaks.
        planning: present if an agent with `worth` plans some hours ahead, and not one step.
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
    observation_names: tuple[str, ...]
    observation_scale: tuple[float, ...]
    squash: Literal["clip", "tanh"]
    training: dict[str, Any] = {}
    days: tuple[str, ...] | None = None
    step_minutes: Literal[60, 30, 15] = 60
    value: Annotated[Any, BeforeValidator(_value_model)] = None
    observation_centre: tuple[float, ...] | None = None
    action_names: tuple[str, ...] | None = None
    worth: Curves | None = None
    outlook: PeakModel | None = None
    planning: Planning | None = None

    @property
    def plans(self) -> bool:
        """Whether the agent plans several steps, and so serves one environment at a time."""
        return bool(self.outlook or self.planning)

    @property
    def form(self) -> type[Form]:
        """The class that runs an agent of this method."""
        form: type[Form] = IDS[self.env_id].agent_form(self)
        return form

    def made_on(self, case: Case) -> bool:
        """Whether the agent was trained on exactly this case."""
        runs = self._runs(case)
        return runs is not None and self.case_digest in (runs.digest(), with_derived_price(runs).digest())

    def made_on_site(self, case: Case) -> bool:
        """Whether it was trained on this case, or on the same with other capacities."""
        runs = self._runs(case)
        return runs is not None and self.site == site_digest(runs)

    def _runs(self, case: Case) -> Case | None:
        """The case as the agent's environment runs it, if it can."""
        if not IDS[self.env_id].runs(case):
            return None
        return case.for_v0() if self.env_id == ENV_ID else case


def hub_form(card: Card) -> type[Form]:
    """The form of an agent of `IESHub-v0`."""
    if card.outlook:
        return ScenarioForm
    if card.worth:
        return PlannerForm if card.planning else ValueForm
    return Form


CARD_FILE = "agent.json"
MOST_ARRAY_BYTES = 2**28


def write_agent(
    path: PathLike, card: Card, layers: Sequence[Layer], extras: Mapping[str, bytes] | None
) -> None:
    """Write the file atomically, with `extras` as further members."""
    members = {CARD_FILE: card.model_dump_json(indent=1).encode(), **(extras or {})}
    for index, layer in enumerate(layers):
        for name, array in zip(("weights", "bias"), layer, strict=True):
            np.save(buffer := io.BytesIO(), array)
            members[f"{name}_{index}.npy"] = buffer.getvalue()
    with atomic_path(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name, content in members.items():
            # A bare ZipInfo has a fixed date, so the same agent gives the same bytes.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=1)


def read_agent(path: PathLike) -> tuple[Card, list[Layer]]:
    """The card and the layers, checked against each other."""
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
    return card, layers


def _read_card(text: bytes) -> Card:
    fields = json.loads(text)
    version = fields.get("version") if isinstance(fields, dict) else None
    known = (*VERSIONS.items(), (HUB_ID, PLANNER_VERSION))
    env_id = next((env_id for env_id, own in known if own == version), None)
    if env_id is None:
        raise InputError(
            f"has format version {version!r}, and this ies-gym reads 1 to {PLANNER_VERSION}; upgrade it"
        )
    try:
        card = Card.model_validate(fields)
    except ValidationError as error:
        raise InputError(f"{CARD_FILE}: {explain(error)}") from None
    if card.env_id != env_id:
        raise InputError(f"was trained on {card.env_id} with other observations than those of {env_id}")
    with errors_in(CARD_FILE):
        card.form.check_card(card)
    count = len(card.observation_names)
    if len(card.observation_scale) != count or not all(scale > 0 for scale in card.observation_scale):
        raise InputError(f"{CARD_FILE}: observation_scale must be {count} positive numbers")
    if card.value and env_id != ENV_ID_V1:
        raise InputError(f"{CARD_FILE}: a value agent needs {ENV_ID_V1}, coupled actions and a whole table")
    if card.worth and not (env_id == HUB_ID and card.actions == "coupled"):
        raise InputError(f"{CARD_FILE}: an agent with curves of worth needs {HUB_ID} and coupled actions")
    if card.outlook and (env_id != HUB_ID or card.worth):
        raise InputError(f"{CARD_FILE}: an agent with an outlook needs {HUB_ID}, and no curves of worth")
    if card.planning and not card.worth:
        raise InputError(f"{CARD_FILE}: an agent with planning needs curves of worth")
    return card


def _read(archive: zipfile.ZipFile, name: str) -> Array:
    if archive.getinfo(f"{name}.npy").file_size > MOST_ARRAY_BYTES:
        raise InputError(f"{name} is larger than {MOST_ARRAY_BYTES >> 20} MB")
    array: Array = np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False).astype(np.float32)
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds a value that is not finite")
    return array


def _check_shapes(card: Card, layers: Sequence[Layer]) -> None:
    form = card.form
    (inputs, outputs), hours = form.widths(card), form.bias_rows
    widths = [inputs, *(np.shape(bias)[-1] if bias.ndim else 0 for _, bias in layers)]
    expected = [
        ((a, b), (hours, b) if hours and not n else (b,)) for n, (a, b) in enumerate(pairwise(widths))
    ]
    found = [(weights.shape, bias.shape) for weights, bias in layers]
    if found != expected or widths[-1] != outputs or form.depth not in (None, len(layers)):
        goal = f"{card.actions!r} actions" if form.gives_actions else "values"
        raise InputError(f"layers of shapes {found} do not lead from observations to {goal}")
