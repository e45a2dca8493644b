"""The words of English and Chinese headers."""

import re
import unicodedata


def word_set(text: str) -> frozenset[str]:
    """The words of a list that spaces part."""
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
    wind_speed="风速",
    direction="风向",
    irradiance="辐照 辐射 辐照度 光照",
    temperature="温度 气温",
)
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
ANYWHERE = (
    ACTUAL
    | FORECAST_WORDS
    | word_set(
        "hourly total site building campus facility system "
        "of in power energy active average avg mean value data p"
    )
)
TENSES = ACTUAL | FORECAST_WORDS
OF_LOADS = word_set(
    "load loads demand consumption use usage profile water space district domestic rate non shiftable"
)
OF_RENEWABLES = word_set(
    "output generation gen production availability available avail cf factor profile turbine "
    "normalized normalised renewables yield farm"
)
OF_PRICES = PRICE | word_set(
    "grid purchase buy buying import natural tou spot market retail unit cost time use"
)
KNOWN_WORDS = ANYWHERE.union(OF_LOADS, OF_RENEWABLES, PRICE, *SUBJECTS.values())
SALE = word_set("sale sales sell selling export feed feedin")
REAL_TIME = word_set("rt realtime")
ENERGY_WORDS = word_set("energy consumption use usage")

SEASON = re.compile(
    r"(?<![a-z])(?:(?:spring|summer|autumn|fall|winter|transition(?:al)?|shoulder|mid-?season|frühling|sommer|herbst"
    r"|jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:tember)?|oct(?:ober)?"
    r"|nov(?:ember)?|dec(?:ember)?|weekday|weekend|(?:typical )?day[ _]?\d+)(?:[ _](?:day|weekday|"
    r"weekend))?)(?![a-z])"
    r"|(?:[春夏秋冬]+|过渡|供暖(?=季)|供冷(?=季))[季天]?(?:典型日)?|典型日\d+",
    re.IGNORECASE,
)
"""The name of a typical day."""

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
