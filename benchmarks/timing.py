"""Timing and reporting that the benchmarks share."""

import statistics
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from ies_gym.cli.common import print_table

ROUNDS = 7

T = TypeVar("T")


class Row(NamedTuple):
    measure: str
    ours: str
    reference: str
    target: str
    holds: bool


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def timed(work: Callable[[], T]) -> tuple[T, float]:
    """The result, and the processor seconds that it took."""
    started = time.process_time()
    return work(), time.process_time() - started


def in_turns(*works: Callable[[], object]) -> list[float]:
    """Each one's median time. Taking turns spreads any disturbance over all of them."""
    rounds = [[seconds(work) for work in works] for _ in range(ROUNDS + 1)]
    return [statistics.median(times) for times in zip(*rounds[1:], strict=True)]


def report(title: str, rows: Sequence[Row]) -> int:
    """Print the rows, and return 1 if a target is missed."""
    cells = [(*row[:-1], "yes" if row.holds else "NO") for row in rows]
    print_table(title, ("measure", "ours", "against", "target", "holds"), cells)
    return int(not all(row.holds for row in rows))
