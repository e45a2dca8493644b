"""How the engines' steps are compiled and cached, and the random draws that they share."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.types.misc import unliteral

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "nogil": True}


class _LinkedOnly(JITCodeLibrary):  # type: ignore[misc]
    """The LLVM module of a function that only compiled code calls.

    Numba would optimise it and emit its machine code, with that of all its callees, only to do so again in
    each caller. Leaving both to the entry points halves the time that is spent in LLVM.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None)


class _InnerCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


_TRIED_NUMBAS = {(0, 68)}
"""`_LinkedOnly` overrides private methods of Numba, so other versions compile in their own way."""
_INNER = {
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
    "pipeline_class": _InnerCompiler if numba.version_info.short in _TRIED_NUMBAS else Compiler,
}


@cache
def sources_digest(folder: Path) -> str:
    """A digest of the code in a folder, and of the compiled code that all engines share.

    Numba watches only the file that defines a cached function. With this in the cache's name, a change to
    any of the others takes effect.
    """
    sources = b"".join(path.read_bytes() for path in (Path(__file__), *sorted(folder.glob("*.py"))))
    return hashlib.sha256(sources).hexdigest()[:10]


class CompilationNotice(event.Listener):  # type: ignore[misc]
    """Explains the wait, once in a process. Numba sends no event for code that it finds in its cache."""

    def __init__(self) -> None:
        self.entry_points: set[Callable[..., Any]] = set()
        self.given = False

    def on_start(self, compilation: Any) -> None:
        if not self.given and compilation.data["dispatcher"].py_func in self.entry_points:
            self.given = True
            print("ies-gym: compiling for first use, which can take a minute", file=sys.stderr, flush=True)

    def on_end(self, compilation: Any) -> None:
        pass


NOTICE = CompilationNotice()
event.register("numba:compile", NOTICE)


def compiled(function: Function) -> Function:
    """Compile a function that compiled code calls. It only borrows arrays, so it counts no references."""
    return cast(Function, numba.njit(_nrt=False, forceinline=True, **_INNER, **_OPTIONS)(function))


def shared(function: Function) -> Function:
    """Like `compiled`, for a large function with several callers, each of which would get its own copy."""
    dispatcher = numba.njit(_nrt=False, **_INNER, **_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        # Numba would also compile a copy for each constant that a caller passes.
        exact = dispatcher.get_call_template
        dispatcher.get_call_template = lambda kinds, named: exact(tuple(map(unliteral, kinds)), named)
    return cast(Function, dispatcher)


def allocating(function: Function) -> Function:
    """Like `compiled`, for a function that makes arrays."""
    return cast(Function, numba.njit(_nrt=True, **_INNER, **_OPTIONS)(function))


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls, and keep it on disk wherever Numba may write."""
    function.__qualname__ += f"_{sources_digest(Path(function.__code__.co_filename).parent)}"
    NOTICE.entry_points.add(function)
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder is writable: compile in every process
        return cast(Function, numba.njit(**_OPTIONS)(function))


_BOUND: dict[Any, Any] = {}


def bound(function: Function, *arguments: Any) -> Function:
    """An entry point's machine code for the types of its first arguments, which all later ones must have.

    Calling it saves working out those types, which takes as long as a step.
    """
    if function not in _BOUND:
        dispatcher: Any = function
        jitted = not numba.config.DISABLE_JIT
        _BOUND[function] = dispatcher.compile(tuple(map(numba.typeof, arguments))) if jitted else function
    return cast(Function, _BOUND[function])


@compiled
def uniform(key: Any, draw: int) -> float:
    """Draw number `draw` of the stream `key`, in [-1, 1): SplitMix64, which needs no stored state."""
    bits = key + np.uint64(draw + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) / 2.0**52 - 1
