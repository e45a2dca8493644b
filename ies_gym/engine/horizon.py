"""The safety filter's MILP, which finds a backup plan wherever there is one.

It names no key of a part. The rows within a step are the step's own LP, and those between steps come from the
packed primitives. It asks only whether the loads can be served, and holds no price. That makes it several
times quicker than the oracle's model, which matters since a step may wait for it. Released trajectories rest
on HiGHS's choice among its solutions, so the order of its rows and columns must not change.
A solution is trusted only after a rollout has run it.
"""

from typing import Any, NamedTuple

import numpy as np

from ies_gym.data import Floats
from ies_gym.data.hub.primitives import is_tripped

from .kernel.records import LINK, NONE, Plant, Record, Records
from .milp import ArrayMILP, Columns
from .pack import ROUNDING_SHARE
from .protocol import Indices

_LARGEST = 1000.0
"""What the plant's largest flow is scaled to. The solver's tolerance is then below the step's."""
_THROUGHPUT, _RUNNING, _DISTANCE, _OPEN = 1e-3, -1.0, 1e2, 1e4
"""The goal's weights. The first two make a relaxation whole more often: stores rest, and units stay on."""


class Steps(NamedTuple):
    """Each step's LP, as `backup.stack_steps` writes it."""

    entries: Indices
    factors: Floats
    demands: Floats
    bounds: Floats


class HorizonMILP:
    """The plans from step `first` on.

    Args:
        state: where they begin. By default, anywhere.
    """

    def __init__(self, plant: Plant, steps: Steps, first: int, state: Records | None) -> None:
        scale = plant.model["tolerance"] / ROUNDING_SHARE / _LARGEST
        self._plant, self._first, self._scale, self._search = plant, first, scale, ArrayMILP()
        self._count, model = len(steps.demands), plant.model
        self._flows = self._search.columns(*(steps.bounds / scale))
        self._least, self._most = steps.bounds / scale
        self._add_balances(steps)
        self._add_curves()
        self._energy: dict[int, Columns] = {}
        self._on: dict[int, Columns] = {}
        for index in range(model["units"]):
            self._add_unit(index, None if state is None or state[index]["free"] else state[index])
        for index in range(model["units"], model["linked"]):
            self._add_store(index, None if state is None else state[index]["energy"])

    def _add_balances(self, steps: Steps) -> None:
        model, carriers, search = self._plant.model, len(self._plant.carriers), self._search
        (row, index), demands = steps.entries.T, steps.demands.ravel() / self._scale
        rows = np.arange(self._count)[:, None] * steps.demands.shape[1] + row
        search.sparse_rows(
            rows.ravel(), self._flows[:, index].ravel(), steps.factors.ravel(), demands, demands
        )
        by_block = self._flows[:, model["shared"] :].reshape(
            self._count, -1, len(self._plant.parts) - model["shared"]
        )
        self._unserved, self._dumped = by_block[..., -2 * carriers : -carriers], by_block[..., -carriers:]
        self.allow_open(0.0)

    def _add_curves(self) -> None:
        parts, shared = self._plant.parts, self._plant.model["shared"]
        own = len(parts) - shared
        for main in np.unique(parts["main"][parts["main"] != NONE]):
            pieces = np.flatnonzero(parts["main"] == main)
            widths = parts["power"][pieces] / self._scale
            for shift in range(0, self._flows.shape[1] - shared, own) if main >= shared else [0]:
                columns = self._flows[:, pieces + shift]
                self._search.rows(0, 0, (-1, self._flows[:, main + shift]), *((1, one) for one in columns.T))
                if widths.all():
                    self._search.in_order(columns, widths)

    def _with_start(self, columns: Columns, low: float, high: float) -> Columns:
        """Columns for each step, after one for the step before the first."""
        return np.append(self._search.columns([low], [high]), columns)

    def _add_store(self, index: int, energy: float | None) -> None:
        plant, search, store, dt = (
            self._plant,
            self._search,
            self._plant.parts[index],
            self._plant.model["dt"],
        )
        left = plant.model["steps"] - self._first
        shares, size = (
            plant.closing[left - np.arange(self._count + 1), index],
            store["capacity"] / self._scale,
        )
        energies = self._energy[index] = search.columns(shares["low"] * size, shares["high"] * size)
        if energy is not None:
            search.bound(energies[0], energy / self._scale, energy / self._scale)
        change = (1, energies[1:]), (-store["retention"], energies[:-1])
        flow, inward, outward = self._flows[:, index], store["efficiency_in"], store["efficiency_out"]
        most_in, most_out = store["highest"] / self._scale, -store["lowest"] / self._scale
        if inward == outward == 1 or not most_in:
            search.rows(0, 0, *change, (-dt / outward if most_out else -dt, flow))
            return
        # The discharge is the charge less the net flow.
        charge = search.columns(np.zeros(self._count), most_in, _THROUGHPUT)
        search.rows(0, 0, *change, (dt * (1 / outward - inward), charge), (-dt / outward, flow))
        search.rows(0, np.inf, (1, charge), (-1, flow))
        search.one_way(charge, flow, most_in, most_out)

    def _add_unit(self, index: int, last: Record | None) -> None:
        search, unit = self._search, self._plant.parts[index]
        size, ramp, lowest = (unit[key] / self._scale for key in ("capacity", "ramp", "lowest"))
        before = (0.0, size) if last is None else (last["flow"] / self._scale,) * 2
        level = self._with_start(self._flows[:, index], *before)
        rise, fall = [(1, level[1:]), (-1, level[:-1])], [(-1, level[1:]), (1, level[:-1])]
        least, most = self._least[:, index], self._most[:, index]
        tripped = is_tripped(most, lowest, size) & unit["committable"]
        if unit["derates"] and ramp < size:
            # It may fall faster than its ramp only to all that is available.
            forced = search.switches(self._count, _THROUGHPUT, (np.diff(most, prepend=np.inf) < 0) & ~tripped)
            search.rows(0, np.inf, (1, level[1:]), (-most, forced))
            fall.append((-size, forced))
        if not unit["committable"]:
            if unit["derates"] and ramp < size:  # and it may always rise to its minimum
                search.rows(-np.inf, np.maximum(ramp, np.diff(least, prepend=before[1])), *rise)
                search.rows(-np.inf, ramp, *fall)
            else:
                search.rows(-ramp, ramp, *rise)
            return
        on, starts, stops = self._add_commitment(index, last, tripped)
        search.rows(0, 0, (1, self._flows[:, unit["running"]]), (-size, on[1:]))
        search.rows(-np.inf, 0, (1, level[1:]), (-size, on[1:]))
        search.rows(0, np.inf, (1, level[1:]), (-np.minimum(lowest, most), on[1:]))
        if ramp < size:
            switching = unit["switching"] / self._scale
            search.rows(-np.inf, 0, *rise, (-ramp, on[:-1]), (-switching, starts))
            search.rows(-np.inf, size * tripped, *fall, (-ramp, on[1:]), (-switching, stops))

    def _add_commitment(
        self, index: int, last: Record | None, tripped: Any
    ) -> tuple[Columns, Columns, Columns]:
        search, unit, per_hour = self._search, self._plant.parts[index], self._plant.model["steps_per_hour"]
        self._on[index] = search.switches(self._count, _RUNNING, ~tripped)
        on = self._with_start(self._on[index], *((0.0, 1.0) if last is None else (float(last["on"]),) * 2))
        steps, trips = np.arange(self._count), tripped.cumsum()
        on_the_hour = (self._first + steps) % per_hour == 0
        may_switch = on_the_hour.copy()
        may_switch[np.flatnonzero(on_the_hour)[: 1 if last is None else last["hours_held"]]] = False
        if last is not None and last["on"]:  # a trip ends the minimum up time
            may_switch |= on_the_hour & (trips > 0)
        starts, stops = (
            search.columns(np.zeros(self._count), may)
            for may in (may_switch & ~tripped, may_switch | tripped)
        )
        search.rows(0, 0, (1, on[1:]), (-1, on[:-1]), (-1, starts), (1, stops))
        for switches, hours, sign in ((starts, unit["min_up_hours"], -1), (stops, unit["min_down_hours"], 1)):
            recent = [
                ((steps >= ago) & ((sign > 0) | (trips == trips[steps - ago])), switches[steps - ago])
                for ago in range(min(hours * per_hour, self._count))
            ]
            search.rows(-np.inf, max(sign, 0), (sign, on[1:]), *recent)
        return on, starts, stops

    def allow_open(self, kw: float, first_block: int = 0) -> None:
        """Let each balance be open by so much, as a last resort."""
        most, unserved, dumped = (
            kw / self._scale,
            self._unserved[:, first_block:],
            self._dumped[:, first_block:],
        )
        self._search.bound(unserved, 0, most, _OPEN)
        self._search.bound(dumped, -most, 0, -_OPEN)

    def prefer_stores(self, full: bool) -> None:
        for index, energies in self._energy.items():
            if size := self._plant.parts[index]["capacity"] / self._scale:
                self._search.price(energies, (-_LARGEST if full else _LARGEST) / size)

    def begin_near(self, move: Records, within: Floats | None) -> None:
        """Prefer a first move near this one. With `within`, it has its modes, and flows so near."""
        search, linked = self._search, len(move)
        flows, target = self._flows[0, :linked], move["flow"] / self._scale
        distance = search.columns(
            np.zeros(linked), np.inf if within is None else np.divide(within, self._scale), _DISTANCE
        )
        search.rows(target, np.inf, (1, flows), (1, distance))
        search.rows(-np.inf, target, (1, flows), (-1, distance))
        for index, on in self._on.items() if within is not None else ():
            search.bound(on[0], move["on"][index], move["on"][index])

    def plan(self, nodes: int, checks: int, best: bool = False) -> Records | None:
        """Any plan, or about the `best`, unless there is none or so many nodes or checks do not find one."""
        self._values: Any = self._search.solve(nodes, checks, best)
        if self._values is None:
            return None
        plan = np.zeros((self._count, self._plant.model["linked"]), LINK)
        plan["flow"], plan["on"] = self._values[self._flows[:, : plan.shape[1]]] * self._scale, True
        for index, energies in self._energy.items():
            plan["energy"][:, index] = self._values[energies[1:]] * self._scale
        for index, on in self._on.items():
            plan["on"][:, index] = self._values[on] > 0.5
        return plan

    @property
    def gave_up(self) -> bool:
        return self._search.gave_up

    def imbalance(self) -> Floats:
        """The kW that the last plan leaves unserved, by step and row."""
        missing = (self._values[self._unserved] + self._values[self._dumped]) * self._scale
        return np.asarray(missing).reshape(self._count, -1)
