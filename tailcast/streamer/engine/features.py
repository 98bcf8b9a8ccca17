"""Predictors derived from fields, causally: a transform or a fractional difference, then a lag.

The fractional difference of order d is sum w[j] (x[t-j] - m[t]) over the last `terms` values, where
w[0] = 1, w[j] = w[j-1] (j - 1 - d) / j, and m[t] is the mean of x so far. An order that is estimated comes from the
latest values alone, on a schedule.
"""

from urllib.parse import quote

import numpy as np
from numpy.typing import ArrayLike

from tailcast.models.bank import LARGEST_VALUE
from tailcast.models.numerics.compiled import Floats, Ints, kernel
from tailcast.models.numerics.long_memory import difference_weights, estimated_order
from tailcast.models.numerics.window import unroll
from tailcast.models.options import ModelInput
from tailcast.models.slots import SlotTable
from tailcast.streamer.core.observations import ENDS_QUIETLY, RETIRES
from tailcast.streamer.core.times import NO_TIME
from tailcast.streamer.engine.earlier import Earlier, from_last_step
from tailcast.streamer.engine.ranges import BarReader
from tailcast.streamer.engine.settings import VINTAGE, EngineSettings, Feature
from tailcast.streamer.engine.stage import Accepted, Flow, Part, Restatement, Stage, Steps, Updates
from tailcast.streamer.engine.transforms import TRANSFORMS, apply_transform, needs_positive
from tailcast.streamer.engine.verdicts import NO_STEP, RESTART, STEP, UPDATE

_ESTIMATE_EVERY, _ESTIMATE_FROM = 48, 600


class Features(Stage):
    """Turns accepted rows into steps with their predictors, cut wherever a restatement starts or ends."""

    def __init__(self, settings: EngineSettings) -> None:
        super().__init__(settings)
        targets = len(settings.target_fields)
        fields = settings.value_fields + settings.side_fields
        self._columns = {given: fields.index(feature.field, targets) for given, feature in settings.inputs.items()}
        self._derived = {
            given: DerivedFeature(feature)
            for given, feature in settings.inputs.items()
            if feature.transform != "none" or feature.lag
        }
        self._bars = BarReader(settings) if any(settings.bar_prices) else None
        self._vintage = fields.index(VINTAGE) if settings.has_vintages else None
        self._updated = settings.updated_inputs
        self._earlier = {given: _earlier(settings.inputs[given]) for given in self._updated if given in self._derived}

    def parts(self) -> dict[str, Part]:
        parts: dict[str, Part] = {feature_prefix(given): feature for given, feature in self._derived.items()}
        return parts | {f"earlier-{feature_prefix(given)}": earlier for given, earlier in self._earlier.items()}

    def process(self, flow: Flow) -> None:
        rows, start = flow.rows, 0
        is_update = np.append(rows.verdict == UPDATE, False)
        for end in [*np.flatnonzero(rows.verdict > NO_STEP).tolist(), len(rows.slot)]:
            if is_update[end] and end > start and not is_update[end - 1]:
                flow.events.append(self._steps(rows.take(slice(start, end))))
                start = end
            if is_update[end] and is_update[end + 1]:
                continue
            if is_update[end]:
                flow.events.append(self._updates(rows.take(slice(start, end + 1))))
            else:
                if end > start:
                    flow.events.append(self._steps(rows.take(slice(start, end))))
                if end < len(rows.slot):
                    flow.events.append(self._restatement(int(rows.slot[end]), rows.verdict[end], rows.values[end]))
            start = end + 1

    def _restatement(self, slot: int, verdict: int, values: Floats) -> Restatement:
        for feature in self._derived.values() if verdict == RESTART else ():
            feature.reset(slot)
        retires = bool(values[0] == RETIRES)
        return Restatement(
            slot,
            starts=bool(verdict == RESTART),
            retires=retires,
            publishes=bool(values[0] != ENDS_QUIETLY),
            vintage=None if self._vintage is None or retires else int(values[self._vintage]),
        )

    def _updates(self, rows: Accepted) -> Updates:
        """An update's `since` is the time of the step that it revises."""
        inputs = {given: rows.values[:, self._columns[given]].copy() for given in self._updated}
        for given, earlier in self._earlier.items():
            copy = DerivedFeature(self.settings.inputs[given])
            copy.restore(earlier.of(rows.slot))
            inputs[given] = copy.derive(np.arange(len(rows.slot)), rows.since, inputs[given])
        return Updates(rows.slot, rows.time, inputs)

    def _derive(self, given: ModelInput, rows: Accepted, values: Floats) -> Floats:
        feature = self._derived[given]
        if given not in self._earlier:
            return feature.derive(rows.slot, rows.time, values)
        lasts, is_late = from_last_step(rows.slot, rows.verdict == STEP)
        values[~is_late] = feature.derive(rows.slot[~is_late], rows.time[~is_late], values[~is_late])
        self._earlier[given].keep(feature.state, rows.slot[lasts])
        values[is_late] = feature.derive(rows.slot[is_late], rows.time[is_late], values[is_late])
        return values

    def _steps(self, rows: Accepted) -> Steps:
        inputs = {given: rows.values[:, column].copy() for given, column in self._columns.items()}
        # Features see every accepted row, those that give no step too.
        for given in self._derived:
            if given.source == "companion":  # Its changes must span the same gaps as the target's.
                inputs[given][np.isnan(rows.values[:, 0])] = np.nan
            inputs[given] = self._derive(given, rows, inputs[given])
        if self._bars:
            inputs |= self._bars.read(rows)
        return Steps(rows.slot, rows.time, rows.step, rows.targets, inputs).take(rows.verdict == STEP)


def _earlier(feature: Feature) -> Earlier:
    blank = DerivedFeature(feature)
    blank.resize(1)
    return Earlier(blank.state)


def feature_prefix(given: ModelInput) -> str:
    return f"{given.source}:{quote(given.name, safe='')}"


class DerivedFeature(SlotTable):
    """One predictor's transform and lag, with what they must remember of each series."""

    def __init__(self, feature: Feature) -> None:
        self._feature = feature
        blank: dict[str, ArrayLike] = {"delayed": np.full(feature.lag, np.nan), "rows": 0}
        if feature.order is None:
            super().__init__(blank | {"previous": np.nan, "previous_time": NO_TIME})
        else:
            if feature.order == "estimated":
                blank |= {"order": np.nan, "sample": np.zeros(_ESTIMATE_FROM)}
            super().__init__(blank | {"recent": np.zeros(feature.terms), "count": 0, "mean": 0.0})

    def derive(self, slot: Ints, time: Ints, values: Floats) -> Floats:
        """The feature at each accepted row: NaN where a value that it needs is missing or unfit for its transform."""
        state, values = self.state, np.array(values)
        if self._feature.order is None:
            _transform(
                slot, time, values, TRANSFORMS[self._feature.transform], state["previous"], state["previous_time"]
            )
        else:
            if self._feature.order == "estimated":
                orders = _estimate_orders(slot, values, state["sample"], state["count"].copy(), state["order"])
            else:
                orders = np.full(len(slot), self._feature.order)
            _fractional_difference(slot, values, orders, state["recent"], state["count"], state["mean"])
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
def _estimate_orders(slot: Ints, values: Floats, sample: Floats, count: Ints, order: Floats) -> Floats:
    """Each row's. It is NaN until a series' first estimate."""
    orders = np.empty(len(slot))
    for i, s in enumerate(slot):
        if not np.isnan(values[i]):
            sample[s, count[s] % _ESTIMATE_FROM] = values[i]
            count[s] += 1
            if count[s] % _ESTIMATE_EVERY == 0:
                order[s] = estimated_order(unroll(sample[s], count[s]))
        orders[i] = order[s]
    return orders


@kernel
def _fractional_difference(
    slot: Ints, values: Floats, orders: Floats, recent: Floats, count: Ints, mean: Floats
) -> None:
    for i, s in enumerate(slot):
        if not np.isnan(values[i]):
            weights = difference_weights(orders[i], recent.shape[1])
            recent[s, count[s] % len(weights)] = values[i]
            count[s] += 1
            mean[s] += (values[i] - mean[s]) / count[s]
            values[i] = np.nan if np.isnan(orders[i]) else 0.0
            for j in range(min(count[s], len(weights))):
                values[i] += weights[j] * (recent[s, (count[s] - 1 - j) % len(weights)] - mean[s])


@kernel
def _delay(slot: Ints, values: Floats, delayed: Floats, rows: Ints) -> None:
    for i, s in enumerate(slot):
        at = rows[s] % delayed.shape[1]
        values[i], delayed[s, at] = delayed[s, at], values[i]
        rows[s] += 1
