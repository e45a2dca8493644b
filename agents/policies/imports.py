"""Finding what `module:name` or `file.py:name` names in a user's code."""

import importlib
import os
import re
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, Self

_added_folders: list[str] = []
"""The folders of policy files that were left on `sys.path`."""


class Reference(NamedTuple):
    """A name in a module. `module` is a file's absolute path, or what `import` takes."""

    module: Path | str
    name: str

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

    def find(self) -> Any:
        """The thing itself. A file is run afresh, as a module of its own."""
        importlib.invalidate_caches()
        if isinstance(self.module, Path):
            module = _run_file(self.module)
        else:
            if str(Path.cwd()) not in sys.path:
                sys.path.insert(0, str(Path.cwd()))  # as `python -m` would; worker processes inherit it
            module = importlib.import_module(self.module)
        return reduce(getattr, self.name.split("."), module)


def _run_file(path: Path) -> ModuleType:
    module = ModuleType(f"{path.stem}_{secrets.token_hex(4)}")
    module.__file__ = str(path)
    code = compile(path.read_bytes(), path, "exec")
    with own_neighbours(str(path.parent)):
        sys.modules[module.__name__] = module  # dataclasses look their module up
        try:
            exec(code, vars(module))
        finally:
            del sys.modules[module.__name__]
    return module


@contextmanager
def own_neighbours(folder: str) -> Iterator[None]:
    """Import from `folder` first, and then forget those modules: another folder may have the same names."""
    for earlier in _added_folders:  # what an earlier file's functions imported may have changed since
        _forget(earlier, {name for name in sys.modules if name.partition(".")[0] != "ies_gym"})
    before = set(sys.modules)
    sys.path.insert(0, folder)
    try:
        yield
    finally:
        sys.path.remove(folder)
        if folder in _added_folders or folder not in map(os.path.realpath, sys.path):
            _add_folder(folder)
        _forget(folder, set(sys.modules) - before)


def _add_folder(folder: str) -> None:
    """Let imports inside functions find `folder`: after all that is installed, and before earlier files'."""
    _added_folders[:] = [folder, *(one for one in _added_folders if one != folder and one in sys.path)]
    sys.path[:] = [one for one in sys.path if one not in _added_folders] + _added_folders


def _forget(folder: str, names: set[str]) -> None:
    own = {name for name in names if "." not in name and name != "__main__" and _lies_in(folder, name)}
    for name in names:
        if name.partition(".")[0] in own:
            del sys.modules[name]


def _lies_in(folder: str, name: str) -> bool:
    file = getattr(sys.modules[name], "__dict__", {}).get("__file__")
    if file and not file.startswith(folder):
        return False
    spec = PathFinder.find_spec(name, [folder])
    return spec is not None and spec.origin == file
