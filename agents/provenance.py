"""The digests that recognise a case or a day, and the days on which a policy may learn."""

import hashlib
import platform
from collections.abc import Iterable, Sequence
from dataclasses import replace
from importlib.metadata import version

import numpy as np

import ies_gym
from ies_gym.data import CARRIERS, HOURS, SERIES, Case, Floats, Plant


def site_digest(case: Case) -> str:
    """A digest that a case shares with the plans made from it."""
    if case.is_hub:
        bare = case.plant.with_capacities(dict.fromkeys(case.plant.size_bounds(), 0.0))
        return replace(case, plant=bare, day_weights=None).digest()
    usual = Plant()
    plant = case.plant.model_copy(update={"capacities": usual.capacities, "bounds": usual.bounds})
    return replace(with_derived_price(case), plant=plant, day_weights=None).digest()


def with_derived_price(case: Case) -> Case:
    """The case without a shortfall price that it would derive anyway. No dispatch tells the two apart."""
    return replace(case, shortfall_price=None) if case.shortfall_price == case.default_penalty_price else case


def day_digests(case: Case, days: Iterable[int], loads: str = "actual") -> tuple[str, ...]:
    """A digest of each day's actual loads or, for any other `loads`, of their forecast.

    The plant and the prices do not enter it, unless no load differs from day to day.
    """
    kw = _telling_series(case, "actual" if loads == "actual" else "forecast").round(3) + 0.0
    return tuple(hashlib.sha256(kw[day - 1].astype("<f8").tobytes()).hexdigest()[:12] for day in days)


def _telling_series(case: Case, loads: str) -> Floats:
    """The series by which a day is recognised, as (days, steps, series)."""
    profiles = case.profiles
    if not case.is_hub:
        happened: Floats = (
            profiles.forecast if profiles.actual is None or loads != "actual" else profiles.actual
        )
        return happened[..., [SERIES.index(f"{carrier}_kw") for carrier in CARRIERS]]
    hours = case.day(1, loads if profiles.measured else "forecast", days=len(case))

    def stacked(values: Iterable[float | str]) -> Floats:
        return np.stack([hours.each_step(value).reshape(len(case), HOURS) for value in values], axis=-1)

    kw = stacked(case.plant.loads.values() or [0.0])
    return stacked([*case.plant.series, 0.0]) if len(case) > 1 and (kw == kw[0]).all() else kw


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
