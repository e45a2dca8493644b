"""Rounded figures, and tables as plain text, Markdown or LaTeX. Users' text stays text in each."""

import math
import re
from collections.abc import Iterable, Sequence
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


def episodes_in_words(count: int, days: int, step_minutes: int) -> str:
    length = f" of {days} days" * (days > 1) + f" in {step_minutes}-minute steps" * (step_minutes != 60)
    return f"{count} episode{'s' * (count != 1)}{length}"


def extra_digits(amounts: Iterable[float]) -> int:
    """The decimals to add where all amounts are small, as on a tiny plant or in a dear currency."""
    largest = max(map(abs, amounts))
    return min(6, max(0, 1 - math.floor(math.log10(largest)))) if largest > 1e-9 else 0


def money(amount: float, more_digits: int = 0) -> str:
    """Whole units, or cents where the amount is small."""
    return rounded(amount, 0 if abs(amount) >= 10 else 2 + more_digits)


def interval(low: float | None, high: float | None, digits: int = 2) -> str:
    """An interval that reads well whatever its signs."""
    return "-" if low is None else f"[{rounded(low, digits)}, {rounded(high, digits)}]"


def rounded(value: float | None, digits: int) -> str:
    return "-" if value is None else f"{value:z.{digits}f}"
