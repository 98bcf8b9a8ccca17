"""CAViaR (Engle and Manganelli, 2004): the quantile Q follows a recursion in past values, whose
parameters minimise the check loss. With IQ = tau - 1{y < Q}:

    symmetric-absolute        Q' = intercept + persistence Q + size |y|
    asymmetric-slope          Q' = intercept + persistence Q + rise max(y, 0) + fall max(-y, 0)
    indirect-garch            Q' = +-sqrt(intercept + persistence Q^2 + size y^2)
    adaptive                  Q' = Q + gain (tau - 1 / (1 + exp(steepness (y - Q))))
    signal-extraction         Q' = Q + slope' + gain IQ,   slope' = slope + slope_gain IQ
    quantile-autoregression   Q' = intercept + lag_1 y + ... + lag_p y[-p+1]

`signal-extraction` is equation 40 of De Rossi and Harvey (2006), with a slope in its second order only.
The first two forms may have more lags of y and of Q, and predictors: see `general`.
"""

from tailcast.models.kinds.caviar.bank import Caviar

__all__ = ["Caviar"]
