"""Running independent tasks through joblib: in this process, in local workers, or on a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Protocol, TypeVar

import joblib

from ies_gym.data import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")

CONNECT_SECONDS = 10


class Mapper(Protocol):
    """Like `map`: results come in the order of the tasks."""

    def __call__(self, function: Callable[[Task], Result], tasks: Iterable[Task], /) -> Iterator[Result]: ...


@contextmanager
def workers(jobs: int = 1, scheduler: str | None = None) -> Iterator[Mapper]:
    """Yield a `map` over `jobs` local processes (-1: one per core), or over the Dask cluster at `scheduler`.

    A task must hold all that its result depends on, seeds included. Results are then the same wherever
    it runs, and a cluster may run it again when it loses a worker.
    """
    if isinstance(jobs, bool) or not isinstance(jobs, int) or (jobs < 1 and jobs != -1):
        raise InputError(f"jobs must be at least 1, or -1 for every core, not {jobs!r}")
    if jobs == 1 and scheduler is None:
        yield map
        return
    with ExitStack() as stack:
        if scheduler is None:
            settings: dict[str, Any] = {"n_jobs": jobs, "return_as": "generator"}
        else:
            client = stack.enter_context(_connect(scheduler))
            stack.enter_context(joblib.parallel_config(backend="dask", client=client))
            settings = {"n_jobs": -1, "batch_size": 1}

        def mapper(function: Callable[[Task], Result], tasks: Iterable[Task], /) -> Iterator[Result]:
            yield from joblib.Parallel(**settings)(joblib.delayed(function)(task) for task in tasks)

        yield mapper


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: install the extra with pip install '.[cluster]'") from None
    try:
        return Client(scheduler, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
