"""Running a policy through a scenario, on a plant that planning has chosen."""

from functools import cached_property
from typing import Any

import gymnasium
import numpy as np
from gymnasium.wrappers import OrderEnforcing, PassiveEnvChecker

from ies_gym.data import Case, Horizon, InputError
from ies_gym.oracle.sizing import Outcome, shortfall_decimals
from ies_gym.rollout import Episode, Policy, layers, make_env, run_episode, settings_for, wrap

from .scenarios import Scenario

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

    def outcome(self, sized: Case, scenario: Scenario) -> Outcome:
        """What the policy pays. The plant is blamed only for the shortfall that the oracle leaves too."""
        episode = self._play(sized, scenario)
        short = round(episode.shortfall_kwh, shortfall_decimals(sized)) > 0
        unservable = scenario.solved(sized, prove=False).unservable_kwh if short else 0.0
        return Outcome(episode.total, 0.0, episode.shortfall_kwh, not short, unservable)

    def _play(self, sized: Case, scenario: Scenario) -> Episode:
        env, options = self._env, {"day": scenario.number, "capacities": sized.plant.sizes()}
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

    @cached_property
    def _env(self) -> Any:
        env, policy = self._given_env, self.policy
        inner: Any = env.unwrapped
        settings = {name: getattr(inner, name) for name in _ENV_SETTINGS}
        if settings_for(policy, **settings) == settings:
            bare = getattr(policy, "wrappers", None) and not _has_own_wrappers(env)
            return wrap(env, policy) if bare else env
        horizon = {"days": inner.episode_days, "step_minutes": inner.step_minutes}
        return make_env(self._case, policy, env_id=inner.env_id, **horizon, **settings)


def _same(played: Horizon, drawn: Horizon) -> bool:
    return all(np.allclose(played[name], values) for name, values in drawn.held().items())


def _has_own_wrappers(env: gymnasium.Env[Any, Any]) -> bool:
    """Whether it has any beyond those of `gym.make`, which must then be the policy's."""
    return any(not isinstance(layer, OrderEnforcing | PassiveEnvChecker) for layer in layers(env))
