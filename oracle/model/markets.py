"""Markets: their limits, and the peaks on which demand charges are paid."""

from collections.abc import Sequence
from typing import Any

from pyomo.core import Constraint, NonNegativeReals, Var

from .inputs import Inputs, Term
from .slices import add_slices


def add_trade_limits(block: Any, inputs: Inputs, steps: Sequence[int], markets: Sequence[str]) -> None:
    """In the paper, (31)."""

    def limit(_: Any, name: str, way: str, t: int) -> Term:
        if getattr(inputs.hub.markets[name], way) is None:
            return Constraint.Skip
        return block.flow[f"{name}_{way}", t] <= inputs.at(inputs.limit[name], t)

    block.trade_limit = Constraint(markets, ("buy", "sell"), steps, rule=limit)


def add_peaks(day: Any, inputs: Inputs) -> None:
    """`peak_rise` by market and billing period: how far the highest purchase is above what is paid for."""
    period_of = {
        name: [period for period, length in enumerate(lengths) for _ in range(length)]
        for name, lengths in inputs.periods.items()
    }

    def under_peak(_: Any, name: str, t: int) -> Term:
        period = inputs.at(period_of[name], t)
        paid_for = 0.0 if period else inputs.peak_before[name]
        return day.flow[f"{name}_buy", t] <= paid_for + day.peak_rise[name, period]

    periods = [(name, period) for name, lengths in inputs.periods.items() for period in range(len(lengths))]
    day.peak_rise = Var(periods, domain=NonNegativeReals)
    day.under_peak = Constraint(list(period_of), inputs.steps, rule=under_peak)


def add_rise_prices(day: Any, inputs: Inputs) -> None:
    """Price the last peak's rise slice by slice. Their prices rise, so the slices fill in their order."""
    last = {name: day.peak_rise[name, len(inputs.periods[name]) - 1] for name in inputs.rise_kw}
    day.cost.expr += add_slices(day, "rise", last, inputs.rise_kw, inputs.rise_price)
