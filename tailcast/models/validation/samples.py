"""What every statistical test takes and gives, and the one rule for overlapping horizons."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from tailcast.models.numerics.compiled import Floats


class Result(NamedTuple):
    """A test's result. A small `p_value` is evidence against the forecast. Without one, `note` says why."""

    statistic: float | None
    p_value: float | None
    note: str | None = None


TOO_FEW = Result(None, None, "too few to tell")
_FEWEST_FOR_A_WARNING = 20


def chi_squared(statistic: float, dof: int) -> Result:
    statistic = max(float(statistic), 0.0)
    return Result(statistic, float(special.chdtrc(dof, statistic)))


def as_columns(**named: Any) -> list[Floats]:
    """Arrays of one length. A number stands for a constant one."""
    columns = {name: np.asarray(values, dtype=np.float64) for name, values in named.items()}
    indexes = [values.index for values in named.values() if hasattr(values, "iloc")]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise ValueError(f"{' and '.join(named)} should have the same index; see `align`")
    for name, column in columns.items():
        if column.ndim > 1 or np.isinf(column).any():
            raise ValueError(f"{name} should be one series of finite numbers, with NaN for a missing one")
    if (
        len(lengths := {name: len(column) for name, column in columns.items() if column.ndim})
        and len(set(lengths.values())) > 1
    ):
        raise ValueError(f"lengths should be equal, and are {lengths}")
    return [np.array(column, ndmin=1) for column in np.broadcast_arrays(*columns.values())]


def complete_rows(**named: ArrayLike) -> list[Floats]:
    columns = as_columns(**named)
    present = ~np.isnan(columns).any(axis=0)
    return [column[present] for column in columns]


def warn_of_signs(actual: Floats, quantile: Floats, level: float) -> None:
    """Warn if a tail's quantile is on the wrong side of zero, and would suit the outcomes with its sign changed."""
    if 0.25 < level < 0.75 or len(actual) < _FEWEST_FOR_A_WARNING:
        return
    side = 1 if level < 0.5 else -1
    outcomes = side * actual
    forecast = side * quantile
    if np.mean(forecast > 0) < 0.9 or np.mean(outcomes < forecast) < 0.6 or not 0.1 < np.mean(outcomes < 0) < 0.9:
        return
    if level < 0.5:
        cure = "If it is a value at risk, such as the column `var`, give minus it, or the column `q`"
    else:
        cure = f"If it is a lower quantile, its level is {1 - level:.6g}, not {level:g}"
    warnings.warn(f"most outcomes lie beyond this quantile. {cure}", stacklevel=4)


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise ValueError(f"a level lies strictly between 0 and 1 (0.01 for 99% VaR), and {level!r} does not")


def check_horizon(horizon: int) -> None:
    if not isinstance(horizon, int | np.integer) or horizon < 1:
        raise ValueError(f"horizon should be a whole number of steps, 1 or more, not {horizon!r}")


def without_overlap(test: Callable[..., Result], horizon: int, *columns: Floats) -> Result:
    """Test each of the `horizon` interleaved samples, in which outcomes do not overlap, and report the worst.

    Their p-values are combined by Simes's (1986) rule, which holds since the samples are positively dependent.
    """
    check_horizon(horizon)
    starts = range(min(horizon, max(len(columns[0]), 1)))
    found = [test(*(column[start::horizon] for column in columns)) for start in starts]
    p_values = sorted(result.p_value for result in found if result.p_value is not None)
    if not p_values:
        return found[0]
    worst = next(result for result in found if result.p_value == p_values[0])
    combined = min(horizon * p_value / rank for rank, p_value in enumerate(p_values, 1))
    return worst._replace(p_value=min(combined, 1.0))
