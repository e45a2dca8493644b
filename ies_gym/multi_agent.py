"""The environment as a PettingZoo `ParallelEnv`, with an agent for each device or carrier."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box, Space
from numpy.typing import NDArray

from ies_gym import ENV_ID_V1
from ies_gym.data import Converter, Hub, InputError
from ies_gym.data.errors import check_choice, errors_in
from ies_gym.engine.protocol import as_actions

try:
    from pettingzoo import ParallelEnv
except ImportError as error:
    raise ImportError("ies_gym.multi_agent needs PettingZoo: pip install '.[multi-agent]'") from error

Array = NDArray[Any]


def _owners(hub: Hub) -> dict[str, tuple[str, str]]:
    """For each entry that an action may have, its part and that part's main carrier."""
    owners: dict[str, tuple[str, str]] = {}
    for section, name, part in hub.parts():
        carrier = next(iter(part.outputs or part.inputs)) if isinstance(part, Converter) else part.carrier
        if section == "markets":
            owners.setdefault(f"{name}_peak", (name, carrier))
        else:
            owners[name] = name, carrier
            owners.setdefault(f"{name}_on", (name, carrier))
    return owners


class DispatchParallelEnv(ParallelEnv):  # type: ignore[misc]
    """A team that runs one plant. Each agent sees the whole observation, and all get the same reward.

    Args:
        env_id: any of ies-gym's ids, a task's included.
        agents: "devices" for an agent per device that the actions set, or "carriers", where a converter goes
            by its first output. Whoever has a unit also starts and stops it. `action_names` says what each
            agent's entries are.
        settings: as for `gym.make`.
    """

    def __init__(self, env_id: str = ENV_ID_V1, agents: str = "devices", **settings: Any) -> None:
        by_carrier = check_choice("agents", agents, ("devices", "carriers")) == "carriers"
        self.env = gymnasium.make(env_id, **settings)
        self.metadata = self.env.metadata | {"name": env_id, "is_parallelizable": True}
        self.render_mode, self.state_space = self.env.render_mode, self.env.observation_space
        self._entries: tuple[str, ...] = self.env.get_wrapper_attr("action_names")
        self.action_names: dict[str, list[str]] = {}
        owners = _owners(self.env.get_wrapper_attr("case").as_hub().plant)
        for entry in self._entries:
            self.action_names.setdefault(owners[entry][by_carrier], []).append(entry)
        self.possible_agents, self.agents = list(self.action_names), list[str]()
        self.action_spaces = {
            agent: Box(-1, 1, (len(own),), np.float32) for agent, own in self.action_names.items()
        }
        self.observation_spaces = dict.fromkeys(self.possible_agents, self.state_space)
        self._observation: Array | None = None

    def observation_space(self, agent: str) -> Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Array], dict[str, Any]]:
        # PettingZoo's own test passes an option that means nothing.
        known = {name: value for name, value in (options or {}).items() if name != "options"}
        self._observation, info = self.env.reset(seed=seed, options=known)
        self.agents = list(self.possible_agents)
        return self._observations(), {agent: dict(info) for agent in self.agents}

    def step(self, actions: Mapping[str, Array]) -> tuple[dict[str, Any], ...]:
        if not self.agents:
            raise ResetNeeded("call reset() before step")
        if set(actions) != set(self.agents):
            raise InputError(f"give an action for each of {', '.join(self.agents)}, not for {list(actions)}")
        entries: dict[str, float] = {}
        for agent, names in self.action_names.items():
            with errors_in(agent):
                entries.update(zip(names, as_actions(actions[agent], (len(names),)).tolist(), strict=True))
        self._observation, *shared, info = self.env.step(np.array([entries[name] for name in self._entries]))
        team = self.agents
        self.agents = [] if any(shared[1:]) else team
        return (
            self._observations(),
            *(dict.fromkeys(team, one) for one in shared),
            {one: dict(info) for one in team},
        )

    def state(self) -> Array:
        """The observation that all agents share."""
        if self._observation is None:
            raise ResetNeeded("call reset() before state")
        return self._observation.copy()

    def render(self) -> Any:
        return self.env.render()

    def close(self) -> None:
        self.env.close()

    def _observations(self) -> dict[str, Array]:
        return {agent: self.state() for agent in self.possible_agents}


parallel_env = DispatchParallelEnv
"""The name under which PettingZoo's environments are made."""
