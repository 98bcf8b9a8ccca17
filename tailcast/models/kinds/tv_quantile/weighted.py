"""Kernel-weighted quantiles (De Rossi and Harvey, 2006, section 3.3), with Epanechnikov's kernel."""

import numpy as np

from tailcast.models.numerics.compiled import Floats, kernel


@kernel
def weighted_quantiles(values: Floats, level: float, bandwidth: float, first: int, leave_out: bool) -> Floats:
    """At each step from `first` on: the minimiser of the check losses, weighted by 1 - (distance / bandwidth)^2.

    With `leave_out`, a step's own value has no weight. Where no value is in reach, it is the nearest one before.
    """
    order, found = np.argsort(values), np.full(len(values) - first, np.nan)
    for t in range(first, len(values)):
        total = 0.0
        for s in range(max(t - int(bandwidth), 0), min(t + int(bandwidth) + 1, len(values))):
            if not (np.isnan(values[s]) or (leave_out and s == t)):
                total += max(1 - ((s - t) / bandwidth) ** 2, 0.0)
        remaining = level * total
        for s in order if total else order[:0]:
            if abs(s - t) < bandwidth and not (leave_out and s == t):
                remaining -= 1 - ((s - t) / bandwidth) ** 2
                if remaining <= 1e-12 * total:
                    found[t - first] = values[s]
                    break
        for s in range(0 if total else t + 1):
            found[t - first] = found[t - first] if np.isnan(values[s]) else values[s]
    return found
