"""The names of a table's columns, from the lines above its first row."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

from tailcast.streamer.core.limits import LONGEST_NAME
from tailcast.streamer.decoding.parsing.cell_types import Kind, kind_of
from tailcast.streamer.decoding.parsing.vocabulary import DESCRIBING, PRICE_NAMES, TIME_NAMES, letters
from tailcast.streamer.sniffing.layout.dialect import Dialect

_DAMAGED_NUMBER = re.compile(r"^#[A-Z/0]+[!?]$|^[-+]?inf(inity)?$|\d\.\d{3}", re.IGNORECASE)


@dataclass(frozen=True)
class Line:
    """A line that is not a row of data."""

    index: int
    number: int
    cells: list[str]
    after_blank: bool
    quoted: bool = False  # whether its first cell is

    @cached_property
    def kinds(self) -> list[Kind]:
        return [kind_of(cell) for cell in self.cells]

    @cached_property
    def names_a_time(self) -> bool:
        return any(letters(cell) in TIME_NAMES for cell in self.cells)

    def is_a_header(self, known: Collection[str]) -> bool:
        """Among rows of data, where "bad,data" must stay one bad row. `known` are the names of the table so far."""
        words = [word for word in map(letters, self.cells) if word]
        familiar = sum(word in known or word in TIME_NAMES or word in PRICE_NAMES for word in words)
        return self.names_a_time and (words[0] in TIME_NAMES or familiar > 1)

    @property
    def has_values(self) -> bool:
        return Kind.NUMBER in self.kinds or Kind.DATE in self.kinds

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Header:
    """The names of a table's columns, and the lines that they were read from."""

    names: tuple[str, ...]
    labels: tuple[tuple[str, ...], ...]  # all that the header's rows say of each column
    main: Line | None = None
    rows: tuple[Line, ...] = ()


def read_header(above: Sequence[Line], dialect: Dialect, wanted: Sequence[str], usual: Sequence[str]) -> Header:
    """`wanted` are names that the user expects, and `usual` those to take if there is no header."""
    width, key = len(dialect.kinds), dialect.key
    above = [_with_row_names(line, dialect) for line in above]
    block = _block(above, dialect)
    candidates = [line for line in block if _names_the_values(line, dialect)]
    if candidates:
        main = max(candidates, key=lambda line: _merit(line, line is candidates[0], key, wanted))
    elif above and sum(map(bool, above[-1].cells)) > 1 and not above[-1].has_values and _is_plain(above[-1]):
        # Perhaps commas have cut the numbers in two. To take the file as headerless would hide that.
        main, block = above[-1], [above[-1]]
    else:
        names = usual if len(usual) == width else _unnamed([""] * width, dialect)
        return Header(tuple(names), ((),) * width)
    # Under the names stand units, codes or sources; a row with numbers after those is a bad row of data.
    under = [line for line in block if line.index > main.index and _describes(line, dialect)]
    rows = [line for line in block if line.index <= (under[-1] if under else main).index]
    cells = [_tidy(cell) for cell in main.cells]
    cells[0] = cells[0].lstrip("# ") or cells[0]
    if key < len(cells) and letters(cells[key]) not in TIME_NAMES:
        cells[key] = next((_tidy(c) for line in rows if letters(c := line.cell(key)) in TIME_NAMES), cells[key])
    labelling = [line for line in rows if line is not main and len(line.cells) == len(cells)]
    labels = [_spread(line, key) for line in labelling]
    names = _distinct(_unnamed(cells, dialect), labels)
    described = tuple((cells[i], *(row[i] for row in labels if row[i])) for i in range(len(cells)))
    return Header(tuple(names), described, main, tuple(line for line in rows if line.index >= main.index))


def _with_row_names(line: Line, dialect: Dialect) -> Line:
    """R writes no name, and no separator, over its row names."""
    width = len(dialect.kinds)
    short = len(line.cells) == width - 1 and not line.names_a_time and not line.has_values and all(line.cells)
    # Otherwise the extra cell may come of a comma in a number.
    plainly = dialect.kinds[0] is Kind.DATE and (line.quoted or letters(line.cells[0]) in ("open", *PRICE_NAMES))
    if short and (plainly or (dialect.separator.isspace() and width > 2)):
        return Line(line.index, line.number, ["", *line.cells], line.after_blank)
    return line


def _is_plain(line: Line) -> bool:
    return not line.cells[0].startswith("#") and not line.cells[0].endswith(":")


def _block(above: Sequence[Line], dialect: Dialect) -> list[Line]:
    """Upwards from the data, to the first blank line over something that could be the header."""
    found = False
    for start in reversed(range(len(above))):
        line = above[start]
        found |= _names_the_values(line, dialect) and letters(line.cell(dialect.key)) not in DESCRIBING
        if found and line.after_blank:
            return list(above[start:])
    return list(above)


def _names_the_values(line: Line, dialect: Dialect) -> bool:
    columns = [i for i, kind in enumerate(dialect.kinds) if kind is Kind.NUMBER and i != dialect.key]
    others = [i for i in range(len(dialect.kinds)) if i != dialect.key]
    dated = dialect.kinds[dialect.key] is Kind.DATE
    columns = columns or [i for i in others if dated or dialect.kinds[i] is not Kind.MISSING] or [dialect.key]
    filled = max((i + 1 for i, kind in enumerate(dialect.kinds) if kind is not Kind.MISSING), default=1)
    if not line.names_a_time and (len(line.cells) < filled or any(line.cells[len(dialect.kinds) :])):
        return False
    named = [line.kinds[i] for i in columns if line.cell(i)]
    if columns == [dialect.key]:
        return named == [Kind.TEXT] and not _DAMAGED_NUMBER.search(line.cell(dialect.key))
    # Names may be numbers, as maturities and some tickers are, but then the time's cell must show it is a header.
    plausible = Kind.TEXT in named or line.names_a_time or not line.cell(dialect.key) or line.index == 0
    return plausible and 2 * len(named) >= len(columns)


def _merit(line: Line, first: bool, key: int, wanted: Sequence[str]) -> tuple[float, ...]:
    words = {letters(cell) for cell in line.cells}
    describing = letters(line.cell(key)) in DESCRIBING
    return (
        bool(wanted) and all(letters(name) in words for name in wanted),
        line.names_a_time and not line.has_values,
        not words.isdisjoint(PRICE_NAMES) and not line.has_values,
        line.names_a_time and Kind.DATE not in line.kinds,
        first and not line.cell(key),
        not line.has_values,
        bool(line.cell(key)) and not describing and not line.cell(key).startswith(("(", "[")),
        -line.index if describing else line.index,
    )


def _describes(line: Line, dialect: Dialect) -> bool:
    if letters(line.cell(dialect.key)) in DESCRIBING or line.names_a_time:
        return True
    if any(map(_DAMAGED_NUMBER.search, line.cells)) and len(dialect.kinds) == 1:
        return False
    worded = Kind.TEXT in line.kinds or (dialect.kinds[dialect.key] is Kind.DATE and not line.cell(dialect.key))
    fits = len(line.cells) >= len(dialect.kinds) and worded
    return fits and Kind.NUMBER not in line.kinds and not re.match(r"\d", line.cell(dialect.key))


def _tidy(cell: str) -> str:
    return " ".join(cell.encode(errors="replace").decode().split())[:LONGEST_NAME]


def _spread(line: Line, key: int) -> list[str]:
    """A merged cell has its text in its first column only."""
    cells = [_tidy(cell) for cell in line.cells]
    if key < len(cells) and (letters(cells[key]) in (*TIME_NAMES, *DESCRIBING) or sum(map(bool, cells)) < 2):
        cells[key] = ""
    spread: Iterable[str] = accumulate(cells, lambda before, cell: cell or before)
    return ["" if i == key else cell for i, cell in enumerate(spread)]


def _unnamed(cells: Sequence[str], dialect: Dialect) -> list[str]:
    dated = dialect.kinds[dialect.key] is Kind.DATE and not any(letters(cell) == "date" for cell in cells)
    return [cell or ("date" if dated and i == dialect.key else f"column {i + 1}") for i, cell in enumerate(cells)]


def _distinct(names: list[str], labels: Sequence[Sequence[str]]) -> list[str]:
    for row in sorted(labels, key=lambda row: -len(set(zip(names, row, strict=True)))):
        counts = Counter(names)
        joined = [
            f"{name} {label}".strip() if counts[name] > 1 else name for name, label in zip(names, row, strict=True)
        ]
        if len(set(joined)) > len(counts):
            names = joined
    counts = Counter(names)
    return [f"{name} (column {i + 1})" if counts[name] > 1 else name for i, name in enumerate(names)]
