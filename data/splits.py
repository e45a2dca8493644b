"""The division of a case into training, validation and test days: a fixed pattern, or its own."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from .errors import InputError, check_choice, check_whole, errors_in

SPLITS = ("all", "train", "validation", "test")

Splits = Mapping[str, Sequence[Any]]
"""By split, ranges `(first, last)` of days."""

# A year has 52 weeks, so every season of every year gets 9 training, 2 validation and 2 test weeks.
# Published results depend on this pattern: it must never change.
_QUARTER = "ttvtxtttvttxt"
_LETTER = {"train": "t", "validation": "v", "test": "x"}

SHORTEST_SPLIT_CASE = 7 * (_QUARTER.index("x") + 1)
"""The fewest days that give each split a whole week."""


def checked_splits(splits: Splits, days: int, dates: Sequence[str] | None) -> Splits:
    """A case's own splits as ranges of day numbers. Each is given as one range, or as a list of them."""
    if not isinstance(splits, Mapping) or not splits:
        raise InputError("should give ranges of days or dates, as in train = [1, 200]")
    checked, owners = {}, dict[int, str]()
    for name, given in splits.items():
        check_choice("split", name, (*SPLITS[1:], "shift"))
        with errors_in(name):
            several = isinstance(given, list | tuple) and given and isinstance(given[0], list | tuple)
            checked[name] = tuple(sorted(_range(one, days, dates) for one in (given if several else [given])))
            for day in (day for first, last in checked[name] for day in range(first, last + 1)):
                if day in owners:
                    raise InputError(f"day {day} is in {owners[day]} already")
                owners[day] = name
    return dict(sorted(checked.items()))


def _range(ends: object, days: int, dates: Sequence[str] | None) -> tuple[int, int]:
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise InputError(f"should be [first, last], or a list of such ranges, not {ends!r}")
    if not all(isinstance(end, str | date) for end in ends):
        first = check_whole("the first day", ends[0], 1, days)
        return first, check_whole("the last day", ends[1], first, days)
    try:
        start, end = (date.fromisoformat(str(end)).isoformat() for end in ends)
    except ValueError:
        raise InputError(f"should be dates such as 2024-03-31, not {list(map(str, ends))}") from None
    if dates is None:
        raise InputError("the profiles have no dates; give the numbers of days")
    within = [number for number, day in enumerate(dates, 1) if start <= day <= end]
    if not within or start < min(dates) or end > max(dates) or within[-1] - within[0] >= len(within):
        raise InputError(f"{start} to {end} is no run of the case's days, {dates[0]} to {dates[-1]}")
    return within[0], within[-1]


def split_names(days: int, shift_from: int | None = None, own: Splits | None = None) -> tuple[str, ...]:
    """The splits of a case of `days` days. If it has any, "train" is among them."""
    if own:
        return tuple(name for name in (*SPLITS[1:], "shift") if name in own or name == "train")
    if shift_from is not None:
        return (*(split_names(shift_from - 1) or ["train"]), "shift")
    return SPLITS[1:] if days >= SHORTEST_SPLIT_CASE else ()


def unclaimed_days(days: int, own: Splits) -> tuple[int, ...]:
    """The days that lie in none of a case's own splits."""
    claimed = {day for ranges in own.values() for first, last in ranges for day in range(first, last + 1)}
    return tuple(day for day in range(1, days + 1) if day not in claimed)


def split_days(
    days: int, split: str | None, shift_from: int | None = None, own: Splits | None = None
) -> tuple[int, ...]:
    """The numbers of a split's days, in a case of `days` days. Weeks count from day 1."""
    known = ("all", *split_names(days, own=own)) if own else (*SPLITS, *["shift"] * bool(shift_from))
    if split is None or check_choice("split", split, known) == "all":
        return tuple(range(1, days + 1))
    if own and split in own:
        return tuple(day for first, last in own[split] for day in range(first, last + 1))
    if own:
        if not (rest := unclaimed_days(days, own)):
            raise InputError(
                f"splits: every day is held out, so none is left to train on; shorten {' or '.join(own)}"
            )
        return rest
    if shift_from is not None:
        if split == "shift":
            return tuple(range(shift_from, days + 1))
        too_few = split == "train" and not split_names(shift_from - 1)
        return split_days(shift_from - 1, None if too_few else split)
    if days < SHORTEST_SPLIT_CASE:
        raise InputError(
            f"split {split!r} needs a case of at least {SHORTEST_SPLIT_CASE} days, and this one has {days}; "
            "state its own under [splits], or leave the split out, and use loads 'sampled' with new "
            "seeds for unseen episodes"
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
