"""The state that the single and the vector environment hold, and their calls into the kernel."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import NDArray

from ies_gym import ENV_ID, ENV_ID_V1
from ies_gym.crew import Crew
from ies_gym.data import COLUMNS, DECLARED, LOADS, Case, CaseLike, Day, Floats, InputError, load_case
from ies_gym.data.errors import check_choice, check_whole
from ies_gym.data.steps import check_step
from ies_gym.kernel import pack
from ies_gym.kernel.actions import to_actions
from ies_gym.kernel.balances import balance_table
from ies_gym.kernel.compile import bound
from ies_gym.kernel.layout import V0_LAYOUT, v1_layout
from ies_gym.kernel.observe import Seen, expect, observe_all, realize
from ies_gym.kernel.records import ACTIONS, EPISODE, SAFETY, Records
from ies_gym.kernel.step import NOT_FINITE, begin, step
from ies_gym.oracle import SCHEDULE, State, StepState
from ies_gym.oracle.fast import check_reserve
from ies_gym.oracle.schedule import V1_DISPATCH
from ies_gym.safety.lookahead import Lookahead, step_state
from ies_gym.safety.lookahead import Sizing as Sizing

Capacities = Mapping[str, float]
Indices = NDArray[np.int64]

RESET_OPTIONS = ("day", "capacities")
_SETPOINT = {
    "pv": "pv",
    "wind": "wind",
    "chp": "chp_power",
    "heat_pump": "heat_pump_power",
    "boiler": "boiler_heat",
    "absorption_chiller": "absorption_heat",
    "electric_chiller": "chiller_power",
}


def choose_env(case: Case, env_id: str | None = None, days: int = 1, step_minutes: int = 60) -> str:
    """The id that `env_id` ("v0", "v1" or an id) names; by default, v1 only where it is needed."""
    longer_or_finer = check_whole("days", days, 1) > 1 or check_step(step_minutes) < 60
    if env_id is None:
        return ENV_ID_V1 if longer_or_finer or case.needs_v1 else ENV_ID
    ids = {"v0": ENV_ID, "v1": ENV_ID_V1, ENV_ID: ENV_ID, ENV_ID_V1: ENV_ID_V1}
    if ids[check_choice("environment", env_id, ids)] == ENV_ID and longer_or_finer:
        raise InputError(f"{ENV_ID} runs single days of hourly steps; other days or steps need {ENV_ID_V1}")
    return ids[env_id]


def _for_v0(case: Case) -> Case:
    hourly = case.for_v0()
    if case.v1_columns:
        warnings.warn(f"{ENV_ID} ignores {', '.join(case.v1_columns)}; {ENV_ID_V1} uses them", stacklevel=4)
    return hourly


class Simulator:
    """`count` episodes of one case. `DispatchEnvV1` documents the arguments."""

    def __init__(
        self,
        count: int,
        case: CaseLike,
        *,
        loads: str,
        actions: str,
        safety: str,
        reserve: float,
        reward_scale: float,
        split: str | None,
        plants: int = 1,
        env_id: str = ENV_ID,
        days: int = 1,
        step_minutes: int = 60,
    ) -> None:
        self.loads = check_choice("loads", loads, LOADS)
        self.actions = check_choice("actions", actions, ACTIONS)
        self.safety = check_choice("safety", safety, SAFETY)
        self.reserve = check_reserve(reserve)
        if self.reserve and safety != "lookahead":
            raise InputError(f"a reserve needs safety='lookahead', not {safety!r}")
        if not isinstance(reward_scale, int | float | np.number) or not 0 < reward_scale < np.inf:
            raise InputError(f"reward_scale must be a positive number, not {reward_scale!r}")
        self.reward_scale = float(reward_scale)
        self.env_id, self.v1 = env_id, env_id == ENV_ID_V1
        self.case = case = load_case(case) if self.v1 else _for_v0(load_case(case))
        self.episode_days, self.step_minutes = check_whole("days", days, 1), check_step(step_minutes)
        self.split, self.days = split, case.first_days(days, split, overlapping=True)
        self._day_indices, self._allowed_days = np.array(self.days) - 1, frozenset(self.days)
        self.layout = v1_layout(self.step_minutes) if self.v1 else V0_LAYOUT
        self.action_names = ACTIONS[actions] + ("chp_on",) * self.v1
        self.dispatch_names = SCHEDULE + V1_DISPATCH * self.v1
        self.flat_names = tuple(f"dispatch_{name}" for name in self.dispatch_names)
        self._series = [
            name for name in DECLARED if name in COLUMNS or {name, f"actual_{name}"} & set(case.v1_columns)
        ]

        self.balances, facets = balance_table(case.plant)
        timing: dict[str, Any] = {"step_minutes": self.step_minutes, "loads": loads}
        self.models = pack.pack_model(
            case, self.layout, facets, days=self.episode_days, safety=safety, actions=actions, **timing
        )
        self.timeline = pack.pack_timeline(case, self.layout, self.models, **timing)
        self.steps, self.steps_per_hour = int(self.models[0]["steps"]), 60 // self.step_minutes
        self.episodes = np.zeros(count, EPISODE)
        self.episodes["step"] = self.steps
        self._sizings = np.empty(count, object)
        # A day is prepared as an episode's first, as a later one, and as its last.
        wanted = plants * len(case.days(split)) * min(self.episode_days, 3)
        self.lookahead = Lookahead(
            self.models, self.balances, self.episodes, self.timeline.forecast, self.reserve, wanted
        )
        self.outlooks = self.lookahead.outlooks

    def sizing(self, capacities: Capacities | None, base: Sizing | None = None) -> Sizing:
        """Check capacities that override some of `base`'s, or of the case's."""
        if capacities is None and base is not None:
            return base
        case = (self.case if base is None else base.case).with_capacities(capacities)
        sizes = case.plant.capacities
        return Sizing(case, sizes.vector(), pack.pack_plant(self.models, sizes))

    def day_index(self, number: object) -> int:
        """Check a day's number, and return its index."""
        day = check_whole("day", number, 1, len(self.case))
        if day not in self._allowed_days:
            where = "the case" if self.split in (None, "all") else f"the {self.split} split"
            what = (
                f"day {day} is not in"
                if self.episode_days == 1
                else (f"{self.episode_days} days in a row from day {day} do not lie within")
            )
            raise InputError(f"{what} {where}; the days to begin on are in env.unwrapped.days")
        return day - 1

    def drawn_days(self, keys: Any) -> Any:
        """The day indices that these episode keys draw."""
        return self._day_indices[keys % np.uint64(len(self.days))]

    def begin(
        self, which: Indices, sizings: Sequence[Sizing], days: list[int], keys: Any, seen: Seen
    ) -> None:
        """Start episodes on these day indices, with one sizing for all or one each, and observe them."""
        plants = sizings[0].record if len(sizings) == 1 else _joined([one.record for one in sizings])
        arguments = self.models, self.timeline, self.episodes, which, plants, np.array(days), keys, seen
        bound(begin, *arguments)(*arguments)
        self._sizings[which] = np.fromiter(sizings, object, len(sizings))
        if self.lookahead.needed:
            self.lookahead.review(which, sizings, days, 0)

    def observe(self, seen: Seen) -> None:
        """Write every episode's observation."""
        observe_all(self.models, self.episodes, self.timeline, seen)

    def step(self, actions: Floats, outcomes: Records, seen: Seen, crew: Crew | None = None) -> bool:
        """Step the episodes that are not over. Without a crew, an action that is not finite returns False.

        All arrays must be contiguous and of the kernel's types, which are not checked.
        """
        prepared = self.outlooks.prepared
        arguments = (
            self.models,
            self.balances,
            self.timeline,
            prepared,
            self.episodes,
            actions,
            outcomes,
            seen,
        )
        due = bound(step, *arguments)(*arguments) if crew is None else crew.step(len(seen), arguments)
        if due > 0:
            self._publish()
        return due != NOT_FINITE

    def _publish(self) -> None:
        """Let the safety layer of each episode that has reached a publication see what is new."""
        steps = self.episodes["step"]
        due = (steps == self.episodes["outlook_until"]) & (steps < self.steps)
        for done in set(steps[due].tolist()):
            which = np.flatnonzero(due & (steps == done))
            sizings = self._sizings[which].tolist()
            alike = len(set(map(id, sizings))) == 1
            self.lookahead.review(
                which, sizings[:1] if alike else sizings, self.episodes["day"][which].tolist(), done
            )

    def case_of(self, index: int) -> Case:
        """The case with an episode's capacities."""
        sizing: Sizing | None = self._sizings[index]
        return self.case if sizing is None else sizing.case

    def day_of(self, index: int) -> int:
        """An episode's first day, counted from 1."""
        return int(self.episodes[index]["day"]) + 1

    def state_of(self, index: int) -> State | StepState:
        """An episode's state as the oracle takes it."""
        state = step_state(self.episodes[index])
        return (
            state
            if self.v1
            else State(state.step, state.chp_power, state.battery_energy, state.heat_store_energy)
        )

    def realized_day(self, index: int) -> Day:
        """All that happens in an episode, future steps included."""
        values = np.empty((self.steps, len(DECLARED)))
        realize(self.models, self.episodes[index : index + 1], self.timeline.actual, values)
        return self._as_day(values)

    def known_values(self, index: int) -> Floats:
        """A row of `DECLARED` for each published step: the coming one's actual values, else forecasts."""
        values = np.empty((self.lookahead.published(int(self.episodes[index]["step"])), len(DECLARED)))
        expect(self.models, self.episodes[index : index + 1], self.timeline, values)
        return values

    def known_day(self, index: int) -> Day:
        """`known_values` as the oracle takes them."""
        return self._as_day(self.known_values(index))

    def _as_day(self, values: Floats) -> Day:
        columns = dict(zip(DECLARED, values.T, strict=True))
        return Day.of({name: columns[name] for name in self._series}, self.step_minutes)

    def actions_for(self, dispatch: Mapping[str, Any]) -> Floats:
        """The actions that ask for a dispatch, whose values are numbers or hold one per episode."""
        devices = self.action_names
        powers = np.empty((len(self.episodes), len(devices)))
        try:
            for place, device in enumerate(devices):
                if device in _SETPOINT:
                    powers[:, place] = dispatch[_SETPOINT[device]]
                elif device == "chp_on":
                    on = dispatch["chp_on"] if "chp_on" in dispatch else np.greater(dispatch["chp_power"], 0)
                    powers[:, place] = 2 * np.round(np.asarray(on, float)).clip(0, 1) - 1
                else:
                    powers[:, place] = np.subtract(
                        dispatch[f"{device}_charge"], dispatch[f"{device}_discharge"]
                    )
        except KeyError as missing:
            raise InputError(f"the dispatch has no {missing}") from None
        except (TypeError, ValueError, IndexError) as error:
            raise InputError(f"the dispatch must map names to kW: {error}") from None
        if not np.isfinite(powers).all():
            raise InputError(
                f"the dispatch of {devices[np.argwhere(~np.isfinite(powers))[0, 1]]} is not finite"
            )
        to_actions(self.models, self.episodes, powers)
        return powers

    def action_space(self) -> Box:
        return Box(-1.0, 1.0, (len(self.action_names),), np.float32)


def _joined(records: list[Records]) -> Records:
    """As plain bytes: NumPy copies nested records field by field, which is far slower."""
    return np.frombuffer(bytearray().join(record.tobytes() for record in records), EPISODE)


def observation_space() -> Space[Any]:
    """That of `IESDispatch-v0`."""
    return V0_LAYOUT.space()


def observation_scale(case: Case) -> Floats:
    """What each entry of a v0 observation was divided by; 1 for the hour and the states."""
    return V0_LAYOUT.scale(case)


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
