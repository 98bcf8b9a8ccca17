"""Which decimal mark a column has, from all its cells, and failing that from the file's other columns."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from tailcast.models.numerics.compiled import Ints
from tailcast.streamer.core.errors import brief
from tailcast.streamer.core.fields import COMMA, DECIMALS, POINT, AmbiguityError, ReadOptions
from tailcast.streamer.decoding.parsing.cells import Cells
from tailcast.streamer.decoding.parsing.number_shapes import number_shape
from tailcast.streamer.decoding.parsing.numbers import NumberFormat, read_numbers

_OTHER = {POINT: COMMA, COMMA: POINT}


@dataclass
class Evidence:
    """Counts the cells that prove each decimal mark. `open` counts those like 1.234, which fit either mark."""

    proven: Counter[str] = field(default_factory=Counter)
    open: Counter[str] = field(default_factory=Counter)
    percent: Counter[bool] = field(default_factory=Counter)
    rows: dict[tuple[bool, str], int] = field(default_factory=dict)  # the first, by (proven, mark)

    @classmethod
    def of(cls, cells: Cells) -> "Evidence":
        found = cls()
        for shape in cells.shapes:
            plans = {mark: plan for mark in DECIMALS if (plan := number_shape(shape.text, mark))}
            if not plans:
                continue
            found.percent[next(iter(plans.values())).percent] += len(shape.rows)
            if len(plans) == 1:
                found._add(True, next(iter(plans)), shape.rows)
            elif plans[POINT] != plans[COMMA]:
                mark, zero = POINT if plans[POINT].fraction else COMMA, shape.number(slice(1)) == 0
                found._add(True, mark, shape.rows[zero])  # 0.123 has no thousands.
                found._add(False, mark, shape.rows[~zero])
        return found

    @property
    def verdict(self) -> str | None:
        """The mark that is proven, by more than a stray cell or two that would change the meaning of the rest."""
        for mark, count in self.proven.most_common(1):
            overturned = self.open[_OTHER[mark]]
            if count > self.proven[_OTHER[mark]] and (count > 2 or count >= overturned):
                return mark
        return None

    def _add(self, proven: bool, mark: str, rows: Ints) -> None:
        if len(rows):
            (self.proven if proven else self.open)[mark] += len(rows)
            self.rows[proven, mark] = min(int(rows[0]), self.rows.get((proven, mark), int(rows[0])))


def decide_number_format(
    cells: Cells, others: Callable[[], set[str]], reading: ReadOptions, quote: Callable[[int], str]
) -> NumberFormat:
    """`others` gives the marks that the file's other columns prove, and `quote` describes a row for a message."""
    own = Evidence.of(cells)
    percent = own.percent[True] > own.percent[False] if own.percent else None
    if reading.decimal:
        return NumberFormat(reading.decimal, percent)
    cure = f"Settle it with {reading.option('decimal', *DECIMALS)}"
    if min(own.proven[POINT], own.proven[COMMA]) > max(2, own.proven.total() // 4):
        first, second = (quote(own.rows[True, mark]) for mark in DECIMALS)
        raise AmbiguityError(f"the decimal mark is a point in {first}, and a comma in {second}. {cure}")
    if own.verdict:
        return NumberFormat(own.verdict, percent)
    shown = others()
    if len(shown) == 1:
        return NumberFormat(shown.pop(), percent)
    if not own.open:
        return NumberFormat(reading.habits.decimal, percent)
    mark = own.open.most_common(1)[0][0]
    if _passes_a_thousand(cells, mark):
        return NumberFormat(_OTHER[mark], percent)
    if reading.habits.decimal:
        return NumberFormat(reading.habits.decimal, percent)
    if mark == POINT and not shown and not _stray_fits(cells, own):
        return NumberFormat(POINT, percent, assumed=True)
    row = own.rows[False, mark]
    small, large = (read_numbers(cells.take(np.array([row])), NumberFormat(m))[0] for m in (mark, _OTHER[mark]))
    raise AmbiguityError(
        f"{quote(row)} is ambiguous: it may be {small:.15g} or {large:.15g}, and the file does not show which. {cure}"
    )


def quoted(text: str, line: int) -> str:
    return f"{brief(text)} on line {line}"


def _passes_a_thousand(cells: Cells, mark: str) -> bool:
    """998 next to 1.002 shows that the mark groups thousands, and 1 next to 1.002 that it does not."""
    small, large = (read_numbers(cells, NumberFormat(decimal)) for decimal in (mark, _OTHER[mark]))
    known = np.isfinite(large) & (large != 0)
    marked, size = (small != large)[known], np.log10(np.abs(large[known]))
    steps = np.abs(np.diff(size))[marked[1:] != marked[:-1]]
    return len(steps) > 0 and bool((steps < 0.3).all())


def _stray_fits(cells: Cells, own: Evidence) -> bool:
    """Whether a lone 1.234,5 among cells like 1.234 would be at home if they were thousands."""
    if (row := own.rows.get((True, COMMA))) is None:
        return False
    values = read_numbers(cells, NumberFormat(COMMA))
    return bool(100 <= abs(values[row]) < 1e6)
