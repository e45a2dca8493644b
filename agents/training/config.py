"""The settings of a training run, and what differs in it between the environments."""

import shlex
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self

from ies_gym import ENV_ID, ENV_ID_V1, HUB_ID
from ies_gym.data import LOADS, Case, InputError
from ies_gym.data.caveats import DefaultLoads, warn_of_caveats
from ies_gym.data.errors import check_choice, check_reserve, check_whole
from ies_gym.data.kind import Lazy
from ies_gym.engine.protocol import ACTION_MODES, SAFETY
from ies_gym.ids import IDS, EnvId, choose_env
from ies_gym.tasks import Task
from ies_gym.vector import PlantVectorEnv

from ..policy import Layer
from ..provenance import learning_days, met_digests, site_digest, versions
from ..saved.card import VERSIONS, Card


class PpoSettings(NamedTuple):
    """PPO's hyperparameters. `peers` is how many environments run each episode; see `AmongPeers`."""

    steps: int = 3_000_000
    environments: int = 512
    hourly_discount: float = 0.97
    gae_lambda: float = 0.7
    entropy: float = 0.0
    minibatches: int = 6
    peers: int = 8


class Recipe(NamedTuple):
    """How training differs on one environment.

    Attributes:
        learners: by algorithm, the class of each `ValueLearner` that runs here, the default first.
        gives_gap: whether validation solves its optima, which elsewhere can take longer than the whole run.
        wrapper: what standardises the observations and shapes the reward, where the environment does not.
        ppo_one_plant: if given, it replaces `ppo` unless the plants are drawn. Peers on one plant leave so
            little noise in the reward that PPO can look further ahead.
    """

    learners: Mapping[str, str] = {}
    gives_gap: bool = False
    wrapper: Lazy | None = Lazy("ies_gym.nine.wrappers:for_training")
    ppo: PpoSettings = PpoSettings()
    ppo_one_plant: PpoSettings | None = None


RECIPES = {
    ENV_ID: Recipe(gives_gap=True, ppo=PpoSettings(gae_lambda=0.95, peers=1)),
    ENV_ID_V1: Recipe(
        {"value": "ies_gym.nine.agents.value_learner:TableLearner"},
        ppo_one_plant=PpoSettings(
            steps=12_000_000,
            environments=1024,
            hourly_discount=0.995,
            gae_lambda=0.92,
            entropy=0.01,
            peers=32,
        ),
    ),
    HUB_ID: Recipe(
        {
            "planner": "ies_gym.agents.methods.value.learner:CurveLearner",
            "value": "ies_gym.agents.methods.value.learner:CurveLearner",
            "scenarios": "ies_gym.agents.methods.planner.learner:PeakLearner",
        },
        wrapper=None,
    ),
}


DEFAULT_STEPS = {
    "ppo": PpoSettings().steps,
    "sac": 200_000,
    "td3": 200_000,
    "planner": 320_000,
    "value": 320_000,
    "scenarios": 120_000,
}
TEACHERS = ("oracle", "mpc")


@dataclass(frozen=True)
class TrainConfig:
    """Each field is a flag of `ies-gym train`.

    Attributes:
        algo: "ppo", "sac" or "td3"; on hubs "planner"; on v1 and on hubs "value"; and under a demand charge
            "scenarios". By default, `train` takes "planner" where it can, and otherwise "value".
        steps: environment steps; by default those of `DEFAULT_STEPS`, or for PPO its recipe's.
        loads: by default "actual" where a long case has them, and otherwise "sampled".
        warm_start: first imitate "oracle" or "mpc".
        demonstrations: how many hours the teacher labels.
        random_capacities: draw plants within the case's bounds, so that one agent runs them all.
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
        check_choice("actions", self.actions, ACTION_MODES)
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
        if self.algo in ("planner", "value", "scenarios") and not self.suits_values:
            raise InputError(
                f"algo {self.algo!r} takes coupled actions and no warm start; ppo, sac and td3 take either"
            )

    @property
    def suits_values(self) -> bool:
        """Whether a value learner can run: it needs coupled actions and no warm start."""
        return self.actions == "coupled" and self.warm_start is None

    @property
    def env(self) -> EnvId:
        """The run's environment, once `for_case` has decided it."""
        return next((one for one in IDS.values() if self.env_id in (one.id, one.short)), IDS[ENV_ID])

    @property
    def recipe(self) -> Recipe:
        return RECIPES[self.env.id]

    @property
    def ppo(self) -> PpoSettings:
        return (None if self.random_capacities else self.recipe.ppo_one_plant) or self.recipe.ppo

    @property
    def v1(self) -> bool:
        """Whether the run's environment is `IESDispatch-v1`."""
        return self.env.id == ENV_ID_V1

    @property
    def total_steps(self) -> int:
        usual = self.ppo.steps if self.algo == "ppo" else DEFAULT_STEPS[self.algo]
        return usual if self.steps is None else self.steps

    @property
    def env_settings(self) -> dict[str, Any]:
        timing = () if self.env.hourly_days else ("env_id", "days", "step_minutes")
        names = ("loads", "actions", "safety", "reserve", *timing)
        return {name: getattr(self, name) for name in names}

    def for_case(self, case: Case) -> Self:
        """Fill in the defaults that depend on the case."""
        measured = case.has_splits and case.profiles.measured
        env_id = choose_env(case, self.env_id, self.days, self.step_minutes)
        if self.algo == "value" and not RECIPES[env_id].learners:
            raise InputError(f"algo 'value' does not run on {env_id}: add --env v1")
        if self.algo == "planner" and env_id != HUB_ID:
            raise InputError(f"algo 'planner' does not run on {env_id}: add --env hub")
        if self.algo == "scenarios":
            self._check_scenarios(case)
        if self.random_capacities and not case.plant.size_bounds():
            raise InputError(f"random capacities need a part with bounds, and case {case.name!r} has none")
        usual = "actual" if measured else DefaultLoads("sampled")
        loads = warn_of_caveats(case, self.loads or usual, self.step_minutes)
        decided = replace(self, loads=loads, env_id=env_id)
        return replace(decided, steps=decided.total_steps)

    def _check_scenarios(self, case: Case) -> None:
        if not case.hub.charged_markets():
            raise InputError(
                f"algo 'scenarios' learns the worth of a peak, and case {case.name!r} has no demand charge"
            )
        if self.random_capacities:
            raise InputError(
                "algo 'scenarios' learns the peaks of one plant; with random capacities, use 'value'"
            )

    def command(self, case: str, task: Task | None = None, forced: bool = False) -> str:
        """The command line of this run. `forced` says that it is on v0 although the case asks for v1."""
        words = ["ies-gym", "train", *(("--task", task.name) if task else ("--case", case))]
        implied = {*(task_settings(task) if task else ()), "env_id"}
        shown = ("seed", *["algo"] * bool(self.recipe.learners))
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name not in implied and (value != field.default or field.name in shown):
                flag = "--" + field.name.replace("_", "-")
                words += [flag] if value is True else [flag, str(value)]
        names_env = not task and (forced or self.env.id != ENV_ID)
        return shlex.join(words + ["--env", self.env.short] * names_env)


def task_settings(task: Task) -> dict[str, Any]:
    """The fields of `TrainConfig` that a task fixes."""
    return task.settings | {"random_capacities": task.draws_capacities}


Progress = Callable[[str, int, int], None]
"""Takes what is being done, how much of it is done, and how much there is."""


class Job(NamedTuple):
    """One training run. `source` names its case as a command line would, and `needs_v1` is that case's."""

    case: Case
    source: str
    config: TrainConfig
    checkpoint: Path | None
    resume: bool
    task: Task | None = None
    needs_v1: bool = False


class ValueLearner(Protocol):
    """A learner of state values.

    Attributes:
        card_fields: what its agent's card holds besides the usual.
    """

    num_timesteps: int
    card_fields: dict[str, Any]

    def rounds(self) -> Iterator[None]:
        """Learn until the run's steps are done, and yield after each round."""

    def layers(self) -> list[Layer]:
        """The network, as `Agent` takes it."""

    def state(self) -> dict[str, Any]:
        """What `restore` takes."""

    def restore(self, state: dict[str, Any]) -> None: ...


def card_for(job: Job, env: PlantVectorEnv, training: dict[str, Any], **more: Any) -> Card:
    """The card of an agent that takes `env`'s observations. `training` and `more` add to its fields."""
    case, config = job.case, job.config
    if env.env_id == HUB_ID:
        more |= {
            "action_names": env.action_names,
            "observation_centre": tuple(env.simulator.observation_centre),
        }
    return Card(
        version=VERSIONS[env.env_id],
        **{name: getattr(env, name) for name in ("env_id", "step_minutes", "actions", "safety", "reserve")},
        case=case.name,
        case_digest=case.digest(),
        site=site_digest(case),
        days=met_digests(case, learning_days(case), env.loads),
        observation_names=env.observation_names,
        observation_scale=tuple(env.observation_scale),
        squash="tanh" if config.algo in ("sac", "td3") else "clip",
        training={
            "command": config.command(job.source, job.task, job.needs_v1),
            "config": asdict(config),
            **training,
            "split": "train" if case.has_splits else "all",
            "versions": versions("stable-baselines3", "torch"),
        },
        **more,
    )
