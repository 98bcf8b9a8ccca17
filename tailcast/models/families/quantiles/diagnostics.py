"""Tests on quantile indicators (De Rossi and Harvey, 2006, sections 6 and 7.2), and charts of quantile paths."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from tailcast.models.columns import level_name
from tailcast.models.families.quantiles.contrasts import contrasts
from tailcast.models.numerics.compiled import Floats
from tailcast.models.study import Chart


def sample_quantile(values: Floats, level: float) -> float:
    """A minimiser of the check loss."""
    return float(np.quantile(values[~np.isnan(values)], level, method="inverted_cdf"))


def check_loss(values: Floats, path: Floats, level: float) -> float:
    return float(np.nansum((values - path) * (level - (values < path))))


def invariance_tests(values: Floats, level: float) -> dict[str, Any]:
    """The IQ tests that this quantile, and its contrasts with the opposite one, are constant."""
    values, tail = values[~np.isnan(values)], min(level, 1 - level)
    tests = {"level": _stationarity(_indicators(values, level), level * (1 - level))}
    if tail < 0.5:
        lower, upper = _indicators(values, tail), _indicators(values, 1 - tail)
        tests["dispersion"] = _stationarity(upper - lower, 2 * tail * (1 - 2 * tail))
        tests["asymmetry"] = _stationarity(upper + lower, 2 * tail)
    return tests


def post_sample_test(values: Floats, forecasts: Floats, level: float) -> dict[str, float] | None:
    """Equation 35: whether the share of outcomes below their one-step forecasts is the level."""
    scored = ~np.isnan(values)
    if not (count := int(scored.sum())):
        return None
    share = float((values[scored] < forecasts[scored]).mean())
    statistic = (level - share) * math.sqrt(count / (level * (1 - level)))
    return {
        "outcomes": count,
        "share_below": share,
        "statistic": statistic,
        "p_value": math.erfc(abs(statistic) / 2**0.5),
    }


def cramer_von_mises_tail(statistic: float) -> float:
    """P(the integral of a squared Brownian bridge > statistic), by Anderson and Darling's (1952) series."""
    if statistic < 1e-3:
        return 1.0
    if statistic > 4:  # The series would give 1 minus rounding. This is the tail's leading term.
        return 2 / math.pi**1.5 * math.exp(-(math.pi**2) * statistic / 2) / math.sqrt(statistic)
    k = np.arange(20)
    z = (4 * k + 1) ** 2 / (16 * statistic)
    terms = special.binom(k - 0.5, k) * np.sqrt(4 * k + 1) * np.exp(-z) * special.kv(0.25, z)
    return float(np.clip(1 - terms.sum() / (math.pi * math.sqrt(statistic)), 0, 1))


def _indicators(values: Floats, level: float) -> Floats:
    """Values equal to the sample quantile share what makes the sum zero, as the paper's footnote 12 asks."""
    quantile = sample_quantile(values, level)
    indicators, tied = np.where(values < quantile, level - 1, level), values == quantile
    indicators[tied] = -indicators[~tied].sum() / tied.sum()
    return indicators


def _stationarity(indicators: Floats, variance: float) -> dict[str, float]:
    statistic = float((np.cumsum(indicators) ** 2).sum() / (len(indicators) ** 2 * variance))
    return {"statistic": statistic, "p_value": cramer_von_mises_tail(statistic)}


def path_charts(title: str, levels: Sequence[float], paths: Sequence[Floats]) -> list[Chart]:
    """Each level's own path, unsorted, and the contrasts between them."""
    lines = {f"q_{level_name(level)}": path for level, path in zip(levels, paths, strict=True)}
    found = contrasts(levels, np.column_stack(paths))
    charts = [Chart(title, lines, observations=0)]
    for group, heading in (("dispersion", "Dispersion"), ("asymmetry", "Asymmetry"), ("tail_ratio", "Tail ratio")):
        if lines := {"_".join(name): path for name, path in found.items() if name[0].endswith(group)}:
            charts.append(Chart(heading, lines))
    return charts
