"""Questioning sizes that no site has, which mostly come from a wrong unit."""

import numpy as np

from ies_gym.data.reader.money import ROUGH_RATES, Money
from ies_gym.data.reader.notes import Notes
from ies_gym.data.steps import HOURS, Floats

from ..profiles import TABLE_COLUMNS

_PEAK_KW = (0.02, 5e6)
_USUAL_CNY = {"money/kWh": (0.005, 8), "money/Nm3": (0.5, 20)}
_FAR_APART = 1000


def check_price(name: str, place: str, values: Floats, money: Money, *, ask: bool, notes: Notes) -> None:
    """Doubt a price whose median is far from any market's. If told to `ask`, a high one is an error."""
    series, known = TABLE_COLUMNS[name], np.abs(values[np.isfinite(values)])
    rate = ROUGH_RATES.get(notes.currency) or money.rate or ROUGH_RATES.get(money.currency)
    if rate is None or not known.any():
        return
    median, (low, high) = float(np.median(known[known > 0])), _USUAL_CNY[series.unit]
    if median * rate <= high and (median * rate >= low or series.absent):
        return
    own = series.unit.replace("money", notes.currency or money.currency)
    other = f"{own[:3]}/{'MWh' if median * rate > high else 'kWh'}"
    question = f"{place} comes to about {median:.3g} {own}, which is implausible. Is that its unit? "
    choices = " or ".join(f'{{ unit = "{unit}" }}' for unit in dict.fromkeys((other, own)))
    notes.ask(f"{question}Set columns.{name} = {choices}", stop=ask and median * rate > high)


def check_peak(name: str, place: str, values: Floats, notes: Notes) -> None:
    """Doubt a load beyond any site's, and PV or wind that hardly ever runs."""
    peak, is_load = float(np.nanmax(values, initial=0)), TABLE_COLUMNS[name].kind == "load"
    if is_load and peak and not _PEAK_KW[0] <= peak <= _PEAK_KW[1]:
        notes.ask(
            f"{place} peaks at {peak:.3g} kW, which is implausible. Is its unit right? "
            f'columns.{name} = {{ unit = "..." }} sets another'
        )
    elif not is_load and 0 < peak < 0.02 and name not in notes.outputs:
        notes.ask(
            f"{place} peaks at {peak:.3g} of capacity, which is implausible; check the unit, scale and "
            f"capacity of columns.{name}"
        )


def check_together(hourly: dict[str, Floats], notes: Notes) -> None:
    """Doubt loads that are out of proportion, and sunshine at night."""
    peaks = {
        name: each.max() for name, each in hourly.items() if TABLE_COLUMNS[name].kind == "load" and each.any()
    }
    if peaks and max(peaks.values()) > _FAR_APART * min(peaks.values()):
        large, small = max(peaks, key=peaks.__getitem__), min(peaks, key=peaks.__getitem__)
        notes.ask(f"{large} peaks at {peaks[large] / peaks[small]:,.0f} times {small}; are both units right?")
    sun = hourly.get("pv_pu", np.zeros((1, HOURS))).mean(axis=0)
    # The day's centre of mass, on the circle of hours.
    pull = (sun * np.exp(2j * np.pi * (np.arange(HOURS) + 0.5) / HOURS)).sum()
    noon = np.angle(pull) % (2 * np.pi) * HOURS / (2 * np.pi)
    if abs(pull) > 0.6 * sun.sum() and not 10 <= noon <= 15.5:
        notes.ask(
            f"pv_pu is highest around {noon:.0f}:00; if its times are in another zone than the site's, "
            "give that as stamp_zone, and the site's as table.time_zone"
        )
