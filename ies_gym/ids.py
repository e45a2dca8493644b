"""The three environments' ids, a record of what differs between them, and which of them a case needs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from ies_gym import ENV_ID, ENV_ID_V1, HUB_ID
from ies_gym.data import Case, InputError
from ies_gym.data.errors import check_choice, check_whole
from ies_gym.data.kind import Lazy
from ies_gym.data.steps import check_step

_BASELINES = ("rule", "day-ahead", "mpc")


def _ignored_by_v0(case: Case) -> list[str]:
    ignored = [*case.v1_columns, *["published_hour"] * (case.published_hour != case.for_v0().published_hour)]
    return ignored + ["the forecasts' correction by the latest errors"] * (case.forecast == "regression")


def _checked(case: Case, env_id: str) -> Case:
    if env_id not in case.kind.env_ids:
        raise InputError(f"case {case.name!r} is a hub: use {HUB_ID} in place of {env_id}")
    return case


@dataclass(frozen=True)
class EnvId:
    """What one id means.

    Attributes:
        short: what `--env` calls it.
        env, vector_env, engine: its classes.
        rule: gives the action of the baseline `rule` in an environment's coming step.
        agent_form: gives the `Form` of a saved agent from its card.
        prepared: a case as this environment runs it.
        hourly_days: whether its episodes are single days of hourly steps.
        usual_actions: its default action mode.
        action_sizes: by mode, the entries of an action, where those are the same for every case.
        schedule_version: that of the CSV and the JSON of `ies-gym solve`.
        baselines: those that a benchmark runs by default, besides `random` and the oracle.
        prices_emissions: whether its costs have an emission penalty of their own.
        long_gap: the share of the cost to which a benchmark proves the optimum of several days.
        ignored: in words, what a case holds and `prepared` drops.
    """

    id: str
    short: str
    env: Lazy
    vector_env: Lazy
    engine: Lazy
    rule: Lazy
    agent_form: Lazy
    prepared: Callable[[Case], Case]
    schedule_version: int
    hourly_days: bool = False
    usual_actions: str = "devices"
    action_sizes: Mapping[str, int] = field(default_factory=dict)
    baselines: tuple[str, ...] = _BASELINES
    prices_emissions: bool = True
    long_gap: float = 0.0
    ignored: Callable[[Case], list[str]] = lambda case: []

    def runs(self, case: Case) -> bool:
        """Whether the environment takes a case."""
        return self.id in case.kind.env_ids and not (self.hourly_days and case.plant.v1_keys())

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
            env=Lazy("ies_gym.nine.env:DispatchEnv"),
            vector_env=Lazy("ies_gym.nine.env:DispatchVectorEnv"),
            engine=Lazy("ies_gym.nine.engine:EngineV0"),
            rule=Lazy("ies_gym.nine.agents.rule:time_of_use_action"),
            agent_form=Lazy("ies_gym.nine.agents.forms:nine_form"),
            prepared=Case.for_v0,
            schedule_version=1,
            action_sizes={"devices": 9, "coupled": 3},
            hourly_days=True,
            ignored=_ignored_by_v0,
        ),
        EnvId(
            ENV_ID_V1,
            "v1",
            env=Lazy("ies_gym.nine.env:DispatchEnvV1"),
            vector_env=Lazy("ies_gym.nine.env:DispatchVectorEnvV1"),
            engine=Lazy("ies_gym.nine.engine:EngineV1"),
            rule=Lazy("ies_gym.nine.agents.rule:time_of_use_action"),
            agent_form=Lazy("ies_gym.nine.agents.forms:nine_form"),
            prepared=lambda case: _checked(case, ENV_ID_V1),
            schedule_version=2,
            action_sizes={"devices": 10, "coupled": 4},
            baselines=(*_BASELINES, "stochastic"),
        ),
        EnvId(
            HUB_ID,
            "hub",
            env=Lazy("ies_gym.env:HubEnv"),
            vector_env=Lazy("ies_gym.vector:HubVectorEnv"),
            engine=Lazy("ies_gym.engine.hub:HubEngine"),
            rule=Lazy("ies_gym.agents.baselines.simple:least_cost_action"),
            agent_form=Lazy("ies_gym.agents.saved.card:hub_form"),
            prepared=Case.as_hub,
            schedule_version=3,
            usual_actions="coupled",
            baselines=("rule", "greedy", "day-ahead", "mpc", "hedged"),
            prices_emissions=False,
            long_gap=5e-4,
        ),
    )
}
STOCHASTIC_POLICY = Lazy("ies_gym.nine.agents.stochastic:StochasticPolicy")
"""The baseline `stochastic` of `IESDispatch-v0` and `-v1`."""
DRAWN_PLANT_ENV = Lazy("ies_gym.nine.env:DrawnPlantEnv")
DRAWN_PLANT_VECTOR_ENV = Lazy("ies_gym.nine.env:DrawnPlantVectorEnv")
"""`IESDispatch-v1` with a new plant in each episode, for the tasks that draw capacities."""


def choose_env(case: Case, env_id: str | None = None, days: int = 1, step_minutes: int = 60) -> str:
    """The id that `env_id` names: "v0", "v1", "hub" or an id. By default, the oldest that can run it."""
    longer_or_finer = check_whole("days", days, 1) > 1 or check_step(step_minutes) < 60
    if env_id is None:
        beyond_v0 = longer_or_finer or case.needs_v1
        return next(one for one in case.kind.env_ids if not (beyond_v0 and IDS[one].hourly_days))
    names = {one.short: one for one in IDS.values()} | IDS
    chosen = names[check_choice("environment", env_id, names)]
    _checked(case, chosen.id)
    if chosen.hourly_days and longer_or_finer:
        raise InputError(f"{ENV_ID} runs single days of hourly steps; other days or steps need {ENV_ID_V1}")
    return chosen.id
