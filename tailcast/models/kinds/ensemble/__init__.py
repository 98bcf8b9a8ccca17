"""An online combination of other kinds' quantiles, level by level and horizon by horizon:

    regret[m] = discount regret[m] + (loss[m] - mean loss) / usual loss,   weight[m] ~ prior[m] exp(-rate regret[m])
    Q = sum weight[m] Q[m],   moved outwards by (exp(c) - 1) max(|Q - median|, spread)
    c = c + coverage_gain (breach - its probability)

The losses are pinball losses. For a tail of returns, the move multiplies the quantile by about exp(c).
"""

from tailcast.models.kinds.ensemble.bank import Ensemble

__all__ = ["Ensemble"]
