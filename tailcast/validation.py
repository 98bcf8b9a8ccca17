"""Scores and statistical tests of forecasts, wherever they were made.

Quantiles and shortfalls are signed, like the outcomes: minus the value at risk. Tests leave out rows with a
NaN. With outcomes that overlap, give `horizon`.
"""

from tailcast.models.validation.allocation import certainty_equivalent_return, sharpe_ratio
from tailcast.models.validation.comparison import diebold_mariano, model_confidence_set, mspe_test
from tailcast.models.validation.coverage import christoffersen, dynamic_quantile, independence, kupiec, traffic_light
from tailcast.models.validation.residuals import arch_test, ljung_box
from tailcast.models.validation.scoring import crps, fissler_ziegel_loss, log_score, pinball_loss, pit
from tailcast.models.validation.tails import acerbi_szekely, berkowitz, berkowitz_tail

__all__ = [
    "acerbi_szekely",
    "arch_test",
    "berkowitz",
    "berkowitz_tail",
    "certainty_equivalent_return",
    "christoffersen",
    "crps",
    "diebold_mariano",
    "dynamic_quantile",
    "fissler_ziegel_loss",
    "independence",
    "kupiec",
    "ljung_box",
    "log_score",
    "model_confidence_set",
    "mspe_test",
    "pinball_loss",
    "pit",
    "sharpe_ratio",
    "traffic_light",
]
