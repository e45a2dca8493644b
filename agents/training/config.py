"""The settings of a training run."""

import shlex
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from ies_gym.data import LOADS, Case, InputError
from ies_gym.data.errors import check_choice, check_whole
from ies_gym.kernel.records import ACTIONS, SAFETY
from ies_gym.oracle.fast import check_reserve

DEFAULT_STEPS = {"ppo": 3_000_000, "sac": 200_000, "td3": 200_000}
TEACHERS = ("oracle", "mpc")


@dataclass(frozen=True)
class TrainConfig:
    """Each field is a flag of `ies-gym train`.

    Attributes:
        steps: environment steps; by default 3,000,000 for PPO, and 200,000 for SAC and TD3.
        loads: by default "actual" where a long case has them, and otherwise "sampled".
        warm_start: first imitate "oracle" or "mpc".
        demonstrations: how many hours the teacher labels.
        random_capacities: draw plants within the bounds (4), so that one agent runs them all.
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

    @property
    def total_steps(self) -> int:
        return DEFAULT_STEPS[self.algo] if self.steps is None else self.steps

    @property
    def env_settings(self) -> dict[str, Any]:
        return {"loads": self.loads, "actions": self.actions, "safety": self.safety, "reserve": self.reserve}

    def for_case(self, case: Case) -> Self:
        """Fill in the defaults that depend on the case."""
        measured = case.has_splits and case.profiles.actual is not None
        return replace(
            self, steps=self.total_steps, loads=self.loads or ("actual" if measured else "sampled")
        )

    def command(self, case: str) -> str:
        """The command line of this run."""
        words = ["ies-gym", "train", "--case", case]
        for field in fields(self):
            value = getattr(self, field.name)
            if value != field.default or field.name == "seed":
                flag = "--" + field.name.replace("_", "-")
                words += [flag] if value is True else [flag, str(value)]
        return shlex.join(words)
