"""Prepared horizons, laid out for the kernel, of which a bounded number are kept."""

from collections import OrderedDict
from collections.abc import Hashable
from itertools import chain, product
from typing import NamedTuple, Self

import numpy as np

from ies_gym.engines.nine.kernel.projection import BOX_ROWS
from ies_gym.engines.nine.kernel.records import OUTLOOK, ROW, SPAN, Prepared, Records

from .backward import Plan, SafeSets

MOST_DAYS_KEPT = 16_384
FEWEST_DAYS_KEPT = 256
MOST_BYTES_KEPT = 2**28

_BOX_BYTES = BOX_ROWS * ROW.itemsize

NO_OUTLOOK = 0
"""The slot of an episode that does not look ahead."""


class Outlook(NamedTuple):
    """One horizon, as `OUTLOOK` describes it."""

    spans: Records
    rows: Records
    steps: int
    holds: int = 0
    exact: bool = False
    unservable_plan: bool = False

    @classmethod
    def of(cls, safe: SafeSets, plan: Plan | None = None) -> Self:
        """Lay out safe sets, whose origin is the plan's state if there is a plan."""
        modes = list(product((False, True), range(safe.holds)))
        unions: list[tuple[int, int]] = []
        polytopes: list[tuple[int, int]] = []
        blocks: list[bytes] = []
        first_polytope, rows_by_state = len(safe.sets) * len(modes), [0]
        for sets in safe.sets:
            placed, used = dict[int, tuple[int, int]](), rows_by_state[-1]
            for mode in modes:
                start = first_polytope + len(polytopes)
                for rows in sets.get(mode, ()):
                    if id(rows) not in placed:
                        blocks.append(rows.tobytes()[_BOX_BYTES:])  # the hard limits need no repeating
                        placed[id(rows)] = used, (used := used + len(rows) - BOX_ROWS)
                    polytopes.append(placed[id(rows)])
                unions.append((start, first_polytope + len(polytopes)))
            rows_by_state.append(used)
        rows = np.frombuffer(bytearray().join(blocks), ROW)
        if plan is not None:
            chp, battery, heat_store = np.repeat(plan.states, np.diff(rows_by_state[1:]), axis=0).T
            rows["limit"] += rows["chp"] * chp + rows["battery"] * battery + rows["heat_store"] * heat_store
        spans = np.fromiter(chain.from_iterable(unions + polytopes), np.int32).view(SPAN)
        return cls(spans, rows, len(safe.sets) - 1, safe.holds, safe.exact)

    @classmethod
    def without_sets(cls, steps: int, unservable: Plan | None = None) -> Self:
        """An outlook that limits nothing, and lets the best schedule of an unservable horizon through."""
        planned = zip(*unservable, strict=True) if unservable else ()
        rows = np.array([(*state, on, 0) for state, (on, _) in planned], ROW)
        return cls(np.zeros(0, SPAN), rows, steps, unservable_plan=unservable is not None)


class Outlooks:
    """Slots of outlooks. The one unused for longest makes room for a new one.

    Args:
        wanted: how many different ones may be asked for.
        episodes: the records of those that use them, whose slots are never given away.
    """

    def __init__(self, models: Records, episodes: Records, wanted: int) -> None:
        self._models, self._episodes = models, episodes
        self._most = min(max(wanted, FEWEST_DAYS_KEPT), MOST_DAYS_KEPT)
        self._slots: OrderedDict[Hashable, int] = OrderedDict()
        self._held = {NO_OUTLOOK: Outlook.without_sets(0)}
        self._free: list[int] = []
        self._bytes = self._spans_used = self._rows_used = 0
        self.prepared = Prepared(np.zeros(1, OUTLOOK), np.zeros(0, SPAN), np.zeros(0, ROW))

    def __len__(self) -> int:
        return len(self._slots)

    def __getitem__(self, slot: int) -> Outlook:
        return self._held[slot]

    def alone(self, slot: int) -> Prepared:
        """One outlook as slot 0 of pools of its own."""
        records = self.prepared.outlooks[slot : slot + 1].copy()
        records["first_span"] = records["first_row"] = 0
        return Prepared(records, self._held[slot].spans, self._held[slot].rows)

    def find(self, key: Hashable) -> int | None:
        """The slot of an outlook that is kept."""
        slot = self._slots.get(key)
        if slot is not None:
            self._slots.move_to_end(key)
        return slot

    def add(self, key: Hashable, outlook: Outlook) -> int:
        """Keep an outlook, and return its slot."""
        # Every running episode and every one about to begin must have room beside those that are kept.
        room = 2 * len(self._episodes)
        while len(self) >= self._most + room or (self._bytes > MOST_BYTES_KEPT and len(self) > room):
            in_use = set(self._episodes["slot"].tolist())
            self._free.append(
                self._slots.pop(next(old for old, at in self._slots.items() if at not in in_use))
            )
            self._bytes -= _size(self._held.pop(self._free[-1]))
        slot = self._slots[key] = self._free.pop() if self._free else len(self._held)
        self._held[slot] = outlook
        self._bytes += _size(outlook)
        longest = (outlook.spans["stop"] - outlook.spans["start"]).max(initial=0)
        self._models["most_rows"] = max(self._models["most_rows"][0], longest)
        records, spans, rows = self.prepared
        full = self._spans_used + len(outlook.spans) > len(spans) or self._rows_used + len(
            outlook.rows
        ) > len(rows)
        if full or slot >= len(records):
            self._lay_out_anew()
        else:
            self._place(slot)
        return slot

    def _lay_out_anew(self) -> None:
        """Make pools of twice what is kept, which leaves out what is not."""
        spans = sum(len(one.spans) for one in self._held.values())
        rows = sum(len(one.rows) for one in self._held.values())
        slots = np.zeros(2 * max(self._held), OUTLOOK)
        self.prepared = Prepared(slots, np.zeros(2 * spans, SPAN), np.zeros(2 * rows, ROW))
        self._spans_used = self._rows_used = 0
        for slot in self._held:
            self._place(slot)

    def _place(self, slot: int) -> None:
        outlook, span, row = self._held[slot], self._spans_used, self._rows_used
        self._spans_used, self._rows_used = span + len(outlook.spans), row + len(outlook.rows)
        self.prepared.outlooks[slot] = span, row, outlook.steps, outlook.holds, outlook.unservable_plan
        self.prepared.spans[span : self._spans_used] = outlook.spans
        self.prepared.rows[row : self._rows_used] = outlook.rows


def _size(outlook: Outlook) -> int:
    return outlook.spans.nbytes + outlook.rows.nbytes
