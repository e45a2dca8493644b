"""One column of a table, as its cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from ..errors import InputError
from .meaning import Meaning
from .notes import quoted

Cell = str | float
"""Text without outer spaces, where "" is an empty cell, or a number that a workbook or frame stored."""


def text_of(cell: Cell) -> str:
    """A cell as text."""
    return cell if isinstance(cell, str) else f"{cell:.14g}"


@dataclass(frozen=True)
class Column:
    """One column's cells, with what a message needs in order to point at one.

    Attributes:
        key: its header or, where that does not tell it from the others, its position.
        group: a label above it that was not understood.
    """

    label: str
    meaning: Meaning
    cells: Sequence[Cell]
    rows: Sequence[int]
    key: str | int = ""
    group: str = ""

    def filled_down(self) -> Self:
        """The column with each empty cell like the one above: a merged cell has its value at the top only."""
        cells = list(self.cells)
        for index in range(1, len(cells)):
            if cells[index] == "":
                cells[index] = cells[index - 1]
        return replace(self, cells=cells)

    def select(self, indices: Sequence[int]) -> Self:
        """The column with these rows alone."""
        return replace(self, cells=[self.cells[i] for i in indices], rows=[self.rows[i] for i in indices])

    def place(self, index: int) -> str:
        """Where a cell is."""
        return f"row {self.rows[index]}, column {self.label}"

    def fault(self, index: int, cause: str) -> InputError:
        """The error for a cell."""
        cell = self.cells[index]
        return InputError(f"{self.place(index)}: {'an empty cell' if cell == '' else quoted(cell)} {cause}")
