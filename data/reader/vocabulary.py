"""What a header says, in English or Chinese: its words, its unit, and whether it names a time column."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from .units import parse_unit


def word_set(text: str) -> frozenset[str]:
    """The words of a space-separated list."""
    return frozenset(text.split())


_CHINESE = {
    word: english.replace("_", " ")
    for english, words in re.findall(
        r"([a-z_]+) ([^a-z]+)",
        """
        electricity 电 電 电力 電力 用电 用電 耗电 供电   electricity_energy 电量 用电量 耗电量 電量 用電量
        heat 热 熱 热水 蒸汽 供热 供熱 用热 热力 供暖 采暖 制热   heat_energy 热量 供热量 用热量 耗热量
        cooling 冷 供冷 制冷 用冷   cooling_energy 冷量 供冷量 制冷量 用冷量
        pv 光伏 太阳能 光电   wind 风 風 风电 風電 风力 風力 风机 风能   gas 气 氣 燃气 天然气 天然氣
        price 价 價 价格 價格 单价   purchase 购 购买 电网 分时   sell 售 上网
        load 负荷 負荷 负载 需求   power 功率   active 有功
        output 出力 发电 输出 可用率 系数 可用   output_energy 发电量
        actual 实时 实际 實際 实测 实际值 实测值 真实   forecast 预测 預測 预测值 日前
        total 总 值 数据 曲线 园区 建筑 系统 用户 逐时
        timestamp 时间戳 日期时间   date 日期   time 时间 時間 时刻 時刻 时点   period 时段
        year 年 年份   month 月 月份   day 日 天 典型日   season 季节   hour 时 小时 小時   minute 分 分钟
        start 开始   end 结束
        wind_speed 风速   direction 风向   irradiance 辐照 辐射 辐照度 光照   temperature 温度 气温
        """,
    )
    for word in words.split()
}
_ANY_CHINESE = re.compile("|".join(sorted(_CHINESE, key=len, reverse=True)))
SUBJECTS = {
    "electricity": word_set("electricity electric electrical elec elect ele el"),
    "heat": word_set("heat heating thermal hot steam dhw hhw hw"),
    "cooling": word_set("cooling cool cold chilled chw cw"),
    "pv": word_set("pv solar photovoltaic photovoltaics"),
    "wind": word_set("wind wt"),
    "gas": word_set("gas"),
}
PRICE = word_set("price prices tariff rate")
ACTUAL = word_set("actual actuals measured metered observed real realized realised")
FORECAST_WORDS = word_set("forecast forecasts forecasted fcst predicted pred")
ANYWHERE = ACTUAL | FORECAST_WORDS | word_set("hourly total site building campus facility system of in power")
ANYWHERE |= word_set("energy active average avg mean value data p")
OF_LOADS = word_set(
    "load loads demand consumption use usage profile water space district domestic rate non shiftable"
)
OF_RENEWABLES = word_set(
    "output generation gen production availability available avail cf factor profile turbine "
    "normalized normalised renewables yield farm"
)
KNOWN_WORDS = ANYWHERE.union(OF_LOADS, OF_RENEWABLES, PRICE, *SUBJECTS.values())
INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))
BRACKETS = re.compile(r"[(\[【{]([^()\[\]【】{}]*)[)\]】}]")


def plain(header: str) -> str:
    """A header without the differences of letter case, spacing and character width."""
    return " ".join(unicodedata.normalize("NFKC", header).casefold().translate(INVISIBLE).split())


def split(text: str) -> frozenset[str]:
    """The words of a `plain` header, in English."""
    text = _ANY_CHINESE.sub(lambda word: f" {_CHINESE[word[0]]} ", text)
    text = re.sub(r"capacity[\W_]*factor", "cf", re.sub(r"day[\W_]*ahead", "forecast", text))
    return frozenset(re.findall(r"[^\W_]+", text))


# A unit is matched whole or not at all, so that `mmBTU` is never read as Btu.
_MULTIPLE = re.compile(
    r"(?:[百千万亿兆]+|10\^?\d+|0[.,]0*1|'000|(?<![a-z])(?:thousands?|millions?|mio|kilo|mega|giga))[ _]?$",
    re.IGNORECASE,
)
_WORD = re.compile(
    r"(?<![^\s_])(?:[kmg](?:wh?|j)|wh|(?:mm?|k)?btuh?|therms?|gcal|mbh)(?![^\s_/])"
    r"(?:/\w+|[\s_]per[\s_]\w+|[\s_](?:m2|sqm|sqft|h|hr|day)(?![^\s_]))?",
    re.IGNORECASE,
)
_TRAILING_MULTIPLE = re.compile(r"(?<![a-z])(?:[x\u00d7*] ?10\^?\d*|thousands|millions)", re.IGNORECASE)
_UNMISTAKABLE = re.compile(r"(?:[kKM]W|kw)(?:[hH]|th|el?|t)?|mwh|[GM]J|GWh|(?i:(?:mm|k)btuh?)")
UNIT_LIKE = re.compile(
    r"(?<![A-Z])[MG]W(?![A-Z])|[MG]VA|[МГ]Вт|Гкал|(?<=_)(?:W|RT)(?=_)"
    r"|(?i:btu|(?:mega|giga)[ _]?(?:watt|joule)"
    r"|(?<![a-z])(?:k?lbs?|[km]cal|tons|kvarh?|[mg]wh?|kts?|ft/s)(?![a-z]))"
)
"""What looks like a unit other than kW, in a header in which none was understood."""
_STEMS = KNOWN_WORDS | word_set("ht htg clg steam peak tank block park network bank building heating")


def _camel(text: str) -> str:
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=PV)(?=[A-Z][a-z])", " ", text)


def _unglued(run: str) -> str:
    """A run of letters such as `SitekW`, with a space before the unit in it."""
    if parse_unit(run) or run.casefold() in _STEMS:
        return run
    cuts = [cut for cut in range(1, len(run)) if parse_unit(run[cut:])]
    known = [cut for cut in cuts if _camel(run[:cut]).split()[-1].casefold() in _STEMS]
    # Words end in w, rt and ton too, so after an unknown word the letter case must speak for a unit.
    cut = next(iter(known[::-1] + [cut for cut in cuts if _UNMISTAKABLE.fullmatch(run[cut:])]), 0)
    if not cut and (capitals := [cut for cut in cuts if run[cut - 1].islower() and run[cut].isupper()]):
        cut = capitals[0]
        if run[cut - 1] in "kmg" and run[cut] in "WJB":
            return f"{run[: cut - 1]} ({run[cut - 1]}?{run[cut:]})"  # a prefix, or the word's last letter
    if not cut and (inner := re.search(r"(?:k|(?<![A-Z])M)Wh?(?=[A-Z][a-z])", run)):
        return f"{run[: inner.start()]} {inner[0]} {run[inner.end() :]}".strip()
    return f"{run[:cut]} {run[cut:]}".strip()


def _take(text: str) -> tuple[str, str]:
    def without(part: re.Match[str]) -> str:
        return f"{text[: part.start()]} {text[part.end() :]}"

    brackets = list(BRACKETS.finditer(text))[::-1]
    for bracket in brackets:
        if parsed := parse_unit(bracket[1]):
            words, again = _take(without(bracket))  # as in "heat_kw (kW)"
            return words if parse_unit(again) == parsed else without(bracket), bracket[1].strip()
    for bracket in brackets:
        if not split(plain(bracket[1])) <= KNOWN_WORDS:
            words, unit = _take(without(bracket))
            # Beside a unit, the brackets hold words; alone, they hold a unit that is not known.
            return (f"{words} {bracket[1]}", unit) if unit else (words, bracket[1].strip())
    for start in re.finditer(r"(?<![A-Za-z])[^\s_/,:\d-]", text):
        if parse_unit(text[start.start() :]):
            before = text[: start.start()]
            prefix = re.search(r"(?i)(?<![a-z])m[ _]$", before) if start[0] in "Bb" else None
            cut = (_MULTIPLE.search(before) or prefix or start).start()  # so that it cannot get lost
            return text[:cut], text[cut:].strip()
    if word := _WORD.search(text):
        return without(word), word[0]
    return text, ""


def take_unit(header: str) -> tuple[str, str]:
    """Split a header into its words and its unit, which is in brackets, at the end, or a word of its own."""
    spaced = re.sub(
        rf"{BRACKETS.pattern}|([A-Za-z]+)", lambda run: _unglued(run[2]) if run[2] else run[0], header
    )
    text, unit = _take(spaced)
    if unit and (multiple := _TRAILING_MULTIPLE.search(text)):
        text, unit = text.replace(multiple[0], " "), f"{unit} {multiple[0]}"
    return (text, unit) if split(plain(text)) <= KNOWN_WORDS else (_camel(text), unit)


class Meaning(NamedTuple):
    """A parsed header.

    Attributes:
        name: the case's column that it holds, or "". A `Schema` fills this in.
        time: the time column that it holds, or "".
        unit: the unit as written, or "".
        vague: it names no carrier, like `Load`, or no unit of time, like `Period`.
        words: its words, in English.
        text: the header without its unit.
    """

    name: str = ""
    time: str = ""
    unit: str = ""
    vague: bool = False
    words: frozenset[str] = frozenset()
    text: str = ""

    @property
    def known(self) -> str:
        """The column of values or of times that it names, or ""."""
        return self.name or self.time


_TIMES = {
    "timestamp": ("timestamp", "datetime", "date time", "stamp time", "and date time"),
    "date": ("date", "ymd", "yyyymmdd"),
    "time": ("time", "day time", "clock", "min time", "minutes time", "s time", "seconds time"),
    "year": ("year",),
    "month": ("month", "mo"),
    "day": ("day", "days", "day year", "doy", "dy"),
    "hour": ("hour", "hours", "hr", "h", "he", "day hour", "hour year", "h time", "hours time"),
    "minute": ("minute", "minutes"),
    "zone": ("offset",),
}
_VAGUE_TIMES = {
    "hour": ("period", "interval", "step", "timestep", "step time", "t", "h t", "h period", "slot"),
    "month": ("season",),
}
END_WORDS = word_set("end ending he ende endtime intervalendtime")
ZONE_LABEL = r"time[ _]?zone|tz|zeitzone|fuseau horaire|zona horaria|时区"
UNIX_TIME = re.compile(r"(?i)epoch|unix")
_DST_FLAG = re.compile(
    r"(is)?(dst|daylightsavings?(time)?|summertime|sommerzeit|夏令时|repeat(ed)?hour)(flag|ind(icator)?|yn)*"
)
_ENDS_ELSEWHERE = re.compile(
    r"\b(bis|fin|einde|slutt?|hasta|until|end(zeit|date\w*))\b|(interval|period|hour)end|(\b|valid|date|time)to$"
)
_STARTS = re.compile(r"start|begin|\b(from|von)\b")
_OF_TIMES = word_set(
    "of in settlement reading local utc gmt start starting beginning end ending number no "
    "representative typical delivery trading opr"
)
WEATHER_UNITS = re.compile(r"\b(m/s|km/h|mph|knots|k?wh?/m\^?2|deg ?[cf]?)\b|°")


def side_named(header: str) -> str:
    """Whether the header of a time calls it the `start` or the `end` of its interval; or else ""."""
    text = plain(re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", header))
    if _STARTS.search(text) or "start" in split(text):
        return "start"
    return "end" if split(text) & END_WORDS or _ENDS_ELSEWHERE.search(text) else ""


def _time(text: str) -> Meaning | None:
    if re.fullmatch(rf"(?:{ZONE_LABEL})(?:[ _](?:name|id|code|cd))?", text):
        return Meaning(time="zone", words=split(text), text=text)
    if _DST_FLAG.fullmatch(re.sub(r"[\W_]", "", BRACKETS.sub("", text))):
        return Meaning(time="dst", words=split(text), text=text)
    words = split(BRACKETS.sub(" ", text))
    core = " ".join(sorted(words - _OF_TIMES)) or ("time" if words & {"start", "end", "utc"} else "")
    if core == "offset" and not words & {"utc", "gmt"}:
        return None
    for vague, names in enumerate((_TIMES, _VAGUE_TIMES)):
        for name, spellings in names.items():
            if core in spellings:
                return Meaning(time=name, vague=bool(vague), words=split(text), text=text)
    return None


@lru_cache(maxsize=4096)
def parse_header(header: str) -> Meaning:
    """What a header says about its column."""
    if len(header) > 120 or not any(letter.isalpha() for letter in header):
        return Meaning()
    header = unicodedata.normalize("NFKC", header).translate(INVISIBLE)
    header = BRACKETS.sub(lambda part: "(" + part[1].replace(",", ") (") + ")", header)  # (actual, MW)
    text, unit = take_unit(header)
    meaning = Meaning(unit=unit, words=split(plain(text)), text=plain(text))
    if (parsed := parse_unit(unit)) and parsed.is_weather:
        return meaning
    if weather := WEATHER_UNITS.search(header.casefold()):
        return meaning._replace(unit=weather[0])
    return _time(plain(header)) or (None if unit else _time(plain(text))) or meaning
