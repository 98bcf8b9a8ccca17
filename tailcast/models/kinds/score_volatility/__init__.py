"""Beta-t-EGARCH with leverage (Harvey and Sucarrat, 2014):

    y[t] = mean + exp(s[t]) z[t],   z is Student t with `dof` degrees of freedom and scale 1
    s[t+1] = level + persistence (s[t] - level) + gain (w - 1) + leverage sign(-z) w,   w = (dof + 1) z^2 / (dof + z^2)

w - 1 is the score. It is bounded, so one outlier moves the scale by a bounded amount. With skewed errors, z is a skewed
t less its mean m, and w = (dof + 1) z (z + m) / (dof skew^(2 sign(z + m)) + (z + m)^2).
"""

from tailcast.models.kinds.score_volatility.bank import ScoreVolatility

__all__ = ["ScoreVolatility"]
