"""GJR-GARCH(1,1) (Glosten, Jagannathan and Runkle, 1993), with optional lags in the mean and predictors x:

    y[t] = mean + sum lag[i] (y[t-i] - mean) + e[t],   e[t] = sqrt(h[t]) z[t]
    h[t+1] = omega + (alpha + gamma 1{e[t] < 0}) e[t]^2 + beta h[t] + sum slope[j] x[j, t]

z has unit variance. It is Student t, skewed t, normal, or drawn from the window's own standardised errors
(filtered historical simulation).
"""

from tailcast.models.kinds.garch.bank import Garch

__all__ = ["Garch"]
