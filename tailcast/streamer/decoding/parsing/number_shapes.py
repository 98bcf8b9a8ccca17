"""What a shape means as a number, under a given decimal mark."""

import re
from functools import lru_cache
from typing import NamedTuple

from tailcast.streamer.core.fields import COMMA, POINT
from tailcast.streamer.decoding.parsing.vocabulary import MISSING, fold

_CODES = (
    "USD EUR GBP GBX GBp JPY CHF CAD AUD NZD SEK NOK DKK ISK PLN CZK HUF RON BGN TRY RUB UAH CNY HKD SGD INR KRW TWD "
    "BRL MXN ZAR ILS USDT zł kr kr. Kč Ft lei Fr. TL"
)
_CURRENCY = rf"(?:[A-Z]{{0,2}}[$£¥\u20a0-\u20bf]|{'|'.join(map(re.escape, _CODES.split()))})"
_NUMBER = re.compile(
    rf"(?P<open>\()?(?P<sign>[+-])? ?(?:{_CURRENCY} ?)?(?P<inner>[-+(])? ?"
    r"(?P<body>[.,]?0(?:[0.,' ]*[0.,])?)(?:[eE](?P<lean>[+-]?)(?P<exponent>0{1,3}))?"
    rf"(?P<scale>[kKMB])?(?P<minus>-)? ?(?:(?P<percent>%)|{_CURRENCY})?(?P<close>\))?"
)
# A statistical office's mark on a value: provisional, estimated, revised, a break in the series and so on. Letters
# that could be a multiplier, such as k, m and bn, are not marks, and a cell that has them is refused.
_FLAG = re.compile(r"(?: (?!bn)[bcdefnprsuz]{1,3}| [EPR]|(?<=0)[pr]| ?[(\[][A-Za-z]{1,3}[)\]]| ?[*\u2020]{1,3})$")
_PLAINER = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2011", "-") | dict.fromkeys("\xa0\u2009\u202f", " ") | {"\u2019": "'"}
)
_SCALES = {"k": 3, "K": 3, "M": 6, "B": 9}


class NumberShape(NamedTuple):
    """Where the sign, digits and exponent stand in all the numbers of one shape."""

    negative: bool
    whole: int  # how many digits stand before the decimal mark
    fraction: int
    exponent: int  # its sign, or 0 for none; its digits are those that are left
    scale: int  # a power of ten
    grouped: bool
    percent: bool


@lru_cache(maxsize=8192)
def number_shape(shape: str, decimal: str) -> NumberShape | None:
    match = _NUMBER.fullmatch(without_flag(re.sub(" +", " ", shape.translate(_PLAINER))))
    if match is None:
        return None
    signs = [sign for sign in match.group("open", "sign", "inner", "minus") if sign]
    if len(signs) > 1 or (signs == ["("]) != bool(match["close"]):
        return None
    mark, other = (".", ",") if decimal == POINT else (",", ".")
    whole, _, fraction = match["body"].partition(mark)
    grouped = bool(whole.strip("0"))
    # Groups of three, or India's twos before the last three. The same mark must separate them all.
    groups = rf"0{{1,3}}([{other}' ])000(?:\1(?:000))*|00?(?:{',' if decimal == POINT else '!'}00)+,000"
    if fraction.strip("0") or (grouped and (match["exponent"] or not re.fullmatch(groups, whole))):
        return None
    if match["exponent"] and match["scale"]:
        return None
    return NumberShape(
        negative=signs not in ([], ["+"]),
        whole=whole.count("0"),
        fraction=len(fraction),
        exponent=0 if not match["exponent"] else -1 if match["lean"] == "-" else 1,
        scale=_SCALES.get(match["scale"], 0),
        grouped=grouped,
        percent=bool(match["percent"]),
    )


def without_flag(shape: str) -> str:
    return _FLAG.sub("", shape)


def is_number_shape(shape: str) -> bool:
    return "0" in shape and (number_shape(shape, POINT) or number_shape(shape, COMMA)) is not None


@lru_cache(maxsize=1024)
def is_missing_shape(shape: str) -> bool:
    if len(shape) >= 16:
        return False
    return fold(shape).strip("$€£ ") in MISSING or re.fullmatch(r"(:|\.\.+) ?[a-z@]{1,3}", shape) is not None
