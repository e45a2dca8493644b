"""Marginal prices: the duals of the balances, once the binaries are fixed as a schedule has them."""

from dataclasses import replace

import numpy as np

from ies_gym.data import Floats
from ies_gym.data.steps import NEGLIGIBLE_KW

from .highs import SolverError
from .relaxation import Relaxation, kept_solver

_NUDGE = 1e-5
"""At a kink, one more kWh costs more than one less saves. Raising each load by this picks the former."""


def marginal_prices(question: Relaxation, values: Floats) -> dict[str, Floats]:
    """By carrier, the money per kWh of load in each step."""
    model, inputs = question.model, question.inputs
    for name, market in inputs.hub.markets.items():
        if market.limit is None:  # its bound only stands in for none, and must earn no price
            for columns in (model.columns[flow] for flow in market.flow_names(name) if flow in model.columns):
                question = question.with_upper(columns, 2 * inputs.limit[name] + 1)
    # A pair at rest keeps both of its ways, unless the programme would then run them at once.
    barred = question.pairs[::-1][(values[question.pairs] > NEGLIGIBLE_KW) & question.exclusive]
    fixed = question.decided(values[question.on], barred)
    duals = next((found for by in (_NUDGE, 0.0) if (found := _duals(fixed, by)) is not None), None)
    if duals is None:
        raise SolverError("HiGHS found no marginal prices: Infeasible")
    per_kwh = question.money / question.kw / inputs.dt
    return {  # more load can also be shed, which the dual does not see once all of it is
        carrier: (per_kwh * duals[rows]).clip(
            max=np.inf if question.strict else inputs.shortfall_price[carrier]
        )
        + 0.0
        for carrier, rows in model.balances.items()
    }


def _duals(question: Relaxation, nudge: float) -> Floats | None:
    numbers, raised = question.numbers, np.zeros(len(question.numbers.row_lower))
    for rows in question.model.balances.values():
        raised[rows] = nudge
    numbers = numbers._replace(row_lower=numbers.row_lower + raised, row_upper=numbers.row_upper + raised)
    question = replace(question, numbers=numbers)
    while (values := question.optimum()) is not None:
        if not (both := question.both_ways(values)).any():
            return np.array(kept_solver().getSolution().row_dual)
        taking, giving = question.pairs[:, both]
        question = question.with_upper(np.where(values[taking] < values[giving], taking, giving), 0.0)
    return None
