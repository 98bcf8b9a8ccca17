"""The paper's Table 2, with Gaussian noise: python monte_carlo.py [DRAWS]

Each cell is an estimator's mean absolute error in two drifting coefficients, over that of the Kalman
filter whose variances are fitted by maximum likelihood to the whole sample. The first tenth is not scored.
"""

import sys

import numpy as np
import pandas as pd

from tailcast.models.bank import Request
from tailcast.models.registry import bank_class, parse_options
from tailcast.models.study import Sample

STEPS, TRAINING = 500, 50
# For each coefficient: its values, and where in the sample it moves from one to the next.
BREAKS = {
    "no break": (([0.5], []), ([-0.3], [])),
    "one break": (([0.2, 0.8], [0.55]), ([0.4, -0.4], [0.35])),
    "three breaks": (([0.1, 0.6, 1.2, 0.4], [0.35, 0.65, 0.85]), ([0.5, -0.3, 0.3, 0.8], [0.25, 0.7, 0.8])),
}
ESTIMATORS = {
    "maximum likelihood": {"adaptation": "maximum-likelihood"},
    "self-perturbed": {},
    "unstandardised": {"adaptation": "unstandardised", "sensitivity": [0.1, 0.5, 1, 5, 20]},
    "forgetting 0.96": {"adaptation": "forgetting", "forgetting": 0.96, "kappa": 0.94},
    "forgetting, selected": {"adaptation": "forgetting", "forgetting": [0.94, 0.95, 0.96, 0.97, 0.98, 0.99]},
    "recursive least squares": {"adaptation": "recursive"},
}


def coefficients(design: str, generator: np.random.Generator) -> np.ndarray:
    if design in BREAKS:
        share = np.arange(STEPS) / STEPS
        return np.column_stack([np.take(values, np.searchsorted(at, share, "right")) for values, at in BREAKS[design]])
    covariance = np.outer([0.0158, 0.0224], [0.0158, 0.0224]) * [[1, -0.2828], [-0.2828, 1]]
    return np.array([0.5, -0.3]) + np.cumsum(generator.multivariate_normal([0, 0], covariance, STEPS), axis=0)


def mean_error(estimator: str, design: str, noise_to_signal: float, draws: int) -> float:
    generator, errors = np.random.default_rng(0), []
    for _ in range(draws):
        theta, z = coefficients(design, generator), generator.standard_normal((STEPS + 1, 2))
        signal = (z[:-1] * theta).sum(axis=1)
        y = signal + np.sqrt(noise_to_signal * signal.var()) * generator.standard_normal(STEPS)
        options = {"always": ["a", "b"], "intercept": False, "standardise": False, "combine": "select"}
        options |= {"initial_variance": y[:TRAINING].var(), **ESTIMATORS[estimator]}
        bank = bank_class("ssp-kf")(parse_options("ssp-kf", options), Request((0.5,)))
        study = bank.study(Sample(np.arange(STEPS + 1), np.append(np.nan, y)[:, None].copy(), z, STEPS + 1))
        paths = {name: line for chart in study.charts for name, line in chart.lines.items()}
        found = np.column_stack([paths["coefficient_a"], paths["coefficient_b"]])[1:]
        errors.append(np.abs(found - theta)[TRAINING:].mean())
    return float(np.mean(errors))


if __name__ == "__main__":
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    table = pd.DataFrame(
        {
            (design, ratio): {estimator: mean_error(estimator, design, ratio, draws) for estimator in ESTIMATORS}
            for design in (*BREAKS, "random walk")
            for ratio in (0.1, 1, 10)
        }
    )
    print((table / table.loc["maximum likelihood"]).iloc[1:].round(2).to_string())
