"""What an English or Chinese column header means."""

import re
import unicodedata
from difflib import get_close_matches
from functools import lru_cache
from typing import NamedTuple

from ..series import DECLARED
from .units import parse_unit


class Meaning(NamedTuple):
    """A header, understood.

    Attributes:
        name: the column that it holds, or "" if that is not known.
        unit: the unit as written, or "".
        vague: it names no carrier, like `Load`, or no unit of time, like `Period`.
        words: its words, in English.
    """

    name: str
    unit: str = ""
    vague: bool = False
    words: frozenset[str] = frozenset()


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _translations(**groups: str) -> dict[str, str]:
    return {word: english.replace("_", " ") for english, words in groups.items() for word in words.split()}


_CHINESE = _translations(
    electricity="电 電 电力 電力 用电 用電 耗电 供电",
    electricity_energy="电量 用电量 耗电量 電量 用電量",
    heat="热 熱 热水 蒸汽 供热 供熱 用热 热力 供暖 采暖 制热",
    heat_energy="热量 供热量 用热量 耗热量",
    cooling="冷 供冷 制冷 用冷",
    cooling_energy="冷量 供冷量 制冷量 用冷量",
    pv="光伏 太阳能 光电",
    wind="风 風 风电 風電 风力 風力 风机 风能",
    gas="气 氣 燃气 天然气 天然氣",
    price="价 價 价格 價格 单价",
    purchase="购 购买 电网 分时",
    load="负荷 負荷 负载 需求",
    power="功率",
    sell="售 上网",
    output="出力 发电 输出 可用率 系数 可用",
    output_energy="发电量",
    actual="实时 实际 實際 实测 实际值 实测值 真实",
    forecast="预测 預測 预测值 日前",
    total="总 值 数据 曲线 园区 建筑 系统 用户 逐时",
    active="有功",
    timestamp="时间戳 日期时间",
    date="日期",
    time="时间 時間 时刻 時刻 时点",
    period="时段",
    year="年 年份",
    month="月 月份",
    day="日 天 典型日",
    season="季节",
    hour="时 小时 小時",
    minute="分 分钟",
    start="开始",
    end="结束",
    speed="风速 风向 辐照 辐射",
    temperature="温度 气温",
)
_ANY_CHINESE = re.compile("|".join(sorted(_CHINESE, key=len, reverse=True)))

_SUBJECTS = {
    "electricity": _words("electricity electric electrical elec elect ele el"),
    "heat": _words("heat heating thermal hot steam dhw hhw hw"),
    "cooling": _words("cooling cool cold chilled chw cw"),
    "pv": _words("pv solar photovoltaic photovoltaics"),
    "wind": _words("wind wt"),
    "gas": _words("gas"),
}
_PRICE = _words("price prices tariff rate")
_ACTUAL = _words("actual actuals measured metered observed real realized realised")
FORECAST_WORDS = _words("forecast forecasts forecasted fcst predicted pred")
_ANYWHERE = (
    _ACTUAL
    | FORECAST_WORDS
    | _words(
        "hourly total site building campus facility system "
        "of in power energy active average avg mean value data p"
    )
)
_TENSES = _ACTUAL | FORECAST_WORDS
_OF_LOADS = _words("load loads demand consumption use usage profile water space district domestic rate")
_OF_RENEWABLES = _words(
    "output generation gen production availability available avail cf factor profile turbine "
    "normalized normalised renewables yield farm"
)
_OF_PRICES = _PRICE | _words(
    "grid purchase buy buying import natural tou spot market retail unit cost time use"
)
_KNOWN_WORDS = _ANYWHERE.union(_OF_LOADS, _OF_RENEWABLES, _PRICE, *_SUBJECTS.values())
_SALE = _words("sale sales sell selling export feed feedin")
_REAL_TIME = _words("rt realtime")
_OTHER_THINGS = _words(
    "speed direction irradiance irradiation radiation temperature temp degree pump index angle chill gust "
    "pressure flow setpoint status flag quality mode sell export feed"
)
_WEATHER_UNITS = re.compile(r"\b(m/s|km/h|mph|knots|k?wh?/m\^?2|deg ?[cf]?)\b|°")
ENERGY_WORDS = _words("energy consumption use usage")

_TIMES = {
    "timestamp": ("timestamp", "datetime", "date time", "stamp time", "and date time"),
    "date": ("date",),
    "time": ("time", "day time", "clock", "min time", "minutes time", "s time", "seconds time"),
    "year": ("year",),
    "month": ("month",),
    "day": ("day", "days", "day year", "doy"),
    "hour": ("hour", "hours", "hr", "h", "he", "day hour", "hour year", "h time", "hours time"),
    "minute": ("minute", "minutes"),
}
_VAGUE_TIMES = {
    "hour": ("period", "interval", "step", "timestep", "step time", "t", "h t", "h period", "slot"),
    "month": ("season",),
}
END_WORDS = _words("end ending he")
_OF_TIMES = _words(
    "of in settlement reading local utc gmt start starting beginning end ending number no "
    "representative typical"
)

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))
_BRACKETS = re.compile(r"[(\[【{]([^()\[\]【】{}]*)[)\]】}]")
_MULTIPLE = re.compile(r"(?:[百千万亿兆]+|10\^?\d+|thousands?|millions?)[ _]?$", re.IGNORECASE)


def plain(header: str) -> str:
    """A header without the differences of letter case, spacing and character width."""
    return " ".join(unicodedata.normalize("NFKC", header).casefold().translate(_INVISIBLE).split())


def _split(text: str) -> frozenset[str]:
    text = _ANY_CHINESE.sub(lambda word: f" {_CHINESE[word[0]]} ", text)
    text = re.sub(r"capacity[\W_]*factor", "cf", re.sub(r"day[\W_]*ahead", "forecast", text))
    return frozenset(re.findall(r"[^\W_]+", text))


def _take_unit(text: str) -> tuple[str, str]:
    """Split a header into its words and its unit, which is in brackets, at the end, or a word of its own."""

    def without(part: re.Match[str]) -> str:
        return f"{text[: part.start()]} {text[part.end() :]}"

    brackets = list(_BRACKETS.finditer(text))[::-1]
    for bracket in brackets:
        if parsed := parse_unit(bracket[1]):
            words, again = _take_unit(without(bracket))  # as in "heat_kw (kW)"
            return words if parse_unit(again) == parsed else without(bracket), bracket[1].strip()
    for bracket in brackets:
        if not _split(plain(bracket[1])) <= _KNOWN_WORDS:
            words, unit = _take_unit(without(bracket))
            # Beside a unit, the brackets hold words; alone, they hold a unit that is not known.
            return (f"{words} {bracket[1]}", unit) if unit else (words, bracket[1].strip())
    for start in re.finditer(r"(?<![A-Za-z])(?<!^)[^\s_/,:\d-]", text):
        if parse_unit(text[start.start() :]):
            multiple = _MULTIPLE.search(text[: start.start()])  # stays with the unit, so it cannot get lost
            cut = (multiple or start).start()
            return text[:cut], text[cut:].strip()
    if word := re.search(r"(?<![^\s_])[kmg](?:wh?|j)(?![^\s_])", text, re.IGNORECASE):
        return without(word), word[0]
    return text, ""


def _time(text: str) -> Meaning | None:
    words = _split(_BRACKETS.sub(" ", text))
    core = " ".join(sorted(words - _OF_TIMES)) or ("time" if words & {"start", "end", "utc"} else "")
    for vague, names in enumerate((_TIMES, _VAGUE_TIMES)):
        for name, spellings in names.items():
            if core in spellings:
                return Meaning(name, "", bool(vague), _split(text))
    return None


def _value(text: str, unit: str) -> Meaning:
    words = _split(text)
    subjects = [subject for subject, spellings in _SUBJECTS.items() if words & spellings]
    subject = subjects[0] if subjects else "electricity"
    rest = words - _SUBJECTS[subject] - _ANYWHERE
    parsed = parse_unit(unit)
    prefix = "actual_" if words & _ACTUAL else ""
    name = ""
    a_flow = parsed is not None and parsed.kind == "power"  # as in "cooling rate (kW)"
    if declared := DECLARED.get(
        next((each for each in DECLARED if _split(each) == words - _TENSES and DECLARED[each].absent), "")
    ):
        return Meaning((prefix if declared.forecast else "") + declared.name, unit, False, words)
    if (words & _PRICE and not a_flow) or (parsed and parsed.kind == "price" and parsed.per):
        rest -= _REAL_TIME | (_SALE if subject == "electricity" else frozenset())
        if rest <= _OF_PRICES and subject in ("electricity", "gas") and (subjects or words - {"rate"}):
            series = DECLARED["sale_price" if words & _SALE else f"{subject}_price"]
            name = series.actual if series.forecast and words & (_ACTUAL | _REAL_TIME) else series.name
    elif subject in ("pv", "wind"):
        if rest <= _OF_RENEWABLES:
            name = f"{prefix}{subject}_pu"
    elif subject != "gas" and rest <= (_OF_LOADS if subject == "electricity" else _OF_LOADS | {"q"}):
        named = subjects or (
            words & {"load", "demand", "power", "consumption", "usage"} and "water" not in words
        )
        name = f"{prefix}{subject}_kw" if named else ""
    return Meaning(name, unit, not subjects, words)


@lru_cache(maxsize=4096)
def understand(header: str) -> Meaning:
    """What a header says about its column."""
    if len(header) > 120 or not any(letter.isalpha() for letter in header):
        return Meaning("")
    header = unicodedata.normalize("NFKC", header).translate(_INVISIBLE)
    header = _BRACKETS.sub(lambda part: "(" + part[1].replace(",", ") (") + ")", header)  # (actual, MW)
    if weather := _WEATHER_UNITS.search(header.casefold()):
        return Meaning("", weather[0])
    # Words may be run together, as in HeatLoadMW; but kWh is one word.
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=PV)(?=[A-Z][a-z])", " ", header)
    meanings = []
    for spelling in (header, spaced):
        text, unit = _take_unit(spelling)
        meanings.append(_time(plain(spelling)) or _value(plain(text), unit))
    return meanings[0] if meanings[0].name else meanings[1]


def resembles(header: str, name: str) -> bool:
    """Whether a header that was not understood may well be meant for the column `name`."""
    words = understand(header).words
    subject = name.removeprefix("actual_").partition("_")[0]

    def mentions(spellings: frozenset[str], usual: str) -> bool:
        return bool(words & spellings or get_close_matches(usual, words, cutoff=0.84))

    if words & _OTHER_THINGS or name.startswith("actual_") != mentions(_ACTUAL, "actual"):
        return False
    return mentions(_SUBJECTS[subject], subject) and name.endswith("_price") == mentions(_PRICE, "price")
