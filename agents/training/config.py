"""The settings of a training run."""

import shlex
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from ies_gym import ENV_ID
from ies_gym.data import LOADS, Case, InputError
from ies_gym.data.errors import check_choice, check_whole
from ies_gym.engines.nine.kernel.records import ACTIONS, SAFETY
from ies_gym.ids import choose_env
from ies_gym.oracle.fast import check_reserve
from ies_gym.tasks import Task

DEFAULT_STEPS = {"ppo": 3_000_000, "sac": 200_000, "td3": 200_000, "value": 320_000}
TEACHERS = ("oracle", "mpc")


@dataclass(frozen=True)
class TrainConfig:
    """Each field is a flag of `ies-gym train`.

    Attributes:
        algo: "ppo", "sac", "td3" or, on v1, "value". `train` takes "value" wherever that can run.
        steps: environment steps; by default those of `DEFAULT_STEPS`.
        loads: by default "actual" where a long case has them, and otherwise "sampled".
        warm_start: first imitate "oracle" or "mpc".
        demonstrations: how many hours the teacher labels.
        random_capacities: draw plants within the bounds (4), so that one agent runs them all.
        days, step_minutes, env_id: the environment, as `env_for` takes them.
    """

    algo: str = "ppo"
    steps: int | None = None
    seed: int = 0
    loads: str | None = None
    actions: str = "coupled"
    safety: str = "lookahead"
    reserve: float = 0.0
    warm_start: str | None = None
    demonstrations: int = 12_000
    random_capacities: bool = False
    days: int = 1
    step_minutes: int = 60
    env_id: str | None = None

    def __post_init__(self) -> None:
        check_choice("algo", self.algo, DEFAULT_STEPS)
        check_choice("actions", self.actions, ACTIONS)
        check_choice("safety", self.safety, SAFETY)
        check_reserve(self.reserve)
        check_whole("seed", self.seed, 0, 2**31 - 1)
        check_whole("demonstrations", self.demonstrations, 1)
        if self.loads is not None:
            check_choice("loads", self.loads, LOADS)
        if self.warm_start is not None:
            check_choice("warm start", self.warm_start, TEACHERS)
        if self.steps is not None and check_whole("steps", self.steps, 0) == 0 and self.warm_start is None:
            raise InputError("0 steps teach nothing without a warm start")
        if self.algo == "value" and not self.suits_values:
            raise InputError(
                "algo 'value' takes coupled actions and no warm start; ppo, sac and td3 take either"
            )

    @property
    def suits_values(self) -> bool:
        return self.actions == "coupled" and self.warm_start is None

    @property
    def v1(self) -> bool:
        """Whether the run is on `IESDispatch-v1`, once `for_case` has decided it."""
        return self.env_id not in (None, "v0", ENV_ID)

    @property
    def total_steps(self) -> int:
        return DEFAULT_STEPS[self.algo] if self.steps is None else self.steps

    @property
    def env_settings(self) -> dict[str, Any]:
        names = ("loads", "actions", "safety", "reserve", *("env_id", "days", "step_minutes") * self.v1)
        return {name: getattr(self, name) for name in names}

    def for_case(self, case: Case) -> Self:
        """Fill in the defaults that depend on the case."""
        measured = case.has_splits and case.profiles.actual is not None
        env_id = choose_env(case, self.env_id, self.days, self.step_minutes)
        if self.algo == "value" and env_id == ENV_ID:
            raise InputError(f"algo 'value' does not run on {ENV_ID}: add --env v1")
        loads = self.loads or ("actual" if measured else "sampled")
        return replace(self, steps=self.total_steps, loads=loads, env_id=env_id)

    def command(self, case: str, task: Task | None = None, forced: bool = False) -> str:
        """The command line of this run. `forced` says that it is on v0 although the case asks for v1."""
        words = ["ies-gym", "train", *(("--task", task.name) if task else ("--case", case))]
        implied = {*(task_settings(task) if task else ()), "env_id"}
        shown = ("seed", *["algo"] * self.v1)
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name not in implied and (value != field.default or field.name in shown):
                flag = "--" + field.name.replace("_", "-")
                words += [flag] if value is True else [flag, str(value)]
        return shlex.join(words + ["--env", "v1" if self.v1 else "v0"] * (not task and (self.v1 or forced)))


def task_settings(task: Task) -> dict[str, Any]:
    """The fields of `TrainConfig` that a task fixes."""
    return task.settings | {"random_capacities": task.draws_capacities}
