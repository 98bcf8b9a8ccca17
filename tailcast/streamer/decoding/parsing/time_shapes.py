"""What a shape means as a date and time: which of its digits are the year, the month and so on."""

import re
import zoneinfo
from functools import lru_cache
from typing import NamedTuple

from tailcast.streamer.core.fields import DAY_FIRST, MONTH_FIRST, YEAR_FIRST
from tailcast.streamer.decoding.parsing.vocabulary import DATE_FILLERS, QUARTER_WORDS, fold, is_weekday, month_number

Part = slice | int
"""Some of a shape's digits, or a value that the shape itself gives."""

_OFFSET = r"(?: ?(?:utc|gmt)? ?(?P<sign>[+-])(?P<oh>00?)(?::?(?P<om>00))?(?: ?\([a-z ]+\))?)?(?!0)"
_CLOCKS = [
    re.compile(pattern + _OFFSET)
    for pattern in (
        r"(?<=[a-z/]0000):(?P<h>00):(?P<m>00):(?P<s>00)(?:\.(?P<f>0+))?",
        r"(?<![0:+-])(?P<h>00?):(?P<m>00)(?::(?P<s>00)(?:[.,:](?P<f>0+))?)?(?: ?(?P<half>[ap])\.? ?m\b\.?)?",
        r"(?<=00 )(?P<h>00?)[ -]?(?P<half>[ap])m\b",
        r"(?:(?<=^0000-00-00)|(?<=^00000000))[t _-](?P<h>00)(?:(?P<m>00)(?:(?P<s>00)(?:[.,](?P<f>0+))?)?)?",
        r"(?<=0000 )(?P<h>00?)\.(?P<m>00)(?:\.(?P<s>00))?",
    )
]
_ZONE_NAME = re.compile(r"\[?\b((?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific|US)/[A-Za-z_/]+)\]?")
# Hours from UTC. Several countries lay claim to the others, so the user must name the zone.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2}
_ZONES |= {"eest": 3, "hkt": 8, "sgt": 8, "jst": 9, "kst": 9, "aest": 10, "aedt": 11}
_ZONES |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
UNCLEAR_ZONES = ("cst", "bst", "ist", "ast", "msk", "et", "ct", "pt")


class TimeShape(NamedTuple):
    """Which digits of a shape are the year, the month, the day and the parts of the clock."""

    year: slice
    month: Part = 1
    day: Part = 1
    months_each: int = 1  # 3 where `month` counts quarters
    week: slice | None = None
    hour: Part = 0
    minute: Part = 0
    second: Part = 0
    fraction: slice | None = None
    half: str | None = None  # "a" or "p"
    offset: tuple[int, Part, Part] | None = None  # sign, hours, minutes
    zone: str | None = None  # a name in the tz database, or one of UNCLEAR_ZONES

    @property
    def short_year(self) -> bool:
        return self.year.stop - self.year.start == 2


@lru_cache(maxsize=8192)
def time_shape(shape: str, order: str | None) -> TimeShape | None:
    """Without an `order`, only for spellings that no country reads otherwise. A bare number is not judged here."""
    if not 2 <= shape.count("0") <= 32:
        return None
    start, _, end = shape.partition(" - ")
    if start.count("0") >= 10 and "0:00" in end:  # A span, which goes by its start.
        return time_shape(start, order)
    zone = None
    if named := _ZONE_NAME.search(shape):
        zone, shape = named[1], shape.replace(named[0], "")
        if zone not in _zone_names():
            return None
    text = re.sub(r"\s+", " ", fold(shape)).strip(" '")
    if text.count("0") != shape.count("0"):  # Folding made a digit of some other character.
        return None
    clock = next((match for pattern in _CLOCKS if (match := pattern.search(text))), None)
    date = text if clock is None else text[: clock.start()] + " " * len(clock[0]) + text[clock.end() :]
    words = re.findall(r"[^\W\d_]+", date)
    zones = [word for word in words if word in _ZONES or word in UNCLEAR_ZONES]
    if re.search(r"[^\w ./,':-]|[^\D0]", date) or len(zones) > 1:
        return None
    numbers = [_digits(text, *match.span()) for match in re.finditer("0+", date)]
    found = _date(date.strip(" ,"), numbers, [word for word in words if word not in zones], order, clock is not None)
    if found is None or clock is None:
        return found

    def part(name: str) -> slice | None:
        return _digits(text, *clock.span(name)) if clock.groupdict().get(name) else None

    offset: tuple[int, Part, Part] | None = None
    if clock["sign"]:
        offset = (-1 if clock["sign"] == "-" else 1, part("oh") or 0, part("om") or 0)
    elif zones and zones[0] in _ZONES:
        offset = (1, _ZONES[zones[0]], 0)
    return found._replace(
        hour=part("h") or 0,
        minute=part("m") or 0,
        second=part("s") or 0,
        fraction=part("f"),
        half=clock.groupdict().get("half"),
        offset=offset,
        zone=zone or (zones[0] if zones and offset is None else None),
    )


def is_clock_shape(shape: str) -> bool:
    return _CLOCKS[1].match(shape.lower()) is not None and time_shape("0000-00-00 " + shape, None) is not None


@lru_cache(maxsize=1)
def _zone_names() -> set[str]:
    return zoneinfo.available_timezones()


def _digits(text: str, start: int, end: int) -> slice:
    return slice(text.count("0", 0, start), text.count("0", 0, end))


def _date(text: str, numbers: list[slice], words: list[str], order: str | None, timed: bool) -> TimeShape | None:
    sizes = tuple(number.stop - number.start for number in numbers)
    if len(numbers) == 2 and len(words) == 1 and not timed and (period := _period(text, numbers, sizes, words[0])):
        return period
    months = [word for word in words if month_number(word)]
    # Of two, the first is a weekday, as in "mar. 3 mars 2020".
    others = [word for word in words if word not in months[-1:] and word not in DATE_FILLERS]
    if ":" in text or not all(map(is_weekday, others)):
        return None
    # A letter in front of the year is an era, as in H27.1.5, and not a filler to be dropped.
    leading = re.match(r"[^\W\d_]+", text)
    if leading and leading[0] in DATE_FILLERS and leading[0] not in months and not is_weekday(leading[0]):
        return None
    if months:
        return _with_month_name(text, numbers, sizes, month_number(months[-1]) or 0, order)
    if sizes == (8,) and timed:
        first = numbers[0].start
        return TimeShape(slice(first, first + 4), slice(first + 4, first + 6), slice(first + 6, first + 8))
    if sizes == (6,) and timed and order:
        left, middle, right = (slice(start, start + 2) for start in range(numbers[0].start, numbers[0].stop, 2))
        if order == YEAR_FIRST:
            return TimeShape(left, middle, right)
        return TimeShape(right, left, middle) if order == MONTH_FIRST else TimeShape(right, middle, left)
    if sizes in ((4, 1), (4, 2), (1, 4), (2, 4)) and re.fullmatch(r"0+[-/年]0+月?", text) and not timed:
        return TimeShape(numbers[0], numbers[1]) if sizes[0] == 4 else TimeShape(numbers[1], numbers[0])
    if len(sizes) != 3 or sizes[1] > 2 or re.search("0,0", text) or text.startswith("-"):
        return None
    if sizes[0] == 4 and sizes[2] <= 2:
        return TimeShape(numbers[0], numbers[1], numbers[2])
    if sizes[0] > 2 or sizes[2] not in (1, 2, 4) or not re.search(r"0([-/. ]) ?00?\1 ?0", text):
        return None
    if order == YEAR_FIRST:
        return TimeShape(numbers[0], numbers[1], numbers[2]) if sizes[0] == 2 and sizes[2] <= 2 else None
    if order is None and sizes[2] == 4 and is_dotted(text):
        order = DAY_FIRST
    if order is None or sizes[2] == 1:
        return None
    day, month = (numbers[1], numbers[0]) if order == MONTH_FIRST else (numbers[0], numbers[1])
    return TimeShape(numbers[2], month, day)


def is_dotted(shape: str) -> bool:
    """The countries that write 01.02.2020 put the day first."""
    return re.search(r"0\. ?00?\. ?00", shape) is not None


def _period(text: str, numbers: list[slice], sizes: tuple[int, ...], word: str) -> TimeShape | None:
    if word in QUARTER_WORDS and sizes in ((4, 1), (2, 1), (1, 4), (1, 2)):
        year, quarter = numbers if sizes[1] == 1 else numbers[::-1]
        return TimeShape(year, quarter, months_each=3)
    if sizes[0] != 4 or sizes[1] > 2 or not text.startswith("0000"):
        return None
    if word == "w":
        return TimeShape(numbers[0], week=numbers[1])
    each = {"m": 1, "q": 3, "h": 6, "s": 6}.get(word)
    return TimeShape(numbers[0], numbers[1], months_each=each) if each else None


def _with_month_name(
    text: str, numbers: list[slice], sizes: tuple[int, ...], month: int, order: str | None
) -> TimeShape | None:
    if sizes == (4,) or (sizes == (2,) and text.endswith("0")):
        return TimeShape(numbers[0], month)
    if len(sizes) != 2:
        return None
    if sizes[1] <= 2 and (sizes[0] == 4 or (sizes[0] == 2 and order == YEAR_FIRST and text.startswith("0"))):
        return TimeShape(numbers[0], month, numbers[1])
    return TimeShape(numbers[1], month, numbers[0]) if sizes[0] <= 2 and sizes[1] in (2, 4) else None
