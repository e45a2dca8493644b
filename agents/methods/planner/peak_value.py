"""Terminal value at the end of a plan: the marginal cost of a higher peak, and the value of the stores."""

from collections.abc import Mapping
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat

from ies_gym.data import Case, Floats, InputError
from ies_gym.data.hub.primitives import lower

RECENT_DAYS = 5
LEVELS = 20
_REACH = 4.0
"""A curve's levels span so many widths on either side of its steps."""


class LinearStoreValue(BaseModel, frozen=True):
    """The marginal value of a stored kWh, as a clipped linear function of the series' means over a day."""

    weights: dict[str, FiniteFloat]
    bias: FiniteFloat
    low: FiniteFloat
    high: FiniteFloat

    def after(self, means: Mapping[str, float]) -> float:
        """Money per kWh at the end of a day with these means."""
        line = self.bias + sum(weight * means[name] for name, weight in self.weights.items())
        return min(max(line, self.low), self.high)


class PeakModel(BaseModel, frozen=True):
    """A planner's model of the peaks, besides the layer that leads from `features` to each `PeakCurve`.

    Attributes:
        markets: the names of the peaks.
        strain: by series, what a unit more of it adds to the cost that the demand charges cause.
        stores: the terminal value of each store's energy. That of a store which is not named is 0.
    """

    markets: Annotated[tuple[str, ...], Field(min_length=1)]
    strain: dict[str, FiniteFloat]
    stores: dict[str, LinearStoreValue] = {}

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the layer's weights."""
        return 1 + len(self.strain), len(self.markets) * len(PeakCurve._fields)

    def check(self, case: Case) -> None:
        """Refuse a hub that has other demand charges or series, or lacks one of the stores."""
        charged = tuple(lower(case.plant).peaks)
        if (charged, tuple(case.plant.series)) != (self.markets, tuple(self.strain)):
            raise InputError(f"the agent's demand charges and series are not those of case {case.name!r}")
        for name, value in self.stores.items():
            if name not in case.plant.stores or value.weights.keys() != self.strain.keys():
                raise InputError(f"the agent's worth of store {name!r} does not fit case {case.name!r}")


def features(daily: Floats, days_left: float) -> Floats:
    """The layer's inputs, from the series' daily means so far and the days left in the billing period."""
    return np.append(np.log(max(days_left, 1.0)), daily[-RECENT_DAYS:].max(axis=0))


class PeakCurve(NamedTuple):
    """The share of the demand charge that one more kW of peak really costs, as two logistic steps.

    Below the first step, the later days would need that kW anyway. Up to the second, they would use it to
    buy more in cheap hours.

    Attributes:
        mix: the logit of the first step's height.
        first, second: where the steps lie, in kW.
        first_width, second_width: the logarithms of their widths.
    """

    mix: Floats
    first: Floats
    first_width: Floats
    second: Floats
    second_width: Floats

    @classmethod
    def of(cls, outputs: Floats) -> Self:
        """From one market's outputs of the layer, or from a batch of them."""
        return cls(*outputs.T[..., None])

    def share(self, kw: Floats) -> Floats:
        first, second = (_logistic((kw - centre) / width) for centre, width in self._steps())
        return _logistic(self.mix) * (first - second) + second

    def sliced(self) -> tuple[Floats, Floats]:
        """Levels in kW and the share just below each, as the oracle takes them."""
        ends = [centre + side * _REACH * width for centre, width in self._steps() for side in (-1, 1)]
        levels, gap = np.linspace(np.min(ends), np.max(ends), LEVELS, retstep=True)
        return levels, self.share(levels - gap / 2)

    def _steps(self) -> list[tuple[Floats, Floats]]:
        return [(self.first, np.exp(self.first_width)), (self.second, np.exp(self.second_width))]


def _logistic(value: Floats) -> Floats:
    return np.asarray((1 + np.tanh(value / 2)) / 2)
