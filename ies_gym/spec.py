"""An environment's spec, which states the length of its episodes without imposing it on others."""

import sys
from dataclasses import fields
from typing import Any

from gymnasium.envs.registration import EnvSpec, make, make_vec

_BUILDERS = (make.__code__, make_vec.__code__)


class _OwnLength(int):
    """The steps after which an episode ends by itself, as opposed to a limit that someone set."""


class EpisodeSpec(EnvSpec):
    """A spec whose `max_episode_steps` gives the episode's length where no limit is set.

    Gymnasium has that one field for both. From it, `gym.make(spec, days=7)` would add a `TimeLimit` of one
    day, and it offers no hook to prevent that. So its builders, and the JSON that Minari keeps, get only a
    limit that was really set.
    """

    _steps: int | None

    @classmethod
    def of(cls, spec: EnvSpec, steps: int) -> "EpisodeSpec":
        """`spec`, for an environment whose episodes have so many steps."""
        return cls(**_arguments(spec, _OwnLength(steps)))

    @property
    def limit(self) -> int | None:
        """The steps after which a `TimeLimit` truncates, if there is one."""
        return None if isinstance(self._steps, _OwnLength) else self._steps

    @property
    def max_episode_steps(self) -> int | None:
        caller = sys._getframe(1)
        if caller.f_code in _BUILDERS:
            return self.limit
        # Only a copy by `replace` needs the mark. Before Gymnasium 1.3, a `Box` refuses it as a bound.
        if caller.f_globals.get("__name__") == "dataclasses":
            return self._steps
        return self._steps and int(self._steps)

    @max_episode_steps.setter
    def max_episode_steps(self, steps: int | None) -> None:
        self._steps = steps

    def to_json(self) -> str:
        return EnvSpec(**_arguments(self, self.limit)).to_json()


def _arguments(spec: EnvSpec, steps: int | None) -> dict[str, Any]:
    """Those that make `spec` again, with another `max_episode_steps`."""
    arguments = {field.name: getattr(spec, field.name) for field in fields(spec) if field.init}
    arguments["max_episode_steps"] = steps
    return arguments
