"""The few settings by which `hedged` differs from `mpc`."""

from typing import Literal

import numpy as np
from pydantic import BaseModel

from ies_gym.data import Floats, Horizon, Hub
from ies_gym.data.errors import check_choice


class _Frozen(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    pass


class Alarm(_Frozen, frozen=True):
    """The values of a signal at which its alarm is 0 and 1. Either may be the higher."""

    calm: float
    full: float

    def level(self, signal: Floats) -> Floats:
        return ((signal - self.calm) / ((self.full - self.calm) or np.inf)).clip(0, 1)


class Floor(_Frozen, frozen=True):
    """The share of a store's usable energy to keep: `always`, and by signal, so much more at full alarm."""

    always: float = 0.0
    at_alarm: dict[str, float] = {}


class Peak(_Frozen, frozen=True):
    """How a demand charge is planned for.

    Attributes:
        floor: the kW that the billing period is expected to reach anyway, so that they count as paid.
        proration: the power to which `mpc`'s share of the charge is raised. 0 counts the whole charge.
    """

    floor: float = 0.0
    proration: float = 1.0


class Hedge(_Frozen, frozen=True):
    """Settings by the name of their signal, store and market."""

    version: Literal[1] = 1
    alarms: dict[str, Alarm] = {}
    floors: dict[str, Floor] = {}
    peaks: dict[str, Peak] = {}

    def check(self, hub: Hub) -> None:
        """Refuse a name that the hub lacks."""
        for name in self.alarms:
            check_choice("signal in the hedge,", name, hub.signals)
        for name, floor in self.floors.items():
            check_choice("store in the hedge,", name, list(hub.stores))
            for signal in floor.at_alarm:
                check_choice("alarm in the hedge,", signal, list(self.alarms))
        for name in self.peaks:
            check_choice("market with a demand charge in the hedge,", name, list(hub.charged_markets()))

    def floors_kwh(self, hub: Hub, horizon: Horizon) -> dict[str, Floats]:
        """What each store should hold as each step ends, which is for the risk of the step after."""
        levels = {name: np.append(one.level(horizon[name])[1:], 0.0) for name, one in self.alarms.items()}
        kwh = {}
        for name, floor in self.floors.items():
            store, share = hub.stores[name], np.full(horizon.steps, floor.always)
            share = sum((more * levels[signal] for signal, more in floor.at_alarm.items()), share).clip(0, 1)
            if share.any():
                kwh[name] = store.capacity * (store.soc_min + (store.soc_max - store.soc_min) * share)
        return kwh
