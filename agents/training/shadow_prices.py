"""Learning what stored energy is worth at the end of a plan, from the shadow prices of longer optima."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ies_gym.data import Floats
from ies_gym.data.steps import steps_per_day
from ies_gym.oracle.model import Inputs
from ies_gym.oracle.search.highs import new_solver, run
from ies_gym.oracle.search.relaxation import Relaxation

from ..policies.forecasting.correction import in_units, mean_and_spread
from ..policies.scenarios.outlook import StoreWorth

RIDGE = 0.01
KEPT_QUANTILES = 0.02, 0.98
"""Prices are cut to these. A few steps that set a peak or fall short would otherwise rule the fit."""


def fitted_worth(lessons: Sequence[tuple[Floats, Inputs]], series: Sequence[str]) -> dict[str, StoreWorth]:
    """By store. A lesson holds the rows of the series over some whole days, and the inputs of those days."""
    per_day = steps_per_day(lessons[0][1].step_minutes)
    means = np.concatenate([sliding_window_view(rows, per_day, axis=0).mean(axis=-1) for rows, _ in lessons])
    mean, spread = mean_and_spread(means)
    seen, prices = in_units(means - mean, spread), [_shadow_prices(inputs) for _, inputs in lessons]
    gram = seen.T @ seen + RIDGE * len(seen) * np.eye(len(series))

    def worth(name: str) -> StoreWorth:
        own = np.concatenate([one[name][per_day - 1 :] for one in prices])
        low, high = np.quantile(own, KEPT_QUANTILES)
        own = own.clip(low, high)
        weights = in_units(np.linalg.solve(gram, seen.T @ own), spread)
        by_name = dict(zip(series, weights, strict=True))
        return StoreWorth(weights=by_name, bias=own.mean() - mean @ weights, low=low, high=high)

    return {name: worth(name) for name in prices[0]}


def _shadow_prices(inputs: Inputs) -> dict[str, Floats]:
    """By store and step, the money that one more kWh in it would save. Units are relaxed."""
    question, solver = Relaxation.of(inputs), new_solver(presolve="off")
    question.start(solver)
    run(solver)
    duals = np.array(solver.getSolution().row_dual) * question.money / question.kw
    return {name: -duals[rows] for name, rows in question.model.dynamics.items()}
