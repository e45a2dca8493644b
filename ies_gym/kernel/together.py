"""Stepping many episodes on several threads, which share the work out among themselves without Python."""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from ies_gym.data import Floats

from .compile import compiled, entry_point
from .observe import Seen
from .records import Prepared, Records, Timeline
from .step import step

Counters = NDArray[np.int64]

LINE = 8
"""Counters lie a cache line apart."""
DONE, DUE, FIRST_LANE = 0, 1, LINE
"""A step's board: the episodes stepped, those that need a new outlook, and each lane's chunks taken."""
_CHUNK = 64
_PATIENCE = 400_000
"""Looks at a counter before a thread stops waiting for it: about a fifth of a millisecond."""


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    counters = context.make_array(signature.args[0])(context, builder, arguments[0])
    return cgutils.get_item_pointer(context, builder, signature.args[0], counters, [arguments[1]])


def _add_code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.atomic_rmw(
        "add", _address(context, builder, signature, arguments), arguments[2], "seq_cst"
    )


def _read_code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load_atomic(_address(context, builder, signature, arguments), "acquire", 8)


# Numba has no atomic operations on the CPU. `_add` returns the value before.
_add = intrinsic(lambda _, array, at, more: (types.int64(array, types.int64, types.int64), _add_code))
_read = intrinsic(lambda _, array, at: (types.int64(array, types.int64), _read_code))


@compiled
def _await(counters: Counters, place: int, least: int) -> None:
    for _ in range(_PATIENCE):
        if _read(counters, place) >= least:
            break


@entry_point
def step_together(
    models: Records,
    balances: Records,
    timeline: Timeline,
    prepared: Prepared,
    episodes: Records,
    actions: Floats,
    outcomes: Records,
    seen: Seen,
    board: Counters,
    pulse: Counters,
    lane: int,
) -> None:
    """`step` the chunks of one's own lane, then any that are left in the others. The caller has lane 0.

    Nobody therefore waits for a thread that has not begun. A helper then lingers until the caller is here
    for its next step, which `pulse` counts: returning sooner, it would take the interpreter from the caller.
    """
    if lane == 0:
        _add(pulse, 0, 1)
    lanes, chunks = len(board) // LINE - 1, -(-len(episodes) // _CHUNK)
    for turn in range(lanes):
        own = (lane + turn) % lanes
        first, last = chunks * own // lanes, chunks * (own + 1) // lanes
        while True:
            chunk = first + _add(board, FIRST_LANE + LINE * own, 1)
            if chunk >= last:
                break
            part = slice(chunk * _CHUNK, min((chunk + 1) * _CHUNK, len(episodes)))
            due = step(
                models,
                balances,
                timeline,
                prepared,
                episodes[part],
                actions[part],
                outcomes[part],
                seen[part],
            )
            _add(board, DUE, due)
            _add(board, DONE, part.stop - part.start)
    if lane == 0:
        _await(board, DONE, len(episodes))
    else:
        _await(pulse, 0, _read(pulse, 0) + 1)
