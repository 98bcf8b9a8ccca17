"""Growth at risk by a discounted robust regression, one for each horizon. It needs no optimiser.

After each value y, with mu, sigma and X from its one-step forecast:

    u = (y - mu) / sigma
    c = mu + sigma clip(u, 1.5)                      the cleaned value
    m += 0.07 (c - m)                                the trend
    d = min(u^2, 6.25) sigma^2 exp(-2 g'X)
    F += 0.3 (d - F);  S += 0.01 (d - S)             a fast and a slow variance
    J = 0.98 J + X^2
    g += X (5 u^2 / (2 + u^2) - 1) / (33 + 1.25 J)   how each predictor moves the log scale

A value that repeats the one before it leaves F, S and g alone.
X holds each predictor less its moving mean, over the root mean square of such deviations, clipped at 3. The
regressors are z = (c - m, the mean of the last four c - m, X sqrt(S)). When the outcome Y of horizon h arrives,
with z, m, sigma and u from the forecast that was made for it:

    k = 5 / ((2 + u^2) sigma^2 h)
    A = 0.98 A + k z z';  r = 0.98 r + k z (Y - m)

The forecast is Student t with 4 degrees of freedom. With the prior L = diag(33, 33, 10, ...), b = (0.1, 0.2, 0, ...):

    V = inverse(A + L);  mu = m + z'V (r + L b)
    sigma^2 = rho (w F + (1 - w) S) exp(2 g'X) + z'V z

At one step w = 0.5 and rho = 1. Beyond it w = 0.25, and rho learns how much wider that horizon's errors are.
"""

from tailcast.models.kinds.robust_growth.bank import RobustGrowth

__all__ = ["RobustGrowth"]
