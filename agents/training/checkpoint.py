"""A checkpoint: a saved agent, the best so far, with the learner's state beside it."""

import io
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

from stable_baselines3.common.save_util import load_from_pkl
from stable_baselines3.common.vec_env import VecEnv

from ies_gym.data import Case, InputError

from ..policies.agent import Agent
from .algorithms import ALGORITHMS
from .config import TrainConfig

_MODEL, _REPLAY = "model.zip", "replay.pkl"


def save_checkpoint(path: Path, best: Agent, model: Any) -> None:
    """Write atomically, so that the last checkpoint survives any interruption."""
    parts = {_MODEL: io.BytesIO()}
    model.save(parts[_MODEL])
    if hasattr(model, "replay_buffer"):
        model.save_replay_buffer(parts.setdefault(_REPLAY, io.BytesIO()))
    best.save(path, {name: buffer.getvalue() for name, buffer in parts.items()})


def check_same_run(path: Path, case: Case, config: TrainConfig) -> Agent:
    """The checkpoint's best agent, if the checkpoint belongs to this case and these settings."""
    best = Agent.load(path)
    if not best.card.made_on(case):
        raise InputError(
            f"{path}: was made on case {best.card.case!r}, whose data differs from {case.name!r}"
        )
    before = best.card.training.get("config", {})
    for name, value in asdict(config).items():
        if name != "steps" and before.get(name, value) != value:
            raise InputError(
                f"{path}: was made with {name}={before[name]!r}, and cannot resume with {value!r}"
            )
    return best


def load_model(path: Path, config: TrainConfig, env: VecEnv) -> Any:
    """The learner as it stood. This part is Stable-Baselines3's own format, which holds pickles."""
    try:
        with zipfile.ZipFile(path) as archive:
            model = ALGORITHMS[config.algo].load(io.BytesIO(archive.read(_MODEL)), env, device="cpu")
            if hasattr(model, "replay_buffer"):
                model.replay_buffer = load_from_pkl(io.BytesIO(archive.read(_REPLAY)))
    except (KeyError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: not a checkpoint, or a damaged one: {error}") from None
    return model
