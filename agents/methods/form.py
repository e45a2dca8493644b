"""The form of a saved agent: how its method turns a card and layers into actions.

`Form` is an actor, whose network gives actions. Each other method has a subclass beside its policy.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ies_gym import HUB_ID
from ies_gym.data import Case, Floats, InputError
from ies_gym.env import env_for

from ..policy import Array, Layer

if TYPE_CHECKING:
    from ..saved.card import Card

Solver = TypeVar("Solver")

_NAMES_SHOWN = 4


class Form:
    """A ReLU network from a hub's observations to actions, whose first layer holds the normalisation.

    Attributes:
        bias_rows: the hours of the day for which the first bias has a row, or 0 if it is one vector.
        gives_actions: whether the outputs are actions, and not values.
        depth: the number of layers, where the method fixes it.
    """

    bias_rows, gives_actions = 0, True
    depth: int | None = None

    def __init__(self, card: "Card", layers: Sequence[Layer]) -> None:
        self.card, self.layers = card, layers
        self._first = layers[0]
        self._scale: Floats | None = None

    @classmethod
    def check_card(cls, card: "Card") -> None:
        """Refuse a card that does not describe the observations and actions of its environment."""
        centre = card.observation_centre or ()
        if not (
            card.action_names and len(centre) == len(card.observation_names) and np.isfinite(centre).all()
        ):
            raise InputError(f"an agent of {HUB_ID} needs action_names and observation_centre")

    @classmethod
    def widths(cls, card: "Card") -> tuple[int, int]:
        """The network's inputs and outputs."""
        return len(card.observation_names), len(card.action_names or ())

    def predict(self, observation: Array, state: Any) -> tuple[Array, Floats | None]:
        """The action for one observation or a batch, and any memory."""
        signal = self._outputs(observation, self._hours(observation))
        if self.card.squash == "tanh":
            return np.tanh(signal), None
        return np.minimum(np.maximum(signal, -1, out=signal), 1, out=signal), None

    def _hours(self, observation: Array) -> Any:
        """The rows of the first bias that these observations take."""
        return None

    def _outputs(self, observation: Array, hours: Any) -> Array:
        signal, bias = observation.dot(self._first[0]), self._first[1]
        signal += bias.take(hours, axis=0, mode="clip") if bias.ndim > 1 else bias
        for weights, bias in self.layers[1:]:
            signal = np.maximum(signal, 0, out=signal).dot(weights)
            signal += bias
        return signal  # type: ignore[no-any-return]

    def use_env(self, env: Any) -> None:
        """Get ready to run an unwrapped environment, single or vector."""
        self._check_fit(env)
        self._observe_as(env)

    def use_case(self, case: Case) -> None:
        """Take the observations of a case's environment, which is not at hand."""
        card = self.card
        days = case.episode_days(card.training.get("config", {}).get("days", 1), None)
        settings = {"loads": "forecast", "actions": card.actions, "safety": "penalty"}
        Form.use_env(self, env_for(case, HUB_ID, days, card.step_minutes, **settings))

    def use_scale(self, scale: Floats) -> None:
        """Take observations that were divided by `scale`."""
        if scale is not self._scale:
            ratio = (scale / self.card.observation_scale).astype(np.float32)
            self._scale, self._first = scale, (self.layers[0][0] * ratio[:, None], self.layers[0][1])

    def _observe_as(self, env: Any) -> None:
        """Fold the environment's centre and scale into the first layer."""
        (weights, bias), scale = self.layers[0], np.array(self.card.observation_scale)
        shift = (env.engine.observation_centre - self.card.observation_centre) / scale
        ratio = (env.observation_scale / scale).astype(np.float32)
        self._first = weights * ratio[:, None], bias + shift.astype(np.float32) @ weights

    def _check_fit(self, env: Any) -> None:
        """Refuse an environment whose actions or observations are not the agent's."""
        for kind in ("action", "observation"):
            own, offered = getattr(self.card, f"{kind}_names"), getattr(env, f"{kind}_names")
            if own != offered:
                raise InputError(
                    f"the agent was trained on case {self.card.case!r}, and does not fit {env.case.name!r}, "
                    f"whose {kind}s {_difference(own, offered)}; `ies-gym train --case ...` makes an agent "
                    "for it"
                )


def started(solver: Solver | None) -> Solver:
    """What `use_env` has set up, or an error that asks for the environment."""
    if solver is None:
        raise InputError(
            "this agent solves its environment's step, and needs it: use load_policy(agent, env)"
        )
    return solver


def _difference(own: tuple[str, ...], offered: tuple[str, ...]) -> str:
    parts = []
    for verb, some, others in (("lack", own, offered), ("add", offered, own)):
        if names := [name for name in some if name not in others]:
            more = f" and {len(names) - _NAMES_SHOWN} more" * (len(names) > _NAMES_SHOWN)
            parts.append(f"{verb} {', '.join(names[:_NAMES_SHOWN])}{more}")
    return ", and ".join(parts) or "are in another order"
