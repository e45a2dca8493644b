"""The curves that give a hub's state a worth, and how a network's outputs set their slopes."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat, PositiveFloat

from ies_gym.data import Floats

STORE_SEGMENTS = 6
PEAK_POINTS = (0.0, 0.3, *np.linspace(0.6, 1.3, 43).tolist(), 1.45, 1.6, 2.0, 3.0)
"""As shares of the usual peak."""
OFF = -1.0
"""Where a unit that is off lies on its curve. Its lowest level is at 0, and its capacity at 1."""
PEAK_CAUTION = 3.0
"""A peak that is raised by mistake stays for weeks, whereas one that is held can be raised an hour later.
Without caution, the network's errors would ratchet it up, and it would then learn that a high one is free."""
_PEAK_UNIT = 0.03
_LEAST_UNIT = 0.05


class Curve(BaseModel, frozen=True):
    """The money that one part of the state saves later. It is linear between its points.

    Attributes:
        points: a store's states of charge, a peak's kW, or a unit's places from `OFF` to 1.
        usual, unit: a slope is `usual + unit * sinh(output)`, in money per kWh or kW. So it is learnt to a
            share of its size, whether that is a price or the value of lost load.
        caution: the agent acts as if the slopes were so many times as steep.
    """

    kind: Literal["unit", "store", "peak"]
    points: tuple[FiniteFloat, ...] = Field(min_length=2)
    caution: PositiveFloat = 1.0
    usual: FiniteFloat
    unit: PositiveFloat


class Curves(BaseModel, frozen=True):
    """One for each unit with a ramp or commitment, each store and each demand charge, in that order."""

    curves: tuple[Curve, ...]

    @classmethod
    def of(cls, engine: Any) -> Self:
        """Those that suit a hub's engine."""
        hub, scales, curves = engine.case.plant, engine.scales, []
        for part in hub.converters.values():
            if part.links_steps:
                points = (*[OFF] * part.committable, 0.0, *[1.0] * (part.ramp is not None))
                least = _LEAST_UNIT * scales.money / (part.capacity or 1.0)
                curves.append(Curve(kind="unit", points=points, usual=0.0, unit=least))
        for name, store in hub.stores.items():
            points = tuple(np.linspace(store.soc_min, store.soc_max, STORE_SEGMENTS + 1).tolist())
            # A carrier's price may average 0 and still swing, as that of a by-product does.
            usual, unit = scales.worth[name], scales.worth[name] or scales.money / (store.power or 1.0)
            least = _LEAST_UNIT * scales.money / (store.capacity or 1.0)
            curves.append(Curve(kind="store", points=points, usual=usual, unit=max(unit, least)))
        for name, kw in scales.peaks.items():
            points, size = tuple(kw * share for share in PEAK_POINTS), hub.markets[name].demand_charge
            curves.append(
                Curve(kind="peak", points=points, usual=0.0, unit=_PEAK_UNIT * size, caution=PEAK_CAUTION)
            )
        return cls(curves=tuple(curves))

    @property
    def firsts(self) -> Any:
        """Each curve's first segment, and last the number of segments."""
        return np.cumsum([0, *(len(curve.points) - 1 for curve in self.curves)])

    def each_segment(self, field: str) -> Any:
        """A field of each segment's curve."""
        return np.repeat([getattr(curve, field) for curve in self.curves], np.diff(self.firsts))

    def ends(self) -> tuple[Floats, Floats]:
        """Where each segment begins, and where it ends."""
        low = [point for curve in self.curves for point in curve.points[:-1]]
        return np.array(low), np.array([point for curve in self.curves for point in curve.points[1:]])
