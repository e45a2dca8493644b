"""What rl_zoo3 saves beside a model: its wrappers, its environment's arguments and its statistics."""

import importlib
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ies_gym.data import InputError
from ies_gym.data.errors import errors_in
from ies_gym.rollout import OWN_SETTINGS

from .wrapped import Wrapper, as_wrapper

_STATISTICS = "vecnormalize.pkl"


class Training(NamedTuple):
    """What a model was trained under, and the files that say so."""

    wrappers: Sequence[Wrapper] = ()
    vec_normalize: Path | None = None
    frame_stack: int = 1
    env_settings: dict[str, Any] | None = None


def files_beside(model: str) -> dict[str, Path]:
    """The files of a model's run, by rl_zoo3's names. They lie in a folder named after the environment."""
    path = Path(model)
    folders = [
        one for one in path.parent.glob("*-v[0-9]*") if re.search(r"-v\d+$", one.name) and one.is_dir()
    ]
    folder = folders[0] if len(folders) == 1 else path.with_suffix("")
    found = {name: folder / name for name in ("config.yml", "args.yml", _STATISTICS)}
    # A checkpoint has statistics of its own: rl_model_500_steps.zip, rl_model_vecnormalize_500_steps.pkl.
    own = path.with_name(re.sub(r"(_\d+_steps)\.zip$", r"_vecnormalize\1.pkl", path.name))
    if own != path and own.is_file():
        found[_STATISTICS] = own
    elif not found[_STATISTICS].is_file():
        found[_STATISTICS] = path.with_name(_STATISTICS)
    return {name: file for name, file in found.items() if file.is_file()}


def training_beside(model: str) -> Training:
    """Read those files."""
    files = files_beside(model)
    config, arguments = (_read(files[name]) if name in files else {} for name in ("config.yml", "args.yml"))
    with errors_in(files.get("config.yml")):
        for wrapper in _listed(config.get("vec_env_wrapper")):
            if "VecMonitor" not in str(wrapper):
                raise InputError(f"cannot apply the vec_env_wrapper {wrapper}; use Gymnasium wrappers")
        wrappers = [_wrapper(one) for one in _listed(config.get("env_wrapper"))]
    given = arguments.get("env_kwargs") or config.get("env_kwargs") or {}
    settings = {name: given[name] for name in OWN_SETTINGS if name in given}
    return Training(wrappers, files.get(_STATISTICS), config.get("frame_stack") or 1, settings)


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value] * (value is not None)


def _wrapper(entry: Any) -> Wrapper:
    name, keywords = next(iter(entry.items())) if isinstance(entry, dict) else (entry, {})
    return partial(as_wrapper(name), **keywords)


def _read(path: Path) -> dict[str, Any]:
    try:
        yaml: Any = importlib.import_module("yaml")
    except ImportError:
        raise InputError(f"{path}: reading rl_zoo3's settings needs pip install pyyaml") from None

    class Loader(yaml.SafeLoader):  # type: ignore[misc]
        """Reads Python's tags as plain data: a class as its name, and an `OrderedDict` as its pairs."""

    def plain(loader: Any, tag: str, node: Any) -> Any:
        if isinstance(node, yaml.SequenceNode):
            items = loader.construct_sequence(node, deep=True)
            return dict(*items) if tag.endswith("OrderedDict") else tuple(items)
        return tag.removeprefix("name:")

    Loader.add_multi_constructor("tag:yaml.org,2002:python/", plain)
    try:
        return dict(yaml.load(path.read_bytes(), Loader))
    except (OSError, TypeError, ValueError, yaml.YAMLError) as error:
        raise InputError(f"{path}: cannot read rl_zoo3's settings: {error}") from None
