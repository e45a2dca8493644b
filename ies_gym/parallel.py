"""Running independent tasks through joblib: in this process, in local workers, or on a Dask cluster."""

import os
import pickle
import secrets
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from types import ModuleType
from typing import Any, NamedTuple, Protocol, TypeVar

import cloudpickle
import joblib

from ies_gym.data import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")

CONNECT_SECONDS = 10
_WATCH_SECONDS = 0.5
_FALLBACK = (
    "your code cannot be sent to the workers as it is in memory ({}), so they import it from its files and "
    "miss any change since you imported it; run with one job to be sure"
)


class Mapper(Protocol):
    """Like `map`: results come in the order of the tasks."""

    def __call__(self, function: Callable[[Task], Result], tasks: Iterable[Task], /) -> Iterator[Result]: ...


@dataclass(frozen=True)
class Failure:
    """A task's error, returned as its result, so that it cancels no earlier task that is still running."""

    error: Exception

    def __reduce__(self) -> tuple[Any, ...]:
        error = self.error
        if error.__traceback__:  # which does not pickle
            error.add_note("In a worker:\n" + "".join(traceback.format_exception(error)))
        try:
            pickle.loads(pickle.dumps(error))
        except Exception:
            error = RuntimeError(f"{type(error).__name__}: {error}")
            error.__notes__ = getattr(self.error, "__notes__", [])
        return Failure, (error,)


@contextmanager
def workers(jobs: int = 1, scheduler: str | None = None) -> Iterator[Mapper]:
    """Yield a `map` over `jobs` local processes (-1: one per core), or over the Dask cluster at `scheduler`.

    A task must hold all that its result depends on, seeds included. Results are then the same wherever
    it runs, and a cluster may run it again when it loses a worker. What a task prints goes to standard
    error, and local workers end with this process, even if it is killed. A task's error is raised in
    its turn, after the results of those before it.
    """
    if runs_here(jobs, scheduler):
        yield _map_here
        return
    with ExitStack() as stack:
        if scheduler is None:
            settings: dict[str, Any] = {"n_jobs": jobs, "return_as": "generator"}
            # joblib keeps workers while these stay the same, and with them the modules and the state of
            # an earlier run. So each run has a mark of its own.
            start = (os.getpid(), os.getcwd(), [*sys.path], secrets.token_hex(8))
            settings |= {"initializer": _start_worker, "initargs": start}
            # joblib replaces a worker that has grown by 300 MB, as one that scores a hub's weeks can.
            # It then warns of a leak, although no task is lost.
            stack.enter_context(warnings.catch_warnings())
            warnings.filterwarnings("ignore", "A worker stopped while some jobs were given")
        else:
            client = stack.enter_context(_connect(scheduler))
            stack.enter_context(joblib.parallel_config(backend="dask", client=client))
            settings = {"n_jobs": -1, "batch_size": 1, "return_as": "generator"}

        def mapper(function: Callable[[Task], Result], tasks: Iterable[Task], /) -> Iterator[Result]:
            # Sent as bytes. Dask would keep a large argument on one worker, and lose it with that worker;
            # local processes would get large arrays read-only; and threads would share one policy.
            packed, *each = _packed([function, *tasks])
            results = joblib.Parallel(**settings)([joblib.delayed(_call)(packed, task) for task in each])
            warned = False
            try:
                for result, fallback in results:
                    if fallback and not warned:
                        warned = True
                        warnings.warn(_FALLBACK.format(fallback), RuntimeWarning, stacklevel=2)
                    if isinstance(result, Failure):
                        raise result.error
                    yield result
            finally:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", UserWarning)  # joblib's, of the tasks that are cancelled
                    results.close()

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


def _start_worker(parent: int, folder: str, path: list[str], run: str) -> None:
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


class _Pickles(NamedTuple):
    """An object's pickle with the user's code by value (or why that failed), and any other by name."""

    by_value: bytes | str
    by_name: bytes | None


def _packed(things: Sequence[object]) -> list[_Pickles]:
    """Pickle each object for a worker.

    The user's own code travels as it is in memory, since a worker's import could find an older or a newer
    one. Only what cannot travel so is imported there.
    """
    with _by_value(_own_modules()):
        by_value = [_pickled(thing) for thing in things]
    packed = []
    for first, second in zip(by_value, map(_pickled, things), strict=True):
        if isinstance(first, str) and isinstance(second, str):
            raise InputError(f"cannot send the work to other processes: {second}; run it with one job")
        packed.append(_Pickles(first, None if isinstance(second, str) or second == first else second))
    return packed


def _pickled(thing: object) -> bytes | str:
    """The pickle, or why there is none."""
    try:
        return bytes(cloudpickle.dumps(thing))
    except Exception as error:
        return str(error) or type(error).__name__


def _own_modules() -> list[ModuleType]:
    """The imported source files that belong neither to Python, to an installed package, nor to ies-gym."""
    return [
        module
        for name, module in [*sys.modules.items()]
        if type(module) is ModuleType
        and name == module.__name__
        and (file := vars(module).get("__file__") or "").endswith(".py")
        and not ("site-packages" in file or "dist-packages" in file)
        and not is_library(name.partition(".")[0])
    ]


@cache
def is_library(package: str) -> bool:
    """Whether a package is Python's or is installed. Paths cannot tell, as they may be links or checkouts."""
    known = package == "ies_gym" or package in sys.stdlib_module_names
    return known or any(True for _ in metadata.distributions(name=package))


@contextmanager
def _by_value(modules: Sequence[ModuleType]) -> Iterator[None]:
    already = cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as stack:
        for module in modules:
            if module.__name__ not in already:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


def _unpickled(pickles: _Pickles) -> tuple[Any, str]:
    """The object and, if the user's code had to be imported by name, the reason."""
    if isinstance(reason := pickles.by_value, bytes):
        try:
            return pickle.loads(reason), ""
        except Exception as error:
            if pickles.by_name is None:
                raise
            reason = f"{type(error).__name__}: {error}"
    return pickle.loads(pickles.by_name or b""), reason


def _call(function: _Pickles, task: _Pickles) -> tuple[Any, str]:
    """A task's result or failure, and the reason for any import by name."""
    fallback = ""
    try:
        (call, fallback), (argument, other) = _unpickled(function), _unpickled(task)
        return call(argument), fallback or other
    except Exception as error:
        return Failure(error), fallback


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
