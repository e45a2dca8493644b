"""The upper level of the bilevel problem, as a wrapper around `IESDispatch-v0`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from ies_gym.data import DEVICES, Case, Day, Floats, InputError, PerDevice
from ies_gym.data.errors import check_whole
from ies_gym.data.representative import day_weights
from ies_gym.env import DispatchEnv
from ies_gym.oracle import solve
from ies_gym.oracle.sizing import optimal_capacities
from ies_gym.rollout import Policy, make_env, run_episode, settings_for
from ies_gym.simulator import check_options

CapacitiesLike: TypeAlias = PerDevice | Mapping[str, float] | Sequence[float] | Floats

_SHORTFALL_DECIMALS = 4
_ENV_SETTINGS = ("loads", "actions", "safety", "reserve", "reward_scale", "split")


@dataclass(frozen=True)
class Evaluation:
    """The objective (2) of one plant, in CNY.

    Attributes:
        investment: the daily equivalent investment (6).
        operating: the weighted sum of the days' costs, with the price of any shortfall.
        shortfall_kwh: energy unserved or dumped, summed over the days without their weights.
        unservable_kwh: the part of it that the plant is to blame for, since the oracle leaves it too.
            It is 0 where the case sets `shortfall_price`, which makes shortfall a cost like any other.
        worst_day: the day with the most of `unservable_kwh`, if there is any.
    """

    capacities: PerDevice
    investment: float
    operating: float
    shortfall_kwh: float
    unservable_kwh: float
    worst_day: int | None

    @property
    def total(self) -> float:
        return self.investment + self.operating

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better: plants are ordered by what they cannot serve, and then by cost."""
        return self.unservable_kwh, self.total


class _Scenario(NamedTuple):
    number: int
    seed: int
    realized: Day
    weight: float


class CapacityPlanning(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Makes the capacities (1) a decision within the bounds (4).

    `reset(options={"capacities": x})` starts a day on the plant `x`: nine numbers in the order of
    `DEVICES`, or a mapping that overrides some of the case's. Its `info` gains `capacities` and
    `investment`. `evaluate(x)` gives (2), and `optimum()` the best plant under the oracle.

    Args:
        env: an `IESDispatch-v0`. Its `loads` and `split` say what happens, and on which days.
        dispatcher: the policy that runs the plant in `evaluate`; by default, the oracle. It runs on `env`,
            unless its `env_settings` need another, which is then made without `env`'s wrappers.
        random_capacities: when a reset names no capacities, draw them uniformly within (4).
        days: the days of (2) with their weights; by default, the case's.
        draws: with sampled loads, over how many draws of each day `evaluate` averages.
        seed: of those draws and of the dispatcher's. Every plant meets the same ones.
    """

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        dispatcher: Policy | None = None,
        *,
        random_capacities: bool = False,
        days: Mapping[int, float] | None = None,
        draws: int = 1,
        seed: int = 0,
    ) -> None:
        RecordConstructorArgs.__init__(
            self,
            dispatcher=dispatcher,
            random_capacities=random_capacities,
            days=days,
            draws=draws,
            seed=seed,
            _disable_deepcopy=True,
        )
        gymnasium.Wrapper.__init__(self, env)
        inner = env.unwrapped
        if not isinstance(inner, DispatchEnv):
            raise InputError(f"CapacityPlanning wraps IESDispatch-v0, not {type(inner).__name__}")
        if dispatcher is not None and not hasattr(dispatcher, "predict"):
            raise InputError(
                f"the dispatcher needs a predict method, and {dispatcher!r} has none; "
                "ies_gym.agents.load_policy turns a name or a file into a policy"
            )
        self.case, self.dispatcher, self.random_capacities = inner.case, dispatcher, random_capacities
        self.days = day_weights(self.case, inner.split) if days is None else _checked_days(days, inner)
        self._draws, self._seed = check_whole("draws", draws, 1), check_whole("seed", seed, 0)
        if draws > 1 and inner.loads != "sampled":
            raise InputError(f"draws above 1 need loads 'sampled', not {inner.loads!r}")
        self._settings = {name: getattr(inner, name) for name in _ENV_SETTINGS}
        bounds = self.case.plant.bounds
        self.lower, self.upper = np.array(bounds.lower.vector()), np.array(bounds.upper.vector())
        self._generator = np.random.default_rng()

    @cached_property
    def capacity_space(self) -> gymnasium.spaces.Box:
        """The bounds (4), in the order of `DEVICES`."""
        return gymnasium.spaces.Box(self.lower, self.upper, dtype=np.float64)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        chosen = dict(check_options(options))
        # The second word keeps these draws apart from those of the day and its errors.
        generator = (
            self._generator if seed is None else np.random.default_rng([check_whole("seed", seed, 0), 2])
        )
        if chosen.get("capacities") is None and self.random_capacities:
            chosen["capacities"] = generator.uniform(self.lower, self.upper)
        sized = self.case if chosen.get("capacities") is None else self._sized(chosen["capacities"])
        sizes = sized.plant.capacities.model_dump()
        observation, info = self.env.reset(seed=seed, options=chosen | {"capacities": sizes})
        self._generator = generator
        return observation, info | {"capacities": sizes, "investment": sized.plant.investment}

    def evaluate(self, capacities: CapacitiesLike) -> Evaluation:
        """(2) for this plant under the dispatcher. A policy's days replace any episode under way."""
        return self._evaluate(self._sized(capacities), self.dispatcher)

    def optimum(self) -> Evaluation:
        """The optimum of the MILP (39) on the same days, which no search and no dispatcher can beat."""
        days, weights = zip(*((one.realized, one.weight) for one in self._scenarios), strict=True)
        return self._evaluate(self._sized(optimal_capacities(self.case, days, weights)), None)

    def _sized(self, capacities: CapacitiesLike) -> Case:
        if isinstance(capacities, PerDevice):
            capacities = capacities.model_dump()
        elif not isinstance(capacities, Mapping):
            sizes = capacities.tolist() if isinstance(capacities, np.ndarray) else capacities
            if not isinstance(sizes, list | tuple) or len(sizes) != len(DEVICES):
                raise InputError(
                    f"capacities must be a mapping, or nine numbers for {', '.join(DEVICES)}; not {sizes!r}"
                )
            capacities = dict(zip(DEVICES, sizes, strict=True))
        sized = self.case.with_capacities(capacities)
        for device in capacities:
            size, (lower, upper) = sized.plant.capacities[device], getattr(sized.plant.bounds, device)
            if not lower * (1 - 1e-6) <= size <= upper * (1 + 1e-6):  # allows for float32
                raise InputError(
                    f"capacities: {device} is {size:g}, outside its bounds {lower:g} to {upper:g}; "
                    "a case file's [bounds] can widen them"
                )
        return sized

    def _evaluate(self, sized: Case, dispatcher: Policy | None) -> Evaluation:
        sizes = sized.plant.capacities
        operating = shortfall = 0.0
        blame = dict.fromkeys(self.days, 0.0)
        for number, seed, realized, weight in self._scenarios:
            if dispatcher is None:
                optimal = solve(sized, realized)
                cost, short, blamed = optimal.total, optimal.shortfall_kwh, optimal.shortfall_kwh
            else:
                options = {"day": number, "capacities": sizes.model_dump()}
                episode = run_episode(self._policy_env, dispatcher, seed, options)
                cost, short = episode.total, episode.shortfall_kwh
                blamed = round(short, _SHORTFALL_DECIMALS) and solve(sized, realized).shortfall_kwh
            operating += weight * cost
            shortfall += short / self._draws
            blame[number] += blamed / self._draws
        unservable = sum(blame.values()) if sized.shortfall_price is None else 0.0
        # Rounded, so that the solver's noise does not decide between plants that serve equally well.
        shortfall, unservable = (round(kwh, _SHORTFALL_DECIMALS) for kwh in (shortfall, unservable))
        worst_day = max(blame, key=blame.__getitem__) if unservable else None
        return Evaluation(sizes, sized.plant.investment, operating, shortfall, unservable, worst_day)

    @cached_property
    def _policy_env(self) -> gymnasium.Env[Any, Any]:
        if self.dispatcher is None or settings_for(self.dispatcher, **self._settings) == self._settings:
            return self.env
        return make_env(self.case, self.dispatcher, **self._settings)

    @cached_property
    def _scenarios(self) -> list[_Scenario]:
        """What happens on each day. It does not depend on the plant, so it is drawn once."""
        loads, scenarios = self._settings["loads"], []
        sampler = DispatchEnv(self.case, loads=loads, safety="penalty") if loads == "sampled" else None
        for number, weight in self.days.items():
            for seed in np.random.SeedSequence([self._seed, number]).generate_state(self._draws).tolist():
                if sampler is not None:
                    sampler.reset(seed=seed, options={"day": number})
                realized = self.case.day(number, loads) if sampler is None else sampler.realized_day()
                scenarios.append(_Scenario(number, seed, realized, weight / self._draws))
        return scenarios


def _checked_days(days: object, env: DispatchEnv) -> dict[int, float]:
    if not isinstance(days, Mapping) or not days:
        raise InputError(f"days must map day numbers to weights, such as {{1: 0.5, 3: 0.5}}, not {days!r}")
    for number, weight in days.items():
        if check_whole("days: a day", number, 1, len(env.case)) not in env.days:
            raise InputError(f"days: day {number} is not in the {env.split} split")
        if not isinstance(weight, Real) or not 0 < float(weight) < np.inf:
            raise InputError(f"days: the weight of day {number} must be a positive number, not {weight!r}")
    return {int(number): float(weight) for number, weight in days.items()}
