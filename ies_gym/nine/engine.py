"""The engines of `IESDispatch-v0` and `-v1`, which drive the compiled step, and their fork."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Space

from ies_gym import ENV_ID, ENV_ID_V1, HUB_ID
from ies_gym.data import Case, Floats, InputError
from ies_gym.engine.compile import bound
from ies_gym.engine.protocol import (
    Capacities,
    Engine,
    Indices,
    Keys,
    Observations,
    Options,
    Outcomes,
    SizedPlant,
)
from ies_gym.ids import IDS

from .kernel import pack
from .kernel.constraints import balance_table, to_actions
from .kernel.observation import V0_LAYOUT, Layout, expect, observe_all, realize, v1_layout
from .kernel.records import ACTIONS, EPISODE, OUTCOME, OUTCOME_NAMES, Prepared, Records, Timeline
from .kernel.step import NOT_FINITE, begin, step
from .lookahead import Lookahead, step_state
from .profiles import COLUMNS, DECLARED, Day
from .schedule import SCHEDULE, V1_DISPATCH, State, StepState


class NineFork:
    """The nine-device engine's `Fork`."""

    def __init__(self, engine: "NineEngine", index: int) -> None:
        expected = engine.known_values(index)
        self.end, self._steps = len(expected), engine.steps
        self._models, self._balances = engine.models.copy(), engine.balances
        self._models["sampled"] = self._models["corrected"] = False
        self._episode = engine.episodes[index : index + 1].copy()
        first = int(self._episode["day"][0] * self._models["steps_per_day"][0])
        self._episode["day"] = self._episode["key"] = 0
        self._timeline = self._known_timeline(engine, index, expected, first)
        self._prepared: Prepared = engine.horizons.alone(int(self._episode["slot"][0]))
        self._episode["slot"] = 0

    def _known_timeline(self, engine: "NineEngine", index: int, expected: Floats, first: int) -> Timeline:
        values = np.zeros((self._steps, expected.shape[1]))
        values[: self.end] = expected
        forecast = np.zeros_like(values)
        forecast[: self.end] = engine.timeline.forecast[first : first + self.end]
        ahead = self._shown_ahead(engine, index)
        return Timeline(forecast, values, ahead.ravel(), np.zeros((1, expected.shape[1])))

    def _shown_ahead(self, engine: "NineEngine", index: int) -> Observations:
        """The forecasts as the environment shows them now, in the rows of their steps."""
        layout, done = engine.layout, int(self._episode["step"][0])
        observations = np.empty((1, len(layout.names)), np.float32)
        observe_all(engine.models, engine.episodes[index : index + 1], engine.timeline, observations)
        ahead = np.zeros((self._steps, len(layout.columns)), np.float32)
        ahead[done : self.end] = observations[0, layout.ahead].reshape(layout.steps, -1)[: self.end - done]
        return ahead

    def get_state(self) -> bytes:
        return self._episode.tobytes()

    def set_state(self, state: bytes) -> None:
        if not isinstance(state, bytes) or len(state) != self._episode.nbytes:
            raise InputError("set_state takes what this branch's get_state gave")
        self._episode.view(np.uint8)[:] = np.frombuffer(state, np.uint8)

    @property
    def steps_done(self) -> int:
        return int(self._episode["step"][0])

    def observe(self, observations: Observations) -> None:
        observe_all(self._models, self._episode, self._timeline, observations)

    def step(self, actions: Floats, outcomes: Outcomes, observations: Observations) -> bool:
        state = self._models, self._balances, self._timeline, self._prepared, self._episode
        arguments = *state, actions, outcomes, observations
        return bound(step, *arguments)(*arguments) != NOT_FINITE


_SETPOINT = {
    "pv": "pv",
    "wind": "wind",
    "chp": "chp_power",
    "heat_pump": "heat_pump_power",
    "boiler": "boiler_heat",
    "absorption_chiller": "absorption_heat",
    "electric_chiller": "chiller_power",
}


class NineEngine(Engine):
    """What `EngineV0` and `EngineV1` share."""

    charged_at = OUTCOME_NAMES.index("cost")

    def __init__(self, count: int, case: Case, options: Options, layout: Layout) -> None:
        super().__init__(count, case, options)
        if options.reward_scale is None:
            raise InputError(f"reward_scale must be a positive number; only {HUB_ID} derives one")
        if options.error_scale != 1:
            raise InputError(
                f"error_scale={options.error_scale:g} needs {HUB_ID}, which also runs a nine-device case"
            )
        self.reward_scale, self.layout = float(options.reward_scale), layout
        self.observation_names = layout.names
        self._series = [
            name for name in DECLARED if name in COLUMNS or {name, f"actual_{name}"} & set(case.v1_columns)
        ]

        self.balances, facets = balance_table(case.plant)
        timing: dict[str, Any] = {"step_minutes": options.step_minutes, "loads": options.loads}
        self.models = pack.pack_model(
            case, layout, facets, days=options.days, safety=options.safety, actions=options.actions, **timing
        )
        self.timeline = pack.pack_timeline(case, layout, self.models, **timing)
        self.episodes = np.zeros(count, EPISODE)
        self.episodes["step"] = self.steps
        self._plants = np.empty(count, object)
        # A day is prepared as an episode's first, as a later one, and as its last.
        wanted = options.plants * len(case.days(options.split)) * min(options.days, 3)
        self.lookahead = Lookahead(
            self.models, self.balances, self.episodes, self.timeline.forecast, options.reserve, wanted
        )
        self.horizons = self.lookahead.horizons

    @property
    def steps_done(self) -> Indices:  # type: ignore[override]
        return self.episodes["step"]

    @property
    def first_days(self) -> Indices:  # type: ignore[override]
        return self.episodes["day"]

    def observation_space(self) -> Space[Any]:
        return self.layout.space()

    def observation_scale(self) -> Floats:
        return self.layout.scale(self.case)

    def new_outcomes(self, count: int) -> Outcomes:
        return np.zeros((count, len(OUTCOME_NAMES))).view(OUTCOME)[:, 0]

    def sized(self, capacities: Capacities | None, base: SizedPlant | None = None) -> SizedPlant:
        if capacities is None and base is not None:
            return base
        case = (self.case if base is None else base.case).with_capacities(capacities)
        sizes = case.plant.capacities
        return SizedPlant(case, sizes.vector(), pack.pack_plant(self.models, sizes))

    def begin(
        self,
        which: Indices,
        plants: Sequence[SizedPlant],
        days: list[int],
        keys: Keys,
        observations: Observations,
    ) -> None:
        records = plants[0].record if len(plants) == 1 else _joined([one.record for one in plants])
        arguments = (
            self.models,
            self.timeline,
            self.episodes,
            which,
            records,
            np.array(days),
            keys,
            observations,
        )
        bound(begin, *arguments)(*arguments)
        self._plants[which] = np.fromiter(plants, object, len(plants))
        if self.lookahead.needed:
            self.lookahead.review(which, plants, days, 0)

    def observe(self, observations: Observations) -> None:
        observe_all(self.models, self.episodes, self.timeline, observations)

    def step(self, actions: Floats, outcomes: Outcomes, observations: Observations) -> bool:
        sets = self.horizons.prepared
        arguments = (
            self.models,
            self.balances,
            self.timeline,
            sets,
            self.episodes,
            actions,
            outcomes,
            observations,
        )
        compiled: Any = bound(step, *arguments)
        if self.threads.number == 1:
            due: int = compiled(*arguments)
        else:
            shared, own = arguments[:4], arguments[4:]
            due = max(self.threads.run(lambda part: compiled(*shared, *(rows[part] for rows in own))))
        if due > 0:
            self._publish()
        return due != NOT_FINITE

    def _publish(self) -> None:
        """Let the safety filter of each episode that has reached a publication see what is new."""
        steps = self.episodes["step"]
        due = (steps == self.episodes["horizon_until"]) & (steps < self.steps)
        for done in set(steps[due].tolist()):
            which = np.flatnonzero(due & (steps == done))
            plants = self._plants[which].tolist()
            alike = len(set(map(id, plants))) == 1
            self.lookahead.review(
                which, plants[:1] if alike else plants, self.episodes["day"][which].tolist(), done
            )

    def covered(self, index: int) -> bool:
        return bool(self.episodes[index]["covered"])

    def fork(self, index: int) -> NineFork:
        return NineFork(self, index)

    def realized_day(self, index: int) -> Day:
        values = np.empty((self.steps, len(DECLARED)))
        realize(self.models, self.episodes[index : index + 1], self.timeline.actual, values)
        return self._as_day(values)

    def known_values(self, index: int) -> Floats:
        """A row of `DECLARED` for each published step: the coming one's actual values, else forecasts."""
        values = np.empty((self.lookahead.published(int(self.episodes[index]["step"])), len(DECLARED)))
        expect(self.models, self.episodes[index : index + 1], self.timeline, values)
        return values

    def known_day(self, index: int) -> Day:
        return self._as_day(self.known_values(index))

    def _as_day(self, values: Floats) -> Day:
        columns = dict(zip(DECLARED, values.T, strict=True))
        return Day.of({name: columns[name] for name in self._series}, self.options.step_minutes)

    def actions_for(self, dispatch: Mapping[str, Any]) -> Floats:
        devices = self.action_names
        powers = np.empty((len(self.episodes), len(devices)))
        try:
            for index, device in enumerate(devices):
                if device in _SETPOINT:
                    powers[:, index] = dispatch[_SETPOINT[device]]
                elif device == "chp_on":
                    on = dispatch["chp_on"] if "chp_on" in dispatch else np.greater(dispatch["chp_power"], 0)
                    powers[:, index] = 2 * np.round(np.asarray(on, float)).clip(0, 1) - 1
                else:
                    powers[:, index] = np.subtract(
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


class EngineV0(NineEngine):
    """The engine of `IESDispatch-v0`."""

    dispatch_names = SCHEDULE

    def __init__(self, count: int, case: Case, options: Options) -> None:
        hourly = case.for_v0()
        if case.v1_columns:
            warnings.warn(
                f"{ENV_ID} ignores {', '.join(case.v1_columns)}; {ENV_ID_V1} uses them", stacklevel=5
            )
        self.action_names = ACTIONS[options.actions]
        super().__init__(count, hourly, options, V0_LAYOUT)

    def state_of(self, index: int) -> State:
        state = step_state(self.episodes[index])
        return State(state.step, state.chp_power, state.battery_energy, state.heat_store_energy)


class EngineV1(NineEngine):
    """The engine of `IESDispatch-v1`."""

    dispatch_names = SCHEDULE + V1_DISPATCH

    def __init__(self, count: int, case: Case, options: Options) -> None:
        self.action_names = (*ACTIONS[options.actions], "chp_on")
        super().__init__(count, IDS[ENV_ID_V1].prepared(case), options, v1_layout(options.step_minutes))

    def state_of(self, index: int) -> StepState:
        return step_state(self.episodes[index])


def _joined(records: list[Records]) -> Records:
    """As plain bytes: NumPy copies nested records field by field, which is far slower."""
    return np.frombuffer(bytearray().join(record.tobytes() for record in records), EPISODE)
