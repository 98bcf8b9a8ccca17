"""From one field's value to a number or a series' name."""

import math
import re

from tailcast.models.bank import LARGEST_VALUE
from tailcast.streamer.errors import brief

LONGEST_NAME = 256

_MISSING = frozenset({"", ".", "-", "na", "n/a", "#n/a", "nan", "null", "none"})
# Stricter than `float`, which takes "1_0" and "infinity".
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_DATE = re.compile(
    r"\d{1,4}[./ -](?:\d{1,2}|[^\W\d]{3,9}\.?)[./ -]\d{1,4}|[^\W\d]{3,9}\.? \d{1,2},? \d{4}|\d{4}-\d\d$|\d{4}[- ]?Q\d$"
)


def parse_number(value: object) -> float:
    """A JSON number or its text. An empty value is missing, which is NaN."""
    if isinstance(value, str):
        text = value.strip()
        if _NUMBER.fullmatch(text):
            value = float(text)
        elif text.lower() in _MISSING:
            return math.nan
    elif value is None:
        return math.nan
    if not isinstance(value, int | float) or isinstance(value, bool):
        raise ValueError(f"{brief(value)} is not a number; write it as 1234.5, or leave it empty if it is missing")
    if abs(value) > LARGEST_VALUE:
        raise ValueError(f"{brief(value)} is beyond the limit of {LARGEST_VALUE:g}")
    return float(value)


def parse_name(value: object) -> str:
    name = str(value).strip() if isinstance(value, str | int) and not isinstance(value, bool) else ""
    if not 0 < len(name) <= LONGEST_NAME:
        raise ValueError(f"{brief(value)} is not a series' name, which is text of 1 to {LONGEST_NAME} characters")
    try:
        name.encode()
    except UnicodeEncodeError:
        raise ValueError(f"{brief(value)} is not UTF-8 text; save the file as UTF-8") from None
    return name


def is_number(value: object) -> bool:
    try:
        return not math.isnan(parse_number(value))
    except ValueError:
        return False


def is_missing(value: object) -> bool:
    return value is None or (isinstance(value, str) and value.strip().lower() in _MISSING)


def looks_like_date(value: object) -> bool:
    """In any usual spelling, read or not. Such a column must never be passed over and the rows numbered."""
    return isinstance(value, str) and _DATE.match(value.strip()) is not None
