"""Warnings that a run rests on a default that its user may not have meant. Each names its remedy."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache

import numpy as np

from .case import Case
from .forecasts import made_forecasts
from .steps import STEP_MINUTES, Floats, at_step, steps_per_day

_NOTABLE = 0.01
"""The share of a peak or of a cost below which a difference gets no note."""


class CaveatWarning(UserWarning):
    """A result rests on something that its user did not ask for."""


class DefaultLoads(str):
    """A value of `loads` that the caller left to its default."""

    __slots__ = ()


DEFAULT_LOADS: str = DefaultLoads("forecast")


@lru_cache(maxsize=16)
def caveats(case: Case, default_loads: bool, step_minutes: int) -> tuple[str, ...]:
    """The notes on running a case at this step, with or without a stated `loads`."""
    return (*(_made_forecast(case) if default_loads else ()), *_averaged_peaks(case, step_minutes))


def warn_of_caveats(case: Case, loads: str, step_minutes: int) -> str:
    """Warn of the `caveats`. Returns `loads` as if it were stated, so that what follows is quiet about it."""
    default = isinstance(loads, DefaultLoads)
    for note in caveats(case, default, step_minutes):
        warnings.warn(note, CaveatWarning, stacklevel=2)
    return str(loads) if default else loads


def _made_forecast(case: Case) -> Iterator[str]:
    if made := made_forecasts(case):
        yield (
            f"case {case.name!r} has measurements, but by default what happens follows the {case.forecast} "
            f"forecast that was made of {', '.join(made)}, so costs can be far from the real ones. To run "
            'the measurements, pass loads="actual" (--loads actual); stating any loads ends this warning'
        )


def _averaged_peaks(case: Case, step_minutes: int) -> Iterator[str]:
    if not (charged := case.hub.charged_markets()):
        return
    hub, held = case.plant, case.profiles.columns()
    signed = [(load, 1) for load in hub.loads.values()] + [
        (one.available, -1) for one in hub.sources.values()
    ]
    for name, sign in (one for one in signed if isinstance(one[0], str)):
        own = held.get(f"actual_{name}", held[name])
        finer = [one for one in STEP_MINUTES if one < step_minutes and not own.shape[1] % steps_per_day(one)]
        if not finer or own.shape[1] % steps_per_day(step_minutes):
            continue
        fine = at_step(name, own, finer[-1]).reshape(len(own), steps_per_day(step_minutes), -1)
        extreme, mean = sign * (sign * fine).max(axis=2), fine.mean(axis=2)
        if sign > 0:  # of a load, only each day's highest step bears on a peak
            extreme, mean = extreme.max(axis=1, keepdims=True), mean.max(axis=1, keepdims=True)
        at = np.unravel_index(abs(extreme - mean).argmax(), mean.shape)
        if abs(extreme[at] - mean[at]) > _NOTABLE * own.max():
            yield (
                f"markets.{next(iter(charged))}: the demand charge is paid on {step_minutes}-minute means, "
                f"which hide the peaks of the data: on day {at[0] + 1}, {name} reaches {extreme[at]:.4g} for "
                f"{finer[-1]} minutes, but {mean[at]:.4g} as a mean. If the meter reads those steps, the "
                f"bill is too low; run with --step-minutes {finer[-1]} (step_minutes={finer[-1]})"
            )
            return


def free_starts(case: Case, schedules: Sequence[Mapping[str, Floats]], cost: float) -> Iterator[str]:
    """Notes on units that these episodes, which cost `cost` together, start in their free first step.

    A unit that is on in the first step and off in the last would have to start if the episodes were joined.
    """
    for name, unit in case.hub.converters.items():
        if not (unit.committable and unit.start_cost) or unit.initial_level is not None:
            continue
        count = sum(one[f"{name}_on"][0] > 0.5 > one[f"{name}_on"][-1] for one in schedules)
        if count * unit.start_cost > _NOTABLE * abs(cost):
            share = f"{count} of {len(schedules)} episodes" if len(schedules) > 1 else "the episode"
            yield (
                f"{name} is on in the first step of {share} and off in the last. The first step is free, so "
                f"the optimum leaves out a start of {unit.start_cost:g} {case.currency} each time, beside a "
                f"mean cost of {cost / len(schedules):,.2f} {case.currency} an episode. Longer episodes "
                "(--days) pay all starts but their first, and initial_level charges that too"
            )
