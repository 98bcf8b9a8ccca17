"""Signs that a series' values are not what its transform takes them for."""

from collections.abc import Iterator

import numpy as np

from tailcast.models.numerics.compiled import Floats
from tailcast.streamer.core.errors import brief
from tailcast.streamer.core.fields import ReadOptions
from tailcast.streamer.core.times import DAY, format_briefly, is_numbered
from tailcast.streamer.sniffing.jumps import Jump, find_jumps
from tailcast.streamer.sniffing.series import Series

PRICE_TRANSFORMS = ("log-return", "simple-return")
LEAST_VALUES = 20
FLAGS = ReadOptions(from_flags=True)
_MOST_RANKED = 20_000
_SHOWN = 3
# As decimals, returns with a daily standard deviation of this size have a volatility of 200% a year.
_WILDEST_DAY = 0.125


def suitable_transform(values: Floats) -> str:
    """Prices stay near their last value, and returns do not. An odd price below zero is a dead letter."""
    not_positive = (values <= 0).mean() if len(values) else 0
    if not_positive > 0.02 and not has_signed_prices(values):
        return "difference" if persistence(values) > 0.7 else "return"
    return "log-return"


def has_signed_prices(values: Floats) -> bool:
    """Some vendors mark the midpoint of a quote with a minus. The size then runs on while the sign flips."""
    values = values[values != 0]
    flips = np.flatnonzero(np.diff(values < 0))
    if len(flips) < 3 or len(values) < LEAST_VALUES:
        return False
    moves = np.abs(np.diff(np.log(np.abs(values))))
    return bool(np.quantile(moves[flips], 0.8) < 0.15 and moves.any() and persistence(np.abs(values)) > 0.7)


def looks_like_prices(values: Floats) -> bool:
    """Of values that are meant to be returns or changes."""
    if len(values) < LEAST_VALUES or values.min() == values.max():
        return False
    positive = (values > 0).mean() >= 0.98 or has_signed_prices(values)
    return bool(positive and (persistence(np.abs(values)) > 0.7 or np.median(values) > 0.5))


def looks_like_gross_returns(values: Floats) -> bool:
    """A pegged price may lie near 1 too, but far nearer. So may monthly returns in percent, but they go below 0."""
    if len(values) < LEAST_VALUES or abs(np.median(values) - 1) >= 0.05 or (values < 0).mean() > 0.02:
        return False
    return spread(values) > 0.002 and persistence(values) < 0.3


def looks_like_percent(returns: Floats, days_apart: float = 1.0) -> bool:
    if len(returns) < LEAST_VALUES:
        return False
    largest = np.clip(_WILDEST_DAY * np.sqrt(days_apart), 0.03, 0.5)
    return bool(spread(returns[returns != 0]) > largest or (returns < -1).mean() > 0.01)


def days_apart(series: Series) -> float:
    """The usual step, in trading days. Numbered rows are taken to be daily."""
    if len(series.time) < 2 or is_numbered(int(series.time[0])):
        return 1.0
    return float(np.median(np.diff(series.time))) / DAY


def return_suspicions(series: Series, reading: ReadOptions = FLAGS) -> Iterator[str]:
    """Of values that are taken as returns."""
    name = brief(series.name)
    if looks_like_gross_returns(series.values):
        yield f"{name} lies near 1, so it may be gross returns. If so, subtract 1 from each"
    elif looks_like_prices(series.values):
        yield (
            f"{name} looks like prices, not returns, so its value at risk means nothing. "
            f"For prices, use {reading.option('transform', 'log-return')}"
        )


def price_suspicions(series: Series, reading: ReadOptions = FLAGS, returns: str | None = None) -> Iterator[str]:
    """Of values that are taken as prices. `returns` names a column of returns beside them, if there is one."""
    name = brief(series.name)
    values = series.values
    transform = suitable_transform(values)
    not_positive = np.flatnonzero(values <= 0)
    as_returns = reading.option("transform", "return")
    if has_signed_prices(values):
        other = f", or forecast the file's returns with --column {returns} {as_returns}" if returns else ""
        yield (
            f"{name} has a minus on {(values < 0).sum():,} of its {len(values):,} prices, though their size runs on. "
            f"That usually marks the midpoint of a quote, and such rows are left out. Remove the signs{other}"
        )
    elif transform == "return":
        yield (
            f"{name} looks like returns, not prices: {len(not_positive):,} of its {len(values):,} values are zero "
            f"or negative. Use {as_returns}"
        )
    elif transform == "difference":
        cure = reading.option("transform", "difference")
        yield f"{name} is a level that reaches zero or less, so it has no returns. Use {cure}, or none"
    elif looks_like_gross_returns(values):
        yield (
            f"{name} does not stay near its last value, so it may be gross returns, not prices. "
            f"Subtract 1 from each, and use {as_returns}"
        )
    elif len(values) >= LEAST_VALUES and persistence(values) < 0.3 and spread(values) > 0.1 * np.median(values):
        yield (
            f"{name} does not stay near its last value, so it may be returns, not prices. "
            f"If so, use {as_returns}, or none"
        )


def odd_prices(series: Series) -> Iterator[str]:
    """The few values of a price that are zero or less."""
    rows = np.flatnonzero(series.values <= 0)
    if len(rows) and suitable_transform(series.values) == "log-return" and not has_signed_prices(series.values):
        more = f", and zero or less on {len(rows) - 1:,} more" * (len(rows) > 1)
        where = f"on line {series.lines[rows[0]]}{more}"
        yield f"{brief(series.name)} is {series.values[rows[0]]:g} {where}. Such a price is left out"


def jump_suspicions(series: Series, adjusted: bool = False) -> Iterator[str]:
    """Of prices. In those that are `adjusted` already, a split is no explanation."""
    if next(price_suspicions(series), None) and not has_signed_prices(series.values):
        return
    jumps = list(find_jumps(series.values))
    for jump in jumps[:_SHOWN]:
        yield _describe(series, jump, adjusted)
    if len(jumps) > _SHOWN:
        yield f"{brief(series.name)} has {len(jumps) - _SHOWN:,} more such jumps"


def persistence(values: Floats) -> float:
    """The autocorrelation of the ranks, which no outlier sways. Near 1 for a level, and near 0 for returns."""
    values = values[-_MOST_RANKED:]
    ordered = np.sort(values)
    ranks = (np.searchsorted(ordered, values) + np.searchsorted(ordered, values, side="right")) / 2
    return 1 - (np.diff(ranks) ** 2).mean() / (2 * ranks.var()) if ranks.var() else 1.0


def spread(values: Floats) -> float:
    """The standard deviation, from the median absolute deviation."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values)))) if len(values) else 0.0


def _describe(series: Series, jump: Jump, adjusted: bool) -> str:
    before, after = series.values[[jump.before, jump.row]]
    move = (
        f"{brief(series.name)} goes from {before:.10g} to {after:.10g} on "
        f"{format_briefly(series.time[[jump.row]])[0]} (line {series.lines[jump.row]})"
    )
    if jump.cause == "bad value":
        return f"{move} and straight back, which looks like a bad value. Correct it, or leave it out with --max-step"
    if jump.cause == "units":
        return f"{move}, which looks like a split or a change of units, by {jump.ratio:,.0f}. Use one unit throughout"
    if jump.cause == "split" and not adjusted:
        new, old = ("3", "2") if jump.ratio == 1.5 else (f"{jump.ratio:g}", "1")
        split = f"a {new}-for-{old} split" if after < before else f"a {old}-for-{new} reverse split"
        return (
            f"{move}, which looks like {split}. If it was one, use adjusted prices, or leave the step out with "
            "--max-step. If the move was real, keep it"
        )
    advice = f"{move}, a jump far beyond its other moves. Check it against the source, and keep it if it is real"
    if max(before, after) < 25 and not adjusted:
        advice += ". If this is an interest rate or a spread, use --transform difference"
    return advice


def time_suspicions(series: Series) -> Iterator[str]:
    again = np.flatnonzero(np.diff(series.time) == 0) + 1
    differing = again[series.values[again] != series.values[again - 1]]
    if len(differing):
        row = differing[0]
        yield (
            f"{brief(series.name)} has different values for one time, on {len(differing):,} of its rows, "
            f"as on lines {series.lines[row - 1]} and {series.lines[row]}. The first stands. If the file holds several "
            "series, name their columns with --series"
        )
    if same := len(again) - len(differing):
        yield f"{brief(series.name)} repeats {same:,} of its rows. Each counts once"
