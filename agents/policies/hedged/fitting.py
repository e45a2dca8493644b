"""Fitting a hedge: each setting in turn is raised, rung by rung, for as long as training days cost less."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ies_gym.data import Case, CaseLike, load_case
from ies_gym.data.errors import check_whole
from ies_gym.oracle import solve

from .hedge import Alarm, Hedge
from .trials import Trial, Trials

DAYS = 60
MOST_TRIES = 24
AT_ALARM = (0.6, 1.2, 2.5)
ALWAYS = (0.15, 0.3, 0.5, 0.75)
PEAK_FLOORS = (1.0, 1.03, 1.06, 1.1, 1.15)
"""Multiples of the median peak that perfect foresight reaches."""
PRORATIONS = (0.5, 0.0)
_LEAST_GAIN = 1e-5

Ladder = tuple[tuple[str, ...], Sequence[float]]
"""The keys that lead to a setting, and the values to try for it."""


def fit_hedge(
    case: CaseLike, days: int = DAYS, progress: Callable[[Hedge, float], None] | None = None
) -> Hedge:
    """The settings of `hedged` for a case, from its training days alone, or from all if it holds none out.

    Args:
        days: about how many days each try runs. The time that it takes grows with them.
        progress: called with each hedge that is tried, and its mean cost of an episode.
    """
    hub_case = load_case(case).as_hub()
    if not (hub_case.plant.stores or hub_case.plant.charged_markets()):
        return Hedge()
    trials, tries = Trials(hub_case, check_whole("days", days, 1)), 0

    def cost(hedge: Hedge) -> float:
        money = trials.cost(hedge)
        if progress:
            progress(hedge, money)
        return money

    best = Hedge(alarms=_alarms(hub_case, trials.surveyed))
    least = cost(best)
    for keys, values in _ladders(hub_case, best, trials):
        for value in values[: MOST_TRIES - tries]:
            tried, tries = _with_setting(best, keys, value), tries + 1
            if (money := cost(tried)) >= least - _LEAST_GAIN * abs(least):
                break
            best, least = tried, money
    return best


def _alarms(case: Case, trials: Sequence[Trial]) -> dict[str, Alarm]:
    """A signal is calm at its median, and at full alarm near the end that goes with costly surprises."""
    alarms, surprises = {}, np.array([trial.surprise for trial in trials])
    for name in case.plant.signals:
        values = np.array([trial.realized[name] for trial in trials])
        rising = values.mean(axis=1) @ (surprises - surprises.mean()) >= 0
        calm = float(np.median(values))
        if (beyond := values[values > calm if rising else values < calm]).size:
            alarms[name] = Alarm(calm=calm, full=_rounded(np.quantile(beyond, 0.95 if rising else 0.05)))
    return alarms


def _ladders(case: Case, hedge: Hedge, trials: Trials) -> Iterator[Ladder]:
    """Those that matter most come first, as the tries may run out."""
    if charged := list(case.plant.charged_markets()):
        optima = [solve(case, trial.realized, prove=False).schedule for trial, _ in trials.chosen]
        for name in charged:
            usual = np.median([schedule[f"{name}_buy"].max() for schedule in optima])
            yield ("peaks", name, "floor"), [_rounded(usual * multiple) for multiple in PEAK_FLOORS]
            yield ("peaks", name, "proration"), PRORATIONS
    stores = case.plant.stores
    at_stake = {name: one.power * case.slack_prices[one.carrier].shortfall for name, one in stores.items()}
    for name in sorted(filter(at_stake.__getitem__, stores), key=lambda name: -at_stake[name]):
        for signal in hedge.alarms:
            yield ("floors", name, "at_alarm", signal), AT_ALARM
        yield ("floors", name, "always"), ALWAYS


def _with_setting(hedge: Hedge, keys: Sequence[str], value: float) -> Hedge:
    settings = table = hedge.model_dump()
    for key in keys[:-1]:
        table = table.setdefault(key, {})
    table[keys[-1]] = value
    return Hedge.model_validate(settings)


def _rounded(value: Any) -> float:
    """To four figures, which hide the last bits in which machines differ."""
    return float(f"{value:.4g}")
