"""The baseline `hedged`, and the fit of its settings on training days."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, TypeAdapter, ValidationError

from ies_gym import HUB_ID, __version__
from ies_gym.data import Case, CaseLike, InputError, load_case
from ies_gym.data.errors import check_whole
from ies_gym.data.files import write_text
from ies_gym.data.forecasts import WEEK
from ies_gym.data.hub.primitives import lower
from ies_gym.env import HubEnv, PlantEnv
from ies_gym.oracle import solve
from ies_gym.oracle.search import cache
from ies_gym.rollout import run_episode
from ies_gym.tasks import learning_seeds

from ..forecasting.forecaster import PublishedForecaster, RefinedForecaster
from ..forecasting.history import history
from ..planner.hedge import HEDGED_QUANTILE, Hedge, Peak, fit_risks
from ..planner.mpc import MPCPolicy
from ..provenance import site_digest

DAYS, LONGEST_DAYS = 60, 28
"""Each try of a peak's settings runs about so many days, in billing periods of at most so many."""
PEAK_FLOORS = (0.9, 1.0, 1.03, 1.06, 1.1, 1.15)
"""Multiples of the median peak that perfect foresight reaches."""
PRORATIONS = (0.5, 0.0)
SHIPPED_FILE = Path(__file__).with_name("hedges.json")


class HedgedPolicy(MPCPolicy):
    """`MPCPolicy` with risks that follow the signals and the hour, and with a floor under each peak.

    Args:
        hedge: the settings. By default those of the case's training days, which are fitted on first use.
        settings: those of `MPCPolicy`.
    """

    env_id, fitted_on = HUB_ID, "train"
    hedge: Hedge
    _outage_quantile = HEDGED_QUANTILE

    def __init__(
        self, env: Any = None, reserve: float | None = None, hedge: Hedge | None = None, **settings: Any
    ) -> None:
        super().__init__(env, reserve, **settings)
        self.hedge, self._fits, self._site = hedge or Hedge(), hedge is None, ""
        self.set_by_hand |= hedge is not None

    def use_case(self, case: Case) -> None:
        if not case.is_hub:  # its environment will have translated it
            return
        # Plants that differ only in the sizes that planning chooses share the settings of the first.
        if self._fits and (site := site_digest(case)) != self._site:
            self.hedge, self._site = hedge_for(case), site
        self.hedge.check(case.plant)

    def _begin(self, env: PlantEnv) -> None:
        if env.env_id != self.env_id:
            raise InputError(f"hedged runs on {HUB_ID}, which takes this case too; here, stochastic fits")
        self.use_case(env.shown_case)
        super()._begin(env)


class RefinedHedgedPolicy(HedgedPolicy):
    """The baseline `hedged-refined`, which has the same settings, and the forecast of `mpc-refined`."""

    forecasts = RefinedForecaster


class _Candidate(HedgedPolicy):
    """A hedge that is being fitted. Its forecaster learns from all training days, as it will later."""

    def forecaster(self, env: PlantEnv) -> PublishedForecaster:
        days = env.case.training_days if env.case.has_splits else ()
        return self.forecasts(env, days if len(days) >= WEEK else (), HEDGED_QUANTILE)


def training_risks(case: Case) -> Hedge:
    """The risks of a hub's training days, with rates that follow the signals and the hour."""
    days = case.training_days
    return fit_risks(history(case), days, True) if days and case.profiles.measured else Hedge()


def fit_hedge(
    case: CaseLike, days: int = DAYS, progress: Callable[[Hedge, float], None] | None = None
) -> Hedge:
    """The settings of `hedged` for a case, from its training days alone, or from all if it holds none out.

    The risks are worked out from those days. Each setting of a peak is then raised, rung by rung, for as long
    as that makes some billing periods cost less.

    Args:
        days: about how many days each try runs. The time that it takes grows with them.
        progress: called with each hedge that is tried, and its mean cost of an episode.
    """
    hub_case = load_case(case).as_hub()
    best, charged = training_risks(hub_case), lower(hub_case.plant).peaks
    check_whole("days", days, 1)
    if not charged:
        return best
    split = "train" if hub_case.has_splits else "all"
    length = hub_case.episode_days(
        min(max(one.billing_days for one in charged.values()), LONGEST_DAYS), split
    )
    loads = "actual" if hub_case.profiles.measured else "sampled"
    env = HubEnv(hub_case, loads=loads, days=length, split=split, safety="hourly", reward="cost")
    firsts, count = hub_case.first_days(length, split), max(1, days // length)
    firsts = tuple(dict.fromkeys(firsts[int((at + 0.5) * len(firsts) / count)] for at in range(count)))
    seeds = learning_seeds(0, len(firsts))

    def tried(hedge: Hedge) -> tuple[float, list[Any]]:
        played = [
            run_episode(env, _Candidate(hedge=hedge), seed, {"day": day})
            for day, seed in zip(firsts, seeds, strict=True)
        ]
        cost = float(np.mean([episode.total for episode in played]))
        if progress:
            progress(hedge, cost)
        return cost, played

    least, played = tried(best)
    optima = [solve(hub_case, episode.realized, prove=False).schedule for episode in played]
    for name, charge in charged.items():
        billed = zip((one.realized.each_step(charge.weight) for one in played), optima, strict=True)
        if not (reached := [top for weight, one in billed if (top := (weight * one[charge.flow]).max())]):
            continue
        usual = np.median(reached)
        # Four figures hide the last bits in which machines differ.
        floors = [float(f"{usual * multiple:.4g}") for multiple in PEAK_FLOORS]
        for setting, values in ("floor", floors), ("proration", PRORATIONS):
            for value in values:
                peak = best.peaks.get(name, Peak()).model_copy(update={setting: value})
                hedge = best.model_copy(update={"peaks": best.peaks | {name: peak}})
                if (cost := tried(hedge)[0]) > least + 1e-5 * abs(least):
                    break
                best, least = hedge, cost
    return best


class Shipped(BaseModel, frozen=True):
    """A built-in case's hedge, with the `site_digest` of that case."""

    site: str
    hedge: Hedge


SHIPPED_FORMAT = TypeAdapter(dict[str, Shipped])


def shipped_hedge(case: Case) -> Hedge | None:
    """The hedge that ships for a built-in case, whatever the sizes that planning chooses."""
    site, shipped = site_digest(case), SHIPPED_FORMAT.validate_json(SHIPPED_FILE.read_bytes())
    return next((one.hedge for one in shipped.values() if one.site == site), None)


def is_slow_to_fit(case: Case) -> bool:
    """Whether the case's hedge takes trial runs, as that of a demand charge does unless it is shipped."""
    return bool(case.as_hub().plant.charged_markets()) and shipped_hedge(case) is None


@lru_cache(maxsize=8)
def hedge_for(case: Case) -> Hedge:
    """The hedge of `hedged`. One that is slow to fit is kept beside the oracle's optima."""
    if not is_slow_to_fit(case):
        return shipped_hedge(case) or fit_hedge(case)
    folder = cache.folder()
    path = folder and folder / f"hedge-{case.digest()}-{__version__}.json"
    with suppress(OSError, ValidationError):
        if path:
            return Hedge.model_validate_json(path.read_bytes())
    logging.getLogger(__name__).warning("ies-gym: fitting hedged to %r, which can take minutes", case.name)
    hedge = fit_hedge(case)
    with suppress(InputError, OSError):  # the cache only saves time
        if path:
            write_text(path, hedge.model_dump_json())
    return hedge
