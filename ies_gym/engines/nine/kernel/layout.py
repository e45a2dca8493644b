"""The parts of an observation, their names and their scales."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import NDArray

from ies_gym.data import DECLARED, DEVICES, HOURS, Case, Floats
from ies_gym.data.steps import at_step

OBSERVATION_LIMIT = 5.0
"""Scaled values are clipped to this size."""
HOURS_SEEN = 2 * HOURS
"""How far v1 looks ahead: as far as anything can be published."""
PUBLISHED = "published"

# These are released, so they are written out: a series that is declared later changes no observation.
V0_STATES = ("hour", "chp_power", "battery_soc", "heat_store_soc")
V0_ACTUALS = ("electricity_kw", "heat_kw", "cooling_kw", "pv_pu", "wind_pu")
V0_AHEAD = (*V0_ACTUALS, "electricity_price", "gas_price")
V1_STATES = (*V0_STATES, "chp_on", "chp_hours_held", "first_step", "hours_left")
UNCERTAIN = (*V0_ACTUALS, "electricity_price", "sale_price")
V1_AHEAD = (*V0_AHEAD, "sale_price", "grid_emission_penalty", PUBLISHED)


@dataclass(frozen=True)
class Layout:
    """An observation holds `states`, the coming step's `actuals`, `columns` for each of `steps` steps from
    that one on, and the capacities."""

    states: tuple[str, ...]
    actuals: tuple[str, ...]
    columns: tuple[str, ...]
    steps: int

    @cached_property
    def names(self) -> tuple[str, ...]:
        return (
            *self.states,
            *(f"actual_{name}" for name in self.actuals),
            *(f"{name}+{ahead}" for ahead in range(self.steps) for name in self.columns),
            *(f"capacity_{device}" for device in DEVICES),
        )

    @property
    def ahead(self) -> slice:
        """Where an observation holds `columns`."""
        first = len(self.states) + len(self.actuals)
        return slice(first, first + self.steps * len(self.columns))

    def spread(self, series: dict[str, float], capacities: Floats, other: float) -> Floats:
        """A value for each entry: its series', its capacity's, or `other`."""
        ahead = [series.get(name, other) for name in self.columns] * self.steps
        return np.array([*[other] * len(self.states), *map(series.get, self.actuals), *ahead, *capacities])

    def scaled(self, values: Floats, scale: Floats) -> NDArray[np.float32]:
        """Published rows of `DECLARED` as an observation shows them."""
        scaled = dict(zip(DECLARED, (values / scale).T, strict=True)) | {PUBLISHED: np.ones(len(values))}
        columns = np.column_stack([scaled[name] for name in self.columns])
        return columns.clip(-OBSERVATION_LIMIT, OBSERVATION_LIMIT).astype(np.float32)

    def space(self) -> Space[Any]:
        """The same for every case, so that an agent from one can be tried on another."""
        low = {name: max(series.low, -OBSERVATION_LIMIT) for name, series in DECLARED.items()}
        high = dict.fromkeys(DECLARED, OBSERVATION_LIMIT)
        return Box(
            self.spread(low, np.zeros(len(DEVICES)), 0).astype(np.float32),
            self.spread(high, np.full(len(DEVICES), OBSERVATION_LIMIT), 1).astype(np.float32),
        )

    def series_scale(self, case: Case) -> dict[str, float]:
        """What each series is divided by: its largest forecast, which v1 rounds up to a power of two.

        Forecasts that were made from measurements go by the largest of those, which is simpler to state.
        """
        # Under the usual pattern of splits, v0 and v1 are frozen with the scales of all the days.
        own = case.training_days if case.splits else ()
        held = (case.profiles.select(own) if own else case.profiles).columns()
        scale = dict.fromkeys(DECLARED, 1.0)
        usual = case.day(1).columns(case.plant)
        for name, series in DECLARED.items():
            source = series.actual if case.forecast and series.actual in held else name
            if name not in held and series.absent in DECLARED:
                scale[name] = scale[series.absent]
            elif series.kind != "availability":
                values = held.get(source, usual[name])
                if self == V0_LAYOUT and name in V0_AHEAD:
                    scale[name] = float(abs(at_step(name, held[name], 60)).max()) or 1.0
                else:
                    scale[name] = float(2 ** np.ceil(np.log2(abs(values).max() or 1.0)))
        return scale

    def scale(self, case: Case) -> Floats:
        """What each entry was divided by; 1 for the states."""
        return self.spread(self.series_scale(case), capacity_scale(case), 1.0)


def capacity_scale(case: Case) -> Floats:
    """What each capacity is divided by: its upper bound, or the case's own size if that is larger."""
    scale = np.maximum(case.plant.bounds.upper.vector(), case.plant.capacities.vector())
    return np.where(scale > 0, scale, 1.0)


V0_LAYOUT = Layout(V0_STATES, V0_ACTUALS, V0_AHEAD, HOURS)


@cache
def v1_layout(step_minutes: int = 60) -> Layout:
    """The observations of `IESDispatch-v1` at a step length."""
    return Layout(V1_STATES, UNCERTAIN, V1_AHEAD, HOURS_SEEN * 60 // step_minutes)
