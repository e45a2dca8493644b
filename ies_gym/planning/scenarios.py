"""What happens to the plants that are compared. It does not depend on the plant, so it is drawn once."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np

from ies_gym.data import Case, Horizon, InputError
from ies_gym.data.errors import check_whole, naming_day
from ies_gym.data.representative import day_weights
from ies_gym.engines.protocol import Options
from ies_gym.env import PlantEnv, env_for
from ies_gym.ids import IDS, choose_env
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


class Episodes(NamedTuple):
    """A case as one of the environments runs it, and that environment's arguments."""

    case: Case
    env_id: str
    options: Options

    @classmethod
    def of(cls, env: PlantEnv) -> Self:
        settings = env.loads, env.actions, env.safety, env.reserve, env.reward_scale, env.split
        return cls(env.case, env.env_id, Options(*settings, env.episode_days, env.step_minutes))

    @classmethod
    def asked(cls, case: Case, env_id: str | None, days: int, step_minutes: int, **settings: Any) -> Self:
        """Those of `env_for` with these arguments. No environment is made, so no step is compiled."""
        chosen = IDS[choose_env(case, env_id, days, step_minutes)]
        usual: dict[str, Any] = {"actions": chosen.usual_actions, "safety": "lookahead", "reserve": 0.0}
        options = Options(**usual | settings, reward_scale=None, days=days, step_minutes=step_minutes)
        return cls(chosen.prepared(case), chosen.id, options)

    def weighted(self, days: object) -> dict[int, float]:
        """A caller's weighted days, if an episode can begin on each. By default, the case's."""
        split, length = self.options.split, self.options.days
        if days is None:
            return day_weights(self.case, split, length)
        if not isinstance(days, Mapping) or not days:
            raise InputError(f"days must map day numbers to weights, as in {{1: 0.5, 3: 0.5}}, not {days!r}")
        first_days = set(self.case.first_days(length, split, overlapping=True))
        for day, weight in days.items():
            if check_whole("days: a day", day, 1, len(self.case)) not in first_days:
                raise InputError(f"days: no episode of the {split or 'all'} split begins on day {day}")
            if not isinstance(weight, Real) or not 0 < float(weight) < np.inf:
                raise InputError(f"days: the weight of day {day} must be a positive number, not {weight!r}")
        return {int(day): float(weight) for day, weight in days.items()}

    def scenarios(self, days: Mapping[int, float], draws: int, seed: int) -> list[Scenario]:
        """`draws` episodes from each of the weighted days."""
        loads, scenarios, sampler = self.options.loads, [], None
        horizon: dict[str, Any] = {"days": self.options.days, "step_minutes": self.options.step_minutes}
        if loads == "sampled":
            sampler = env_for(
                self.case, self.env_id, **horizon, loads=loads, actions="devices", safety="penalty"
            )
        for number, weight in days.items():
            for own_seed in np.random.SeedSequence([seed, number]).generate_state(draws).tolist():
                if sampler is None:
                    realized = self.case.day(number, loads, **horizon)
                else:
                    sampler.reset(seed=own_seed, options={"day": number})
                    realized = sampler.realized_day()
                scenarios.append(Scenario(number, own_seed, realized, weight / draws / self.options.days))
        return scenarios
