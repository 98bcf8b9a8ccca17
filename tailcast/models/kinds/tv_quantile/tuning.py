"""Choosing the signal-noise ratio, and a form's other setting, by cross-validation."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from tailcast.models.families.quantiles.diagnostics import check_loss, sample_quantile
from tailcast.models.kinds.tv_quantile.options import TvQuantileOptions
from tailcast.models.kinds.tv_quantile.polyline import QuantileLaw
from tailcast.models.kinds.tv_quantile.smoother import smooth
from tailcast.models.kinds.tv_quantile.spline import held_out_path
from tailcast.models.kinds.tv_quantile.weighted import weighted_quantiles
from tailcast.models.numerics.compiled import Floats
from tailcast.models.numerics.scale import robust_scale

# q is searched as scale * 2^(i / 4): every sixth i from a constant path to one through the data, then around the best.
_COARSE = range(-66, 13, 6)
_PERSISTENCES = (0.9, 0.97, 0.99, 0.997)
_SLOPE_SHARES = (1e-6, 1e-4, 1e-2, 1.0)
_STILL = 1e-100


class Tuned(NamedTuple):
    """The result of cross-validation at one level."""

    law: QuantileLaw
    succeeded: bool
    on_bound: bool
    curve: dict[float, float]  # the cross-validation loss at each q tried, for the chosen persistence


def tune(values: Floats, level: float, options: TvQuantileOptions, knots: int) -> Tuned:
    """`values` and `level` are those that the filter sees: after folding, for the symmetric form."""
    if options.form == "kernel":
        return _tune_bandwidth(values, level, options)
    tuned = _tune_q(values, level, options, knots)
    if options.mean == "estimated" and tuned.succeeded:
        return tuned._replace(law=tuned.law._replace(mean=_estimated_mean(values, tuned.law, knots)))
    return tuned


def _tune_bandwidth(values: Floats, level: float, options: TvQuantileOptions) -> Tuned:
    """The bandwidth takes the place of q."""
    widths = [options.bandwidth or 0.0] if options.bandwidth else np.geomspace(len(values), 5, 12).round().tolist()
    law = QuantileLaw(level, float(widths[0]), 1.0, 0.0, False)
    if options.bandwidth:
        return Tuned(law, True, False, {})
    losses = {i: path_loss(values, weighted_quantiles(values, level, w, 0, True), law) for i, w in enumerate(widths)}
    curve = {widths[i]: losses[i] for i in reversed(losses)}
    return Tuned(law._replace(q=widths[_best(losses)]), True, False, curve)


def _estimated_mean(values: Floats, law: QuantileLaw, knots: int) -> float:
    """The mean that equals equation 11 of its own path. That path has the right share of the values below it."""
    weights = np.full(len(values), 1 - law.persistence)
    weights[[0, -1]] = 1.0
    low, width = np.nanmin(values), np.nanmax(values) - np.nanmin(values)

    def excess(share: float) -> float:
        mean = low + width * share
        return float((weights * (smooth(values, law._replace(mean=mean), knots, False) - mean)).sum() / width)

    return float(low + width * optimize.brentq(excess, -1, 2, xtol=1e-10)) if width else law.mean


def _tune_q(values: Floats, level: float, options: TvQuantileOptions, knots: int) -> Tuned:
    mean = _sample_expectile(values, level) if options.expectiles else sample_quantile(values, level)
    persistences = (1.0,) if options.form != "ar1" else (options.persistence,) if options.persistence else _PERSISTENCES
    # The scale of the changes, since that of the values would grow with a trend.
    scale = robust_scale(np.diff(values[~np.isnan(values)])) / 2**0.5
    first = QuantileLaw(level, options.q or _STILL, persistences[-1], mean, options.expectiles)
    if options.form == "trend":  # The slope's share of q is then searched, as a persistence otherwise is.
        first, persistences = first._replace(slope_q=options.slope_q or _STILL), (1.0,) if options.q else _SLOPE_SHARES
    if (options.q and len(persistences) == 1) or not scale:
        return Tuned(first, options.q is not None, False, {})

    def at(index: int, persistence: float) -> QuantileLaw:
        # For the same smoothness, a spline's ratio is about the square of a random walk's.
        ratio = 2 ** (index / (2 if options.form == "spline" else 4))
        q = options.q or ratio * (1.0 if options.expectiles else scale)
        if options.form == "trend":
            return first._replace(q=q, slope_q=q * persistence)
        return first._replace(q=q, persistence=persistence)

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
    if options.is_windowed:
        return path_loss(
            values, held_out_path(values, law.level, law.q, law.expectile, options.folds, law.slope_q), law
        )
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


def named_parameters(law: QuantileLaw, form: str) -> dict[str, float]:
    """In the order in which the bank stores them."""
    if form == "kernel":
        return {"bandwidth": law.q}
    return {"q": law.q} | (
        {"slope_q": law.slope_q} if form == "trend" else {"persistence": law.persistence, "mean": law.mean}
    )
