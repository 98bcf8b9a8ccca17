"""Time-varying quantiles (De Rossi and Harvey, 2006). The path Q minimises

    sum rho_tau(y[t] - Q[t]) + sum eta[t]^2 / (2 q)

where eta is the shock of a random walk, of an AR(1), of an integrated random walk (a cubic spline), or of a local
linear trend, whose slope has a variance of its own. The forecast carries the path's end on. Expectiles square the check
loss's argument. The form `kernel` is the paper's rival: a quantile of nearby values, weighted by their distance.
"""

from tailcast.models.kinds.tv_quantile.bank import TvQuantile

__all__ = ["TvQuantile"]
