"""Stepping many episodes on several threads, which a compiled step allows by releasing the interpreter."""

import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from statistics import median
from typing import TypeVar

from ies_gym.data.errors import check_whole

Result = TypeVar("Result")

FEWEST_PER_THREAD = 512
"""Below this many environments, a thread costs more than it saves."""
_ALONE, _SETTLING, _TOGETHER, _ROUND = 7, 8, 7, 500
"""A round of steps begins with a trial of each way. A thread needs some steps to get a core of its own."""


class Threads:
    """Shares `count` episodes among threads. Their number changes no result.

    Args:
        threads: by default there is one per core, as far as there is work for each, and only while that
            proves faster than one. Where other work has the cores, more only get in each other's way.
    """

    def __init__(self, count: int, threads: int | None) -> None:
        self._optional = threads is None
        if threads is None:
            cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
            threads = max(1, min(cores or 1, count // FEWEST_PER_THREAD))
        self.number = number = min(check_whole("threads", threads, 1), count)
        self._parts = [slice(count * one // number, count * (one + 1) // number) for one in range(number)]
        self._pays, self._steps, self._times = True, 0, list[float]()

    def run(self, step: Callable[[slice], Result]) -> list[Result]:
        """Call `step` on slices that together hold every episode."""
        phase, self._steps = self._steps, (self._steps + 1) % _ROUND
        trial = _ALONE + _SETTLING + _TOGETHER
        if not self._optional or phase >= trial:
            return self._run(self._pays, step)
        started = time.perf_counter()
        results = self._run(phase >= _ALONE, step)
        self._times.append(time.perf_counter() - started)
        if phase == trial - 1:
            self._pays = median(self._times[-_TOGETHER:]) < median(self._times[:_ALONE])
            self._times.clear()
        return results

    def _run(self, together: bool, step: Callable[[slice], Result]) -> list[Result]:
        if not together:
            return [step(slice(None))]
        others = [_pool(os.getpid()).submit(step, part) for part in self._parts[1:]]
        return [step(self._parts[0]), *(other.result() for other in others)]


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a forked child inherits no threads."""
    return ThreadPoolExecutor(thread_name_prefix="ies-gym")
