"""Time-varying quantiles (De Rossi and Harvey, 2006). The path Q minimises

    sum rho_tau(y[t] - Q[t]) + sum eta[t]^2 / (2 q)

where eta is the shock of a random walk, of an AR(1), or of an integrated random walk (a cubic spline).
The forecast carries the path's end one step on. Expectiles square the check loss's argument.
"""

from tailcast.models.kinds.tv_quantile.bank import TvQuantile

__all__ = ["TvQuantile"]
