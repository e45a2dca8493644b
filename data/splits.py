"""The fixed division of a long case into training, validation and test days."""

from collections.abc import Sequence
from datetime import date

from .errors import InputError, check_choice

SPLITS = ("all", "train", "validation", "test")

# A year has 52 weeks, so every season of every year gets 9 training, 2 validation and 2 test weeks.
# Published results depend on this pattern: it must never change.
_QUARTER = "ttvtxtttvttxt"
_LETTER = {"train": "t", "validation": "v", "test": "x"}

SHORTEST_SPLIT_CASE = 7 * (_QUARTER.index("x") + 1)
"""The fewest days that give each split a whole week."""


def split_days(days: int, split: str | None, shift_from: int | None = None) -> tuple[int, ...]:
    """The numbers of a split's days, in a case of `days` days. Weeks count from day 1."""
    known = SPLITS if shift_from is None else (*SPLITS, "shift")
    if split is None or check_choice("split", split, known) == "all":
        return tuple(range(1, days + 1))
    if shift_from is not None:
        return tuple(range(shift_from, days + 1)) if split == "shift" else split_days(shift_from - 1, split)
    if days < SHORTEST_SPLIT_CASE:
        raise InputError(
            f"split {split!r} needs a case of at least {SHORTEST_SPLIT_CASE} days, and this one has {days}; "
            "leave the split out, and use loads 'sampled' with new seeds for unseen episodes"
        )
    weeks = days // 7
    letters = [_QUARTER[week % len(_QUARTER)] for week in range(weeks)] + ["t"]  # a last part-week trains
    return tuple(day + 1 for day in range(days) if letters[day // 7] == _LETTER[split])


def runs_of(days: Sequence[int], dates: Sequence[str] | None) -> list[list[int]]:
    """Divide day numbers into runs in which each day follows the last, by number and by date."""
    runs: list[list[int]] = []
    for day in days:
        follows = bool(runs) and runs[-1][-1] == day - 1
        if follows and dates is not None:
            follows = (date.fromisoformat(dates[day - 1]) - date.fromisoformat(dates[day - 2])).days == 1
        if not follows:
            runs.append([])
        runs[-1].append(day)
    return runs
