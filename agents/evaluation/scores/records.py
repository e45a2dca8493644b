"""What a benchmark records. Money is in the case's currency; `docs/benchmark.md` defines each measure."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from ies_gym import ENV_ID
from ies_gym.data.errors import unknown

RESULTS_VERSION = 2


class DayScore(BaseModel, frozen=True, allow_inf_nan=False):
    """A policy's episode, as totals. `env.reset(seed=seed, options={"day": day})` repeats it.

    Attributes:
        optimum: where the oracle stopped short of proof, its lower bound.
        unproven: how far above that bound the oracle's own schedule is.
        capacities: the episode's own, which are then a reset option too.
    """

    day: int
    seed: int
    cost: float
    optimum: float
    emission_cost: float
    shortfall_kwh: float
    correction_kw: float
    regret: list[float] | None
    unproven: float = 0.0
    rule: float | None = None
    capacities: dict[str, float] | None = None


class PolicyScore(BaseModel, frozen=True, allow_inf_nan=False):
    """One line of the leaderboard. Amounts are means per day.

    Attributes:
        held_out: whether it never learnt from the days scored; None where its file does not say.
        recipe: what it shares with the same training under other seeds.
    """

    name: str
    mean_cost: float
    gap_percent: float | None
    gap_low: float | None
    gap_high: float | None
    saving_percent: float | None
    worst_day: int
    worst_excess: float
    shortfall_kwh: float
    shortfall_days: int
    emission_cost: float
    correction_kw: float
    decision_ms: float
    env_settings: dict[str, Any]
    regret: list[float] | None
    episodes: list[DayScore] = Field(min_length=1)
    wrappers: list[str] = []
    held_out: bool | None = None
    training_seed: int | None = None
    recipe: str | None = None


class Scores(BaseModel, frozen=True, allow_inf_nan=False):
    """A leaderboard, with all that is needed to repeat it. The defaults are what version 1 left unsaid.

    Attributes:
        paper_cost: published, not computed.
        task_episodes: how many episodes the whole task has.
        env_settings: those of the policies that bring none.
        unproven: the mean by which the true optimum may lie above `optimum`.
        regret_by: what each entry of a regret covers.
        partial: whether the run was interrupted or failed, so that it holds its first episodes only.
    """

    format: Literal["ies-gym-benchmark"] = "ies-gym-benchmark"
    version: int = RESULTS_VERSION
    env_id: str = ENV_ID
    case: str
    case_digest: str
    provenance: str
    loads: str
    split: str
    seed: int
    episodes: int
    optimum: float
    paper_cost: float | None
    notes: list[str]
    versions: dict[str, str]
    task: str | None = None
    task_digest: str | None = None
    task_episodes: int | None = None
    days: int = Field(default=1, ge=1)
    step_minutes: int = 60
    currency: str = "CNY"
    env_settings: dict[str, Any] = {"actions": "devices", "safety": "lookahead", "reserve": 0.0}
    unproven: float = 0.0
    regret_by: Literal["step", "hour", "day"] = "step"
    partial: bool = False
    command: str | None = None
    policies: list[PolicyScore] = Field(min_length=1)

    def __contains__(self, name: object) -> bool:
        return any(policy.name == name for policy in self.policies)

    def __getitem__(self, name: str) -> PolicyScore:
        by_name = {policy.name: policy for policy in self.policies}
        if name not in by_name:
            raise KeyError(unknown("policy", name, by_name))
        return by_name[name]
