"""Units and currencies as people spell them, and their factors to kW, per unit and whole money."""

import re
import unicodedata
from typing import Literal, NamedTuple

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
_ALSO_WORDS = ("c", "p", "ore", "rp", "kr", *_MORE_RATES.lower().split()[::2])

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
        """The exchange rate from this money to the `other`. An error names `what` needs it."""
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


class Unit(NamedTuple):
    """A unit. `factor` leads to kW or kWh, each perhaps per m2, to m/s, a share of 1, or money per `per`."""

    kind: Literal["power", "energy", "share", "price", "speed"]
    factor: float
    currencies: tuple[str, ...] = ()
    per: Literal["", "kWh", "Nm3", "amount", "m2"] = ""

    @property
    def is_flow(self) -> bool:
        """Whether it is a unit of power or energy, as a load has."""
        return self.kind in ("power", "energy") and not self.per

    @property
    def is_weather(self) -> bool:
        """Whether it is one of irradiance or of wind speed."""
        return self.kind == "speed" or self.per == "m2"


UNIT_KINDS = {
    "load": ("power", "energy"),
    "power": ("power", "energy"),
    "availability": ("share", "power", "energy", "speed"),
    "price": ("price",),
    "ratio": ("share",),
    "signal": ("share",),
}
"""The kinds of unit that each kind of series can be given in."""
_BTU = 1055.05585262 / 3.6e6
_TON = 12_000 * _BTU  # of refrigeration


def _spelled(*entries: tuple[str, float]) -> dict[str, float]:
    return {spelling: factor for spellings, factor in entries for spelling in spellings.split()}


_KW = _spelled(
    ("w watt watts 瓦", 1e-3),
    ("kw kilowatt kilowatts 千瓦", 1),
    ("mw megawatt megawatts 兆瓦", 1e3),
    ("万kw 万千瓦", 1e4),
    ("gw", 1e6),
    ("btuh", _BTU),
    ("mmbtuh", 1e6 * _BTU),
    ("mbh kbtuh", 1e3 * _BTU),
    ("rt tr usrt ton tons 冷吨", _TON),
)
_KWH = _spelled(
    ("wh", 1e-3),
    ("kwh 千瓦时 度", 1),
    ("mwh 兆瓦时", 1e3),
    ("万kwh 万千瓦时 万度", 1e4),
    ("gwh", 1e6),
    ("j", 1 / 3.6e6),
    ("kj", 1 / 3600),
    ("mj 兆焦", 1 / 3.6),
    ("gj 吉焦", 1e3 / 3.6),
    ("kcal", 1.163e-3),
    ("gcal", 1163),
    ("btu btus", _BTU),
    ("kbtu", 1e3 * _BTU),
    ("therm therms", 1e5 * _BTU),
    ("mmbtu mmbtus dth dekatherm dekatherms", 1e6 * _BTU),
    ("rth tonh tonhr tonhrs tonhour tonhours", _TON),
)
_SHARES = _spelled(
    ("pu p/u /unit - 01 1 fraction kw/kw kw/kwp mw/mw kwh/kwp 标幺 标幺值", 1), ("% percent pct", 0.01)
)
_SPEEDS = _spelled(
    ("m/s m/s1 m/sec ms1 mps 米/秒", 1),
    ("km/h km/hr kmh kph", 1 / 3.6),
    ("mph", 0.44704),
    ("knot knots kn kts", 0.514444),
)
_KINDS: tuple[Literal["power", "energy", "share", "speed"], ...] = ("power", "energy", "share", "speed")
_AREAS = _spelled(("m2 sqm 平方米", 1), ("cm2", 1e-4))
_VOLUMES = ("m3", "nm3", "立方米", "标准立方米", "立方", "标方", "方")
_AMOUNTS = (
    "kg",
    "t",
    "tonne",
    "ton",
    "lb",
    "klb",
    "l",
    "litre",
    "liter",
    "gal",
    "gallon",
    "ccf",
    "mcf",
    "sm3",
)


def parse_unit(text: str) -> Unit | None:
    """The unit that `text` spells, if any."""
    text = unicodedata.normalize("NFKC", text).casefold().strip(" ()[]")
    text = re.sub(r"[.·⋅*^\u2212]|(?<=\w)-(?=\w)|(?<=w)[ _](?=h$)|(?<=\b[kmg])[ _](?=[wj])", "", text)
    text = re.sub(r"^(k|mm|kilo|mega)[ _](?=btu|watt)|^(ton)s?[ _]?(?=h(?:ou)?rs?$)", r"\1\2", text)
    text = re.sub(r"(kilo|mega|giga)[ _]?watts?[ _]?(?=h)", lambda found: found[1][0] + "w", text)
    text = re.sub(r"(?<![a-z])([kmg]?w)[ _]?h(?:(?:ou)?r)?s?\b", r"\1h", text)
    text = re.sub(r"dollars?", "$", re.sub(r"us[ _]dollars?|us[ _]\$|\$[ _]?us\b", "usd", text))
    text = re.sub(r"million[ _]btu", "mmbtu", text)
    text = re.sub(r"(?:[\s_/每]|(?<![a-z])per(?![a-z]))+", "/", text)
    text = re.sub(r"(?<=[kmg]w)(h?)/?(?:th|el|e|t|c)$", r"\1", text)  # kWth, MWh_el
    for kind, factors in zip(_KINDS, (_KW, _KWH, _SHARES, _SPEEDS), strict=True):
        if text in factors:
            return Unit(kind, factors[text])
    above, _, below = re.sub(r"^(k?wh?)m2$", r"\1/m2", text).partition("/")
    if below in _AREAS and (flow := parse_unit(above)) and flow.is_flow:
        return Unit(flow.kind, flow.factor / _AREAS[below], per="m2")
    if above in _KWH and below in ("h", "hr", "hour", "小时", "时"):
        return Unit("power", _KWH[above])
    for flows in (_KW, _KWH):
        if above in flows and below in flows:  # a ratio, such as a heat rate in Btu/kWh
            return Unit("share", flows[above] / flows[below])
    if (above in SPELLINGS and (below or above not in _ALSO_WORDS)) or (above in ("", "money") and below):
        currency, worth = SPELLINGS.get(above, ((), 1.0))
        if below in _KWH:
            return Unit("price", worth / _KWH[below], currency, "kWh")
        if below in _AMOUNTS:
            return Unit("price", worth, currency, "amount")
        if below in _VOLUMES or not below:
            return Unit("price", worth, currency, "Nm3" if below else "")
    return None
