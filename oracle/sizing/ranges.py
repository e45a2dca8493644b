"""Ranges of capacities, and a converter's limits within one.

Its lowest level, and its highest next to a start or stop, are piecewise linear in its capacity. The model
takes each as a line, which is exact between two knees. Over a wider range the line relaxes the limit.
"""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import NamedTuple, Self

from ies_gym.data import Case, Converter, InputError

Range = tuple[float, float]
Ranges = Mapping[str, Range]
"""A range for each part that is sized."""

_ROUNDING = 1e-9


def planning_bounds(case: Case) -> dict[str, Range]:
    """The bounds (4) of the parts that are sized, of which there must be one."""
    if not (bounds := case.plant.size_bounds()):
        raise InputError(
            f"case {case.name!r} has nothing to size: give a source, a converter or a store "
            "bounds = [low, high], a capital_cost and a lifetime"
        )
    return dict(bounds)


def with_capacity(unit: Converter, capacity: float) -> Converter:
    return unit.model_copy(update={"capacity": capacity})


def pieces(unit: Converter, within: Range, dt: float) -> list[Range]:
    """A range split at the converter's knees, largest first."""
    levels = [unit.min_level]
    if unit.committable and unit.ramp is not None:
        levels.append(max(unit.min_level, unit.ramp * dt))
    knees = {level / share for level in levels for share in (1, unit.min_load) if share}
    lower, upper = within
    return list(pairwise([lower, *sorted(knee for knee in knees if lower < knee < upper), upper]))[::-1]


class Line(NamedTuple):
    """A level in kW, as a function of the capacity."""

    constant: float
    slope: float

    def at(self, capacity: float) -> float:
        return self.constant + self.slope * capacity


class Limits(NamedTuple):
    """A converter's limits over a range: `lowest` is nowhere too high, and `switching` nowhere too low."""

    lowest: Line
    switching: Line

    @classmethod
    def of(cls, unit: Converter, within: Range, dt: float) -> Self:
        points = sorted({end for piece in pieces(unit, within, dt) for end in piece})
        return cls(
            _line(lambda size: with_capacity(unit, size).lowest, points) or Line(0.0, unit.min_load),
            _line(lambda size: with_capacity(unit, size).switching_level(dt), points) or Line(0.0, 1.0),
        )

    def error(self, unit: Converter, capacity: float, dt: float) -> float:
        """The kW by which these relax the true limits at one capacity."""
        true = with_capacity(unit, capacity)
        kw = true.lowest - self.lowest.at(capacity)
        kw += unit.committable * (self.switching.at(capacity) - true.switching_level(dt))
        return kw if kw > _ROUNDING * capacity else 0.0


def _line(level: Callable[[float], float], points: list[float]) -> Line | None:
    """The line on which the level lies at all these capacities, if there is one."""
    first, last = points[0], points[-1]
    slope = (level(last) - level(first)) / (last - first) if last > first else 0.0
    line = Line(level(first) - slope * first, slope)
    return line if all(abs(line.at(size) - level(size)) <= _ROUNDING * size for size in points) else None
