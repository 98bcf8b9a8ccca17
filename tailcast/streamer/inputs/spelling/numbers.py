"""From cells to numbers. Each is the double nearest to what is written, as `float` gives."""

from dataclasses import dataclass

import numpy as np

from tailcast.models.bank import LARGEST_VALUE
from tailcast.models.numerics.compiled import Floats
from tailcast.streamer.errors import brief
from tailcast.streamer.inputs.fields import COMMA, DECIMALS, POINT, Reading
from tailcast.streamer.inputs.spelling.cells import Cells, Shape, shape_of, unquoted
from tailcast.streamer.inputs.spelling.number_shapes import NumberShape, is_missing_shape, number_shape

UNREADABLE = np.inf
"""In place of a cell that is neither a number nor missing. No number that is read is infinite."""


@dataclass(frozen=True)
class NumberFormat:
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
                found[shape.digits[0] == 0] = UNREADABLE
            if form.percent not in (None, plan.percent):
                found[found != 0] = UNREADABLE
            values[shape.rows] = -found if plan.negative else found
    if form.missing:
        values[np.isin(values, form.missing)] = np.nan
    return within_limit(values)


def within_limit(values: Floats) -> Floats:
    values[np.abs(values) > LARGEST_VALUE] = UNREADABLE
    return values


def _magnitudes(shape: Shape, plan: NumberShape) -> Floats:
    length, power = plan.whole + plan.fraction, plan.scale - plan.fraction
    if length <= 15 and not plan.exponent:
        # Both operands are exact, so the one rounding is the right one.
        mantissa: Floats = shape.number(slice(None)).astype(np.float64)
        return mantissa * float(10**power) if power >= 0 else mantissa / float(10**-power)
    tail = f"e{'-' * (plan.exponent < 0)}" if plan.exponent else f"e{plan.scale}"
    text = np.empty((len(shape.rows), len(shape.digits) + 1 + len(tail)), np.uint8)
    digits = shape.digits.T + ord("0")
    text[:, : plan.whole], text[:, plan.whole] = digits[:, : plan.whole], ord(".")
    text[:, plan.whole + 1 : length + 1] = digits[:, plan.whole : length]
    text[:, length + 1 : length + 1 + len(tail)] = np.frombuffer(tail.encode(), np.uint8)
    text[:, length + 1 + len(tail) :] = digits[:, length:]
    return np.fromiter(map(float, text.view(f"S{text.shape[1]}")[:, 0].tolist()), np.float64, len(text))


def why_not_a_number(value: object, form: NumberFormat, reading: Reading) -> str:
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
