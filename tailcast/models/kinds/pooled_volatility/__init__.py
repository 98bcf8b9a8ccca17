"""Volatility from exponentially weighted averages, with coefficients that all daily series share.

r is the return and n the count of returns. E_k is the exponentially weighted mean with a half-life of k steps, and
T_k is that mean of r started at zero. u is a bar's range, on the scale of |r|.

    L = sqrt(E_1000[r^2])    N = max(-T_3, 0)    U = 3 T_150 - T_10
    from closes:  M = E_25[|r|]    K = E_4[r^2] / M
    from bars:    M = E_25[u]      K = E_3[u]^2 / M

    sigma = max(b1 M + b2 K + b3 L + b4 N + b5 U, M / 2) (1 + 3 / n)
    Q(a) = sqrt(h) sigma (m + s t6(a)) exp(c[a])

t6 is Student's quantile with 6 degrees of freedom, and c steers each level towards its breach rate.
"""

from tailcast.models.kinds.pooled_volatility.bank import PooledVolatility

__all__ = ["PooledVolatility"]
