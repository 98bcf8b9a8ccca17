"""From cells to numbers. Each is the double nearest to what is written, as `float` gives."""

from dataclasses import dataclass

import numpy as np

from tailcast.models.bank import LARGEST_VALUE
from tailcast.models.numerics.compiled import Floats
from tailcast.streamer.core.errors import brief
from tailcast.streamer.core.fields import COMMA, DECIMALS, POINT, ReadOptions
from tailcast.streamer.decoding.parsing.cells import Cells, Shape, shape_of, unquoted
from tailcast.streamer.decoding.parsing.number_shapes import NumberShape, is_missing_shape, number_shape
from tailcast.streamer.decoding.parsing.rounding import nearest_doubles

UNREADABLE = np.inf
"""In place of a cell that is neither a number nor missing. No number that is read is infinite."""
_SURELY_WITHIN_LIMIT = 20  # digits


@dataclass(frozen=True)
class NumberFormat:
    """How the numbers of one column are written."""

    decimal: str | None = None  # None: a point, but 1,234 is refused
    percent: bool | None = None  # whether the column's cells carry the sign; None takes both
    missing: tuple[float, ...] = ()  # numbers that the file says stand for a missing value
    assumed: bool = False  # the point is only the default: every dot in the file could group thousands


def read_numbers(cells: Cells, form: NumberFormat) -> Floats:
    """NaN is missing."""
    values = np.full(len(cells), UNREADABLE)
    for shape in cells.shapes:
        if is_missing_shape(shape.text):
            values[shape.rows] = np.nan
        elif (plan := number_shape(shape.text, form.decimal or POINT)) is not None:
            if form.decimal is None and plan.grouped and number_shape(shape.text, COMMA) not in (None, plan):
                continue
            found = _magnitudes(shape, plan)
            if plan.grouped:
                found[shape.number(slice(1)) == 0] = UNREADABLE
            if form.percent not in (None, plan.percent):
                found[found != 0] = UNREADABLE
            if plan.exponent or plan.whole > _SURELY_WITHIN_LIMIT:
                within_limit(found)
            values[shape.place] = -found if plan.negative else found
    if form.missing:
        values[np.isin(values, form.missing)] = np.nan
    return values


def within_limit(values: Floats) -> Floats:
    values[(values > LARGEST_VALUE) | (values < -LARGEST_VALUE)] = UNREADABLE
    return values


def _magnitudes(shape: Shape, plan: NumberShape) -> Floats:
    length, powers = plan.whole + plan.fraction, np.full(len(shape.rows), plan.scale - plan.fraction)
    if plan.exponent:
        powers += plan.exponent * shape.number(slice(length, None))
    values = nearest_doubles(shape.number(slice(length)), powers)
    if len(hard := np.flatnonzero(np.isnan(values))):
        digits = np.ascontiguousarray(shape.digits(hard)[:, :length]).view(f"S{length}")[:, 0].tolist()
        values[hard] = [float(b"%se%d" % number) for number in zip(digits, powers[hard].tolist(), strict=True)]
    return values


def why_not_a_number(value: object, form: NumberFormat, reading: ReadOptions) -> str:
    shape = shape_of(unquoted(value)) if isinstance(value, str) else ""
    own = number_shape(shape, form.decimal or POINT)
    if type(value) in (int, float) or (own and (own.exponent or own.whole > 50)):
        return f"{brief(value)} is beyond the limit of {LARGEST_VALUE:g}"
    if own and form.percent not in (None, own.percent):
        return f"{brief(value)} {'has a' if own.percent else 'has no'} percent sign, unlike the rest of its column"
    if own or any(number_shape(shape, decimal) for decimal in DECIMALS):
        if form.decimal is None:
            choice = reading.option("decimal", *DECIMALS)
            return (
                f"{brief(value)} is not a number until the decimal mark is known; write it as 1234.5, or set {choice}"
            )
        return f"{brief(value)} is not a number in a column whose decimal mark is a {form.decimal}"
    example = "1234,5" if form.decimal == COMMA else "1234.5"
    return f"{brief(value)} is not a number; write it as {example}, or leave it empty if it is missing"
