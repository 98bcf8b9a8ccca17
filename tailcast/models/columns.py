"""How forecasts are named and signed wherever they are shown: DataFrames, CSV files and records."""

from collections.abc import Sequence

import numpy as np

from tailcast.models.numerics.compiled import Floats
from tailcast.models.upper_tail import upper_levels


def level_name(level: float) -> str:
    return np.format_float_positional(level)


def threshold_name(threshold: float) -> str:
    return np.format_float_positional(threshold + 0.0, trim="-")


def percent_name(level: float) -> str:
    """As pages and tables show it: 2.5%."""
    return f"{100 * level:.10g}%"


def is_loss_level(level: float) -> bool:
    """Whether value at risk and expected shortfall are published at this level."""
    return level < 0.5


def as_loss(signed: Floats) -> Floats:
    # Not `-signed`, which would publish a quantile of zero as -0.0.
    return 0.0 - signed


def forecast_columns(
    levels: Sequence[float], mean: Floats, sd: Floats, quantiles: Floats, shortfall: Floats
) -> dict[str, Floats]:
    """`mean`, `sd`, then for each level `q_`, `var_` and `es_`. The arrays have a row per forecast."""
    columns = {"mean": mean, "sd": sd}
    for j, level in enumerate(levels):
        name = level_name(level)
        columns[f"q_{name}"] = quantiles[:, j]
        if is_loss_level(level):
            columns[f"var_{name}"] = as_loss(quantiles[:, j])
            columns[f"es_{name}"] = as_loss(shortfall[:, j])
    return columns


def upper_columns(levels: Sequence[float], shortfall: Floats) -> dict[str, Floats]:
    """`shortfall` has a column for each level over one half."""
    return {f"upper_shortfall_{level_name(level)}": shortfall[:, j] for j, level in enumerate(upper_levels(levels))}
