"""Preparing each forecast day's safe sets once, and keeping a bounded number of them."""

from collections import OrderedDict
from collections.abc import Collection
from contextlib import suppress

import numpy as np

from ies_gym.data import HOURS, Case
from ies_gym.kernel.records import LOOKAHEAD, OUTLOOK, ROW, Records
from ies_gym.kernel.safe_sets import safe_sets
from ies_gym.oracle import SolverError, solve

MOST_DAYS_KEPT = 4096
FEWEST_DAYS_KEPT = 256

Key = tuple[tuple[float, ...], int]
"""Capacities and a day's index."""


class Outlooks:
    """Slots of prepared days, laid out for the kernel. The one unused for longest makes room for a new one.

    Attributes:
        records: one `OUTLOOK` per slot.
        rows: each slot's safe sets, hour after hour.
    """

    def __init__(
        self, models: Records, balances: Records, reserve: float, wanted: int, episodes: int
    ) -> None:
        self._models, self._balances, self._reserve = models, balances, reserve
        # Every running episode and every one about to begin must have room beside those that are kept.
        self.most_slots = min(max(wanted, FEWEST_DAYS_KEPT), MOST_DAYS_KEPT) + 2 * episodes
        self._slots: OrderedDict[Key, int] = OrderedDict()
        self.records = np.zeros(1, OUTLOOK)
        self.rows = np.zeros((1, 0), ROW)

    def __len__(self) -> int:
        return len(self._slots)

    def find(self, key: Key) -> int | None:
        """The slot of a day that is prepared."""
        slot = self._slots.get(key)
        if slot is not None:
            self._slots.move_to_end(key)
        return slot

    def add(self, key: Key, case: Case, plant_record: Records, in_use: Collection[int]) -> int:
        """Prepare a day of `case`, and return its slot."""
        outlook, rows = self._prepare(case, key[1] + 1, plant_record)
        slot = len(self._slots)
        if slot == self.most_slots:
            slot = self._slots.pop(next(old for old, held in self._slots.items() if held not in in_use))
        self._make_room(slot + 1, len(rows))
        self.records[slot] = outlook[0]
        self.rows[slot, : len(rows)] = rows
        self._slots[key] = slot
        return slot

    def _prepare(self, case: Case, number: int, plant_record: Records) -> tuple[Records, Records]:
        day, looks_ahead = case.day(number), self._models[0]["safety"] == LOOKAHEAD
        solution = solve(case, day)
        if not solution.feasible or self._reserve:
            # Also covers a shortfall price so low that the optimum leaves a feasible day short.
            with suppress(SolverError):
                solution = solve(case, day, reserve=self._reserve, strict=True)
        plan = np.column_stack(
            [solution.schedule[name] for name in ("chp_power", "battery_energy", "heat_store_energy")]
        )
        outlook = np.zeros(1, OUTLOOK)
        outlook["feasible"], outlook["plan"] = solution.feasible, plan
        if not (looks_ahead and solution.feasible):
            return outlook, np.zeros(0, ROW)
        sets = safe_sets(self._models, self._balances, plant_record, day.values.copy(), plan, self._reserve)
        outlook["first_row"][0, 1 : HOURS + 1] = np.cumsum([len(rows) for rows in sets])
        return outlook, np.concatenate([rows.view(np.float64) for rows in sets]).view(ROW)

    def _make_room(self, slots: int, rows: int) -> None:
        old_slots, old_rows = self.rows.shape
        if slots <= old_slots and rows <= old_rows:
            return
        slots = old_slots if slots <= old_slots else min(2 * old_slots, self.most_slots)
        grown = np.zeros((slots, old_rows if rows <= old_rows else rows + rows // 4), ROW)
        grown[:old_slots, :old_rows] = self.rows
        self.rows, self.records = grown, np.resize(self.records, slots)
