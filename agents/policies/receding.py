"""Planning over a horizon whose end is not yet published."""

from typing import Any

import numpy as np

from ies_gym._moved import names_from
from ies_gym.data import Horizon, HubState
from ies_gym.env import PlantEnv
from ies_gym.oracle import Solution, solve

from .forecasting.correction import rows

__getattr__ = names_from(__name__, "ies_gym.agents.policies.forecasting.guesses")

LEAST_HOURS = 18
"""A horizon shorter than this is extended by a guessed day. With its end open, it would empty the stores."""


def coming_step(env: PlantEnv) -> int:
    """Counted from 1."""
    return env.steps_done + 1


def least_end(env: PlantEnv, hours_followed: int = 0) -> int:
    """The steps that a plan must cover, so that `LEAST_HOURS` are left after it has been followed."""
    return min(env.steps, env.steps_done + (hours_followed + LEAST_HOURS) * 60 // env.step_minutes)


def charge_shares(env: PlantEnv, horizon: Horizon) -> dict[str, float]:
    """By market with a demand charge, the share of what is left of a billing period that the horizon covers.

    A higher peak serves all the rest of its period. Charged in full to the horizon, it would be held down at
    any cost, only to rise on a later day. The period is the last that the horizon reaches.
    """
    shares = {}
    for name, period in billing_periods(env, horizon.steps - 1).items():
        first = max(period.start, env.steps_done)
        shares[name] = (horizon.steps - first) / (period.stop - first)
    return shares


def planned_peaks(env: PlantEnv, plan: Solution) -> dict[str, float]:
    """As `NAME_peak` of a dispatch, the plan's highest purchase in the rest of this billing period."""
    passed = plan.first_hour - 1
    return {
        f"{name}_peak": float(
            plan.schedule[f"{name}_buy"][env.steps_done - passed : period.stop - passed].max()
        )
        for name, period in billing_periods(env, env.steps_done).items()
    }


def billing_periods(env: PlantEnv, step: int) -> dict[str, range]:
    """By market with a demand charge, the period of a step. Steps count from 0."""
    return {
        name: period
        for name, market in (env.case.plant.charged_markets() if env.case.is_hub else {}).items()
        for period, _ in market.billing_periods(env.steps, env.step_minutes)
        if step in period
    }


def plan_ahead(env: PlantEnv, horizon: Horizon, reserve: float, **guidance: Any) -> Solution:
    """A good schedule from the coming step on. That of a whole episode of one day is the optimum.

    `guidance` holds arguments of `solve`, in place of the usual ones.
    """
    after, prove = env.steps - horizon.steps, env.episode_days == coming_step(env) == 1
    asked: dict[str, Any] = {"start": env.state, "charge_shares": charge_shares(env, horizon)} | guidance
    return solve(env.case, horizon, reserve=reserve, steps_after=after, prove=prove, **asked)


def still_holds(env: PlantEnv, plan: Solution, before: Horizon, horizon: Horizon) -> bool:
    """Whether the plant has followed `plan`, and the horizon is what it was `before`."""
    done, plant = env.steps_done, env.case.plant
    if done < plan.first_hour or before.steps != horizon.steps:
        return False
    planned, carried = plan.dispatch(done), _carried(env.state)
    names = [name for name in carried if name in planned]
    if not np.allclose([carried[name] for name in names], [planned[name] for name in names], 1e-9):
        return False
    return np.array_equal(rows(before, plant)[done:], rows(horizon, plant)[done:])


def _carried(state: Any) -> dict[str, float]:
    """What a state holds of the last step, by the names of a dispatch."""
    if not isinstance(state, HubState):
        return dict(state._asdict())
    modes = {f"{name}_on": float(on) for name, on in state.on.items()}
    return {f"{name}_energy": kwh for name, kwh in state.energy.items()} | dict(state.level) | modes
