"""What a controller remembers of its last step, and the file that keeps this and its log between runs."""

import json
from datetime import date
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat, NaiveDatetime, ValidationError

from ies_gym.data import HOURS, InputError
from ies_gym.data.errors import errors_in
from ies_gym.data.files import PathLike, write_text
from ies_gym.data.hub.billing import YEARS
from ies_gym.data.settings import explain
from ies_gym.data.steps import steps_per_day

from .inputs import Moment
from .log import Log, Sources
from .state import Carried, Number

MEMORY_VERSION = 1


class Request(NamedTuple):
    """What came with a step.

    Attributes:
        readings, now: what was given of the state and of each series.
        forecast: a checksum of the forecast, if there was one.
    """

    readings: dict[str, Number]
    now: list[Number | None]
    forecast: int | None
    until: NaiveDatetime | None


class LastStep(NamedTuple):
    """The last step, with all that it takes to answer it again, or to go on from it."""

    moment: Moment
    request: Request
    before: Carried
    after: Carried
    dispatch: dict[str, FiniteFloat]
    notes: list[str]


class Memory(BaseModel, frozen=True, extra="forbid"):
    """The file of `--memory`. The rows are those of a `Log`, flat, and only of the run's own days.

    Attributes:
        origin: the run's first day.
        series, dispatch_names: those of the case, by which another plant is told from it.
        stands: the places in the rows at which that of the `Log` is true.
    """

    format: Literal["ies-gym-controller"] = "ies-gym-controller"
    version: int = MEMORY_VERSION
    step_minutes: int
    series: list[str]
    dispatch_names: list[str]
    origin: date
    last: LastStep
    dates: list[date] = Field(min_length=1)
    published: list[Number]
    actual: list[Number]
    stands: list[int]
    given: list[Number | None]
    was_given: list[bool]
    has_erred: bool

    @classmethod
    def of(cls, sources: Sources, origin: date, last: LastStep, log: Log) -> Self:
        own = slice(log.table_days, log.today + 1)
        return cls.model_construct(
            step_minutes=sources.step_minutes,
            series=list(sources.series),
            dispatch_names=list(sources.case.plant.schedule_names),
            origin=origin,
            last=last,
            dates=list(map(date.fromisoformat, log.dates[own])),
            published=log.published[own].ravel().tolist(),
            actual=log.actual[own].ravel().tolist(),
            stands=np.flatnonzero(log.stands[own]).tolist(),
            given=log.given.ravel().tolist(),  # NaN is written as null
            was_given=log.was_given.tolist(),
            has_erred=log.has_erred,
        )

    def save(self, path: PathLike) -> None:
        write_text(path, self.model_dump_json() + "\n")

    @classmethod
    def load(cls, path: PathLike, sources: Sources) -> Self:
        """Read a file that `save` wrote for this plant and step."""
        with errors_in(path):
            try:
                fields = json.loads(Path(path).read_bytes())
                if not isinstance(fields, dict) or fields.get("format") != cls.model_fields["format"].default:
                    raise InputError("is not a controller's memory; give another file")
                if (version := fields.get("version")) != MEMORY_VERSION:
                    raise InputError(
                        f"has format version {version!r:.20}, and this ies-gym reads {MEMORY_VERSION}; "
                        "upgrade it"
                    )
                memory = cls.model_validate(fields)
                memory._check(sources)
            except OSError as error:
                raise InputError(f"cannot read: {error.strerror or error}") from None
            except InputError:
                raise
            except (ValueError, RecursionError) as error:
                cause = explain(error) if isinstance(error, ValidationError) else str(error)
                raise InputError(f"is damaged ({cause:.200}); delete it to begin anew") from None
        return memory

    def _check(self, sources: Sources) -> None:
        hub, last = sources.case.plant, self.last
        (time, offset), (_, now, _, until) = last.moment, last.request
        for what, own, offered in (
            ("steps of", f"{self.step_minutes} minutes", f"{sources.step_minutes} minutes"),
            ("the columns", ", ".join(self.series), ", ".join(sources.series)),
            ("the flows", ", ".join(self.dispatch_names), ", ".join(hub.schedule_names)),
        ):
            if own != offered:
                raise InputError(
                    f"was written for {what} {own:.200}, and this controller has {offered:.200}; give "
                    "another file, or delete it to begin anew"
                )
        count, days = len(self.series), [self.origin, *self.dates]
        row = count * steps_per_day(self.step_minutes)
        low, high = np.array([(one.low, one.high) for one in sources.series.values()]).reshape(count, 2).T
        checks = {
            "its times": self.dates == sorted(set(self.dates))
            and self.origin <= self.dates[0]
            and time.tzinfo is None
            and abs(offset or 0) < HOURS * 60
            and self.dates[-1] == time.date()
            and all(day.year in YEARS for day in (*days, until or time))
            and not any(
                one.minute % self.step_minutes or one.second or one.microsecond
                for one in (time, until or time)
            ),
            "its rows": len(self.published) == len(self.actual) == row * len(self.dates)
            and len(now) == len(self.was_given) == count
            and (len(self.given) % row == 0 if row else not self.given)
            and all(0 <= at < len(self.actual) for at in self.stands)
            and not any(
                ((values := np.array(flat, float).reshape(-1, count)) < low).any() or (values > high).any()
                for flat in (self.published, self.actual, self.given, now)
                if count
            ),
            "its flows": last.dispatch.keys() == set(self.dispatch_names),
        }
        for what, is_sound in checks.items():
            if not is_sound:
                raise ValueError(f"{what} do not fit together")

    def restore(self, log: Log) -> None:
        """Put the run's days into a log that has only the table's."""
        shape, time = log.actual.shape[1:], self.last.moment.wall
        stands = np.zeros(len(self.actual), bool)
        stands[self.stands] = True
        rows: list[Any] = [
            np.array(flat).reshape(len(self.dates), *shape) for flat in (self.published, self.actual, stands)
        ]
        given = np.array(self.given, float).reshape(len(self.given) // (np.prod(shape) or 1), *shape)
        told = (time.hour * 60 + time.minute) // self.step_minutes + 1
        log.restore(tuple(day.isoformat() for day in self.dates), rows, given, told)
        log.was_given, log.has_erred = np.array(self.was_given, bool), self.has_erred
