"""The part of the model in which committable converters start and stop."""

from typing import Any

from pyomo.core import Binary, Constraint, NonNegativeReals, Var

from .converters import level_before
from .inputs import Inputs, Term, plain


def add_switching(day: Any, inputs: Inputs) -> None:
    """`on`, `start` and `stop` by converter and hour. `on` also holds the hour before the first."""
    names, hours = list(inputs.may_switch), inputs.hours
    day.on = Var(names, range(hours.start - 1, hours.stop), domain=Binary)
    day.start = Var(names, hours, domain=NonNegativeReals)  # whole wherever `on` is, by the minimum times
    day.stop = Var(names, hours, domain=NonNegativeReals)
    day.flow.update({(f"{name}_on", t): day.on[name, inputs.hour(t)] for name in names for t in inputs.steps})

    def switching(_: Any, name: str, h: int) -> Term:
        return day.on[name, h] - day.on[name, h - 1] == day.start[name, h] - day.stop[name, h]

    def held(_: Any, switch: str, name: str, h: int) -> Term:
        return getattr(day, switch)[name, h] <= plain(inputs.may_switch[name][h - hours.start])

    day.switching = Constraint(names, hours, rule=switching)
    day.was_on = Constraint(
        list(inputs.on_before), rule=lambda _, name: day.on[name, hours.start - 1] == inputs.on_before[name]
    )
    day.held = Constraint(("start", "stop"), names, hours, rule=held)


def add_minimum_times(day: Any, inputs: Inputs) -> None:
    """A recent start keeps a converter on, and a recent stop keeps it off."""
    names, hours, units = list(inputs.may_switch), inputs.hours, inputs.hub.converters

    def recent(switch: Any, name: str, hour: int, span: int) -> Term:
        return sum(switch[name, h] for h in range(max(hours.start, hour - span + 1), hour + 1))

    def stays_on(_: Any, name: str, h: int) -> Term:
        return recent(day.start, name, h, units[name].min_up_hours) <= day.on[name, h]

    def stays_off(_: Any, name: str, h: int) -> Term:
        return recent(day.stop, name, h, units[name].min_down_hours) <= 1 - day.on[name, h]

    day.min_up = Constraint(names, hours, rule=stays_on)
    day.min_down = Constraint(names, hours, rule=stays_off)


def add_committed_limits(day: Any, inputs: Inputs) -> None:
    """The range while on, and the ramp between steps that are on. Next to a switch, `switching` holds."""
    names, steps, hour, level = list(inputs.may_switch), inputs.steps, inputs.hour, day.flow

    def while_on(term: Term, name: str, t: int) -> Term:
        return inputs.times(term, day.on[name, hour(t)])

    def if_switched(term: Term, switch: Any, name: str, t: int) -> Term:
        on_the_hour = t in steps and hour(t) != hour(t - 1)
        return inputs.times(term, switch[name, hour(t)]) if on_the_hour else 0

    def highest(_: Any, side: str, name: str, t: int) -> Term:
        room = while_on(inputs.capacity[name], name, t)
        if name not in inputs.ramp:
            return level[name, t] <= room if side == "start" else Constraint.Skip
        headroom = inputs.capacity[name] - inputs.switching[name]
        after, before = (
            if_switched(headroom, day.start, name, t),
            if_switched(headroom, day.stop, name, t + 1),
        )
        if inputs.hub.converters[name].min_up_hours > inputs.dt:  # no step is both a run's first and last
            return level[name, t] <= room - after - before if side == "start" else Constraint.Skip
        return level[name, t] <= room - (after if side == "start" else before)

    def ramping(_: Any, way: str, name: str, t: int) -> Term:
        before = level_before(day, inputs, name, t)
        if before is None:
            return Constraint.Skip
        # On the level above the lowest, which is 0 while off: the tightest form for two steps.
        lowest, ramp = inputs.lowest.get(name, 0.0), inputs.ramp[name]
        rise = (level[name, t] - while_on(lowest, name, t)) - (before - while_on(lowest, name, t - 1))
        beyond_ramp = inputs.switching[name] - lowest - ramp
        if way == "up":
            return rise <= while_on(ramp, name, t) + if_switched(beyond_ramp, day.start, name, t)
        return -rise <= while_on(ramp, name, t - 1) + if_switched(beyond_ramp, day.stop, name, t)

    day.lowest_while_on = Constraint(
        [name for name in names if name in inputs.lowest],
        steps,
        rule=lambda _, name, t: level[name, t] >= while_on(inputs.lowest[name], name, t),
    )
    day.highest_while_on = Constraint(("start", "stop"), names, steps, rule=highest)
    ramped = [name for name in names if name in inputs.ramp]
    day.ramp_while_on = Constraint(("up", "down"), ramped, steps, rule=ramping)
