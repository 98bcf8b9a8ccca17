"""The Monte Carlo table of Delle Monache, Petrella and Venditti: python monte_carlo.py [RUNS] [STEPS]

One parameter of a factor model follows a known path. Each cell is the mean RMSE and correlation between
that path and the one that `factor` filters.
"""

import sys

import numpy as np
import pandas as pd

from tailcast.models.bank import Quantity, Request
from tailcast.models.registry import bank_class, parse_options
from tailcast.models.study import Sample

# What moves, its path's name in a study, and the levels of: constant, sine, step, steps, ramp, AR(1).
DESIGNS = {
    "DGP1": ("loadings", "b_loading", 1, (2, 1.5), (1, 3), (1, 2.5, 4), (0.5, 4), lambda x: 1 + x),
    "DGP2": (
        "persistence",
        "persistence",
        0.7,
        (0, 0.7),
        (0.8, 0.2),
        (0.8, 0.3, -0.2),
        (0.3, -0.9),
        lambda x: np.tanh(0.2 + x),
    ),
    "DGP3": ("noise_sd", "a_noise_sd", 1, (1, 0.9), (1, 5), (1, 4, 7), (0.5, 8), np.exp),
    "DGP4": ("factor_sd", "factor_sd", 1, (1, 0.9), (1, 5), (1, 4, 7), (0.5, 8), np.exp),
}
SHAPES = ("constant", "sine", "step", "steps", "ramp", "AR .99", "AR .97")


def autoregression(root: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    path = shocks.copy()
    for t in range(1, len(path)):
        path[t] += root[t] * path[t - 1]
    return path


def true_path(design: str, shape: str, steps: int, generator: np.random.Generator) -> np.ndarray:
    _, _, constant, sine, step, stairs, ramp, link = DESIGNS[design]
    share = np.arange(steps) / steps
    if shape.startswith("AR"):
        root, sd = (0.99, 0.08) if shape == "AR .99" else (0.97, 0.24)
        return link(autoregression(np.full(steps, root), generator.normal(0, sd, steps)))
    return {
        "constant": np.full(steps, float(constant)),
        "sine": sine[0] + sine[1] * np.sin(4 * np.pi * share),
        "step": np.take(step, np.searchsorted([0.4], share, "right")),
        "steps": np.take(stairs, np.searchsorted([0.2, 0.6], share, "right")),
        "ramp": ramp[0] + ramp[1] * (2 * share % 1),
    }[shape]


def experiment(design: str, shape: str, runs: int, steps: int = 250) -> tuple[float, float]:
    moving, name, *_ = DESIGNS[design]
    generator, found, is_variance = np.random.default_rng(0), [], moving.endswith("sd")
    request = Request((0.5,), (1,), tuple(map(Quantity, "a" if is_variance else "ab")))
    bank = bank_class("factor")(parse_options("factor", {"moving": moving}), request)
    while len(found) < runs:
        truth = true_path(design, shape, steps, generator)
        law = dict.fromkeys(("loadings", "noise_sd", "factor_sd"), np.ones(steps)) | {
            "persistence": np.full(steps, 0.8)
        }
        law[moving] = np.sqrt(truth) if is_variance else truth
        factor = autoregression(law["persistence"], law["factor_sd"] * generator.standard_normal(steps))
        y = np.column_stack([factor, law["loadings"] * factor]) + law["noise_sd"][:, None] * generator.standard_normal(
            (steps, 2)
        )
        study = bank.study(Sample(np.arange(steps), y[:, : request.targets].copy(), np.empty((steps, 0)), steps))
        parameters = study.estimates[0].parameters
        if shape != "constant" and parameters[f"gain_{moving}"] < 1e-6:  # Drawn again, as in the paper.
            continue
        after = next(chart.lines[name] for chart in study.charts if name in chart.lines)
        path = np.append(parameters[name], after[:-1]) ** (2 if is_variance else 1)
        found.append(
            (np.sqrt(np.mean((path - truth) ** 2)), np.nan if shape == "constant" else np.corrcoef(path, truth)[0, 1])
        )
    rmse, correlation = np.mean(found, axis=0)
    return float(rmse), float(correlation)


if __name__ == "__main__":
    sizes = [int(word) for word in sys.argv[1:]] or [20]
    cells = {
        design: {shape: "{:.3f} / {:.3f}".format(*experiment(design, shape, *sizes)) for shape in SHAPES}
        for design in DESIGNS
    }
    print(pd.DataFrame(cells).replace(" / nan", "", regex=True).to_string())
