"""Currencies as people write them, and a price's way into the case's own."""

from typing import NamedTuple

from ..errors import InputError
from .notes import Notes, setting

HOME = "CNY"
"""The currency of the built-in cases, and of `exchange_rate`."""

ROUGH_RATES = {
    "CNY": 1.0,
    "EUR": 7.8,
    "USD": 7.2,
    "GBP": 9.2,
    "CHF": 8.2,
    "CAD": 5.2,
    "AUD": 4.7,
    "NZD": 4.3,
    "SGD": 5.4,
    "HKD": 0.92,
    "DKK": 1.05,
    "NOK": 0.67,
    "SEK": 0.68,
    "PLN": 1.8,
    "CZK": 0.31,
    "HUF": 0.02,
    "BRL": 1.3,
    "ZAR": 0.39,
    "INR": 0.086,
    "JPY": 0.048,
    "KRW": 0.0053,
}
"""Round figures for CNY per unit. They are only ever proposed, in a message or a new case file."""

_DOLLARS = ("USD", "CAD", "AUD", "NZD", "SGD", "HKD")
SPELLINGS: dict[str, tuple[tuple[str, ...], float]] = {
    **{code.lower(): ((code,), 1.0) for code in ROUGH_RATES},
    **dict.fromkeys(("rmb", "yuan", "元"), ((HOME,), 1.0)),
    **dict.fromkeys(("fen", "分"), ((HOME,), 0.01)),
    **dict.fromkeys(("euro", "euros", "€"), (("EUR",), 1.0)),
    **dict.fromkeys(("c", "ct", "cent", "cents"), (("EUR", *_DOLLARS, "CHF"), 0.01)),
    **dict.fromkeys(("p", "pence"), (("GBP",), 0.01)),
    **dict.fromkeys(("øre", "öre", "ore"), (("DKK", "NOK", "SEK"), 0.01)),
    "¥": ((HOME, "JPY"), 1.0),
    "$": (_DOLLARS, 1.0),
    **{f"{prefix}$": ((code,), 1.0) for code in _DOLLARS for prefix in (code[:2].lower(), code[0].lower())},
    "¢": (_DOLLARS, 0.01),
    "£": (("GBP",), 1.0),
    "kr": (("DKK", "NOK", "SEK"), 1.0),
    "rp": (("CHF",), 0.01),
}
"""The currencies that a spelling may mean, the likeliest first, and its worth in them."""


class Money(NamedTuple):
    """A case's currency, and CNY per unit of it, or None if no rate was given."""

    currency: str = HOME
    rate: float | None = 1.0

    def worth(self, other: "Money", what: str) -> float:
        """Units of `other` per unit of this money, in which `what` is stated."""
        if self.currency == other.currency:
            return 1.0
        if self.rate is None or other.rate is None:
            code = (self if self.rate is None else other).currency
            example = f", about {ROUGH_RATES[code]:g}" if code in ROUGH_RATES else ""
            raise InputError(
                f"{what} is in {self.currency}, and the case in {other.currency}; "
                f'beside currency = "{code}", set exchange_rate ({HOME} per {code}{example})'
            )
        return self.rate / other.rate


IN_CNY = Money()


def exchange(
    name: str,
    place: str,
    written: tuple[str, ...],
    scaled: bool,
    money: Money,
    notes: Notes,
    *,
    inherits: bool = True,
) -> float:
    """The factor from a price's currency, which is one of `written`, to the case's.

    A case that `inherits` costs from a built-in one needs an exchange rate beside its currency.
    """
    if not written or money.currency in written:
        return 1.0
    if written[0] == HOME and (inherits or money.rate is not None):
        factor = IN_CNY.worth(money, place)
        notes.tell(f"{place} was converted from {HOME}, at {money.rate:g} per {money.currency}")
        return factor
    if scaled:
        return 1.0
    code = written[0]
    if money.currency != HOME:
        rate = money.rate or ROUGH_RATES.get(money.currency, 1)
        raise InputError(
            f"{place} is in {code}, and the case in {money.currency}; give the rate as "
            f"{setting(name)} = {{ scale = {ROUGH_RATES[code] / rate:.3g} }} or so"
        )
    # A case file may give every cost in that currency without naming it, so this is no error.
    notes.currency = notes.currency or code
    rated = f" and exchange_rate = {ROUGH_RATES[code]:g} or so ({HOME} per {code})" if inherits else ""
    notes.ask(
        f"prices in {code} were not converted, yet are added to costs and totals in {HOME}; "
        f'set currency = "{code}"{rated}'
    )
    return 1.0
