"""Which separator a file has, and what its usual row looks like."""

import re
from collections import Counter
from dataclasses import dataclass

from tailcast.streamer.core.fields import COMMA, DECIMALS, AmbiguityError, ReadOptions
from tailcast.streamer.core.limits import LONGEST_RECORD
from tailcast.streamer.core.observations import RESTATEMENT_START
from tailcast.streamer.decoding.grid import GAPS, ONE_COLUMN, SPACES, split_line
from tailcast.streamer.decoding.lines import Lines
from tailcast.streamer.decoding.parsing.cell_types import Kind, kind_of_shape
from tailcast.streamer.decoding.parsing.cells import shape_of

_SAMPLE_LINES = 200
_SAMPLE_BYTES = 2**18
_DIGITS = b"0123456789"


@dataclass(frozen=True)
class Dialect:
    """The separator of a delimited file, and the type of each column."""

    separator: str
    kinds: tuple[Kind, ...]  # what prevails in each column of the usual row

    @property
    def key(self) -> int:
        """The column that tells a row of data from any other line: the first of dates, or else of numbers."""
        return next((self.kinds.index(kind) for kind in (Kind.DATE, Kind.NUMBER) if kind in self.kinds), 0)


def find_dialect(lines: Lines, encoding: str, reading: ReadOptions, separator: str | None = None) -> Dialect | None:
    """The right separator leaves the most digits in cells that are dates or numbers. None if no line has any."""
    sample = _sample(lines)
    if separator is None and (declared := re.fullmatch(rb'"?sep=([,;\t|])"?', lines[0] if lines else b"")):
        separator = declared[1].decode()
    text = b"".join(sample)
    candidates = [mark for mark in ("\t", ";", "|", ",", ONE_COLUMN) if mark.encode() in text]
    found = {mark: _judge(sample, mark, encoding) for mark in ([separator] if separator else candidates)}
    best = max(found, key=lambda mark: found[mark][0])
    digits = len(text) - len(text.translate(None, _DIGITS))
    padded = best and found[best][0] and all(f"{best} ".encode() in line for line in sample[len(sample) // 2 :][:3])
    if separator is None and not padded and found[best][0] < 0.7 * digits:
        for mark in (GAPS, SPACES):
            found[mark] = _judge(sample, mark, encoding)
            if found[mark][0] > max(found[best][0], 0.7 * digits):
                best = mark
    if not found[best][0]:
        return None
    may_be_one = separator is None and best == "," and found[ONE_COLUMN][1].kinds == (Kind.NUMBER,)
    if may_be_one and found[ONE_COLUMN][0] >= 0.9 * found[best][0]:
        best = _comma_or_one_column(lines, encoding, reading)
    return found[best][1]


def _sample(lines: Lines) -> list[bytes]:
    if not lines:
        return []
    usual = len(lines.data) // len(lines) + 1
    step = len(lines) // max(min(_SAMPLE_LINES, _SAMPLE_BYTES // usual), 8) + 1
    chosen = lines[(len(lines) - 1) % step :: step]
    short = chosen.take(chosen.sizes <= LONGEST_RECORD)
    return [line for line in short if not line.startswith(RESTATEMENT_START)]


def _judge(sample: list[bytes], separator: str, encoding: str) -> tuple[int, Dialect]:
    digits: Counter[int] = Counter()
    rows = [[shape_of(cell) for cell in split_line(line, separator, encoding)] for line in sample]
    known = [[shape for shape in row if kind_of_shape(shape) is not Kind.TEXT] for row in rows]
    counts = ["".join(row).count("0") for row in known]
    for row, count in zip(rows, counts, strict=True):
        digits[len(row)] += count
    if not digits.total():
        return 0, Dialect(separator, ())
    width = digits.most_common(1)[0][0]
    usual = [row for row, count in zip(rows, counts, strict=True) if len(row) == width and count]
    kinds = []
    for column in zip(*usual, strict=True):
        seen = Counter(map(kind_of_shape, column))
        del seen[Kind.MISSING]
        kinds.append(max(Kind, key=seen.__getitem__))
    # Rows of another width count a little, so that a few ragged ones cannot hand the file to a worse separator.
    return (digits[width] + digits.total()) // 2 if width > 1 else digits[width], Dialect(separator, tuple(kinds))


def _comma_or_one_column(lines: Lines, encoding: str, reading: ReadOptions) -> str:
    """Rows such as 1,5 are one number or two. The header tells."""
    header = None
    for line in lines[:1000]:
        shapes = [shape_of(cell) for cell in split_line(line, ",", encoding)]
        if any(kind_of_shape(shape) is Kind.TEXT for shape in shapes):
            header = shapes
        elif header is not None:
            return "," if len(header) > 1 else ONE_COLUMN
        elif len(shapes[0]) > 5:  # A time, such as 20200131.
            return ","
        elif reading.decimal:
            return ONE_COLUMN if reading.decimal == COMMA else ","
        else:
            break
    raise AmbiguityError(
        "its lines are ambiguous: each may be one number with a decimal comma, or two numbers. "
        f"Add a header, or settle it with {reading.option('decimal', *DECIMALS)}"
    )
