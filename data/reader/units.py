"""Units as people spell them, and their factors to kW, per unit and whole money."""

import re
import unicodedata
from typing import Literal, NamedTuple

from ..plant import Plant
from ..series import Series
from .money import SPELLINGS


class Unit(NamedTuple):
    """A unit. `factor` leads to kW, kWh, a share of 1, or whole money per `per`."""

    kind: Literal["power", "energy", "share", "price"]
    factor: float
    currencies: tuple[str, ...] = ()
    per: Literal["", "kWh", "Nm3"] = ""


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
    ("mbh", 1e3 * _BTU),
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
    ("btu", _BTU),
    ("kbtu", 1e3 * _BTU),
    ("therm therms", 1e5 * _BTU),
    ("mmbtu", 1e6 * _BTU),
    ("rth tonh tonhr tonhrs tonhour tonhours", _TON),
)
_SHARES = _spelled(
    ("pu p/u /unit - 01 1 fraction kw/kw kw/kwp mw/mw kwh/kwp 标幺 标幺值", 1), ("% percent pct", 0.01)
)
_ALSO_WORDS = ("p", "ore", "rp", "kr")
_VOLUMES = ("m3", "nm3", "立方米", "标准立方米", "立方", "标方", "方")


def parse_unit(text: str) -> Unit | None:
    """The unit that `text` spells, if any."""
    text = unicodedata.normalize("NFKC", text).casefold().strip(" ()[]")
    text = re.sub(r"[.·⋅*^]|(?<=\w)-(?=\w)|(?<=w)[ _](?=h$)|(?<=\b[kmg])[ _](?=[wj])", "", text)
    text = re.sub(r"(?:[\s_/每]|(?<![a-z])per(?![a-z]))+", "/", text)
    text = re.sub(r"(?<=[kmg]w)(h?)/?(?:th|el|e|t|c)$", r"\1", text)  # kWth, MWh_el
    if text in _KW:
        return Unit("power", _KW[text])
    if text in _KWH:
        return Unit("energy", _KWH[text])
    if text in _SHARES:
        return Unit("share", _SHARES[text])
    above, _, below = text.partition("/")
    if above in _KWH and below in ("h", "hr", "hour", "小时", "时"):
        return Unit("power", _KWH[above])
    if (above in SPELLINGS and (below or above not in _ALSO_WORDS)) or (above in ("", "money") and below):
        currency, worth = SPELLINGS.get(above, ((), 1.0))
        if below in _KWH:
            return Unit("price", worth / _KWH[below], currency, "kWh")
        if below in _VOLUMES or not below:
            return Unit("price", worth, currency, "Nm3" if below else "")
    return None


def conversion(series: Series, unit: Unit, step_minutes: int, plant: Plant) -> float | None:
    """The factor from `unit` to the series' own, or None if it cannot have that unit.

    PV and wind output is brought to kW, which the caller divides by a capacity.
    """
    if (series.kind == "price") != (unit.kind == "price"):
        return None
    if series.unit.endswith("/Nm3"):
        return unit.factor * (plant.gas.heating_value if unit.per == "kWh" else 1)
    if unit.per == "Nm3" or (unit.kind == "share" and series.kind == "load"):
        return None
    return unit.factor * (60 / step_minutes if unit.kind == "energy" else 1)
