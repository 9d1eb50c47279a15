"""The words of German, Chinese and Japanese headings in English, and the code page that makes them legible."""

import re

from bmsd.files import sniff_encoding

_SPELLINGS = {  # these languages join their words, so each is looked for inside longer ones
    "timestamp": "zeitstempel 时间戳",
    "time": "uhrzeit zeit 数据采集时间 采集时间 数据时间 记录时间 时间 時間 時刻",
    "date": "datum 日期 日付",
    "test": "测试 測試",
    "step": "schritt 工步",
    "relative": "相对",
    "absolute": "绝对",
    "current": "stromstärke strom 电流 電流",
    "voltage": "spannung 电压 電壓 電圧",
    "temp": "温度 溫度",
    "soc": "ladezustand 荷电状态",
    "state": "zustand 状态",
    "type": "类型",
    "cell": "zellen zelle zell 单体电池 电池单体 单体 單體 电芯 電芯 セル",
    "battery": "batterie akku 电池 電池",
    "module": "模组 模块",
    "total": "gesamt 总 總",
    "max": "höchste 最高 最大",
    "min": "niedrigste 最低 最小",
    "mean": "mittlere mittelwert durchschnitt 平均",
    "delta": "differenz 压差 温差",
    "limit": "grenze 限制 限值",
    "ambient": "umgebungs umgebung 环境",
    "motor": "电机",
    "balancing": "均衡",
    "": "号 值 探针",  # "number", "value" and "probe" tell nothing
}
_ENGLISH = {spelling: word for word, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_FOREIGN = re.compile(
    r"(?!batteries(?![tp]))(?:" + "|".join(sorted(_ENGLISH, key=len, reverse=True)) + ")", re.IGNORECASE
)
_CODE_PAGES = ("cp1252", "gb18030", "cp950", "cp932")
"""Of Windows in Western Europe, China, Taiwan and Japan. The first wins a tie."""
_LEGIBLE = re.compile("|".join([r"° ?[CF]|℃|[µμ][AVs]|\d[年月日]", *(word for word in _ENGLISH if not word.isascii())]))
_JUDGED_BYTES = 2**16


def in_english(heading: str) -> str:
    """`Zellspannung 3` and `3号单体电压` both have the words cell, voltage and 3."""
    return _FOREIGN.sub(lambda found: f" {_ENGLISH.get(found[0].lower(), found[0])} ", heading)


def table_encoding(head: bytes) -> str:
    """Unicode if it fits; else the code page in which most words and units of a battery's table can be read.

    A detector that goes by the statistics of a language has too little to go by: a table may hold one `℃`.
    """
    encoding = sniff_encoding(head)
    if encoding not in _CODE_PAGES:
        return encoding
    return max(_CODE_PAGES, key=lambda page: len(_LEGIBLE.findall(head[:_JUDGED_BYTES].decode(page, "replace"))))
