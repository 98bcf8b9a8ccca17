"""A time that is spread over several columns: a date and a clock, or a year with a quarter, a month and a day."""

import re
from collections.abc import Callable, Mapping

import numpy as np

from tailcast.models.numerics.compiled import Ints
from tailcast.streamer.decoding.parsing.cells import Cells

PERIOD, QUARTER, MONTH, DAY = "period", "quarter", "month", "day"
CLOCK, DIGITS_CLOCK, SHORT_CLOCK, HOUR, MINUTE = "clock", "hhmmss", "hhmm", "hour", "minute"

_WHOLE_FLOAT = re.compile(r"^(\d+)\.0+$")


def joined_time(column: Callable[[str], Cells], name: str, parts: Mapping[str, str], rows: Ints | None = None) -> Cells:
    """`parts` gives the column for each role, in the order of the roles above."""
    if not parts:
        return column(name)
    joined, *others = (column(field) if rows is None else column(field).take(rows) for field in (name, *parts.values()))
    if list(parts) == [CLOCK] and (quick := _side_by_side(joined, others[0])):
        return quick
    texts = [_WHOLE_FLOAT.sub(r"\1", text) for text in joined.texts()]
    for role, cells in zip(parts, others, strict=True):
        texts = [_joined(text, role, part) for text, part in zip(texts, cells.texts(), strict=True)]
    return Cells.of(texts)


def _side_by_side(dates: Cells, clocks: Cells) -> Cells | None:
    """Minute bars run to millions of rows, whose dates all have one shape, as do their clocks."""
    for cells in (dates, clocks):
        if len({shape.text for shape in cells.shapes}) != 1 or not re.fullmatch(r"[0./:-]+", cells.shapes[0].text):
            return None
    template = np.frombuffer(f"{dates.shapes[0].text} {clocks.shapes[0].text}".encode(), np.uint8)
    text, places = np.tile(template, (len(dates), 1)), np.flatnonzero(template == ord("0"))
    first = len(dates.shapes[0].offsets)
    for cells, own in ((dates, places[:first]), (clocks, places[first:])):
        for shape in cells.shapes:
            text[shape.rows[:, None], own] = shape.digits()
    starts = np.arange(len(dates)) * len(template)
    return Cells(text.tobytes(), starts, starts + len(template))


def _joined(text: str, role: str, part: str) -> str:
    if not part:  # Then the first column must hold the whole time.
        return text if ":" in text else f"{text} ?"
    if "." in part:
        part = _WHOLE_FLOAT.sub(r"\1", part)
    if role == QUARTER:
        return f"{text} Q{part.lstrip('QqTt')}"
    if role in (MONTH, DAY):
        return f"{text}-{part}"
    if role == MINUTE:
        return f"{text.removesuffix('00')}{part.zfill(2)}"
    if role == HOUR:
        part += ":00"
    elif role in (DIGITS_CLOCK, SHORT_CLOCK) and part.isdigit():
        digits = part.zfill(len(role))
        part = ":".join(digits[at : at + 2] for at in range(0, len(digits), 2))
    return f"{text.removesuffix(' 00:00:00')} {part}"
