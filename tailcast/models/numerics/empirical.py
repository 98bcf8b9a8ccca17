"""The distribution of a sample that is held in ascending order."""

import numpy as np

from tailcast.models.numerics.compiled import Floats, Ints, kernel
from tailcast.models.numerics.window import count_below, push_ordered


@kernel
def empirical_tails(ordered: Floats, levels: Floats, quantiles: Floats, shortfall: Floats) -> None:
    """Write the quantile and the lower-tail mean at each of the ascending `levels`.

    A quantile interpolates between order statistics, as `numpy.quantile` and a spreadsheet's
    PERCENTILE do. The shortfall is the mean of the order statistics up to it.
    """
    last = len(ordered) - 1
    total, summed = 0.0, 0
    for j, level in enumerate(levels):
        position = level * last
        below = int(position)
        low, high = ordered[below], ordered[min(below + 1, last)]
        quantiles[j] = min(low + (position - below) * (high - low), high)
        while summed <= below:
            total += ordered[summed]
            summed += 1
        # Rounding can lift the mean of equal values above them.
        shortfall[j] = min(total / summed, low)


@kernel
def empirical_cdf(ordered: Floats, value: float) -> float:
    """The mid-rank of `value` among the sample and itself, which is never 0 or 1."""
    below = count_below(ordered, value)
    not_above = count_below(ordered, np.nextafter(value, np.inf))
    return (below + not_above + 1) / (2 * (len(ordered) + 1))


@kernel
def mean_and_sd(sample: Floats) -> tuple[float, float]:
    """The moments of the sample as a distribution, so dividing by its size. Exact for equal values."""
    origin = sample[len(sample) // 2]
    total = squares = 0.0
    for value in sample:
        total += value - origin
        squares += (value - origin) ** 2
    shift = total / len(sample)
    return origin + shift, np.sqrt(max(squares / len(sample) - shift**2, 0.0))


def standardisation(columns: Floats) -> tuple[Floats, Floats]:
    """Each column's mean and standard deviation. A constant one is scaled by its size, and an empty one not at all."""
    present = [column[~np.isnan(column)] for column in columns.T]
    moments = [mean_and_sd(values) if len(values) else (0.0, 0.0) for values in present]
    return np.array([mean for mean, _ in moments]), np.array([sd or abs(mean) or 1.0 for mean, sd in moments])


def carried_forward(columns: Floats, before: Floats | float) -> Floats:
    """Each gap takes its column's last value, or `before` if there is none yet."""
    latest = np.maximum.accumulate(np.where(np.isnan(columns), 0, np.arange(len(columns))[:, None]), axis=0)
    filled = np.take_along_axis(columns, latest, axis=0)
    return np.where(np.isnan(filled), before, filled)


def restart_errors(errors: Floats, ring: Floats, ordered: Floats) -> int:
    """Fill a rolling sample of standardised errors afresh, and return its size."""
    kept = errors[np.isfinite(errors)][-len(ring) :]
    ring[: len(kept)], ordered[: len(kept)] = kept, np.sort(kept, kind="stable")
    return len(kept)


@kernel
def resample_errors(
    slot: Ints, errors: Floats, ring: Floats, ordered: Floats, seen: Ints, levels: Floats
) -> tuple[Floats, Floats, Floats]:
    """Rank each error in its series' rolling sample and add it. Return (pit, quantiles, shortfall).

    `levels` has a row for each error. The first move of a flat series has an infinite error, which is ranked but not
    kept.
    """
    pit = np.full(len(slot), np.nan)
    quantiles, shortfall = np.zeros(levels.shape), np.zeros(levels.shape)
    for i, s in enumerate(slot):
        if not np.isnan(errors[i]):
            pit[i] = empirical_cdf(ordered[s, : seen[s]], errors[i])
        if np.isfinite(errors[i]):
            push_ordered(ring[s], ordered[s], seen[s], errors[i])
            seen[s] += 1
        if seen[s] > 0:
            empirical_tails(ordered[s, : seen[s]], levels[i], quantiles[i], shortfall[i])
    return pit, quantiles, shortfall
