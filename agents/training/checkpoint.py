"""A checkpoint: a saved agent, the best so far, with the learner's state beside it."""

import io
import zipfile
import zlib
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.save_util import load_from_pkl
from stable_baselines3.common.vec_env import VecEnv

from ies_gym.data import Case, InputError

from ..saved.agent import Agent
from .config import TrainConfig, ValueLearner
from .sb3 import ALGORITHMS

_MODEL, _REPLAY, _VALUES = "model.zip", "replay.pkl", "values.pt"


def model_files(model: Any) -> dict[str, bytes]:
    """What a checkpoint keeps of a Stable-Baselines3 learner."""
    parts = {_MODEL: io.BytesIO()}
    model.save(parts[_MODEL])
    if hasattr(model, "replay_buffer"):
        model.save_replay_buffer(parts.setdefault(_REPLAY, io.BytesIO()))
    return {name: buffer.getvalue() for name, buffer in parts.items()}


def value_files(learner: ValueLearner) -> dict[str, bytes]:
    """What a checkpoint keeps of a value learner."""
    torch.save(learner.state(), buffer := io.BytesIO())
    return {_VALUES: buffer.getvalue()}


def check_same_run(path: Path, case: Case, config: TrainConfig) -> Agent:
    """The checkpoint's best agent, if the checkpoint belongs to this case and these settings."""
    best = Agent.load(path)
    if not best.card.made_on(case):
        raise InputError(
            f"{path}: was made on case {best.card.case!r}, whose data differs from {case.name!r}"
        )
    before = {"env_id": best.env_id} | best.card.training.get("config", {})
    for name, value in asdict(config).items():
        if name != "steps" and before.get(name, value) != value:
            raise InputError(
                f"{path}: was made with {name}={before[name]!r}, and cannot resume with {value!r}"
            )
    return best


def load_model(path: Path, config: TrainConfig, env: VecEnv) -> Any:
    """The learner as it stood. This part is Stable-Baselines3's own format, which holds pickles."""
    present = {"observation_space": env.observation_space}  # releases saved it without bounds
    model = ALGORITHMS[config.algo].load(_member(path, _MODEL), env, device="cpu", custom_objects=present)
    if hasattr(model, "replay_buffer"):
        model.replay_buffer = load_from_pkl(_member(path, _REPLAY))
    return model


def restore_values(path: Path, learner: ValueLearner) -> None:
    """Put a value learner back as it stood."""
    learner.restore(torch.load(_member(path, _VALUES), weights_only=True))


def _member(path: Path, name: str) -> io.BytesIO:
    try:
        with zipfile.ZipFile(path) as archive:
            return io.BytesIO(archive.read(name))
    except (KeyError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: not a checkpoint, or a damaged one: {error}") from None
