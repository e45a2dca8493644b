"""Which episodes a benchmark scores: those that its arguments choose, or a task's."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ies_gym.data import Case, CaseLike, InputError, load_case
from ies_gym.data.errors import check_choice, check_whole
from ies_gym.ids import choose_env
from ies_gym.tasks import ScoredEpisode, Task, get_task

FEWEST_SAMPLED_EPISODES = 100
MOST_EPISODES = 100_000
_USUAL = {"loads": "forecast", "days": 1, "step_minutes": 60, "env_id": None}


class Trials(NamedTuple):
    """What is to be scored.

    Attributes:
        setting: the arguments of `env_for` that fix what happens.
        about: the fields of `Results` that say how the episodes were chosen.
    """

    case: Case
    setting: dict[str, Any]
    episodes: list[ScoredEpisode]
    about: dict[str, Any]
    notes: list[str]


def chosen_trials(
    source: CaseLike | None, given: Mapping[str, Any], split: str | None, episodes: int | None, seed: int
) -> Trials:
    """Consecutive episodes of a case. `given` holds the part of the setting that the caller chose."""
    case, setting, seed = (
        load_case("paper" if source is None else source),
        _USUAL | dict(given),
        check_whole("seed", seed, 0),
    )
    days: Any = setting["days"]
    firsts, count = case.first_days(days, split), len(case.days(split))
    plan = episode_plan(firsts, str(setting["loads"]), episodes, seed, days)
    left = count - days * len(firsts)
    notes = [f"{left} of the {count} days fill no whole episode of {days} days, and are left out."] * bool(
        left
    )
    chosen = [ScoredEpisode(day, own, None) for day, own in plan]
    return Trials(case, setting, chosen, {"split": split or "all", "seed": seed}, notes)


def task_trials(
    name: str | Task,
    source: CaseLike | None,
    given: Mapping[str, Any],
    split: str | None,
    episodes: int | None,
    seed: int,
) -> Trials:
    """A task's scored episodes or, with the split "validation", those to tune on."""
    task = get_task(name)
    split = check_choice(f"split of {task.name}", split or task.split, (task.split, "validation"))
    case = task.load()
    changed = [key for key, value in given.items() if key != "env_id" and value != task.settings[key]]
    changed += ["env"] * (choose_env(case, given.get("env_id", task.env_id)) != task.env_id)
    changed += ["case"] * (source is not None and load_case(source).digest() != case.digest())
    if changed := changed + ["seed"] * (seed != 0):
        raise InputError(f"the task {task.name} fixes {changed[0]}; leave that out, or leave the task out")
    whole = task.episodes(case, validation=split == "validation")
    count = (
        len(whole) if episodes is None else check_whole(f"episodes of {task.name}", episodes, 1, len(whole))
    )
    about = {"split": split, "seed": 0, "task": task.name, "task_digest": task.digest(case)}
    notes = [f"These are only {count} of the task's {len(whole)} episodes."] * (count < len(whole))
    return Trials(case, task.settings, _spread(whole, count), about | {"task_episodes": len(whole)}, notes)


def episode_plan(
    days: Sequence[int], loads: str, episodes: int | None, seed: int, length: int = 1
) -> list[tuple[int, int]]:
    """Each episode's first day and seed: whole rounds of `days`, then the rest spread evenly over them."""
    if episodes is None:
        rounds = -(-FEWEST_SAMPLED_EPISODES // (len(days) * length)) if loads == "sampled" else 1
        episodes = len(days) * rounds
    rounds, rest = divmod(check_whole("episodes", episodes, 1, MOST_EPISODES), len(days))
    chosen = [*days] * rounds + _spread(days, rest)
    return list(zip(chosen, np.random.SeedSequence(seed).generate_state(episodes).tolist(), strict=True))


def _spread(things: Sequence[Any], count: int) -> list[Any]:
    return [things[(2 * place + 1) * len(things) // (2 * count)] for place in range(count)]
