"""The further columns that a time is spread over."""

from collections.abc import Callable, Sequence

from tailcast.streamer.inputs.columns import usual_field
from tailcast.streamer.inputs.spelling.cells import Cells
from tailcast.streamer.inputs.spelling.joining import CLOCK, DAY, DIGITS_CLOCK, MONTH, QUARTER, SHORT_CLOCK
from tailcast.streamer.inputs.spelling.kinds import Kind
from tailcast.streamer.inputs.vocabulary import CLOCK_NAMES, DAY_NAMES, MONTH_NAMES, QUARTER_NAMES, YEAR_NAMES, letters


def time_parts(
    time: str, columns: Sequence[str], kind: Callable[[str], Kind], sample: Callable[[str], Cells]
) -> dict[str, str]:
    """By role, in the order in which they are joined."""
    others = [name for name in columns if name != time]
    shapes = {shape.text for shape in sample(time).shapes}
    clocked = [text for text in sample(time).texts() if ":" in text and not text.endswith(" 00:00:00")]
    if 2 * len(clocked) > len(sample(time)):
        return {}
    parts = {}
    if letters(time) in YEAR_NAMES and "0000" in shapes:
        if month := usual_field(MONTH_NAMES, others):
            day = usual_field(DAY_NAMES, others)
            parts = {MONTH: month} | ({DAY: day} if day and kind(day) is Kind.NUMBER else {})
        elif quarter := usual_field(QUARTER_NAMES, others):
            return {QUARTER: quarter}
    if kind(time) is not Kind.DATE and DAY not in parts and "00000000" not in shapes:
        return parts
    after = columns[columns.index(time) + 1 :][:1] if time in columns else []
    named = usual_field(CLOCK_NAMES, others)
    if clock := next((name for name in (named, *after) if name and kind(name) is Kind.CLOCK), None):
        return parts | {CLOCK: clock}
    if named and kind(named) is Kind.NUMBER:
        texts = [text for text in sample(named).texts() if text.isdigit()]
        longest = max(map(len, texts), default=0)
        # 93000 beside a date is a clock, unless it is an index of the rows.
        if 2 < longest <= 6 and all(text[-2:].zfill(2) < "60" for text in texts):
            return parts | {DIGITS_CLOCK if longest > 4 else SHORT_CLOCK: named}
    return parts
