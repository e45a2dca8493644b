"""The suite. A task freezes a case, the environment's arguments, the days and the seeds.

Published results depend on every value here. A task that must change gets a new name.
"""

import hashlib
import json
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ies_gym import ENV_ID, ENV_ID_V1, HUB_ID
from ies_gym._moved import names_from
from ies_gym.data import Case, InputError, load_case
from ies_gym.data.built_in import pymgrid
from ies_gym.data.errors import check_choice
from ies_gym.env import PlantEnv, env_for
from ies_gym.ids import DRAWN_PLANT_ENV, DRAWN_PLANT_VECTOR_ENV
from ies_gym.vector import PlantVectorEnv, vector_env_for

if TYPE_CHECKING:
    from ies_gym.nine.env import DrawnPlantEnv as DrawnPlantEnv
    from ies_gym.nine.env import DrawnPlantVectorEnv as DrawnPlantVectorEnv
else:
    __getattr__, __dir__ = names_from(__name__)

FROZEN = ("case", "capacities", "loads", "days", "step_minutes", "env_id", "max_episode_steps")
"""The environment's arguments that would make another task. The others are the policy's to choose."""
_SIZES = 1000
"""The number of grid steps between a drawn capacity's bounds."""
_RESERVED_SEEDS = 10_000
"""More than any task takes from each of the two streams of `Task.episodes`."""


class ScoredEpisode(NamedTuple):
    """What a reset takes to begin an episode. Without `capacities`, the plant is the case's."""

    day: int
    seed: int
    capacities: dict[str, float] | None


@dataclass(frozen=True)
class Task:
    """A problem on which results can be compared.

    Attributes:
        case: the name of a built-in case.
        env_id, loads, days, step_minutes: the environment and its arguments. Where the validation days are
            fewer than `days`, their episode is that much shorter.
        train_split: the days to learn from.
        split: the days that are scored.
        repeats: how often each of its episodes is scored, with other errors or on another plant.
        draws_capacities: whether each episode has a plant of its own, within the case's bounds.
    """

    name: str
    summary: str
    case: str
    env_id: str = ENV_ID_V1
    loads: str = "actual"
    days: int = 7
    step_minutes: int = 60
    train_split: str = "train"
    split: str = "test"
    repeats: int = 1
    draws_capacities: bool = False

    @property
    def id(self) -> str:
        """What `gymnasium.make` takes."""
        return f"ies/{self.name}-v0"

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments of `env_for`, other than the case and the split."""
        return {name: getattr(self, name) for name in ("env_id", "loads", "days", "step_minutes")}

    def load(self) -> Case:
        """The case. Other people's data is downloaded on first use."""
        return load_case(self.case)

    def split_for(self, validation: bool) -> str:
        """The split that `episodes` runs. A case without splits holds out other errors on the same days."""
        return "validation" if validation and self.train_split == "train" else self.split

    def settings_on(self, case: Case, split: str) -> dict[str, Any]:
        """`settings`, with episodes that fit into one of the loaded case's splits."""
        return self.settings | {"days": case.episode_days(self.days, split)}

    def episodes(self, case: Case, validation: bool = False) -> list[ScoredEpisode]:
        """The episodes that are scored or, with `validation`, those to tune on."""
        split = self.split_for(validation)
        days = case.first_days(case.episode_days(self.days, split), split) * self.repeats
        seeds = np.random.SeedSequence(int(validation)).generate_state(len(days)).tolist()
        return [
            ScoredEpisode(day, seed, drawn_capacities(case, seed, True) if self.draws_capacities else None)
            for day, seed in zip(days, seeds, strict=True)
        ]

    def digest(self, case: Case | None = None) -> str:
        """A SHA-256 of the definition and, given the loaded case, of its data and episodes too."""
        parts: list[object] = [asdict(replace(self, summary=""))]
        if case is not None:
            parts += [case.digest(), self.episodes(case), self.episodes(case, validation=True)]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


_REAL_TIME = "campus-real-time"
TASKS = {
    task.name: task
    for task in (
        Task(
            "PaperDay",
            "The paper's four reconstructed days, with sampled forecast errors",
            "paper",
            ENV_ID,
            loads="sampled",
            days=1,
            train_split="all",
            split="all",
            repeats=25,
        ),
        Task(
            "CampusDay",
            "The paper's plant on measured days, forecast by the day before",
            "campus",
            ENV_ID,
            days=1,
        ),
        Task(
            "MarketWeek",
            "Weeks of 2016 with a turbine that stops, and prices published at noon",
            "campus-market",
        ),
        Task("RealTimeWeek", "MarketWeek with each price withheld until its hour", _REAL_TIME),
        Task("ShiftWeek", "Trained as RealTimeWeek, and scored on 2017", _REAL_TIME, split="shift"),
        Task(
            "UnseenPlant",
            "MarketWeek with drawn capacities, scored on plants that training never draws",
            "campus-market",
            repeats=2,
            draws_capacities=True,
        ),
        Task(
            "PeakMonth",
            "Four weeks of the campus's real plant, under a demand charge",
            "campus-plant",
            HUB_ID,
            days=28,
        ),
        Task(
            "StormWeek",
            "Generated weeks of a district whose grid fails without warning, mostly in forecast storms",
            "district",
            HUB_ID,
        ),
        Task(
            "SolarHome",
            "The solar home control bench: a measured month of one house with PV and a battery",
            "solar-home",
            HUB_ID,
            days=30,
            step_minutes=30,
        ),
        *(
            Task(f"Pymgrid{number}", "The last 120 days of a microgrid of pymgrid25", case, HUB_ID, days=120)
            for number, case in enumerate(pymgrid.CASES)
        ),
    )
}


def get_task(name: str | Task) -> Task:
    """The task of this name, such as "MarketWeek", or of this id."""
    if isinstance(name, Task):
        return name
    by_id = {task.id: task.name for task in TASKS.values()}
    return TASKS[check_choice("task", by_id.get(str(name), name), TASKS)]


def learning_seeds(seed: int, count: int) -> list[int]:
    """Seeds of episodes to learn from. Whatever `seed` is, no task scores or tunes on one of them."""
    taken = [np.random.SeedSequence(stream).generate_state(_RESERVED_SEEDS) for stream in (0, 1)]
    # A child of the sequence is a stream that no benchmark's seed gives. Few of its words are taken.
    words = np.random.SeedSequence(seed).spawn(1)[0].generate_state(2 * count + 8)
    return [int(word) for word in words[~np.isin(words, taken)][:count]]


def drawn_capacities(case: Case, key: int, held_out: bool = False) -> dict[str, float]:
    """The plant that a key draws, uniformly within the bounds (4).

    Training's sizes lie on a fine grid, and held-out ones halfway between its points, so none is both.
    """
    bounds = case.plant.size_bounds()
    words = np.random.SeedSequence(key).generate_state(len(bounds))
    shares = (words % _SIZES + 0.5 if held_out else words % (_SIZES + 1)) / _SIZES
    lower, upper = np.array([*bounds.values()]).T
    return dict(zip(bounds, np.minimum(lower + shares * (upper - lower), upper).tolist(), strict=True))


def make(task: str | Task, **settings: Any) -> PlantEnv:
    """A task's environment on its training days, or with `split="validation"` on those to tune on."""
    task = get_task(task)
    settings = _settings(task, settings)
    if task.draws_capacities:
        del settings["env_id"]
        return DRAWN_PLANT_ENV(task.load(), **settings)  # type: ignore[no-any-return]
    return env_for(task.load(), **settings)


def make_vector(task: str | Task, num_envs: int = 1, **settings: Any) -> PlantVectorEnv:
    """A task's vector environment, with the settings that `make` takes."""
    task = get_task(task)
    settings = _settings(task, settings)
    if task.draws_capacities:
        del settings["env_id"]
        return DRAWN_PLANT_VECTOR_ENV(num_envs, task.load(), **settings)  # type: ignore[no-any-return]
    return vector_env_for(num_envs, task.load(), **settings)


def _settings(task: Task, asked: dict[str, Any]) -> dict[str, Any]:
    for name in FROZEN:
        if asked.get(name) is not None:
            raise InputError(
                f"the task {task.name} fixes {name}; to choose it, make {task.env_id} with case={task.case!r}"
            )
    split = asked.get("split") or task.train_split
    split = task.split_for(validation=True) if split == "validation" else split
    if split not in (task.train_split, task.split_for(validation=True)):
        raise InputError(
            f"{task.id} gives the days to train and to tune on, not the split {split!r}; "
            f"`ies-gym benchmark --task {task.name}` scores a policy"
        )
    return (
        {name: value for name, value in asked.items() if name not in FROZEN}
        | task.settings_on(task.load(), split)
        | {"split": split}
    )
