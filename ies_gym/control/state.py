"""A controller's estimate of the plant's state: what the last decision left, corrected by the readings."""

import math
from collections.abc import Collection, Mapping
from datetime import date, datetime, timedelta
from typing import Annotated, Any, NamedTuple

from pydantic import Field, FiniteFloat

from ies_gym.data import Converter, Hub, HubState, InputError
from ies_gym.data.errors import errors_in
from ies_gym.data.hub.primitives import lower
from ies_gym.data.hub.state import state_names
from ies_gym.data.settings import LARGEST_VALUE, NonNegative

from .inputs import ROUNDING, TOLERANCE, in_words, numbers, within

Number = Annotated[FiniteFloat, Field(ge=-LARGEST_VALUE, le=LARGEST_VALUE)]
_TYPES = {"on": bool, "hours_held": int}


NOISE_STEPS = 200
"""The time constant, in readings, with which those of a store fade from the estimate of their noise."""
MOST_NOISE, LEAST_GAIN = 0.03, 0.2
"""The most scatter that is smoothed, as a share of capacity, and the least weight that a reading gets."""


class Noise(NamedTuple):
    """How the readings of a store have differed from the one before plus the flows since: their innovations.

    A plant that strays from its model leaves innovations that are uncorrelated or persist. Only a reading's
    own error comes back with the other sign in the next step, and so can be told from that.

    Attributes:
        offset: the last reading less what it was taken as, or None if the last step had none.
        last: the last innovation, as a share of capacity.
        weight, squares, products: fading sums of 1, of their squares, and of each times the one before.
    """

    offset: FiniteFloat | None = None
    last: FiniteFloat = 0.0
    weight: NonNegative = 0.0
    squares: NonNegative = 0.0
    products: FiniteFloat = 0.0

    def after(self, innovation: float) -> "Noise":
        kept = 1 - 1 / NOISE_STEPS
        sums = zip(self[2:], (1, innovation**2, innovation * self.last), strict=True)
        return Noise(self.offset, innovation, *(kept * old + new for old, new in sums))

    @property
    def deviation(self) -> float:
        """That of a reading's error, as a share of capacity. It is 0 unless the evidence is clear."""
        if self.weight < 1 or -self.products <= max(0.3, 3 / math.sqrt(self.weight)) * self.squares:
            return 0.0
        return deviation if (deviation := math.sqrt(-self.products / self.weight)) <= MOST_NOISE else 0.0

    @property
    def gain(self) -> float:
        """The weight of a noisy reading against the model: that of a Kalman filter in its steady state."""
        drift = max(self.squares / -self.products - 2, 0.0)
        return max((math.sqrt(drift**2 + 4 * drift) - drift) / 2, LEAST_GAIN)


class Carried(NamedTuple):
    """A state that is carried into a step.

    Attributes:
        values: by the names of `state_names`.
        switched: the units that the last decision started or stopped, or None before the first.
        noise: by store.
    """

    values: dict[str, FiniteFloat]
    switched: list[str] | None
    noise: dict[str, Noise]


class StateEstimator:
    """Carries the state of a hub from step to step, and checks the readings of it.

    Args:
        hub: one whose stores may end at any energy.
        usual_peaks: by demand charge, the size against which its readings are judged.
    """

    def __init__(self, hub: Hub, step_minutes: int, usual_peaks: Mapping[str, float]) -> None:
        self._hub, self._step_minutes, self._usual_peaks = hub, step_minutes, usual_peaks
        self._names = state_names(hub)
        self._known = {*self._names, *hub.schedule_names}

    def carried(self, state: HubState, switched: list[str] | None, noise: dict[str, Noise]) -> Carried:
        values = {}
        for key, (field, part) in self._names.items():
            if part in (own := getattr(state, field)):
                values[key] = float(own[part])
        return Carried(values, switched, noise)

    def opening(self) -> Carried:
        """What is carried into a run's first step."""
        return self.refitted(Carried({}, None, {}))

    def refitted(self, carried: Carried) -> Carried:
        """What an earlier run carried, within the limits of the plant, whose file may have been edited."""
        known = {name: max(value, 0.0) for name, value in carried.values.items() if name in self._names}
        state = HubState.opening(self._hub).updated(self._hub, known)
        return self.carried(state.nearest(self._hub, 0, self._step_minutes / 60), *carried[1:])

    def _periods(self, time: datetime, origin: date) -> dict[str, object]:
        """By demand charge, what tells a time's billing period from the others of a run."""
        return {
            name: (time.year, time.month)
            if peak.billing.days == "month"
            else (time.date() - origin).days // peak.billing_days
            for name, peak in lower(self._hub).peaks.items()
        }

    def _new_periods(self, earlier: datetime, time: datetime, origin: date) -> list[str]:
        """The demand charges whose billing period at `time` is another than it was."""
        before = self._periods(earlier, origin)
        return [name for name, period in self._periods(time, origin).items() if period != before[name]]

    def moved_on(
        self, left: Carried, last: datetime, time: datetime, passed: int, origin: date, notes: list[str]
    ) -> Carried:
        """What the step that began at `last` has left, so many steps after that began."""
        values = left.values | {f"{name}_peak": 0.0 for name in self._new_periods(last, time, origin)}
        if passed > 1:
            skipped = f"{passed - 1} steps were" if passed > 2 else "1 step was"
            notes.append(f"{skipped} skipped after {in_words(last)}, with the stores taken to be at rest")
            minutes = (passed - 1) * self._step_minutes
            left = left._replace(noise={name: one._replace(offset=None) for name, one in left.noise.items()})
            for key, (field, part) in self._names.items():
                if field == "hours_held" and key in values:
                    values[key] = max(values[key] - (last.minute + minutes) // 60, 0.0)
                elif field == "energy":
                    store = self._hub.stores[part]
                    kwh = values[key] * store.retention(minutes / 60)
                    values[key] = max(kwh, store.soc_min * store.capacity)
        return left._replace(values=values)

    def named(self, state: object, earlier: Mapping[str, float]) -> dict[str, float]:
        """The readings that bear on the state, laid over `earlier` ones of the same step."""
        values = numbers("state", state, self._known, self._names)
        values = {name: value for name, value in values.items() if name in self._names}
        units = {part for field, part in map(self._names.__getitem__, values) if field in ("level", "on")}
        stale = [(field, unit) for unit in units for field in ("level", "on")]
        return {name: value for name, value in earlier.items() if self._names[name] not in stale} | values

    def state(
        self,
        carried: Carried,
        values: Mapping[str, float],
        step: int,
        time: datetime,
        origin: date,
        notes: list[str],
    ) -> tuple[HubState, dict[str, Noise]]:
        """The state before a step of the window: what is carried, corrected by `named` readings."""
        fields: dict[str, Any] = {field: {} for field in HubState._fields[1:]}
        for key, value in carried.values.items():
            field, part = self._names[key]
            fields[field][part] = _TYPES.get(field, float)(value)
        with errors_in("state"):
            noise = {}
            for name in self._hub.stores:
                fields["energy"][name], noise[name] = self._read_store(name, carried, values, notes)
            for name, usual in self._usual_peaks.items():
                if (key := f"{name}_peak") in values:
                    fields["peak"][name] = within(key, values[key], 0.0, math.inf, usual, notes)
            for name, unit in self._hub.converters.items():
                if unit.committable:
                    self._read_commitment(name, unit, fields, carried.switched, values, time, notes)
                elif name in values:
                    low, size = 0.0 if unit.derates else unit.lowest, unit.capacity
                    fields["level"][name] = within(name, values[name], low, size, size, notes)
        if step > 1 and not (time.hour or time.minute):
            for name in self._new_periods(time - timedelta(1), time, origin):
                if fields["peak"][name]:  # a meter may still show the last period's
                    fields["peak"][name] = 0.0
                    notes.append(f"{name}_peak is taken as 0, since a billing period begins")
        return HubState(step, **fields), noise

    def _read_store(
        self, name: str, carried: Carried, values: Mapping[str, float], notes: list[str]
    ) -> tuple[float, Noise]:
        """A store's energy, and what is now known of its noise. Readings that prove noisy are smoothed."""
        store, key, noise = self._hub.stores[name], f"{name}_energy", carried.noise.get(name, Noise())
        expected, size = carried.values[key], store.capacity
        if key not in values:
            if carried.switched is None:
                notes.append(f"{key} is not given, and is taken as {expected:g}, by soc_start")
            return expected, noise._replace(offset=None)
        read, low, high = values[key], store.soc_min * size, store.soc_max * size
        kwh, surprise = within(key, read, low, high, size, own := list[str]()), read - expected
        if noise.offset is None or not size or abs(surprise - noise.offset) > 5 * MOST_NOISE * size:
            noise = noise._replace(last=0.0)
        else:
            noise = noise.after((surprise - noise.offset) / size)
            if abs(surprise) < 4 * (scatter := noise.deviation * size):
                kwh = min(max(expected + noise.gain * surprise, low), high)
                taken = (
                    f"{key} is {read:g}, and is taken as {kwh:g}, since its readings scatter by {scatter:.2g}"
                )
                own = [taken] * (abs(read - kwh) > ROUNDING * size)
        notes += own
        return kwh, noise._replace(offset=read - kwh)

    def _read_commitment(
        self,
        name: str,
        unit: Converter,
        fields: dict[str, Any],
        switched: Collection[str] | None,
        values: Mapping[str, float],
        time: datetime,
        notes: list[str],
    ) -> None:
        """Set a committable unit's level, mode and hours held in the fields of a state."""
        last, size, minutes = fields["level"].get(name), unit.capacity, self._step_minutes
        was_on = None if last is None else fields["on"].get(name, last > 0)
        kw = within(name, values[name], 0.0, size, size, notes) if name in values else None
        if (key := f"{name}_on") in values:
            if min(abs(values[key]), abs(values[key] - 1)) > TOLERANCE:
                raise InputError(f"{key} must be 0 or 1, not {values[key]:g}")
            on = values[key] > 0.5
        elif kw is not None:
            # Near 0, a unit with hardly a minimum load may be in either mode, so it is where it was sent.
            is_clear = unit.lowest > 2 * TOLERANCE * size or was_on is None or kw > TOLERANCE * size
            on = (
                kw > max(min(unit.lowest / 2, TOLERANCE * size), ROUNDING * size)
                if is_clear
                else bool(was_on)
            )
            if on != was_on:
                notes.append(f"{key} is not given, and is taken as {on:d}, since {name} is {kw:g}")
        elif was_on is None and not time.minute:
            return  # as in an episode's first step, it is free
        else:
            on = bool(was_on)
            if was_on is None:
                notes.append(f"{name} is not given, and is taken to be off")
        if kw is None:
            kw = max(last or 0.0, unit.lowest) * on
        elif (kw <= TOLERANCE * size < unit.lowest / 2) if on else kw > TOLERANCE * size:
            raise InputError(f"{name} is {kw:g}, but {key} is {on:d}")
        meant, edge = max(kw, unit.lowest) * on, unit.switching_level(minutes / 60)
        if last is not None and 0 < last <= edge < meant <= edge + TOLERANCE * size:
            meant = edge  # it was brought down so that it can stop, and noise must not bar that
        if abs(meant - kw) > ROUNDING * size:
            notes.append(f"{name} is {kw:g}, and is taken as {meant:g}, since it is {'on' if on else 'off'}")
        held = fields["hours_held"].get(name, 0)
        if (key := f"{name}_held") in values:
            longest = max(unit.min_up_hours, unit.min_down_hours)
            held = math.ceil(within(key, values[key], 0, longest, 1, notes))
        elif switched is not None and on != was_on:
            # Either it ignored its order, or it switched by itself within the last step.
            owed = unit.min_up_hours if on else unit.min_down_hours
            held = 0 if name in switched else owed - ((time.minute - minutes) % 60 == 0)
        fields["level"][name], fields["on"][name], fields["hours_held"][name] = meant, on, held
