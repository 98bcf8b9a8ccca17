"""The further columns that a time is spread over."""

import re
from collections.abc import Callable, Sequence

from tailcast.streamer.decoding.columns import usual_field
from tailcast.streamer.decoding.parsing.cell_types import Kind
from tailcast.streamer.decoding.parsing.cells import Cells
from tailcast.streamer.decoding.parsing.joining import (
    CLOCK,
    DAY,
    DIGITS_CLOCK,
    HOUR,
    MINUTE,
    MONTH,
    PERIOD,
    QUARTER,
    SHORT_CLOCK,
)
from tailcast.streamer.decoding.parsing.vocabulary import (
    CLOCK_NAMES,
    DAY_NAMES,
    HOUR_NAMES,
    MINUTE_NAMES,
    MONTH_NAMES,
    PERIOD_NAMES,
    QUARTER_NAMES,
    YEAR_NAMES,
    letters,
)

Sample = Callable[[str], Cells]


def time_parts(time: str, columns: Sequence[str], kind: Callable[[str], Kind], sample: Sample) -> dict[str, str]:
    """By role, in the order in which they are joined."""
    others, few = [name for name in columns if name != time], sample(time).take(slice(100)).texts()
    if 2 * sum(":" in text and not text.endswith(" 00:00:00") for text in few) > len(few):
        return {}
    parts = {}
    if letters(time) in YEAR_NAMES and _mostly(r"\d{4}(\.0+)?", sample(time)):
        parts = _calendar_parts(others, sample)
    if kind(time) is not Kind.DATE and DAY not in parts and not _mostly(r"\d{6}|\d{8}", sample(time)):
        return parts
    after = columns[columns.index(time) + 1 :][:1] if time in columns else []
    named = usual_field(CLOCK_NAMES, others)
    if clock := next((name for name in (named, *after) if name and kind(name) is Kind.CLOCK), None):
        return parts | {CLOCK: clock}
    # Digits beside a date are a clock if they are called one, or if the dates need one to tell them apart.
    unnamed = [name for name in after if re.fullmatch(r"column \d+", name) and 2 * len(set(few)) <= len(few)]
    for name in filter(None, (named, *unnamed)):
        if _mostly(r"0|[0-5]?\d|[012]?\d[0-5]\d([0-5]\d)?", sample(name)):
            sizes = {len(text) for text in sample(name).texts() if text.isdigit()}
            if max(sizes) > 2 and (name == named or _mostly(r"\d*[05]|\d\d\d\d(00)?", sample(name), least=1)):
                return parts | {DIGITS_CLOCK if max(sizes) > 4 else SHORT_CLOCK: name}
    if (hour := usual_field(HOUR_NAMES, others)) and _mostly(r"[01]?\d|2[0-4]", sample(hour)):
        minute = usual_field(MINUTE_NAMES, others)
        return parts | {HOUR: hour} | ({MINUTE: minute} if minute and _mostly(r"[0-5]?\d", sample(minute)) else {})
    return parts


def _calendar_parts(others: Sequence[str], sample: Sample) -> dict[str, str]:
    if month := usual_field(MONTH_NAMES, others):
        day = usual_field(DAY_NAMES, others)
        return {MONTH: month} | ({DAY: day} if day and _mostly(r"\d\d?(\.0+)?", sample(day)) else {})
    if quarter := usual_field(QUARTER_NAMES, others):
        return {QUARTER: quarter}
    period = usual_field(PERIOD_NAMES, others)
    return {PERIOD: period} if period and _mostly(r"[^\W\d_]+\d*", sample(period)) else {}


def _mostly(pattern: str, cells: Cells, least: float = 0.75) -> bool:
    return sum(re.fullmatch(pattern, text) is not None for text in cells.texts()) >= max(least * len(cells), 1)
