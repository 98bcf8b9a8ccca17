"""Running scores of one model's forecasts of one target at one horizon. The daemon and the backtest both keep these."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcast.models.columns import level_name
from tailcast.models.numerics.compiled import Flags, Floats, Ints, lean_kernel
from tailcast.models.slots import SlotTable
from tailcast.models.validation.losses import breach_probability, fissler_ziegel, pinball
from tailcast.models.validation.traffic_light import WINDOW, ZONES, zones

MEANS = ("mspe", "log_score", "crps")
LEVEL_MEANS = ("pinball_loss", "fz_loss")


class Scored(NamedTuple):
    """Forecasts beside their outcomes."""

    time: Ints
    actual: Floats
    mean: Floats
    quantiles: Floats
    shortfall: Floats
    log_score: Floats
    crps: Floats


class Totals(NamedTuple):
    """The sums and counts behind the running scores, with a row for each series."""

    outcomes: Ints
    sums: Floats  # by MEANS
    counts: Ints  # how many outcomes each of those sums was defined for
    level_sums: Floats  # by level and LEVEL_MEANS
    level_counts: Ints
    breaches: Ints  # this and the rest are by level
    last_breach: Ints  # its time, if there has been one
    recent_breaches: Ints  # among the traffic light's outcomes
    recent: NDArray[np.uint8]  # a ring of those, a bit each


class RunningScores(SlotTable):
    """Accumulates losses, breaches and the traffic light's window for many series, in bounded state."""

    def __init__(self, levels: Sequence[float], horizon: int) -> None:
        self.levels, self.horizon = np.array(levels, dtype=np.float64), horizon
        whole, by_level, count = (
            np.zeros(len(MEANS)),
            np.zeros((len(levels), len(LEVEL_MEANS))),
            np.zeros(len(levels), np.int64),
        )
        ring = np.zeros((len(levels), -(-WINDOW // 8)), np.uint8)
        blank = (0, whole, whole.astype(np.int64), by_level, by_level.astype(np.int64), count, count, count, ring)
        super().__init__(dict(zip(Totals._fields, blank, strict=True)))

    def add(self, slot: Ints, wanted: Flags, scored: Scored) -> None:
        _add(slot, wanted, scored, self.levels, self.horizon, Totals(**self.state))

    def recent_outcomes(self, slots: Ints | slice = slice(None)) -> Ints:
        """The traffic light counts every `horizon`-th outcome, since those do not overlap."""
        return np.minimum(-(-self.state["outcomes"][slots] // self.horizon), WINDOW)

    def zones(self, slots: Ints | slice = slice(None)) -> Ints:
        """Places in `ZONES`, by slot and level."""
        chances = np.minimum(self.levels, 1 - self.levels)
        return zones(self.state["recent_breaches"][slots], self.recent_outcomes(slots)[:, None], chances)

    def summary(self, slot: int) -> dict[str, Any]:
        """Fit for JSON. A mean is over the outcomes that it is defined for, and None if there are none."""
        totals, at = Totals._make(array[slot] for array in Totals(**self.state)), np.array([slot])
        outcomes, zone, levels = int(totals.outcomes), self.zones(at)[0], {}
        for j, level in enumerate(self.levels.tolist()):
            levels[level_name(level)] = _means(LEVEL_MEANS, totals.level_sums[j], totals.level_counts[j]) | {
                "breaches": int(totals.breaches[j]),
                "expected_breaches": round(outcomes * breach_probability(level), 9),
                "breach_rate": int(totals.breaches[j]) / outcomes if outcomes else None,
                "traffic_light": {
                    "zone": ZONES[zone[j]],
                    "breaches": int(totals.recent_breaches[j]),
                    "outcomes": int(self.recent_outcomes(at)[0]),
                },
            }
        return {"outcomes": outcomes, **_means(MEANS, totals.sums, totals.counts), "levels": levels}


def _means(names: Sequence[str], sums: Floats, counts: Ints) -> dict[str, Any]:
    return {
        name: total / count if count and np.isfinite(total) else None
        for name, total, count in zip(names, sums.tolist(), counts.tolist(), strict=True)
    }


@lean_kernel
def _add(slot: Ints, wanted: Flags, scored: Scored, levels: Floats, horizon: int, totals: Totals) -> None:
    for i in range(len(slot)):
        s, y = slot[i], scored.actual[i]
        if not wanted[i] or np.isnan(y):
            continue
        for k, loss in enumerate(((y - scored.mean[i]) ** 2, scored.log_score[i], scored.crps[i])):
            if np.isfinite(loss):
                totals.sums[s, k] += loss
                totals.counts[s, k] += 1
        number, overlaps = divmod(totals.outcomes[s], horizon)
        byte, bit = divmod(number % WINDOW, 8)
        totals.outcomes[s] += 1
        for j in range(len(levels)):
            level, quantile = levels[j], scored.quantiles[i, j]
            losses = pinball(y, quantile, level), fissler_ziegel(y, quantile, scored.shortfall[i, j], level)
            for k, loss in enumerate(losses):
                if np.isfinite(loss):
                    totals.level_sums[s, j, k] += loss
                    totals.level_counts[s, j, k] += 1
            breach = y > quantile if level > 0.5 else y < quantile
            if breach:
                totals.breaches[s, j] += 1
                totals.last_breach[s, j] = scored.time[i]
            if not overlaps and breach != (totals.recent[s, j, byte] >> bit) & 1:
                totals.recent[s, j, byte] ^= 1 << bit
                totals.recent_breaches[s, j] += 1 if breach else -1
