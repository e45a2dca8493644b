"""What the single and the vector environment ask of an engine, and the checks of their arguments."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple, Protocol

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import DTypeLike, NDArray

from ies_gym.data import LOADS, Case, Floats, Horizon, InputError
from ies_gym.data.caveats import warn_of_caveats
from ies_gym.data.errors import check_choice, check_reserve, check_whole
from ies_gym.data.steps import check_step, steps_per_day

from .threads import Threads

Capacities = Mapping[str, float]
Indices = NDArray[np.int64]
Keys = NDArray[np.uint64]
Observations = NDArray[np.float32]
Outcomes = NDArray[Any]
"""A row of 8-byte values for each episode: the dispatch first, and `COSTS` and `TIMES` last."""

ACTION_MODES = ("devices", "coupled")
SAFETY = ("lookahead", "hourly", "penalty")
COSTS = ("cost", "direct_cost", "emission_cost", "penalty_cost", "shortfall_kwh", "correction_kw")
TIMES = ("day", "hour", "step")
"""Counted from 1, and held as whole numbers."""


def check_error_scale(scale: object) -> float:
    """Return `scale` if forecast errors can be multiplied by it."""
    if isinstance(scale, bool) or not isinstance(scale, Real) or not 0 <= float(scale) < np.inf:
        raise InputError(
            "error_scale must be a finite number of at least 0, where 0 is a perfect forecast and 1 is the "
            f"case's own, not {scale!r}"
        )
    return float(scale) + 0.0


@dataclass(frozen=True)
class Options:
    """An environment's arguments, as its docstring describes them.

    Attributes:
        plants: how many plants of different sizes are expected to run at once.
    """

    loads: str
    actions: str
    safety: str
    reserve: float
    reward_scale: float | None
    split: str | None
    days: int = 1
    step_minutes: int = 60
    reward: str = "cost"
    error_scale: float = 1.0
    plants: int = 1
    threads: int | None = 1

    def __post_init__(self) -> None:
        check_choice("loads", self.loads, LOADS)
        check_choice("actions", self.actions, ACTION_MODES)
        check_choice("safety", self.safety, SAFETY)
        check_choice("reward", self.reward, ("shaped", "cost"))
        object.__setattr__(self, "reserve", check_reserve(self.reserve))
        if self.reserve and self.safety != "lookahead":
            raise InputError(f"a reserve needs safety='lookahead', not {self.safety!r}")
        scale = self.reward_scale
        if scale is not None and not (isinstance(scale, int | float | np.number) and 0 < scale < np.inf):
            raise InputError(f"reward_scale must be a positive number, not {scale!r}")
        object.__setattr__(self, "error_scale", check_error_scale(self.error_scale))
        object.__setattr__(self, "days", check_whole("days", self.days, 1))
        object.__setattr__(self, "step_minutes", check_step(self.step_minutes))


class SizedPlant(NamedTuple):
    """The case with one episode's capacities, and what the engine's compiled step needs of them."""

    case: Case
    sizes: tuple[float, ...]
    record: Any


class Fork(Protocol):
    """One episode's present state, in a world in which what is expected comes true. It holds no future."""

    end: int
    """The steps that are published."""

    @property
    def steps_done(self) -> int: ...

    def get_state(self) -> bytes: ...

    def set_state(self, state: bytes) -> None: ...

    def observe(self, observations: Observations) -> None: ...

    def step(self, actions: Floats, outcomes: Outcomes, observations: Observations) -> bool: ...


class Engine(ABC):
    """`count` episodes of one case.

    Arrays have a row for each episode. They are contiguous and of the types named here, which no engine
    checks.

    Attributes:
        days: those on which an episode may begin, counted from 1.
        steps: an episode's length.
        totals: what an outcome holds just before its `TIMES`. They end with the `COSTS`.
        charged_at: the place in an outcome of the money of which the reward is minus `reward_scale` times.
        steps_done, first_days: for each episode. The days count from 0. One that is over has done `steps`.
    """

    totals: tuple[str, ...] = COSTS
    action_names: tuple[str, ...]
    observation_names: tuple[str, ...]
    dispatch_names: tuple[str, ...]
    reward_scale: float
    charged_at: int
    steps_done: Indices
    first_days: Indices

    def __init__(self, count: int, case: Case, options: Options) -> None:
        warn_of_caveats(case, options.loads, options.step_minutes)
        self.count, self.case, self.options = count, case, options
        self.days = case.first_days(options.days, options.split, overlapping=True)
        self.steps = options.days * steps_per_day(options.step_minutes)
        self.threads = Threads(count, options.threads)
        self._day_indices, self._allowed_days = np.array(self.days) - 1, frozenset(self.days)

    def day_index(self, number: object) -> int:
        """Check a day's number, and return its index."""
        day, split, days = (
            check_whole("day", number, 1, len(self.case)),
            self.options.split,
            self.options.days,
        )
        if day not in self._allowed_days:
            where = "the case" if split in (None, "all") else f"the {split} split"
            what = (
                f"day {day} is not in"
                if days == 1
                else f"{days} days in a row from day {day} do not lie within"
            )
            raise InputError(f"{what} {where}; the days to begin on are in env.unwrapped.days")
        return day - 1

    def drawn_days(self, keys: Any) -> Any:
        """The day indices that these episode keys draw."""
        return self._day_indices[keys % np.uint64(len(self.days))]

    def shown(self, case: Case) -> Case:
        """A sized case with the forecast columns that are published."""
        return case

    def action_space(self) -> Box:
        return Box(-1.0, 1.0, (len(self.action_names),), np.float32)

    @abstractmethod
    def observation_space(self) -> Space[Any]: ...

    @abstractmethod
    def observation_scale(self) -> Floats:
        """What each entry of an observation was divided by."""

    @abstractmethod
    def new_outcomes(self, count: int) -> Outcomes:
        """Zeroed rows for `step` to fill."""

    @abstractmethod
    def sized(self, capacities: Capacities | None, base: SizedPlant | None = None) -> SizedPlant:
        """Check capacities that override some of `base`'s, or of the case's."""

    def begin_in(
        self,
        states: Sequence[Any],
        which: Indices,
        plants: Sequence[SizedPlant],
        days: list[int],
        keys: Keys,
        observations: Observations,
    ) -> None:
        """`begin`, with a value of the reset option `state` for each episode."""
        raise InputError("the option state needs IESHub-v0, which runs this case too")

    @abstractmethod
    def begin(
        self,
        which: Indices,
        plants: Sequence[SizedPlant],
        days: list[int],
        keys: Keys,
        observations: Observations,
    ) -> None:
        """Start episodes on these day indices, with one plant for all or one each, and observe them.

        An episode's key seeds its sampled forecast errors.
        """

    @abstractmethod
    def step(self, actions: Floats, outcomes: Outcomes, observations: Observations) -> bool:
        """Step the episodes that are not over. If an action is not finite, step none and return False."""

    @abstractmethod
    def observe(self, observations: Observations) -> None:
        """Write every episode's observation."""

    @abstractmethod
    def actions_for(self, dispatch: Mapping[str, Any]) -> Floats:
        """The actions that ask for a dispatch, whose values are numbers or hold one per episode."""

    def rounded(self, actions: Floats, dtype: DTypeLike) -> NDArray[Any]:
        """Exact actions, in a type that may hold fewer digits."""
        return actions.astype(dtype)

    @abstractmethod
    def state_of(self, index: int) -> Any:
        """An episode's state as the oracle takes it."""

    @abstractmethod
    def known_day(self, index: int) -> Horizon:
        """The published days' forecasts, with the coming step's actual values."""

    @abstractmethod
    def realized_day(self, index: int) -> Horizon:
        """All that happens in an episode, future steps included."""

    @abstractmethod
    def covered(self, index: int) -> bool:
        """Whether `lookahead` found all that is published servable when it was published."""

    @abstractmethod
    def fork(self, index: int) -> Fork:
        """A copy of an episode on `known_day`'s values alone."""


RESET_OPTIONS = ("day", "capacities", "state")


def check_options(options: object, known: Sequence[str] = RESET_OPTIONS) -> Mapping[str, Any]:
    """Return reset options, none of which is unknown."""
    if options is None:
        return {}
    if not isinstance(options, Mapping):
        raise InputError(f"options must be a mapping such as {{'day': 2}}, not {options!r}")
    for name in options:
        check_choice("option", name, known)
    return options


def as_actions(actions: object, shape: tuple[int, ...]) -> NDArray[Any]:
    """Return `actions` as an array of real numbers of this shape."""
    try:
        array = np.asarray(actions)
    except (TypeError, ValueError) as error:
        raise InputError(f"an action must be an array of shape {shape}: {error}") from None
    if array.shape != shape:
        raise InputError(f"an action must have shape {shape}, not {array.shape}")
    if array.dtype.kind not in "fiu":
        raise InputError(f"an action must hold real numbers, not {array.dtype}")
    return array
