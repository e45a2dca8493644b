"""A controller's log of the series: the case's earlier days, what it has been told, and what it expects."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta, tzinfo
from typing import Any

import numpy as np

from ies_gym.agents.forecasting.history import history
from ies_gym.data import HOURS, Case, CaseLike, Floats, HubCase, InputError, Timeseries
from ies_gym.data.forecasts import error_carry, made_forecasts, with_forecasts
from ies_gym.data.load import recipe_of
from ies_gym.data.reader.notes import Notes
from ies_gym.data.reader.quantities import given_columns
from ies_gym.data.reader.schema import Schema, Site
from ies_gym.data.reader.settings import ColumnSettings, zone_named
from ies_gym.data.steps import at_step, steps_per_day
from ies_gym.data.timeseries import with_actuals
from ies_gym.engine.hub import view_of

NEAR_HOURS = 12
"""A gap in the forecast gets a note if it is this near."""

Flags = Any


def _differ(one: Floats, other: Floats) -> Flags:
    """Where the first has a value, and the second has none or another."""
    return ~np.isnan(one) & ~(abs(one - other) <= 1e-6 * abs(one))


class Sources:
    """What a case itself says of any day: by its table, its calendar and its way of making forecasts.

    Attributes:
        table: the case's days at the controller's step.
        zone: the site's time zone, if the case's file states it.
        makes: by series, whether the case makes its forecast where nothing states one.
        remakes: whether it does so even on the days of its table, whose own forecasts it made.
        certain: whether a series comes as it is stated, so that it needs no reading.
    """

    def __init__(self, source: CaseLike, case: HubCase, step_minutes: int) -> None:
        self.case, self.step_minutes, self.series = case, step_minutes, case.plant.series
        self.table = table = history(case, step_minutes, case.profiles.measured, False, True)
        self.rows = {day: row for row, day in enumerate(case.profiles.dates or ())}
        self.zone: tzinfo | None = None
        self._site: Site | None = None
        # A loaded case has its calendar only in the file that it came from, which may be gone.
        for file in source.files[:1] if isinstance(source, Case) else [source]:
            with suppress(InputError):
                self._read_settings(file)

        def each(names: Any) -> Flags:
            return np.array([name in names for name in self.series], bool)

        published = each([name for name, one in self.series.items() if one.published])
        has_twin = each([name for name, one in self.series.items() if one.actual in case.profiles.columns()])
        self._by_calendar = each(self._site.columns if self._site else ())
        self.remakes = each(made_forecasts(case)) & ~self._by_calendar
        is_daily = (table.published == table.published[0]).all(axis=(0, 1))
        self._repeats = is_daily & (published | (has_twin & ~self.remakes)) & ~self._by_calendar
        self.remakes &= ~self._repeats
        self.makes = self.remakes | (~published & (case.forecast is not None))
        self.certain = (published | self._by_calendar) & ~has_twin

    def _read_settings(self, source: CaseLike) -> None:
        """Find the zone and the calendar's columns."""
        recipe, columns = recipe_of(source, Notes())[0], self.case.profiles.columns()
        self.zone = zone_named(recipe.table.time_zone) if recipe.table.time_zone else None
        stated = recipe.currencies.of_columns(with_actuals(self.series))
        site = Site(recipe.columns, money=recipe.currencies.case, stated=stated, series=self.series)
        kept: dict[str, ColumnSettings] = {}
        # A case may have been changed since it was read, so the file must still give its columns.
        for name, values in given_columns(Schema(site), self.case.profiles.dates, Notes()).items():
            if name in self.series:
                own, held = (at_step(name, one, self.step_minutes) for one in (values, columns[name]))
                kept |= {name: recipe.columns[name]} if np.allclose(own, held) else {}
        self._site = replace(site, columns=kept)

    def stated(self, day: str) -> Floats:
        """The forecasts that the table or the calendar has for an ISO date, by step and series, or NaN."""
        if day in self.rows:
            return np.array(self.table.published[self.rows[day]])
        values = np.where(self._repeats, self.table.published[0], np.nan)
        calendar = given_columns(Schema(self._site), [day], Notes()) if self._site else {}
        for at, name in enumerate(self.series):
            if name in calendar:
                values[:, at] = at_step(name, calendar[name], self.step_minutes)[0]
        return values

    def is_assumed(self, day: str) -> Flags:
        """By series, whether what is `stated` of a day only repeats the table's days."""
        return self._repeats & (day not in self.rows)

    def made(self, which: Flags, actual: Floats, dates: tuple[str, ...]) -> Floats:
        """The forecasts of some series for the last of these days, from what was known when they were due."""
        case, names = self.case, [name for name, own in zip(self.series, which, strict=True) if own]
        measured = Timeseries(dict(zip(names, actual[..., which].transpose(2, 0, 1), strict=True)), dates)
        made = with_forecasts(measured, names, str(case.forecast), case.published_hour, self.series).columns()
        return np.column_stack([made[name][-1] for name in names])

    def carry(self, published: Floats, actual: Floats) -> Floats:
        """By series, the share of a forecast error that is left a step later, on the last of these days."""
        if self.case.forecast != "regression":
            return np.zeros(len(self.series))
        columns: dict[str, Floats] = {}
        for at, one in enumerate(self.series.values()):
            columns |= {one.name: published[..., at], one.actual: actual[..., at]}
        hourly = error_carry(view_of(self.case, profiles=Timeseries(columns)))
        return np.power([hourly[name][-1] for name in self.series], self.step_minutes / 60)


class Log:
    """The series by day, step and series: the table's days before a run, and then the run's own.

    Its last days are today and those that are published. A step of which nothing was told counts as forecast.
    `forget` keeps it from growing. A shallow copy restores it, since only today's and later rows are changed
    in place, and those are written anew after `invalidate`.

    Attributes:
        table_days: how many of its days are the table's.
        today: the row of the present day.
        stands: where a forecast was given in place of one that the case would have made. It is not blended.
        given: what has been given of today and the later days, or NaN.
        was_given: by series, whether a forecast ever was.
        told: how many of today's steps are over or under way.
        carry: today's `Sources.carry`.
        version: rises whenever a forecast may have changed.
        has_erred: whether anything has come otherwise than forecast.
    """

    def __init__(self, sources: Sources, first: date, most_days_ahead: int) -> None:
        self._sources, self._most_ahead, table = sources, most_days_ahead, sources.table
        self._per_day, self._names = steps_per_day(sources.step_minutes), list(sources.series)
        # The first day of year 1 is a Monday, as is that of a table without dates.
        dates = table.dates or [date.fromordinal(day).isoformat() for day in table.case.days()]
        self.table_days = count = next(
            (row for row, day in enumerate(dates) if day >= first.isoformat()), len(dates)
        )
        self.dates, self.published, self.actual = (
            tuple(dates[:count]),
            table.published[:count],
            table.actual[:count],
        )
        self.stands, self.given = np.zeros(self.actual.shape, bool), self.actual[:0]
        self.today, self.told, self.version, self.has_erred = count - 1, self._per_day, 0, False
        self.was_given = np.zeros(len(self._names), bool)
        self._stated_days: Mapping[str, Floats] = {}
        self._made_days: Mapping[str, Floats] = {}
        self._reach = 0
        self.invalidate()

    def invalidate(self) -> None:
        """Have the next `tell` write today and the later days anew."""
        self._written: tuple[Any, ...] = ()

    def restore(self, dates: tuple[str, ...], rows: list[Any], given: Floats, told: int) -> None:
        """Add the days of a run up to today, with their `published`, `actual` and `stands`."""
        self.dates, self.given, self.told = self.dates + dates, given, told
        self.published, self.actual, self.stands = (
            np.concatenate(pair)
            for pair in zip((self.published, self.actual, self.stands), rows, strict=True)
        )
        self.today = len(self.dates) - 1

    def forget(self, days: int) -> None:
        """Keep only so many of the run's days before today."""
        if old := range(self.table_days, self.today - days):
            self.dates = self.dates[: old.start] + self.dates[old.stop :]
            self.published, self.actual, self.stands = (
                np.delete(rows, old, axis=0) for rows in (self.published, self.actual, self.stands)
            )
            self.today -= len(old)

    def _stated(self, day: str) -> Floats:
        if day not in self._stated_days:
            latest = list(self._stated_days.items())[-self._most_ahead - 1 :]
            self._stated_days = dict(latest) | {day: self._sources.stated(day)}
        return self._stated_days[day]

    def _days_since(self, day: date) -> int | None:
        """The days from the present one to this one, or None before the run's first step."""
        return (
            None if self.today < self.table_days else (day - date.fromisoformat(self.dates[self.today])).days
        )

    def _merged(self, day: date, step: int, forecast: Floats | None) -> Floats:
        """`given` from a day on, with a forecast from one of its steps laid over it."""
        given = self.given[self._days_since(day) or 0 :]
        if forecast is None or not len(forecast):
            return given
        days = max(len(given), -(-(step + len(forecast)) // self._per_day))
        merged = np.full((days * self._per_day, len(self._names)), np.nan)
        merged[: len(given) * self._per_day] = given.reshape(len(given) * self._per_day, len(self._names))
        np.copyto(merged[step : step + len(forecast)], forecast, where=~np.isnan(forecast))
        return merged.reshape(days, self._per_day, len(self._names))

    def check(self, day: date, step: int, now: Floats, forecast: Floats | None, notes: list[str]) -> None:
        """Refuse a step in which nothing gives some series, and note each reading that is missed."""
        if not (missing := np.isnan(now)).any():
            return
        sources, given, iso = self._sources, self._merged(day, step, forecast), day.isoformat()
        is_given = ~np.isnan(given[0, step]) if len(given) else np.zeros(len(now), bool)
        is_stated, is_assumed = ~np.isnan(self._stated(iso)[step]), sources.is_assumed(iso) & ~is_given
        for at in np.flatnonzero(missing):
            name = self._names[at]
            if not (
                is_given[at]
                or (bool(self.dates) if sources.remakes[at] else is_stated[at] or sources.makes[at])
            ):
                raise InputError(
                    f"now: {name} is missing, and neither a forecast nor the case gives it for this step"
                )
            if is_assumed[at]:
                notes.append(f"now: {name} is not given, and is taken as on every day of the case's table")
            elif not sources.certain[at]:
                notes.append(f"now: {name} is not given, and is taken as forecast")

    def tell(
        self, day: date, step: int, now: Floats, forecast: Floats | None, days_left: int, notes: list[str]
    ) -> Floats:
        """Move on to a step that has been checked, and return its values in full.

        Args:
            days_left: how many days the run has after this one.
        """
        since, self.given = self._days_since(day), self._merged(day, step, forecast)
        if since != 0:
            self.dates, self.today, self.told = (
                (*self.dates[: self.today + 1], day.isoformat()),
                self.today + 1,
                0,
            )
        if forecast is not None:
            self.was_given = self.was_given | ~np.isnan(forecast).all(axis=0)
        is_new = forecast is not None or self._written[:1] != (day,)
        if is_new:
            self._reach = self._days_given(day)
        due = int(step * HOURS >= self._sources.case.published_hour * self._per_day)
        key = day, due, min(max(due, self._reach), days_left)
        if is_new or key != self._written:
            self._publish(day, min(self.told, step), *key[1:], now, step if since is None else 0)
            if self._written[:1] != (day,):
                self.carry = self._sources.carry(
                    self.published[: self.today + 1], self.actual[: self.today + 1]
                )
            self._written, self.version = key, self.version + 1
        expected = self.published[self.today, step]
        self.actual[self.today, step] = now = np.where(np.isnan(now), expected, now)
        if len(self.given):
            self._lead_in(day, step, now)
        self.has_erred, self.told = self.has_erred or bool(_differ(now, expected).any()), step + 1
        self._note_gaps(step, notes)
        return now

    def _lead_in(self, day: date, step: int, now: Floats) -> None:
        """Where a given forecast takes over in the next step, count this step as having come as forecast.

        Its error is that of another forecast, and would be carried on into the given one.
        """
        later, coming = divmod(step + 1, self._per_day)
        if later >= min(len(self.given), len(self.dates) - self.today):
            return
        begins = np.isnan(self.given[0, step]) & ~np.isnan(self.given[later, coming])
        has_none = np.isnan(self._stated(day.isoformat())[step]) & ~self._sources.makes
        if (begins := begins & (has_none | self.stands[self.today + later, coming])).any():
            self.published[self.today, step, begins], self.stands[self.today, step, begins] = (
                now[begins],
                True,
            )
            self.version += 1

    def _days_given(self, day: date) -> int:
        """How many days after this one a given forecast says something new of."""
        for ahead in range(min(len(self.given) - 1, self._most_ahead), 0, -1):
            if _differ(self.given[ahead], self._stated((day + timedelta(ahead)).isoformat())).any():
                return ahead
        return 0

    def _publish(self, day: date, first: int, due: int, ahead: int, now: Floats, passed: int) -> None:
        """Write today's forecasts from step `first` on, and those of so many days `ahead`.

        Args:
            due: whether the case has published tomorrow's by now.
            passed: the steps of today that were over before the run began.
        """
        sources, today = self._sources, self.today
        dates = tuple((day + timedelta(later)).isoformat() for later in range(ahead + 1))
        self.dates = self.dates[:today] + dates
        if len(self.actual) != len(self.dates) or not self._written:
            rows = np.arange(len(self.dates))
            self.published, self.actual, self.stands = (
                np.concatenate([old, np.zeros((ahead + 1, *old.shape[1:]), old.dtype)])[rows]
                for old in (self.published, self.actual, self.stands)
            )
        gaps, unsent = np.zeros((2, ahead + 1, *self.actual.shape[1:]), bool)
        for later, (row, iso) in enumerate(enumerate(dates, today)):
            steps, stated = slice(0 if later else first, None), self._stated(iso)
            # Where nothing says more, a day is like the one before it.
            latest = self.actual[row - 1] if row else np.where(np.isnan(now), np.nan_to_num(stated[0]), now)
            own = np.where(sources.remakes, np.nan, stated)
            if later <= due and (lacking := sources.makes & np.isnan(own[0])).any():
                if iso not in self._made_days:
                    self.actual[row, steps] = np.broadcast_to(latest, own.shape)[steps]
                    made = sources.made(lacking, self.actual[: row + 1], self.dates[: row + 1])
                    self._made_days = dict(list(self._made_days.items())[-1:]) | {iso: made}
                own[:, lacking] = self._made_days[iso]
            given = self.given[later] if later < len(self.given) else np.full_like(own, np.nan)
            values = np.where(np.isnan(given), own, given)
            gaps[later] = np.isnan(values) & ~sources.makes
            unsent[later] = np.isnan(given) & self.was_given & sources.makes
            values = np.where(np.isnan(values), latest, values)
            self.published[row, steps] = self.actual[row, steps] = values[steps]
            self.stands[row, steps] = (sources.makes & _differ(given, own) & _differ(given, stated))[steps]
            if passed and not later and iso in sources.rows:
                self.actual[row, :passed] = sources.table.actual[sources.rows[iso], :passed]
        shape = (ahead + 1) * self._per_day, len(self._names)
        self._gaps = [
            (flags.reshape(shape), instead)
            for flags, instead in ((gaps, "the day before stands in"), (unsent, "the case's own stands in"))
            if flags.any()
        ]

    def _note_gaps(self, step: int, notes: list[str]) -> None:
        for flags, instead in self._gaps:
            near = flags[step + 1 :][: NEAR_HOURS * self._per_day // HOURS]
            if names := [name for name, own in zip(self._names, near.any(axis=0), strict=True) if own]:
                minutes = (step + 1 + int(near.any(axis=1).argmax())) * self._sources.step_minutes
                time = f"{minutes // 60 % HOURS:02}:{minutes % 60:02}"
                notes.append(f"forecast: none is given of {', '.join(names)} from {time}, so {instead}")
