"""The value agent of a hub: the value curves of its state, the step that they lead to, and its form."""

from itertools import pairwise
from typing import TYPE_CHECKING, Any, Literal, Self, cast

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat, PositiveFloat

from ies_gym.data import HOURS, Case, Floats, Hub, InputError
from ies_gym.data.hub.primitives import lower
from ies_gym.engine.compile import bound
from ies_gym.engine.kernel.limits import to_actions

from ...planner.terminal_value import as_points
from ...policy import Array, EnvCheck
from ..form import Form, started
from .step import OFF, PROBE, Segments, decide

if TYPE_CHECKING:
    from ...saved.card import Card

STORE_SEGMENTS = 6
PEAK_POINTS = (0.0, 0.3, *np.linspace(0.6, 1.3, 43).tolist(), 1.45, 1.6, 2.0, 3.0)
"""As shares of the usual peak."""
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
    """A `Curve` for each unit with a ramp or commitment, each store and each demand charge, in that order."""

    curves: tuple[Curve, ...]

    @classmethod
    def of(cls, engine: Any) -> Self:
        """The curves that suit a hub's engine."""
        hub, scales, curves = engine.case.plant, engine.scales, []
        for part in hub.converters.values():
            if part.links_steps:
                points = (*[OFF] * part.committable, 0.0, *[1.0] * (part.ramp is not None))
                least = _LEAST_UNIT * scales.money / (part.capacity or 1.0)
                curves.append(Curve(kind="unit", points=points, usual=0.0, unit=least))
        for name, store in hub.stores.items():
            points = tuple(np.linspace(store.soc_min, store.soc_max, STORE_SEGMENTS + 1).tolist())
            # A carrier's price may average 0 and still swing, as that of a by-product does.
            usual, unit = (
                scales.marginal_values[name],
                scales.marginal_values[name] or scales.money / (store.power or 1.0),
            )
            least = _LEAST_UNIT * scales.money / (store.capacity or 1.0)
            curves.append(Curve(kind="store", points=points, usual=usual, unit=max(unit, least)))
        for name, kw in scales.peaks.items():
            points, size = tuple(kw * share for share in PEAK_POINTS), lower(hub).peaks[name].rate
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


_STEEPEST = 12
_NO_PROBES = np.zeros((0, 0), PROBE)


class ValueSearch:
    """Solves the coming step under value curves. It reads only the plant, its state and that step."""

    def __init__(self, curves: Curves, engine: Any) -> None:
        self._batch, self._actions = engine._batch, len(engine.action_names)
        if [curve.kind for curve in curves.curves] != [curve.kind for curve in Curves.of(engine).curves]:
            raise InputError(f"the agent's curves are not those of the parts of case {engine.case.name!r}")
        self._segments = Segments(curves.firsts, *curves.ends())
        self._usual, self._unit = curves.each_segment("usual"), curves.each_segment("unit")
        self._caution = curves.each_segment("caution")
        spans = list(zip(curves.curves, pairwise(curves.firsts), strict=True))
        stored = ((np.array(curve.points), slice(*span)) for curve, span in spans if curve.kind == "store")
        self._stores = dict(zip(engine.case.plant.stores, stored, strict=True))
        self._concave = [slice(*span) for curve, span in spans if curve.kind != "unit"]

    def hours(self, count: int) -> Any:
        """The hour of the day in each of the environment's episodes, of which there must be `count`."""
        done = self._batch.episodes.records["step"]
        if count != len(done):
            raise InputError(f"the agent's environment runs {len(done)} episodes, not {count}")
        return done // self._batch.plants.models["steps_per_hour"][0] % HOURS

    def slopes(self, outputs: Any) -> Floats:
        """Each segment's slope, to act by. No kWh is worth more than the one below it, nor any kW of peak."""
        slopes = self._usual + self._unit * np.sinh(outputs.clip(-_STEEPEST, _STEEPEST))
        for span in self._concave:
            slopes[:, span] = -np.sort(-slopes[:, span])
        return np.asarray(slopes * self._caution)

    def store_values(self, slopes: Floats, hub: Hub) -> dict[str, Floats]:
        """One episode's slopes as each store's points (kWh, money)."""
        return {
            name: as_points(points * size, slopes[span])
            for name, (points, span) in self._stores.items()
            if (size := hub.stores[name].capacity) and points[-1] > points[0]
        }

    def actions(self, slopes: Floats, probes: Any = _NO_PROBES) -> Floats:
        """Each episode's best action. `slopes` is corrected where the answer is known, as at the end."""
        plants, episodes = self._batch.plants, self._batch.episodes
        powers = np.zeros((len(slopes), self._actions))
        arguments = plants, episodes, self._segments, slopes, powers, probes
        bound(decide, *arguments)(*arguments)
        bound(to_actions, plants, episodes, powers)(plants, episodes, powers)
        return powers


class ValueForm(Form):
    """The agent of `--algo value` on a hub. Its network gives the slopes of `Curves`, by which it solves the
    coming step of the environment that it was started on."""

    bias_rows, gives_actions = HOURS, False
    _solver: tuple[ValueSearch, EnvCheck] | None = None

    @classmethod
    def widths(cls, card: "Card") -> tuple[int, int]:
        return len(card.observation_names), cast(Curves, card.worth).firsts[-1]

    def predict(self, observation: Array, state: Any) -> tuple[Any, None]:
        (search, check), batch = started(self._solver), observation.reshape(-1, observation.shape[-1])
        actions = search.actions(search.slopes(self._outputs(batch, search.hours(len(batch)))))
        check(batch)
        return actions.reshape(*observation.shape[:-1], -1), None

    def use_env(self, env: Any) -> None:
        super().use_env(env)
        self._solver = ValueSearch(cast(Curves, self.card.worth), env.engine), EnvCheck(env)

    def use_case(self, case: Case) -> None:
        self._solver = None
        super().use_case(case)
