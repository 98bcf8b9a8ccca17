"""Choosing the signal-noise ratio, and the AR(1)'s persistence, by cross-validation."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from tailcast.models.families.quantiles.diagnostics import check_loss, sample_quantile
from tailcast.models.kinds.tv_quantile.options import TvQuantileOptions
from tailcast.models.kinds.tv_quantile.polyline import QuantileLaw
from tailcast.models.kinds.tv_quantile.smoother import smooth
from tailcast.models.kinds.tv_quantile.spline import held_out_path
from tailcast.models.numerics.compiled import Floats
from tailcast.models.numerics.scale import robust_scale

# q is searched as scale * 2^(i / 4): every sixth i from a constant path to one through the data, then around the best.
_COARSE = range(-66, 13, 6)
_PERSISTENCES = (0.9, 0.97, 0.99, 0.997)
_STILL = 1e-100


class Tuned(NamedTuple):
    """The result of cross-validation at one level."""

    law: QuantileLaw
    succeeded: bool
    on_bound: bool
    curve: dict[float, float]  # the cross-validation loss at each q tried, for the chosen persistence


def tune(values: Floats, level: float, options: TvQuantileOptions, knots: int) -> Tuned:
    """`values` and `level` are those that the filter sees: after folding, for the symmetric form."""
    mean = _sample_expectile(values, level) if options.expectiles else sample_quantile(values, level)
    persistences = (1.0,) if options.form != "ar1" else (options.persistence,) if options.persistence else _PERSISTENCES
    # The scale of the changes, since that of the values would grow with a trend.
    scale = robust_scale(np.diff(values[~np.isnan(values)])) / 2**0.5
    first = QuantileLaw(level, options.q or _STILL, persistences[-1], mean, options.expectiles)
    if (options.q and len(persistences) == 1) or not scale:
        return Tuned(first, options.q is not None, False, {})

    def at(index: int, persistence: float) -> QuantileLaw:
        # For the same smoothness, a spline's ratio is about the square of a random walk's.
        ratio = 2 ** (index / (2 if options.form == "spline" else 4))
        return first._replace(q=options.q or ratio * (1.0 if options.expectiles else scale), persistence=persistence)

    def search(persistence: float) -> tuple[float, Tuned]:
        losses = {
            i: cross_validation_loss(values, at(i, persistence), options, knots)
            for i in ([0] if options.q else _COARSE)
        }
        for stride in () if options.q else (3, 1, 1):
            for i in (_best(losses) - stride, _best(losses) + stride):
                if i not in losses and _COARSE[0] < i < _COARSE[-1]:
                    losses[i] = cross_validation_loss(values, at(i, persistence), options, knots)
        best, curve = _best(losses), {at(i, persistence).q: losses[i] for i in sorted(losses)}
        return losses[best], Tuned(at(best, persistence), True, best in (_COARSE[0], _COARSE[-1]), curve)

    found = [search(persistence) for persistence in persistences]
    return found[_best({i: loss for i, (loss, _) in enumerate(found)})][1]


def cross_validation_loss(values: Floats, law: QuantileLaw, options: TvQuantileOptions, knots: int) -> float:
    if options.form == "spline":
        return path_loss(values, held_out_path(values, law.level, law.q, law.expectile, options.folds), law)
    return path_loss(values, smooth(values, law, knots, True), law)


def path_loss(values: Floats, path: Floats, law: QuantileLaw) -> float:
    if law.expectile:
        return float(np.nansum(np.abs(law.level - (values < path)) * (values - path) ** 2))
    return check_loss(values, path, law.level)


def _best(losses: dict[int, float]) -> int:
    """The first of those that tie, up to rounding, so that the choice does not depend on the data's units."""
    lowest = min(losses.values())
    return min(i for i, loss in losses.items() if loss <= lowest * (1 + 1e-7))


def _sample_expectile(values: Floats, level: float) -> float:
    present = values[~np.isnan(values)]
    low, width = present.min(), np.ptp(present)
    if not width:
        return float(low)
    unit = (present - low) / width
    return float(low + width * optimize.brentq(lambda x: (np.abs(level - (unit < x)) * (unit - x)).sum(), 0, 1))
