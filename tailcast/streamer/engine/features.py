"""Predictors derived from fields, causally: a transform or a fractional difference, then a lag.

The fractional difference of order d is sum w[j] (x[t-j] - m[t]) over the last `terms` values, where
w[0] = 1, w[j] = w[j-1] (j - 1 - d) / j, and m[t] is the mean of x so far.
"""

import numpy as np
from numpy.typing import ArrayLike

from tailcast.models.bank import LARGEST_VALUE
from tailcast.models.numerics.compiled import Floats, Ints, kernel
from tailcast.models.slots import SlotTable
from tailcast.streamer.core.times import NO_TIME
from tailcast.streamer.engine.settings import Feature
from tailcast.streamer.engine.transforms import TRANSFORMS, apply_transform, needs_positive


class DerivedFeature(SlotTable):
    def __init__(self, feature: Feature) -> None:
        self._feature = feature
        blank: dict[str, ArrayLike] = {"delayed": np.full(feature.lag, np.nan), "rows": 0}
        if feature.order is None:
            super().__init__(blank | {"previous": np.nan, "previous_time": NO_TIME})
        else:
            super().__init__(blank | {"recent": np.zeros(feature.terms), "count": 0, "mean": 0.0})
            steps = np.arange(1, feature.terms)
            self._weights = np.cumprod(np.append(1.0, (steps - 1 - feature.order) / steps))

    def derive(self, slot: Ints, time: Ints, values: Floats) -> Floats:
        """The feature at each accepted row: NaN where a value that it needs is missing or unfit for its transform."""
        state, values = self.state, np.array(values)
        if self._feature.order is None:
            _transform(
                slot, time, values, TRANSFORMS[self._feature.transform], state["previous"], state["previous_time"]
            )
        else:
            _fractional_difference(slot, values, self._weights, state["recent"], state["count"], state["mean"])
        if self._feature.lag:
            _delay(slot, values, state["delayed"], state["rows"])
        return np.where(np.abs(values) > LARGEST_VALUE, np.nan, values)


@kernel
def _transform(slot: Ints, time: Ints, values: Floats, transform: int, previous: Floats, previous_time: Ints) -> None:
    for i, s in enumerate(slot):
        value, values[i] = values[i], np.nan
        if not np.isnan(value) and not (needs_positive(transform) and value <= 0):
            elapsed = abs(time[i] - previous_time[s]) if previous_time[s] != NO_TIME else 0
            values[i] = apply_transform(transform, value, previous[s], elapsed)
            previous[s], previous_time[s] = value, time[i]


@kernel
def _fractional_difference(
    slot: Ints, values: Floats, weights: Floats, recent: Floats, count: Ints, mean: Floats
) -> None:
    for i, s in enumerate(slot):
        if not np.isnan(values[i]):
            recent[s, count[s] % len(weights)] = values[i]
            count[s] += 1
            mean[s] += (values[i] - mean[s]) / count[s]
            values[i] = 0.0
            for j in range(min(count[s], len(weights))):
                values[i] += weights[j] * (recent[s, (count[s] - 1 - j) % len(weights)] - mean[s])


@kernel
def _delay(slot: Ints, values: Floats, delayed: Floats, rows: Ints) -> None:
    for i, s in enumerate(slot):
        at = rows[s] % delayed.shape[1]
        values[i], delayed[s, at] = delayed[s, at], values[i]
        rows[s] += 1
