"""The three environments' ids, a record of what differs between them, and which of them a case needs."""

from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

from ies_gym import ENV_ID, ENV_ID_V1, HUB_ID
from ies_gym.data import Case, InputError
from ies_gym.data.errors import check_choice, check_whole
from ies_gym.data.steps import check_step

_BASELINES = ("rule", "day-ahead", "mpc")


def _ignored_by_v0(case: Case) -> list[str]:
    ignored = [*case.v1_columns, *["published_hour"] * (case.published_hour != case.for_v0().published_hour)]
    return ignored + ["the forecasts' correction by the latest errors"] * (case.forecast == "regression")


def _nine_devices(case: Case) -> Case:
    if case.is_hub:
        raise InputError(f"case {case.name!r} is a hub: use {HUB_ID} in place of {ENV_ID_V1}")
    return case


@dataclass(frozen=True)
class EnvId:
    """What one id means.

    Attributes:
        short: what `--env` calls it.
        engine_class: where its engine is, which is imported only when it is needed.
        prepared: a case as this environment runs it.
        hourly_days: whether its episodes are single days of hourly steps.
        usual_actions: its default action mode.
        baselines: those that a benchmark runs by default, besides `random` and the oracle.
        prices_emissions: whether its costs have an emission penalty of their own.
        long_gap: the share of the cost to which a benchmark proves the optimum of several days.
        ignored: in words, what a case holds and `prepared` drops.
    """

    id: str
    short: str
    engine_class: str
    prepared: Callable[[Case], Case]
    hourly_days: bool = False
    usual_actions: str = "devices"
    baselines: tuple[str, ...] = _BASELINES
    prices_emissions: bool = True
    long_gap: float = 0.0
    ignored: Callable[[Case], list[str]] = lambda case: []

    def engine(self, *arguments: Any) -> Any:
        return resolve_name(self.engine_class)(*arguments)

    @property
    def times(self) -> tuple[str, ...]:
        """The keys of a step's info that say when it was."""
        return ("day", "hour") if self.hourly_days else ("day", "hour", "step")


IDS = {
    one.id: one
    for one in (
        EnvId(
            ENV_ID,
            "v0",
            "ies_gym.nine.engine:EngineV0",
            Case.for_v0,
            hourly_days=True,
            ignored=_ignored_by_v0,
        ),
        EnvId(
            ENV_ID_V1,
            "v1",
            "ies_gym.nine.engine:EngineV1",
            _nine_devices,
            baselines=(*_BASELINES, "stochastic"),
        ),
        EnvId(
            HUB_ID,
            "hub",
            "ies_gym.engine.hub:HubEngine",
            Case.as_hub,
            usual_actions="coupled",
            baselines=("rule", "greedy", "day-ahead", "mpc", "hedged"),
            prices_emissions=False,
            long_gap=5e-4,
        ),
    )
}


def choose_env(case: Case, env_id: str | None = None, days: int = 1, step_minutes: int = 60) -> str:
    """The id that `env_id` names: "v0", "v1", "hub" or an id. By default, the oldest that can run it."""
    longer_or_finer = check_whole("days", days, 1) > 1 or check_step(step_minutes) < 60
    if env_id is None:
        return HUB_ID if case.is_hub else ENV_ID_V1 if longer_or_finer or case.needs_v1 else ENV_ID
    names = {one.short: one for one in IDS.values()} | IDS
    chosen = names[check_choice("environment", env_id, names)]
    if case.is_hub:
        chosen.prepared(case)
    if chosen.hourly_days and longer_or_finer:
        raise InputError(f"{ENV_ID} runs single days of hourly steps; other days or steps need {ENV_ID_V1}")
    return chosen.id
