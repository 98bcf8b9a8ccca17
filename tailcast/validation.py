"""Scores and statistical tests of forecasts, wherever they were made.

Quantiles and shortfalls are signed, like the outcomes: minus the value at risk. Tests leave out rows with a
NaN. With outcomes that overlap, give `horizon`.
"""

from tailcast.models.validation.comparison import diebold_mariano, model_confidence_set
from tailcast.models.validation.coverage import christoffersen, dynamic_quantile, independence, kupiec, traffic_light
from tailcast.models.validation.scoring import crps, fissler_ziegel_loss, log_score, pinball_loss, pit
from tailcast.models.validation.tails import acerbi_szekely, berkowitz, berkowitz_tail

__all__ = [
    "acerbi_szekely",
    "berkowitz",
    "berkowitz_tail",
    "christoffersen",
    "crps",
    "diebold_mariano",
    "dynamic_quantile",
    "fissler_ziegel_loss",
    "independence",
    "kupiec",
    "log_score",
    "model_confidence_set",
    "pinball_loss",
    "pit",
    "traffic_light",
]
