"""The range of each source, and the range and ramp of each converter that never stops."""

from collections.abc import Sequence
from typing import Any

from pyomo.core import Constraint

from ies_gym.data.hub import Converter, Source

from .inputs import Inputs, Term


def add_level_limits(block: Any, inputs: Inputs, steps: Sequence[int], weather_factor: float = 1.0) -> None:
    """For the block's own levels. In the paper, (30), (33), (36) and (37)."""
    hub, level = inputs.hub, block.amount
    parts: dict[str, Source | Converter] = {
        **hub.sources,
        **{name: unit for name, unit in hub.converters.items() if not unit.committable},
    }
    names = [name for name in parts if steps and (name, steps[0]) in level]

    def highest(_: Any, name: str, t: int) -> Term:
        if name not in inputs.available:
            return level[name, t] <= parts[name].available * inputs.capacity[name]
        factor = weather_factor if name in hub.sources else 1.0
        return level[name, t] <= factor * inputs.at(inputs.available[name], t)

    block.highest_level = Constraint(names, steps, rule=highest)
    block.lowest_level = Constraint(
        [name for name in names if name in inputs.lowest],
        steps,
        rule=lambda _, name, t: level[name, t] >= inputs.lowest[name],
    )


def add_ramps(day: Any, inputs: Inputs) -> None:
    """In the paper, (35)."""

    def ramp(_: Any, name: str, t: int) -> Term:
        before = level_before(day, inputs, name, t)
        if before is None:
            return Constraint.Skip
        return -inputs.ramp[name], day.flow[name, t] - before, inputs.ramp[name]

    names = [name for name in inputs.ramp if not inputs.hub.converters[name].committable]
    day.ramp = Constraint(names, inputs.steps, rule=ramp)


def level_before(day: Any, inputs: Inputs, name: str, t: int) -> Term | None:
    """The level in the step before `t`, or None where `t` is free."""
    return inputs.level_before.get(name) if t == inputs.first_step else day.flow[name, t - 1]
