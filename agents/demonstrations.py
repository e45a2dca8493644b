"""A policy's episodes as a Minari data set, for offline RL and imitation."""

import itertools
import os
import shutil
import warnings
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

from ies_gym import __version__
from ies_gym.data import BUILT_IN_CASES, Case, CaseLike, InputError, load_case
from ies_gym.data.caveats import DEFAULT_LOADS
from ies_gym.data.errors import check_whole, describe, errors_in, naming_day
from ies_gym.ids import IDS
from ies_gym.rollout import OWN_SETTINGS, make_env, run_episode, wrap
from ies_gym.tasks import learning_seeds

from .evaluation.benchmarking import episode_plan
from .loading.policies import PolicyLike, load_policy, policy_name
from .provenance import day_digests


class _Recorder(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Keeps the current episode under the names of Minari's `EpisodeBuffer`."""

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        observation, info = self.env.reset(seed=seed, options=options)
        self.first, self.steps = observation, list[tuple[Any, ...]]()
        return observation, info

    def step(self, action: Any) -> Any:
        action = np.clip(action, -1, 1).astype(np.float32)  # as stored, so that a replay is exact
        result = self.env.step(action)
        self.steps.append((action, *result[:4]))
        return result

    def arrays(self) -> dict[str, Any]:
        names = ("actions", "observations", "rewards", "terminations", "truncations")
        arrays = dict(zip(names, map(np.array, zip(*self.steps, strict=True)), strict=True))
        return arrays | {"observations": np.vstack([self.first, arrays["observations"]])}


def export_demonstrations(
    dataset_id: str,
    policy: PolicyLike = "oracle",
    case: CaseLike = "paper",
    *,
    loads: str = DEFAULT_LOADS,
    actions: str | None = None,
    split: str | None = None,
    episodes: int | None = None,
    seed: int = 0,
    days: int = 1,
    step_minutes: int = 60,
    env_id: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Any:
    """Record a policy into Minari's local store, and return the `MinariDataset`.

    `split` is by default the training days, where the case has them, and `actions` is the environment's
    default. A policy runs in its wrappers, and the data set holds what the environment itself gave and took.
    No `seed` draws a task's episodes. If an episode fails, those before it are kept under another id, which
    the error gives.
    """
    try:
        import minari
        from minari.data_collector import EpisodeBuffer
    except ImportError:
        raise InputError("exporting needs Minari: install the extra with pip install '.[minari]'") from None
    _new_folder(dataset_id)
    loaded = load_case(case)
    split = split or ("train" if loaded.has_splits else None)
    teacher = load_policy(policy, loaded)
    settings: dict[str, Any] = {"loads": loads, "split": split} | ({"actions": actions} if actions else {})
    horizon = {"days": days, "step_minutes": step_minutes}
    plant: Any = make_env(loaded, teacher, env_id=env_id, **horizon, **settings).unwrapped
    settings |= {name: getattr(plant, name) for name in OWN_SETTINGS} | (
        {} if IDS[plant.env_id].hourly_days else horizon
    )
    env, digest = _Recorder(plant), plant.case.digest()
    firsts = _first_days(loaded, split, loads, days)
    plan = [day for day, _ in episode_plan(firsts, loads, episodes, check_whole("seed", seed, 0), days)]
    about = f"{plant.env_id} on case {loaded.name} (digest {digest}), by ies-gym {__version__}. "
    about += loaded.provenance
    buffers: list[Any] = []

    def store(name: str, remark: str = "") -> Any:
        folder = _new_folder(name)
        recoverable = None  # Minari stores the environment as JSON, which can name a case but not hold one
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # Minari asks for an author and a link
            if isinstance(case, str | os.PathLike):
                source = case if case in BUILT_IN_CASES else os.path.abspath(os.path.expanduser(case))
                recoverable = gymnasium.make(plant.env_id, case=source, **settings)
            try:
                return minari.create_dataset_from_buffers(
                    name,
                    buffers,
                    env=recoverable,
                    action_space=env.action_space,
                    observation_space=env.observation_space,
                    algorithm_name=policy_name(policy),
                    description=about + remark,
                )
            except BaseException:
                shutil.rmtree(folder, ignore_errors=True)  # half a data set would block its id
                raise

    try:
        for day, own_seed in zip(plan, learning_seeds(seed, len(plan)), strict=True):
            with naming_day(day), errors_in(f"day {day}"):
                run_episode(wrap(env, teacher), teacher, own_seed, {"day": day})
            buffers.append(EpisodeBuffer(len(buffers), own_seed, {"day": day}, **env.arrays()))
            if progress:
                progress(len(buffers), len(plan))
    except Exception as error:
        if buffers:
            done = f"the first {len(buffers)} of {len(plan)} episodes"
            store(name := _partial_id(dataset_id), f" Partial: {done}. {describe(error)}")
            warnings.warn(f"{done} are kept as the data set {name}", stacklevel=2)
        raise
    return store(dataset_id)


def _first_days(case: Case, split: str | None, loads: str, days: int) -> list[int]:
    """Where the episodes begin. Training episodes whose loads are a copy of a scored day's are left out."""
    firsts = list(case.first_days(days, split))
    if not case.has_splits or split == "validation":
        return firsts
    if split != "train":
        warnings.warn(
            f"the split {split!r} holds scored days: what learns from it is not held out", stacklevel=3
        )
        return firsts
    if "test" not in case.split_names:
        return firsts
    # A forecast by the day before repeats the last day of each test week.
    scored = set(day_digests(case, case.days("test"))) - set(day_digests(case, case.days("train")))
    run = day_digests(case, case.days(), loads)
    kept = [first for first in firsts if scored.isdisjoint(run[first - 1 : first - 1 + days])]
    if len(kept) < len(firsts):
        fate = "are left out" if kept else "are not held out"
        warnings.warn(
            f"{len(firsts) - len(kept)} episodes whose forecast is a test day's loads {fate}", stacklevel=3
        )
    return kept or firsts


def _partial_id(dataset_id: str) -> str:
    """A free id beside this one, which so stays free for a whole run."""
    from minari.storage import get_dataset_path

    names = (f"{dataset_id.rpartition('-v')[0]}-partial-v{number}" for number in itertools.count())
    return next(name for name in names if not get_dataset_path(name).exists())


def _new_folder(dataset_id: str) -> Any:
    from minari.dataset.minari_dataset import parse_dataset_id
    from minari.storage import get_dataset_path

    try:
        parse_dataset_id(dataset_id)
    except (TypeError, ValueError):
        raise InputError(f"{dataset_id!r} is no Minari id: write it like ies/oracle-v0") from None
    try:
        folder = get_dataset_path(dataset_id)
    except OSError as error:
        raise InputError(
            f"{error.filename}: cannot write: {error.strerror}; set MINARI_DATASETS_PATH"
        ) from None
    if folder.exists():
        raise InputError(f"{folder}: the data set exists already; choose another id, or a higher -v number")
    return folder
