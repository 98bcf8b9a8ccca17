"""What sort of thing a cell holds, in any spelling. A table's outline is found from these."""

import re
from collections import Counter
from enum import Enum, auto
from functools import lru_cache

from tailcast.streamer.core.fields import DAY_FIRST, YEAR_FIRST
from tailcast.streamer.decoding.parsing.cells import Cells, shape_of
from tailcast.streamer.decoding.parsing.number_shapes import is_missing_shape, is_number_shape, without_flag
from tailcast.streamer.decoding.parsing.time_shapes import is_clock_shape, time_shape

# Dates that cannot be read. Their column must be refused, not passed over with the rows numbered.
_UNKNOWN_DATE = re.compile(
    r"(?:00?[-./ ]+[^\W\d]{1,12}[-./ ]+(?:00){1,2}|[^\W\d]{3,12}\.? 00?,? 0000|0000[-/]00[-/]00|00?/00?/0000)"
    r"(?:[ T:][^,;|\t:]*:[0:.]*(?:[ +-]{1,2}0[0:]*(?<!\.))?[^0.,;|\t]*)?|00?[-/](?:00?|[^\W\d]{3})|0000:00?"
)
# A currency's unit and a maturity could be read as amounts, but a column of them holds names.
_CODE = re.compile(r"[A-Z]{3}0+|00?M")


class Kind(Enum):
    """The type of a cell's content."""

    MISSING = auto()
    NUMBER = auto()
    DATE = auto()
    CLOCK = auto()
    TEXT = auto()


@lru_cache(maxsize=16384)
def kind_of_shape(shape: str) -> Kind:
    if "0" not in shape:
        return Kind.MISSING if is_missing_shape(shape) else Kind.TEXT
    if is_number_shape(shape):
        is_label = shape != without_flag(shape) and without_flag(shape) in ("0", "00")  # Such as the maturity "7 d".
        return Kind.TEXT if is_label or _CODE.fullmatch(shape) else Kind.NUMBER
    if time_shape(shape, DAY_FIRST) or time_shape(shape, YEAR_FIRST) or _UNKNOWN_DATE.fullmatch(shape):
        return Kind.DATE
    return Kind.CLOCK if is_clock_shape(shape) else Kind.TEXT


def kind_of(text: str) -> Kind:
    return kind_of_shape(shape_of(text))


def prevailing_kind(cells: Cells) -> Kind:
    """Of the cells that are not missing."""
    counts: Counter[Kind] = Counter()
    for shape in cells.shapes:
        counts[kind_of_shape(shape.text)] += len(shape.rows)
    del counts[Kind.MISSING]
    return max(Kind, key=counts.__getitem__)
