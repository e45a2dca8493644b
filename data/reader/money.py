"""Currencies as people write them, and the conversion of a price to the case's currency."""

import re
from typing import NamedTuple

from ..errors import InputError

HOME = "CNY"
"""The currency of the built-in cases, and of `exchange_rate`."""

_RATES = (
    "CNY 1 EUR 7.8 USD 7.2 GBP 9.2 CHF 8.2 CAD 5.2 AUD 4.7 NZD 4.3 SGD 5.4 HKD 0.92 DKK 1.05 NOK 0.67 "
    "SEK 0.68 PLN 1.8 CZK 0.31 HUF 0.02 BRL 1.3 ZAR 0.39 INR 0.086 JPY 0.048 KRW 0.0053"
)
# Some of these codes are words too, so they only count as a unit before a slash.
_MORE_RATES = (
    "RON 1.6 BGN 4 ISK 0.052 RSD 0.067 UAH 0.17 RUB 0.08 TRY 0.2 ILS 2 AED 2 SAR 1.9 EGP 0.15 MAD 0.73 "
    "KES 0.055 NGN 0.005 PKR 0.026 BDT 0.06 THB 0.21 TWD 0.23 MYR 1.6 PHP 0.13 IDR 0.00045 VND 0.00029 "
    "MXN 0.39 COP 0.0018 CLP 0.0077 PEN 1.9"
)
ROUGH_RATES = {code: float(rate) for code, rate in re.findall(r"(\w+) (\S+)", f"{_RATES} {_MORE_RATES}")}
"""Round figures for CNY per unit. They serve checks and proposals, and never convert a price."""
ALSO_WORDS = ("c", "p", "ore", "rp", "kr", *_MORE_RATES.lower().split()[::2])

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
