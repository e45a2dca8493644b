"""A table as plain text, Markdown or LaTeX. Users' text stays text in each."""

import re
from collections.abc import Sequence
from typing import NamedTuple

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
} | {sign: "\\" + sign for sign in "&%$#_{}"}


class Table(NamedTuple):
    """The first column is text, and the others are numbers."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str]


def as_plain(table: Table) -> str:
    """Aligned columns. A name in the header may run over two lines."""
    heads = zip(*(f"\n{name}".split("\n")[-2:] for name in table.header), strict=True)
    cells = [*filter(any, heads), *table.rows]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    lines = ["  ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in cells]
    return "\n".join([table.title, *lines, *table.notes])


def as_markdown(table: Table) -> str:
    def text(words: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|$&~#!])", r"\\\1", " ".join(words.split()))

    rows = [[*map(text, table.header)], ["---", *["---:"] * (len(table.header) - 1)]]
    rows += [[text(name), *numbers] for name, *numbers in table.rows]
    lines = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return "\n\n".join([f"**{text(table.title)}**", lines, *map(text, table.notes)]) + "\n"


def as_latex(table: Table) -> str:
    def text(words: str) -> str:
        return " ".join(words.split()).translate(str.maketrans(_LATEX))

    rows = [[text(name), *("--" if one == "-" else f"${one}$" for one in rest)] for name, *rest in table.rows]
    head, *body = (" & ".join(row) + r" \\" for row in [[*map(text, table.header)], *rows])
    lines = [
        r"\begin{table}",
        r"\centering\small",
        rf"\caption{{{text(' '.join([f'{table.title}.', *table.notes]))}}}",
        rf"\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}",
        *(r"\toprule", head, r"\midrule", *body, r"\bottomrule"),
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"
