"""Self-perturbed Kalman filters with dynamic model averaging (Grassi, Nonejad and Santucci de Magistris).

A model is a subset of the predictors and a point on a grid. With z the subset's values at t - 1:

    forecast   N(f, H + q),   f = z' theta,   g = P z,   q = z' g
    observe    e = y - f,   H <- kappa H + (1 - kappa) e^2,   F = H + q
               theta <- theta + g e / F
               P <- P - g g' / F + perturbation max(0, floor(e^2 / H - 1)) I
    weights    multiplied by each model's density of y, then raised to the power alpha for the next forecast

The paper scores y with an H and weights that have already seen it. Here neither has.
"""

from tailcast.models.kinds.ssp_kf.bank import SspKf

__all__ = ["SspKf"]
