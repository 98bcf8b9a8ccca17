"""Tests of a fit's standardised errors."""

import numpy as np
from numpy.typing import ArrayLike

from tailcast.models.numerics.compiled import Floats
from tailcast.models.validation.samples import TOO_FEW, Result, chi_squared, complete_rows


def ljung_box(residuals: ArrayLike, *, lags: int = 10) -> Result:
    """Ljung and Box's (1978) test of no autocorrelation at the first `lags` lags."""
    if (values := _usable(residuals, lags)) is None:
        return TOO_FEW
    centred, size = values - values.mean(), len(values)
    apart = np.arange(1, lags + 1)
    correlations = np.array([centred[k:] @ centred[:-k] for k in apart.tolist()]) / (centred @ centred)
    return chi_squared(size * (size + 2) * (correlations**2 / (size - apart)).sum(), lags)


def arch_test(residuals: ArrayLike, *, lags: int = 10) -> Result:
    """Engle's (1982) test that the squares cannot be predicted from their last `lags`."""
    if (values := _usable(residuals, lags)) is None or not np.ptp(np.abs(values[lags:])):
        return TOO_FEW
    squares = values * values
    past = np.column_stack([squares[lags - k : -k] for k in range(1, lags + 1)])
    past, present = past - past.mean(axis=0), squares[lags:] - squares[lags:].mean()
    fitted = past @ np.linalg.lstsq(past, present)[0]
    return chi_squared(len(present) * (fitted @ fitted) / (present @ present), lags)


def _usable(residuals: ArrayLike, lags: int) -> Floats | None:
    """Rescaled, so that no power of them overflows."""
    if not isinstance(lags, int) or lags < 1:
        raise ValueError(f"lags should be a whole number, 1 or more, not {lags!r}")
    (values,) = complete_rows(residuals=residuals)
    return values / np.abs(values).max() if len(values) >= 3 * lags and np.ptp(values) else None
