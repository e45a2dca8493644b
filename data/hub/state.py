"""What a hub carries from one step to the next."""

import math
from collections.abc import Callable, Mapping
from numbers import Real
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np

from ..errors import InputError, check_choice, check_whole, errors_in, unknown
from ..steps import NEGLIGIBLE_KW
from .hub import Hub
from .primitives import lower

_NONE: Mapping[str, Any] = MappingProxyType({})
_AS_FIELD: dict[str, Callable[[Any], Any]] = {"on": lambda value: bool(value > 0.5), "hours_held": math.ceil}


def state_names(hub: Hub) -> dict[str, tuple[str, str]]:
    """The names by which a state is given, each with its field of `HubState` and its key there."""
    plant = lower(hub)
    names = {f"{name}_held": ("hours_held", name) for name in plant.commitments}
    names |= {one.energy: ("energy", name) for name, one in plant.storages.items()}
    names |= {name: ("level", name) for name in plant.units}
    names |= {modes.on: ("on", name) for name, modes in plant.commitments.items()}
    return names | {f"{name}_peak": ("peak", name) for name in plant.peaks}


class HubState(NamedTuple):
    """A hub as `step` begins, counted from 1 at the start of the episode.

    Attributes:
        energy: the kWh in each store.
        level: the last step's level of each converter with a ramp or commitment. One that is left out is
            free in this step, as in an episode's first unless it has an `initial_level`.
        on: whether each committable converter was on in the last step. By default, if its level was above 0.
        hours_held: for each, at how many of the coming full hours it may not yet start or stop. If this step
            begins an hour, that is the first of them.
        peak: by demand charge, the highest purchase so far in this step's billing period. Where the rate
            is a column, it is the highest rate times purchase.
    """

    step: int
    energy: Mapping[str, float]
    level: Mapping[str, float] = _NONE
    on: Mapping[str, bool] = _NONE
    hours_held: Mapping[str, int] = _NONE
    peak: Mapping[str, float] = _NONE

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.step, *map(dict, self[1:]))

    @classmethod
    def opening(cls, hub: Hub) -> Self:
        """The state in which every episode begins."""
        energy = {name: store.soc_start * store.capacity for name, store in hub.stores.items()}
        levels = {  # a unit that is given another capacity begins as near as it can
            name: min(max(kw, unit.lowest), unit.capacity) if kw or not unit.committable else 0.0
            for name, unit in hub.converters.items()
            if (kw := unit.initial_level) is not None and unit.links_steps
        }
        return cls(1, energy, levels)

    def updated(self, hub: Hub, values: Mapping[str, Any]) -> Self:
        """The state with some values replaced, which go by a dispatch's names.

        These are `NAME_energy` of a store, `NAME` and `NAME_on` of a unit with a ramp or commitment,
        `NAME_held` for its `hours_held`, and `NAME_peak` of a demand charge. A dispatch's other names carry
        no state, and are passed over.
        """
        if not isinstance(values, Mapping):
            raise InputError(f"state must map a dispatch's names to numbers, not be {values!r}")
        names, fields = state_names(hub), {field: dict(getattr(self, field)) for field in self._fields[1:]}
        for key, value in values.items():
            if key not in names and key not in hub.schedule_names:
                raise InputError(f"state: {unknown('name', key, names)}")
            if not (isinstance(value, Real | np.bool_) and math.isfinite(value)):
                raise InputError(f"state: {key} must be a finite number, not {value!r}")
        for key, (field, part) in names.items():
            if key in values:
                fields[field][part] = _AS_FIELD.get(field, float)(values[key])
        for name, modes in lower(hub).commitments.items():
            if name in values and modes.on not in values:
                fields["on"].pop(name, None)
            elif modes.on in values and name not in values:
                level = max(fields["level"].get(name, 0.0), hub.converters[name].lowest)
                fields["level"][name] = level * fields["on"][name]
        return type(self)(self.step, **fields)

    def nearest(self, hub: Hub, steps_left: int, dt: float) -> Self:
        """The nearest state from which a hub can go on, and close in so many steps. It may be another's.

        What the hub has and this state lacks is as in the opening state.
        """
        plant, opening, energy, level, on = lower(hub), self.opening(hub), {}, {}, {}
        for name, store in hub.stores.items():
            low, high = (share * store.capacity for share in store.closing_range(steps_left, dt))
            energy[name] = min(max(self.energy.get(name, opening.energy[name]), low), high)
        for name in plant.units:
            if (kw := self.level.get(name)) is None:
                continue
            unit = hub.converters[name]
            lowest = 0.0 if unit.derates and not unit.committable else unit.lowest
            level[name] = min(max(kw, lowest), unit.capacity)
            if unit.committable:
                on[name] = self.on.get(name, kw > NEGLIGIBLE_KW)
                level[name] *= on[name]
        held = {name: self.hours_held.get(name, 0) for name in on}
        peak = {name: self.peak.get(name, 0.0) for name in plant.peaks}
        return type(self)(self.step, energy, level, on, held, peak)

    def checked(
        self, hub: Hub, steps: int, step_minutes: int, steps_after: int = 0, date: str | None = None
    ) -> Self:
        """Return the state, complete and less any rounding, or say why the hub cannot go on from it.

        Args:
            steps: the last step that is solved.
            steps_after: how many more the episode has.
            date: that of the episode's first day, which calendar months need.
        """
        unit, dt = "hour" if step_minutes == 60 else "step", step_minutes / 60
        step = check_whole(unit, self.step, 1, steps)
        hub.check_closing(steps + steps_after, dt)
        with errors_in(f"state before {unit} {step}"):
            for field in self._fields[1:]:
                known = {"energy": list(hub.stores), "peak": [*hub.markets, *lower(hub).peaks]}.get(
                    field, list(hub.converters)
                )
                for name in getattr(self, field):
                    check_choice(f"part in {field},", name, known)
            energy = self._energies(hub, steps + steps_after + 1 - step, dt)
            level, on, held = self._converters(hub, dt)
            peak = {}
            for name, one in lower(hub).peaks.items():
                is_over = step > 1 and one.periods(step, step_minutes, date)[-1].steps.start == step - 1
                peak[name] = within(f"the peak of {name}", self.peak.get(name, 0.0), 0, 1e18) * (not is_over)
        return type(self)(step, energy, level, on, held, peak)

    def _energies(self, hub: Hub, steps_left: int, dt: float) -> dict[str, float]:
        energy = {}
        for name, store in hub.stores.items():
            if name not in self.energy:
                raise InputError(f"the energy of {name} is missing")
            low, high = (share * store.capacity for share in store.closing_range(steps_left, dt))
            energy[name] = within(f"{name}_energy", self.energy[name], low, high)
        return energy

    def _converters(self, hub: Hub, dt: float) -> tuple[dict[str, float], dict[str, bool], dict[str, int]]:
        levels, on, held = {}, {}, {}
        for name, unit in hub.converters.items():
            if not unit.links_steps or name not in self.level:
                continue
            running = bool(self.on.get(name, not unit.committable or self.level[name] > NEGLIGIBLE_KW))
            if not (running or unit.committable):
                raise InputError(f"{name} is off, but converters.{name}.committable is not set")
            lowest = 0.0 if unit.derates and not unit.committable else unit.lowest
            levels[name] = within(name, self.level[name], running * lowest, running * unit.capacity)
            if unit.committable:
                edge = unit.switching_level(dt)
                if edge < levels[name] <= edge + NEGLIGIBLE_KW:
                    levels[name] = edge  # rounding must not bar a stop
                on[name], held[name] = running, check_whole("hours_held", self.hours_held.get(name, 0), 0)
        return levels, on, held


def within(name: str, value: float, low: float, high: float) -> float:
    """Return a value of a state, less any rounding, if it lies in its range."""
    rounding = NEGLIGIBLE_KW * (1 + min(high, abs(value)))
    if not low - rounding <= value <= high + rounding:
        raise InputError(
            f"{name} is {value:g}, but the plant's limits and the closing state need it between "
            f"{low:g} and {high:g}"
        )
    return min(max(float(value), low), high)
