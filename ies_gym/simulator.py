"""The state that the single and the vector environment hold, and their calls into the kernel."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import NDArray

from ies_gym.data import HOURS, LOADS, PRICES, SERIES, Case, CaseLike, Day, Floats, InputError, load_case
from ies_gym.data.errors import check_choice, check_whole
from ies_gym.kernel import pack
from ies_gym.kernel.actions import to_actions
from ies_gym.kernel.balances import balance_table
from ies_gym.kernel.observe import ACTUAL_AT, OBSERVATION_LIMIT, OBSERVATION_NAMES, Seen, observe_all, realize
from ies_gym.kernel.records import ACTIONS, EPISODE, SAFETY, Records
from ies_gym.kernel.step import begin, step
from ies_gym.oracle import State
from ies_gym.oracle.fast import check_reserve
from ies_gym.outlooks import Outlooks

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


class Sizing(NamedTuple):
    """The case with one episode's capacities, and what the kernel needs of them."""

    case: Case
    sizes: tuple[float, ...]
    record: Records


class Simulator:
    """`count` episodes of one case. `DispatchEnv` documents the arguments."""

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
        self.case = load_case(case)
        self.split, self.days = split, self.case.days(split)
        self._day_indices = np.array(self.days) - 1

        profiles = self.case.profiles
        self._balances, facets = balance_table(self.case.plant)
        self._models = pack.pack_model(
            self.case, facets, safety=safety, coupled=actions == "coupled", sampled=loads == "sampled"
        )
        # Writable copies: unpickled arrays are writable, and the kernel is compiled for one kind of array.
        self._series = profiles.series("actual" if loads == "actual" else "forecast").copy()
        self._ahead = pack.pack_ahead(self.case)
        forecast = profiles.forecast.copy() if loads == "actual" else self._series
        self._tables = (
            self._models,
            self._balances,
            forecast,
            self._series,
            profiles.prices.copy(),
            self._ahead,
        )
        self.outlooks = Outlooks(self._models, self._balances, self.reserve, plants * len(self.days), count)
        self.episodes = np.zeros(count, EPISODE)
        self.episodes["hour"] = HOURS
        self.episodes["slot"] = -1

    def sizing(self, capacities: Capacities | None, base: Sizing | None = None) -> Sizing:
        """Check capacities that override some of `base`'s, or of the case's."""
        if capacities is None and base is not None:
            return base
        case = (self.case if base is None else base.case).with_capacities(capacities)
        sizes = case.plant.capacities
        return Sizing(case, sizes.vector(), pack.pack_plant(self._models, sizes))

    def day_index(self, number: object) -> int:
        """Check a day's number, and return its index."""
        day = check_whole("day", number, 1, len(self.case))
        if len(self.days) < len(self.case) and day not in self.days:
            raise InputError(
                f"day {day} is not in the {self.split} split; its days are in env.unwrapped.days"
            )
        return day - 1

    def drawn_days(self, keys: Any) -> Any:
        """The day indices that these episode keys draw."""
        return self._day_indices[keys % np.uint64(len(self.days))]

    def assign(self, which: Indices | int, sizing: Sizing, days: Iterable[int]) -> None:
        """Give episodes their capacities and day indices, preparing the days that are new."""
        days = list(days)
        slots = dict.fromkeys(days, 0)
        for day in slots if self.safety != "penalty" else ():
            key = sizing.sizes, day
            slot = self.outlooks.find(key)
            if slot is None:
                slot = self.outlooks.add(key, sizing.case, sizing.record, self.episodes["slot"])
            slots[day] = slot
        records = sizing.record.view(np.uint64).reshape(1, -1).repeat(len(days), axis=0)
        named = records.view(EPISODE)[:, 0]
        named["day"], named["slot"] = days, [slots[day] for day in days]
        # As plain words: NumPy copies nested records field by field, which is far slower.
        self.episodes.view(np.uint64).reshape(len(self.episodes), -1)[which] = records

    def begin(self, which: Indices, keys: Any, seen: Seen) -> None:
        """Start assigned episodes, and write their first observations."""
        self.episodes["key"][which] = keys
        begin(self._models, self._series, self._ahead, self.episodes, which, seen)

    def observe(self, seen: Seen) -> None:
        """Write every episode's observation."""
        observe_all(self._models, self.episodes, self._ahead, seen)

    def step(self, episodes: Records, actions: Floats, outcomes: Records, seen: Seen) -> bool:
        """Step a slice of `self.episodes`. Returns False, and does nothing, if an action is not finite."""
        return step(
            *self._tables, self.outlooks.records, self.outlooks.rows, episodes, actions, outcomes, seen
        )

    def state(self, index: int) -> State:
        """An episode's state as the oracle takes it."""
        episode = self.episodes[index]
        chp_power = float(episode["chp_power"]) if episode["hour"] else None
        energies = float(episode["battery_energy"]), float(episode["heat_store_energy"])
        return State(int(episode["hour"]) + 1, chp_power, *energies)

    def realized_day(self, index: int) -> Day:
        """All that happens on an episode's day, future hours included."""
        series = np.empty((1, HOURS, len(SERIES)))
        realize(self._models, self.episodes[index : index + 1], self._series, series)
        return Day(np.hstack([series[0], self.case.profiles.prices[self.episodes[index]["day"]]]))

    def known_day(self, index: int) -> Day:
        """An episode's forecast day, with the actual values of the coming hour."""
        episode, profiles = self.episodes[index], self.case.profiles
        values = np.hstack([profiles.forecast[episode["day"]], profiles.prices[episode["day"]]])
        values[episode["hour"], : len(SERIES)] = episode["now"]
        return Day(values)

    def actions_for(self, dispatch: Mapping[str, Any]) -> Floats:
        """The actions that ask for a dispatch, whose values are numbers or hold one per episode."""
        devices = ACTIONS[self.actions]
        powers = np.empty((len(self.episodes), len(devices)))
        try:
            for place, device in enumerate(devices):
                if device in _SETPOINT:
                    powers[:, place] = dispatch[_SETPOINT[device]]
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
        to_actions(self._models, self.episodes, powers)
        return powers

    def action_space(self) -> Box:
        return Box(-1.0, 1.0, (len(ACTIONS[self.actions]),), np.float32)


def observation_space() -> Space[Any]:
    """The same for every case, so that an agent from one can be tried on another."""
    low = [-OBSERVATION_LIMIT if name.startswith(PRICES) else 0 for name in OBSERVATION_NAMES]
    high = [1] * ACTUAL_AT + [OBSERVATION_LIMIT] * (len(OBSERVATION_NAMES) - ACTUAL_AT)
    return Box(np.array(low, np.float32), np.array(high, np.float32))


def observation_scale(case: Case) -> Floats:
    """What each entry of an observation was divided by; 1 for the hour and the states."""
    series = pack.series_scale(case)
    parts: Sequence[Floats] = np.ones(ACTUAL_AT), series[: len(SERIES)], np.tile(series, HOURS)
    return np.concatenate([*parts, pack.capacity_scale(case)])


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
