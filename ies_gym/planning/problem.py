"""The planning problem: its episodes, and the objective (2) of a plant under the oracle or a policy."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any, Generic, NamedTuple, Self, TypeAlias

import gymnasium
import numpy as np
from gymnasium.wrappers import OrderEnforcing, PassiveEnvChecker
from typing_extensions import TypeVar

from ies_gym.data import Case, Floats, Horizon, InputError
from ies_gym.data.errors import check_whole, naming_day
from ies_gym.data.representative import day_weights
from ies_gym.data.settings import Settings
from ies_gym.engine.protocol import Options
from ies_gym.env import PlantEnv, env_for
from ies_gym.ids import IDS, choose_env
from ies_gym.oracle.sizing import (
    BestPlant,
    Outcome,
    planning_bounds,
    shortfall_decimals,
    size_plant,
    warn_if_unproven,
)
from ies_gym.oracle.sizing.model import cyclic_ranges, with_soc_start
from ies_gym.rollout import Episode, Policy, layers, make_env, run_episode, settings_for, wrap

CapacitiesLike: TypeAlias = Settings | Mapping[str, float] | Sequence[float] | Floats

_FLOAT32 = 1e-6
"""The share by which a capacity that passed through float32 may miss its bound."""
_WORDS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


def candidate(case: Case, capacities: CapacitiesLike) -> Case:
    """The case with these capacities, each of which must lie within its bounds (4)."""
    bounds = case.plant.size_bounds()
    named = _by_name(capacities, list(bounds))
    sized = case.with_capacities(named)
    before, sizes = case.plant.sizes(), sized.plant.sizes()
    for name in named:
        lower, upper = bounds.get(name, (before[name], before[name]))
        if not lower * (1 - _FLOAT32) <= sizes[name] <= upper * (1 + _FLOAT32):
            cause = (
                f"outside its bounds {lower:g} to {upper:g}; {how_to_widen(case)}"
                if name in bounds
                else f"but it has no bounds, so planning leaves it at {before[name]:g}"
            )
            raise InputError(f"capacities: {name} is {sizes[name]:g}, {cause}")
    return sized


def how_to_widen(case: Case) -> str:
    """Where a user can let planning choose among more plants."""
    return f"{case.kind.bounds_place} can widen them"


def _by_name(capacities: CapacitiesLike, names: Sequence[str]) -> Mapping[str, float]:
    if isinstance(capacities, Settings | Mapping):  # as the nine devices' `PerDevice` is
        return dict(capacities)
    sizes = capacities.tolist() if isinstance(capacities, np.ndarray) else capacities
    if not isinstance(sizes, list | tuple) or len(sizes) != len(names):
        count = _WORDS[len(names)] if len(names) < len(_WORDS) else len(names)
        raise InputError(
            f"capacities must be a mapping, or {count} number{'s' * (len(names) > 1)} for "
            f"{', '.join(names)}; not {sizes!r}"
        )
    return dict(zip(names, sizes, strict=True))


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
        """The episodes that `env_for` would give with these arguments, without compiling an environment."""
        chosen = IDS[choose_env(case, env_id, days, step_minutes)]
        usual: dict[str, Any] = {"actions": chosen.usual_actions, "safety": "lookahead", "reserve": 0.0}
        options = Options(**usual | settings, reward_scale=None, days=days, step_minutes=step_minutes)
        return cls(chosen.prepared(case), chosen.id, options)

    def weighted(self, days: object) -> dict[int, float]:
        """Check that an episode can begin on each of a caller's weighted days. None gives the case's own."""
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


class Operation(NamedTuple):
    """How a plant was run: its case, and its outcome in each scenario."""

    case: Case
    scenarios: Sequence[Scenario]
    outcomes: Sequence[Outcome]


CapacitiesT = TypeVar("CapacitiesT", default=Any)


@dataclass(frozen=True)
class Evaluation(Generic[CapacitiesT]):
    """The objective (2) of one plant, in the case's currency.

    Attributes:
        capacities: a `PerDevice` for the nine-device plant. For a hub, a dict by name, which also holds the
            parts that planning leaves as they are.
        investment: the daily equivalent investment (6).
        operating: the weighted sum of the days' costs, with the price of any shortfall.
        shortfall_kwh: energy unserved or dumped, summed over the days without their weights.
        unservable_kwh: the part of it that the plant is to blame for, since the oracle leaves it too. A
            carrier for which the case sets `shortfall_price` adds nothing: that is a cost like any other.
        worst_day: the day with the most of `unservable_kwh`, if there is any.
        unproven: by how much the oracle's total could be lower: on this plant or, for an optimum, on any.
        soc_start: the state of charge at which each cyclic store opens and closes, where `plan` chose it.
        emissions_kg: the weighted sum of the days' emissions.
        operation: the schedules behind these figures. `evaluate` leaves them out, to save memory.
    """

    capacities: CapacitiesT
    investment: float
    operating: float
    shortfall_kwh: float
    unservable_kwh: float
    worst_day: int | None
    unproven: float = 0.0
    soc_start: Mapping[str, float] = field(default_factory=dict, hash=False)
    emissions_kg: float = 0.0
    operation: Operation | None = field(default=None, compare=False, repr=False)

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


def summed(operation: Operation, soc_start: Mapping[str, float]) -> Evaluation:
    """The evaluation of a plant, from its outcome in each scenario."""
    sized, scenarios, outcomes = operation
    operating = unproven = emissions = 0.0
    by_day = defaultdict[int, float](float)
    for scenario, outcome in zip(scenarios, outcomes, strict=True):
        operating += scenario.weight * outcome.total
        unproven += scenario.weight * outcome.unproven
        emissions += scenario.weight * outcome.emissions_kg
        by_day[scenario.number] += outcome.unservable_kwh
    draws = len(scenarios) // len(by_day)
    # Rounded, so that the solver's noise does not decide between plants that serve equally well.
    shortfall, unservable = (
        round(kwh / draws, shortfall_decimals(sized))
        for kwh in (sum(outcome.shortfall_kwh for outcome in outcomes), sum(by_day.values()))
    )
    worst_day = max(by_day, key=by_day.__getitem__) if unservable else None
    figures = sized.plant.investment, operating, shortfall, unservable, worst_day, unproven
    return Evaluation(sized.plant.capacities, *figures, soc_start, emissions, operation)


_ENV_SETTINGS = ("loads", "actions", "safety", "reserve", "reward_scale", "split", "error_scale")


class PolicyRuns:
    """A policy on `env` or, if its `env_settings` need another, on one made without `env`'s wrappers."""

    def __init__(self, env: gymnasium.Env[Any, Any], policy: Policy) -> None:
        if not hasattr(policy, "predict"):
            raise InputError(
                f"the dispatcher needs a predict method, and {policy!r} has none; "
                "ies_gym.agents.load_policy turns a name or a file into a policy"
            )
        inner: Any = env.unwrapped
        self.policy, self._given_env, self._case = policy, env, inner.case
        self._envs: dict[tuple[float, ...], Any] = {}

    def outcome(self, sized: Case, soc_start: Mapping[str, float], scenario: Scenario) -> Outcome:
        """What the policy pays. The plant is blamed only for the shortfall that the oracle leaves too."""
        episode = self._play(self._env(soc_start), sized, scenario)
        short = round(episode.shortfall_kwh, shortfall_decimals(sized)) > 0
        unservable = scenario.solved(sized, prove=False).unservable_kwh if short else 0.0
        return Outcome(
            episode.total,
            0.0,
            episode.shortfall_kwh,
            not short,
            unservable,
            episode.schedule,
            episode.emissions_kg,
        )

    def _play(self, env: Any, sized: Case, scenario: Scenario) -> Episode:
        options = {"day": scenario.number, "capacities": sized.plant.sizes()}
        try:
            episode = run_episode(env, self.policy, scenario.seed, options)
        except (Exception, SystemExit) as error:
            cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            raise InputError(f"the policy failed on day {scenario.number}: {cause}") from error
        if not (_same(episode.realized, scenario.realized) and env.unwrapped.case.plant == sized.plant):
            raise InputError(
                f"the policy or a wrapper changed the plant, the day or the seed of day {scenario.number}"
            )
        return episode

    def _env(self, soc_start: Mapping[str, float]) -> Any:
        """The environment whose cyclic stores open at these states. Only the latest is kept."""
        if (key := tuple(soc_start.values())) not in self._envs:
            self._envs = {key: self._new_env(soc_start)}
        return self._envs[key]

    def _new_env(self, soc_start: Mapping[str, float]) -> Any:
        env, policy = self._given_env, self.policy
        inner: Any = env.unwrapped
        settings = {name: getattr(inner, name) for name in _ENV_SETTINGS}
        if not soc_start and settings_for(policy, **settings) == settings:
            bare = getattr(policy, "wrappers", None) and not _has_own_wrappers(env)
            return wrap(env, policy) if bare else env
        horizon = {"days": inner.episode_days, "step_minutes": inner.step_minutes}
        return make_env(
            with_soc_start(self._case, soc_start), policy, env_id=inner.env_id, **horizon, **settings
        )


def _same(played: Horizon, drawn: Horizon) -> bool:
    return all(np.allclose(played[name], values) for name, values in drawn.held().items())


def _has_own_wrappers(env: gymnasium.Env[Any, Any]) -> bool:
    """Whether it has any beyond those of `gym.make`, which must then be the policy's."""
    return any(not isinstance(layer, OrderEnforcing | PassiveEnvChecker) for layer in layers(env))


MOST_SCENARIO_DAYS = 100_000
"""Every draw of every day is held in memory, and solved for every plant."""


class PlanningProblem:
    """Evaluates plants under a policy's `runs` or, without them, under the oracle.

    The oracle needs no environment. `CapacityPlanning` describes the other arguments.

    Args:
        cyclic: whether the `soc_start` of each cyclic store is a decision too.

    Attributes:
        names: the parts that have bounds, in the order of `lower` and `upper`.
        cyclic: the stores whose `soc_start` is a decision. They follow `names` in `lower` and `upper`.
    """

    def __init__(
        self,
        episodes: Episodes,
        runs: PolicyRuns | None = None,
        *,
        days: Mapping[int, float] | None = None,
        draws: int = 1,
        seed: int = 0,
        proven_days: int | None = None,
        cyclic: bool = False,
    ) -> None:
        self.episodes, self.case, self.episode_days = episodes, episodes.case, episodes.options.days
        self._runs, self.dispatcher = runs, runs and runs.policy
        bounds = planning_bounds(self.case)
        states = cyclic_ranges(self.case.hub) if cyclic else {}
        self.names, self.cyclic = tuple(bounds), tuple(states)
        self.lower, self.upper = np.array([*bounds.values(), *states.values()], dtype=float).T
        self.days = episodes.weighted(days)
        self.total_weight = sum(self.days.values())
        most_draws = max(1, MOST_SCENARIO_DAYS // (len(self.days) * self.episode_days))
        self._draws, self._seed = check_whole("draws", draws, 1, most_draws), check_whole("seed", seed, 0)
        self._proven_days = np.inf if proven_days is None else check_whole("proven_days", proven_days, 0)
        if draws > 1 and episodes.options.loads != "sampled":
            raise InputError(f"draws above 1 need loads 'sampled', not {episodes.options.loads!r}")
        if getattr(self.dispatcher, "fixed_plant", False):
            warnings.warn(
                "the agent was trained on one fixed plant, and is run on others here, so the plan suits its "
                "habits; pretrained-sizing, or one from `ies-gym train --random-capacities`, knows any plant",
                stacklevel=3,
            )

    def evaluate(self, capacities: CapacitiesLike) -> Evaluation:
        """(2) for this plant under the dispatcher. A policy's days replace any episode under way."""
        soc_start = {}
        if self.cyclic:
            capacities, states = np.split(np.asarray(capacities), [len(self.names)])
            soc_start = dict(zip(self.cyclic, states.tolist(), strict=True))
        return replace(
            self.operate(candidate(self.case, capacities).plant.sizes(), soc_start), operation=None
        )

    def operate(self, capacities: Any, soc_start: Mapping[str, float]) -> Evaluation:
        """`evaluate` with the schedules, for a plant that need not lie within the bounds."""
        sized, scenarios = with_soc_start(self.case.with_capacities(capacities), soc_start), self._scenarios
        if self._runs is None:
            outcomes = self._proven(sized, [one.solved(sized, prove=False) for one in scenarios])
        else:
            outcomes = [self._runs.outcome(sized, soc_start, one) for one in scenarios]
        return summed(Operation(sized, scenarios, outcomes), soc_start)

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

        def planned(best: BestPlant) -> Case:
            return with_soc_start(self.case.with_capacities(best.capacities), best.soc_start)

        def evaluation(best: BestPlant) -> Evaluation:
            found = summed(Operation(planned(best), self._scenarios, best.days), best.soc_start)
            return replace(found, unproven=best._replace(total=found.total).unproven)

        days, weights = zip(*((one.realized, one.weight) for one in self._scenarios), strict=True)
        best = size_plant(
            self.case,
            days,
            weights,
            prove=prove,
            cyclic=bool(self.cyclic),
            watch=lambda best, bound: watch(best and evaluation(best), bound),
        )
        if best.unproven:
            best = best._replace(days=self._proven(planned(best), best.days))
        return evaluation(best)

    def _proven(self, sized: Case, outcomes: Sequence[Outcome]) -> Sequence[Outcome]:
        """The outcomes, with the unproven ones solved to proof if they are few enough."""
        if sum(one.unproven > 0 for one in outcomes) * self.episode_days > self._proven_days:
            return outcomes
        return [
            scenario.solved(sized, prove=True) if outcome.unproven else outcome
            for scenario, outcome in zip(self._scenarios, outcomes, strict=True)
        ]

    @cached_property
    def _scenarios(self) -> list[Scenario]:
        return self.episodes.scenarios(self.days, self._draws, self._seed)
