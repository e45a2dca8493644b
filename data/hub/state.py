"""What a hub carries from one step to the next."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, Self

from ..errors import InputError, check_choice, check_whole, errors_in
from ..steps import NEGLIGIBLE_KW, steps_per_day
from .hub import Hub

_NONE: Mapping[str, Any] = MappingProxyType({})


class HubState(NamedTuple):
    """A hub as `step` begins, counted from 1 at the start of the episode.

    Attributes:
        energy: the kWh in each store.
        level: the last step's level of each converter with a ramp or commitment. One that is left out is
            free in this step, as all are in an episode's first.
        on: whether each committable converter was on in the last step. By default, if its level was above 0.
        hours_held: for each, at how many of the coming full hours it may not yet start or stop. If this step
            begins an hour, that is the first of them.
        peak: the highest purchase so far in this step's billing period, for each market with a demand charge.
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
        return cls(1, {name: store.soc_start * store.capacity for name, store in hub.stores.items()})

    def checked(self, hub: Hub, steps: int, step_minutes: int, steps_after: int = 0) -> Self:
        """Return the state, complete and less any rounding, or say why the hub cannot go on from it.

        Args:
            steps: the last step that is solved.
            steps_after: how many more the episode has.
        """
        unit, dt = "hour" if step_minutes == 60 else "step", step_minutes / 60
        step = check_whole(unit, self.step, 1, steps)
        hub.check_closing(steps + steps_after, dt)
        with errors_in(f"state before {unit} {step}"):
            for field in self._fields[1:]:
                known = {"energy": list(hub.stores), "peak": list(hub.markets)}.get(
                    field, list(hub.converters)
                )
                for name in getattr(self, field):
                    check_choice(f"part in {field},", name, known)
            energy = self._energies(hub, steps + steps_after + 1 - step, dt)
            level, on, held = self._converters(hub, dt)
            peak = {}
            for name, market in hub.markets.items():
                if market.demand_charge:
                    within_period = (step - 1) % (market.billing_days * steps_per_day(step_minutes)) > 0
                    peak[name] = (
                        within(f"the peak of {name}", self.peak.get(name, 0.0), 0, 1e12) * within_period
                    )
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
            levels[name] = within(name, self.level[name], running * unit.lowest, running * unit.capacity)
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
