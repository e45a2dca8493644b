"""Turning a name, a file or an object into a case."""

import os
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np

from .case import Case
from .plant import Plant
from .profiles import HOURS, PRICES, SERIES, Profiles
from .synthetic import synthetic_case

CaseLike = Case | str | os.PathLike[str]
BUILT_IN = Path(__file__).parent / "cases"


def _read_table(path: Path) -> Profiles:
    table = np.genfromtxt(path, delimiter=",", names=True)

    def block(names: list[str]) -> np.ndarray:
        return np.stack([table[name] for name in names], axis=1).reshape(-1, HOURS, len(names))

    actual = [f"actual_{name}" if f"actual_{name}" in table.dtype.names else name for name in SERIES]
    return Profiles(block(list(SERIES)), block(list(PRICES)), block(actual))


def load_case(source: CaseLike = "paper") -> Case:
    """Load a built-in case by name, or a TOML file."""
    if isinstance(source, Case):
        return source
    if source == "synthetic":
        return synthetic_case()
    path = BUILT_IN / f"{source}.toml" if source in ("paper", "paper-printed") else Path(source)
    settings = tomllib.loads(path.read_text())
    settings.pop("version", None)
    table = settings.pop("profiles", None)
    own = {key: settings.pop(key) for key in ("day_weights", "provenance") if key in settings}
    base = settings.pop("base", None)
    if table is not None:
        return Case(Plant().updated(settings), _read_table(path.parent / table), path.stem, **own)
    case = load_case(base)
    return replace(case, plant=case.plant.updated(settings), name=path.stem, **own)
