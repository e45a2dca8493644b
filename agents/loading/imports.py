"""Finding what `module:name` or `file.py:name` names in a user's code."""

import importlib
import os
import re
import secrets
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce, wraps
from importlib.machinery import PathFinder
from inspect import getattr_static, isfunction
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, Self

from ies_gym.parallel import is_library

_CALLS = ("predict", "start", "__call__")
_added_folders: list[str] = []
"""The folders of policy files that were left on `sys.path`."""


class Reference(NamedTuple):
    """A name in a module. `module` is a file's absolute path, or what `import` takes.

    `source` is the file as it was read, so that a worker runs the same text although it was edited since.
    """

    module: Path | str
    name: str
    source: bytes | None = None

    @classmethod
    def parse(cls, text: str) -> Self | None:
        """The reference that `text` spells, if it spells one."""
        if not (match := re.fullmatch(r"(.+\.py|[\w.]+):([\w.]+)", text)):
            return None
        if match[1].endswith(".py"):
            return cls(Path(match[1]).expanduser().resolve(), match[2])
        file = Path(f"{match[1]}.py").resolve()
        imported = getattr(sys.modules.get(match[1]), "__file__", None)
        is_own = (
            "." not in match[1] and file.is_file() and not (imported and Path(imported).resolve() == file)
        )
        return cls(file if is_own else match[1], match[2])

    def read(self) -> Self:
        """The reference with its file's present text."""
        unread = isinstance(self.module, Path) and self.source is None
        return self._replace(source=Path(self.module).read_bytes()) if unread else self

    def find(self, neighbours: "Neighbours | None" = None) -> Any:
        """The object that the reference names. A file is run afresh, as a module of its own."""
        importlib.invalidate_caches()
        if isinstance(self.module, Path):
            with (neighbours or Neighbours(str(self.module.parent))).active():
                module = _run_file(self.module, self.read().source or b"")
        else:
            if str(Path.cwd()) not in sys.path:
                sys.path.insert(0, str(Path.cwd()))  # as `python -m` would; worker processes inherit it
            module = importlib.import_module(self.module)
        return reduce(getattr, self.name.split("."), module)


def _run_file(path: Path, source: bytes) -> ModuleType:
    module = ModuleType(f"{path.stem}_{secrets.token_hex(4)}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    try:
        exec(compile(source, path, "exec"), vars(module))
    finally:
        del sys.modules[module.__name__]
    return module


class Neighbours:
    """The modules that a policy's file imports from its folder.

    Another folder may use the same names, so they are in `sys.modules` only while that policy's code runs.
    """

    def __init__(self, folder: str) -> None:
        for earlier in _added_folders:  # what an earlier file's functions imported may have changed since
            _take_out(earlier, {name for name in sys.modules if name.partition(".")[0] != "ies_gym"})
        if folder in _added_folders or folder not in map(os.path.realpath, sys.path):
            _add_folder(folder)
        self._folder, self._modules, self._is_active = folder, dict[str, ModuleType](), False
        paths = [*Path(folder).glob("*.py"), *(file.parent for file in Path(folder).glob("*/__init__.py"))]
        self._names = {path.stem for path in paths if not is_library(path.stem)} - {"__main__"}

    def __reduce__(self) -> tuple[Any, ...]:
        return Neighbours, (self._folder,)

    @contextmanager
    def active(self) -> Iterator[None]:
        """Import from the folder first, and hide the user's modules of the same names from elsewhere."""
        if self._is_active:
            yield
            return
        rivals = {name for name in self._names & sys.modules.keys() if not _lies_in(self._folder, name)}
        rivals = {name for name in sys.modules if name.partition(".")[0] in rivals} if rivals else rivals
        hidden = {name: sys.modules.pop(name) for name in {*rivals, *self._modules} & sys.modules.keys()}
        count = len(sys.modules)
        sys.modules.update(self._modules)
        sys.path.insert(0, self._folder)
        self._is_active = True
        try:
            yield
        finally:
            self._is_active = False
            sys.path.remove(self._folder)
            if len(sys.modules) > count + len(self._modules):  # new imports come last, in order
                self._modules |= _take_out(self._folder, {*[*sys.modules][count:]})
            for name in self._modules:
                sys.modules.pop(name, None)
            sys.modules.update(hidden)

    def bind(self, policy: Any) -> Any:
        """Make a policy's or a function's calls run with these modules, wherever it is called from."""
        own, kind = getattr(policy, "__dict__", {}), type(policy)
        own.update({name: self._bound(own[name]) for name in _CALLS if callable(own.get(name))})
        methods = [name for name in _CALLS if isfunction(getattr_static(kind, name, None))]
        if methods and not kind.__module__.startswith("ies_gym."):
            # A subclass, so that the policy stays what it is to `isinstance`, and can be copied.
            members = {name: self._bound(getattr(kind, name)) for name in methods}
            subclass = type(
                kind.__name__, (kind,), {"__slots__": (), "__module__": kind.__module__, **members}
            )
            object.__setattr__(policy, "__class__", subclass)
        return policy if methods or hasattr(policy, "predict") else self._bound(policy)

    def _bound(self, function: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            with self.active():
                return function(*arguments, **keywords)

        return call


def _add_folder(folder: str) -> None:
    """Let imports inside functions find `folder`: after all that is installed, and before earlier files'."""
    _added_folders[:] = [folder, *(one for one in _added_folders if one != folder and one in sys.path)]
    sys.path[:] = [one for one in sys.path if one not in _added_folders] + _added_folders


def _take_out(folder: str, names: set[str]) -> dict[str, ModuleType]:
    """Remove from `sys.modules`, and return, those of `names` that come from `folder`."""
    own = {name for name in names if "." not in name and name != "__main__" and _lies_in(folder, name)}
    return {name: sys.modules.pop(name) for name in names if name.partition(".")[0] in own}


def _lies_in(folder: str, name: str) -> bool:
    file = getattr(sys.modules[name], "__dict__", {}).get("__file__")
    if file and not file.startswith(folder):
        return False
    spec = PathFinder.find_spec(name, [folder])
    return spec is not None and spec.origin == file
