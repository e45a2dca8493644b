"""The billing periods of an episode: so many days from its start, or calendar months."""

import calendar
import datetime
from typing import Literal, NamedTuple

from ..errors import InputError
from ..steps import steps_per_day

BillingDays = int | Literal["month"]
LONGEST_MONTH = 31
YEARS = range(1900, 2200)
"""Those in which months can be billed."""


class BillingPeriod(NamedTuple):
    """Steps, counted from 0, and their share of a charge that is stated for a whole period."""

    steps: range
    charge: float


def longest_days(days: BillingDays) -> int:
    """The most days that a period has."""
    return LONGEST_MONTH if days == "month" else days


def billing_periods(
    days: BillingDays, charge: float, steps: int, step_minutes: int, date: str | None
) -> list[BillingPeriod]:
    """The periods of an episode of so many steps, which begins on this ISO date."""
    if days == "month" and date is None:
        raise InputError('billing_days = "month" needs the first day\'s date, as in Horizon(..., date=...)')
    per_day, first, periods = steps_per_day(step_minutes), 0, []
    while first < steps:
        passed, length = 0, longest_days(days)
        if days == "month":
            today = datetime.date.fromisoformat(str(date)) + datetime.timedelta(first // per_day)
            passed, length = today.day - 1, calendar.monthrange(today.year, today.month)[1]
        period = range(first, min(first + (length - passed) * per_day, steps))
        periods.append(BillingPeriod(period, charge * len(period) / (length * per_day)))
        first = period.stop
    return periods
