"""The profile around any model: it is fed each return over its scale, and its forecasts are multiplied back."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from tailcast.models.bank import Bank, BankOutput, Batch
from tailcast.models.numerics.compiled import Floats, Ints

# Gaps keep fatter tails than bars do. A gap's quantile is widened by nothing at 5%, by this at 1%, and on from there.
_GAP_WIDENING, _MOST_WIDENING = 0.2, 0.3
_Z_UNCHANGED, _Z_WIDENED = -special.ndtri([0.05, 0.01])
_SHORTFALL_DEPTH = 3.0  # The mean of a fat tail lies near the quantile at a third of its level.


class Scales(NamedTuple):
    """For the intraday steps among some steps."""

    row: Ints  # which steps they are
    own: Floats
    ahead: Floats  # (rows, horizons, 2): the scale of the coming steps, and the share of gaps in its square
    earlier: Floats  # the same, as it was for the forecast that the step closes


def advance_scaled(bank: Bank[Any], batch: Batch, scales: Scales) -> BankOutput:
    """As `bank.advance`. Targets that are levels have no profile."""
    at, own, request = scales.row, scales.own[:, None], bank.request
    scaled = np.flatnonzero([quantity.cumulative for quantity in request.quantities])
    ranges = np.flatnonzero([given.source == "bar" for given in bank.options.inputs()])
    targets, predictors = batch.targets.copy(), batch.predictors.copy()
    targets[np.ix_(at, scaled)] /= own
    predictors[np.ix_(at, ranges)] /= own
    out = bank.advance(batch._replace(targets=targets, predictors=predictors))

    out.log_score[np.ix_(at, scaled)] -= special.xlogy(1, own)
    of_quantiles, of_shortfall = _widening(bank.levels), _widening(bank.levels / _SHORTFALL_DEPTH)
    for target in scaled:
        for k in range(len(request.horizons)):
            j = target * len(request.horizons) + k
            ahead, mean = scales.ahead[:, k], out.mean[at, j]
            centre = np.nan_to_num(mean)[:, None]
            out.quantiles[at, j] = _rescaled(out.quantiles[at, j], centre, ahead, of_quantiles)
            out.shortfall[at, j] = _rescaled(out.shortfall[at, j], centre, ahead, of_shortfall)
            out.mean[at, j] = mean * ahead[:, 0]
            out.sd[at, j] *= ahead[:, 0]
            for member in range(out.members.shape[2]):
                out.members[at, j, member] = _rescaled(
                    out.members[at, j, member], 0.0, scales.earlier[:, k], of_quantiles
                )
    return out


def _widening(levels: Floats) -> Floats:
    depth = (np.abs(special.ndtri(levels)) - _Z_UNCHANGED) / (_Z_WIDENED - _Z_UNCHANGED)
    return np.clip(_GAP_WIDENING * depth, 0, _MOST_WIDENING)


def _rescaled(values: Floats, centre: Floats | float, scale_and_share: Floats, widening: Floats) -> Floats:
    scale, gap_share = scale_and_share[:, :1], scale_and_share[:, 1:]
    return scale * (values + (values - centre) * gap_share * widening)
