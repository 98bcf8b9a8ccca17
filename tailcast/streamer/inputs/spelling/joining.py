"""A time that is spread over several columns: a date and a clock, or a year with a quarter, a month and a day."""

from collections.abc import Callable, Mapping

from tailcast.models.numerics.compiled import Ints
from tailcast.streamer.inputs.spelling.cells import Cells

QUARTER, MONTH, DAY, CLOCK, DIGITS_CLOCK, SHORT_CLOCK = "quarter", "month", "day", "clock", "hhmmss", "hhmm"


def joined_time(column: Callable[[str], Cells], name: str, parts: Mapping[str, str], rows: Ints | None = None) -> Cells:
    """`parts` gives the column for each role, in the order of the roles above."""
    if not parts:
        return column(name)
    columns = [column(field) if rows is None else column(field).take(rows) for field in (name, *parts.values())]
    texts = columns[0].texts()
    for role, cells in zip(parts, columns[1:], strict=True):
        texts = [_joined(text, role, part) for text, part in zip(texts, cells.texts(), strict=True)]
    return Cells.of(texts)


def _joined(text: str, role: str, part: str) -> str:
    if not part:  # Then the first column must hold the whole time.
        return text if ":" in text else f"{text} ?"
    if role == QUARTER:
        return f"{text} Q{part.lstrip('Qq')}"
    if role in (MONTH, DAY):
        return f"{text}-{part}"
    if role != CLOCK and part.isdigit():
        digits = part.zfill(len(role))
        part = ":".join(digits[at : at + 2] for at in range(0, len(digits), 2))
    return f"{text.removesuffix(' 00:00:00')} {part}"
