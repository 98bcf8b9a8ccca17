"""The double nearest to a decimal number, for those of up to 18 digits and a modest power of ten."""

import numpy as np

from tailcast.models.numerics.compiled import Floats, Ints, inlined, lean_kernel

_EXACT_POWERS = np.array([float(10**power) for power in range(23)])


def nearest_doubles(digits: Ints, powers: Ints) -> Floats:
    """Of digits times 10 to the powers. NaN where this cannot tell, which is rare."""
    values = np.empty(len(digits))
    _round(digits, powers, _EXACT_POWERS, values)
    return values


@lean_kernel
def _round(digits: Ints, powers: Ints, tens: Floats, values: Floats) -> None:
    for i in range(len(digits)):
        whole, power, value = digits[i], powers[i], np.nan
        if 0 <= whole < 2**62 and abs(power) < len(tens):
            high, ten = float(whole), tens[abs(power)]
            if whole <= 2**53:  # Both operands are exact, so the one rounding is the right one.
                value = high * ten if power > 0 else high / ten
            elif power <= 0:
                # The quotient, and what it leaves over, are together good to 100 bits. Only near a tie is that too few.
                quotient = high / ten
                product, error = _exact_product(quotient, ten)
                rest, doubt = ((high - product) - error + (whole - int(high))) / ten, quotient * 2.0**-90
                if quotient + (rest + doubt) == quotient + (rest - doubt):
                    value = quotient + rest
        values[i] = value


@inlined
def _exact_product(first: float, second: float) -> tuple[float, float]:
    """Dekker's: the rounded product, and its error."""
    (a, b), (c, d), product = _halves(first), _halves(second), first * second
    return product, ((a * c - product) + a * d + b * c) + b * d


@inlined
def _halves(value: float) -> tuple[float, float]:
    scaled = value * (2**27 + 1)
    high = scaled - (scaled - value)
    return high, value - high
