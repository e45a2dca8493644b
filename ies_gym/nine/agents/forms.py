"""The forms of the saved agents of `IESDispatch-v0` and `-v1`: an actor, and the value agent."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ies_gym import ENV_ID, ENV_ID_V1
from ies_gym.agents.methods.form import Form
from ies_gym.agents.policy import Array, Layer
from ies_gym.agents.saved.card import Card
from ies_gym.data import HOURS, Case, Floats, InputError
from ies_gym.ids import IDS

from ..kernel.observation import V0_LAYOUT, Layout, v1_layout
from .value import Search, feature_count


def nine_form(card: Card) -> type[Form]:
    """The form of an agent of v0 or v1."""
    return TableForm if card.value else ActorForm


def _layout(card: Card) -> Layout:
    return V0_LAYOUT if card.env_id == ENV_ID else v1_layout(card.step_minutes)


class ActorForm(Form):
    """A network from observations to actions. Its first bias has a row for each hour from 0 to 24."""

    bias_rows = HOURS + 1

    @classmethod
    def check_card(cls, card: Card) -> None:
        if card.observation_names != _layout(card).names:
            raise InputError(
                f"was trained on {card.env_id} with other observations than those of {card.env_id}"
            )

    @classmethod
    def widths(cls, card: Card) -> tuple[int, int]:
        return len(card.observation_names), IDS[card.env_id].action_sizes[card.actions]

    def _hours(self, observation: Array) -> Any:
        if observation.ndim == 1:
            return round(observation.item(0) * HOURS)
        return np.rint(observation[..., 0] * HOURS).astype(int)

    def use_env(self, env: Any) -> None:
        self._use_site(env.case, env.observation_scale)

    def use_case(self, case: Case) -> None:
        if case.is_hub:
            raise InputError(
                f"the agent was trained on the nine-device plant of {self.card.env_id}, and case "
                f"{case.name!r} is a hub; `ies-gym train --case ...` makes an agent for it"
            )
        if (env := IDS[self.card.env_id]).runs(case):  # or else its environment will be refused
            self._use_site(case, _layout(self.card).scale(env.prepared(case)))

    def _use_site(self, case: Case, scale: Floats) -> None:
        self.use_scale(scale)


class TableForm(ActorForm):
    """The agent of `--algo value` on v1, which searches for each step's best move.

    Its network leads from a `Summary` to the components of a `Table` of values, and one more linear layer to
    the table itself. It remembers the last day's prices.
    """

    bias_rows, gives_actions = 0, False

    def __init__(self, card: Card, layers: Sequence[Layer]) -> None:
        super().__init__(card, layers)
        self._memory: Floats | None = None
        self._plant, self._shortfall_price = card.value.plant, card.value.shortfall_price
        self.use_scale(np.array(card.observation_scale))

    @classmethod
    def check_card(cls, card: Card) -> None:
        super().check_card(card)
        if not (card.env_id == ENV_ID_V1 and card.actions == "coupled" and card.value.table.is_valid):
            raise InputError(f"a value agent needs {ENV_ID_V1}, coupled actions and a whole table")

    @classmethod
    def widths(cls, card: Card) -> tuple[int, int]:
        return feature_count(card.step_minutes), int(np.prod(card.value.table.shape))

    def predict(self, observation: Array, state: Any) -> tuple[Array, Floats | None]:
        batch, memory = (
            observation.reshape(-1, observation.shape[-1]),
            self._memory if state is None else state,
        )
        actions, self._memory = self._search.act(self._values, batch, memory)
        return actions.reshape(*observation.shape[:-1], -1), self._memory

    def _values(self, signal: Array) -> Array:
        for index, (weights, bias) in enumerate(self.layers):
            signal = (np.maximum(signal, 0) if 0 < index < len(self.layers) - 1 else signal) @ weights + bias
        return signal

    def use_scale(self, scale: Floats) -> None:
        table, minutes = self.card.value.table, self.card.step_minutes
        self._search = Search(table, self._plant, self._shortfall_price, minutes, scale)

    def _use_site(self, case: Case, scale: Floats) -> None:
        self._plant, self._shortfall_price = case.plant, case.penalty_price
        self.use_scale(scale)
