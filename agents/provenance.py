"""Provenance: the digests that recognise a site or a day, the days to learn from, and package versions."""

import hashlib
import platform
from collections.abc import Iterable, Sequence
from importlib.metadata import version

import ies_gym
from ies_gym.data import Case


def site_digest(case: Case) -> str:
    """A digest that a case shares with the plans made from it."""
    return case.kind.site(case).digest()


def day_digests(case: Case, days: Iterable[int], loads: str = "actual") -> tuple[str, ...]:
    """A digest of each day's actual loads or, for any other `loads`, of their forecast.

    The plant and the prices do not enter it, unless no load differs from day to day.
    """
    kw = case.kind.day_signatures(case, "actual" if loads == "actual" else "forecast").round(3) + 0.0
    return tuple(hashlib.sha256(kw[day - 1].astype("<f8").tobytes()).hexdigest()[:12] for day in days)


def met_digests(case: Case, days: Sequence[int], loads: str) -> tuple[str, ...]:
    """The digests of these days, and of the loads that run on them: a forecast may repeat another day."""
    return tuple(dict.fromkeys(day_digests(case, days) + day_digests(case, days, loads)))


def learning_splits(case: Case) -> tuple[str | None, ...]:
    """The split on which an agent is trained and, if that is another, the one on which it is selected."""
    return tuple(name for name in case.split_names if name in ("train", "validation")) or (None,)


def learning_days(case: Case) -> list[int]:
    """The days on which an agent is trained or selected."""
    return sorted(day for split in learning_splits(case) for day in case.days(split))


def versions(*more: str) -> dict[str, str]:
    """Those of ies-gym, Python, the packages that every result depends on, and `more`."""
    packages = ("gymnasium", "numpy", "numba", "pyomo", "highspy", *more)
    own = {"ies-gym": ies_gym.__version__, "python": platform.python_version()}
    return own | {name: version(name) for name in packages}
