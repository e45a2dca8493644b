"""The part of the Pyomo model in which a committable turbine starts and stops."""

from collections.abc import Callable
from typing import Any

from pyomo.core import Binary, Constraint, ConstraintList, NonNegativeReals, Var, VarList

from ies_gym.data import Plant

from ._inputs import Inputs, Term


def add_switching(day: Any, inputs: Inputs) -> None:
    """`on`, `start` and `stop` in each hour. `on` also holds the hour before, as the state gives it."""
    first = day.hours.first()
    day.on = Var(range(first - 1, day.hours.last() + 1), domain=Binary)
    day.start = Var(day.hours, domain=NonNegativeReals)  # whole wherever `on` is, by the minimum times
    day.stop = Var(day.hours, domain=NonNegativeReals)
    day.switching = Constraint(
        day.hours, rule=lambda _, h: day.on[h] - day.on[h - 1] == day.start[h] - day.stop[h]
    )
    if inputs.chp_before is not None:
        day.was_on = Constraint(expr=day.on[first - 1] == inputs.on_before)
    day.held = Constraint(
        ("start", "stop"),
        day.hours,
        rule=lambda _, switch, h: getattr(day, switch)[h] <= inputs.may_switch[h - first],
    )


def add_minimum_times(day: Any, plant: Plant) -> None:
    """A recent start keeps the turbine on, and a recent stop keeps it off."""

    def recent(switch: Any, hour: int, hours: int) -> Term:
        return sum(switch[h] for h in range(max(day.hours.first(), hour - hours + 1), hour + 1))

    up, down = plant.chp.min_up_hours, plant.chp.min_down_hours
    day.min_up = Constraint(day.hours, rule=lambda _, h: recent(day.start, h, up) <= day.on[h])
    day.min_down = Constraint(day.hours, rule=lambda _, h: recent(day.stop, h, down) <= 1 - day.on[h])


def add_committed_limits(day: Any, plant: Plant, inputs: Inputs) -> None:
    """(33) while on, and (35) between steps that are on. Next to a start or stop, `chp_edge_power` holds."""
    highest = plant.chp.power_per_capacity * inputs.capacity["chp"]
    lowest, edge, ramp = inputs.chp_min_power, inputs.chp_edge_power, plant.chp.ramp * inputs.dt
    hour, power = inputs.hour, day.chp_power

    def while_on(term: Term, t: int) -> Term:
        return inputs.times(term, day.on[hour(t)])

    def if_switched(term: Term, switch: Any, t: int) -> Term:
        on_the_hour = t in day.steps and hour(t) != hour(t - 1)
        return inputs.times(term, switch[hour(t)]) if on_the_hour else 0

    def highest_output(_: Any, side: str, t: int) -> Term:
        after, before = (if_switched(headroom, *switch) for switch in ((day.start, t), (day.stop, t + 1)))
        if plant.chp.min_up_hours > inputs.dt:  # no step is both the first and the last of a run
            return power[t] <= while_on(highest, t) - after - before if side == "start" else Constraint.Skip
        return power[t] <= while_on(highest, t) - (after if side == "start" else before)

    def ramping(_: Any, way: str, t: int) -> Term:
        before = inputs.chp_before if t == inputs.first_step else power[t - 1]
        if before is None:
            return Constraint.Skip
        # On the output above the lowest, which is 0 while off: the tightest form for two steps.
        rise = (power[t] - while_on(lowest, t)) - (before - while_on(lowest, t - 1))
        if way == "up":
            return rise <= ramp * day.on[hour(t)] + if_switched(edge_less_ramp, day.start, t)
        return -rise <= ramp * day.on[hour(t - 1)] + if_switched(edge_less_ramp, day.stop, t)

    headroom, edge_less_ramp = highest - edge, edge - lowest - ramp
    day.chp_lowest = Constraint(day.steps, rule=lambda _, t: power[t] >= while_on(lowest, t))  # (33)
    day.chp_highest = Constraint(("start", "stop"), day.steps, rule=highest_output)
    day.ramp = Constraint(("up", "down"), day.steps, rule=ramping)  # (35)


def exact_products(block: Any) -> Callable[[Term, Term], Term]:
    """An `Inputs.times` for terms in bounded variables. Each product is a variable of `block`, with the
    four rows that make it exact wherever the binary is whole."""
    from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

    block.products, block.product_rows = VarList(), ConstraintList()
    made: dict[tuple[str, int], Term] = {}

    def times(term: Term, binary: Term) -> Term:
        if isinstance(term, int | float):
            return term * binary
        key = str(term), id(binary)
        if key not in made:
            low, high = compute_bounds_on_expr(term)
            made[key] = product = block.products.add()
            block.product_rows.add(product >= low * binary)
            block.product_rows.add(product <= high * binary)
            block.product_rows.add(product >= term - high * (1 - binary))
            block.product_rows.add(product <= term - low * (1 - binary))
        return made[key]

    return times
