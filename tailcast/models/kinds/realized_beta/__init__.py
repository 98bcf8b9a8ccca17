"""Realized betas, and the dynamic linear model of the beta behind them:

    realized[t] = beta[t] + N(0, its own sampling variance)
    beta[t] = intercept + persistence beta[t-1] + N(0, shock_variance)

A step is a period of returns. Its realized beta is sum m r / sum m^2, with the sampling variance of
Barndorff-Nielsen and Shephard (2004).
"""

from tailcast.models.kinds.realized_beta.bank import RealizedBeta

__all__ = ["RealizedBeta"]
