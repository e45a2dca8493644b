"""Pyomo keeps global state while it compiles expressions, so threads must take turns with it."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

_LOCK = threading.RLock()


@contextmanager
def pyomo_turn() -> Iterator[None]:
    """Use Pyomo alone. As `@pyomo_turn()`, it covers a whole function."""
    with _LOCK:
        yield
