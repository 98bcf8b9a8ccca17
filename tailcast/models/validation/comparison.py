"""Tests between models, on their losses for the same outcomes."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from tailcast.models.numerics.compiled import Floats
from tailcast.models.validation.samples import TOO_FEW, Result, check_horizon, complete_rows

# Outcomes that do not overlap.
_FEWEST = 20


class ConfidenceSet(NamedTuple):
    """The models that may be the best, with each model's p-value."""

    included: list[str]
    p_values: dict[str, float | None]
    note: str | None = None


def diebold_mariano(loss: ArrayLike, other: ArrayLike, *, horizon: int = 1, lags: int | None = None) -> Result:
    """Diebold and Mariano's (1995) two-sided test of equal mean loss. The statistic is negative if `loss` is lower.

    Autocovariances count in full up to `horizon` - 1, which overlap causes, and taper over `lags` more, as
    Newey and West's do. The small-sample correction is Harvey, Leybourne and Newbold's (1997).
    """
    check_horizon(horizon)
    if lags is not None and (not isinstance(lags, int) or lags < 0):
        raise ValueError(f"lags should be a whole number, 0 or more, not {lags!r}")
    first, second = complete_rows(loss=loss, other=other)
    if (size := len(first)) < _FEWEST * horizon:
        return TOO_FEW
    if not (largest := np.abs(first - second).max()):
        return Result(0.0, 1.0)
    difference = (first - second) / largest
    lags = int(4 * (size / 100) ** (2 / 9)) if lags is None else lags
    centred, apart = difference - difference.mean(), np.arange(1, min(horizon + lags, size))
    covariances = np.array([centred[k:] @ centred[:-k] for k in apart.tolist()])
    variance = centred @ centred + 2 * covariances @ np.minimum((horizon + lags - apart) / (lags + 1), 1)
    if variance <= 0:  # A plain taper cannot be negative.
        variance = max(centred @ centred + 2 * covariances @ (1 - apart / (horizon + lags)), 1e-24)
    correction = (size + 1 - 2 * horizon + horizon * (horizon - 1) / size) / size
    statistic = float(difference.sum() * math.sqrt(correction / variance))
    return Result(statistic, float(2 * special.stdtr(size - 1, -abs(statistic))))


def mspe_test(
    actual: ArrayLike, forecast: ArrayLike, benchmark: ArrayLike, *, horizon: int = 1, nested: bool = False
) -> Result:
    """A one-sided test that `forecast` has a lower mean squared error than `benchmark`; the statistic is then positive.

    It is `diebold_mariano` on squared errors. If the benchmark's model is a special case of the other, that has little
    power, and `nested` makes Clark and West's (2007) correction.
    """
    outcomes, ours, theirs = complete_rows(actual=actual, forecast=forecast, benchmark=benchmark)
    loss = (outcomes - ours) ** 2 - nested * (ours - theirs) ** 2
    found = diebold_mariano((outcomes - theirs) ** 2, loss, horizon=horizon)
    if found.statistic is None or found.p_value is None:
        return found
    return Result(found.statistic, found.p_value / 2 if found.statistic > 0 else 1 - found.p_value / 2)


def model_confidence_set(
    losses: Mapping[str, ArrayLike], *, size: float = 0.1, horizon: int = 1, replications: int = 1000, seed: int = 0
) -> ConfidenceSet:
    """Hansen, Lunde and Nason's (2011) set, which holds the best model with probability 1 - `size`.

    `losses` maps names to series, as a DataFrame does. It uses their range statistic, and a circular bootstrap
    whose blocks are the root of the sample's length, or two horizons if that is more.
    """
    check_horizon(horizon)
    names = list(losses)
    if not names or not 0 < size < 1 or replications < 1:
        raise ValueError("give the losses of at least one model, a `size` between 0 and 1, and some `replications`")
    table = np.column_stack(complete_rows(**{f"losses[{name!r}]": losses[name] for name in names}))
    if len(table) < _FEWEST * horizon:
        return ConfidenceSet(names, dict.fromkeys(names), TOO_FEW.note)
    table = table - table[:, :1]
    table /= np.abs(table).max() or 1.0
    means = table.mean(axis=0)
    resampled = _resampled_means(table - means, max(math.isqrt(len(table)), 2 * horizon), replications, seed)
    noise = resampled[:, :, None] - resampled[:, None, :]
    sd = np.maximum(np.sqrt(np.mean(noise**2, axis=0)), 1e-12)
    excess, noise = (means[:, None] - means) / sd, noise / sd
    left, p_values, highest = list(range(len(names))), np.ones(len(names)), 0.0
    while len(left) > 1 and (worst := excess[np.ix_(left, left)].max(axis=1)).max() > 0:
        highest = max(highest, float(np.mean(noise[:, left][:, :, left].max(axis=(1, 2)) >= worst.max())))
        p_values[left.pop(int(worst.argmax()))] = highest
    found = dict(zip(names, p_values.tolist(), strict=True))
    return ConfidenceSet([name for name in names if found[name] > size], dict(found))


def _resampled_means(table: Floats, block: int, replications: int, seed: int) -> Floats:
    size = len(table)
    sums = np.cumsum(np.vstack([np.zeros_like(table[:1]), table, table[:block]]), axis=0)
    starts = np.random.default_rng(seed).integers(size, size=(size // block + 1, replications))
    whole, rest = (sums[length : length + size] - sums[:size] for length in (block, size % block))
    return (whole.take(starts[1:], axis=0).sum(axis=0) + rest[starts[0]]) / size
