"""Writing outputs so that a failure or Ctrl-C never leaves half a file."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> Path:
    """Fail now, before any long work, if `path` could not be written later."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{target}: cannot write: it is a folder; give a file name")
    folder = next(parent for parent in target.absolute().parents if parent.exists())
    if not folder.is_dir():
        raise InputError(f"{target}: cannot write: {folder} is not a folder")
    if not os.access(folder, os.W_OK):
        raise InputError(f"{target}: cannot write: no permission for {folder}")
    return target


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, with the same suffix, that replaces `path` when the block succeeds."""
    target = check_writable(path).resolve()
    if target.exists() and not target.is_file():
        yield target  # a pipe or a device must be written to, not replaced
        return
    scratch = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}") from error


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
