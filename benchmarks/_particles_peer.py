"""The `particles` package's bootstrap filter on the skewed model. It runs in an environment of its own.

For each line of standard input, a number of particles, it filters the sample and prints the log-likelihood.
"""

import sys

import numpy as np
import particles
from particles import distributions, state_space_models
from scipy import stats

error, log_scale, shape = np.load(sys.argv[1])
PERSISTENCE, SCALE_VARIANCE, SHAPE_VARIANCE = map(float, sys.argv[2:])


class SkewNormal(distributions.ProbDist):
    def __init__(self, state: np.ndarray) -> None:
        self.state = state

    def logpdf(self, y: float) -> np.ndarray:
        return stats.skewnorm.logpdf(y, self.state[:, 1], scale=np.exp(self.state[:, 0]))


class Model(state_space_models.StateSpaceModel):
    def PX0(self):
        return self.draw(0, log_scale[0] / (1 - PERSISTENCE), SCALE_VARIANCE / (1 - PERSISTENCE**2))

    def PX(self, t, xp):
        return self.draw(t, log_scale[t] + PERSISTENCE * xp[:, 0], SCALE_VARIANCE)

    def PY(self, t, xp, x):
        return SkewNormal(x)

    def draw(self, t, mean, variance):
        return distributions.IndepProd(
            distributions.Normal(mean, variance**0.5), distributions.Normal(shape[t], SHAPE_VARIANCE**0.5)
        )


for line in sys.stdin:
    run = particles.SMC(fk=state_space_models.Bootstrap(Model(), list(error)), N=int(line), ESSrmin=1, collect="off")
    run.run()
    print(run.logLt, flush=True)
