"""What every statistical test takes and gives, and the one rule for overlapping horizons."""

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


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise ValueError(f"a level lies strictly between 0 and 1 (0.01 for 99% VaR), and {level!r} does not")


def check_horizon(horizon: int) -> None:
    if not isinstance(horizon, int | np.integer) or horizon < 1:
        raise ValueError(f"horizon should be a whole number of steps, 1 or more, not {horizon!r}")


def without_overlap(test: Callable[..., Result], horizon: int, *columns: Floats) -> Result:
    """Test each of the `horizon` interleaved samples, in which outcomes do not overlap, and report the worst.

    Its p-value is multiplied by their number, as in Diebold, Gunther and Tay (1998).
    """
    check_horizon(horizon)
    starts = range(min(horizon, max(len(columns[0]), 1)))
    found = [test(*(column[start::horizon] for column in columns)) for start in starts]
    worst = min(found, key=lambda result: 2 if result.p_value is None else result.p_value)
    return worst if worst.p_value is None else worst._replace(p_value=min(horizon * worst.p_value, 1.0))
