"""The names of the released module `ies_gym.simulator`."""

from typing import Any

from gymnasium.spaces import Space

from ies_gym import ENV_ID
from ies_gym.data import Case, CaseLike, Floats, load_case
from ies_gym.engine.protocol import RESET_OPTIONS, Capacities, Indices, Options, as_actions, check_options
from ies_gym.engine.protocol import SizedPlant as Sizing
from ies_gym.ids import IDS, choose_env

from .engine import NineEngine
from .kernel.observation import V0_LAYOUT

__all__ = [
    "RESET_OPTIONS",
    "Capacities",
    "Indices",
    "Simulator",
    "Sizing",
    "as_actions",
    "check_options",
    "choose_env",
    "observation_scale",
    "observation_space",
]


def Simulator(count: int, case: CaseLike, *, env_id: str = ENV_ID, **options: Any) -> NineEngine:
    """The engine of an id, with the keys of `Options`."""
    engine: NineEngine = IDS[env_id].engine(count, load_case(case), Options(**options))
    return engine


def observation_space() -> Space[Any]:
    """The observation space of `IESDispatch-v0`."""
    return V0_LAYOUT.space()


def observation_scale(case: Case) -> Floats:
    """What each entry of a v0 observation was divided by; 1 for the hour and the states."""
    return V0_LAYOUT.scale(case)
