"""Running independent tasks through joblib: in this process, in local workers, or on a Dask cluster."""

import os
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import Any, Protocol, TypeVar

import cloudpickle
import joblib

from ies_gym.data import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")

CONNECT_SECONDS = 10
_WATCH_SECONDS = 0.5


class Mapper(Protocol):
    """Like `map`: results come in the order of the tasks."""

    def __call__(self, function: Callable[[Task], Result], tasks: Iterable[Task], /) -> Iterator[Result]: ...


@contextmanager
def workers(jobs: int = 1, scheduler: str | None = None) -> Iterator[Mapper]:
    """Yield a `map` over `jobs` local processes (-1: one per core), or over the Dask cluster at `scheduler`.

    A task must hold all that its result depends on, seeds included. Results are then the same wherever
    it runs, and a cluster may run it again when it loses a worker. What a task prints goes to standard
    error, and local workers end with this process, even if it is killed.
    """
    if runs_here(jobs, scheduler):
        yield _map_here
        return
    with ExitStack() as stack:
        if scheduler is None:
            settings: dict[str, Any] = {"n_jobs": jobs, "return_as": "generator"}
            # joblib keeps workers for the next call, unless these differ: they decide what an import finds.
            settings |= {"initializer": _start_worker, "initargs": (os.getpid(), os.getcwd(), [*sys.path])}
        else:
            client = stack.enter_context(_connect(scheduler))
            stack.enter_context(joblib.parallel_config(backend="dask", client=client))
            settings = {"n_jobs": -1, "batch_size": 1}

        def mapper(function: Callable[[Task], Result], tasks: Iterable[Task], /) -> Iterator[Result]:
            # Sent as bytes. Dask would keep a large argument on one worker, and lose it with that worker;
            # local processes would get large arrays read-only; and threads would share one policy.
            packed = _packed(function)
            calls = [joblib.delayed(_call)(packed, _packed(task)) for task in tasks]
            yield from joblib.Parallel(**settings)(calls)

        yield mapper


def runs_here(jobs: int, scheduler: str | None) -> bool:
    """Whether `workers` would run the tasks in this process."""
    if isinstance(jobs, bool) or not isinstance(jobs, int) or (jobs < 1 and jobs != -1):
        raise InputError(f"jobs must be at least 1, or -1 for every core, not {jobs!r}")
    return scheduler is None and joblib.effective_n_jobs(jobs) == 1


def _map_here(function: Callable[[Task], Result], tasks: Iterable[Task], /) -> Iterator[Result]:
    for task in tasks:
        with redirect_stdout(sys.stderr):
            result = function(task)
        yield result


def _start_worker(parent: int, folder: str, path: list[str]) -> None:
    os.chdir(folder)
    sys.path[:] = path
    os.dup2(2, 1)
    sys.stdout = sys.stderr

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    if os.name == "posix":  # elsewhere a parent's id outlives it, and idle workers time out
        threading.Thread(target=end_with_parent, daemon=True).start()


def _packed(thing: object) -> bytes:
    try:
        return bytes(cloudpickle.dumps(thing))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"cannot send the work to other processes: {error}; run it with one job") from None


def _call(function: bytes, task: bytes) -> Any:
    return pickle.loads(function)(pickle.loads(task))


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: install the extra with pip install '.[cluster]'") from None
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    try:
        client.wait_for_workers(1, timeout=CONNECT_SECONDS)
    except TimeoutError:
        client.close()
        raise InputError(f"the Dask scheduler at {scheduler} has no workers") from None
    return client
