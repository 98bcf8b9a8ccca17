"""GJR-GARCH(1,1) (Glosten, Jagannathan and Runkle, 1993):

    y[t] = mean + e[t],   e[t] = sqrt(h[t]) z[t]
    h[t+1] = omega + (alpha + gamma 1{e[t] < 0}) e[t]^2 + beta h[t]

z has unit variance. It is Student t, normal, or drawn from the window's own standardised errors
(filtered historical simulation).
"""

from tailcast.models.kinds.garch.bank import Garch

__all__ = ["Garch"]
