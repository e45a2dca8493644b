"""The upper level of the bilevel problem, as a wrapper around the dispatch environment."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.wrappers import OrderEnforcing, PassiveEnvChecker

from ies_gym.data import DEVICES, Case, Day, Floats, InputError, PerDevice
from ies_gym.data.errors import check_whole, naming_day
from ies_gym.data.representative import day_weights
from ies_gym.env import DispatchEnv, env_for
from ies_gym.oracle.sizing import Outcome, Sizing, size_plant, warn_if_unproven
from ies_gym.rollout import Episode, Policy, layers, make_env, run_episode, settings_for, wrap
from ies_gym.simulator import check_options

CapacitiesLike: TypeAlias = PerDevice | Mapping[str, float] | Sequence[float] | Floats

MOST_SCENARIO_DAYS = 100_000
"""Every draw of every day is held in memory, and solved for every plant."""

_SHORTFALL_DECIMALS = 4
_ENV_SETTINGS = ("loads", "actions", "safety", "reserve", "reward_scale", "split")


@dataclass(frozen=True)
class Evaluation:
    """The objective (2) of one plant, in the case's currency.

    Attributes:
        investment: the daily equivalent investment (6).
        operating: the weighted sum of the days' costs, with the price of any shortfall.
        shortfall_kwh: energy unserved or dumped, summed over the days without their weights.
        unservable_kwh: the part of it that the plant is to blame for, since the oracle leaves it too.
            It is 0 where the case sets `shortfall_price`, which makes shortfall a cost like any other.
        worst_day: the day with the most of `unservable_kwh`, if there is any.
        unproven: by how much the oracle's total could be lower: on this plant or, for an optimum, on any.
    """

    capacities: PerDevice
    investment: float
    operating: float
    shortfall_kwh: float
    unservable_kwh: float
    worst_day: int | None
    unproven: float = 0.0

    @property
    def total(self) -> float:
        return self.investment + self.operating

    @property
    def bound(self) -> float:
        return self.total - self.unproven

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better: plants are ordered by what they cannot serve, and then by cost."""
        return self.unservable_kwh, self.total


class _Scenario(NamedTuple):
    number: int
    seed: int
    realized: Day
    weight: float

    def solved(self, sized: Case, prove: bool) -> Outcome:
        with naming_day(self.number):
            return Outcome.of(sized, self.realized, prove=prove)


class CapacityPlanning(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Makes the capacities (1) a decision within the bounds (4).

    `reset(options={"capacities": x})` starts a day on the plant `x`: nine numbers in the order of
    `DEVICES`, or a mapping that overrides some of the case's. Its `info` gains `capacities` and
    `investment`. `evaluate(x)` gives (2), and `optimum()` the best plant under the oracle.

    Args:
        env: an `IESDispatch-v0` or `IESDispatch-v1`. Its `loads` and `split` say what happens, and when.
        dispatcher: the policy that runs the plant in `evaluate`; by default, the oracle. It runs on `env`,
            unless its `env_settings` need another, which is then made without `env`'s wrappers.
        random_capacities: when a reset names no capacities, draw them uniformly within (4).
        days: the days of (2) with their weights; by default, the case's. A longer episode goes by its
            first day, and its weight is on its mean cost per day.
        draws: with sampled loads, over how many draws of each day `evaluate` averages.
        seed: of those draws and of the dispatcher's. Every plant meets the same ones.
        proven_days: where more days than this need a search, the oracle settles for good schedules that are
            found quickly, and `unproven` says how good. By default it proves every day.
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
        proven_days: int | None = None,
    ) -> None:
        RecordConstructorArgs.__init__(
            self,
            dispatcher=dispatcher,
            random_capacities=random_capacities,
            days=days,
            draws=draws,
            seed=seed,
            proven_days=proven_days,
            _disable_deepcopy=True,
        )
        gymnasium.Wrapper.__init__(self, env)
        inner = env.unwrapped
        if not isinstance(inner, DispatchEnv):
            raise InputError(f"CapacityPlanning wraps IESDispatch-v0 or -v1, not {type(inner).__name__}")
        if dispatcher is not None and not hasattr(dispatcher, "predict"):
            raise InputError(
                f"the dispatcher needs a predict method, and {dispatcher!r} has none; "
                "ies_gym.agents.load_policy turns a name or a file into a policy"
            )
        self.case, self.dispatcher, self.random_capacities = inner.case, dispatcher, random_capacities
        self.episode_days = inner.episode_days
        self.days = (
            day_weights(self.case, inner.split, self.episode_days)
            if days is None
            else _checked_days(days, inner)
        )
        most_draws = max(1, MOST_SCENARIO_DAYS // (len(self.days) * self.episode_days))
        self._draws, self._seed = check_whole("draws", draws, 1, most_draws), check_whole("seed", seed, 0)
        self._proven_days = np.inf if proven_days is None else check_whole("proven_days", proven_days, 0)
        if draws > 1 and inner.loads != "sampled":
            raise InputError(f"draws above 1 need loads 'sampled', not {inner.loads!r}")
        self._settings = {name: getattr(inner, name) for name in _ENV_SETTINGS}
        self._horizon: dict[str, Any] = {"days": self.episode_days, "step_minutes": inner.step_minutes}
        self._env_id = inner.env_id
        if getattr(dispatcher, "fixed_plant", False):
            warnings.warn(
                "the agent was trained on one fixed plant, and is run on others here, so the plan suits its "
                "habits; pretrained-sizing, or one from `ies-gym train --random-capacities`, knows any plant",
                stacklevel=2,
            )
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
        sized = self._sized(capacities)
        if self.dispatcher is None:
            quick = [one.solved(sized, prove=False) for one in self._scenarios]
            return self._evaluation(sized, self._proven(sized, quick))
        outcomes, blame = [], []
        for scenario in self._scenarios:
            episode = self._play(self.dispatcher, sized, scenario)
            short = round(episode.shortfall_kwh, _SHORTFALL_DECIMALS)
            outcomes.append(Outcome(episode.total, 0.0, episode.shortfall_kwh, not short))
            blame.append(short and scenario.solved(sized, prove=False).shortfall_kwh)
        return self._evaluation(sized, outcomes, blame)

    def optimum(self) -> Evaluation:
        """The optimum of the MILP (39) on the same days. No search and no dispatcher can beat its `bound`."""
        best = self.search_optimum()
        warn_if_unproven(self.case, best.unproven)
        return best

    def search_optimum(
        self,
        watch: Callable[[Evaluation | None, float], None] = lambda best, bound: None,
        *,
        prove: bool = True,
    ) -> Evaluation:
        """`optimum` without its warning. `watch` and `prove` are those of `oracle.sizing.size_plant`."""

        def evaluation(best: Sizing) -> Evaluation:
            found = self._evaluation(self._sized(best.capacities), best.days)
            return replace(found, unproven=best._replace(total=found.total).unproven)

        days, weights = zip(*((one.realized, one.weight) for one in self._scenarios), strict=True)
        best = size_plant(
            self.case,
            days,
            weights,
            prove=prove,
            watch=lambda best, bound: watch(best and evaluation(best), bound),
        )
        if best.unproven:
            best = best._replace(days=self._proven(self._sized(best.capacities), best.days))
        return evaluation(best)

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

    def _proven(self, sized: Case, outcomes: Sequence[Outcome]) -> Sequence[Outcome]:
        """The outcomes, with the unproven ones solved to proof if they are few enough."""
        if sum(one.unproven > 0 for one in outcomes) * self.episode_days > self._proven_days:
            return outcomes
        return [
            scenario.solved(sized, prove=True) if outcome.unproven else outcome
            for scenario, outcome in zip(self._scenarios, outcomes, strict=True)
        ]

    def _evaluation(
        self, sized: Case, outcomes: Sequence[Outcome], blame: Sequence[float] | None = None
    ) -> Evaluation:
        """Sum the scenarios' outcomes. `blame` is the oracle's shortfall in each, if they are a policy's."""
        operating = unproven = 0.0
        shortfalls = [outcome.shortfall_kwh for outcome in outcomes]
        by_day = dict.fromkeys(self.days, 0.0)
        for scenario, outcome, blamed in zip(self._scenarios, outcomes, blame or shortfalls, strict=True):
            operating += scenario.weight * outcome.total
            unproven += scenario.weight * outcome.unproven
            by_day[scenario.number] += blamed
        # Rounded, so that the solver's noise does not decide between plants that serve equally well.
        shortfall, unservable = (
            round(kwh / self._draws, _SHORTFALL_DECIMALS)
            for kwh in (sum(shortfalls), sum(by_day.values()) if sized.shortfall_price is None else 0.0)
        )
        worst_day = max(by_day, key=by_day.__getitem__) if unservable else None
        plant = sized.plant
        return Evaluation(
            plant.capacities, plant.investment, operating, shortfall, unservable, worst_day, unproven
        )

    def _play(self, dispatcher: Policy, sized: Case, scenario: _Scenario) -> Episode:
        env, sizes = self._policy_env, sized.plant.capacities
        try:
            episode = run_episode(
                env, dispatcher, scenario.seed, {"day": scenario.number, "capacities": sizes.model_dump()}
            )
        except (Exception, SystemExit) as error:
            cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            raise InputError(f"the policy failed on day {scenario.number}: {cause}") from error
        same_day = np.allclose(episode.realized.values, scenario.realized.values)
        if not (same_day and env.unwrapped.case.plant == sized.plant):
            raise InputError(
                f"the policy or a wrapper changed the plant, the day or the seed of day {scenario.number}"
            )
        return episode

    @cached_property
    def _policy_env(self) -> Any:
        if self.dispatcher is None:
            return self.env
        if settings_for(self.dispatcher, **self._settings) == self._settings:
            bare = getattr(self.dispatcher, "wrappers", None) and not _has_own_wrappers(self.env)
            return wrap(self.env, self.dispatcher) if bare else self.env
        return make_env(self.case, self.dispatcher, env_id=self._env_id, **self._horizon, **self._settings)

    @cached_property
    def _scenarios(self) -> list[_Scenario]:
        """What happens on each day. It does not depend on the plant, so it is drawn once."""
        loads, scenarios, sampler = self._settings["loads"], [], None
        if loads == "sampled":
            sampler = env_for(self.case, self._env_id, **self._horizon, loads=loads, safety="penalty")
        for number, weight in self.days.items():
            for seed in np.random.SeedSequence([self._seed, number]).generate_state(self._draws).tolist():
                if sampler is None:
                    realized = self.case.day(number, loads, **self._horizon)
                else:
                    sampler.reset(seed=seed, options={"day": number})
                    realized = sampler.realized_day()
                scenarios.append(_Scenario(number, seed, realized, weight / self._draws / self.episode_days))
        return scenarios


def _has_own_wrappers(env: gymnasium.Env[Any, Any]) -> bool:
    """Whether it has any beyond those of `gym.make`, which must then be the policy's."""
    return any(not isinstance(layer, OrderEnforcing | PassiveEnvChecker) for layer in layers(env))


def _checked_days(days: object, env: DispatchEnv) -> dict[int, float]:
    if not isinstance(days, Mapping) or not days:
        raise InputError(f"days must map day numbers to weights, such as {{1: 0.5, 3: 0.5}}, not {days!r}")
    for number, weight in days.items():
        if check_whole("days: a day", number, 1, len(env.case)) not in env.days:
            raise InputError(f"days: no episode of the {env.split or 'all'} split begins on day {number}")
        if not isinstance(weight, Real) or not 0 < float(weight) < np.inf:
            raise InputError(f"days: the weight of day {number} must be a positive number, not {weight!r}")
    return {int(number): float(weight) for number, weight in days.items()}
