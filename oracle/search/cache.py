"""The results of long searches, kept on disk under a digest of the programme that was solved.

The cache only ever saves time: an entry that is missing, damaged or cannot be written is passed over.
"""

import hashlib
import os
import time
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path

from ies_gym.data import InputError
from ies_gym.data.files import atomic_path

from .relaxation import Relaxation, SearchResult

VERSION = 2
"""Raise it when the entries' layout changes, or the search could answer a programme differently."""
SHORTEST_SECONDS = 0.25
"""Quicker searches are not worth a file."""

_OFF = ("", "0", "off", "false", "no", "none")
_SOLVER = version("highspy")
_CHECK_BYTES = hashlib.sha256().digest_size


def folder() -> Path | None:
    """Where entries are kept: `IES_GYM_CACHE`, which may be "off", or else in the user's cache."""
    chosen = os.environ.get("IES_GYM_CACHE")
    if chosen is None:
        return user_cache_path("ies-gym-optima", appauthor=False)
    return None if chosen.strip().lower() in _OFF else Path(os.path.expanduser(chosen))


def cached(problem: Relaxation, nodes: int, gap: float, search: Callable[[], SearchResult]) -> SearchResult:
    """What `search`, limited to so many nodes, finds for this problem at this gap."""
    if (index := folder()) is None:
        return search()
    key = hashlib.sha256(f"{VERSION} {_SOLVER} {nodes} {gap!r}".encode())
    decisions = problem.on, problem.pairs, problem.exclusive
    for array in (problem.cost, *problem.numbers, *problem.model.lp.pattern, *decisions):
        key.update(f"{array.shape}".encode() + array.astype("<f8").tobytes())
    path = index / f"{key.hexdigest()}.v{VERSION}"
    if (found := _read(path)) is None:
        began = time.perf_counter()
        found = search()
        if time.perf_counter() - began >= SHORTEST_SECONDS:
            _write(path, found)
    return found


def _check(path: Path, numbers: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + numbers).digest()


def _write(path: Path, found: SearchResult) -> None:
    """An entry is a checksum, then the cost, the bound and the columns' values as little-endian doubles."""
    values = () if found.values is None else found.values
    numbers = np.array([found.cost, found.bound, *values], dtype="<f8").tobytes()
    with suppress(InputError, OSError), atomic_path(path) as scratch:
        scratch.write_bytes(_check(path, numbers) + numbers)


def _read(path: Path) -> SearchResult | None:
    try:
        entry = path.read_bytes()
    except OSError:
        return None
    if entry[:_CHECK_BYTES] != _check(path, entry[_CHECK_BYTES:]):
        return None
    numbers = np.frombuffer(entry, "<f8", offset=_CHECK_BYTES)
    return SearchResult(numbers[2:].astype(float) if len(numbers) > 2 else None, *numbers[:2].tolist())
