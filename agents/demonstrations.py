"""A policy's episodes as a Minari data set, for offline RL and imitation."""

import os
import shutil
import warnings
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

from ies_gym import ENV_ID
from ies_gym.data import BUILT_IN_CASES, CaseLike, InputError, load_case
from ies_gym.data.errors import check_whole
from ies_gym.rollout import OWN_SETTINGS, make_env, run_episode, wrap

from .evaluation.running.trials import episode_plan
from .policies.loading import PolicyLike, load_policy, policy_name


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
    loads: str = "forecast",
    actions: str = "devices",
    split: str | None = None,
    episodes: int | None = None,
    seed: int = 0,
    days: int = 1,
    step_minutes: int = 60,
    env_id: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Any:
    """Record a policy into Minari's local store, and return the `MinariDataset`.

    `split` is by default the training days, where the case is long enough to have them. A policy runs
    in its wrappers, and the data set holds what the environment itself gave and took.
    """
    try:
        import minari
        from minari.data_collector import EpisodeBuffer
    except ImportError:
        raise InputError("exporting needs Minari: install the extra with pip install '.[minari]'") from None
    folder = _new_folder(dataset_id)
    loaded = load_case(case)
    split = split or ("train" if loaded.has_splits else None)
    teacher = load_policy(policy, loaded)
    settings: dict[str, Any] = {"loads": loads, "actions": actions, "split": split}
    horizon = {"days": days, "step_minutes": step_minutes}
    plant: Any = make_env(loaded, teacher, env_id=env_id, **horizon, **settings).unwrapped
    settings |= {name: getattr(plant, name) for name in OWN_SETTINGS} | (
        {} if plant.env_id == ENV_ID else horizon
    )
    env, digest = _Recorder(plant), plant.case.digest()
    plan = episode_plan(loaded.first_days(days, split), loads, episodes, check_whole("seed", seed, 0), days)
    buffers: list[Any] = []
    for day, own_seed in plan:
        run_episode(wrap(env, teacher), teacher, own_seed, {"day": day})
        buffers.append(EpisodeBuffer(len(buffers), own_seed, {"day": day}, **env.arrays()))
        if progress:
            progress(len(buffers), len(plan))

    recoverable = None  # Minari stores the environment as JSON, which can name a case but not hold one
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # Minari asks for an author and a link
        if isinstance(case, str | os.PathLike):
            source = case if case in BUILT_IN_CASES else os.path.abspath(os.path.expanduser(case))
            recoverable = gymnasium.make(plant.env_id, case=source, **settings)
        try:
            return minari.create_dataset_from_buffers(
                dataset_id,
                buffers,
                env=recoverable,
                action_space=env.action_space,
                observation_space=env.observation_space,
                algorithm_name=policy_name(policy),
                description=f"{plant.env_id} on case {loaded.name} (digest {digest}). {loaded.provenance}",
            )
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)  # half a data set would block its id
            raise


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
