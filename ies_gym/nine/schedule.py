"""The nine-device plant's state, and the paper's names for its flows."""

from typing import NamedTuple, Self

from ies_gym.data import HOURS, InputError
from ies_gym.data.errors import check_whole
from ies_gym.data.steps import NEGLIGIBLE_KW

from .plant import Plant
from .profiles import CARRIERS

DISPATCH = (
    "pv",
    "wind",
    "chp_power",
    "heat_pump_power",
    "boiler_heat",
    "absorption_heat",
    "chiller_power",
    "grid_buy",
    "grid_sell",
    "battery_charge",
    "battery_discharge",
    "battery_energy",
    "heat_store_charge",
    "heat_store_discharge",
    "heat_store_energy",
)
"""A step's dispatch, in kW; energies in kWh at the step's end."""
SHORTFALL = tuple(f"{kind}_{carrier}" for kind in ("unserved", "dumped") for carrier in CARRIERS)
"""By how much each balance is left open, in kW."""
SCHEDULE = DISPATCH + SHORTFALL
V1_DISPATCH = ("chp_on", "vented_heat")
"""What `IESDispatch-v1` adds: 1 while the turbine is on, and the kW of its heat that are let go."""
STORES = ("battery", "heat_store")


def schedule_names(plant: Plant) -> tuple[str, ...]:
    """The columns of this plant's schedules."""
    return SCHEDULE + V1_DISPATCH if plant.v1_keys() else SCHEDULE


class State(NamedTuple):
    """The plant as `hour` (1 to 24) begins. `chp_power` is the last hour's, and None frees the ramp."""

    hour: int
    chp_power: float | None
    battery_energy: float
    heat_store_energy: float

    @classmethod
    def opening(cls, plant: Plant) -> Self:
        """The state in which every day begins: (19), (26)."""
        size = plant.capacities
        return cls(
            1, None, plant.battery.soc_start * size.battery, plant.heat_store.soc_start * size.heat_store
        )

    def checked(self, plant: Plant) -> Self:
        """Return the state, less any rounding, or say why the plant cannot end the day from it."""
        state = StepState.of(self, plant, 60).checked(plant, HOURS, 60)
        return type(self)(state.step, state.chp_power, state.battery_energy, state.heat_store_energy)


class StepState(NamedTuple):
    """The plant as `step` begins, counted from 1 at the start of the days that are solved.

    Attributes:
        chp_power: the last step's. None makes this step free, as an episode's first is.
        chp_on: whether the turbine was on in the last step.
        hours_held: at how many of the coming full hours it may not yet start or stop. If this step begins
            an hour, that is the first of them.
    """

    step: int
    chp_power: float | None
    battery_energy: float
    heat_store_energy: float
    chp_on: bool = True
    hours_held: int = 0

    @classmethod
    def of(cls, start: "State | StepState | None", plant: Plant, step_minutes: int) -> Self:
        """Any start as a `StepState`. A `State` owes no minimum time, and may be off at 0 kW."""
        start = State.opening(plant) if start is None else start
        if isinstance(start, StepState):
            return cls(*start)
        step = (check_whole("hour", start.hour, 1) - 1) * 60 // step_minutes + 1
        on = not plant.chp.committable or start.chp_power is None or start.chp_power > NEGLIGIBLE_KW
        return cls(step, start.chp_power, start.battery_energy, start.heat_store_energy, on)

    def checked(self, plant: Plant, steps: int, step_minutes: int, steps_after: int = 0) -> Self:
        """Return the state, less any rounding, or say why the plant cannot go on from it to step `steps`."""
        unit, dt = "hour" if step_minutes == 60 else "step", step_minutes / 60
        step = check_whole(unit, self.step, 1, steps)
        place, power, on = f"{unit} {step}", self.chp_power, bool(self.chp_on)
        if power is not None:
            if not (on or plant.chp.committable):
                raise InputError(f"state before {place}: chp_on is false, but chp.committable is not set")
            power = _within("chp_power", power, on * plant.chp_min_power, on * plant.chp_max_power, place)
            edge = max(plant.chp_min_power, plant.chp.ramp * dt)
            if plant.chp.committable and edge < power <= edge + NEGLIGIBLE_KW:
                power = edge  # rounding must not bar a stop
        energy = []
        for name in STORES:
            low, high = getattr(plant, name).closing_range(steps + steps_after + 1 - step, dt)
            size, key = plant.capacities[name], f"{name}_energy"
            energy.append(_within(key, getattr(self, key), low * size, high * size, place))
        held = check_whole("hours_held", self.hours_held, 0)
        return type(self)(step, power, energy[0], energy[1], on, held)


def _within(name: str, value: float, low: float, high: float, place: str) -> float:
    rounding = NEGLIGIBLE_KW * (1 + high)
    if not low - rounding <= value <= high + rounding:
        raise InputError(
            f"state before {place}: {name} is {value:g}, but the plant's limits and the "
            f"closing state need it between {low:g} and {high:g}"
        )
    return min(max(float(value), low), high)
