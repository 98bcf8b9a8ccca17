"""A portfolio's target from those of its columns, and risk in money. The weights are restored at every step."""

import numpy as np
from scipy import special

from tailcast.models.columns import as_loss
from tailcast.models.numerics.compiled import Floats
from tailcast.streamer.engine.target import Target


def missing_together(values: Floats, columns: int) -> Floats:
    """A row that lacks one price lacks them all, so that every return spans the same gap."""
    values = values.copy()
    values[np.isnan(values[:, :columns]).any(axis=1), :columns] = np.nan
    return values


def weighted(target: Target, by_column: Floats) -> Floats:
    assert target.weights
    logs = target.transform == "log-return"
    total = np.zeros(len(by_column))
    for name, column in zip(target.columns, by_column.T, strict=True):
        total += target.weights[name] * (special.expm1(column) if logs else column)
    # Rounding can make a loss of nearly everything a loss of everything.
    return (special.log1p(np.maximum(total, np.nextafter(-1, 0))) if logs else total)[:, None]


def in_money(target: Target, signed: Floats) -> Floats:
    """Quantiles or shortfalls of the return, as losses on the target's `value`."""
    assert target.value
    return target.value * as_loss(special.expm1(signed) if target.transform == "log-return" else signed)
