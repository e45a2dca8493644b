"""What a plan's episodes misjudge. Each note names its remedy."""

from collections.abc import Iterator

import numpy as np

from ies_gym import ENV_ID
from ies_gym.data import HOURS, Case, Floats
from ies_gym.data.hub.primitives import lower
from ies_gym.data.splits import runs_of

from .problem import Episodes, Evaluation


def _longest_run(case: Case, split: str | None) -> int:
    return max(map(len, runs_of(case.days(split), case.profiles.dates)))


def cut_billing_periods(episodes: Episodes) -> Iterator[str]:
    """A note on each demand charge whose billing periods the episodes cut short."""
    case, days = episodes.case, episodes.options.days
    longest = _longest_run(case, episodes.options.split)
    for name, period, _ in dict.fromkeys(peak.billing for peak in lower(case.hub).peaks.values()):
        whole = longest if period == "month" else min(period, longest)  # months differ in length
        if days < longest and days % whole:
            yield (
                f"markets.{name}: each {days}-day episode pays its share of the demand charge on its own "
                "peak, where the bill follows the highest peak of a whole billing period. The plan "
                f"therefore misprices the peak and whatever lowers it; plan with --days {whole}"
            )


def confined_stores(episodes: Episodes, result: Evaluation, total_weight: float) -> Iterator[str]:
    """A note on the sized stores that could be worth cycling over two episodes or more.

    Such a store takes that long to fill and empty, or is so cheap that one cycle in that time would pay.
    """
    case, days, split = episodes.case, episodes.options.days, episodes.options.split
    longest, hub = _longest_run(case, None), case.hub
    typical_days = case.day_weights is not None and case.profiles.dates is None
    days_differ = any(np.ptp(column, axis=0).any() for column in case.profiles.columns().values())
    if days >= longest or typical_days or not days_differ:
        return
    value, plant, names = _energy_value(case, result, total_weight), lower(hub), []
    for name, store in hub.stores.items():
        power = [flow.rating for flow in plant.of_part("store", name)]
        if store.bounds is None or store.bounds[0] == store.bounds[1] or not all(power):
            continue
        usable, hours = store.soc_max - store.soc_min, 2 * days * HOURS
        slow = sum(usable / rating for rating in power) >= hours
        cheap = value * usable * store.retention(hours / 2) > hub.daily_capital_cost(name) * hours / HOURS
        names += [f"stores.{name}"] * (slow or cheap)
    if names:
        every_day = " and --split all" if _longest_run(case, split) < longest else ""
        yield (
            f"{', '.join(names)}: {days}-day episodes are too short to show what such a store could do, "
            "since no energy passes from one to the next. Another plant may cost much less; plan with "
            f"--days {longest}{every_day}"
        )


def _energy_value(case: Case, result: Evaluation, total_weight: float) -> float:
    """A rough price of a kWh: the plant's cost per kWh of load, or a market's dearest day if that is more."""
    columns = case.as_hub().profiles.columns()

    def daily(value: float | str) -> Floats:
        return columns[value].mean(axis=1) if isinstance(value, str) else np.array([value])

    plant = lower(case.hub)
    load_kwh = HOURS * sum(daily(load).mean() for load in plant.loads.values())
    levelised = (result.investment + result.operating / total_weight) / load_kwh if load_kwh > 0 else 0.0
    return float(max([levelised, *(abs(daily(flow.price)).max() for flow in plant.of_kind("market"))]))


def caveats(case: Case, episodes: Episodes) -> Iterator[str]:
    """Notes on what these episodes leave out of a case, or give a store for nothing."""
    loads, split, days = episodes.options.loads, episodes.options.split, episodes.options.days
    if episodes.env_id == ENV_ID and case.v1_columns:
        yield f"{episodes.env_id} ignores {', '.join(case.v1_columns)}; plan with --env v1 to use them"
    count = len(case.days(split))
    if left := count - days * len(case.first_days(days, split)):
        yield (
            f"episodes of {days} days leave out {left} of the {count} days, which the plan neither costs nor "
            "checks; another length may cover more"
        )
    yield from _open_stores(case)
    yield from _outages(case, loads)


def _open_stores(case: Case) -> Iterator[str]:
    for name, store in case.hub.stores.items():
        if store.bounds is not None and store.closing_soc != store.soc_start:
            effect = (
                "gets the difference for nothing, which favours a large store"
                if store.closing_soc < store.soc_start
                else "pays for the difference and never uses it, which favours a small store"
            )
            yield (
                f"stores.{name}: soc_end {store.closing_soc:g} is not soc_start {store.soc_start:g}, so "
                f"every episode {effect}; leave soc_end out unless the real store is run that way"
            )


def _outages(case: Case, loads: str) -> Iterator[str]:
    if loads == "actual" or not case.profiles.measured:
        return
    aligned = case.profiles.aligned
    for name, limit in dict.fromkeys((flow.part, flow.limit) for flow in lower(case.hub).flows.values()):
        if isinstance(limit, str):
            [expected], [actual] = (aligned([limit], which) for which in ("forecast", "actual"))
            if (actual.min(axis=1) < expected.min(axis=1)).any():
                yield (
                    f"markets.{name}: actual_{limit} falls below its forecast, and {loads} loads "
                    "leave those outages out; plan with --loads actual to size for them"
                )
