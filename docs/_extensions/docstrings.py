"""Adapts our docstrings, which have Markdown's code spans, headings and tables, to reStructuredText."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from pydantic import BaseModel
from sphinx.application import Sphinx


def inline(text: str) -> str:
    """Code spans become literals, and nothing else is markup."""
    pieces = re.split(r"`+([^`]+)`+", text)
    pieces[::2] = [re.sub(r"([*|]|_\b)", r"\\\1", plain) for plain in pieces[::2]]
    pieces[1::2] = [rf"\ ``{code}``\ " for code in pieces[1::2]]
    return "".join(pieces)


def table(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    yield from ("", ".. list-table::", "   :header-rows: 1", "")
    for row in rows:
        yield from (f"   {' ' if at else '*'} - {inline(cell.strip())}" for at, cell in enumerate(row))
    yield ""


def translated(lines: Sequence[str]) -> Iterator[str]:
    for in_table, group in groupby(lines, lambda line: line.startswith("|")):
        if in_table:
            yield from table([line.strip("|").split("|") for line in group if set(line) - set("|-: ")])
        else:
            yield from re.sub(r"(?m)^#+ ", ".. rubric:: ", inline("\n".join(group))).split("\n")


def keys_of(model: type[BaseModel]) -> Iterator[str]:
    """A table of the fields, where they say what they mean."""
    if any(field.description for field in model.model_fields.values()):
        rows = [("Key", "Default", "Meaning")]
        for name, field in model.model_fields.items():
            default = repr(field.get_default(call_default_factory=True))
            shown = "required" if field.is_required() else f"`{default}`" if len(default) < 30 else ""
            rows.append((f"`{name}`", shown, field.description or ""))
        yield from table(rows)


def is_model(thing: Any) -> bool:
    return isinstance(thing, type) and issubclass(thing, BaseModel)


def adapt(app: Sphinx, kind: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
    lines[:] = [*translated(lines), *(keys_of(thing) if is_model(thing) else ())]


def shorten(app: Sphinx, kind: str, name: str, thing: Any, *_: Any) -> tuple[str, None] | None:
    """A model's signature would spell out every validator."""
    return ("(**keys)", None) if is_model(thing) else None


def skip(app: Sphinx, kind: str, name: str, thing: Any, *_: Any) -> bool | None:
    """What Pydantic and named tuples document by themselves."""
    generated = name in ("model_config", "model_post_init")
    return True if generated or str(getattr(thing, "__doc__", "")).startswith("Alias for field") else None


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", adapt, priority=100)  # before Napoleon adds markup
    app.connect("autodoc-process-signature", shorten)
    app.connect("autodoc-skip-member", skip)
