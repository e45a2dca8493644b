"""The engine of `IESHub-v0`, its branches, and the forecasts that it shows under an `error_scale`."""

import warnings
from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import DTypeLike, NDArray

from ies_gym.data import Case, Floats, Horizon, HubCase, HubState, InputError, Store, Timeseries
from ies_gym.data.hub.parts import both_ways
from ies_gym.data.hub.primitives import lower
from ies_gym.data.timeseries import same_steps

from .batch import Batch, States
from .compile import bound
from .kernel import observation
from .kernel.commitment import least_cost
from .kernel.costs import TAIL
from .kernel.limits import FLOAT32, to_actions
from .kernel.observation import realize
from .kernel.records import Plants, Records, Timeline
from .lookahead import Lookahead
from .pack import NOTHING_TO_DECIDE, Layout, pack_timeline, series_table
from .protocol import COSTS, Capacities, Engine, Indices, Keys, Observations, Options, Outcomes, SizedPlant
from .scales import Scales, scales_of, training_days

_SHOWN: WeakKeyDictionary[HubCase, dict[float, HubCase | None]] = WeakKeyDictionary()
"""By case and scale, what `with_scaled_errors` gave. None stands for the case, which it may not hold."""


def with_scaled_errors(case: HubCase, scale: float) -> HubCase:
    """The case with `scale` times the errors of its forecast columns, or itself if that changes none.

    The same case and scale always give the same object.
    """
    if scale == 1:
        return case
    known = _SHOWN.setdefault(case, {})
    if scale not in known:
        known[scale] = _scaled(case, scale)
    return known[scale] or case


def _scaled(case: HubCase, scale: float) -> HubCase | None:
    columns, changed = case.profiles.columns(), {}
    for name, series in case.plant.series.items():
        forecast, actual = same_steps([columns[name], columns.get(series.actual, columns[name])])
        if not np.array_equal(forecast, actual):
            changed[name] = np.clip(actual + scale * (forecast - actual), series.low, series.high)
    if not changed:
        return None
    return view_of(case, profiles=case.profiles.with_columns(columns | changed))


def view_of(case: HubCase, **fields: Any) -> HubCase:
    """A case with some fields replaced, unchecked. Unlike `replace`, it keeps its prices of shortfall."""
    _ = case.slack_prices, case.default_penalty_price, case.required_carriers
    view = copy(case)
    vars(view).update(fields, hub=fields.get("plant", case.plant))
    return view


def on_dates(case: HubCase, first: str | None, days: int) -> HubCase:
    """A view of a case that has so many days from an ISO date, and none of its columns."""
    dates = first and np.arange(np.datetime64(first), np.datetime64(first) + days).astype(str).tolist()
    return view_of(case, profiles=Timeseries({}, dates or None, days))


_ONLY = np.zeros(1, np.int64)


class HubFork:
    """A copy of an episode that holds the published steps alone. Nothing more is published in it."""

    def __init__(self, source: Batch, env_index: int, plant: SizedPlant, date: str | None) -> None:
        self._plant, self._date = plant._replace(case=on_dates(plant.case, date, 1)), date
        expected, episode, whole = (
            source.expected(env_index),
            source.episodes.records[env_index],
            source.timeline,
        )
        self.end, slot = len(expected), slice(episode["plant"], episode["plant"] + 1)
        models, parts, carriers = (table[slot].copy() for table in source.plants[:3])
        models["sampled"], models["last_published"] = False, self.end
        per_day = int(models["steps_per_day"][0])
        today = int(episode["day"]) + int(episode["step"]) // per_day
        timeline = Timeline(
            whole.series,
            whole.draws,
            whole.forecast[episode["forecast_row"] :][: self.end].copy(),
            expected,
            whole.carry[today : today + 1].repeat(self.end // per_day, axis=0),
            np.full((self.end, whole.at_rest.shape[1]), np.nan),
        )
        self._batch = source.alone(env_index, Plants(models, parts, carriers, *source.plants[3:]), timeline)

    @property
    def steps_done(self) -> int:
        return int(self._batch.episodes.records["step"][0])

    @property
    def state(self) -> HubState:
        return self._batch.state_of(0, self._plant.case.plant)

    def place(self, state: Any) -> None:
        hub, model = self._plant.case.plant, self._batch.plants.models[0]
        state = state if isinstance(state, HubState) else self.state.updated(hub, state)
        minutes, after = 60 // int(model["steps_per_hour"]), int(model["steps"]) - self.end
        state = state.checked(hub, self.end, minutes, after, self._date)
        self._batch.place(0, self._plant, state, self._batch.timeline.actual[state.step - 1])

    def _state(self) -> list[Records]:
        return [array.reshape(-1).view(np.uint8) for array in self._batch.state() if array.size]

    def get_state(self) -> bytes:
        return b"".join(array.tobytes() for array in self._state())

    def set_state(self, state: bytes) -> None:
        arrays, at = self._state(), 0
        if not isinstance(state, bytes) or len(state) != sum(map(len, arrays)):
            raise InputError("set_state takes what this branch's get_state gave")
        for array in arrays:
            array[:] = np.frombuffer(state, np.uint8, len(array), at)
            at += len(array)

    def observe(self, observations: Observations) -> None:
        self._batch.observe(_ONLY, observations)

    def step(self, actions: Floats, outcomes: Outcomes, observations: Observations) -> bool:
        return self._batch.step(actions, outcomes, observations)


class Packed(NamedTuple):
    """A sized plant's records, and the case as it was given, which may be a nine-device one."""

    given: Case
    model: Records
    parts: Records
    carriers: Records


def put_plant(plants: Plants, slot: int, plant: SizedPlant) -> None:
    """Write a sized plant into one of the slots of `plants`."""
    packed: Packed = plant.record
    plants.models[slot], plants.parts[slot], plants.carriers[slot] = (
        packed.model[0],
        packed.parts,
        packed.carriers,
    )


class HubEngine(Engine):
    """`count` episodes of any hub. `HubEnv` documents the actions, observations and reward.

    Attributes:
        observation_centre: what was taken from each entry of an observation before it was divided.
        scales: what is usual on the case.
    """

    totals = ("emissions_kg", *COSTS)

    def __init__(self, count: int, case: Case, options: Options) -> None:
        self._given, hub_case = case, case.as_hub()
        super().__init__(count, hub_case, options)
        hub = hub_case.plant
        self._layout = layout = Layout(hub, options)
        self.action_names, self.dispatch_names = layout.action_names, hub.schedule_names
        self.charged_at, self._series = len(self.dispatch_names), tuple(hub.series)
        if self.action_names == (NOTHING_TO_DECIDE,) and NOTHING_TO_DECIDE not in hub.sized_parts():
            warnings.warn(
                f"case {case.name!r} has no store, ramp, commitment or demand charge, so each step runs at "
                "least cost and the action is ignored; pass actions='devices' to set the parts yourself",
                stacklevel=5,
            )
        if options.error_scale != 1 and options.loads == "forecast":
            warnings.warn(
                "error_scale changes nothing with loads='forecast', where the forecast comes true; "
                "pass loads='actual' or loads='sampled'",
                stacklevel=5,
            )
        training = training_days(hub_case, series_table(hub_case, "forecast", options.step_minutes))
        timeline = pack_timeline(self.shown(hub_case), options, training, count)
        largest = dict(zip(self._series, training.max(axis=(0, 1)), strict=True))
        loads = (largest[load] if isinstance(load, str) else load for load in hub.loads.values())
        self._largest_load = max(loads, default=0.0)

        # The scales are measured on the case's own plant, which is packed without them for that.
        self.scales, self._size_entries = Scales({}, {}), dict[str, observation.Entry]()
        plants = layout.plants(hub, count + 1)
        put_plant(plants, 0, self.sized(None))
        kind = Lookahead if options.safety == "lookahead" else Batch
        self._batch = kind(count, plants, timeline, options.reserve)
        self._batch.episodes.records["step"] = self.steps
        self.scales = scales_of(hub_case, plants, training)
        self.reward_scale = float(options.reward_scale or 1 / self.scales.money)
        entries = list(observation.entries(hub, timeline.series, self.scales.peaks))
        self.observation_names = tuple(entry.name for entry in entries)
        self.observation_centre = np.array([entry.centre for entry in entries])
        self._observation_scale = np.array([entry.scale for entry in entries])
        bounded = hub.size_bounds()
        self._size_entries = dict(zip(bounded, entries[len(entries) - len(bounded) :], strict=True))
        self._usual: SizedPlant | None = None
        self._plants = np.empty(count, object)

    @property
    def steps_done(self) -> Indices:  # type: ignore[override]
        return self._batch.episodes.records["step"]

    @property
    def first_days(self) -> Indices:  # type: ignore[override]
        return self._batch.episodes.records["day"]

    def shown(self, case: Case) -> Case:
        return with_scaled_errors(case, self.options.error_scale) if self.options.loads == "actual" else case

    def observation_space(self) -> Box:
        return Box(-observation.LIMIT, observation.LIMIT, (len(self.observation_names),), np.float32)

    def observation_scale(self) -> Floats:
        return self._observation_scale.copy()

    def new_outcomes(self, count: int) -> Outcomes:
        return np.zeros((count, len(self.dispatch_names) + len(TAIL)))

    def sized(self, capacities: Capacities | None, base: SizedPlant | None = None) -> SizedPlant:
        if capacities is None and base is not None:
            return base
        given = (self._given if base is None else base.record.given).with_capacities(capacities)
        case: HubCase = self.case if given is self._given else given.as_hub()
        case.plant.check_closing(self.steps, self._layout.dt)
        sizes = case.plant.sizes()
        shown = {
            name: (sizes[name] - entry.centre) / entry.scale for name, entry in self._size_entries.items()
        }
        records = self._layout.plant(case, self.scales, self._largest_load, shown)
        return SizedPlant(case, tuple(sizes.values()), Packed(given, *records))

    def begin_in(
        self,
        states: Sequence[Any],
        which: Indices,
        plants: Sequence[SizedPlant],
        days: list[int],
        keys: Keys,
        observations: Observations,
    ) -> None:
        checked: list[HubState | None] = []
        for at, state in enumerate(states):
            hub = plants[at % len(plants)].case.plant
            if state is not None and not isinstance(state, HubState):
                state = HubState.opening(hub).updated(hub, state)
            checked.append(
                state and state._replace(step=1).checked(hub, self.steps, self.options.step_minutes)
            )
        self.begin(which, plants, days, keys, observations, checked)

    def _slot(self, env_index: int, plant: SizedPlant) -> int:
        """Episodes share the first plant that was run. Any other goes into the episode's own slot."""
        if self._usual is None:
            self._usual = plant
            put_plant(self._batch.plants, 0, plant)
        if plant.sizes == self._usual.sizes:
            return 0
        if plant is not self._plants[env_index]:
            put_plant(self._batch.plants, env_index + 1, plant)
        return env_index + 1

    def begin(
        self,
        which: Indices,
        plants: Sequence[SizedPlant],
        days: list[int],
        keys: Keys,
        observations: Observations,
        states: States = None,
    ) -> None:
        batch = self._batch
        if len(plants) == 1 and plants[0] is self._usual:
            batch.episodes.records["plant"][which] = 0
        else:
            slots = [
                self._slot(env_index, plants[at % len(plants)]) for at, env_index in enumerate(which.tolist())
            ]
            batch.episodes.records["plant"][which] = slots
        self._plants[which] = np.fromiter(plants, object, len(plants))
        batch.begin(which, plants, days, keys, states)
        batch.observe(which, observations)

    def step(self, actions: Floats, outcomes: Outcomes, observations: Observations) -> bool:
        return self._batch.step(actions, outcomes, observations, self.threads)

    def observe(self, observations: Observations) -> None:
        self._batch.observe(np.arange(self.count), observations)

    def observation_at(self, env_index: int, step: int, course: Floats) -> Observations:
        """A batch of one: what an episode would show after `step` steps, if `course` were its series."""
        observations = np.empty((1, len(self.observation_names)), np.float32)
        self._batch.observation_at(env_index, step, course, observations)
        return observations

    def _requests(self, dispatch: Mapping[str, Any]) -> dict[str, Any]:
        """For each entry of an action, the kW that a dispatch asks for; or for a mode, the entry itself."""
        hub, asked = self.case.plant, {}
        given = self._given if self._plants[0] is None else self._plants[0].record.given
        dispatch = given.kind.hub_dispatch(given.plant, dispatch)
        for name, peak in lower(hub).peaks.items():
            weight: Any = peak.weight
            if isinstance(weight, str):
                weight = self._batch.episodes.now[:, self._series.index(weight)]
            key = f"{name}_peak"
            asked[key] = dispatch[key] if key in dispatch else np.multiply(weight, dispatch[peak.flow])
        for index, name in enumerate(hub.stores, len(self._layout.units)):
            asked[name] = np.subtract(dispatch[f"{name}_charge"], dispatch[f"{name}_discharge"])
            if f"{name}_energy" in dispatch:
                asked[name] = self._without_drift(
                    index, hub.stores[name], asked[name], dispatch[f"{name}_energy"]
                )
        for name, part in (hub.sources | hub.converters).items():
            if name in self.action_names:
                asked[name] = dispatch[name]
            if getattr(part, "committable", False):
                on = dispatch[f"{name}_on"] if f"{name}_on" in dispatch else np.greater(dispatch[name], 0)
                asked[f"{name}_on"] = 2 * np.round(np.asarray(on, float)).clip(0, 1) - 1
        return asked

    def _without_drift(self, index: int, store: Store, flow: Any, energy: Any) -> Any:
        """The flow that ends at `energy`, if only the rounding of earlier actions keeps `flow` from that."""
        episodes, dt = self._batch.episodes, self._layout.dt
        change = (energy - store.retention(dt) * episodes.links["energy"][:, index]) / dt
        inward, outward = both_ways(store.efficiency)
        exact = np.where(change > 0, change / inward, change * outward)
        power = self._batch.plants.parts["power"][episodes.records["plant"], index]
        return np.where(abs(exact - flow) < 30 * FLOAT32 * power, exact, flow)

    def actions_for(self, dispatch: Mapping[str, Any]) -> Floats:
        powers = np.zeros((self.count, len(self.action_names)))
        try:
            asked = self._requests(dispatch)
            for index, name in enumerate(self.action_names):
                powers[:, index] = asked.get(name, 0.0)
        except KeyError as missing:
            raise InputError(f"the dispatch has no {missing}") from None
        except (TypeError, ValueError, IndexError) as error:
            raise InputError(f"the dispatch must map names to kW: {error}") from None
        if not np.isfinite(powers).all():
            name = self.action_names[np.argwhere(~np.isfinite(powers))[0, 1]]
            raise InputError(f"the dispatch of {name} is not finite")
        arguments = self._batch.plants, self._batch.episodes, powers
        bound(to_actions, *arguments)(*arguments)
        return powers

    def rounded(self, actions: Floats, dtype: DTypeLike) -> NDArray[Any]:
        """Stores round towards charging: one that runs out a millionth too soon can cost a unit's start."""
        near = actions.astype(dtype)
        low = (near < actions) & [name in self.case.plant.stores for name in self.action_names]
        np.nextafter(near, np.ones_like(near), out=near, where=low)
        return near

    def least_cost_dispatch(self, env_index: int) -> dict[str, float]:
        """The coming step at least cost, with the stores at rest as far as their close allows.

        A start counts as spread over the unit's minimum up time, and purchases are held to the usual peak.
        """
        out = self.new_outcomes(1)[0]
        arguments = self._batch.plants, self._batch.episodes.part(slice(env_index, env_index + 1)), out
        bound(least_cost, *arguments)(*arguments)
        peaks = {f"{name}_peak": usual for name, usual in self.scales.peaks.items()}
        return dict(zip(self.dispatch_names, out.tolist(), strict=False)) | peaks

    def state_of(self, env_index: int) -> HubState:
        return self._batch.state_of(env_index, self.case.plant)

    def place(self, env_index: int, state: HubState, now: Mapping[str, float]) -> None:
        """Go on from a checked state of the coming step, with these in place of its own actual values."""
        own = self._batch.episodes.now[env_index].tolist()
        values = np.array([now.get(name, value) for name, value in zip(self._series, own, strict=True)])
        self._batch.place(env_index, self._plants[env_index], state, values)

    def now(self, env_index: int) -> dict[str, float]:
        """The actual values of the coming step."""
        return dict(zip(self._series, self._batch.episodes.now[env_index].tolist(), strict=True))

    def _horizon(self, env_index: int, values: Floats) -> Horizon:
        columns, day = dict(zip(self._series, values.T, strict=True)), int(self.first_days[env_index]) + 1
        return Horizon(columns, self.options.step_minutes, len(values), self.case.profiles.date_of(day))

    def known_day(self, env_index: int) -> Horizon:
        return self._horizon(env_index, self._batch.expected(env_index))

    def realized_day(self, env_index: int) -> Horizon:
        batch, values = self._batch, np.empty((self.steps, len(self._series)))
        realize(
            batch.plants.models,
            batch.episodes.records[env_index : env_index + 1],
            batch.timeline,
            values,
        )
        return self._horizon(env_index, values)

    def covered(self, env_index: int) -> bool:
        return self._batch.covered(env_index)

    def fork(self, env_index: int) -> HubFork:
        date = self.case.profiles.date_of(int(self.first_days[env_index]) + 1)
        return HubFork(self._batch, env_index, self._plants[env_index], date)
