"""Writing outputs so that no input is replaced, and a failure or Ctrl-C never leaves half a file."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError

PathLike = str | os.PathLike[str]

_LONGEST_NAME = 255


@contextmanager
def _writing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}") from error


def _status(path: PathLike) -> os.stat_result | None:
    try:
        return os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        return None


def _is_stream(path: PathLike) -> bool:
    """Whether it is a pipe or a device, which is written to and not replaced."""
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def check_writable(path: PathLike) -> Path:
    """Fail now, before any long work, if `path` could not be written later."""
    target = Path(path)
    if "\0" in str(target):
        raise InputError(f"{str(target)!r}: cannot write: the name holds a null character")
    if _is_stream(target):
        return target
    real = Path(os.path.realpath(target))
    with _writing(target):
        nearest = next(place for place in (real, *real.parents) if _status(place))
    if any(len(os.fsencode(name)) > _LONGEST_NAME for name in real.relative_to(nearest).parts):
        raise InputError(f"{target}: cannot write: File name too long")
    if real.is_dir():
        raise InputError(f"{target}: cannot write: it is a folder; give a file name")
    folder = real.parent if nearest == real else nearest
    if not folder.is_dir():
        raise InputError(f"{target}: cannot write: {folder} is not a folder")
    if not os.access(folder, os.W_OK):
        raise InputError(f"{target}: cannot write: no permission for {folder}")
    return target


def same_file(one: PathLike, other: PathLike) -> bool:
    """Whether two paths lead to one file, through whatever links, or would once it is written."""
    first, second = (os.path.normcase(os.path.realpath(path)) for path in (one, other))
    return first == second or (all(map(os.path.exists, (first, second))) and os.path.samefile(first, second))


def check_outputs(*outputs: PathLike | None, inputs: Iterable[PathLike] = ()) -> None:
    """Fail now if an output could not be written, or would replace an input or another output.

    Args:
        outputs: all that a command will write. None stands for one that was not asked for.
        inputs: all that it reads, such as `case.files`.
    """
    taken = [(path, "which is an input") for path in inputs]
    for output in outputs:
        if output is None or _is_stream(check_writable(output)):
            continue
        for path, role in taken:
            if same_file(output, path):
                raise InputError(
                    f"{output}: cannot write: it would replace {path}, {role}; give another name"
                )
        taken.append((output, "which is another output"))


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, with the same suffix, that replaces `path` when the block succeeds."""
    target = check_writable(path)
    with _writing(path):
        if _is_stream(target):
            yield target
            return
        target = target.resolve()
        scratch = target.with_name(f".{secrets.token_hex(6)}{target.suffix[:50]}")
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
