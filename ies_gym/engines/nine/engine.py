"""The nine-device engine's records, and its calls into the kernel."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Space

from ies_gym import ENV_ID, ENV_ID_V1, HUB_ID
from ies_gym.data import COLUMNS, DECLARED, Case, Day, Floats, InputError
from ies_gym.engines.compile import bound
from ies_gym.engines.protocol import (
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
from ies_gym.oracle import SCHEDULE, V1_DISPATCH, State, StepState

from .fork import NineFork
from .kernel import pack
from .kernel.actions import to_actions
from .kernel.balances import balance_table
from .kernel.layout import V0_LAYOUT, Layout, v1_layout
from .kernel.observe import expect, observe_all, realize
from .kernel.records import ACTIONS, EPISODE, OUTCOME, OUTCOME_NAMES, Records
from .kernel.step import NOT_FINITE, begin, step
from .safety.lookahead import Lookahead, step_state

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
        self.outlooks = self.lookahead.outlooks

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
        self, which: Indices, plants: Sequence[SizedPlant], days: list[int], keys: Keys, seen: Observations
    ) -> None:
        records = plants[0].record if len(plants) == 1 else _joined([one.record for one in plants])
        arguments = self.models, self.timeline, self.episodes, which, records, np.array(days), keys, seen
        bound(begin, *arguments)(*arguments)
        self._plants[which] = np.fromiter(plants, object, len(plants))
        if self.lookahead.needed:
            self.lookahead.review(which, plants, days, 0)

    def observe(self, seen: Observations) -> None:
        observe_all(self.models, self.episodes, self.timeline, seen)

    def step(self, actions: Floats, outcomes: Outcomes, seen: Observations) -> bool:
        sets = self.outlooks.prepared
        arguments = self.models, self.balances, self.timeline, sets, self.episodes, actions, outcomes, seen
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
        """Let the safety layer of each episode that has reached a publication see what is new."""
        steps = self.episodes["step"]
        due = (steps == self.episodes["outlook_until"]) & (steps < self.steps)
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
