"""What happens to the plants that are compared. It does not depend on the plant, so it is drawn once."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ies_gym.data import Case, Horizon, InputError
from ies_gym.data.errors import check_whole, naming_day
from ies_gym.env import env_for
from ies_gym.oracle.sizing import Outcome


class Scenario(NamedTuple):
    """One episode, by the number of its first day and the seed of its errors. `weight` is on its cost."""

    number: int
    seed: int
    realized: Horizon
    weight: float

    def solved(self, sized: Case, prove: bool) -> Outcome:
        """Its outcome under the oracle, on this case's plant."""
        with naming_day(self.number):
            return Outcome.of(sized, self.realized, prove=prove)


def draw_scenarios(case: Case, env: Any, days: Mapping[int, float], draws: int, seed: int) -> list[Scenario]:
    """`draws` episodes from each of the weighted days, as the unwrapped `env` would run them."""
    horizon = {"days": env.episode_days, "step_minutes": env.step_minutes}
    scenarios, sampler = [], None
    if env.loads == "sampled":
        sampler = env_for(case, env.env_id, **horizon, loads="sampled", safety="penalty")
    for number, weight in days.items():
        for own_seed in np.random.SeedSequence([seed, number]).generate_state(draws).tolist():
            if sampler is None:
                realized = case.day(number, env.loads, **horizon)
            else:
                sampler.reset(seed=own_seed, options={"day": number})
                realized = sampler.realized_day()
            scenarios.append(Scenario(number, own_seed, realized, weight / draws / env.episode_days))
    return scenarios


def checked_days(days: object, env: Any) -> dict[int, float]:
    """A caller's weighted days, if an episode of the unwrapped `env` can begin on each."""
    if not isinstance(days, Mapping) or not days:
        raise InputError(f"days must map day numbers to weights, such as {{1: 0.5, 3: 0.5}}, not {days!r}")
    for number, weight in days.items():
        if check_whole("days: a day", number, 1, len(env.case)) not in env.days:
            raise InputError(f"days: no episode of the {env.split or 'all'} split begins on day {number}")
        if not isinstance(weight, Real) or not 0 < float(weight) < np.inf:
            raise InputError(f"days: the weight of day {number} must be a positive number, not {weight!r}")
    return {int(number): float(weight) for number, weight in days.items()}
