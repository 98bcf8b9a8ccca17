"""Skewed stochastic volatility (Wolf, 2023). With x a 1 and the predictors of the step before:

    y[t] is skew normal, with location x'location, scale exp(h[t]) and shape a[t]
    h[t] = x'log_scale + persistence h[t-1] + N(0, scale_variance)
    a[t] = x'shape + N(0, shape_variance)

A cloud of particles follows h. Since a has no memory it can be integrated out, which gives an exact
likelihood on a grid for the fits.
"""

from tailcast.models.kinds.skewed_sv.bank import SkewedSv

__all__ = ["SkewedSv"]
