"""From returns to each period's realized beta and its sampling variance, in constant memory.

With u = m r, w = m^2 and x = u - beta w, the variance is (sum x^2 - sum x x[-1]) / (sum w)^2. Expanding x
leaves only running sums.
"""

from typing import NamedTuple

import numpy as np

from tailcast.models.bank import Batch
from tailcast.models.numerics.compiled import Flags, Floats, Ints, kernel

HOUR = 3_600_000_000
_LEAST_RETURNS = 5
_LEAST_VARIANCE = 1e-8
SUMS = ("count", "u", "w", "uu", "uw", "ww", "last_u", "last_w")
"""uu, uw and ww are the coefficients of 1, -beta and beta^2 in the variance's numerator."""


class Calendar(NamedTuple):
    """Each row's local day, and the period that it is in if the series is intraday, and if it is not."""

    day: Ints
    if_intraday: Ints
    if_daily: Ints


class Open(NamedTuple):
    """The period that each series is still accumulating."""

    period_sums: Floats
    period_time: Ints  # this and the next are of the series' latest row
    period_calendar: Ints
    period_intraday: Flags
    period_started: Flags
    period_market_gap: Flags


def calendar(time: Ints, period: str, utc_offset: float) -> Calendar:
    day = (time + round(utc_offset * HOUR)) // (24 * HOUR)
    month = day.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    # 1970 began on a Thursday, and weeks begin on Monday.
    numbers = {"day": day, "week": (day + 3) // 7, "month": month, "quarter": month // 3, "year": month // 12}
    return Calendar(day, numbers.get(period, day), numbers.get(period, month))


@kernel
def close_periods(batch: Batch, dates: Calendar, keep_overnight: bool, state: Open) -> tuple[Ints, Batch]:
    """A period closes when its series' first row of a later one arrives, and takes the time of its own last row."""
    n, closed = len(batch.slot), 0
    rows, times, betas, variances = np.empty(n, np.int64), np.empty(n, np.int64), np.empty((n, 1)), np.empty((n, 1))
    for i, s in enumerate(batch.slot):
        sums, overnight = state.period_sums[s], False
        if state.period_started[s]:
            day, if_intraday, if_daily = state.period_calendar[s]
            state.period_intraday[s] |= day == dates.day[i]
            overnight = state.period_intraday[s] and day != dates.day[i]
            if if_intraday != dates.if_intraday[i] if state.period_intraday[s] else if_daily != dates.if_daily[i]:
                betas[closed, 0], variances[closed, 0] = realized_beta(sums)
                rows[closed], times[closed], closed = i, state.period_time[s], closed + 1
                sums.fill(0.0)
        r, m = batch.targets[i, 0], batch.predictors[i, 0]
        # The market's first return after a gap of its own spans more than the asset's.
        if not (np.isnan(r + m) or state.period_market_gap[s] or (overnight and not keep_overnight)):
            add_return(sums, m, r)
        state.period_started[s], state.period_time[s], state.period_market_gap[s] = (
            True,
            batch.time[i],
            np.isnan(m) and not np.isnan(r),
        )
        for j, number in enumerate((dates.day[i], dates.if_intraday[i], dates.if_daily[i])):
            state.period_calendar[s, j] = number
    return rows[:closed], Batch(batch.slot[rows[:closed]], times[:closed], betas[:closed], variances[:closed])


@kernel
def add_return(sums: Floats, market: float, asset: float) -> None:
    count, total_u, total_w, uu, uw, ww, last_u, last_w = sums
    u, w = market * asset, market * market
    uu, uw, ww = uu + u * (u - last_u), uw + 2 * u * w - u * last_w - w * last_u, ww + w * (w - last_w)
    for j, value in enumerate((count + 1, total_u + u, total_w + w, uu, uw, ww, u, w)):
        sums[j] = value


@kernel
def realized_beta(sums: Floats, least: int = _LEAST_RETURNS) -> tuple[float, float]:
    """NaN for a period that is too short, or whose market never moved."""
    count, u, w, uu, uw, ww, _, _ = sums
    beta = u / w
    variance = (uu - beta * uw + beta * beta * ww) / (w * w)
    usable = count >= least and abs(beta) < 1e50 and np.isfinite(variance)
    return (beta, max(variance, _LEAST_VARIANCE)) if usable else (np.nan, np.nan)
