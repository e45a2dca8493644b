"""Where a plan answers another question than its user may have meant."""

from collections.abc import Iterator

from ies_gym.data import Case
from ies_gym.data.splits import runs_of

from .scenarios import Episodes


def caveats(case: Case, episodes: Episodes) -> Iterator[str]:
    """Notes on sizing a case in these episodes, each with its remedy."""
    loads, split, days = episodes.options.loads, episodes.options.split, episodes.options.days
    if not episodes.case.is_hub and case.v1_columns and not episodes.case.v1_columns:
        yield f"{episodes.env_id} ignores {', '.join(case.v1_columns)}; plan with --env v1 to use them"
    count = len(case.days(split))
    if left := count - days * len(case.first_days(days, split)):
        yield (
            f"episodes of {days} days leave out {left} of the {count} days, which the plan neither costs nor "
            "checks; another length may cover more"
        )
    if case.is_hub:
        yield from _demand_charges(case, split, days)
        yield from _open_stores(case)
        yield from _outages(case, loads)


def _demand_charges(case: Case, split: str | None, days: int) -> Iterator[str]:
    longest = max(map(len, runs_of(case.days(split), case.profiles.dates)))
    for name, market in case.plant.markets.items():
        if market.demand_charge and days < (whole := min(market.billing_days, longest)):
            yield (
                f"markets.{name}: each {days}-day episode pays its share of the demand charge on its own "
                f"peak, where the bill follows the highest peak in {market.billing_days} days. The plan "
                f"therefore misprices the peak and whatever lowers it; plan with --days {whole}"
            )


def _open_stores(case: Case) -> Iterator[str]:
    for name, store in case.plant.stores.items():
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
    for name, market in case.plant.markets.items():
        if isinstance(market.limit, str):
            [expected], [actual] = (aligned([market.limit], which) for which in ("forecast", "actual"))
            if (actual.min(axis=1) < expected.min(axis=1)).any():
                yield (
                    f"markets.{name}: actual_{market.limit} falls below its forecast, and {loads} loads "
                    "leave those outages out; plan with --loads actual to size for them"
                )
