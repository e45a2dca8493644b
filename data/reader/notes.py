"""What the reader tells the user about a table."""

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass
class Notes:
    """Remarks in the order in which they arose.

    Attributes:
        all: every remark.
        warnings: those about something assumed, filled or dropped.
        origins: where each of the profiles' columns came from.
    """

    all: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    origins: dict[str, str] = field(default_factory=dict)

    def tell(self, text: str) -> None:
        """Record something that follows from the file itself, such as a converted unit."""
        if text not in self.all:
            self.all.append(text)

    def warn(self, text: str) -> None:
        """Record something assumed, filled or dropped."""
        if text not in self.all:
            self.all.append(text)
            self.warnings.append(text)


def some(items: Sequence[object], most: int = 5) -> str:
    """List the first few items, and count the rest."""
    listed = ", ".join(map(str, items[:most]))
    return listed if len(items) <= most else f"{listed} and {len(items) - most:,} more"


def counted(number: int, noun: str) -> str:
    """`1 day`, `2 days`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def quoted(cell: object) -> str:
    """A cell as a message shows it."""
    text = f"{cell:.12g}" if isinstance(cell, float) else str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")
