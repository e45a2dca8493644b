"""The errors that users meet, and the small checks that raise them."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Integral, Real


class InputError(ValueError):
    """Bad input. The message names the place and the cause, and the command line prints it as it is."""


class SolverError(RuntimeError):
    """The solver did not prove an optimum."""


def unknown(what: str, value: object, known: Collection[str]) -> str:
    """Say that `value` is not one of `known`, and suggest the nearest."""
    near = get_close_matches(str(value).lower(), list(known), n=1)
    hint = f" (did you mean {near[0]!r}?)" if near else ""
    return f"unknown {what} {value!r}{hint}; choose from {', '.join(known)}"


def check_choice(what: str, value: object, known: Collection[str]) -> str:
    """Return `value` if it is one of `known`."""
    if not isinstance(value, str) or value not in known:
        raise InputError(unknown(what, value, known))
    return value


def check_whole(what: str, value: object, low: int, high: int | None = None) -> int:
    """Return `value` as an int if it is a whole number from `low` to `high`."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= low and (high is None or number <= high):
            return number
    span = f"of at least {low}" if high is None else f"from {low} to {high}"
    raise InputError(f"{what} must be a whole number {span}, not {value!r}")


def check_reserve(reserve: object) -> float:
    """Return `reserve` if it is a share of the load."""
    if not isinstance(reserve, Real) or not 0 <= float(reserve) <= 1:
        raise InputError(f"reserve must be a share of the load from 0 to 1, such as 0.1, not {reserve!r}")
    return float(reserve)


@contextmanager
def errors_in(place: object) -> Iterator[None]:
    """Put a place, such as a file's name, before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}" if place else str(error)) from None


@contextmanager
def naming_day(day: int) -> Iterator[None]:
    """Make a failure name the episode that it happened in. An `InputError` has its place already."""
    try:
        yield
    except InputError:
        raise
    except SolverError as error:
        raise SolverError(f"day {day}: {error}") from error
    except Exception as error:
        error.add_note(f"This happened on day {day}.")
        raise


def describe(error: BaseException) -> str:
    """An error in one line. Ours speak for themselves, and others get their kind and their first note."""
    if isinstance(error, InputError | SolverError):
        return str(error)
    notes = [note for note in getattr(error, "__notes__", ()) if "\n" not in note]
    return " ".join([f"{type(error).__name__}: {error}.", *notes[:1]])
