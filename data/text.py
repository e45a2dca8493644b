"""Reading a user's file, within a size limit and in whatever encoding it was saved."""

import codecs
import os
from collections.abc import Collection
from pathlib import Path

import chardet

from .errors import InputError

MEGABYTE = 10**6

_CODE_PAGES = ("cp1252", "gb18030", "cp1251", "cp950", "cp932", "cp949", "cp1253")
_LOOKALIKES = ("utf-8", "cp1250", "cp1254")
"""A header has too few letters to tell these from cp1252, except by words that are expected in it."""
_USUAL_WORDS = ("负荷", "电价", "气价", "光伏", "风电", "时间", "日期", "单位", "負荷", "電價", "時間")


def path_in(folder: Path, key: str, value: object) -> Path:
    """The file that a setting names, relative to the case file's folder."""
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{key}: should be a file name in quotes, not {value!r}")
    if any(character < " " for character in value):
        raise InputError(f"{key}: {value!r} has a control character; write a Windows path with / for \\")
    path = folder / os.path.expanduser(value)
    return path if os.path.exists(path) else folder / os.path.expanduser(value.replace("\\", "/"))


def read_bytes(path: Path, limit: int) -> bytes:
    """A file's content. One of more than `limit` bytes is refused before it is read."""
    try:
        if path.is_dir():
            raise InputError("is a folder; give a file")
        size = path.stat().st_size
        if size <= limit:
            with path.open("rb") as file:
                content = file.read(size or limit + 1)  # a pipe has no size
            size = len(content)
    except OSError as error:
        raise InputError(f"cannot read: {error.strerror or error}") from None
    if size > limit:
        raise InputError(f"the file has {size / MEGABYTE:,.1f} MB, and the limit is {limit // MEGABYTE} MB")
    if size == 0:
        raise InputError("the file is empty")
    return content


def decode(content: bytes, encoding: str | None = None, expected: Collection[str] = ()) -> tuple[str, str]:
    """Return the text with plain line ends, and the code page if one had to be guessed, or else "".

    Args:
        content: the file's bytes.
        encoding: the encoding to use where the file has no byte-order mark.
        expected: words that the text is likely to hold, which tell code pages apart.
    """
    guessed = ""
    if content.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)):
        encoding = chardet.detect(content[:200])["encoding"]
    elif encoding is None and content[:200].count(0) > len(content[:200]) / 5:  # chardet misjudges these
        encoding = "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding is not None:
            raise InputError(f"is not {encoding} text ({error}); save it as UTF-8") from None
        sample = b"\n".join([line for line in content[:MEGABYTE].splitlines() if not line.isascii()][:100])
        found = chardet.detect_all(sample, ignore_threshold=True, include_encodings=_CODE_PAGES)
        pages = [*(each["encoding"] or "cp1252" for each in found), *_LOOKALIKES]
        texts = {page: sample.decode(page, "replace").casefold() for page in pages}
        words = [word.casefold() for word in (*expected, *_USUAL_WORDS) if not word.isascii()]
        guessed = codecs.lookup(max(texts, key=lambda page: sum(word in texts[page] for word in words))).name
        text = content.decode(guessed, errors="replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n"), guessed


def as_cell(text: str) -> str:
    """A user's text, such that a spreadsheet does not take it for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
