"""The threads that help a vector environment to step."""

import os
import threading
import time
from collections.abc import Callable
from functools import cache, partial
from queue import SimpleQueue
from statistics import median
from typing import Any

import numpy as np

from ies_gym.data.errors import check_whole
from ies_gym.kernel.compile import bound
from ies_gym.kernel.step import step
from ies_gym.kernel.together import DONE, DUE, LINE, Counters, step_together

FEWEST_PER_THREAD = 512
"""Below this many environments, a thread costs more than it saves."""
_ALONE, _SETTLING, _TOGETHER, _ROUND = 7, 16, 9, 500
"""A round of steps begins with a trial of each way. A helper needs some steps to get a core of its own."""


class Crew:
    """Steps episodes on `threads` threads. Their number changes no result.

    Args:
        optional: try one thread too now and then, and keep to the faster way. Where other work has the
            cores, more threads only get in each other's way.
    """

    def __init__(self, threads: int, optional: bool) -> None:
        self._threads, self._optional, self._pays = threads, optional, True
        self._steps, self._times = 0, list[float]()

    def step(self, count: int, arguments: tuple[Any, ...]) -> int:
        """The kernel's `step`, with finite actions, of `count` episodes."""
        phase, self._steps = self._steps, (self._steps + 1) % _ROUND
        trial = _ALONE + _SETTLING + _TOGETHER
        if not self._optional or phase >= trial:
            return self._run(self._pays, count, arguments)
        started = time.perf_counter()
        due = self._run(phase >= _ALONE, count, arguments)
        self._times.append(time.perf_counter() - started)
        if phase == trial - 1:
            self._pays = median(self._times[-_TOGETHER:]) < median(self._times[:_ALONE])
            self._times.clear()
        return due

    def _run(self, together: bool, count: int, arguments: tuple[Any, ...]) -> int:
        if not together:
            return bound(step, *arguments)(*arguments)
        inboxes, pulse = _helpers(os.getpid())
        while len(inboxes) < self._threads - 1:
            inboxes.append(SimpleQueue())
            threading.Thread(target=_help, args=(inboxes[-1],), name="ies-gym", daemon=True).start()
        board = np.zeros(LINE * (self._threads + 1), np.int64)
        work: Any = bound(step_together, *arguments, board, pulse, 0)
        for lane, inbox in enumerate(inboxes[: self._threads - 1], 1):
            if inbox.empty():  # or else it has had no core since an earlier step
                inbox.put(partial(work, *arguments, board, pulse, lane))
        work(*arguments, board, pulse, 0)
        while board[DONE] < count:  # a helper lost its core within a chunk
            time.sleep(1e-5)
        return int(board[DUE])


def crew_for(environments: int, threads: int | None) -> Crew | None:
    """None for one thread. By default there is one per core, as far as there is work for each."""
    if threads is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        count = min(cores or 1, environments // FEWEST_PER_THREAD)
    else:
        count = min(check_whole("threads", threads, 1), environments)
    return Crew(count, optional=threads is None) if count > 1 else None


def _help(inbox: SimpleQueue[Callable[[], None]]) -> None:
    while True:
        inbox.get()()


@cache
def _helpers(process: int) -> tuple[list[SimpleQueue[Callable[[], None]]], Counters]:
    """The inboxes and the pulse that a process's crews share. A forked child inherits no threads."""
    return [], np.zeros(LINE, np.int64)
