"""Signs that a series is not the prices that it is taken for."""

from collections.abc import Iterator

import numpy as np

from tailcast.models.numerics.compiled import Floats
from tailcast.streamer.core.errors import brief
from tailcast.streamer.core.times import format_briefly
from tailcast.streamer.sniffing.series import Series

PRICE_TRANSFORMS = ("log-return", "simple-return")
_LEAST_VALUES, _MOST_RANKED = 20, 20_000
_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50])
_UNITS = np.array([100, 1000, 10_000, 1e6])
_SHOWN = 3


def suitable_transform(values: Floats) -> str:
    """Prices stay near their last value, and returns do not. An odd price below zero is a dead letter."""
    not_positive = (values <= 0).mean() if len(values) else 0
    if not_positive > 0.02:
        return "difference" if _persistence(values) > 0.7 else "return"
    return "log-return"


def price_suspicions(series: Series) -> Iterator[str]:
    name, values = brief(series.name), series.values
    transform, not_positive = suitable_transform(values), np.flatnonzero(values <= 0)
    if transform == "return":
        yield (
            f"{name} looks like returns, not prices: {len(not_positive):,} of its {len(values):,} values are zero "
            "or negative. Use --transform return"
        )
    elif transform == "difference":
        yield f"{name} is a level that reaches zero or less, so it has no returns. Use --transform difference, or none"
    elif len(values) >= _LEAST_VALUES and _persistence(values) < 0.3:
        gross = bool(abs(np.median(values) - 1) < 0.05)
        cure = "Subtract 1 from each, and use --transform return" if gross else "If so, use --transform return, or none"
        yield f"{name} does not stay near its last value, so it may be {'gross ' * gross}returns, not prices. {cure}"
    else:
        if len(not_positive):
            row = not_positive[0]
            more = f", and zero or less on {len(not_positive) - 1:,} more" * (len(not_positive) > 1)
            yield f"{name} is {values[row]:g} on line {series.lines[row]}{more}. Such a price is left out"
        jumps = list(_jumps(series))
        yield from jumps[:_SHOWN]
        if len(jumps) > _SHOWN:
            yield f"{name} has {len(jumps) - _SHOWN:,} more such jumps"


def _persistence(values: Floats) -> float:
    """The autocorrelation of the ranks, which no outlier sways. Near 1 for a level, and near 0 for returns."""
    values = values[-_MOST_RANKED:]
    ordered = np.sort(values)
    ranks = (np.searchsorted(ordered, values) + np.searchsorted(ordered, values, side="right")) / 2
    return 1 - (np.diff(ranks) ** 2).mean() / (2 * ranks.var()) if ranks.var() else 1.0


def _jumps(series: Series) -> Iterator[str]:
    rows = np.flatnonzero(series.values > 0)
    moves = np.diff(np.log(series.values[rows]))
    if len(moves) < 5:
        return
    usual = float(np.quantile(np.abs(moves), 0.7, method="lower"))
    large = np.flatnonzero(np.abs(moves) > max(0.3, 6 * usual))
    undone = {i for i in large.tolist() if i + 1 < len(moves) and abs(moves[i] + moves[i + 1]) < abs(moves[i]) / 5}
    ratios = np.append(_SPLITS, _UNITS)
    for i in large.tolist():
        misses = np.abs(np.log(ratios) - abs(moves[i]))
        ratio, near = ratios[misses.argmin()], misses.min() < min(max(0.05, 4 * usual), 0.15)
        # A crash comes among other large moves, and a split does not.
        around = np.abs(np.append(moves[max(i - 5, 0) : i], moves[i + 1 : i + 6]))
        alone = abs(moves[i]) > (12 if ratio < 2 else 6) * around.clip(max=0.3).mean()
        if i - 1 in undone or not (abs(moves[i]) > 10 * usual if i in undone else near and alone):
            continue
        before, row = rows[i], rows[i + 1]
        move = (
            f"{brief(series.name)} goes from {series.values[before]:.10g} to {series.values[row]:.10g} on "
            f"{format_briefly(series.time[[row]])[0]} (line {series.lines[row]})"
        )
        if i in undone:
            yield f"{move} and straight back, which looks like a bad value. Correct it, or leave it out with --max-step"
        elif ratio in _UNITS:
            yield f"{move}, which looks like a split or a change of units, by {ratio:,.0f}. Use one unit throughout"
        else:
            new, old = ("3", "2") if ratio == 1.5 else (f"{ratio:g}", "1")
            split = f"a {new}-for-{old} split" if moves[i] < 0 else f"a {old}-for-{new} reverse split"
            yield f"{move}, which looks like {split}. Use adjusted prices, or leave the step out with --max-step"


def time_suspicions(series: Series) -> Iterator[str]:
    again = np.flatnonzero(np.diff(series.time) == 0) + 1
    differing = again[series.values[again] != series.values[again - 1]]
    if len(differing):
        row = differing[0]
        yield (
            f"{brief(series.name)} has different values for one time, on {len(differing):,} of its rows, "
            f"as on lines {series.lines[row - 1]} and {series.lines[row]}. The first stands. If the file holds several "
            "series, name their column with --series"
        )
    if same := len(again) - len(differing):
        yield f"{brief(series.name)} repeats {same:,} of its rows. Each counts once"
